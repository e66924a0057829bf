"""Finds where a table's rows begin, under any titles, and what its columns are called."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

Lines: TypeAlias = Sequence[tuple[int, str]]  # each line's number, from 1, and its text
HeaderTest: TypeAlias = Callable[[Sequence["Column"]], bool]  # whether a line with these columns is the header

MAX_TITLE_ROWS = 400
# A title such as `Unit: mV`.
STATED_UNIT = re.compile(r"^\W*units?\W+([µμumn]?[vs])\W*$", re.IGNORECASE | re.MULTILINE)

_MOST_WORDS_OF_A_NAME = 4  # in a comment; more make a sentence
_WORD = re.compile(r"[^\W\d_]+")
# Separators, in the order in which they are tried. With no header to go by, a comma may well be a decimal mark.
_SEPARATORS = (",", ";", "\t", "|", " ")
_SEPARATORS_OF_NUMBERS = (";", "\t", ",", "|", " ")
# A single column has no separator. It is given one that its decimal commas cannot be taken for.
_SINGLE_COLUMN = ";"
_STARTS_AS_NUMBER = re.compile(r"\s*([-+−.]?\d|nan)", re.IGNORECASE)
_BEAT_INTERVAL_WITH_COMMA = re.compile(r"[0-2](,\d+)?\s*")  # in seconds, such as 0,812
# Empatica writes IBI in place of a number.
_NUMBER_OR_TIME = re.compile(r"\s*([-+−.]?\d[\d.,:/eETZ +-]*|nan|na|IBI)?\s*", re.IGNORECASE)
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
        """The column that a header's cell names. Spaces and hyphens in the name become underscores."""
        text = header.strip().strip("#\ufeff\u200b").strip()  # a comment's sign, and marks that cannot be seen
        text = unicodedata.normalize("NFKC", text)  # full-width brackets become plain, and the micro sign becomes μ
        text = text.lower().replace("μ", "u")
        name = text
        unit = ""
        opening = re.search(r"[(\[]", text)
        if opening and text.endswith((")", "]")):
            name = text[: opening.start()].rstrip()
            unit = text[opening.end() : -1]
        return cls(re.sub(r"[\s_-]+", "_", name), unit.strip())

    def unit_as(self, *names: str) -> str | None:
        """The column's unit if it has one of these names, and otherwise None.

        A suffix counts as a unit too: asked for `time`, the column `time_ms` gives `ms`.
        """
        if self.name in names:
            return self.unit
        stem, _, suffix = self.name.rpartition("_")
        if stem in names and not self.unit:
            return suffix
        return None


class Start(NamedTuple):
    """Where and how a table's rows begin."""

    line: int  # the one before the first row
    separator: str
    columns: list[Column]
    has_header: bool = True


def find_header(lines: Lines, is_header: HeaderTest, is_text: bool = False) -> Start | None:
    """Find the first line that `is_header` accepts and that rows follow. A row of units under it is a part of it.

    The rows must hold numbers, unless the table `is_text`.
    """
    for at, (number, line) in enumerate(lines):
        separators = [separator for separator in _SEPARATORS if separator in line]
        for separator in (*separators, _SINGLE_COLUMN):
            columns = _parse_columns(_title_cells(line, separator))
            if not is_header(columns) or _is_a_remark(line, separator, lines[at + 1 :]):
                continue
            if not is_text and _is_one_of_like_rows(lines, at, separator, is_header):
                continue
            start = _confirm_header(Start(number, separator, columns), lines[at + 1 :], is_header, is_text)
            if start:
                return start
    return None


def _title_cells(line: str, separator: str) -> list[str]:
    """The cells of a line that may be a header. Between spaces, the sign of a comment is no cell."""
    return split_cells(line.removeprefix("#") if separator == " " else line, separator)


def _is_a_remark(line: str, separator: str, lines_below: Lines) -> bool:
    """Whether a line states a unit, or is a comment that is too wordy or too wide to name the columns."""
    if not line.startswith("#"):
        return bool(STATED_UNIT.match(line))
    cells = _title_cells(line.rstrip(f"{separator}\r\n"), separator)
    if any(len(_WORD.findall(Column.parse(cell).name)) > _MOST_WORDS_OF_A_NAME for cell in cells):
        return True
    rows = (row for _, row in lines_below if not row.startswith("#"))
    widths = {len(split_cells(row.rstrip(f"{separator}\r\n"), separator)) for row in itertools.islice(rows, 2)}
    return bool(widths) and max(widths) <= len(cells) / 2


def _is_one_of_like_rows(lines: Lines, at: int, separator: str, is_header: HeaderTest) -> bool:
    """Whether a line only seems a header since its cells have a label such as `ECG`, as the row beside it has too."""

    def is_labelled_row(line: str) -> bool:
        cells = split_cells(line, separator)
        return _has_numbers(cells) and is_header(_parse_columns(cells))

    beside = [*lines[max(0, at - 1) : at], *lines[at + 1 : at + 2]]
    return is_labelled_row(lines[at][1]) and any(is_labelled_row(line) for _, line in beside)


def _confirm_header(header: Start, lines_below: Lines, is_header: HeaderTest, is_text: bool) -> Start | None:
    """Where the rows under this line begin, or None if it is only a title that mentions a column's name."""
    uncommented = ((number, line) for number, line in lines_below if not line.startswith("#"))
    next_two = list(itertools.islice(uncommented, 2))
    if not next_two:
        return header
    rows = [split_cells(line, header.separator) for _, line in next_two]
    first_fits = _could_be_row(rows[0], header, is_text)
    second_fits = len(rows) > 1 and _could_be_row(rows[1], header, is_text)
    if first_fits and len(rows) > 1 and not second_fits:
        columns_below = _parse_columns(rows[1])
        if columns_below != header.columns and is_header(columns_below):
            return None  # this one heads a summary of one row, above the table itself
    if second_fits and _is_units(rows[0], header.columns, is_header, could_be_row=first_fits):
        units_line, _ = next_two[0]
        return Start(units_line, header.separator, _with_units(header.columns, rows[0]))
    return header if first_fits else None


