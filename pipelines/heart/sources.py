"""Where beats come from: a pulse wave, an ECG, or a strap's own intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Floats
from affectloop.pipelines.dsp import qrs
from affectloop.pipelines.dsp.beats import ACCEPTED, BEAT, VERDICTS, Rhythm, Rows, judge_rhythm, measure
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.edges import EdgeFinder, edge_delay_s
from affectloop.pipelines.dsp.motion import MotionTracker
from affectloop.pipelines.dsp.pulse import find_beats
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.heart import validity
from affectloop.pipelines.heart.validity import BeatSupport
from affectloop.pipelines.windowed import SKEW_S

HEART_SIGNALS = ("ecg", "ibi", "ppg", "abp")  # the best timed first
HIGHEST_RATE_HZ = 20_000
ORDER_SPAN_S = 90.0
_SILENT_AFTER_S = 2.5
_LIVE_CONTEXT_S = 8.0
_SAME_BEAT_S = 0.2
_INTERVAL_MISFIT_S = 0.25

_ELECTRODE_ADVICE = {
    validity.NO_SIGNAL: "The heart signal is flat or missing. Check the electrodes and their leads.",
    validity.NO_PULSE: "No clear heartbeat. Moisten or replace the electrodes, and sit still.",
    validity.NOISY: "The ECG is too noisy to time its beats. Check the electrodes, and sit still.",
    validity.IRREGULAR: "Too many beats came out of rhythm to measure their variability. Check the electrodes.",
    validity.GAPS: "Too many samples were lost. Check the sensor's connection.",
}


class BeatSource(ABC):
    advice: ClassVar[Mapping[str, str]] = {}

    def __init__(self, found: SampleBuffer, delay_s: float) -> None:
        """`found` collects what may be beats; all that are older than `delay_s` are in it."""
        self._found, self._delay_s = found, delay_s
        self._looked_at_s = self._announced_s = -math.inf
        if may_compile():
            self.beats(0.0, 0.0)

    @abstractmethod
    def feed(self, chunk: Chunk) -> None: ...

    @abstractmethod
    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        """The beats from `start_s` to `known_s`, judged by all but their rhythm, as they looked at `end_s`."""

    def beats(self, start_s: float, end_s: float) -> Rows:
        """The judged beats of a window; none if the signal had stopped by its end."""
        return self.judged(end_s - self._delay_s if self.is_silent(end_s) else start_s, end_s)

    def count(self, start_s: float, end_s: float) -> int:
        """How many things that may be beats were found in a span."""
        return self._found.count(start_s, end_s)

    def is_silent(self, end_s: float) -> bool:
        """Whether nothing that could be a beat was found in the seconds before `end_s`."""
        known_s = end_s - self._delay_s
        return not self._found.count(known_s - _SILENT_AFTER_S, known_s)

    def assess(self, start_s: float, end_s: float) -> tuple[Rhythm, BeatSupport]:
        """What a window's beats measure, and how far that can be trusted."""
        beats = self.beats(start_s, end_s)
        rhythm = measure(beats)
        if not len(beats):
            return rhythm, BeatSupport(0.0, 0.0, validity.NO_SIGNAL)
        if validity.lacks_order(rhythm):
            # A window may hold too few breaths to show their order.
            longer = measure(self.judged(min(start_s, end_s - ORDER_SPAN_S), end_s))
            rhythm = rhythm._replace(order=longer.order)
        return rhythm, validity.support(rhythm, len(beats), start_s, end_s)

    def judged(self, start_s: float, end_s: float) -> Rows:
        """The same, however the window ends."""
        beats = self._choose(start_s, end_s - self._delay_s, end_s)
        judge_rhythm(beats)
        return beats

    def new_beats(self) -> list[Event]:
        """Beats found since the last call, judged against the last few seconds."""
        times_s = self._found.times_s
        if not len(times_s) or times_s[-1] == self._looked_at_s:
            return []
        self._looked_at_s = times_s[-1]
        beats = self._choose(times_s[-1] - _LIVE_CONTEXT_S, math.inf, math.inf)
        if len(beats) < 4:
            return []
        judge_rhythm(beats)
        fresh = beats[beats["time_s"] > self._announced_s + _SAME_BEAT_S]
        self._announced_s = max(self._announced_s, beats[-1]["time_s"])
        return [Event("beat", float(beat["time_s"]), {"verdict": VERDICTS[beat["verdict"]]}) for beat in fresh]

    def forget(self, before_s: float) -> None:
        self._found.drop_before(before_s - ORDER_SPAN_S)

    def reword(self, reason: str) -> str:
        return self.advice.get(reason, reason)


