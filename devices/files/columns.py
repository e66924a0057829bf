"""What most formats come down to: named columns, each of which may be one of our signals."""

import logging
import math
import re
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.devices.files.advice import tried_option
from affectloop.devices.files.appearance import VALUES_TO_JUDGE
from affectloop.devices.files.base import MAX_RATE_HZ, Batch, Channels, NoRateError, SignalFile
from affectloop.devices.files.pieces import side_by_side
from affectloop.devices.files.plausibility import ImplausibleError
from affectloop.devices.files.signal_reader import CHECKED_S, HEART_SIGNALS, SignalReader, first_minutes
from affectloop.devices.files.sources import ChosenColumn, SourceColumn, choose_columns, guess_signal
from affectloop.errors import InputError, listed
from affectloop.events import MARKER
from affectloop.messages import Chunk, Floats, join

_PIECE_S = 60.0
_LATER_PIECE_S = 600.0  # after the minutes that are checked, since each piece costs every pipeline time
_MOST_VALUES_A_PIECE = 1 << 20
_LOWEST_RATE_HZ = 0.01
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
    has a `SignalReader` check and convert them, and says what is left over.
    """

    strict_units = False  # whether an unknown unit is an error, or is taken for ours
    guesses_from_names = True  # turned off by a format whose `sources` say themselves which signal they are

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        super().__init__(path, rate_hz, channels)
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
            pieces = first_minutes(self.series("hr", [column]))  # no clock has to be fitted for that signal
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
            piece_s = _LATER_PIECE_S if first > CHECKED_S * rate_hz else _PIECE_S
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
            pieces = self._readers[signal].pieces()
            if pieces is not None:
                series.append(pieces)
        if wanted and not series:
            raise self._doubts(wanted)[0]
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
            reader = self._readers[signal]
            if (has_stand_in or reader.may_be_misnamed) and reader.pieces() is None:
                continue
            self._warn_of_doubts(present[:place])
            return signal
        raise self._doubts(present)[0]

    @property
    def contents(self) -> str:
        """The names of the first columns, worded to follow "this file has" in a message."""
        names = [source.name for source in self.sources]
        if names == ["1"]:
            return "one column, with no name"
        return f"the channels {listed(names)}"

    def remedy(self, signals: Sequence[str]) -> str:
        """An option that was tried and gives one of these signals, if there is such an option."""
        if not set(signals) & set(HEART_SIGNALS):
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
        return self._readers[signal].origin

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

    @cached_property
    def _readers(self) -> dict[str, SignalReader]:
        return {signal: SignalReader(self, signal, chosen) for signal, chosen in self._chosen.items()}

    def _doubts(self, signals: Iterable[str]) -> list[ImplausibleError]:
        """Why some of these signals are left out."""
        doubts = [self._readers[signal].doubt for signal in signals]
        return [doubt for doubt in doubts if doubt]

    def _warn_of_doubts(self, signals: Iterable[str]) -> None:
        for doubt in self._doubts(signals):
            self.warn_once(f"{doubt} It was left out.")
