"""The operator's HTTP API. `docs/http.md` lists it."""

import asyncio
import contextlib
import io
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Literal, TypeVar

import segno
from aiohttp import web
from pydantic import Field

from affectloop.errors import InputError, suggest
from affectloop.game_bridge.game_events import MAX_TEXT_CHARACTERS
from affectloop.game_bridge.rules import Level
from affectloop.messages import Event, to_json
from affectloop.pipelines.profile import Detector
from affectloop.server.config import Participant
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.protocols.schedule import CLIP_TYPES, Schedule
from affectloop.server.protocols.stroop import Palette
from affectloop.server.sittings.filing import SoFar
from affectloop.server.web import views
from affectloop.server.web.site import body_of, player_of, site_of, sitting_of
from affectloop.settings import Settings

ItemT = TypeVar("ItemT")

routes = web.RouteTableDef()
_PLAYER = "/api/players/{player}"
_FILING_WAIT_S = 10.0


class _Ending(Settings):
    so_far: SoFar = "auto"


class _Seating(_Ending):
    participant: Participant


class _Approval(Settings):
    code: str


class _Marker(Settings):
    text: str = Field(min_length=1, max_length=MAX_TEXT_CHARACTERS)
    kind: Literal["marker", "note"] = "marker"


class _Override(Settings):
    level: Level | None


class _Start(Settings):
    protocol: str = "stroop"
    language: str = "en"
    palette: Palette = "standard"
    sound: bool = False


class _Repeat(Settings):
    phase: str


class _Accept(Settings):
    detector: Detector | None = None


class _ModelChoice(Settings):
    pipeline: str
    name: str | None = None


@routes.get("/health")
async def health(request: web.Request) -> web.Response:
    recordings = [player.sitting.recording for player in site_of(request).server.players.values()]
    is_well = not any(recording and recording.file.problem for recording in recordings)
    return web.json_response({"ok": is_well}, status=200 if is_well else 503)


@routes.get("/api/state")
async def state(request: web.Request) -> web.Response:
    return web.json_response(views.overview(site_of(request).server))


@routes.get("/api/options")
async def options(request: web.Request) -> web.Response:
    data_dir = site_of(request).server.config.data_dir
    protocols, bad_protocols = await asyncio.to_thread(available, ProtocolDefinition, "protocols", data_dir)
    languages, bad_languages = await asyncio.to_thread(available, Language, "languages", data_dir)
    described = {
        name: {
            **protocol.model_dump(include={"title", "note", "published", "needs"}),
            "duration_s": protocol.duration_s if protocol.has_fixed_length else None,
            "calibrates": protocol.calibrates,
        }
        for name, protocol in protocols.items()
    }
    names = {code: language.name for code, language in languages.items()}
    return web.json_response({"protocols": described, "languages": names, "problems": bad_protocols + bad_languages})


@routes.get(_PLAYER)
async def player(request: web.Request) -> web.Response:
    return _detail(request)


@routes.get(f"{_PLAYER}/link")
async def link(request: web.Request) -> web.Response:
    links = {"url": _seat_link(request), "game_url": _seat_link(request, "game/")}
    return web.json_response({**links, "this_computer_only": site_of(request).access.is_local})


@routes.get(f"{_PLAYER}/link.svg")
async def link_as_qr_code(request: web.Request) -> web.Response:
    picture = io.BytesIO()
    segno.make(_seat_link(request)).save(picture, kind="svg", scale=5, light="white")
    return web.Response(body=picture.getvalue(), content_type="image/svg+xml")


@routes.post(f"{_PLAYER}/link/approve")
async def approve_device(request: web.Request) -> web.Response:
    code, site, name = (await body_of(request, _Approval)).code, site_of(request), player_of(request).name
    sitting_of(request).require_participant()
    site.pairings.approve(name, code, site.access.token(name))
    return _detail(request)


@routes.post(f"{_PLAYER}/participant")
async def seat(request: web.Request) -> web.Response:
    wanted = await body_of(request, _Seating)
    models = await asyncio.to_thread(sitting_of(request).models.load_for, wanted.participant)
    filed = player_of(request).seat(wanted.participant, wanted.so_far)
    models.clear()  # they were held only so that the seating would find them in memory
    sitting = sitting_of(request)
    await _until_filed(filed)
    sitting.reload_profile()  # one may have come along with a reassigned recording
    return _detail(request)


@routes.post(f"{_PLAYER}/end")
async def end(request: web.Request) -> web.Response:
    so_far = (await body_of(request, _Ending)).so_far
    await _until_filed(player_of(request).end(so_far))
    return _detail(request)


