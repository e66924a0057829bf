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
from affectloop.messages import to_json
from affectloop.server.protocols.definitions import Language
from affectloop.server.web import views
from affectloop.server.web.site import MAX_BODY_BYTES, conductor_of, player_of, site_of
from affectloop.settings import Settings, parse, read_toml

MAX_SOCKETS = 256
_CONSOLE_EVERY_S = 0.2
_GIVE_UP_AFTER_S = 20.0

routes = web.RouteTableDef()


class _FromParticipant(Settings):
    kind: Literal["go_on", "answer"]
    id: int
    colour: Literal["red", "green", "blue", "yellow"] = "red"
    reaction_ms: float = Field(1, gt=0, lt=60_000)


@routes.get("/api/players/{player}/live")
async def console(request: web.Request) -> web.WebSocketResponse:
    site, player, conductor = site_of(request), player_of(request), conductor_of(request)
    history = site.histories[player.name]

    async def updates() -> AsyncIterator[dict[str, Any]]:
        seen = 0
        while True:
            news, seen = history.since(seen), history.newest
            sitting = {"sitting": history.sitting, "began_s": history.began_s}
            yield {**views.overview(site.server), "player": views.detail(player, conductor), **sitting, **news}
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
            elif said.id == conductor.screen["id"]:
                conductor.go_on()

    conductor.watchers.add(changed.set)
    try:
        return await converse(request, screens(), hear)
    finally:
        conductor.watchers.discard(changed.set)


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
