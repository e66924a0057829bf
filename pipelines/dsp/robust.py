"""Statistics that outliers do not move, for use inside kernels."""

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import kernel


@kernel
def in_order(values: Floats) -> Floats:
    """A sorted copy. On a few dozen values this compiles and runs several times faster than numba's own."""
    ordered = np.empty(len(values))
    for i in range(len(values)):
        at = i
        while at and ordered[at - 1] > values[i]:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = values[i]
    return ordered


@kernel
def median(values: Floats) -> float:
    """NaN if empty."""
    count = len(values)
    if not count:
        return np.nan
    ordered = in_order(values)
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2
