"""Where beats come from: a pulse wave, an ECG, or a strap's own intervals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from affectloop.errors import InputError
from affectloop.events import BEAT as BEAT_EVENT
from affectloop.messages import Chunk, Event, Floats
from affectloop.pipelines.dsp import qrs
from affectloop.pipelines.dsp.beats import ACCEPTED, BEAT, VERDICTS, Rhythm, Rows, judge_rhythm, measure
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.edges import EdgeFinder, edge_delay_s
from affectloop.pipelines.dsp.motion import MotionTracker
from affectloop.pipelines.dsp.pulse import find_beats
from affectloop.pipelines.dsp.sample_buffer import LONG_AGO_S, SampleBuffer
from affectloop.pipelines.heart import reported, validity
from affectloop.pipelines.heart.quick_beats import ECG_POLE_S, PULSE_POLE_S, QuickBeatFinder, QuickBeats
from affectloop.pipelines.heart.validity import BeatSupport
from affectloop.pipelines.windowed import SKEW_S

HEART_SIGNALS = ("ecg", "ibi", "ppg", "abp")  # the best timed first
_HIGHEST_RATE_HZ = 20_000
_RATE_TOLERANCE = 0.97  # a sensor may run a little slower than its nominal rate
_ORDER_SPAN_S = 90.0  # holds enough breaths to show whether the intervals swing with them
_SILENT_AFTER_S = 2.5
_LIVE_CONTEXT_S = 8.0
_LEAST_LIVE_BEATS = 4
_SAME_BEAT_S = 0.2
_INTERVAL_MISFIT_S = 0.25  # an interval that comes this much later than its own length follows a gap
_LONGEST_REPORTED_S = 60.0

_ELECTRODE_ADVICE = {
    validity.NO_SIGNAL: "The heart signal is flat or missing. Check the electrodes and their leads.",
    validity.NO_PULSE: "No clear heartbeat. Moisten or replace the electrodes, and sit still.",
    validity.NOISY: "The ECG is too noisy to time its beats. Check the electrodes, and sit still.",
    validity.IRREGULAR: "Too many beats came out of rhythm to measure their variability. Check the electrodes.",
    validity.GAPS: "Too many samples were lost. Check the sensor's connection.",
}


class BeatSource(ABC):
    """Takes one heart signal, and gives the judged beats of any recent window as `BEAT` rows."""

    advice: ClassVar[Mapping[str, str]] = {}  # its own words for reasons of `validity`, which speak of a pulse sensor
    lowest_rate_hz: ClassVar[int] = 0  # 0 for a signal that has no rate

    def __init__(self, found: SampleBuffer, delay_s: float) -> None:
        """`found` collects what may be beats; all that are older than `delay_s` are in it."""
        self._found = found
        self.delay_s = delay_s
        self.quick = QuickBeats()
        self._looked_at_s = LONG_AGO_S
        self._announced_s = LONG_AGO_S
        if may_compile():
            measure(self.judged(0.0, 0.0))

    @abstractmethod
    def feed(self, chunk: Chunk) -> None:
        """Take more samples. Raises InputError if their rate is one at which beats cannot be timed."""

    @abstractmethod
    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        """The beats from `start_s` to `known_s`, judged by all but their rhythm, as they looked at `end_s`."""

    def can_time(self, chunk: Chunk) -> bool:
        """Whether beats can be timed at this chunk's rate."""
        return self.lowest_rate_hz * _RATE_TOLERANCE <= chunk.rate_hz <= _HIGHEST_RATE_HZ

    def check_rate(self, chunk: Chunk) -> None:
        """Raise InputError unless they can."""
        if not self.can_time(chunk):
            raise InputError(
                f"{chunk.signal} comes at {chunk.rate_hz:.4g} Hz, but timing beats needs {self.lowest_rate_hz} to "
                f"{_HIGHEST_RATE_HZ} Hz. Check the rate. If a time column is in milliseconds, name it time_ms."
            )

    def beats(self, start_s: float, end_s: float) -> Rows:
        """The judged beats of a window; none if the signal had stopped by its end."""
        if self.is_silent(end_s):
            return np.zeros(0, BEAT)
        return self.judged(start_s, end_s)

    def count(self, start_s: float, end_s: float) -> int:
        """How many things that may be beats were found in a span."""
        return self._found.count(start_s, end_s)

    def found_between(self, start_s: float, end_s: float) -> list[float]:
        """The times of the things in a span that may be beats. Each is known `delay_s` later."""
        times_s: list[float] = self._found.between(start_s, end_s)[0].tolist()
        return times_s

    def is_silent(self, end_s: float) -> bool:
        """Whether nothing that could be a beat was found in the seconds before `end_s`."""
        known_s = end_s - self.delay_s
        return not self._found.count(known_s - _SILENT_AFTER_S, known_s)

    def assess(self, start_s: float, end_s: float) -> tuple[Rhythm, BeatSupport]:
        """What a window's beats measure, and how far that can be trusted."""
        beats = self.beats(start_s, end_s)
        rhythm = measure(beats)
        if validity.lacks_order(rhythm):
            # A window may hold too few breaths to show their order.
            longer = measure(self.judged(min(start_s, end_s - _ORDER_SPAN_S), end_s))
            rhythm = rhythm._replace(order=longer.order)
        return rhythm, self.support(rhythm, len(beats), start_s, end_s)

    def support(self, rhythm: Rhythm, beats: int, start_s: float, end_s: float) -> BeatSupport:
        """How far the `rhythm` of a window that holds that many beats can be trusted."""
        return validity.support(rhythm, beats, start_s, end_s)

    def judged(self, start_s: float, end_s: float) -> Rows:
        """The judged beats of a window, even if the signal had stopped by its end."""
        beats = self._choose(start_s, end_s - self.delay_s, end_s)
        judge_rhythm(beats)
        return beats

    def new_beats(self) -> list[Event]:
        """Beats found since the last call, judged against the last few seconds."""
        times_s = self._found.times_s
        if not len(times_s) or times_s[-1] == self._looked_at_s:
            return []
        self._looked_at_s = float(times_s[-1])
        beats = self._choose(self._looked_at_s - _LIVE_CONTEXT_S, math.inf, math.inf)
        if len(beats) < _LEAST_LIVE_BEATS:
            return []
        judge_rhythm(beats)
        beats_s = beats["time_s"].tolist()
        verdicts = beats["verdict"].tolist()
        new_after_s = self._announced_s + _SAME_BEAT_S
        self._announced_s = max(self._announced_s, beats_s[-1])
        events = []
        for time_s, verdict in zip(beats_s, verdicts, strict=True):
            if time_s > new_after_s:
                events.append(BEAT_EVENT.at(time_s, {"verdict": VERDICTS[verdict]}))
        if events and verdicts[-1] == ACCEPTED:
            support = validity.support(measure(beats), len(beats), beats_s[-1] - _LIVE_CONTEXT_S, beats_s[-1])
            if support.has_rate or support.reason == validity.UNEVEN:
                self.quick.vouch(beats_s[-1])
        return events

    def forget(self, before_s: float) -> None:
        """Drop what no window that begins at `before_s` or later needs."""
        self._found.drop_before(before_s - _ORDER_SPAN_S)

    def reword(self, reason: str) -> str:
        """A reason of `validity`, with a remedy that suits this kind of sensor."""
        return self.advice.get(reason, reason)


