"""Takes the seated participant from one step of a plan to the next."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from affectloop.errors import InputError
from affectloop.events import STUDY_CONDITION, STUDY_PLAN, STUDY_PLAN_CHANGED, STUDY_PLAY, STUDY_STEP
from affectloop.messages import Chunk, Event, Reading
from affectloop.payloads import ConditionEnded, Enrolled, PlanChanges, Span, StepMark
from affectloop.plans.plan import Answer
from affectloop.plans.records import Enrolment
from affectloop.plans.steps import MAIN_STEPS, PlanStep
from affectloop.server.plans.condition import ConditionPlay
from affectloop.server.plans.deviations import DeviationLog
from affectloop.server.plans.handlers import BUSY, INTERRUPTED, RunState, StepHandler, handler_for
from affectloop.server.plans.parts import SittingParts
from affectloop.server.plans.study import Study, tables_of
from affectloop.server.plans.tasks import PreparedSteps
from affectloop.server.protocols.states import State
from affectloop.server.protocols.timer import Timer

FAREWELL_S = 8.0  # the thanks show this long, and then the recording ends
_DOUBLE_CLICK_S = 1.0

_turns = itertools.count(1)


class PlanRun:
    """One sitting's part of a plan. A crash or a later day makes a new one, which starts at the enrolment's step."""

    def __init__(
        self,
        study: Study,
        enrolment: Enrolment,
        sitting: SittingParts,
        prepared: PreparedSteps,
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` is called when the participant's page has something new to show."""
        self.enrolment = enrolment
        self.prepared = prepared
        self.plan = study.revision_of(enrolment).plan
        self.steps = study.steps_of(enrolment)
        self.deviations = DeviationLog(study, enrolment, sitting.emit)
        self.timer = Timer(sitting.clock)  # is cancelled when the step ends
        self.state = RunState.HALTED
        self.screen: dict[str, Any] | None = None  # None while the protocol runner's screen shows
        self.problem: str | None = None  # what the operator has to see to
        self.playing = False
        self.turn = 0  # changes with each step and state, so that a request can name the one that it was meant for
        self._study = study
        self._sitting = sitting
        self._on_change = on_change
        self._handler: StepHandler | None = None  # of the present step, once it has been entered
        self._condition: ConditionPlay | None = None
        self._tables = tables_of(study.revision_of(enrolment))
        self._has_played = False  # in this sitting
        self._began_s = 0.0
        self._went_on_s = -math.inf  # when the operator last asked for that

    # What the operator and the participant ask for

    def attach(self) -> None:
        """Put the sitting under the plan, and wait for `go_on`."""
        self.record_plan()
        restored = self._sitting.runner.schedule
        if self.enrolment.step_begun and restored and restored.name == self.step.label:
            self._handler = handler_for(self, self.step, self._sitting, restored, is_started=True)
        self.move_to(RunState.HALTED, INTERRUPTED)

    def detach(self) -> None:
        """Stop following the sitting. The enrolment keeps its step. It is safe to call twice."""
        self.state = RunState.OVER
        self.timer.cancel()
        if self._condition:
            self._condition.stop_play()
        self._on_change()

    def enter_step(self) -> None:
        """Begin or resume the enrolment's step. If it cannot be, the run halts and says why."""
        try:
            if self._sitting.runner.running or self._sitting.calibration.running:
                raise InputError(BUSY)
            schedule = self.prepared.schedule_at(self.enrolment.step) if not self._handler else None
        except InputError as error:
            self.move_to(RunState.HALTED, str(error))
            return
        self._handler = self._handler or handler_for(self, self.step, self._sitting, schedule)
        self._handler.enter()

    def go_on(self) -> None:
        """Resume after an interruption, or else go past what is being waited for."""
        now_s = self._sitting.clock.now()
        is_harmless = self.step.kind == "instructions" or self._sitting.runner.state is State.INSTRUCTION
        if self.state is RunState.HALTED:
            self.enter_step()
        elif now_s < self._went_on_s + _DOUBLE_CLICK_S and not is_harmless:
            raise InputError("This step has only just begun, so it was not cut short. To do that, ask again.")
        elif self._handler and not self.is_over:
            self._handler.go_on()
        self._went_on_s = now_s

    def repeat(self, steps: range, ends_sitting: bool) -> None:
        """Do those steps again, in place of the earlier attempt. Then go on as before, or end the sitting."""
        self._sitting.runner.abort()
        self.timer.cancel()
        self._handler = None
        if self._condition:
            self._leave_condition()
        self._study.go_back(self.enrolment, steps, ends_sitting)
        for number in steps:
            self._mark(number, "voided")
        is_condition = any(self.steps[index].kind in MAIN_STEPS for index in steps)
        what = "condition" if is_condition else self.step.title
        self.deviations.condition = self.step.condition
        self.deviations.add("repeated", f"The {what} was done again, and only the last attempt counts.")
        self.enter_step()

    def answer(self, screen_id: int, agrees: bool, answers: Mapping[str, Answer]) -> None:
        """Take the answer to one of the plan's own screens, if that is still showing."""
        if self.state is RunState.RUNNING and self._handler and self.screen and self.screen["id"] == screen_id:
            self._handler.answer(agrees, answers)

    def hear(self, item: Chunk | Reading | Event) -> None:
        """Follow the sitting. Call it with all that is recorded."""
        if self.is_over:
            return
        if self._condition and self.state is RunState.RUNNING and self.step.kind in ("play", "protocol"):
            self._condition.hear(item)
        if isinstance(item, Event):
            self.deviations.hear(item)
            if self._handler:
                self._handler.hear(item)

    def record_plan(self) -> None:
        """Write into the recording all that an export needs to know of the plan and this person's part in it."""
        study = self._study
        enrolment = self.enrolment
        enrolled = Enrolled(
            study=study.name,
            revision=enrolment.revision,
            number=enrolment.number,
            place=enrolment.place,
            is_replacement=enrolment.is_replacement,
            order=enrolment.order,
            plan=self.plan.model_dump(mode="json"),
            tables=study.revision_of(enrolment).tables,
            changes=study.changes,
            blind=study.blind,
        )
        self._sitting.emit(STUDY_PLAN, enrolled)
        if study.record.unblinded:
            self.deviations.add("unblinded", "The operator was no longer blind.")
        elif study.was_shown:
            self.deviations.add("shown", "A command had shown the conditions, so the operator may have known them.")

    def note_changes(self) -> None:
        """Record that the plan was edited, although this person goes on under the one that they began with."""
        self._sitting.emit(STUDY_PLAN_CHANGED, PlanChanges(changes=self._study.changes))

    # What others may ask

    @property
    def step(self) -> PlanStep:
        """The step that is running or, once all are done, the last."""
        return self.steps[min(self.enrolment.step, len(self.steps) - 1)]

    @property
    def is_over(self) -> bool:
        """Whether nothing more happens in this sitting."""
        return self.state is RunState.OVER

    @property
    def awaits_calibration(self) -> bool:
        """Whether the operator has to decide on a calibration that could not be accepted."""
        return self.state is RunState.UNCALIBRATED

    @property
    def remaining_s(self) -> float | None:
        """How long the step will still run, or None if it is not timed or not running."""
        if self.state is not RunState.RUNNING or not self.step.duration_s:
            return None
        return max(0.0, self._began_s + self.step.duration_s - self._sitting.clock.now())

    # What the handlers ask for

    def why_no_state(self) -> str | None:
        """Say why play should wait. Every condition waits for the rules of all, so that none differs by it."""
        assert self.step.condition
        if self._has_played or self.plan.condition(self.step.condition).baseline:  # then the state comes from play
            return None
        reasons = map(self._sitting.readiness.why_no_state, self._tables.values())
        return next(filter(None, reasons), None)

    def begin_step(self, mark: Literal["begun", "continued"], screen: dict[str, Any] | None = None) -> None:
        """Record that the step starts at its beginning or goes on, and show its own screen if it has one."""
        step = self.step
        was_interrupted = self.enrolment.step_begun
        self.state = RunState.RUNNING
        self.problem = None
        self._began_s = self._sitting.clock.now()
        is_played_again = was_interrupted and step.kind == "play"
        if step.condition and (not self._condition or is_played_again):
            self.deviations.condition = step.condition
            self._condition = ConditionPlay(self._study, self.enrolment, self._sitting, self.deviations, step.condition)
            self._condition.begin()
        if was_interrupted and step.kind in ("task", "play", "protocol", "rest"):
            self.deviations.add("interrupted", f"The {step.title} was interrupted, and was taken up again.")
        self.enrolment.step_begun = True
        self._study.save(self.enrolment)
        self._mark(self.enrolment.step, mark)
        self._show(screen)

    def finish_step(self) -> None:
        """Record that the step is done, and enter the next."""
        enrolment = self.enrolment
        self.timer.cancel()
        self._handler = None
        self._mark(enrolment.step, "finished")
        ends_sitting = self._study.advance(enrolment)
        if self._condition:
            is_finished = ends_sitting or self.step.condition != self._condition.name
            self._condition.keep(is_finished)
            if is_finished:
                self._leave_condition()
        self._study.save(enrolment)
        if ends_sitting:
            self.move_to(RunState.OVER)
            self.timer.call_after(FAREWELL_S, self._sitting.end)  # so that the next person is never in this recording
        else:
            self.enter_step()

    def move_to(self, state: RunState, problem: str | None = None) -> None:
        """Change the state, and the participant's screen with it. A `problem` is shown to the operator."""
        is_news = state is not self.state or not self.turn
        self.state = state
        self.problem = problem
        if not is_news:
            return
        if state is RunState.RUNNING:
            self._show(None)
        else:
            self._show({"kind": "finished" if self.is_over else "waiting"})

    def set_playing(self, active: bool) -> None:
        """Let the game run, or pause it."""
        self.playing = active
        self._has_played = True
        self._sitting.emit(STUDY_PLAY, Span(active=active))
        if self._condition and active and self.step.kind != "task":
            self._condition.start_play()
        elif self._condition:
            self._condition.stop_play()
        self._on_change()

    def _leave_condition(self) -> None:
        self._condition = None
        self.deviations.condition = None
        self._sitting.emit(STUDY_CONDITION, ConditionEnded(name=None))

    def _mark(self, number: int, state: str) -> None:
        step = self.steps[number]
        mark = StepMark(
            step=number, state=state, name=step.label, what=step.kind, condition=step.condition, day=step.day
        )
        self._sitting.emit(STUDY_STEP, mark)

    def _show(self, screen: dict[str, Any] | None) -> None:
        self.turn = next(_turns)
        self.screen = {"id": self.turn, **screen} if screen else None
        self._on_change()
