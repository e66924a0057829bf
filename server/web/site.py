"""What every handler needs, and the guard in front of them all."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from aiohttp import web

from affectloop.errors import InputError, suggest
from affectloop.server.live.loop import Server
from affectloop.server.protocols.conductor import Conductor
from affectloop.server.sittings.models import Workshop
from affectloop.server.sittings.player import Player
from affectloop.server.web.access import OPERATOR, Access
from affectloop.server.web.history import History
from affectloop.settings import Settings, parse

Handler: TypeAlias = Callable[[web.Request], Awaitable[web.StreamResponse]]
BodyT = TypeVar("BodyT", bound=Settings)

MAX_BODY_BYTES = 16_384


@dataclass(slots=True)
class Site:
    server: Server
    access: Access
    histories: dict[str, History]
    sockets: set[web.WebSocketResponse] = field(default_factory=set)
    reporting: asyncio.Lock = field(default_factory=asyncio.Lock)


SITE = web.AppKey("site", Site)


def site_of(request: web.Request) -> Site:
    return request.app[SITE]


def player_of(request: web.Request) -> Player:
    players, name = site_of(request).server.players, request.match_info["player"]
    if name not in players:
        raise _refusal(web.HTTPNotFound, f"There is no such player. {suggest(name, players)}")
    return players[name]


def conductor_of(request: web.Request) -> Conductor:
    return site_of(request).server.conductors[player_of(request).name]


def workshop_of(request: web.Request) -> Workshop:
    return site_of(request).server.workshops[player_of(request).name]


async def body_of(request: web.Request, model: type[BodyT]) -> BodyT:
    try:
        data = json.loads(await request.read() or b"{}")
        json.dumps(data, ensure_ascii=False).encode()  # half a surrogate pair could never be stored
    except (ValueError, RecursionError):
        raise InputError("The request's body is not JSON. Send an object, in UTF-8.") from None
    return parse(model, data, "The request")


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Everything is the operator's alone, but for what lies under /seat/<player>/ and what holds no data."""
    access = site_of(request).access
    if reason := access.refusal(request.headers):
        raise _refusal(web.HTTPForbidden, reason)
    resource = request.match_info.route.resource
    route = resource.canonical if resource else ""
    if route != "/health" and not route.startswith("/static/"):
        role = access.role(
            request.headers.get("Authorization", "").removeprefix("Bearer ") or request.query.get("token")
        )
        if role is None:
            raise _refusal(web.HTTPUnauthorized, "This needs a token. Open the link that the server printed.")
        if role != OPERATOR and not (route.startswith("/seat/") and request.match_info["player"] == role):
            raise _refusal(web.HTTPForbidden, "This link opens only the participant's own pages.")
    try:
        return await handler(request)
    except InputError as error:
        raise _refusal(web.HTTPBadRequest, str(error)) from None


def _refusal(kind: type[web.HTTPClientError], message: str) -> web.HTTPClientError:
    return kind(text=json.dumps({"error": message}), content_type="application/json")
