"""Tells the operator of every write that fails, and saves elsewhere what the data folder does not take."""

import asyncio
import contextlib
from functools import partial
from http import HTTPStatus
from pathlib import Path

from aiohttp import web
from pydantic import Field

from affectloop.errors import InputError
from affectloop.server.web.site import FILING_WAIT_S, Handler, body_of, site_of
from affectloop.settings import Settings

routes = web.RouteTableDef()


class _Elsewhere(Settings):
    """A request to save what is unsaved in another folder."""

    folder: str = Field(pattern=r"^[^\x00]*$")


@routes.get("/health")
async def health(request: web.Request) -> web.Response:
    """Say whether everything can be written."""
    is_well = not site_of(request).server.disk.unsaved()
    return web.json_response({"ok": is_well}, status=200 if is_well else 503)


@routes.get("/api/disk")
async def disk_state(request: web.Request) -> web.Response:
    """Say what is not saved yet, what is lost, and what else the operator should know of the disk."""
    disk = site_of(request).server.disk
    return web.json_response({"unsaved": disk.unsaved(), "lost": disk.losses(), "notes": disk.notes()})


@routes.post("/api/disk/save-elsewhere")
async def save_elsewhere(request: web.Request) -> web.StreamResponse:
    """Save what is unsaved in another folder of the server's computer. An open recording goes on there."""
    wanted = await body_of(request, _Elsewhere)
    folder = Path(wanted.folder.strip(' "'))  # Windows copies a path with quotes round it
    if not folder.is_absolute():
        raise InputError("Give the whole path of a folder on another drive, such as E:\\rescue or /media/stick.")
    disk = site_of(request).server.disk
    if not disk.unsaved():
        raise InputError("Everything is saved, so there is nothing to copy.")
    await asyncio.wrap_future(disk.run(partial(disk.save_elsewhere, folder)))
    return await disk_state(request)


@web.middleware
async def confirm_saved(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Hold the answer to a change until the small files that it touched are written, or else give 507."""
    if request.method != "POST" or not request.path.startswith("/api/"):
        return await handler(request)
    disk = site_of(request).server.disk
    asked_before = disk.small_files.asked_count
    response = await handler(request)
    numbers = range(asked_before + 1, disk.small_files.asked_count + 1)
    if not numbers:
        return response
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(FILING_WAIT_S):
            await asyncio.wrap_future(disk.run(disk.insist))
    for replacement in disk.small_files.waiting().values():
        if replacement.number in numbers and not replacement.is_copied:
            problem = replacement.problem or "The disk does not answer."
            error = f"This was done, but it is not saved yet, and a stop would undo it. {problem}"
            return web.json_response({"error": error}, status=HTTPStatus.INSUFFICIENT_STORAGE)
    return response
