"""The demo's configuration: the preset of that name, and a simulated profile to start from."""

import logging
import os
import socket
from dataclasses import replace

from affectloop.devices.simulation.player import CALM_RMSSD_MS, LOADED_RMSSD_MS
from affectloop.game_bridge.link import GameSettings
from affectloop.network import udp
from affectloop.pipelines.profile import Profile, StressProfile
from affectloop.server.config import Config, WebSettings, parse_config, read_config


def demo_config(osc_out: udp.Address, rules: str | None = None) -> Config:
    data, _ = read_config("demo")
    data["outputs"][0] |= {"host": osc_out[0], "port": osc_out[1]}
    data["players"][0]["difficulty"] |= {"rules": rules} if rules else {}
    # The demo should start even beside another server.
    data["web"] = {"port": _or_any(WebSettings().port, socket.SOCK_STREAM)}
    data["game"] = {"listen_port": _or_any(GameSettings().listen_port, socket.SOCK_DGRAM)}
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
