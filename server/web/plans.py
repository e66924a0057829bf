"""The routes by which the operator chooses and edits plans, and runs a study. `docs/http.md` lists them."""

import asyncio
import functools
import shutil
import tempfile
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Annotated, Any

from aiohttp import web
from pydantic import Field

from affectloop import configs
from affectloop.errors import InputError, suggest
from affectloop.plans.orders import orders
from affectloop.plans.plan import Plan, load_plan
from affectloop.server.commands import run_command
from affectloop.server.config import Participant
from affectloop.server.plans import folder, plan_files
from affectloop.server.plans.checks import check_plan
from affectloop.server.plans.desk import StudyDesk
from affectloop.server.plans.tasks import questionnaires_in
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.sittings.seat import Seat
from affectloop.server.web import plan_views
from affectloop.server.web.site import (
    PLAYER_ROUTE,
    Handler,
    attachment_named,
    body_of,
    data_dir_of,
    player_of,
    require_step,
    site_of,
)
from affectloop.settings import Settings, matching, parse

MAX_PLAN_BYTES = 1 << 20
_PART_BYTES = 1 << 20
_WOULD_UNBLIND = "That would show the conditions, and the operator is blind"

routes = web.RouteTableDef()
_SEAT_ROUTE = f"{PLAYER_ROUTE}/study"

# The bodies of requests

_Reason = Annotated[str, Field(max_length=300), matching(r"(?s).*\S.*", "some words")]


class _Draft(Settings):
    """A plan from the editor, to check or to save."""

    name: Annotated[str, matching("[a-z0-9][a-z0-9_-]{0,59}", "1 to 60 small letters, digits, - or _")]
    plan: dict[str, Any]
    replaces: bool = False  # whether a plan of that name may be overwritten
    version: str | None = None  # of the file as the form read it


class _Choice(Settings):
    """A request to run a plan."""

    plan: str


class _Next(Settings):
    """A request to begin with the next participant, or with a named one."""

    participant: Participant | None = None


class _Person(Settings):
    """A request about one participant of the study."""

    participant: Participant


class _Repeat(_Person):
    """A request that someone does a step again."""

    step: int = Field(ge=1, strict=True)


class _Exclusion(_Person):
    """A request to leave a participant out of the study."""

    reason: _Reason | None  # None includes them again


# Plans


@routes.get("/api/plans")
async def plans(request: web.Request) -> web.Response:
    """List the plans, and all that a plan can name."""
    return web.json_response(await asyncio.to_thread(_choices, _data_dir(request)))


@routes.get("/api/plans/{name}")
async def plan(request: web.Request) -> web.Response:
    """Give one plan, for the form that edits it. An open study whose file is gone gives it as it last stood."""
    name = request.match_info["name"]
    source = await _source_of(request, name)
    running = _desk(request).study

    def describe() -> dict[str, Any]:
        if running and running.name == name and not plan_files.present_source(running.record, _data_dir(request)):
            return {"plan": running.plan.model_dump(mode="json"), "shipped": False, "version": None}
        loaded, path = load_plan(source)
        about = {"shipped": plan_files.is_shipped(source), "version": plan_files.version_of(path)}
        return {"plan": loaded.model_dump(mode="json"), **about}

    return web.json_response(await asyncio.to_thread(describe))


@routes.post("/api/plans/{action:check|save}")
async def save(request: web.Request) -> web.Response:
    """Check a plan from the form and, for `save`, write it. The open study takes up a change to its own plan."""
    draft = await body_of(request.clone(client_max_size=MAX_PLAN_BYTES), _Draft)
    drafted = parse(Plan, draft.plan, "The plan")
    desk = _desk(request)
    data_dir = _data_dir(request)
    async with desk.busy:
        await desk.refresh()
        source = (await asyncio.to_thread(plan_files.plan_sources, data_dir)).get(draft.name)
        path = await asyncio.to_thread(plan_files.path_to_save_at, draft.name, source, data_dir)
        checked = await asyncio.to_thread(check_plan, drafted, "The plan", path.parent, data_dir)
        is_open = desk.study is not None and desk.study.name == draft.name
        if is_open:
            desk.require_study().refuse_unbalancing(drafted)
        if request.match_info["action"] == "save":
            if source and not draft.replaces:
                raise InputError(f"There is a plan '{draft.name}' already. Give this one another name.")
            await asyncio.to_thread(plan_files.write_plan, path, drafted, draft.version)
            if is_open:
                await desk.open(str(path))
    blind = await asyncio.to_thread(folder.blind_studies, data_dir)
    hides_orders = drafted.blind_operator or draft.name in blind or (desk.study is not None and desk.study.blind)
    return web.json_response(
        {
            "orders": [] if hides_orders else orders(checked.revision.plan),
            "timed_s": checked.timed_s,
            "notes": checked.notes,
            "warnings": checked.warnings,
        }
    )


