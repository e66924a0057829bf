"""How a model is trained, as scikit-learn estimators."""

from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import Field, model_validator
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from affectloop.analysis.learning import transformers
from affectloop.analysis.learning.fisher import RIDGE, BackwardSearch, Fisher
from affectloop.analysis.learning.lstm import Lstm
from affectloop.analysis.learning.xcsr import Xcsr
from affectloop.settings import Settings

LSTM_HISTORY = 10
# Wu et al.'s.
GRIDS: dict[str, dict[str, list[Any]]] = {
    "svm": {"C": [0.1, 1, 10, 100, 1000], "gamma": [0.1, 0.01, 0.001, 0.0001]},
    "knn": {"weights": ["uniform", "distance"], "n_neighbors": list(range(1, 51))},
    "adaboost": {
        "estimator__max_depth": list(range(1, 31)),
        "n_estimators": list(range(30, 61)),
        "learning_rate": [0.001, 0.005, 0.01, 0.05, 0.1, 0.5],
    },
    "mlp": {
        "activation": ["tanh", "relu"],
        "alpha": [0.0001, 0.001, 0.01, 0.05, 0.1, 1],
        "learning_rate": ["constant", "adaptive"],
    },
}


class Recipe(Settings):
    classifier: Literal["knn", "lda", "svm", "adaboost", "mlp", "lstm", "fisher", "xcsr"] = "lda"
    reduction: Literal["none", "mrmr", "pca", "svd", "leads", "backward"] = "none"
    keep: int = Field(30, ge=1)  # features or components
    pairs: int = Field(6, ge=1)  # of leads, for each target
    anova: float | None = Field(None, gt=0, lt=1)  # first drop the features whose p is over this
    ridge: float = Field(RIDGE, gt=0, le=100)  # of Fisher's scatter
    rules: int = Field(400, ge=20, le=20_000)  # the next three are XCSR's
    steps: int = Field(8400, ge=50, le=1_000_000)
    runs: int = Field(30, ge=1, le=100)
    logarithm: bool = False
    tangent: bool = False
    covariances: bool = False  # whether the features are a covariance's upper triangle
    neighbours: int = Field(4, ge=1)
    tries: int = Field(0, ge=0)  # how many points of the classifier's grid to try, drawn at random
    choose: bool = False  # take the best of `candidates`, judged on the rows that are learned from
    seed: int = Field(0, ge=0, lt=2**32)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not self.covariances and (self.tangent or self.reduction in ("svd", "leads") or self.classifier == "lstm"):
            raise ValueError("tangent, svd, leads and lstm work on covariances, which only the pipeline bsp gives")
        if self.covariances and self.logarithm:
            raise ValueError("a covariance may be negative and has no logarithm; use tangent=true")
        if self.tangent and self.reduction == "svd":
            raise ValueError("singular values are taken of the covariance itself; leave out tangent")
        if self.anova and self.reduction in ("svd", "leads", "pca"):
            raise ValueError("anova goes with the reductions none, mrmr and backward")
        if self.classifier == "lstm" and self.reduction == "backward":
            raise ValueError("the backward search is for fisher; use reduction=leads")
        if self.choose and self.classifier == "lstm":
            raise ValueError("choose compares recipes on single rows, and lstm takes ten; leave one out")
        return self

    def candidates(self) -> list["Recipe"]:
        """This recipe, and a linear and a curved classifier on all the features, plain and as logarithms."""
        own = self.model_copy(update={"choose": False})
        # Covariances are too many to take all, and their logarithm is the tangent space.
        reduction, scale = ("pca", "tangent") if self.covariances else ("none", "logarithm")
        others = [
            own.model_copy(update={"classifier": classifier, "reduction": reduction, "anova": None, scale: is_scaled})
            for classifier in ("lda", "svm")
            for is_scaled in (False, True)
        ]
        return list(dict.fromkeys([own, *others]))

    @property
    def history(self) -> int:
        return LSTM_HISTORY if self.classifier == "lstm" else 1

    def front(self, rows: int, width: int) -> Pipeline:
        """All that comes before the classifier."""
        reductions = {
            "none": [] if self.classifier == "xcsr" else [StandardScaler()],  # its rules keep the features' units
            "backward": [StandardScaler(), BackwardSearch(self.ridge)],
            "mrmr": [transformers.Mrmr(self.keep), StandardScaler()],
            "pca": [StandardScaler(), PCA(min(self.keep, rows, width), random_state=self.seed)],
            "svd": [transformers.SingularValues(), StandardScaler()],
            "leads": [transformers.TopLeads(self.pairs), StandardScaler()],
        }
        return make_pipeline(
            transformers.Repair() if self.covariances else transformers.Fill(),
            *([transformers.Tangent()] if self.tangent else []),
            *([transformers.Logarithm()] if self.logarithm else []),
            *([transformers.Anova(self.anova)] if self.anova else []),
            *reductions[self.reduction],
        )

    def back(self, rows: int, classes: int, total_variance: float) -> Any:
        """The classifier, untuned. Where it can, it weighs the classes equally."""
        seed = self.seed
        makers: dict[str, Callable[[], Any]] = {
            "knn": lambda: KNeighborsClassifier(min(self.neighbours, rows), algorithm="brute"),
            "lda": lambda: LinearDiscriminantAnalysis("lsqr", "auto", priors=[1 / classes] * classes),
            "svm": lambda: SVC(gamma=1 / (total_variance or 1.0), class_weight="balanced"),
            "adaboost": lambda: AdaBoostClassifier(
                DecisionTreeClassifier(max_depth=3), learning_rate=0.5, random_state=seed
            ),
            "mlp": lambda: MLPClassifier((30,) * 4, random_state=seed),
            "fisher": lambda: Fisher(self.ridge),
            "xcsr": lambda: Xcsr(self.rules, self.steps, self.runs, seed),
            "lstm": lambda: Lstm(seed=seed),
        }
        return makers[self.classifier]()
