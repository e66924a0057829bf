"""Excel workbooks, whose sheets become lines of text for the one table reader."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from affectloop.errors import InputError, missing_extra
from affectloop.fileio.archives import check_size, open_member

_MOST_UNPACKED_BYTES = 1 << 29
_MOST_ROWS, _MOST_COLUMNS, _MOST_SHEETS = 1 << 20, 1024, 20


def is_workbook(head: bytes) -> bool:
    """Whether a file that begins so is an `.xlsx`."""
    return head.startswith(b"PK") and (b"[Content_Types].xml" in head or b"xl/work" in head)


def sheets_as_lines(path: Path) -> Iterator[list[str]]:
    """Each visible sheet in turn, with tabs between its cells. A formula gives the value that was saved with it."""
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
                    yield _lines(path, sheet)
    except InputError:
        raise
    except Exception as error:  # the library raises whatever its parsers run into
        raise InputError(f"{path}: this workbook is damaged ({error!r}). Save it again, as .xlsx or .csv.") from None


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()), _MOST_UNPACKED_BYTES)
        for member in archive.infolist():
            # The library reads some members at once, which is only bounded if each is as long as it says.
            stated_bytes = member.file_size
            member.file_size += 1
            with open_member(archive, member) as file:
                if b"<!DOCTYPE" in file.read(1 << 12).replace(b"\0", b""):
                    raise ValueError("it declares XML entities")
                while file.read(1 << 20):
                    pass
                if file.tell() > stated_bytes:
                    raise ValueError("a part is longer than it says")


def _lines(path: Path, sheet: Any) -> list[str]:
    sheet.reset_dimensions()  # other programs state them wrongly
    lines: list[str] = []
    size = 0
    with warnings.catch_warnings(action="ignore"):
        for row in sheet.iter_rows(values_only=True):
            lines.append("\t".join(map(_as_text, row[:_MOST_COLUMNS])).rstrip("\t") + "\n")
            size += len(lines[-1]) + len(row)
            if len(lines) > _MOST_ROWS:
                raise ValueError("more rows than a sheet can have")
            if len(lines) % 16 == 0:
                check_size(path, size, _MOST_UNPACKED_BYTES)
    # A spreadsheet leaves out the empty cells at the end of a row, and a row of units may be all but empty.
    width = max((line.count("\t") for line in lines[:400]), default=0)
    lines[:400] = [line[:-1] + "\t" * (width - line.count("\t")) + "\n" for line in lines[:400]]
    return lines


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes:.0f}:{seconds:09.6f}"
    text = " ".join(str(value)[:1000].split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
