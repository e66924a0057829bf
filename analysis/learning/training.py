"""Evaluates a recipe on examples, and trains a model by it."""

import logging
import platform
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np

from affectloop.analysis.learning import splits
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.fitting import fit, fit_front, quietly
from affectloop.analysis.learning.recipe import Recipe
from affectloop.analysis.learning.scores import doubt_of, scores_of
from affectloop.errors import InputError, suggest
from affectloop.pipelines.learned.learner import Learner
from affectloop.pipelines.learned.model import Model, ModelCard, Target
from affectloop.pipelines.learned.steps import ModelStep
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS
from affectloop.settings import parse

_LEAST_TRIALS = 2  # of each class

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
            split = splits.PAPERS[examples.pipeline.paper_split](examples, target, rows, recipe.seed)
        else:
            split = splits.held_out(examples, target, rows, folds)
        front = fit_front(examples, recipe, target, rows) if split.selects_on_all else None

        def predict(taught: Any, held: Any) -> Any:
            return fit(examples, recipe, target, taught, front).predict(examples.features, held)

        parallel = joblib.Parallel(prefer="threads", return_as="generator")
        said = []
        for part in parallel(joblib.delayed(predict)(*fold) for fold in split.folds):
            said.append(part)
            on_progress(len(said) / len(split.folds))
    scored = np.concatenate([held for _, held in split.folds])
    people, trials = examples.person[scored], examples.trial[scored]
    # Drawing from a handful of people would give far too narrow an interval.
    scores = scores_of(
        examples.labels[target][scored], np.concatenate(said), people if len(set(people)) >= 5 else trials
    )
    counts = {"people": len(set(people)), "trials": len(set(trials))}
    return {
        "target": target,
        "protocol": "paper" if paper else "held-out",
        "split": split.description,
        **counts,
        "beats_chance": not doubt_of(scores | counts),
        **scores,
        **({"note": NOT_A_DIAGNOSIS} if target == "risk" else {}),
    }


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
