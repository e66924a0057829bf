"""The model behind the `auto` and `fused` detectors: a logistic regression on cues against the player's baselines.

`auto` uses weights learned from other people. `fused` is the same model, which also knows the player's rest.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from affectloop.messages import Value
from affectloop.pipelines.profile import Cue
from affectloop.pipelines.stress.baseline import Baseline
from affectloop.pipelines.stress.cues import KINDS, CueKind, strength


class Weights(NamedTuple):
    """The log-odds of stress for each unit of a cue's `Pull`, and with no pull at all."""

    own: Mapping[str, float]
    general: Mapping[str, float]
    intercept: float


# Fitted by `python -m benchmarks.state_model DATA`, on the recordings of Hongn et al. (PhysioNet,
# doi:10.13026/he0v-tf17, ODC-By 1.0) and of Zaman et al. (doi:10.17605/OSF.IO/ZD2TN, CC0).
# RMSSD has the least weight that the fit allows, because in those people it added nothing to the heart rate.
WEIGHTS = Weights(
    own={"heart_rate": 1.03, "rmssd": 0.05, "skin": 0.3, "amplitude": 0.43},
    general={"heart_rate": 0.34, "skin": 0.41},
    intercept=-0.96,
)

HYSTERESIS = 0.4  # in log-odds
_SMOOTHING_S = 15.0
_HELD_S = 30.0  # a cue that drops out still counts for this long
_LEAST_BASELINE_S = 20.0  # four windows, so the first state comes after 45 s
# These five are in typical shifts.
_MOST_PULL = 3.0  # so that no one cue outvotes the rest without limit
_MOST_DRIFT_A_MINUTE = 0.1
_MOST_MOVING_DRIFT_A_MINUTE = 0.3  # a body that works warms up
_MOST_DRIFT_FROM_CALIBRATION = 1.0
_MISLED_BASELINE = 2.0  # this far from a calibration's rest, it was learned in stress or with the sensor elsewhere

# What is usual for anyone, and the step in the logarithm that counts as 1.
_USUAL_BPM = 80.0
_BPM_STEP = 0.15
_USUAL_SKIN_SHARE = 0.05  # responses a minute, as a share of the skin's level
_LEAST_SKIN_SHARE = 0.01


class Pull(NamedTuple):
    """How far one cue points to stress."""

    own: float  # against the player's baseline, in typical shifts
    general: float  # against what is usual for anyone


class Verdict(NamedTuple):
    """The model's word on one window."""

    stressed: bool
    level: float  # from 0 to 1
    parts: dict[str, float]  # for each cue, its part of the log-odds


class CueTracker:
    """Turns one cue's strengths, a window at a time, into a smoothed `Pull`."""

    def __init__(self, kind: CueKind, is_seated: bool) -> None:
        self._has_limit = kind.highest_calm is not None
        self._typical_shift = kind.typical_shift
        if is_seated:
            self._baseline = Baseline(_MOST_DRIFT_A_MINUTE * kind.typical_shift, kind.highest_calm)
        else:
            self._baseline = Baseline(_MOST_MOVING_DRIFT_A_MINUTE * kind.typical_shift)
        self._pull: Pull | None = None
        self._missing_s = 0.0

    @property
    def was_seen(self) -> bool:
        """Whether this player has ever shown the cue, in play or in their calibration."""
        return self._baseline.age_s > 0

    def take_rest(self, rest: float) -> None:
        """Learn the strength at rest from a calibration. A baseline that agrees with it knows more, and is kept."""
        baseline = self._baseline
        distance = abs(baseline.level - rest) / self._typical_shift
        if baseline.age_s < _LEAST_BASELINE_S or distance > _MISLED_BASELINE:
            baseline.start_at(rest)
            self._pull = None
        if self._has_limit:  # the other cues drift as the sensor warms and shifts
            baseline.limit_to(rest + _MOST_DRIFT_FROM_CALIBRATION * self._typical_shift)

    def step(self, value: float | None, general: float, step_s: float) -> Pull | None:
        """The pull after one more window; None while the cue is missing or its baseline is too young."""
        if value is None:
            self._missing_s += step_s
            if self._missing_s > _HELD_S:
                self._pull = None
        else:
            self._missing_s = 0.0
            excess = self._baseline.compare(value, step_s)
            own = limited(excess / self._typical_shift)
            before = self._pull or Pull(own, general)
            share = 1 - math.exp(-step_s / _SMOOTHING_S)
            self._pull = Pull(
                own=before.own + share * (own - before.own), general=before.general + share * (general - before.general)
            )
        return self._pull if self._baseline.age_s >= _LEAST_BASELINE_S else None

    def interrupt(self) -> None:
        """Forget the smoothed pull, and keep the baseline."""
        self._pull = None


