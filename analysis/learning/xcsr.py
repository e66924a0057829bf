"""XCSR as a scikit-learn classifier, with its rules in words."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from affectloop.analysis.learning import xcsr_loop as loop
from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import ModelStep, run

CURVE_STEPS = 50
_ROWS_AT_ONCE = 200


class XcsrRule(NamedTuple):
    conditions: dict[int, tuple[float, float]]  # for each feature that it constrains, in that feature's unit
    conclusion: Any
    numerosity: int

    def in_words(self, names: Sequence[str]) -> str:
        parts = [
            " ≤ ".join([*[f"{low:.4g}"] * int(low > -np.inf), names[feature], *[f"{high:.4g}"] * int(high < np.inf)])
            for feature, (low, high) in self.conditions.items()
        ]
        return f"if {' and '.join(parts) or 'anything'} then {self.conclusion} ({self.numerosity} copies)"


class Xcsr(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """The rules of all its runs vote together. `curve_` is the runs' mean accuracy over the last 50 exploits."""

    def __init__(self, size: int = 400, steps: int = 8400, runs: int = 30, seed: int = 0) -> None:
        self.size, self.steps, self.runs, self.seed = size, steps, runs, seed

    def fit(self, X: Any, y: Any) -> Self:  # scikit-learn's names
        features, classes = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(classes)
        self.classes_, numbers = np.unique(classes, return_inverse=True)
        self.lowest_, self.width_ = (
            features.min(axis=0),
            np.where(np.ptp(features, axis=0) > 0, np.ptp(features, axis=0), 1),
        )
        rows = np.ascontiguousarray((features - self.lowest_) / self.width_)
        parameters = loop.Parameters(size=max(int(self.size), 10 * len(self.classes_)))
        seeds = np.random.SeedSequence(self.seed).generate_state(self.runs).tolist()
        shapes, tables, right = zip(
            *(loop.learn(rows, numbers, self.steps, seed, parameters) for seed in seeds), strict=True
        )
        (centres, spreads), self.table_ = np.concatenate(shapes, axis=2), np.concatenate(tables, axis=1)
        # A rule that reaches the end of what was seen goes on beyond it.
        self.lower_ = np.where(centres - spreads <= 0, -np.inf, centres - spreads).T * self.width_ + self.lowest_
        self.upper_ = np.where(centres + spreads >= 1, np.inf, centres + spreads).T * self.width_ + self.lowest_
        span = min(CURVE_STEPS, self.steps)
        self.curve_ = np.convolve(np.mean(right, axis=0), np.ones(span) / span, "valid")
        return self

    @property
    def steps_(self) -> list[ModelStep]:
        table, tried = self.table_, self.table_[loop.EXPERIENCE] > 0
        weights = (table[loop.ACTION, :, np.newaxis] == np.arange(len(self.classes_))) * table[
            loop.FITNESS, :, np.newaxis
        ]
        arrays = {"lower": self.lower_, "upper": self.upper_, "weights": weights, "payoffs": table[loop.PREDICTION]}
        return [ModelStep("rules", {name: array[tried] for name, array in arrays.items()})]

    def predict_proba(self, X: Any) -> Floats:
        check_is_fitted(self, "table_")
        features, steps = validate_data(self, X, reset=False, dtype=np.float64), self.steps_
        return np.concatenate(
            [run(steps, features[at : at + _ROWS_AT_ONCE]) for at in range(0, len(features), _ROWS_AT_ONCE)]
        )

    def predict(self, X: Any) -> NDArray[Any]:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def rules(self) -> list[XcsrRule]:
        """The paper's collection: over two copies, and a prediction of the full reward. The most numerous first."""
        table = self.table_
        chosen = np.flatnonzero((table[loop.NUMEROSITY] > 2) & (table[loop.PREDICTION] > loop.REWARD - 0.5))
        found = [
            XcsrRule(
                {at: (low, high) for at, (low, high) in enumerate(bounds) if (low, high) != (-np.inf, np.inf)},
                self.classes_[int(table[loop.ACTION, rule])],
                int(table[loop.NUMEROSITY, rule]),
            )
            for rule in chosen
            for bounds in [zip(self.lower_[rule].tolist(), self.upper_[rule].tolist(), strict=True)]
        ]
        return sorted(found, key=lambda rule: -rule.numerosity)

    def selection_rates(self) -> Floats:
        """For each feature, the share of the collected rules that constrain it."""
        rules = self.rules()
        return np.array(
            [sum(at in rule.conditions for rule in rules) / max(1, len(rules)) for at in range(len(self.lowest_))]
        )
