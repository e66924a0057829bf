"""The WebSockets. Each page's own task fetches the newest state, so a slow page only falls behind itself."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from functools import cache
from typing import Any, Literal

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import Field, ValidationError

from affectloop import configs
from affectloop.game_bridge.game_events import game_event
from affectloop.messages import to_json
from affectloop.server.protocols.definitions import Language
from affectloop.server.sittings.sitting import Sitting
from affectloop.server.web import views
from affectloop.server.web.site import MAX_BODY_BYTES, PAIRING_ROUTE, player_of, site_of, sitting_of
from affectloop.settings import Settings, parse, read_toml
from affectloop.state import PROTOCOL_VERSION

MAX_SOCKETS = 256
SITTING_ENDED = 4001  # the code with which a participant's socket is closed
_CONSOLE_EVERY_S, _CONSOLE_IF_OVERLOADED_S = 0.2, 1.0
_GIVE_UP_AFTER_S = 20.0

routes = web.RouteTableDef()


class _FromParticipant(Settings):
    kind: Literal["go_on", "answer", "rate", "playing", "ended", "failed"]
    id: int
    colour: Literal["red", "green", "blue", "yellow"] = "red"
    reaction_ms: float = Field(1, gt=0, lt=60_000)
    answers: list[float] = Field([], max_length=200)


class _FromGame(Settings):
    # Not the calibration's messages: a participant's link must not be able to change their profile.
    kind: Literal["round", "score", "marker", "breathing", "trial", "rating", "rating/boredom", "baseline", "restart"]
    arguments: list[float | str] = Field([], max_length=2)


@routes.get("/api/players/{player}/live")
async def console(request: web.Request) -> web.WebSocketResponse:
    site, player = site_of(request), player_of(request)
    player.note_console()

    async def updates() -> AsyncIterator[dict[str, Any]]:
        sitting, seen = player.sitting, 0
        while True:
            if player.sitting is not sitting:
                sitting, seen = player.sitting, 0
            news, seen = sitting.history.since(seen), sitting.history.newest
            if player.is_overloaded:
                news["traces"] = {}
            which = {"sitting": sitting.number, "began_s": sitting.began_s}
            yield {**views.overview(site.server), "player": views.detail(site, player), **which, **news}
            await asyncio.sleep(_CONSOLE_IF_OVERLOADED_S if player.is_overloaded else _CONSOLE_EVERY_S)

    return await converse(request, updates(), lambda _: None)


@routes.get("/seat/{player}/live")
async def participant(request: web.Request) -> web.WebSocketResponse:
    sitting, changed = sitting_of(request), asyncio.Event()
    runner = sitting.protocol

    async def screens() -> AsyncIterator[dict[str, Any]]:
        while True:
            changed.clear()
            yield views.screen(runner, _english())
            await changed.wait()

    def hear(text: str) -> None:
        with contextlib.suppress(ValidationError):
            said = _FromParticipant.model_validate_json(text)
            if said.kind == "answer":
                runner.answer(said.id, said.colour, said.reaction_ms)
            elif said.kind == "rate":
                runner.rate(said.id, said.answers)
            elif said.kind != "go_on":
                runner.clip_says(said.id, said.kind)
            elif said.id == runner.screen["id"] and runner.screen["kind"] == "instruction":
                runner.go_on()

    runner.watchers.add(changed.set)
    sitting.on_end.add(changed.set)
    try:
        return await converse(request, screens(), hear, sitting)
    finally:
        runner.watchers.discard(changed.set)
        sitting.on_end.discard(changed.set)


@routes.get("/seat/{player}/game/live")
async def game(request: web.Request) -> web.WebSocketResponse:
    server, player, changed = site_of(request).server, player_of(request), asyncio.Event()
    sitting = player.sitting
    begun: set[str] = set()
    name = f"Browser game for {player.name}"

    async def states() -> AsyncIterator[dict[str, Any]]:
        while True:
            changed.clear()
            server.link.traffic.note_sent(name, server.link.clock.now(), 1)
            yield {"version": PROTOCOL_VERSION, "facts": player.heard.facts}
            await changed.wait()

    def hear(text: str) -> None:
        if not server.link.within_limit(changed):
            return
        now_s = server.link.clock.now()
        try:
            said = _FromGame.model_validate_json(text)
            event = game_event(said.kind, said.arguments, 0.0)
        except ValueError:
            server.link.drop("malformed", "A message from a browser game was dropped; docs/http.md has the form.")
            server.link.traffic.note_message(name, now_s, player.name, [text], "it is no game message")
            return
        server.link.traffic.note_message(name, now_s, player.name, [said.kind, *said.arguments])
        if event.data.get("active"):
            begun.add(event.kind)
        else:
            begun.discard(event.kind)
        server.deliver(player.name, event)

    sitting.on_end.add(changed.set)
    try:
        with server.pages.watching(player.name, changed.set):
            socket = await converse(request, states(), hear, sitting)
    finally:
        sitting.on_end.discard(changed.set)
    for kind in begun:  # a closed tab must not leave the player breathing for ever
        sitting.take(game_event(kind, [0], server.clock.now()))
    return socket


@routes.get(PAIRING_ROUTE)
async def pairing(request: web.Request) -> web.WebSocketResponse:
    """A device whose link has ended waits here, and learns nothing but its code until the operator approves it."""
    with site_of(request).pairings.waiting(player_of(request).name) as (code, token):

        async def messages() -> AsyncIterator[dict[str, Any]]:
            yield {"code": code}
            yield {"token": await token}

        return await converse(request, messages(), lambda _: None)


async def converse(
    request: web.Request,
    outgoing: AsyncIterator[dict[str, Any]],
    hear: Callable[[str], None],
    sitting: Sitting | None = None,
) -> web.WebSocketResponse:
    """Send and listen until either side is done. With a `sitting`, nothing passes either way once that has ended."""
    sockets = site_of(request).sockets
    if len(sockets) >= MAX_SOCKETS:
        raise web.HTTPServiceUnavailable(text=f"{MAX_SOCKETS} pages are open already. Close some.")
    socket = web.WebSocketResponse(timeout=0.5, heartbeat=_GIVE_UP_AFTER_S, max_msg_size=MAX_BODY_BYTES, compress=False)
    await socket.prepare(request)
    sockets.add(socket)

    async def send() -> None:
        try:
            async for message in outgoing:
                if sitting and sitting.ended:
                    # If the server is stopping, no other sitting has begun, and the page should only reconnect.
                    is_replaced = sitting.seat.sitting is not sitting
                    await socket.close(code=SITTING_ENDED if is_replaced else WSCloseCode.GOING_AWAY)
                    return
                await asyncio.wait_for(socket.send_str(to_json(message)), _GIVE_UP_AFTER_S)
        except Exception as error:
            if not isinstance(error, ConnectionError | TimeoutError):
                logging.getLogger(__name__).exception("A page could not be updated.")
            # Left open, the page would go on showing an old state as if it were current.
            if request.transport:
                request.transport.abort()

    sending = asyncio.create_task(send())
    try:
        async for message in socket:
            if message.type is WSMsgType.TEXT and not (sitting and sitting.ended):
                hear(message.data)
            await asyncio.sleep(0)  # a flood of messages must take turns with the rest
    finally:
        sockets.discard(socket)
        if sitting and sitting.ended:  # let it finish saying why it closes
            await asyncio.wait([sending], timeout=1)
        sending.cancel()
    return socket


@cache
def _english() -> Language:
    return parse(Language, read_toml(configs.shipped("languages")["en"]), "English")
