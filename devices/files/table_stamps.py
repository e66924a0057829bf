"""Reads a table's rows together with its column of times, and fits a clock to that column."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from affectloop.devices.files.base import MAX_GAP_S
from affectloop.devices.files.pieces import StampedRows
from affectloop.devices.files.time_columns import TimeColumn, first_row, unit_by_size_s
from affectloop.devices.timing.file_clock import FileClock, fit_clock
from affectloop.errors import InputError
from affectloop.fileio.tables import Table
from affectloop.messages import Floats

_DAY_S = 86_400
_RESET_S = 2.0  # stamps that go back by this much have started again
_RATE_OF_ONE_ROW_HZ = 100.0  # a single row has no rate, so any will do


class StampedBlock(NamedTuple):
    """Consecutive rows of some columns."""

    lines: Sequence[int]  # each row's line number
    stamps_s: Floats
    values: Floats  # rows × columns


class TableStamps:
    """A table and its column of times. Each method reads the table anew, and calls `on_progress` after each block."""

    def __init__(self, table: Table, time: TimeColumn, on_progress: Callable[[], None]) -> None:
        self.time = time
        self._table = table
        self._on_progress = on_progress

    def blocks(self, columns: Sequence[int]) -> Iterator[StampedBlock]:
        """Those columns with their stamps in seconds, which are not checked and may be missing."""
        cells = first_row(self._table)
        has_clock_times = cells is not None and ":" in cells[self.time.column]
        blocks = self._with_clock_times(columns) if has_clock_times else self._with_numeric_times(columns)
        for block in blocks:
            self._on_progress()
            yield block

    def pieces(self, columns: Sequence[int], skips_empty_rows: bool = False) -> Iterator[StampedRows]:
        """Those columns with their stamps. Raises InputError at a stamp that is missing or far from the one before."""
        last_stamp_s = None
        for lines, stamps_s, values in self.blocks(columns):
            with np.errstate(invalid="ignore"):
                steps_s = np.diff(stamps_s, prepend=stamps_s[0] if last_stamp_s is None else last_stamp_s)
            is_right = np.abs(steps_s) <= MAX_GAP_S
            if not is_right.all():
                raise self._table.error(
                    lines[np.flatnonzero(~is_right)[0]],
                    "the time is missing, or over a day later or earlier than the one before. "
                    "Correct it, or give --rate to ignore the time column.",
                )
            last_stamp_s = stamps_s[-1]
            if not skips_empty_rows:
                yield StampedRows(stamps_s, values)
                continue
            has_value = np.isfinite(values).any(axis=1)
            if has_value.any():
                yield StampedRows(stamps_s[has_value], values[has_value])

    @cached_property
    def first_stamp_s(self) -> float:
        """The stamp of the first row, or 0 if there is no row."""
        first = next(self.pieces([]), None)
        return float(first.stamps_s[0]) if first else 0.0

    @cached_property
    def clock(self) -> FileClock:
        """The clock that fits all the rows."""
        return self._fit([], skips_empty_rows=False)

    @property
    def has_a_clock(self) -> bool:
        """Whether a clock fits all the rows."""
        try:
            return bool(self.clock)
        except InputError:
            return False

    def clock_of_filled_rows(self, columns: Sequence[int]) -> FileClock:
        """The clock that fits only the rows in which those columns have a value."""
        return self._fit(columns, skips_empty_rows=True)

    def _fit(self, columns: Sequence[int], skips_empty_rows: bool) -> FileClock:
        def stamps() -> Iterator[Floats]:
            return (piece.stamps_s for piece in self.pieces(columns, skips_empty_rows))

        clock = fit_clock(stamps)
        if clock is None:
            self._refuse_step_back(least_s=0.0)
            return FileClock(_RATE_OF_ONE_ROW_HZ)
        if clock.reset_at is not None:
            self._refuse_step_back(least_s=_RESET_S)
        return clock

    def _refuse_step_back(self, least_s: float) -> None:
        """Raise InputError at the first row whose stamp is at least that much before the one above it."""
        for (_, before_s), (line, stamp_s) in itertools.pairwise(self._lines_and_stamps()):
            if stamp_s <= before_s - least_s:
                raise self._table.error(
                    line,
                    "the time is not later than the one before. Sort the rows, split the file where its times start "
                    "again, or give --rate to ignore the time column.",
                )

    def _lines_and_stamps(self) -> Iterator[tuple[int, float]]:
        for block in self.blocks([]):
            yield from zip(block.lines, block.stamps_s, strict=True)

    def _with_numeric_times(self, columns: Sequence[int]) -> Iterator[StampedBlock]:
        unit_s = self.time.unit_s
        for lines, values in self._table.numbers([*columns, self.time.column]):
            stamps = values[:, -1]
            if unit_s is None:
                unit_s = unit_by_size_s(stamps[0])
            yield StampedBlock(lines, stamps * unit_s, values[:, :-1])

    def _with_clock_times(self, columns: Sequence[int]) -> Iterator[StampedBlock]:
        """A time of day starts again at midnight, so the days are counted."""
        days_so_far = 0
        last_s = None
        for lines, values in self._table.numbers(columns, self.time.column):
            clock_s = values[:, -1]
            steps_s = np.diff(clock_s, prepend=clock_s[0] if last_s is None else last_s)
            is_new_day = steps_s < -_DAY_S / 2
            days = days_so_far + np.cumsum(is_new_day)
            days_so_far = int(days[-1])
            last_s = clock_s[-1]
            yield StampedBlock(lines, clock_s + _DAY_S * days, values[:, :-1])
