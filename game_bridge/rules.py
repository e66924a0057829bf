"""Rule tables: difficulty rules as TOML data."""

import itertools
import logging
import math
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from affectloop import configs
from affectloop.game_bridge.conditions import ADDRESSES, NUMBERS, STATES, UNKNOWN, Condition
from affectloop.messages import Event
from affectloop.settings import Number, Settings, parse, read_toml

LOWEST_LEVEL, HIGHEST_LEVEL = 1, 10
Level = Annotated[int, Field(ge=LOWEST_LEVEL, le=HIGHEST_LEVEL, strict=True)]

# The state groups of the pipelines that give each number.
_GROUPS = {
    "valence": ("affect",),
    "arousal": ("affect", "stress"),
    "stress_level": ("stress",),
    "heart_rate_bpm": ("stress", "affect", "boredom"),
    "rmssd_ms": ("stress",),
}
_MOST_CHECKS = 100_000  # of a rule in a situation, when looking for rules that can never fire


class Rule(Settings):
    """When it fires, and how it moves the level."""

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
    """Rules of which the first that holds fires, and when they are asked."""

    format_version: Literal[1] = 1
    description: str = ""
    period_s: Number | None = Field(None, ge=1)  # without it, only /round decides
    follow_readings: bool = False  # decide as readings arrive, rather than up to a period later
    rounds_decide: bool = True  # whether /round decides at once
    dwell_s: Number = Field(0.0, ge=0)  # the least time between two changes
    average_s: Number = Field(0.0, ge=0, le=600)  # rules compare the mean of a number over this long
    smooth_s: Number = Field(4.0, ge=0, le=600)  # how long the smooth difficulty takes to reach a new level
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

    @property
    def inputs(self) -> set[str]:
        """The parts of a condition that any rule asks about."""
        return {name for rule in self.rules for name in rule.when.parts}

    def watches(self, state_group: str) -> bool:
        """Whether a reading of the pipelines of that group can matter to the rules."""
        return any(state_group in _GROUPS.get(name, (name,)) for name in self.inputs)

    def inputs_beyond(self, state_groups: set[str]) -> list[str]:
        """Those of its inputs that no pipeline of these groups gives, for when the pipelines have not been made."""
        return [
            name for name in ADDRESSES if name in self.inputs and state_groups.isdisjoint(_GROUPS.get(name, (name,)))
        ]

    def missing_inputs(self, addresses: Collection[str]) -> list[str]:
        """Those of its inputs that stay unknown for ever, if the pipelines give only these addresses."""
        return [name for name, address in ADDRESSES.items() if name in self.inputs and address not in addresses]

    def dead_rules(self) -> list[Rule]:
        """Those that can never fire, since earlier rules take all that they match or nothing leads to them.

        A table with too many different limits to try them all is not checked.
        """
        choices = {name: self._values_to_try(name) for name in {*self.inputs, "performance"}}
        durations_s = {0.0, *(rule.when.for_s or 0.0 for rule in self.rules)}
        if math.prod(map(len, choices.values())) * len(self.rules) > _MOST_CHECKS:
            return []
        fired = set()
        for values in itertools.product(*choices.values()):
            situation = dict(zip(choices, values, strict=True))
            holding = [rule for rule in self.rules if rule.when.holds(situation)]
            for held_s in durations_s:
                fired.add(next((id(rule) for rule in holding if (rule.when.for_s or 0) <= held_s), None))
        return [rule for rule in self.rules if id(rule) not in fired]

    def _values_to_try(self, name: str) -> list[str | float]:
        if name == "performance" and not (self.period_s or self.follow_readings):
            # Only a round can decide, and a round has a score.
            return [value for value in STATES[name] if self.rounds_decide and value != UNKNOWN]
        if name in STATES:
            return list(STATES[name])
        ends = (NUMBERS[name].lowest, NUMBERS[name].highest)
        limits = sorted({*ends, *(limit for rule in self.rules for limit in rule.when.limits(name))})
        return [UNKNOWN, *limits, *((low + high) / 2 for low, high in itertools.pairwise(limits))]


def load_table(name_or_path: str, folder: Path | None = None) -> RuleTable:
    """A preset or a file. Warns of each rule that can never fire."""
    path = configs.locate("rules", name_or_path, folder)
    table = parse(RuleTable, read_toml(path), str(path))
    for rule in table.dead_rules():
        logging.getLogger(__name__).warning(
            "%s: the rule '%s' can never fire. Move it up or remove it.", path, rule.name
        )
    return table


def input_warning(table: RuleTable, addresses: Collection[str]) -> str | None:
    """What to tell the user, if the rules ask about something that none of these addresses gives."""
    missing = table.missing_inputs(addresses)
    if not missing:
        return None
    sources = {"affect": "emg or bsp", "valence": "emg or bsp", "boredom": "boredom"}
    needed = " and ".join(dict.fromkeys(sources.get(name, "stress") for name in missing))
    return (
        f"The rules ask about {' and '.join(missing)}, which no pipeline here gives, so that stays unknown. "
        f"Add the pipeline {needed}, or choose other rules."
    )