class PulseSource(BeatSource):
    lowest_rate_hz = 20

    def __init__(self) -> None:
        self._finder, self._motion = EdgeFinder(), MotionTracker()
        super().__init__(self._finder.edges, edge_delay_s(self.lowest_rate_hz))
        self.edges, self.moving = self._finder.edges, self._motion.moving

    def feed(self, chunk: Chunk) -> None:
        self.feed_for_wave(chunk)

    def feed_for_wave(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Like `feed`, and returns the times and values of the filtered wave's new points."""
        _check_rate(chunk, self.lowest_rate_hz)
        return self._finder.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz)

    def feed_acceleration(self, chunk: Chunk) -> None:
        self._motion.push(chunk.times_s, chunk.samples)

    def forget(self, before_s: float) -> None:
        super().forget(before_s)
        self._motion.moving.drop_before(before_s - ORDER_SPAN_S)

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        moving_s, _ = self._motion.moving.between(start_s, end_s - SKEW_S)
        return find_beats(self._found.between(start_s, known_s)[1], moving_s)


class EcgSource(BeatSource):
    """Movement is not held against an ECG: its shape shows whether it suffered."""

    advice = _ELECTRODE_ADVICE

    def __init__(self) -> None:
        self._finder = qrs.QrsFinder()
        super().__init__(self._finder.complexes, qrs.DELAY_S)

    def feed(self, chunk: Chunk) -> None:
        _check_rate(chunk, qrs.LOWEST_RATE_HZ)
        self._finder.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz)

    def beats(self, start_s: float, end_s: float) -> Rows:
        # A search back finds a beat late. It must not count, or tell of life, before it would have been found.
        beats = super().beats(start_s, end_s)
        return beats if len(beats) and beats[-1]["time_s"] > end_s - self._delay_s - _SILENT_AFTER_S else beats[:0]

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        complexes = self._found.between(start_s, known_s)[1]
        return qrs.find_beats(complexes[complexes["decided_s"] < known_s])


class IntervalSource(BeatSource):
    """The intervals are believed; their times only show where some are missing."""

    advice = _ELECTRODE_ADVICE

    def __init__(self) -> None:
        super().__init__(SampleBuffer(), delay_s=0.0)

    def feed(self, chunk: Chunk) -> None:
        usable = (chunk.samples[:, 0] > 0) & (chunk.samples[:, 0] < 60)
        self._found.extend(chunk.times_s[usable], chunk.samples[usable, 0])

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        times_s, intervals_s = self._found.between(start_s, known_s)
        rows: list[tuple[float, bool]] = []
        for time_s, interval_s, step_s in zip(times_s, intervals_s, np.diff(times_s, prepend=-np.inf), strict=True):
            if step_s > interval_s + _INTERVAL_MISFIT_S:
                rows.append((time_s - interval_s, True))
            rows.append((rows[-1][0] + interval_s, False))
        beats = np.zeros(len(rows), BEAT)
        beats["time_s"], beats["after_gap"] = np.array(rows).reshape(-1, 2).T
        beats["height"], beats["verdict"] = 1.0, ACCEPTED
        return beats


def beat_sources() -> dict[str, BeatSource]:
    return {"ecg": EcgSource(), "ibi": IntervalSource(), "ppg": PulseSource(), "abp": PulseSource()}


def _check_rate(chunk: Chunk, lowest_hz: float) -> None:
    if not lowest_hz * 0.97 <= chunk.rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{chunk.signal} comes at {chunk.rate_hz:.4g} Hz, but timing beats needs {lowest_hz} to "
            f"{HIGHEST_RATE_HZ} Hz. Check the rate. If a time column is in milliseconds, name it time_ms."
        )
