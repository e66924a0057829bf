"""Finds losses in a whole recording, from how late each part of it was stamped.

A part's lateness is its stamp less the time that the samples or beats before it add up to. Delay is never negative,
so the least lateness, the *floor*, marks the true line. Lateness that is later made up was only delay. A loss is a
step in the floor that lasts.
"""

import bisect
import itertools
import math
from typing import NamedTuple

import numpy as np

from affectloop.messages import Floats

_MOST_DRIFT = 0.005  # how fast the floor may move and still count as the same floor
_LOOK_BACK_S = 8.0
_CONFIRMED_AFTER_S = 3.0
_KNOT_S = 30.0
_MOST_CATCH_UP = 0.003
_ROUNDS = 4


class FloorFit(NamedTuple):
    """Where the losses are, and how long a second of the source is."""

    pace: float
    bounds: list[int]  # the first point of each unbroken stretch, and then the number of points
    jitter_s: float  # how late the points usually are, at worst


def fit_floor(
    source_s: Floats, stamps_s: Floats, pace: float, least_loss_s: float, resets: list[int], finds_pace: bool = True
) -> FloorFit:
    """Find the losses and the pace in turn, since each needs the other.

    `source_s` is what the samples up to each point add up to, and `pace` is a first guess of the stamps' seconds in
    one of those. At `resets`, the stamps start again.
    """
    fit = FloorFit(pace, [0, len(source_s)], 0.0)
    for _ in range(_ROUNDS):
        lateness_s = stamps_s - fit.pace * source_s
        bounds, jitter_s = [0], 0.0
        for first, end in itertools.pairwise([0, *resets, len(source_s)]):
            losses, own_jitter_s = _losses(source_s[first:end], lateness_s[first:end], least_loss_s)
            bounds += [*(first + loss for loss in losses), end]
            jitter_s = max(jitter_s, own_jitter_s)
        if not finds_pace:
            return FloorFit(pace, bounds, jitter_s)
        fit = FloorFit(fit.pace + _slope(source_s, lateness_s, bounds), bounds, jitter_s)
    return fit


def roughness_s(source_s: Floats, stamps_s: Floats, fit: FloorFit) -> float:
    """How much the floor moves in ten seconds once the losses are taken out. It is small for the right fit."""
    lateness_s = stamps_s - fit.pace * source_s
    lateness_s -= np.repeat(np.minimum.reduceat(lateness_s, fit.bounds[:-1]), np.diff(fit.bounds))
    cells = np.flatnonzero(np.diff(source_s // 10, prepend=-1))
    floors_s = np.minimum.reduceat(lateness_s, cells)[:-1]  # the last cell may be too short to reach the floor
    return float(np.abs(np.diff(floors_s)).mean()) if len(floors_s) > 1 else 0.0


def floor_line(source_s: Floats, lateness_s: Floats, batch_s: float = 0.0) -> tuple[Floats, Floats]:
    """Knots of a smooth line along the floor of one stretch: where each is, and the lateness there.

    Points that are stamped in batches touch the floor only once in `batch_s`.
    """
    count = max(1, round((source_s[-1] - source_s[0]) / max(_KNOT_S, 3 * batch_s)))
    edges_s = np.linspace(source_s[0], source_s[-1], count + 1)
    firsts = np.unique(source_s.searchsorted(edges_s[:-1]))
    places_s = (source_s[firsts] + source_s[np.append(firsts[1:], len(source_s)) - 1]) / 2
    floors_s = np.minimum.reduceat(lateness_s, firsts)
    if len(firsts) < 2:
        return places_s, floors_s
    # A slope that lasts is the clock's own. A single step is a change in delay, and is made up slowly.
    slopes = np.concatenate([[0.0], np.diff(floors_s) / np.diff(places_s), [0.0]])
    line_s = floors_s.copy()
    for at, span_s in enumerate(np.diff(places_s)):
        expected_s = line_s[at] + span_s * np.median(slopes[at : at + 3])
        reach_s = _MOST_CATCH_UP * span_s
        line_s[at + 1] = np.clip(floors_s[at + 1], expected_s - reach_s, expected_s + reach_s)
    return places_s, line_s


def _losses(source_s: Floats, lateness_s: Floats, least_loss_s: float) -> tuple[list[int], float]:
    """The points that follow a loss, and the jitter."""
    drift_s = _MOST_DRIFT * (source_s - source_s[0])
    lasting_s = np.minimum.accumulate((lateness_s + drift_s)[::-1])[::-1] - drift_s
    made_up_s = lateness_s - lasting_s
    jitter_s = _usual_worst_s(source_s, made_up_s)
    needed_s = max(least_loss_s, 1.25 * jitter_s)
    jumps_s = np.diff(lasting_s, prepend=lasting_s[0])
    candidates = np.flatnonzero(jumps_s > needed_s / 4)
    bounds = [0, len(source_s)]
    for point in candidates[np.argsort(-jumps_s[candidates], kind="stable")].tolist():
        at = bisect.bisect(bounds, point)
        recent = int(source_s.searchsorted(source_s[point - 1] - _LOOK_BACK_S))
        before = slice(max(bounds[at - 1], recent), point)
        drifted_s = lateness_s[before] + _MOST_DRIFT * (source_s[point] - source_s[before])
        rise_s = lasting_s[point] - drifted_s.min()
        # A short stretch has had little chance to show its floor, so it must be later than any delay that passed.
        is_short = source_s[bounds[at] - 1] - source_s[point] < _CONFIRMED_AFTER_S
        if rise_s > (max(needed_s, min(2 * needed_s, 1.25 * made_up_s.max())) if is_short else needed_s):
            bounds.insert(at, point)
    return bounds[1:-1], jitter_s


def _usual_worst_s(source_s: Floats, made_up_s: Floats) -> float:
    """The worst delay of a typical ten seconds, so that one long stall does not hide every loss."""
    cells = np.flatnonzero(np.diff(source_s // 10, prepend=-math.inf))
    return float(np.median(np.maximum.reduceat(made_up_s, cells)))


def _slope(source_s: Floats, lateness_s: Floats, bounds: list[int]) -> float:
    """The floor's rise in a second, from the first third to the last third of each stretch."""
    moment = weight = 0.0
    for first, end in itertools.pairwise(bounds):
        third = (end - first) // 3
        if third:
            early = first + int(lateness_s[first : first + third].argmin())
            late = end - third + int(lateness_s[end - third : end].argmin())
            span_s = source_s[late] - source_s[early]
            moment += span_s * (lateness_s[late] - lateness_s[early])
            weight += span_s**2
    return float(moment / weight) if weight else 0.0
