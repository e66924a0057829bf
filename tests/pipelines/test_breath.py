"""The `breath` pipeline and the quick beats: on made-up breaths whose truth is known, and on real recordings."""

import itertools

import numpy as np
import pytest

from affectloop import Chunk, InputError
from affectloop.pacing import Pace, Pacing
from affectloop.pipelines import create
from affectloop.pipelines.breath import breath, swing
from affectloop.pipelines.breath.oscillators import NO_RHYTHM, RATES_A_MINUTE, Cue, OscillatorBank
from benchmarks import breathing, quick_beats
from benchmarks.reference import load, paths_in, recordings
from tests.helpers import chunk, pulse

RATE_HZ = 25
TIMES_S = np.arange(0, 130, 1 / RATE_HZ)
SWING_S = 0.12


def paced(breaths_a_minute, **shape):
    """The fullness of the lungs at `TIMES_S`."""
    pacing = Pacing(Pace(breaths_a_minute=breaths_a_minute, **shape), 0.0)
    coarse_s = TIMES_S[::2]
    return np.interp(TIMES_S, coarse_s, [pacing.at(time_s).fullness for time_s in coarse_s])


def beats_of(fullness, interval_s=0.85):
    """A heart that quickens as the lungs fill, and also wanders."""
    random = np.random.default_rng(0)
    beats_s = [0.3]
    wander_s = 0.0
    while beats_s[-1] < TIMES_S[-1]:
        wander_s = 0.9 * wander_s + random.normal(0, 0.006)
        swing_s = SWING_S * (np.interp(beats_s[-1] + interval_s, TIMES_S, fullness) - 0.5)
        beats_s.append(beats_s[-1] + interval_s - swing_s + wander_s + random.normal(0, 0.004))
    return np.array(beats_s)


def belt(fullness):
    """With an offset, a drift, the heartbeat's ripple and noise."""
    noise = np.random.default_rng(1).normal(0, 0.01, len(TIMES_S))
    return chunk("resp", 500 + 40 * (fullness + TIMES_S / 400 + 0.02 * np.sin(7.5 * TIMES_S) + noise), RATE_HZ)


def chest(fullness, sign=1):
    """An accelerometer that a breath tilts by about 2 degrees."""
    tilt = 0.3 + sign * 0.03 * fullness
    noise_g = np.random.default_rng(2).normal(0, 0.003, (len(TIMES_S), 3))
    return chunk("acc", np.column_stack([np.cos(tilt), 0 * tilt, np.sin(tilt)]) + noise_g, RATE_HZ)


def strap(fullness, interval_s=0.85):
    beats_s = beats_of(fullness, interval_s)
    return Chunk("ibi", beats_s[1:], np.diff(beats_s), 0.0)


def finger(fullness):
    return chunk("ppg", pulse(beats_of(fullness), TIMES_S[-1]), RATE_HZ)


def read(*chunks, after_s=60, **settings):
    return [reading for reading in create("breath", settings).push(chunks) if reading.end_s > after_s]


def values(readings, key):
    return np.array([reading.values[key] for reading in readings], dtype=float)


def at_their_ends(readings, curve):
    return np.interp([reading.end_s for reading in readings], TIMES_S, curve)


@pytest.mark.parametrize("sensor", [belt, chest, strap, finger])
@pytest.mark.parametrize(
    ("rate", "shape"),
    [
        (3, {"in_share": 0.25, "hold_in_s": 5, "hold_out_s": 3}),
        (3.16, {"in_share": 0.33, "hold_in_s": 7}),
        (3.75, {"in_share": 0.5, "hold_in_s": 4, "hold_out_s": 4}),
        (4, {"in_share": 0.5, "hold_in_s": 5}),
        (4.5, {"in_share": 0.2}),
        (15, {}),
    ],
)
def test_uneven_breaths_with_holds_are_not_taken_for_their_harmonics(sensor, rate, shape):
    rates = values(read(sensor(paced(rate, **shape))), "breaths_a_minute")
    assert np.isfinite(rates).mean() > 0.9
    assert np.nanmax(np.abs(rates - rate)) < 0.5


def test_the_fastest_breaths_need_a_belt_or_a_fast_heart():
    fullness = paced(35, in_share=0.5)
    assert values(read(belt(fullness)), "breaths_a_minute") == pytest.approx(35, abs=0.5)
    assert values(read(strap(fullness, interval_s=0.55)), "breaths_a_minute") == pytest.approx(35, abs=1)
    assert not any(reading.valid for reading in read(strap(fullness, interval_s=0.75)))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_chest_gives_the_phase_whichever_way_its_accelerometer_is_mounted(sign):
    fullness = paced(6)
    for chunks in ([belt(fullness)], [chest(fullness, sign), strap(fullness)]):
        readings = read(*chunks, hop_s=0.3)
        assert {reading.values["phase_basis"] for reading in readings} == {"measured"}
        assert np.abs(values(readings, "fullness") - at_their_ends(readings, fullness)).mean() < 0.06
        assert np.mean(values(readings, "inhaling") == (at_their_ends(readings, np.gradient(fullness)) > 0)) > 0.88


