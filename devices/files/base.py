"""What every file reader offers."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from affectloop.errors import InputError, listed, suggest
from affectloop.events import CALIBRATION_PHASE, MARKER, PROTOCOL_PHASE, RESTART
from affectloop.fileio.text import encoding_of
from affectloop.messages import UNITS, Chunk, Event, join

Batch: TypeAlias = Sequence[Chunk | Event]
Channels: TypeAlias = Mapping[str, Sequence[str]]  # for each signal, its channels by name or by number from 1

TIME = "time"  # the key in `Channels` that names the column of times
MAX_RATE_HZ = 100_000
MAX_CHANNELS = 512
MAX_GAP_S = 24 * 3600

_log = logging.getLogger(__name__)


class NoRateError(InputError):
    """A file does not say when its samples were, so the user must give `--rate`."""


class Phase(NamedTuple):
    """A named part of a recording, such as a rest or a task, timed from the file's first sample."""

    name: str
    start_s: float
    end_s: float
    calibrates: bool = False
    clip: str | None = None
    rating: float | None = None  # the participant's own, of their stress


class Landmark(NamedTuple):
    """A moment that can also be found in a screen recording, timed from the file's first sample."""

    time_s: float
    text: str


class SignalFile(ABC):
    """A file of signals in any format. Its content is read only when it is asked for.

    `rate_hz` and `channels` are what the user said of it, with `--rate` and `--channel`.
    """

    format_name = "a file of signals"
    is_trial = False  # whether it was opened only to try some advice, so that it neither warns nor advises
    stands_for_folder = False  # whether the files beside it are read with it

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        self.path = path
        self.rate_hz = rate_hz
        self.channels = channels or {}
        self.share_read = 0.0  # how far the present reading has come, from 0 to 1

    @classmethod
    @abstractmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether a file that begins with these bytes is of this format."""

    @property
    @abstractmethod
    def signals(self) -> tuple[str, ...]:
        """The names of the signals that the file holds, such as `ppg` and `eda`."""

    @abstractmethod
    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """The chunks and events in order of time, a bounded part at once. `only` limits the signals."""

    def read(self, only: Collection[str] | None = None) -> list[Chunk]:
        """Read each signal whole into memory, as one chunk. `only` limits the signals."""
        parts: dict[str, list[Chunk]] = {}
        for item in self._items(only):
            if isinstance(item, Chunk):
                parts.setdefault(item.signal, []).append(item)
        return [join(chunks) for chunks in parts.values()]

    def _items(self, only: Collection[str] | None) -> Iterator[Chunk | Event]:
        for batch in self.batches(only):
            yield from batch

    # What a file says beside its signals

    @property
    def setup(self) -> Mapping[str, Any]:
        """The player, the participant and the settings that made a recording of ours. Empty for any other file."""
        return {}

    def recorded_settings(self, pipeline: str) -> dict[str, Any]:
        """The settings with which a pipeline ran while this was recorded.

        A model that is not on this computer is left out with a warning, since a recording must open all the same.
        """
        settings = dict(self.setup.get("pipelines", {}).get(pipeline, {}))
        model = settings.get("model")
        if model and not Path(model).is_file():
            _log.warning("%s was recorded with the model %s, which is not here. Going on without it.", self.path, model)
            del settings["model"]
        return settings

    @property
    def person(self) -> str | None:
        """Whose signals these are, if the file says."""
        return self.setup.get("participant")

    @cached_property
    def origin_s(self) -> float:
        """The time of the first sample in a recording of ours. It is 0 for other files, which set their own start."""
        if self.setup:
            for item in self._items(None):
                if isinstance(item, Chunk):
                    return float(item.times_s[0])
        return self.began_s

    @property
    def began_s(self) -> float:
        """The time at which the recording was started, which may be before its first sample."""
        return 0.0

    @property
    def phases(self) -> list[Phase]:
        """The phases that the file lists as such. Those of a recording of ours are among its events."""
        return []

    def events(self) -> list[Event]:
        """The markers, and all else that was heard from the game, the operator and the protocol."""
        one_signal = self.signals[:1]  # the events come with any signal, and none would mean all
        return [item for item in self._items(one_signal) if isinstance(item, Event)]

    def landmarks(self) -> list[Landmark]:
        """What a screen recording can be aligned by: the markers, the phases and the start of play."""
        landmarks = []
        for event in self.events():
            if text := _landmark_text(event):
                landmarks.append(Landmark(round(event.time_s - self.origin_s, 3), text))
        return landmarks

    # Choosing a signal, and telling the user of the choice

    def require(self, signals: Sequence[str], pipeline: str) -> None:
        """Refuse a file that has none of the signals that a pipeline can work on."""
        if set(signals) & set(self.signals):
            return
        raise InputError(
            f"{self.path}: the pipeline '{pipeline}' needs a signal called {' or '.join(signals)}, but this "
            f"file has {self.contents}. {self.remedy(signals)}"
        )

    def best_of(self, signals: Sequence[str]) -> str:
        """Which of these signals to use: one that the user named, or else the first that the file has."""
        return self._in_order_of_choice(signals)[0]

    def _in_order_of_choice(self, signals: Sequence[str]) -> list[str]:
        present = [signal for signal in signals if signal in self.signals]
        named = [signal for signal in present if signal in self.channels]
        others = [signal for signal in present if signal not in self.channels]
        return named + others

    @property
    def contents(self) -> str:
        """What the file holds, worded to follow "this file has" in a message."""
        return ", ".join(self.signals) or "no signals"

    def remedy(self, signals: Sequence[str]) -> str:
        """How to get one of these signals, which the file does not name."""
        for name in self.signals:
            signal = name.partition("_")[0]
            if signal in signals:  # such as an EmotiBit's ppg_green
                return f"To use {name}, give --channel {signal}={name}."
        return "If one of them is such a signal, say so with --channel SIGNAL=NAME."

    def origin_of(self, signal: str) -> str:
        """Which of the file's channels a signal came from, and in which unit, worded for the summary."""
        return f"in {UNITS[signal]}" if signal in UNITS else ""

    @property
    def unrecognised(self) -> list[str]:
        """The names of the channels that were taken for no signal."""
        return []

    @property
    def spare(self) -> list[str]:
        """The names of the channels that are of a known signal, for which another channel was chosen."""
        return []

    @property
    def passed_over(self) -> list[str]:
        """What the file holds beside its channels and is not read, each worded as in "the sheet 'Notes'"."""
        return []

    def left_out(self, used_signals: Collection[str]) -> list[str]:
        """Sentences that name all that the file holds beside the signals that were used."""
        unused = [signal for signal in self.signals if signal not in used_signals]
        if self.spare:
            unused.append(listed(self.spare))
        unused += self.passed_over
        sentences = []
        if unused:
            sentences.append(f"Not used: {', '.join(unused)}.")
        if self.unrecognised:
            sentences.append(f"Not recognised as a signal: {listed(self.unrecognised)}.")
        return sentences

    def note_on_the_rest(self, used_signals: Collection[str]) -> str:
        """The same in one line, for a command that prints no summary. Empty for a recording of ours."""
        sentences = [] if self.setup else self.left_out(used_signals)
        return f"{self.path}: {' '.join(sentences)}" if sentences else ""

    # For formats whose signals have our names already. There, `--channel ppg=ppg_green` puts one in another's place.

    def stored_names(self, only: Collection[str] | None, stored: Collection[str]) -> list[str]:
        """Which of the `stored` signals must be read to give the signals in `only`, or to give all."""
        for names in self.channels.values():
            for name in names:
                if name not in stored:
                    raise InputError(f"{self.path}: has no channel '{name}'. {suggest(name, stored)}")
        needed: list[str] = []
        for signal in only or stored:
            needed += self.channels.get(signal, [signal])
        return needed

    def renamed(self, item: Chunk | Event) -> Chunk | Event | None:
        """A stored item under the name that the user chose for it. None if another signal has taken its place."""
        if not isinstance(item, Chunk):
            return item
        for signal, names in self.channels.items():
            if item.signal in names:
                return replace(item, signal=signal)
        return None if item.signal in self.channels else item


def head_as_text(head: bytes) -> str:
    """The first bytes of a file as text, in the encoding that they suggest, for recognising a text format."""
    return head.decode(encoding_of(head), "replace")


def _landmark_text(event: Event) -> str | None:
    if MARKER.matches(event):
        return event.data.get("text") or "marker"
    if CALIBRATION_PHASE.matches(event) or PROTOCOL_PHASE.matches(event):
        return event.data["name"]
    return "start of play" if RESTART.matches(event) else None
