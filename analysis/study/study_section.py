"""What a report says of a planned study: who took part, and how its conditions differ."""

import math
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from affectloop.analysis.study import comparisons, statistics, study_tables
from affectloop.analysis.study.comparisons import FTest, Interval
from affectloop.analysis.study.condition_measures import GAME, GROUPS, Measure
from affectloop.analysis.study.methods import methods_paragraph
from affectloop.analysis.study.page import Page, mean_and_sd, shown
from affectloop.analysis.study.people import People
from affectloop.analysis.study.planned import RecordedStudy
from affectloop.messages import Floats

_FLAGGED_P = 0.05
_COLOURS = ("#1b7f79", "#c2571a", "#5b55a8", "#b0306a", "#5a8f1e", "#8a6d1f")


class _Results:
    """The finished conditions of those who were not excluded, as tables of people × conditions."""

    def __init__(self, study: RecordedStudy) -> None:
        self.names = [condition.name for condition in study.plan.conditions]
        self.within = study.plan.design == "within"
        self.people = [person.name.casefold() for person in study.included]
        shape = (len(self.people), len(self.names))
        self.positions = np.full(shape, np.nan)
        tables = {measure: np.full(shape, np.nan) for measure in study.measures}
        for row, person in enumerate(study.included):
            for run in (run for run in person.runs if run.complete and run.name in self.names):
                column = self.names.index(run.name)
                self.positions[row, column] = run.position
                for measure, value in run.measures.items():
                    tables[measure][row, column] = value
        self.tables = {measure: table for measure, table in tables.items() if np.isfinite(table).any()}


def add_study(page: Page, study: RecordedStudy, people: People) -> None:
    """The methods, the participants, and the comparison of the conditions on every measure."""
    page.heading("Methods")
    page.text(methods_paragraph(study))
    page.heading("Participants and deviations")
    _add_participants(page, study)
    results = _Results(study)
    if not results.tables:
        page.text("Nobody who is included has finished a condition yet, so there is nothing to compare.")
        return
    for group in GROUPS:
        if measures := [measure for measure in results.tables if measure.group == group]:
            page.heading(group)
            _add_group(page, results, group, measures)
    if results.within and len(results.names) > 1:
        page.heading("Order check")
        _add_order_check(page, results)
    page.table("Spearman correlations with outside scores", list(_correlations(results, people)))


def _add_participants(page: Page, study: RecordedStudy) -> None:
    excluded = [{"Participant": own.name, "Why": own.excluded} for own in study.people if own.excluded]
    page.table("Excluded from every analysis", excluded)
    deviations = [
        {"Participant": row["participant"], "Condition": row["condition"], "What happened": row["text"]}
        for row in study_tables.deviation_rows(study)
    ]
    page.table("Deviations", deviations)
    changes = [{"Revision": own["revision"], "Date": own["made"][:10], "Change": own["text"]} for own in study.changes]
    page.table("Changes to the plan", changes)
    if not (excluded or deviations or changes):
        page.text("Nobody was excluded, and nothing departed from the plan.")
    rows = [
        {
            "Participant": row["participant"],
            "Position": row["position"],
            "Condition": row["condition"],
            "Partner": row["partner"],
            "Play (s)": row["play_s"],
            "Valid windows (%)": row["valid_percent"],
            "Analysed": row["complete"] and not row["excluded"],
        }
        for row in study_tables.condition_rows(study)
    ]
    with page.folded("Each participant and condition"):
        page.table("What was run", rows)


def _add_group(page: Page, results: _Results, group: str, measures: Sequence[Measure]) -> None:
    constant = [own for own in measures if np.nanmin(results.tables[own]) == np.nanmax(results.tables[own])]
    varying = [own for own in measures if own not in constant]
    if varying:
        page.figure(group, _figure(results, varying))
    page.table(f"{group}: mean ± SD (people)", [_described(results, measure) for measure in measures])
    if len(results.names) < 2:
        return
    test = "repeated-measures ANOVA" if results.within else "Welch's ANOVA"
    page.table(f"{group}: {test}", [_omnibus(results, measure) for measure in varying])
    page.table(f"{group}: pairs", [row for measure in varying for row in _pairs(results, measure)])


def _described(results: _Results, measure: Measure) -> dict[str, object]:
    row: dict[str, object] = {"Measure": measure.title}
    for name, values in zip(results.names, comparisons.columns_of(results.tables[measure]), strict=True):
        row[f"{name} " if name in row else name] = (
            f"{mean_and_sd(values.tolist())} ({len(values)})" if len(values) else None
        )
    return row


def _omnibus(results: _Results, measure: Measure) -> dict[str, object]:
    table = results.tables[measure]
    test = comparisons.repeated_anova(table) if results.within else comparisons.welch_anova(table)
    size = "Partial η²" if results.within else "η²"
    on_ranks = comparisons.rank_p(table, results.within)
    return {"Measure": measure.title, **_f_cells(test), size: test.eta_squared, "On ranks: p": on_ranks}


