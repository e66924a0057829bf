"""The state of a player who moves, the effort, and the word for why there is no state. Most signals are simulated."""

import numpy as np
import pytest

from affectloop import Chunk
from affectloop.events import MOVEMENT
from affectloop.facts import DESCRIPTIONS
from affectloop.pipelines import create
from affectloop.pipelines.dsp import pulse_spectrum
from affectloop.pipelines.heart import cancelling
from affectloop.pipelines.stress import reasons
from affectloop.pipelines.stress.movement import MovementMeter
from benchmarks import movement
from benchmarks.reference import recordings
from tests.helpers import chunk

SEATED = (0.03, 0.1, 1.2)  # head speed, hand speed, head height
STANDING = (0.05, 0.1, 1.65)
SWINGING = (0.25, 1.4, 1.65)


def heart_bpm(*spells):
    """A rate for each second, which follows each (bpm, seconds) in turn with a lag of 20 s."""
    rates_bpm = [spells[0][0]]
    for bpm, seconds in spells:
        for _ in range(seconds):
            rates_bpm.append(rates_bpm[-1] + (bpm - rates_bpm[-1]) / 20)
    return np.array(rates_bpm[1:]) + np.random.default_rng(0).normal(0, 1, len(rates_bpm) - 1)


def steps(*spells):
    """An accelerometer that steps with each (size in g, seconds) in turn."""
    sizes_g = np.concatenate([np.full(25 * seconds, float(size_g)) for size_g, seconds in spells])
    angles = 2 * np.pi * 1.7 * np.arange(len(sizes_g)) / 25
    axes_g = np.c_[sizes_g * np.sin(angles / 2), 0 * angles, 1 + sizes_g * np.sin(angles)]
    return chunk("acc", axes_g + np.random.default_rng(1).normal(0, 0.005, axes_g.shape), 25)


def read(rates_bpm, *others, **settings):
    return create("stress", {"detector": "auto"} | settings).push([chunk("hr", rates_bpm, 1), *others])


def play(rates_bpm, *spells):
    """Readings while a game reports each (speeds and height, seconds) in turn, with speeds that vary by half."""
    pipeline = create("stress", {"detector": "auto"})
    whole = chunk("hr", rates_bpm, 1)
    random = np.random.default_rng(2)
    readings = []
    for second, (head, hand, height) in enumerate(said for said, seconds in spells for _ in range(seconds)):
        pace = random.uniform(0.5, 1.5)
        said = {"head_speed_m_s": pace * head, "hand_speed_m_s": pace * hand, "head_height_m": height}
        pipeline.observe(MOVEMENT.at(second, said))
        readings += pipeline.push([whole[second : second + 1]])
    return readings


def said(readings, from_s, to_s, key="stressed"):
    return {reading.values[key] for reading in readings if from_s <= reading.end_s <= to_s}


@pytest.mark.parametrize(("size_g", "walking_bpm"), [(0.05, 85), (0.15, 88), (0.15, 105), (0.35, 110)])
def test_a_walk_is_no_stress_and_a_rise_within_it_is_found(size_g, walking_bpm):
    rates_bpm = heart_bpm((70, 120), (walking_bpm, 240), (walking_bpm + 12, 120))
    readings = read(rates_bpm, steps((0, 120), (size_g, 360)))
    assert said(readings, 140, 140, "reason_word") == {"changed"}
    assert 1 not in said(readings, 0, 360)
    assert said(readings, 200, 360) == {0}
    assert said(readings, 430, 480) == {1}


def test_a_level_is_remembered_so_that_stress_shows_on_coming_back_to_it():
    rates_bpm = heart_bpm((70, 120), (90, 180), (70, 180), (105, 150))
    readings = read(rates_bpm, steps((0, 120), (0.2, 180), (0, 180), (0.2, 150)))
    assert 1 not in said(readings, 0, 480)
    assert said(readings, 570, 630) == {1}


def test_a_heart_that_recovers_slowly_is_unknown_until_it_is_down_or_rises_again():
    slowly_bpm = 70 + 30 * np.exp(-np.arange(900) / 240)
    rates_bpm = heart_bpm((70, 120), (150, 300), *((bpm, 1) for bpm in slowly_bpm))
    running = steps((0, 120), (1, 300), (0, 900))
    readings = read(rates_bpm, running)
    assert said(readings, 430, 680, "reason_word") == {"recovering"}
    assert said(readings, 0, 1320) == {0, None}
    assert said(readings, 1000, 1320) == {0}
    rates_bpm[700:] += 15
    assert said(read(rates_bpm, running), 740, 800) == {1}


