"""Papelis et al.'s analysis: is perceived stress higher in the segments that were called stressed?"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from affectloop.analysis.study import statistics
from affectloop.analysis.study.page import Page
from affectloop.analysis.study.play import play_spans
from affectloop.analysis.study.recorded_sitting import UNKNOWN, RecordedSitting, by_person, seconds_in_each
from affectloop.messages import Floats

FEATURES = ("Mean", "Median", "Area", "Amplitude", "Gradient")
RATE_HZ = 100
LEAST_KNOWN_SHARE = 0.5
_STATES = ("calm", "stressed")
_SHORTEST_S = 1.0


def segment_features(trace: Floats) -> list[float]:
    """Of a trace at 100 Hz. The area is over the duration, and the gradient is a second's."""
    duration_s = (len(trace) - 1) / RATE_HZ
    area = np.trapezoid(trace, dx=1 / RATE_HZ) / duration_s
    return [
        float(value) for value in (trace.mean(), np.median(trace), area, np.ptp(trace), np.diff(trace).mean() * RATE_HZ)
    ]


def why_unusable(sitting: RecordedSitting) -> str | None:
    settings, profile = sitting.found["settings"].get("stress", {}), sitting.profile
    if "stress" not in sitting.readings:
        return "It has no stress readings."
    if all(reading.values.get("stressed") is None for reading in sitting.readings["stress"]) and not profile:
        return "It has no calibration: that takes a rest and a Stroop phase."
    is_by_threshold = profile and (settings.get("detector") or profile.stress.detector) == "rmssd"
    if profile and is_by_threshold and not (profile.valid or profile.accepted or settings.get("threshold_ms")):
        return f"Its calibration failed. {profile.reason}"
    seconds = seconds_in_each(play_spans(sitting, "stress"))
    known_s = sum(seconds.get(state, 0) for state in _STATES)
    if (share := known_s / (known_s + seconds.get(UNKNOWN, 0) or 1)) < LEAST_KNOWN_SHARE:
        return f"Its state was known for only {share:.0%} of play."
    return None if sitting.trace else "It has no annotation."


def segments_of(sittings: Sequence[RecordedSitting]) -> Floats:
    """One person's segments: whether it is stressed, its length in seconds, and its features, on a scale of 0 to 1."""
    traces = [(sitting, sitting.trace) for sitting in sittings if sitting.trace]
    everything = np.concatenate([values for _, (_, values) in traces])
    lowest, width, rows = np.nanmin(everything), np.nanmax(everything) - np.nanmin(everything), []
    for sitting, (times_s, values) in traces if width else ():
        for state, start_s, end_s in (span for span in sitting.spans("stress") if span.state in _STATES):
            trace = np.interp(
                np.arange(start_s, end_s, 1 / RATE_HZ), times_s, (values - lowest) / width, np.nan, np.nan
            )
            if len(trace := trace[np.isfinite(trace)]) >= _SHORTEST_S * RATE_HZ:
                rows.append([_STATES.index(state), len(trace) / RATE_HZ, *segment_features(trace)])
    return np.round(np.reshape(rows, (-1, 2 + len(FEATURES))), 9)  # so that equal values tie


def sort_out(sittings: Sequence[RecordedSitting]) -> tuple[dict[str, Floats], dict[RecordedSitting, str]]:
    """Each usable person's segments, and why any other recording is left out."""
    excluded = {sitting: reason for sitting in sittings if (reason := why_unusable(sitting))}
    people = {}
    for person, own in by_person(sitting for sitting in sittings if sitting not in excluded).items():
        if len(set((segments := segments_of(own))[:, 0])) == len(_STATES):
            people[person] = segments
        else:
            lack = (
                "never changes, or misses play"
                if not len(segments)
                else f"covers only {_STATES[int(segments[0, 0])]} segments"
            )
            excluded |= dict.fromkeys(own, f"Its annotation {lack}.")
    return people, excluded


