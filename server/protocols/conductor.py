"""Runs a protocol for one player. The page only shows the current screen, so a reload loses nothing."""

import asyncio
import itertools
from collections.abc import Sequence
from typing import Any

from affectloop.errors import InputError, suggest
from affectloop.server.protocols.performer import Performer
from affectloop.server.protocols.schedule import Schedule, ScheduledStep
from affectloop.server.sittings.player import Player


class Conductor(Performer):
    def __init__(self, player: Player) -> None:
        super().__init__(player)
        self.plan: Schedule | None = None
        self._task: asyncio.Task[None] | None = None
        self._whole: Sequence[ScheduledStep] = ()
        self._steps: Sequence[ScheduledStep] = ()  # of this run
        self._at = 0

    def start(self, plan: Schedule) -> None:
        self._refuse_if_running()
        self._whole, self.plan, self.boredom, self.problem = plan.steps(), plan, [], None
        details = {"protocol": plan.name, "published": plan.protocol.published, "language": plan.language_code}
        self.mark(plan, "start", **details, palette=plan.palette, sound=plan.sound)
        self._launch(plan, self._whole)

    def repeat(self, name: str) -> None:
        """Run one phase alone. The earlier run stands unless this one is finished."""
        self._refuse_if_running()
        steps = {step.phase.name: step for step in self._whole if not step.trial}
        if not self.plan or name not in steps:
            raise InputError(
                f"No phase '{name}' can be repeated. {suggest(name, steps) if steps else 'Start a protocol.'}"
            )
        self.mark(self.plan, "break")
        self._launch(self.plan, [steps[name]])

    def resume(self) -> None:
        """After an abort, go on from the first phase, or trial, that was not finished."""
        self._refuse_if_running()
        if not self.plan or not (steps := self._unfinished()):
            raise InputError("There is nothing to resume. Start a protocol.")
        self.mark(self.plan, "break")
        self._launch(self.plan, steps)

    def abort(self) -> None:
        """Stop, also if a game runs the task. Finished phases are kept."""
        if self._task:
            self._task.cancel()
            self._task = None
            self.show("stopped")
            self.mark(self.plan, "abort")
        if self._player.calibrating:
            self.mark(None, "abort")

    def clear(self) -> None:
        """Make ready for another participant."""
        self.abort()
        self.plan, self._whole, self._steps, self.problem = None, (), (), None
        self.show("waiting")

    def progress(self) -> dict[str, Any] | None:
        if not self._task:
            return None
        return {
            "steps": [{"name": s.phase.name, "trial": s.trial, "duration_s": s.phase.duration_s} for s in self._steps],
            "step": self._at,
            "remaining_s": self.remaining_s,
            "waiting": self.screen["kind"] in ("instruction", "questionnaire", "clip", "play"),
            "screen": self.screen["kind"],
        }

    @property
    def can_resume(self) -> bool:
        return self.screen["kind"] == "stopped" and bool(self._unfinished())

    @property
    def elapsed_s(self) -> float | None:
        return self._clock.now() - self.began_s if self._task and self.began_s is not None else None

    @property
    def remaining_s(self) -> float | None:
        duration_s, elapsed_s = self.step and self.step.phase.duration_s, self.elapsed_s
        return max(0.0, duration_s - elapsed_s) if duration_s and elapsed_s is not None else None

    def _unfinished(self) -> Sequence[ScheduledStep]:
        if self.plan and self.plan.protocol.calibrates:
            done = {*self._player.calibration.log.phases, "break"}
            return list(itertools.dropwhile(lambda step: step.phase.name in done, self._whole))
        steps, at = self._steps, self._at
        is_rated = at < len(steps) and steps[at].phase.kind == "break"
        while not is_rated and 0 < at < len(steps) and steps[at].trial and steps[at - 1].trial == steps[at].trial:
            at -= 1
        return steps[at:]

    def _refuse_if_running(self) -> None:
        if self._task or self._player.calibrating:
            raise InputError("A calibration or another protocol is running. Stop it first.")

    def _launch(self, plan: Schedule, steps: Sequence[ScheduledStep]) -> None:
        self._steps, self._at, self.began_s, self._unseen_trial = steps, 0, None, 0
        self._task = asyncio.create_task(self._run(plan, steps))

    async def _run(self, plan: Schedule, steps: Sequence[ScheduledStep]) -> None:
        for self._at, step in enumerate(steps):
            if not (step.stop and step.stop.is_met(self.boredom)):
                await self.perform(plan, step)
        self._task, self._at = None, len(steps)
        self.mark(plan, "end")
        self.show("finished")
