"""What a report says of the measures in each phase: for one recording, and across a cohort, paired by person."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

import numpy as np

from affectloop.analysis.study import compared, comparisons
from affectloop.analysis.study.compared import Compared
from affectloop.analysis.study.condition_measures import Measure, measure_of_span
from affectloop.analysis.study.measure_table import baseline_among, spans_of
from affectloop.analysis.study.page import Page
from affectloop.analysis.study.recorded_sitting import RecordedSitting, by_person
from affectloop.analysis.study.span_measures import TITLES, measure_span
from affectloop.analysis.study.stretch import Stretch, total_s
from affectloop.analysis.wording import listed

_DRAWN = (
    "heart_rate_bpm",
    "rmssd_ms",
    "skin_conductance_us",
    "skin_responses_a_minute",
    "breaths_a_minute",
    "movement",
)
_LEADING = _DRAWN[:3]
_NOT_TESTED = ("skin_responses", "rejected_percent", "covered_percent")  # they depend on the length, or on the sensor
_MOST_PHASES = 12

_Phases = dict[str, list[Stretch]]  # of one person, by name in lower case


def add_own_measures(page: Page, sitting: RecordedSitting, prefix: str) -> None:
    """Add the main measures of each span of one recording."""
    rows = []
    for span in spans_of([sitting]):
        measured = measure_span(span.stretches)
        cells = {TITLES[column]: measured.values[column] for column in (*_DRAWN, "rejected_percent")}
        if any(value is not None for value in cells.values()):
            rows.append({"Span": span.name, "Length (s)": total_s(span.stretches), **cells, "Edits": measured.edits})
    page.table("Measures", rows, prefix)


def add_phases(page: Page, sittings: Sequence[RecordedSitting]) -> None:
    """Compare the phases that people share, if there are any. A person's phases of one name count as one span."""
    people = [_phases_of(own_sittings) for own_sittings in by_person(sittings).values()]
    shared = _shared_names(people)
    results = _measured(people, shared[:_MOST_PHASES])
    measures = [measure for measure in results.tables if results.varies(measure) and measure.column not in _NOT_TESTED]
    drawn = [measure for measure in measures if measure.column in _DRAWN]
    if len(shared) < 2 or not drawn:
        return
    baseline = baseline_among(results.conditions) or results.conditions[0]
    page.heading("Measures across phases")
    page.figure("Measures across phases", compared.panels_figure(results, drawn))
    edits = sum(len(sitting.course.edits.edits) for sitting in sittings)
    page.text(
        "Each measure is taken over the whole phase, and is missing where that is too short or too broken. Each phase "
        f"is compared with {baseline} by a paired t test, among the people who have both, with Holm's correction over "
        f"the phases of one measure. Corrections of beats and exclusions by hand: {edits}."
    )
    if len(shared) > _MOST_PHASES:
        page.warning(f"Left out, since only {_MOST_PHASES} phases fit: {listed(shared[_MOST_PHASES:])}.")
    leading = [measure for measure in measures if measure.column in _LEADING]
    others = [measure for measure in measures if measure not in leading]
    described = [compared.description_row(results, measure) for measure in results.tables]
    page.table("Changes from the baseline", list(_change_rows(results, leading, baseline)))
    with page.folded("Every measure in every phase, and the other tests"):
        page.table("Phases: mean ± SD (people)", described)
        page.table("Other changes from the baseline", list(_change_rows(results, others, baseline)))
        page.table("Phases: repeated-measures ANOVA", [compared.anova_row(results, measure) for measure in measures])


def _phases_of(sittings: Sequence[RecordedSitting]) -> _Phases:
    """Markers stand in for phases where a person has none."""
    spans = spans_of(sittings)
    kind = "phase" if any(span.kind == "phase" for span in spans) else "marker"
    phases: _Phases = defaultdict(list)
    for span in spans:
        if span.kind == kind:
            phases[span.name.casefold()].extend(span.stretches)
    return phases


def _shared_names(people: Sequence[_Phases]) -> list[str]:
    """List the phases that two people or more have, by their mean place in people's orders."""
    places: dict[str, list[int]] = defaultdict(list)
    for phases in people:
        for place, name in enumerate(phases):
            places[name].append(place)
    return sorted((name for name in places if len(places[name]) > 1), key=lambda name: fmean(places[name]))


def _measured(people: Sequence[_Phases], names: list[str]) -> Compared:
    tables = {column: np.full((len(people), len(names)), np.nan) for column in TITLES}
    for row, phases in enumerate(people):
        for place, name in enumerate(names):
            for column, value in measure_span(phases.get(name, [])).values.items():
                tables[column][row, place] = value
    known = {column: table for column, table in tables.items() if np.isfinite(table).any()}
    return Compared(names, True, {measure_of_span(column): known[column] for column in known})


def _change_rows(results: Compared, measures: Sequence[Measure], baseline: str) -> Iterator[dict[str, object]]:
    base_at = results.conditions.index(baseline)
    for measure in measures:
        for pair in comparisons.against_one(results.tables[measure], base_at):
            if pair.people:
                yield compared.pair_row(results, measure, pair)
