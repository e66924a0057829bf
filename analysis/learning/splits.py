"""Ways to divide examples into rows to learn from and rows to be scored on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

from affectloop.analysis.learning.examples import Examples
from affectloop.pipelines.learned.steps import Indices

Folds = list[tuple[Indices, Indices]]

_TRIAL_FOLDS = 10


class Split(NamedTuple):
    description: str
    folds: Folds
    selects_on_all: bool = False  # whether scaling and selection see the rows that are scored


def held_out(examples: Examples, target: str, rows: Indices, count: int | None = None) -> Split:
    """Whole people, each alone unless `count` says how many folds; for one person, whole trials."""
    people, trials = examples.person[rows], examples.trial[rows]
    if len(set(people)) > 1:
        folds = GroupKFold(min(count or len(rows), len(set(people)))).split(rows, groups=people)
        return Split(f"{len(set(people))} people held out", [(rows[taught], rows[held]) for taught, held in folds])
    classes = examples.labels[target][rows]
    # With every class in every fold, what is left to learn from is never tilted against what is scored.
    count = min(count or _TRIAL_FOLDS, max(2, min(len(set(trials[classes == name])) for name in set(classes))))
    folds = StratifiedGroupKFold(count).split(rows, classes, trials)
    return Split(f"{len(set(trials))} trials held out", [(rows[a], rows[b]) for a, b in folds if len(a) and len(b)])


def _people(examples: Examples, target: str, rows: Indices, seed: int) -> Split:
    description, folds, _ = held_out(examples, target, rows)
    return Split(f"{description}, but features selected on all of them", folds, selects_on_all=True)


def _rows(examples: Examples, target: str, rows: Indices, seed: int) -> Split:
    held, taught = np.split(np.random.default_rng(seed).permutation(rows), [max(1, len(rows) // 5)])
    return Split("a random fifth of the rows, whose neighbours were learned from", [(np.sort(taught), np.sort(held))])


def _trials(examples: Examples, target: str, rows: Indices, seed: int) -> Split:
    trials = examples.trial[rows]
    folds = [(rows[trials != trial], rows[trials == trial]) for trial in np.unique(trials)]
    return Split("each trial left out, but features selected on all of them", folds, selects_on_all=True)


def _same(examples: Examples, target: str, rows: Indices, seed: int) -> Split:
    return Split("the very windows that it learned from", [(rows, rows)])


PAPERS: dict[str, Callable[[Examples, str, Indices, int], Split]] = {
    "people": _people,
    "rows": _rows,
    "trials": _trials,
    "same": _same,
}
