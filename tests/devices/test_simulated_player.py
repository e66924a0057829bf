import numpy as np
import pytest

from affectloop.devices.simulation.player import CALM_RMSSD_MS, LOADED_RMSSD_MS, SimulatedPlayer
from tests.helpers import rmssd_ms


def after_four_minutes(load, breathing=False):
    player = SimulatedPlayer(seed=3)
    player.load, player.breathing = load, breathing
    eda_us = np.concatenate([player.advance(second)[1].samples for second in range(1, 241)])
    return np.array(player.beats_s)[30:], eda_us[450:].mean()


def test_heart_and_skin_respond_to_load_and_breathing():
    (calm_s, calm_us), (loaded_s, loaded_us) = after_four_minutes(0), after_four_minutes(1)
    assert rmssd_ms(calm_s) == pytest.approx(CALM_RMSSD_MS, rel=0.15)
    assert rmssd_ms(loaded_s) == pytest.approx(LOADED_RMSSD_MS, rel=0.15)
    assert np.diff(loaded_s).mean() < 0.85 * np.diff(calm_s).mean()
    assert loaded_us > calm_us + 0.3
    assert rmssd_ms(after_four_minutes(1, breathing=True)[0]) > CALM_RMSSD_MS


def test_the_seed_alone_decides_the_signal():
    def pulse(seed, steps):
        player = SimulatedPlayer(seed)
        return np.concatenate([player.advance(until_s)[0].samples for until_s in np.linspace(0, 20, steps + 1)[1:]])

    assert np.array_equal(pulse(1, steps=1), pulse(1, steps=50))
    assert not np.array_equal(pulse(1, steps=1), pulse(2, steps=1))
