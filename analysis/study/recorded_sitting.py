"""One recording as reports and exports see it, and the loading of many."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from pydantic import TypeAdapter

from affectloop import events
from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.beat_edits import edits_for
from affectloop.analysis.marks import active_spans, with_ends
from affectloop.analysis.study.digest import Digest, Request, digest_of
from affectloop.analysis.study.states import BREATHING, CALIBRATING, STATES, StateSpan, flattened
from affectloop.analysis.study.steering import kind_of_rules
from affectloop.devices.files.base import Phase
from affectloop.errors import InputError
from affectloop.events import STUDY_CONDITION, STUDY_PLAN, DataT, EventOf, Kind
from affectloop.messages import Floats, Reading
from affectloop.payloads import Enrolled
from affectloop.pipelines.dsp import skin
from affectloop.pipelines.stress.description import StressSettings
from affectloop.plans.records import ENROLMENTS_FOLDER, enrolments_in
from affectloop.selfreport import annotations
from affectloop.selfreport.annotations import Annotation

_BEAT_STANDS_S = 4.0  # how long the state of a pipeline with no hop, which reads beat by beat, is taken to last
_INSTANT_S = 0.01

_log = logging.getLogger(__name__)


class ConditionSpan(NamedTuple):
    """When one condition of a study plan ran. Its position in the participant's order counts from 1."""

    name: str
    position: int
    start_s: float
    end_s: float


class Series(NamedTuple):
    """Values over time, with NaN where there is none."""

    times_s: Floats
    values: Floats