def test_the_games_report_tells_standing_and_swinging_arms_from_stress():
    rates_bpm = heart_bpm((70, 120), (86, 180), (104, 240), (116, 120))
    readings = play(rates_bpm, (SEATED, 120), (STANDING, 180), (SWINGING, 360))
    assert (said(readings, 0, 120, "standing"), said(readings, 130, 660, "standing")) == ({0}, {1})
    assert 1 not in said(readings, 0, 540)
    assert said(readings, 190, 300) == {0}
    assert [reading.valid for reading in readings if reading.end_s > 380].count(False) <= 5
    assert said(readings, 610, 660) - {None} == {1}
    assert 1 in said(read(rates_bpm), 130, 300)  # without the report


@pytest.mark.parametrize(("rate_hz", "one_g"), [(12, 1), (32, 64), (200, 9.81)])
def test_movement_is_the_same_in_any_unit_at_any_rate_and_however_the_sensor_is_turned(rate_hz, one_g):
    angles = 2 * np.pi * 1.8 * np.arange(10 * rate_hz) / rate_hz
    turn, _ = np.linalg.qr(np.random.default_rng(rate_hz).normal(size=(3, 3)))
    meter = MovementMeter(1.35)
    meter.feed(chunk("acc", one_g * np.c_[0.2 * np.sin(angles), 0.2 * np.cos(angles), 1 + 0 * angles] @ turn, rate_hz))
    walk = meter.read(9.0)
    assert (walk.amount, walk.cost_bpm) == pytest.approx((1 - np.exp(-0.2 / 0.5), 10 + 55 * 0.2), rel=0.1)
    assert meter.read(30.0) is None


@pytest.mark.parametrize(
    ("settings", "effort"),
    [
        ({}, (150 - 60) / (180 - 60)),
        ({"age_years": 20}, (150 - 60) / (194 - 60)),
        ({"max_heart_rate_bpm": 200, "resting_heart_rate_bpm": 50}, 2 / 3),
        ({"max_heart_rate_bpm": 140}, 1),
    ],
)
def test_effort_is_the_share_of_the_reserve_even_while_there_is_no_state(settings, effort):
    last = read(heart_bpm((60, 60), (150, 150)), steps((0, 60), (1, 150)), **settings)[-1]
    assert (last.values["effort"], last.values["reason_word"]) == (pytest.approx(effort, abs=0.025), "exertion")


def test_games_hear_a_declared_word_for_every_reason():
    assert set(reasons._WORDS.values()) < set(DESCRIPTIONS["stress/reason"].states)
    pipeline = create("stress", {"detector": "auto"})
    assert pipeline.facts(None)["stress/reason"] == "waiting"
    readings = pipeline.push([chunk("hr", heart_bpm((70, 60)), 1)])
    assert [pipeline.facts(reading)["stress/reason"] for reading in (readings[0], readings[-1], None)] == [
        "learning",
        "none",
        "no_signal",
    ]
    intervals_s = np.random.default_rng(0).normal(0.8, 0.02, 50)
    for signal, word in (
        (Chunk("ibi", intervals_s.cumsum(), intervals_s, 0), "uncalibrated"),
        (chunk("hr", heart_bpm((70, 40)), 1), "no_rmssd"),
        (chunk("ecg", np.zeros(4000), 100), "no_signal"),
    ):
        assert create("stress").push([signal])[-1].values["reason_word"] == word


def test_cancelling_is_ridge_regression_on_the_lagged_axes():
    random = np.random.default_rng(0)
    count = pulse_spectrum.POINTS
    times_s = pulse_spectrum.POINT_S * np.arange(count)
    axes_g = random.normal(size=(count, 3))
    terms = cancelling._lagged_changes(times_s, axes_g, times_s[-1] + 1e-9)
    pulse = np.sin(2 * np.pi * 1.3 * times_s)
    slopes = pulse + 4 * terms[1] - 3 * terms[6]
    loudness, _ = pulse_spectrum.relative_loudness(slopes)
    normal = terms / loudness @ terms.T
    gains = np.linalg.solve(normal + 0.02 * np.trace(normal) / 9 * np.eye(9), terms / loudness @ slopes)
    expected = slopes - gains @ terms
    cancelling.cancel_motion(slopes, times_s, axes_g, times_s[-1] + 1e-9, np.zeros((9, 10)))
    assert slopes == pytest.approx(expected)
    assert np.corrcoef(slopes, pulse)[0, 1] > 0.9


@pytest.mark.long
def test_real_walks_have_a_state_that_is_calm_and_a_simulated_rise_in_them_is_found(data):
    shares = movement.phase_shares(data)
    given, stressed, _, _ = shares["walking"]
    assert given >= 0.7
    assert stressed <= 0.15
    assert max(shares[name][3] for name in ("walking", "jogging", "running")) <= 0.1
    for recording in recordings(data / "galaxyppg"):
        states = movement.states_in_a_longer_walk(recording, 12)
        assert states.count(1) > len(states) / 2
