"""The one place where text files are decoded, and where text is made safe for spreadsheets."""

import codecs
import csv
import io
import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TextIO

from affectloop.errors import InputError, unreadable

HEAD_BYTES = 1 << 16
MAX_SMALL_FILE_BYTES = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

_log = logging.getLogger(__name__)


def read_head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even_zeros, odd_zeros = head[:400:2].count(0), head[1:400:2].count(0)
    if abs(even_zeros - odd_zeros) > len(head[:400]) / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def warn_of_code_page(path: Path, encoding: str) -> None:
    """For files that hold names, which another code page would garble."""
    if encoding == "cp1252":
        _log.warning("%s is not UTF-8, and was read as Western European. If it looks wrong, save it as UTF-8.", path)


def open_text(path: Path) -> TextIO:
    """Open for reading, whatever the encoding and the line ends."""
    return path.open(encoding=encoding_of(read_head(path)), errors="replace")


def share_read(file: TextIO) -> float:
    return file.buffer.tell() / max(1, os.fstat(file.fileno()).st_size)


def read_text(path: Path) -> str:
    """The whole of a configuration, profile or other small file."""
    with open_text(path) as file:
        text = file.read(MAX_SMALL_FILE_BYTES + 1)
    warn_of_code_page(path, file.encoding)
    if len(text) > MAX_SMALL_FILE_BYTES:
        raise InputError(f"{path}: over 1 MB, which is too large for this kind of file. Is it the right one?")
    return text.rstrip("\x1a\x00")


def as_cell(value: object) -> object:
    """A value for a CSV file. Text that a spreadsheet would run as a formula stays text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value


def as_csv(rows: Iterable[Mapping[str, object]]) -> bytes:
    """With the mark by which Excel knows UTF-8."""
    rows, text = list(rows), io.StringIO()
    names = list(dict.fromkeys(name for row in rows for name in row))
    csv.writer(text).writerows(map(as_cell, cells) for cells in (names, *(map(row.get, names) for row in rows)))
    return text.getvalue().encode("utf-8-sig")
