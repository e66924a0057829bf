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
from affectloop.devices.files.advice import name_to_type, tried_option
from affectloop.devices.files.appearance import VALUES_TO_JUDGE
from affectloop.devices.files.base import MAX_RATE_HZ, Batch, Channels, NoRateError, SignalFile
from affectloop.devices.files.intervals import FoundIntervals, read_intervals
from affectloop.devices.files.pieces import side_by_side
from affectloop.devices.files.plausibility import ImplausibleError, OtherSignalError
from affectloop.devices.files.sources import ChosenColumn, SourceColumn, choose_columns, guess_signal
from affectloop.devices.quality.calibration_wave import CalibrationWave
from affectloop.devices.signals import UNITS_OF, Unit, unit_name, unit_of, unit_spelling
from affectloop.errors import InputError, listed
from affectloop.events import MARKER
from affectloop.messages import Chunk, Floats, join

_PIECE_S = 60.0
_LATER_PIECE_S = 600.0  # after the minutes that are checked, since each piece costs every pipeline time
_MOST_VALUES_A_PIECE = 1 << 20
_INTERVALS_A_PIECE = 1000
_LOWEST_RATE_HZ = 0.01
# A signal's values are checked on the pieces that cover about its first two minutes.
_CHECKED_S = 119.0
_MOST_CHECKED_VALUES = 250_000
_HEART_SIGNALS = ("ecg", "ibi", "ppg", "hr")
# Such a column is no signal and is used in some other way, so the summary does not mention it.
_BOOKKEEPING_NAME = re.compile(
    r"(.*[\W_])?(time(stamp)?s?|date(time)?)([\W_].*)?|(.*_)?sampl(e|ing)_rate|t|m?sec|min|millisec|nseq|"
    r"participant|subject",
    re.IGNORECASE,
)

_log = logging.getLogger(__name__)


class Marker(NamedTuple):
    """A note or a trigger in a file, timed as its signals are."""

    time_s: float
    text: str


class Piece(NamedTuple):
    """The evenly spaced samples from `first` up to `end`, which are read together."""

    first: int
    end: int
    times_s: Floats