@dataclass(eq=False, kw_only=True)
class RecordedSitting(Digest):
    """One file's digest, with what is known of it from elsewhere. Times count from its first sample."""

    annotations: Sequence[Annotation] = ()
    warnings: list[str] = field(default_factory=list)
    excluded: str | None = None  # why the operator excluded this person from their study

    def __post_init__(self) -> None:
        self._spans: dict[str, list[StateSpan]] = {}

    @property
    def simulated(self) -> bool:
        """Whether its signals come from no real person."""
        return bool(self.setup.get("simulated"))

    @property
    def began(self) -> datetime:
        """When it began, in whichever time zone. A file that does not say comes before all others."""
        try:
            return datetime.fromisoformat(self.header["datetime"]).astimezone(UTC)
        except (KeyError, TypeError, ValueError):
            return datetime.min.replace(tzinfo=UTC)

    def of_kind(self, *kinds: Kind[DataT]) -> list[EventOf[DataT]]:
        """List the events of those kinds, in the order in which they were recorded."""
        return cast("list[EventOf[DataT]]", [event for event in self.events if event.kind in kinds])

    def setting(self, pipeline: str, key: str) -> Any:
        """Give one of a pipeline's settings, or None if the file does not say."""
        return self.settings.get(pipeline, {}).get(key)

    @property
    def state_pipelines(self) -> list[str]:
        """The names of its pipelines that give a state."""
        return [name for name in STATES if name in self.readings]

    @property
    def stress_detector(self) -> str | None:
        """The detector that the settings chose, or else that of the profile."""
        settings = StressSettings.model_construct(**self.settings.get("stress", {}))  # a newer file may have others
        if not settings.detector and self.profile:
            return settings.detector_for(self.profile)
        return settings.detector

    @cached_property
    def enrolment(self) -> Enrolled | None:
        """The plan that it was made under, with the participant's number and order. None outside a planned study."""
        plans = self.of_kind(STUDY_PLAN)
        return plans[-1].data if plans else None

    @cached_property
    def conditions(self) -> list[ConditionSpan]:
        """When each condition ran, from its first step to its last."""
        spans = []
        for mark, end_s in with_ends(self.of_kind(STUDY_CONDITION), self.duration_s):
            if mark.data["name"]:
                spans.append(ConditionSpan(mark.data["name"], mark.data["position"], mark.time_s, end_s))
        return spans

    def condition_at(self, time_s: float) -> ConditionSpan | None:
        """Find the condition that ran at that time. Where two meet, it is the later one."""
        for condition in reversed(self.conditions):
            if condition.start_s <= time_s <= condition.end_s:
                return condition
        return None

    @cached_property
    def event_conditions(self) -> list[ConditionSpan | None]:
        """Each event's condition. One may end at the very time that the next begins, so the events' order decides."""
        upcoming = iter(self.conditions)
        running = None
        conditions = []
        for event in self.events:
            if STUDY_CONDITION.matches(event):
                running = next(upcoming) if event.data["name"] else None
            conditions.append(running)
        return conditions

    @cached_property
    def skin_conductance(self) -> Series:
        """The level in µS, once a second, with NaN where the electrodes were off."""
        if not self.skin_points:
            return Series(np.empty(0), np.empty(0))
        times_s, levels_us = np.array(self.skin_points, float).T
        is_worn = skin.is_worn(levels_us, 1.0)
        return Series(times_s, np.where(is_worn, levels_us, np.nan))

    @property
    def kind_of_rules(self) -> str | None:
        """As in `steering.kind_of_rules`; or `plan`, where each condition has its own; or None, with no rules."""
        table = self.setup.get("difficulty", {}).get("table")
        if table is None:
            return None
        if self.enrolment:
            return "plan"
        return kind_of_rules(table, self.events)

    @property
    def is_adaptive(self) -> bool | None:
        """Whether its rules looked at the player. None for a file that has no rules, or several."""
        if self.kind_of_rules in (None, "plan", "mixed"):
            return None
        return self.kind_of_rules == "adaptive"

    def spans(self, pipeline: str) -> list[StateSpan]:
        """Divide the whole recording by a pipeline's state. Calibration and guided breathing count as states."""
        if pipeline not in self._spans:
            layers = [*self._reading_spans(pipeline), *self._calibration_spans(), *self._breathing_spans()]
            self._spans[pipeline] = flattened(layers, self.duration_s)
        return self._spans[pipeline]

    def _reading_spans(self, pipeline: str) -> list[StateSpan]:
        """A state stands from the end of its window, which is when a game hears it, until the next one is due."""
        stands_s = self.settings.get(pipeline, {}).get("hop_s", _BEAT_STANDS_S) + _INSTANT_S
        kind = STATES[pipeline]
        readings = self.readings.get(pipeline, ())
        return [StateSpan(kind.name_in(reading), reading.end_s, reading.end_s + stands_s) for reading in readings]

    def _calibration_spans(self) -> list[StateSpan]:
        phases = [phase for phase in self.phases if phase.calibrates]
        if phases and not self.setup:  # a profile that was made afterwards says nothing of the time before it
            return [StateSpan(CALIBRATING, 0, max(phase.end_s for phase in phases))]
        return [StateSpan(CALIBRATING, phase.start_s, phase.end_s) for phase in phases]

    def _breathing_spans(self) -> list[StateSpan]:
        final_stop = events.BREATHING.at(self.duration_s, {"active": False})
        spans = active_spans([*self.events, final_stop], events.BREATHING)
        return [StateSpan(BREATHING, span.start_s, span.end_s) for span in spans]

    @property
    def annotated_points(self) -> list[tuple[float, float]]:
        """The time and value of each annotated second."""
        points = []
        for annotation in self.annotations:
            for second, value in enumerate(annotation.values):
                points.append((annotation.offset_s + second, value))
        return points

    @cached_property
    def trace(self) -> Series | None:
        """The stress that the participant reported: their annotation, or else their rating of each phase.

        A NaN after each annotation or phase keeps a line from being drawn, or interpolated, on to the next.
        """
        points = self.annotated_points
        if points:
            points += [(annotation.end_s + _INSTANT_S, np.nan) for annotation in self.annotations[:-1]]
            points.sort()
        else:
            points = self._rated_points()
        if not points:
            return None
        times_s, values = np.array(points, float).T
        return Series(times_s, values)

    def _rated_points(self) -> list[tuple[float, float]]:
        points = []
        for phase in sorted(self.phases, key=lambda phase: phase.start_s):
            if phase.rating is not None:
                points.append((phase.start_s, phase.rating))
                points.append((phase.end_s - 2 * _INSTANT_S, phase.rating))
                points.append((phase.end_s - _INSTANT_S, np.nan))
        return points


