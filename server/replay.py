"""A server whose sensor is a file, and whose time is the file's."""

import asyncio
from dataclasses import replace
from pathlib import Path

from affectloop import plugins
from affectloop.clock import Clock, ManualClock, SystemClock
from affectloop.devices.files import open_file
from affectloop.game_bridge.rules import RuleTable
from affectloop.server.config import Config, load_config, parse_config
from affectloop.server.loop import Server
from affectloop.settings import parse

_LONGEST_STEP_S = 0.25


class _Pacer:
    """The file device's clock. Its sleeps are what moves the server's time, so no speed can outrun the file."""

    def __init__(self, file_time: ManualClock, real_time: Clock, speed: float) -> None:
        self._file_time, self._real_time, self._speed = file_time, real_time, speed
        self._due_s: float | None = None

    def now(self) -> float:
        return self._file_time.now()

    async def sleep(self, duration_s: float) -> None:
        while duration_s > 0:
            step_s = min(duration_s, _LONGEST_STEP_S)
            duration_s -= step_s
            now_s = self._real_time.now()
            self._due_s = (now_s if self._due_s is None else self._due_s) + step_s / self._speed
            await (self._real_time.sleep(self._due_s - now_s) if self._due_s > now_s else asyncio.sleep(0))
            await self._file_time.advance(step_s)


def replay_config(path: Path, config_name: str | None, rate_hz: float | None = None, loop: bool = False) -> Config:
    """The first player of a configuration or, with none, the set-up that the file was recorded with."""
    file = open_file(path, rate_hz)
    device = {"path": path, "rate_hz": rate_hz, "loop": loop, "recorded_setup": config_name is None}
    if config_name:
        config = load_config(config_name)
        player = config.players[0]
    else:
        setup = file.setup
        seat = {
            "name": setup.get("player", "p1"),
            "participant": setup.get("participant", "replay"),
            "devices": [{"type": "file", **device}],
            "pipelines": setup.get("pipelines", {"stress": {}}),
        }
        config = parse_config({"players": [seat], "outputs": [{"type": "osc"}]}, str(path))
        player = config.players[0]
        if difficulty := setup.get("difficulty"):
            player = replace(player, rules=parse(RuleTable, difficulty["table"], str(path)), start=difficulty["start"])
    for pipeline in player.pipelines:
        file.require(pipeline.implementation.inputs, pipeline.name)
    player = replace(player, devices=(plugins.prepare("device", "file", device, str(path)),))
    # Kept apart, so that a study's folder holds each sitting once.
    return replace(config, players=(player,), recordings_folder="replays")


def replay_server(config: Config, speed: float) -> Server:
    file_time, real_time = ManualClock(), SystemClock()
    return Server(config, file_time, device_clock=_Pacer(file_time, real_time, speed), network_clock=real_time)
