"""Text tables as people save them: any separator, decimal mark, letter case or title rows."""

import csv
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, TypeAlias

from affectloop.errors import InputError
from affectloop.fileio.text import encoding_of, open_text, read_head, share_read, warn_of_code_page

MAX_TITLE_ROWS = 400
MAX_LINE_CHARACTERS = 1 << 17
MOST_ROWS = 1_000_000  # of a table that is held in memory
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
PERSON_COLUMNS = ("person", "participant", "subject", "participant_id", "id")
TIME_UNITS_S = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
}

_SEPARATORS = (",", ";", "\t", "|", " ")
_SURVEYED_ROWS = 2000
_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?"))
_GROUPING = re.compile("[ '\u00a0\u202f\u2019]")
_NUMBER_OR_TIME = re.compile(r"\s*([-+−.]?\d[\d.,:eET +-]*|nan|IBI)?\s*", re.IGNORECASE)  # Empatica writes IBI there
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NUM!|REF!|VALUE!|NAME\?)")  # a spreadsheet's errors are not comments
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d*)?)")

_log = logging.getLogger(__name__)


Lines: TypeAlias = Sequence[tuple[int, str]]
Start: TypeAlias = tuple[int, str, list["Column"]]  # the line before the first row, the separator, and the columns


class Column(NamedTuple):
    """A header such as `Time (ms)`: its name and any unit in brackets, both in lower case."""

    name: str
    unit: str

    @classmethod
    def parse(cls, header: str) -> "Column":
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


