"""What every installed output must do."""

import socket

import pytest

from affectloop import Event, InputError, plugins
from affectloop.state import NEUTRAL
from tests.helpers import free_port

pytestmark = pytest.mark.parametrize("name", plugins.installed("output"))


def settings_for(name):
    """Where nothing listens. A new output fails here until it is listed."""
    return {
        "lsl": {},
        "mqtt": {"port": free_port(socket.SOCK_STREAM)},
        "osc": {"port": free_port()},
        "vrchat": {"port": free_port()},
    }[name]


async def test_an_absent_receiver_costs_nothing(name):
    output = plugins.prepare("output", name, settings_for(name)).make()
    await output.open({"p1": NEUTRAL})
    for _ in range(200):
        output.publish("p1", NEUTRAL)
        output.announce("p1", Event("marker", 0.0, {"text": "é"}))
    assert all(isinstance(line, str) for line in output.describe())
    await output.close()
    await output.close()


def test_it_refuses_an_unknown_setting(name):
    with pytest.raises(InputError, match="unknown setting 'nonsense'"):
        plugins.prepare("output", name, settings_for(name) | {"nonsense": 1})
