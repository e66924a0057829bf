"""Turns fitted estimators into a model's steps. The tests hold each to its estimator's own answers."""

import itertools
from functools import singledispatch
from typing import Any

import numpy as np
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import AdaBoostClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import ModelStep


@singledispatch
def freeze(estimator: Any, features: Floats | None = None, numbers: Any = None) -> list[ModelStep]:
    """A classifier comes with what it was fitted to. Our own estimators know their steps."""
    return list(estimator.steps_)


def _step(kind: str, **arrays: Any) -> ModelStep:
    return ModelStep(kind, {name: np.array(array, order="C") for name, array in arrays.items()})


@freeze.register(Pipeline)
def _(pipeline: Any, *_: Any) -> list[ModelStep]:
    return [step for _, part in pipeline.steps for step in freeze(part)]


@freeze.register(StandardScaler)
def _(scaler: Any, *_: Any) -> list[ModelStep]:
    return [_step("scale", centre=scaler.mean_, spread=scaler.scale_)]


@freeze.register(PCA)
def _(pca: Any, *_: Any) -> list[ModelStep]:
    return [_step("linear", weights=pca.components_.T, offsets=-pca.components_ @ pca.mean_)]


@freeze.register(LinearDiscriminantAnalysis)
def _(lda: Any, *_: Any) -> list[ModelStep]:
    return [_step("linear", weights=lda.coef_.T, offsets=lda.intercept_), _step("softmax")]


@freeze.register(KNeighborsClassifier)
def _(knn: Any, features: Floats, numbers: Any) -> list[ModelStep]:
    options = {"count": knn.n_neighbors, "by_distance": knn.weights == "distance"}
    return [_step("neighbours", points=features, sizes=(features**2).sum(axis=1), classes=numbers, **options)]


@freeze.register(SVC)
def _(svm: Any, *_: Any) -> list[ModelStep]:
    count, points = len(svm.classes_), svm.support_vectors_
    owner = np.repeat(np.arange(count), svm.n_support_)
    # A support vector has one weight against each other class.
    weights = [
        np.select([owner == first, owner == second], [svm.dual_coef_[second - 1], svm.dual_coef_[first]])
        for first, second in itertools.combinations(range(count), 2)
    ]
    sign = -1 if count == 2 else 1  # scikit-learn turns the two-class case round
    arrays = {"weights": sign * np.array(weights).T, "offsets": sign * svm.intercept_, "classes": count}
    return [_step("svm", points=points, sizes=(points**2).sum(axis=1), gamma=svm.gamma, **arrays)]


@freeze.register(AdaBoostClassifier)
def _(boost: Any, *_: Any) -> list[ModelStep]:
    trees, count = [estimator.tree_ for estimator in boost.estimators_], len(boost.classes_)
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children, votes = [], []
    for tree, root, weight in zip(
        trees, roots, boost.estimator_weights_ / boost.estimator_weights_.sum(), strict=False
    ):
        pairs = np.column_stack([tree.children_left, tree.children_right])
        children.append(root + np.where(pairs < 0, np.arange(tree.node_count)[:, np.newaxis], pairs))
        votes.append(weight * np.eye(count)[tree.value[:, 0].argmax(axis=1)])
    columns, limits = np.concatenate([t.feature for t in trees]).clip(0), np.concatenate([t.threshold for t in trees])
    return [
        _step(
            "trees", roots=roots, children=np.vstack(children), columns=columns, limits=limits, votes=np.vstack(votes)
        )
    ]


@freeze.register(MLPClassifier)
def _(mlp: Any, *_: Any) -> list[ModelStep]:
    layers = [_step("linear", weights=w, offsets=b) for w, b in zip(mlp.coefs_, mlp.intercepts_, strict=True)]
    return [*[step for layer in layers for step in (layer, _step(mlp.activation))][:-1], _step("softmax")]
