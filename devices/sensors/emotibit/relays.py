"""The `emotibit-osc` and `emotibit-udp` devices, which listen to the EmotiBit Oscilloscope."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar
from weakref import WeakKeyDictionary

from affectloop.clock import Clock
from affectloop.devices.base import Device, Emit
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.decoders import OscDecoder, PacketDecoder
from affectloop.devices.sensors.emotibit.ordering import in_step
from affectloop.devices.sensors.emotibit.protocol import Packet, PpgChannel
from affectloop.devices.sensors.emotibit.sender_lock import SenderLock
from affectloop.devices.simulation.scenario import Scenario
from affectloop.messages import Chunk, Event
from affectloop.network import stamped_socket, udp
from affectloop.network.stamped_socket import MOST_AT_ONCE, Arrival, StampedSocket
from affectloop.settings import ListenPort, Settings

_POLL_S = 0.4
_LONGEST_WAIT_S = 0.6  # with the wait for the disk, under the second that a kill may cost
_MOST_BATCHES = 120  # more than a socket holds, so that only a flood is cut short
_LOW_POWER = "The EmotiBit is saving power, so it sends no samples. Choose Normal under Power Mode in the Oscilloscope."


_turns: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()


async def _own_turn() -> None:
    """One batch in each turn of the loop, so that a packet that completes a window never waits for many."""
    loop = asyncio.get_running_loop()
    if loop not in _turns:
        _turns[loop] = asyncio.Lock()
    await _turns[loop].acquire()
    loop.call_soon(_turns[loop].release)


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
        self._socket: StampedSocket | None = None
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
        address = (self.settings.host, self.port)
        self._socket = stamped_socket.listen(address, self.clock, self._take_waiting, setting)
        self.port = self._socket.port

    async def run(self, emit: Emit) -> None:
        """The pulse goes on at once while the socket is watched. All else goes on with each poll."""
        assert self._socket
        for _ in range(_MOST_BATCHES):  # what came before now belongs to nobody
            if len(self._socket.take()) < MOST_AT_ONCE:
                break
        self._emit = emit
        try:
            while True:
                wait_s = min(self.may_wait_s(), _LONGEST_WAIT_S)
                self._socket.watch(wait_s <= 0)
                await self.clock.sleep(wait_s if wait_s > 0 else _POLL_S)
                self._socket.watch(self.may_wait_s() <= 0)
                has_more = True
                while has_more:
                    asked_s = self.clock.now()
                    await _own_turn()
                    self.queued_s = self.clock.now() - asked_s
                    has_more = self._poll(self._socket)
        finally:
            self._socket.watch(False)
            for _ in range(_MOST_BATCHES):
                if not self._poll(self._socket):
                    break
            self._pass_on(self._decoder.poll())
            self._emit, self.queued_s = None, 0.0

    async def close(self) -> None:
        if self._socket:
            await self._socket.close()

    async def simulate(self, scenario: Scenario) -> None:
        datagrams = ((due_s, data) for due_s, packet in sender.packets(scenario) if (data := self.encode(packet)))
        await scenario.send(datagrams, udp.reaching(self.settings.host, self.port), self.clock)

    def _take_waiting(self) -> None:
        assert self._socket
        self._decode(self._socket.take())
        if items := self._decoder.drain_urgent():
            self._pass_on(items)
            # Any shorter, and the next poll might come too late to watch again.
            self._socket.watch(self.may_wait_s() < _POLL_S)

    def _poll(self, socket: StampedSocket) -> bool:
        """Pass on a batch, and all that was gathered. Returns whether more may be waiting."""
        now_s = self.clock.now()
        arrivals = socket.take()
        self._decode(arrivals)
        has_more = len(arrivals) == MOST_AT_ONCE
        # A sensor whose packets are still to be read has not gone quiet.
        self._pass_on(self._decoder.poll(arrivals[-1][2] if has_more else now_s))
        self.status.warning = self._warning()
        return has_more

    def _decode(self, arrivals: Iterable[Arrival]) -> None:
        for datagram, source, arrived_s in arrivals:
            if not self._lock.is_current(source, arrived_s):
                if not self._decoder.recognises(datagram):
                    self.status.malformed_packets += 1
                    continue
                if not self._lock.takes_over(source, arrived_s):
                    continue
            self._decoder.add(datagram, arrived_s)

    def _warning(self) -> str | None:
        if other := self._lock.refused(self.clock.now()):
            return (
                f"A second Oscilloscope ({other[0]}:{other[1]}) also sends to port {self.port}, and is ignored. Check "
                "that this is the right person, and give each Oscilloscope its own port in its "
                f"{self.output_name.lower()}OutputSettings.xml."
            )
        return _LOW_POWER if self._decoder.is_saving_power else None

    def _pass_on(self, items: Sequence[Chunk | Event]) -> None:
        for item in in_step(items):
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
