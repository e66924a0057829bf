"""The server's state as JSON."""

from dataclasses import asdict
from typing import Any, NamedTuple

from aiohttp import web

from affectloop.devices.sensors.bsp.layout import Place, places_of, read_layout
from affectloop.messages import to_json
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.live.loop import Server
from affectloop.server.live.overload import OVERLOADED
from affectloop.server.sittings.seat import Seat
from affectloop.server.sittings.sensors import SILENT_AFTER_S
from affectloop.server.sittings.sitting import Sitting
from affectloop.server.straps import straps_view
from affectloop.server.web.site import Site, site_of


class _LeadValue(NamedTuple):
    """One lead's value, at its place in the console's picture of the torso."""

    name: str
    column: float
    row: float
    value: float | None


def overview(server: Server) -> dict[str, Any]:
    """Give what the console shows of every seat, and of the games."""
    games = []
    for output in server.outputs.all:
        games += output.describe()
    failures = {f"failures of {name}": count for name, count in server.outputs.failures.items()}
    return {
        "now_s": server.clock.now(),
        "players": [_summary(seat) for seat in server.players.values()],
        "games": games,
        "listen_port": server.link.port,
        "headsets": server.link.headsets.view(),
        "corrections": server.corrections.revision,
        "dropped": {**server.link.dropped, **failures},
    }


def detail(site: Site, seat: Seat) -> dict[str, Any]:
    """Give all that the console shows of one seat."""
    sitting = seat.sitting
    return {
        "name": seat.name,
        "participant": sitting.participant,
        "sitting": _sitting(site, seat),
        "facts": sitting.study.for_operator(seat.state.facts),
        "simulated": seat.sensors.simulated,
        "recording": sitting.recording.file.path.name if sitting.recording else None,
        "records": seat.server_config.record,
        "profile": _profile(sitting),
        "devices": devices(seat),
        "straps": straps_view(seat.devices),
        "forcing": _forcing(seat),
        "pipelines": [pipeline(seat, guarded) for guarded in sitting.pipelines],
        "models": _models(sitting),
        "difficulty": _difficulty(site, seat),
        "calibration": _calibration(seat),
        "breathing": None if sitting.study.blind else sitting.breathing.for_console(),
    }


def detail_response(request: web.Request) -> web.Response:
    """Answer with the `detail` of the seat that the request names, as most of a seat's routes do."""
    site = site_of(request)
    seat = site.server.players[request.match_info["player"]]  # the request itself may have ended its sitting
    return web.json_response(detail(site, seat), dumps=to_json)


def devices(seat: Seat) -> list[dict[str, Any]]:
    """Give the status of each of a seat's devices."""
    described = []
    for plugin, device in zip(seat.config.devices, seat.devices, strict=True):
        status = device.status
        warning = status.warning
        if not warning and seat.sensors.is_overloaded:
            warning = OVERLOADED
        described.append(
            {
                **asdict(status),
                "heard_s": None,
                "warning": warning,
                "type": plugin.name,
                "connected": seat.clock.now() - status.heard_s <= SILENT_AFTER_S,
                "advice": status.problem or device.advice,
            }
        )
    return described


def pipeline(seat: Seat, guarded: GuardedPipeline) -> dict[str, Any]:
    """Give all that a page shows of one pipeline."""
    inner = guarded.pipeline
    return {
        "name": guarded.name,
        "label": inner.label or guarded.name,
        "inputs": inner.inputs,
        "optional_inputs": inner.optional_inputs,
        "measures": [asdict(measure) for measure in inner.measures],
        "skipped_windows": seat.sitting.skipped_windows.get(guarded.name, 0),
        "gives_beats": inner.gives_beats,
        "picture": _picture(seat, guarded),
        "calibrated": inner.calibrated,
        "reading": guarded.reading.as_json() if guarded.reading else None,
        "why_unknown": seat.sitting.why_unknown(guarded),
    }


def _summary(seat: Seat) -> dict[str, Any]:
    sitting = seat.sitting
    return {
        "name": seat.name,
        "participant": sitting.participant,
        "named": sitting.named,
        "paused": sitting.calibration.paused,
        "facts": sitting.study.for_operator(seat.state.facts),
        "recording_problem": sitting.recording.file.problem if sitting.recording else None,
    }