def test_an_accelerometer_with_no_heart_cannot_tell_in_from_out():
    assert all(reading.valid and reading.values["inhaling"] is None for reading in read(chest(paced(6))))


def test_the_best_source_that_shows_breathing_is_used_and_named():
    slow = paced(6)
    fast = paced(15)

    def used(*chunks, **settings):
        last = read(*chunks, **settings)[-1].values
        return last["source"], round(last["breaths_a_minute"])

    assert used(strap(fast), chest(fast), belt(slow)) == ("resp", 6)
    assert used(strap(fast), chest(slow)) == ("acc", 6)
    assert used(finger(fast), chest(slow)) == ("ppg", 15)
    assert used(finger(fast), chest(slow), signal="acc") == ("acc", 6)
    assert used(finger(fast), belt(slow), signal="ppg") == ("ppg", 15)
    assert used(finger(fast), belt(0 * slow)) == ("ppg", 15)
    assert used(finger(fast), belt(slow)[: 50 * RATE_HZ]) == ("ppg", 15)


@pytest.mark.parametrize(("sensor", "reason"), [(belt, breath.HELD), (strap, None), (finger, None)])
def test_a_held_breath_has_no_rate_and_no_phase(sensor, reason):
    readings = read(sensor(np.where(TIMES_S < 92, paced(15), 0)), after_s=108)
    assert all(reading.values["breaths_a_minute"] is None for reading in readings)
    assert all(reading.values["inhaling"] is None for reading in readings)
    assert reason is None or {reading.reason for reading in readings} == {reason}


def test_speech_has_no_rate():
    ends_s = np.cumsum(np.random.default_rng(0).uniform(2.5, 7, 40))
    fullness = np.interp(TIMES_S, np.column_stack([ends_s, ends_s + 0.5]).ravel(), [0, 1] * len(ends_s))
    reasons = [reading.reason for reading in read(belt(fullness))]
    assert reasons.count(breath.SPEECH) > 0.9 * len(reasons)


@pytest.mark.parametrize(
    ("sensor", "reason"), [(belt, breath.NO_BELT), (chest, breath.NO_CHEST), (strap, breath.NO_RHYTHM)]
)
def test_a_source_that_shows_no_breathing_says_so(sensor, reason):
    assert {reading.reason for reading in read(sensor(0 * TIMES_S))} == {reason}


def test_cutting_a_belt_an_accelerometer_and_a_strap_changes_nothing():
    fullness = paced(7)
    worn = belt(fullness)
    worn.samples[50 * RATE_HZ : 90 * RATE_HZ] = np.nan
    wholes = [worn, chest(fullness), strap(fullness)]
    expected = read(*wholes, after_s=0)
    assert {reading.values["source"] for reading in expected} == {"resp", "acc"}

    pipeline = create("breath")
    readings = []
    cuts_s = np.cumsum(np.random.default_rng(0).uniform(0.01, 0.9, 400))
    for start_s, end_s in itertools.pairwise([-9, *cuts_s + 2]):
        spans = [whole.times_s.searchsorted(np.array([start_s, end_s]) - 0.4 * k) for k, whole in enumerate(wholes)]
        readings += pipeline.push([whole[a:b] for whole, (a, b) in zip(wholes, spans, strict=True) if a < b])
        pipeline.moving_facts(end_s + 0.1)
    assert readings == expected


def test_the_swing_is_that_of_the_heart_rate_within_a_breath():
    readings = read(strap(paced(6)))
    true_bpm = 60 / (0.85 - SWING_S / 2) - 60 / (0.85 + SWING_S / 2)
    assert np.median(values(readings, "swing_bpm")) == pytest.approx(true_bpm, abs=1)
    assert values(readings, "coherence").min() > 0.8
    assert values(read(strap(paced(20))), "coherence").max() < 0.2


def test_coherence_is_the_share_that_the_best_sine_explains():
    random = np.random.default_rng(0)
    beats_s = np.cumsum(random.uniform(0.6, 1.1, 70))
    rates_bpm = 70 + 0.1 * beats_s + 4 * np.sin(0.5 * beats_s) + random.normal(0, 2, len(beats_s))
    left_bpm = rates_bpm - np.polyval(np.polyfit(beats_s, rates_bpm, 1), beats_s)
    shares = {}
    for rate in np.arange(3, 15.01, 0.125):
        angles = 2 * np.pi * rate / 60 * beats_s
        _, (misfit,), _, _ = np.linalg.lstsq(np.column_stack([np.cos(angles), np.sin(angles)]), left_bpm)
        shares[60 / rate] = 1 - misfit / np.sum(left_bpm**2)
    period_s = max(shares, key=shares.get)
    assert swing.coherence(beats_s, rates_bpm) == pytest.approx((shares[period_s], period_s))


