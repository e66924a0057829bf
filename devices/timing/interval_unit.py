"""Notices intervals that mix up milliseconds with Bluetooth's 1/1024 s, since they do not fill the time."""

from collections import Counter, deque

import numpy as np

from affectloop.messages import INTERVAL_UNIT_FACTORS, Floats

WRONG_UNIT = (
    "The intervals are 2.4 % off the time that passes, as if ms and 1/1024 s were mixed up. They are scaled to fit."
)

_MOST_OF_A_FILE = 5000  # intervals, which is about an hour
_CELL_S = 10.0  # long enough for some packet to come straight after its beat
_CELLS = 6
_MOST_MISFIT_S = 0.3  # less than a lost beat, so that losses cannot pass for a wrong unit
_LEAST_GAIN = 3.0
_INTERVALS_A_STRETCH = 300
_FEWEST_STRETCHES = 3
_MOST_RATIO_ERROR = 0.006


class UnitFinder:
    """Compares the sum of the intervals with the time that passes, over the last minute."""

    def __init__(self) -> None:
        self.factor = 1.0  # by which the intervals are to be scaled
        self._votes: Counter[float] = Counter()  # how often each factor was the one that fits
        self._sum_s = 0.0
        self._cell: list[tuple[float, float]] = []  # each packet's stamp, and the sum up to it
        self._cells: deque[Floats] = deque(maxlen=_CELLS)

    def take(self, observed_s: float, total_s: float) -> None:
        """Take a packet whose intervals add up to `total_s`."""
        self._sum_s += total_s
        self._cell.append((observed_s, self._sum_s))
        if self._sum_s - self._cell[0][1] >= _CELL_S:
            self._cells.append(np.array(self._cell))
            self._cell = []
            if len(self._cells) == _CELLS:
                self._choose()

    def _choose(self) -> None:
        misfits_s = {factor: self._misfit_s(factor) for factor in INTERVAL_UNIT_FACTORS}
        best = min(misfits_s, key=misfits_s.__getitem__)
        others_s = [misfit_s for factor, misfit_s in misfits_s.items() if factor != best]
        if misfits_s[best] < _MOST_MISFIT_S and min(others_s) > _LEAST_GAIN * _MOST_MISFIT_S:
            self._votes[best] += 1
            [(self.factor, _)] = self._votes.most_common(1)

    def _misfit_s(self, factor: float) -> float:
        """How much the least lateness differs from cell to cell, if the intervals are scaled by that factor."""
        return float(np.ptp([np.min(cell[:, 0] - factor * cell[:, 1]) for cell in self._cells]))


def factor_of_all(stamps_s: Floats, intervals_s: Floats) -> float:
    """The factor by which a file's intervals are to be scaled. It has one stamp for each."""
    finder = UnitFinder()
    for stamp_s, interval_s in zip(stamps_s[:_MOST_OF_A_FILE], intervals_s[:_MOST_OF_A_FILE], strict=True):
        finder.take(float(stamp_s), float(interval_s))
    if finder.factor == 1 and _keep_running_ahead(stamps_s, intervals_s):
        return min(INTERVAL_UNIT_FACTORS)
    return finder.factor


def _keep_running_ahead(stamps_s: Floats, intervals_s: Floats) -> bool:
    """Whether minutes on end show the intervals 2.4 % too long, where the stamps are too rough for one minute to.

    Intervals that are too short cannot be found so, since lost beats look the same.
    """
    spans_s = np.diff(stamps_s[::_INTERVALS_A_STRETCH])
    sums_s = np.diff(np.cumsum(intervals_s)[::_INTERVALS_A_STRETCH])
    if len(spans_s) < _FEWEST_STRETCHES:
        return False
    usual_ratio = np.median(spans_s / sums_s)
    return bool(abs(usual_ratio - min(INTERVAL_UNIT_FACTORS)) < _MOST_RATIO_ERROR)
