"""The state machine that takes one participant through a protocol.

Every input is a method call, and time comes in through one timer. The page only shows the current screen, so a reload
loses nothing.
"""

import asyncio
import itertools
import secrets
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any

from affectloop.clock import Clock
from affectloop.errors import InputError, suggest
from affectloop.messages import Event
from affectloop.server.protocols import questions, stroop
from affectloop.server.protocols.definitions import ClipPhase, PlayPhase, QuestionnairePhase, StroopPhase, TimedPhase
from affectloop.server.protocols.schedule import SavedProtocol, Schedule, ScheduledStep, restart_point
from affectloop.server.sittings.calibration import Calibration


class State(Enum):
    """Where a protocol stands."""

    IDLE = auto()  # none has been started
    INSTRUCTION = auto()
    TIMED = auto()  # a rest, a break, or another screen that only waits
    FIXATION = auto()
    STIMULUS = auto()
    CLIP_LOADING = auto()
    CLIP_PLAYING = auto()
    PLAY = auto()
    QUESTIONNAIRE = auto()
    PAUSED = auto()  # the signal was lost, and the operator may redo the phase
    STOPPED = auto()
    FINISHED = auto()


_AT_REST = (State.IDLE, State.STOPPED, State.FINISHED)
_CAN_BE_SKIPPED = (State.INSTRUCTION, State.CLIP_LOADING, State.CLIP_PLAYING, State.PLAY, State.QUESTIONNAIRE)
_MEASURING = (State.TIMED, State.FIXATION, State.STIMULUS)


