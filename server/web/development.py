"""The routes that a game developer uses: forcing a state, choosing rules and a strap, and watching the traffic."""

from aiohttp import web
from pydantic import Field

from affectloop.errors import InputError
from affectloop.game_bridge.forcing import NOT_ALLOWED
from affectloop.game_bridge.game_events import game_event
from affectloop.messages import to_json
from affectloop.server.straps import choose_strap
from affectloop.server.web import views
from affectloop.server.web.site import body_of, player_of, site_of
from affectloop.settings import Number, Settings

routes = web.RouteTableDef()
_PLAYER = "/api/players/{player}"


class StrapChoice(Settings):
    """With no address, the seat lets go of its strap and lists those nearby."""

    address: str | None = Field(max_length=80)


class _RuleChoice(Settings):
    name: str = Field(max_length=300)


class _Forcing(Settings):
    """Applied in this order."""

    clear: bool = False
    scenario: str | None = None
    stress: Number | None = None
    valence: Number | None = None
    arousal: Number | None = None
    heart_rate: Number | None = None
    bored: bool | None = None
    dropout: bool | None = None


@routes.post(f"{_PLAYER}/force")
async def force(request: web.Request) -> web.Response:
    wanted, server, seat = await body_of(request, _Forcing), site_of(request).server, player_of(request)
    if not server.config.game.allow_forcing:
        raise InputError(NOT_ALLOWED)
    events = [game_event("force/clear", [], 0.0)] if wanted.clear else []
    try:
        for part, value in wanted.model_dump(exclude={"clear"}, exclude_none=True).items():
            events.append(game_event(f"force/{part}", [value], 0.0))
    except ValueError as error:
        raise InputError(f"The request: {error}.") from None
    for event in events:
        server.deliver(seat.name, event)
    return _detail(request)


@routes.get("/api/rules")
async def rule_tables(request: web.Request) -> web.Response:
    choices = await site_of(request).server.rule_files.choices()
    return web.json_response([{"name": own.name, "description": own.description} for own in choices])


@routes.post(f"{_PLAYER}/rules")
async def choose_rules(request: web.Request) -> web.Response:
    name = (await body_of(request, _RuleChoice)).name
    await site_of(request).server.rule_files.choose(player_of(request), name)
    return _detail(request)


@routes.post(f"{_PLAYER}/strap")
async def strap(request: web.Request) -> web.Response:
    address, server = (await body_of(request, StrapChoice)).address, site_of(request).server
    devices = {name: seat.devices for name, seat in server.players.items()}
    await choose_strap(server.config.data_dir, player_of(request).name, devices, address)
    return _detail(request)


@routes.get(f"{_PLAYER}/traffic")
async def traffic(request: web.Request) -> web.Response:
    link, seat = site_of(request).server.link, player_of(request)
    if seat.sitting.study.blind:
        raise InputError("The operator is blind, and what games hear would give the condition away.")
    now_s = link.clock.now()
    since_s = now_s - (seat.clock.now() - seat.sitting.began_s)
    games = link.traffic.view(seat.name, now_s, since_s)
    return web.json_response({"now_s": now_s, "to_games": seat.heard.facts, "games": games}, dumps=to_json)


def _detail(request: web.Request) -> web.Response:
    return web.json_response(views.detail(site_of(request), player_of(request)), dumps=to_json)
