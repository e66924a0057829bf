"""scikit-learn transformers that each learn the arrays of one of a model's steps."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.feature_selection import f_classif

from affectloop.analysis.learning import mrmr
from affectloop.messages import Floats
from affectloop.pipelines.learned import covariances
from affectloop.pipelines.learned.steps import ModelStep, run

Arrays = dict[str, NDArray[Any]]

_ROWS_AT_ONCE = 2000


class StepTransformer(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    kind: ClassVar[str]

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        return {}

    def fit(self, features: Floats, classes: Any = None) -> Self:
        self.steps_ = [ModelStep(self.kind, self.learn(np.asarray(features), np.asarray(classes)))]
        return self

    def transform(self, features: Floats) -> Floats:
        parts = range(0, len(features), _ROWS_AT_ONCE)
        return np.concatenate([run(self.steps_, features[at : at + _ROWS_AT_ONCE]) for at in parts])


class Fill(StepTransformer):
    """A feature that a window lacks takes its usual value."""

    kind = "fill"

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        known = np.isfinite(features)
        return {"usual": features.sum(axis=0, where=known) / np.maximum(known.sum(axis=0), 1)}


class Repair(Fill):
    kind = "repair"

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        # Means over different beats need not form a covariance at all, so whole beats are preferred.
        whole = ~np.isnan(features).any(axis=1)
        usual = super().learn(features[whole] if whole.mean() > 0.1 else features, classes)["usual"]
        return {"usual": covariances.as_triangles(covariances.of_eigenvalues(np.abs, covariances.as_matrices(usual)))}


class Logarithm(StepTransformer):
    kind = "log"

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        return {"floor": 0.02 * np.median(np.abs(features), axis=0) + 1e-3 * np.abs(features).mean(axis=0) + 1e-12}


class SingularValues(StepTransformer):
    kind = "singular_values"


class Tangent(StepTransformer):
    """About the log-Euclidean mean of the training covariances."""

    kind = "tangent"

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        sample = covariances.as_matrices(features[:: -(-len(features) // _ROWS_AT_ONCE)])
        mean_log = covariances.of_eigenvalues(np.log, covariances.with_ridge(sample)).mean(axis=0)
        values, vectors = np.linalg.eigh(mean_log)
        return {"whitening": (vectors * np.exp(-values / 2)) @ vectors.T}


class Mrmr(StepTransformer):
    kind = "select"

    def __init__(self, keep: int = 30) -> None:
        self.keep = keep

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        return {"columns": mrmr.rank(features, classes, self.keep)}


class Anova(StepTransformer):
    """Keeps the features whose one-way ANOVA gives a p under the limit, or else the best one."""

    kind = "select"

    def __init__(self, limit: float = 0.05) -> None:
        self.limit = limit

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        p_values = np.nan_to_num(f_classif(features, classes)[1], nan=1.0)
        return {"columns": np.flatnonzero(p_values <= max(self.limit, p_values.min()))}


class TopLeads(StepTransformer):
    """All covariances among the leads of the best pairs. `classes` has a column a target, empty where unknown."""

    kind = "select"

    def __init__(self, pairs: int = 6) -> None:
        self.pairs = pairs

    def learn(self, features: Floats, classes: NDArray[Any]) -> Arrays:
        count = covariances.lead_count(features.shape[1])
        columns = classes.reshape(len(features), -1).T
        best = [
            mrmr.rank(features[own != ""], own[own != ""], self.pairs) for own in columns if len(set(own) - {""}) > 1
        ]
        leads = np.unique(np.array(covariances.pairs(count))[:, np.concatenate(best)])
        return {"columns": covariances.as_triangles(covariances.columns(count)[np.ix_(leads, leads)])}