class ColumnFile(SignalFile):
    """A file of columns.

    A format lists its columns in `sources` and reads them in `series`. This class chooses the columns of each signal,
    checks that their values fit that signal, and converts them to our units.
    """

    strict_units = False  # whether an unknown unit is an error, or is taken for ours
    guesses_from_names = True  # turned off by a format whose `sources` say themselves which signal they are

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        super().__init__(path, rate_hz, channels)
        self._units: dict[str, list[Unit]] = {}  # of each signal's channels, once they are settled
        self._doubts: dict[str, ImplausibleError] = {}  # why a signal that was guessed is left out
        self._warnings: set[str] = set()

    # What a format supplies

    @property
    @abstractmethod
    def sources(self) -> Sequence[SourceColumn]:
        """Every column that could be chosen."""

    @abstractmethod
    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those of the `sources` as one signal, a bounded piece at a time, with the values as they are stored.

        Intervals come with the file's own stamps, or with NaN if it has none: see `read_intervals`.
        """

    def markers(self) -> Iterable[Marker]:
        """The file's markers, in any order."""
        return ()

    @property
    def bookkeeping_columns(self) -> Collection[int]:
        """The columns that are used, but for no signal."""
        return [column for column, source in enumerate(self.sources) if _BOOKKEEPING_NAME.fullmatch(source.name)]

    def first_values(self, column: int) -> Floats:
        """A column's first values, as they are stored. There are none if it cannot be read."""
        try:
            pieces = _first_minutes(self.series("hr", [column]))  # no clock has to be fitted for that signal
        except InputError:
            return np.empty(0)
        return join(pieces).samples[:VALUES_TO_JUDGE, 0] if pieces else np.empty(0)

    def reopened(self, rate_hz: float | None, channels: Channels) -> SignalFile:
        """The same file with other options."""
        return type(self)(self.path, rate_hz, channels)

    # What a format may use

    def checked_rate_hz(self, stated_hz: float | None, what: str) -> float:
        """The rate that the file states, or else the user's. `what` says where the file states it, for an error."""
        rate_hz = stated_hz or self.rate_hz
        if rate_hz is None:
            raise NoRateError(f"{self.path}: {what} is missing. Give it with --rate HZ.")
        if not _LOWEST_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise self.unusable_rate(what)
        return rate_hz

    def unusable_rate(self, what: str) -> InputError:
        """The error for a rate that is missing or makes no sense."""
        return NoRateError(
            f"{self.path}: {what} is missing, or not one number from {_LOWEST_RATE_HZ} to {MAX_RATE_HZ} Hz. "
            "Correct it, or leave it out and give --rate."
        )

    def even_pieces(self, length: int, rate_hz: float, channel_count: int) -> Iterator[Piece]:
        """Divide `length` evenly spaced samples into pieces of some minutes, and keep `share_read` current."""
        first = 0
        while first < length:
            piece_s = _LATER_PIECE_S if first > _CHECKED_S * rate_hz else _PIECE_S
            size = min(math.ceil(piece_s * rate_hz), _MOST_VALUES_A_PIECE // channel_count)
            end = min(length, first + max(1, size))
            self.share_read = end / length
            yield Piece(first, end, np.arange(first, end) / rate_hz)
            first = end

    def warn_once(self, message: str) -> None:
        """Log a warning unless it has been logged already, since a file is read several times over."""
        if message not in self._warnings and not self.is_trial:
            self._warnings.add(message)
            _log.warning("%s", message)

    # What every file offers

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals for which columns were chosen. Their values have not been checked yet."""
        return tuple(self._chosen)

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """The signals in our units and in step with each other, with the markers among them."""
        wanted = [signal for signal in self.signals if not only or signal in only]
        series = []
        for signal in wanted:
            pieces = self._checked(signal)
            if pieces is not None:
                series.append(pieces)
        if wanted and not series:
            raise self._doubts[wanted[0]]
        self._warn_of_doubts(wanted)

        markers = [MARKER.at(time_s, {"text": text}) for time_s, text in sorted(self.markers())]
        marker_times_s = np.array([marker.time_s for marker in markers])
        given = 0
        for chunks, end_s in side_by_side(series):
            due = len(markers) if end_s is None else int(marker_times_s.searchsorted(end_s))
            yield [*chunks, *markers[given:due]]
            given = due
        if given < len(markers):
            yield markers[given:]

    def best_of(self, signals: Sequence[str]) -> str:
        """Which of these signals to use: one that the user named, or else the first that is what its name says."""
        present = self._in_order_of_choice(signals)
        for place, signal in enumerate(present):
            has_stand_in = signal != present[-1]
            may_be_misnamed = signal in ("ibi", "hr", "resp") or self._is_called_pulse(signal)
            if (has_stand_in or may_be_misnamed) and self._checked(signal) is None:
                continue
            self._warn_of_doubts(present[:place])
            return signal
        raise self._doubts[present[0]]

    @property
    def contents(self) -> str:
        """The names of the first columns, worded to follow "this file has" in a message."""
        names = [source.name for source in self.sources]
        if names == ["1"]:
            return "one column, with no name"
        return f"the channels {listed(names)}"

    def remedy(self, signals: Sequence[str]) -> str:
        """An option that was tried and gives one of these signals, if there is such an option."""
        if not set(signals) & set(_HEART_SIGNALS):
            return super().remedy(signals)
        waves_and_intervals = [signal for signal in signals if signal != "hr"]
        return tried_option(self, waves_and_intervals, self._unused_columns) or (
            "No clear heartbeat was found there. If you know better, give --channel SIGNAL=NAME, where SIGNAL is ecg, "
            "ppg, hr or, for intervals or times of beats, ibi, and NAME may be a column's number. "
            "A wave with no times needs --rate HZ too."
        )

    @property
    def unrecognised(self) -> list[str]:
        """The names of the columns that were taken for no signal."""
        return [source.name for source in self._unused_sources if not self._is_known(source)]

    @property
    def spare(self) -> list[str]:
        """The names of the columns of a known signal, for which another column was chosen."""
        return [source.name for source in self._unused_sources if self._is_known(source)]

    def origin_of(self, signal: str) -> str:
        """Which columns a signal came from, and whether their unit was stated or assumed."""
        first, *others = self._sources_of(signal)
        names = f"'{first.name}' and {len(others)} more" if others else f"'{first.name}'"
        if signal == "ibi" and signal in self._units and self._intervals.origin:
            return f"{names}, {self._intervals.origin}"
        if signal not in UNITS_OF:
            return names
        unit = self._units[signal][0] if signal in self._units else Unit()
        if unit_spelling(first.unit) and unit_of(signal, first.unit) == unit:
            return f"{names} in {unit_name(signal, unit)}"
        return f"{names}, taken to be in {unit_name(signal, unit)}"

    # Choosing

    @cached_property
    def _chosen(self) -> dict[str, list[ChosenColumn]]:
        return choose_columns(self.path, self.sources, self.channels, self.guesses_from_names)

    @cached_property
    def _unused_columns(self) -> list[int]:
        used = set(self.bookkeeping_columns)
        for columns in self._chosen.values():
            used.update(chosen.column for chosen in columns)
        return [column for column in range(len(self.sources)) if column not in used]

    @property
    def _unused_sources(self) -> list[SourceColumn]:
        return [self.sources[column] for column in self._unused_columns]

    def _is_known(self, source: SourceColumn) -> bool:
        return bool(source.signal or (self.guesses_from_names and guess_signal(source)))

    def _sources_of(self, signal: str) -> list[SourceColumn]:
        return [chosen.source for chosen in self._chosen[signal]]

    def _is_called_pulse(self, signal: str) -> bool:
        """Whether the pulse wave was guessed from a name that oximeters give to the heart rate."""
        if signal != "ppg" or signal in self.channels:
            return False
        name = self._sources_of(signal)[0].name.lower()
        return "pulse" in name and not re.search("ppg|pleth", name)

    def _name_to_type(self, signal: str) -> str:
        return name_to_type(self.sources, self._chosen[signal][0].column)

    def _where(self, signal: str) -> str:
        """The file and a signal's column, to begin a message with."""
        return f"{self.path}: '{self._sources_of(signal)[0].name[:60]}'"

    # Checking

    def _checked(self, signal: str) -> Iterator[Chunk] | None:
        """A signal's pieces in our unit. None if its values show that it was guessed wrongly."""
        if signal in self._doubts:
            return None
        try:
            if signal == "ibi":
                return _in_pieces(self._intervals.intervals)
            if signal == "resp" and signal not in self.channels:
                return self._guessed_belt()
            return self._checked_samples(signal)
        except ImplausibleError as error:
            doubt = self._with_remedy(signal, error)
            if signal in self.channels:
                raise doubt from None
            self._doubts[signal] = doubt
            return None

    def _with_remedy(self, signal: str, error: ImplausibleError) -> ImplausibleError:
        if self.is_trial or not isinstance(error, OtherSignalError):
            # A check's remedy says `--channel resp=NAME`, since it does not know what the column is called.
            return ImplausibleError(str(error).replace("=NAME", f"={self._name_to_type(signal)}"))
        other_signals = [other for other in _HEART_SIGNALS if other != signal]
        option = tried_option(self, other_signals, [self._chosen[signal][0].column])
        listing = f"The file has {self.contents}. Choose one with --channel SIGNAL=NAME."
        return ImplausibleError(f"{error} {option or listing}")

    def _warn_of_doubts(self, signals: Iterable[str]) -> None:
        for signal in signals:
            if signal in self._doubts:
                self.warn_once(f"{self._doubts[signal]} It was left out.")

    @cached_property
    def _intervals(self) -> FoundIntervals:
        stated = self._stated_unit("ibi", self._sources_of("ibi")[0])
        found = read_intervals(self._where("ibi"), self._stored("ibi"), stated, self.rate_hz)
        self._units["ibi"] = [found.unit]
        return found

    def _checked_samples(self, signal: str) -> Iterator[Chunk]:
        """Read a signal's first pieces now, so that any fault shows before a sample is given out."""
        pieces = self._stored(signal)
        is_checked = signal in ("eda", "hr") or self._is_called_pulse(signal)
        first_pieces = _first_minutes(pieces) if is_checked else list(itertools.islice(pieces, 1))
        if signal not in self._units:
            stated = [self._stated_unit(signal, source) for source in self._sources_of(signal)]
            if first_pieces:
                self._check_wave(signal, first_pieces[0])
            if is_checked and first_pieces:
                stated[0] = self._unit_by_values(signal, join(first_pieces), stated[0])
            self._units[signal] = [unit or Unit() for unit in stated]
        return self._converted(signal, itertools.chain(first_pieces, pieces))

    def _check_wave(self, signal: str, beginning: Chunk) -> None:
        if self._is_called_pulse(signal):
            return  # it has a stricter check
        if signal not in self.channels and "ibi" in self.signals:
            plausibility.check_wave_rate(self._where(signal), signal, beginning.rate_hz)
        if signal in ("ppg", "ecg") and plausibility.is_trigger_line(beginning):
            self.warn_once(
                f"{self._where(signal)} only jumps between two levels, as a trigger line does. "
                "Unless each jump is a heartbeat, the readings mean nothing."
            )

    def _guessed_belt(self) -> Iterator[Chunk]:
        """The pieces of a column that is only named like a belt. It may as well hold the keys pressed in a task."""
        pieces = self._stored("resp")
        try:
            first_pieces = _first_minutes(pieces)
        except InputError as error:
            raise ImplausibleError(f"{self._where('resp')} cannot be read as a breathing belt ({error})") from None
        if first_pieces:
            plausibility.check_belt(self._where("resp"), join(first_pieces))
        self._units["resp"] = [Unit()]
        return self._converted("resp", itertools.chain(first_pieces, pieces))

    def _unit_by_values(self, signal: str, beginning: Chunk, stated: Unit | None) -> Unit | None:
        """The unit of a signal's first channel. Raises ImplausibleError if the values cannot be that signal."""
        where = self._where(signal)
        if signal == "eda":
            return plausibility.skin_unit(where, beginning, stated, self._name_to_type(signal))
        if signal == "hr":
            rates_bpm = stated.to_ours(beginning.samples) if stated else beginning.samples
            plausibility.check_heart_rate(where, replace(beginning, samples=rates_bpm))
        else:
            plausibility.check_pulse(where, beginning)
        return stated

    def _stated_unit(self, signal: str, source: SourceColumn) -> Unit | None:
        """The unit that the file or the user gives to a column. None if there is none, or it is not known."""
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

    # Converting

    def _stored(self, signal: str) -> Iterator[Chunk]:
        """A signal's pieces in the file's own unit."""
        columns = [chosen.column for chosen in self._chosen[signal]]
        gains = np.array([source.gain for source in self._sources_of(signal)])
        offsets = np.array([source.offset for source in self._sources_of(signal)])
        needs_scaling = (gains != 1).any() or offsets.any()
        for chunk in self.series(signal, columns):
            yield replace(chunk, samples=chunk.samples * gains + offsets) if needs_scaling else chunk

    def _converted(self, signal: str, pieces: Iterator[Chunk]) -> Iterator[Chunk]:
        """The pieces in our unit, with their channels named, and with NaN for what is no measurement."""
        labels = tuple(source.label or source.name for source in self._sources_of(signal))
        if len(labels) == 1:
            labels = ()
        calibration_wave = CalibrationWave()
        for piece in pieces:
            samples = _in_our_unit(piece.samples, self._units[signal])
            if signal == "hr":  # a watch writes 0 while it has no pulse
                samples = np.where(samples > 0, samples, np.nan)
            chunk = replace(piece, samples=samples, channels=piece.channels or labels)
            if signal == "abp":
                chunk = calibration_wave.blanked(chunk).pressure
            yield chunk


def _in_our_unit(samples: Floats, units: Sequence[Unit]) -> Floats:
    """Convert samples × channels. A single unit applies to all the channels."""
    if len(set(units)) == 1:
        return units[0].to_ours(samples)
    return np.column_stack([unit.to_ours(channel) for unit, channel in zip(units, samples.T, strict=True)])


def _first_minutes(pieces: Iterator[Chunk]) -> list[Chunk]:
    """Take the pieces on which a signal is checked."""
    taken = []
    value_count = 0
    for piece in pieces:
        taken.append(piece)
        value_count += piece.samples.size
        if value_count > _MOST_CHECKED_VALUES or piece.times_s[-1] - taken[0].times_s[0] > _CHECKED_S:
            break
    return taken


def _in_pieces(intervals: Chunk | None) -> Iterator[Chunk]:
    if intervals is None:
        return
    for first in range(0, len(intervals), _INTERVALS_A_PIECE):
        yield intervals[first : first + _INTERVALS_A_PIECE]
