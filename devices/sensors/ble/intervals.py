"""Which of a strap's intervals follow each other. Notifications carry no counter, so only their rhythm shows a loss."""

import statistics
from collections import deque
from typing import NamedTuple

from affectloop.devices.sensors.ble.measurement import TICKS_A_SECOND, Measurement

_USUAL_PERIOD_S = 1.0
_LEAST_STEPS = 3
_SLACK_PERIODS = 0.5
_ROUNDING_S = 1.5 / TICKS_A_SECOND
_SHORTEST_S, _LONGEST_S = 0.1, 10.0


class Intervals(NamedTuple):
    """Those of one notification."""

    arrived_s: float
    intervals_s: tuple[float, ...]
    after_gap: bool


class IntervalStream:
    """Takes the notifications of one connection, and gives their intervals with each gap marked."""

    def __init__(self) -> None:
        self.is_measured = False  # some wristbands only send 60 / rate, which has no variability to measure
        self._steps_s: deque[float] = deque(maxlen=15)
        self._arrived_s: float | None = None
        self._late: list[tuple[float, Measurement]] = []
        self._on_time_s = 0.0
        self._gap = False

    def push(self, arrived_s: float, measurement: Measurement) -> list[Intervals]:
        """A late notification waits for the next, which comes straight after it if none was lost."""
        period_s = statistics.median(self._steps_s) if len(self._steps_s) >= _LEAST_STEPS else _USUAL_PERIOD_S
        if self._arrived_s is None:
            self._on_time_s = arrived_s
        else:
            self._steps_s.append(arrived_s - self._arrived_s)
        self._arrived_s = arrived_s
        waiting = [*self._late, (arrived_s, measurement)]
        is_late = arrived_s - self._on_time_s > (len(waiting) + _SLACK_PERIODS) * period_s
        if is_late and not self._late:
            self._late = waiting
            return []
        self._late, self._on_time_s = [], arrived_s
        released = []
        previous_s = None
        for own_s, own in waiting:
            if is_late and (previous_s is None or own_s - previous_s > (1 + _SLACK_PERIODS) * period_s):
                self._gap = True
            previous_s = own_s
            released += self._usable(own_s, own)
        return released

    def interrupt(self) -> None:
        """A notification could not be used, so what comes next does not follow what came before."""
        self._late = []
        self._gap = True

    def _usable(self, arrived_s: float, measurement: Measurement) -> list[Intervals]:
        intervals_s = measurement.intervals_s
        if not intervals_s:
            return []
        if not all(_SHORTEST_S < interval_s < _LONGEST_S for interval_s in intervals_s):
            self._gap = True
            return []
        if not self.is_measured:
            mean_s = 60 / max(measurement.rate_bpm, 1)
            self.is_measured = any(abs(interval_s - mean_s) > _ROUNDING_S for interval_s in intervals_s)
        if not self.is_measured:
            return []
        after_gap, self._gap = self._gap, False
        return [Intervals(arrived_s, intervals_s, after_gap)]
