"""Reidy et al.'s analysis: the adaptive game against its control, and performance against outside tests."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure

from affectloop.analysis.study import statistics
from affectloop.analysis.study.page import Page, mean_and_sd
from affectloop.analysis.study.people import People
from affectloop.analysis.study.recorded_sitting import RecordedSitting, by_person

_CONDITIONS = {"Adaptive": True, "Control": False}
_GEQ = {"geq-in-game": "GEQ, in-game", "geq-post-game": "GEQ, post-game"}


def each_persons_mean(
    sittings: Iterable[RecordedSitting], values_of: Callable[[RecordedSitting], list[float]]
) -> dict[str, float]:
    values = {
        who.casefold(): [v for sitting in own for v in values_of(sitting)] for who, own in by_person(sittings).items()
    }
    return {person: fmean(own) for person, own in values.items() if own}


def component_means(sittings: Sequence[RecordedSitting], questionnaire: str) -> dict[str, dict[str, float]]:
    """For each component, each person's mean."""

    def answered(sitting: RecordedSitting) -> list[Mapping[str, float]]:
        return [
            event.data["scores"] for event in sitting.of_kind("questionnaire") if event.data["name"] == questionnaire
        ]

    def means(name: str) -> dict[str, float]:
        return each_persons_mean(sittings, lambda s: [own[name] for own in answered(s) if own.get(name) is not None])

    return {name: means(name) for name in dict.fromkeys(name for s in sittings for own in answered(s) for name in own)}


def add_conditions(page: Page, sittings: Sequence[RecordedSitting], people: People) -> None:
    sides = {name: [s for s in sittings if s.is_adaptive is wanted] for name, wanted in _CONDITIONS.items()}
    modules = {title: [component_means(own, name) for own in sides.values()] for name, title in _GEQ.items()}
    correlations = list(_correlations(sides, people))
    if not (correlations or any(map(any, modules.values()))):
        return
    page.heading("Adaptive against control")
    page.text(
        f"{len(sides['Adaptive'])} recordings are adaptive and {len(sides['Control'])} are controls, whose rules "
        "never look at the player. The test is Wilcoxon's if most people played both, and otherwise Mann and "
        "Whitney's on those who played one. r is the rank-biserial correlation, positive if adaptive is higher."
    )
    for title, (adaptive, control) in modules.items():
        if pairs := {name: (adaptive.get(name, {}), control.get(name, {})) for name in adaptive | control}:
            page.figure(title, _side_by_side(title, pairs))
            page.table(f"{title}: mean ± SD", [_compared(name, *pair) for name, pair in pairs.items()])
    page.table("Spearman correlations with outside scores", correlations)


def _compared(name: str, adaptive: Mapping[str, float], control: Mapping[str, float]) -> dict[str, object]:
    both = sorted(adaptive.keys() & control.keys())
    if is_paired := 2 * len(both) > len(adaptive.keys() | control.keys()):
        test, count = statistics.wilcoxon([adaptive[who] - control[who] for who in both]), len(both)
    else:
        apart = [[value for who, value in side.items() if who not in both] for side in (adaptive, control)]
        test, count = statistics.mann_whitney(*apart), sum(map(len, apart))
    return {
        "Component": name.replace("_", " "),
        **{
            title: mean_and_sd(list(side.values()))
            for title, side in zip(_CONDITIONS, (adaptive, control), strict=True)
        },
        "People": count,
        "W" if is_paired else "U": test.statistic,
        "p": test.p,
        "r": test.effect,
    }


def _correlations(sides: Mapping[str, Sequence[RecordedSitting]], people: People) -> Iterable[dict[str, object]]:
    def points(sitting: RecordedSitting) -> list[float]:
        events = sitting.of_kind("round", "score")
        return [sum(event.data["points"] for event in events)] if events else []

    def highest_level(sitting: RecordedSitting) -> list[float]:
        return sorted(event.data["level"] for event in sitting.of_kind("decision"))[-1:] * bool(sitting.is_adaptive)

    for condition, own in sides.items():
        for title, measure in (("Points", points), ("Highest level", highest_level)):
            played = each_persons_mean(own, measure)
            for column, scores in people.scores.items():
                test = statistics.spearman(list(played.values()), [scores.get(who, np.nan) for who in played])
                if test.statistic >= 3:
                    names = {"Condition": condition, "In the game": title, "Outside": column}
                    yield {**names, "People": test.statistic, "rho": test.effect, "p": test.p}


def _side_by_side(title: str, pairs: Mapping[str, Sequence[Mapping[str, float]]]) -> Figure:
    figure = Figure((10, 3.4), layout="constrained")
    axes = figure.subplots()
    for side, (condition, colour) in enumerate(zip(_CONDITIONS, ("#7cc7bd", "#cfcfcf"), strict=True)):
        places, values = (
            np.arange(len(pairs)) + 0.38 * (side - 0.5),
            [list(pair[side].values()) for pair in pairs.values()],
        )
        axes.bar(places, [fmean(own) if own else np.nan for own in values], 0.36, color=colour, label=condition)
        for place, own in zip(places, values, strict=True):
            axes.plot(place + np.linspace(-0.1, 0.1, len(own) + 2)[1:-1], own, "o", c="#17202a", ms=3, clip_on=False)
    axes.set_xticks(range(len(pairs)), [name.replace("_", " ") for name in pairs], parse_math=False)
    axes.set(ylim=(0, 4), ylabel="Score; a dot is one person", title=title)
    figure.legend(loc="outside right center", frameon=False)
    return figure
