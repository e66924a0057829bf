"""Decides which edges of a pulse wave are beats, and judges each by its shape and by motion."""

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.beats import ACCEPTED, BAD_SHAPE, BEAT, LONGEST_INTERVAL_S, MOVED, OFF_RHYTHM, Rows
from affectloop.pipelines.dsp.edges import GRID_HZ, SHAPE_AFTER, SHAPE_BEFORE
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.robust import in_order, median
from affectloop.pipelines.dsp.shapes import judge_shapes, typical_shape

_WEAKEST_BEAT = 0.45  # of the steepest edge nearby
_ECHO_WITHIN_S, _ECHO_BELOW = 0.45, 0.7  # the dicrotic wave: soon after a beat, and weaker
_LEAST_FALL = 0.2  # of the rise, within the stretch that is fitted
_SLOW_POINTS, _LEVEL = 30, 0.04
_RIVAL_RISE = 0.8  # of the steepest
_MOVED_BEFORE_S, _MOVED_AFTER_S = 0.6, 0.3
# Any wider, and a neighbouring beat would pull this one towards an even rhythm.
_FIT_BEFORE, _FIT_AFTER = 0.3, 0.6  # of the usual interval
# A weak early beat comes later than any dicrotic wave, looks like the others, and recurs.
_WEAK_BEAT_AFTER_S, _WEAK_BEAT_SLOPE, _WEAK_BEAT_LIKENESS, _WEAK_BEAT_SHARE = 0.43, 0.04, 0.75, 0.4
_UPSTROKE_POINTS = 6  # on either side of an edge


@kernel
def find_beats(edges: Rows, moving_s: Floats) -> Rows:
    """The beats among `edges`, given the moments at which the sensor moved.

    A pulse rises faster than it falls, whichever way up the sensor reports it, so the
    direction with the steeper edges is the upstroke.
    """
    rising, falling = _leading_edges(edges, 1.0), _leading_edges(edges, -1.0)
    # As many of each, or weak early beats would make the upstrokes look gentle.
    compared = max(1, min(len(rising), len(falling)))
    rising_slope, falling_slope = _usual_slope(edges, rising, compared), _usual_slope(edges, falling, compared)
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
            _reject_after_weak_beats(beats, edges, chosen)
        rise_s = _rise_points(typical) / GRID_HZ
        rise_over_fall = max(rising_slope, falling_slope) / min(rising_slope, falling_slope)
        for beat in beats:
            beat["rise_s"], beat["rise_over_fall"] = rise_s, rise_over_fall
    at = 0
    for beat in beats:
        while at < len(moving_s) and moving_s[at] < beat["time_s"] - _MOVED_BEFORE_S:
            at += 1
        if at < len(moving_s) and moving_s[at] < beat["time_s"] + _MOVED_AFTER_S:
            beat["verdict"] = MOVED
    return beats


@kernel
def _leading_edges(edges: Rows, sign: float) -> NDArray[np.int64]:
    """The indices of the edges in one direction that no neighbour dwarfs."""
    own, times_s, slopes = np.empty(len(edges), np.int64), np.empty(len(edges)), np.empty(len(edges))
    total = 0
    for i in range(len(edges)):
        if edges[i]["sign"] == sign:
            own[total], times_s[total], slopes[total] = i, edges[i]["time_s"], edges[i]["slope"]
            total += 1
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
            own[count] = own[i]
            count += 1
    return own[:count]


@kernel
def _usual_slope(edges: Rows, chosen: NDArray[np.int64], steepest: int) -> float:
    """The median slope of so many of the steepest chosen edges; 0 if there are none."""
    slopes = np.empty(len(chosen))
    for i in range(len(chosen)):
        slopes[i] = edges[chosen[i]]["slope"]
    return median(in_order(slopes)[-steepest:]) if len(chosen) else 0.0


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


@kernel
def _rise_points(slopes: Floats) -> float:
    """For how many grid points, with fractions, the slope is over half of its steepest."""
    half = slopes.max() / 2
    points = 0.0
    for k in range(1, len(slopes)):
        low, high = min(slopes[k - 1], slopes[k]), max(slopes[k - 1], slopes[k])
        if low >= half:
            points += 1
        elif high > half:
            points += (high - half) / (high - low)
    return points


@kernel
def _reject_after_weak_beats(beats: Rows, edges: Rows, chosen: NDArray[np.int64]) -> None:
    """Where early beats too weak to be chosen recur, the intervals that hide one span two heartbeats."""
    hides_one = np.zeros(len(beats), np.bool_)
    for i in range(1, len(beats)):
        earlier, later = edges[chosen[i - 1]], edges[chosen[i]]
        for k in range(chosen[i - 1] + 1, chosen[i]):
            edge = edges[k]
            age_s = edge["time_s"] - earlier["time_s"]
            is_early = _WEAK_BEAT_AFTER_S < age_s < later["time_s"] - edge["time_s"]
            is_upstroke = edge["sign"] == later["sign"] and edge["slope"] > _WEAK_BEAT_SLOPE * later["slope"]
            if is_early and is_upstroke and _upstroke_likeness(edge["shape"], later["shape"]) > _WEAK_BEAT_LIKENESS:
                hides_one[i] = True
    if hides_one.sum() >= _WEAK_BEAT_SHARE * (len(beats) - 1):
        for i in range(len(beats)):
            if hides_one[i] and beats[i]["verdict"] == ACCEPTED:
                beats[i]["verdict"] = OFF_RHYTHM


@kernel
def _upstroke_likeness(first: Floats, second: Floats) -> float:
    """The correlation of two edges' shapes round their upstrokes."""
    count = 2 * _UPSTROKE_POINTS + 1
    sum_first = sum_second = squares_first = squares_second = products = 0.0
    for k in range(SHAPE_BEFORE - _UPSTROKE_POINTS, SHAPE_BEFORE + _UPSTROKE_POINTS + 1):
        sum_first += first[k]
        sum_second += second[k]
        squares_first += first[k] ** 2
        squares_second += second[k] ** 2
        products += first[k] * second[k]
    variances = (squares_first - sum_first**2 / count) * (squares_second - sum_second**2 / count)
    return float((products - sum_first * sum_second / count) / np.sqrt(variances))
