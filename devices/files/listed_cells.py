"""Cells that each hold all the values of a packet, as home-made loggers write them."""

import itertools
import re

from affectloop.devices.files.base import TIME
from affectloop.devices.files.layouts import Layout
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.time_columns import TimeColumn
from affectloop.fileio.headers import Column, Start
from affectloop.fileio.tables import Sheet, Table

# A list is in brackets, or is too long to be one number whose digits are grouped. Intervals may also come in pairs.
_LIST = re.compile(r"\s*(\[|(-?[\d.]+[\s,;|]+){5})")
_LIST_OF_INTERVALS = re.compile(rf"{_LIST.pattern}|.*\d{{3}}(\.\d+)?(\s*[;|/ ]|, )\s*\d{{3}}|(\d{{3,4}},){{2}}")
_LISTED_VALUE = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_MOST_LISTED_VALUES = 5_000_000
_SURVEYED_ROWS = 500


def unpacked_layout(layout: Layout, column: int, time: TimeColumn | None, signal: str) -> Layout | None:
    """A layout with a row for each value in a column of lists: its time, and the value. None for other columns."""
    table = layout.table
    first_rows = itertools.islice(table.rows(quiet=True), _SURVEYED_ROWS)
    pattern = _LIST_OF_INTERVALS if signal == "ibi" else _LIST
    if not any(pattern.match(cells[column]) for _, cells in first_rows):
        return None
    lines = []
    file_lines = []
    for line, cells in table.rows():
        stamp = ""
        if time:
            stamp = cells[time.column] if ":" in cells[time.column] else str(table.number(cells[time.column], line))
        values = _LISTED_VALUE.findall(cells[column])
        lines += [f"{stamp}\t{value}\n" for value in values]
        file_lines += [line] * len(values)
        if len(lines) > _MOST_LISTED_VALUES:
            raise table.error(line, f"its lists pass the limit of {_MOST_LISTED_VALUES:,} values. Split the file.")
    sources = [layout.sources[time.column] if time else SourceColumn(TIME), layout.sources[column]]
    start = Start(0, "\t", [Column(source.name, "") for source in sources])
    unpacked = Table.at(Sheet(table.path, lines), start)
    unpacked.file_lines = file_lines
    return Layout(layout.name, unpacked, sources, time._replace(column=0) if time else None, layout.rate_hz)