def test_an_oscillator_follows_a_sine_at_its_own_rate_through_uneven_beats():
    bank = OscillatorBank(Cue(swing=1.5, noise=0.1))
    own = 20
    random = np.random.default_rng(0)
    intervals_s = random.uniform(0.6, 1.1, 150)
    angles = 2 * np.pi * RATES_A_MINUTE[own] / 60 * np.cumsum(intervals_s)
    seen = 5 + 2 * np.cos(angles) + random.normal(0, 0.1, len(angles))
    seen[::9] = np.nan
    scores = sum(bank.step(interval_s, value) for interval_s, value in zip(intervals_s, seen, strict=True))
    assert scores.argmax() == own
    assert scores[own] > scores[NO_RHYTHM] + 50
    assert bank.oscillators[:, own] == pytest.approx([2 * np.cos(angles[-1]), 2 * np.sin(angles[-1])], abs=0.3)


def test_borrowed_beats_give_the_same_readings():
    whole = finger(paced(6))
    stress = create("stress")
    borrower = create("breath")
    borrower.lent_beats = stress.beat_source
    readings = []
    for first in range(0, len(whole), 17):
        stress.push([whole[first : first + 17]])
        readings += borrower.push([whole[first : first + 17]])
    assert readings == read(whole, after_s=0)
    assert not borrower.events()


@pytest.mark.parametrize("sign", [1, -1])
def test_quick_beats_come_soon_from_a_pulse_either_way_up(sign):
    true_s = beats_of(paced(6))
    beats_s, heard_s = quick_beats.quick_beats_of(chunk("ppg", sign * pulse(true_s, 40), RATE_HZ))
    assert np.diff(beats_s[beats_s > 10])[:25] == pytest.approx(np.diff(true_s[true_s > 9.9])[:25], abs=0.02)
    assert (heard_s - beats_s).max() < 0.3


def test_noise_gives_no_quick_beats():
    beats_s, _ = quick_beats.quick_beats_of(chunk("ppg", np.random.default_rng(0).normal(size=1500), RATE_HZ))
    assert not len(beats_s)


def test_a_straps_beat_and_interval_go_out_at_once():
    pipeline = create("stress")
    for beat_s, interval_s in ((1.0, 0.8), (1.9, 0.9)):
        pipeline.push([Chunk("ibi", np.array([beat_s]), np.array([interval_s]), 0.0)])
        assert [beat.time_s for beat in pipeline.quick_beats()] == [beat_s]
        assert pipeline.current_facts()["heart/interval"] == 1000 * interval_s


# Floors on real recordings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data_set", "source", "least_right", "most_wrong", "least_phase"),
    [
        ("bidmc", "resp", 0.95, 0.02, 0.75),
        ("bidmc", "ecg", 0.4, 0.05, 0.48),
        ("bidmc", "ppg", 0.4, 0.05, 0.48),
        ("physiokit", "resp", 0.8, 0.1, 0.5),
        ("physiokit", "ppg", 0.6, 0.1, 0.55),
    ],
)
def test_usual_breathing_against_a_belt(data, data_set, source, least_right, most_wrong, least_phase):
    windows = []
    for path in paths_in(data / data_set)[1::8] if data_set == "bidmc" else paths_in(data / data_set):
        windows += breathing.windows_of(load(path), source, hop_s=1)
    score = breathing.score_of(windows, "usual")
    assert score.right >= least_right
    assert score.wrong <= most_wrong
    assert score.phase >= least_phase


@pytest.mark.slow
def test_a_wrist_is_seldom_taken_for_a_chest(data):
    readings = []
    for recording in itertools.islice(recordings(data / "e4-induced-stress"), 6):
        readings += read(chunk("acc", recording["acc"][:30_000] / 64, float(recording["acc_rate"])), hop_s=5)
    assert np.mean([reading.valid for reading in readings]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rate_hz"), [("ppg", 25), ("ecg", None)])
def test_quick_beats_of_patients(data, name, rate_hz):
    paths = paths_in(data / "bidmc")[:4]
    tally = quick_beats.summed(quick_beats.tally_of(load(path), name, rate_hz) for path in paths)
    assert np.percentile(tally.delays_s, 99) <= 0.3
    assert tally.false <= 0.01 * tally.true_beats
    assert tally.missed <= 0.05 * tally.true_beats


def test_a_pulse_too_slow_for_beats_does_not_stop_a_belt_and_alone_is_refused():
    fullness = paced(6)
    slow_pulse = chunk("ppg", finger(fullness).samples[::2], RATE_HZ / 2)
    pipeline = create("breath")
    assert pipeline.push([slow_pulse[:5]]) == []  # it may well come first
    readings = pipeline.push([slow_pulse[5:], belt(fullness)])
    assert values(readings, "breaths_a_minute")[-10:] == pytest.approx(6, abs=0.3)
    assert {(reading.values["source"], reading.values["swing_bpm"]) for reading in readings} == {("resp", None)}
    with pytest.raises(InputError, match=r"ppg comes at 12\.5 Hz"):
        read(slow_pulse)
