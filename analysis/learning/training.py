"""Evaluates a recipe on examples, and trains a model by it."""

import logging
import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np

from affectloop.analysis.learning import permutation, splits
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.fitting import fit, fit_front, quietly
from affectloop.analysis.learning.recipe import Recipe
from affectloop.analysis.learning.scores import doubt_of, scores_of
from affectloop.errors import InputError, suggest
from affectloop.pipelines.learned.learner import Learner
from affectloop.pipelines.learned.model import Model, ModelCard, Target
from affectloop.pipelines.learned.steps import Indices, ModelStep
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS
from affectloop.settings import parse

_LEAST_TRIALS = 2  # of each class
_CURVE_COUNTS = (1, 2, 3, 5, 8, 12, 20, 30, 40, 50, 60)
_CURVE_SCORES = ("balanced_accuracy", "balanced_accuracy_interval", "balanced_accuracy_chance")

_log = logging.getLogger(__name__)


def recipe_for(pipeline: type[Learner[Any]], changes: Mapping[str, Any]) -> Recipe:
    usual = {**pipeline.recipe, **({"reduction": "leads"} if changes.get("classifier") == "lstm" else {})}
    return parse(Recipe, usual | dict(changes), "The recipe")


def usable_targets(examples: Examples, recipe: Recipe, wanted: Sequence[str] = ()) -> list[str]:
    """Those with two classes or more, each of which has more than one trial."""
    for target in (target for target in wanted if target not in examples.labels):
        raise InputError(f"There are no labels for '{target}'. {suggest(target, examples.labels)}")
    usable, lacks = [], []
    for target in wanted or examples.labels:
        rows = examples.rows_for(target, recipe.history)
        classes, trials = examples.labels[target][rows], examples.trial[rows]
        counts = {str(name): len(set(trials[classes == name])) for name in np.unique(classes)}
        if len(counts) > 1 and min(counts.values()) >= _LEAST_TRIALS:
            usable.append(target)
        else:
            lacks.append(f"{target} has {', '.join(f'{n} {name}' for name, n in counts.items()) or 'none'}")
    problem = (
        f"Too few labelled trials: {'; '.join(lacks)}. It takes two classes, with {_LEAST_TRIALS} or more of each."
    )
    if lacks and (wanted or not usable):
        raise InputError(f"{problem} Collect more labels.")
    if lacks:
        _log.warning("%s Going on with %s.", problem, " and ".join(usable))
    return usable


