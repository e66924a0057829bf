"""Recordings as tidy CSV tables."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from affectloop.analysis.study import study_tables
from affectloop.analysis.study.digest import Request
from affectloop.analysis.study.planned import studies_in
from affectloop.analysis.study.recorded_sitting import ConditionSpan, RecordedSitting
from affectloop.devices.files import open_file
from affectloop.fileio.storage import safe_name, write_new
from affectloop.fileio.text import as_cell, as_csv
from affectloop.messages import Chunk, Event, to_json


def chunks_in(path: Path, request: Request) -> Iterator[Chunk]:
    """Timed from the file's first sample."""
    file = open_file(path, request.rate_hz, request.channels)
    origin_s = file.origin_s
    return (item.shifted(-origin_s) for batch in file.batches() for item in batch if isinstance(item, Chunk))


def column_names(chunk: Chunk) -> list[str]:
    count = chunk.samples.shape[1]
    numbered = [f"{chunk.signal}_{n}" for n in range(1, count + 1)] if count > 1 else [chunk.signal]
    is_named = count > 1 and len(set(chunk.channels)) == count
    named = [name if name.startswith(f"{chunk.signal}_") else f"{chunk.signal}_{name}" for name in chunk.channels]
    return named if is_named else numbered


def cells_of(chunk: Chunk, missing: str) -> list[list[Any]]:
    rows = np.column_stack([chunk.times_s.round(6), chunk.samples])
    cells = rows.astype(object)
    cells[~np.isfinite(rows)] = missing
    return list(cells.tolist())


def write_signals(path: Path, request: Request, stem: Path, _attempt: str) -> dict[str, Any]:
    """One table a signal, a piece at a time. `analyze` reads them again."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        writers: dict[str, Any] = {}
        for chunk in chunks_in(path, request):
            if chunk.signal not in writers:
                name = f"{stem.name}_{safe_name(chunk.signal)}.csv"
                writers[chunk.signal] = csv.writer(
                    stack.enter_context(stem.with_name(name).open("w", encoding="utf-8-sig", newline=""))
                )
                writers[chunk.signal].writerow(map(as_cell, ["time", *column_names(chunk)]))
            writers[chunk.signal].writerows(cells_of(chunk, "NaN"))
    return {"signals": list(writers)}


def event_cells(event: Event) -> dict[str, Any]:
    """What most kinds of event have, in columns of their own, and all of it as JSON."""
    text = next((event.data[key] for key in ("text", "name", "rule") if key in event.data), None)
    value = next(
        (event.data[key] for key in ("level", "points", "boredom", "reaction_ms", "active") if key in event.data), None
    )
    return {"text": text, "value": int(value) if isinstance(value, bool) else value, "data": to_json(event.data)}


def write_tables(folder: Path, sittings: Sequence[RecordedSitting]) -> None:
    """Every table but the signals. Under a plan, each row that has a time also names its condition."""
    tables: dict[str, list[dict[str, Any]]] = {}
    for sitting in sittings:
        whose = {"participant": sitting.person, "recording": sitting.name}
        tables.setdefault("recordings", []).append(whose | _about(sitting))
        for name, condition, row in _rows_of(sitting):
            if sitting.enrolled:
                row |= condition_cells(condition)
            tables.setdefault(name, []).append(whose | row)
    for study in studies_in(sittings):
        tables.setdefault("conditions", []).extend(study_tables.condition_rows(study))
        tables.setdefault("participants", []).extend(study_tables.participant_rows(study))
        tables.setdefault("deviations", []).extend(study_tables.deviation_rows(study))
    for name, rows in tables.items():
        (folder / f"{name}.csv").unlink(missing_ok=True)  # left by an interrupted export
        if rows:
            write_new(folder / f"{name}.csv", as_csv(rows))


def condition_cells(condition: ConditionSpan | None) -> dict[str, Any]:
    """The columns that place a row in a plan."""
    if not condition:
        return {"condition": None, "position": None}
    return {"condition": condition.name, "position": condition.position}


def _about(sitting: RecordedSitting) -> dict[str, Any]:
    return {
        "begun": sitting.found["header"].get("datetime"),
        "duration_s": sitting.duration_s,
        "simulated": sitting.simulated,
        "adaptive": sitting.is_adaptive,
        "rules": sitting.kind_of_rules,
    }


def _rows_of(sitting: RecordedSitting) -> Iterator[tuple[str, ConditionSpan | None, dict[str, Any]]]:
    for name, readings in sitting.readings.items():
        for r in readings:
            window = {
                "start_s": r.start_s,
                "end_s": r.end_s,
                "valid": r.valid,
                "quality": r.quality,
                "reason": r.reason,
            }
            yield f"readings_{safe_name(name)}", sitting.condition_at((r.start_s + r.end_s) / 2), {**window, **r.values}
    for phase in sitting.phases:
        yield "phases", sitting.condition_at((phase.start_s + phase.end_s) / 2), phase._asdict()
    for event, condition in zip(sitting.events, sitting.event_conditions, strict=True):
        yield "events", condition, {"time_s": event.time_s, "kind": event.kind, **event_cells(event)}
        if event.kind != "questionnaire":
            continue
        items = {f"item_{number}": answer for number, answer in enumerate(event.data["answers"], 1)}
        for key, value in (items | event.data["scores"]).items():
            answer = {"time_s": event.time_s, "questionnaire": event.data["name"], "measure": key, "value": value}
            yield "questionnaires", condition, answer
    for time_s, value in sitting.annotated_points:
        yield "annotations", sitting.condition_at(time_s), {"time_s": round(time_s, 3), "value": value}