class PulseSource(BeatSource):
    """Finds beats in a pulse wave, from an optical sensor or a pressure cuff, and rejects those during movement."""

    lowest_rate_hz = 20

    def __init__(self) -> None:
        self._finder = EdgeFinder()
        self._quick_finder = QuickBeatFinder(PULSE_POLE_S)
        self._motion = MotionTracker()
        self.edges = self._finder.edges
        self.moving = self._motion.moving
        super().__init__(self.edges, edge_delay_s(self.lowest_rate_hz))

    def feed(self, chunk: Chunk) -> None:
        self.feed_for_wave(chunk)

    def feed_for_wave(self, chunk: Chunk) -> tuple[Floats, Floats]:
        """Like `feed`, and returns the times and values of the filtered wave's new points."""
        self.check_rate(chunk)
        self.quick.add(self._quick_finder.push(chunk.times_s, chunk.samples[:, 0]), chunk.times_s.item(-1))
        return self._finder.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz)

    def feed_acceleration(self, chunk: Chunk) -> None:
        """Take samples in g from an accelerometer that moves with the sensor."""
        self._motion.push(chunk.times_s, chunk.samples)

    def forget(self, before_s: float) -> None:
        super().forget(before_s)
        self.moving.drop_before(before_s - _ORDER_SPAN_S)

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        moving_s, _ = self.moving.between(start_s, end_s - SKEW_S)
        return find_beats(self.edges.values_between(start_s, known_s), moving_s)


