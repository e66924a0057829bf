"""Beats from a pulse wave and, where there is one, the sensor's accelerometer."""

import math

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event
from affectloop.pipelines.dsp.beats import VERDICTS, Rows, judge_rhythm
from affectloop.pipelines.dsp.edges import EdgeFinder, edge_delay_s
from affectloop.pipelines.dsp.motion import MotionTracker
from affectloop.pipelines.dsp.pulse import find_beats
from affectloop.pipelines.windowed import SKEW_S

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 20, 10_000
_SILENT_AFTER_S = 2.5
_LIVE_CONTEXT_S = 8.0
_SAME_BEAT_S = 0.2


class PulseSource:
    def __init__(self) -> None:
        self._finder = EdgeFinder()
        self._motion = MotionTracker()
        self._delay_s = edge_delay_s(LOWEST_RATE_HZ)
        self._looked_at_s = self._announced_s = -math.inf
        self.beats(0.0, 0.0)

    def feed_pulse(self, chunk: Chunk) -> None:
        if not LOWEST_RATE_HZ * 0.97 <= chunk.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(
                f"{chunk.signal} comes at {chunk.rate_hz:.4g} Hz, but timing beats needs {LOWEST_RATE_HZ} to "
                f"{HIGHEST_RATE_HZ} Hz. Check the rate. If a time column is in milliseconds, name it time_ms."
            )
        self._finder.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz)

    def feed_acceleration(self, chunk: Chunk) -> None:
        self._motion.push(chunk.times_s, chunk.samples)

    def beats(self, start_s: float, end_s: float) -> Rows:
        """The judged beats of a window; none if the signal had stopped by its end."""
        known_s = end_s - self._delay_s
        times_s, edges = self._finder.edges.between(start_s, known_s)
        if len(edges) and times_s[-1] < known_s - _SILENT_AFTER_S:
            edges = edges[:0]
        return self._judge(edges, start_s, end_s - SKEW_S)

    def new_beats(self) -> list[Event]:
        """Beats found since the last call, judged against the last few seconds."""
        times_s = self._finder.edges.times_s
        if not len(times_s) or times_s[-1] == self._looked_at_s:
            return []
        self._looked_at_s = times_s[-1]
        start_s = times_s[-1] - _LIVE_CONTEXT_S
        beats = self._judge(self._finder.edges.between(start_s, math.inf)[1], start_s, math.inf)
        if len(beats) < 4:
            return []
        fresh = beats[beats["time_s"] > self._announced_s + _SAME_BEAT_S]
        self._announced_s = max(self._announced_s, beats[-1]["time_s"])
        return [Event("beat", float(beat["time_s"]), {"verdict": VERDICTS[beat["verdict"]]}) for beat in fresh]

    def forget(self, before_s: float) -> None:
        self._finder.edges.drop_before(before_s)
        self._motion.moving.drop_before(before_s)

    def _judge(self, edges: Rows, start_s: float, motion_end_s: float) -> Rows:
        beats = find_beats(edges, self._motion.moving.between(start_s, motion_end_s)[0])
        judge_rhythm(beats)
        return beats
