"""The set-up page's own small web server. It gives up its port to the console once a configuration is saved."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web
from pydantic import Field

from affectloop.clock import Clock
from affectloop.errors import InputError
from affectloop.messages import to_json
from affectloop.server.config import WebSettings
from affectloop.server.setup import drafts
from affectloop.server.setup.preview import Preview, try_to_start
from affectloop.server.straps import choose_strap
from affectloop.server.web.development import StrapChoice
from affectloop.server.web.single_page import serving_page
from affectloop.server.web.site import body_of
from affectloop.settings import Settings

_MOST_BODY_BYTES = 1 << 18


class _Choices(Settings):
    """What the user has chosen on the page."""

    sensor: str
    rules: str | None = Field(None, max_length=200)
    allow_forcing: bool | None = None
    text: str | None = None  # the settings as they stand on the page, if they are of this sensor


class _Text(Settings):
    """A configuration as TOML."""

    text: str


class _File(_Text):
    """A configuration, and the name to save it under."""

    name: str


class SetUp:
    """One visit to the page, which ends when `saved` has the configuration's path."""

    def __init__(self, folder: Path, settings: WebSettings, clock: Clock) -> None:
        """The configuration is saved in `folder`."""
        self.saved: asyncio.Future[Path] = asyncio.get_running_loop().create_future()
        self._folder = folder
        self._settings = settings
        self._clock = clock
        self._preview: Preview | None = None
        self._busy = asyncio.Lock()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[str]:
        """Serve the page for the length of the block, and yield its link."""
        routes = [
            web.get("/setup/choices", self._choices),
            web.get(r"/setup/signal/{since:\d{1,15}}", self._signal),
            web.post("/setup/draft", self._draft),
            web.post("/setup/try", self._try),
            web.post("/setup/strap", self._strap),
            web.post("/setup/save", self._save),
        ]
        try:
            async with serving_page("setup/index.html", routes, self._settings, _MOST_BODY_BYTES) as link:
                yield link
        finally:
            await self._stop_preview()

    async def _choices(self, _: web.Request) -> web.Response:
        sensors = await asyncio.to_thread(drafts.sensor_choices, self._folder)
        rules = await asyncio.to_thread(drafts.rules_to_offer, self._folder)
        return web.json_response({"sensors": sensors, "rules": rules, "folder": str(self._folder.absolute())})

    async def _draft(self, request: web.Request) -> web.Response:
        wanted = await body_of(request, _Choices)
        text = await asyncio.to_thread(drafts.draft, self._folder, **wanted.model_dump())
        return web.json_response({"text": text})

    async def _try(self, request: web.Request) -> web.Response:
        wanted = await body_of(request, _Text)
        async with self._busy:
            await self._stop_preview()
            config = await asyncio.to_thread(drafts.checked, wanted.text, self._folder)
            preview = await asyncio.to_thread(Preview, config, self._clock)
            await preview.open()
            self._preview = preview
        return web.json_response({})

    async def _signal(self, request: web.Request) -> web.Response:
        since = int(request.match_info["since"])
        view = self._preview.view(since) if self._preview else None
        return web.json_response(view, dumps=to_json)

    async def _strap(self, request: web.Request) -> web.Response:
        wanted = await body_of(request, StrapChoice)
        if not self._preview:
            raise InputError("Choose the sensor first.")
        seat = self._preview.seat
        await choose_strap(self._preview.config.data_dir, seat.name, {seat.name: seat.devices}, wanted.address)
        return web.json_response({})

    async def _save(self, request: web.Request) -> web.Response:
        wanted = await body_of(request, _File)
        async with self._busy:
            config = await asyncio.to_thread(drafts.checked, wanted.text, self._folder)
            await self._stop_preview()
            try:
                await try_to_start(config, self._clock)
            except InputError as error:
                raise InputError(f"Nothing was saved, because the server could not start. {error}") from None
            path = await asyncio.to_thread(drafts.save, wanted.text, self._folder, wanted.name)
            if not self.saved.done():
                self.saved.set_result(path)
        return web.json_response({"name": path.name})

    async def _stop_preview(self) -> None:
        preview = self._preview
        self._preview = None
        if preview:
            await preview.close()
