"""The `bsp` device: body-surface potentials at 250 Hz, over LSL or from BioSemi's ActiView. Never run on hardware."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import Field

from affectloop.clock import Clock
from affectloop.devices.base import Device
from affectloop.devices.composite import CompositeDevice
from affectloop.devices.quality.leads import LeadMonitor
from affectloop.devices.sensors.bsp.actiview import Actiview, ActiviewSettings
from affectloop.devices.sensors.bsp.layout import read_layout
from affectloop.devices.sensors.lsl import LslDevice, LslDeviceSettings, StreamChoice
from affectloop.devices.stream import RateHz
from affectloop.devices.timing.rate_change import RateChanger
from affectloop.errors import InputError
from affectloop.messages import Chunk
from affectloop.network import udp
from affectloop.settings import FilePath, Port, parse

RATE_HZ = 250.0


class BspSettings(StreamChoice):
    source: Literal["lsl", "actiview"] = "lsl"
    layout: FilePath | None = None
    channels: list[Annotated[int, Field(ge=1)]] | None = (
        None  # each lead's channel; by default the first ones, in order
    )
    ecg_leads: tuple[str, str] | None = None  # their difference is also given as `ecg`
    rate_hz: RateHz | None = None  # the source's; 2048 for ActiView
    unit: str = "uV"  # LSL
    host: str = udp.LOOPBACK  # the rest is for ActiView
    port: Port = 8888
    channel_count: int = Field(default=64, ge=1, le=512)


class BspDevice(CompositeDevice[BspSettings]):
    settings_model = BspSettings

    def __init__(self, settings: BspSettings, clock: Clock) -> None:
        path, leads = settings.layout or "the layout", read_layout(settings.layout)
        self._names = tuple(name for name, _, _ in leads)
        channels = settings.channels or list(range(1, len(leads) + 1))
        if len(channels) != len(leads):
            raise InputError(
                f"bsp: `channels` lists {len(channels)}, but {path} has {len(leads)} leads. Make them agree."
            )
        if unknown := set(settings.ecg_leads or ()) - set(self._names):
            raise InputError(f"bsp: {path} has no lead '{unknown.pop()}'. Correct `ecg_leads`.")
        super().__init__(settings, clock, [_source(settings, channels, clock)])
        self._changer, self._monitor = RateChanger(RATE_HZ), LeadMonitor(leads, compare_noise=True)

    def refine(self, chunk: Chunk) -> Iterable[Chunk]:
        for even in self._changer.push(chunk):
            self.status.leads = self._monitor.push(even) or self.status.leads
            yield Chunk("bsp", even.times_s, even.samples, RATE_HZ, self._names)
            if self.settings.ecg_leads:
                plus, minus = (even.samples[:, self._names.index(name)] for name in self.settings.ecg_leads)
                yield Chunk("ecg", even.times_s, plus - minus, RATE_HZ)


def _source(settings: BspSettings, channels: list[int], clock: Clock) -> Device[Any]:
    if settings.source == "lsl":
        choice = settings.model_dump(include={*StreamChoice.model_fields, "unit", "rate_hz"})
        return LslDevice(parse(LslDeviceSettings, {**choice, "signal": "bsp", "channels": channels}, "bsp"), clock)
    if max(channels) > settings.channel_count:
        raise InputError(
            f"bsp: the leads need channel {max(channels)}, but `channel_count` is {settings.channel_count}."
        )
    link = settings.model_dump(include={"host", "port", "channel_count"})
    return Actiview(
        ActiviewSettings(**link, rate_hz=settings.rate_hz or 2048, columns=[n - 1 for n in channels]), clock
    )
