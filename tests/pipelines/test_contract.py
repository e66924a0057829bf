"""What every installed pipeline must do."""

import itertools
import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from affectloop import Chunk, plugins
from affectloop.devices.simulated_player import USUAL_RATES_HZ, SimulatedPlayer
from affectloop.messages import join
from affectloop.pipelines import create
from affectloop.state import NEUTRAL
from tests.helpers import chunk, simulated_arrays

pytestmark = pytest.mark.parametrize("name", plugins.installed("pipeline"))


@cache
def signals():
    """100 s of the simulated player, with a spike, a gap and a shake."""
    arrays = simulated_arrays([(0, 50), (1, 50)])
    arrays["ppg"][700], arrays["ppg"][1500:1540] = 0, np.nan
    arrays["acc"][1000:1100:2] += 1
    return [chunk(signal, arrays[signal], arrays[f"{signal}_rate"]) for signal in ("ppg", "eda", "acc")]


def pieces(cuts_s, lag_s=0.0):
    """The signals cut at these times, with the optional ones lagging."""
    for start_s, end_s in itertools.pairwise([-np.inf, *sorted(cuts_s), np.inf]):
        lags_s = [0, lag_s, lag_s]
        parts = [
            slice(*c.times_s.searchsorted([start_s - s, end_s - s])) for c, s in zip(signals(), lags_s, strict=True)
        ]
        yield [c[part] for c, part in zip(signals(), parts, strict=True) if part.start < part.stop]


def run(name, batches):
    pipeline, readings = create(name), []
    for batch in batches:
        readings += pipeline.push(batch)
        pipeline.events()
    return readings


@settings(max_examples=25)
@given(st.lists(st.floats(1, 100), max_size=80), st.floats(0, 0.9))
def test_cutting_the_input_changes_nothing(name, cuts_s, lag_s):
    assert run(name, pieces(cuts_s, lag_s)) == run(name, [signals()])


@pytest.mark.parametrize("signal", ["ecg", "ibi", "abp"])
@settings(max_examples=8)
@given(st.lists(st.floats(0, 1), max_size=200))
def test_cutting_any_other_input_changes_nothing(name, signal, shares):
    player = SimulatedPlayer(rates_hz={signal: USUAL_RATES_HZ[signal]})
    whole = join([part for second in range(1, 61) for part in player.advance(second)])
    whole.samples[len(whole) // 2 : len(whole) // 2 + len(whole) // 50] = np.nan
    whole.samples[len(whole) * 2 // 3 :] *= 0.3 if signal == "ecg" else 1
    cuts = sorted({0, len(whole), *(int(share * len(whole)) for share in shares)})
    readings = run(name, [[whole[first:end]] for first, end in itertools.pairwise(cuts)])
    assert readings == run(name, [[whole]])
    assert signal not in create(name).inputs or any(reading.valid for reading in readings)


def test_one_sample_at_a_time_changes_nothing(name):
    readings = run(name, pieces(np.arange(0.02, 100, 0.04)))
    assert readings == run(name, [signals()])
    assert any(reading.valid for reading in readings)


def test_the_future_changes_nothing(name):
    early = run(name, [next(pieces([62]))])
    assert early
    assert early == run(name, [signals()])[: len(early)]


@given(st.lists(st.floats(), min_size=1, max_size=30), st.integers(1, 9))
def test_any_samples_give_well_formed_readings(name, values, stretch):
    pipeline = create(name)
    samples = np.resize(np.repeat(values, stretch), 1000)
    readings = pipeline.push([chunk(signal, samples, 25) for signal in (pipeline.inputs[0], *pipeline.optional_inputs)])
    assert readings
    for reading in readings:
        json.dumps(reading.as_json(), allow_nan=False)
        assert 0 <= reading.quality <= 1
        assert reading.valid == (reading.reason is None)
        assert list(reading.values) == [measure.key for measure in pipeline.measures]


def test_with_no_reading_every_fact_is_neutral(name):
    facts = create(name).facts(None)
    assert facts == {key: NEUTRAL.get(key, 0.0) for key in facts}


def test_memory_stays_flat(name):
    pipeline, sizes = create(name), []
    tracemalloc.start()
    for round_ in range(40):
        pipeline.push([Chunk(c.signal, c.times_s + 100 * round_, c.samples, c.rate_hz) for c in signals()])
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[25:]) < max(sizes[5:15]) + 50_000
