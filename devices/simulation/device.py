"""The `simulated` device: the simulated player, in the server's own process, reacting to what happens."""

import math
from typing import Literal

from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.simulation.player import USUAL_RATES_HZ, SimulatedPlayer, waves_of_load
from affectloop.messages import Event
from affectloop.settings import Number, Settings

_STEP_S = 0.1
_LOAD_OF_PHASE = {"start": 0, "rest": 0, "break": 0.1, "practice": 0.2}
_LOAD_OF_PHASE |= {"congruent": 0.3, "mixed": 0.5, "incongruent": 0.65, "stroop": 0.6}
# In a game the load is the level's share, plus a tension that mistakes raise, breathing lowers and time wears off.
_LOAD_A_LEVEL, _TENSION_A_MISTAKE, _TENSION_AFTER_BREATHING = 0.07, 0.3, -0.5
_TENSION_FADES_S = 40.0
_GAME_GONE_AFTER_S = 60.0


class SimulatedSettings(Settings):
    signals: list[Literal["ppg", "eda", "acc", "ecg", "ibi", "abp", "emg", "bsp"]] = Field(["ppg", "eda", "acc"])
    seed: int = Field(0, ge=0)
    ppg_rate_hz: Number = Field(25.0, ge=20, le=1000)
    emg_rate_hz: Number = Field(1000.0, ge=100, le=4000)
    load: Number | None = Field(None, ge=0, le=1)  # by default it follows the game or, with none, comes in waves
    history_s: Number = Field(0.0, ge=0, le=120)  # calm signal from before the start, for a state at once


class SimulatedDevice(Device[SimulatedSettings]):
    settings_model = SimulatedSettings

    def __init__(self, settings: SimulatedSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._breathing = self._in_trial = False
        self._phase, self._level = "", 5
        self._tension, self._played_s = 0.0, -math.inf

    @property
    def simulated(self) -> bool:
        return True

    async def run(self, emit: Emit) -> None:
        settings, began_s = self.settings, self.clock.now()
        own_rates_hz = USUAL_RATES_HZ | {"ppg": settings.ppg_rate_hz, "emg": settings.emg_rate_hz}
        rates_hz: dict[str, float] = {name: own_rates_hz[name] for name in settings.signals}
        player = SimulatedPlayer(settings.seed, rates_hz, began_s - settings.history_s)
        reached_s = began_s - settings.history_s
        while True:
            now_s = self.clock.now()
            while reached_s < now_s:
                step_s = min(now_s - reached_s, 0.5)
                reached_s = min(now_s, reached_s + 0.5)
                self._tension *= math.exp(-step_s / _TENSION_FADES_S)
                player.load, player.breathing = self._load(reached_s, began_s), self._breathing
                for chunk in player.advance(reached_s):
                    self.status.heard_s, self.status.rates_hz[chunk.signal] = now_s, chunk.rate_hz
                    emit(chunk)
            await self.clock.sleep(_STEP_S)

    def observe(self, event: Event) -> None:
        if event.kind == "calibration/phase":
            self._phase = event.data["name"]
        elif event.kind == "decision":
            self._level = event.data["level"]
        elif event.kind == "breathing":
            self._breathing, self._tension = event.data["active"], _TENSION_AFTER_BREATHING
        elif event.kind == "trial":
            self._in_trial, self._played_s = event.data["active"], event.time_s
        elif event.kind in ("score", "round"):
            self._played_s = event.time_s
            self._tension = min(1.0, self._tension + _TENSION_A_MISTAKE * max(0, event.data["mistakes"]))

    def _load(self, now_s: float, began_s: float) -> float:
        if self._phase in _LOAD_OF_PHASE:
            return _LOAD_OF_PHASE[self._phase]
        if self.settings.load is not None:
            return self.settings.load
        if self._in_trial or now_s - self._played_s < _GAME_GONE_AFTER_S:
            return min(1.0, max(0.0, _LOAD_A_LEVEL * self._level + self._tension))
        return waves_of_load(now_s - began_s)
