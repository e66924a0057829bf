"""Counterbalancing: the order of conditions for each place in a study.

Orders are made block by block, so raising the number of participants never changes an earlier one.
"""

import itertools
import random
from collections.abc import Sequence
from typing import TypeVar

from affectloop.plans.plan import Plan

ItemT = TypeVar("ItemT")


def orders(plan: Plan) -> list[list[str]]:
    """One list of conditions for each participant."""
    names = [condition.name for condition in plan.conditions]
    rows: list[list[int]] = []
    for block in itertools.count():
        if len(rows) >= plan.participants:
            break
        rows += _block(plan, random.Random(f"{plan.seed} {block}"))
    return [[names[at] for at in row] for row in rows[: plan.participants]]


def block_size(plan: Plan) -> int:
    """The design is balanced after each multiple of this many people."""
    return len(_block(plan, random.Random(0)))


def williams_squares(count: int) -> list[list[list[int]]]:
    """Latin squares in which each condition follows each other equally often: one square, or two for an odd count.

    After Williams (1949), doi:10.1071/CH9490149.
    """
    first = [(place + 1) // 2 if place % 2 else -(place // 2) % count for place in range(count)]
    square = [[(condition + shift) % count for condition in first] for shift in range(count)]
    if count % 2 == 0 or count == 1:
        return [square]
    return [square, [row[::-1] for row in square]]


def _block(plan: Plan, chance: random.Random) -> list[list[int]]:
    count = len(plan.conditions)
    listed = list(range(count))
    if plan.design == "between":
        rows = [[place % count] for place in range(plan.block_size or count)]
        return rows if plan.ordering == "listed" else _shuffled(rows, chance)
    if plan.ordering == "listed":
        return [listed]
    if plan.ordering == "forward-and-back":
        return _shuffled([listed, listed[::-1]], chance)
    if plan.ordering == "latin-square":
        # Square by square, so that the positions are balanced halfway too.
        return [row for square in williams_squares(count) for row in _shuffled(square, chance)]
    conditions, columns = _shuffled(listed, chance), _shuffled(listed, chance)
    return _shuffled([[conditions[(column + shift) % count] for column in columns] for shift in listed], chance)


def _shuffled(items: Sequence[ItemT], chance: random.Random) -> list[ItemT]:
    """Python promises the same numbers in every version only for `random()`, and not for `shuffle`."""
    return sorted(items, key=lambda _: chance.random())
