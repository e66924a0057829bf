"""Excel workbooks, whose sheets become lines of text for the one table reader."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from affectloop.errors import InputError, missing_extra
from affectloop.fileio.archives import check_size, open_member
from affectloop.fileio.headers import MAX_TITLE_ROWS

_MOST_UNPACKED_BYTES = 1 << 29
_MOST_ROWS = 1 << 20
_MOST_COLUMNS = 1024
_MOST_SHEETS = 20
_MOST_CELL_CHARACTERS = 1000
_XML_PROLOGUE_BYTES = 1 << 12
_PIECE_BYTES = 1 << 20
_ROWS_BETWEEN_SIZE_CHECKS = 16


def is_workbook(head: bytes) -> bool:
    """Whether a file that begins with these bytes is an `.xlsx`."""
    return head.startswith(b"PK") and (b"[Content_Types].xml" in head or b"xl/work" in head)


def sheets_as_lines(path: Path) -> Iterator[tuple[list[str], list[str]]]:
    """Each visible sheet's lines in turn, with tabs between the cells, and the names of the other sheets.

    A formula gives the value that was saved with it.
    """
    try:
        import openpyxl
    except ImportError as error:
        raise missing_extra("xlsx", "Excel workbooks", error) from None
    try:
        _check_archive(path)
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets[:_MOST_SHEETS]:
                if sheet.sheet_state == "visible":
                    yield _lines(path, sheet), [name for name in book.sheetnames if name != sheet.title]
    except InputError:
        raise
    except Exception as error:  # the library raises whatever its parsers run into
        raise InputError(f"{path}: this workbook is damaged ({error!r}). Save it again, as .xlsx or .csv.") from None


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_size(path, sum(member.file_size for member in members), _MOST_UNPACKED_BYTES)
        for member in members:
            _check_member(archive, member)


def _check_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """The library reads some members at once, which is only bounded if each is as long as it says."""
    stated_bytes = member.file_size
    member.file_size += 1  # or zipfile would stop at the stated length, and hide any more
    with open_member(archive, member) as file:
        prologue = file.read(_XML_PROLOGUE_BYTES).replace(b"\0", b"")  # the zeros of UTF-16
        if b"<!DOCTYPE" in prologue:
            raise ValueError("it declares XML entities")
        while file.read(_PIECE_BYTES):
            pass
        if file.tell() > stated_bytes:
            raise ValueError("a part is longer than it says")


def _lines(path: Path, sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # other programs state them wrongly
    lines: list[str] = []
    size_bytes = 0
    with warnings.catch_warnings(action="ignore"):
        for row in sheet.iter_rows(values_only=True):
            cells = map(_as_text, row[:_MOST_COLUMNS])
            line = "\t".join(cells).rstrip("\t") + "\n"
            lines.append(line)
            size_bytes += len(line) + len(row)  # empty cells count too
            if len(lines) > _MOST_ROWS:
                raise ValueError("more rows than a sheet can have")
            if len(lines) % _ROWS_BETWEEN_SIZE_CHECKS == 0:
                check_size(path, size_bytes, _MOST_UNPACKED_BYTES)
    lines[:MAX_TITLE_ROWS] = _equally_wide(lines[:MAX_TITLE_ROWS])
    return lines


def _equally_wide(lines: list[str]) -> list[str]:
    """Put back the empty cells at the end of each row, so that a nearly empty row of units is as wide as its header."""
    most_tabs = max((line.count("\t") for line in lines), default=0)
    widened = []
    for line in lines:
        padding = "\t" * (most_tabs - line.count("\t"))
        widened.append(line.removesuffix("\n") + padding + "\n")
    return widened


def _as_text(value: object) -> str:
    """A cell as it would stand in a text file: on one line, and quoted if it holds quotes."""
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    words = str(value)[:_MOST_CELL_CHARACTERS].split()
    text = " ".join(words)
    if '"' not in text:
        return text
    escaped = text.replace('"', '""')
    return f'"{escaped}"'
