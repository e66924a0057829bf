"""What every installed device must do."""

import asyncio

import numpy as np
import pytest

from affectloop import Chunk, InputError, plugins
from affectloop.clock import SystemClock
from affectloop.devices.rehearsal import Rehearsal
from tests.helpers import free_port, simulated_arrays, until

pytestmark = pytest.mark.parametrize("name", plugins.installed("device"))


def settings_for(name, tmp_path):
    """A new device fails here until it is given a way to be fed."""
    np.savez(tmp_path / "a.npz", **simulated_arrays([(0, 20)]))
    return {
        "emotibit-osc": {"port": free_port()},
        "emotibit-udp": {"port": free_port()},
        "file": {"path": tmp_path / "a.npz"},
        "simulated": {},
    }[name]


async def feed(plugin):
    try:
        await plugin.make(SystemClock()).simulate(Rehearsal(duration_s=20))
    except InputError:  # it has no wire format, and feeds itself
        return


async def test_it_gives_ordered_chunks_on_the_servers_clock_and_can_be_opened_again(name, tmp_path):
    plugin, clock = plugins.prepare("device", name, settings_for(name, tmp_path)), SystemClock()
    device, heard = plugin.make(clock), []
    assert device.advice
    await device.open()
    await device.close()
    await device.close()
    await device.open()
    running = device.run(lambda item: heard.append((item, clock.now())) if isinstance(item, Chunk) else None)
    tasks = [asyncio.create_task(running), asyncio.create_task(feed(plugin))]
    try:
        await until(lambda: heard and heard[-1][1] - heard[0][1] > 2.5)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await device.close()
    for signal in {chunk.signal for chunk, _ in heard}:
        times_s = np.concatenate([chunk.times_s for chunk, _ in heard if chunk.signal == signal])
        assert (np.diff(times_s) > 0).all()
        assert signal in device.status.rates_hz
    assert all(-0.5 < now_s - chunk.times_s[-1] < 5 for chunk, now_s in heard)
    assert device.status.heard_s > 0


def test_it_refuses_an_unknown_setting(name, tmp_path):
    with pytest.raises(InputError, match="unknown setting 'nonsense'"):
        plugins.prepare("device", name, settings_for(name, tmp_path) | {"nonsense": 1})
