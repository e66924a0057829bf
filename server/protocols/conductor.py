"""Runs a protocol for one player. The page only shows the current screen, so a reload loses nothing."""

import asyncio
import itertools
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from affectloop.errors import InputError, suggest
from affectloop.messages import Event
from affectloop.server.player import Player
from affectloop.server.protocols import stroop
from affectloop.server.protocols.definitions import Language, Phase, Protocol, StroopPhase, TimedPhase


@dataclass(frozen=True, slots=True)
class Plan:
    name: str
    protocol: Protocol
    language_code: str
    language: Language
    palette: stroop.Palette
    sound: bool


class Conductor:
    def __init__(self, player: Player) -> None:
        self.plan: Plan | None = None
        self.screen: dict[str, Any] = {"id": 0, "kind": "waiting"}
        self.watchers: set[Callable[[], None]] = set()  # called when the screen changes
        self._player, self._clock = player, player.clock
        self._ids = itertools.count(1)
        self._task: asyncio.Task[None] | None = None
        self._go_on = asyncio.Event()
        self._steps: Sequence[Phase] = ()
        self._step = 0
        self._ends_s: float | None = None
        self._answer: tuple[str, float] | None = None

    def start(self, plan: Plan) -> None:
        self._refuse_if_running()
        for phase in plan.protocol.phases:
            if phase.instruction and phase.instruction not in plan.language.instructions:
                raise InputError(
                    f"The language '{plan.language_code}' has no instruction '{phase.instruction}', "
                    f"which '{plan.name}' needs. Add it under [instructions]."
                )
        self.plan = plan
        details = {"protocol": plan.name, "published": plan.protocol.published, "language": plan.language_code}
        self._mark("start", **details, palette=plan.palette, sound=plan.sound)
        self._begin(plan, plan.protocol.phases)

    def repeat(self, name: str) -> None:
        """Run one phase alone. The earlier run stands unless this one is finished."""
        self._refuse_if_running()
        phases = {phase.name: phase for phase in self.plan.protocol.phases} if self.plan else {}
        if not self.plan or name not in phases:
            raise InputError(
                f"No phase '{name}' can be repeated. {suggest(name, phases) if phases else 'Start a protocol.'}"
            )
        self._mark("break")
        self._begin(self.plan, [phases[name]])

    def resume(self) -> None:
        """After an abort, go on from the first phase that was not finished."""
        self._refuse_if_running()
        done = {*self._player.calibration.log.phases, "break"}
        phases = list(
            itertools.dropwhile(lambda phase: phase.name in done, self.plan.protocol.phases if self.plan else ())
        )
        if not self.plan or not phases:
            raise InputError("There is nothing to resume. Start a protocol.")
        self._mark("break")
        self._begin(self.plan, phases)

    def abort(self) -> None:
        """Stop, also if a game runs the task. Finished phases are kept."""
        if self._task:
            self._task.cancel()
            self._task = None
            self._show("stopped")
        if self._player.calibrating:
            self._mark("abort")

    def clear(self) -> None:
        """Make ready for another participant."""
        self.abort()
        self.plan = None
        self._show("waiting")

    def go_on(self) -> None:
        self._go_on.set()

    def answer(self, screen_id: int, colour: str, reaction_ms: float) -> None:
        """The first answer to the stimulus that is showing counts. The browser measures the time."""
        screen = self.screen
        if screen["kind"] == "stimulus" and screen["id"] == screen_id:
            self._answer = (colour, reaction_ms)
            self._show("fixation", right=colour == screen["ink"] if screen["feedback"] else None)

    def progress(self) -> dict[str, Any] | None:
        if not self._task:
            return None
        return {
            "steps": [{"name": phase.name, "duration_s": phase.duration_s} for phase in self._steps],
            "step": self._step,
            "remaining_s": self.remaining_s,
            "waiting": self.screen["kind"] == "instruction",
        }

    @property
    def remaining_s(self) -> float | None:
        return None if self._ends_s is None else max(0.0, self._ends_s - self._clock.now())

    def _refuse_if_running(self) -> None:
        if self._task or self._player.calibrating:
            raise InputError("A calibration is running. Stop it first.")

    def _begin(self, plan: Plan, phases: Sequence[Phase]) -> None:
        self._steps, self._step, self._ends_s = phases, 0, None
        self._task = asyncio.create_task(self._run(plan, phases))

    async def _run(self, plan: Plan, phases: Sequence[Phase]) -> None:
        for self._step, phase in enumerate(phases):
            self._ends_s = None
            if phase.instruction:
                self._mark("break")
                self._go_on.clear()
                self._show(
                    "instruction", text=plan.language.instructions[phase.instruction], keys=phase.kind == "stroop"
                )
                await self._go_on.wait()
            self._ends_s = self._clock.now() + phase.duration_s
            await (self._stroop(plan, phase) if isinstance(phase, StroopPhase) else self._wait(plan, phase))
        self._task = self._ends_s = None
        self._mark("end")
        self._show("finished")

    async def _wait(self, plan: Plan, phase: TimedPhase) -> None:
        self._mark(phase.name)
        self._show(phase.kind, sound=plan.sound and phase.kind == "rest")
        await self._clock.sleep(phase.duration_s)

    async def _stroop(self, plan: Plan, phase: StroopPhase) -> None:
        seed, began_s = secrets.randbits(31), self._clock.now()
        self._mark(phase.name, seed=seed)
        for number, (word, ink) in enumerate(stroop.trials(phase.congruent, phase.incongruent, plan.palette, seed)):
            self._answer = None
            self._show("fixation", right=None)
            await self._sleep_until(began_s + number * phase.trial_s + stroop.FIXATION_S)
            shown_s = self._clock.now()
            self._show("stimulus", word=getattr(plan.language.colours, word), ink=ink, feedback=phase.feedback)
            await self._sleep_until(began_s + (number + 1) * phase.trial_s)
            colour, reaction_ms = self._given_answer()
            outcome = {"congruent": word == ink, "correct": colour == ink, "reaction_ms": round(reaction_ms, 1)}
            self._emit("calibration/trial", {**outcome, "word": word, "ink": ink, "answer": colour, "shown_s": shown_s})

    def _given_answer(self) -> tuple[str | None, float]:
        return self._answer or (None, 0.0)

    async def _sleep_until(self, time_s: float) -> None:
        await self._clock.sleep(time_s - self._clock.now())

    def _show(self, kind: str, **details: Any) -> None:
        self.screen = {"id": next(self._ids), "kind": kind, **details}
        for watcher in self.watchers:
            watcher()

    def _mark(self, name: str, **details: Any) -> None:
        self._emit("calibration/phase", {"name": name, **details})

    def _emit(self, kind: str, data: Mapping[str, Any]) -> None:
        self._player.take(Event(kind, self._clock.now(), data))
