"""The `fused` detector: a personal index from whichever of four signals are good now."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median, pvariance
from typing import NamedTuple

from affectloop.messages import Reading, Value
from affectloop.pipelines.profile import Cue


class FusedInput(NamedTuple):
    key: str  # in a reading's values
    label: str
    strength: Callable[[float], float]  # turned so that more means more stress, with like steps alike
    typical_shift: float  # of the strength, from rest to a mild stressor


SOURCES = {
    "heart_rate": FusedInput("heart_rate_bpm", "Heart rate", float, 5.0),
    "rmssd": FusedInput("rmssd_ms", "RMSSD", lambda ms: -math.log(ms + 1), 0.25),
    "skin": FusedInput("skin_response_us_min", "Skin responses", lambda us_min: math.log(us_min + 0.005), 0.7),
    "amplitude": FusedInput("pulse_amplitude", "Pulse amplitude", lambda height: -math.log(height + 1e-300), 0.25),
}
FULL_QUALITY = dict.fromkeys(SOURCES, 1.0)

HYSTERESIS = 0.1
_LEAST_WINDOWS = 3
_FULL_SEPARATION = 2.0
_LEAST_QUALITY = 0.1
_MOST_PULL = 3.0  # so that no one signal outvotes the rest without limit


@dataclass(frozen=True, slots=True)
class Tuning:
    """`benchmarks/fused_holdout.py` chooses these, and measures the choice on people held out."""

    trust: tuple[float, ...] = (1.0, 0.5, 1.0, 1.0)  # in the order of SOURCES
    cut: float = 0.3  # where calm ends, on the way from rest to Stroop
    least_weight: float = 0.25  # the share of its trust that a signal keeps if it did not separate


@dataclass(frozen=True, slots=True)
class Fusion:
    index: float | None  # above 0 is stressed; rest is near -0.6, and Stroop near 1.4
    parts: dict[str, float]  # which add up to the index
    quality: float


def strength(name: str, values: Mapping[str, Value]) -> float | None:
    value = values.get(SOURCES[name].key)
    return None if value is None else SOURCES[name].strength(float(value))


def learn_cues(rest: Sequence[Reading], stroop: Sequence[Reading]) -> dict[str, Cue]:
    """A signal that was good at rest but not in the task gets the typical shift, and the least weight."""
    cues = {}
    for name, source in SOURCES.items():
        calm, stressed = ([x for w in part if (x := strength(name, w.values)) is not None] for part in (rest, stroop))
        if len(calm) < _LEAST_WINDOWS:
            continue
        stressed = stressed if len(stressed) >= _LEAST_WINDOWS else calm
        # Windows overlap, so their spread alone would flatter a small difference.
        spread = math.sqrt((pvariance(calm) + pvariance(stressed)) / 2 + (source.typical_shift / 4) ** 2)
        cues[name] = Cue(
            rest=median(calm), stress=median(stressed), separation=(median(stressed) - median(calm)) / spread
        )
    return cues


def combine(
    cues: Mapping[str, Cue], values: Mapping[str, Value], qualities: Mapping[str, float], tuning: Tuning = Tuning()
) -> Fusion:
    """The weighted mean of each signal's distance from its cut, in halves of its own rest-to-Stroop shift."""
    pulls, weights, possible = {}, {}, 0.0
    for (name, source), trust in zip(SOURCES.items(), tuning.trust, strict=True):
        if not (cue := cues.get(name)):
            continue
        earned = min(1.0, max(0.0, cue.separation / _FULL_SEPARATION))
        weight = trust * (tuning.least_weight + (1 - tuning.least_weight) * earned)
        possible += weight
        if (now := strength(name, values)) is not None:
            shift = max(cue.stress - cue.rest, source.typical_shift)
            pull = (now - cue.rest - tuning.cut * shift) / (shift / 2)
            pulls[name], weights[name] = min(_MOST_PULL, max(-_MOST_PULL, pull)), weight * qualities[name]
    total = sum(weights.values())
    if total <= _LEAST_QUALITY * possible:
        return Fusion(None, {}, 0.0)
    parts = {name: pull * weights[name] / total for name, pull in pulls.items()}
    return Fusion(sum(parts.values()), parts, total / possible)


def is_stressed(index: float, was_stressed: bool | None) -> bool:
    return index > (0.0 if was_stressed is None else -HYSTERESIS if was_stressed else HYSTERESIS)
