"""LabVIEW's text measurement files."""

import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.errors import InputError
from affectloop.fileio.text import encoding_of, open_text, share_read
from affectloop.messages import Chunk

_MOST_HEADER_LINES, _ROWS_A_PIECE = 500, 20_000
_NUMBER = re.compile(r"[-+]?(\d|NaN|Inf)")

_log = logging.getLogger(__name__)


class LvmFile(ColumnFile):
    """Samples are counted, since the time column is optional and may start again in each segment."""

    format_name = "LabVIEW .lvm"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.decode(encoding_of(head), "replace").startswith("LabVIEW Measurement")

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        return [SourceColumn(self._header["X_Value"][cell], self._value("Y_Unit_Label", cell)) for cell in self._cells]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        cells = [self._cells[column] for column in columns]
        step_s = _number(self._value("Delta_X", cells[0]))
        rate_hz = self.checked_rate_hz(self.rate_hz or (1 / step_s if step_s > 0 else None), "Delta_X")
        # Delta_X is rounded to six places, which turns 1024 Hz into 1023.5.
        rate_hz = next((hz for hz in 2.0 ** np.arange(15) if round(1 / hz, 6) == step_s and not self.rate_hz), rate_hz)
        rows, count = self._rows(), 0
        while block := list(itertools.islice(rows, _ROWS_A_PIECE)):
            samples = np.array(
                [[_number(row[cell]) if cell < len(row) else math.nan for cell in cells] for row in block]
            )
            yield Chunk(signal, (count + np.arange(len(block))) / rate_hz, samples, float(rate_hz))
            count += len(block)

    @cached_property
    def _header(self) -> dict[str, list[str]]:
        header = {}
        with open_text(self.path) as file:
            for line in itertools.islice(file, _MOST_HEADER_LINES):
                cells = line.rstrip("\n").split(self._separator)
                header[cells[0]] = cells
                if cells[0] == "X_Value":
                    return header
        raise InputError(
            f"{self.path}: this LabVIEW file has no row of names that begins X_Value. Save it with headers."
        )

    @cached_property
    def _separator(self) -> str:
        with open_text(self.path) as file:
            return "," if re.search(r"^Separator,", file.read(2000), re.MULTILINE) else "\t"

    @cached_property
    def _cells(self) -> list[int]:
        return [at for at, name in enumerate(self._header["X_Value"]) if name not in ("X_Value", "Comment", "")]

    def _value(self, key: str, cell: int) -> str:
        return "".join(self._header.get(key, [])[cell : cell + 1]).strip()

    def _rows(self) -> Iterator[list[str]]:
        with open_text(self.path) as file:
            next(line for line in file if line.startswith("X_Value"))
            for number, line in enumerate(file):
                cells = line.rstrip("\n").split(self._separator)
                if number % _ROWS_A_PIECE == 0:
                    self.share_read = share_read(file)
                if not _NUMBER.match(next(filter(None, cells), "")):  # later segments repeat the header
                    continue
                if line.endswith("\n"):
                    yield cells
                else:
                    _log.warning("%s: the last line has no end, so it may be cut off and was left out.", self.path)


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
