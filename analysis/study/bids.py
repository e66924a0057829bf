"""Recordings as a BIDS dataset: physio files with events, under `beh`."""

import csv
import gzip
import json
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from affectloop.analysis.study import study_tables
from affectloop.analysis.study.digest import Request
from affectloop.analysis.study.planned import RecordedStudy, studies_in
from affectloop.analysis.study.recorded_sitting import STATES, RecordedSitting, by_person
from affectloop.analysis.study.study_tables import Row
from affectloop.analysis.study.tidy import cells_of, chunks_in, column_names, condition_cells, event_cells
from affectloop.fileio.text import as_cell
from affectloop.messages import UNITS, Chunk
from affectloop.pipelines.dsp.resample import GAP_PERIODS

_MISSING = "n/a"
_EVENT_COLUMNS = {
    "trial_type": "The kind of event: a phase, a pipeline's state, an annotation, or what a game or the operator said.",
    "text": "A marker's text, or the name of a phase, state or rule.",
    "value": "A level, points, a rating, an interval in seconds, or 1 and 0 for a beginning and an end.",
    "data": "The whole event, as JSON.",
}
_PLAN_COLUMNS = {
    "condition": "The condition of the study plan that was running.",
    "position": "That condition's place in the participant's order, from 1.",
}
_PARTICIPANT_COLUMNS = {
    "simulated": "Whether any of the signals are simulated.",
    "study": "The name of the study plan.",
    "place": "The row of the plan's list of orders. A replacement has the place of whom they replace.",
    "order": "The conditions, in the order planned.",
    "complete": "Whether every condition was finished.",
    "excluded": "Why the participant was excluded.",
}


def stems_for(sittings: Sequence[RecordedSitting]) -> dict[RecordedSitting, Path]:
    """A label has only letters and digits, so names that would collide get a number."""
    stems, taken = dict[RecordedSitting, Path](), set[str]()
    for person, own in by_person(sittings).items():
        plain = _label(person) or "x"
        label = next(
            text for text in (plain, *(f"{plain}x{n}" for n in range(2, len(taken) + 3))) if text.lower() not in taken
        )
        taken.add(label.lower())
        stems |= {s: Path(f"sub-{label}", "beh", f"sub-{label}_task-game_run-{run}") for run, s in enumerate(own, 1)}
    return stems


def write_physio(path: Path, request: Request, stem: Path, _attempt: str) -> dict[str, Any]:
    """BIDS wants even sampling, so a gap is filled with n/a. No sample is changed, and each keeps its own time."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    series, intervals = dict[str, _Series](), list[list[float]]()
    with ExitStack() as stack:
        for chunk in chunks_in(path, request):
            if not chunk.rate_hz:
                intervals += np.column_stack([chunk.times_s, chunk.samples[:, 0]]).tolist()
                continue
            if chunk.signal not in series:
                name = stem.with_name(f"{stem.name}_recording-{_label(chunk.signal)}_physio")
                file = stack.enter_context(gzip.open(f"{name}.tsv.gz", "wt", 4, "utf-8", newline=""))
                series[chunk.signal] = _Series(name, file, chunk)
            series[chunk.signal].write(chunk)
    for own in series.values():
        own.describe()
    return {"intervals": intervals}


class _Series:
    def __init__(self, name: Path, file: TextIO, first: Chunk) -> None:
        self._name, self._first, self._writer = name, first[:1], csv.writer(file, delimiter="\t", lineterminator="\n")
        self._rows, self._last_s = 0, float(first.times_s[0])

    def write(self, chunk: Chunk) -> None:
        periods, rows = np.diff(chunk.times_s, prepend=self._last_s) * chunk.rate_hz, cells_of(chunk, _MISSING)
        for row, step in zip(rows, periods.tolist(), strict=True):
            lost = round(step) - 1 if step > GAP_PERIODS else 0
            self._writer.writerows([_MISSING] * len(row) for _ in range(lost))
            self._writer.writerow(row)
            self._rows += lost + 1
        self._last_s = float(chunk.times_s[-1])

    def describe(self) -> None:
        first, names = self._first, column_names(self._first)
        span_s = self._last_s - float(first.times_s[0])
        _write_json(
            self._name.with_name(f"{self._name.name}.json"),
            {
                "SamplingFrequency": round((self._rows - 1) / span_s, 6) if span_s else first.rate_hz,
                "StartTime": round(float(first.times_s[0]), 6),
                "Columns": ["time", *names],
                "time": {"Description": "When the sample was taken, on the clock of the events.", "Units": "s"},
                **{
                    name: {"Description": first.signal, "Units": UNITS.get(first.signal, "arbitrary")} for name in names
                },
            },
        )


def write_events(stem: Path, sitting: RecordedSitting, intervals: Iterable[Sequence[float]]) -> None:
    """Under a plan, each row also names its condition and that condition's position."""
    spans: list[list[Any]] = [
        *([own.start_s, own.end_s - own.start_s, "condition", own.name, None, None] for own in sitting.conditions),
        *([p.start_s, p.end_s - p.start_s, "phase", p.name, p.rating, None] for p in sitting.phases),
        *(
            [start_s, end_s - start_s, name, state, None, None]
            for name in STATES
            if name in sitting.readings
            for state, start_s, end_s in sitting.spans(name)
        ),
        *([end_s - ibi_s, ibi_s, "interval", None, ibi_s, None] for end_s, ibi_s in intervals),
        *([time_s, 0, "annotation", None, value, None] for time_s, value in sitting.annotated_points),
    ]
    rows: list[list[Any]] = [[e.time_s, 0, e.kind, *event_cells(e).values()] for e in sitting.events]
    rows += spans
    columns = ["onset", "duration", *_EVENT_COLUMNS]
    if sitting.enrolled:
        columns += _PLAN_COLUMNS
        conditions = [*sitting.event_conditions, *(sitting.condition_at(row[0] + row[1] / 2) for row in spans)]
        for row, condition in zip(rows, conditions, strict=True):
            row.extend(condition_cells(condition).values())
    _write_tsv(stem.with_name(f"{stem.name}_events.tsv"), [columns, *sorted(rows, key=lambda row: row[0])])


