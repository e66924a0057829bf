"""The demo's configuration: the preset of that name, and a simulated profile to start from."""

from dataclasses import replace

from affectloop import udp
from affectloop.devices.simulated_player import CALM_RMSSD_MS, LOADED_RMSSD_MS
from affectloop.pipelines.profile import Profile, StressProfile
from affectloop.server.config import Config, parse_config, read_config


def demo_config(osc_out: udp.Address) -> Config:
    data, _ = read_config("demo")
    data["outputs"][0] |= {"host": osc_out[0], "port": osc_out[1]}
    config = parse_config(data, "demo")
    stress = StressProfile(threshold_ms=(CALM_RMSSD_MS + LOADED_RMSSD_MS) / 2, window_s=30, hop_s=5, baselines={})
    (player,) = config.players
    profile = Profile(participant=player.participant, source="simulated", valid=True, stress=stress)
    return replace(config, players=(replace(player, profile=profile),))
