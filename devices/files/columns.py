"""What most formats come down to: named columns, each of which may be one of our signals."""

import itertools
import logging
import math
import re
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.devices.files import plausibility
from affectloop.devices.files.base import MAX_CHANNELS, MAX_RATE_HZ, TIME, Batch, Channels, SignalFile
from affectloop.devices.files.intervals import read_intervals
from affectloop.devices.files.plausibility import ImplausibleError
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.signals import (
    MANY_CHANNELS,
    SIGNALS,
    UNITS_OF,
    Unit,
    signal_of,
    unit_name,
    unit_of,
    unit_spelling,
)
from affectloop.devices.timing.file_clock import FileClock
from affectloop.errors import InputError, suggest
from affectloop.messages import Chunk, Event, Floats, join

BATCH_S = 60.0
_MOST_VALUES_A_PIECE = 1 << 20
_LOWEST_RATE_HZ = 0.1
_CHECKED_S, _MOST_CHECKED_VALUES = 120.0, 250_000
_NO_SIGNALS_NAME = re.compile(
    r"time|date|_rate$|_channels$|^phase_|^(t|\d+|m?sec|min|millisec|participant|subject)$", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")

_log = logging.getLogger(__name__)


class SourceColumn(NamedTuple):
    """One column or channel of a file."""

    name: str
    unit: str = ""
    signal: str | None = None  # what the format says that it is; otherwise its name is the clue
    label: str | None = None  # as a channel of that signal
    alias: str = ""  # another name that chooses it
    gain: float = 1.0  # from the stored values to `unit`
    offset: float = 0.0


class ColumnFile(SignalFile):
    """A file of columns. A format lists them and reads them; this class chooses, converts and checks them."""

    strict_units = False  # whether an unknown unit is an error, or is taken for ours
    guesses_from_names = True

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        super().__init__(path, rate_hz, channels)
        self._units: dict[str, list[Unit]] = {}
        self._doubts: dict[str, ImplausibleError] = {}
        self._warnings: set[str] = set()

    @property
    @abstractmethod
    def sources(self) -> Sequence[SourceColumn]:
        """Every column that could be chosen."""

    @abstractmethod
    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Those sources as one signal, a bounded piece at a time, in their own unit and from the file's time 0.

        Intervals come with the file's own stamps, or with NaN if it has none: see `read_intervals`.
        """

    def markers(self) -> Iterable[tuple[float, str]]:
        """Each marker's time and text."""
        return ()

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(self._chosen)

    @property
    def contents(self) -> str:
        return "the channels " + ", ".join(f"'{source.name[:60]}'" for source in self.sources[:12])

    @property
    def unrecognised(self) -> list[str]:
        chosen = {column for columns in self._chosen.values() for column, _ in columns}
        others = [source for column, source in enumerate(self.sources) if column not in chosen and not source.signal]
        return [source.name for source in others if not _NO_SIGNALS_NAME.search(source.name)]

    def origin_of(self, signal: str) -> str:
        sources = [source for _, source in self._chosen[signal]]
        names = f"'{sources[0].name}'" + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")
        unit = self._units.get(signal, [Unit()])[0]
        if signal not in UNITS_OF:
            return names
        if unit_spelling(sources[0].unit) and unit_of(signal, sources[0].unit) == unit:
            return f"{names} in {unit_name(signal, unit)}"
        return f"{names}, taken to be in {unit_name(signal, unit)}"

    def best_of(self, signals: Sequence[str]) -> str:
        """One that the user named, or else the first that is there and is what its name says."""
        present = sorted((signal for signal in signals if signal in self.signals), key=lambda s: s not in self.channels)
        for at, signal in enumerate(present):
            if not (signal in ("ibi", "hr") or self._is_called_pulse(signal)) or self._checked(signal):
                self._warn_of_doubts(present[:at])
                return signal
        raise self._doubts[present[0]]

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        wanted = [signal for signal in self.signals if not only or signal in only]
        series = [pieces for signal in wanted if (pieces := self._checked(signal))]
        if wanted and not series:
            raise self._doubts[wanted[0]]
        self._warn_of_doubts(wanted)
        markers = [Event("marker", time_s, {"text": text}) for time_s, text in sorted(self.markers())]
        times_s, given = np.array([marker.time_s for marker in markers]), 0
        for end_s, chunks in side_by_side(series):
            due = int(times_s.searchsorted(end_s))
            yield [*chunks, *markers[given:due]]
            given = due
        if markers[given:]:
            yield markers[given:]

    def checked_rate_hz(self, stated_hz: float | None, what: str) -> float:
        """The rate that the file states, or else the user's."""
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

    def warn_once(self, message: str) -> None:
        """A file is read several times over, and should say each thing once."""
        if message not in self._warnings:
            self._warnings.add(message)
            _log.warning("%s", message)

    def find(self, wanted: str) -> tuple[int, SourceColumn]:
        """The column of that name or number. A unit in brackets after either replaces the file's."""
        spelt = [{_spelling(source.name), _spelling(source.alias)} - {""} for source in self.sources]
        choices = [(wanted, "")]
        if with_unit := _WITH_UNIT.fullmatch(wanted.strip()):
            choices.append((with_unit[1], with_unit[2]))
        for name, unit in choices:
            column = next((at for at, names in enumerate(spelt) if _spelling(name) in names), None)
            if column is None and name.isdecimal() and 0 < int(name) <= len(spelt):
                column = int(name) - 1
            if column is not None:
                source = self.sources[column]
                return column, source._replace(unit=unit) if unit else source
        names = [source.name.strip(" ,").lower() for source in self.sources[:30]]
        raise InputError(f"{self.path}: has no channel '{wanted}'. {suggest(wanted, names)}")

    @cached_property
    def _chosen(self) -> dict[str, list[tuple[int, SourceColumn]]]:
        chosen = {signal: list(map(self.find, names)) for signal, names in self.channels.items() if signal != TIME}
        taken = {column for columns in chosen.values() for column, _ in columns}
        guessed: dict[str, list[tuple[int, SourceColumn]]] = {}
        for column, source in enumerate(self.sources):
            signal = source.signal or (guess_signal(source) if self.guesses_from_names else None)
            if signal and signal not in chosen and column not in taken:
                guessed.setdefault(signal, []).append((column, source))
        for signal, columns in guessed.items():
            if signal in SIGNALS and signal not in MANY_CHANNELS:
                chosen[signal] = [min(columns, key=lambda pair: _preference(pair[1]))]
            else:
                chosen[signal] = sorted(columns, key=lambda pair: _in_order(pair[1].label))
        if any(len(columns) > MAX_CHANNELS for columns in chosen.values()):
            raise InputError(f"{self.path}: over the limit of {MAX_CHANNELS} channels. Choose some with --channel.")
        return dict(sorted(chosen.items(), key=lambda item: SIGNALS.index(item[0]) if item[0] in SIGNALS else 99))

    def _checked(self, signal: str) -> Iterator[Chunk] | None:
        """A signal's pieces in our unit. None if its values show that it was guessed wrongly."""
        if signal in self._doubts:
            return None
        try:
            if signal == "ibi":
                return _in_pieces(self._intervals)
            return self._converted(signal, self._with_units(signal, self._stored(signal)))
        except ImplausibleError as error:
            doubt = ImplausibleError(str(error).replace("=NAME", f"={self._shortest_name(signal)}"))
            if signal in self.channels:
                raise doubt from None
            self._doubts[signal] = doubt
            return None

    def _is_called_pulse(self, signal: str) -> bool:
        """Whether the pulse wave was guessed from a name that oximeters give to the heart rate."""
        name = self._chosen[signal][0][1].name.lower()
        return signal == "ppg" and signal not in self.channels and "pulse" in name and not re.search("ppg|pleth", name)

    def _shortest_name(self, signal: str) -> str:
        column, source = self._chosen[signal][0]
        return source.name if re.fullmatch(r"[\w.-]+", source.name) else str(column + 1)

    def _warn_of_doubts(self, signals: Iterable[str]) -> None:
        for signal in signals:
            if signal in self._doubts:
                self.warn_once(f"{self._doubts[signal]} It was left out.")

    def _stored(self, signal: str) -> Iterator[Chunk]:
        columns, sources = zip(*self._chosen[signal], strict=True)
        gains, offsets = np.array([(source.gain, source.offset) for source in sources]).T
        is_plain = (gains == 1).all() and not offsets.any()
        for chunk in self.series(signal, columns):
            yield chunk if is_plain else replace(chunk, samples=chunk.samples * gains + offsets)

    @cached_property
    def _intervals(self) -> Chunk | None:
        source = self._chosen["ibi"][0][1]
        intervals, unit = read_intervals(self._where(source), self._stored("ibi"), self._stated_unit("ibi", source))
        self._units["ibi"] = [unit]
        return intervals

    def _with_units(self, signal: str, pieces: Iterator[Chunk]) -> Iterator[Chunk]:
        """Settle a signal's units on its first two minutes, and give the pieces back."""
        sources = [source for _, source in self._chosen[signal]]
        is_checked = signal in ("eda", "hr") or self._is_called_pulse(signal)
        first = _first_pieces(pieces) if is_checked else list(itertools.islice(pieces, 1))
        if signal not in self._units:
            stated = [self._stated_unit(signal, source) for source in sources]
            where = self._where(sources[0])
            if first and signal == "eda":
                stated[0] = plausibility.skin_unit(where, join(first), stated[0], self._shortest_name(signal))
            elif first and signal == "hr":
                whole = join(first)
                plausibility.check_heart_rate(
                    where, replace(whole, samples=(stated[0] or Unit()).to_ours(whole.samples))
                )
            elif first and is_checked:
                plausibility.check_pulse(where, join(first))
            self._units[signal] = [unit or Unit() for unit in stated]
        return itertools.chain(first, pieces)

    def _converted(self, signal: str, pieces: Iterator[Chunk]) -> Iterator[Chunk]:
        units = self._units[signal]
        labels = tuple(source.label or source.name for _, source in self._chosen[signal])
        wave = CalibrationWave()
        for chunk in pieces:
            if len(set(units)) == 1:
                samples = units[0].to_ours(chunk.samples)
            else:
                samples = np.column_stack([unit.to_ours(own) for unit, own in zip(units, chunk.samples.T, strict=True)])
            if signal == "hr":  # a watch writes 0 while it has no pulse
                samples = np.where(samples > 0, samples, np.nan)
            channels = chunk.channels or (labels if len(labels) > 1 else ())
            chunk = replace(chunk, samples=samples, channels=channels)
            yield wave.blanked(chunk)[0] if signal == "abp" else chunk

    def _stated_unit(self, signal: str, source: SourceColumn) -> Unit | None:
        if signal not in UNITS_OF or not unit_spelling(source.unit):
            return None
        if unit := unit_of(signal, source.unit):
            return unit
        problem = f"{self.path}: {signal} is in '{source.unit[:40]}', which is not a known unit"
        if self.strict_units and signal != "hr":
            known = dict.fromkeys(unit_name(signal, unit) for unit in UNITS_OF[signal].values())
            raise ImplausibleError(f"{problem}. Convert it to one of: {', '.join(known)}.")
        self.warn_once(f"{problem}, so it is taken as it stands.")
        return None

    def _where(self, source: SourceColumn) -> str:
        return f"{self.path}: '{source.name[:60]}'"


def guess_signal(source: SourceColumn) -> str | None:
    """The signal that a column's name and unit suggest."""
    signal = signal_of(source.name)
    if signal in ("ppg", "ecg") and unit_spelling(source.unit) in UNITS_OF["hr"].keys() - {"hz"}:
        return "hr"
    return signal


def stamped_pieces(signal: str, clock: FileClock, pieces: Iterable[tuple[Floats, Floats]]) -> Iterator[Chunk]:
    """Stamps and samples as chunks, timed by a clock that was fitted to the same stamps."""
    count = 0
    for stamps_s, samples in pieces:
        yield Chunk(signal, clock.times_s(count, stamps_s), samples, clock.rate_hz)
        count += len(stamps_s)


def reported_pieces(signal: str, pieces: Iterable[tuple[Floats, Floats]]) -> Iterator[Chunk]:
    """For values that are reported now and then, such as heart rates: each keeps its stamp, if that is a new one."""
    last_s, rate_hz = -math.inf, None
    for stamps_s, samples in pieces:
        is_new = stamps_s > np.maximum.accumulate(np.append(last_s, stamps_s))[:-1]
        if not is_new.any():
            continue
        stamps_s, samples = stamps_s[is_new], samples[is_new]
        if rate_hz is None:
            steps_s = np.diff(stamps_s[np.isfinite(samples[:, 0])])
            rate_hz = float(f"{1 / np.median(steps_s):.3g}") if len(steps_s) else 1.0
        last_s = float(stamps_s[-1])
        yield Chunk(signal, stamps_s, samples, rate_hz)


def side_by_side(series: Sequence[Iterator[Chunk]]) -> Iterator[tuple[float, list[Chunk]]]:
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


def _first_pieces(pieces: Iterator[Chunk]) -> list[Chunk]:
    first, count = [], 0
    for piece in pieces:
        first.append(piece)
        count += piece.samples.size
        if count > _MOST_CHECKED_VALUES or piece.times_s[-1] - first[0].times_s[0] > _CHECKED_S - 1:
            break
    return first


def _in_pieces(intervals: Chunk | None) -> Iterator[Chunk]:
    for first in range(0, len(intervals) if intervals else 0, 1000):
        assert intervals
        yield intervals[first : first + 1000]


def _spelling(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip(" ,").lower().replace("µ", "u").replace("μ", "u"))


def _preference(source: SourceColumn) -> int:
    """Among columns of one signal: the plainest name, the usual lead, and conductance before resistance."""
    name = _spelling(source.name)
    if name in (*SIGNALS, "ii", "mlii", "ppg_ir") or re.search("ll_ra|conductance", name):
        return 0
    return 2 if re.search("resistance|filtered|tonic|^pulse$", name) else 1


def _in_order(label: str | None) -> int:
    return int(label) if label and label.isdecimal() else "xyz".find(label) if label in ("x", "y", "z") else 0
