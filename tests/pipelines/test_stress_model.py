"""The `auto` and `fused` detectors and arousal, on simulated signals and on real recordings."""

import math
from functools import cache

import numpy as np
import pytest
from scipy import special

from affectloop import Chunk
from affectloop.pipelines import WindowSettings, create
from affectloop.pipelines.combine import combined_facts
from affectloop.pipelines.dsp.skin import SkinTracker
from affectloop.pipelines.heart import monitors
from affectloop.pipelines.profile import current_profile
from affectloop.pipelines.stress import exertion, model
from affectloop.pipelines.stress.baseline import Baseline
from affectloop.pipelines.stress.calibration import calibrate, recommended_detector
from affectloop.pipelines.stress.pipeline import LEARNING
from benchmarks import calibration_path, heart_rate, state_model
from tests.helpers import ROOT, chunk, simulated, simulated_arrays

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


def test_the_level_is_the_logistic_of_the_weighted_pulls_and_the_parts_add_up():
    weights = model.Weights({"heart_rate": 1.0, "skin": 0.25}, {"heart_rate": 0.5}, intercept=-1.0)
    verdict = model.decide({"heart_rate": model.Pull(2.0, -1.0), "skin": model.Pull(1.0, 9.0)}, weights, None)
    log_odds = -1 + 1 * 2 + 0.5 * -1 + 0.25 * 1
    assert (verdict.level, sum(verdict.parts.values())) == pytest.approx((special.expit(log_odds), log_odds))
    assert verdict.stressed


def test_a_young_baseline_is_the_mean_so_far():
    values, baseline = np.random.default_rng(0).normal(70, 5, 60), Baseline()
    excesses = [baseline.compare(value, 5) for value in values]
    assert excesses[1:] == pytest.approx(values[1:] - values.cumsum()[:-1] / np.arange(1, 60))


def test_hysteresis_keeps_the_state_near_the_cut():
    states = []
    state = None
    for index in (-0.2, 0.2, 0.5, -0.2, 0.2, -0.5):
        state = model.is_stressed(index, state)
        states.append(state)
    assert states == [False, False, True, True, True, False]


@pytest.mark.parametrize("lost", [(), ("eda",), ("ppg",)])
def test_it_follows_the_state_on_whichever_signals_are_good(lost):
    readings = run(profile(), lose(*lost), detector="fused")
    calm, stressed = ([r for r in readings if s <= r.start_s and r.end_s <= s + 70] for s in (320, 410))
    assert all(reading.valid for reading in calm + stressed)
    assert np.mean([r.values["stressed"] for r in calm]) < 0.5 < np.mean([r.values["stressed"] for r in stressed])
    values = stressed[-1].values
    assert (values["rmssd_ms"] is None) == ("ppg" in lost)
    assert (values["from_rmssd"] is None) == ("ppg" in lost)
    assert (values["from_skin"] is None) == ("eda" in lost)
    assert values["level"] > 0.5


def test_with_no_good_signal_or_no_profile_the_state_is_unknown():
    last = run(profile(), lose("ppg", "eda"), detector="fused")[-1]
    assert (last.valid, last.values["stressed"]) == (False, None)
    assert {reading.values["stressed"] for reading in run(detector="fused", threshold_ms=30)} == {None}


def test_rmssd_stays_the_default_and_fused_is_recommended_only_when_it_separated_better():
    assert "from_skin" not in run(profile())[0].values
    assert recommended_detector(profile()) == "rmssd"
    flat_pulse = run(spoil=lambda name, samples: 0 * samples if name == "ppg" else samples)
    no_pulse = calibrate(flat_pulse, PHASES, WindowSettings(), "s01", "")
    assert (no_pulse.valid, recommended_detector(no_pulse)) == (False, "fused")
    backwards = calibrate(run(), {"rest": PHASES["stroop"], "stroop": PHASES["rest"]}, WindowSettings(), "s01", "")
    assert recommended_detector(backwards) is None


def test_a_released_profile_drives_fused_from_the_first_window():
    released = current_profile(ROOT / "tests" / "stored" / "format-1" / "profiles", "s01")
    for load in (0, 1):
        readings = create("stress", {"detector": "fused"}, released).push(simulated({"ppg": 25}, [(load, 40)]))
        assert {(r.values["stressed"], r.values["basis"]) for r in readings} == {(load, "fused")}


