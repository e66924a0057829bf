"""The server's state as JSON."""

from dataclasses import asdict
from typing import Any

from affectloop.devices.sensors.bsp.layout import places_of, read_layout
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.stress.calibration import recommended_detector
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.live.loop import Server
from affectloop.server.live.overload import OVERLOADED
from affectloop.server.live.rule_files import name_of
from affectloop.server.protocols.definitions import Language
from affectloop.server.protocols.runner import ProtocolRunner
from affectloop.server.protocols.stroop import PALETTES
from affectloop.server.sittings.seat import SILENT_AFTER_S, Seat
from affectloop.server.sittings.sitting import Sitting
from affectloop.server.straps import straps_view
from affectloop.server.web.site import Site


def overview(server: Server) -> dict[str, Any]:
    """What the console shows of every seat."""
    return {
        "now_s": server.clock.now(),
        "players": [
            {
                "name": player.name,
                "participant": player.sitting.participant,
                "named": player.sitting.named,
                "paused": player.sitting.calibration.paused,
                "facts": player.sitting.study.for_operator(player.state.facts),
                "recording_problem": player.sitting.recording and player.sitting.recording.file.problem,
            }
            for player in server.players.values()
        ],
        "games": [line for output in server.outputs.all for line in output.describe()],
        "listen_port": server.link.port,
        "dropped": {**server.link.dropped, **{f"failures of {name}": n for name, n in server.outputs.failures.items()}},
    }


def detail(site: Site, player: Seat) -> dict[str, Any]:
    """All that the console shows of one seat."""
    sitting = player.sitting
    runner, models, schedule = sitting.protocol, sitting.models, sitting.protocol.schedule
    return {
        "name": player.name,
        "participant": sitting.participant,
        "sitting": _sitting(site, sitting),
        "facts": player.sitting.study.for_operator(player.state.facts),
        "simulated": player.simulated,
        "recording": sitting.recording and sitting.recording.file.path.name,
        "profile": sitting.profile and _profile(sitting, sitting.profile),
        "devices": devices(player),
        "straps": straps_view(player.devices),
        "forcing": _forcing(sitting),
        "pipelines": [pipeline(sitting, own) for own in sitting.pipelines],
        "models": {
            "in_use": {name: own.model and own.settings.model.name for name, own in models.learners.items()},
            "ratings": sitting.ratings,
            "training": models.training,
            "problem": models.problem,
            "revision": models.revision,
        },
        "difficulty": _difficulty(site, sitting),
        "calibration": {
            "status": sitting.calibration.status,
            "revision": sitting.calibration.revision,
            "phase": sitting.calibration.log.current,
            "progress": runner.progress(),
            "protocol": schedule and {"title": schedule.protocol.title, "note": schedule.protocol.note},
            "can_resume": runner.can_resume and not (runner.calibrates and sitting.calibration.log.phases),
            "problem": runner.problem,
            "pages_open": len(runner.watchers),
            "overridden": any(getattr(plugin.settings, "threshold_ms", None) for plugin in player.config.pipelines),
        },
    }


def devices(player: Seat) -> list[dict[str, Any]]:
    """The status of each of a seat's devices."""
    return [
        {
            **asdict(device.status),
            "heard_s": None,
            "warning": device.status.warning or (OVERLOADED if player.is_overloaded else None),
            "type": plugin.name,
            "connected": player.clock.now() - device.status.heard_s <= SILENT_AFTER_S,
            "advice": device.status.problem or device.advice,
        }
        for plugin, device in zip(player.config.devices, player.devices, strict=True)
    ]


def screen(runner: ProtocolRunner, fallback: Language) -> dict[str, Any]:
    """All that the participant's page learns: nothing about their body or their state."""
    schedule = runner.schedule
    language = schedule.language if schedule else fallback
    palette = PALETTES[schedule.palette if schedule else "standard"]
    return {
        **runner.screen,
        "remaining_s": runner.remaining_s,
        "elapsed_s": runner.elapsed_s,
        "language": schedule.language_code if schedule else "en",
        "texts": language.screens.model_dump(),
        "colours": [
            {"name": name, "css": css, "word": getattr(language.colours, name)} for name, css in palette.items()
        ],
    }


def _sitting(site: Site, sitting: Sitting) -> dict[str, Any]:
    seat, came_off = sitting.seat, sitting.signal.came_off
    now_s = seat.clock.now()
    return {
        "named": sitting.named,
        "resumed": sitting.resumed,
        "interrupted": None if sitting.named else seat.interrupted,
        "duration_s": now_s - sitting.began_s,
        "is_sensor_check": sitting.is_sensor_check,
        "signal_lost": sitting.signal.lost,
        "sensor_came_off_s_ago": now_s - came_off.time_s if came_off else None,
        "waiting_devices": site.pairings.codes(seat.name),
    }


def _forcing(sitting: Sitting) -> dict[str, Any] | None:
    if not sitting.seat.server_config.game.allow_forcing:
        return None
    forcing = sitting.forcing
    values = forcing.values(sitting.seat.clock.now())
    return {"active": forcing.active, "values": values, "scenario": forcing.scenario, "dropout": forcing.dropout}


def _difficulty(site: Site, sitting: Sitting) -> dict[str, Any]:
    table = sitting.difficulty.table
    shown = {"description": table.description, "lowest": table.lowest, "highest": table.highest}
    if sitting.study.blind:
        shown = {"description": "Hidden: the operator is blind", "lowest": 1, "highest": 10}
    can_choose = not sitting.study.running
    return {
        **shown,
        "overridden": sitting.difficulty.overridden,
        "can_choose": can_choose,
        "table": name_of(sitting.seat.config.rules_path) if can_choose else None,
        "warning": sitting.rules_warning,
        "problem": site.server.rule_files.problems.get(sitting.seat.name),
    }


def _profile(sitting: Sitting, profile: Profile) -> dict[str, Any]:
    detector = profile.stress.detector
    passed = profile.valid if detector == "rmssd" else recommended_detector(profile) is not None
    # A threshold in the configuration goes before the profile, until a calibration is accepted.
    stress = [own.pipeline.settings for own in sitting.pipelines if own.name == "stress"]
    in_use = any(not settings.threshold_ms for settings in stress)
    return {"created": profile.created.isoformat(), "detector": detector, "passed": passed, "in_use": in_use}


def _picture(player: Seat, guarded: GuardedPipeline) -> list[tuple[str, float, float, float | None]]:
    if not (values := guarded.pipeline.picture() if guarded.reading else {}):
        return []
    layouts = ([(lead.name, lead.column, lead.row) for lead in device.status.leads] for device in player.devices)
    layout = next((places for places in layouts if len(places) == len(values)), None) or read_layout(None)
    return [(*place, values[place[0]]) for place in places_of(list(values), layout)]


def pipeline(sitting: Sitting, guarded: GuardedPipeline) -> dict[str, Any]:
    """All that a page shows of one own."""
    own = guarded.pipeline
    return {
        "name": guarded.name,
        "label": own.label or guarded.name,
        "inputs": own.inputs,
        "optional_inputs": own.optional_inputs,
        "measures": [asdict(measure) for measure in own.measures],
        "skipped_windows": sitting.skipped_windows.get(guarded.name, 0),
        "gives_beats": own.gives_beats,
        "picture": _picture(sitting.seat, guarded),
        "calibrated": own.calibrated,
        "reading": guarded.reading and guarded.reading.as_json(),
        "why_unknown": sitting.why_unknown(guarded),
    }
