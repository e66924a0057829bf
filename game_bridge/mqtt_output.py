"""The `mqtt` output: the OSC addresses as topics, without the first slash."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Mapping

import aiomqtt

from affectloop.game_bridge.base import Output
from affectloop.messages import Event, to_json
from affectloop.network.mqtt import Broker, BrokerSettings
from affectloop.state import PROTOCOL_VERSION, Facts

_MOST_WAITING = 500


class _Line:
    """One player's own connection, so that its last will can speak for that player."""

    def __init__(self, player: str) -> None:
        self.prefix = f"affectloop/{player}"
        self.waiting: deque[tuple[str, str]] = deque(maxlen=_MOST_WAITING)
        self.wake = asyncio.Event()
        self.connected = False

    async def send(self, client: aiomqtt.Client) -> None:
        self.waiting.clear()  # an old state is worse than none, and all is repeated within a second
        self.connected = True
        try:
            while True:
                await self.wake.wait()
                self.wake.clear()
                await self._send_waiting(client)
        except asyncio.CancelledError:
            with contextlib.suppress(aiomqtt.MqttError):
                await self._send_waiting(client)  # the farewell; a clean disconnection sends no will
            raise
        finally:
            self.connected = False

    async def _send_waiting(self, client: aiomqtt.Client) -> None:
        while self.waiting:
            await client.publish(*self.waiting.popleft())


class MqttOutput(Output[BrokerSettings]):
    settings_model = BrokerSettings

    def __init__(self, settings: BrokerSettings) -> None:
        super().__init__(settings)
        self._broker: Broker | None = None
        self._lines: dict[str, _Line] = {}
        self._dropped = 0

    async def open(self, states: Mapping[str, Facts]) -> None:
        broker = self._broker = Broker(self.settings)
        self._lines = {player: _Line(player) for player in states}
        wills = {line: aiomqtt.Will(f"{line.prefix}/connected", "0", qos=1) for line in self._lines.values()}
        broker.start(*(broker.stay_connected(line.send, will) for line, will in wills.items()))

    def publish(self, player: str, facts: Facts) -> None:
        line = self._lines[player]
        version = [("affectloop/version", str(PROTOCOL_VERSION))] if "connected" in facts else []
        self._queue(line, [*version, *((f"{line.prefix}/{key}", str(value)) for key, value in facts.items())])

    def announce(self, player: str, event: Event) -> None:
        line = self._lines[player]
        self._queue(line, [(f"{line.prefix}/event", to_json({"kind": event.kind, **event.data}))])

    async def close(self) -> None:
        if broker := self._broker:
            self._broker = None
            await broker.stop()

    def describe(self) -> list[str]:
        if not self._broker:
            return []
        dropped = f", {self._dropped} messages not sent" if self._dropped else ""
        return [f"MQTT to {self._broker.address}: {self._broker.problem or 'connected'}{dropped}"]

    def _queue(self, line: _Line, messages: list[tuple[str, str]]) -> None:
        if not (self._broker and line.connected):
            self._dropped += len(messages)
            return
        self._dropped += max(0, len(line.waiting) + len(messages) - _MOST_WAITING)
        line.waiting.extend(messages)
        self._broker.loop.call_soon_threadsafe(line.wake.set)
