"""The demo's configuration: the preset of that name, and a simulated profile to start from."""

import logging
import os
import socket
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from affectloop.devices.simulation.player import CALM_RMSSD_MS, LOADED_RMSSD_MS
from affectloop.game_bridge.link import GameSettings
from affectloop.network import udp
from affectloop.pipelines.profile import Profile, StressProfile
from affectloop.server.config import Config, WebSettings, parse_config, read_config

BOREDOM_MODEL = Path("affectloop-data", "demo", "models", "boredom-from-simulated-data.npz")
# For each further pipeline: the signals that it needs, the seconds of history that give it a state at once, and its
# settings, with windows that are shorter than the published ones.
_EXTRAS: dict[str, tuple[list[str], float, dict[str, Any]]] = {
    "iprv": (["abp"], 62, {"window_s": 60, "hop_s": 20, "ensemble_pairs": 10, "signal": "abp"}),
    "bsp": (["bsp"], 31, {"baseline_s": 20}),
    "boredom": ([], 75, {"model": str(BOREDOM_MODEL)}),
}


def demo_config(osc_out: udp.Address, rules: str | None = None, extras: Collection[str] = ()) -> Config:
    """With `boredom` among the extras, BOREDOM_MODEL must be there before the server is made."""
    data, _ = read_config("demo")
    device = data["players"][0]["devices"][0]
    for name in extras:
        signals, history_s, settings = _EXTRAS[name]
        device["signals"] += signals
        device["history_s"] = max(device["history_s"], history_s)
        data["players"][0]["pipelines"][name] = settings
    data["outputs"][0] |= {"host": osc_out[0], "port": osc_out[1]}
    data["players"][0]["difficulty"] |= {"rules": rules} if rules else {}
    # The demo should start even beside another server.
    data["web"] = {"port": _or_any(WebSettings().port, socket.SOCK_STREAM)}
    data["game"] |= {"listen_port": _or_any(GameSettings().listen_port, socket.SOCK_DGRAM)}
    config = parse_config(data, "demo")
    stress = StressProfile(threshold_ms=(CALM_RMSSD_MS + LOADED_RMSSD_MS) / 2, window_s=30, hop_s=5, baselines={})
    (player,) = config.players
    profile = Profile(participant=player.participant, source="simulated", valid=True, stress=stress)
    return replace(config, players=(replace(player, profile=profile),))


def _or_any(port: int, kind: socket.SocketKind) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        if kind == socket.SOCK_STREAM and os.name != "nt":  # as the web server does, to ignore closed connections
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((udp.LOOPBACK, port))
        except OSError:
            logging.getLogger(__name__).warning("Port %d is in use, so the demo takes another.", port)
            return 0
    return port
