"""Times intervals between beats. They are their own clock: stamps only place them, and reveal drop-outs."""

import itertools
import math
from collections import deque

import numpy as np

from affectloop.devices.base import DeviceStatus
from affectloop.devices.timing.lateness import fit_floor, floor_line
from affectloop.devices.timing.sample_clock import Rows
from affectloop.messages import Chunk, Floats

_LEAST_DROP_OUT_S = 0.25
_EXACT_S = 0.02
_LARGEST_INTERVAL_S = 20.0  # so anything larger is in milliseconds
_SURELY_LOST_S = 3.0
_MISFITS_TO_WARN = 5
_RECENT_PACKETS, _PACKETS_TO_CONFIRM = 20, 3


def beat_times_s(stamps_s: Floats, intervals_s: Floats) -> Floats:
    """When the beat that ends each interval was, for a whole file.

    Each follows the one before by its own length, unless the stamps show that beats are missing.
    """
    steps_s = np.diff(stamps_s)
    if _are_beats(steps_s, intervals_s[1:]):
        return stamps_s
    if _are_beats(steps_s, intervals_s[:-1]):  # stamped at the beat that starts each
        return stamps_s + intervals_s
    sums_s = np.cumsum(intervals_s)
    resets = (np.flatnonzero(steps_s < -_SURELY_LOST_S) + 1).tolist()
    comes_in_batches = 0.5 < np.mean(steps_s <= 0) < 1
    batch_s = float(np.median(steps_s[steps_s > 0])) if comes_in_batches else 0.0
    least_s = max(_LEAST_DROP_OUT_S, 0.6 * float(np.median(intervals_s)), 0.6 * batch_s)
    bounds = fit_floor(sums_s, stamps_s, 1.0, least_s, resets, finds_pace=False).bounds
    last = bounds[-2]
    if last and stamps_s[last] == stamps_s[-1] and 0 <= steps_s[last - 1] < 1.5 * batch_s:
        bounds.remove(last)  # the last batch looks late because it is not full
    times_s = np.empty(len(sums_s))
    for first, end in itertools.pairwise(bounds):
        own_s = sums_s[first:end]
        times_s[first:end] = own_s + np.interp(own_s, *floor_line(own_s, stamps_s[first:end] - own_s, batch_s))
        if first:  # a drop-out must show, however early the stamps after it are
            earliest_s = times_s[first - 1] + intervals_s[first] + 2 * _LEAST_DROP_OUT_S
            times_s[first:end] += max(0.0, earliest_s - times_s[first])
    return times_s


def _are_beats(steps_s: Floats, intervals_s: Floats) -> bool:
    """Whether each step between two stamps is its interval, or else clearly longer."""
    misfits_s = steps_s - intervals_s
    fits = (np.abs(misfits_s) < _EXACT_S) | (misfits_s >= _LEAST_DROP_OUT_S)
    return bool(fits.all() and (steps_s > 0).all())


class IntervalTimer:
    """The same for a live strap, whose packets come up to a second or so after their beats."""

    def __init__(self, status: DeviceStatus) -> None:
        self._status = status
        self._last_s: float | None = None
        self._lateness_s: deque[float] = deque(maxlen=_RECENT_PACKETS)
        self._held: list[tuple[float, Floats]] = []
        self._misfits = 0  # packets in a row with no interval that a heart could have

    def push(self, observed_s: float, rows: Rows) -> list[Chunk]:
        """Take intervals in seconds or milliseconds. Late ones wait until it is clear whether any were lost."""
        values = np.asarray(rows, dtype=float)[:, 0]
        intervals_s = np.where(values > _LARGEST_INTERVAL_S, values / 1000, values)
        self._check_unit(values[values > 0], intervals_s[values > 0])
        intervals_s = intervals_s[(intervals_s > 0.01) & (intervals_s < _LARGEST_INTERVAL_S)]
        if not len(intervals_s):
            return []
        self._status.rates_hz["ibi"] = float(1 / intervals_s.mean())
        if self._last_s is None:
            self._last_s = observed_s - float(intervals_s.sum())
        self._held.append((observed_s, intervals_s))
        return self._release(wait=True)

    def flush(self, before_s: float = math.inf) -> list[Chunk]:
        """Stop waiting."""
        return self._release(wait=False)

    def _check_unit(self, values: Floats, intervals_s: Floats) -> None:
        if ((intervals_s > 0.2) & (intervals_s < 3)).any():
            if self._misfits >= _MISFITS_TO_WARN:
                self._status.warning = None
            self._misfits = 0
        elif len(values):
            self._misfits += 1
            if self._misfits == _MISFITS_TO_WARN:
                self._status.warning = (
                    f"Intervals of about {values[-1]:g} are no heartbeats in seconds or milliseconds. "
                    "Set the source's `unit`, or give beats a minute as the signal `hr`."
                )

    def _release(self, wait: bool) -> list[Chunk]:
        if not self._held or self._last_s is None:
            return []
        ends_s = self._last_s + np.cumsum([intervals_s.sum() for _, intervals_s in self._held])
        lateness_s = np.array([observed_s for observed_s, _ in self._held]) - ends_s
        usual_s = float(np.median(np.concatenate([intervals_s for _, intervals_s in self._held])))
        # The newest beat can be a whole interval old when its packet is sent.
        if lateness_s[-1] > max(1.0, usual_s) + _LEAST_DROP_OUT_S:
            waited_s = self._held[-1][0] - self._held[0][0]
            if wait and (len(self._held) < _PACKETS_TO_CONFIRM or waited_s < 1.5):
                return []
            self._last_s += max(2 * _LEAST_DROP_OUT_S, float(lateness_s.min()))
            self._status.lost_samples += max(1, round(lateness_s.min() / usual_s))
            self._lateness_s.clear()
        held, self._held = self._held, []
        return [self._time(observed_s, intervals_s) for observed_s, intervals_s in held]

    def _time(self, observed_s: float, intervals_s: Floats) -> Chunk:
        assert self._last_s is not None
        total_s = float(intervals_s.sum())
        self._lateness_s.append(observed_s - self._last_s - total_s)
        # No beat is later than its packet, so early packets close the beats up. A slow clock spreads them a little.
        shift_s = max(-total_s / 2, min(*self._lateness_s, total_s / 100))
        self._lateness_s = deque((late_s - shift_s for late_s in self._lateness_s), maxlen=_RECENT_PACKETS)
        times_s = self._last_s + np.cumsum(intervals_s) * (1 + shift_s / total_s)
        self._last_s = float(times_s[-1])
        return Chunk("ibi", times_s, intervals_s, 0.0)
