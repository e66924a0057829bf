"""Low-pass filtering and resampling in one step, for samples at any rate and spacing."""

import math

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer

_TABLE_SIZE = 2048
GAP_PERIODS = 1.7
_LARGEST = 1e100  # beyond this, and for NaN, a sample counts as missing


class Resampler:
    """Turns timed samples into an even grid, through a windowed sinc centred on each grid point.

    A symmetric kernel shifts no edge, and an offset in the input causes no transient. Grid
    points at the edge of a gap are NaN; those deep inside it are left out.
    """

    def __init__(self, grid_hz: float, cutoff_hz: float, reach_s: float, bridge_s: float) -> None:
        """`reach_s` is half the kernel's width. Steps up to `bridge_s` are never a gap."""
        self._step_s, self._reach_s, self._bridge_s = 1 / grid_hz, reach_s, bridge_s
        lags = np.linspace(0, 1, _TABLE_SIZE + 1)
        self._weights = np.sinc(2 * cutoff_hz * reach_s * lags) * np.cos(np.pi / 2 * lags) ** 2
        self._input = SampleBuffer()
        self._origin_s = math.nan
        self._next_point = 0
        if may_compile():
            _resample(np.empty(0), np.empty(0), self._weights, 0.0, 1.0, 1.0, 1.0, 0, 0)

    def push(self, times_s: Floats, samples: Floats, rate_hz: float) -> tuple[Floats, Floats]:
        """The times and values of the grid points that these samples complete."""
        if math.isnan(self._origin_s):
            self._origin_s = float(times_s[0])
        gap_s = max(self._bridge_s, GAP_PERIODS / rate_hz)
        delay_s = self._reach_s + gap_s
        end_point = max(self._next_point, math.ceil((times_s[-1] - delay_s - self._origin_s) / self._step_s))
        present = np.abs(samples) < _LARGEST
        if not present.all():
            times_s, samples = times_s[present], samples[present]
        self._input.extend(times_s, samples)
        grid = _resample(
            self._input.times_s,
            self._input.values,
            self._weights,
            self._origin_s,
            self._step_s,
            self._reach_s,
            gap_s,
            self._next_point,
            end_point,
        )
        self._next_point = end_point
        self._input.drop_before(self._origin_s + (end_point - 1) * self._step_s - delay_s)
        return grid


@kernel
def _resample(
    times_s: Floats,
    samples: Floats,
    weights: Floats,
    origin_s: float,
    step_s: float,
    reach_s: float,
    gap_s: float,
    point: int,
    end_point: int,
) -> tuple[Floats, Floats]:
    count = len(times_s)
    # Each sample stands for half of the step on either side, which keeps uneven spacing unbiased.
    widths_s, gaps_before = np.zeros(count), np.zeros(count, np.int32)
    for i in range(count - 1):
        gaps_before[i + 1] = gaps_before[i]
        if times_s[i + 1] - times_s[i] <= gap_s:
            widths_s[i] += times_s[i + 1] - times_s[i]
            widths_s[i + 1] += times_s[i + 1] - times_s[i]
        else:
            gaps_before[i + 1] += 1

    size = min(end_point - point, count * (int(2 * reach_s / step_s) + 2))
    grid_times_s, grid = np.empty(size), np.empty(size)
    scale = (len(weights) - 1) / reach_s
    edge_s = reach_s / 2
    made = first = end = 0
    while point < end_point:
        time_s = origin_s + point * step_s
        while first < count and times_s[first] <= time_s - reach_s:
            first += 1
        if first == count:
            break
        if times_s[first] >= time_s + reach_s:
            point = max(point + 1, int((times_s[first] - reach_s - origin_s) / step_s))
            continue
        while end < count and times_s[end] < time_s + reach_s:
            end += 1
        grid_times_s[made], grid[made] = time_s, np.nan
        if gaps_before[end - 1] == gaps_before[first]:
            is_whole = times_s[first] <= time_s - edge_s and times_s[end - 1] >= time_s + edge_s
        else:
            is_whole = _is_whole(times_s, first, end, time_s - edge_s, time_s + edge_s, gap_s)
        if is_whole:
            # Summing differences keeps a flat line exactly flat, however large its offset.
            base, total, weight_sum = samples[first], 0.0, 0.0
            for i in range(np.uint64(first), np.uint64(end)):  # unsigned, so that no index is checked for its sign
                weight = weights[np.uint32(abs(times_s[i] - time_s) * scale + 0.5)] * widths_s[i]
                total += weight * (samples[i] - base)
                weight_sum += weight
            grid[made] = base + total / weight_sum
        made += 1
        point += 1
    return grid_times_s[:made], grid[:made]


@kernel
def _is_whole(times_s: Floats, first: int, end: int, from_s: float, until_s: float, gap_s: float) -> bool:
    """Whether the samples from `first` to before `end` cover a span with no gap."""
    whole_until_s = -np.inf
    for i in range(first, end):
        if times_s[i] <= from_s or times_s[i] - whole_until_s <= gap_s:
            whole_until_s = times_s[i]
    return bool(whole_until_s >= until_s)
