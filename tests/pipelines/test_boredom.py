"""Boredom: the moments and conventional features against their formulas, then whole readings."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special

from affectloop import Event, InputError
from affectloop.pipelines import create
from affectloop.pipelines.boredom import conventional, moments
from affectloop.pipelines.heart import variability
from benchmarks import boredom_accuracy, emg_accuracy
from tests.helpers import chunk, simulated

SECONDS = np.arange(100) / 4


def featured(chunks, events=(), **settings):
    """The readings, and each window's features by name."""
    pipeline = create("boredom", {"baseline_s": 45, **settings})
    rows = []
    pipeline.on_features = lambda _, __, row, ___: rows.append(dict(zip(pipeline.feature_names, row, strict=True)))
    for event in events:
        pipeline.observe(event)
    return pipeline.push(chunks), rows


def test_krawtchouk_is_the_weighted_hypergeometric_series_and_orthonormal():
    def rising(a, k):
        return math.prod(range(a, a + k))

    def plain(order, x, n=99):
        series = sum(
            Fraction(rising(-order, k) * rising(-x, k) * 2**k, rising(-n, k) * math.factorial(k))
            for k in range(order + 1)
        )
        return float(series) * math.sqrt(math.comb(n, x) / 2**n * math.comb(n, order))

    basis = moments.krawtchouk()
    assert basis[::13, ::11] == pytest.approx(
        np.array([[plain(n, x) for x in range(0, 100, 11)] for n in range(0, 40, 13)])
    )
    assert basis @ basis.T == pytest.approx(np.eye(40), abs=1e-12)


def test_legendre_is_scipys_and_its_moments_are_the_coefficients():
    places = np.linspace(-1, 1, 100)
    assert moments.legendre() == pytest.approx(special.eval_legendre(np.arange(40)[:, None], places))
    assert moments.moments("L", 0.5 * (1 - places**2))[:4] == pytest.approx([1 / 3, 0, -1 / 3, 0], abs=1e-3)


def test_the_modified_forms_are_of_the_series_less_one():
    series = np.random.default_rng(0).random(100)
    assert moments.moments("Kmod", series) == pytest.approx(moments.moments("K", series - 1))
    assert moments.moments("Lmod", series) == pytest.approx(99 * moments.moments("L", series - 1))


@pytest.mark.parametrize(("family", "reach_hz"), [("L", 0.5), ("K", 0.8)])
def test_forty_moments_rebuild_a_tone_up_to_the_papers_reach(family, reach_hz):
    basis = moments.legendre() if family == "L" else moments.krawtchouk()

    def error(hz):
        tone = np.sin(2 * np.pi * hz * SECONDS) * np.exp(-0.5 * ((SECONDS - 12.4) / 3.5) ** 2)
        return np.linalg.norm(moments.moments(family, tone) @ basis - tone) / np.linalg.norm(tone)

    assert error(0.75 * reach_hz) < 0.25 < 0.8 < error(1.25 * reach_hz)


def test_the_features_of_intervals_are_their_formulas_and_skip_a_rejected_beat():
    each_s = np.array([0.8, 0.9, np.nan, 0.6, 0.63])
    held_s = np.random.default_rng(0).normal(0.8, 0.05, 400)
    scaled = (held_s - held_s.mean()) / held_s.std()
    steps = [np.abs(np.diff(held_s)).mean(), np.abs(np.diff(scaled)).mean(), np.abs(scaled[2:] - scaled[:-2]).mean()]
    wanted = [held_s.mean(), held_s.std(), 1.5, math.sqrt((0.1**2 + 0.03**2) / 2), *steps]
    assert conventional.of_intervals(each_s, held_s, 1.5)[:7] == pytest.approx(wanted)
    assert variability.pnn50(each_s) == 0.5


def test_kims_method_finds_responses_and_drops_those_under_a_tenth_of_the_largest():
    ages_s = np.clip(np.arange(400)[:, None] / 16 - [2, 10, 18], 0, None)
    skin_us = 3 + (ages_s**2 * np.exp(2 - 2 * ages_s)) @ [0.5, 0.02, 0.2]
    found = conventional.skin_responses(skin_us)
    assert [response.amplitude_us for response in found] == pytest.approx([0.5, 0.2], abs=0.03)
    assert all(1 <= response.duration_s < 2 for response in found)


def test_a_stretch_with_no_skin_response_is_valid_and_counts_none():
    (heart,) = simulated({"ibi": 0}, [(0, 100)])
    skin_us = np.linspace(4, 3.8, 1600) + np.random.default_rng(0).normal(0, 0.001, 1600)
    readings, rows = featured([heart, chunk("eda", skin_us, 16)], feature_set="C")
    assert (readings[-1].valid, readings[-1].values["skin_responses"], readings[-1].values["bored"]) == (True, 0, None)
    assert [rows[-1][name] for name in conventional.SCR] == [0, 0, 0, 0]
    assert np.isfinite(list(rows[-1].values())).all()


@pytest.mark.parametrize(
    ("name", "count"), [("C", 37), ("F_Set_CKmodLmod", 117), ("KL", 80), ("CK-", 77), ("all", 357)]
)
def test_the_papers_sets_have_their_sizes(name, count):
    assert len(set(create("boredom", {"feature_set": name}).feature_names)) == count
    with pytest.raises(InputError, match="feature_set"):
        create("boredom", {"feature_set": f"{name}x"})


def test_intervals_are_scaled_by_the_baseline_and_skin_by_the_range_so_far():
    _, rows = featured(simulated({"ecg": 250, "eda": 15}, [(0, 70), (1, 60)]), feature_set="C")
    assert (rows[0]["IBI Mean"], rows[-1]["IBI Mean"]) == pytest.approx((1, 66 / 86), abs=0.03)
    assert all(0 <= row["GSR Mean"] <= 1 for row in rows)


def test_without_skin_conductance_there_is_no_answer():
    readings, _ = featured(simulated({"ecg": 250}, [(0, 60)]))
    assert {(reading.valid, reading.reason[:19]) for reading in readings} == {(False, "No skin conductance")}


def test_marked_trials_get_one_reading_each():
    marks = [Event("trial", time_s, {"active": at % 2 == 0}) for at, time_s in enumerate([40, 85, 90, 100])]
    readings, _ = featured(simulated({"ecg": 250, "eda": 15}, [(0, 110)]), marks, trials=True)
    assert [(r.start_s, r.end_s, r.valid) for r in readings] == [(40, 85, True), (90, 100, False)]


@pytest.mark.long
def test_real_rest_is_told_from_task_with_people_held_out(data):
    settings = {"feature_set": "C", "hop_s": 25}
    examples = emg_accuracy.examples_of(data / "e4-induced-stress", settings, "boredom", boredom_accuracy.TASKS.get)
    assert emg_accuracy.scored(examples, {}, folds=5)["balanced_accuracy"] > 0.68


@pytest.mark.parametrize(
    ("rate_hz", "level", "reason"), [(2, 5.0, None), (1, 5.0, "comes at 1 Hz"), (4, 200.0, "kΩ"), (4, 5e-6, "siemens")]
)
def test_slow_skin_conductance_is_read_and_a_wrong_rate_or_unit_is_named(rate_hz, level, reason):
    skin = chunk("eda", np.full(40 * rate_hz, level), rate_hz)
    last = create("boredom").push([*simulated({"ppg": 25}, [(0, 40)]), skin])[-1]
    if reason:
        assert reason in last.reason
    else:
        assert (last.valid, last.values["skin_conductance_us"]) == (True, level)
