"""Scores the recommended path through a calibration against none: python -m benchmarks.calibration_path DATA

The path is that of the presets: `auto`, then a calibration, and then `fused` if that passes its check. Each score is
balanced accuracy averaged over people, with weights that were fitted without the person.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop import Chunk
from affectloop.pipelines import Profile, WindowSettings, create
from affectloop.pipelines.stress import model
from affectloop.pipelines.stress.calibration import calibrate
from affectloop.pipelines.stress.cues import KINDS
from affectloop.pipelines.stress.pipeline import StressSettings
from affectloop.pipelines.stress.responses import responses_of
from benchmarks import state_model
from benchmarks.reference import Span, chunks_of, load, paths_in, phases_of
from benchmarks.state_model import PullKeeper, Run, State, Trial, WeightsFor
from benchmarks.terminal import parser_with_data, percent, print_table

_PRESET = StressSettings(before_calibration="auto", after_calibration="fused")
_SETTLING_S = 60  # of a later rest, before it is scored
_REST_LENGTHS_S = (45, 60, 90, 120)
_SECOND_PART_S = 80  # as long as the windows that stand for a Stroop block
_BETWEEN_PARTS_S = 30


class Phases(NamedTuple):
    """What to calibrate on, and what to test on."""

    rest: Span
    stroop: Span  # empty for someone who did no Stroop task, since `fused` needs only their rest
    calm: list[Span]
    stressor: Span


def phases_to_use(phases: dict[str, Span]) -> Phases:
    """Calibrate on the first rest. Where no other rest surely follows, its second half is kept for the test."""
    rest = phases["baseline"]
    later_rests = [phases[name] for name in ("rest1", "rest2", "relax_video") if name in phases]
    calm = [Span(start_s + _SETTLING_S, end_s) for start_s, end_s in later_rests]
    if "rest1" not in phases:
        middle_s = (rest.start_s + rest.end_s) / 2
        calm.append(Span(middle_s, rest.end_s))
        rest = Span(rest.start_s, middle_s)
    stressor = next(phases[name] for name in ("tmct", "speech", "horror") if name in phases)
    return Phases(rest, phases.get("stroop", Span(rest.end_s, rest.end_s)), calm, stressor)


def profile_of(run: Run, rest: Span, stroop: Span) -> Profile:
    """The profile that a calibration on those spans gives."""
    return calibrate(run.readings, {"rest": rest, "stroop": stroop}, WindowSettings(), run.person, "")


def _between(chunks: Sequence[Chunk], start_s: float, end_s: float) -> list[Chunk]:
    parts = []
    for chunk in chunks:
        first, last = chunk.times_s.searchsorted([start_s, end_s])
        if last > first:
            parts.append(chunk[first:last])
    return parts


def played(run: Run, profile: Profile | None, start_s: float, accepted_s: float) -> Run:
    """The run of a preset whose signals begin at `start_s`, and which is given the profile at `accepted_s`."""
    pipeline = PullKeeper(_PRESET, None)
    readings = pipeline.push(_between(run.chunks, start_s, accepted_s))
    if profile and not profile.problem_for("fused"):
        pipeline.adopt(profile)
    readings += pipeline.push(_between(run.chunks, accepted_s, np.inf))
    return run._replace(readings=readings, pulls=pipeline.pulls)


def _trial(run: Run, states: Sequence[State], phases: Phases) -> Trial:
    in_calm = []
    for span in phases.calm:
        in_calm += run.states_inside(states, span)
    return Trial(in_calm or [None], run.states_inside(states, phases.stressor) or [None])


def same_sitting(run: Run, weights: model.Weights, calibrates: bool) -> float:
    """The accuracy when the sensor stays on from the rest to the end."""
    phases = phases_to_use(run.phases)
    accepted_s = min(span.start_s for span in (*phases.calm, phases.stressor))
    profile = profile_of(run, phases.rest, phases.stroop) if calibrates else None
    after = played(run, profile, -np.inf, accepted_s)
    return _trial(after, after.states(weights), phases).accuracy


def tense_start(run: Run, weights: model.Weights, rest_s: float | None) -> float:
    """The share of the stressor that is found when the signals begin with it.

    `rest_s` is how much of the rest the stored profile was made from. With None, there is no profile.
    """
    phases = phases_to_use(run.phases)
    profile = None
    if rest_s:
        rest = Span(phases.rest.start_s, min(phases.rest.end_s, phases.rest.start_s + rest_s))
        profile = profile_of(run, rest, phases.stroop)
    after = played(run, profile, phases.stressor.start_s, phases.stressor.start_s)
    return _trial(after, after.states(weights), phases).stress_right


def by_the_papers_rule(run: Run) -> float:
    """The accuracy of the detector `rmssd`, whether the calibration passed its check or not."""
    phases = phases_to_use(run.phases)
    readings = create("stress", {}, profile_of(run, phases.rest, phases.stroop)).push(run.chunks)
    return _trial(run, [reading.values["stressed"] for reading in readings], phases).accuracy


def _mean_and_error(scores: Sequence[float]) -> str:
    if not len(scores):
        return "no Stroop task"
    return f"{np.mean(scores):.3f} ({np.std(scores, ddof=1) / np.sqrt(len(scores)):.3f})"


def _path_row(name: str, runs: Sequence[Run], weights_for: WeightsFor) -> list[object]:
    without = np.array([same_sitting(run, weights_for(run.person), calibrates=False) for run in runs])
    calibrated = np.array([same_sitting(run, weights_for(run.person), calibrates=True) for run in runs])
    profiles = [profile_of(run, *phases_to_use(run.phases)[:2]) for run in runs]
    failed = [profile for profile in profiles if profile.problem_for("fused")]
    by_rule = [by_the_papers_rule(run) for run in runs if "stroop" in run.phases]
    return [name, len(runs), len(failed), *map(_mean_and_error, (without, calibrated, calibrated - without, by_rule))]


def _tense_row(name: str, runs: Sequence[Run], weights_for: WeightsFor) -> list[object]:
    row: list[object] = [name]
    for rest_s in (None, *_REST_LENGTHS_S, np.inf):
        row.append(percent(np.mean([tense_start(run, weights_for(run.person), rest_s) for run in runs]), 0))
    return row


def _answer_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    """How often a cue is said to answer the Stroop task, and how often the end of a rest that stands in for it."""
    in_task: Counter[tuple[str, str]] = Counter()
    at_rest: Counter[tuple[str, str]] = Counter()
    for run in runs:
        if "stroop" in run.phases:
            profile = profile_of(run, run.phases["baseline"], run.phases["stroop"])
            in_task.update(response[:2] for response in responses_of(profile))
        start_s, end_s = run.phases.get("rest1", run.phases["baseline"])
        second_part = Span(end_s - _SECOND_PART_S, end_s)
        profile = profile_of(run, Span(start_s, second_part.start_s - _BETWEEN_PARTS_S), second_part)
        at_rest.update(response[:2] for response in responses_of(profile))
    for name, kind in KINDS.items():
        row: list[object] = [kind.label]
        for counts in (in_task, at_rest):
            measured = sum(counts[name, answer] for answer in ("clear", "unclear", "opposite"))
            row += [measured, counts[name, "clear"], counts[name, "opposite"]]
        yield row


def vr_runs(folder: Path) -> list[Run]:
    """The first visits of `vr-horror-2`, which have a seated rest and then a horror game."""
    runs = []
    for path in paths_in(folder):
        recording = load(path)
        phases = phases_of(recording)
        if {"baseline", "horror"} <= phases.keys():
            runs.append(Run.of(path.stem, chunks_of(recording, "ppg"), phases))
    return runs


def main(data: Path) -> None:
    sets = {name: state_model.runs_of(data, name) for name in state_model.SETS}
    held_out = state_model.held_out_weights(state_model.taught_by(sets))
    if any((data / "vr-horror-2").glob("*.npz")):
        sets["vr-horror-2"] = vr_runs(data / "vr-horror-2")

    def weights_for(person: str) -> model.Weights:
        return held_out.get(person, model.WEIGHTS)

    print_table(
        "In one sitting (standard error)",
        ("Data", "People", "Failed", "No calibration", "Calibrated", "Difference", "The paper's rule"),
        (_path_row(name, runs, weights_for) for name, runs in sets.items()),
    )
    print_table(
        "Stress that is found after a tense start, by the length of the stored rest",
        ("Data", "None", *(f"{rest_s} s" for rest_s in _REST_LENGTHS_S), "All"),
        (_tense_row(name, runs, weights_for) for name, runs in sets.items()),
    )
    print_table(
        "Cues that are said to answer",
        ("Cue", "Stroop tasks", "Clear", "Opposite", "Rests", "Clear", "Opposite"),
        _answer_rows([run for runs in sets.values() for run in runs]),
    )


if __name__ == "__main__":
    main(parser_with_data(__doc__).parse_args().data)
