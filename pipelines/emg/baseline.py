"""The level that each EMG channel is divided by."""

import math
from collections.abc import Callable

import numpy as np

from affectloop.pipelines.emg.contact import Stretch, UsualLevels

Judge = Callable[[float, float, UsualLevels], Stretch]

_LEAST_GOOD_SHARE = 0.5


def usual_of(stretch: Stretch) -> UsualLevels:
    """The mean level of the good blocks, for each channel that has enough of them."""
    good = stretch.faults == 0
    counts = np.where(stretch.good_share >= _LEAST_GOOD_SHARE, good.sum(axis=0), np.nan)
    return UsualLevels((stretch.level * good).sum(axis=0) / counts, (stretch.hum * good).sum(axis=0) / counts)


def unknown(channel_count: int) -> UsualLevels:
    return UsualLevels(np.full(channel_count, np.nan), np.full(channel_count, np.nan))


class FirstBaseline:
    """The first stretch of signal. A channel that was bad in it takes the next one in which it is good."""

    def __init__(self, judge: Judge, channel_count: int, start_s: float, length_s: float) -> None:
        self._judge, self._length_s = judge, length_s
        self._settled = unknown(channel_count)
        self.since_s = start_s  # of the stretch that is being measured; infinite once all channels have theirs

    def settle(self, until_s: float) -> None:
        while self.since_s + self._length_s <= until_s + 1e-6:
            self._settled = self._with(self.since_s + self._length_s)
            self.since_s = self.since_s + self._length_s if np.isnan(self._settled.level).any() else math.inf

    def at(self, end_s: float) -> UsualLevels:
        """While its stretch lasts, a baseline is that of the part so far."""
        self.settle(end_s)
        return self._with(end_s) if end_s > self.since_s + 1e-6 else self._settled

    def _with(self, end_s: float) -> UsualLevels:
        found = usual_of(self._judge(self.since_s, end_s, self._settled))
        return UsualLevels(*(np.where(np.isnan(old), new, old) for old, new in zip(self._settled, found, strict=True)))
