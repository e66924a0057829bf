"""python -m benchmarks.state_model DATA: fits the weights of `pipelines/stress/model.py`, and scores them.

Every score is balanced accuracy averaged over people, with an unknown window counted as a coin's toss.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from affectloop import Chunk
from affectloop.pipelines import WindowSettings, create
from affectloop.pipelines.stress import model
from affectloop.pipelines.stress.calibration import calibrate
from affectloop.pipelines.stress.cues import KINDS
from affectloop.pipelines.stress.pipeline import StressPipeline, StressSettings
from benchmarks.reference import chunks_of, phases_of

# For each phase that is scored: whether it is stressful, and the seconds that pass before it counts.
LABELS = {"baseline": (0, 90), "rest1": (0, 60), "rest2": (0, 60), "relax_video": (0, 60)}
LABELS |= {"tmct": (1, 15), "speech": (1, 15)}
# For each set: its folder, and whether only the chest strap's intervals are used.
SETS = {"e4 wrist": ("e4-induced-stress", False), "office wrist": ("office-tasks", False)}
SETS |= {"office strap": ("office-tasks", True)}
GENERAL = tuple(model.WEIGHTS.general)
_RIDGE = 0.01
# No cue may turn against physiology. Left free, RMSSD's weight goes negative, because speech disturbs it.
_LEAST_WEIGHT = 0.05


class PullKeeper(StressPipeline):
    """Keeps each window's pulls, which no weight changes, so that weights can be tried without measuring again."""

    def read(self, start_s, end_s):
        reading = super().read(start_s, end_s)
        self.pulls.append(self._model.pulls)
        return reading


class Run(NamedTuple):
    """One recording through the pipeline."""

    person: str
    chunks: list
    phases: dict
    readings: list
    pulls: list
    cues: dict

    @classmethod
    def of(cls, person, chunks, phases, profile=None):
        pipeline = PullKeeper(StressSettings(detector="fused" if profile else "auto"), profile)
        pipeline.pulls = []
        readings = pipeline.push(chunks)
        return cls(person, chunks, phases, readings, pipeline.pulls, profile.stress.cues if profile else {})

    def labels(self):
        """For each window 0, 1, or NaN where it is not scored."""
        ends_s = np.array([reading.end_s for reading in self.readings])
        labels = np.full(len(ends_s), np.nan)
        for name, (start_s, end_s) in self.phases.items():
            if name in LABELS:
                label, wait_s = LABELS[name]
                labels[(start_s + wait_s <= ends_s) & (ends_s <= end_s)] = label
        return labels

    def states(self, weights):
        """For each window 0, 1, or 0.5 where it is unknown."""
        weights = model.personal_weights(weights, self.cues)
        states, stressed = [], None
        for pulls in self.pulls:
            verdict = model.decide(pulls, weights, stressed)
            stressed = verdict.stressed if verdict else None
            states.append(0.5 if stressed is None else float(stressed))
        return np.array(states)

    def inside(self, start_s, end_s):
        return np.array([start_s <= reading.start_s and reading.end_s <= end_s for reading in self.readings])


def runs_of(data, name):
    folder, is_strap = SETS[name]
    runs = []
    for path in sorted((data / folder).glob("*.npz")):
        with np.load(path) as archive:
            recording = dict(archive)
        if is_strap:
            beats_s = recording["r_peaks_s"]
            runs.append(Run.of(path.stem, [Chunk("ibi", beats_s[1:], np.diff(beats_s), 0)], phases_of(recording)))
        elif "ppg" in recording:
            runs.append(Run.of(path.stem, chunks_of(recording, "ppg", "eda", "acc"), phases_of(recording)))
    return runs


def examples_of(run):
    """Features, labels and weights of the scored windows. Each of a person's two states weighs the same."""
    labels, rows = run.labels(), []
    for pulls, label in zip(run.pulls, labels, strict=True):
        if pulls and not np.isnan(label):
            own = [pulls[name].own if name in pulls else 0 for name in KINDS]
            general = [pulls[name].general if name in pulls else 0 for name in GENERAL]
            rows.append([*own, *general, 1, label, 1 / np.sum(labels == label)])
    return np.reshape(rows, (-1, len(KINDS) + len(GENERAL) + 3))


