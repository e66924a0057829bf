"""Decides which edges of a pulse wave are beats, and judges each by its shape and by motion."""

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.beats import BAD_SHAPE, BEAT, LONGEST_INTERVAL_S, MOVED, Rows
from affectloop.pipelines.dsp.edges import GRID_HZ, SHAPE_AFTER, SHAPE_BEFORE
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.robust import median
from affectloop.pipelines.dsp.shapes import judge_shapes, typical_shape

_WEAKEST_BEAT = 0.45  # of the steepest edge nearby
_ECHO_WITHIN_S, _ECHO_BELOW = 0.45, 0.7  # the dicrotic wave: soon after a beat, and weaker
_LEAST_FALL = 0.2  # of the rise, within the stretch that is fitted
_SLOW_POINTS, _LEVEL = 30, 0.04
_RIVAL_RISE = 0.8  # of the steepest
_MOVED_BEFORE_S, _MOVED_AFTER_S = 0.6, 0.3
# Any wider, and a neighbouring beat would pull this one towards an even rhythm.
_FIT_BEFORE, _FIT_AFTER = 0.3, 0.6  # of the usual interval


@kernel
def find_beats(edges: Rows, moving_s: Floats) -> Rows:
    """The beats among `edges`, given the moments at which the sensor moved.

    A pulse rises faster than it falls, whichever way up the sensor reports it, so the
    direction with the steeper edges is the upstroke.
    """
    rising, rising_slope = _leading_edges(edges, 1.0)
    falling, falling_slope = _leading_edges(edges, -1.0)
    chosen = falling if falling_slope > rising_slope else rising
    beats = np.zeros(len(chosen), BEAT)
    for i in range(len(chosen)):
        edge, beat = edges[chosen[i]], beats[i]
        beat["time_s"], beat["height"], beat["verdict"] = edge["time_s"], edge["height"], BAD_SHAPE
        beat["after_gap"] = i == 0 or edge["last_gap_s"] > beats[i - 1]["time_s"]
    if len(beats) >= 3:
        shapes = _shapes(edges, chosen)
        typical = typical_shape(shapes)
        if _is_a_pulse(typical):
            judge_shapes(beats, shapes, typical, GRID_HZ)
    at = 0
    for beat in beats:
        while at < len(moving_s) and moving_s[at] < beat["time_s"] - _MOVED_BEFORE_S:
            at += 1
        if at < len(moving_s) and moving_s[at] < beat["time_s"] + _MOVED_AFTER_S:
            beat["verdict"] = MOVED
    return beats


@kernel
def _leading_edges(edges: Rows, sign: float) -> tuple[NDArray[np.int64], float]:
    """The indices of the edges in one direction that no neighbour dwarfs, and their usual slope."""
    own, times_s, slopes = np.empty(len(edges), np.int64), np.empty(len(edges)), np.empty(len(edges))
    total = 0
    for i in range(len(edges)):
        if edges[i]["sign"] == sign:
            own[total], times_s[total], slopes[total] = i, edges[i]["time_s"], edges[i]["slope"]
            total += 1
    kept_slopes = np.empty(total)
    count = 0
    for i in range(total):
        before = after = 0.0
        echo = False
        k = i - 1
        while k >= 0 and times_s[i] - times_s[k] < LONGEST_INTERVAL_S:
            before = max(before, slopes[k])
            echo |= times_s[i] - times_s[k] < _ECHO_WITHIN_S and slopes[i] < _ECHO_BELOW * slopes[k]
            k -= 1
        k = i + 1
        while k < total and times_s[k] - times_s[i] < LONGEST_INTERVAL_S:
            after = max(after, slopes[k])
            k += 1
        # The weaker side decides, so that a spike or a sudden drop in amplitude hides no beats.
        near_an_end = min(times_s[i] - times_s[0], times_s[total - 1] - times_s[i]) < LONGEST_INTERVAL_S * 0.75
        if not echo and slopes[i] >= _WEAKEST_BEAT * (max(before, after) if near_an_end else min(before, after)):
            own[count], kept_slopes[count] = own[i], slopes[i]
            count += 1
    return own[:count], median(kept_slopes[:count]) if count else 0.0


@kernel
def _shapes(edges: Rows, chosen: NDArray[np.int64]) -> Floats:
    """Beats × points: the part of each chosen edge's shape that belongs to its own beat."""
    intervals_s = np.empty(len(chosen) - 1)
    for i in range(len(intervals_s)):
        intervals_s[i] = edges[chosen[i + 1]]["time_s"] - edges[chosen[i]]["time_s"]
    interval = median(intervals_s) * GRID_HZ
    before = min(SHAPE_BEFORE, max(3, int(_FIT_BEFORE * interval)))
    after = min(SHAPE_AFTER, max(3, int(_FIT_AFTER * interval)))
    shapes = np.empty((len(chosen), before + 1 + after))
    for i in range(len(chosen)):
        for k in range(before + 1 + after):
            shapes[i, k] = edges[chosen[i]]["shape"][SHAPE_BEFORE - before + k]
    return shapes


@kernel
def _is_a_pulse(slopes: Floats) -> bool:
    """A drift in steps never comes back down, and flicker or tremor rises again as steeply at once."""
    rise = fall = 0.0
    rises, armed, steep = 0, True, _RIVAL_RISE * slopes.max()
    for slope in slopes:
        rise += max(slope, 0.0)
        fall -= min(slope, 0.0)
        rises += armed and slope > steep
        armed = slope < 0 or (armed and slope <= steep)
    # A slow pulse may fall little so soon, but unlike a step it is never level on both sides.
    never_level = len(slopes) >= _SLOW_POINTS and abs(slopes[0]) + abs(slopes[-1]) > _LEVEL * slopes.max()
    return rises == 1 and (fall >= _LEAST_FALL * rise or never_level)
