"""What a trained model is made of. Each step is a function and plain arrays, so no library version can spoil it.

A step maps rows to rows. The last one gives each class a share of the vote, and the shares add up to 1.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.learned import covariances

Indices: TypeAlias = NDArray[np.intp]

_DEEPEST_TREE = 64


class ModelStep(NamedTuple):
    kind: str  # a key of KINDS
    arrays: Mapping[str, NDArray[Any]]


def run(steps: Sequence[ModelStep], rows: Floats) -> Floats:
    for kind, arrays in steps:
        rows = KINDS[kind](rows, **arrays)
    return rows


def _fill(rows: Floats, usual: Floats) -> Floats:
    return np.where(np.isfinite(rows), rows, usual)


def _log(rows: Floats, floor: Floats) -> Floats:
    return np.log(np.maximum(rows, 0) + floor)


def _scale(rows: Floats, centre: Floats, spread: Floats) -> Floats:
    return (rows - centre) / spread


def _select(rows: Floats, columns: Indices) -> Floats:
    return rows[..., columns]


def _linear(rows: Floats, weights: Floats, offsets: Floats) -> Floats:
    return rows @ weights + offsets


def _softmax(scores: Floats) -> Floats:
    """A single column is the log-odds of the second of two classes."""
    scores = np.concatenate([0 * scores, scores], axis=-1) if scores.shape[-1] == 1 else scores
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


def _sigmoid(scores: Floats) -> Floats:
    return np.asarray((1 + np.tanh(scores / 2)) / 2)


def _squared_distances(rows: Floats, points: Floats, sizes: Floats) -> Floats:
    """`sizes` are the points' squared lengths."""
    return np.asarray(np.maximum(np.einsum("ij,ij->i", rows, rows)[:, np.newaxis] + sizes - 2 * rows @ points.T, 0))


def _neighbours(
    rows: Floats, points: Floats, sizes: Floats, classes: Indices, count: Indices, by_distance: Indices
) -> Floats:
    squares = _squared_distances(rows, points, sizes)
    nearest = np.argpartition(squares, int(count) - 1, axis=1)[:, : int(count)]
    distances = np.sqrt(np.take_along_axis(squares, nearest, 1) + 1e-24)
    weights = 1 / distances if by_distance else 1 + 1e-6 / (1 + distances)  # a tie leans to the nearer side
    votes = np.stack([(weights * (classes[nearest] == at)).sum(axis=1) for at in range(classes.max() + 1)], axis=1)
    return np.asarray(votes / votes.sum(axis=1, keepdims=True))


def _svm(
    rows: Floats, points: Floats, sizes: Floats, gamma: Floats, weights: Floats, offsets: Floats, classes: Indices
) -> Floats:
    """One margin for each pair of classes, above 0 for the first. The most wins decide, and margins break ties."""
    margins = np.exp(-gamma * _squared_distances(rows, points, sizes)) @ weights + offsets
    if classes == 2:
        return _softmax(-2 * margins)
    wins, sums = np.zeros((2, len(rows), int(classes)))
    for margin, (first, second) in zip(margins.T, itertools.combinations(range(int(classes)), 2), strict=True):
        wins[:, first] += margin > 0
        wins[:, second] += margin <= 0
        sums[:, first] += margin
        sums[:, second] -= margin
    return _softmax(wins + sums / (3 * (np.abs(sums) + 1)))


def _trees(rows: Floats, roots: Indices, children: Indices, columns: Indices, limits: Floats, votes: Floats) -> Floats:
    """Each tree adds its leaf's votes. A leaf is its own child."""
    nodes = np.tile(roots, (len(rows), 1))
    rows = rows.astype(np.float32).astype(np.float64)  # as the trees saw them when they were grown
    for _ in range(_DEEPEST_TREE):
        before, nodes = nodes, children[nodes, (np.take_along_axis(rows, columns[nodes], 1) > limits[nodes]) * 1]
        if (nodes == before).all():
            break
    return np.asarray(votes[nodes].sum(axis=1))


def _rules(rows: Floats, lower: Floats, upper: Floats, weights: Floats, payoffs: Floats) -> Floats:
    """Each class's weighted mean payoff among the rules that match. With no match, all classes are equal."""
    matches = np.ones((len(rows), len(lower)), bool)
    for values, lows, highs in zip(rows.T[:, :, np.newaxis], lower.T, upper.T, strict=True):
        matches &= (values >= lows) & (values <= highs)
    expected = (matches * payoffs) @ weights / (matches @ weights + 1e-300) + 1e-6
    return np.asarray(expected / expected.sum(axis=1, keepdims=True))


def _lstm(sequences: Floats, from_input: Floats, from_state: Floats, offsets: Floats) -> Floats:
    """From rows × time × features to the last hidden state. The gates are in PyTorch's order."""
    hidden = cell = np.zeros((len(sequences), len(from_state)))
    for drive in np.moveaxis(sequences @ from_input + offsets, 1, 0):
        admit, keep, news, show = np.split(drive + hidden @ from_state, 4, axis=1)
        cell = _sigmoid(keep) * cell + _sigmoid(admit) * np.tanh(news)
        hidden = _sigmoid(show) * np.tanh(cell)
    return hidden


KINDS: dict[str, Callable[..., Floats]] = {
    "fill": _fill,
    "log": _log,
    "scale": _scale,
    "select": _select,
    "linear": _linear,
    "relu": lambda rows: np.maximum(rows, 0),
    "tanh": np.tanh,
    "softmax": _softmax,
    "neighbours": _neighbours,
    "svm": _svm,
    "trees": _trees,
    "rules": _rules,
    "lstm": _lstm,
    "repair": covariances.repair,
    "singular_values": covariances.singular_values,
    "tangent": covariances.tangent,
}
