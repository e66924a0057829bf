"""Finds the column that says when each row was, and its unit."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from affectloop.devices.signals import signal_of
from affectloop.errors import InputError
from affectloop.fileio.headers import Column
from affectloop.fileio.tables import TIME_UNITS_S, Table
from affectloop.messages import Floats

EARLIEST_UNIX_S = 6e8  # in 1989
_LATEST_UNIX_S = 4.2e9  # in 2103

_TIME_NAMES = ("time", "t", "timestamp", "seconds")  # the best first
# These may name the time of a row, or some other time.
_POSSIBLE_TIME_NAME = re.compile(
    r"\w*time_?stamps?(_\w+)?"
    r"|(\w+_)?((local|date_?|unix_?|epoch_?)?times?|timer|elapsed|epoch|unix)(_\w+)?"
    r"|ts|date|secs?|ms|millis"
)
_WITH_SECONDS = re.compile(r"^[\d\s/.T-]*\d:\d\d:\d\d[\d.,]*Z?\s*$")


class TimeColumn(NamedTuple):
    """The column that says when each row was."""

    column: int
    unit_s: float | None = None  # None if the table does not say


def time_column(columns: Sequence[Column], holds_times: Callable[[int], bool] = lambda _: True) -> TimeColumn | None:
    """The column whose name says that it holds times, with the unit that the name or the brackets state.

    A name that only hints at it, such as `reaction_time`, counts if `holds_times` agrees for that column.
    """
    for name in _TIME_NAMES:
        for at, column in enumerate(columns):
            unit = column.unit_as(name)
            if unit is None or not is_unit_of_time(unit):
                continue
            if name == "seconds" and not unit:
                unit = "s"
            return TimeColumn(at, stated_unit_s(unit))

    possible = [at for at, column in enumerate(columns) if _POSSIBLE_TIME_NAME.fullmatch(column.name)]
    possible.sort(key=lambda at: columns[at].name == "date")  # it comes last, since it may hold no time of day
    for at in possible:
        name, unit = columns[at]
        if is_unit_of_time(unit) and holds_times(at):
            suffix = name.rpartition("_")[2]
            return TimeColumn(at, TIME_UNITS_S.get(unit or suffix))
    return None


def time_column_of(table: Table) -> TimeColumn | None:
    """The column of times in a table, by its name or, if the table has no header, by its values."""
    named = time_column(table.columns, lambda column: _holds_times(table, column))
    if named:
        return named
    if _begins_with_unnamed_times(table):
        return TimeColumn(0)
    return _time_column_in_any_language(table)


def other_time_column(table: Table, time: TimeColumn) -> TimeColumn | None:
    """A second column of times, such as the computer's beside the sensor's."""
    columns = list(table.columns)
    columns[time.column] = Column("", "")
    return time_column(columns, lambda column: _holds_times(table, column))


def is_unit_of_time(unit: str) -> bool:
    """Whether a column of times could have this unit. It may have none, or a pattern such as `hh:mm:ss`."""
    return unit in TIME_UNITS_S or ":" in unit


def stated_unit_s(unit: str) -> float | None:
    """The seconds in a unit of time. None if it is empty or not known."""
    return TIME_UNITS_S.get(unit) if unit else None


def unit_by_size_s(stamp: float) -> float:
    """The unit of a time that states none. A date in Unix time tells it by its size, and any other is in seconds."""
    for unit_s in (1e-3, 1e-6, 1e-9):
        if EARLIEST_UNIX_S < stamp * unit_s < _LATEST_UNIX_S:
            return unit_s
    return 1.0


def first_values(table: Table, column: int, count: int) -> Floats:
    """The first `count` values of a column. There are none if they are not all numbers."""
    try:
        rows = itertools.islice(table.rows(quiet=True), count)
        return np.array([table.number(cells[column], line) for line, cells in rows])
    except InputError:
        return np.empty(0)


def first_row(table: Table) -> list[str] | None:
    """The cells of a table's first row. None if it has no rows."""
    for _, cells in table.rows(quiet=True):
        return cells
    return None


def _holds_times(table: Table, column: int) -> bool:
    """Whether a column holds clock times, or numbers that rise. In a table with no rows, it may as well."""
    cells = first_row(table)
    if not cells or ":" in cells[column]:
        return True
    values = first_values(table, column, 2000)
    if len(values) < 2:
        return False
    seldom_falls = np.mean(np.diff(values) < 0) < 0.2
    rises_over_its_range = values[-1] - values[0] > 0.9 * np.ptp(values)
    return bool(seldom_falls and rises_over_its_range)


def _time_column_in_any_language(table: Table) -> TimeColumn | None:
    """The first column that has clock times which move on, or that rises and is in seconds or milliseconds."""
    rows = [cells for _, cells in itertools.islice(table.rows(quiet=True), 200)]
    if len(rows) < 2:
        return None
    for at, column in enumerate(table.columns):
        if _WITH_SECONDS.search(rows[0][at]) and rows[0][at] != rows[-1][at]:
            return TimeColumn(at)
        unit = column.unit or column.name.rpartition("_")[2]
        if unit in ("s", "ms") and unit != column.name and not signal_of(column.name) and _holds_times(table, at):
            return TimeColumn(at, TIME_UNITS_S[unit])
    return None


def _begins_with_unnamed_times(table: Table) -> bool:
    """With no names to go by, a first column of clock times, or one that rises steadily, is the time."""
    if table.has_header or len(table.columns) < 2 or not _holds_times(table, 0):
        return False
    values = first_values(table, 0, 200)
    if not len(values):  # they are clock times
        return True
    steps = np.diff(values)
    return len(steps) > 0 and bool(steps.min() >= 0 and np.mean(steps > 0) > 0.4)
