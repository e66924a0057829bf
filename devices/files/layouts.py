"""What is where in a table of signals. This module finds that out for a table that is no vendor's export."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from affectloop.devices.files.base import TIME, Channels
from affectloop.devices.files.sources import SourceColumn, channel_order, guess_signal
from affectloop.devices.files.time_columns import (
    TimeColumn,
    first_row,
    first_values,
    other_time_column,
    time_column,
    time_column_of,
)
from affectloop.devices.files.unnamed import with_evident_signal
from affectloop.devices.signals import SIGNALS, UNITS_OF
from affectloop.errors import InputError
from affectloop.fileio.headers import Column, Start, find_header, find_numbers, split_cells
from affectloop.fileio.tables import Sheet, Table

# A plain name is one of these, with nothing but a channel and a unit after it: `ppg`, `emg_2`, `rr_interval_ms`.
# `hr` and `resp` are not among them, since each is as often the name of something else.
_SIGNAL_OF_PLAIN_NAME = {
    **{signal: signal for signal in SIGNALS if signal not in ("hr", "resp")},
    "pleth": "ppg",
    "bvp": "ppg",
    "gsr": "eda",
    "ekg": "ecg",
    "rr": "ibi",
    "rri": "ibi",
    "nn": "ibi",
}
_PLAIN_NAME = re.compile(
    rf"(?P<name>{'|'.join(_SIGNAL_OF_PLAIN_NAME)})(?:_intervals?)?"
    r"(?:_?(?P<label>\d+|[xyz]))?"
    r"(?:_(?P<suffix>[a-z/²0-9^]+))?"
)
# Beside a column with a plain name, these are more often something else than a signal.
_WEAK_NAME = re.compile(r"(\w+_)?(bp|art|sc|intervals?|pulse|i+|v\d?|av[rlf])(_\w+)?")
_NUMBER = re.compile(r"[-+.]?\d+([.,:_/]|$)")
# Any letter but the e of an exponent, unless the cell marks a missing value.
_TEXT_CELL = re.compile(r"^(?!\W*(nan|n/?a|null|none)\W*$).*[a-df-z]", re.IGNORECASE)
_FEWEST_ON_ONE_LINE = 20
_RATE_IN_TITLE = re.compile(
    r"\b(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|fs)\W*?(?:hz\W*?)?(\d+(?:\.\d+)?(?:e\+?0?\d)?)(?: ?h(?:ert)?z)?[\s,;]*$",
    re.IGNORECASE,
)
_SURVEYED_ROWS = 500


class Pause(NamedTuple):
    """A time in which no rows were written."""

    before_row: int  # counted from 0
    duration_s: float


class RowMarker(NamedTuple):
    """A marker that is placed by its row, counted from 0."""

    row: int
    text: str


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
    is_strict: bool = False  # whether an unknown unit is an error
    # These are for a table with a rate. They are functions, since they have to read the whole file.
    pauses: Callable[[], Sequence[Pause]] = lambda: ()
    markers: Callable[[], Iterable[RowMarker]] = lambda: ()


def plain_layout(sheet: Sheet, channels: Channels, has_rate: bool) -> Layout | None:
    """The layout of a table that no vendor's declaration fits. None if the sheet holds no rows of numbers."""
    name = "a workbook" if sheet.is_workbook else "a table"
    sheet = _as_a_column(sheet)
    start = _find_start(sheet, channels)
    if not start:
        return None
    table = Table.at(sheet, start)
    sources = _with_slots(table, _sources(table, channels))
    time = time_column_of(table)
    rate_hz = None if time else _rate_in_titles_hz(table)

    is_chosen = any(signal != TIME for signal in channels)
    if not is_chosen and not any(source.signal for source in sources):
        sources = with_evident_signal(table, sources, time, has_rate or bool(rate_hz))
    date = other_time_column(table, time) if time else None
    return Layout(name, table, sources, time, rate_hz, date, is_strict=True)


def _as_a_column(sheet: Sheet) -> Sheet:
    """If the sheet is one long line of numbers, a sheet with one on each line. Otherwise the sheet itself."""
    if len(sheet.first_lines) != 1:
        return sheet
    number, line = sheet.first_lines[0]
    line = line.strip().strip("[]")  # as Python and JSON write a list
    start = find_numbers([(number, line)])
    if not start or len(start.columns) < _FEWEST_ON_ONE_LINE:
        return sheet
    return Sheet(sheet.path, [f"{cell}\n" for cell in split_cells(line, start.separator)], sheet.other_names)


