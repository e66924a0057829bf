"""Serves the pages and the API beside the live loop."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import WSCloseCode, web

from affectloop.server.live.loop import Server
from affectloop.server.web import api, development, pages, plan_seat, plans, sockets, stored
from affectloop.server.web.access import Access
from affectloop.server.web.listener import listening
from affectloop.server.web.site import MAX_BODY_BYTES, SITE, Handler, Site, guard, player_of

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
    """Yields the console's link."""
    settings = server.config.web
    site = Site(server, Access(settings, lambda player: server.players[player].sitting.link_key))
    async with listening(_application(site), settings) as port:
        site.access.port = port
        yield site.access.link("/")


def _application(site: Site) -> web.Application:
    app = web.Application(middlewares=[guard], client_max_size=MAX_BODY_BYTES)
    app[SITE] = site
    app.add_routes([*api.routes, *stored.routes, *sockets.routes, web.get("/static/{name:.+}", asset)])
    app.add_routes([*development.routes, *plans.routes, *plan_seat.routes])
    app.add_routes(web.get(route, _page(name)) for route, name in pages.PAGES.items())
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
    """A script, a style sheet or a picture from `static/`."""
    name = request.match_info["name"]
    if name.endswith(".html"):
        raise web.HTTPNotFound
    return pages.response(name)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    """Those that keep other sites out of every answer."""
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


async def _close_sockets(app: web.Application) -> None:
    closing = asyncio.gather(*(socket.close(code=WSCloseCode.GOING_AWAY, drain=False) for socket in app[SITE].sockets))
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(closing, 1)
