"""One digested recording, and the spans of time that its states make."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.learning.labels import trials_of
from affectloop.analysis.study.digest import Request, digest
from affectloop.devices.files.base import Phase
from affectloop.messages import Event, Floats, Reading
from affectloop.pipelines import Profile
from affectloop.selfreport import annotations

UNKNOWN = "unknown"
# Each pipeline's state: its key among the values, and the names of 0 and 1.
STATES: dict[str, tuple[str, tuple[str, ...]]] = {
    "stress": ("stressed", ("calm", "stressed")),
    "boredom": ("bored", ("engaged", "bored")),
    "emg": ("quadrant", ()),
    "bsp": ("quadrant", ()),
}
_BEAT_STANDS_S = 4.0
_STEP_S = 0.01


class StateSpan(NamedTuple):
    state: str
    start_s: float
    end_s: float


class RecordedSitting:
    def __init__(
        self, found: Mapping[str, Any], annotation: annotations.Annotation | None, warnings: Sequence[str] = ()
    ) -> None:
        self.found, self.annotation, self.warnings = found, annotation, warnings
        self.name: str = found["name"]
        self.person: str = found["person"]
        self.duration_s: float = found["duration_s"]
        self.simulated = bool(found["setup"].get("simulated"))
        self.events = [Event(*event) for event in found["events"]]
        self.phases = [Phase(*phase) for phase in found["phases"]]
        self.profile = Profile.model_validate(found["profile"]) if found["profile"] else None
        self.readings: dict[str, list[Reading]] = {}
        for own in found["readings"]:
            self.readings.setdefault(own["pipeline"], []).append(Reading.from_json(own))

    def of_kind(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]

    @property
    def is_adaptive(self) -> bool | None:
        """Whether its rules looked at the player. None for a file that has no rules."""
        table = self.found["setup"].get("difficulty", {}).get("table")
        return None if table is None else any(any(rule.get("when", {}).values()) for rule in table.get("rules", ()))

    def spans(self, pipeline: str) -> list[StateSpan]:
        """The whole recording. A state stands from the end of its window, which is when a game hears it."""
        key, names = STATES[pipeline]
        stands_s = self.found["settings"].get(pipeline, {}).get("hop_s", _BEAT_STANDS_S) + _STEP_S
        ended = [*self.events, Event("breathing", self.duration_s, {"active": False})]
        calibrating = [
            StateSpan("calibrating", phase.start_s, phase.end_s) for phase in self.phases if phase.calibrates
        ]
        if calibrating and not self.found["setup"]:  # a profile made afterwards says nothing of the time before it
            calibrating = [StateSpan("calibrating", 0, max(span.end_s for span in calibrating))]
        layers = [
            *(
                StateSpan(
                    UNKNOWN if state is None else names[int(state)] if names else str(state),
                    r.end_s,
                    r.end_s + stands_s,
                )
                for r in self.readings.get(pipeline, ())
                for state in [r.values.get(key)]
            ),
            *calibrating,
            *(StateSpan("breathing", *times_s) for times_s in trials_of(ended, "breathing")),
        ]
        edges_s = np.unique(
            np.clip([0, self.duration_s, *(s for span in layers for s in span[1:])], 0, self.duration_s)
        )
        states = np.full(len(edges_s) - 1, UNKNOWN, object)
        for state, start_s, end_s in layers:
            states[edges_s.searchsorted(start_s) : edges_s.searchsorted(end_s)] = state
        runs = ((state, list(own)) for state, own in itertools.groupby(range(len(states)), states.__getitem__))
        return [StateSpan(state, float(edges_s[own[0]]), float(edges_s[own[-1] + 1])) for state, own in runs]

    @cached_property
    def trace(self) -> tuple[Floats, Floats] | None:
        """Times and perceived stress, which is NaN where none was given: an annotation, or else the phases' ratings."""
        if own := self.annotation:
            return own.offset_s + np.arange(len(own.values), dtype=float), np.array(own.values)
        rated = sorted((phase for phase in self.phases if phase.rating is not None), key=lambda phase: phase.start_s)
        corners = [
            corner
            for p in rated
            for corner in ((p.start_s, p.rating), (p.end_s - 2 * _STEP_S, p.rating), (p.end_s - _STEP_S, np.nan))
        ]
        return (np.array(corners, float)[:, 0], np.array(corners, float)[:, 1]) if corners else None


def seconds_in_each(spans: Iterable[StateSpan]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for state, start_s, end_s in spans:
        totals[state] = totals.get(state, 0.0) + end_s - start_s
    return totals


def load_sittings(
    runner: BatchRunner, paths: Sequence[Path], request: Request, phases: Mapping[Path, Sequence[Phase]]
) -> tuple[dict[Path, RecordedSitting], dict[Path, str]]:
    """Also gives the files that could not be read, and why."""
    stored = {folder: annotations.newest_in(folder) for folder in set(map(annotations.folder_for, paths))}
    sittings, problems = {}, {}
    for path, result, problem, warnings in runner.each(
        digest, {path: (request, phases.get(path, ())) for path in paths}
    ):
        if result:
            sittings[path] = RecordedSitting(result, stored[annotations.folder_for(path)].get(path.name), warnings)
        else:
            problems[path] = str(problem)
    return sittings, problems


def by_person(sittings: Iterable[RecordedSitting]) -> dict[str, list[RecordedSitting]]:
    names: dict[str, str] = {}
    people: dict[str, list[RecordedSitting]] = {}
    for sitting in sittings:
        people.setdefault(names.setdefault(sitting.person.casefold(), sitting.person), []).append(sitting)
    return people
