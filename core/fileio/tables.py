"""Tables as people save them: text with any separator, decimal mark, letter case or title rows, or a workbook."""

import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.errors import InputError
from affectloop.fileio.cells import MAYBE_THOUSANDS, CellReader, error_at, find_decimal_mark
from affectloop.fileio.headers import (
    Column,
    HeaderTest,
    Start,
    find_header,
    find_numbers,
    is_mostly_numbers,
    split_cells,
)
from affectloop.fileio.sheets import LineBlock, Sheet
from affectloop.fileio.text import encoding_of_file, warn_of_code_page
from affectloop.messages import Floats

__all__ = ["MAYBE_THOUSANDS", "MOST_ROWS", "PERSON_COLUMNS", "TIME_UNITS_S", "Column", "NumberBlock", "Sheet", "Table"]

MOST_ROWS = 1_000_000  # of a table that is held in memory
PERSON_COLUMNS = ("person", "participant", "subject", "participant_id", "id")
# The seconds in each unit that a column of times may name. One that names none is in seconds.
TIME_UNITS_S = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}

_SURVEYED_ROWS = 2000  # in which the decimal mark is looked for
_MOST_TITLES_OF_NUMBERS = 3
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)")  # a spreadsheet's errors are not comments
_RULE = re.compile(r"[\s,;|+]*[-=_]{3}[-=_\s,;|+]*")  # a line drawn across the table
_NOTE = re.compile(r"[A-Za-z]{2,}( [A-Za-z]+)+[\s.,;|]*")  # some words, alone on their line
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|(sum|mean|average):?", re.IGNORECASE)

_log = logging.getLogger(__name__)


class NumberBlock(NamedTuple):
    """Consecutive rows of some columns."""

    lines: Sequence[int]  # each row's line number
    values: Floats  # rows × columns


