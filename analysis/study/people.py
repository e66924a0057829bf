"""The table that says who the participants are: their group, and their scores on outside tests."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from affectloop.analysis.answers import RISK_KEY
from affectloop.errors import InputError
from affectloop.fileio.tables import MOST_ROWS, PERSON_COLUMNS, Column, Table

_GROUP_COLUMNS = ("group", RISK_KEY, "risk")


class People(NamedTuple):
    """By name, in lower case."""

    groups: dict[str, str]
    scores: dict[str, dict[str, float]]  # for each column of numbers
    is_risk: bool = False


def read_people(path: Path) -> People:
    def has_person(columns: Sequence[Column]) -> bool:
        return len(columns) > 1 and any(column.name in PERSON_COLUMNS for column in columns)

    table = Table(path, has_person, "a column person, and a column group or columns of scores", or_text=True)
    names, rows = [column.name for column in table.columns], dict[str, tuple[int, list[str]]]()
    person_at = next(names.index(name) for name in PERSON_COLUMNS if name in names)
    group_at = next((names.index(name) for name in _GROUP_COLUMNS if name in names), None)
    for line, cells in table.rows(most=MOST_ROWS):
        if (person := cells[person_at].strip().casefold()) in rows:
            raise table.error(line, f"'{person[:40]}' is there twice. Give each person one row.")
        rows[person] = (line, cells)
    scores = {}
    for at, name in enumerate(names):
        if name and at not in (person_at, group_at) and name != "time" and (numbers := _numbers(table, rows, at)):
            scores[name] = numbers
    groups = {} if group_at is None else {who: cells[group_at].strip().lower() for who, (_, cells) in rows.items()}
    return People(
        {who: name for who, name in groups.items() if name}, scores, group_at is not None and "risk" in names[group_at]
    )


def _numbers(table: Table, rows: dict[str, tuple[int, list[str]]], at: int) -> dict[str, float]:
    """None for a column of words. One word among numbers is a slip, and is refused."""
    numbers, errors = {}, []
    for person, (line, cells) in rows.items():
        try:
            if math.isfinite(number := table.number(cells[at], line)):
                numbers[person] = number
        except InputError as error:
            errors.append(error)
    if 0 < len(errors) <= len(numbers):
        raise errors[0]
    return {} if errors else numbers
