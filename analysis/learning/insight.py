"""What tells the classes apart, found on all the examples. It describes them, and is no test of a model."""

from typing import Any

import numpy as np
from sklearn.feature_selection import f_classif

from affectloop.analysis.learning import transformers
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.fitting import fit_front, quietly
from affectloop.analysis.learning.freeze import freeze
from affectloop.analysis.learning.recipe import Recipe
from affectloop.analysis.learning.training import kept_names
from affectloop.analysis.learning.xcsr import Xcsr


def insight(examples: Examples, recipe: Recipe, target: str) -> dict[str, Any]:
    """The ANOVA of each feature, the features that were selected, and what XCSR learned."""
    rows = examples.rows_for(target, recipe.history)
    classes = examples.labels[target][rows]
    with quietly():
        front = fit_front(examples, recipe, target, rows)
        kept = kept_names(freeze(front), examples.feature_names)
        found: dict[str, Any] = {"anova": _anova(examples, rows, classes), "selected": kept}
        if recipe.classifier == "xcsr":
            features = front.transform(examples.features[rows])
            is_plain = recipe.reduction == "none" and not (recipe.logarithm or recipe.tangent)
            names = (
                (kept or examples.feature_names) if is_plain else [f"input {n + 1}" for n in range(features.shape[1])]
            )
            learner = Xcsr(recipe.rules, recipe.steps, recipe.runs, recipe.seed).fit(features, classes)
            found["xcsr"] = {
                "runs": recipe.runs,
                "curve": learner.curve_.round(4).tolist(),
                "selection_rates": dict(zip(names, learner.selection_rates().round(4).tolist(), strict=True)),
                "rules": [rule.in_words(names) for rule in learner.rules()],
            }
    return found


def _anova(examples: Examples, rows: Any, classes: Any) -> list[dict[str, Any]]:
    """On one mean a trial, since a trial's windows are not independent."""
    features = transformers.Fill().fit_transform(examples.features[rows])
    _, firsts, trial_at, counts = np.unique(examples.trial[rows], True, True, True)
    means = np.zeros((len(firsts), features.shape[1]))
    np.add.at(means, trial_at, features / counts[trial_at, np.newaxis])
    between = len(set(classes)) - 1
    within = len(means) - between - 1
    tests = zip(examples.feature_names, *f_classif(means, classes[firsts]), strict=True)
    return [
        {"feature": name, "f": float(f), "p": float(p), "eta_squared": float(f * between / (f * between + within))}
        for name, f, p in sorted((test for test in tests if np.isfinite(test[1])), key=lambda test: -test[1])
    ]