def fit(examples):
    """Logistic regression with a small ridge, on rows of `examples_of`."""
    table = np.vstack(examples)
    features, labels, shares = table[:, :-2], table[:, -2], table[:, -1] / table[:, -1].sum()
    ridge = np.r_[np.full(features.shape[1] - 1, _RIDGE), 0]

    def loss(numbers):
        log_odds = features @ numbers
        value = shares @ (np.logaddexp(0, log_odds) - labels * log_odds) + ridge @ numbers**2 / 2
        return value, features.T @ (shares * (special.expit(log_odds) - labels)) + ridge * numbers

    bounds = [(_LEAST_WEIGHT, None)] * (len(ridge) - 1) + [(None, None)]
    numbers = optimize.minimize(loss, np.full(len(ridge), 0.3), jac=True, bounds=bounds).x.round(2).tolist()
    own, general = numbers[: len(KINDS)], numbers[len(KINDS) : -1]
    return model.Weights(dict(zip(KINDS, own, strict=True)), dict(zip(GENERAL, general, strict=True)), numbers[-1])


def accuracy(states, calm, stressful):
    return (np.mean(1 - states[calm]) + np.mean(states[stressful])) / 2


def summary(scores):
    return f"{np.mean(scores):.3f} (standard error {np.std(scores, ddof=1) / len(scores) ** 0.5:.3f})"


def score_auto(runs, weights_for):
    """Each person's accuracy, and the flips a minute in the scored windows."""
    scores, flips, minutes = [], 0, 0
    for run in runs:
        states, labels = run.states(weights_for(run.person)), run.labels()
        scores.append(accuracy(states, labels == 0, labels == 1))
        for label in (0, 1):
            flips += np.count_nonzero(np.diff(states[(labels == label) & (states != 0.5)]))
        minutes += np.sum(labels >= 0) * WindowSettings().hop_s / 60
    return scores, flips / minutes


def score_calibrated(runs, weights_for):
    """Each person's accuracy by each detector, after a calibration on a rest and their Stroop task.

    The test is a later rest against another stressor. `office-tasks` has one rest before the task, which is halved.
    """
    scores = {"rmssd": [], "auto": [], "fused": []}
    for run in runs:
        if "stroop" not in run.phases:
            continue
        if "rest2" in run.phases:
            rest, task = run.phases["rest1"], run.phases["tmct"]
            later_rest = (run.phases["rest2"][0] + 60, run.phases["rest2"][1])
        else:
            (start_s, end_s), task = run.phases["baseline"], run.phases["speech"]
            rest, later_rest = (start_s, (start_s + end_s) / 2), ((start_s + end_s) / 2, end_s)
        profile = calibrate(run.readings, {"rest": rest, "stroop": run.phases["stroop"]}, WindowSettings(), "", "")
        by_threshold = [r.values["stressed"] for r in create("stress", {}, profile).push(run.chunks)]
        states = {
            "rmssd": np.nan_to_num(np.array(by_threshold, dtype=float), nan=0.5),
            "auto": run.states(weights_for(run.person)),
            "fused": Run.of(run.person, run.chunks, run.phases, profile).states(weights_for(run.person)),
        }
        for detector, own in states.items():
            scores[detector].append(accuracy(own, run.inside(*later_rest), run.inside(*task)))
    return scores


def score_unseen(data):
    """`gudb-beats`, which took no part in any choice: two minutes of sitting joined to two of mental arithmetic."""
    scores = []
    for sitting in sorted((data / "gudb-beats").glob("*_sitting.npz")):
        with np.load(sitting) as calm, np.load(sitting.with_name(sitting.name.replace("sitting", "maths"))) as task:
            parts_s = [np.diff(calm["r_peaks_s"]), np.diff(task["r_peaks_s"])]
        intervals_s = np.concatenate(parts_s)
        phases = {"rest1": (0, parts_s[0].sum()), "tmct": (parts_s[0].sum(), intervals_s.sum())}
        run = Run.of(sitting.stem, [Chunk("ibi", intervals_s.cumsum(), intervals_s, 0)], phases)
        scores += score_auto([run], lambda _: model.WEIGHTS)[0]
    return scores


def main(data):
    sets = {name: runs_of(data, name) for name in SETS}
    examples = [(SETS[name][0], run.person, examples_of(run)) for name, runs in sets.items() for run in runs]
    print("Fitted on everyone:", fit([rows for _, _, rows in examples]))
    people = {person for _, person, _ in examples}
    held_out = {one: fit([rows for _, person, rows in examples if person != one]) for one in people}
    for name, runs in sets.items():
        scores, flips = score_auto(runs, held_out.get)
        others = fit([rows for folder, _, rows in examples if folder != SETS[name][0]])
        print(f"{name}, {len(runs)} people")
        print(f"  auto, each person held out: {summary(scores)}, {flips:.2f} flips a minute")
        print(f"  auto, fitted on the other data set: {summary(score_auto(runs, lambda _, w=others: w)[0])}")
        for detector, own in score_calibrated(runs, held_out.get).items():
            print(f"  the {len(own)} with a Stroop task, held out, {detector}: {summary(own)}")
    print(f"gudb-beats, auto as shipped: {summary(score_unseen(data))}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
