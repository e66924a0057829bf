"""Tables as people save them: text with any separator, decimal mark, letter case or title rows, or a workbook."""

import io
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.errors import InputError
from affectloop.fileio.headers import Column, Lines, Start, find_header, find_numbers, split_cells
from affectloop.fileio.text import encoding_of, open_text, read_head, share_read, warn_of_code_page
from affectloop.fileio.workbook import is_workbook, sheets_as_lines
from affectloop.messages import Floats

__all__ = ["MAYBE_THOUSANDS", "MOST_ROWS", "PERSON_COLUMNS", "TIME_UNITS_S", "Column", "NumberBlock", "Sheet", "Table"]

MAX_TITLE_ROWS = 400
MAX_LINE_CHARACTERS = 1 << 17
MOST_ROWS = 1_000_000  # of a table that is held in memory
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
PERSON_COLUMNS = ("person", "participant", "subject", "participant_id", "id")
TIME_UNITS_S = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisec", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
}

_BLOCK_CHARACTERS = 1 << 16
_SURVEYED_ROWS = 2000
_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "*"))
_GROUPING = re.compile("[ '\u00a0\u202f\u2019]")
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)")  # a spreadsheet's errors are not comments
_RULE = re.compile(r"[\s,;|+]*[-=_]{3}[-=_\s,;|+]*")  # a line drawn across the table
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|(sum|mean|average):?", re.IGNORECASE)
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d*)?)(?: ?([AP]M))?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"^(\d{4})[/.-](\d\d)[/.-](\d\d)")
_YEAR_LAST = re.compile(r"^(\d\d?[/. -]\w{1,9}[/. -]|[A-Za-z]{3,9} \d\d?,? )\d{2,4},? +")
_MINUTE = re.compile(r"[^+]*\d:\d\d")

_log = logging.getLogger(__name__)


class NumberBlock(NamedTuple):
    """Consecutive rows of some columns."""

    lines: Sequence[int]  # each row's line number
    values: Floats  # rows × columns


class Sheet:
    """The lines of a text file, or of one sheet of a workbook."""

    def __init__(self, path: Path, lines: list[str] | None = None) -> None:
        """With `lines`, the file itself is not read."""
        self.path, self.share_read, self._lines = path, 0.0, lines
        numbered = (pair for first, block in self.blocks() for pair in enumerate(block, first))
        self.top = list(itertools.islice(numbered, MAX_TITLE_ROWS + 2))

    @classmethod
    def all_in(cls, path: Path) -> Iterator["Sheet"]:
        """A workbook's sheets in order, or a text file's only one."""
        if is_workbook(read_head(path)):
            return (cls(path, lines) for lines in sheets_as_lines(path))
        return iter([cls(path)])

    @property
    def is_workbook(self) -> bool:
        """Whether the lines were made in memory, with tabs between the cells and decimal points."""
        return self._lines is not None

    @property
    def first_lines(self) -> Lines:
        """Those among which a header is looked for."""
        return [(number, line) for number, line in self.top if line.strip(" \t\r\n,;")]

    def blocks(self) -> Iterator[tuple[int, list[str]]]:
        """A bounded number of lines at a time, with the first one's number."""
        if self._lines is not None:
            for first in range(0, len(self._lines), 4000):
                self.share_read = first / len(self._lines)
                yield first + 1, self._lines[first : first + 4000]
            return
        number = 1
        with open_text(self.path) as file:
            while text := file.read(_BLOCK_CHARACTERS):
                rest = file.readline(MAX_LINE_CHARACTERS)
                lines = io.StringIO((text + rest).rstrip("\x1a\x00"), newline="\n").readlines()
                if lines and len(lines[-1]) >= MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path}, line {number + len(lines) - 1}: the line is too long for a table. "
                        "Put one sample on each line."
                    )
                self.share_read = share_read(file)
                yield number, lines
                number += len(lines)


