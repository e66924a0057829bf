"""The routes for what is stored: downloads, annotations and reports."""

import asyncio
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web

from affectloop.devices.files import open_file, person_of
from affectloop.devices.files.xdf import is_being_written
from affectloop.errors import InputError
from affectloop.fileio.storage import FILE_KINDS, free_path
from affectloop.pipelines.learned.model import read_card
from affectloop.pipelines.profile import Profile
from affectloop.selfreport.annotations import Annotation
from affectloop.server.commands import run_command
from affectloop.server.config import Config, Participant
from affectloop.server.storage import pictures, refiling
from affectloop.server.web.plans import refuse_while_blind
from affectloop.server.web.site import body_of, site_of
from affectloop.settings import Settings, parse

MAX_ANNOTATION_BYTES = 1 << 19
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"

routes = web.RouteTableDef()


class _Trace(Settings):
    video: str = ""
    offset_s: float
    values: list[float]


class _Owner(Settings):
    participant: Participant


class _Report(Settings):
    recording: str | None = None  # by default all of them


@routes.get("/api/files")
async def files(request: web.Request) -> web.Response:
    return web.json_response(await asyncio.to_thread(stored_files, site_of(request).server.config))


@routes.get("/api/files/{kind}/{name}")
async def download(request: web.Request) -> web.FileResponse:
    kind, name = request.match_info["kind"], request.match_info["name"]
    headers = (
        {"Content-Type": "text/html; charset=utf-8", "Content-Security-Policy": _REPORT_POLICY}
        if kind == "reports"
        else {
            "Content-Type": "application/octet-stream",
            "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}",
        }
    )
    return web.FileResponse(await _stored(request, kind, name), headers=headers)


@routes.get("/api/recordings/{name}")
async def landmarks(request: web.Request) -> web.Response:
    path = await _stored(request, "recordings", request.match_info["name"])
    folder = site_of(request).server.config.data_dir / pictures.FOLDER

    def describe() -> dict[str, Any]:
        file = open_file(path)
        videos = [
            {"name": event.data["name"], "offset_s": round(event.time_s - file.origin_s, 3)}
            for event in file.events()
            if event.kind == "picture" and (folder / event.data["name"]).is_file()
        ]
        return {"participant": person_of(path), "markers": file.landmarks(), "pictures": videos}

    return web.json_response(await asyncio.to_thread(describe))


@routes.get("/api/videos/{name}")
async def video(request: web.Request) -> web.FileResponse:
    folder, name = site_of(request).server.config.data_dir / pictures.FOLDER, request.match_info["name"]
    paths = await asyncio.to_thread(lambda: {path.name: path for path in folder.glob("*.webm")})
    if name not in paths:
        raise web.HTTPNotFound
    return web.FileResponse(paths[name], headers={"Content-Type": "video/webm"})


@routes.post("/api/recordings/{name}/annotation")
async def annotate(request: web.Request) -> web.Response:
    trace = await body_of(request.clone(client_max_size=MAX_ANNOTATION_BYTES), _Trace)
    path = await _stored(request, "recordings", request.match_info["name"])

    def save() -> Path:
        content = {"recording": path.name, "participant": person_of(path), **trace.model_dump()}
        return parse(Annotation, content, "The annotation").save_for(path)

    return web.json_response({"name": (await asyncio.to_thread(save)).name})


@routes.post("/api/recordings/{name}/reassign")
async def reassign(request: web.Request) -> web.Response:
    participant, server = (await body_of(request, _Owner)).participant, site_of(request).server
    path = await _closed_recording(request)
    async with site_of(request).refiling:
        moved = await asyncio.to_thread(refiling.reassign, path, participant, server.config.data_dir)
    return web.json_response({"name": moved.name})


@routes.post("/api/recordings/{name}/discard")
async def discard(request: web.Request) -> web.Response:
    path = await _closed_recording(request)
    async with site_of(request).refiling:
        await asyncio.to_thread(refiling.discard, path, site_of(request).server.config.data_dir)
    return web.json_response({"name": path.name})


@routes.post("/api/reports")
async def report(request: web.Request) -> web.Response:
    site, name = site_of(request), (await body_of(request, _Report)).recording
    data_dir = site.server.config.data_dir.absolute()
    source = await _stored(request, "recordings", name) if name else data_dir / "recordings"
    refuse_while_blind(request)
    if site.reporting.locked():
        raise InputError("A report is being made. Wait for it.")
    async with site.reporting:
        out = free_path(data_dir / "reports", await asyncio.to_thread(person_of, source) if name else "study", ".html")
        tables = [f"--participants={path}" for path in await asyncio.to_thread(list, data_dir.glob("participants.csv"))]
        await run_command("report", out, "--jobs=1", *tables, str(source.absolute()))
    return web.json_response({"name": out.name})


async def _closed_recording(request: web.Request) -> Path:
    name = request.match_info["name"]
    try:
        path = await _stored(request, "recordings", name)
    except web.HTTPNotFound:
        path = await _stored(request, "unnamed", name)
    if await asyncio.to_thread(is_being_written, path):
        raise InputError(f"{name} is still being recorded. End its sitting first.")
    return path


async def _stored(request: web.Request, kind: str, name: str) -> Path:
    """Chosen from a listing, so that no name can lead out of the folder."""
    folder = site_of(request).server.config.data_dir / kind
    paths = await asyncio.to_thread(lambda: list(folder.glob(f"*{FILE_KINDS[kind]}")) if kind in FILE_KINDS else [])
    if not (path := next((path for path in paths if path.name == name), None)):
        raise web.HTTPNotFound
    return path


def stored_files(config: Config) -> list[dict[str, Any]]:
    """Newest first. Reads the disk, so it belongs in a thread."""
    found = []
    for kind, suffix in FILE_KINDS.items():
        for path in (config.data_dir / kind).glob(f"*{suffix}"):
            try:
                stat = path.stat()
            except OSError:  # removed meanwhile
                continue
            entry = {"kind": kind, "name": path.name, "bytes": stat.st_size, "modified": stat.st_mtime}
            found.append(entry | {"participant": _participant_of(path)})
    return sorted(found, key=lambda entry: str(entry["name"]), reverse=True)


def _participant_of(path: Path) -> str | None:
    try:
        if path.suffix == ".html":
            return None
        if path.parent.name == "annotations":
            return Annotation.load(path).participant
        if path.suffix == ".npz":
            people = read_card(path).people
            return people[0] if len(people) == 1 else None
        return Profile.load(path).participant if path.suffix == ".json" else open_file(path).person or None
    except (InputError, OSError):
        return None