class StressModel:
    """Follows one player's cues from window to window. Only a seated one is also compared with people in general."""

    def __init__(self, step_s: float, is_seated: bool = True) -> None:
        self._is_seated = is_seated
        self.pulls: dict[str, Pull] = {}  # of the newest window
        self._step_s = step_s
        self._trackers = {name: CueTracker(kind, is_seated) for name, kind in KINDS.items()}
        self._stressed: bool | None = None

    def calibrate(self, cues: Mapping[str, Cue]) -> None:
        """Take in a calibration's rest. Its Stroop task is not used, since it says too little about other stress."""
        for name, tracker in self._trackers.items():
            if name in cues:
                tracker.take_rest(cues[name].rest)

    def step(self, values: Mapping[str, Value], skin_level_us: float | None, is_hidden: bool) -> Verdict | None:
        """Take the next window's values.

        A verdict needs a heart rate or skin responses. Where movement only hides them, `is_hidden` lets those of the
        last `_HELD_S` stand in.
        """
        general = _general_pulls(values, skin_level_us) if self._is_seated else {}
        self.pulls = {}
        is_measured = False
        for name, tracker in self._trackers.items():
            value = strength(name, values)
            pull = tracker.step(value, general.get(name, 0.0), self._step_s)
            if pull is None:
                continue
            self.pulls[name] = pull
            is_heart_rate_or_skin = name in WEIGHTS.general
            if is_heart_rate_or_skin and (is_hidden or value is not None):
                is_measured = True
        if not is_measured:
            self.pulls = {}
        verdict = decide(self.pulls, WEIGHTS, self._stressed)
        self._stressed = verdict.stressed if verdict else None
        return verdict

    def interrupt(self) -> None:
        """Pass over a window that says nothing about stress. The baselines stay as they are."""
        self.pulls = {}
        self._stressed = None
        for tracker in self._trackers.values():
            tracker.interrupt()

    def quality(self, qualities: Mapping[str, float]) -> float:
        """The weighted mean quality, from 0 to 1, of all the cues that this player has ever shown."""
        seen = [name for name, tracker in self._trackers.items() if tracker.was_seen]
        if not seen:
            return 0.0
        weights = WEIGHTS.own
        return sum(weights[name] * qualities[name] for name in seen) / sum(weights[name] for name in seen)


def decide(pulls: Mapping[str, Pull], weights: Weights, was_stressed: bool | None) -> Verdict | None:
    """Weigh the pulls. The intercept is shared among the cues, so that their parts add up to the log-odds."""
    if not pulls:
        return None
    present_weight = sum(weights.own[name] for name in pulls)
    parts = {}
    for name, pull in pulls.items():
        intercept = weights.intercept * weights.own[name] / present_weight
        parts[name] = intercept + weights.own[name] * pull.own + weights.general.get(name, 0.0) * pull.general
    log_odds = sum(parts.values())
    level = 1 / (1 + math.exp(-log_odds))
    return Verdict(is_stressed(log_odds, was_stressed), level, parts)


def is_stressed(log_odds: float, was_stressed: bool | None) -> bool:
    """The state, which changes only once the log-odds are `HYSTERESIS` past 0."""
    if was_stressed is None:
        return log_odds > 0
    if was_stressed:
        return log_odds > -HYSTERESIS
    return log_odds > HYSTERESIS


def limited(pull: float) -> float:
    """A small pull as it is, and a large one bent towards `_MOST_PULL`."""
    return _MOST_PULL * math.tanh(pull / _MOST_PULL)


def _general_pulls(values: Mapping[str, Value], skin_level_us: float | None) -> dict[str, float]:
    """The pulls against what is usual for anyone, by which someone who is tense from the start reads as stressed."""
    pulls = {}
    rate_bpm = values["heart_rate_bpm"]
    if rate_bpm:
        pulls["heart_rate"] = limited(math.log(float(rate_bpm) / _USUAL_BPM) / _BPM_STEP)
    responses_us_min = values["skin_response_us_min"]
    if responses_us_min is not None and skin_level_us:
        share = float(responses_us_min) / skin_level_us + _LEAST_SKIN_SHARE
        pulls["skin"] = limited(math.log(share / _USUAL_SKIN_SHARE))
    return pulls
