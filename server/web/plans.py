"""The routes by which the operator chooses and edits plans, and runs a study. `docs/http.md` lists them."""

import asyncio
import shutil
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web
from pydantic import Field

from affectloop import configs
from affectloop.errors import InputError, suggest
from affectloop.fileio.storage import replace_file
from affectloop.plans.orders import orders
from affectloop.plans.plan import Plan, as_toml, load_plan
from affectloop.server.commands import run_command
from affectloop.server.config import Participant
from affectloop.server.plans.checks import CheckedPlan, check_plan
from affectloop.server.plans.desk import StudyDesk
from affectloop.server.plans.study import study_name
from affectloop.server.plans.tasks import questionnaires_in
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.web import plan_views
from affectloop.server.web.site import body_of, player_of, site_of
from affectloop.settings import Settings, parse

MAX_PLAN_BYTES = 1 << 20

routes = web.RouteTableDef()
_PLAYER = "/api/players/{player}/study"


class _Draft(Settings):
    name: str = Field(pattern=r"^[a-z0-9][a-z0-9_-]{0,59}$")
    plan: dict[str, Any]
    replaces: bool = False  # whether a plan of that name may be overwritten


class _Choice(Settings):
    plan: str


class _Next(Settings):
    participant: Participant | None = None


class _Person(Settings):
    participant: Participant


class _Exclusion(_Person):
    reason: str | None = Field(pattern=r"\S", max_length=300)  # None includes them again


@routes.get("/api/plans")
async def plans(request: web.Request) -> web.Response:
    return web.json_response(await asyncio.to_thread(_choices, _data_dir(request), _desk(request)))


@routes.get("/api/plans/{name}")
async def plan(request: web.Request) -> web.Response:
    source = await _source_of(request, request.match_info["name"])
    loaded, _ = await asyncio.to_thread(load_plan, source)
    return web.json_response({"plan": loaded.model_dump(mode="json"), "shipped": source in configs.shipped("plans")})


@routes.post("/api/plans/{action:check|save}")
async def save(request: web.Request) -> web.Response:
    draft = await body_of(request.clone(client_max_size=MAX_PLAN_BYTES), _Draft)
    desk, data_dir = _desk(request), _data_dir(request)
    async with desk.busy:
        source = (await asyncio.to_thread(_sources, data_dir, desk)).get(draft.name)
        is_own = source is not None and source not in configs.shipped("plans")
        path = Path(source) if source and is_own else data_dir / "plans" / f"{draft.name}.toml"
        drafted = parse(Plan, draft.plan, "The plan")
        checked = await asyncio.to_thread(check_plan, drafted, "The plan", path.parent, data_dir)
        is_open = desk.study is not None and desk.study.name == draft.name
        if desk.study and is_open:
            desk.study.refuse_unbalancing(drafted)
        if request.match_info["action"] == "save":
            if source and not draft.replaces:
                raise InputError(f"There is a plan '{draft.name}' already. Give this one another name.")
            await asyncio.to_thread(_write, path, drafted)
            if is_open:
                await desk.open(str(path))
    is_blind = drafted.blind_operator or bool(desk.study and desk.study.blind)
    return web.json_response(_summary(checked, shows_orders=not is_blind))


@routes.get("/api/study")
async def study(request: web.Request) -> web.Response:
    async with _desk(request).busy:
        return await _overview(request)


@routes.post("/api/study/open")
async def open_study(request: web.Request) -> web.Response:
    source = await _source_of(request, (await body_of(request, _Choice)).plan)
    async with _desk(request).busy:
        await _desk(request).open(source)
        return await _overview(request)


@routes.post("/api/study/{action:close|unblind}")
async def steer(request: web.Request) -> web.Response:
    desk = _desk(request)
    async with desk.busy:
        if request.match_info["action"] == "close":
            desk.put_away()
        else:
            desk.unblind()
        return await _overview(request)


@routes.post("/api/study/exclude")
async def exclude(request: web.Request) -> web.Response:
    wanted, desk = await body_of(request, _Exclusion), _desk(request)
    async with desk.busy:
        await desk.refresh()
        desk.exclude(wanted.participant, wanted.reason and wanted.reason.strip())
        return await _overview(request)


@routes.post("/api/study/forget")
async def forget(request: web.Request) -> web.Response:
    name, site, desk = (await body_of(request, _Person)).participant, site_of(request), _desk(request)
    async with desk.busy, site.refiling:
        desk.require_study().enrolment_of(name)
        for seat in site.server.players.values():
            if (seat.sitting.participant or "").casefold() == name.casefold() and (closed := seat.end("keep")):
                await asyncio.wrap_future(closed)
        await desk.refresh()
        await run_command("forget", None, "--yes", f"--data-dir={_data_dir(request)}", "--", name)
        return await _overview(request)