class ProtocolRunner:
    """Shows each step's screen, waits for what ends the step, and records what happened."""

    def __init__(self, clock: Clock, emit: Callable[[str, Mapping[str, Any]], None], calibration: Calibration) -> None:
        """`emit` records an event that happens now."""
        self.state = State.IDLE
        self.schedule: Schedule | None = None
        self.screen: dict[str, Any] = {"id": 0, "kind": "waiting"}
        self.watchers: set[Callable[[], None]] = set()  # called when the screen changes
        self.problem: str | None = None
        self._clock, self._emit, self._calibration = clock, emit, calibration
        self._screen_ids = itertools.count(1)
        self._steps: Sequence[ScheduledStep] = ()
        self._run = range(0)  # the positions that this run goes through: all that remain, or one that is repeated
        self._at = 0
        self._reached = 0  # the first position that is not finished; a repeat does not move it
        self._began_s: float | None = None  # of the step, once its instruction is read and its clip plays
        self._deadline_s: float | None = None
        self._timer: asyncio.Task[None] | None = None
        self._open_span: str | None = None  # `trial` or `breathing`, while the step holds it active
        self._block = stroop.Block([])
        self._unseen_clip: ScheduledStep | None = None
        self._boredom: list[float] = []  # each rating so far

    # What the operator asks for

    def start(self, schedule: Schedule) -> None:
        """Begin a protocol. Raises InputError, and changes nothing, if one is running or a file is missing."""
        self._refuse_if_running()
        self._steps = schedule.steps()
        self.schedule, self.problem, self._boredom, self._reached = schedule, None, [], 0
        details = {"protocol": schedule.name, "published": schedule.protocol.published}
        self._mark("start", **details, language=schedule.language_code, palette=schedule.palette, sound=schedule.sound)
        self._launch(range(len(self._steps)))

    def repeat(self, name: str) -> None:
        """Run one phase alone. The earlier run stands unless this one is finished."""
        self._refuse_if_running()
        positions = {step.phase.name: at for at, step in enumerate(self._steps) if not step.trial}
        if name not in positions:
            remedy = suggest(name, positions) if positions else "Start a protocol."
            raise InputError(f"No phase '{name}' can be repeated. {remedy}")
        self._mark("break")
        self._launch(range(positions[name], positions[name] + 1))

    def resume(self) -> None:
        """Redo the phase that was paused or, after a stop, go on from the first phase or trial that is unfinished."""
        if self.state is State.PAUSED:
            self._mark("break")
            self._enter(self._at)
            return
        self._refuse_if_running()
        if not (unfinished := self._unfinished()):
            raise InputError("There is nothing to resume. Start a protocol.")
        self._reached = unfinished.start
        self._mark("break")
        self._launch(unfinished)

    def abort(self) -> None:
        """Stop, also if a game runs the task. Finished phases are kept."""
        if self.running:
            self._leave_step()
            self._mark("abort")
            self._show(State.STOPPED, "stopped")
        if self._calibration.running:
            self._emit("calibration/phase", {"name": "abort"})

    def go_on(self) -> None:
        """Go on from an instruction, or skip a clip, a questionnaire or the rest of a play phase."""
        if self.state is State.INSTRUCTION:
            self._begin_step()
        elif self.state is State.CLIP_LOADING:
            self._clip_failed()
        elif self.state in _CAN_BE_SKIPPED:
            self._next_step()

    # What the participant's page, the game and the sensor bring

    def answer(self, screen_id: int, colour: str, reaction_ms: float) -> None:
        """The first answer to the stimulus that is showing counts. The browser measures the time."""
        screen = self.screen
        if screen["kind"] == "stimulus" and screen["id"] == screen_id:
            self._block.answer = (colour, reaction_ms)
            self._show(State.STIMULUS, "fixation", right=colour == screen["ink"] if screen["feedback"] else None)

    def rate(self, screen_id: int, answers: Sequence[float]) -> None:
        """Take the answers to the questionnaire that is showing, if they are whole and within its scale."""
        if self.state is not State.QUESTIONNAIRE or self.screen["id"] != screen_id:
            return
        step = self._steps[self._at]
        assert step.form
        assert isinstance(step.phase, QuestionnairePhase)
        key, _ = step.form
        if len(answers) != key.items or not all(map(key.accepts, answers)):
            return
        scores = key.score(list(answers))
        self._emit("questionnaire", {"name": step.phase.questionnaire, "answers": list(answers), "scores": scores})
        # As a label, the rating of a clip that never played would be taken for that of the time before.
        if not self._unseen_clip:
            for kind, data in questions.ratings_in(key, scores).items():
                self._emit(kind, data)
        if (boredom := scores.get("boredom")) is not None:
            self._boredom.append(boredom)
        self._next_step()

    def clip_says(self, screen_id: int, news: str) -> None:
        """Hear from the page that its clip is `playing`, has `ended` or has `failed`."""
        if self.screen["kind"] != "clip" or self.screen["id"] != screen_id:
            return
        step = self._steps[self._at]
        assert step.clip
        if self.state is State.CLIP_LOADING and news == "playing":
            self.state = State.CLIP_PLAYING
            self._mark_begun(clip=step.clip.name)
            self._open("trial")
            self._wake_after(step.phase.duration_s)
        elif self.state is State.CLIP_LOADING or news == "failed":
            self._clip_failed()
        elif news == "ended":
            self._next_step()

    def hear_game(self, event: Event) -> None:
        """A game's round, or the end of its own trial, ends a play phase that allows it."""
        is_over = event.kind == "round" or (event.kind == "game/trial" and not event.data["active"])
        phase = self.step and self.step.phase
        if is_over and self.state is State.PLAY and isinstance(phase, PlayPhase) and phase.game_ends_it:
            self._next_step()

    def signal_lost(self) -> None:
        """A calibration cannot measure without a signal, so its phase is given up until the operator resumes."""
        if self.calibrates and self.state in _MEASURING and self._steps[self._at].phase.kind != "break":
            self._leave_step()
            self._mark("abort", paused=True)
            self._show(State.PAUSED, "stopped")

    # What others may ask

    @property
    def running(self) -> bool:
        return self.state not in _AT_REST

    @property
    def calibrates(self) -> bool:
        return bool(self.schedule and self.schedule.protocol.calibrates)

    @property
    def marks_trials(self) -> bool:
        """Whether the running protocol says when trials begin and end, so that a game must not."""
        return self.running and any(step.phase.kind in ("play", "clip") for step in self._steps)

    @property
    def can_resume(self) -> bool:
        return self.state is State.STOPPED and bool(self._unfinished())

    @property
    def step(self) -> ScheduledStep | None:
        return self._steps[self._at] if self.running else None

    @property
    def elapsed_s(self) -> float | None:
        return None if self._began_s is None else self._clock.now() - self._began_s

    @property
    def remaining_s(self) -> float | None:
        step, elapsed_s = self.step, self.elapsed_s
        if not step or not step.phase.duration_s or elapsed_s is None:
            return None
        return max(0.0, step.phase.duration_s - elapsed_s)

    def progress(self) -> dict[str, Any] | None:
        """What the console shows of a running protocol."""
        if not self.running:
            return None
        steps = [self._steps[at] for at in self._run]
        return {
            "steps": [{"name": s.phase.name, "trial": s.trial, "duration_s": s.phase.duration_s} for s in steps],
            "step": self._at - self._run.start,
            "remaining_s": self.remaining_s,
            "waiting": self.state in _CAN_BE_SKIPPED,
            "paused": self.state is State.PAUSED,
            "screen": self.screen["kind"],
        }

    def saved(self) -> SavedProtocol | None:
        """All that `restore` needs."""
        return SavedProtocol.of(self.schedule, self._reached, self._boredom) if self.schedule else None

    def restore(self, schedule: Schedule, saved: SavedProtocol) -> None:
        """Stand where the protocol stood before a restart, ready to resume."""
        self._steps = schedule.steps()
        self.schedule, self._reached, self._boredom = schedule, saved.reached, list(saved.boredom)
        if self._unfinished():
            self._show(State.STOPPED, "stopped")
        else:
            self._show(State.FINISHED, "finished")

    # From one step to the next

    def _launch(self, run: range) -> None:
        self._run, self._unseen_clip = run, None
        self._enter(run.start)

    def _next_step(self) -> None:
        self._leave_step()
        self._enter(self._at + 1)

    def _enter(self, at: int) -> None:
        is_in_order = self._run.start <= self._reached
        while at in self._run and self._is_left_out(self._steps[at]):
            at += 1
        if is_in_order:
            self._reached = max(self._reached, at)
        if at not in self._run:
            self._mark("end")
            self._show(State.FINISHED, "finished")
            return
        assert self.schedule
        self._at, phase = at, self._steps[at].phase
        if phase.instruction:
            self._mark("break")
            text = self.schedule.language.instructions[phase.instruction]
            self._show(State.INSTRUCTION, "instruction", text=text, keys=phase.kind == "stroop")
        else:
            self._begin_step()

    def _is_left_out(self, step: ScheduledStep) -> bool:
        if step.stop and step.stop.is_met(self._boredom):
            return True
        unseen = self._unseen_clip
        return bool(step.form and unseen and step.trial and step.trial == unseen.trial)

    def _begin_step(self) -> None:
        step = self._steps[self._at]
        phase = step.phase
        if phase.kind not in ("questionnaire", "break", "fixation", "grey"):
            self._unseen_clip = None  # a rating now has something else to speak of
        if isinstance(phase, ClipPhase):
            self._show(State.CLIP_LOADING, "clip")
        elif isinstance(phase, StroopPhase):
            self._begin_block(phase)
        elif isinstance(phase, QuestionnairePhase):
            assert step.form
            self._mark_begun()
            self._show(State.QUESTIONNAIRE, "questionnaire", **questions.screen_of(*step.form))
        elif isinstance(phase, PlayPhase):
            self.state = State.PLAY  # first, so that whoever hears the trial begin can tell it from a clip's
            self._mark_begun()
            self._open("trial")
            self._wake_after(phase.duration_s)
            self._show(State.PLAY, "play")
        else:
            self._begin_timed(phase)

    def _begin_timed(self, phase: TimedPhase) -> None:
        assert self.schedule
        self._mark_begun()
        if phase.kind == "baseline":
            self._emit("baseline", {})
        if phase.kind == "breathing":
            self._open("breathing")
        self._wake_after(phase.duration_s)
        sound = self.schedule.sound and phase.kind in ("rest", "breathing")
        self._show(State.TIMED, "rest" if phase.kind == "baseline" else phase.kind, sound=sound)

    def _leave_step(self) -> None:
        self._wake_at(None)
        self._began_s = None
        if self._open_span:
            kind, self._open_span = self._open_span, None
            self._emit(kind, {"active": False})

    def _clip_failed(self) -> None:
        step = self._unseen_clip = self._steps[self._at]
        assert step.clip
        self.problem = f"{step.clip.name} did not play, so it is not rated. Browsers play MP4 (H.264) and WebM."
        self._emit("note", {"text": self.problem})
        self._next_step()

    def _unfinished(self) -> range:
        if not self.calibrates:
            return range(restart_point(self._steps, self._reached), len(self._steps))
        done = {*self._calibration.log.phases, "break"}
        first = next((at for at, step in enumerate(self._steps) if step.phase.name not in done), len(self._steps))
        return range(first, len(self._steps))

    def _refuse_if_running(self) -> None:
        if self.running or self._calibration.running:
            raise InputError("A calibration or another protocol is running. Stop it first.")

    # The Stroop task

    def _begin_block(self, phase: StroopPhase) -> None:
        assert self.schedule
        seed = secrets.randbits(31)
        self._block = stroop.Block(stroop.trials(phase.congruent, phase.incongruent, self.schedule.palette, seed))
        self._mark_begun(seed=seed)
        self._show_fixation(phase)

    def _show_fixation(self, phase: StroopPhase) -> None:
        if self._block.is_over:
            self._next_step()
            return
        self._wake_after(self._block.number * phase.trial_s + stroop.FIXATION_S)
        self._show(State.FIXATION, "fixation", right=None)

    def _show_stimulus(self, phase: StroopPhase) -> None:
        assert self.schedule
        word, ink = self._block.show(self._clock.now())
        text = getattr(self.schedule.language.colours, word)
        self._wake_after((self._block.number + 1) * phase.trial_s)
        self._show(State.STIMULUS, "stimulus", word=text, ink=ink, feedback=phase.feedback)

    # Time, screens and records

    def _time_is_up(self) -> None:
        phase = self._steps[self._at].phase
        if not isinstance(phase, StroopPhase):
            self._next_step()
        elif self.state is State.FIXATION:
            self._show_stimulus(phase)
        else:
            self._emit("calibration/trial", self._block.finish_trial())
            self._show_fixation(phase)

    def _wake_after(self, duration_s: float | None) -> None:
        """Counted from the step's beginning, so that late wakings do not add up."""
        assert self._began_s is not None
        self._wake_at(None if duration_s is None else self._began_s + duration_s)

    def _wake_at(self, time_s: float | None) -> None:
        self._deadline_s = time_s
        if self._timer and self._timer is asyncio.current_task():
            return  # it looks at the new deadline by itself
        if self._timer:
            self._timer.cancel()
        self._timer = None if time_s is None else asyncio.create_task(self._keep_time())

    async def _keep_time(self) -> None:
        while self._deadline_s is not None:
            await self._clock.sleep(self._deadline_s - self._clock.now())
            self._deadline_s = None
            self._time_is_up()

    def _show(self, state: State, kind: str, **details: Any) -> None:
        self.state = state
        self.screen = {"id": next(self._screen_ids), "kind": kind, **details}
        for watcher in list(self.watchers):
            watcher()

    def _mark(self, name: str, **details: Any) -> None:
        """Difficulty stands still during a calibration, and goes on during any other protocol."""
        self._emit("calibration/phase" if self.calibrates else "protocol/phase", {"name": name, **details})

    def _mark_begun(self, **details: Any) -> None:
        step = self._steps[self._at]
        self._began_s = self._clock.now()
        if step.trial:
            details["trial"] = step.trial
        self._mark(step.phase.name, **details)

    def _open(self, kind: str) -> None:
        self._open_span = kind
        self._emit(kind, {"active": True})