async def _source_of(request: web.Request, name: str) -> str:
    """It is chosen from a listing, so that no name can lead out of the folder."""
    sources = await asyncio.to_thread(plan_files.plan_sources, _data_dir(request))
    if name not in sources:
        raise InputError(f"There is no plan '{name[:80]}'. {suggest(name, sources)}")
    return sources[name]


def _choices(data_dir: Path) -> dict[str, Any]:
    return {
        "plans": [_listed(name, source) for name, source in plan_files.plan_sources(data_dir).items()],
        "rules": list(configs.shipped("rules")),
        "protocols": list(available(ProtocolDefinition, "protocols", data_dir).found),
        "questionnaires": list(questionnaires_in(data_dir)),
        "languages": list(available(Language, "languages", data_dir).found),
    }


def _listed(name: str, source: str) -> dict[str, Any]:
    entry = {"name": name, "title": name, "shipped": plan_files.is_shipped(source), "problem": None}
    try:
        loaded, _ = load_plan(source)
        entry["title"] = loaded.title
    except InputError as error:
        entry["problem"] = str(error)
    return entry


# The study


def _at_the_desk(act: Callable[[web.Request, StudyDesk], Awaitable[dict[str, Any] | None]]) -> Handler:
    """Make a handler that has the desk to itself while it acts, and then answers with the study as it stands.

    What `act` returns is added to that answer.
    """

    @functools.wraps(act)
    async def handler(request: web.Request) -> web.Response:
        await request.read()  # a slow sender must not hold the desk
        desk = _desk(request)
        async with desk.busy:
            result = await act(request, desk) or {}
            await desk.look_again()
            return web.json_response(plan_views.overview(desk, site_of(request).server.players) | result)

    return handler


@routes.get("/api/study")
@_at_the_desk
async def study(request: web.Request, desk: StudyDesk) -> None:
    """Give the open study's grid, and what goes on at each seat."""


@routes.post("/api/study/open")
@_at_the_desk
async def open_study(request: web.Request, desk: StudyDesk) -> None:
    """Open the study of one of the listed plans."""
    choice = await body_of(request, _Choice)
    await _source_of(request, choice.plan)
    await desk.open(choice.plan)


@routes.post("/api/study/{action:close|unblind}")
@_at_the_desk
async def steer(request: web.Request, desk: StudyDesk) -> None:
    """Close the open study, or let its operator see the conditions."""
    if request.match_info["action"] == "close":
        desk.put_away()
    else:
        desk.unblind()


@routes.post("/api/study/exclude")
@_at_the_desk
async def exclude(request: web.Request, desk: StudyDesk) -> None:
    """Leave someone out of the analysis, or include them again."""
    wanted = await body_of(request, _Exclusion)
    await desk.refresh()
    desk.exclude(wanted.participant, wanted.reason.strip() if wanted.reason else None)


@routes.post("/api/study/forget")
@_at_the_desk
async def forget(request: web.Request, desk: StudyDesk) -> dict[str, Any]:
    """End someone's sitting, and remove all that is stored of them."""
    wanted = await body_of(request, _Person)
    site = site_of(request)
    if site.reporting.locked():
        raise InputError("A report or an export is being made, and may hold their data. Wait for it.")
    async with site.reporting, site.refiling:
        return {"left_to_check": await desk.forget(wanted.participant)}


