"""Fits and scores the weights of `pipelines/stress/model.py`: python -m benchmarks.state_model DATA

Every score is balanced accuracy averaged over people, with an unknown window counted as a coin's toss.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from affectloop import Chunk, Reading
from affectloop.pipelines import Profile, WindowSettings
from affectloop.pipelines.stress import model
from affectloop.pipelines.stress.cues import KINDS
from affectloop.pipelines.stress.pipeline import StressPipeline, StressSettings
from benchmarks.reference import Span, chunks_of, load, paths_in, phases_of
from benchmarks.terminal import parser_with_data, percent, print_table

State = bool | None  # whether the person is stressed; None is unknown
WeightsFor = Callable[[str], model.Weights]  # from a person's name to the weights to score them with


class ScoredPhase(NamedTuple):
    """What the state should be in a phase, and the seconds of it that pass before it counts."""

    is_stressful: bool
    wait_s: float


class Source(NamedTuple):
    """A data set, and which of its sensors the pipeline gets."""

    folder: str
    is_strap: bool  # only the chest strap's intervals, or else the wristband's signals


SCORED_PHASES = {
    "baseline": ScoredPhase(is_stressful=False, wait_s=90),
    "rest1": ScoredPhase(is_stressful=False, wait_s=60),
    "rest2": ScoredPhase(is_stressful=False, wait_s=60),
    "relax_video": ScoredPhase(is_stressful=False, wait_s=60),
    "tmct": ScoredPhase(is_stressful=True, wait_s=15),  # timed arithmetic
    "speech": ScoredPhase(is_stressful=True, wait_s=15),
}
SETS = {
    "e4 wrist": Source("e4-induced-stress", is_strap=False),
    "office wrist": Source("office-tasks", is_strap=False),
    "office strap": Source("office-tasks", is_strap=True),
}
_GENERAL_CUES = tuple(model.WEIGHTS.general)
_RIDGE = 0.01
_MOST_MOVEMENT = 0.25  # in a window that is fitted on. Beyond it, movement and its artefacts drive the cues
_FIRST_GUESS = 0.3
# No cue may turn against physiology. Left free, RMSSD's weight goes negative, because speech disturbs it.
_LEAST_WEIGHT = 0.05


class PullKeeper(StressPipeline):
    """Keeps each window's pulls, which no weight changes, so that weights can be tried without measuring again."""

    def __init__(self, settings: StressSettings, profile: Profile | None) -> None:
        super().__init__(settings, profile)
        self.pulls: list[dict[str, model.Pull]] = []

    def read(self, start_s: float, end_s: float) -> Reading:
        reading = super().read(start_s, end_s)
        self.pulls.append(self._models.current.pulls)
        return reading


class Run(NamedTuple):
    """One recording, and what the pipeline made of it."""

    person: str
    chunks: list[Chunk]
    phases: dict[str, Span]
    readings: list[Reading]
    pulls: list[dict[str, model.Pull]]  # for each reading

    @classmethod
    def of(cls, person: str, chunks: list[Chunk], phases: dict[str, Span]) -> Self:
        """Run the detector `auto`."""
        pipeline = PullKeeper(StressSettings(detector="auto"), None)
        readings = pipeline.push(chunks)
        return cls(person, chunks, phases, readings, pipeline.pulls)

    def labels(self) -> list[State]:
        """For each window, whether it ends in a stressful phase; None where it is not scored."""
        return [self._label_at(reading.end_s) for reading in self.readings]

    def _label_at(self, time_s: float) -> State:
        for name, phase in self.phases.items():
            scored = SCORED_PHASES.get(name)
            if scored and phase.start_s + scored.wait_s <= time_s <= phase.end_s:
                return scored.is_stressful
        return None

    def states(self, weights: model.Weights) -> list[State]:
        """For each window, the state that the model gives with those weights."""
        states = []
        state = None
        for pulls in self.pulls:
            verdict = model.decide(pulls, weights, state)
            state = verdict.stressed if verdict else None
            states.append(state)
        return states

    def states_inside(self, states: Sequence[State], span: Span) -> list[State]:
        """Of one state for each window, those whose window lies wholly inside the span."""
        pairs = zip(self.readings, states, strict=True)
        return [state for reading, state in pairs if span.holds(reading.start_s, reading.end_s)]