class Table:
    """The rows under a header, which are read from the file anew each time that they are asked for."""

    def __init__(
        self,
        path: Path,
        is_header: HeaderTest,
        expected: str,
        or_numbers_alone: bool = False,
        or_text: bool = False,
        spills: bool = False,
    ) -> None:
        """Open the table under the first line that `is_header` accepts. If there is none, the error says `expected`.

        With `or_numbers_alone`, a table with no such line starts at its first row of numbers.
        With `or_text`, the rows need hold no number, and a row of totals is passed over.
        With `spills`, the first column may hold separators that are not quoted, and any row may be called a total.
        """
        for sheet in Sheet.all_in(path):
            start = find_header(sheet.first_lines, is_header, or_text)
            if not start and or_numbers_alone:
                start = find_numbers(sheet.first_lines)
            if start:
                self._begin(sheet, start, spills=spills, skips_totals=or_text and not spills)
                if or_text and not sheet.is_workbook:
                    warn_of_code_page(path, encoding_of_file(path))
                return
        raise InputError(f"{path}: found no header above its rows. The table needs {expected}.")

    @classmethod
    def of_plain_rows(cls, path: Path) -> "Table":
        """A table of numbers with no header."""
        return cls(path, lambda _: False, "rows of numbers", or_numbers_alone=True)

    @classmethod
    def at(cls, sheet: Sheet, start: Start, asides: re.Pattern[str] | None = None) -> "Table":
        """A table whose start is known.

        With `asides`, the lines that match it are passed over, and a row may end in a remark after its last column.
        """
        table = cls.__new__(cls)  # __init__ would search for the start
        table._begin(sheet, start, skips_totals=True, skips_notes=True, asides=asides)
        return table

    def _begin(
        self,
        sheet: Sheet,
        start: Start,
        spills: bool = False,
        skips_totals: bool = False,
        skips_notes: bool = False,
        asides: re.Pattern[str] | None = None,
    ) -> None:
        self.path = sheet.path
        self.sheet = sheet
        self.columns = start.columns
        self.has_header = start.has_header
        self.file_lines: Sequence[int] = ()  # for a table that was made from another: where each line came from
        self._header_line = start.line
        self._separator = start.separator
        self._spills = spills
        self._skips_totals = skips_totals
        self._skips_notes = skips_notes and len(start.columns) > 1
        self._asides = asides
        self._warned_lines: set[int] = set()
        self._width = _width_of_a_whole_row(start)
        self._cells = CellReader(self.path, find_decimal_mark(self._first_cells()))

    def after(self, line: int) -> "Table":
        """The same table, without the rows up to that line."""
        return Table.at(self.sheet, Start(line, self._separator, self.columns, self.has_header))

    @property
    def titles(self) -> list[str]:
        """The lines above the first row, with any header."""
        return [line for number, line in self.sheet.top if number <= self._header_line]

    @property
    def rows_among_titles(self) -> int:
        """How many of the titles could be rows of this table. A few do not count, since titles have numbers too."""
        rows = [split_cells(title, self._separator) for title in self.titles]
        count = sum(len(cells) == len(self.columns) and is_mostly_numbers(cells) for cells in rows)
        return count if count > _MOST_TITLES_OF_NUMBERS else 0

    @property
    def share_read(self) -> float:
        """How far through the file the latest call of `rows` or `numbers` has come, from 0 to 1."""
        return self.sheet.share_read

    def rows(self, quiet: bool = False, most: int | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Blank rows, comments and repeats of the header are passed over.

        With `quiet`, no warning is logged for a row that is left out. A table of over `most` rows is refused.
        """
        for first, lines in self._blocks():
            last = first + len(lines) - 1
            if most is not None and last - self._header_line > most:
                raise InputError(f"{self.path}: over the limit of {most:,} rows. Check that it is the right file.")
            yield from self._rows_of(enumerate(lines, first), quiet)

    def numbers(self, columns: Sequence[int], clock_column: int | None = None) -> Iterator[NumberBlock]:
        """The numbers in those columns, a block of rows at a time. No other column is parsed.

        `clock_column` holds clock times or dates, which come as seconds in a last column of the values.
        """
        for block in self._blocks():
            numbers = self._numbers_at_once(block, columns, clock_column)
            if numbers is None:
                numbers = self._numbers_row_by_row(block, columns, clock_column)
            if numbers is not None:
                yield numbers

    def number(self, cell: str, line: int) -> float:
        """The number in a cell of that line, or NaN for a cell that is empty or marked as missing."""
        return self._cells.number(cell, line)

    def seconds(self, cell: str, line: int, unit_s: float) -> float:
        """The time in a cell of that line: a number in some unit, a clock time such as 1:30.5, or a date and a time."""
        return self._cells.seconds(cell, line, unit_s)

    def error(self, line: int, message: str) -> InputError:
        """An error that names the file and the line."""
        return error_at(self.path, self.file_lines[line - 1] if self.file_lines else line, message)

    def _warn_once(self, line: int, message: str) -> None:
        if line not in self._warned_lines:
            self._warned_lines.add(line)
            _log.warning("%s, line %d: %s", self.path, line, message)

    def _first_cells(self) -> Iterator[str]:
        for _, cells in itertools.islice(self.rows(quiet=True), _SURVEYED_ROWS):
            yield from cells

    def _blocks(self) -> Iterator[LineBlock]:
        """The lines below the header."""
        for first, lines in self.sheet.blocks():
            skipped = max(0, self._header_line + 1 - first)
            if skipped < len(lines):
                yield LineBlock(first + skipped, lines[skipped:])

    def _rows_of(self, lines: Iterable[tuple[int, str]], quiet: bool) -> Iterator[tuple[int, list[str]]]:
        column_count = len(self.columns)
        for number, line in lines:
            cells = split_cells(line, self._separator)
            # Most lines begin with a digit, and need no closer look.
            if not line[:1].isdigit() and self._is_no_row(number, line, cells, quiet):
                continue
            if len(cells) < self._width and not line.endswith("\n"):
                if not quiet:
                    self._warn_once(number, "the last line is cut off, and was left out.")
                return
            if self._spills and _first_filled(cells[self._width :]):
                cells = self._with_first_cell_rejoined(cells)
            if len(cells) < column_count:
                cells += [""] * (column_count - len(cells))
            elif len(cells) > column_count and not self._asides and _first_filled(cells[column_count:]):
                raise self.error(
                    number,
                    f"{len(cells)} cells under a header of {column_count}. "
                    "If the numbers have decimal commas, save the table with semicolons between columns.",
                )
            yield number, cells

    def _with_first_cell_rejoined(self, cells: list[str]) -> list[str]:
        """A row that has too many cells, because its first one was split at the separators in it."""
        second_at = 1 - self._width  # counted from the end
        first_cell = self._separator.join(cells[:second_at])
        return [first_cell, *cells[second_at:]]

    def _is_no_row(self, number: int, line: str, cells: Sequence[str], quiet: bool) -> bool:
        """Whether a line is blank, a comment, a rule, an aside, a note, a row of totals or the header again."""
        first = _first_filled(cells)
        if not first or _COMMENT.match(line) or _RULE.fullmatch(line):
            return True
        if self._asides and self._asides.match(line):
            return True
        if self._skips_totals and _TOTAL.fullmatch(first):
            if not quiet:
                self._warn_once(number, f"the row '{first}' sums others up, and was left out.")
            return True
        if first[0].isdigit():
            return False
        names = [Column.parse(cell).name for cell in cells]
        if names == [column.name for column in self.columns]:
            return True
        is_note = self._skips_notes and bool(_NOTE.fullmatch(line))
        if is_note and not quiet:
            self._warn_once(number, "this is a note and no row, so it was left out.")
        return is_note

    def _numbers_row_by_row(
        self, block: LineBlock, columns: Sequence[int], clock_column: int | None
    ) -> NumberBlock | None:
        """The slow way, which takes any lines. Gives None if none of them is a row."""
        rows = list(self._rows_of(enumerate(block.lines, block.first), quiet=False))
        if not rows:
            return None
        line_numbers = [number for number, _ in rows]
        parts = []
        for column in columns:
            texts = [cells[column] for _, cells in rows]
            parts.append(self._cells.column_of_numbers(texts, line_numbers))
        if clock_column is not None:
            texts = [cells[clock_column] for _, cells in rows]
            parts.append(self._cells.column_of_times(texts, line_numbers))
        return NumberBlock(line_numbers, np.column_stack(parts))

    def _numbers_at_once(
        self, block: LineBlock, columns: Sequence[int], clock_column: int | None
    ) -> NumberBlock | None:
        """The quick way, by NumPy. Gives None unless the lines are all rows of plain numbers."""
        lines = self._plain_lines(block)
        if lines is None:
            return None
        line_numbers = range(block.first, block.first + len(lines))
        delimiter = None if self._separator == " " else self._separator  # None splits at any run of spaces
        parts = []
        try:
            if columns:
                parts.append(np.loadtxt(lines, delimiter=delimiter, usecols=columns, ndmin=2))
            if clock_column is not None:
                texts = [line.split(delimiter)[clock_column] for line in lines]
                times_s = self._cells.column_of_times(texts, line_numbers)
                if np.isnan(times_s).any():  # a row of separators alone
                    return None
                parts.append(times_s)
        except (ValueError, IndexError, InputError):
            return None
        if not parts or any(len(part) != len(lines) for part in parts):  # NumPy leaves blank lines out
            return None
        return NumberBlock(line_numbers, np.column_stack(parts))

    def _plain_lines(self, block: LineBlock) -> list[str] | None:
        """The lines with decimal points, or None if they have quotes, comments or differing numbers of cells."""
        text = "".join(block.lines)
        if '"' in text or "#" in text or not text.endswith("\n"):
            return None
        first_line = block.lines[0]
        first_row = next(self._rows_of([(block.first, first_line)], quiet=True), None)
        if first_row is None:
            return None
        if self._separator == " ":
            is_even = len(text.split()) == len(block.lines) * len(first_line.split())
        else:
            is_even = text.count(self._separator) == len(block.lines) * first_line.count(self._separator)
        if not is_even:
            return None
        if self._cells.decimal_mark != ",":
            return block.lines
        if "." in text or self._separator == ",":  # not every comma can simply become a point
            return None
        return text.replace(",", ".").splitlines()


def _width_of_a_whole_row(start: Start) -> int:
    """How many cells a row has up to the header's last name. A header may end in separators."""
    width = 1
    for number, column in enumerate(start.columns, 1):
        if column.name or not start.has_header:
            width = number
    return width


def _first_filled(cells: Sequence[str]) -> str:
    """The text of the first cell that has any, or an empty text."""
    for cell in cells:
        text = cell.strip()
        if text:
            return text
    return ""
