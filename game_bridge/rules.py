"""Rule tables: difficulty rules as TOML data."""

import itertools
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, model_validator

from affectloop import configs
from affectloop.messages import Event
from affectloop.settings import Number, Settings, parse, read_toml

LOWEST_LEVEL, HIGHEST_LEVEL = 1, 10
Level = Annotated[int, Field(ge=LOWEST_LEVEL, le=HIGHEST_LEVEL, strict=True)]

Stress = Literal["calm", "stressed", "unknown"]
Affect = Literal["calm-positive", "calm-negative", "energetic-positive", "energetic-negative", "unknown"]
Boredom = Literal["engaged", "bored", "unknown"]
Performance = Literal["perfect", "imperfect", "negative", "unknown"]
Situation: TypeAlias = Mapping[str, str]

_CHOICES = {"stress": Stress, "affect": Affect, "boredom": Boredom, "performance": Performance}
_ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


class Condition(Settings):
    """Each part that is given must hold. A list means any of its values."""

    stress: Annotated[list[Stress] | None, _ONE_OR_MORE] = None
    affect: Annotated[list[Affect] | None, _ONE_OR_MORE] = None
    boredom: Annotated[list[Boredom] | None, _ONE_OR_MORE] = None
    performance: Annotated[list[Performance] | None, _ONE_OR_MORE] = None

    def holds(self, situation: Situation) -> bool:
        return all(wanted is None or situation[name] in wanted for name, wanted in self)


class Rule(Settings):
    name: str = Field(min_length=1, max_length=80)
    when: Condition = Condition()
    step: int = Field(ge=-9, le=9, strict=True)
    toward: Literal["start"] | Level | None = None  # then `step` is the most that it moves

    @model_validator(mode="after")
    def _has_a_direction(self) -> Self:
        if self.toward is not None and self.step <= 0:
            raise ValueError("with `toward`, `step` is a size and must be above 0")
        return self

    def apply(self, level: int, start: int) -> int:
        if self.toward is None:
            return level + self.step
        goal = start if self.toward == "start" else self.toward
        return max(level - self.step, min(level + self.step, goal))


class RuleTable(Settings):
    format_version: Literal[1] = 1
    description: str = ""
    period_s: Number | None = Field(None, ge=1)  # without it, only /round decides
    follow_readings: bool = False  # decide as readings arrive, rather than up to a period later
    rounds_decide: bool = True  # whether /round decides at once
    dwell_s: Number = Field(0.0, ge=0)  # the least time between two changes
    lowest: Level = LOWEST_LEVEL
    highest: Level = HIGHEST_LEVEL
    rules: list[Rule] = Field([], max_length=500)
    # Instead of rules: seconds from the start of play, and the level from then on.
    schedule: list[tuple[Number, Level]] = Field([])
    yoked: bool = False  # the schedule comes from another recording
    fills_play: bool = False  # in a study plan, each level from the start to the highest gets an equal time instead

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.lowest > self.highest:
            raise ValueError("`lowest` is above `highest`; swap them")
        if self.rules and (self.schedule or self.yoked):
            raise ValueError("has both rules and a schedule; keep one")
        if self.schedule != sorted(self.schedule, key=lambda entry: entry[0]):
            raise ValueError("the schedule is not in order of time; sort it")
        return self

    def yoked_to(self, decisions: Iterable[Event]) -> Self:
        """With the levels of another sitting, from the last time that its play began."""
        schedule: list[tuple[float, int]] = []
        began_s = 0.0
        for decision in decisions:
            if decision.data["trigger"] == "start":
                schedule, began_s = [], decision.time_s
            if not schedule or schedule[-1][1] != decision.data["level"]:
                schedule.append((round(decision.time_s - began_s, 3), decision.data["level"]))
        return self.model_copy(update={"schedule": schedule})

    def fitted_to(self, start: int, play_s: float | None) -> Self:
        """For play of a known length. A table that `fills_play` then ends on its highest level, and no sooner."""
        if not (self.fills_play and play_s):
            return self
        levels = range(start, self.highest + 1)
        schedule = [(round(at * play_s / len(levels), 3), level) for at, level in enumerate(levels)]
        return self.model_copy(update={"rules": [], "period_s": None, "schedule": schedule})

    @property
    def adapts(self) -> bool:
        """Whether any rule looks at the player."""
        return any(rule.when != Condition() for rule in self.rules)

    def first_match(self, situation: Situation) -> Rule | None:
        return next((rule for rule in self.rules if rule.when.holds(situation)), None)

    def dead_rules(self) -> list[Rule]:
        """Those that can never fire, since earlier rules take all that they match or nothing leads to them."""
        choices = itertools.product(*map(get_args, _CHOICES.values()))
        situations = [dict(zip(_CHOICES, values, strict=True)) for values in choices]
        if not (self.period_s or self.follow_readings):  # only a round can decide, and a round has a score
            situations = [s for s in situations if self.rounds_decide and s["performance"] != "unknown"]
        fired = {id(self.first_match(situation)) for situation in situations}
        return [rule for rule in self.rules if id(rule) not in fired]

    def watches(self, state_group: str) -> bool:
        return any(getattr(rule.when, state_group, None) for rule in self.rules)


def load_table(name_or_path: str, folder: Path | None = None) -> RuleTable:
    path = configs.locate("rules", name_or_path, folder)
    table = parse(RuleTable, read_toml(path), str(path))
    for rule in table.dead_rules():
        logging.getLogger(__name__).warning(
            "%s: the rule '%s' can never fire. Move it up or remove it.", path, rule.name
        )
    return table
