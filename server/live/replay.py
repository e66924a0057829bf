"""A server whose sensor is a file, and whose time is the file's."""

import asyncio
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from affectloop import plugins
from affectloop.clock import Clock, ManualClock, SystemClock
from affectloop.devices.files import open_file
from affectloop.devices.files.base import Channels, SignalFile
from affectloop.devices.files.device import FileSettings, in_pieces, is_played
from affectloop.game_bridge.forcing import is_forcing
from affectloop.game_bridge.rules import RuleTable
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines.heart.sources import HEART_SIGNALS
from affectloop.pipelines.profile import current_profile
from affectloop.server.config import Config, load_config, parse_config
from affectloop.server.live.loop import TICK_S, Server
from affectloop.server.live.supervisor import Outputs
from affectloop.server.sittings.seat import Seat
from affectloop.settings import parse


class _Pacer:
    """The file device's clock. Its sleeps are what moves the server's time, so no speed can outrun the file."""

    def __init__(self, file_time: ManualClock, real_time: Clock, speed: float) -> None:
        self._file_time, self._real_time, self._speed = file_time, real_time, speed
        self._due_s: float | None = None
        self.server: Server | None = None

    def now(self) -> float:
        return self._file_time.now()

    async def sleep(self, duration_s: float) -> None:
        if self.server:  # the file waits for heavy windows, so that none is skipped at any speed
            await self.server.settled()
        while duration_s > 0:
            step_s = min(duration_s, TICK_S)
            duration_s -= step_s
            now_s = self._real_time.now()
            self._due_s = (now_s if self._due_s is None else self._due_s) + step_s / self._speed
            await (self._real_time.sleep(self._due_s - now_s) if self._due_s > now_s else asyncio.sleep(0))
            await self._file_time.advance(step_s)


def replay_config(
    path: Path,
    config_name: str | None,
    rate_hz: float | None = None,
    loop: bool = False,
    channels: Channels | None = None,
) -> Config:
    """The first player of a configuration or, with none, the set-up that the file was recorded with."""
    file = open_file(path, rate_hz, channels)
    device = {
        "path": path,
        "rate_hz": rate_hz,
        "channels": channels or {},
        "loop": loop,
        "recorded_setup": config_name is None,
    }
    if config_name:
        config = load_config(config_name)
        # The copy is filed under the person whose signals it holds, so that `forget` finds it.
        player = replace(config.players[0], participant=file.person or config.players[0].participant)
        if not (player.profile or file.setup):  # a foreign file has no profile here but the configuration's
            profile = current_profile(config.profiles_dir, config.players[0].participant)
            player = replace(player, profile=profile)
    else:
        setup = file.setup
        seat = {
            "name": setup.get("player", "p1"),
            "participant": file.person or "replay",
            "devices": [{"type": "file", **device}],
            "pipelines": {name: file.recorded_settings(name) for name in setup.get("pipelines", [_suited_to(file)])},
        }
        config = parse_config({"players": [seat], "outputs": [{"type": "osc"}]}, str(path))
        player = config.players[0]
        if difficulty := setup.get("difficulty"):
            player = replace(player, rules=parse(RuleTable, difficulty["table"], str(path)), start=difficulty["start"])
            player = replace(player, rules_path=None)
    spare: set[str] = set()
    for pipeline in player.pipelines:
        file.require(inputs := pipeline.implementation.inputs, pipeline.name)
        if not (file.setup or getattr(pipeline.settings, "signal", None)):  # use the same signal as `analyze` does
            spare |= set(inputs) - {file.best_of(inputs)}
    devices = (plugins.prepare("device", "file", device, str(path)),)
    player = replace(player, devices=devices, ignored={1: sorted(spare)}, replay_of=path.name)
    # Kept apart, so that a study's folder holds each sitting once.
    return replace(config, players=(player,), recordings_folder="replays")


def _suited_to(file: SignalFile) -> str:
    """A pipeline for a file that brings no set-up."""
    has_heart = set(file.signals) & set(HEART_SIGNALS)
    return next((signal for signal in ("bsp", "emg") if signal in file.signals and not has_heart), "stress")


class Rerun(NamedTuple):
    """What a rule table made of a recording."""

    decisions: list[Event]
    duration_s: float
    warning: str | None  # about inputs that no pipeline gave


def rerun(config: Config) -> Rerun:
    """The decisions of a replay, at once, with no socket and no recording. Times start at the first sample."""
    (seat,), clock = config.players, ManualClock()
    played = seat.devices[0].settings
    assert isinstance(played, FileSettings)
    player = Seat(seat, config, [], clock, Outputs(), disk=None)
    player.open()
    decisions: list[Event] = []
    was_stress_known = False

    def keep(item: Chunk | Reading | Event) -> None:
        nonlocal was_stress_known
        if isinstance(item, Reading) and item.values.get("stressed") is not None:
            was_stress_known = True
        if isinstance(item, Event) and item.kind == "decision":
            decisions.append(item)

    player.listeners.append(keep)
    left_out = ("override", "profile") if seat.keeps_profile else ("override",)
    player.take(Event("restart", 0.0))
    shift_s = math.nan
    for due_s, item in in_pieces(open_file(played.path, played.rate_hz, played.channels)):
        if isinstance(item, Chunk) and item.signal in seat.ignored[1]:
            continue
        if isinstance(item, Chunk) and math.isnan(shift_s):
            shift_s = -float(item.times_s[0])
        while (tick_s := (clock.now() // TICK_S + 1) * TICK_S) <= due_s + shift_s:
            clock.jump_to(tick_s)
            player.tick()
        if due_s + shift_s > clock.now():
            clock.jump_to(due_s + shift_s)
        if isinstance(item, Chunk):
            player.take(item.shifted(shift_s))
        elif is_played(item, played.recorded_setup) and item.kind not in left_out and not is_forcing(item):
            player.take(replace(item, time_s=clock.now()))
    warning = player.sitting.rules_warning
    asks_for_stress = seat.rules.inputs & {"stress", "stress_level"}
    if not warning and asks_for_stress and not was_stress_known:
        warning = "Stress was unknown throughout. Give a profile with --profile, or try --set detector=auto."
    return Rerun(decisions, clock.now(), warning)


def replay_server(config: Config, speed: float) -> Server:
    file_time, real_time = ManualClock(), SystemClock()
    pacer = _Pacer(file_time, real_time, speed)
    pacer.server = Server(config, file_time, device_clock=pacer, network_clock=real_time)
    return pacer.server
