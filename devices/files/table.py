"""The one reader for tables of signals, whatever their layout."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from affectloop.devices.files.base import MAX_GAP_S, TIME, Channels
from affectloop.devices.files.columns import ColumnFile, SourceColumn, reported_pieces, stamped_pieces
from affectloop.devices.files.layouts import UNIX_S, Layout, TimeColumn, likely_choice, plain_layout, unit_by_size_s
from affectloop.devices.files.plausibility import check_time_unit
from affectloop.devices.files.vendors import vendor_layout
from affectloop.devices.signals import unit_spelling
from affectloop.devices.timing.file_clock import FileClock, fit_clock
from affectloop.errors import InputError
from affectloop.fileio.tables import TIME_UNITS_S, Sheet
from affectloop.fileio.text import encoding_of
from affectloop.fileio.workbook import is_workbook
from affectloop.messages import Chunk, Floats

_DAY_S = 86_400


class TableFile(ColumnFile):
    """A text table or a workbook. Its stamps are fitted in a first pass over the time column alone."""

    guesses_from_names = False

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        super().__init__(path, rate_hz, channels)
        self._layout = self._find_layout()
        self._table = self._layout.table
        self.strict_units = self._layout.is_strict
        self.format_name = self._layout.name

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        text = head[:2000].decode(encoding_of(head), "replace")
        return is_workbook(head) or sum(letter < " " and not letter.isspace() for letter in text) <= len(text) // 50

    @property
    def sources(self) -> Sequence[SourceColumn]:
        if not (self.channels or any(source.signal for source in self._layout.sources)):
            raise InputError(f"{self.path}: found no header that names a signal. {self._remedy()}")
        return self._layout.sources

    @property
    def has_rows(self) -> bool:
        """Whether anything stands under the header."""
        return next(self._table.rows(quiet=True), None) is not None

    def suggestion(self, signal: str) -> str:
        choice = likely_choice(self._layout)
        return f"{signal}={choice.partition('=')[2] if choice else 'NAME'}"

    @cached_property
    def started_s(self) -> float | None:
        """When the first row was, in Unix seconds, if the table says."""
        time = self._layout.date or self._time
        first_s = next((float(stamps_s[0]) for _, stamps_s, _ in self._stamped(time, [])), 0.0) if time else 0.0
        return first_s if first_s > UNIX_S[0] else None

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        rate_hz = self.rate_hz or self._layout.rate_hz
        if signal == "ibi":
            return self._interval_rows(columns[0])
        if rate_hz:
            return self._counted(signal, columns, self.checked_rate_hz(rate_hz, "the rate in its header"))
        if not self._time:
            raise InputError(
                f"{self.path}: has no column called time, in a known unit. Add one, in seconds, say which it is with "
                "--channel time=NAME, or give --rate in Hz."
            )
        if signal == "hr":
            pieces = reported_pieces(signal, self._pieces(columns))
            return (chunk.shifted(-self._first_stamp_s) for chunk in pieces)
        return self._fitted(signal, columns)

    def markers(self) -> Iterable[tuple[float, str]]:
        rate_hz = self.rate_hz or self._layout.rate_hz or 1.0
        return [(float(self._row_times_s(np.array([row]), rate_hz)[0]), text) for row, text in self._layout.markers()]

    def _find_layout(self) -> Layout:
        """Of a workbook's sheets, the first that names a signal."""
        unnamed = None
        for sheet in Sheet.all_in(self.path):
            layout = vendor_layout(sheet) or plain_layout(sheet, self.channels, bool(self.rate_hz))
            if layout and any(source.signal for source in layout.sources):
                return layout
            unnamed = unnamed or layout
        if not unnamed:
            raise InputError(
                f"{self.path}: found no header above its rows. The table needs a row of column names such as time,ppg."
            )
        return unnamed

    def _remedy(self) -> str:
        choice, count = likely_choice(self._layout), len(self._layout.sources)
        needs_rate = not (self._layout.time or self._layout.rate_hz or self.rate_hz or "ibi=" in (choice or ""))
        options = f"--channel {choice or 'ppg=NAME'}" + (" --rate HZ" if needs_rate else "")
        if count == 1:
            return (
                f"Its one column does not look like intervals between beats. If it is a waveform, say which and how "
                f"fast, as in {options} (or ecg=1). If it is intervals after all, give --channel ibi=1."
            )
        return f"Add one such as time,ppg, or say which of its {count} columns is which, as in {options}."

    @cached_property
    def _time(self) -> TimeColumn | None:
        """The user's choice goes before the layout's."""
        for wanted in self.channels.get(TIME, ()):
            if wanted.lower() == "none":
                return None
            column, source = self.find(wanted)
            unit = unit_spelling(source.unit)
            if unit not in TIME_UNITS_S and ":" not in unit:
                raise InputError(f"{self.path}: '{source.unit}' is not a unit of time. Use s, ms, us, ns or min.")
            return TimeColumn(column, TIME_UNITS_S.get(unit) if unit else None)
        return self._layout.time

    def _values(
        self, columns: Sequence[int], clock_column: int | None = None
    ) -> Iterator[tuple[Sequence[int], Floats]]:
        for lines, values in self._table.numbers(columns, clock_column):
            self.share_read = self._table.share_read
            yield lines, values

    def _stamped(self, time: TimeColumn, columns: Sequence[int]) -> Iterator[tuple[Sequence[int], Floats, Floats]]:
        """Each block's line numbers, stamps in seconds, and values."""
        _, cells = next(self._table.rows(quiet=True), (0, None))
        is_clock = bool(cells and ":" in cells[time.column])
        unit_s, last_s, days = 1.0 if is_clock else time.unit_s, math.nan, 0
        blocks = self._values(columns, time.column) if is_clock else self._values([*columns, time.column])
        for lines, values in blocks:
            unit_s = unit_s or unit_by_size_s(values[0, -1])
            stamps_s = values[:, -1] * unit_s
            if is_clock:  # a time of day starts again at midnight
                passed = days + np.cumsum(np.diff(stamps_s, prepend=last_s) < -_DAY_S / 2)
                last_s, days = stamps_s[-1], int(passed[-1])
                stamps_s = stamps_s + _DAY_S * passed
            yield lines, stamps_s, values[:, :-1]

    def _pieces(self, columns: Sequence[int], only_present: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Stamps and values, of every row or only of those that hold a value."""
        assert self._time
        last_s = np.empty(0)
        for lines, stamps_s, values in self._stamped(self._time, columns):
            with np.errstate(invalid="ignore"):
                steps_s = np.diff(stamps_s, prepend=last_s if len(last_s) else stamps_s[:1])
            if len(wrong := np.flatnonzero(~(np.abs(steps_s) <= MAX_GAP_S))):
                raise self._table.error(
                    lines[wrong[0]],
                    "the time is missing, or over a day later or earlier than the one before. "
                    "Correct it, or give --rate to ignore the time column.",
                )
            last_s = stamps_s[-1:]
            kept = np.isfinite(values).any(axis=1) if only_present else np.ones(len(values), bool)
            if kept.any():
                yield stamps_s[kept], values[kept]

    @cached_property
    def _first_stamp_s(self) -> float:
        return next((float(stamps_s[0]) for stamps_s, _ in self._pieces([])), 0.0)

    @cached_property
    def _clock(self) -> FileClock:
        return self._fit([], only_present=False)

    def _fit(self, columns: Sequence[int], only_present: bool) -> FileClock:
        clock = fit_clock(lambda: (stamps_s for stamps_s, _ in self._pieces(columns, only_present)))
        if clock and clock.reset_at is None:
            return clock
        assert self._time
        blocks = self._stamped(self._time, [])
        rows = itertools.chain.from_iterable(zip(lines, stamps_s, strict=True) for lines, stamps_s, _ in blocks)
        for (_, before_s), (line, stamp_s) in itertools.pairwise(rows):
            if stamp_s <= before_s - (2.0 if clock else 0.0):
                raise self._table.error(
                    line,
                    "the time is not later than the one before. Sort the rows, split the file where its times start "
                    "again, or give --rate to ignore the time column.",
                )
        return clock or FileClock(100.0)  # a single row has no rate

    def _fitted(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        first = next(self._pieces(columns), None)
        if first is None:
            return
        clock, stamps_s = self._clock, first[0]
        origin_s = float(clock.times_s(0, stamps_s[:1])[0])
        present = np.isfinite(first[1]).any(axis=1)
        # A slower signal leaves rows empty. Where the rows are uneven, they may be several signals' in turn.
        only_present = clock.knots is not None and present.mean() < 0.99
        if only_present:
            clock = self._fit(columns, only_present)
        elif 1 < present.sum() < present.size:
            steps_s = np.diff(stamps_s[present])
            rate_hz = 1 / steps_s[steps_s <= 2.5 * np.median(steps_s)].mean()
            clock = FileClock(float(f"{rate_hz:.6g}")) if clock.knots is None else clock
        if self._time and self._time.unit_s is None and len(stamps_s) >= 50:
            check_time_unit(str(self.path), self._layout.sources[self._time.column].name, signal, clock.rate_hz)
        for chunk in stamped_pieces(signal, clock, self._pieces(columns, only_present)):
            yield chunk.shifted(-origin_s)

    def _counted(self, signal: str, columns: Sequence[int], rate_hz: float) -> Iterator[Chunk]:
        count, own_rate_hz = 0, None
        for _, values in self._values(columns):
            if own_rate_hz is None:  # a slower signal leaves rows empty
                steps = np.diff(np.flatnonzero(np.isfinite(values).any(axis=1)))
                own_rate_hz = rate_hz / float(np.median(steps)) if len(steps) > 2 else rate_hz
            yield Chunk(
                signal, self._row_times_s(count + np.arange(len(values), dtype=float), rate_hz), values, own_rate_hz
            )
            count += len(values)

    @cached_property
    def _pauses(self) -> tuple[Floats, Floats]:
        """The rows that follow a pause, and all the pauses up to each."""
        rows, pauses_s = np.array([(0, 0.0), *self._layout.pauses()]).T
        return rows, np.cumsum(np.where(pauses_s < MAX_GAP_S, pauses_s, 1.0))

    def _row_times_s(self, rows: Floats, rate_hz: float) -> Floats:
        after_rows, paused_s = self._pauses
        return np.asarray(rows / rate_hz + paused_s[after_rows.searchsorted(rows, "right") - 1])

    def _interval_rows(self, column: int) -> Iterator[Chunk]:
        columns = [column] if self._layout.doubt_column is None else [column, self._layout.doubt_column]
        rate_hz = self.rate_hz or self._layout.rate_hz or 0.0
        if self._time:
            origin_s = None
            for _, stamps_s, values in self._stamped(self._time, columns):
                if origin_s is None and np.isfinite(stamps_s).any():
                    origin_s = stamps_s[np.isfinite(stamps_s)][0]
                yield Chunk("ibi", stamps_s - (origin_s or 0.0), values, 0.0)
        elif rate_hz > 3:  # too fast for one row to be one beat
            yield from self._counted("ibi", columns, rate_hz)
        else:
            for _, values in self._values(columns):
                yield Chunk("ibi", np.full(len(values), np.nan), values, 0.0)
