"""The figure and the tables that compare a study's conditions, or a cohort's phases."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from affectloop.analysis.study import comparisons
from affectloop.analysis.study.comparisons import FTest, Interval, Pair
from affectloop.analysis.study.condition_measures import Measure
from affectloop.analysis.study.page import mean_and_sd, shown
from affectloop.messages import Floats

_LETTERS_ACROSS = 112  # of the panels' titles, in the whole figure
_COLOURS = ("#1b7f79", "#c2571a", "#5b55a8", "#b0306a", "#5a8f1e", "#8a6d1f")


@dataclass
class Compared:
    """For each measure, a table of people × conditions, with NaN where there is no value."""

    conditions: list[str]
    within: bool  # whether each person has every condition
    tables: dict[Measure, Floats]

    def varies(self, measure: Measure) -> bool:
        """Whether a measure's values differ at all, without which there is nothing to test."""
        return bool(np.nanmin(self.tables[measure]) != np.nanmax(self.tables[measure]))


def description_row(results: Compared, measure: Measure) -> dict[str, object]:
    """Give a measure's mean, SD and number of people in each condition."""
    row: dict[str, object] = {"Measure": measure.title}
    for name, values in zip(results.conditions, comparisons.columns_of(results.tables[measure]), strict=True):
        column = f"{name} " if name in row else name  # a condition may itself be called Measure
        row[column] = f"{mean_and_sd(values.tolist())} ({len(values)})" if len(values) else None
    return row


def anova_row(results: Compared, measure: Measure) -> dict[str, object]:
    """Test whether the conditions differ in a measure."""
    table = results.tables[measure]
    if results.within:
        test = comparisons.repeated_anova(table)
        effect_column = "Partial η²"
    else:
        test = comparisons.welch_anova(table)
        effect_column = "η²"
    on_ranks = comparisons.rank_p(table, results.within)
    return {"Measure": measure.title, **f_cells(test), effect_column: test.eta_squared, "On ranks: p": on_ranks}


def f_cells(test: FTest) -> dict[str, object]:
    """Give the cells that report an F test."""
    freedom = None
    if math.isfinite(test.f):
        freedom = ", ".join(shown(float(degrees)) for degrees in test.freedom)
    return {"People": test.people, "F": test.f, "df": freedom, "p": test.p_value}


def pair_rows(results: Compared, measure: Measure) -> Iterator[dict[str, object]]:
    """Compare every two conditions on a measure."""
    for pair in comparisons.pairs(results.tables[measure], results.within):
        yield pair_row(results, measure, pair)


def pair_row(results: Compared, measure: Measure, pair: Pair) -> dict[str, object]:
    """Give the difference between two conditions, with its effect size and its test."""
    effect_column = "dz (95 %)" if results.within else "d (95 %)"
    return {
        "Measure": measure.title,
        "Pair": f"{results.conditions[pair.first]} − {results.conditions[pair.second]}",
        "People": pair.people,
        "Difference (95 %)": _with_interval(pair.difference, pair.interval),
        effect_column: _with_interval(pair.effect_size, pair.effect_interval),
        "p": pair.p_value,
        "Holm p": pair.holm_p,
    }


def _with_interval(value: float, interval: Interval) -> str:
    value = round(value, 9)  # so that a difference that is only rounding shows as 0
    low, high = interval
    if not math.isfinite(low):
        return shown(value)
    return f"{shown(value)} ({shown(low)} to {shown(high)})"


def panels_figure(results: Compared, measures: Sequence[Measure]) -> Figure:
    """Draw a panel for each measure, with every person's values and their mean."""
    across = 4 if len(results.conditions) <= 3 else 2
    down = math.ceil(len(measures) / across)
    figure = Figure((10, 0.3 + 2.7 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    for axes, measure in zip(panels, measures, strict=False):
        _draw_panel(axes, results, measure)
        title = textwrap.fill(measure.title, _LETTERS_ACROSS // across)
        axes.set_title(title, size="medium", parse_math=False)
    for axes in panels[len(measures) :]:
        axes.set_axis_off()
    mark = "line" if results.within else "dot"
    legend = f"A grey {mark} is one person. In colour: the mean, with its 95 % interval, cut at any known limit."
    figure.supxlabel(legend, size="small")
    return figure


def _draw_panel(axes: Axes, results: Compared, measure: Measure) -> None:
    table = results.tables[measure]
    places = np.arange(len(results.conditions))
    offsets = np.linspace(-0.08, 0.08, len(table))  # so that equal values do not hide each other
    axes.plot(places[:, np.newaxis] + offsets, table.T, "o-", c="0.55", ms=2.5, lw=0.6, alpha=0.7)
    for place, values in enumerate(comparisons.columns_of(table)):
        if len(values):
            colour = _COLOURS[place % len(_COLOURS)]
            beside = place + 0.2
            interval = np.clip(comparisons.mean_interval(values), *measure.limits)
            axes.plot([beside, beside], interval, c=colour, lw=2)
            axes.plot(beside, values.mean(), "o", c=colour, ms=6)
    is_crowded = len(places) > 6 or any(len(name) > 8 for name in results.conditions)
    rotation = 30 if is_crowded else 0
    alignment = "right" if is_crowded else "center"
    axes.set_xticks(places, results.conditions, size="small", parse_math=False, rotation=rotation, ha=alignment)
    axes.set_xlim(-0.4, len(places) - 0.5)
    axes.spines[["top", "right"]].set_visible(False)
