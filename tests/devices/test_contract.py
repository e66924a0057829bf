"""What every installed device must do."""

import socket
import uuid
from contextlib import AsyncExitStack

import numpy as np
import pytest

from affectloop import Chunk, InputError, configs, plugins
from affectloop.server.config import load_config
from tests.broker import Mosquitto
from tests.devices.drivers import background, ni_driver, supervised, ttl_library
from tests.devices.radio import FakeStrap, radio
from tests.helpers import free_port, simulated_arrays, until

VARIANTS = {
    **{name: (name, None) for name in plugins.installed("device")},
    "bsp over ActiView": ("bsp", lambda: {"source": "actiview", "port": free_port(socket.SOCK_STREAM)}),
    "emteqPRO over LSL": ("faceteq", lambda: {"model": "emteqpro", "source_id": uuid.uuid4().hex}),
}


async def settings_for(name, tmp_path, stack):
    """A new device fails here until it is given a way to be fed."""
    if name == "file":
        np.savez(tmp_path / "a.npz", **simulated_arrays([(0, 20)]))
    elif name in ("cnap", "nidaq", "procomp"):
        stack.enter_context(ttl_library() if name == "procomp" else ni_driver())
    elif name == "ble-heart":
        strap = FakeStrap()
        stack.enter_context(radio(strap))
        await stack.enter_async_context(background(strap.beat()))
        return {"strap": strap.address}
    elif name == "mqtt":
        broker = stack.enter_context(Mosquitto(tmp_path))
        await broker.start()
        return {**broker.settings, "signals": [{"topic": "s/1", "signal": "ecg", "field": "a.b", "unit": "uV"}]}
    return {
        **{name: {"port": free_port()} for name in ("emotibit-osc", "emotibit-udp")},
        **{name: {} for name in ("brainflow", "cnap", "procomp", "simulated")},
        "bsp": {"stream": uuid.uuid4().hex},
        "emotibit-wifi": {"host": "127.0.0.1", "port": free_port()},
        "faceteq": {"source": "osc", "port": free_port()},
        "file": {"path": tmp_path / "a.npz"},
        "lsl": {"stream": uuid.uuid4().hex, "signal": "ppg"},
        "nidaq": {"inputs": [{"signal": "ecg"}]},
        "osc": {
            "port": free_port(),
            "signals": [{"address": "/rr", "signal": "ibi"}, {"address": "/p", "signal": "ppg"}],
        },
    }[name]


@pytest.mark.parametrize("variant", VARIANTS)
async def test_it_gives_ordered_chunks_on_the_servers_clock_and_can_be_opened_again(variant, tmp_path):
    name, special = VARIANTS[variant]
    async with AsyncExitStack() as stack:
        settings = special() if special else await settings_for(name, tmp_path, stack)
        with pytest.raises(InputError, match="unknown setting 'nonsense'"):
            plugins.prepare("device", name, settings | {"nonsense": 1})
        async with supervised(name, settings) as first:
            assert first.device.advice
        await first.device.close()

        running = await stack.enter_async_context(supervised(name, settings))
        if not running.device.why_not_simulated:
            await stack.enter_async_context(running.simulator())
        await until(
            lambda: running.items and running.arrived_s[-1] - running.arrived_s[0] > 2.5 and running.status.rates_hz, 30
        )
        status = running.status
        assert (status.problem, status.warning, status.malformed_packets) == (None, None, 0)
        assert running.clock.now() - status.heard_s < 1.5
    chunks = [
        (item, now_s) for item, now_s in zip(running.items, running.arrived_s, strict=True) if isinstance(item, Chunk)
    ]
    assert all(-0.5 < now_s - chunk.times_s[-1] < 6 for chunk, now_s in chunks)
    for signal in {chunk.signal for chunk, _ in chunks}:
        whole = running.whole(signal)
        assert (np.diff(whole.times_s) > 0).all()
        assert signal in status.rates_hz
        assert not whole.rate_hz or 1 / np.median(np.diff(whole.times_s)) == pytest.approx(whole.rate_hz, rel=0.05)


def test_every_kind_of_sensor_has_a_preset():
    used = {plugin.name for name in configs.shipped("presets") for plugin in load_config(name).players[0].devices}
    assert used == plugins.installed("device").keys() - {"file"}