@routes.get("/api/study/participants/{name}/steps")
async def steps_done(request: web.Request) -> web.Response:
    """List what one participant can do again."""
    open_study = _desk(request).require_study()
    enrolment = open_study.enrolment_of(request.match_info["name"])
    return web.json_response(plan_views.repeatable_steps(open_study, enrolment))


@routes.get("/api/study/export/{form}")
async def export(request: web.Request) -> web.StreamResponse:
    """Give the study's data as a zip file. It is not kept, so that `forget` has no copy to miss."""
    site = site_of(request)
    form = request.match_info["form"]
    if form not in ("csv", "bids"):
        raise InputError("An export is csv or bids.")
    await refuse_while_blind(request)
    study = _desk(request).require_study().name
    name = f"{study}-{form}"
    if site.reporting.locked():
        raise InputError("A report or an export is being made. Wait for it.")
    async with site.reporting:
        scratch = await asyncio.to_thread(tempfile.TemporaryDirectory, ignore_cleanup_errors=True)
        try:
            out = Path(scratch.name, name)
            options = ["--jobs=1", f"--format={form}", f"--study={study}"]
            await run_command("export", out, *options, str(_data_dir(request) / "recordings"))
            packed = await asyncio.to_thread(shutil.make_archive, str(out), "zip", out)
            return await _send_zip(request, Path(packed))
        finally:
            await asyncio.to_thread(scratch.cleanup)


async def _send_zip(request: web.Request, path: Path) -> web.StreamResponse:
    """It has all been sent when this returns, so the file may then be removed."""
    headers = {"Content-Type": "application/zip", "Content-Disposition": attachment_named(path.name)}
    response = web.StreamResponse(headers=headers)
    await response.prepare(request)
    with await asyncio.to_thread(path.open, "rb") as file:
        while part := await asyncio.to_thread(file.read, _PART_BYTES):
            await response.write(part)
    return response


# The plan at one seat


@routes.post(f"{_SEAT_ROUTE}/next")
@_at_the_desk
async def next_participant(request: web.Request, desk: StudyDesk) -> None:
    """Enrol and seat the next person, and begin their first step."""
    wanted = await body_of(request, _Next)
    await desk.next_participant(_attended_seat(request), wanted.participant)


@routes.post(f"{_SEAT_ROUTE}/continue")
@_at_the_desk
async def resume(request: web.Request, desk: StudyDesk) -> None:
    """Seat someone who was enrolled earlier, and go on at their step."""
    wanted = await body_of(request, _Person)
    await desk.resume(_attended_seat(request), wanted.participant)


@routes.post(f"{_SEAT_ROUTE}/go-on")
@_at_the_desk
async def go_on(request: web.Request, desk: StudyDesk) -> None:
    """Resume the plan after an interruption, or go past what it waits for."""
    await desk.go_on(_attended_seat(request), functools.partial(require_step, request))


@routes.post(f"{_SEAT_ROUTE}/again")
@_at_the_desk
async def again(request: web.Request, desk: StudyDesk) -> None:
    """Have someone do a condition or another step again. They are seated if they are not."""
    wanted = await body_of(request, _Repeat)
    await desk.repeat(_attended_seat(request), wanted.participant, wanted.step - 1)


# What those share


async def refuse_while_blind(request: web.Request, participant: str | None = None) -> None:
    """Raise InputError if showing the data of that person, or with None of everyone, would unblind the operator.

    A study stays blind while it is closed.
    """
    desk = _desk(request)
    async with desk.busy:
        await desk.refresh()
    blind = await asyncio.to_thread(folder.blind_studies, data_dir_of(request), participant)
    if desk.study and desk.study.blind:
        raise InputError(f"{_WOULD_UNBLIND}. Unblind the study first.")
    if blind:
        raise InputError(f"{_WOULD_UNBLIND} in the study '{blind[0]}'. Run its plan on the study page, and unblind it.")


def _attended_seat(request: web.Request) -> Seat:
    seat = player_of(request)
    seat.note_console()
    return seat


def _desk(request: web.Request) -> StudyDesk:
    return site_of(request).server.desk


def _data_dir(request: web.Request) -> Path:
    return data_dir_of(request).absolute()
