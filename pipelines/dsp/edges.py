"""Finds the steep edges of a pulse wave, in both directions, and times them between samples."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.resample import GAP_PERIODS, Resampler
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer

GRID_HZ = 50.0
# A pulse has little above 7.5 Hz, and a 25 Hz sensor still carries all of that without aliasing.
_CUTOFF_HZ = 7.5
_REACH_S = 0.18
_BRIDGE_S = 0.045

# In grid points: the stretch kept around an edge, and how far an edge must dominate.
SHAPE_BEFORE, SHAPE_AFTER = 14, 18
_DOMINANCE = 11
_MAX_SHIFT = 3
_BEFORE, _AFTER = SHAPE_BEFORE + _MAX_SHIFT + 3, SHAPE_AFTER + _MAX_SHIFT + 3
_EDGE_ENDS_AT = 0.1  # of its steepest slope

EDGE = np.dtype(
    [
        ("time_s", np.float64),  # when it crosses half of its height
        ("sign", np.float64),  # +1 rising, -1 falling
        ("slope", np.float64),  # at its steepest, per grid point
        ("height", np.float64),
        ("last_gap_s", np.float64),
        ("shape", np.float64, SHAPE_BEFORE + 1 + SHAPE_AFTER),  # the slope around it, 1 at the steepest
    ]
)


def edge_delay_s(rate_hz: float) -> float:
    """Every edge older than this has been found."""
    return _REACH_S + max(_BRIDGE_S, GAP_PERIODS / rate_hz) + (_AFTER + _MAX_SHIFT + 1) / GRID_HZ + 1 / rate_hz


class EdgeFinder:
    """Streams samples in and collects edges in `edges`. Which of them are beats is decided later."""

    def __init__(self) -> None:
        self.edges = SampleBuffer(EDGE)
        self._resampler = Resampler(GRID_HZ, _CUTOFF_HZ, _REACH_S, _BRIDGE_S)
        self._grid = SampleBuffer()
        self._last_gap_s = -math.inf
        if may_compile():
            _find_edges(np.empty(0), np.empty(0), 0.0)

    def push(self, times_s: Floats, samples: Floats, rate_hz: float) -> tuple[Floats, Floats]:
        """Returns the times and values of the new points of the wave, filtered and at `GRID_HZ`."""
        points = self._resampler.push(times_s, samples, rate_hz)
        self._grid.extend(*points)
        grid_times_s = self._grid.times_s
        if len(grid_times_s) > _BEFORE + _AFTER:
            found, self._last_gap_s = _find_edges(grid_times_s, self._grid.values, self._last_gap_s)
            self.edges.extend(found["time_s"], found)
            self._grid.drop_before(grid_times_s[-_BEFORE - _AFTER])
        return points


@kernel
def _find_edges(times_s: Floats, wave: Floats, last_gap_s: float) -> tuple[NDArray[Any], float]:
    slopes = np.zeros(len(wave))
    for i in range(1, len(wave) - 1):
        slopes[i] = (wave[i + 1] - wave[i - 1]) / 2
    edges = np.empty(2 * (len(wave) // _DOMINANCE + 1), EDGE)
    count = 0
    for i in range(_BEFORE, len(wave) - _AFTER):
        if np.isnan(wave[i]):
            last_gap_s = times_s[i]
        sign = 1.0 if slopes[i] > 0 else -1.0
        if not _is_steepest(slopes, i, sign) or np.isnan(wave[i - _BEFORE : i + _AFTER + 1].sum()):
            continue
        crossing, height = _half_height(wave, slopes, i, sign)
        edge = edges[count]
        edge["time_s"] = times_s[i] + (crossing - i) / GRID_HZ
        edge["sign"], edge["slope"], edge["height"] = sign, sign * slopes[i], height
        edge["last_gap_s"] = last_gap_s
        for k in range(SHAPE_BEFORE + 1 + SHAPE_AFTER):
            edge["shape"][k] = _cubic(slopes, crossing + k - SHAPE_BEFORE) / slopes[i]
        count += 1
    return edges[:count], last_gap_s


@kernel
def _is_steepest(slopes: Floats, at: int, sign: float) -> bool:
    slope = sign * slopes[at]
    for lag in range(1, _DOMINANCE + 1):
        if not (slope > sign * slopes[at - lag] and slope >= sign * slopes[at + lag]):
            return False
    return bool(slope > 0)


@kernel
def _half_height(wave: Floats, slopes: Floats, at: int, sign: float) -> tuple[float, float]:
    """The fractional index at which the edge through `at` is half way up, and its height."""
    least_slope = _EDGE_ENDS_AT * sign * slopes[at]
    foot = top = at
    while foot > at - _DOMINANCE and sign * slopes[foot] > least_slope:
        foot -= 1
    while top < at + _DOMINANCE and sign * slopes[top] > least_slope:
        top += 1
    half = (wave[foot] + wave[top]) / 2
    below = foot
    while below < top - 1 and sign * (wave[below + 1] - half) < 0:
        below += 1
    step = wave[below + 1] - wave[below]
    crossing = below + ((half - wave[below]) / step if step else 0.0)
    return min(max(crossing, at - _MAX_SHIFT), at + _MAX_SHIFT), sign * (wave[top] - wave[foot])


@kernel
def _cubic(values: Floats, at: float) -> float:
    """Lagrange interpolation through the four nearest points."""
    i = int(at)
    u = at - i
    outer = u * (u - 1) / 6 * ((u + 1) * values[i + 2] - (u - 2) * values[i - 1])
    inner = (u + 1) * (u - 2) / 2 * ((u - 1) * values[i] - u * values[i + 1])
    return float(outer + inner)
