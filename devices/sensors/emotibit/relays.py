"""The `emotibit-osc` and `emotibit-udp` devices, which listen to the EmotiBit Oscilloscope."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.decoders import OscDecoder, PacketDecoder
from affectloop.devices.sensors.emotibit.protocol import Packet, PpgChannel
from affectloop.devices.simulation.scenario import Scenario
from affectloop.messages import Chunk, Event
from affectloop.network import udp
from affectloop.settings import ListenPort, Settings

_POLL_S = 0.25


class RelaySettings(Settings):
    host: str = udp.LOOPBACK
    port: ListenPort = 12345
    ppg_channel: PpgChannel = "infrared"


class UdpRelaySettings(RelaySettings):
    port: ListenPort = 12346


class _Relay(Device[RelaySettings]):
    output_name: ClassVar[str]  # in the Oscilloscope's output list
    decoder_class: ClassVar[type[OscDecoder] | type[PacketDecoder]]

    def __init__(self, settings: RelaySettings, clock: Clock) -> None:
        super().__init__(settings, clock)
        self.port = settings.port
        self._decoder = self.decoder_class(self.status, settings.ppg_channel)
        self._transport: asyncio.BaseTransport | None = None
        self._emit: Emit | None = None

    @staticmethod
    @abstractmethod
    def encode(packet: Packet) -> bytes | None:
        """The datagram that the Oscilloscope makes of a packet, if any."""

    @property
    def advice(self) -> str:
        return (
            f"Nothing on port {self.port}: connect the EmotiBit in the Oscilloscope, "
            f"and tick {self.output_name} in its output list."
        )

    async def open(self) -> None:
        setting = f"the emotibit-{self.output_name.lower()} device"
        self._transport = await udp.listen((self.settings.host, self.port), self._receive, setting)
        self.port = self._transport.get_extra_info("sockname")[1]

    async def run(self, emit: Emit) -> None:
        self._emit = emit
        try:
            while True:
                await self.clock.sleep(_POLL_S)
                self._pass_on(self._decoder.poll(self.clock.now()))
        finally:
            self._pass_on(self._decoder.poll())
            self._emit = None

    async def close(self) -> None:
        await udp.close(self._transport)

    async def simulate(self, scenario: Scenario) -> None:
        datagrams = ((due_s, data) for due_s, packet in sender.packets(scenario) if (data := self.encode(packet)))
        await scenario.send(datagrams, udp.reaching(self.settings.host, self.port), self.clock)

    def _receive(self, datagram: bytes, _: udp.Address) -> None:
        if self._emit and (items := self._decoder.receive(datagram, self.clock.now())):
            self._pass_on(items)

    def _pass_on(self, items: Iterable[Chunk | Event]) -> None:
        for item in items:
            if self._emit:
                self._emit(item)


class OscRelay(_Relay):
    settings_model = RelaySettings
    output_name = "OSC"
    decoder_class = OscDecoder
    encode = staticmethod(sender.as_osc)


class UdpRelay(_Relay):
    settings_model = UdpRelaySettings
    output_name = "UDP"
    decoder_class = PacketDecoder
    encode = staticmethod(sender.as_line)
