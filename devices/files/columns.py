"""What most formats come down to: named columns, each of which may be one of our signals."""

import itertools
import logging
import math
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from affectloop.devices.files.base import MAX_CHANNELS, MAX_RATE_HZ, Batch, SignalFile
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.signals import MANY_CHANNELS, SCALES, SIGNALS, scale_of, signal_of
from affectloop.devices.timing.signal_timer import in_seconds
from affectloop.errors import InputError, suggest
from affectloop.messages import Chunk, Event, Floats, join

BATCH_S = 60.0
_MOST_VALUES_A_PIECE = 1 << 20
_LOWEST_RATE_HZ = 0.1

_log = logging.getLogger(__name__)


class SignalColumns(NamedTuple):
    name: str
    unit: str = ""
    signal: str | None = None  # what the format says that it is; otherwise its name is the clue
    label: str | None = None  # as a channel of that signal


class ColumnFile(SignalFile):
    strict_units = False  # whether an unknown unit is an error, or is taken for ours
    guesses_from_names = True

    @property
    @abstractmethod
    def sources(self) -> Sequence[SignalColumns]: ...

    @abstractmethod
    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those sources as one signal, a bounded piece at a time, in their own unit and from the file's time 0."""

    def markers(self) -> Iterable[tuple[float, str]]:
        return ()

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(self._columns)

    @property
    def contents(self) -> str:
        return "the channels " + ", ".join(f"'{source.name}'" for source in self.sources[:12])

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        markers = [Event("marker", time_s, {"text": text}) for time_s, text in sorted(self.markers())]
        for end_s, chunks in _side_by_side(
            [self._converted(name) for name in self.signals if name in (only or (name,))]
        ):
            due = list(itertools.takewhile(lambda marker: marker.time_s < end_s, markers))  # noqa: B023
            del markers[: len(due)]
            yield [*chunks, *due]

    def checked_rate_hz(self, stated_hz: float | None, what: str) -> float:
        rate_hz = stated_hz or self.rate_hz
        if not (rate_hz and _LOWEST_RATE_HZ <= rate_hz <= MAX_RATE_HZ):
            raise InputError(
                f"{self.path}: {what} is missing, or not one number from {_LOWEST_RATE_HZ} to {MAX_RATE_HZ} Hz. "
                "Correct it, or leave it out and give --rate."
            )
        return rate_hz

    def even_pieces(self, length: int, rate_hz: float, width: int) -> Iterator[tuple[int, int, Floats]]:
        """For evenly spaced samples: the bounds and the times of each piece to read."""
        size = max(1, min(math.ceil(BATCH_S * rate_hz), _MOST_VALUES_A_PIECE // width))
        for first in range(0, length, size):
            end = min(length, first + size)
            self.share_read = end / length
            yield first, end, np.arange(first, end) / rate_hz

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        chosen = {signal: [self._find(name) for name in names] for signal, names in self.channels.items()}
        taken = {column for columns in chosen.values() for column in columns}
        guessed: dict[str, list[int]] = {}
        for column, source in enumerate(self.sources):
            signal = source.signal or (signal_of(source.name) if self.guesses_from_names else None)
            if signal and signal not in chosen and column not in taken:
                guessed.setdefault(signal, []).append(column)
        for signal, columns in guessed.items():
            if signal in SIGNALS and signal not in MANY_CHANNELS:
                chosen[signal] = [min(columns, key=lambda column: not _is_preferred(self.sources[column].name))]
            else:
                chosen[signal] = sorted(columns, key=lambda column: _in_order(self.sources[column].label))
        if any(len(columns) > MAX_CHANNELS for columns in chosen.values()):
            raise InputError(f"{self.path}: over the limit of {MAX_CHANNELS} channels. Choose some with --channel.")
        return dict(sorted(chosen.items(), key=lambda item: SIGNALS.index(item[0]) if item[0] in SIGNALS else 99))

    def _find(self, wanted: str) -> int:
        names = [source.name.strip(" ,").lower() for source in self.sources]
        if wanted.strip().lower() in names:
            return names.index(wanted.strip().lower())
        if wanted.isdecimal() and 0 < int(wanted) <= len(names):
            return int(wanted) - 1
        raise InputError(f"{self.path}: has no channel '{wanted}'. {suggest(wanted, names[:30])}")

    def _converted(self, signal: str) -> Iterator[Chunk]:
        sources = [self.sources[column] for column in self._columns[signal]]
        factors = np.array([self._factor(signal, source) for source in sources])
        labels = tuple(source.label or source.name for source in sources)
        wave = CalibrationWave()
        for chunk in self.series(signal, self._columns[signal]):
            channels = chunk.channels or (labels if len(labels) > 1 else ())
            chunk = replace(
                chunk, samples=chunk.samples * factors if (factors != 1).any() else chunk.samples, channels=channels
            )
            yield wave.blanked(chunk)[0] if signal == "abp" else chunk

    def _factor(self, signal: str, source: SignalColumns) -> float:
        if (factor := scale_of(signal, source.unit)) is not None:
            return factor
        problem = f"{self.path}: {signal} is in '{source.unit}', which is not a known unit"
        if self.strict_units:
            raise InputError(f"{problem}. Convert it to one of: {', '.join(SCALES[signal])}.")
        _log.warning("%s, so it is taken as it stands.", problem)
        return 1.0


def chained_intervals(pieces: Iterable[Floats]) -> Iterator[Chunk]:
    """A list of intervals with no times, in seconds or milliseconds. A missing one becomes a gap of a second."""
    end_s = 0.0
    for piece in pieces:
        intervals_s = in_seconds(piece)
        usable = (intervals_s > 0) & (intervals_s < 3600)
        times_s = end_s + np.cumsum(np.where(usable, intervals_s, 1.0))
        if usable.any():
            yield Chunk("ibi", times_s[usable], intervals_s[usable], 0.0)
        end_s = float(times_s[-1]) if len(piece) else end_s


def timed_intervals(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Intervals beside times: either one row a beat, or a trace in which each is repeated until the next beat."""
    before, last_s = math.nan, -math.inf
    for chunk in chunks:
        present = np.isfinite(chunk.samples[:, 0]) & (chunk.samples[:, 0] > 0)
        kept = []
        for time_s, interval_s in zip(chunk.times_s[present], in_seconds(chunk.samples[present, 0]), strict=True):
            # A value that outlasts itself was two equal intervals.
            if interval_s != before or time_s - last_s > interval_s * (1.0 if chunk.rate_hz <= 3 else 1.5) - 0.05:
                last_s = time_s if interval_s != before or chunk.rate_hz <= 3 else last_s + interval_s
                kept.append((last_s, interval_s))
            before = interval_s
        if kept:
            times_s, intervals_s = np.array(kept).T
            yield Chunk("ibi", times_s, intervals_s, 0.0)


def _side_by_side(series: Sequence[Iterator[Chunk]]) -> Iterator[tuple[float, list[Chunk]]]:
    """Cut every signal at the same times, earliest chunk first. Gives each cut's time too."""
    heads = [next(one, None) for one in series]
    while any(heads):
        # No further than the shortest piece reaches, which bounds memory as the pieces do.
        end_s = math.nextafter(min(float(head.times_s[-1]) for head in heads if head), math.inf)
        batch = []
        for at, head in enumerate(heads):
            parts = []
            while head and (count := int(head.times_s.searchsorted(end_s))):
                parts.append(head[:count])
                head = heads[at] = head[count:] if count < len(head) else next(series[at], None)
            batch += [join(parts)] if parts else []
        yield end_s if any(heads) else math.inf, sorted(batch, key=lambda chunk: chunk.times_s[0])


def _is_preferred(name: str) -> bool:
    return name.strip(" ,").lower() in (*SIGNALS, "ii", "mlii", "ppg_ir")


def _in_order(label: str | None) -> int:
    return int(label) if label and label.isdecimal() else "xyz".find(label) if label in ("x", "y", "z") else 0