def evaluate(
    examples: Examples,
    recipe: Recipe,
    target: str,
    *,
    paper: bool = False,
    folds: int | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> dict[str, Any]:
    """Scores on people or trials held out or, with `paper`, on the split of the pipeline's paper."""
    rows = examples.rows_for(target, recipe.history)
    with quietly():
        if paper:
            recipe = recipe.model_copy(update={"choose": False})
            split = splits.PAPERS[examples.pipeline.paper_split](examples, target, rows, recipe.seed)
        else:
            split = splits.held_out(examples, target, rows, folds)
    scored, said = _predictions(examples, recipe, target, split, on_progress)
    true, people, trials = examples.labels[target][scored], examples.person[scored], examples.trial[scored]
    result = {
        "target": target,
        "protocol": "paper" if paper else "held-out",
        "split": split.description,
        "people": len(set(people)),
        "trials": len(set(trials)),
        "beats_chance": False,  # the paper's splits can show no such thing
        "p_value": None,
        "permutation": None,
        **_scores(true, said, people, trials),
        **({"note": NOT_A_DIAGNOSIS} if target == "risk" else {}),
    }
    if paper:
        return result

    def predict(shuffled: permutation.Labels) -> permutation.Labels:
        labels = examples.labels[target].copy()
        labels[scored] = shuffled
        other = replace(examples, labels={**examples.labels, target: labels})
        with quietly():
            own_split = splits.held_out(other, target, rows, folds)
        held, said_of_held = _predictions(other, recipe, target, own_split, on_progress)
        labels = labels.copy()
        labels[held] = said_of_held
        return labels[scored]

    test = permutation.permutation_test(true, said, people, trials, predict, recipe.seed)
    result |= {"p_value": round(test.p_value, 4), "permutation": test.method}
    return result | {"beats_chance": not doubt_of(result)}


def feature_curve(examples: Examples, recipe: Recipe, target: str, folds: int | None = None) -> list[dict[str, Any]]:
    """The held-out score for each number of features or components that is kept, as Wu et al. plot it."""
    rows = examples.rows_for(target, recipe.history)
    with quietly():
        split = splits.held_out(examples, target, rows, folds)
    points = []
    for keep in (count for count in _CURVE_COUNTS if count <= examples.features.shape[1]):
        scored, said = _predictions(examples, recipe.model_copy(update={"keep": keep}), target, split, lambda _: None)
        scores = _scores(examples.labels[target][scored], said, examples.person[scored], examples.trial[scored])
        points.append({"target": target, "features": keep, **{key: scores[key] for key in _CURVE_SCORES}})
    return points


def _predictions(
    examples: Examples, recipe: Recipe, target: str, split: splits.Split, on_progress: Callable[[float], None]
) -> tuple[Indices, permutation.Labels]:
    """The rows that are scored, and what was said of each."""
    with quietly():
        rows = examples.rows_for(target, recipe.history)
        front = fit_front(examples, recipe, target, rows) if split.selects_on_all else None

        def predict(taught: Any, held: Any) -> Any:
            return fit(examples, recipe, target, taught, front).predict(examples.features, held)

        parallel = joblib.Parallel(prefer="threads", return_as="generator")
        said = []
        for part in parallel(joblib.delayed(predict)(*fold) for fold in split.folds):
            said.append(part)
            on_progress(len(said) / len(split.folds))
    return np.concatenate([held for _, held in split.folds]), np.concatenate(said)


def _scores(
    true: permutation.Labels, said: permutation.Labels, people: permutation.Labels, trials: Indices
) -> dict[str, Any]:
    if permutation.labels_are_personal(true, people):
        return scores_of(true, said, people, one_label_a_group=True)
    # Drawing from a handful of people would give far too narrow an interval.
    return scores_of(true, said, people if len(set(people)) >= 5 else trials)


def train(examples: Examples, recipe: Recipe, scores: Mapping[str, dict[str, Any] | None]) -> Model:
    """On every example, for each target in `scores`."""
    with quietly():
        fitted = {
            name: fit(examples, recipe, name, examples.rows_for(name, recipe.history), share_grid=True)
            for name in scores
        }
    libraries = [
        "affectloop",
        "numpy",
        "scipy",
        "numba",
        "PyWavelets",
        "scikit-learn",
        *["torch"] * (recipe.history > 1),
    ]
    targets = {
        name: Target(
            classes=tuple(own.classes.tolist()),
            steps=tuple(step.kind for step in own.steps),
            kept=kept_names(own.steps, examples.feature_names),
            tuned=own.tuned,
            scores=scores[name],
        )
        for name, own in fitted.items()
    }
    card = ModelCard(
        pipeline=examples.pipeline.name,
        settings=dict(examples.settings),
        input=examples.input,
        feature_count=examples.features.shape[1],
        history=recipe.history,
        recipe=recipe.model_dump(),
        targets=targets,
        people=tuple(np.unique(examples.person).tolist()),
        simulated=examples.simulated,
        versions={"python": platform.python_version(), **{name: version(name) for name in libraries}},
    )
    return Model(card, {name: own.steps for name, own in fitted.items()})


def kept_names(steps: Sequence[ModelStep], names: Sequence[str]) -> tuple[str, ...]:
    chosen = [step.arrays["columns"] for step in steps if step.kind == "select"]
    for columns in chosen:
        names = [names[at] for at in columns]
    return tuple(names) if chosen else ()