_DIGEST = TypeAdapter(Digest)
_SITTING = TypeAdapter(RecordedSitting)


def by_person(sittings: Iterable[RecordedSitting]) -> dict[str, list[RecordedSitting]]:
    """Group recordings by participant, oldest first. Letter case does not matter, and the first spelling stands."""
    first_spellings: dict[str, str] = {}
    people: dict[str, list[RecordedSitting]] = {}
    for sitting in sorted(sittings, key=lambda sitting: sitting.began):
        name = first_spellings.setdefault(sitting.person.casefold(), sitting.person)
        people.setdefault(name, []).append(sitting)
    return people


def count_stress_bases(readings: Iterable[Reading]) -> Counter[str]:
    """Count the stress readings by what their state rests on, such as `rmssd` or the uncalibrated `auto`."""
    bases: Counter[str] = Counter()
    for reading in readings:
        if reading.pipeline == "stress" and reading.values.get("basis"):
            bases[str(reading.values["basis"])] += 1
    return bases


def load_sittings(
    runner: BatchRunner, paths: Sequence[Path], request: Request, phases: Mapping[Path, Sequence[Phase]]
) -> tuple[dict[Path, RecordedSitting], dict[Path, str]]:
    """Read files with their annotations and exclusions. Give those that could be read, and why the others could not.

    `phases` lists a file's phases in place of its own.
    """
    folders = {annotations.folder_for(path) for path in paths}
    annotations_in = {folder: annotations.current_in(folder) for folder in folders}
    calls = {path: (request, phases.get(path, ()), _edits_as_text(path)) for path in paths}
    sittings = {}
    problems = {}
    for path, digest, problem, warnings in runner.each(_digest_as_json, calls):
        if digest:
            sitting = _SITTING.validate_python({**digest, "warnings": warnings})
            sitting.annotations = annotations_in[annotations.folder_for(path)].get(path.name, ())
            sittings[path] = sitting
            if sitting.unused_note:
                _log.info("%s", sitting.unused_note)
        else:
            problems[path] = str(problem)
    _note_exclusions(sittings)
    return sittings, problems


def _edits_as_text(path: Path) -> str:
    try:
        return repr(edits_for(path))
    except InputError as error:  # the file's own job reports it
        return str(error)


def _digest_as_json(path: Path, request: Request, listed: Sequence[Phase], _edits: str) -> dict[str, Any]:
    """A batch job's result waits on disk, where we keep no pickle. `_edits` keeps it from outlasting a new edit."""
    return dict(_DIGEST.dump_python(digest_of(path, request, listed)))


def _note_exclusions(sittings: Mapping[Path, RecordedSitting]) -> None:
    """A person is excluded after their recording is closed, so the reason is in the data folder and not in the file."""
    reasons_in: dict[Path, dict[tuple[str, int], str | None]] = {}
    for path, sitting in sittings.items():
        if not sitting.enrolment:
            continue
        data_dir = annotations.folder_for(path).parent
        if data_dir not in reasons_in:
            reasons_in[data_dir] = {(own.study, own.number): own.excluded for own in enrolments_in(data_dir)}
        key = (sitting.enrolment["study"], sitting.enrolment["number"])
        if key in reasons_in[data_dir]:
            sitting.excluded = reasons_in[data_dir][key]
        else:
            folder = data_dir / ENROLMENTS_FOLDER
            warning = f"{path.name}: no exclusion is known, since its enrolment is not in {folder}."
            sitting.warnings.append(warning)
            _log.warning("%s", warning)
