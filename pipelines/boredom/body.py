"""A player's intervals and skin conductance as even series, and what is known of their own baseline and range."""

import math
from typing import NamedTuple

import numpy as np

from affectloop.messages import Chunk, Floats
from affectloop.pipelines.boredom import conventional
from affectloop.pipelines.boredom.conventional import RATE_HZ
from affectloop.pipelines.dsp import skin
from affectloop.pipelines.dsp.beats import Rows, measure
from affectloop.pipelines.dsp.resample import GAP_PERIODS, Resampler
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.dsp.spectrum import band_powers
from affectloop.pipelines.heart.sources import BeatSource
from affectloop.pipelines.heart.validity import support
from affectloop.pipelines.windowed import SKEW_S

LAG_S = SKEW_S + 1.5  # the newest signal that is sure to have arrived and passed the filters
SPECTRUM_S, _LEAST_SPECTRUM_S = 120.0, 40.0
_CUTOFF_HZ, _REACH_S, _BRIDGE_S = 1.5, 0.6, 0.3
LOWEST_SKIN_RATE_HZ = 1.9  # a nominal 2 Hz may measure a little less
_DENSE_RATE_HZ = 3.9
_SURVEY_EVERY_S, _SURVEY_S = 5.0, 25.0
_LEAST_SHARE = 0.5


class Intervals(NamedTuple):
    each_s: Floats  # NaN where not trusted
    held_s: Floats  # at 16 Hz

    @property
    def share(self) -> float:
        return float(np.isfinite(self.held_s).mean())


class Range(NamedTuple):
    lowest: float = math.inf
    highest: float = -math.inf

    def including(self, values: Floats) -> "Range":
        known = values[np.isfinite(values)]
        return Range(float(known.min(initial=self.lowest)), float(known.max(initial=self.highest)))

    def width(self, least: float) -> float:
        return max(least, self.highest - self.lowest)


def intervals_of(beats: Rows, start_s: float, end_s: float) -> Intervals:
    each_s, ends_s = np.where(beats["interval_s"] > 0, beats["interval_s"], np.nan), beats["time_s"]
    times_s = _grid_s(start_s, end_s)
    held_s = np.append(each_s, np.nan)[ends_s.searchsorted(times_s)]
    return Intervals(each_s[(ends_s > start_s) & (ends_s <= end_s)], held_s)