class EcgSource(BeatSource):
    """Finds beats in an ECG. Movement alone rejects none, since their shape shows whether they suffered."""

    advice = _ELECTRODE_ADVICE
    lowest_rate_hz = qrs.LOWEST_RATE_HZ

    def __init__(self) -> None:
        self._finder = qrs.QrsFinder()
        self._quick_finder = QuickBeatFinder(ECG_POLE_S)
        super().__init__(self._finder.complexes, qrs.DELAY_S)

    def feed(self, chunk: Chunk) -> None:
        self.check_rate(chunk)
        self.quick.add(self._quick_finder.push(chunk.times_s, chunk.samples[:, 0]), chunk.times_s.item(-1))
        self._finder.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz)

    def beats(self, start_s: float, end_s: float) -> Rows:
        beats = super().beats(start_s, end_s)
        # A search back finds a beat late. Until it would have been found, it is no sign that the signal goes on.
        if len(beats) and beats[-1]["time_s"] <= end_s - self.delay_s - _SILENT_AFTER_S:
            return beats[:0]
        return beats

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        complexes = self._found.values_between(start_s, known_s)
        return qrs.find_beats(complexes[complexes["decided_s"] < known_s])


class IntervalSource(BeatSource):
    """Makes beats of the intervals that a strap reports. Their times only show gaps and repeats."""

    advice = _ELECTRODE_ADVICE

    def __init__(self) -> None:
        super().__init__(SampleBuffer(), delay_s=0.0)

    def feed(self, chunk: Chunk) -> None:
        intervals_s = chunk.samples[:, 0]
        usable = (intervals_s > 0) & (intervals_s < _LONGEST_REPORTED_S)
        self._found.extend(chunk.times_s[usable], intervals_s[usable])
        last_s = chunk.times_s.item(-1)
        if not reported.is_stuck(*self._found.between(last_s - reported.STUCK_INTERVALS_S, math.inf)):
            for beat_s, interval_s in zip(chunk.times_s.tolist(), intervals_s.tolist(), strict=True):
                self.quick.add_reported(beat_s, interval_s)

    def support(self, rhythm: Rhythm, beats: int, start_s: float, end_s: float) -> BeatSupport:
        if beats and reported.is_stuck(*self._found.between(end_s - reported.STUCK_INTERVALS_S, end_s)):
            return validity.no_support(reported.STUCK)
        support = super().support(rhythm, beats, start_s, end_s)
        if not support.has_rate:
            return support
        reason = reported.why_no_variability(*self._found.between(start_s, end_s))
        return BeatSupport(has_rate=True, quality=0.0, reason=reason) if reason else support

    def _choose(self, start_s: float, known_s: float, end_s: float) -> Rows:
        times_s, intervals_s = self._found.between(start_s, known_s)
        beats_s: list[float] = []
        first_after_gaps = []  # as indices
        before_s = LONG_AGO_S
        for time_s, interval_s in zip(times_s.tolist(), intervals_s.tolist(), strict=True):
            if time_s - before_s > interval_s + _INTERVAL_MISFIT_S:
                first_after_gaps.append(len(beats_s))
                beats_s.append(time_s - interval_s)
            beats_s.append(beats_s[-1] + interval_s)
            before_s = time_s
        beats = np.zeros(len(beats_s), BEAT)
        beats["time_s"] = beats_s
        beats["after_gap"][first_after_gaps] = 1
        beats["height"] = 1.0
        beats["verdict"] = ACCEPTED
        return beats


def beat_sources() -> dict[str, BeatSource]:
    """A new source for each of `HEART_SIGNALS`, by the signal's name."""
    return {"ecg": EcgSource(), "ibi": IntervalSource(), "ppg": PulseSource(), "abp": PulseSource()}
