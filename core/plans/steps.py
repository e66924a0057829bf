"""A plan laid out as the steps that one participant goes through."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from affectloop.plans.plan import Plan, StudyCondition

StepKind = Literal["consent", "demographics", "instructions", "task", "rest", "play", "protocol", "day_end"]


class PlanStep(NamedTuple):
    """A `task` is a protocol or questionnaire beside play. A `protocol` is a condition's own, in place of play."""

    kind: StepKind
    name: str = ""  # of the protocol or questionnaire
    duration_s: float | None = None
    condition: str | None = None
    position: int | None = None  # of the condition in this person's order, from 1
    day: int = 1


def steps_for(plan: Plan, order: Sequence[str]) -> list[PlanStep]:
    """Every step, from consent to the last questionnaire, for that order of conditions."""
    steps = []
    if plan.consent:
        steps.append(PlanStep("consent"))
    if plan.demographics:
        steps.append(PlanStep("demographics"))
    if plan.instructions:
        steps.append(PlanStep("instructions"))
    steps += _tasks(plan.before, day=1)
    day = 1
    for earlier, name in enumerate(order):
        if earlier and plan.conditions_per_day and earlier % plan.conditions_per_day == 0:
            steps.append(PlanStep("day_end", day=day))
            day += 1
            steps += _tasks(plan.each_later_day, day)
        elif earlier and plan.rest_s:
            steps.append(PlanStep("rest", duration_s=plan.rest_s, day=day))
        for step in _of_condition(plan.condition(name)):
            steps.append(step._replace(condition=name, position=earlier + 1, day=day))
    return steps + _tasks(plan.after, day)


def _tasks(names: Sequence[str], day: int = 1) -> list[PlanStep]:
    return [PlanStep("task", name, day=day) for name in names]


def _of_condition(condition: StudyCondition) -> Iterator[PlanStep]:
    yield from _tasks(condition.before)
    if condition.instructions or condition.play_s:  # even with no text, play waits until the player is ready
        yield PlanStep("instructions")
    if condition.protocol:
        yield PlanStep("protocol", condition.protocol)
    if condition.play_s:
        part_s = condition.ask_every_s or condition.play_s
        for part in range(math.ceil(round(condition.play_s / part_s, 6))):
            yield PlanStep("play", duration_s=min(part_s, condition.play_s - part * part_s))
            if condition.ask:
                yield PlanStep("task", condition.ask)
    yield from _tasks(condition.after)
