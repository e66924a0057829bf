"""The live status line."""

import asyncio
import logging
import time

from rich.console import Console
from rich.live import Live
from rich.text import Text

from affectloop.pipelines.dsp import compiling
from affectloop.server.live.loop import Server
from affectloop.server.sittings.seat import Seat
from affectloop.state import Facts

_REFRESH_S = 0.25
_LOG_AT_MOST_EVERY_S = 1.0
_MOST_LINES = 12

_log = logging.getLogger(__name__)


def status_line(player: Seat) -> str:
    """One seat's state in a line."""
    facts, sitting = player.state.facts, player.sitting
    parts = [f"{player.name} ({sitting.participant or 'empty seat'})"]
    if sitting.recording and sitting.recording.file.problem:
        parts.append("NOT RECORDING")
    if sitting.forcing.active:
        parts.append("FORCED STATE")
    if sitting.calibration.paused:
        parts.append("CALIBRATION PAUSED")
    if not facts["connected"]:
        parts.append("disconnected")
    else:
        parts += _states(facts) or ["unknown" if sitting.pipelines else "connected"]
    if facts["stress/rmssd"]:
        parts.append(f"RMSSD {facts['stress/rmssd']:.0f} ms")
    if facts["heart/rate"]:
        parts.append(f"{facts['heart/rate']:.0f} bpm")
    parts.append(f"difficulty {sitting.study.for_operator(facts).get('difficulty/level', 'hidden')}")
    if malformed := sum(device.status.malformed_packets for device in player.devices):
        parts.append(f"{malformed} malformed packets dropped")
    parts += [device.status.warning for device in player.devices if device.status.warning]
    if not (sitting.pipelines or player.connected):
        parts.append(player.devices[0].advice)
    parts += dict.fromkeys(reason for own in sitting.pipelines if (reason := sitting.why_unknown(own)))
    return " | ".join(parts)


def _states(facts: Facts) -> list[str]:
    axes = [
        f"{axis} {facts[f'affect/{axis}']:+.2f}" for axis in ("valence", "arousal") if facts[f"affect/{axis}_valid"]
    ]
    stress = "STRESSED" if facts["stress/stressed"] else "calm"
    if facts["stress/basis"] == "auto":
        stress += " (not calibrated: against their own last minutes)"
    states = {
        "stress": stress,
        "affect": f"{', '.join(axes)} ({facts['affect/basis']})",
        "boredom": "BORED" if facts["boredom/bored"] else "engaged",
        "iprv": "iPRV measured",
    }
    return [text for group, text in states.items() if facts[f"{group}/valid"]]


async def show_status(server: Server) -> None:
    """Redraws in place on a terminal. Elsewhere, such as in a log file, writes a line when it changes."""
    console, players = Console(stderr=True), list(server.players.values())[:_MOST_LINES]
    if console.is_terminal:
        # Drawn by rich's own thread: a Windows console blocks its writer while text is selected.
        def draw() -> Text:
            return Text("\n".join(map(status_line, players)))

        redirect = Console().is_terminal
        with Live(get_renderable=draw, console=console, refresh_per_second=1 / _REFRESH_S, redirect_stdout=redirect):
            await asyncio.Event().wait()
    shown: dict[str, str] = {}
    while True:
        await asyncio.sleep(_LOG_AT_MOST_EVERY_S)
        if compiling.under_way():  # which reports its own progress
            continue
        for player in players:
            if (line := status_line(player)) != shown.get(player.name):
                shown[player.name] = line
                _log.info("%s %s", time.strftime("%H:%M:%S"), line)