@routes.post(f"{_PLAYER}/markers")
async def mark(request: web.Request) -> web.Response:
    marker = await body_of(request, _Marker)
    sitting_of(request).require_participant()
    return _deliver(request, marker.kind, {"text": marker.text})


@routes.post(f"{_PLAYER}/difficulty")
async def override(request: web.Request) -> web.Response:
    return _deliver(request, "override", {"level": (await body_of(request, _Override)).level})


@routes.post(f"{_PLAYER}/restart")
async def restart(request: web.Request) -> web.Response:
    if sitting_of(request).study.running:
        raise InputError(
            "Under a plan, each condition starts its own rules. To redo play, stop it and resume the plan."
        )
    return _deliver(request, "restart", {})


@routes.post(f"{_PLAYER}/baseline")
async def baseline(request: web.Request) -> web.Response:
    return _deliver(request, "baseline", {})


@routes.get(f"{_PLAYER}/models")
async def models(request: web.Request) -> web.Response:
    return web.json_response(await asyncio.to_thread(sitting_of(request).models.stored))


@routes.post(f"{_PLAYER}/models/train")
async def train(request: web.Request) -> web.Response:
    pipeline = (await body_of(request, _ModelChoice)).pipeline
    sitting_of(request).models.train(pipeline)
    return _detail(request)


@routes.post(f"{_PLAYER}/models/use")
async def use_model(request: web.Request) -> web.Response:
    choice = await body_of(request, _ModelChoice)
    await sitting_of(request).models.use(choice.pipeline, choice.name)
    return _detail(request)


@routes.get("/seat/{player}/clip/{screen}")
async def clip(request: web.Request) -> web.FileResponse:
    """Only the clip that is showing. Its name could tell the participant what to feel."""
    runner = sitting_of(request).protocol
    is_showing = runner.screen["kind"] == "clip" and request.match_info["screen"] == str(runner.screen["id"])
    if not (is_showing and runner.step and (path := runner.step.clip)):
        raise web.HTTPNotFound
    return web.FileResponse(path, headers={"Content-Type": CLIP_TYPES[path.suffix.lower()]})


@routes.get(f"{_PLAYER}/calibration")
async def result(request: web.Request) -> web.Response:
    return web.json_response(sitting_of(request).calibration.result())


@routes.post(f"{_PLAYER}/calibration/start")
async def start(request: web.Request) -> web.Response:
    wanted, data_dir = await body_of(request, _Start), site_of(request).server.config.data_dir
    protocol = _pick(
        "protocol", wanted.protocol, *await asyncio.to_thread(available, ProtocolDefinition, "protocols", data_dir)
    )
    language = _pick("language", wanted.language, *await asyncio.to_thread(available, Language, "languages", data_dir))
    sitting_of(request).require_participant()
    sitting_of(request).protocol.start(
        Schedule(wanted.protocol, protocol, wanted.language, language, wanted.palette, wanted.sound, data_dir)
    )
    return _detail(request)


@routes.post(f"{_PLAYER}/calibration/repeat")
async def repeat(request: web.Request) -> web.Response:
    phase = (await body_of(request, _Repeat)).phase
    sitting_of(request).protocol.repeat(phase)
    return _detail(request)


@routes.post(f"{_PLAYER}/calibration/accept")
async def accept(request: web.Request) -> web.Response:
    detector = (await body_of(request, _Accept)).detector
    sitting_of(request).accept_calibration(detector)
    return _detail(request)


@routes.post(_PLAYER + "/calibration/{action:continue|abort|resume}")
async def steer(request: web.Request) -> web.Response:
    runner = sitting_of(request).protocol
    {"continue": runner.go_on, "abort": runner.abort, "resume": runner.resume}[request.match_info["action"]]()
    return _detail(request)


def _detail(request: web.Request) -> web.Response:
    return web.json_response(views.detail(site_of(request), player_of(request)), dumps=to_json)


async def _until_filed(filed: Future[None] | None) -> None:
    """So that the answer means that the file is closed. A failing disk must not hold it up for ever."""
    if filed:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(filed)), _FILING_WAIT_S)


def _deliver(request: web.Request, kind: str, data: Mapping[str, object]) -> web.Response:
    site_of(request).server.deliver(player_of(request).name, Event(kind, 0.0, data))
    return _detail(request)


def _seat_link(request: web.Request, page: str = "") -> str:
    name = player_of(request).name
    return site_of(request).access.link(f"/seat/{name}/{page}", name)


def _pick(kind: str, name: str, found: Mapping[str, ItemT], problems: list[str]) -> ItemT:
    if name not in found:
        raise InputError(" ".join((f"There is no usable {kind} '{name}'.", *(problems or [suggest(name, found)]))))
    return found[name]
