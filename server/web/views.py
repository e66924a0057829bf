"""The server's state as JSON."""

from dataclasses import asdict
from typing import Any

from affectloop.devices.sensors.bsp.layout import places_of, read_layout
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.live.loop import Server
from affectloop.server.protocols.conductor import Conductor
from affectloop.server.protocols.definitions import Language
from affectloop.server.protocols.stroop import PALETTES
from affectloop.server.sittings.player import SILENT_AFTER_S, Player


def overview(server: Server) -> dict[str, Any]:
    return {
        "now_s": server.clock.now(),
        "players": [
            {
                "name": player.name,
                "participant": player.participant,
                "facts": player.state.facts,
                "recording_problem": player.recording and player.recording.file.problem,
            }
            for player in server.players.values()
        ],
        "games": [line for output in server.outputs.all for line in output.describe()],
        "listen_port": server.link.port,
        "dropped": {**server.link.dropped, **{f"failures of {name}": n for name, n in server.outputs.failures.items()}},
    }


def detail(server: Server, player: Player) -> dict[str, Any]:
    conductor, workshop = server.conductors[player.name], server.workshops[player.name]
    profile, difficulty, plan = player.profile, player.difficulty, conductor.plan
    return {
        "name": player.name,
        "participant": player.participant,
        "facts": player.state.facts,
        "simulated": any(device.simulated for device in player.devices),
        "recording": player.recording and player.recording.file.path.name,
        "profile": profile and {"created": profile.created.isoformat(), "detector": profile.stress.detector},
        "devices": [
            {
                **asdict(device.status),
                "heard_s": None,
                "type": plugin.name,
                "connected": player.clock.now() - device.status.heard_s <= SILENT_AFTER_S,
                "advice": device.status.problem or device.advice,
            }
            for plugin, device in zip(player.config.devices, player.devices, strict=True)
        ],
        "pipelines": [_pipeline(player, stage) for stage in player.stages],
        "models": {
            "in_use": {name: own.model and own.settings.model.name for name, own in workshop.learners.items()},
            "ratings": player.ratings,
            "training": workshop.training,
            "problem": workshop.problem,
            "revision": workshop.revision,
        },
        "difficulty": {
            "description": difficulty.table.description,
            "lowest": difficulty.table.lowest,
            "highest": difficulty.table.highest,
            "overridden": difficulty.overridden,
        },
        "calibration": {
            "status": player.calibration.status,
            "revision": player.calibration.revision,
            "phase": player.calibration.log.current,
            "progress": conductor.progress(),
            "protocol": plan and {"title": plan.protocol.title, "note": plan.protocol.note},
            "can_resume": conductor.can_resume and not (plan and plan.protocol.calibrates),
            "problem": conductor.problem,
            "pages_open": len(conductor.watchers),
            "overridden": any(getattr(plugin.settings, "threshold_ms", None) for plugin in player.config.pipelines),
        },
    }


def screen(conductor: Conductor, fallback: Language) -> dict[str, Any]:
    """All that the participant's page learns: nothing about their body or their state."""
    plan = conductor.plan
    language = plan.language if plan else fallback
    palette = PALETTES[plan.palette if plan else "standard"]
    return {
        **conductor.screen,
        "remaining_s": conductor.remaining_s,
        "elapsed_s": conductor.elapsed_s,
        "language": plan.language_code if plan else "en",
        "texts": language.screens.model_dump(),
        "colours": [
            {"name": name, "css": css, "word": getattr(language.colours, name)} for name, css in palette.items()
        ],
    }


def _picture(player: Player, stage: GuardedPipeline) -> list[tuple[str, float, float, float | None]]:
    if not (values := stage.pipeline.picture() if stage.reading else {}):
        return []
    layouts = ([(lead.name, lead.column, lead.row) for lead in device.status.leads] for device in player.devices)
    layout = next((places for places in layouts if len(places) == len(values)), None) or read_layout(None)
    return [(*place, values[place[0]]) for place in places_of(list(values), layout)]


def _pipeline(player: Player, stage: GuardedPipeline) -> dict[str, Any]:
    pipeline = stage.pipeline
    return {
        "name": stage.name,
        "label": pipeline.label or stage.name,
        "inputs": pipeline.inputs,
        "measures": [asdict(measure) for measure in pipeline.measures],
        "skipped_windows": player.skipped_windows.get(stage.name, 0),
        "gives_beats": pipeline.gives_beats,
        "picture": _picture(player, stage),
        "calibrated": pipeline.calibrated,
        "reading": stage.reading and stage.reading.as_json(),
        "why_unknown": player.why_unknown(stage),
    }
