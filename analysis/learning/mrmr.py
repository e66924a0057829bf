"""Minimum redundancy, maximum relevance (Peng et al.): mutual information, and the difference criterion.

Each feature is cut into thirds, and each third is kept as a set of bits, so that a table of counts is a few ANDs.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.learned.steps import Indices

_MOST_ROWS_FOR_CUTS = 1500
Bits = NDArray[np.uint64]


def cuts_of(features: Floats) -> Floats:
    """The two values that cut each column into thirds, from an evenly spread sample of the rows."""
    sample = np.sort(features[:: -(-len(features) // _MOST_ROWS_FOR_CUTS)].T, axis=1)
    return np.asarray(sample[:, [(sample.shape[1] - 1) // 3, 2 * (sample.shape[1] - 1) // 3]].T)


def rank(features: Floats, classes: NDArray[Any], count: int) -> Indices:
    """The best `count` columns, in the order in which they are chosen."""
    rows = len(features)
    above = np.stack([_bits(features > cut) for cut in cuts_of(features)])
    totals = np.bitwise_count(above).sum(axis=-1, dtype=np.int64)
    names = np.unique(classes, return_inverse=True)[1]
    # Counts of rows above a level tell as much as counts of rows at it.
    relevance = _information(above, totals, _bits(names[:, np.newaxis] > np.arange(names.max())), rows)
    relevance[totals[0] == 0] = -np.inf  # a constant has no redundancy either, and must not win by that
    redundancy, chosen = np.zeros(len(relevance)), list[int]()
    for _ in range(min(count, max(1, np.isfinite(relevance).sum()))):
        merit = (relevance - redundancy / max(1, len(chosen))).round(12)
        merit[chosen] = -np.inf
        chosen.append(int(merit.argmax()))
        redundancy += _information(above, totals, above[:, chosen[-1]], rows)
    return np.array(chosen)


def _bits(flags: NDArray[np.bool_]) -> Bits:
    """From rows × columns to columns × words."""
    packed = np.zeros((-(-len(flags) // 64) * 8, flags.shape[1]), np.uint8)
    for bit in range(8):
        part = flags[bit::8].view(np.uint8)
        packed[: len(part)] += part * np.uint8(1 << bit)
    return np.ascontiguousarray(packed.T).view(np.uint64)


def _information(above: Bits, totals: NDArray[np.int64], other: Bits, rows: int) -> Floats:
    """Between each feature and one other variable, in nats."""
    beyond = np.zeros((above.shape[1], len(above) + 2, len(other) + 2))
    beyond[:, 0, 0], beyond[:, 1:-1, 0], beyond[:, 0, 1:-1] = rows, totals.T, np.bitwise_count(other).sum(axis=-1)
    for level, bits in enumerate(above, 1):
        for other_level, other_bits in enumerate(other, 1):
            beyond[:, level, other_level] = np.bitwise_count(bits & other_bits).sum(axis=-1, dtype=np.uint32)
    joint = np.diff(np.diff(beyond, axis=1), axis=2) / rows
    apart = joint.sum(axis=2, keepdims=True) * joint.sum(axis=1, keepdims=True)
    ratio = np.divide(joint, apart, out=np.ones_like(joint), where=joint > 0)
    return np.asarray((joint * np.log(ratio)).sum(axis=(1, 2)))
