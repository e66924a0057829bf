"""Serves the pages and the API beside the live loop."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import WSCloseCode, web

from affectloop.devices.sensors.bsp.layout import read_layout
from affectloop.server.live.loop import Server
from affectloop.server.web import (
    api,
    breathing,
    development,
    headsets,
    pages,
    plan_seat,
    plans,
    saving,
    sockets,
    stored,
)
from affectloop.server.web.access import Access
from affectloop.server.web.listener import listening
from affectloop.server.web.repeats import Repeats
from affectloop.server.web.site import MAX_BODY_BYTES, SITE, Handler, Site, guard, player_of

_CLOSING_WAIT_S = 1.0
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@asynccontextmanager
async def serving(server: Server) -> AsyncIterator[str]:
    """Serve a server's pages and API for the length of the block, and yield the console's link."""
    settings = server.config.web
    access = Access(settings, key_of=lambda player: server.players[player].sitting.link_key)
    site = Site(server, access)
    # These are read once, and now, so that no request has to wait for the disk.
    pages.static_files()
    read_layout(None)
    async with listening(_application(site), settings) as port:
        access.port = port
        yield access.link("/")


def _application(site: Site) -> web.Application:
    app = web.Application(middlewares=[guard, Repeats().once, saving.confirm_saved], client_max_size=MAX_BODY_BYTES)
    app[SITE] = site
    for module in (saving, api, stored, sockets, breathing, development, plans, plan_seat, headsets):
        app.add_routes(module.routes)
    app.router.add_get("/static/{name:.+}", asset)
    for route, name in pages.PAGES.items():
        app.router.add_get(route, _page(name))
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(_close_sockets)
    return app


def _page(name: str) -> Handler:
    async def page(request: web.Request) -> web.Response:
        if "player" in request.match_info:
            player_of(request)  # refuses an unknown one
        return pages.response(name)

    return page


async def asset(request: web.Request) -> web.Response:
    """Give a script, a style sheet or a picture from `static/`."""
    name = request.match_info["name"]
    if name.endswith(".html"):  # a page is served only by its own route, which asks for a token
        raise web.HTTPNotFound
    return pages.response(name)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    """Add to an answer the headers that keep other sites out of it."""
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


async def _close_sockets(app: web.Application) -> None:
    closings = [socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in app[SITE].sockets]
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_CLOSING_WAIT_S):
            await asyncio.gather(*closings)
