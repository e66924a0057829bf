"""Follows one clock with another, through observations that are only ever late."""

import math

_BLOCK_S = 1.0
# A Kalman filter on the earliest observation of each block. Standard deviations:
_FIRST_OFFSET_S, _FIRST_PACE = 0.02, 0.015
_OFFSET_WANDER_S, _PACE_WANDER = 0.002, 1e-4
_OBSERVATION_S = 0.012
_LATE_BLOCKS = 3

# The output follows the filter so gently that beat-to-beat differences move by a millisecond or two at most.
_CATCH_UP_S = 15.0
_MOST_CATCH_UP = 0.01
_MOST_PACE_CHANGE = 0.0025  # a block
_MOST_PACE_ERROR = 0.06
_JUMP_AT_S = 0.6


class ClockFollower:
    """Maps a source's steady seconds to an observer's seconds.

    Delay is never negative, so the earliest observations mark the true line: the *floor*.
    The floor may move quickly; the times given out are steered towards it slowly.
    """

    def __init__(self, source_s: float, observed_s: float) -> None:
        self.pace = 1.0  # observed seconds in a source second
        self._at_s, self._floor_s = source_s, observed_s
        self._variance = (_FIRST_OFFSET_S**2, 0.0, _FIRST_PACE**2)  # of offset, both, pace
        self._out_at_s, self._out_s, self._out_pace = source_s, observed_s, 1.0
        self._block_began_s = source_s
        self._earliest = (math.inf, source_s)
        self._late_blocks = 0

    def time_s(self, source_s: float) -> float:
        return self._out_s + (source_s - self._out_at_s) * self._out_pace

    def lateness_s(self, source_s: float, observed_s: float) -> float:
        return observed_s - self._floor_s - (source_s - self._at_s) * self.pace

    def doubt_s(self, source_s: float) -> float:
        """The standard deviation of the floor at that point."""
        offset, both, pace = self._variance
        ahead_s = min(source_s - self._at_s, 2 * _BLOCK_S)
        return math.sqrt(offset + 2 * ahead_s * both + ahead_s**2 * pace)

    def observe(self, source_s: float, observed_s: float) -> None:
        self.observe_lateness(source_s, self.lateness_s(source_s, observed_s))

    def observe_lateness(self, source_s: float, lateness_s: float) -> bool:
        """`observe`, for one who has asked for the lateness already. Returns whether `time_s` has changed course."""
        if lateness_s < self._earliest[0]:
            self._earliest = (lateness_s, source_s)
        if source_s - self._block_began_s >= _BLOCK_S:
            self._move_floor(*self._earliest)
            self._steer(source_s)
            self._block_began_s, self._earliest = source_s, (math.inf, source_s)
            return True
        return False

    def _move_floor(self, lateness_s: float, source_s: float) -> None:
        offset, both, pace = self._variance
        ahead_s = source_s - self._at_s
        offset += 2 * ahead_s * both + ahead_s**2 * pace + abs(ahead_s) * _OFFSET_WANDER_S**2
        both += ahead_s * pace
        pace += abs(ahead_s) * _PACE_WANDER**2
        if abs(lateness_s) > 3 * math.sqrt(offset + _OBSERVATION_S**2):
            # A stall passes. An early packet, or lasting delay, is a step and says nothing of the pace.
            self._late_blocks += 1
            if lateness_s > 0 and self._late_blocks < _LATE_BLOCKS:
                return
            offset += 100 * lateness_s**2
            pace = min(2 * pace, _FIRST_PACE**2)
        self._late_blocks = 0
        total = offset + _OBSERVATION_S**2
        self._floor_s += ahead_s * self.pace + offset / total * lateness_s
        self._at_s = source_s
        self.pace = _within(self.pace + both / total * lateness_s, 1.0, _MOST_PACE_ERROR)
        kept = 1 - offset / total
        self._variance = (offset * kept, both * kept, pace - both**2 / total)

    def _steer(self, source_s: float) -> None:
        self._out_s, self._out_at_s = self.time_s(source_s), source_s
        ahead_s = self.lateness_s(source_s, self._out_s)
        if abs(ahead_s) > _JUMP_AT_S:
            self._out_s -= ahead_s
            ahead_s = 0.0
        wanted = self.pace - _within(ahead_s / _CATCH_UP_S, 0.0, _MOST_CATCH_UP)
        self._out_pace = _within(wanted, self._out_pace, _MOST_PACE_CHANGE)


def _within(value: float, centre: float, reach: float) -> float:
    return min(max(value, centre - reach), centre + reach)
