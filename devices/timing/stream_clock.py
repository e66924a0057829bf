"""Times a live stream that keeps its order, such as LSL, by the rule that files follow.

The count of samples is the truth unless there is clear evidence of a loss: packets that stay later than this stream's
own jitter and packet size can explain. Stamps may be shared, back-dated or a little out of order.
"""

import bisect
import itertools
import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from affectloop.devices.timing.sample_clock import BY_ARRIVAL, Rows, SampleRun
from affectloop.messages import Floats

_ROUND_RATES_HZ = (1, 2, 4, 5, 7.5, 10, 15, 20, 25, 30, 32, 50, 60, 64, 100, 125, 130, 200, 250, 500, 1000, 2000)
_START_S, _START_LAG_S = 2.0, 1.0
_SAME_PACKET_S = 0.002
_FLOOR_S, _HISTORY_S = 12, 120
# Before this, a slope in the lateness may be the rising side of a saw-tooth, so the declared rate is believed.
_RATE_KNOWN_AFTER_S, _MOST_SAW_TOOTH_S = 20.0, 0.3
_MOST_JITTER_S = 0.6
_HOLD_S, _LONGEST_HOLD_S, _MOST_HELD_PACKETS = 2.0, 6.0, 4096
_MOST_EARLY_S = 1.5
_ANOTHER_RATE = 1.3
_CATCH_UP_S, _MOST_CATCH_UP, _JUMP_AT_S = 20.0, 0.005, 0.8


class _Packet(NamedTuple):
    observed_s: float
    rows: Rows


class _Second(NamedTuple):
    """The least late packet of about a second, and how much later the latest one was."""

    number: int  # of its last sample
    observed_s: float
    spread_s: float