@routes.get("/api/study/export/{form}")
async def export(request: web.Request) -> web.StreamResponse:
    """A zip file that is made for this request. None is kept, so that `forget` has no copy to miss."""
    site, form = site_of(request), request.match_info["form"]
    if form not in ("csv", "bids"):
        raise InputError("An export is csv or bids.")
    refuse_while_blind(request)
    name = f"{_desk(request).require_study().name}-{form}"
    if site.reporting.locked():
        raise InputError("A report or an export is being made. Wait for it.")
    async with site.reporting:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            out = Path(folder, name)
            await run_command("export", out, "--jobs=1", f"--format={form}", str(_data_dir(request) / "recordings"))
            packed = Path(await asyncio.to_thread(shutil.make_archive, str(out), "zip", out))
            disposition = f"attachment; filename*=UTF-8''{quote(packed.name)}"
            response = web.StreamResponse(
                headers={"Content-Type": "application/zip", "Content-Disposition": disposition}
            )
            await response.prepare(request)
            with await asyncio.to_thread(packed.open, "rb") as file:
                while part := await asyncio.to_thread(file.read, 1 << 20):
                    await response.write(part)
    return response


@routes.post(f"{_PLAYER}/next")
async def next_participant(request: web.Request) -> web.Response:
    wanted, seat, desk = (await body_of(request, _Next)).participant, player_of(request), _desk(request)
    seat.note_console()
    async with desk.busy:
        await desk.next_participant(seat, wanted)
        return await _overview(request)


@routes.post(f"{_PLAYER}/continue")
async def resume(request: web.Request) -> web.Response:
    participant, seat, desk = (await body_of(request, _Person)).participant, player_of(request), _desk(request)
    seat.note_console()
    async with desk.busy:
        await desk.resume(seat, participant)
        return await _overview(request)


@routes.post(f"{_PLAYER}/go-on")
async def go_on(request: web.Request) -> web.Response:
    seat, desk = player_of(request), _desk(request)
    seat.note_console()
    async with desk.busy:
        if not (run := desk.run_at(seat)):
            raise InputError("Nobody is following a plan at this seat. Begin with the next participant.")
        run.go_on()
        return await _overview(request)


def refuse_while_blind(request: web.Request) -> None:
    """For whatever would show the conditions."""
    open_study = _desk(request).study
    if open_study and open_study.blind:
        raise InputError("That would show the conditions, and the operator is blind. Unblind the study first.")


async def _overview(request: web.Request) -> web.Response:
    desk = _desk(request)
    if desk.study:
        await desk.refresh()
    return web.json_response(plan_views.overview(desk, site_of(request).server.players))


def _desk(request: web.Request) -> StudyDesk:
    return site_of(request).server.desk


def _data_dir(request: web.Request) -> Path:
    return site_of(request).server.config.data_dir.absolute()


async def _source_of(request: web.Request, name: str) -> str:
    """Chosen from a listing, so that no name can lead out of the folder."""
    sources = await asyncio.to_thread(_sources, _data_dir(request), _desk(request))
    if name not in sources:
        raise InputError(f"There is no plan '{name[:80]}'. {suggest(name, sources)}")
    return sources[name]


def _sources(data_dir: Path, desk: StudyDesk) -> dict[str, str]:
    sources = {name: name for name in configs.shipped("plans")}
    sources |= {study_name(path): str(path) for path in sorted((data_dir / "plans").glob("*.toml"))}
    if open_study := desk.study:
        sources[open_study.name] = open_study.record.source
    return sources


def _choices(data_dir: Path, desk: StudyDesk) -> dict[str, Any]:
    listed = []
    for name, source in _sources(data_dir, desk).items():
        try:
            title, problem = load_plan(source)[0].title, None
        except InputError as error:
            title, problem = name, str(error)
        listed.append({"name": name, "title": title, "shipped": source == name, "problem": problem})
    return {
        "plans": listed,
        "rules": list(configs.shipped("rules")),
        "protocols": list(available(ProtocolDefinition, "protocols", data_dir)[0]),
        "questionnaires": list(questionnaires_in(data_dir)),
        "languages": list(available(Language, "languages", data_dir)[0]),
    }


def _write(path: Path, drafted: Plan) -> None:
    """The form keeps no comments, so a file that was written by hand stays beside the new one."""
    if path.exists() and b"#" in (earlier := path.read_bytes()):
        replace_file(path.with_suffix(".toml.bak"), earlier)
    replace_file(path, as_toml(drafted).encode())


def _summary(checked: CheckedPlan, shows_orders: bool) -> dict[str, Any]:
    return {
        "orders": orders(checked.revision.plan) if shows_orders else [],
        "timed_s": checked.timed_s,
        "notes": checked.notes,
        "warnings": checked.warnings,
    }
