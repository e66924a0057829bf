"""The one reader for tables of signals, whatever their layout."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from affectloop.devices.files.appearance import VALUES_TO_JUDGE
from affectloop.devices.files.base import MAX_GAP_S, TIME, Channels, NoRateError, head_as_text
from affectloop.devices.files.columns import ColumnFile, Marker
from affectloop.devices.files.intervals import DOUBT, is_too_fast_for_beats, unstamped_intervals
from affectloop.devices.files.layouts import Layout, Pause, plain_layout
from affectloop.devices.files.listed_cells import unpacked_layout
from affectloop.devices.files.other_kinds import refuse_report
from affectloop.devices.files.pieces import timed_as_stamped, timed_by_clock
from affectloop.devices.files.plausibility import is_too_slow_for_a_wave, slow_times_error
from affectloop.devices.files.sources import SourceColumn, find_column
from affectloop.devices.files.table_stamps import TableStamps
from affectloop.devices.files.time_columns import (
    EARLIEST_UNIX_S,
    TimeColumn,
    first_row,
    first_values,
    is_unit_of_time,
    stated_unit_s,
)
from affectloop.devices.files.vendors import vendor_layout
from affectloop.devices.signals import unit_spelling
from affectloop.devices.timing.file_clock import FileClock, rounded_rate_hz
from affectloop.errors import InputError, listed
from affectloop.fileio.tables import Sheet
from affectloop.fileio.workbook import is_workbook
from affectloop.messages import Chunk, Floats

_SURVEYED_CHARACTERS = 2000
_FEWEST_ROWS_TO_DOUBT_UNIT = 50
_SURVEYED_ROWS = 500
_UNKNOWN_PAUSE_S = 1.0  # stands for a pause that is too long to be believed


class TableFile(ColumnFile):
    """A text table or a workbook.

    With a rate, from the user or from its header, its rows are counted. Otherwise a clock is fitted to its stamps, in
    a first pass over the column of times alone.
    """

    guesses_from_names = False

    def __init__(
        self, path: Path, rate_hz: float | None = None, channels: Channels | None = None, layout: Layout | None = None
    ) -> None:
        super().__init__(path, rate_hz, channels)
        self._layout = layout or self._find_layout()
        self._table = self._layout.table
        self._row_rate_hz = self.rate_hz or self._layout.rate_hz
        self.strict_units = self._layout.is_strict
        self.format_name = self._layout.name

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it is a workbook, or text in which at most one character in fifty is a control character."""
        if is_workbook(head):
            return True
        text = head_as_text(head)[:_SURVEYED_CHARACTERS]
        control_characters = [letter for letter in text if letter < " " and not letter.isspace()]
        return len(control_characters) <= len(text) // 50

    @property
    def sources(self) -> Sequence[SourceColumn]:
        """The columns."""
        return self._layout.sources

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals. Raises InputError if neither the table nor the user says which any of its columns is."""
        self._require_a_name()
        return super().signals

    @property
    def bookkeeping_columns(self) -> Collection[int]:
        """The columns of times, that of the sensor's doubts, and an empty one at the end."""
        layout = self._layout
        times = [layout.time, layout.date, self._asked_time]
        others = [] if layout.doubt_column is None else [layout.doubt_column]
        last = len(self.sources) - 1
        if self.sources[last].name == str(last + 1) and np.isnan(first_values(self._table, last, _SURVEYED_ROWS)).all():
            others.append(last)  # it is only there because the rows end in a separator
        return [*(time.column for time in times if time), *others, *super().bookkeeping_columns]

    @property
    def passed_over(self) -> list[str]:
        """A workbook's other sheets, and rows that were taken for titles since some text follows them."""
        parts = []
        if others := self._table.sheet.other_names:
            parts.append(f"the other sheets ({listed(others)})")
        if self._layout.is_strict and (count := self._table.rows_among_titles):  # a vendor's header is known
            parts.append(f"{count} rows of numbers above line {len(self._table.titles) + 1}, where the table begins")
        return parts

    @property
    def has_rows(self) -> bool:
        """Whether anything stands under the header."""
        return first_row(self._table) is not None

    @cached_property
    def started_s(self) -> float | None:
        """When the first row was, in Unix seconds, if the table says."""
        stamps = self._stamps_in(self._layout.date) if self._layout.date else self._stamps
        if stamps is None:
            return None
        first = next(stamps.blocks([]), None)
        if first and first.stamps_s[0] > EARLIEST_UNIX_S:
            return float(first.stamps_s[0])
        return None

    def first_values(self, column: int) -> Floats:
        """A column's first values. There are none if it holds no numbers."""
        values = first_values(self._table, column, VALUES_TO_JUDGE)
        unpacked = None if len(values) else self._unpacked(column, "ibi")
        return unpacked.first_values(1) if unpacked else values

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those columns, timed from the first row."""
        if unpacked := self._unpacked(columns[0], signal):
            return unpacked.series(signal, [1])
        if signal == "ibi":
            return self._interval_rows(columns)
        if self._row_rate_hz:
            rate_hz = self.checked_rate_hz(self._row_rate_hz, "the rate in its header")
            return self._counted(signal, columns, rate_hz)
        stamps = self._stamps
        if stamps is None:
            raise NoRateError(
                f"{self.path}: has no column called time, in a known unit. It has {self.contents}. "
                "Say which is the time with --channel time=NAME, or give --rate in Hz."
            )
        if signal == "hr":
            chunks = timed_as_stamped(signal, stamps.pieces(columns))
            return (chunk.shifted(-stamps.first_stamp_s) for chunk in chunks)
        return self._fitted(signal, columns, self._wave_stamps or stamps)

    def markers(self) -> Iterable[Marker]:
        """The comments on the rows, in a format that has them."""
        rate_hz = self._row_rate_hz or 1.0
        markers = []
        for row, text in self._layout.markers():
            (time_s,) = self._row_times_s(np.array([row]), rate_hz)
            markers.append(Marker(float(time_s), text))
        return markers

    # Finding what is where

    def _find_layout(self) -> Layout:
        """Of a workbook's sheets, the first that names a signal is read, or else the first that holds numbers."""
        first_unnamed = None
        for sheet in Sheet.all_in(self.path):
            layout = vendor_layout(sheet) or self._plain_layout(sheet)
            if layout and _names_a_signal(layout):
                return layout
            if first_unnamed is None:
                first_unnamed = layout
        if first_unnamed is None:
            raise InputError(
                f"{self.path}: found no rows of numbers. The table needs those, under a header such as time,ppg."
            )
        return first_unnamed

    def _plain_layout(self, sheet: Sheet) -> Layout | None:
        layout = None
        try:
            layout = plain_layout(sheet, self.channels, has_rate=bool(self.rate_hz))
        finally:  # a report is seldom a sound table, and that is not the fault to tell its user of
            if not self.channels:
                refuse_report(sheet, layout)
        return layout

    def _require_a_name(self) -> None:
        if set(self.channels) - {TIME} or _names_a_signal(self._layout):
            return
        remedy = self.remedy(("ecg", "ibi", "ppg"))
        raise InputError(f"{self.path}: found no header that names a signal. It has {self.contents}. {remedy}")

    @cached_property
    def _stamps(self) -> TableStamps | None:
        """The column of times. The user's choice goes before the layout's."""
        time = self._asked_time if self.channels.get(TIME) else self._layout.time
        return self._stamps_in(time) if time else None

    @cached_property
    def _wave_stamps(self) -> TableStamps | None:
        """The times to which a clock is fitted. Where a sensor's own clock starts again, the computer's stands in."""
        stamps = self._stamps
        date = self._layout.date
        if stamps is None or date is None or date == stamps.time or self.channels.get(TIME):
            return stamps
        if not stamps.has_a_clock and (date_stamps := self._stamps_in(date)).has_a_clock:
            broken, used = (self.sources[time.column].name for time in (stamps.time, date))
            self.warn_once(f"{self.path}: '{broken}' jumps or starts again, so the rows are timed by '{used}'.")
            return date_stamps
        return stamps

    @cached_property
    def _asked_time(self) -> TimeColumn | None:
        wanted = (self.channels.get(TIME) or ["none"])[0]
        if wanted.lower() == "none":
            return None
        column, source = find_column(self.path, self.sources, wanted)
        unit = unit_spelling(source.unit)
        if not is_unit_of_time(unit):
            raise InputError(f"{self.path}: '{source.unit}' is not a unit of time. Use s, ms, us, ns or min.")
        return TimeColumn(column, stated_unit_s(unit))

    def _stamps_in(self, time: TimeColumn) -> TableStamps:
        return TableStamps(self._table, time, self._note_progress)

    def _note_progress(self) -> None:
        self.share_read = self._table.share_read

    def _values(self, columns: Sequence[int]) -> Iterator[Floats]:
        """Those columns as rows × columns, a block at a time."""
        for _, values in self._table.numbers(columns):
            self._note_progress()
            yield values

    # Rows that are timed by their stamps

    def _fitted(self, signal: str, columns: Sequence[int], stamps: TableStamps) -> Iterator[Chunk]:
        first = next(stamps.pieces(columns), None)
        if first is None:
            return
        clock = stamps.clock
        origin_s = float(clock.times_s(0, first.stamps_s[:1])[0])

        # A slower signal leaves rows empty. Where the rows are uneven, they may be those of several signals in turn.
        is_filled = np.isfinite(first.samples).any(axis=1)
        are_stamps_kept = clock.knots is None
        skips_empty_rows = not are_stamps_kept and bool(is_filled.mean() < 0.99)
        if skips_empty_rows:
            clock = stamps.clock_of_filled_rows(columns)
        elif are_stamps_kept and 1 < np.count_nonzero(is_filled) < is_filled.size:
            clock = FileClock(_rate_without_gaps_hz(first.stamps_s[is_filled]))

        may_have_another_unit = stamps.time.unit_s is None and len(first.stamps_s) >= _FEWEST_ROWS_TO_DOUBT_UNIT
        if may_have_another_unit and is_too_slow_for_a_wave(signal, clock.rate_hz):
            time_name = self._layout.sources[stamps.time.column].name
            raise slow_times_error(str(self.path), time_name, signal, clock.rate_hz, self.first_values(columns[0]))
        for chunk in timed_by_clock(signal, clock, stamps.pieces(columns, skips_empty_rows)):
            yield chunk.shifted(-origin_s)

    # Rows that are timed by their count

    def _counted(self, signal: str, columns: Sequence[int], row_rate_hz: float) -> Iterator[Chunk]:
        row_count = 0
        signal_rate_hz = None
        for values in self._values(columns):
            if signal_rate_hz is None:
                signal_rate_hz = row_rate_hz / _rows_a_sample(values)
            rows = row_count + np.arange(len(values), dtype=float)
            yield Chunk(signal, self._row_times_s(rows, row_rate_hz), values, signal_rate_hz)
            row_count += len(values)

    def _row_times_s(self, rows: Floats, rate_hz: float) -> Floats:
        """The times of the rows with these numbers, with the pauses before them."""
        first_rows, paused_s = self._paused_so_far
        last_pauses = first_rows.searchsorted(rows, "right") - 1
        return np.asarray(rows / rate_hz + paused_s[last_pauses])

    @cached_property
    def _paused_so_far(self) -> tuple[Floats, Floats]:
        """The first row and each that follows a pause, and what the pauses up to each of those add up to."""
        pauses = [Pause(before_row=0, duration_s=0.0), *self._layout.pauses()]
        rows = np.array([pause.before_row for pause in pauses], dtype=float)
        durations_s = np.array([pause.duration_s for pause in pauses])
        durations_s = np.where(durations_s < MAX_GAP_S, durations_s, _UNKNOWN_PAUSE_S)
        return rows, np.cumsum(durations_s)

    # Intervals

    def _interval_rows(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """The pieces that `read_intervals` takes."""
        if self._layout.doubt_column is None:
            return self._interval_values(columns)
        labels = (*map(str, columns), DOUBT)
        pieces = self._interval_values([*columns, self._layout.doubt_column])
        return (replace(piece, channels=labels) for piece in pieces)

    def _interval_values(self, columns: Sequence[int]) -> Iterator[Chunk]:
        if self._stamps:
            return _stamped_intervals(self._stamps, columns)
        if self._row_rate_hz and is_too_fast_for_beats(self._row_rate_hz):
            return self._counted("ibi", columns, self._row_rate_hz)
        return map(unstamped_intervals, self._values(columns))

    # Cells that each hold the values of a packet

    def _unpacked(self, column: int, signal: str) -> "TableFile | None":
        """If a column's cells hold lists, a table with a row for each value in them: its time, and the value."""
        layout = unpacked_layout(self._layout, column, self._stamps.time if self._stamps else None, signal)
        return TableFile(self.path, self.rate_hz, layout=layout) if layout else None


def _names_a_signal(layout: Layout) -> bool:
    return any(source.signal for source in layout.sources)


def _rate_without_gaps_hz(stamps_s: Floats) -> float:
    steps_s = np.diff(stamps_s)
    usual_steps_s = steps_s[steps_s <= 2.5 * np.median(steps_s)]
    return rounded_rate_hz(1 / usual_steps_s.mean(), digits=6)


def _rows_a_sample(values: Floats) -> float:
    """How many rows there usually are from one value to the next. A slower signal leaves rows empty."""
    filled_rows = np.flatnonzero(np.isfinite(values).any(axis=1))
    steps = np.diff(filled_rows)
    return float(np.median(steps)) if len(steps) > 2 else 1.0


def _stamped_intervals(stamps: TableStamps, columns: Sequence[int]) -> Iterator[Chunk]:
    """Intervals with their stamps, which count from the first that is not missing."""
    origin_s = None
    for _, stamps_s, values in stamps.blocks(columns):
        known_s = stamps_s[np.isfinite(stamps_s)]
        if origin_s is None and len(known_s):
            origin_s = known_s[0]
        times_s = stamps_s if origin_s is None else stamps_s - origin_s
        yield Chunk("ibi", times_s, values, 0.0)
