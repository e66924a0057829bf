"""What is where in a table of signals: our own form, and any other that names its columns."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from affectloop.devices.files.base import TIME, Channels
from affectloop.devices.files.columns import SourceColumn, guess_signal
from affectloop.devices.files.plausibility import looks_like_intervals
from affectloop.devices.signals import SIGNALS, UNITS_OF, is_about_a_signal
from affectloop.errors import InputError
from affectloop.fileio.headers import Column, Start, find_header, find_numbers, split_cells
from affectloop.fileio.tables import TIME_UNITS_S, Sheet, Table
from affectloop.messages import Floats

UNIX_S = (6e8, 4.2e9)  # from 1989 to 2103

_TIME_NAMES = ("time", "t", "timestamp", "seconds")
_OTHER_TIME_NAME = re.compile(
    r"\w*time_?stamps?(_\w+)?|(\w+_)?((local|date_?|unix_?|epoch_?)?times?|timer|elapsed|epoch|unix)(_\w+)?|ts|date|secs?|ms|millis"
)
_OTHER_NAMES = {"pleth": "ppg", "bvp": "ppg", "gsr": "eda", "ekg": "ecg", "rr": "ibi", "rri": "ibi", "nn": "ibi"}
_PLAIN_NAME = re.compile(
    rf"({'|'.join([*(signal for signal in SIGNALS if signal != 'hr'), *_OTHER_NAMES])})"
    r"(?:_intervals?)?(?:_?(\d+|[xyz]))?(?:_([a-z/²0-9^]+))?"
)
# Beside a column with a plain name, these are more often something else.
_WEAK_NAME = re.compile(r"(\w+_)?(bp|art|sc|intervals?|pulse|i+|v\d?|av[rlf])(_\w+)?")
_FEWEST_ON_ONE_LINE = 20


class TimeColumn(NamedTuple):
    """The column that says when each row was."""

    column: int
    unit_s: float | None = None  # None if the table does not say


@dataclass(frozen=True, slots=True)
class Layout:
    """All that the one table reader needs to know of a format."""

    name: str
    table: Table
    sources: Sequence[SourceColumn]  # one for each column
    time: TimeColumn | None = None
    rate_hz: float | None = None  # as the file states it; it goes before the times
    date: TimeColumn | None = None  # the time of day, where `time` is the sensor's own clock
    doubt_column: int | None = None  # above 0 where the sensor doubts an interval
    # For a table with a rate: each row that follows a pause, with the pause in seconds; and markers by their row.
    pauses: Callable[[], Sequence[tuple[int, float]]] = tuple
    markers: Callable[[], Iterable[tuple[int, str]]] = tuple
    is_strict: bool = False  # whether an unknown unit is an error


def plain_layout(sheet: Sheet, channels: Channels, has_rate: bool) -> Layout | None:
    """The layout of a table that no vendor's declaration fits. None if the sheet holds no rows of numbers."""
    asked_for = {Column.parse(name).name for names in channels.values() for name in names}
    asked_for = {name for name in asked_for if not name.isdecimal()}

    def names_a_signal(columns: Sequence[Column]) -> bool:
        return any(_plainly_named(column).signal or column.name in asked_for for column in columns)

    def hints_at_one(columns: Sequence[Column]) -> bool:
        are_words = not any(re.match(r"[-+.]?\d+([.,:_]|$)", column.name) for column in columns)
        is_known = time_column(columns) or any(guess_signal(SourceColumn(*column)) for column in columns)
        return len(columns) > 1 and are_words and bool(is_known)

    is_workbook, sheet = sheet.is_workbook, _as_a_column(sheet)
    lines = sheet.first_lines
    start = find_header(lines, names_a_signal) or find_header(lines, hints_at_one) or find_numbers(lines)
    if not start:
        return None
    table = Table.at(sheet, start)
    sources = _sources(table, channels)
    if len(sources) == 1 and not (sources[0].signal or channels.keys() - {TIME} or has_rate):
        values = first_values(table, 0)
        if values is not None and looks_like_intervals(values):
            sources = [sources[0]._replace(signal="ibi")]
    time = time_column(table.columns, lambda column: _holds_times(table, column)) or _unnamed_time(table)
    return Layout("a workbook" if is_workbook else "a table", table, sources, time, is_strict=True)


def time_column(columns: Sequence[Column], holds_times: Callable[[int], bool] = lambda _: True) -> TimeColumn | None:
    """The column whose name says that it holds times, with the unit that the name or the brackets state.

    A name that only hints at it, such as `reaction_time`, counts if the column `holds_times`.
    """
    for name in _TIME_NAMES:
        for at, column in enumerate(columns):
            unit = column.unit_as(name)
            if unit in TIME_UNITS_S or (unit is not None and ":" in unit):
                return TimeColumn(at, TIME_UNITS_S.get(unit) if unit else 1.0 if name == "seconds" else None)
    named = [(at, column) for at, column in enumerate(columns) if _OTHER_TIME_NAME.fullmatch(column.name)]
    for at, column in sorted(named, key=lambda pair: pair[1].name == "date"):
        unit = column.unit or column.name.rpartition("_")[2]
        if (not column.unit or unit in TIME_UNITS_S or ":" in unit) and holds_times(at):
            return TimeColumn(at, TIME_UNITS_S.get(unit))
    return None


