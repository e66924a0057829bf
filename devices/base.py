"""The contract that every device keeps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, Generic, TypeAlias, TypeVar

from affectloop.clock import Clock
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event
from affectloop.settings import Settings

if TYPE_CHECKING:
    from affectloop.devices.simulation.scenario import Scenario

Emit: TypeAlias = Callable[[Chunk | Event], None]
SettingsT = TypeVar("SettingsT", bound=Settings)

_NO_WIRE_FORMAT = (
    "This device has no wire format to simulate. Use the `simulated` device in its place, as `affectloop demo` does."
)


@dataclass(frozen=True, slots=True)
class Lead:
    name: str
    column: float
    row: float
    state: str  # good, or what is wrong


@dataclass(slots=True)
class DeviceStatus:
    """Kept current by the device, and shown to the operator."""

    heard_s: float = -math.inf  # when samples last arrived
    rates_hz: dict[str, float] = field(default_factory=dict)  # as measured
    battery_percent: float | None = None
    problem: str | None = None  # the failure that keeps samples from arriving
    warning: str | None = None  # something amiss although they do
    leads: list[Lead] = field(default_factory=list)
    malformed_packets: int = 0
    duplicate_packets: int = 0
    lost_samples: int = 0
    clipped_samples: int = 0


class Device(ABC, Generic[SettingsT]):
    settings_model: ClassVar[type[Settings]]
    restart_after_s: float | None = None  # for a device that reconnecting may wake: after this long a silence

    def __init__(self, settings: SettingsT, clock: Clock) -> None:
        self.settings = settings
        self.clock = clock
        self.status = DeviceStatus()
        # How long from now samples may wait, for a device that saves work by passing them on in batches.
        self.may_wait_s: Callable[[], float] = lambda: 0.0
        self.queued_s = 0.0  # how long its last batch waited behind those of other devices

    async def open(self) -> None:
        """Claim ports and files. An InputError here stops the server from starting."""

    @abstractmethod
    async def run(self, emit: Emit) -> None:
        """Emit chunks, timed on `self.clock`, until cancelled or out of data. Never block the loop.

        After an exception the server closes the device, waits, and opens and runs it again.
        """

    async def close(self) -> None:
        """Release what `open` claimed. Safe to call twice."""

    def observe(self, event: Event) -> None:
        """Hear what happens to the player. Only a simulated one has any use for it."""

    @property
    def simulated(self) -> bool:
        return False

    @property
    def advice(self) -> str:
        """What the operator should do while nothing arrives."""
        return "No samples arrive. Check that the sensor is on and connected."

    @property
    def why_not_simulated(self) -> str | None:
        """What to use in its place, if it has no wire format that `simulate` could send."""
        return _NO_WIRE_FORMAT if type(self).simulate is Device.simulate else None

    async def simulate(self, scenario: "Scenario") -> None:
        """Play the sensor's part, in its own wire format, towards a device with these settings."""
        raise InputError(self.why_not_simulated)
