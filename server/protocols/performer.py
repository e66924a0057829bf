"""What each kind of phase shows, waits for and records."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from affectloop.messages import Chunk, Event, Reading
from affectloop.server.protocols import stroop
from affectloop.server.protocols.definitions import ClipPhase, PlayPhase, QuestionnairePhase, StroopPhase, TimedPhase
from affectloop.server.protocols.schedule import Schedule, ScheduledStep
from affectloop.server.sittings.player import Player


class Performer:
    def __init__(self, player: Player) -> None:
        self.screen: dict[str, Any] = {"id": 0, "kind": "waiting"}
        self.watchers: set[Callable[[], None]] = set()  # called when the screen changes
        self.step: ScheduledStep | None = None
        self.began_s: float | None = None  # of the step, once its instruction is read and its clip plays
        self.problem: str | None = None
        self.boredom: list[float] = []  # each rating so far
        self._player, self._clock = player, player.clock
        self._ids = itertools.count(1)
        self._go_on = asyncio.Event()
        self._answer: Any = None
        self._unseen_trial: int | None = 0

    async def perform(self, plan: Schedule, step: ScheduledStep) -> None:
        self.step, self.began_s, phase = step, None, step.phase
        if phase.instruction:
            self.mark(plan, "break")
            self.show("instruction", text=plan.language.instructions[phase.instruction], keys=phase.kind == "stroop")
            await self._until_told()
        if isinstance(phase, StroopPhase):
            await self._stroop(plan, phase)
        elif isinstance(phase, ClipPhase):
            await self._clip(plan, step, phase)
        elif isinstance(phase, QuestionnairePhase):
            await self._ask(plan, step, phase)
        elif isinstance(phase, PlayPhase):
            await self._play(plan, phase)
        else:
            await self._wait(plan, phase)

    def go_on(self) -> None:
        self._go_on.set()

    def answer(self, screen_id: int, colour: str, reaction_ms: float) -> None:
        """The first answer to the stimulus that is showing counts. The browser measures the time."""
        screen = self.screen
        if screen["kind"] == "stimulus" and screen["id"] == screen_id:
            self._answer = (colour, reaction_ms)
            self.show("fixation", right=colour == screen["ink"] if screen["feedback"] else None)

    def rate(self, screen_id: int, answers: Sequence[float]) -> None:
        key = self.step.form[0] if self.step and self.step.form and self.screen["id"] == screen_id else None
        if (
            key
            and self.screen["kind"] == "questionnaire"
            and len(answers) == key.items
            and all(map(key.accepts, answers))
        ):
            self._answer = list(answers)
            self.go_on()

    def clip_says(self, screen_id: int, state: str) -> None:
        if (
            self.screen["kind"] == "clip"
            and self.screen["id"] == screen_id
            and (state != "playing" or self.began_s is None)
        ):
            self._answer = state
            self.go_on()

    def show(self, kind: str, **details: Any) -> None:
        self.screen = {"id": next(self._ids), "kind": kind, **details}
        for watcher in self.watchers:
            watcher()

    def mark(self, plan: Schedule | None, name: str, **details: Any) -> None:
        """Difficulty stands still during a calibration, and goes on during any other protocol."""
        calibrates = not plan or plan.protocol.calibrates
        self._emit("calibration/phase" if calibrates else "protocol/phase", {"name": name, **details})

    def _begin(self, plan: Schedule, **details: Any) -> float:
        assert self.step
        self.began_s, trial = self._clock.now(), {"trial": self.step.trial} if self.step.trial else {}
        self.mark(plan, self.step.phase.name, **trial, **details)
        return self.began_s

    async def _wait(self, plan: Schedule, phase: TimedPhase) -> None:
        self._begin(plan)
        if phase.kind == "baseline":
            self._emit("baseline", {})
        self.show(
            "rest" if phase.kind == "baseline" else phase.kind, sound=plan.sound and phase.kind in ("rest", "breathing")
        )
        with self._active("breathing") if phase.kind == "breathing" else contextlib.nullcontext():
            await self._clock.sleep(phase.duration_s)

    async def _play(self, plan: Schedule, phase: PlayPhase) -> None:
        def hear(item: Chunk | Reading | Event) -> None:
            if isinstance(item, Event) and (item.kind == "round" or (item.kind == "trial" and not item.data["active"])):
                self.go_on()

        self._begin(plan)
        self.show("play")
        listeners = self._player.listeners if phase.game_ends_it else []
        with self._active("trial"):
            listeners.append(hear)
            try:
                await self._until_told(phase.duration_s)
            finally:
                listeners.remove(hear)

    async def _clip(self, plan: Schedule, step: ScheduledStep, phase: ClipPhase) -> None:
        assert step.clip
        self._answer, self._unseen_trial = None, step.trial
        self.show("clip")
        await self._until_told()
        if self._answer == "playing":
            self._begin(plan, clip=step.clip.name)
            with self._active("trial"):
                await self._until_told(phase.duration_s)
            self._unseen_trial = step.trial if self._answer == "failed" else 0
        if self._unseen_trial != 0:
            self.problem = f"{step.clip.name} did not play, so it is not rated. Browsers play MP4 (H.264) and WebM."
            self._emit("note", {"text": self.problem})

    async def _ask(self, plan: Schedule, step: ScheduledStep, phase: QuestionnairePhase) -> None:
        assert step.form
        if step.trial == self._unseen_trial:  # the rating would be taken for that of the time before
            return
        (key, wording), self._answer = step.form, None
        self._begin(plan)
        faces = [
            next((name for name in ("valence", "arousal") if key.components.get(name) == [n + 1]), None)
            for n in range(key.items)
        ]
        self.show(
            "questionnaire",
            **wording.model_dump(),
            **key.model_dump(include={"lowest", "highest", "continuous"}),
            faces=faces,
        )
        await self._until_told()
        if self._answer is None:  # the operator went on
            return
        scores = key.score(self._answer)
        self._emit("questionnaire", {"name": phase.questionnaire, "answers": self._answer, "scores": scores})
        if {"valence", "arousal"} <= scores.keys():
            middle, reach = (key.highest + key.lowest) / 2, (key.highest - key.lowest) / 2
            self._emit("rating", {axis: ((scores[axis] or 0) - middle) / reach for axis in ("valence", "arousal")})
        if (boredom := scores.get("boredom")) is not None:
            self.boredom.append(boredom)
            self._emit("rating/boredom", {"boredom": boredom})

    async def _stroop(self, plan: Schedule, phase: StroopPhase) -> None:
        seed = secrets.randbits(31)
        began_s = self._begin(plan, seed=seed)
        for number, (word, ink) in enumerate(stroop.trials(phase.congruent, phase.incongruent, plan.palette, seed)):
            self._answer = None
            self.show("fixation", right=None)
            await self._sleep_until(began_s + number * phase.trial_s + stroop.FIXATION_S)
            shown_s = self._clock.now()
            self.show("stimulus", word=getattr(plan.language.colours, word), ink=ink, feedback=phase.feedback)
            await self._sleep_until(began_s + (number + 1) * phase.trial_s)
            colour, reaction_ms = self._answer or (None, 0.0)
            outcome = {"congruent": word == ink, "correct": colour == ink, "reaction_ms": round(reaction_ms, 1)}
            self._emit("calibration/trial", {**outcome, "word": word, "ink": ink, "answer": colour, "shown_s": shown_s})

    async def _until_told(self, at_most_s: float | None = None) -> None:
        self._go_on.clear()
        waits = [self._go_on.wait(), *([self._clock.sleep(at_most_s)] if at_most_s else [])]
        tasks = [asyncio.ensure_future(wait) for wait in waits]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()

    @contextlib.contextmanager
    def _active(self, kind: str) -> Iterator[None]:
        recording = self._player.recording
        self._emit(kind, {"active": True})
        try:
            yield
        finally:
            if self._player.recording is recording:  # and not the next participant's
                self._emit(kind, {"active": False})

    async def _sleep_until(self, time_s: float) -> None:
        await self._clock.sleep(time_s - self._clock.now())

    def _emit(self, kind: str, data: Mapping[str, Any]) -> None:
        self._player.take(Event(kind, self._clock.now(), data))