def runs_of(data: Path, name: str) -> list[Run]:
    """A run for each person of one of the `SETS` who wore its sensor."""
    source = SETS[name]
    runs = []
    for path in paths_in(data / source.folder):
        recording = load(path)
        if source.is_strap:
            beats_s = recording["r_peaks_s"]
            chunks = [Chunk("ibi", beats_s[1:], np.diff(beats_s), 0)]
        elif "ppg" in recording:
            chunks = chunks_of(recording, "ppg", "eda", "acc")
        else:
            continue
        runs.append(Run.of(path.stem, chunks, phases_of(recording)))
    return runs


class Example(NamedTuple):
    """One scored window, as the fit sees it."""

    features: list[float]  # each cue's own pull, the general pulls, and 1 for the intercept
    is_stressful: bool
    importance: float


def examples_of(run: Run) -> list[Example]:
    """The scored windows that have a cue. A person's calm and their stress weigh the same, however long each was."""
    labels = run.labels()
    no_pull = model.Pull(own=0, general=0)
    examples = []
    for reading, pulls, label in zip(run.readings, run.pulls, labels, strict=True):
        is_still = (reading.values["movement"] or 0) < _MOST_MOVEMENT
        if pulls and is_still and label is not None:
            own = [pulls.get(name, no_pull).own for name in KINDS]
            general = [pulls.get(name, no_pull).general for name in _GENERAL_CUES]
            examples.append(Example([*own, *general, 1], label, 1 / labels.count(label)))
    return examples