class BodySignals:
    def __init__(self, heart: BeatSource, start_s: float, baseline_s: float) -> None:
        self.heart, self._baseline_s = heart, baseline_s
        self.interval_range = self.skin_range = self.pnn50_range = Range()
        self.skin_rate_hz: float | None = None
        self._skin_us = SampleBuffer()
        self._resampler = Resampler(RATE_HZ, _CUTOFF_HZ, _REACH_S, _BRIDGE_S)
        self._last_skin = (math.nan, math.nan)
        self._began_s = self._surveyed_s = start_s
        self.restart(start_s)

    def restart(self, time_s: float) -> None:
        self.baseline: Floats | None = None  # of the features of intervals
        self._baseline_from_s = time_s

    def feed_skin(self, chunk: Chunk) -> None:
        self.skin_rate_hz = chunk.rate_hz
        if chunk.rate_hz < LOWEST_SKIN_RATE_HZ:
            return
        times_s, values_us, rate_hz = chunk.times_s, chunk.samples[:, 0], chunk.rate_hz
        if rate_hz < _DENSE_RATE_HZ:
            times_s, values_us = self._with_midpoints(times_s, values_us, rate_hz)
            rate_hz *= 2
        self._skin_us.extend(*self._resampler.push(times_s, values_us, rate_hz))

    def _with_midpoints(self, times_s: Floats, values_us: Floats, rate_hz: float) -> tuple[Floats, Floats]:
        """The filter is too short to span the steps of a slow sensor. No point is put into a gap."""
        earlier_s, earlier_us = (
            np.append(self._last_skin[0], times_s[:-1]),
            np.append(self._last_skin[1], values_us[:-1]),
        )
        self._last_skin = (float(times_s[-1]), float(values_us[-1]))
        follows = (times_s - earlier_s) * rate_hz <= GAP_PERIODS
        before = np.flatnonzero(follows)
        middles_s, middles_us = (earlier_s + times_s)[follows] / 2, (earlier_us + values_us)[follows] / 2
        return np.insert(times_s, before, middles_s), np.insert(values_us, before, middles_us)

    def skin_as_given(self, start_s: float, end_s: float) -> float:
        """The median, worn or not; NaN if nothing came."""
        values = self._skin_us.between(start_s, end_s)[1]
        values = values[np.isfinite(values)]
        return float(np.median(values)) if len(values) else math.nan

    def beats(self, start_s: float, end_s: float) -> Rows:
        """With a beat to spare at either end, so that the intervals cover the span."""
        return self.heart.beats(start_s - LAG_S, end_s + LAG_S)

    def skin_us(self, start_s: float, end_s: float) -> Floats:
        """At 16 Hz; NaN where it is missing, not worn, or jumping as a moved electrode does."""
        grid_s, (times_s, values_us) = _grid_s(start_s, end_s), self._skin_us.between(start_s - 0.1, end_s + 0.1)
        if len(times_s) < 2:
            return np.full(len(grid_s), np.nan)
        values_us = np.where(
            skin.is_worn(values_us, RATE_HZ) & (np.diff(times_s, prepend=times_s[0]) < 0.1), values_us, np.nan
        )
        return np.asarray(np.interp(grid_s, times_s, values_us, np.nan, np.nan))

    def lf_hf(self, end_s: float) -> float:
        """Over the two minutes up to then, since it does not exist over less."""
        start_s = max(self._began_s, end_s - SPECTRUM_S)
        if end_s - start_s < _LEAST_SPECTRUM_S:
            return math.nan
        intervals = intervals_of(self.heart.beats(start_s, end_s), start_s, end_s)
        powers = band_powers(intervals.held_s, RATE_HZ) if intervals.share >= _LEAST_SHARE else {}
        return powers["lf"] / powers["hf"] if powers.get("hf", 0) > 1e-12 else math.nan

    def catch_up(self, until_s: float) -> None:
        """In steps of its own, so that the windows that are read make no difference, in training as in play."""
        while (end_s := self._surveyed_s + _SURVEY_EVERY_S) <= until_s:
            self._surveyed_s = end_s
            if not self._has_samples(end_s - max(_SURVEY_S, self._baseline_s) - LAG_S, end_s + LAG_S):
                continue
            self.skin_range = self.skin_range.including(self.skin_us(end_s - _SURVEY_EVERY_S, end_s))
            if intervals := self._sound_intervals(end_s - _SURVEY_S, end_s):
                self.interval_range = self.interval_range.including(intervals.each_s)
                self.pnn50_range = self.pnn50_range.including(np.array([conventional.pnn50(intervals.each_s)]))
            is_due = self.baseline is None and end_s - self._baseline_s >= self._baseline_from_s - 1e-6
            if is_due and (intervals := self._sound_intervals(end_s - self._baseline_s, end_s)):
                self.baseline = conventional.of_intervals(*intervals, self.lf_hf(end_s))
                self.baseline[-1] = self.baseline[0]  # a trend's baseline is near 0, and of either sign

    def forget(self, before_s: float) -> None:
        self.catch_up(before_s)
        before_s -= max(SPECTRUM_S, self._baseline_s) + _SURVEY_EVERY_S + LAG_S
        self.heart.forget(before_s)
        self._skin_us.drop_before(before_s)

    def _has_samples(self, start_s: float, end_s: float) -> bool:
        return bool(self._skin_us.count(start_s, end_s) or self.heart.count(start_s, end_s))

    def _sound_intervals(self, start_s: float, end_s: float) -> Intervals | None:
        beats = self.beats(start_s, end_s)
        is_sound = len(beats) and not support(measure(beats), len(beats), start_s - LAG_S, end_s + LAG_S).reason
        return intervals_of(beats, start_s, end_s) if is_sound else None


def _grid_s(start_s: float, end_s: float) -> Floats:
    return start_s + np.arange(round((end_s - start_s) * RATE_HZ)) / RATE_HZ
