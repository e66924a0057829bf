"""The routes of a participant's own page under a plan, and of the built-in game's picture."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Annotated, Any

from aiohttp import web
from pydantic import Field, StrictFloat, ValidationError

from affectloop.errors import InputError
from affectloop.server.storage.pictures import Picture
from affectloop.server.web import plan_views
from affectloop.server.web.site import body_of, player_of, site_of, sitting_of
from affectloop.server.web.sockets import converse
from affectloop.settings import Settings

MAX_PART_BYTES = 16 << 20

routes = web.RouteTableDef()


class _Answer(Settings):
    id: int
    agrees: bool = False
    answers: dict[str, StrictFloat | Annotated[str, Field(max_length=2000)] | None] = Field({})


class _PictureStart(Settings):
    ago_s: float = Field(0.0, ge=0, le=60)  # since its first frame


@routes.get("/seat/{player}/study/live")
async def participant(request: web.Request) -> web.WebSocketResponse:
    desk, seat, changed = site_of(request).server.desk, player_of(request), asyncio.Event()
    sitting = seat.sitting

    async def screens() -> AsyncIterator[dict[str, Any]]:
        while True:
            changed.clear()
            yield plan_views.participants_screen(desk.run_at(seat))
            await changed.wait()

    def hear(text: str) -> None:
        with contextlib.suppress(ValidationError, InputError):
            said = _Answer.model_validate_json(text)
            if run := desk.run_at(seat):
                run.answer(said.id, said.agrees, said.answers)

    desk.watchers[seat.name].add(changed.set)
    sitting.on_end.add(changed.set)
    try:
        return await converse(request, screens(), hear, sitting)
    finally:
        desk.watchers[seat.name].discard(changed.set)
        sitting.on_end.discard(changed.set)


@routes.post("/seat/{player}/game/pictures")
async def begin_picture(request: web.Request) -> web.Response:
    sitting, pictures = sitting_of(request), site_of(request).pictures
    ago_s = (await body_of(request, _PictureStart)).ago_s
    picture = Picture(sitting, ago_s, pictures)
    return web.json_response({"name": picture.name})


@routes.post("/seat/{player}/game/pictures/{name}")
async def add_to_picture(request: web.Request) -> web.Response:
    """The body is the next part of the video. An empty one ends it."""
    sitting, picture = sitting_of(request), site_of(request).pictures.get(request.match_info["name"])
    if not picture or picture.sitting is not sitting:
        raise InputError("This picture is no longer being recorded.")
    picture.add(await request.clone(client_max_size=MAX_PART_BYTES).read())
    return web.json_response({"name": picture.name})
