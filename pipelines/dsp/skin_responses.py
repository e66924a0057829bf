"""Finds single skin-conductance responses as soon as they peak."""

from typing import Any

import numpy as np

from affectloop.messages import Chunk, Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.skin import STEEPEST_US_A_SECOND, WORN_US

_SMOOTHING_S = 0.25  # of each of two causal low-pass stages
_LONGEST_STEP_S = 1.5
_LEAST_RISE_US, _LEAST_RISE_SHARE = 0.02, 0.005  # the second is of the level
_LEAST_SLOPE_US_A_SECOND = 0.015  # anything slower is drift
_SHORTEST_RISE_S = 0.7
_ENDS_AT_SHARE = 0.1  # of its steepest slope, since a response on a rising level never quite turns down
_MOST_KEPT = 64

_STATE = np.dtype(
    [(name, np.float64) for name in ("time_s", "raw_us", "first_us", "level_us", "onset_s", "onset_us", "steepest")]
)


class ResponseFinder:
    """Streams conductance in, and collects each response's peak time and rise."""

    def __init__(self) -> None:
        self._state = np.full(1, np.nan, _STATE)
        self._found: list[tuple[float, float]] = []
        if may_compile():
            _find_responses(np.empty(0), np.empty(0), self._state)

    def push(self, chunk: Chunk) -> None:
        found = _find_responses(np.array(chunk.times_s), np.array(chunk.samples[:, 0]), self._state)
        if len(found):
            self._found += [(peak_s, rise_us) for peak_s, rise_us in found.tolist()]
            # Whoever wants them asks after each push, so only those that nobody asked for are dropped.
            del self._found[: -max(_MOST_KEPT, len(found))]

    def take(self) -> list[tuple[float, float]]:
        """The peak's time in seconds and the rise in µS of each response found since the last call."""
        found, self._found = self._found, []
        return found


@kernel
def _find_responses(times_s: Floats, conductance_us: Floats, states: Any) -> Floats:
    """Responses × (peak time, rise). A gap, a lost contact or a jump ends the rise under way, and counts nothing."""
    state = states[0]
    found = np.empty((len(times_s), 2))
    count = 0
    for i in range(len(times_s)):
        now_s, raw_us = times_s[i], conductance_us[i]
        if not WORN_US[0] < raw_us < WORN_US[1]:
            continue
        step_s = now_s - state["time_s"]
        is_unbroken = step_s <= _LONGEST_STEP_S and abs(raw_us - state["raw_us"]) <= STEEPEST_US_A_SECOND * max(
            step_s, _SMOOTHING_S
        )
        state["time_s"], state["raw_us"] = now_s, raw_us
        if not is_unbroken:
            state["first_us"] = state["level_us"] = state["onset_us"] = raw_us
            state["onset_s"], state["steepest"] = now_s, 0.0
            continue
        share = 1 - np.exp(-step_s / _SMOOTHING_S)
        state["first_us"] += share * (raw_us - state["first_us"])
        change_us = share * (state["first_us"] - state["level_us"])
        state["level_us"] += change_us
        state["steepest"] = max(state["steepest"], change_us / step_s)
        if change_us / step_s > max(_ENDS_AT_SHARE * state["steepest"], _LEAST_SLOPE_US_A_SECOND / 3):
            continue
        rise_us = state["level_us"] - state["onset_us"]
        is_large = rise_us >= max(_LEAST_RISE_US, _LEAST_RISE_SHARE * raw_us)
        is_long = now_s - state["onset_s"] >= _SHORTEST_RISE_S + step_s
        if is_large and is_long and state["steepest"] >= _LEAST_SLOPE_US_A_SECOND:
            found[count, 0], found[count, 1] = now_s - _SMOOTHING_S, rise_us
            count += 1
        state["onset_s"], state["onset_us"], state["steepest"] = now_s, state["level_us"], 0.0
    return found[:count]
