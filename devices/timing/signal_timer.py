"""One signal on its way in: packets of samples become timed chunks."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from affectloop.devices.base import DeviceStatus
from affectloop.devices.timing.sample_clock import Rows, SampleClock, SampleRun
from affectloop.devices.timing.stream_clock import StreamClock
from affectloop.messages import Chunk

_VISIBLE_GAP_S = 0.25


class SignalTimer:
    """Makes chunks, whose times always rise, of the samples that a clock has timed."""

    def __init__(
        self,
        signal: str,
        clock: SampleClock | StreamClock,
        status: DeviceStatus,
        channels: Sequence[str] = (),
        to_host_s: Callable[[float], float] = float,
        gather_s: float = 0.0,
    ) -> None:
        """`to_host_s` converts from the scale on which packets are observed. A chunk spans at least `gather_s`."""
        self._signal, self._clock, self._status, self._to_host_s = signal, clock, status, to_host_s
        self._channels, self._gather_s = tuple(channels), gather_s
        self._timed: list[SampleRun] = []
        self._last_s = self._resume_s = self._observed_s = -math.inf

    def push(self, observed_s: float, rows: Rows) -> list[Chunk]:
        self._observed_s = observed_s
        return self._chunks(self._clock.push(observed_s, rows))

    def push_all(self, packets: Sequence[tuple[float, Sequence[Any]]]) -> list[Chunk]:
        """Like `push` for each packet's time and rows, but with fewer and longer chunks. It needs a `SampleClock`."""
        assert isinstance(self._clock, SampleClock)
        self._observed_s = packets[-1][0]
        chunks = self._chunks(self._clock.push_all(packets), may_cut=False)
        return chunks + self.release() if self._has_gathered_enough() else chunks

    def release(self) -> list[Chunk]:
        """The samples that have been timed, and only wait for their chunk to grow."""
        return [self._gathered()] if self._timed else []

    def flush(self, before_s: float = math.inf) -> list[Chunk]:
        """Release what is held, if nothing has been observed since `before_s`."""
        if self._observed_s >= before_s:
            return []
        return self._chunks(self._clock.flush()) + self.release()

    def restart(self) -> list[Chunk]:
        """The packets that follow are observed on a new scale, after a gap."""
        chunks = self.flush()
        self._clock, self._resume_s = self._clock.fresh(), self._last_s + _VISIBLE_GAP_S
        return chunks

    def _chunks(self, runs: list[SampleRun], may_cut: bool = True) -> list[Chunk]:
        self._status.lost_samples += self._clock.lost_samples
        self._clock.lost_samples = 0
        chunks = []
        for run in runs:
            first_s = self._to_host_s(run.first_s)
            step_s = self._to_host_s(run.first_s + run.step_s) - first_s
            if first_s < self._last_s + step_s / 2:
                if self._last_s - first_s < 0.005:  # at a high rate, steering can overlap by a sample or two
                    first_s = self._last_s + step_s / 2
                else:  # the timing stepped back: a gap shows that, where samples joined end to end would hide it
                    self._resume_s = self._last_s + _VISIBLE_GAP_S
            skipped = 0
            if first_s < self._resume_s:
                skipped = min(len(run.rows), math.ceil((self._resume_s - first_s) / step_s))
                self._status.lost_samples += skipped
            self._status.rates_hz[self._signal] = 1 / step_s
            if skipped < len(run.rows):
                if self._timed and self._timed[-1].rate_hz != run.rate_hz:
                    chunks.append(self._gathered())
                self._timed.append(SampleRun(first_s + step_s * skipped, step_s, run.rows[skipped:], run.rate_hz))
                self._last_s = self._timed[-1].first_s + step_s * (len(run.rows) - skipped - 1)
                if may_cut and self._has_gathered_enough():
                    chunks.append(self._gathered())
        return chunks

    def _has_gathered_enough(self) -> bool:
        return bool(self._timed) and self._last_s - self._timed[0].first_s >= self._gather_s

    def _gathered(self) -> Chunk:
        runs, self._timed = self._timed, []
        if len(runs) == 1:
            times_s, rows = runs[0].first_s + runs[0].step_s * np.arange(len(runs[0].rows)), runs[0].rows
        else:
            times_s = np.array([first_s + step_s * at for first_s, step_s, own, _ in runs for at in range(len(own))])
            rows = list(chain.from_iterable(run.rows for run in runs))
        return Chunk(self._signal, times_s, np.asarray(rows, dtype=np.float64), runs[0].rate_hz, self._channels)


class HeartRateTimer:
    """Heart rates as a watch reports them: now and then, so each is timed when it came."""

    def __init__(self, status: DeviceStatus) -> None:
        self._status = status
        self._last_s: float | None = None
        self._steps_s: deque[float] = deque(maxlen=15)

    def push(self, observed_s: float, rows: Rows) -> list[Chunk]:
        """Several values in one packet are spread over the time since the packet before."""
        rates_bpm = np.asarray(rows, dtype=float)[:, :1]
        count = len(rates_bpm)
        since_s = float(count) if self._last_s is None else max(observed_s - self._last_s, 0.001)
        step_s = min(since_s / count, 1.0)
        self._steps_s.append(since_s / count)
        self._last_s = observed_s if self._last_s is None else self._last_s + since_s
        self._status.rates_hz["hr"] = rate_hz = 1 / statistics.median(self._steps_s)
        times_s = self._last_s - step_s * np.arange(count)[::-1]
        # A watch sends 0 while it has no pulse. The nominal rate is kept round, so that it seldom changes.
        return [Chunk("hr", times_s, np.where(rates_bpm > 0, rates_bpm, np.nan), 2.0 ** round(math.log2(rate_hz)))]

    def flush(self, before_s: float = math.inf) -> list[Chunk]:
        """Nothing is ever held."""
        return []
