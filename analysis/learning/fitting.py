"""Fits a recipe to some rows, and gives the steps that then run in evaluation and live alike."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import joblib
import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import ParameterGrid, StratifiedGroupKFold

from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.freeze import freeze
from affectloop.analysis.learning.recipe import GRIDS, Recipe
from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import Indices, ModelStep, run

_INNER_FOLDS = 3
_CHOSEN = {"classifier", "reduction", "logarithm", "tangent"}
_MOST_ROWS_TO_TUNE, _ROWS_AT_ONCE = 4000, 500


class Fitted(NamedTuple):
    classes: NDArray[np.str_]
    steps: Sequence[ModelStep]
    history: int
    tuned: dict[str, Any]

    def predict(self, features: Floats, rows: Indices) -> NDArray[np.str_]:
        if not self.steps:  # it saw one class
            return np.repeat(self.classes, len(rows))
        parts = np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE))
        shares = [run(self.steps, features[_with_history(part, self.history)]) for part in parts]
        return np.asarray(self.classes[np.concatenate(shares).argmax(axis=1)])


@contextmanager
def quietly() -> Iterator[None]:
    """Small folds draw remarks from scikit-learn, and the scores say all that they would."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", category=UserWarning, module="sklearn")
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="sklearn")
        yield


def fit_front(examples: Examples, recipe: Recipe, target: str, rows: Indices) -> Any:
    """Scaling and selection. Leads are chosen for valence and arousal together, as in the paper."""
    both = [own[rows] for name, own in examples.labels.items() if name in ("valence", "arousal", target)]
    classes = np.column_stack(both) if recipe.reduction == "leads" else examples.labels[target][rows]
    return recipe.front(len(rows), examples.features.shape[1]).fit(examples.features[rows], classes)


def fit(
    examples: Examples, recipe: Recipe, target: str, rows: Indices, front: Any = None, share_grid: bool = False
) -> Fitted:
    """Only `rows` are seen, unless a `front` that has seen more is passed in.

    `share_grid` spreads the grid over the workers, for when they are not busy with folds.
    """
    classes, numbers = np.unique(examples.labels[target][rows], return_inverse=True)
    if len(classes) < 2:
        return Fitted(classes, [], recipe.history, {})
    if recipe.choose:
        best = _best_candidate(examples, recipe, target, rows)
        fitted = fit(examples, best, target, rows, share_grid=share_grid)
        return fitted._replace(tuned=best.model_dump(include=_CHOSEN) | fitted.tuned)
    front = front or fit_front(examples, recipe, target, rows)
    needed, places = np.unique(wanted := _with_history(rows, recipe.history), return_inverse=True)
    features = front.transform(examples.features[needed])[places.reshape(wanted.shape)]
    back = recipe.back(len(rows), len(classes), float(features.var(axis=0).sum()))
    tuned = _tune(back, recipe, features, numbers, _inner_groups(examples, rows), share_grid)
    back.set_params(**tuned).fit(features, numbers, *([examples.trial[rows]] if recipe.history > 1 else []))
    return Fitted(classes, [*freeze(front), *freeze(back, features, numbers)], recipe.history, tuned)


def _with_history(rows: Indices, history: int) -> Indices:
    return rows if history == 1 else rows[:, np.newaxis] + np.arange(1 - history, 1)


def _inner_groups(examples: Examples, rows: Indices) -> NDArray[Any]:
    people = examples.person[rows]
    return people if len(set(people)) >= _INNER_FOLDS else examples.trial[rows]


def _inner_folds(classes: NDArray[Any], groups: NDArray[Any]) -> list[tuple[Indices, Indices]]:
    """None where a class has too few groups to hold one out."""
    count = min(_INNER_FOLDS, *(len(set(groups[classes == name])) for name in set(classes)))
    if count < 2:
        return []
    splits = StratifiedGroupKFold(count).split(classes, classes, groups)
    return [(taught, held) for taught, held in splits if len(held) and len(set(classes[taught])) > 1]


def _best_candidate(examples: Examples, recipe: Recipe, target: str, rows: Indices) -> Recipe:
    """Judged untuned, on inner folds that hold out people or trials too. A tie goes to the recipe as it was given."""
    rows = rows[:: -(-len(rows) // _MOST_ROWS_TO_TUNE)]
    classes, candidates = examples.labels[target][rows], recipe.candidates()
    folds = _inner_folds(classes, _inner_groups(examples, rows))
    if not folds:
        return candidates[0]
    true = np.concatenate([classes[held] for _, held in folds])

    def score(candidate: Recipe) -> float:
        untuned = candidate.model_copy(update={"tries": 0})
        said = [
            fit(examples, untuned, target, rows[taught]).predict(examples.features, rows[held])
            for taught, held in folds
        ]
        return float(balanced_accuracy_score(true, np.concatenate(said)))

    return max(candidates, key=score)


def _tune(
    back: Any, recipe: Recipe, features: Floats, numbers: Indices, groups: NDArray[Any], share: bool
) -> dict[str, Any]:
    """The best point tried, judged on inner folds that hold out people or trials too."""
    if not recipe.tries or recipe.classifier not in GRIDS:
        return {}
    every = -(-len(features) // _MOST_ROWS_TO_TUNE)
    features, numbers, groups = features[::every], numbers[::every], groups[::every]
    if not (folds := _inner_folds(numbers, groups)):
        return {}
    fewest = min(len(taught) for taught, _ in folds)
    points = [point for point in ParameterGrid(GRIDS[recipe.classifier]) if point.get("n_neighbors", 1) <= fewest]

    def score(point: dict[str, Any]) -> float:
        said = [clone(back).set_params(**point).fit(features[t], numbers[t]).predict(features[h]) for t, h in folds]
        return float(
            balanced_accuracy_score(np.concatenate([numbers[held] for _, held in folds]), np.concatenate(said))
        )

    drawn = sorted(np.random.default_rng(recipe.seed).permutation(len(points))[: recipe.tries])
    scores = joblib.Parallel(None if share else 1, prefer="threads")(joblib.delayed(score)(points[at]) for at in drawn)
    return dict(points[drawn[int(np.argmax(scores))]])
