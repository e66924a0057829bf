"""A server whose sensor is a file, and whose time is the file's."""

import asyncio
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from affectloop import plugins
from affectloop.clock import Clock, ManualClock, SystemClock
from affectloop.devices.files import open_file
from affectloop.devices.files.base import Channels, SignalFile
from affectloop.devices.files.device import FileSettings, in_pieces, is_played
from affectloop.events import DECISION, PROFILE, RESTART, EventOf, policy_of
from affectloop.game_bridge.rules import RuleTable
from affectloop.messages import Chunk, Event, Reading
from affectloop.payloads import Decision
from affectloop.pipelines.heart.sources import HEART_SIGNALS
from affectloop.server.config import Config, PlayerConfig, load_config, parse_config
from affectloop.server.live.loop import TICK_S, Server
from affectloop.server.live.supervisor import Outputs
from affectloop.server.sittings.profiles import stored_profile
from affectloop.server.sittings.seat import Seat
from affectloop.settings import parse

_FILE_DEVICE = 1  # the number of a replay's only device

_log = logging.getLogger(__name__)

# The configuration


def replay_config(
    path: Path,
    config_name: str | None,
    rate_hz: float | None = None,
    loop: bool = False,
    channels: Channels | None = None,
) -> Config:
    """Make a configuration in which a file plays the sensor's part.

    It has the first player of the named configuration or, with none, the set-up that the file was recorded with.
    """
    file = open_file(path, rate_hz, channels)
    device_settings = {
        "path": path,
        "rate_hz": rate_hz,
        "channels": channels or {},
        "loop": loop,
        "recorded_setup": config_name is None,
    }
    if config_name:
        config = load_config(config_name)
        player = _configured_player(config, file)
    else:
        config = parse_config(_recorded_setup(file, device_settings), str(path))
        player = _with_recorded_rules(config.players[0], file, path)
    for pipeline in player.pipelines:
        file.require(pipeline.implementation.inputs, pipeline.name)
    ignored = {_FILE_DEVICE: _spare_signals(player, file)}
    if note := file.note_on_the_rest(set(file.signals) - set(ignored[_FILE_DEVICE])):
        _log.info("%s", note)
    device = plugins.prepare("device", "file", device_settings, str(path))
    player = replace(player, devices=(device,), ignored=ignored, replay_of=path.name)
    # Replays are kept apart, so that a study's folder holds each sitting once.
    return replace(config, players=(player,), recordings_folder="replays")


def _configured_player(config: Config, file: SignalFile) -> PlayerConfig:
    player = config.players[0]
    if not player.profile and not file.setup:  # a file of another program brings no profile
        player = replace(player, profile=stored_profile(player.participant, player, config.profiles_dir, False))
    if file.person:  # the copy is filed under the person whose signals it holds, so that `forget` finds it
        player = replace(player, participant=file.person)
    return player


def _recorded_setup(file: SignalFile, device_settings: dict[str, Any]) -> dict[str, Any]:
    """The content of a configuration with the file's own seat and pipelines."""
    pipelines = file.setup.get("pipelines", [_pipeline_suited_to(file)])
    player = {
        "name": file.setup.get("player", "p1"),
        "participant": file.person or "replay",
        "devices": [{"type": "file", **device_settings}],
        "pipelines": {name: file.recorded_settings(name) for name in pipelines},
    }
    return {"players": [player], "outputs": [{"type": "osc"}]}


def _with_recorded_rules(player: PlayerConfig, file: SignalFile, path: Path) -> PlayerConfig:
    difficulty = file.setup.get("difficulty")
    if not difficulty:
        return player
    rules = parse(RuleTable, difficulty["table"], str(path))
    return replace(player, rules=rules, start=difficulty["start"], rules_path=None)


def _pipeline_suited_to(file: SignalFile) -> str:
    """A pipeline for a file that brings no set-up."""
    if any(signal in file.signals for signal in HEART_SIGNALS):
        return "stress"
    for signal in ("bsp", "emg"):
        if signal in file.signals:
            return signal  # the pipeline has its signal's name
    return "breath" if "resp" in file.signals else "stress"


def _spare_signals(player: PlayerConfig, file: SignalFile) -> list[str]:
    """The inputs to leave out, so that each pipeline uses the same signal as `analyze` does."""
    if file.setup:
        return []
    spare: set[str] = set()
    for pipeline in player.pipelines:
        if not getattr(pipeline.settings, "signal", None):
            inputs = pipeline.implementation.inputs
            spare |= set(inputs) - {file.best_of(inputs), *pipeline.implementation.optional_inputs}
    return sorted(spare)


