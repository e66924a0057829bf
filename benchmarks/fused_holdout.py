"""python -m benchmarks.fused_holdout DATA: chooses the fused detector's constants, with people held out.

Each person is calibrated on their rest and Stroop, and scored on a later rest against timed arithmetic.
"""

import itertools
import sys
from pathlib import Path

import numpy as np

from affectloop import Chunk
from affectloop.pipelines import WindowSettings
from affectloop.pipelines.stress import fused
from affectloop.pipelines.stress.calibration import calibrate
from affectloop.pipelines.stress.pipeline import StressPipeline, StressSettings
from benchmarks.reference import recordings

TRUSTS = [(1.0, rmssd, skin, amplitude) for rmssd, skin, amplitude in itertools.product((0.5, 1.0), repeat=3)]
CHOICES = (TRUSTS, (0.3, 0.4, 0.5), (0.25, 0.5))
SETTLING_S = 60


class Keeping(StressPipeline):
    """Keeps each window's qualities, so that a tuning can be tried without measuring again."""

    def read(self, start_s, end_s):
        self.windows.append(self.measure(start_s, end_s))
        return super().read(start_s, end_s)


class Person:
    def __init__(self, recording):
        pipeline = Keeping(StressSettings())
        pipeline.windows = self.windows = []
        rates_hz = {name: float(recording[f"{name}_rate"]) for name in ("ppg", "eda", "acc")}
        self.readings = pipeline.push(
            [Chunk(name, np.arange(len(recording[name])) / hz, recording[name], hz) for name, hz in rates_hz.items()]
        )
        spans_s = zip(recording["phase_start_s"], recording["phase_end_s"], strict=True)
        phases = dict(zip(recording["phase_name"], spans_s, strict=True))
        own = {"rest": phases["rest1"], "stroop": phases["stroop"]}
        self.profile = calibrate(self.readings, own, WindowSettings(), "", "").stress
        self.tests = {False: (phases["rest2"][0] + SETTLING_S, phases["rest2"][1]), True: phases["tmct"]}

    def accuracy(self, states):
        """Balanced, with an unknown window counted as a coin's toss."""
        pairs = list(zip(self.readings, states, strict=True))
        return np.mean(
            [
                np.mean(
                    [0.5 if s is None else s == truth for r, s in pairs if start_s <= r.start_s and r.end_s <= end_s]
                )
                for truth, (start_s, end_s) in self.tests.items()
            ]
        )

    def fused_accuracy(self, tuning):
        states, state = [], None
        for window in self.windows:
            index = fused.combine(self.profile.cues, window.values, window.qualities, tuning).index
            states.append(state := None if index is None else fused.is_stressed(index, state))
        return self.accuracy(states)

    def rmssd_accuracy(self):
        threshold_ms = self.profile.threshold_ms
        return self.accuracy(
            [r.values["rmssd_ms"] < threshold_ms if r.valid and threshold_ms else None for r in self.readings]
        )


def people(data):
    return [Person(one) for one in recordings(data / "e4-induced-stress") if "stroop" in one["phase_name"]]


def choose(scores):
    """Each constant by its mean over all the others: with so few people, the single best tuning is mostly luck."""
    axes = range(scores.ndim)
    return tuple(scores.mean(axis=tuple(other for other in axes if other != axis)).argmax() for axis in axes[:-1])


if __name__ == "__main__":
    everyone = people(Path(sys.argv[1]))
    tunings = [fused.Tuning(*values) for values in itertools.product(*CHOICES)]
    scores = np.array([[person.fused_accuracy(tuning) for person in everyone] for tuning in tunings])
    means = scores.mean(axis=1)
    scores = scores.reshape(*map(len, CHOICES), -1)
    held_out = [scores[(*choose(np.delete(scores, one, axis=-1)), one)] for one in range(len(everyone))]
    error = np.std(held_out, ddof=1) / len(everyone) ** 0.5
    print(f"{len(everyone)} people; {len(tunings)} tunings, from {means.min():.3f} to {means.max():.3f}")
    print(f"rmssd: {np.mean([person.rmssd_accuracy() for person in everyone]):.3f}")
    print(f"fused, each person held out of the choice: {np.mean(held_out):.3f}, standard error {error:.3f}")
    print(f"fused, as shipped: {np.mean([person.fused_accuracy(fused.Tuning()) for person in everyone]):.3f}")
    print("chosen on everyone:", *(values[at] for values, at in zip(CHOICES, choose(scores), strict=True)))
