"""The table of measures, with a row for each person and each phase, condition or span between markers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from affectloop.analysis.marks import with_ends
from affectloop.analysis.study.planned import studies_in
from affectloop.analysis.study.recorded_sitting import RecordedSitting, by_person
from affectloop.analysis.study.span_measures import LEAST_S, TITLES, Measured, measure_span
from affectloop.analysis.study.stretch import Stretch, total_s
from affectloop.analysis.study.study_tables import Row
from affectloop.errors import InputError, suggest
from affectloop.events import MARKER

_BASELINE_NAMES = ("baseline", "rest")
_DECIMALS = 4


class NamedSpan(NamedTuple):
    """One row's part of a person's recordings. Only a condition may have several stretches."""

    kind: str  # phase, condition, marker or whole
    name: str
    stretches: Sequence[Stretch]


def measure_rows(sittings: Sequence[RecordedSitting], baseline: str | None = None) -> list[Row]:
    """Make the table. Each change is from the span called `baseline`, or by default from a baseline or a rest."""
    people = {person: spans_of(own_sittings) for person, own_sittings in by_person(sittings).items()}
    names = [span.name.casefold() for spans in people.values() for span in spans]
    if baseline and baseline.casefold() not in names:
        raise InputError(
            f"No span is called '{baseline}', so it cannot be the baseline. {suggest(baseline, set(names))}"
        )
    rows = []
    for person, spans in people.items():
        measured = [measure_span(span.stretches) for span in spans]
        name = baseline or baseline_among([span.name for span in spans]) or ""
        baselines = [at for at, span in enumerate(spans) if span.name.casefold() == name.casefold()]
        for at, span in enumerate(spans):
            base_at = _nearest_baseline(spans, baselines, at)
            row = _about(person, span) | _rounded(measured[at].values)
            row["baseline"] = None if base_at is None else spans[base_at].name
            row |= _changes(measured[at], None if base_at is None else measured[base_at])
            rows.append(row | {"edits": measured[at].edits, "reason": _reasons_as_text(measured[at])})
    return rows


def baseline_among(names: Sequence[str]) -> str | None:
    """Choose `baseline`, or else `rest`, or else the first name that begins with one of them."""
    exact = [name for wanted in _BASELINE_NAMES for name in names if name.casefold() == wanted]
    alike = [name for wanted in _BASELINE_NAMES for name in names if name.casefold().startswith(wanted)]
    return next(iter(exact + alike), None)


def spans_of(sittings: Sequence[RecordedSitting]) -> list[NamedSpan]:
    """List the spans of one person's recordings, in the order in which they began."""
    spans = [span for sitting in sittings for span in _own_spans(sitting)]
    for study in studies_in(sittings):
        for run in study.people[0].runs:
            if run.play:
                spans.append(NamedSpan("condition", run.name, run.play))
    return sorted(spans, key=lambda span: (sittings.index(span.stretches[0].sitting), span.stretches[0].start_s))


def _own_spans(sitting: RecordedSitting) -> Iterator[NamedSpan]:
    """Markers give way to phases that someone listed, but not to those of a calibration or a protocol."""
    for phase in sitting.phases:
        is_passing_screen = phase.name in ("start", "break") and phase.end_s - phase.start_s < LEAST_S
        if sitting.has_listed_phases or not is_passing_screen:
            yield NamedSpan("phase", phase.name, [Stretch(sitting, phase.start_s, phase.end_s)])
    if sitting.has_listed_phases or (sitting.phases and not sitting.setup):
        return
    markers = sorted(sitting.of_kind(MARKER), key=lambda marker: marker.time_s)
    for marker, end_s in with_ends(markers, sitting.duration_s):
        if end_s > marker.time_s:
            yield NamedSpan("marker", marker.data.get("text") or "marker", [Stretch(sitting, marker.time_s, end_s)])
    if sitting.enrolment:
        return
    if not sitting.phases:
        yield NamedSpan("whole", "whole", [Stretch(sitting, 0.0, sitting.duration_s)])
    elif sitting.setup and sitting.phases[-1].calibrates and sitting.phases[-1].end_s < sitting.duration_s:
        yield NamedSpan("phase", "play", [Stretch(sitting, sitting.phases[-1].end_s, sitting.duration_s)])


def _nearest_baseline(spans: Sequence[NamedSpan], baselines: Sequence[int], at: int) -> int | None:
    """Of several, take the last before the span or else the first after it, and in its own file if that has one."""
    sitting = spans[at].stretches[0].sitting
    candidates = [own for own in baselines if spans[own].stretches[0].sitting is sitting] or baselines
    return max((own for own in candidates if own <= at), default=min(candidates, default=None))


def _about(person: str, span: NamedSpan) -> Row:
    first = span.stretches[0]
    in_first_file = [stretch for stretch in span.stretches if stretch.sitting is first.sitting]
    return {
        "participant": person,
        "file": first.sitting.name,
        "phase": span.name,
        "kind": span.kind,
        "start_s": round(first.start_s, 3),
        "end_s": round(in_first_file[-1].end_s, 3),
        "duration_s": round(total_s(span.stretches), 3),
        "signal": first.sitting.course.heart_signal,
        "simulated": first.sitting.simulated,
        "excluded": first.sitting.excluded,
    }


def _changes(own: Measured, baseline: Measured | None) -> Row:
    changes = {}
    for column in TITLES:
        value = own.values[column]
        base_value = baseline.values[column] if baseline else None
        changes[f"{column}_change"] = None if value is None or base_value is None else value - base_value
    return _rounded(changes)


def _rounded(values: dict[str, float | None]) -> Row:
    return {column: None if value is None else round(value, _DECIMALS) for column, value in values.items()}


def _reasons_as_text(measured: Measured) -> str | None:
    columns_by_reason: dict[str, list[str]] = {}
    for column, reason in measured.reasons.items():
        columns_by_reason.setdefault(reason, []).append(column)
    return " ".join(f"{', '.join(columns)}: {reason}" for reason, columns in columns_by_reason.items()) or None