class StreamClock:
    """Counts samples, and steers their times gently towards the earliest arrivals."""

    def __init__(self, declared_hz: float | None = None) -> None:
        self._declared_hz = declared_hz
        self._rate_hz = 0.0  # nominal; 0 until it has been measured
        self._held: list[_Packet] = []
        self._seconds: deque[_Second] = deque(maxlen=_HISTORY_S)
        self._this_second: list[tuple[int, float]] = []
        self._sizes: deque[int] = deque(maxlen=15)
        self._count = 0
        self._period_s = self._floor_s = 0.0  # sample n is due at floor + n × period
        self._jitter_s = 0.0
        self._is_as_declared = False
        self._out_s = self._out_step_s = 0.0  # the last time given out, and the step to the next
        self.lost_samples = 0

    def fresh(self) -> "StreamClock":
        """A clock for the same source, with no history."""
        return StreamClock(self._declared_hz)

    def push(self, observed_s: float, rows: Rows) -> list[SampleRun]:
        """Take a packet whose last sample was observed at `observed_s`. Late packets wait until they are explained."""
        self._held.append(_Packet(observed_s, rows))
        return self._release(wait=len(self._held) < _MOST_HELD_PACKETS)

    def flush(self) -> list[SampleRun]:
        """Stop waiting."""
        return self._release(wait=False)

    def _release(self, wait: bool) -> list[SampleRun]:
        runs: list[SampleRun] = []
        while self._held and (self._rate_hz or self._start(wait)):
            lateness_s = self._lateness_s()
            ahead_s = self._out_s - self._floor_s - self._count * self._period_s - lateness_s[-1]
            allowed_s = self._allowed_s()
            on_time = [at for at, late_s in enumerate(lateness_s, 1) if late_s <= allowed_s]
            if ahead_s > _MOST_EARLY_S + self._packet_s():  # more samples than time allows
                self._rate_hz = 0.0
            elif on_time:  # which proves that nothing before it is missing
                runs += self._time_held(on_time[-1])
            elif wait and not self._has_waited(lateness_s):
                break
            elif self._has_another_rate():
                self._rate_hz = 0.0
            elif self._is_delay(lateness_s):
                runs += self._time_held()
            else:
                runs += self._time_up_to_loss(lateness_s)
        return runs

    def _start(self, wait: bool) -> bool:
        span_s = self._held[-1].observed_s - self._held[0].observed_s
        measured_hz = self._measured_hz()
        if wait and (span_s < _START_S or not measured_hz):
            return False
        self._is_as_declared = self._fits_declared_rate(measured_hz)
        rate_hz = self._declared_hz if self._is_as_declared else measured_hz
        if not rate_hz:  # too few samples to time at all
            self.lost_samples += sum(len(packet.rows) for packet in self._held)
            self._held.clear()
            return False
        rounded = (hz for hz in _ROUND_RATES_HZ if abs(hz / rate_hz - 1) < 0.02 and not self._is_as_declared)
        self._rate_hz = float(next(rounded, rate_hz if self._is_as_declared else f"{rate_hz:.3g}"))
        self._period_s = self._out_step_s = 1 / self._rate_hz
        self._count, self._floor_s, self._jitter_s = 0, 0.0, 0.0
        self._seconds.clear()
        self._this_second = []
        self._sizes = deque((size for _, size in self._whole_packets()), maxlen=self._sizes.maxlen)
        self._floor_s = self._out_s = min(self._lateness_s())
        return True

    def _fits_declared_rate(self, measured_hz: float | None) -> bool:
        if not self._declared_hz:
            return False
        if not measured_hz or abs(measured_hz / self._declared_hz - 1) < 0.05:
            return True
        packets = self._whole_packets()[:-1]
        counts = itertools.accumulate(size for _, size in packets)
        offsets_s = [at_s - count / self._declared_hz for (at_s, _), count in zip(packets, counts, strict=True)]
        return max(offsets_s) - min(offsets_s) < _MOST_SAW_TOOTH_S

    def _whole_packets(self) -> list[tuple[float, int]]:
        """When each held packet was observed, and its size. The parts of one that was split share their stamp."""
        packets: list[tuple[float, int]] = []
        for observed_s, rows in self._held:
            if packets and abs(observed_s - packets[-1][0]) < _SAME_PACKET_S:
                packets[-1] = (packets[-1][0], packets[-1][1] + len(rows))
            else:
                packets.append((observed_s, len(rows)))
        return packets

    def _measured_hz(self) -> float | None:
        packets = self._whole_packets()[:-1]  # the last may not be whole yet
        times_s = list(itertools.accumulate((observed_s for observed_s, _ in packets), max))
        counts = list(itertools.accumulate(size for _, size in packets))
        estimates_hz = []
        for first, time_s in enumerate(times_s):
            last = bisect.bisect_left(times_s, time_s + _START_LAG_S)
            if last < len(times_s):
                estimates_hz.append((counts[last] - counts[first]) / (times_s[last] - time_s))
        return statistics.median(estimates_hz) if len(estimates_hz) > 1 else None

    def _has_another_rate(self) -> bool:
        measured_hz = self._measured_hz()
        if not measured_hz or measured_hz * self._period_s > 1 / _ANOTHER_RATE:
            return False
        # Losses make some steps long. Another rate makes all of them so.
        packets = self._whole_packets()
        steps = [(b[0] - a[0]) / (b[1] * self._period_s) for a, b in itertools.pairwise(packets)]
        return len(steps) >= 4 and sorted(steps)[len(steps) // 4] > _ANOTHER_RATE

    def _lateness_s(self) -> list[float]:
        """Of each held packet, if nothing was lost."""
        counts = itertools.accumulate(len(packet.rows) for packet in self._held)
        return [
            packet.observed_s - self._floor_s - (self._count + count) * self._period_s
            for packet, count in zip(self._held, counts, strict=True)
        ]

    def _packet_s(self) -> float:
        return statistics.median_low(self._sizes) * self._period_s

    def _allowed_s(self) -> float:
        """Less than a packet cannot have been lost."""
        usual_s = max(BY_ARRIVAL.late_s, BY_ARRIVAL.late_periods * self._period_s, 0.6 * self._packet_s())
        if not self._is_as_declared and len(self._seconds) < _RATE_KNOWN_AFTER_S:
            return max(usual_s, self._jitter_s + _MOST_SAW_TOOTH_S)
        return max(usual_s, 1.2 * self._jitter_s + 0.015)

    def _has_waited(self, lateness_s: list[float]) -> bool:
        span_s = self._held[-1].observed_s - self._held[0].observed_s
        if span_s < _HOLD_S or len(self._held) < 4:
            return span_s >= _LONGEST_HOLD_S
        half = len(lateness_s) // 2
        is_falling = min(lateness_s[half:]) < min(lateness_s[:half]) - 0.01
        return span_s >= _LONGEST_HOLD_S or not is_falling

    def _is_delay(self, lateness_s: list[float]) -> bool:
        """Whether the late packets have made up much of their lateness, which those after a loss never do."""
        return min(lateness_s) < _MOST_JITTER_S and lateness_s[-1] < lateness_s[0] - 2 * self._allowed_s()

    def _time_up_to_loss(self, lateness_s: list[float]) -> list[SampleRun]:
        """Leave a gap where the lateness that lasts rises most steeply, and time the packets before it."""
        lasting_s = list(itertools.accumulate(reversed(lateness_s), min))[::-1]
        half = max(1, len(lasting_s) // 2)  # a rise in the later half has not been seen to last yet
        rises_s = [after - before for before, after in itertools.pairwise([0.0, *lasting_s[:half]])]
        first_late = 0 if rises_s[0] > self._allowed_s() + self._jitter_s else rises_s.index(max(rises_s))
        runs = self._time_held(first_late)
        lost = max(1, round(lasting_s[first_late] / self._period_s))
        size = statistics.median_low(self._sizes)
        if self._sizes.count(size) > 0.7 * len(self._sizes) and lost > size / 2:
            lost = size * round(lost / size - 0.2) or size  # whole packets are lost, and lateness errs upwards
        self._count += lost
        self._out_s += lost * self._out_step_s
        self.lost_samples += lost
        return runs

    def _time_held(self, count: int | None = None) -> list[SampleRun]:
        packets = self._held[:count]
        del self._held[: len(packets)]
        runs = []
        for observed_s, rows in packets:
            runs.append(SampleRun(self._out_s + self._out_step_s, self._out_step_s, rows, self._rate_hz))
            self._out_s += len(rows) * self._out_step_s
            self._count += len(rows)
            self._observe(observed_s, len(rows))
        return runs

    def _observe(self, observed_s: float, size: int) -> None:
        points = self._this_second
        if points and abs(observed_s - points[-1][1]) < _SAME_PACKET_S:
            points.pop()
            self._sizes[-1] += size
        else:
            if points and (self._count - points[0][0]) * self._period_s >= 1:
                self._close_second()
            self._sizes.append(size)
        self._this_second.append((self._count, observed_s))
        self._floor_s = min(self._floor_s, observed_s - self._count * self._period_s)

    def _close_second(self) -> None:
        points, self._this_second = self._this_second, []
        offsets_s = [observed_s - count * self._period_s for count, observed_s in points]
        least_s = min(offsets_s)
        self._seconds.append(_Second(*points[offsets_s.index(least_s)], max(offsets_s) - least_s))
        self._measure_period()

        recent = list(self._seconds)[-_FLOOR_S:]
        floors_s = [second.observed_s - second.number * self._period_s for second in recent]
        self._floor_s = min(floors_s)
        worst_s = [floor_s + second.spread_s - self._floor_s for floor_s, second in zip(floors_s, recent, strict=True)]
        usual_s = sorted(delay_s for delay_s in worst_s if delay_s < _MOST_JITTER_S)
        self._jitter_s = usual_s[-2:][0] if len(usual_s) > 4 else max(usual_s, default=0.0)

        behind_s = self._floor_s + self._count * self._period_s - self._out_s
        if behind_s > _JUMP_AT_S:  # losses too small to see have added up
            self._out_s += behind_s
            self.lost_samples += round(behind_s / self._period_s)
            behind_s = 0.0
        self._out_step_s = self._period_s * (1 + max(-_MOST_CATCH_UP, min(behind_s / _CATCH_UP_S, _MOST_CATCH_UP)))

    def _measure_period(self) -> None:
        """The slope of the floor, from the first third of the history to the last."""
        seconds = list(self._seconds)
        third = len(seconds) // 3
        if not third:
            return

        def offset_s(second: _Second) -> float:
            return second.observed_s - second.number * self._period_s

        early, late = min(seconds[:third], key=offset_s), min(seconds[-third:], key=offset_s)
        span_s = (late.number - early.number) / self._rate_hz
        taken_s = late.observed_s - early.observed_s
        if not 1 / _ANOTHER_RATE < taken_s / span_s < _ANOTHER_RATE:
            return
        is_doubtful = span_s < _RATE_KNOWN_AFTER_S and abs(taken_s - span_s) < _MOST_SAW_TOOTH_S
        if not (self._is_as_declared and is_doubtful) and math.isfinite(taken_s):
            self._period_s = taken_s / (late.number - early.number)
            self._is_as_declared = False


def packet_bounds(stamps_s: Floats) -> list[int]:
    """Where to cut stamped samples into packets: wherever the stamps jump, forwards or back."""
    steps_s = np.diff(stamps_s)
    if not len(steps_s):
        return [0, len(stamps_s)]
    usual_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    jumps = np.flatnonzero(np.abs(steps_s - usual_s) > max(0.02, abs(usual_s) / 2))
    return [0, *(jumps + 1).tolist(), len(stamps_s)]
