"""Legendre and Krawtchouk moments of 25 s at 4 Hz, and the paper's modified forms."""

import math
from functools import cache

import numpy as np

from affectloop.messages import Floats

RATE_HZ, SPAN_S, ORDERS = 4, 25, 40
POINTS = RATE_HZ * SPAN_S
FAMILIES = {"L": "Lg", "K": "Kr", "Lmod": "Lgmod", "Kmod": "Krmod"}  # in a set's name, and in a feature's


@cache
def legendre() -> Floats:
    """Orders × points, over −1 to 1."""
    return np.asarray(np.polynomial.legendre.legvander(np.linspace(-1, 1, POINTS), ORDERS - 1).T)


@cache
def krawtchouk() -> Floats:
    """Weighted, with p = 0.5. The paper's recurrence loses every digit by order 39, so the sums are of integers."""
    n, comb = POINTS - 1, math.comb
    return np.array(
        [
            [
                sum((-1) ** k * comb(x, k) * comb(n - x, order - k) for k in range(order + 1))
                * math.sqrt(comb(n, x) / (comb(n, order) * 2**n))
                for x in range(POINTS)
            ]
            for order in range(ORDERS)
        ]
    )


def moments(family: str, series: Floats) -> Floats:
    """Equations 1, 11, 13 and 14."""
    shifted = series - 1 if family.endswith("mod") else series
    if family.startswith("K"):
        return krawtchouk() @ shifted
    return (2 * np.arange(ORDERS) + 1) * (legendre() @ shifted) / (1 if family == "Lmod" else POINTS - 1)