def test_a_calibrated_player_stays_stressed_however_long_it_lasts():
    rates_bpm = np.full(3600, profile().stress.cues["heart_rate"].stress)
    rates_bpm[::2] += 1  # or it would be stuck
    readings = create("stress", {"detector": "fused"}, profile()).push([chunk("hr", rates_bpm, 1)])
    assert {reading.values["stressed"] for reading in readings} == {1}


def watch(*spells, others=(), **settings):
    """Readings of a watch that reports each (bpm, minutes) in turn, with a little noise."""
    rates_bpm = np.concatenate([np.full(60 * minutes, float(bpm)) for bpm, minutes in spells])
    rates_bpm += np.random.default_rng(0).normal(0, 1, len(rates_bpm))
    return create("stress", {"detector": "auto"} | settings).push([chunk("hr", rates_bpm, 1), *others])


def states(readings, from_minute, to_minute):
    return {r.values["stressed"] for r in readings if 60 * from_minute <= r.end_s <= 60 * to_minute}


@pytest.mark.parametrize("rates_hz", [{"ppg": 25}, {"ppg": 25, "eda": 15}, {"ecg": 250}, {"ibi": 0}])
def test_auto_gives_a_state_within_a_minute_from_any_heart_signal(rates_hz):
    readings = create("stress", {"detector": "auto"}).push(simulated(rates_hz, [(0, 120), (1, 90)]))
    first = next(reading for reading in readings if reading.valid)
    assert first.end_s - readings[0].start_s == pytest.approx(45)
    assert readings[0].reason == LEARNING
    assert (states(readings, 1, 2), states(readings, 2.7, 4)) == ({0}, {1})
    assert readings[-1].values["basis"] == "auto"
    assert readings[-1].values["arousal"] > 0.5


def test_a_watch_gives_a_rate_and_never_an_rmssd():
    for reading in watch((70, 2), detector="rmssd", threshold_ms=30):
        assert (reading.reason, reading.values["rmssd_ms"]) == (monitors.ONLY_A_RATE, None)
        assert reading.values["heart_rate_bpm"] == pytest.approx(70, abs=1)
    assert {reading.reason for reading in watch((0, 2))} == {monitors.NO_RATE}


def test_intervals_take_over_from_a_rate_that_arrived_first():
    pipeline = create("stress")
    (intervals,) = simulated({"ibi": 0}, [(0, 40)])
    pipeline.push([chunk("hr", np.array([66.0]), 1)])
    assert pipeline.push([intervals])[0].values["rmssd_ms"] > 20
    assert pipeline.inputs == ("ibi",)


def test_skin_alone_gives_arousal_when_it_is_asked_for():
    readings = create("stress", {"detector": "auto", "signal": "eda"}).push(simulated({"eda": 15}, [(0, 200), (1, 60)]))
    assert np.mean([reading.values["arousal"] for reading in readings[-6:]]) > 0.2
    assert readings[-1].values["stressed"] == 1


def test_five_minutes_of_stress_are_not_swallowed_and_drift_is_followed():
    readings = watch((70, 1), (82, 5), (70, 3))
    assert (states(readings, 1.7, 6), states(readings, 7, 9)) == ({1}, {0})
    drifting = watch(*((65 + minute / 3, 1) for minute in range(45)))
    assert states(drifting, 1, 45) == {0}


def test_someone_who_starts_out_tense_is_not_calm_for_ever():
    readings = watch((92, 5), (70, 3), (92, 3))
    assert (states(readings, 6, 8), states(readings, 9, 11)) == ({0}, {1})
    assert states(watch((115, 5)), 1, 5) == {1}


def test_exertion_and_its_recovery_are_unknown_and_never_stress():
    times_s = np.arange(25 * 60 * 12) / 25
    swing_g = 0.7 * np.sin(2 * np.pi * 2.5 * times_s) * ((times_s >= 180) & (times_s < 360))
    running = Chunk("acc", times_s, np.c_[swing_g, 0 * swing_g, 1 + np.roll(swing_g, 3)], 25)
    readings = watch((70, 3), (140, 3), (100, 1), (80, 1), (70, 4), others=[running])
    assert (states(readings, 1, 3), states(readings, 3.3, 8.5), states(readings, 9.2, 12)) == ({0}, {None}, {0})
    assert states(readings, 0, 12) == {0, None}
    assert {reading.reason for reading in readings} == {None, LEARNING, exertion.EXERTING, exertion.RECOVERING}
    assert next(reading for reading in readings if reading.end_s == 240).values["arousal"] > 0.9


