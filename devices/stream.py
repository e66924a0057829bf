"""What devices with a stream of samples share: timing, channel mapping, and a thread for a blocking driver."""

import asyncio
import contextlib
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from typing import Annotated, TypeAlias, TypeVar

import numpy as np
from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.signals import UNITS_OF, Unit, unit_of
from affectloop.devices.timing.intervals import IntervalTimer
from affectloop.devices.timing.sample_clock import NOTHING_LOST, SampleClock
from affectloop.devices.timing.signal_timer import HeartRateTimer, SignalTimer
from affectloop.devices.timing.stream_clock import StreamClock
from affectloop.errors import InputError, suggest
from affectloop.messages import Floats
from affectloop.settings import Number, Settings

AnyTimer: TypeAlias = SignalTimer | IntervalTimer | HeartRateTimer
SettingsT = TypeVar("SettingsT", bound=Settings)

MAX_WAITING_PACKETS = 2000
_WAKE_S = 0.5
_QUIET_S = 3.0  # longer than any sensor waits between two packets
_THREAD_STOPS_WITHIN_S = 2.0

SignalName = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
RateHz = Annotated[Number, Field(ge=0.5, le=20_000)]


class ChannelMapping(Settings):
    """From a source's channels and unit to one of our signals."""

    signal: SignalName
    channels: list[Annotated[int, Field(ge=1)] | str] | None = Field(default=None, min_length=1)  # from 1, or by label
    unit: str | None = None  # the source's; by default the one that it declares, or else ours
    scale: Number = 1.0
    offset: Number = 0.0
    rate_hz: RateHz | None = None  # a hint: the rate is measured

    def columns(self, labels: Sequence[str], where: str) -> list[int]:
        known = {str(number): number - 1 for number in range(1, len(labels) + 1)}
        known |= {label.lower(): at for at, label in enumerate(labels) if label}
        for wanted in map(str, self.channels or ()):
            if wanted.lower() not in known:
                hint = f"It has {len(labels)}." if wanted.isdecimal() else suggest(wanted, known)
                raise InputError(f"{where} has no channel '{wanted}'. {hint}")
        return [known[str(wanted).lower()] for wanted in self.channels] if self.channels else list(range(len(labels)))

    def source_unit(self, declared: str = "") -> Unit | None:
        """The unit in the settings, or else the declared one. None if that is not known for this signal."""
        unit = unit_of(self.signal, self.unit or declared)
        if unit is None and self.unit:
            raise InputError(f"'{self.unit}' is no unit of {self.signal}. {suggest(self.unit, UNITS_OF[self.signal])}")
        if self.signal == "ibi" and unit == UNITS_OF["ibi"]["ms"]:
            return Unit()  # seconds and milliseconds are told apart by the values, which cannot be mislabelled
        return unit

    def to_ours(self, values: Floats, unit: Unit | None) -> Floats:
        """From the source's values to ours."""
        return (unit or Unit()).to_ours(values) * self.scale + self.offset

    def from_ours(self, values: Floats) -> Floats:
        """For a simulator: the values that the source would send."""
        return (self.source_unit() or Unit()).from_ours((values - self.offset) / self.scale)


class StreamDevice(Device[SettingsT]):
    def __init__(self, settings: SettingsT, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._timers: list[AnyTimer] = []
        self._waiting: deque[tuple[AnyTimer, float, Floats]] = deque()

    def timer(
        self, signal: str, rate_hz: float | None, channels: Sequence[str] = (), is_lossless: bool = False
    ) -> AnyTimer:
        """A signal of this run. Its rate is measured, and `rate_hz` is believed only if it agrees.

        A driver that reports its own rate and losses `is_lossless`.
        """
        timer: AnyTimer
        if signal == "ibi":
            timer = IntervalTimer(self.status)
        elif signal == "hr":
            timer = HeartRateTimer(self.status)
        elif is_lossless and rate_hz:
            timer = SignalTimer(signal, SampleClock([rate_hz], NOTHING_LOST), self.status, channels)
        else:
            timer = SignalTimer(signal, StreamClock(rate_hz), self.status, channels)
        self._timers.append(timer)
        return timer

    def deliver(self, timer: AnyTimer, rows: Floats, observed_s: float | None = None) -> None:
        """Queue samples × channels, whose last was taken about now. Any thread may call this."""
        if not len(rows):
            return
        self.status.heard_s = now_s = self.clock.now()
        if len(self._waiting) >= MAX_WAITING_PACKETS:
            self.status.lost_samples += len(rows)
            return
        self._waiting.append((timer, now_s if observed_s is None else observed_s, rows))

    def pass_on(self, emit: Emit) -> None:
        while self._waiting:
            timer, observed_s, rows = self._waiting.popleft()
            for chunk in timer.push(observed_s, rows):
                emit(chunk)
        if self.clock.now() - self.status.heard_s > _QUIET_S:
            self._flush(emit)

    def finish(self, emit: Emit) -> None:
        """End a run. The next starts with new timers, so the break shows as a gap."""
        self.pass_on(emit)
        self._flush(emit)
        self._timers = []

    def _flush(self, emit: Emit) -> None:
        for chunk in [chunk for timer in list(self._timers) for chunk in timer.flush()]:
            emit(chunk)


class ThreadedDevice(StreamDevice[SettingsT]):
    """For a driver that blocks. All its calls are made on one thread."""

    restart_after_s = 8.0
    _thread: threading.Thread | None = None

    @abstractmethod
    def acquire(self, stop: threading.Event) -> None:
        """Connect, make timers, and `deliver` until `stop` is set. Raise if the connection fails."""

    async def run(self, emit: Emit) -> None:
        if self._thread and self._thread.is_alive():
            raise InputError("The driver does not answer. Unplug the device and plug it in again, or restart.")
        stop, wake, loop = threading.Event(), asyncio.Event(), asyncio.get_running_loop()
        outcome: list[Exception | None] = []

        def wake_up() -> None:
            with contextlib.suppress(RuntimeError):  # the loop closed while a driver hung
                loop.call_soon_threadsafe(wake.set)

        def work() -> None:
            try:
                self.acquire(stop)
                outcome.append(None)
            except Exception as error:
                outcome.append(error)
            wake_up()

        self._wake_up = wake_up
        thread = self._thread = threading.Thread(target=work, name=type(self).__name__, daemon=True)
        thread.start()
        try:
            while not outcome:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_WAKE_S):
                        await wake.wait()
                wake.clear()
                self.pass_on(emit)
            if outcome[0]:
                raise outcome[0]
        finally:
            stop.set()
            await asyncio.to_thread(thread.join, _THREAD_STOPS_WITHIN_S)
            self.finish(emit)

    def deliver(self, timer: AnyTimer, rows: Floats, observed_s: float | None = None) -> None:
        super().deliver(timer, rows, observed_s)
        self._wake_up()


def as_rows(values: object, channels: int = 1) -> Floats:
    return np.asarray(values, dtype=float).reshape(-1, channels)
