"""The table `name,start,end` that says when each phase of a calibration or a study was."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from affectloop.analysis.learning.label_table import files_called
from affectloop.devices.files.base import Phase
from affectloop.errors import InputError, suggest
from affectloop.fileio.tables import MOST_ROWS, TIME_UNITS_S, Column, Table
from affectloop.pipelines.stress.calibration import LAST_WINDOWS, Phases, missing_phases

_HEADERS = (("name", "phase"), ("start",), ("end", "stop"))
_NOT_MEASURED = ("practice", "break")


def read_study_phases(path: Path, files: Sequence[Path]) -> dict[Path, list[Phase]]:
    """Phases of any name. A column `file` says whose they are, and a column `rating` holds a self-report."""
    table, phases = _table(path), {file: list[Phase]() for file in files}
    names = [column.name for column in table.columns]
    for line, name, cells in _rows(table):
        cell = dict(zip(names, cells, strict=False))
        rating = table.number(cell.get("rating", ""), line)
        for file in files_called(cell["file"].strip(), files, table, line) if "file" in cell else files:
            phases[file].append(
                Phase(name, *_times_s(table, line, name, cells), rating=rating if math.isfinite(rating) else None)
            )
    return phases


def read_phases(path: Path) -> Phases:
    table, phases = _table(path), dict[str, tuple[float, float]]()
    for line, name, cells in _rows(table):
        if name in _NOT_MEASURED:
            continue
        if name not in LAST_WINDOWS:
            raise table.error(
                line, f"there is no phase '{name[:40]}'. {suggest(name, [*LAST_WINDOWS, *_NOT_MEASURED])}"
            )
        if name in phases:
            raise table.error(line, f"'{name}' is there twice. Keep the one that should count.")
        phases[name] = _times_s(table, line, name, cells)
    if missing := missing_phases(phases):
        raise InputError(
            f"{path}: has no phase '{missing[0]}'. List rest, congruent, mixed and incongruent, or rest and stroop."
        )
    for first, second in itertools.pairwise(sorted(phases, key=phases.__getitem__)):
        if phases[first][1] > phases[second][0] + 1.0:
            raise InputError(f"{path}: the phases '{first}' and '{second}' overlap. Correct their times.")
    return phases


def _table(path: Path) -> Table:
    return Table(path, lambda columns: None not in _positions(columns), "the columns name,start,end")


def _rows(table: Table) -> Iterator[tuple[int, str, list[str]]]:
    name_at = _positions(table.columns)[0] or 0
    return ((line, cells[name_at].strip().lower(), cells) for line, cells in table.rows(most=MOST_ROWS))


def _times_s(table: Table, line: int, name: str, cells: Sequence[str]) -> tuple[float, float]:
    times_at = [at or 0 for at in _positions(table.columns)[1:]]
    units = [table.columns[at].unit_as(*names) or "" for at, names in zip(times_at, _HEADERS[1:], strict=True)]
    if unknown := set(units) - TIME_UNITS_S.keys():
        raise InputError(f"{table.path}: '{unknown.pop()}' is not a unit of time. Give start and end in seconds.")
    start_s, end_s = (table.seconds(cells[at], line, TIME_UNITS_S[u]) for at, u in zip(times_at, units, strict=True))
    if not -math.inf < start_s < end_s < math.inf:
        raise table.error(line, f"'{name}' needs a start and a later end, in seconds from the first sample.")
    return start_s, end_s


def _positions(columns: Sequence[Column]) -> list[int | None]:
    return [next((at for at, c in enumerate(columns) if c.unit_as(*names) is not None), None) for names in _HEADERS]
