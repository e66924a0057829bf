"""The paper's 14 features of each channel."""

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import vector_kernel

NAMES = ("MAV", "MAD", "ZC", "SSC", "VAR", "RMS", "WL", "STD", "IEMG", "WAMP", "SSI", "MMAV1", "MMAV2", "MPV")
_ALL_BUT_SIGN = 2**63 - 1


@vector_kernel
def features(signals: Floats, lengths: NDArray[np.intp], threshold: float) -> Floats:
    """From channels × samples, of which the first `lengths` count, to channels × 14.

    Sums and counts are scaled up to the full length, so that dropping a bad stretch does not read as less activity.
    """
    made = np.empty((len(signals), len(NAMES)))
    for c in range(len(signals)):
        n = lengths[c]
        x, stretch = signals[c, :n], signals.shape[1] / n
        total, size, power, length, peak, crossings, steps, turns = _sums(x, threshold)
        deviation, spread = _about(x, total / n)
        # Counted from 1, the middle half runs from n/4 to 3n/4.
        head, head_weighted = _ramp(x[: (n - 1) // 4], 1.0, 1.0)
        tail, tail_weighted = _ramp(x[3 * n // 4 :], n - 3 * n // 4 - 1.0, -1.0)
        row = made[c]
        row[0], row[1], row[2], row[3] = size / n, deviation / n, crossings * stretch, turns * stretch
        row[4], row[5], row[6], row[7] = (
            power / (n - 1),
            np.sqrt(power / n),
            length * stretch,
            np.sqrt(spread / (n - 1)),
        )
        row[8], row[9], row[10] = size * stretch, steps * stretch, power * stretch
        row[11] = (size - (head + tail) / 2) / n
        row[12], row[13] = (size - head - tail + 4 * (head_weighted + tail_weighted) / n) / n, peak
    return made


@vector_kernel
def _sums(x: Floats, threshold: float) -> tuple[float, float, float, float, float, int, int, int]:
    first, last, least_turn = x[0], x[-1], threshold**2
    total, size, power, length = first + last, abs(first) + abs(last), first**2 + last**2, abs(x[1] - first)
    crossings, steps, turns = int(first * x[1] < 0 and length >= threshold), int(length > threshold), 0
    # Sizes order as their bits do, and a maximum of integers can use the vector units.
    bits, top = x.view(np.int64), 0
    for i in range(len(x) - 2):
        here, step = x[i + 1], x[i + 2] - x[i + 1]
        total += here
        size += abs(here)
        power += here * here
        length += abs(step)
        top = max(top, bits[i + 1] & _ALL_BUT_SIGN)
        steps += abs(step) > threshold
        crossings += (here * x[i + 2] < 0) & (abs(step) >= threshold)
        turns += (x[i] - here) * step >= least_turn
    peak = max(abs(first), abs(last), float(np.int64(top).view(np.float64)))
    return total, size, power, length, peak, crossings, steps, turns


@vector_kernel
def _about(x: Floats, mean: float) -> tuple[float, float]:
    deviation = spread = 0.0
    for i in range(len(x)):
        deviation += abs(x[i] - mean)
        spread += (x[i] - mean) ** 2
    return deviation, spread


@vector_kernel
def _ramp(x: Floats, weight: float, slope: float) -> tuple[float, float]:
    """The sum of the sizes, plain and weighted by a straight line."""
    plain = weighted = 0.0
    for i in range(len(x)):
        plain += abs(x[i])
        weighted += weight * abs(x[i])
        weight += slope
    return plain, weighted
