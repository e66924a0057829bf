"""Instantaneous pulse-rate variability: the decomposition and the quadrature, then whole readings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from affectloop.devices.simulation.player import pulse_wave
from affectloop.pipelines import create
from affectloop.pipelines.iprv import ceemd
from affectloop.pipelines.iprv.quadrature import phase_and_amplitude
from benchmarks import ceemd_speed, iprv_accuracy
from tests.helpers import chunk

TIMES_S = np.arange(12_000) / 200


def pressure(lf_ms=30.0, hf_ms=20.0, bpm=72):
    """120 s at 200 Hz, whose period swings at 0.1 Hz and with breathing at 0.25 Hz."""
    times_s = np.arange(24_000) / 200
    period_s = 60 / bpm + (lf_ms * np.sin(0.2 * np.pi * times_s) + hf_ms * np.sin(0.5 * np.pi * times_s)) / 1000
    cycles = np.cumsum(1 / period_s) / 200
    beats_s = np.interp(np.arange(cycles[-1]), cycles, times_s)
    return 70 + 40 * pulse_wave(times_s, beats_s) + 3 * np.sin(0.5 * np.pi * times_s)


def reading(samples, signal="abp", **changes):
    return create("iprv", {"window_s": 120, "ensemble_pairs": 10, **changes}).push([chunk(signal, samples, 200)])[0]


@pytest.mark.parametrize(
    "hz", [0.8 + TIMES_S / 40, 1.2 + 0.2 * np.sin(0.5 * np.pi * TIMES_S)], ids=["chirp", "modulated"]
)
def test_direct_quadrature_recovers_frequency_and_amplitude(hz):
    size = 1 + 0.4 * np.sin(0.2 * np.pi * TIMES_S)
    cycles = np.cumsum(hz) / 200
    phase, amplitude = phase_and_amplitude(size * np.cos(2 * np.pi * cycles))
    assert np.diff(phase[400:-400:50]) == pytest.approx(np.diff(cycles[400:-400:50]), rel=0.03)
    assert amplitude[400:-400] == pytest.approx(size[400:-400], rel=0.02)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 2**31), st.integers(1, 40))
def test_a_sift_takes_away_the_mean_of_two_cubic_envelopes(seed, smoothness):
    samples = np.convolve(np.random.default_rng(seed).normal(size=5000), np.hanning(smoothness + 2), "valid")
    modes = np.zeros((1, len(samples)))
    rest = samples.copy()
    places = np.arange(len(samples))
    ceemd.add_modes(rest, 1, modes)
    turns = [1 + np.flatnonzero(np.diff(np.sign(np.diff(samples))) == side) for side in (-2, 2)]
    plain = samples - sum(CubicSpline(at, samples[at])(places) for at in turns) / 2
    assert modes[0, 1500:-1500] == pytest.approx(plain[1500:-1500], abs=1e-7)
    assert modes[0] + rest == pytest.approx(samples)


@pytest.mark.slow
def test_the_modes_of_real_pressure_are_pyemds(data):
    samples = ceemd_speed.pressure(data, 60)
    theirs = np.mean([ceemd_speed.peer_modes(copy) for copy in ceemd_speed.noisy_copies(samples, 2)], axis=0)
    inner = np.s_[:7, 1000:-1000]
    assert ceemd_speed.correlations(ceemd.ceemd(samples, 2, 10, 0)[inner], theirs[inner]).min() > 0.98


@pytest.mark.slow
def test_the_seed_decides_the_modes_and_the_threads_do_not():
    samples = pressure()[:4000]
    first, *others = (ceemd.ceemd(samples, 12, 10, 7, threads) for threads in (1, 2, 5))
    assert all(np.array_equal(first, other) for other in others)
    assert not np.array_equal(first, ceemd.ceemd(samples, 12, 10, 8))


@pytest.mark.slow
@pytest.mark.parametrize(("bpm", "signal"), [(55, "abp"), (72, "ppg"), (120, "abp")])
def test_known_swings_of_the_period_give_their_powers(bpm, signal):
    values = reading(pressure(bpm=bpm), signal).values
    assert (values["lf_ms2"], values["hf_ms2"]) == pytest.approx((30**2 / 2, 20**2 / 2), rel=0.4)
    assert (values["pulse_rate_bpm"], 100 * values["resp_hz"]) == pytest.approx((bpm, 25), abs=0.6)
    assert values["nlf"] + values["nhf"] + values["nvhf"] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault", [lambda t: np.nan * t, lambda t: np.where(t % 1 < 0.5, 120.0, 70.0)], ids=["gap", "wave"]
)
def test_a_short_gap_or_calibration_wave_lowers_quality_and_a_long_one_invalidates(fault):
    samples = pressure()
    whole = reading(samples)
    samples[8000:10_000] = fault(np.arange(2000) / 200)
    short = reading(samples)
    assert short.valid
    assert short.quality < whole.quality - 0.05
    assert short.values["lf_ms2"] == pytest.approx(whole.values["lf_ms2"], rel=0.25)
    samples[8000:] = fault(np.arange(16_000) / 200)
    assert set(reading(samples).values.values()) == {None}


def test_noise_is_no_pulse():
    assert not reading(np.random.default_rng(0).normal(90, 5, 24_000)).valid


@pytest.mark.long
def test_real_pressure_gives_the_ecgs_rate_and_the_labelled_breaths(data):
    found = iprv_accuracy.rates(data / "bidmc", "abp", ensemble_pairs=5)
    assert min(found["pulse_right"], found["breath_right"]) >= 0.8
