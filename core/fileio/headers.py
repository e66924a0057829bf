"""Finds where a table's rows begin, under any titles, and what its columns are called."""

import csv
import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

Lines: TypeAlias = Sequence[tuple[int, str]]  # each with its number from 1

_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMBER_OR_TIME = re.compile(r"\s*([-+−.]?\d[\d.,:/eETZ +-]*|nan|IBI)?\s*", re.IGNORECASE)  # Empatica writes IBI there
_UNIT = re.compile(
    r"[-–—]*|[(\[].*[)\]]|\d+ ?(-|–|to|\.\.) ?\d+|units?|%|[mµμu]?s|secs?|(milli)?seconds|min|minutes|h|hours|"  # noqa: RUF001
    r"y|yrs?|years|points|pts|score|rating|text|a\.?u\.?|bpm|kg|cm",
    re.IGNORECASE,
)


class Column(NamedTuple):
    """A header such as `Time (ms)`: its name and any unit in brackets, both in lower case."""

    name: str
    unit: str

    @classmethod
    def parse(cls, header: str) -> "Column":
        """Spaces and hyphens in the name become underscores."""
        text = header.strip().strip("#\ufeff\u200b").strip().lower().replace("µ", "u").replace("μ", "u")
        bracketed = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", text)
        name, unit = bracketed.groups() if bracketed else (text, "")
        return cls(re.sub(r"[\s_-]+", "_", name), unit.strip())

    def unit_as(self, *names: str) -> str | None:
        """Its unit if it is one of `names`, where a suffix counts as a unit too (`time_ms`); otherwise None."""
        if self.name in names:
            return self.unit
        stem, _, suffix = self.name.rpartition("_")
        return suffix if stem in names and not self.unit else None


class Start(NamedTuple):
    """Where and how a table's rows begin."""

    line: int  # the one before the first row
    separator: str
    columns: list[Column]
    has_header: bool = True


def find_header(lines: Lines, is_header: Callable[[Sequence[Column]], bool], is_text: bool = False) -> Start | None:
    """The first line that `is_header` accepts and that rows follow, with any row of units under it.

    The rows must hold numbers, unless the table `is_text`.
    """
    for at, (number, line) in enumerate(lines):
        # A single column has no separator, and its decimal commas must not be taken for one.
        for separator in (*(separator for separator in _SEPARATORS if separator in line.strip("\r\n")), ";"):
            columns = [Column.parse(cell) for cell in split_cells(line, separator)]
            if not is_header(columns):
                continue
            below = list(itertools.islice(((n, row) for n, row in lines[at + 1 :] if not row.startswith("#")), 2))
            rows = [split_cells(row, separator) for _, row in below]
            if not rows:
                return Start(number, separator, columns)
            # A title may mention a column's name, but no row of numbers follows it.
            fits = [_has_numbers(row) and (separator != " " or len(row) == len(columns)) for row in rows]
            if is_text:
                fits = [fit or len(row) == len(columns) for fit, row in zip(fits, rows, strict=True)]
            if fits[-1] and len(rows) > 1 and _is_units(rows[0], columns, is_header, fits[0]):
                units = [Column.parse(f"({_bare_unit(cell)})").unit for cell in rows[0]] + [""] * len(columns)
                with_units = [Column(c.name, c.unit or unit) for c, unit in zip(columns, units, strict=False)]
                return Start(below[0][0], separator, with_units)
            if fits[0]:
                return Start(number, separator, columns)
    return None


def find_numbers(lines: Lines) -> Start | None:
    """Where rows of numbers begin for good. Any row of as many titles above them names the columns."""
    if len(lines) > 2 and all(re.fullmatch(r"[0-2](,\d+)?\s*", line) for _, line in lines):
        return Start(lines[0][0] - 1, ";", [Column("", "")], has_header=False)  # seconds, with decimal commas
    for separator in (";", "\t", ",", "|", " ") if lines else ():
        rows = [split_cells(line, separator) for _, line in lines]
        first = len(rows) - 1  # the last line may be cut off
        while first > 0 and all(_NUMBER_OR_TIME.fullmatch(cell) for cell in rows[first - 1]):
            first -= 1
        # A date has a space in it, and the last resort is a single column.
        is_single = separator == " " and (len(rows[-1]) == 1 or ":" in lines[-1][1])
        if (len(rows[first]) > 1 or is_single) and _has_numbers(rows[first]):
            rows = [[line] for _, line in lines] if is_single else rows
            titles = rows[first - 1] if first and len(rows[first - 1]) == len(rows[first]) else [""] * len(rows[first])
            columns = [Column.parse(title) for title in titles]
            return Start(lines[first][0] - 1, ";" if is_single else separator, columns, has_header=False)
    return None


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells, without their quotes."""
    if '"' in line:
        return next(csv.reader([line.strip("\r\n").replace("\0", "")], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.rstrip("\r\n").split(separator)


def _is_units(
    cells: Sequence[str], columns: Sequence[Column], is_header: Callable[[Sequence[Column]], bool], could_be_row: bool
) -> bool:
    """Any words may be units where no row could stand. Elsewhere, only what looks like units is taken for them."""
    if could_be_row:
        others = [cell for cell in cells if not _UNIT.fullmatch(cell.strip())]
        units = [cell for cell in cells if cell.strip(" -") and cell not in others]
        if not others:
            return len(cells) > 1
        return len(units) > len(others) and not _has_numbers(others)
    return len(cells) == len(columns) and not is_header([Column.parse(cell) for cell in cells])


def _bare_unit(cell: str) -> str:
    text = cell.strip()
    return text[1:-1] if text[:1] in "([" else text.strip("-–—")  # noqa: RUF001


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(re.match(r"\s*([-+−.]?\d|nan)", cell, re.IGNORECASE) for cell in cells)
