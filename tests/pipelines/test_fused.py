from functools import cache

import numpy as np
import pytest

from affectloop.pipelines import WindowSettings, create
from affectloop.pipelines.dsp.skin import SkinTracker
from affectloop.pipelines.profile import Cue
from affectloop.pipelines.stress import fused
from affectloop.pipelines.stress.calibration import calibrate, recommended_detector
from benchmarks.fused_holdout import people
from tests.helpers import chunk, simulated_arrays

PHASES = {"rest": (0, 150), "stroop": (160, 300)}


@cache
def arrays():
    return simulated_arrays([(0, 150), (1, 150), (0, 90), (1, 90)], seed=2)


def run(profile=None, spoil=lambda name, samples: samples, **settings):
    chunks = [
        chunk(name, spoil(name, arrays()[name].copy()), arrays()[f"{name}_rate"]) for name in ("ppg", "eda", "acc")
    ]
    return create("stress", settings, profile).push(chunks)


@cache
def profile():
    return calibrate(run(), PHASES, WindowSettings(), "s01", "")


def lose(*names):
    def spoil(name, samples):
        if name in names:
            samples[len(samples) * 5 // 8 :] = 0.03
        return samples

    return spoil


def test_skin_activity_is_the_summed_rise_a_minute():
    times_s = np.arange(1800) / 15
    steps_us = sum(size * (1 + np.tanh(times_s - at_s)) / 2 for at_s, size in ((20, 0.3), (50, 0.1), (100, 5)))
    tracker = SkinTracker()
    tracker.push(chunk("eda", 2 + steps_us - 0.00001 * times_s, 15))
    assert tracker.activity(5, 65) == pytest.approx((0.4, 1), abs=0.01)
    assert tracker.activity(60, 90)[0] == 0


def test_the_index_is_the_weighted_mean_of_each_signals_distance_from_its_cut():
    cues = {"heart_rate": Cue(rest=60, stress=70, separation=4), "amplitude": Cue(rest=0, stress=0, separation=0)}
    fusion = fused.combine(cues, {"heart_rate_bpm": 68, "pulse_amplitude": 1}, {"heart_rate": 0.5, "amplitude": 1})
    pulls, weights = np.array([(68 - 63) / 5, -0.6]), np.array([1 * 0.5, 0.25 * 1])
    assert list(fusion.parts.values()) == pytest.approx(pulls * weights / weights.sum())
    assert (fusion.index, fusion.quality) == pytest.approx((np.average(pulls, weights=weights), 0.75 / 1.25))


def test_hysteresis_keeps_the_state_near_the_cut():
    states, state = [], None
    for index in (-0.05, 0.05, 0.2, -0.05, 0.05, -0.2):
        states.append(state := fused.is_stressed(index, state))
    assert states == [False, False, True, True, True, False]


@pytest.mark.parametrize("lost", [(), ("eda",), ("ppg",)])
def test_it_follows_the_state_on_whichever_signals_are_good(lost):
    readings = run(profile(), lose(*lost), detector="fused")
    calm, stressed = ([r for r in readings if s <= r.start_s and r.end_s <= s + 70] for s in (320, 410))
    assert all(reading.valid for reading in calm + stressed)
    assert np.mean([r.values["stressed"] for r in calm]) < 0.5 < np.mean([r.values["stressed"] for r in stressed])
    values = stressed[-1].values
    assert (values["rmssd_ms"] is None, values["from_rmssd"] is None) == ("ppg" in lost,) * 2
    assert (values["from_skin"] is None) == ("eda" in lost)
    assert values["level"] > 0.5


def test_with_no_good_signal_or_no_profile_the_state_is_unknown():
    last = run(profile(), lose("ppg", "eda"), detector="fused")[-1]
    assert (last.valid, last.values["stressed"]) == (False, None)
    assert {reading.values["stressed"] for reading in run(detector="fused", threshold_ms=30)} == {None}


def test_rmssd_stays_the_default_and_fused_is_recommended_only_when_it_separated_better():
    assert "from_skin" not in run(profile())[0].values
    assert recommended_detector(profile()) == "rmssd"
    no_pulse = calibrate(run(spoil=lambda name, x: x * (name != "ppg")), PHASES, WindowSettings(), "s01", "")
    assert (no_pulse.valid, recommended_detector(no_pulse)) == (False, "fused")
    backwards = calibrate(run(), {"rest": PHASES["stroop"], "stroop": PHASES["rest"]}, WindowSettings(), "s01", "")
    assert recommended_detector(backwards) is None


def test_on_real_wrist_data(data):
    assert np.mean([person.fused_accuracy(fused.Tuning()) for person in people(data)]) >= 0.8