# A replay that games and the console can watch


class _Pacer:
    """The file device's clock. Its sleeps are what moves the server's time, so no speed can outrun the file."""

    def __init__(self, file_time: ManualClock, real_time: Clock, speed: float) -> None:
        self.server: Server | None = None
        self._file_time = file_time
        self._real_time = real_time
        self._speed = speed
        self._due_s: float | None = None  # the real time at which the file's present moment is to be played

    def now(self) -> float:
        """The file's time."""
        return self._file_time.now()

    async def sleep(self, duration_s: float) -> None:
        """Move the file's time on, a tick at a time, as fast as the speed allows."""
        if self.server:  # the file waits for heavy windows, so that none is skipped at any speed
            await self.server.settled()
        while duration_s > 0:
            step_s = min(duration_s, TICK_S)
            duration_s -= step_s
            await self._wait_in_real_time(step_s / self._speed)
            await self._file_time.advance(step_s)

    async def _wait_in_real_time(self, duration_s: float) -> None:
        now_s = self._real_time.now()
        if self._due_s is None:
            self._due_s = now_s
        self._due_s += duration_s
        if self._due_s > now_s:
            await self._real_time.sleep(self._due_s - now_s)
        else:
            await asyncio.sleep(0)


def replay_server(config: Config, speed: float) -> Server:
    """Make a server for a `replay_config`, which plays the file at `speed` times real time."""
    file_time = ManualClock()
    real_time = SystemClock()
    pacer = _Pacer(file_time, real_time, speed)
    pacer.server = Server(config, file_time, device_clock=pacer, network_clock=real_time)
    return pacer.server


# A replay that only tries rules


class Rerun(NamedTuple):
    """What a rule table made of a recording."""

    decisions: list[EventOf[Decision]]
    duration_s: float
    warning: str | None  # about inputs that no pipeline gave


def rerun(config: Config) -> Rerun:
    """Give the decisions of a replay at once, with no socket and no recording. Times start at the first sample."""
    (player,) = config.players
    clock = ManualClock()
    seat = Seat(player, config, [], clock, Outputs(), disk=None)
    seat.open()
    decisions: list[EventOf[Decision]] = []
    was_stress_known = False

    def keep(item: Chunk | Reading | Event) -> None:
        nonlocal was_stress_known
        if isinstance(item, Reading) and item.values.get("stressed") is not None:
            was_stress_known = True
        if isinstance(item, Event) and DECISION.matches(item):
            decisions.append(item)

    seat.listeners.append(keep)
    seat.take(RESTART.at(0.0, {}))
    _play_at_once(seat, clock)

    warning = seat.sitting.rules_warning
    asks_for_stress = player.rules.inputs & {"stress", "stress_level"}
    if not warning and asks_for_stress and not was_stress_known:
        warning = "Stress was unknown throughout. Give a profile with --profile, or try --set detector=auto."
    return Rerun(decisions, clock.now(), warning)


def _play_at_once(seat: Seat, clock: ManualClock) -> None:
    player = seat.config
    settings = player.devices[0].settings
    assert isinstance(settings, FileSettings)
    file = open_file(settings.path, settings.rate_hz, settings.channels)
    first_sample_s = None
    for due_s, item in in_pieces(file):
        if isinstance(item, Chunk):
            if item.signal in player.ignored[_FILE_DEVICE]:
                continue
            if first_sample_s is None:
                first_sample_s = float(item.times_s[0])
            _tick_until(due_s - first_sample_s, seat, clock)
            seat.take(item.shifted(-first_sample_s))
            continue
        if first_sample_s is not None:  # an event from before the first sample happens at time 0
            _tick_until(due_s - first_sample_s, seat, clock)
        is_left_out = policy_of(item).by_hand or (player.keeps_profile and PROFILE.matches(item))
        if is_played(item, settings.recorded_setup) and not is_left_out:
            seat.take(replace(item, time_s=clock.now()))


def _tick_until(time_s: float, seat: Seat, clock: ManualClock) -> None:
    """Move the clock on, with each tick that a live server would have made on the way."""
    while True:
        ticks_so_far = clock.now() // TICK_S
        next_tick_s = (ticks_so_far + 1) * TICK_S
        if next_tick_s > time_s:
            break
        clock.jump_to(next_tick_s)
        seat.tick()
    if time_s > clock.now():
        clock.jump_to(time_s)