def test_movement_alone_changes_no_state():
    typing = chunk("acc", np.random.default_rng(0).normal((0, 0, 1), 0.07, (25 * 300, 3)), 25)
    still, moving = (watch((70, 5), others=others) for others in ((), [typing]))
    assert [reading.values["level"] for reading in moving] == [reading.values["level"] for reading in still]


def test_auto_stands_in_only_where_it_is_asked_to_and_only_until_there_is_a_threshold():
    assert {reading.values["stressed"] for reading in run()} == {None}
    pipeline = create("stress", {"before_calibration": "auto"})
    newest = pipeline.push(simulated({"ppg": 25}, [(0, 60)]))[-1]
    assert (newest.values["basis"], pipeline.calibrated, pipeline.lacks(newest)) == ("auto", False, None)
    assert pipeline.adopt(profile(), overrule=True).values["basis"] == "rmssd"
    assert pipeline.calibrated
    assert run(before_calibration="auto", threshold_ms=30)[-1].values["basis"] == "rmssd"
    assert run(profile(), detector="auto")[-1].values["basis"] == "auto"


def test_arousal_reaches_games_but_gives_way_to_a_pipeline_of_affect():
    stress = create("stress")
    reading = watch((70, 2), (90, 1), detector="rmssd")[-1]
    alone = combined_facts([(stress, reading)])
    assert (alone["affect/arousal"], alone["affect/basis"]) == (reading.values["arousal"], "heuristic")
    assert alone["affect/valid"] == alone["affect/arousal_valid"] == 1
    assert combined_facts([(stress, None)])["affect/basis"] == "none"
    emg = create("emg")
    values = dict.fromkeys(measure.key for measure in emg.measures) | {"arousal": -0.5, "basis": "model"}
    both = combined_facts([(emg, type(reading)("emg", 0, 45, True, 0.1, None, values)), (stress, reading)])
    assert (both["affect/arousal"], both["affect/basis"]) == (-0.5, "model")


@pytest.mark.parametrize(
    ("level", "rate_hz", "cause"), [(0.03, 15, "contact"), (250, 15, "unit"), (2e-6, 15, "unit"), (2, 0.5, "0.5 Hz")]
)
def test_missing_skin_values_have_a_reason(level, rate_hz, cause):
    reading = watch((70, 1), others=[chunk("eda", np.full(math.ceil(60 * rate_hz), level), rate_hz)])[-1]
    assert reading.values["skin_response_us_min"] is None
    assert cause in reading.values["skin_reason"]


@pytest.mark.long
def test_the_shipped_weights_are_the_fit_and_score_on_real_people(data):
    sets = {name: state_model.runs_of(data, name) for name in state_model.SETS}
    fitted = state_model.fit([state_model.examples_of(run) for runs in sets.values() for run in runs])
    for ours, theirs in zip(model.WEIGHTS, fitted, strict=True):
        assert ours == pytest.approx(theirs, abs=0.05)
    for runs, floor in zip(sets.values(), (0.79, 0.69, 0.78), strict=True):
        scores, flips_a_minute = state_model.score_auto(runs, lambda _: model.WEIGHTS)
        assert np.mean(scores) >= floor
        assert flips_a_minute <= 1
    on_wrist = [run for run in sets["e4 wrist"] if "stroop" in run.phases]
    assert np.mean([calibration_path.same_sitting(run, model.WEIGHTS, calibrates=True) for run in on_wrist]) >= 0.82
    on_strap = sets["office strap"]
    assert np.mean([calibration_path.tense_start(run, model.WEIGHTS, rest_s=60) for run in on_strap]) >= 0.6


@pytest.mark.long
def test_arousal_rises_in_real_fights(data):
    assert np.mean(heart_rate.arousal_areas(data)) >= 0.64
