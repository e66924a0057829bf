"""Text tables as people save them: any separator, decimal mark, letter case or title rows."""

import csv
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from affectloop.errors import InputError
from affectloop.text import open_text

MAX_TITLE_ROWS = 100
MAX_LINE_CHARACTERS = 1 << 17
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
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK_TIME = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d*)?)")

_log = logging.getLogger(__name__)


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
    """The rows under the first line that `is_header` accepts. `expected` describes that line."""

    def __init__(self, path: Path, is_header: Callable[[Sequence[Column]], bool], expected: str) -> None:
        self.path = path
        self._header_line, self._separator, self.columns = self._find_header(is_header, expected)
        self._decimal_mark = self._find_decimal_mark()

    def rows(self, quiet: bool = False) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. Blank rows, comments and repeats of the header are passed over."""
        width = max(at for at, column in enumerate(self.columns, 1) if column.name)
        for number, line in itertools.islice(self._lines(), self._header_line, None):
            cells = _split(line, self._separator)
            if not "".join(cells).strip() or line.startswith("#") or self._repeats_header(cells):
                continue
            if len(cells) < width and not line.endswith("\n"):
                if not quiet:
                    _log.warning("%s: the last line (%d) is cut off and was left out.", self.path, number)
                return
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
                if len(line) == MAX_LINE_CHARACTERS:
                    raise self.error(number, "the line is too long for a table. Put one sample on each line.")
                yield number, line.rstrip("\x1a\x00")

    def _repeats_header(self, cells: Sequence[str]) -> bool:
        return not cells[0][:1].isdigit() and [Column.parse(cell) for cell in cells] == self.columns

    def _find_header(
        self, is_header: Callable[[Sequence[Column]], bool], expected: str
    ) -> tuple[int, str, list[Column]]:
        """The last line of the header, the separator, and the columns."""
        lines = itertools.islice(self._lines(), MAX_TITLE_ROWS + 2)
        lines_with_text = [(number, line) for number, line in lines if line.strip(" \t\r\n,;")]
        for at, (number, line) in enumerate(lines_with_text):
            below = [(number, line) for number, line in lines_with_text[at + 1 :] if not line.startswith("#")]
            # A single column has no separator, and its decimal commas must not be taken for one.
            for separator in (*(separator for separator in _SEPARATORS if separator in line.strip("\r\n")), ";"):
                columns = [Column.parse(cell) for cell in _split(line, separator)]
                if not is_header(columns):
                    continue
                # A title may mention a column's name, but no row of numbers follows it.
                rows = [_split(line, separator) for _, line in below[:2]]
                if not rows or (_has_numbers(rows[0]) and (separator != " " or len(rows[0]) == len(columns))):
                    return number, separator, columns
                units = [Column.parse(f"({cell.strip(' ()[]')})").unit for cell in rows[0]]
                is_units_row = len(units) == len(columns) and not is_header([Column.parse(cell) for cell in rows[0]])
                if is_units_row and _has_numbers(rows[-1]) and (separator != " " or len(rows[-1]) == len(columns)):
                    return (
                        below[0][0],
                        separator,
                        [Column(c.name, c.unit or u) for c, u in zip(columns, units, strict=True)],
                    )
        raise InputError(f"{self.path}: found no header above its rows. The table needs {expected}.")

    def _find_decimal_mark(self) -> str | None:
        """The mark that the first rows prove, if any. `1,234` alone proves nothing."""
        for _, cells in itertools.islice(self.rows(quiet=True), _SURVEYED_ROWS):
            for text in (_GROUPING.sub("", cell.strip()) for cell in cells):
                marks = re.findall("[.,]", text) if re.fullmatch(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?", text) else []
                if marks and marks.count(marks[-1]) == 1 and not _MAYBE_THOUSANDS.fullmatch(text):
                    return str(marks[-1])
        return None


def _split(line: str, separator: str) -> list[str]:
    if '"' in line:
        return next(csv.reader([line.strip("\r\n").replace("\0", "")], delimiter=separator, skipinitialspace=True))
    return line.split() if separator == " " else line.rstrip("\r\n").split(separator)


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(re.match(r"\s*([-+−.]?\d|nan)", cell, re.IGNORECASE) for cell in cells)
