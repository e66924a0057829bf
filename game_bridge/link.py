"""The port on which games talk back, and the games that subscribed there by saying hello."""

import logging
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from affectloop.clock import Clock
from affectloop.game_bridge.base import Output
from affectloop.game_bridge.forcing import NOT_ALLOWED, is_forcing
from affectloop.game_bridge.game_events import game_event
from affectloop.game_bridge.osc_output import ROOT, datagrams
from affectloop.game_bridge.traffic import Traffic
from affectloop.messages import Event
from affectloop.network import osc, udp
from affectloop.settings import ListenPort, Settings
from affectloop.state import Facts

HELLO_LASTS_S = 10.0
MAX_SUBSCRIBERS = 128
MAX_MESSAGES_A_SECOND = 200  # from one socket
MAX_SENDERS_A_SECOND = 1024

_log = logging.getLogger(__name__)


class GameSettings(Settings):
    listen_port: ListenPort = 9101
    listen_host: str = udp.LOOPBACK
    allow: list[IPv4Network] = []  # noqa: RUF012 - pydantic copies it; other machines that may talk here
    allow_forcing: bool = False  # whether a game or the console may set the state by hand


class GameLink(Output[GameSettings]):
    settings_model = GameSettings

    def __init__(self, settings: GameSettings, clock: Clock, deliver: Callable[[str, Event], None]) -> None:
        """`deliver` gets each player's events."""
        super().__init__(settings)
        self.port = settings.listen_port
        self.dropped: Counter[str] = Counter()  # malformed, refused, limited
        self.traffic = Traffic()
        self.clock, self._deliver = clock, deliver
        self._states: Mapping[str, Facts] = {}
        self._hello_s: dict[udp.Address, float] = {}
        self._second = 0
        self._messages: Counter[Hashable] = Counter()
        self._socket: udp.ReplyingSocket | None = None

    async def open(self, states: Mapping[str, Facts]) -> None:
        self._states = states
        self._socket = udp.ReplyingSocket((self.settings.listen_host, self.port), self.receive, "[game]")
        self.port = self._socket.port

    async def close(self) -> None:
        if self._socket:
            await self._socket.close()

    def publish(self, player: str, facts: Facts) -> None:
        for address in self._subscribers():
            self._send(address, player, facts)

    def describe(self) -> list[str]:
        return [f"Game at {host}:{port}, by hello" for host, port in self._subscribers()]

    def receive(self, datagram: bytes, sender: udp.Address) -> None:
        if not self._may_speak(sender):
            return
        try:
            for position, (address, arguments) in enumerate(osc.decode(datagram)):
                if position and not self.within_limit(sender):
                    return
                self._handle(address, arguments, sender)
        except ValueError as error:
            self.traffic.note_message(_name_of(sender), self.clock.now(), None, ["?"], str(error))
            self.drop("malformed", f"A game message was dropped: {error}.")

    def within_limit(self, sender: Hashable) -> bool:
        """Count a message from any kind of game, and say whether it may be handled."""
        if (second := int(self.clock.now())) != self._second:
            self._second = second
            self._messages.clear()
        crowded = sender not in self._messages and len(self._messages) >= MAX_SENDERS_A_SECOND
        if crowded or self._messages[sender] >= MAX_MESSAGES_A_SECOND:
            self.drop("limited", f"A game sends over {MAX_MESSAGES_A_SECOND} messages a second; the rest are dropped.")
            return False
        self._messages[sender] += 1
        return True

    def _may_speak(self, sender: udp.Address) -> bool:
        if sender in self._messages or self._is_allowed(IPv4Address(sender[0])):
            return self.within_limit(sender)
        self.drop("refused", f"A game at {sender[0]} was refused. To let it in, add it to `allow` under [game].")
        return False

    def _is_allowed(self, host: IPv4Address) -> bool:
        return host.is_loopback or any(host in network for network in self.settings.allow)

    def _handle(self, address: str, arguments: list[Any], sender: udp.Address) -> None:
        if address == f"{ROOT}/hello":
            self._greet(sender)
            return
        player, _, kind = address.removeprefix(f"{ROOT}/").partition("/")
        now_s, problem = self.clock.now(), None
        try:
            if player not in self._states:
                raise ValueError(f"{address[:80]!r} names no player; try {ROOT}/{next(iter(self._states))}/...")
            event = game_event(kind, arguments, now_s)
        except ValueError as error:
            problem = str(error)
            self.drop("malformed", f"A game message was dropped: {error}.")
        else:
            if is_forcing(event) and not self.settings.allow_forcing:
                problem = NOT_ALLOWED
                self.drop("refused", f"A game tried to set the state. {NOT_ALLOWED}")
            else:
                self._deliver(player, event)
        named = player if player in self._states else None
        self.traffic.note_message(_name_of(sender), now_s, named, [address, *arguments], problem)

    def _greet(self, sender: udp.Address) -> None:
        subscribers = self._subscribers()
        if sender not in subscribers and len(subscribers) >= MAX_SUBSCRIBERS:
            self.drop("refused", f"More than {MAX_SUBSCRIBERS} games said hello; the rest are refused.")
            return
        self._hello_s[sender] = self.clock.now()
        self.traffic.note_hello(_name_of(sender), self.clock.now())
        if sender not in subscribers:
            for player, facts in self._states.items():
                self._send(sender, player, facts)

    def _subscribers(self) -> list[udp.Address]:
        oldest_s = self.clock.now() - HELLO_LASTS_S
        self._hello_s = {address: said_s for address, said_s in self._hello_s.items() if said_s > oldest_s}
        return list(self._hello_s)

    def _send(self, address: udp.Address, player: str, facts: Facts) -> None:
        if not self._socket:
            return
        messages = list(datagrams(player, facts))
        for datagram in messages:
            self._socket.send(datagram, address)
        self.traffic.note_sent(_name_of(address), self.clock.now(), len(messages))

    def drop(self, kind: str, message: str) -> None:
        if not self.dropped[kind]:
            _log.warning("%s Further ones are only counted.", message)
        self.dropped[kind] += 1


def _name_of(address: udp.Address) -> str:
    return f"Game at {address[0]}:{address[1]}"
