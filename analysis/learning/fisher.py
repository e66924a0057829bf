"""Fisher's discriminant with the nearest centroid, and the backward search around it."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin

from affectloop.analysis.learning.transformers import Arrays, StepTransformer
from affectloop.errors import InputError
from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import Indices, ModelStep, run

RIDGE = 1e-6  # of each feature's variance: enough to invert a singular scatter, too little to change any other


def _scatter(features: Floats, numbers: Indices, ridge: float) -> tuple[Floats, Floats, Floats]:
    """The classes' means, each row's offset from its own, and the scatter within classes."""
    means = np.array([features[numbers == number].mean(axis=0) for number in range(numbers.max() + 1)])
    offsets, variances = features - means[numbers], features.var(axis=0)
    return means, offsets, offsets.T @ offsets + np.diag(ridge * len(features) * np.where(variances > 0, variances, 1))


class Fisher(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    def __init__(self, ridge: float = RIDGE) -> None:
        self.ridge = ridge

    def fit(self, features: Floats, classes: NDArray[Any]) -> Self:
        self.classes_, numbers = np.unique(classes, return_inverse=True)
        means, _, scatter = _scatter(features, numbers, self.ridge)
        weights = np.linalg.solve(scatter / max(1, len(features) - len(means)), means.T)
        linear = ModelStep("linear", {"weights": weights, "offsets": -np.einsum("cf,fc->c", means, weights) / 2})
        self.steps_ = [linear, ModelStep("softmax", {})]
        return self

    def predict_proba(self, features: Floats) -> Floats:
        return run(self.steps_, features)

    def predict(self, features: Floats) -> NDArray[Any]:
        return np.asarray(self.classes_[self.predict_proba(features).argmax(axis=1)])


def scores_without_each(features: Floats, numbers: Indices, ridge: float = RIDGE) -> tuple[float, Floats]:
    """Leave-one-out accuracy with all the features, and with each left out in turn. Exact, with nothing refitted.

    Leaving out a row changes the scatter by rank one, and so does leaving out a feature of its inverse. A row's verdict
    then needs only three products through that inverse: of its offset u, and of the difference of the means d.
    """
    means, offsets, scatter = _scatter(features, numbers, ridge)
    inverse = np.linalg.inv(scatter)
    through_u, through_d = offsets @ inverse, inverse @ (d := means[1] - means[0])

    def products(whole: Any, lost: Floats) -> Floats:
        return np.asarray(
            np.reshape(whole, (-1, 1)) - np.pad(np.atleast_2d(lost / inverse.diagonal()), ((0, 0), (1, 0)))
        )

    uu, dd = products((through_u * offsets).sum(axis=1), through_u**2), products(d @ through_d, through_d**2)
    ud = (
        products(offsets @ through_d, through_u * through_d) * (2 * numbers - 1)[:, np.newaxis]
    )  # towards its own class
    pull = 1 / np.maximum(np.bincount(numbers)[numbers, np.newaxis] - 1, 1e-9)  # how far the row had drawn its mean
    reach, lost = 1 + pull / 2, 1 + pull
    # The row lies at d/2 + reach·u from the new midpoint, and the new difference is d − pull·u.
    plain = dd / 2 + (reach - pull / 2) * ud - reach * pull * uu
    margins = plain + lost * (ud / 2 + reach * uu) * (ud - pull * uu) / np.maximum(1 - lost * uu, 1e-15)
    accuracies = (margins > 0).mean(axis=0)
    return float(accuracies[0]), accuracies[1:]


class BackwardSearch(StepTransformer):
    """Drops, one by one, the feature whose loss scores best. Keeps the best set on the way, the smallest of equals."""

    kind = "select"

    def __init__(self, ridge: float = RIDGE) -> None:
        self.ridge = ridge

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        names, numbers = np.unique(classes, return_inverse=True)
        if len(names) != 2:
            raise InputError("The backward search takes two classes. For more, use --recipe reduction=mrmr.")
        kept, self.path_ = np.arange(features.shape[1]), list[tuple[float, Indices]]()
        while len(kept):
            score, without = scores_without_each(features[:, kept], numbers, self.ridge)
            self.path_.append((score, kept))
            kept = np.delete(kept, without.argmax())
        return {"columns": max(reversed(self.path_), key=lambda step: step[0])[1]}
