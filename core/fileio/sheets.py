"""The lines that a table is read from, whether they are in a text file or in a workbook."""

import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from affectloop.errors import InputError
from affectloop.fileio.headers import MAX_TITLE_ROWS, Lines
from affectloop.fileio.quoted_cells import join_broken_rows
from affectloop.fileio.text import END_PADDING, open_text, read_head, share_read, warn_of_lost_characters
from affectloop.fileio.workbook import is_workbook, sheets_as_lines

MAX_LINE_CHARACTERS = 1 << 17

_BLOCK_CHARACTERS = 1 << 16  # of a text file
_BLOCK_LINES = 4000  # of a workbook


class LineBlock(NamedTuple):
    """Consecutive lines of a sheet, with their line ends."""

    first: int  # the number of the first line, from 1
    lines: list[str]


class Sheet:
    """The lines of a text file, or of one sheet of a workbook."""

    def __init__(self, path: Path, lines: list[str] | None = None, other_names: Sequence[str] = ()) -> None:
        """With `lines`, the file itself is not read."""
        self.path = path
        self.other_names = other_names  # of the same workbook's sheets
        self.share_read = 0.0  # how far the latest call of `blocks` has come, from 0 to 1
        self._lines = lines
        self._has_warned = False
        # There is room for the titles, the header and one row.
        self.top = list(itertools.islice(self.numbered_lines(), MAX_TITLE_ROWS + 2))

    @classmethod
    def all_in(cls, path: Path) -> Iterator["Sheet"]:
        """A workbook's sheets in order, or a text file's only one."""
        if is_workbook(read_head(path)):
            return (cls(path, lines, other_names) for lines, other_names in sheets_as_lines(path))
        return iter([cls(path)])

    @property
    def is_workbook(self) -> bool:
        """Whether the lines were made in memory, with tabs between the cells and decimal points."""
        return self._lines is not None

    @property
    def first_lines(self) -> Lines:
        """The lines at the top that are not empty, among which a header is looked for."""
        return [(number, line) for number, line in self.top if line.strip(" \t\r\n,;")]

    def blocks(self) -> Iterator[LineBlock]:
        """All the lines, a block at a time, so that a large file is never in memory whole."""
        if self._lines is None:
            return self._blocks_of_file()
        return self._blocks_of(self._lines)

    def numbered_lines(self) -> Iterator[tuple[int, str]]:
        """Each line's number and text."""
        for first, lines in self.blocks():
            yield from enumerate(lines, first)

    def _blocks_of(self, lines: list[str]) -> Iterator[LineBlock]:
        for at in range(0, len(lines), _BLOCK_LINES):
            self.share_read = at / len(lines)
            yield LineBlock(at + 1, lines[at : at + _BLOCK_LINES])

    def _blocks_of_file(self) -> Iterator[LineBlock]:
        first = 1
        unfinished: list[str] = []  # the lines of a row that may go on in the next block
        with open_text(self.path) as file:
            while text := file.read(_BLOCK_CHARACTERS):
                text += file.readline(MAX_LINE_CHARACTERS)  # the rest of the last line
                if not self._has_warned:
                    self._has_warned = warn_of_lost_characters(self.path, text)
                # str.splitlines would also split at form feeds and the like.
                lines = unfinished + io.StringIO(text.rstrip(END_PADDING), newline="\n").readlines()
                if lines and len(lines[-1]) >= MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path}, line {first + len(lines) - 1}: the line is too long for a table. "
                        "Put one sample on each line."
                    )
                self.share_read = share_read(file)
                finished, unfinished = join_broken_rows(lines)
                yield LineBlock(first, finished)
                first += len(finished)
        if unfinished:
            yield LineBlock(first, unfinished)
