"""The `lsl` output: two outlets a player, for LabRecorder and other lab software."""

import asyncio
import socket
from collections.abc import Mapping
from typing import Any, NamedTuple

from affectloop.errors import InputError
from affectloop.game_bridge.base import Output
from affectloop.messages import Event, to_json
from affectloop.settings import Settings
from affectloop.state import Facts

# Programs read channels by their index, so these come after all others. Add each new numeric address at the end.
_LAST_CHANNELS = ("study/paused", "skin/response", "forced", "difficulty/smooth")


class LslOutputSettings(Settings):
    prefix: str = "affectloop"


class _Outlets(NamedTuple):
    state: Any
    markers: Any
    numbers: list[str]  # the keys of the state's channels
    texts: dict[str, str]  # the text facts, as last sent


class LslOutput(Output[LslOutputSettings]):
    settings_model = LslOutputSettings

    def __init__(self, settings: LslOutputSettings) -> None:
        super().__init__(settings)
        self._states: Mapping[str, Facts] = {}
        self._outlets: dict[str, _Outlets] = {}

    async def open(self, states: Mapping[str, Facts]) -> None:
        self._states = states
        try:
            for player, facts in states.items():
                self._outlets[player] = await asyncio.to_thread(self._make_outlets, player, dict(facts))
        except RuntimeError as error:
            raise InputError(f"LSL could not start ({error}). Reinstall pylsl, or close other LSL programs.") from None

    def publish(self, player: str, facts: Facts) -> None:
        outlets, state = self._outlets[player], self._states[player]
        outlets.state.push_sample([float(state[key]) for key in outlets.numbers])
        for key, value in facts.items():
            if isinstance(value, str) and outlets.texts.get(key) != value:
                outlets.texts[key] = value
                outlets.markers.push_sample([to_json({"kind": key, "value": value})])

    def announce(self, player: str, event: Event) -> None:
        text = event.data["text"] if event.kind == "marker" else to_json({"kind": event.kind, **event.data})
        self._outlets[player].markers.push_sample([text])

    async def close(self) -> None:
        await asyncio.to_thread(self._outlets.clear)  # liblsl waits for its threads

    def describe(self) -> list[str]:
        return [
            f"LSL {self.settings.prefix}-{player}: {'being read' if outlets.state.have_consumers() else 'no reader'}"
            for player, outlets in self._outlets.items()
        ]

    def _make_outlets(self, player: str, facts: Facts) -> _Outlets:
        import pylsl  # loads liblsl, which no other output needs

        def info(kind: str, content: str, channels: int, form: str) -> Any:
            name = f"{self.settings.prefix}-{player}-{kind}"
            # A lasting source id lets a recorder find the stream again after a restart.
            return pylsl.StreamInfo(
                name, content, channels, pylsl.IRREGULAR_RATE, form, f"{name}@{socket.gethostname()}"
            )

        numbers = [key for key, value in facts.items() if not isinstance(value, str) and key not in _LAST_CHANNELS]
        numbers += [key for key in _LAST_CHANNELS if key in facts]
        state = info("state", "State", len(numbers), "float32")
        state.set_channel_labels(numbers)
        return _Outlets(
            pylsl.StreamOutlet(state), pylsl.StreamOutlet(info("markers", "Markers", 1, "string")), numbers, {}
        )