def add_stress(page: Page, sittings: Sequence[RecordedSitting]) -> None:
    people, excluded = sort_out(sittings)
    page.heading("Stress against the participants' own reports")
    page.text(f"People in this analysis: {len(people)}. Recordings left out: {len(excluded)} of {len(sittings)}.")
    reasons: dict[str, list[str]] = {}
    for sitting, reason in excluded.items():
        reasons.setdefault(reason, []).append(sitting.name)
    page.table(
        "Excluded from the stress analysis",
        [{"Why": why, "Recordings": ", ".join(names)} for why, names in reasons.items()],
    )
    if len(people) < 2:
        page.text("The tests need two people or more.")
        return
    if any(not sitting.annotations for sitting in sittings if sitting not in excluded):
        page.warning("Some reports are one rating a phase, not a trace, so amplitude and gradient say little.")
    means = np.array([[own[own[:, 0] == state, 2:].mean(axis=0) for state in (0, 1)] for own in people.values()])
    rhos = np.array(
        [[statistics.spearman(column, own[:, 0]).effect for column in own[:, 2:].T] for own in people.values()]
    )
    page.figure("Annotation features in calm and stressed segments", _paired_figure(means))
    page.table(
        "Values: stressed against calm, by Wilcoxon",
        [_on_values(name, means[..., at]) for at, name in enumerate(FEATURES)],
    )
    page.table("Ranks: each person's Spearman correlation with the state", list(map(_on_ranks, FEATURES, rhos.T)))
    page.text(
        "Each person's report is interpolated to 100 Hz and scaled from 0 to 1. Breathing, calibration and unknown "
        "spans are left out. r is the rank-biserial correlation. Wilcoxon is two-sided, the binomial test one-sided."
    )
    with page.folded("Each person's segments"):
        page.table(
            "Segments", [_of_person(*person) for person in zip(people, people.values(), means, rhos, strict=True)]
        )


def _on_values(name: str, means: Floats) -> Mapping[str, object]:
    (calm, stressed), test = means.mean(axis=0).tolist(), statistics.wilcoxon(means[:, 1] - means[:, 0])
    return {"Feature": name, "Calm": calm, "Stressed": stressed, "W": test.statistic, "p": test.p, "r": test.effect}


def _on_ranks(name: str, rhos: Floats) -> Mapping[str, object]:
    test, known = statistics.wilcoxon(rhos), rhos[np.isfinite(rhos)]
    signs = statistics.binomial(positive := int((known > 0).sum()), len(known))
    return {
        "Feature": name,
        "Median rho": float(np.median(known)) if len(known) else None,
        "W": test.statistic,
        "Wilcoxon p": test.p,
        "r": test.effect,
        "Positive": f"{positive} of {len(known)}",
        "Binomial p": signs.p,
        "Cohen's g": signs.effect,
    }


def _of_person(person: str, segments: Floats, means: Floats, rhos: Floats) -> Mapping[str, object]:
    row: dict[str, object] = {"Participant": person}
    for at, state in enumerate(_STATES):
        lengths_s = segments[segments[:, 0] == at, 1]
        row |= {
            f"Segments, {state}": len(lengths_s),
            f"Length (s), {state}": lengths_s.mean(),
            f"Mean, {state}": means[at, 0],
        }
    return row | {"rho of the mean": rhos[0]}


def _paired_figure(means: Floats) -> Figure:
    figure = Figure((10, 3.2), layout="constrained")
    for axes, name, pairs in zip(figure.subplots(1, len(FEATURES)), FEATURES, means.transpose(2, 1, 0), strict=True):
        axes.bar(_STATES, pairs.mean(axis=1), color=["#bfe0f5", "#f7bfa0"])
        axes.plot([0, 1], pairs, "o-", c="#17202a", ms=2.5, lw=0.6, alpha=0.6)
        axes.set_title(name, size="medium")
    figure.supxlabel("A line is one person, and a bar their mean.", size="small")
    return figure
