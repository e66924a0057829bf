"""Serves HTTP beside the live loop."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from affectloop import udp
from affectloop.server.loop import Server


@asynccontextmanager
async def serving(server: Server) -> AsyncIterator[str]:
    """Yields the address at which it answers."""

    async def health(_: web.Request) -> web.Response:
        recording = all(player.recording and not player.recording.file.problem for player in server.players.values())
        return web.json_response({"ok": recording}, status=200 if recording else 503)

    app = web.Application()
    app.router.add_get("/health", health)
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    address = (server.config.web.host, server.config.web.port)
    try:
        try:
            await web.TCPSite(runner, *address).start()
        except (OSError, UnicodeError) as error:
            raise udp.cannot_listen("TCP", address, error, "[web]") from None
        yield f"http://{address[0]}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()
