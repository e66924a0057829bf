"""Questionnaire scores, from a table of item responses or from a recording."""

import logging
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from affectloop import configs
from affectloop.devices.files import xdf
from affectloop.errors import InputError
from affectloop.fileio.tables import MOST_ROWS, PERSON_COLUMNS, Column, Table
from affectloop.fileio.text import read_head
from affectloop.messages import Event, Value
from affectloop.selfreport.questionnaires import Key, load_key
from affectloop.settings import Number, Settings

RISK_KEY = "risk_research_index"
_ITEM = re.compile(r"(.*?)[_.]?(\d{1,3})")
_PLAIN_STEMS = ("", "item", "q", "question")
_YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}

_log = logging.getLogger(__name__)


class Scored(NamedTuple):
    person: str
    questionnaire: str
    scores: Mapping[str, float | None]


class CutOffs(Settings):
    cias_over: Number = 64
    igdq_over: Number = 5

    def risk(self, scores: Mapping[str, float | None]) -> str | None:
        """High if both are over their cut-off, and low if neither is. The paper has nobody between."""
        cias, igdq = scores.get("cias"), scores.get("igdq")
        if cias is None or igdq is None:
            return None
        return ("low", None, "high")[(cias > self.cias_over) + (igdq > self.igdq_over)]


def read_scores(path: Path, questionnaire: str | None = None) -> list[Scored]:
    """`questionnaire`, a name or a key's path, says what plain columns such as item_1 answer."""
    if not xdf.XdfFile.recognises(path, read_head(path)):
        return _from_table(path, questionnaire)
    file = xdf.XdfFile(path)
    found = scores_in(file.events(), file.person or path.stem)
    return [own for own in found if not questionnaire or own.questionnaire == Path(questionnaire).stem]


def scores_in(events: Iterable[Event], person: str) -> list[Scored]:
    return [Scored(person, e.data["name"], e.data["scores"]) for e in events if e.kind == "questionnaire"]


def as_rows(scored: Iterable[Scored], cut_offs: CutOffs) -> list[dict[str, Value]]:
    """A row for each person, and a further one each time that they answered a questionnaire again."""
    rows: dict[tuple[str, int], dict[str, float | None]] = {}
    counts: dict[tuple[str, str], int] = {}
    names: dict[str, str] = {}
    for person, questionnaire, scores in scored:
        who = names.setdefault(person.casefold(), person)
        count = counts[who, questionnaire] = counts.get((who, questionnaire), 0) + 1
        stem = questionnaire.replace("-", "_")
        rows.setdefault((who, count), {}).update({k if k == stem else f"{stem}_{k}": v for k, v in scores.items()})
    keys = list(dict.fromkeys(key for row in rows.values() for key in row))
    has_risk = {"cias", "igdq"} <= set(keys)
    return [
        {
            "person": who,
            "time": count,
            **dict.fromkeys(keys),
            **row,
            **({RISK_KEY: cut_offs.risk(row)} if has_risk else {}),
        }
        for (who, count), row in rows.items()
    ]


def _from_table(path: Path, questionnaire: str | None) -> list[Scored]:
    keys = {
        Path(name).stem: load_key(name)
        for name in ([questionnaire] if questionnaire else configs.shipped("questionnaires"))
    }
    stems = {name.replace("-", "_"): name for name in keys}
    stems |= dict.fromkeys(_PLAIN_STEMS, next(iter(keys))) if questionnaire else {}

    def items(columns: Sequence[Column]) -> dict[tuple[str, int], int]:
        found = ((_ITEM.fullmatch(column.name), at) for at, column in enumerate(columns))
        return {(stems[named[1]], int(named[2])): at for named, at in found if named and named[1] in stems}

    def person_at(columns: Sequence[Column]) -> int | None:
        return next((at for name in PERSON_COLUMNS for at, column in enumerate(columns) if column.name == name), None)

    expected = "a column person, and columns such as cias_1, or item_1 with --questionnaire"
    table = Table(path, lambda columns: bool(items(columns)) and person_at(columns) is not None, expected, or_text=True)
    places, scored = items(table.columns), []
    asked = {name: keys[name] for name, _ in places}
    for name, key in asked.items():
        if odd := {n for own, n in places if own == name} ^ set(range(1, key.items + 1)):
            raise InputError(
                f"{path}: {key.title} needs columns for items 1 to {key.items} alone. Check item {min(odd)}."
            )
    for line, cells in table.rows(most=MOST_ROWS):
        if not (person := cells[person_at(table.columns) or 0].strip()):
            raise table.error(line, "names no person. Fill that in, or remove the row.")
        for name, key in asked.items():
            answers = [_answer(table, key, cells[places[name, n]], line) for n in range(1, key.items + 1)]
            try:
                scored.append(Scored(person, name, key.score(answers)))
            except InputError as error:
                raise table.error(line, f"{error} Correct it, or leave it empty.") from None
            if any(map(math.isnan, answers)):
                _log.warning(
                    "%s, line %d: %s has unanswered items, so their scores are unknown.", path, line, key.title
                )
    return scored


def _answer(table: Table, key: Key, cell: str, line: int) -> float:
    word = cell.strip().lower()
    return _YES_NO[word] if word in _YES_NO and (key.lowest, key.highest) == (0, 1) else table.number(cell, line)