def _f_cells(test: FTest) -> dict[str, object]:
    freedom = ", ".join(shown(float(own)) for own in test.freedom) if math.isfinite(test.f) else None
    return {"People": test.people, "F": test.f, "df": freedom, "p": test.p_value}


def _pairs(results: _Results, measure: Measure) -> Iterator[dict[str, object]]:
    for pair in comparisons.pairs(results.tables[measure], results.within):
        yield {
            "Measure": measure.title,
            "Pair": f"{results.names[pair.first]} − {results.names[pair.second]}",
            "People": pair.people,
            "Difference (95 %)": _with_interval(pair.difference, pair.interval),
            "dz (95 %)" if results.within else "d (95 %)": _with_interval(pair.effect_size, pair.effect_interval),
            "p": pair.p_value,
            "Holm p": pair.holm_p,
        }


def _with_interval(value: float, interval: Interval) -> str:
    value = round(value, 9)
    if not math.isfinite(interval[0]):
        return shown(value)
    return f"{shown(value)} ({shown(interval[0])} to {shown(interval[1])})"


def _add_order_check(page: Page, results: _Results) -> None:
    counts = [
        {"Condition": name, **{f"Position {at}": int((own == at).sum()) for at in range(1, len(results.names) + 1)}}
        for name, own in zip(results.names, results.positions.T, strict=True)
    ]
    page.table("How many played each condition at each position", counts)
    tests = {measure: comparisons.order_effect(table, results.positions) for measure, table in results.tables.items()}
    tests = {measure: test for measure, test in tests.items() if math.isfinite(test.p_value)}
    if not tests:
        page.text("Position cannot be told from condition yet. That takes more people, in different orders.")
        return
    corrected = comparisons.holm([test.p_value for test in tests.values()])
    flagged = [measure.title for measure, p in zip(tests, corrected, strict=True) if p <= _FLAGGED_P]
    if flagged:
        page.warning(f"Position matters for {'; '.join(flagged)}. Think of practice, tiredness or a settling sensor.")
    else:
        page.text("No measure is shown to depend on position. With few people, that does not rule it out.")
    rows = [
        {"Measure": measure.title, **_f_cells(test), "Holm p": p, "Partial η²": test.eta_squared}
        for (measure, test), p in zip(tests.items(), corrected, strict=True)
    ]
    page.table("The effect of position, with person and condition allowed for", rows)


def _correlations(results: _Results, people: People) -> Iterator[dict[str, object]]:
    for measure in (own for own in results.tables if own.group == GAME):
        for name, values in zip(results.names, results.tables[measure].T, strict=True):
            for column, scores in people.scores.items():
                test = statistics.spearman(values, [scores.get(who, np.nan) for who in results.people])
                if math.isfinite(test.effect):
                    names = {"Condition": name, "In the game": measure.title, "Outside": column}
                    yield {**names, "People": test.statistic, "rho": test.effect, "p": test.p}


def _figure(results: _Results, measures: Sequence[Measure]) -> Figure:
    across = 4 if len(results.names) <= 3 else 2
    down = math.ceil(len(measures) / across)
    figure = Figure((10, 0.3 + 2.7 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for axes, measure in zip(panels, measures, strict=False):
        _panel(axes, results, results.tables[measure])
        axes.set_title(textwrap.fill(measure.title, 112 // across), size="medium", parse_math=False)
    for axes in panels[len(measures) :]:
        axes.set_axis_off()
    person = "line" if results.within else "dot"
    figure.supxlabel(f"A grey {person} is one person. In colour: the mean, with its 95 % interval.", size="small")
    return figure


def _panel(axes: Axes, results: _Results, table: Floats) -> None:
    places = np.arange(len(results.names))
    offsets = np.linspace(-0.08, 0.08, len(table))  # so that equal values do not hide each other
    axes.plot(places[:, np.newaxis] + offsets, table.T, "o-", c="0.55", ms=2.5, lw=0.6, alpha=0.7)
    for place, values in enumerate(comparisons.columns_of(table)):
        if len(values):
            colour = _COLOURS[place % len(_COLOURS)]
            axes.plot([place + 0.2] * 2, comparisons.mean_interval(values), c=colour, lw=2)
            axes.plot(place + 0.2, values.mean(), "o", c=colour, ms=6)
    is_long = max(map(len, results.names)) > 8 or len(places) > 6
    rotation, alignment = (30, "right") if is_long else (0, "center")
    axes.set_xticks(places, results.names, size="small", parse_math=False, rotation=rotation, ha=alignment)
    axes.set_xlim(-0.4, len(places) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
