"""The sensor's side of EmotiBit's direct Wi-Fi protocol."""

import asyncio
import contextlib
import itertools

from affectloop.clock import Clock
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.protocol import Packet, packets_in
from affectloop.devices.simulation.scenario import Scenario
from affectloop.network import udp

DEVICE_ID = "MD-V5-SIMULATED"
_GIVES_UP_AFTER_S, _SYNC_EVERY_S = 10.0, 5.107


class SimulatedEmotibit:
    def __init__(self, clock: Clock) -> None:
        self.heard: list[Packet] = []  # the last of what hosts said
        self._clock = clock
        self._numbers = itertools.cycle(range(1 << 16))
        self._host: udp.Address | None = None
        self._control: asyncio.Task[None] | None = None
        self._pinged_s = self._stamp_s = 0.0

    async def serve(self, address: udp.Address, scenario: Scenario) -> None:
        self._socket = await udp.listen(address, self._hear, "the simulated EmotiBit")
        synced_s = -_SYNC_EVERY_S
        lines = ((s, sender.as_line(p) + b"\n") for s, p in sender.packets(scenario) if p.tag not in ("RD", "TL", "AK"))
        try:
            async for line in scenario.paced(lines, self._clock):
                now_s = self._clock.now()
                if self._control and now_s - self._pinged_s > _GIVES_UP_AFTER_S:
                    self._control.cancel()
                if self._host:
                    self._socket.sendto(line, self._host)
                    self._stamp_s = int(line.partition(b",")[0]) / 1000
                if self._host and now_s - synced_s > _SYNC_EVERY_S:
                    synced_s, request = now_s, self._line("RD", "TL", "TU")
                    for _ in range(2):
                        self._socket.sendto(request, self._host)
        finally:
            if self._control:
                self._control.cancel()
                await asyncio.wait([self._control])
            await udp.close(self._socket)

    def _hear(self, datagram: bytes, host: udp.Address) -> None:
        for packet in packets_in(datagram):
            self.heard = [*self.heard[-200:], packet]
            ports = packet.pairs()
            if packet.tag == "HE":
                self._socket.sendto(self._line("HH", "DP", self._host[1] if self._host else -1, "DI", DEVICE_ID), host)
            elif (
                packet.tag == "EC" and not self._control and all(ports.get(key, "").isdecimal() for key in ("CP", "DP"))
            ):
                self._pinged_s = self._clock.now()
                self._control = asyncio.create_task(self._stay_connected(host[0], int(ports["CP"]), int(ports["DP"])))
            elif packet.tag == "PN" and self._host:
                self._pinged_s = self._clock.now()
                self._socket.sendto(self._line("PO", "DP", self._host[1]), host)

    async def _stay_connected(self, host: str, control_port: int, data_port: int) -> None:
        try:
            with contextlib.suppress(OSError):
                reader, writer = await asyncio.open_connection(host, control_port)
                self._host = (host, data_port)
                with contextlib.closing(writer):
                    while line := await reader.readline():
                        self.heard += packets_in(line)
        finally:
            self._host = self._control = None

    def _line(self, tag: str, *payload: object) -> bytes:
        return Packet.to_send(self._stamp_s, next(self._numbers), tag, payload)
