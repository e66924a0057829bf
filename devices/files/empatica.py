"""An Empatica E4 export: a folder with a file for each signal."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.errors import InputError
from affectloop.fileio.tables import Table
from affectloop.fileio.text import encoding_of
from affectloop.messages import Chunk

_SIGNALS = {"bvp": "ppg", "eda": "eda", "acc": "acc", "ibi": "ibi", "hr": "hr", "temp": "temperature"}
_UNITS = {"eda": "µS", "acc": "g", "ibi": "s", "hr": "bpm"}
_COUNTS_A_G = 64


class EmpaticaFolder(ColumnFile):
    """Each file's first row is its start, as Unix seconds or a date. The second is its rate, except in IBI.csv."""

    format_name = "Empatica E4"
    stands_for_folder = True

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        first_row = head.decode(encoding_of(head), "replace").lstrip('"')[:10]
        return path.stem.lower() in _SIGNALS and first_row.replace("-", "").isdecimal() and len(first_row) == 10

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        return [SourceColumn(name, _UNITS.get(name, ""), _SIGNALS[name]) for name in _SIGNALS if name in self._paths]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        return self._chunks(signal, self.sources[columns[0]].name)

    def markers(self) -> Iterable[tuple[float, str]]:
        if "tags" not in self._paths:
            return []
        table = self._table("tags")
        return [(table.seconds(cells[0], line, 1.0) - self._origin_s, "button") for line, cells in table.rows()]

    def _chunks(self, signal: str, name: str) -> Iterator[Chunk]:
        table, offset_s, count = self._table(name), self._start_s(name) - self._origin_s, 0
        head = list(itertools.islice(table.rows(quiet=True), 1 if name == "ibi" else 2))
        line, cells = head[-1]
        stated_hz = 1.0 if name == "ibi" else table.number(cells[0], line) if len(head) == 2 else None
        rate_hz = self.checked_rate_hz(stated_hz, f"the rate in the second row of {name.upper()}.csv")
        for _, values in table.after(line).numbers(range(len(table.columns))):
            times_s = values[:, 0] if name == "ibi" else (count + np.arange(len(values))) / rate_hz
            if not (np.diff(times_s, prepend=-1) > 0).all():
                raise InputError(f"{table.path}: its times do not rise. Export it again, or remove it from the folder.")
            count, self.share_read = count + len(values), table.share_read
            samples = values[:, -1] if name == "ibi" else values / (_COUNTS_A_G if name == "acc" else 1)
            yield Chunk(signal, offset_s + times_s, samples, rate_hz)

    @cached_property
    def _paths(self) -> dict[str, Path]:
        paths = (
            path for path in self.path.parent.iterdir() if path.suffix.lower() == ".csv" and path.stat().st_size > 5
        )
        return {path.stem.lower(): path for path in paths}

    @cached_property
    def _origin_s(self) -> float:
        return min(self._start_s(source.name) for source in self.sources)

    def _start_s(self, name: str) -> float:
        table = self._table(name)
        line, cells = next(table.rows(quiet=True))
        return table.seconds(cells[0], line, 1.0)

    def _table(self, name: str) -> Table:
        return Table.of_plain_rows(self._paths[name])
