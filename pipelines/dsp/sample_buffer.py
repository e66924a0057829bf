"""The recent past of a stream, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from affectloop.messages import Floats


class SampleBuffer:
    """Values in time order: new ones join at the end and old ones are dropped from the front."""

    def __init__(self, dtype: DTypeLike = np.float64) -> None:
        self._times_s = np.empty(256)
        self._values = np.empty(256, dtype)
        self._first = self._end = 0

    @property
    def times_s(self) -> Floats:
        return self._times_s[self._first : self._end]

    @property
    def values(self) -> NDArray[Any]:
        return self._values[self._first : self._end]

    def extend(self, times_s: Floats, values: NDArray[Any]) -> None:
        count = len(times_s)
        if not count:
            return
        if self._end + count > len(self._times_s):
            self._make_room(count)
        self._times_s[self._end : self._end + count] = times_s
        self._values[self._end : self._end + count] = values
        self._end += count

    def drop_before(self, time_s: float) -> None:
        self._first += int(self.times_s.searchsorted(time_s))

    def between(self, start_s: float, end_s: float) -> tuple[Floats, NDArray[Any]]:
        """Views of the times and values from `start_s` up to, but without, `end_s`."""
        times_s = self.times_s
        part = slice(times_s.searchsorted(start_s), times_s.searchsorted(end_s))
        return times_s[part], self.values[part]

    def _make_room(self, count: int) -> None:
        times_s, values = self.times_s, self.values
        size = max(256, 2 * len(times_s) + count)
        self._times_s, self._values = np.empty(size), np.empty((size, *values.shape[1:]), values.dtype)
        self._first, self._end = 0, len(times_s)
        self._times_s[: self._end], self._values[: self._end] = times_s, values