class Table:
    """The rows under the first line that `is_header` accepts. `expected` describes that line.

    With `or_numbers_alone`, a table with no such line starts at its first row of numbers. With `or_text`, the rows
    need hold no number, and a row of totals is passed over. With `spills`, the first column may hold unquoted
    separators.
    """

    def __init__(
        self,
        path: Path,
        is_header: Callable[[Sequence[Column]], bool],
        expected: str,
        or_numbers_alone: bool = False,
        or_text: bool = False,
        spills: bool = False,
    ) -> None:
        for sheet in Sheet.all_in(path):
            start = find_header(sheet.first_lines, is_header, or_text)
            if not start and or_numbers_alone:
                start = find_numbers(sheet.first_lines)
            if start:
                self._begin(sheet, start, spills=spills, skips_totals=or_text and not spills)
                if or_text and not sheet.is_workbook:
                    warn_of_code_page(path, encoding_of(read_head(path)))
                return
        raise InputError(f"{path}: found no header above its rows. The table needs {expected}.")

    @classmethod
    def of_plain_rows(cls, path: Path) -> "Table":
        """A table of numbers with no header."""
        return cls(path, lambda _: False, "rows of numbers", or_numbers_alone=True)

    @classmethod
    def at(cls, sheet: Sheet, start: Start, asides: re.Pattern[str] | None = None) -> "Table":
        """A table whose start is known. With `asides`, lines that match are no rows, and a row may end in a remark."""
        table = cls.__new__(cls)
        table._begin(sheet, start, skips_totals=True, asides=asides)
        return table

    def _begin(
        self,
        sheet: Sheet,
        start: Start,
        spills: bool = False,
        skips_totals: bool = False,
        asides: re.Pattern[str] | None = None,
    ) -> None:
        self.path, self.sheet, self.columns, self.has_header = sheet.path, sheet, start.columns, start.has_header
        self._header_line, self._separator = start.line, start.separator
        self._spills, self._skips_totals, self._asides = spills, skips_totals, asides
        named = [at for at, column in enumerate(self.columns, 1) if column.name or not self.has_header]
        self._warned_lines: set[int] = set()
        self._width = max(named, default=1)
        self._decimal_mark = self._find_decimal_mark()

    def after(self, line: int) -> "Table":
        """The same table, without the rows up to that line."""
        return Table.at(self.sheet, Start(line, self._separator, self.columns, self.has_header))

    @property
    def share_read(self) -> float:
        """How far the latest reading has come."""
        return self.sheet.share_read

    def rows(self, quiet: bool = False, most: float = math.inf) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Blank rows, comments and repeats of the header are passed over."""
        for first, lines in self._blocks():
            if first + len(lines) - 1 > most + self._header_line:
                raise InputError(f"{self.path}: over the limit of {most:,} rows. Check that it is the right file.")
            yield from self._rows_of(enumerate(lines, first), quiet)

    def numbers(self, columns: Sequence[int], clock_column: int | None = None) -> Iterator[NumberBlock]:
        """Those columns, a block of rows at a time. No other column is parsed.

        `clock_column` holds clock times or dates, which come as seconds in a last column of the values.
        """
        for first, lines in self._blocks():
            block = self._plain_block(first, lines, columns, clock_column)
            if block:
                yield block
            elif rows := list(self._rows_of(enumerate(lines, first), quiet=False)):
                numbers = [line for line, _ in rows]
                parts = [self._column([cells[column] for _, cells in rows], numbers) for column in columns]
                if clock_column is not None:
                    parts.append(self._clock([cells[clock_column] for _, cells in rows], numbers))
                yield NumberBlock(numbers, np.column_stack(parts))

    def number(self, cell: str, line: int) -> float:
        """NaN for a cell that is empty or marked as missing."""
        text = _GROUPING.sub("", cell.strip()).replace("−", "-")
        if text.lower() in _MISSING:
            return math.nan
        if "," in text and not self._decimal_mark:
            raise self.error(line, f"'{cell}' may have a decimal comma or a thousands separator. Use decimal points.")
        mark, grouping = (",", ".") if self._decimal_mark == "," else (".", ",")
        if grouping in text and re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{mark}\d*)?", text):
            text = text.replace(grouping, "")
        try:
            return float(text.replace(mark, "."))
        except ValueError:
            raise self.error(line, f"'{cell[:40]}' is not a number. Correct it, or leave the cell empty.") from None

    def seconds(self, cell: str, line: int, unit_s: float) -> float:
        """A number in some unit, a clock time such as 1:30.5, or a date, with the year first, and a time."""
        if ":" not in cell:
            return self.number(cell, line) * unit_s
        text = cell.strip().replace(",", ".")
        if clock := _CLOCK_TIME.fullmatch(text):
            hours = int(clock[1] or 0)
            if clock[4]:
                hours = hours % 12 + (12 if clock[4].upper() == "PM" else 0)
            return 3600 * hours + 60 * int(clock[2]) + float(clock[3])
        try:
            moment = datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-\3", text))
        except ValueError:
            raise self.error(line, f"'{cell[:40]}' is not a time. Use seconds, or 2026-01-31 14:05:00.25.") from None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    def error(self, line: int, message: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.path}, line {line}: {message}")

    def _warn_once(self, line: int, message: str) -> None:
        if line not in self._warned_lines:
            self._warned_lines.add(line)
            _log.warning("%s, line %d: %s", self.path, line, message)

    def _blocks(self) -> Iterator[tuple[int, list[str]]]:
        for first, lines in self.sheet.blocks():
            skipped = max(0, self._header_line + 1 - first)
            if skipped < len(lines):
                yield first + skipped, lines[skipped:]

    def _rows_of(self, lines: Iterable[tuple[int, str]], quiet: bool) -> Iterator[tuple[int, list[str]]]:
        width = self._width
        for number, line in lines:
            cells = split_cells(line, self._separator)
            if not line[:1].isdigit() and self._is_no_row(number, line, cells, quiet):
                continue
            if len(cells) < width and not line.endswith("\n"):
                if not quiet:
                    self._warn_once(number, "the last line is cut off, and was left out.")
                return
            if self._spills and "".join(cells[width:]).strip():
                cells = [self._separator.join(cells[: 1 - width]), *cells[1 - width :]]
            if not self._asides and "".join(cells[len(self.columns) :]).strip():
                raise self.error(
                    number,
                    f"{len(cells)} cells under a header of {len(self.columns)}. "
                    "If the numbers have decimal commas, save the table with semicolons between columns.",
                )
            yield number, cells + [""] * (len(self.columns) - len(cells))

    def _is_no_row(self, number: int, line: str, cells: Sequence[str], quiet: bool) -> bool:
        first = next((cell.strip() for cell in cells if cell.strip()), "")
        if not first or _COMMENT.match(line) or _RULE.fullmatch(line) or (self._asides and self._asides.match(line)):
            return True
        if self._skips_totals and _TOTAL.fullmatch(first):
            if not quiet:
                self._warn_once(number, f"the row '{first}' sums others up, and was left out.")
            return True
        names = [Column.parse(cell).name for cell in cells] if not first[0].isdigit() else []
        return names == [column.name for column in self.columns]

    def _plain_block(
        self, first: int, lines: list[str], columns: Sequence[int], clock_column: int | None
    ) -> NumberBlock | None:
        """The quick way, for lines that are all rows of the same width with plain numbers."""
        text, separator = "".join(lines), self._separator
        if '"' in text or "#" in text or not text.endswith("\n") or not list(self._rows_of([(first, lines[0])], True)):
            return None
        if separator == " ":
            is_even = len(text.split()) == len(lines) * len(lines[0].split())
        else:
            is_even = text.count(separator) == len(lines) * lines[0].count(separator)
        if not is_even or (self._decimal_mark == "," and ("." in text or separator == ",")):
            return None
        if self._decimal_mark == ",":
            lines = text.replace(",", ".").splitlines()
        numbers, delimiter = range(first, first + len(lines)), None if separator == " " else separator
        try:
            parts = [np.loadtxt(lines, delimiter=delimiter, usecols=columns, ndmin=2)] if columns else []
            if clock_column is not None:
                parts.append(self._clock([line.split(delimiter)[clock_column] for line in lines], numbers))
        except (ValueError, IndexError, InputError):
            return None
        if clock_column is not None and np.isnan(parts[-1]).any():  # a row of separators alone
            return None
        return NumberBlock(numbers, np.column_stack(parts)) if {len(part) for part in parts} == {len(lines)} else None

    def _column(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        if self._decimal_mark != ",":
            try:
                return np.array([float(cell or "nan") for cell in cells])
            except ValueError:
                pass  # some cell needs the slow way
        return np.array([self.number(cell, line) for cell, line in zip(cells, lines, strict=True)])

    def _clock(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """A date that begins with its day or month could be either way round, so only its time of day counts."""
        minutes_s: dict[str, float] = {}
        times_s = []
        for cell, line in zip(cells, lines, strict=True):
            minute, _, second = cell.rpartition(":")
            if minute not in minutes_s and _MINUTE.fullmatch(minute) and second.replace(".", "").strip().isdecimal():
                minutes_s[minute] = self.seconds(_YEAR_LAST.sub("", f"{minute.strip()}:00"), line, 1.0)
            try:
                times_s.append(minutes_s[minute] + float(second))
            except (KeyError, ValueError):
                times_s.append(self.seconds(_YEAR_LAST.sub("", cell.strip()), line, 1.0))
        return np.array(times_s)

    def _find_decimal_mark(self) -> str | None:
        """The mark that the first rows prove, if any. `1,234` alone proves nothing."""
        for _, cells in itertools.islice(self.rows(quiet=True), _SURVEYED_ROWS):
            for text in (_GROUPING.sub("", cell.strip()) for cell in cells):
                marks = re.findall("[.,]", text) if re.fullmatch(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?", text) else []
                if marks and marks.count(marks[-1]) == 1 and not MAYBE_THOUSANDS.fullmatch(text):
                    return str(marks[-1])
        return None