def write_description(folder: Path, name: str, stems: Mapping[RecordedSitting, Path]) -> None:
    made_by = [{"Name": "affectloop", "Version": version("affectloop")}]
    _write_json(
        folder / "dataset_description.json",
        {"Name": name, "BIDSVersion": "1.10.0", "DatasetType": "raw", "GeneratedBy": made_by},
    )
    studies = studies_in(list(stems))
    columns = _EVENT_COLUMNS | _PLAN_COLUMNS if studies else _EVENT_COLUMNS
    _write_json(folder / "task-game_events.json", {key: {"Description": text} for key, text in columns.items()})
    labels = {sitting.person.casefold(): stem.parts[0] for sitting, stem in stems.items()}
    _write_participants(folder, list(stems), studies, labels)
    if studies:
        _write_study_tables(folder / "derivatives" / "affectloop", studies, labels, made_by)
    sources = "".join(f"{stem.name}: {sitting.name}\n" for sitting, stem in stems.items())
    (folder / "README").write_text(
        f"Exported by affectloop. Times count from each run's first sample.\n\n{sources}", "utf-8"
    )


def _write_participants(
    folder: Path, sittings: Sequence[RecordedSitting], studies: Sequence[RecordedStudy], labels: Mapping[str, str]
) -> None:
    rows: dict[str, Row] = {}
    for person, own in by_person(sittings).items():
        label = labels[person.casefold()]
        rows[label] = {"participant_id": label, "simulated": any(sitting.simulated for sitting in own)}
    descriptions = dict(_PARTICIPANT_COLUMNS)
    for study in studies:
        descriptions = {own.name: own.text for own in study.plan.demographics} | descriptions
        for row in study_tables.participant_rows(study):
            row = _with_labels(row, labels)
            rows[row["participant_id"]] |= row
    names = _write_rows(folder / "participants.tsv", list(rows.values()))
    _write_json(folder / "participants.json", {own: {"Description": descriptions.get(own, own)} for own in names[1:]})


def _write_study_tables(
    folder: Path, studies: Sequence[RecordedStudy], labels: Mapping[str, str], made_by: object
) -> None:
    """Several rows a person fit nowhere in a raw dataset."""
    folder.mkdir(parents=True, exist_ok=True)
    about = {"Name": "Conditions", "BIDSVersion": "1.10.0", "DatasetType": "derivative", "GeneratedBy": made_by}
    _write_json(folder / "dataset_description.json", about)
    for name, rows_of in (("conditions", study_tables.condition_rows), ("deviations", study_tables.deviation_rows)):
        if rows := [_with_labels(row, labels) for study in studies for row in rows_of(study)]:
            _write_rows(folder / f"{name}.tsv", rows)


def _with_labels(row: Row, labels: Mapping[str, str]) -> Row:
    """With the dataset's own names for people."""
    labelled = {"participant_id": labels[row["participant"].casefold()], **row}
    del labelled["participant"]
    if "condition" in row and row.get("partner"):
        labelled["partner"] = labels.get(row["partner"].casefold(), row["partner"])
    return labelled


def _write_rows(path: Path, rows: Sequence[Row]) -> list[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    _write_tsv(path, [names, *([row.get(name) for name in names] for row in rows)])
    return names


def _label(text: str) -> str:
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))[:40]


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def _write_tsv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, str):
            value = " ".join(value.split()) or None  # a tab or a line's end would break the row
            if value and value.startswith('"'):
                return '"' + value.replace('"', '""') + '"'
        return _MISSING if value is None else str(as_cell(round(value, 6) if isinstance(value, float) else value))

    path.write_bytes("".join("\t".join(map(cell, row)) + "\n" for row in rows).encode(errors="replace"))
