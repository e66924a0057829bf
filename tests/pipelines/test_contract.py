"""What every installed pipeline must do."""

import gc
import itertools
import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from affectloop import Chunk, plugins
from affectloop.devices.simulation.player import USUAL_RATES_HZ
from affectloop.pipelines import create
from affectloop.state import NEUTRAL
from tests.helpers import chunk, simulated

# Each pipeline's signals at their rates, the main one first, and settings that suit 100 s of them.
CASES = {
    "stress": ({"ppg": 25, "eda": 15, "acc": 25}, {"detector": "auto"}),
    "emg": ({"emg": 200, "emg_contact": 25, "eda": 15, "ppg": 25}, {"window_s": 10, "baseline_s": 20}),
    "bsp": ({"bsp": 250, "eda": 15}, {}),
    "boredom": ({"ppg": 25, "eda": 15}, {"baseline_s": 45}),
    "iprv": ({"abp": 50, "eda": 15}, {"window_s": 60, "hop_s": 20, "ensemble_pairs": 1, "sifts": 4, "threads": 1}),
}

pytestmark = pytest.mark.parametrize("name", plugins.installed("pipeline"))


def made(name):
    pipeline = create(name, CASES[name][1])
    pipeline.on_features = lambda *_: None  # so that features are worked out, model or none
    return pipeline


@cache
def signals(name):
    """100 s of the simulated player, with a spike, a gap and a shake."""
    main, *others = simulated(CASES[name][0], [(0, 50), (1, 50)])
    samples, rate_hz = main.samples[:, :8].copy(), main.rate_hz
    samples[round(28 * rate_hz)], samples[round(60 * rate_hz) : round(61.6 * rate_hz)] = 0, np.nan
    for other in (other for other in others if other.signal == "acc"):
        other.samples[1000:1100:2] += 1
    return [Chunk(main.signal, main.times_s, samples, rate_hz, main.channels), *others]


def pieces(name, cuts_s, lag_s=0.0):
    """The signals cut at these times, with the optional ones lagging."""
    for start_s, end_s in itertools.pairwise([-np.inf, *sorted(cuts_s), np.inf]):
        edges_s = [(start_s - lag_s * bool(at), end_s - lag_s * bool(at)) for at in range(len(signals(name)))]
        parts = [
            (whole, slice(*whole.times_s.searchsorted(own))) for whole, own in zip(signals(name), edges_s, strict=True)
        ]
        yield [whole[part] for whole, part in parts if part.start < part.stop]


def run(name, batches):
    pipeline, readings = made(name), []
    for batch in batches:
        readings += pipeline.push(batch)
        pipeline.events()
        pipeline.cue_events()
    return readings


@cache
def at_once(name):
    return run(name, [signals(name)])


@settings(max_examples=12)
@given(st.lists(st.floats(1, 100), max_size=80), st.floats(0, 0.9))
def test_cutting_the_input_changes_nothing(name, cuts_s, lag_s):
    assert run(name, pieces(name, cuts_s, lag_s)) == at_once(name)


@settings(max_examples=5)
@given(st.lists(st.floats(0, 1), max_size=200))
def test_cutting_any_other_input_changes_nothing(name, shares):
    for signal in set(made(name).inputs) - set(CASES[name][0]):
        if signal == "hr":
            whole, (skin,) = chunk("hr", 70 + np.sin(np.arange(70.0)), 1), simulated({"eda": 15}, [(0, 70)])
        else:
            whole, skin = simulated({signal: USUAL_RATES_HZ[signal], "eda": 15}, [(0, 70)])
        whole.samples[len(whole) // 2 : len(whole) // 2 + len(whole) // 50] = np.nan
        whole.samples[len(whole) * 2 // 3 :] *= 0.3 if signal == "ecg" else 1
        cuts = sorted({0, len(whole), *(int(share * len(whole)) for share in shares)})
        parts = [whole[first:end] for first, end in itertools.pairwise(cuts)]
        edges = [0, *(skin.times_s.searchsorted(part.times_s[-1]) for part in parts[:-1]), len(skin)]
        beside = [[skin[first:end]] if first < end else [] for first, end in itertools.pairwise(edges)]
        readings = run(name, [[part, *other] for part, other in zip(parts, beside, strict=True)])
        assert [r.values for r in readings] == [r.values for r in run(name, [[whole, skin]])]
        assert any(reading.valid for reading in readings)


def test_the_smallest_pieces_change_nothing(name):
    assert run(name, pieces(name, np.arange(0.02, 100, 0.04))) == at_once(name)
    assert any(reading.valid for reading in at_once(name))


def test_the_future_changes_nothing(name):
    early = run(name, [next(pieces(name, [82]))])
    assert early
    assert early == at_once(name)[: len(early)]


@settings(max_examples=25)
@given(st.lists(st.floats(), min_size=1, max_size=30), st.integers(1, 9))
def test_any_samples_give_well_formed_readings(name, values, stretch):
    pipeline = made(name)
    shapes = [(whole, (round(65 * whole.rate_hz), whole.samples.shape[1])) for whole in signals(name)]
    readings = pipeline.push(
        [chunk(c.signal, np.resize(np.repeat(values, stretch), shape), c.rate_hz) for c, shape in shapes]
    )
    assert readings
    for reading in readings:
        json.dumps(reading.as_json(), allow_nan=False)
        assert 0 <= reading.quality <= 1
        assert reading.valid == (reading.reason is None)
        assert list(reading.values) == [measure.key for measure in pipeline.measures]


def test_with_no_reading_every_fact_is_neutral(name):
    facts = made(name).facts(None)
    assert facts == {key: NEUTRAL.get(key, 0.0) for key in facts}


def test_memory_stays_flat(name):
    pipeline, sizes = made(name), []
    tracemalloc.start()
    for round_ in range(24):
        pipeline.push([whole.shifted(100 * round_) for whole in signals(name)])
        gc.collect()  # which also empties Python's free lists
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[14:]) < max(sizes[4:12]) + 50_000
