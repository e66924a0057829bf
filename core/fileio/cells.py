"""Numbers and times, as people and spreadsheets write them in the cells of a table."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from affectloop.errors import InputError
from affectloop.messages import Floats

MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one, or over a thousand

_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "*"))
_SPACES_AND_APOSTROPHES = re.compile("[ '\u00a0\u202f\u2019]")  # which only ever group digits
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d([eE][-+]?\d+)?")
_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")  # 1,234,567.8
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")  # 1.234.567,8
_CLOCK_TIME = re.compile(
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d(?:\.\d*)?)(?: ?(?P<half>[AP]M))?", re.IGNORECASE
)
_DATE_YEAR_FIRST = re.compile(r"^(\d{4})[/.-](\d\d)[/.-](\d\d)")
_DATE_YEAR_LAST = re.compile(r"^(\d\d?[/. -]\w{1,9}[/. -]|[A-Za-z]{3,9} \d\d?,? )\d{2,4}(,? +(- +)?|[/_T-])")
_DATE_AFTER_TIME = re.compile(r"(?<=[\dM]),? +(\d{1,4}[/. -]\w{1,9}[/. -]|[A-Za-z]{3,9} \d\d?,? )\d{2,4}$")
_UP_TO_THE_MINUTE = re.compile(r"[^+]*\d:\d\d")  # any date, then hours and minutes; a plus would be a time zone
_LONGEST_QUOTED_CELL = 40


def error_at(path: Path, line: int, message: str) -> InputError:
    """An error that names the file and the line."""
    return InputError(f"{path}, line {line}: {message}")


def find_decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that leaves no doubt of it, if there is such a cell."""
    for cell in cells:
        text = _SPACES_AND_APOSTROPHES.sub("", cell.strip())
        if not _NUMBER.fullmatch(text) or MAYBE_THOUSANDS.fullmatch(text):
            continue
        marks: list[str] = re.findall("[.,]", text)
        # The decimal mark is the last one in a number, and comes only once.
        if marks and marks.count(marks[-1]) == 1:
            return marks[-1]
    return None


class CellReader:
    """Turns the cells of one table into numbers. Each method takes the line's number, to name it in an error."""

    def __init__(self, path: Path, decimal_mark: str | None) -> None:
        """With no known decimal mark, a point is taken for one and a comma is refused."""
        self._path = path
        self.decimal_mark = decimal_mark

    def number(self, cell: str, line: int) -> float:
        """The number in a cell, or NaN for a cell that is empty or marked as missing."""
        text = _SPACES_AND_APOSTROPHES.sub("", cell.strip()).replace("−", "-")
        if text.lower() in _MISSING:
            return math.nan
        if self.decimal_mark == ",":
            if "." in text and _GROUPED_BY_POINTS.fullmatch(text):
                text = text.replace(".", "")
            text = text.replace(",", ".")
        elif "," in text:
            if self.decimal_mark is None:
                message = f"'{cell}' may have a decimal comma or a thousands separator. Use decimal points."
                raise error_at(self._path, line, message)
            if _GROUPED_BY_COMMAS.fullmatch(text):
                text = text.replace(",", "")
        try:
            return float(text)
        except ValueError:
            message = f"'{cell[:_LONGEST_QUOTED_CELL]}' is not a number. Correct it, or leave the cell empty."
            raise error_at(self._path, line, message) from None

    def seconds(self, cell: str, line: int, unit_s: float = 1.0) -> float:
        """The time in a cell: a number in some unit, a clock time such as 1:30.5, or a date and a time.

        A date has its year first, and gives the seconds since 1970. With no time zone it is taken as UTC.
        """
        if ":" not in cell:
            return self.number(cell, line) * unit_s
        text = cell.strip().replace(",", ".")
        clock_time = _CLOCK_TIME.fullmatch(text)
        if clock_time:
            return _seconds_since_midnight(clock_time)
        try:
            moment = datetime.fromisoformat(_DATE_YEAR_FIRST.sub(r"\1-\2-\3", text))
        except ValueError:
            message = f"'{cell[:_LONGEST_QUOTED_CELL]}' is not a time. Use seconds, or 2026-01-31 14:05:00.25."
            raise error_at(self._path, line, message) from None
        if moment.tzinfo is None:
            moment = moment.replace(tzinfo=UTC)
        return moment.timestamp()

    def column_of_numbers(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """The number in each of these cells."""
        if self.decimal_mark != ",":
            try:
                return np.array([float(cell) if cell else math.nan for cell in cells])
            except ValueError:
                pass  # some cell needs the slow way
        return np.array([self.number(cell, line) for cell, line in zip(cells, lines, strict=True)])

    def column_of_times(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        """The seconds in each of these cells, which hold clock times or dates.

        Parsing a date is slow, and many rows share their minute. So each minute is parsed once.
        """
        minute_starts_s: dict[str, float] = {}
        times_s = []
        for cell, line in zip(cells, lines, strict=True):
            minute, _, second = cell.rpartition(":")
            if minute not in minute_starts_s and _UP_TO_THE_MINUTE.fullmatch(minute) and _is_plain_number(second):
                minute_starts_s[minute] = self._seconds_with_any_date(f"{minute.strip()}:00", line)
            try:
                times_s.append(minute_starts_s[minute] + float(second))
            except (KeyError, ValueError):
                times_s.append(self._seconds_with_any_date(cell.strip(), line))
        return np.array(times_s)

    def _seconds_with_any_date(self, text: str, line: int) -> float:
        """A date that begins with its day or month could be either way round, so only its time of day counts."""
        text = _DATE_YEAR_LAST.sub("", text)
        text = _DATE_AFTER_TIME.sub("", text)
        return self.seconds(text, line)


def _is_plain_number(text: str) -> bool:
    return text.replace(".", "").strip().isdecimal()


def _seconds_since_midnight(clock_time: re.Match[str]) -> float:
    hours = int(clock_time["hours"]) if clock_time["hours"] else 0
    if clock_time["half"]:
        hours %= 12
        if clock_time["half"].upper() == "PM":
            hours += 12
    return 3600 * hours + 60 * int(clock_time["minutes"]) + float(clock_time["seconds"])
