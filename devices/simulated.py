"""The `simulated` device: the simulated player, in the server's own process."""

from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.simulated_player import SimulatedPlayer, waves_of_load
from affectloop.messages import Event
from affectloop.settings import Number, Settings

_STEP_S = 0.1
_LOAD_OF_PHASE = {
    "start": 0,
    "rest": 0,
    "break": 0.1,
    "practice": 0.2,
    "congruent": 0.3,
    "mixed": 0.5,
    "incongruent": 0.65,
    "stroop": 0.6,
}


class SimulatedSettings(Settings):
    seed: int = Field(0, ge=0)
    ppg_rate_hz: Number = Field(25.0, ge=20, le=1000)
    load: Number | None = Field(None, ge=0, le=1)  # by default it comes in waves
    history_s: Number = Field(0.0, ge=0, le=60)  # calm signal from before the start, for a state at once


class SimulatedDevice(Device[SimulatedSettings]):
    settings_model = SimulatedSettings
    simulated = True

    def __init__(self, settings: SimulatedSettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self._breathing = False
        self._phase = ""

    async def run(self, emit: Emit) -> None:
        settings, began_s = self.settings, self.clock.now()
        player = SimulatedPlayer(settings.seed, settings.ppg_rate_hz, began_s - settings.history_s)
        reached_s = began_s - settings.history_s
        while True:
            now_s = self.clock.now()
            while reached_s < now_s:
                reached_s = min(now_s, reached_s + 0.5)
                in_play = waves_of_load(reached_s - began_s) if settings.load is None else settings.load
                player.load = _LOAD_OF_PHASE.get(self._phase, in_play)
                player.breathing = self._breathing
                for chunk in player.advance(reached_s):
                    self.status.heard_s, self.status.rates_hz[chunk.signal] = now_s, chunk.rate_hz
                    emit(chunk)
            await self.clock.sleep(_STEP_S)

    def observe(self, event: Event) -> None:
        if event.kind == "breathing":
            self._breathing = event.data["active"]
        elif event.kind == "calibration/phase":
            self._phase = event.data["name"]
