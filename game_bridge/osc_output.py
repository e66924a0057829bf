"""The `osc` output: every fact to one fixed address."""

import asyncio
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import ClassVar

from affectloop.game_bridge.base import Output
from affectloop.network import osc, udp
from affectloop.settings import Port, Settings
from affectloop.state import PROTOCOL_VERSION, Fact, Facts

ROOT = "/affectloop"


def datagrams(player: str, facts: Facts) -> Iterable[bytes]:
    """One message a fact. The version rides along with `connected`, so at least once a second."""
    if "connected" in facts:
        yield _datagram(f"{ROOT}/version", PROTOCOL_VERSION)
    for key, value in facts.items():
        yield _datagram(f"{ROOT}/{player}/{key}", value)


@lru_cache(maxsize=8192, typed=True)  # most facts repeat from one second to the next
def _datagram(address: str, value: Fact) -> bytes:
    return osc.encode(address, [value])


class OscOutputSettings(Settings):
    host: str = udp.LOOPBACK
    port: Port = 9100


class OscOutput(Output[OscOutputSettings]):
    settings_model: ClassVar[type[Settings]] = OscOutputSettings

    def __init__(self, settings: OscOutputSettings) -> None:
        super().__init__(settings)
        self._sender: udp.Sender | None = None
        self._address = (settings.host, settings.port)

    async def open(self, states: Mapping[str, Facts]) -> None:
        self._address = await asyncio.to_thread(udp.resolve, *self._address)
        self._sender = udp.Sender()

    def publish(self, player: str, facts: Facts) -> None:
        for datagram in self.encode(player, facts):
            if self._sender:
                self._sender.send(datagram, self._address)

    def encode(self, player: str, facts: Facts) -> Iterable[bytes]:
        return datagrams(player, facts)

    async def close(self) -> None:
        if self._sender:
            self._sender.close()
            self._sender = None

    def describe(self) -> list[str]:
        dropped = f" ({self._sender.dropped} messages not sent)" if self._sender and self._sender.dropped else ""
        return [f"OSC to {self.settings.host}:{self.settings.port}{dropped}"]
