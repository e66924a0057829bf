"""One condition as one person plays it: its rules, its sham feedback, and what is kept for a later partner."""

import asyncio
from collections import deque
from collections.abc import Sequence

from affectloop.game_bridge.rules import RuleTable
from affectloop.game_bridge.study_state import is_physiology
from affectloop.messages import Chunk, Event, Reading
from affectloop.plans.records import ConditionRecord, Enrolment
from affectloop.server.plans.study import Study
from affectloop.server.sittings.sitting import Sitting
from affectloop.state import Fact

_STATES_EVERY_S = 0.05  # how finely beats are kept and replayed


class ConditionPlay:
    """Works on a copy of the condition's record, so that a step that is interrupted leaves nothing in it."""

    def __init__(self, study: Study, enrolment: Enrolment, sitting: Sitting, name: str) -> None:
        revision = study.revision_of(enrolment)
        self.name, self.settings = name, revision.plan.condition(name)
        self.record = enrolment.conditions.get(name, ConditionRecord()).model_copy(deep=True)
        self._enrolment, self._sitting, self._clock = enrolment, sitting, sitting.seat.clock
        self._tables = revision.tables
        self._keeps_states = any(own.feedback == "sham" and own.yoked_to == name for own in revision.plan.conditions)
        self._partners_record = self._find_partner(study)
        self._playing_since_s: float | None = None
        self._timer: asyncio.Task[None] | None = None

    @property
    def lacks_partner(self) -> bool:
        return bool(self.settings.yoked_to) and self._partners_record is None

    def begin(self, position: int) -> None:
        """Give the sitting this condition's rules and feedback, from where its play had come to."""
        settings, partner = self.settings, self._partners_record
        rules, table = settings.rules, RuleTable.model_validate(self._tables[settings.rules])
        if table.yoked and partner:
            table = table.model_copy(update={"schedule": list(partner.levels)})
        elif table.yoked:
            rules, table = settings.first_gets, RuleTable.model_validate(self._tables[settings.first_gets])
        begun = {
            "name": self.name,
            "position": position,
            "rules": rules,
            "feedback": False if settings.feedback == "sham" and not partner else settings.feedback,
            "partner": self.record.partner,
            "table": table.fitted_to(settings.start, settings.play_s).model_dump(mode="json", exclude_none=True),
            "start": settings.start,
            "played_s": self.record.played_s,
            "level": self.record.levels[-1][1] if self.record.levels else None,
        }
        self._sitting.emit("study/condition", begun)

    def start_play(self) -> None:
        """Call once the sitting knows that play has begun."""
        if self.settings.baseline and not self.record.played_s:
            self._sitting.emit("baseline", {})
        self._playing_since_s = self._clock.now()
        self._note_level(self._sitting.difficulty.level)
        if self._keeps_states:
            self._timer = asyncio.create_task(self._keep_states())
        elif self.settings.feedback == "sham" and self._partners_record:
            self._timer = asyncio.create_task(self._replay(self._partners_record.states))

    def stop_play(self) -> None:
        """Safe to call when there is no play."""
        self.record.played_s = self._played_s
        self._playing_since_s = None
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def hear(self, item: Chunk | Reading | Event) -> None:
        """Call with all that is recorded during the condition's play or protocol."""
        if isinstance(item, Reading):
            self.record.windows += 1
            if item.valid:
                self.record.valid_windows += 1
        elif isinstance(item, Event) and item.kind == "decision" and self._playing_since_s is not None:
            self._note_level(item.data["level"])

    def keep(self) -> None:
        """Make what has been played so far part of the enrolment."""
        self._enrolment.conditions[self.name] = self.record.model_copy(deep=True)

    @property
    def _played_s(self) -> float:
        if self._playing_since_s is None:
            return self.record.played_s
        return round(self.record.played_s + self._clock.now() - self._playing_since_s, 3)

    def _find_partner(self, study: Study) -> ConditionRecord | None:
        """Once play has begun, the partner stays the same for as long as their data is there."""
        if not self.settings.yoked_to:
            return None
        if self.record.played_s:
            partner = next((own for own in study.enrolments if own.number == self.record.partner), None)
        else:
            partner = study.partner_for(self._enrolment, self.name)
        self.record.partner = partner.number if partner else None
        return partner.conditions[self.settings.yoked_to] if partner else None

    def _note_level(self, level: int) -> None:
        if not self.record.levels or self.record.levels[-1][1] != level:
            self.record.levels.append((self._played_s, level))

    async def _keep_states(self) -> None:
        known: dict[str, Fact] = {}
        while True:
            # A forced state is nobody's physiology, so a partner never hears it.
            facts = {} if self._sitting.forcing.active else self._sitting.seat.state.facts
            if changed := {
                key: value for key, value in facts.items() if is_physiology(key) and known.get(key) != value
            }:
                known |= changed
                self.record.states.append((self._played_s, changed))
            await self._clock.sleep(_STATES_EVERY_S)

    async def _replay(self, states: Sequence[tuple[float, dict[str, Fact]]]) -> None:
        waiting = deque(states)
        while waiting:
            await self._clock.sleep(waiting[0][0] - self._played_s)
            self._sitting.study.sham |= waiting.popleft()[1]
            while waiting and waiting[0][0] <= self._played_s:
                self._sitting.study.sham |= waiting.popleft()[1]
            self._sitting.seat.publish({})
