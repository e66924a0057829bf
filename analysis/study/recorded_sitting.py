"""One digested recording, and the spans of time that its states make."""

import itertools
import logging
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
from affectloop.pipelines.dsp import skin
from affectloop.plans.records import ENROLMENTS_FOLDER, enrolments_in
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


class ConditionSpan(NamedTuple):
    name: str
    position: int
    start_s: float
    end_s: float


class RecordedSitting:
    """One file as reports and exports see it. Times count from its first sample."""

    def __init__(
        self, found: Mapping[str, Any], annotated: Sequence[annotations.Annotation] | None, warnings: Sequence[str] = ()
    ) -> None:
        self.found, self.annotations, self.warnings = found, annotated or (), warnings
        self.excluded: str | None = None  # why the operator excluded this person from their study
        self._spans: dict[str, list[StateSpan]] = {}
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

    @cached_property
    def enrolled(self) -> Mapping[str, Any] | None:
        """The plan that it was made under, with the participant's number and order."""
        return next((event.data for event in reversed(self.of_kind("study/plan"))), None)

    @cached_property
    def conditions(self) -> list[ConditionSpan]:
        """When each condition ran, from its first step to its last."""
        marks = self.of_kind("study/condition")
        ends_s = [*(later.time_s for later in marks[1:]), self.duration_s]
        return [
            ConditionSpan(mark.data["name"], mark.data["position"], mark.time_s, end_s)
            for mark, end_s in zip(marks, ends_s, strict=False)
            if mark.data["name"]
        ]

    def condition_at(self, time_s: float) -> ConditionSpan | None:
        return next((own for own in reversed(self.conditions) if own.start_s <= time_s <= own.end_s), None)

    @cached_property
    def event_conditions(self) -> list[ConditionSpan | None]:
        """Each event's condition. One may end at the very time that the next begins, so the order decides."""
        spans, running, found = iter(self.conditions), None, []
        for event in self.events:
            if event.kind == "study/condition":
                running = next(spans) if event.data["name"] else None
            found.append(running)
        return found

    @cached_property
    def skin_conductance(self) -> tuple[Floats, Floats]:
        """Times and µS, one a second, with NaN where the electrodes were off."""
        times_s, levels_us = np.array(self.found.get("skin", ()), float).reshape(-1, 2).T
        return times_s, np.where(skin.is_worn(levels_us, 1.0), levels_us, np.nan) if len(times_s) else levels_us

    @property
    def kind_of_rules(self) -> str | None:
        """None for a file that has no rules. Under a plan, each condition has its own."""
        table = self.found["setup"].get("difficulty", {}).get("table")
        if table is None:
            return None
        if self.enrolled:
            return "plan"
        if any(any(rule.get("when", {}).values()) for rule in table.get("rules", ())):
            return "adaptive"
        if table.get("yoked"):
            return "yoked"
        return "timed" if table.get("rules") or table.get("schedule") else "fixed"

    @property
    def is_adaptive(self) -> bool | None:
        """Whether its rules looked at the player. None for a file that has no rules, or several."""
        return None if self.kind_of_rules in (None, "plan") else self.kind_of_rules == "adaptive"

    def spans(self, pipeline: str) -> list[StateSpan]:
        """The whole recording. A state stands from the end of its window, which is when a game hears it."""
        if pipeline not in self._spans:
            self._spans[pipeline] = self._work_out_spans(pipeline)
        return self._spans[pipeline]

    def _work_out_spans(self, pipeline: str) -> list[StateSpan]:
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

    @property
    def annotated_points(self) -> list[tuple[float, float]]:
        """The time and value of each annotated second."""
        return [(own.offset_s + at, value) for own in self.annotations for at, value in enumerate(own.values)]

    @cached_property
    def trace(self) -> tuple[Floats, Floats] | None:
        """Times and perceived stress, which is NaN where none was given: an annotation, or else the phases' ratings."""
        if points := self.annotated_points:
            ends_s = [own.end_s + _STEP_S for own in self.annotations[:-1]]
            times_s, values = np.array(sorted([*points, *((end_s, np.nan) for end_s in ends_s)])).T
            return times_s, values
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
    stored = {folder: annotations.current_in(folder) for folder in set(map(annotations.folder_for, paths))}
    sittings, problems = {}, {}
    for path, result, problem, warnings in runner.each(
        digest, {path: (request, phases.get(path, ())) for path in paths}
    ):
        if result:
            sittings[path] = RecordedSitting(result, stored[annotations.folder_for(path)].get(path.name), warnings)
        else:
            problems[path] = str(problem)
    _note_exclusions(sittings)
    return sittings, problems


def _note_exclusions(sittings: Mapping[Path, RecordedSitting]) -> None:
    """A person is excluded after their recording is closed, so the reason is in the data folder."""
    data_dirs = {path: annotations.folder_for(path).parent for path, own in sittings.items() if own.enrolled}
    reasons = {
        (data_dir, own.study, own.number): own.excluded
        for data_dir in set(data_dirs.values())
        for own in enrolments_in(data_dir)
    }
    for path, data_dir in data_dirs.items():
        sitting = sittings[path]
        assert sitting.enrolled
        key = (data_dir, sitting.enrolled["study"], sitting.enrolled["number"])
        sitting.excluded = reasons.get(key)
        if key not in reasons:
            warning = (
                f"{path.name}: no exclusion is known, since its enrolment is not in {data_dir / ENROLMENTS_FOLDER}."
            )
            sitting.warnings = [*sitting.warnings, warning]
            logging.getLogger(__name__).warning("%s", warning)


def by_person(sittings: Iterable[RecordedSitting]) -> dict[str, list[RecordedSitting]]:
    names: dict[str, str] = {}
    people: dict[str, list[RecordedSitting]] = {}
    for sitting in sittings:
        people.setdefault(names.setdefault(sitting.person.casefold(), sitting.person), []).append(sitting)
    return people
