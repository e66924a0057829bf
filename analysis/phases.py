"""The table `name,start,end` that says when each phase of a calibration was."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from affectloop.errors import InputError, suggest
from affectloop.pipelines.stress.calibration import LAST_WINDOWS, Phases, missing_phases
from affectloop.tables import TIME_UNITS_S, Column, Table

_HEADERS = (("name", "phase"), ("start",), ("end", "stop"))
_NOT_MEASURED = ("practice", "break")


def read_phases(path: Path) -> Phases:
    table = Table(path, lambda columns: None not in _positions(columns), "the columns name,start,end")
    name_at, *times_at = (at for at in _positions(table.columns) if at is not None)
    units = [table.columns[at].unit_as(*names) or "" for at, names in zip(times_at, _HEADERS[1:], strict=True)]
    if unknown := set(units) - TIME_UNITS_S.keys():
        raise InputError(f"{path}: '{unknown.pop()}' is not a unit of time. Give start and end in seconds.")
    phases: dict[str, tuple[float, float]] = {}
    for line, cells in table.rows():
        name = cells[name_at].strip().lower()
        if name in _NOT_MEASURED:
            continue
        if name not in LAST_WINDOWS:
            raise table.error(
                line, f"there is no phase '{name[:40]}'. {suggest(name, [*LAST_WINDOWS, *_NOT_MEASURED])}"
            )
        if name in phases:
            raise table.error(line, f"'{name}' is there twice. Keep the one that should count.")
        start_s, end_s = (
            table.seconds(cells[at], line, TIME_UNITS_S[u]) for at, u in zip(times_at, units, strict=True)
        )
        if not -math.inf < start_s < end_s < math.inf:
            raise table.error(line, f"'{name}' needs a start and a later end, in seconds from the first sample.")
        phases[name] = (start_s, end_s)
    if missing := missing_phases(phases):
        raise InputError(
            f"{path}: has no phase '{missing[0]}'. List rest, congruent, mixed and incongruent, or rest and stroop."
        )
    for first, second in itertools.pairwise(sorted(phases, key=phases.__getitem__)):
        if phases[first][1] > phases[second][0] + 1.0:
            raise InputError(f"{path}: the phases '{first}' and '{second}' overlap. Correct their times.")
    return phases


def _positions(columns: Sequence[Column]) -> list[int | None]:
    return [next((at for at, c in enumerate(columns) if c.unit_as(*names) is not None), None) for names in _HEADERS]
