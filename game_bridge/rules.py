"""Rule tables: difficulty rules as TOML data."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field, model_validator

from affectloop import configs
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
    dwell_s: Number = Field(0.0, ge=0)  # the least time between two changes
    lowest: Level = LOWEST_LEVEL
    highest: Level = HIGHEST_LEVEL
    rules: list[Rule] = Field([], max_length=500)

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.lowest > self.highest:
            raise ValueError("`lowest` is above `highest`; swap them")
        return self

    def first_match(self, situation: Situation) -> Rule | None:
        return next((rule for rule in self.rules if rule.when.holds(situation)), None)

    def dead_rules(self) -> list[Rule]:
        """Those that can never fire, because earlier rules take every situation that they match."""
        situations = itertools.product(*map(get_args, _CHOICES.values()))
        fired = {id(self.first_match(dict(zip(_CHOICES, values, strict=True)))) for values in situations}
        return [rule for rule in self.rules if id(rule) not in fired]

    def watches(self, state_group: str) -> bool:
        return any(getattr(rule.when, state_group, None) for rule in self.rules)


def load_table(name_or_path: str, folder: Path | None = None) -> RuleTable:
    path = configs.locate("rules", name_or_path, folder)
    return parse(RuleTable, read_toml(path), str(path))