def unit_by_size_s(stamp: float) -> float:
    """A date in Unix time tells its unit by its size. Any other time with no unit is in seconds."""
    return next((unit_s for unit_s in (1e-3, 1e-6, 1e-9) if UNIX_S[0] < stamp * unit_s < UNIX_S[1]), 1.0)


def first_values(table: Table, column: int, count: int = 20_000) -> Floats | None:
    """The top of a column; None if it does not hold numbers."""
    try:
        rows = itertools.islice(table.rows(quiet=True), count)
        return np.array([table.number(cells[column], line) for line, cells in rows])
    except InputError:
        return None


def likely_choice(layout: Layout) -> str | None:
    """A `--channel` that could be right: the column that varies most freely, and is no time or counter."""
    candidates = []
    for column, source in enumerate(layout.sources[:64]):
        is_time = layout.time and layout.time.column == column
        values = None if is_time or source.signal else first_values(layout.table, column, 500)
        values = values[np.isfinite(values)] if values is not None else np.empty(0)
        steps = np.diff(values)
        if steps.any() and (len(steps) < 5 or np.mean(steps > 0) < 0.85) and not is_about_a_signal(source.name):
            # A pulse comes back to where it was, and a level drifts away.
            candidates.append((min(len(np.unique(values)), 30), min(np.mean(steps > 0), np.mean(steps < 0)), -column))
    if not candidates:
        return None
    column = -max(candidates)[2]
    name, values = layout.sources[column].name, first_values(layout.table, column)
    signal = "ibi" if values is not None and len(values) > 20 and looks_like_intervals(values) else "ppg"
    return f"{signal}={name if name.isidentifier() else column + 1}"


def _sources(table: Table, channels: Channels) -> list[SourceColumn]:
    sources = [_plainly_named(column) for column in table.columns]
    named = [(source.signal, source.label) for source in sources if source.signal]
    if len(set(named)) < len(named) and not channels:
        raise InputError(f"{table.path}: two columns have the same name. Rename one, or choose with --channel.")
    plain_signals = {signal for signal, _ in named}
    for at, source in enumerate(sources):
        guess = source.signal or guess_signal(source)
        if not source.signal and (guess in plain_signals or (named and _WEAK_NAME.fullmatch(source.name))):
            guess = None
        unit, suffix = source.unit, source.name.rpartition("_")[2]
        if not unit and guess and suffix in UNITS_OF.get(guess, ()):
            unit = suffix
        sources[at] = source._replace(name=source.name or str(at + 1), signal=guess, unit=unit)
    return sources


def _plainly_named(column: Column) -> SourceColumn:
    if named := _PLAIN_NAME.fullmatch(column.name):
        name, label, suffix = named.groups(default="")
        signal = _OTHER_NAMES.get(name, name)
        # A suffix that is no unit names some other column, such as ppg_quality.
        is_unit = suffix in UNITS_OF.get(signal, ()) or (signal == "ppg" and suffix in ("counts", "au", "raw"))
        if (is_unit or not suffix) and column.unit != "bpm":
            return SourceColumn(column.name, column.unit or suffix, signal, label)
    return SourceColumn(column.name, column.unit)


def _holds_times(table: Table, column: int) -> bool:
    """Whether a column holds clock times, or numbers that rise."""
    _, cells = next(table.rows(quiet=True), (0, None))
    if not cells or ":" in cells[column]:
        return True
    values = first_values(table, column, 2000)
    if values is None or len(values) < 2:
        return False
    return bool(np.mean(np.diff(values) < 0) < 0.2 and values[-1] - values[0] > 0.9 * np.ptp(values))


def _unnamed_time(table: Table) -> TimeColumn | None:
    """With no names to go by, a first column of clock times, or one that rises steadily, is the time."""
    if table.has_header or len(table.columns) < 2 or not _holds_times(table, 0):
        return None
    values = first_values(table, 0, 200)
    is_steady = values is None or (
        len(values) > 1 and np.diff(values).min() >= 0 and np.mean(np.diff(values) > 0) > 0.4
    )
    return TimeColumn(0) if is_steady else None


def _as_a_column(sheet: Sheet) -> Sheet:
    """Numbers that are all on one line are one column."""
    if len(sheet.first_lines) != 1:
        return sheet
    start: Start | None = find_numbers(sheet.first_lines)
    if not start or len(start.columns) < _FEWEST_ON_ONE_LINE:
        return sheet
    return Sheet(sheet.path, [f"{cell}\n" for cell in split_cells(sheet.first_lines[0][1], start.separator)])