class Table:
    """The rows under the first line that `is_header` accepts. `expected` describes that line.

    With `or_numbers_alone`, a table with no such line starts at its first row of numbers. With `or_text`, the rows
    need hold no number. With `spills`, the first column may hold unquoted separators.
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
        self.path, self.share_read, self._spills = path, 0.0, spills
        lines = [
            (n, line) for n, line in itertools.islice(self._lines(), MAX_TITLE_ROWS + 2) if line.strip(" \t\r\n,;")
        ]
        header = _find_header(lines, is_header) or (_find_header(lines, is_header, True) if or_text else None)
        if not (start := header or (_find_numbers(lines) if or_numbers_alone else None)):
            raise InputError(f"{path}: found no header above its rows. The table needs {expected}.")
        self.has_header = header is not None
        self._header_line, self._separator, self.columns = start
        self._decimal_mark = self._find_decimal_mark()
        if or_text:
            warn_of_code_page(path, encoding_of(read_head(path)))

    @classmethod
    def of_plain_rows(cls, path: Path) -> "Table":
        return cls(path, lambda _: False, "rows of numbers", or_numbers_alone=True)

    def rows(self, quiet: bool = False, most: float = math.inf) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Blank rows, comments and repeats of the header are passed over."""
        width = max(at for at, column in enumerate(self.columns, 1) if column.name or not self.has_header)
        for number, line in itertools.islice(self._lines(), self._header_line, None):
            if number > most + self._header_line:
                raise InputError(f"{self.path}: over the limit of {most:,} rows. Check that it is the right file.")
            cells = _split(line, self._separator)
            if not "".join(cells).strip() or _COMMENT.match(line) or self._repeats_header(cells):
                continue
            if len(cells) < width and not line.endswith("\n"):
                if not quiet:
                    _log.warning("%s: the last line (%d) is cut off and was left out.", self.path, number)
                return
            if self._spills and "".join(cells[width:]).strip():
                cells = [self._separator.join(cells[: 1 - width]), *cells[1 - width :]]
            if "".join(cells[len(self.columns) :]).strip():
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} cells under a header of {len(self.columns)}. "
                    "If the numbers have decimal commas, save the table with semicolons between columns."
                )
            yield number, cells + [""] * (width - len(cells))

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
        """A number in some unit, a clock time such as 1:30.5, or an ISO date and time."""
        if ":" not in cell:
            return self.number(cell, line) * unit_s
        text = cell.strip().replace(",", ".")
        if clock := _CLOCK_TIME.fullmatch(text):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise self.error(line, f"'{cell[:40]}' is not a time. Use seconds, or 2026-01-31 14:05:00.25.") from None
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()

    @property
    def plain_numbers(self) -> bool:
        """Whether a cell that Python's `float` accepts means what `float` makes of it."""
        return self._decimal_mark != ","

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.path) as file:
            for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
                if number % 1000 == 0:
                    self.share_read = share_read(file)
                if len(line) == MAX_LINE_CHARACTERS:
                    raise self.error(number, "the line is too long for a table. Put one sample on each line.")
                yield number, line.rstrip("\x1a\x00")

    def _repeats_header(self, cells: Sequence[str]) -> bool:
        return not cells[0][:1].isdigit() and [Column.parse(cell) for cell in cells] == self.columns

    def _find_decimal_mark(self) -> str | None:
        """The mark that the first rows prove, if any. `1,234` alone proves nothing."""
        for _, cells in itertools.islice(self.rows(quiet=True), _SURVEYED_ROWS):
            for text in (_GROUPING.sub("", cell.strip()) for cell in cells):
                marks = re.findall("[.,]", text) if re.fullmatch(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?", text) else []
                if marks and marks.count(marks[-1]) == 1 and not MAYBE_THOUSANDS.fullmatch(text):
                    return str(marks[-1])
        return None


def _find_header(lines: Lines, is_header: Callable[[Sequence[Column]], bool], is_text: bool = False) -> Start | None:
    for at, (number, line) in enumerate(lines):
        # A single column has no separator, and its decimal commas must not be taken for one.
        for separator in (*(separator for separator in _SEPARATORS if separator in line.strip("\r\n")), ";"):
            columns = [Column.parse(cell) for cell in _split(line, separator)]
            if not is_header(columns):
                continue
            below = list(itertools.islice(((n, row) for n, row in lines[at + 1 :] if not row.startswith("#")), 2))
            rows = [_split(row, separator) for _, row in below]
            # A title may mention a column's name, but no row of numbers follows it.
            fits = [_has_numbers(row) and (separator != " " or len(row) == len(columns)) for row in rows]
            if not rows or fits[0] or (is_text and len(rows[0]) == len(columns)):
                return number, separator, columns
            units = [Column.parse(f"({cell.strip(' ()[]')})").unit for cell in rows[0]]
            if fits[-1] and len(units) == len(columns) and not is_header([Column.parse(cell) for cell in rows[0]]):
                return (
                    below[0][0],
                    separator,
                    [Column(c.name, c.unit or u) for c, u in zip(columns, units, strict=True)],
                )
    return None


def _find_numbers(lines: Lines) -> Start | None:
    """Where rows of numbers begin for good. Any row of as many titles above them names the columns."""
    if len(lines) > 2 and all(re.fullmatch(r"[0-2](,\d+)?\s*", line) for _, line in lines):
        return lines[0][0] - 1, ";", [Column("", "")]  # intervals in seconds, with decimal commas
    for separator in (";", "\t", ",", "|", " ") if lines else ():
        rows = [_split(line, separator) for _, line in lines]
        first = len(rows) - 1  # the last line may be cut off
        while first > 0 and all(_NUMBER_OR_TIME.fullmatch(cell) for cell in rows[first - 1]):
            first -= 1
        # A date has a space in it, and the last resort is a single column.
        is_single = separator == " " and (len(rows[-1]) == 1 or ":" in lines[-1][1])
        if (len(rows[first]) > 1 or is_single) and _has_numbers(rows[first]):
            rows = [[line] for _, line in lines] if is_single else rows
            titles = rows[first - 1] if first and len(rows[first - 1]) == len(rows[first]) else [""] * len(rows[first])
            return lines[first][0] - 1, ";" if is_single else separator, [Column.parse(title) for title in titles]
    return None


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip("\r\n").replace("\0", "")], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.rstrip("\r\n").split(separator)


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(re.match(r"\s*([-+−.]?\d|nan)", cell, re.IGNORECASE) for cell in cells)
