"""The recent past of a stream, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel


class SampleBuffer:
    """Values in time order: new ones join at the end and old ones are dropped from the front."""

    def __init__(self, dtype: DTypeLike = np.float64) -> None:
        self._times_s = np.empty(256)
        self._values = np.empty(256, dtype)
        self._first = self._end = 0
        if may_compile():
            self.count(0.0, 0.0)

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
        first, end = span_of(self._times_s, float(start_s), float(end_s), self._first, self._end)
        return self._times_s[first:end], self._values[first:end]

    def count(self, start_s: float, end_s: float) -> int:
        """How many values `between` would give."""
        first, end = span_of(self._times_s, float(start_s), float(end_s), self._first, self._end)
        return end - first

    def _make_room(self, count: int) -> None:
        times_s, values = self.times_s, self.values
        size = max(256, 2 * len(times_s) + count)
        self._times_s, self._values = np.empty(size), np.empty((size, *values.shape[1:]), values.dtype)
        self._first, self._end = 0, len(times_s)
        self._times_s[: self._end], self._values[: self._end] = times_s, values


@kernel
def span_of(times_s: Floats, start_s: float, end_s: float, low: int, high: int) -> tuple[int, int]:
    """The indices from `low` to `high` at which rising times reach `start_s` and `end_s`.

    One call costs less than two of NumPy's `searchsorted`.
    """
    first = _index_of(times_s, start_s, low, high)
    return first, _index_of(times_s, end_s, first, high)


@kernel
def _index_of(times_s: Floats, time_s: float, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if times_s[middle] >= time_s:
            high = middle
        else:
            low = middle + 1
    return low
