"""Labelled spans of time from a table."""

import itertools
import logging
import math
from collections.abc import Sequence
from pathlib import Path

from affectloop.analysis.learning.labels import WHOLE_S, LabelledSpan, completed, side_of
from affectloop.devices.files import person_of
from affectloop.errors import InputError, suggest
from affectloop.fileio.tables import MOST_ROWS, PERSON_COLUMNS, TIME_UNITS_S, Column, Table
from affectloop.pipelines.affect import QUADRANTS

MOST_CLASSES = 50
_COLUMNS = {
    "file": ("file", "recording", "path", "filename"),
    "person": PERSON_COLUMNS,
    "start": ("start", "onset"),
    "end": ("end", "stop"),
    "valence": ("valence", "pleasure"),
    "arousal": ("arousal",),
    "quadrant": ("quadrant",),
    "boredom": ("boredom", "bored"),
    "risk": ("risk", "risk_research_index"),
    "label": ("label", "class", "name", "phase"),
}
_TARGETS = tuple(_COLUMNS)[4:]
_WORDS = {
    "valence": {"positive": "high", "negative": "low", "pleasant": "high", "unpleasant": "low"},
    "arousal": {"energetic": "high", "calm": "low"},
    "boredom": {"bored": "high", "engaged": "low", "not bored": "low", "yes": "high", "no": "low"},
    "risk": {"high risk": "high", "low risk": "low", "unknown": ""},
}
_ANY_WORDS = {"high": "high", "low": "low", "true": "high", "false": "low", "neutral": "", "": ""}

_log = logging.getLogger(__name__)


def read_labels(path: Path, files: Sequence[Path], middle: float | None = None) -> dict[Path, list[LabelledSpan]]:
    """Each file's spans, in seconds from its first sample. With no `files`, those that the table names."""
    table = Table(path, _is_header, f"the columns file,start,end and one of {', '.join(_TARGETS)}", or_text=True)
    at = _positions(table.columns)
    by_person = "file" not in at and "person" in at and (len(files) > 1 or "start" not in at)
    if by_person and not files:
        raise InputError(f"{path}: names people and no files. Give their recordings as well.")
    if "file" not in at and not by_person and len(files) != 1:
        raise InputError(f"{path}: has no column 'file'. Add one, or give exactly one recording.")
    units = [table.columns[at[key]].unit_as(*_COLUMNS[key]) or "" for key in ("start", "end") if key in at]
    if unknown := set(units) - TIME_UNITS_S.keys():
        raise InputError(f"{path}: '{unknown.pop()}' is not a unit of time. Give start and end in seconds.")
    rows = list(table.rows(most=MOST_ROWS))
    classes = {
        name: _classes(table, name, [(n, cells[at[name]]) for n, cells in rows], middle)
        for name in _TARGETS
        if name in at
    }
    spans: dict[Path, list[LabelledSpan]] = {file: [] for file in files}
    named: dict[str, list[Path]] = {}
    people = {file: person_of(file).casefold() for file in files if by_person}
    for number, (line, cells) in enumerate(rows):
        times = zip(("start", "end"), units, strict=False)
        start_s, end_s = [table.seconds(cells[at[k]], line, TIME_UNITS_S[u]) for k, u in times] or WHOLE_S
        if units and not 0 <= start_s < end_s <= start_s + 86_400:
            raise table.error(line, "needs a start and a later end within a day, in seconds from the first sample.")
        name = cells[at["person" if by_person else "file"]].strip() if by_person or "file" in at else str(files[0])
        if name not in named and by_person:
            named[name] = [file for file, person in people.items() if person == name.casefold()]
        elif name not in named:
            named[name] = files_called(name, files, table, line)
        for file in named[name]:
            labels = completed({target: own[number] for target, own in classes.items()})
            spans.setdefault(file, []).append(
                LabelledSpan(start_s, end_s, labels, cells[at["person"]].strip() if "person" in at else "")
            )
    if others := [name for name, file in named.items() if not file]:
        _log.warning(
            "%s: rows for %d files that were not given, such as '%s', are left out.", path, len(others), others[0]
        )
    return spans


def _is_header(columns: Sequence[Column]) -> bool:
    found = _positions(columns).keys()
    times = found & {"start", "end"}
    return bool(found & set(_TARGETS)) and (len(times) == 2 or (not times and bool(found & {"file", "person"})))


def _positions(columns: Sequence[Column]) -> dict[str, int]:
    found: dict[str, int] = {}
    for key, names in _COLUMNS.items():
        has_unit = key in ("start", "end")
        for name, (at, column) in itertools.product(names, enumerate(columns)):
            if column.name == name or (has_unit and column.unit_as(name) is not None):
                found.setdefault(key, at)
    # Beside ratings, a column of names only says which clip was shown.
    if "label" in found and columns[found["label"]].name in ("name", "phase") and found.keys() & set(_TARGETS[:-1]):
        del found["label"]
    return found


def files_called(name: str, files: Sequence[Path], table: Table, line: int) -> list[Path]:
    written = Path(name.replace("\\", "/"))
    if not files:
        return [table.path.parent / written]
    exact = [file for file in files if file.resolve() in (written.resolve(), (table.path.parent / written).resolve())]
    alike = exact or [file for file in files if written.name.casefold() in (file.name.casefold(), file.stem.casefold())]
    if len(alike) > 1 and not exact:
        raise table.error(line, f"several files are called '{name[:60]}'. Write its path from the table's folder.")
    return alike[:1]


def _classes(table: Table, target: str, cells: Sequence[tuple[int, str]], middle: float | None) -> list[str]:
    texts = [" ".join(cell.split()).lower() for _, cell in cells]
    if target == "label":
        if len(set(texts)) > MOST_CLASSES:
            raise InputError(
                f"{table.path}: over the limit of {MOST_CLASSES} different labels. Give classes, not numbers."
            )
        return texts
    words = (
        {"": "", "unknown": "", **{name: name for name in QUADRANTS}}
        if target == "quadrant"
        else _WORDS[target] | _ANY_WORDS
    )
    numbers = {}
    for (line, _), text in zip(cells, texts, strict=True):
        if text not in words and text not in numbers:
            if target == "quadrant" or (text[0].isalpha() and text not in ("nan", "na", "n/a")):
                raise table.error(line, f"'{text[:40]}' is no {target}. {suggest(text, filter(None, words))}")
            numbers[text] = table.number(text, line)
    if middle is None and (given := [value for value in numbers.values() if not math.isnan(value)]):
        middle = _middle(table.path, target, min(given), max(given))
        _log.info("%s: %s over %g is high, and under it low. --middle changes that.", table.path, target, middle)
    return [words[text] if text in words else side_of(numbers[text], middle or 0.0) for text in texts]


def _middle(path: Path, target: str, lowest: float, highest: float) -> float:
    if lowest < 0:
        return 0.0
    if highest <= 1:
        return 0.5
    if target == "boredom" and 1 <= lowest <= highest <= 5:
        return 3.0
    if lowest > 0 and 7 < highest < 10:
        return 5.0
    raise InputError(
        f"{path}: {target} runs from {lowest:g} to {highest:g}, which does not tell its scale. "
        "Give the scale's middle, as in --middle 5."
    )
