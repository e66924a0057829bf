"""What every file reader offers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from affectloop.errors import InputError, suggest
from affectloop.messages import UNITS, Chunk, Event, join

Batch: TypeAlias = Sequence[Chunk | Event]
Channels: TypeAlias = Mapping[str, Sequence[str]]  # for each signal, its channels by name or by number from 1

ItemT = TypeVar("ItemT")

TIME = "time"  # among the channels, the key for the column of times
MAX_RATE_HZ = 100_000
MAX_CHANNELS = 512
MAX_GAP_S = 24 * 3600

_log = logging.getLogger(__name__)


class Phase(NamedTuple):
    """Timed from the file's first sample."""

    name: str
    start_s: float
    end_s: float
    calibrates: bool = False
    clip: str | None = None
    rating: float | None = None  # the participant's own, of their stress


class SignalFile(ABC):
    """A file of signals in any format. Its content is read when it is asked for."""

    format_name = "a file of signals"
    stands_for_folder = False  # whether the files beside it are read with it

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        self.path = path
        self.rate_hz = rate_hz
        self.channels = channels or {}
        self.share_read = 0.0

    @classmethod
    @abstractmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether a file that begins with these bytes is of this format."""

    @property
    @abstractmethod
    def signals(self) -> tuple[str, ...]: ...

    @abstractmethod
    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """The content in order of time, a bounded part at once. `only` limits the signals."""

    @property
    def setup(self) -> Mapping[str, Any]:
        """For a recording of ours: the player, the participant and the settings that made it."""
        return {}

    def recorded_settings(self, pipeline: str) -> dict[str, Any]:
        """Without any model that is not on this computer: a recording must open all the same."""
        settings = dict(self.setup.get("pipelines", {}).get(pipeline, {}))
        if (model := settings.get("model")) and not Path(model).is_file():
            _log.warning("%s was recorded with the model %s, which is not here. Going on without it.", self.path, model)
            del settings["model"]
        return settings

    @property
    def person(self) -> str | None:
        """Whose signals these are, if the file says."""
        return self.setup.get("participant")

    @cached_property
    def origin_s(self) -> float:
        """When its first sample was. Other files than ours count from there already."""
        chunks = (item for batch in (self.batches() if self.setup else ()) for item in batch if isinstance(item, Chunk))
        return next((float(chunk.times_s[0]) for chunk in chunks), self.began_s)

    @property
    def began_s(self) -> float:
        return 0.0

    @property
    def phases(self) -> list[Phase]:
        """Those that the file lists outright."""
        return []

    def events(self) -> list[Event]:
        """What was heard from the game, the operator and the protocol."""
        return [item for batch in self.batches(self.signals[:1]) for item in batch if isinstance(item, Event)]

    def landmarks(self) -> list[tuple[float, str]]:
        """What a screen recording can be aligned by: markers, phases and the start of play, from the first sample."""
        told = (
            event for event in self.events() if event.kind in ("marker", "restart") or event.kind.endswith("/phase")
        )
        return [
            (round(e.time_s - self.origin_s, 3), e.data.get("text") or e.data.get("name") or "start of play")
            for e in told
        ]

    def require(self, signals: Sequence[str], pipeline: str) -> None:
        """Refuse a file that has none of the signals that a pipeline can work on."""
        if not set(signals) & set(self.signals):
            wanted = "ppg" if "ppg" in signals else signals[0]
            raise InputError(
                f"{self.path}: the pipeline '{pipeline}' needs a signal called {' or '.join(signals)}, but this "
                f"file has {self.contents}. Say which it is, as in --channel {self.suggestion(wanted)}."
            )

    def suggestion(self, signal: str) -> str:
        """What could follow `--channel` to choose that signal."""
        return f"{signal}=NAME"

    def origin_of(self, signal: str) -> str:
        """Which of the file's channels a signal came from, and in which unit."""
        return f"in {UNITS[signal]}" if signal in UNITS else ""

    @property
    def unrecognised(self) -> list[str]:
        """The names of channels that were taken for no signal."""
        return []

    def best_of(self, signals: Sequence[str]) -> str:
        """One that the user named, or else the first that is there."""
        return min((signal for signal in signals if signal in self.signals), key=lambda s: s not in self.channels)

    @property
    def contents(self) -> str:
        return ", ".join(self.signals) or "no signals"

    def renamed(self, item: ItemT) -> ItemT | None:
        """For formats whose signals have names already: `channels` makes one stand in for another."""
        if not isinstance(item, Chunk) or not self.channels:
            return item
        wanted = next((signal for signal, names in self.channels.items() if item.signal in names), None)
        return cast(ItemT, replace(item, signal=wanted)) if wanted else None if item.signal in self.channels else item

    def stored_names(self, only: Collection[str] | None, stored: Collection[str]) -> list[str]:
        """The stored signals that `renamed` needs in order to give those."""
        for name in (name for names in self.channels.values() for name in names if name not in stored):
            raise InputError(f"{self.path}: has no channel '{name}'. {suggest(name, stored)}")
        return [name for signal in only or stored for name in self.channels.get(signal, [signal])]

    def read(self, only: Collection[str] | None = None) -> list[Chunk]:
        """One chunk for each whole signal, in memory."""
        parts: dict[str, list[Chunk]] = {}
        for batch in self.batches(only):
            for item in batch:
                if isinstance(item, Chunk):
                    parts.setdefault(item.signal, []).append(item)
        return [join(chunks) for chunks in parts.values()]
