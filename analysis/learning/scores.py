"""What predictions score against their labels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats

_RESAMPLES = 2000
_MOST_P = 0.05
_Z_95 = 1.959964
_FEW_TRIALS = 12  # under this, even a perfect score may be luck


def scores_of(
    true: NDArray[np.str_], said: NDArray[np.str_], groups: NDArray[Any], one_label_a_group: bool = False
) -> dict[str, Any]:
    """The intervals are 95 %, from drawing whole groups again: rows of one person or trial are not independent.

    Where each group has one label, or every draw scores the same, they are at least Wilson's for so many groups.
    """
    classes, (true_at, said_at) = np.unique(np.stack([true, said]), return_inverse=True)
    names, group_at = np.unique(groups, return_inverse=True)
    by_group = np.zeros((len(names), len(classes), len(classes)))
    np.add.at(by_group, (group_at, true_at, said_at), 1)
    confusion = by_group.sum(axis=0)
    draws = np.random.default_rng(0).multinomial(len(names), np.full(len(names), 1 / len(names)), _RESAMPLES)
    drawn = np.tensordot(draws, by_group, 1)
    hits, had, given = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)
    by_class = {
        "precision": hits / np.maximum(given, 1),
        "sensitivity": hits / np.maximum(had, 1),
        "f1": 2 * hits / (had + given),
    }

    def interval(score_of: Callable[[Floats], Floats]) -> Any:
        low, high = np.percentile(score_of(drawn), [2.5, 97.5])
        if one_label_a_group or low == high:
            least, most = _wilson_interval(float(score_of(confusion)), len(names))
            low, high = min(low, least), max(high, most)
        return _rounded([low, high])

    return {
        "rows": len(true),
        "accuracy": _rounded(_accuracy(confusion)),
        "accuracy_interval": interval(_accuracy),
        "accuracy_chance": _rounded(had.max() / had.sum()),  # always naming the commonest class
        "balanced_accuracy": _rounded(_balanced_accuracy(confusion)),
        "balanced_accuracy_interval": interval(_balanced_accuracy),
        "balanced_accuracy_chance": _rounded(1 / (had > 0).sum()),
        **{name: _rounded(values[had > 0].mean()) for name, values in by_class.items()},
        "classes": classes.tolist(),
        "by_class": {name: _rounded(values) for name, values in by_class.items()},
        "confusion": confusion.astype(int).tolist(),  # a row for each true class
    }


def doubt_of(result: Mapping[str, Any]) -> str | None:
    """Why a score may be luck, if it may."""
    if (result.get("p_value") or 0) > _MOST_P:  # evaluations that were stored earlier have none
        return f"Not shown to be better than chance: shuffled labels often do as well (p = {result['p_value']:.2f})."
    if result["balanced_accuracy_interval"][0] <= result["balanced_accuracy_chance"]:
        return "Not shown to be better than chance: the interval reaches it."
    if result["trials"] < _FEW_TRIALS:
        return f"Not shown to be better than chance: {result['trials']} trials are too few; it takes {_FEW_TRIALS}."
    return None


def _wilson_interval(share: float, count: int) -> tuple[float, float]:
    weight = _Z_95**2 / count
    middle = (share + weight / 2) / (1 + weight)
    reach = float(np.sqrt(weight * share * (1 - share) + weight**2 / 4)) / (1 + weight)
    return middle - reach, middle + reach


def _accuracy(confusion: Floats) -> Floats:
    return np.asarray(np.einsum("...ii->...", confusion) / confusion.sum(axis=(-1, -2)))


def _balanced_accuracy(confusion: Floats) -> Floats:
    had = confusion.sum(axis=-1)
    return np.asarray((np.einsum("...ii->...i", confusion) / np.maximum(had, 1)).sum(axis=-1) / (had > 0).sum(axis=-1))


def _rounded(values: Any) -> Any:
    return np.round(values, 4).tolist()
