"""A state set by hand, laid over the measured one. It follows the sitting's `force/...` events, and has no clock."""

import numpy as np

from affectloop.messages import Event
from affectloop.state import NEUTRAL, Fact, Facts

RANGES = {"stress": (0.0, 1.0), "valence": (-1.0, 1.0), "arousal": (-1.0, 1.0), "heart_rate": (20.0, 250.0)}
_CALM = (0.15, 0.4, -0.5, 64.0)
_PANIC = (0.95, -0.7, 0.9, 125.0)
# Seconds from its start, and the values then in the order of RANGES. They glide from row to row, and the last stays.
SCENARIOS = {
    "calm": [(0.0, _CALM)],
    "building": [(0.0, _CALM), (60.0, (0.8, -0.3, 0.6, 98.0))],
    "panic": [(0.0, (0.7, -0.3, 0.5, 95.0)), (5.0, _PANIC)],
    "recovery": [(0.0, _PANIC), (60.0, _CALM)],
}
NOT_ALLOWED = "Forcing is off. Start with --allow-forcing, or set allow_forcing = true under [game]."

_MEASURED = ("heart/rate", "stress/", "affect/", "boredom/", "iprv/", "quality", "connected")
_NEUTRAL_WITHIN = 0.05


def is_forcing(event: Event) -> bool:
    """Whether the event sets or clears a forced state."""
    return event.kind.startswith("force/")


class Forcing:
    """Only what games and the rules hear is changed. Signals, readings and calibrations never see it."""

    def __init__(self) -> None:
        self.scenario: str | None = None
        self.dropout = False
        self._set: dict[str, float] = {}
        self._scenario_began_s = 0.0
        self._touched: set[str] = set()  # addresses to set back, if no pipeline does

    @property
    def active(self) -> bool:
        return bool(self._set or self.scenario or self.dropout)

    def observe(self, event: Event) -> None:
        """Call with each event of the sitting."""
        if not is_forcing(event):
            return
        part = event.kind.removeprefix("force/")
        if part == "clear":
            self._set, self.scenario, self.dropout = {}, None, False
        elif part == "dropout":
            self.dropout = event.data["active"]
        elif part == "scenario":
            self.scenario, self._scenario_began_s = event.data["name"], event.time_s
            self._set = {name: value for name, value in self._set.items() if name not in RANGES}
        else:
            self._set[part] = event.data["value"]

    def values(self, now_s: float) -> dict[str, float]:
        """Each part that is forced now. One that was set by itself goes before the scenario."""
        scripted = {}
        if self.scenario:
            times_s, rows = zip(*SCENARIOS[self.scenario], strict=True)
            elapsed_s = now_s - self._scenario_began_s
            for name, course in zip(RANGES, zip(*rows, strict=True), strict=True):
                scripted[name] = round(float(np.interp(elapsed_s, times_s, course)), 2)
        return scripted | self._set

    def over(self, measured: Facts, now_s: float) -> dict[str, Fact]:
        """The facts that games and the rules hear."""
        facts = {key: NEUTRAL[key] for key in self._touched} | dict(measured)
        if not self.active:
            return facts | {"forced": 0}
        if self.dropout:
            lost = {key: NEUTRAL.get(key, type(value)()) for key, value in facts.items() if key.startswith(_MEASURED)}
            return facts | lost | {"forced": 1}
        forced = _facts_of(self.values(now_s), {**NEUTRAL, **facts})
        self._touched |= forced.keys()
        if not facts["connected"]:  # a game waits for its sensor before it looks at the state
            forced |= {"connected": 1, "quality": 1.0}
        return facts | forced | {"forced": 1}


def _facts_of(values: dict[str, float], measured: Facts) -> dict[str, Fact]:
    facts: dict[str, Fact] = {}
    if "stress" in values:
        level = values["stress"]
        facts |= {"stress/level": level, "stress/stressed": int(level > 0.5), "stress/basis": "forced"}
        facts["stress/valid"] = 1
    if "heart_rate" in values:
        facts["heart/rate"] = values["heart_rate"]
    if "bored" in values:
        facts |= {"boredom/bored": int(values["bored"]), "boredom/valid": 1}
    axes = [axis for axis in ("valence", "arousal") if axis in values]
    for axis in axes:
        facts |= {f"affect/{axis}": values[axis], f"affect/{axis}_valid": 1}
    if axes:
        facts |= {"affect/quadrant": _quadrant({**measured, **facts}), "affect/basis": "forced", "affect/valid": 1}
    return facts


def _quadrant(facts: Facts) -> str:
    valence, arousal = float(facts["affect/valence"]), float(facts["affect/arousal"])
    if min(abs(valence), abs(arousal)) < _NEUTRAL_WITHIN:  # an unknown axis is 0
        return "unknown"
    return f"{'energetic' if arousal > 0 else 'calm'}-{'positive' if valence > 0 else 'negative'}"