def _sitting(site: Site, seat: Seat) -> dict[str, Any]:
    sitting = seat.sitting
    came_off = sitting.signal.came_off
    now_s = seat.clock.now()
    may_be_another = sitting.is_sensor_check and seat.interrupted != sitting.participant  # than the configured one
    return {
        "id": sitting.id,
        "number": sitting.number,
        "named": sitting.named,
        "has_default_name": sitting.participant == seat.config.participant and not seat.config.names_someone,
        "resumed": sitting.resumed,
        "interrupted": seat.interrupted if not sitting.named or may_be_another else None,
        "duration_s": now_s - sitting.began_s,
        "is_sensor_check": sitting.is_sensor_check,
        "signal_lost": sitting.signal.lost,
        "sensor_came_off_s_ago": now_s - came_off.time_s if came_off else None,
        "waiting_devices": site.pairings.codes(seat.name),
    }


def _profile(sitting: Sitting) -> dict[str, Any] | None:
    profile = sitting.profile
    if not profile:
        return None
    settings = next((guarded.pipeline.settings for guarded in sitting.pipelines if guarded.name == "stress"), None)
    detector = settings.detector_for(profile) if settings else profile.stress.detector
    # A threshold in the configuration goes before the profile's, until a calibration is accepted.
    in_use = settings is not None and (detector == "fused" or not settings.threshold_ms)
    passed = profile.problem_for(detector) is None
    return {"created": profile.created.isoformat(), "detector": detector, "passed": passed, "in_use": in_use}


def _forcing(seat: Seat) -> dict[str, Any] | None:
    if not seat.server_config.game.allow_forcing:
        return None
    forcing = seat.sitting.forcing
    values = forcing.values(seat.clock.now())
    return {"active": forcing.active, "values": values, "scenario": forcing.scenario, "dropout": forcing.dropout}


def _models(sitting: Sitting) -> dict[str, Any]:
    models = sitting.models
    in_use = {name: learner.settings.model.name if learner.model else None for name, learner in models.learners.items()}
    return {
        "in_use": in_use,
        "ratings": sitting.ratings,
        "training": models.training,
        "progress": models.progress._asdict() if models.progress else None,
        "problem": models.problem,
        "revision": models.revision,
    }


def _difficulty(site: Site, seat: Seat) -> dict[str, Any]:
    sitting = seat.sitting
    table = sitting.difficulty.table
    if sitting.study.blind:
        shown = {"description": "Hidden: the operator is blind", "lowest": 1, "highest": 10}
    else:
        shown = {"description": table.description, "lowest": table.lowest, "highest": table.highest}
    can_choose = not sitting.study.running
    return {
        **shown,
        "overridden": sitting.difficulty.overridden,
        "can_choose": can_choose,
        "table": site.server.rule_files.name_in_force(seat) if can_choose else None,
        "warning": sitting.rules_warning,
        "problem": site.server.rule_files.problems.get(seat.name),
    }


def _calibration(seat: Seat) -> dict[str, Any]:
    calibration = seat.sitting.calibration
    runner = seat.sitting.protocol
    schedule = runner.schedule
    # Once a calibration has a finished phase, the console shows its result, which has its own button to resume.
    shows_a_result = runner.calibrates and bool(calibration.log.phases)
    configured = [plugin.settings for plugin in seat.config.pipelines]
    return {
        "status": calibration.status,
        "revision": calibration.revision,
        "phase": calibration.log.current,
        "progress": runner.progress(),
        "step_id": runner.screen["id"],
        "protocol": {"title": schedule.protocol.title, "note": schedule.protocol.note} if schedule else None,
        "can_resume": runner.can_resume and not shows_a_result,
        "problem": runner.problem,
        "pages_open": len(runner.watchers),
        "overridden": any(getattr(settings, "threshold_ms", None) for settings in configured),
    }


def _picture(seat: Seat, guarded: GuardedPipeline) -> list[_LeadValue]:
    values = guarded.pipeline.picture() if guarded.reading else None
    if not values:
        return []
    places = places_of(list(values), _layout_for(seat, len(values)))
    return [_LeadValue(name, column, row, values[name]) for name, column, row in places]


def _layout_for(seat: Seat, lead_count: int) -> list[Place]:
    """That of a device with so many leads, or else the shipped one."""
    for device in seat.devices:
        if len(device.status.leads) == lead_count:
            return [(lead.name, lead.column, lead.row) for lead in device.status.leads]
    return read_layout(None)
