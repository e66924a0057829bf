"""Takes the seated participant through their steps of a plan.

The protocol runner does play, protocols and questionnaires, and the end of each is heard among the sitting's events.
"""

import asyncio
import itertools
from collections.abc import Callable, Mapping
from typing import Any

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading
from affectloop.plans.records import Deviation, Enrolment
from affectloop.plans.steps import PlanStep
from affectloop.server.plans.answers import Answer, checked_answers, screen_for
from affectloop.server.plans.checks import schedule_for
from affectloop.server.plans.condition import ConditionPlay
from affectloop.server.plans.deviations import deviation_in
from affectloop.server.plans.study import Study
from affectloop.server.plans.tasks import TaskLibrary
from affectloop.server.protocols.runner import State
from affectloop.server.protocols.schedule import Schedule
from affectloop.server.sittings.sitting import Sitting

FAREWELL_S = 8.0  # the thanks show this long, and then the recording ends
_LAST_WINDOW_S = 3.0  # a calibration's last window arrives just after its end
_INTERRUPTED = "The step was interrupted. Check the sensor, and then resume."
_CALIBRATION_FAILED = "The calibration failed its check. Repeat a phase or accept it in the console, or go on without."

_screen_ids = itertools.count(1)


class PlanRun:
    """Lasts as long as one sitting. A crash or a later day makes a new one, which starts at the enrolment's step."""

    def __init__(
        self, study: Study, enrolment: Enrolment, sitting: Sitting, library: TaskLibrary, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called when the participant's page has something new to show."""
        self.study, self.enrolment, self.sitting = study, enrolment, sitting
        self.plan, self.steps = study.revision_of(enrolment).plan, study.steps_of(enrolment)
        self.texts = library.language.screens
        self.screen: dict[str, Any] | None = None  # None while the protocol runner's screen shows
        self.problem: str | None = None  # what the operator has to see to
        self.is_over = False  # for this sitting
        self._library, self._on_change, self._clock = library, on_change, sitting.seat.clock
        self._schedule: Schedule | None = None
        self._condition: ConditionPlay | None = None
        self._timer: asyncio.Task[None] | None = None
        self._began_s = 0.0
        self._was_answered = self._judging = self._playing = False

    # What the operator asks for

    def attach(self) -> None:
        """Put the sitting under the plan, and wait for `go_on`."""
        self.sitting.seat.listeners.append(self._hear)
        self.sitting.on_end.add(self.detach)
        self.record_plan()
        if not self.study.blind and self.plan.blind_operator:
            self.deviate("unblinded", "The operator was no longer blind.")
        restored = self.sitting.protocol.schedule
        if self.enrolment.step_begun and restored and restored.name == (self.step.name or self.step.kind):
            self._schedule = restored
        self._wait_for_operator(_INTERRUPTED)

    def detach(self) -> None:
        """Stop following the sitting. The enrolment keeps its step. Safe to call twice."""
        self.is_over = True
        self._set_timer(None)
        if self._condition:
            self._condition.stop_play()
        if self._hear in self.sitting.seat.listeners:
            # A new list, since the sitting may be going through the old one.
            self.sitting.seat.listeners = [own for own in self.sitting.seat.listeners if own != self._hear]
        self._on_change()

    def go_on(self) -> None:
        """Resume after an interruption, or else go past what is being waited for."""
        if self.is_over:
            return
        if self._judging:
            if self.problem:
                self.deviate("uncalibrated", "The calibration failed, and the plan went on without it.")
                self._finish_step()
        elif self.problem:
            self._enter_step()
        elif self.step.kind == "consent":
            raise InputError("Only the participant can give consent, on their own page.")
        elif self.screen is None:
            self.sitting.protocol.go_on()
        else:
            if self.step.kind != "instructions":
                self.deviate("skipped", f"The operator cut short the {self.step.kind}.")
            self._finish_step()

    def record_plan(self) -> None:
        """Write into the recording all that an export needs to know of the plan and this person's part in it."""
        enrolment, revision = self.enrolment, self.study.revision_of(self.enrolment)
        about = enrolment.model_dump(include={"study", "revision", "number", "place", "is_replacement", "order"})
        plan = revision.model_dump(mode="json", include={"plan", "tables"})
        self.sitting.emit("study/plan", {**about, **plan, "changes": self.study.changes, "blind": self.study.blind})

    def deviate(self, what: str, text: str) -> None:
        """Record that something did not go as planned."""
        deviation = Deviation(what=what, text=text, condition=self._condition.name if self._condition else None)
        if what == "forced_state" and deviation.condition in self._conditions_with(what):
            return  # one drag of a slider sets it many times
        self.enrolment.deviations.append(deviation)
        self.study.save(self.enrolment)
        self.sitting.emit("study/deviation", deviation.model_dump())

    def _conditions_with(self, what: str) -> set[str | None]:
        return {own.condition for own in self.enrolment.deviations if own.what == what}

    # What the participant's page brings

    def answer(self, screen_id: int, agrees: bool, answers: Mapping[str, Answer]) -> None:
        """Take the answer to one of the plan's own screens, if that is still showing."""
        kind = self.screen["kind"] if self.screen and self.screen["id"] == screen_id else None
        if kind == "consent" and not agrees:
            self.detach()
            self.study.withdraw(self.enrolment)
            self.sitting.seat.end("discard")
            return
        if kind == "consent":
            self.sitting.emit("study/consent", {"agreed": True})
        elif kind == "demographics":
            self.sitting.emit("study/answers", {"answers": checked_answers(self.plan.demographics, answers)})
        elif kind != "instructions":
            return
        self._finish_step()

    # What others may ask

    @property
    def step(self) -> PlanStep:
        """The step that is running or, after the last, still that."""
        return self.steps[min(self.enrolment.step, len(self.steps) - 1)]

    @property
    def playing(self) -> bool:
        return self._playing

    @property
    def awaits_calibration(self) -> bool:
        return self._judging and self.problem is not None

    @property
    def remaining_s(self) -> float | None:
        if self.problem or self.is_over or not self.step.duration_s:
            return None
        return max(0.0, self._began_s + self.step.duration_s - self._clock.now())

    # From one step to the next

    def _enter_step(self) -> None:
        runner, step = self.sitting.protocol, self.step
        try:
            if runner.running or self.sitting.calibration.running:
                raise InputError("Another protocol is running. Stop it, and then resume the plan.")
            is_stopped = self._schedule is not None and runner.schedule is self._schedule
            if is_stopped and runner.can_resume:
                runner.resume()  # which is heard, just as when the console asks for it
                return
            if is_stopped and runner.calibrates:  # it had come to its end
                self._begin_step("continued")
                self._judge_soon()
                return
            self._schedule = schedule_for(self.plan, step, self._library)
            if self._schedule:
                self._schedule.steps()  # refuses now if a file has gone
        except InputError as error:
            self._wait_for_operator(str(error))
            return
        self._begin_step("begun")
        if self._schedule:
            runner.start(self._schedule)
            return
        self._show(screen_for(self.plan, step))
        if step.kind == "rest":
            self._set_timer(step.duration_s, self._finish_step)
        elif step.kind == "instructions" and not self._is_attended:
            self._set_timer(0.0, self._finish_step)

    def _begin_step(self, state: str) -> None:
        step = self.step
        self.problem, self._was_answered, self._began_s = None, False, self._clock.now()
        is_played_again = self.enrolment.step_begun and step.kind == "play"
        if step.condition and (not self._condition or is_played_again):
            self._begin_condition(step)
        if self.enrolment.step_begun and step.kind in ("task", "play", "protocol", "rest"):
            self.deviate("interrupted", f"The {self._title} was interrupted, and was taken up again.")
        self.enrolment.step_begun = True
        self.study.save(self.enrolment)
        self._mark(state)
        self._show(None)

    def _begin_condition(self, step: PlanStep) -> None:
        assert step.condition
        assert step.position
        condition = self._condition = ConditionPlay(self.study, self.enrolment, self.sitting, step.condition)
        condition.keep()
        condition.begin(step.position)
        noted = {own.what for own in self.enrolment.deviations if own.condition == condition.name}
        if condition.lacks_partner and "no_partner" not in noted:
            self.deviate("no_partner", f"No partner had finished '{condition.settings.yoked_to}' yet.")
        if self.sitting.forcing.active:
            self.deviate("forced_state", "The state was still set by hand.")
        if self.sitting.difficulty.overridden:
            self.deviate("held_level", f"The operator was still holding level {self.sitting.difficulty.level}.")

    def _finish_step(self) -> None:
        enrolment, step = self.enrolment, self.step
        self._set_timer(None)
        self._schedule, self._judging, self.problem = None, False, None
        self._mark("finished")
        enrolment.step, enrolment.step_begun = enrolment.step + 1, False
        following = self.steps[enrolment.step] if enrolment.step < len(self.steps) else None
        if self._condition:
            self._condition.record.finished = not following or following.condition != step.condition
            self._condition.keep()
            if self._condition.record.finished:
                self._condition = None
                self.sitting.emit("study/condition", {"name": None})
        if following and following.kind != "day_end":
            self.study.save(enrolment)
            self._enter_step()
            return
        if following:
            enrolment.step += 1
        enrolment.finished = following is None
        self.study.save(enrolment)
        self.is_over = True
        self._show({"kind": "finished"})
        self._set_timer(FAREWELL_S, self.sitting.seat.end)  # so that the next person is never in this recording

    def _wait_for_operator(self, problem: str) -> None:
        self.problem = problem
        self._show({"kind": "waiting"})

    # What the sitting's events tell

    def _hear(self, item: Chunk | Reading | Event) -> None:
        if self.is_over:
            return
        if self._condition and self.step.kind in ("play", "protocol") and not self.problem:
            self._condition.hear(item)
        if not isinstance(item, Event):
            return
        if deviation := deviation_in(item):
            self.deviate(*deviation)
        if self._judging:
            self._hear_while_judging(item)
        elif self._schedule and self.sitting.protocol.schedule is self._schedule:
            self._hear_own_protocol(item)

    def _hear_own_protocol(self, event: Event) -> None:
        runner = self.sitting.protocol
        if event.kind == "questionnaire":
            self._was_answered = True
        elif event.kind == "trial" and runner.state is State.PLAY:
            self._set_playing(event.data["active"])
        elif event.kind != ("calibration/phase" if runner.calibrates else "protocol/phase"):
            return
        elif event.data["name"] == "abort":
            if not event.data.get("paused"):  # a pause for a lost signal is the console's to resume
                self._wait_for_operator(_INTERRUPTED)
        elif event.data["name"] == "end" and runner.calibrates:
            self._judge_soon()
        elif event.data["name"] == "end":
            # The runner is still in the middle of ending.
            asyncio.get_running_loop().call_soon(self._protocol_ended, self._schedule)
        elif self.problem:
            self._begin_step("begun" if self.step.kind == "play" else "continued")

    def _protocol_ended(self, schedule: Schedule | None) -> None:
        if self.is_over or not schedule or schedule is not self._schedule:
            return
        played_s, step = self._clock.now() - self._began_s, self.step
        if step.duration_s and played_s < step.duration_s - 0.5:
            self.deviate("skipped", f"Play was ended after {played_s:.0f} of {step.duration_s:g} s.")
        elif schedule.protocol.phases[-1].kind == "questionnaire" and not self._was_answered:
            self.deviate("skipped", f"The {self._title} was not answered.")
        self._finish_step()

    def _set_playing(self, active: bool) -> None:
        self._playing = active
        self.sitting.emit("study/play", {"active": active})
        if self._condition and active and self.step.kind != "task":
            self._condition.start_play()
        elif self._condition:
            self._condition.stop_play()
        self._on_change()

    # A calibration is accepted if it passed, and is otherwise the operator's to decide on

    def _judge_soon(self) -> None:
        self._judging, self.problem = True, None
        self._show({"kind": "waiting"})
        self._set_timer(_LAST_WINDOW_S, self._judge)

    def _judge(self) -> None:
        status = self.sitting.calibration.status
        if status == "failed":
            self._wait_for_operator(_CALIBRATION_FAILED)
            return
        if status == "passed":
            try:
                self.sitting.accept_calibration()
            except InputError as error:
                self._wait_for_operator(str(error))
                return
        self._finish_step()

    def _hear_while_judging(self, event: Event) -> None:
        if event.kind == "profile" and event.data.get("overrule"):
            if self.problem == _CALIBRATION_FAILED:
                self.deviate("failed_calibration", "The calibration failed its check, and was accepted.")
            self._set_timer(0.0, self._finish_step)
        elif event.kind == "calibration/phase" and event.data["name"] in ("end", "abort"):
            if not event.data.get("paused"):
                self._judge_soon()
        elif event.kind == "calibration/phase":  # the operator repeats a phase
            self.problem = None
            self._set_timer(None)
            self._show(None)

    # Time, screens and records

    @property
    def _is_attended(self) -> bool:
        """Under a script, nobody is there to go on from an instruction."""
        return self.sitting.seat.console_seen or bool(self.sitting.protocol.watchers)

    @property
    def _title(self) -> str:
        return f"{self.step.kind} '{self.step.name}'" if self.step.name else self.step.kind

    def _mark(self, state: str) -> None:
        step = self.step
        about = {"name": step.name or step.kind, "what": step.kind, "condition": step.condition, "day": step.day}
        self.sitting.emit("study/step", {"step": self.enrolment.step, "state": state, **about})

    def _show(self, screen: dict[str, Any] | None) -> None:
        self.screen = {"id": next(_screen_ids), **screen} if screen else None
        self._on_change()

    def _set_timer(self, duration_s: float | None, then: Callable[[], object] | None = None) -> None:
        async def wait() -> None:
            await self._clock.sleep(duration_s or 0.0)
            self._timer = None
            if then:
                then()

        if self._timer:
            self._timer.cancel()
        self._timer = None if duration_s is None else asyncio.create_task(wait())
