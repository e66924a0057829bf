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
from affectloop.devices.sensors.emotibit.sender_lock import SenderLock
from affectloop.devices.simulation.scenario import Scenario
from affectloop.messages import Chunk, Event
from affectloop.network import udp
from affectloop.settings import ListenPort, Settings

_POLL_S = 0.25
_LOW_POWER = "The EmotiBit is saving power, so it sends no samples. Choose Normal under Power Mode in the Oscilloscope."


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
        self._lock = SenderLock()
        self._transport: asyncio.BaseTransport | None = None
        self._emit: Emit | None = None

    @staticmethod
    @abstractmethod
    def encode(packet: Packet) -> bytes | None:
        """The datagram that the Oscilloscope makes of a packet, if any."""

    @property
    def advice(self) -> str:
        if self._decoder.is_saving_power:
            return _LOW_POWER
        if self._lock.refused(self.clock.now()):
            return (
                f"The Oscilloscope that was used has stopped, and another one on port {self.port} is ignored. "
                f"If that one is this player's, untick {self.output_name} in its output list and tick it again."
            )
        return (
            f"Nothing on port {self.port}: connect the EmotiBit in the Oscilloscope, in normal power mode, "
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
                self.status.warning = self._warning()
        finally:
            self._pass_on(self._decoder.poll())
            self._emit = None

    async def close(self) -> None:
        await udp.close(self._transport)

    async def simulate(self, scenario: Scenario) -> None:
        datagrams = ((due_s, data) for due_s, packet in sender.packets(scenario) if (data := self.encode(packet)))
        await scenario.send(datagrams, udp.reaching(self.settings.host, self.port), self.clock)

    def _receive(self, datagram: bytes, source: udp.Address) -> None:
        now_s = self.clock.now()
        if not self._emit:
            return
        if not self._lock.is_current(source, now_s):
            if not self._decoder.recognises(datagram):
                self.status.malformed_packets += 1
                return
            if not self._lock.takes_over(source, now_s):
                return
        if items := self._decoder.receive(datagram, now_s):
            self._pass_on(items)

    def _warning(self) -> str | None:
        if other := self._lock.refused(self.clock.now()):
            return (
                f"A second Oscilloscope ({other[0]}:{other[1]}) also sends to port {self.port}, and is ignored. Check "
                "that this is the right person, and give each Oscilloscope its own port in its "
                f"{self.output_name.lower()}OutputSettings.xml."
            )
        return _LOW_POWER if self._decoder.is_saving_power else None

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
