"""The `vrchat` output: one player's state as avatar parameters. Never tried against VRChat itself."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import Field

from affectloop.errors import InputError, suggest
from affectloop.game_bridge.osc_output import OscOutput, OscOutputSettings
from affectloop.network import osc
from affectloop.settings import Port
from affectloop.state import Facts

# A synced int is 0 to 255 and a synced float -1 to 1. A value of the wrong type is misread.
PARAMETERS: tuple[tuple[str, str, Callable[[Any], bool | int | float]], ...] = (
    ("Connected", "connected", bool),
    ("Quality", "quality", float),
    ("HeartRate", "heart/rate", lambda bpm: min(255, round(bpm))),
    ("HeartRateScaled", "heart/rate", lambda bpm: min(1.0, bpm / 255)),
    ("BeatToggle", "heart/beat", lambda count: count % 2 == 1),
    ("StressValid", "stress/valid", bool),
    ("Stressed", "stress/stressed", bool),
    ("StressLevel", "stress/level", float),
    ("AffectValid", "affect/valid", bool),
    ("Valence", "affect/valence", float),
    ("Arousal", "affect/arousal", float),
    ("BoredomValid", "boredom/valid", bool),
    ("Bored", "boredom/bored", bool),
    ("Difficulty", "difficulty/level", lambda level: min(255, max(0, int(level)))),
)


class VrchatSettings(OscOutputSettings):
    port: Port = 9000
    player: str | None = None  # by default the first
    prefix: str = Field("Affectloop", pattern=r"^[A-Za-z0-9_/-]*$")


class VrchatOutput(OscOutput):
    settings_model = VrchatSettings
    settings: VrchatSettings

    async def open(self, states: Mapping[str, Facts]) -> None:
        self._player = self.settings.player or next(iter(states))
        if self._player not in states:
            raise InputError(
                f"The output 'vrchat': there is no player '{self._player}'. {suggest(self._player, states)}"
            )
        await super().open(states)

    def encode(self, player: str, facts: Facts) -> Iterable[bytes]:
        return [
            osc.encode(f"/avatar/parameters/{self.settings.prefix}{name}", [convert(value)])
            for key, value in (facts.items() if player == self._player else ())
            for name, source, convert in PARAMETERS
            if source == key
        ]
