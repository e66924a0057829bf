"""The WebSockets. Each page's own task fetches the newest state, so a slow page only falls behind itself."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable
from functools import cache
from typing import Any, Literal

from aiohttp import WSMsgType, web
from pydantic import Field, ValidationError

from affectloop import configs
from affectloop.game_bridge.game_events import game_event
from affectloop.messages import to_json
from affectloop.server.protocols.definitions import Language
from affectloop.server.web import views
from affectloop.server.web.site import MAX_BODY_BYTES, conductor_of, player_of, site_of
from affectloop.settings import Settings, parse, read_toml
from affectloop.state import PROTOCOL_VERSION

MAX_SOCKETS = 256
_CONSOLE_EVERY_S = 0.2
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
    history = site.histories[player.name]

    async def updates() -> AsyncIterator[dict[str, Any]]:
        seen = 0
        while True:
            news, seen = history.since(seen), history.newest
            sitting = {"sitting": history.sitting, "began_s": history.began_s}
            yield {**views.overview(site.server), "player": views.detail(site.server, player), **sitting, **news}
            await asyncio.sleep(_CONSOLE_EVERY_S)

    return await converse(request, updates(), lambda _: None)


@routes.get("/seat/{player}/live")
async def participant(request: web.Request) -> web.WebSocketResponse:
    conductor, changed = conductor_of(request), asyncio.Event()

    async def screens() -> AsyncIterator[dict[str, Any]]:
        while True:
            changed.clear()
            yield views.screen(conductor, _english())
            await changed.wait()

    def hear(text: str) -> None:
        with contextlib.suppress(ValidationError):
            said = _FromParticipant.model_validate_json(text)
            if said.kind == "answer":
                conductor.answer(said.id, said.colour, said.reaction_ms)
            elif said.kind == "rate":
                conductor.rate(said.id, said.answers)
            elif said.kind != "go_on":
                conductor.clip_says(said.id, said.kind)
            elif said.id == conductor.screen["id"] and conductor.screen["kind"] == "instruction":
                conductor.go_on()

    conductor.watchers.add(changed.set)
    try:
        return await converse(request, screens(), hear)
    finally:
        conductor.watchers.discard(changed.set)


@routes.get("/seat/{player}/game/live")
async def game(request: web.Request) -> web.WebSocketResponse:
    server, player, changed = site_of(request).server, player_of(request), asyncio.Event()
    begun: set[str] = set()

    async def states() -> AsyncIterator[dict[str, Any]]:
        while True:
            changed.clear()
            yield {"version": PROTOCOL_VERSION, "facts": player.state.facts}
            await changed.wait()

    def hear(text: str) -> None:
        if not server.link.within_limit(changed):
            return
        try:
            said = _FromGame.model_validate_json(text)
            event = game_event(said.kind, said.arguments, 0.0)
        except ValueError:
            server.link.drop("malformed", "A message from a browser game was dropped; docs/http.md has the form.")
            return
        (begun.add if event.data.get("active") else begun.discard)(event.kind)
        server.deliver(player.name, event)

    with server.pages.watching(player.name, changed.set):
        socket = await converse(request, states(), hear)
    for kind in begun:  # a closed tab must not leave the player breathing for ever
        server.deliver(player.name, game_event(kind, [0], 0.0))
    return socket


async def converse(
    request: web.Request, outgoing: AsyncIterator[dict[str, Any]], hear: Callable[[str], None]
) -> web.WebSocketResponse:
    """Send and listen until either side is done."""
    sockets = site_of(request).sockets
    if len(sockets) >= MAX_SOCKETS:
        raise web.HTTPServiceUnavailable(text=f"{MAX_SOCKETS} pages are open already. Close some.")
    socket = web.WebSocketResponse(timeout=0.5, heartbeat=_GIVE_UP_AFTER_S, max_msg_size=MAX_BODY_BYTES, compress=False)
    await socket.prepare(request)
    sockets.add(socket)

    async def send() -> None:
        try:
            async for message in outgoing:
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
            if message.type is WSMsgType.TEXT:
                hear(message.data)
            await asyncio.sleep(0)  # a flood of messages must take turns with the rest
    finally:
        sockets.discard(socket)
        sending.cancel()
    return socket


@cache
def _english() -> Language:
    return parse(Language, read_toml(configs.shipped("languages")["en"]), "English")
