"""The `faceteq` device: facial EMG from a Faceteq or an emteqPRO, over LSL or OSC. Never run on hardware."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device
from affectloop.devices.composite import CompositeDevice
from affectloop.devices.quality.leads import LeadMonitor
from affectloop.devices.sensors.lsl import LslDevice, LslDeviceSettings
from affectloop.devices.sensors.osc_and_mqtt import OscDevice, OscDeviceSettings
from affectloop.devices.simulation.scenario import Scenario
from affectloop.devices.stream import RateHz
from affectloop.messages import Chunk
from affectloop.network import udp
from affectloop.settings import ListenPort, Number, Settings, parse

EMTEQ_MV_A_COUNT = 1000 / 25_165_824
_SIDE = ("Frontalis", "Zygomaticus", "Orbicularis")
# emteqPRO's is its export order. No source gives Faceteq's, so that one is a guess.
MUSCLES = {
    "emteqpro": (*(f"Right{name}" for name in _SIDE), "CenterCorrugator", *(f"Left{name}" for name in _SIDE[::-1])),
    "faceteq": tuple(f"{side}{name}" for name in (*_SIDE, "Corrugator") for side in ("Left", "Right")),
}
_CONTACT_LASTS_S = 3.0


class FaceteqSettings(Settings):
    model: Literal["faceteq", "emteqpro"] = "faceteq"
    source: Literal["lsl", "osc"] = "lsl"
    muscles: list[str] | None = Field(default=None, min_length=1, max_length=32)  # each channel's, in order
    scale_mv: Number | None = None  # mV in one of the source's units
    rate_hz: RateHz = 1000.0
    stream: str | None = None
    contact_stream: str | None = None
    source_id: str | None = None
    hostname: str | None = None  # every emteqPRO has the same source id, so this tells two apart
    host: str = udp.LOOPBACK
    port: ListenPort = 9200
    address: str = "/emg"
    contact_address: str = "/contact"
    contact_scale_ohm: Number | None = None
    lifted_above_ohm: Number = 100_000.0


class FaceteqDevice(CompositeDevice[FaceteqSettings]):
    settings_model = FaceteqSettings

    def __init__(self, settings: FaceteqSettings, clock: Clock) -> None:
        self._muscles = tuple(settings.muscles or MUSCLES[settings.model])
        super().__init__(settings, clock, _sources(settings, len(self._muscles), clock))
        places = [(name, float(at % 2), float(at // 2)) for at, name in enumerate(self._muscles)]
        self._monitor = LeadMonitor(places, compare_noise=False)
        self._lifted: list[bool] | None = None
        self._contact_s = -math.inf

    async def simulate(self, scenario: Scenario) -> None:
        await super().simulate(replace(scenario, muscles=self._muscles))

    def refine(self, chunk: Chunk) -> Iterable[Chunk]:
        self.expect_channels(chunk, len(self._muscles), "Change `model`, or list the channels' `muscles`.")
        if chunk.signal == "emg_contact":
            self._lifted = [not ohm <= self.settings.lifted_above_ohm for ohm in chunk.samples[-1]]
            self._contact_s = self.clock.now()
        else:
            lifted = self._lifted if self.clock.now() - self._contact_s < _CONTACT_LASTS_S else None
            self.status.leads = self._monitor.push(chunk, lifted) or self.status.leads
        yield Chunk(chunk.signal, chunk.times_s, chunk.samples, chunk.rate_hz, self._muscles)


def _sources(settings: FaceteqSettings, count: int, clock: Clock) -> list[Device[Any]]:
    is_emteq = settings.model == "emteqpro"
    emg = {"signal": "emg", "unit": "mV", "rate_hz": settings.rate_hz}
    emg["scale"] = settings.scale_mv or (EMTEQ_MV_A_COUNT if is_emteq else 0.001)
    contact = {"signal": "emg_contact", "rate_hz": 25, "scale": settings.contact_scale_ohm or (2 if is_emteq else 1)}
    if settings.source == "osc":
        addresses = ((emg, settings.address), (contact, settings.contact_address))
        signals = [{**mapping, "address": address, "channel_count": count} for mapping, address in addresses]
        link = {"host": settings.host, "port": settings.port, "signals": signals}
        return [OscDevice(parse(OscDeviceSettings, link, "faceteq"), clock)]
    streams = (
        (emg, settings.stream or ("EmteqPRO/Emg/Filtered" if is_emteq else "Faceteq")),
        (contact, settings.contact_stream or ("EmteqPRO/Emg/Contact" if is_emteq else None)),
    )
    sender = {"source_id": settings.source_id, "hostname": settings.hostname}
    choices = [{**mapping, "stream": name, **sender} for mapping, name in streams if name]
    return [
        LslDevice(parse(LslDeviceSettings, choice, "faceteq"), clock, simulated_channels=count) for choice in choices
    ]
