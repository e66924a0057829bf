"""When each phase of a calibration was, and how its Stroop trials went, from the events that mark them."""

from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

from affectloop.messages import Event

ENDINGS = ("end", "abort")
_MOST_TRIALS = 10_000


class Performance(NamedTuple):
    trials: int
    reaction_ms: float | None  # the median, of right answers
    wrong: int
    missed: int


class PhaseLog:
    """Each phase lasts until the next begins. A repeat replaces the earlier one, but only if it is finished."""

    def __init__(self) -> None:
        self.phases: dict[str, tuple[float, float]] = {}
        self.trials: dict[str, list[Mapping[str, Any]]] = {}
        self.current: str | None = None
        self.began_s = 0.0
        self._running_trials: list[Mapping[str, Any]] = []

    @property
    def running(self) -> bool:
        return self.current is not None

    def note(self, event: Event) -> None:
        if event.kind == "calibration/trial" and len(self._running_trials) < _MOST_TRIALS:
            self._running_trials.append(event.data)
        if event.kind != "calibration/phase" or (name := event.data["name"]) == self.current:
            return
        if name == "start":
            self.phases, self.trials = {}, {}
        elif name != "abort" and self.current not in (None, "start", "break"):
            self.phases[self.current] = (self.began_s, event.time_s)
            self.trials[self.current] = self._running_trials
        self.current = None if name in ENDINGS else name
        self.began_s, self._running_trials = event.time_s, []

    def performance(self, phase: str | None = None, congruent: bool | None = None) -> Performance:
        """Of one phase, or of all but practice. A reaction time of 0 or less is no answer."""
        names = [phase] if phase else [name for name in self.trials if name != "practice"]
        trials = [t for name in names for t in self.trials[name] if congruent in (None, t["congruent"])]
        answered = [trial for trial in trials if trial["reaction_ms"] > 0]
        right_ms = [trial["reaction_ms"] for trial in answered if trial["correct"]]
        reaction_ms = round(median(right_ms), 1) if right_ms else None
        return Performance(len(trials), reaction_ms, len(answered) - len(right_ms), len(trials) - len(answered))
