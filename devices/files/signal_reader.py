"""Reads one signal from a file's columns: checks that the values fit it, and converts them to our unit."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from affectloop.devices.files import plausibility
from affectloop.devices.files.advice import Columns, name_to_type, tried_option
from affectloop.devices.files.intervals import FoundIntervals, read_intervals
from affectloop.devices.files.plausibility import ImplausibleError, OtherSignalError
from affectloop.devices.files.sources import ChosenColumn, SourceColumn
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.signals import UNITS_OF, Unit, unit_name, unit_of, unit_spelling
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats, join

HEART_SIGNALS = ("ecg", "ibi", "ppg", "hr")  # those for which there is advice
CHECKED_S = 119.0  # a signal's values are checked on the pieces that cover about its first two minutes

_MOST_CHECKED_VALUES = 250_000
_INTERVALS_A_PIECE = 1000


class _File(Columns, Protocol):
    """What a reader needs of its file. `ColumnFile` explains each."""

    path: Path
    is_trial: bool
    strict_units: bool

    @property
    def signals(self) -> tuple[str, ...]: ...

    @property
    def contents(self) -> str: ...

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]: ...

    def warn_once(self, message: str) -> None: ...


class SignalReader:
    """One signal and the columns that were chosen for it."""

    def __init__(self, file: _File, signal: str, chosen: Sequence[ChosenColumn]) -> None:
        self.doubt: ImplausibleError | None = None  # why a signal that was guessed is left out
        self._file = file
        self._signal = signal
        self._columns = [found.column for found in chosen]
        self._sources = [found.source for found in chosen]
        self._is_guessed = signal not in file.channels
        self._where = f"{file.path}: '{self._sources[0].name[:60]}'"  # to begin a message with
        self._units: list[Unit] = []  # of each channel, once they are settled
        self._intervals: FoundIntervals | None = None  # once they are read

    @property
    def may_be_misnamed(self) -> bool:
        """Whether columns with such a name often hold something else."""
        return self._signal in ("ibi", "hr", "resp") or self._is_called_pulse

    @property
    def origin(self) -> str:
        """Which columns it came from, and whether their unit was stated or assumed."""
        first, *others = self._sources
        names = f"'{first.name}' and {len(others)} more" if others else f"'{first.name}'"
        if self._intervals and self._intervals.origin:
            return f"{names}, {self._intervals.origin}"
        if self._signal not in UNITS_OF:
            return names
        unit = self._units[0] if self._units else Unit()
        if unit_spelling(first.unit) and unit_of(self._signal, first.unit) == unit:
            return f"{names} in {unit_name(self._signal, unit)}"
        return f"{names}, taken to be in {unit_name(self._signal, unit)}"

    def pieces(self) -> Iterator[Chunk] | None:
        """Its pieces in our unit. None if its values show that it was guessed wrongly, and then `doubt` says why."""
        if self.doubt:
            return None
        try:
            if self._signal == "ibi":
                return _in_pieces(self._found_intervals().intervals)
            if self._signal == "resp" and self._is_guessed:
                return self._guessed_belt()
            return self._checked_samples()
        except ImplausibleError as error:
            doubt = self._with_remedy(error)
            if not self._is_guessed:
                raise doubt from None
            self.doubt = doubt
            return None

    # Checking

    @property
    def _is_called_pulse(self) -> bool:
        """Whether the pulse wave was guessed from a name that oximeters give to the heart rate."""
        if self._signal != "ppg" or not self._is_guessed:
            return False
        name = self._sources[0].name.lower()
        return "pulse" in name and not re.search("ppg|pleth", name)

    @property
    def _name_to_type(self) -> str:
        return name_to_type(self._file.sources, self._columns[0])

    def _with_remedy(self, error: ImplausibleError) -> ImplausibleError:
        if self._file.is_trial or not isinstance(error, OtherSignalError):
            # A check's remedy says `--channel resp=NAME`, since it does not know what the column is called.
            return ImplausibleError(str(error).replace("=NAME", f"={self._name_to_type}"))
        other_signals = [other for other in HEART_SIGNALS if other != self._signal]
        option = tried_option(self._file, other_signals, self._columns[:1])
        listing = f"The file has {self._file.contents}. Choose one with --channel SIGNAL=NAME."
        return ImplausibleError(f"{error} {option or listing}")

    def _found_intervals(self) -> FoundIntervals:
        if self._intervals is None:
            stated = self._stated_unit(self._sources[0])
            self._intervals = read_intervals(self._where, self._stored(), stated, self._file.rate_hz)
            self._units = [self._intervals.unit]
        return self._intervals

    def _checked_samples(self) -> Iterator[Chunk]:
        """Read the first pieces now, so that any fault shows before a sample is given out."""
        pieces = self._stored()
        is_checked = self._signal in ("eda", "hr") or self._is_called_pulse
        first_pieces = first_minutes(pieces) if is_checked else list(itertools.islice(pieces, 1))
        if not self._units:
            stated = [self._stated_unit(source) for source in self._sources]
            if first_pieces:
                self._check_wave(first_pieces[0])
            if is_checked and first_pieces:
                stated[0] = self._unit_by_values(join(first_pieces), stated[0])
            self._units = [unit or Unit() for unit in stated]
        return self._converted(itertools.chain(first_pieces, pieces))

    def _check_wave(self, beginning: Chunk) -> None:
        if self._is_called_pulse:
            return  # it has a stricter check
        if self._is_guessed and "ibi" in self._file.signals:
            plausibility.check_wave_rate(self._where, self._signal, beginning.rate_hz)
        if self._signal in ("ppg", "ecg") and plausibility.is_trigger_line(beginning):
            self._file.warn_once(
                f"{self._where} only jumps between two levels, as a trigger line does. "
                "Unless each jump is a heartbeat, the readings mean nothing."
            )

    def _guessed_belt(self) -> Iterator[Chunk]:
        """The pieces of a column that is only named like a belt. It may as well hold the keys pressed in a task."""
        pieces = self._stored()
        try:
            first_pieces = first_minutes(pieces)
        except InputError as error:
            raise ImplausibleError(f"{self._where} cannot be read as a breathing belt ({error})") from None
        if first_pieces:
            plausibility.check_belt(self._where, join(first_pieces))
        self._units = [Unit()]
        return self._converted(itertools.chain(first_pieces, pieces))

    def _unit_by_values(self, beginning: Chunk, stated: Unit | None) -> Unit | None:
        """The unit of the first channel. Raises ImplausibleError if the values cannot be this signal."""
        if self._signal == "eda":
            return plausibility.skin_unit(self._where, beginning, stated, self._name_to_type)
        if self._signal == "hr":
            rates_bpm = stated.to_ours(beginning.samples) if stated else beginning.samples
            plausibility.check_heart_rate(self._where, replace(beginning, samples=rates_bpm))
        else:
            plausibility.check_pulse(self._where, beginning)
        return stated

    def _stated_unit(self, source: SourceColumn) -> Unit | None:
        """The unit that the file or the user gives to a column. None if there is none, or it is not known."""
        signal = self._signal
        if signal not in UNITS_OF or not unit_spelling(source.unit):
            return None
        if unit := unit_of(signal, source.unit):
            return unit
        problem = f"{self._file.path}: {signal} is in '{source.unit[:40]}', which is not a known unit"
        if self._file.strict_units and signal != "hr":
            known = dict.fromkeys(unit_name(signal, unit) for unit in UNITS_OF[signal].values())
            raise ImplausibleError(f"{problem}. Convert it to one of: {', '.join(known)}.")
        self._file.warn_once(f"{problem}, so it is taken as it stands.")
        return None

    # Converting

    def _stored(self) -> Iterator[Chunk]:
        """The pieces in the file's own unit."""
        gains = np.array([source.gain for source in self._sources])
        offsets = np.array([source.offset for source in self._sources])
        needs_scaling = (gains != 1).any() or offsets.any()
        for chunk in self._file.series(self._signal, self._columns):
            yield replace(chunk, samples=chunk.samples * gains + offsets) if needs_scaling else chunk

    def _converted(self, pieces: Iterator[Chunk]) -> Iterator[Chunk]:
        """The pieces in our unit, with their channels named, and with NaN for what is no measurement."""
        labels = tuple(source.label or source.name for source in self._sources)
        if len(labels) == 1:
            labels = ()
        calibration_wave = CalibrationWave()
        for piece in pieces:
            samples = _in_our_unit(piece.samples, self._units)
            if self._signal == "hr":  # a watch writes 0 while it has no pulse
                samples = np.where(samples > 0, samples, np.nan)
            chunk = replace(piece, samples=samples, channels=piece.channels or labels)
            if self._signal == "abp":
                chunk = calibration_wave.blanked(chunk).pressure
            yield chunk


def _in_our_unit(samples: Floats, units: Sequence[Unit]) -> Floats:
    """Convert samples × channels. A single unit applies to all the channels."""
    if len(set(units)) == 1:
        return units[0].to_ours(samples)
    return np.column_stack([unit.to_ours(channel) for unit, channel in zip(units, samples.T, strict=True)])


def first_minutes(pieces: Iterator[Chunk]) -> list[Chunk]:
    """Take the pieces on which a signal is checked."""
    taken = []
    value_count = 0
    for piece in pieces:
        taken.append(piece)
        value_count += piece.samples.size
        if value_count > _MOST_CHECKED_VALUES or piece.times_s[-1] - taken[0].times_s[0] > CHECKED_S:
            break
    return taken


def _in_pieces(intervals: Chunk | None) -> Iterator[Chunk]:
    if intervals is None:
        return
    for first in range(0, len(intervals), _INTERVALS_A_PIECE):
        yield intervals[first : first + _INTERVALS_A_PIECE]