def _could_be_row(cells: Sequence[str], header: Start, is_text: bool) -> bool:
    is_as_wide = len(cells) == len(header.columns)
    if is_text and is_as_wide:
        return True
    if header.separator == " " and not is_as_wide:  # any sentence splits at its spaces
        return False
    if len(cells) == 1 and sum(bool(column.name) for column in header.columns) > 1 and not is_text:
        return False  # it is a title such as `Lead,Lead I`, above a single column
    return _has_numbers(cells)


def _is_units(cells: Sequence[str], columns: Sequence[Column], is_header: HeaderTest, could_be_row: bool) -> bool:
    """Whether the line under a header gives its units.

    If that line cannot be a row of the table, any words will do. If it can, most of its cells must look like units.
    """
    if not could_be_row:
        below = _parse_columns(cells)
        names_the_time = any(column.name.strip(",;") in ("time", "timestamp") for column in below)
        return len(cells) == len(columns) and not names_the_time and not is_header(below)
    others = [cell for cell in cells if not _UNIT.fullmatch(cell.strip())]
    if not others:
        return len(cells) > 1
    units = [cell for cell in cells if cell.strip(" -") and cell not in others]
    return len(units) > len(others) and not _has_numbers(others)


def _with_units(columns: Sequence[Column], unit_cells: Sequence[str]) -> list[Column]:
    """The columns, of which each that names no unit itself takes the one below it."""
    completed = list(columns)
    for at, cell in enumerate(unit_cells[: len(columns)]):
        if not columns[at].unit:
            completed[at] = Column(columns[at].name, _parse_unit(cell))
    return completed


def _parse_unit(cell: str) -> str:
    text = cell.strip()
    is_bracketed = text.startswith(("(", "["))
    bare = text[1:-1] if is_bracketed else text.strip("-–—")  # noqa: RUF001
    return Column.parse(f"({bare})").unit


def find_numbers(lines: Lines) -> Start | None:
    """Find where a table with no known header begins: at the line from which all the rest are rows of numbers.

    If the line above that has as many cells, it names the columns.
    """
    if not lines:
        return None
    if len(lines) > 2 and all(_BEAT_INTERVAL_WITH_COMMA.fullmatch(line) for _, line in lines):
        first_number, _ = lines[0]
        return Start(first_number - 1, _SINGLE_COLUMN, [Column("", "")], has_header=False)
    for separator in _SEPARATORS_OF_NUMBERS:
        start = _find_numbers_split_by(separator, lines)
        if start:
            return start
    return None


def _find_numbers_split_by(separator: str, lines: Lines) -> Start | None:
    texts = [text for _, text in lines]
    rows = [split_cells(text, separator) for text in texts]
    first = len(rows) - 1  # the last line is not judged, as it may be cut off
    text_columns = _text_columns(rows[-2]) if len(rows) > 2 and separator != " " else set()
    while first > 0 and _is_row_of_numbers(rows[first - 1], text_columns):
        first -= 1
    if not _has_numbers(rows[first]):
        return None
    # The space is tried last. It does not split a single column, nor does it separate a date from its time.
    is_single_column = separator == " " and (len(rows[-1]) == 1 or ":" in texts[-1])
    if is_single_column:
        separator = _SINGLE_COLUMN
        rows = [[text] for text in texts]
    elif len(rows[first]) == 1:
        return None
    titles = [""] * len(rows[first])
    if first > 0 and len(rows[first - 1]) == len(titles):
        above = texts[first - 1]
        if _WORD.search(above) and not _is_a_remark(above, separator, []):
            titles = rows[first - 1]
    first_number, _ = lines[first]
    return Start(first_number - 1, separator, _parse_columns(titles), has_header=False)


def _text_columns(cells: Sequence[str]) -> set[int]:
    """Where a row of numbers has text beside them, such as a person's name or a label."""
    columns = {column for column, cell in enumerate(cells) if not _NUMBER_OR_TIME.fullmatch(cell)}
    return columns if _is_row_of_numbers(cells, columns) else set()


def _is_row_of_numbers(cells: Sequence[str], text_columns: set[int]) -> bool:
    others = [cell for column, cell in enumerate(cells) if column not in text_columns]
    return all(map(_NUMBER_OR_TIME.fullmatch, others)) and (not text_columns or _has_numbers(others))


def is_mostly_numbers(cells: Sequence[str]) -> bool:
    """Whether over half of the cells that are filled hold a number or a time."""
    filled = [cell for cell in cells if cell.strip()]
    return sum(bool(_NUMBER_OR_TIME.fullmatch(cell)) for cell in filled) > len(filled) / 2


def split_cells(line: str, separator: str) -> list[str]:
    """A line's cells, without their quotes."""
    if '"' in line:
        cleaned = line.strip("\r\n").replace("\0", "")
        return next(csv.reader([cleaned], delimiter=separator, skipinitialspace=True))
    if separator == " ":
        return line.split()
    return line.rstrip("\r\n").split(separator)


def _parse_columns(cells: Sequence[str]) -> list[Column]:
    return [Column.parse(cell) for cell in cells]


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(_STARTS_AS_NUMBER.match(cell) for cell in cells)
