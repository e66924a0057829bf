"""The iPRV paper's analysis: each measure by group and phase."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from affectloop.analysis.answers import CutOffs
from affectloop.analysis.study import statistics
from affectloop.analysis.study.condition_section import component_means
from affectloop.analysis.study.page import Page, mean_and_sd
from affectloop.analysis.study.people import People
from affectloop.analysis.study.recorded_sitting import RecordedSitting, by_person
from affectloop.messages import Floats
from affectloop.pipelines.iprv.pipeline import FEATURES
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS

SEGMENTS = 7
_NO_GROUP = "everyone"


def courses_of(sittings: Sequence[RecordedSitting]) -> dict[str, Floats]:
    """One person's first seven windows inside each phase, as segments × measures. Repeats of a phase are averaged."""
    found: dict[str, list[Floats]] = {}
    for sitting in sittings:
        for phase in sitting.phases:
            readings = sitting.readings.get("iprv", ())
            inside = [r for r in readings if phase.start_s - 1e-3 <= r.start_s and r.end_s <= phase.end_s + 1e-3]
            course = np.full((SEGMENTS, len(FEATURES)), np.nan)
            for at, reading in enumerate(inside[:SEGMENTS]):
                course[at] = np.array([reading.values.get(key) for key in FEATURES], float)
            if np.isfinite(course).any():
                found.setdefault(f"{phase.name} ({Path(phase.clip).stem})" if phase.clip else phase.name, []).append(
                    course
                )
    return {name: _mean(np.array(own), 0) for name, own in found.items()}


def add_iprv(page: Page, sittings: Sequence[RecordedSitting], people: People) -> None:
    own = by_person(sitting for sitting in sittings if "iprv" in sitting.readings)
    courses = {person.casefold(): courses_of(theirs) for person, theirs in own.items()}
    names = dict.fromkeys(event.data["name"] for sitting in sittings for event in sitting.of_kind("questionnaire"))
    answers = {key: means for name in names for key, means in component_means(sittings, name).items()}
    risks = {who: CutOffs().risk({key: answers.get(key, {}).get(who) for key in ("cias", "igdq")}) for who in courses}
    group_of = people.groups or {who: risk for who, risk in risks.items() if risk}
    page.heading("Pulse-rate variability")
    if people.is_risk or (group_of and not people.groups):
        page.warning(NOT_A_DIAGNOSIS)
    group_of = group_of or dict.fromkeys(courses, _NO_GROUP)
    reasons = {who: "No valid window lies inside a phase." for who in courses if not courses[who]}
    reasons |= {who: "They are in no group." for who in courses if who not in group_of}
    page.table("Excluded from the iPRV analysis", [{"Participant": who, "Why": why} for who, why in reasons.items()])
    if not (kept := [who for who in courses if who not in reasons]):
        return
    members = {name: [who for who in kept if group_of[who] == name] for name in sorted({group_of[who] for who in kept})}
    phases, blank = (
        list(dict.fromkeys(p for who in kept for p in courses[who])),
        np.full((SEGMENTS, len(FEATURES)), np.nan),
    )
    # For each group: people × phases × segments × measures.
    groups = {
        name: np.array([[courses[who].get(p, blank) for p in phases] for who in own]) for name, own in members.items()
    }
    page.text(
        f"{', '.join(f'{name}: {len(own)} people' for name, own in members.items())}. A segment is one of the first "
        f"{SEGMENTS} windows inside a phase. r is the rank-biserial correlation, positive if the first group is higher."
    )
    page.figure("Each measure by group and phase", _figure(groups, phases))
    rows = [
        {"Measure": key, "Phase": phase, **_compared({name: _mean(g[:, p, :, at], 1) for name, g in groups.items()})}
        for at, key in enumerate(FEATURES)
        for p, phase in enumerate(phases)
    ]
    page.table("Mean ± SD by group and phase, and Mann-Whitney", rows)
    scores = [
        {
            "Score": key,
            **_compared({name: np.array([means.get(who, np.nan) for who in own]) for name, own in members.items()}),
        }
        for key, means in (answers | people.scores).items()
    ]
    page.table("Questionnaires and outside scores by group", scores)
    for title, design in _designs(groups, phases):
        if anova := list(_anova_rows(design, title.partition(" ")[0].lower())):
            with page.folded(f"Mixed ANOVA. {title}"):
                page.table(title, anova, "anova")
                page.text("Type III. Within people, the degrees of freedom have Greenhouse and Geisser's correction.")


def _designs(groups: Mapping[str, Floats], phases: Sequence[str]) -> Iterator[tuple[str, list[Floats]]]:
    """Each group is people × levels × measures."""
    yield "Phase within people, group between", [_mean(group, 2) for group in groups.values()]
    for at, phase in enumerate(phases):
        # Sliding windows seldom line up with a phase, which then holds one fewer.
        reached = np.isfinite(np.concatenate([group[:, at, :, 0] for group in groups.values()])).sum(axis=0)
        count = SEGMENTS if reached[-1] == reached[0] else max(2, min(SEGMENTS - 1, np.count_nonzero(reached)))
        yield (
            f"Time within people, group between: {phase}",
            [group[:, at, : min(count, np.count_nonzero(reached))] for group in groups.values()],
        )


def _anova_rows(design: Sequence[Floats], within: str) -> Iterator[dict[str, object]]:
    names = {"between": "group", "within": within, "interaction": f"group × {within}"}
    for at, key in enumerate(FEATURES):
        for name, (f, (above, below), p, size) in statistics.mixed_anova([group[..., at] for group in design]).items():
            yield {
                "Measure": key,
                "Effect": names[name],
                "F": f,
                "df": f"{above:.3g}, {below:.3g}",
                "p": p,
                "Partial η²": size,
            }


def _compared(groups: Mapping[str, Floats]) -> dict[str, object]:
    row: dict[str, object] = {f"Group {name}": mean_and_sd(values.tolist()) for name, values in groups.items()}
    return row | (dict(zip("Upr", statistics.mann_whitney(*groups.values()), strict=True)) if len(groups) == 2 else {})


def _mean(values: Floats, axis: int) -> Floats:
    counts = np.isfinite(values).sum(axis)
    return np.asarray(np.nansum(values, axis) / np.where(counts, counts, np.nan))


def _figure(groups: Mapping[str, Floats], phases: Sequence[str]) -> Figure:
    figure = Figure((10, 6), layout="constrained")
    for at, (axes, key) in enumerate(zip(figure.subplots(2, 4, sharex=True).flat, FEATURES, strict=True)):
        for number, (name, group) in enumerate(groups.items()):
            values, places = (
                _mean(group[..., at], 2),
                np.arange(len(phases)) + 0.4 * ((number + 0.5) / len(groups) - 0.5),
            )
            axes.plot(
                places, _mean(values, 0), "os^D"[number % 4] + "-", c=f"C{number}", label=name.replace("$", r"\$")
            )
            axes.plot(places, values.T, ".", c=f"C{number}", alpha=0.4)
        axes.set_title(key, size="medium")
        axes.set_xticks(range(len(phases)), [name[:24] for name in phases], rotation=35, ha="right", parse_math=False)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure
