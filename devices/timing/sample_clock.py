"""Times the samples of a device whose rates and packets are known, and finds the gaps between its packets."""

import bisect
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from affectloop.devices.timing.clock_follower import ClockFollower
from affectloop.messages import Floats

Rows: TypeAlias = Sequence[Sequence[float] | float] | Floats

BACKLOG_S = 0.25  # a packet this late waited in a queue, and says nothing of the clocks
_RATE_SPAN_S, _RATE_ESTIMATES = 0.4, 7
_MOST_AHEAD_S = 0.5
_LONGEST_HOLD_S = 4.0
_MOST_HELD_PACKETS = 4096
_FALSE_GAP_CHANCE = 1e-6
_CLEARLY = 2.0
_LATE_SHARE_STEP = 0.02


@dataclass(frozen=True, slots=True)
class Tolerance:
    """How late a packet may be, and for how long packets must stay later than that to mean a loss."""

    late_s: float
    late_periods: float
    hold_s: float


# A packet's last sample can be a whole period old when it is sent.
BY_ARRIVAL = Tolerance(late_s=0.056, late_periods=1.4, hold_s=0.9)
BY_DEVICE_STAMP = Tolerance(late_s=0.022, late_periods=0.5, hold_s=0.4)
NOTHING_LOST = Tolerance(late_s=math.inf, late_periods=0, hold_s=0)  # for a driver that reports its own losses


class SampleRun(NamedTuple):
    """Evenly spaced samples."""

    first_s: float
    step_s: float
    rows: Rows
    rate_hz: float


class _Packet(NamedTuple):
    observed_s: float
    rows: Rows


class SampleClock:
    """Times one signal by counting its samples, steered by when its packets were observed.

    A late packet looks like the one after a loss. So it is held until another comes on time,
    which proves that nothing is missing, or until so many are late that something must be.
    """

    def __init__(self, rates_hz: Sequence[float], tolerance: Tolerance, is_smooth: bool = False) -> None:
        """`rates_hz` are the nominal rates that the source may have.

        If a signal `is_smooth`, its values show which of two packets overtook the other.
        """
        self._rates_hz, self._tolerance = rates_hz, tolerance
        self._rate_hz = rates_hz[0]
        self._is_smooth = is_smooth
        self._last_rows: Rows = ()
        self._timeline: ClockFollower | None = None
        self._held: list[_Packet] = []
        self._count = 0
        self._released_s = -math.inf
        self._late_share = 0.3
        self.lost_samples = 0

    def fresh(self) -> "SampleClock":
        return SampleClock(self._rates_hz, self._tolerance, self._is_smooth)

    def push(self, observed_s: float, rows: Rows) -> list[SampleRun]:
        """Take a packet whose last sample was observed at `observed_s`."""
        if observed_s < self._released_s:  # overtaken, and counted as lost already
            return []
        if (timeline := self._timeline) and not self._held:  # the usual case, spared the search for a loss
            end_s = (self._count + len(rows)) / self._rate_hz
            if -_MOST_AHEAD_S <= timeline.lateness_s(end_s, observed_s) <= self._tolerance.late_s:
                return [self._time(timeline, observed_s, rows, False)]
        bisect.insort(self._held, _Packet(observed_s, rows), key=lambda packet: packet.observed_s)
        return self._release(wait=len(self._held) < _MOST_HELD_PACKETS)

    def push_all(self, packets: Sequence[tuple[float, Sequence[Any]]]) -> list[SampleRun]:
        """The same times as from `push` for each, but packets that are on time share a run, which costs far less."""
        runs: list[SampleRun] = []
        at = 0
        while at < len(packets):
            run, taken = self._time_plain(self._timeline, packets[at:]) if self._timeline else (None, 0)
            if run:
                runs.append(run)
                at += taken
            else:
                runs += self.push(*packets[at])
                at += 1
        return runs

    def _time_plain(
        self, timeline: ClockFollower, packets: Sequence[tuple[float, Sequence[Any]]]
    ) -> tuple[SampleRun | None, int]:
        """One run of the first packets that are on time and on one line, and how many they are."""
        if self._held:
            return None, 0
        rate_hz, late_s = self._rate_hz, self._tolerance.late_s
        first_s = timeline.time_s((self._count + 1) / rate_hz)
        step_s = timeline.time_s((self._count + 2) / rate_hz) - first_s
        joined: list[Any] = []
        taken = 0
        for observed_s, rows in packets:
            end_s = (self._count + len(rows)) / rate_hz
            lateness_s = timeline.lateness_s(end_s, observed_s)
            if observed_s < self._released_s or not -_MOST_AHEAD_S <= lateness_s <= late_s:
                break
            joined += rows
            taken += 1
            self._count += len(rows)
            self._released_s, self._last_rows = observed_s, rows
            self._late_share -= _LATE_SHARE_STEP * self._late_share
            if timeline.observe_lateness(end_s, lateness_s):
                break
        return (SampleRun(first_s, step_s, joined, rate_hz) if taken else None), taken

    def flush(self) -> list[SampleRun]:
        """Stop waiting."""
        return self._release(wait=False)

    def _release(self, wait: bool) -> list[SampleRun]:
        runs: list[SampleRun] = []
        while self._held and (timeline := self._timeline or self._start(wait)):
            ends_s = self._ends_s()
            lateness_s = [timeline.lateness_s(s, p.observed_s) for s, p in zip(ends_s, self._held, strict=True)]
            if lateness_s[-1] < -_MOST_AHEAD_S and wait and self._count:
                self._timeline = None  # more samples than time allows: another sensor, or another rate
                continue
            late = [late_s > self._allowed_s(timeline, s) for s, late_s in zip(ends_s, lateness_s, strict=True)]
            if not all(late):
                on_time = len(late) - late[::-1].index(False)
                if self._is_smooth and late[0] and len(self._last_rows):
                    self._untangle(on_time)
                runs += [self._time(timeline, *packet, late[i]) for i, packet in enumerate(self._held[:on_time])]
                del self._held[:on_time]
            elif wait and not self._late_for_long():
                break
            elif wait and self._likeliest_rate() not in (None, self._rate_hz):
                self._timeline = None
            else:
                lost = max(1, round(min(lateness_s) / timeline.pace * self._rate_hz))
                self._count += lost
                self.lost_samples += lost
        return runs

    def _start(self, wait: bool) -> ClockFollower | None:
        rate_hz = self._likeliest_rate()
        if rate_hz is None and wait:
            return None
        self._rate_hz, self._count = rate_hz or self._rate_hz, 0
        offset_s = min(p.observed_s - s for s, p in zip(self._ends_s(), self._held, strict=True))
        self._timeline = ClockFollower(0.0, offset_s)
        return self._timeline

    def _ends_s(self) -> list[float]:
        """Where each held packet ends, in nominal seconds, if nothing was lost."""
        return [(self._count + n) / self._rate_hz for n in accumulate(len(packet.rows) for packet in self._held)]

    def _allowed_s(self, timeline: ClockFollower, source_s: float) -> float:
        tolerance = self._tolerance
        return max(tolerance.late_s, tolerance.late_periods / self._rate_hz) + 0.6 * timeline.doubt_s(source_s)

    def _late_for_long(self) -> bool:
        span_s = self._held[-1].observed_s - self._held[0].observed_s
        # On a jittery network many packets in a row are late by chance, so it takes more to convince.
        unlikely = self._late_share ** len(self._held) < _FALSE_GAP_CHANCE
        return span_s >= _LONGEST_HOLD_S or (span_s >= self._tolerance.hold_s and unlikely)

    def _untangle(self, count: int) -> None:
        """A packet that overtook another looks late. Swap the two if the signal is then far smoother."""
        held = self._held
        for at in range(count - 1):
            before, first, second = held[at - 1].rows if at else self._last_rows, held[at].rows, held[at + 1].rows
            if _CLEARLY * _roughness(before, second, first) < _roughness(before, first, second):
                held[at], held[at + 1] = held[at]._replace(rows=second), held[at + 1]._replace(rows=first)

    def _time(self, timeline: ClockFollower, observed_s: float, rows: Rows, was_late: bool) -> SampleRun:
        first_s = timeline.time_s((self._count + 1) / self._rate_hz)
        step_s = timeline.time_s((self._count + 2) / self._rate_hz) - first_s
        self._count += len(rows)
        if not (was_late and timeline.lateness_s(self._count / self._rate_hz, observed_s) > BACKLOG_S):
            timeline.observe(self._count / self._rate_hz, observed_s)
        self._released_s, self._last_rows = observed_s, rows
        self._late_share += _LATE_SHARE_STEP * (was_late - self._late_share)
        return SampleRun(first_s, step_s, rows, self._rate_hz)

    def _likeliest_rate(self) -> float | None:
        if len(self._rates_hz) == 1:
            return self._rates_hz[0]
        times_s = [packet.observed_s for packet in self._held]
        counts = list(accumulate(len(packet.rows) for packet in self._held))
        estimates_hz = [
            (counts[k] - counts[i]) / (times_s[k] - time_s)
            for i, time_s in enumerate(times_s)
            if (k := bisect.bisect_left(times_s, time_s + _RATE_SPAN_S)) < len(times_s)
        ]
        # A source with one packet a second must not be kept waiting for seven of them.
        if len(estimates_hz) < (_RATE_ESTIMATES if times_s[-1] - times_s[0] < 3.0 else 2):
            return None
        usual_hz = statistics.median(estimates_hz)
        return min(self._rates_hz, key=lambda rate_hz: abs(math.log(rate_hz / usual_hz)))


def _roughness(*parts: Rows) -> float:
    return float((np.diff(np.concatenate([np.asarray(part) for part in parts]), 2) ** 2).sum())