def _rate_in_titles_hz(table: Table) -> float | None:
    """The rate that a title such as `Sampling rate: 250 Hz` states, unless the titles disagree."""
    rates_hz = {float(stated[1]) for title in table.titles if (stated := _RATE_IN_TITLE.search(title))}
    return rates_hz.pop() if len(rates_hz) == 1 else None


def _with_slots(table: Table, sources: Sequence[SourceColumn]) -> Sequence[SourceColumn]:
    """Mark columns of intervals as slots if each is filled only after the one before, and the last is mostly empty."""
    columns = [column for column, source in enumerate(sources) if source.signal == "ibi"]
    if len(columns) < 2:
        return sources
    columns.sort(key=lambda column: channel_order(sources[column]))
    is_filled = [first_values(table, column, _SURVEYED_ROWS) > 0 for column in columns]
    for before, after in itertools.pairwise(is_filled):
        if len(before) != len(after) or (after & ~before).any():
            return sources
    if is_filled[-1].sum() >= is_filled[0].sum() / 2:
        return sources
    return [source._replace(is_slot=column in columns) for column, source in enumerate(sources)]


def _find_start(sheet: Sheet, channels: Channels) -> Start | None:
    """Where the rows begin: under a header that names a signal, or one that hints at it, or else where numbers do."""
    asked_for = set()
    for names in channels.values():
        asked_for |= {Column.parse(name).name for name in names}
    asked_for = {name for name in asked_for if not name.isdecimal()}

    def names_a_signal(columns: Sequence[Column]) -> bool:
        return any(_by_plain_name(column).signal or column.name in asked_for for column in columns)

    for is_header in (names_a_signal, _hints_at_a_signal):
        if start := find_header(sheet.first_lines, is_header):
            return start
    return find_numbers(sheet.first_lines)


def _hints_at_a_signal(columns: Sequence[Column]) -> bool:
    """Whether these are several words, of which one could be the name of a time or of a signal."""
    if len(columns) < 2 or any(_NUMBER.match(column.name) for column in columns):
        return False
    if time_column(columns):
        return True
    return any(guess_signal(SourceColumn(column.name, column.unit)) for column in columns)


def _sources(table: Table, channels: Channels) -> list[SourceColumn]:
    """Each column with its signal. Plain names count first, and other names only for the signals that are left."""
    by_plain_name = [_by_plain_name(column) for column in table.columns]
    named = [(source.signal, source.label) for source in by_plain_name if source.signal]
    if len(set(named)) < len(named) and not channels:
        raise InputError(f"{table.path}: two columns have the same name. Rename one, or choose with --channel.")
    plain_signals = {signal for signal, _ in named}

    first_cells = first_row(table) or [""] * len(table.columns)
    sources = []
    for number, source in enumerate(by_plain_name, 1):
        signal = source.signal
        begins_with_text = _TEXT_CELL.search(first_cells[number - 1])
        if not signal and not begins_with_text:
            signal = _guess_beside(plain_signals, source)
        unit = source.unit
        suffix = source.name.rpartition("_")[2]
        if signal and not unit and suffix in UNITS_OF.get(signal, ()):
            unit = suffix
        sources.append(source._replace(name=source.name or str(number), signal=signal, unit=unit))
    return sources


def _by_plain_name(column: Column) -> SourceColumn:
    """The column, with a signal only if its name is a plain one."""
    no_signal = SourceColumn(column.name, column.unit)
    named = _PLAIN_NAME.fullmatch(column.name)
    if not named or column.unit == "bpm":
        return no_signal
    signal = _SIGNAL_OF_PLAIN_NAME[named["name"]]
    suffix = named["suffix"] or ""
    units = ("counts", "au", "raw") if signal == "ppg" else UNITS_OF[signal]
    if suffix and suffix not in units:
        return no_signal  # it is some other column, such as ppg_quality
    return SourceColumn(column.name, column.unit or suffix, signal, label=named["label"] or "")


def _guess_beside(plain_signals: set[str], source: SourceColumn) -> str | None:
    """The signal of a column with no plain name, in a table whose plain names give those signals."""
    if plain_signals and _WEAK_NAME.fullmatch(source.name):
        return None
    guess = guess_signal(source)
    return None if guess in plain_signals else guess
