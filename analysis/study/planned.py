"""The studies that a set of recordings belongs to, put together from the events that they carry."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from affectloop.analysis.learning.labels import trials_of
from affectloop.analysis.study import condition_measures
from affectloop.analysis.study.condition_measures import Measure, Stretch
from affectloop.analysis.study.recorded_sitting import RecordedSitting, by_person
from affectloop.messages import Event
from affectloop.plans.plan import Plan
from affectloop.plans.steps import steps_for
from affectloop.settings import parse

_MAIN_STEPS = ("play", "protocol")


class ConditionRun(NamedTuple):
    """One person in one condition."""

    name: str
    position: int
    day: int
    complete: bool
    begun: Mapping[str, Any]  # the data of its event: the rules, the feedback and the partner
    play: list[Stretch]
    deviations: list[str]
    measures: dict[Measure, float]


@dataclass(frozen=True, slots=True)
class StudyParticipant:
    """One person in one study. `enrolled` is the data of the event by which their recordings carry the plan."""

    name: str
    enrolled: Mapping[str, Any]
    plan: Plan
    sittings: Sequence[RecordedSitting]
    runs: Sequence[ConditionRun]

    @property
    def excluded(self) -> str | None:
        return next((sitting.excluded for sitting in self.sittings if sitting.excluded), None)

    @property
    def complete(self) -> bool:
        return sum(run.complete for run in self.runs) == len(self.enrolled["order"])

    @property
    def demographics(self) -> dict[str, Any]:
        answered = [event for sitting in self.sittings for event in sitting.of_kind("study/answers")]
        return dict(answered[-1].data["answers"]) if answered else {}

    @property
    def deviations(self) -> list[dict[str, Any]]:
        return [dict(event.data) for sitting in self.sittings for event in sitting.of_kind("study/deviation")]


class RecordedStudy(NamedTuple):
    name: str
    people: list[StudyParticipant]

    @property
    def plan(self) -> Plan:
        """As it last stood."""
        return max(self.people, key=lambda person: person.enrolled["revision"]).plan

    @property
    def included(self) -> list[StudyParticipant]:
        return [person for person in self.people if not person.excluded]

    @property
    def measures(self) -> list[Measure]:
        found = dict.fromkeys(measure for person in self.people for run in person.runs for measure in run.measures)
        return sorted(found, key=lambda measure: condition_measures.GROUPS.index(measure.group))

    @property
    def changes(self) -> list[Mapping[str, Any]]:
        """Each change of the plan, with its revision and date."""
        sittings = [sitting for person in self.people for sitting in person.sittings]
        lists = [e.data["changes"] for own in sittings for e in own.of_kind("study/plan", "study/plan_changed")]
        return list(max(lists, key=len))

    def partner_of(self, run: ConditionRun) -> str | None:
        """A recording knows a partner only by number, so the name is found among the others."""
        number = run.begun.get("partner")
        if number is None:
            return None
        return next((own.name for own in self.people if own.enrolled["number"] == number), f"number {number}")


def studies_in(sittings: Sequence[RecordedSitting]) -> list[RecordedStudy]:
    """Recordings that carry no plan are passed over."""
    by_study: dict[str, list[RecordedSitting]] = {}
    for sitting in sorted(sittings, key=lambda own: own.found["header"].get("datetime", "")):
        if sitting.enrolled:
            by_study.setdefault(sitting.enrolled["study"], []).append(sitting)
    studies = []
    for name, own in by_study.items():
        people = [_participant(person, theirs) for person, theirs in by_person(own).items()]
        studies.append(RecordedStudy(name, sorted(people, key=lambda person: person.enrolled["number"])))
    return studies


def _participant(name: str, sittings: Sequence[RecordedSitting]) -> StudyParticipant:
    enrolled = sittings[-1].enrolled
    assert enrolled
    plan = parse(Plan, enrolled["plan"], f"{sittings[-1].name}: its plan")
    person = StudyParticipant(name, enrolled, plan, sittings, [])
    return replace(person, runs=list(_runs_of(person)))


def _runs_of(person: StudyParticipant) -> Iterator[ConditionRun]:
    steps = steps_for(person.plan, person.enrolled["order"])
    finished = _finished_steps(person.sittings)
    begun = {e.data["name"]: e.data for sitting in person.sittings for e in sitting.of_kind("study/condition")}
    for position, name in enumerate(person.enrolled["order"], 1):
        if name not in begun:
            continue
        own = [at for at, step in enumerate(steps) if step.condition == name]
        main = [at for at in own if steps[at].kind in _MAIN_STEPS]
        play = [part for at in main for stretch in finished.get(at, ()) for part in _play_in(stretch)]
        answered = [
            (event, at < main[0])
            for at in own
            for stretch in finished.get(at, ())
            for event in _events_of_step(stretch, at)
        ]
        yield ConditionRun(
            name,
            position,
            steps[own[0]].day,
            all(at in finished for at in own),
            begun[name],
            play,
            [deviation["text"] for deviation in person.deviations if deviation["condition"] == name],
            condition_measures.questionnaire_measures(answered) | condition_measures.play_measures(play),
        )


def _finished_steps(sittings: Sequence[RecordedSitting]) -> dict[int, list[Stretch]]:
    """When each step was run. An attempt that was cut short counts only if the next one went on from there."""
    attempts: dict[int, list[Stretch]] = {}
    finished: dict[int, list[Stretch]] = {}
    for sitting in sittings:
        marks = sitting.of_kind("study/step")
        ends_s = [*(later.time_s for later in marks[1:]), sitting.duration_s]
        for mark, end_s in zip(marks, ends_s, strict=False):
            step, state = mark.data["step"], mark.data["state"]
            if state == "begun":
                attempts[step] = []
            if state in ("begun", "continued"):
                attempts.setdefault(step, []).append(Stretch(sitting, mark.time_s, end_s))
            elif state == "finished" and step in attempts:
                finished[step] = attempts[step]
    return finished


def _events_of_step(stretch: Stretch, step: int) -> Iterator[Event]:
    """Its questionnaires. One step ends at the very time that the next begins, so their order tells whose they are."""
    running = None
    for event in stretch.events("study/step", "questionnaire"):
        if event.kind == "study/step":
            running = event.data["step"]
        elif running == step:
            yield event


def _play_in(stretch: Stretch) -> list[Stretch]:
    """A protocol with no play counts by its trials, such as clips, and one with no trials counts whole."""
    for kind in ("study/play", "trial"):
        spans = [span for span in trials_of(stretch.sitting.events, kind) if stretch.overlap_s(*span)]
        if spans:
            return [Stretch(stretch.sitting, *span) for span in spans]
    return [stretch]