def fit(examples_by_run: Sequence[list[Example]]) -> model.Weights:
    """The weights of a logistic regression with a small ridge, rounded as they are shipped."""
    examples = []
    for own in examples_by_run:
        examples += own
    features = np.array([example.features for example in examples])
    labels = np.array([example.is_stressful for example in examples], dtype=float)
    shares = np.array([example.importance for example in examples])
    shares /= shares.sum()

    # The last number is the intercept, which has neither a ridge nor a bound.
    weight_count = features.shape[1] - 1
    ridge = np.array([_RIDGE] * weight_count + [0])
    bounds = [(_LEAST_WEIGHT, None)] * weight_count + [(None, None)]

    def loss_and_gradient(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = features @ numbers
        losses = np.logaddexp(0, log_odds) - labels * log_odds
        errors = special.expit(log_odds) - labels
        loss = shares @ losses + ridge @ numbers**2 / 2
        gradient = features.T @ (shares * errors) + ridge * numbers
        return loss, gradient

    best = optimize.minimize(loss_and_gradient, np.full(len(ridge), _FIRST_GUESS), jac=True, bounds=bounds)
    *weights, intercept = best.x.round(2).tolist()
    own = dict(zip(KINDS, weights[: len(KINDS)], strict=True))
    general = dict(zip(_GENERAL_CUES, weights[len(KINDS) :], strict=True))
    return model.Weights(own, general, intercept)


class Trial(NamedTuple):
    """The states of one person in the windows that should be calm, and in those that should be stressed."""

    in_calm: list[State]
    in_stress: list[State]

    @property
    def calm_right(self) -> float:
        """The share of the calm windows that were right, with half a point for unknown."""
        return _share_right(self.in_calm, wanted=False)

    @property
    def stress_right(self) -> float:
        """The share of the stressful windows that were right, with half a point for unknown."""
        return _share_right(self.in_stress, wanted=True)

    @property
    def accuracy(self) -> float:
        """Balanced accuracy: the mean of those two shares."""
        return (self.calm_right + self.stress_right) / 2

    @property
    def share_known(self) -> float:
        """The share of all the windows that had a state."""
        states = self.in_calm + self.in_stress
        return 1 - states.count(None) / len(states)


def _share_right(states: list[State], wanted: bool) -> float:
    return (states.count(wanted) + states.count(None) / 2) / len(states)


def auto_trials(runs: Sequence[Run], weights_for: WeightsFor) -> list[Trial]:
    """Each person's states in the `SCORED_PHASES`, with no calibration."""
    trials = []
    for run in runs:
        pairs = list(zip(run.states(weights_for(run.person)), run.labels(), strict=True))
        in_calm = [state for state, label in pairs if label is False]
        in_stress = [state for state, label in pairs if label is True]
        trials.append(Trial(in_calm, in_stress))
    return trials


def changes_a_minute(trials: Sequence[Trial]) -> float:
    """How often the state changes between calm and stressed while it should stay as it is."""
    changes = 0
    windows = 0
    for trial in trials:
        for states in (trial.in_calm, trial.in_stress):
            known = [state for state in states if state is not None]
            changes += np.count_nonzero(np.diff(known))
            windows += len(states)
    minutes = windows * WindowSettings().hop_s / 60
    return changes / minutes


def score_auto(runs: Sequence[Run], weights_for: WeightsFor) -> tuple[list[float], float]:
    """Each person's accuracy with no calibration, and the changes of state a minute."""
    trials = auto_trials(runs, weights_for)
    return [trial.accuracy for trial in trials], changes_a_minute(trials)


def unseen_runs(data: Path) -> list[Run]:
    """`gudb-beats`, on which no weight was fitted: each person's sitting joined to their maths."""
    runs = []
    for sitting in sorted((data / "gudb-beats").glob("*_sitting.npz")):
        maths = sitting.with_name(sitting.name.replace("sitting", "maths"))
        sitting_s = np.diff(load(sitting)["r_peaks_s"])
        maths_s = np.diff(load(maths)["r_peaks_s"])
        intervals_s = np.concatenate([sitting_s, maths_s])
        phases = {"rest1": Span(0, sitting_s.sum()), "tmct": Span(sitting_s.sum(), intervals_s.sum())}
        runs.append(Run.of(sitting.stem, [Chunk("ibi", intervals_s.cumsum(), intervals_s, 0)], phases))
    return runs


_HEADER = ("People", "Score (standard error)", "Calm right", "Stress right", "Known", "At or under chance")


def _cells(trials: Sequence[Trial]) -> list[object]:
    """The cells under `_HEADER`."""
    scores = [trial.accuracy for trial in trials]
    standard_error = np.std(scores, ddof=1) / np.sqrt(len(scores))
    return [
        len(trials),
        f"{np.mean(scores):.3f} ({standard_error:.3f})",
        percent(np.mean([trial.calm_right for trial in trials]), 0),
        percent(np.mean([trial.stress_right for trial in trials]), 0),
        percent(np.mean([trial.share_known for trial in trials]), 0),
        len([score for score in scores if score <= 0.5]),
    ]


def _auto_row(name: str, fitted: str, trials: Sequence[Trial]) -> list[object]:
    return [name, fitted, *_cells(trials), f"{changes_a_minute(trials):.2f}"]


def _for_everyone(weights: model.Weights) -> WeightsFor:
    return lambda _person: weights


class Taught(NamedTuple):
    """One run's examples, and whose they are."""

    folder: str
    person: str
    examples: list[Example]


def taught_by(sets: dict[str, list[Run]]) -> list[Taught]:
    """The examples of every run in those of the `SETS`."""
    taught = []
    for name, runs in sets.items():
        taught += [Taught(SETS[name].folder, run.person, examples_of(run)) for run in runs]
    return taught


def held_out_weights(taught: Sequence[Taught]) -> dict[str, model.Weights]:
    """For each person, weights that were fitted without them. One who wore both sensors is held out with both."""
    weights = {}
    for person in {one.person for one in taught}:
        weights[person] = fit([one.examples for one in taught if one.person != person])
    return weights


def main(data: Path) -> None:
    sets = {name: runs_of(data, name) for name in SETS}
    taught = taught_by(sets)
    print("Fitted on everyone:", fit([one.examples for one in taught]))
    held_out = held_out_weights(taught)

    auto_rows = []
    for name, runs in sets.items():
        from_other_set = fit([one.examples for one in taught if one.folder != SETS[name].folder])
        auto_rows.append(_auto_row(name, "without that person", auto_trials(runs, held_out.get)))
        auto_rows.append(_auto_row(name, "on the other set", auto_trials(runs, _for_everyone(from_other_set))))
    auto_rows.append(
        _auto_row("gudb-beats", "as shipped", auto_trials(unseen_runs(data), _for_everyone(model.WEIGHTS)))
    )
    print_table("With no calibration", ("Data", "Weights fitted", *_HEADER, "Changes a minute"), auto_rows)


if __name__ == "__main__":
    main(parser_with_data(__doc__).parse_args().data)
