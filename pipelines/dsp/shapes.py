"""Judges beats, of a pulse or an ECG, by how well they match the typical one among them."""

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.beats import ACCEPTED, BAD_SHAPE, Rows
from affectloop.pipelines.dsp.jit import kernel, vector_kernel
from affectloop.pipelines.dsp.robust import median

_LEAST_LIKENESS = 0.88
_HEIGHT_FACTOR, _HEIGHT_NEIGHBOURS = 2.0, 7
_DOUBT_FACTOR, _HARMLESS_DOUBT_S = 2.5, 0.018
_MAX_REFINEMENT = 1.5  # grid points


@vector_kernel
def typical_shape(shapes: Floats) -> Floats:
    """The mean of the half of the shapes that lie nearest to the rest, so that artefacts do not form it."""
    count, size = shapes.shape
    typical, distances = np.empty(size), np.zeros(count)
    for round_ in range(3):
        limit = median(distances)
        typical.fill(0.0)
        used = 0
        for i in range(count):
            if distances[i] <= limit:
                used += 1
                for k in range(size):
                    typical[k] += min(1.5, max(-1.5, shapes[i, k]))
        for k in range(size):
            typical[k] /= used
        for i in range(count if round_ < 2 else 0):
            distance = 0.0
            for k in range(size):
                distance += (shapes[i, k] - typical[k]) ** 2
            distances[i] = distance
    return typical


@vector_kernel
def judge_shapes(beats: Rows, shapes: Floats, typical: Floats, grid_hz: float) -> None:
    """Fit the typical beat to each one: the shift refines its time, and the misfit judges it."""
    weights, form, shift = _basis(typical)
    form_power, shift_power = _inner(weights, form, form), _inner(weights, shift, shift)
    for i in range(len(beats)):
        mean = power = along_form = along_shift = 0.0
        for k in range(len(weights)):
            weighted = weights[k] * shapes[i, k]
            mean += weighted
            power += weighted * shapes[i, k]
            along_form += weighted * form[k]
            along_shift += weighted * shift[k]
        power -= mean * mean
        if not (along_form > 0 and shift_power > 0):
            continue
        scale = along_form / form_power
        misfit = max(0.0, power - along_form**2 / form_power - along_shift**2 / shift_power)
        early = along_shift / shift_power / scale
        beat = beats[i]
        beat["time_s"] -= min(_MAX_REFINEMENT, max(-_MAX_REFINEMENT, early)) / grid_hz
        beat["doubt_s"] = np.sqrt(misfit / shift_power) / scale / grid_hz
        if 1 - misfit / power >= _LEAST_LIKENESS**2:
            beat["verdict"] = ACCEPTED
    _reject_odd_ones(beats)


@kernel
def _basis(typical: Floats) -> tuple[Floats, Floats, Floats]:
    """Tapered weights, the typical beat, and its shift: orthogonal to each other and to an offset."""
    size = len(typical)
    weights, form, shift, ones = np.empty(size), np.empty(size), np.empty(size), np.ones(size)
    for k in range(size):
        from_end = min(k + 1, size - k) / (0.2 * size)
        weights[k] = np.sin(np.pi / 2 * from_end) ** 2 if from_end < 1 else 1.0
        shift[k] = (typical[min(k + 1, size - 1)] - typical[max(k - 1, 0)]) / 2
        form[k] = typical[k]
    total = weights.sum()
    for k in range(size):
        weights[k] /= total
    for part, other in ((form, ones), (shift, ones), (shift, form)):
        along = _inner(weights, part, other) / _inner(weights, other, other)
        for k in range(size):
            part[k] -= along * other[k]
    return weights, form, shift


@kernel
def _reject_odd_ones(beats: Rows) -> None:
    """Reject beats that fit far worse than the rest, or whose height matches neither side."""
    heights, doubts_s = np.empty(len(beats)), np.empty(len(beats))
    accepted = 0
    for i in range(len(beats)):
        heights[i] = beats[i]["height"]
        if beats[i]["verdict"] == ACCEPTED:
            doubts_s[accepted] = beats[i]["doubt_s"]
            accepted += 1
    limit_s = max(_HARMLESS_DOUBT_S, _DOUBT_FACTOR * median(doubts_s[:accepted]))
    for i in range(len(beats)):
        before, after = (heights[max(0, i - _HEIGHT_NEIGHBOURS) : i], heights[i + 1 : i + 1 + _HEIGHT_NEIGHBOURS])
        if beats[i]["doubt_s"] > limit_s or not (_is_near(heights[i], before) or _is_near(heights[i], after)):
            beats[i]["verdict"] = BAD_SHAPE


@kernel
def _is_near(height: float, others: Floats) -> bool:
    """Whether a height is within `_HEIGHT_FACTOR` of the others' median."""
    if len(others) < 2:
        return False
    near = 0
    for other in others:
        if height / _HEIGHT_FACTOR < other < height * _HEIGHT_FACTOR:
            near += 1
    # Where they are all near, so is their median, which takes longer to find.
    return near == len(others) or 1 / _HEIGHT_FACTOR < height / median(others) < _HEIGHT_FACTOR


@vector_kernel
def _inner(weights: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * first[k] * second[k]
    return total
