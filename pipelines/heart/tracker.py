"""Follows the heart rate in a pulse wave through movement, where single beats cannot be found."""

import math
from typing import Any, NamedTuple

import numpy as np

from affectloop.messages import Chunk, Floats
from affectloop.pipelines.dsp import pulse_spectrum, rate_filter
from affectloop.pipelines.dsp.beats import Rows, judge_rhythm, measure
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.pulse import find_beats
from affectloop.pipelines.dsp.pulse_spectrum import BINS, RATES, SPAN_S
from affectloop.pipelines.dsp.rate_filter import BACKWARDS, FORWARDS, RATES_BPM, SECOND_HARMONIC_AT, STEP_S
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer, span_of
from affectloop.pipelines.heart.validity import are_plainly_beats, are_too_often_early
from affectloop.pipelines.windowed import LONG_GAP_S, SKEW_S

# A step's span ends `SKEW_S` before the step, so that its accelerometer samples and its beats are all in.
LAG_S = SKEW_S + SPAN_S / 2
_LOOKS_BACK_S = SKEW_S + SPAN_S + 0.2
_ROUNDING_S = 1e-6
_BUSY_G, _HARD_G = 0.02, 0.3  # RMS: hands at work, and running

# Noise has peaks too, and a tracker would follow them. So a pulse must first be seen clearly: as plain beats, or as
# a sharp line with a sharp second harmonic. Clarity is the logarithm of how far both lines stand out.
_CLARITY_OF_NOISE, _CLARITY_OF_BEATS, _CLARITY_NEEDED = 2.4, 5.4, 12.0
_BESIDE_LINE, _BESIDE_HARMONIC = 8, 10  # bins
_LEAST_BEATS_SHARE = 0.5
# After that a fainter pulse is followed too, and one that movement hides, or that is missing, for so long.
_CLARITY_OF_FAINT_PULSE, _CLARITY_OF_A_BLUR = 1.4, 0.5
_UNCLEAR_IF_BUSY_S, _MISSING_S = 600.0, 10.0
_RIVAL_APART_BPM = 12.0

STEP = np.dtype(
    [
        ("contrast", np.float64, RATES),
        ("likelihood", np.float64, RATES),
        ("belief", np.float64, RATES),  # from this step and those before
        ("motion_g", np.float64),  # RMS; NaN with no accelerometer
        ("beats_bpm", np.float64),
        ("beats_share", np.float64),  # of the span, that the intervals of plain beats cover
        ("has_beats", np.bool_),  # whether any were accepted, plain or not
        ("is_uneven", np.bool_),
        ("clarity", np.float64),  # summed over the steps, from 0 to `_CLARITY_NEEDED`
        ("trust", np.float64),  # 1 when the pulse is clear, running down to 0
    ],
    align=True,
)


class Track(NamedTuple):
    """What the tracker makes of a span. The caller decides whether that is enough to answer."""

    rate_bpm: float
    sd_bpm: float
    has_pulse: bool
    is_uneven: bool
    has_motion_sensor: bool
    rival: float  # the strongest other line in the spectrum, over the pulse's own
    beats_bpm: float  # of the plain beats in the newest span
    beats_share: float  # of that span, which their intervals cover


class RateTracker:
    """Keeps a belief about the rate for each step, from the pulse's spectrum, the accelerometer and the beats."""

    def __init__(self, edges: SampleBuffer, moving: SampleBuffer) -> None:
        """`edges` and `moving` are the beat detector's own buffers."""
        self._edges, self._moving = edges, moving
        self._wave = SampleBuffer()
        self._acceleration_g = SampleBuffer(np.dtype((np.float64, 3)))
        self._steps = SampleBuffer(STEP)
        self._origin_s = self._dropped_wave_s = math.nan
        self._count = 0
        self._newest = np.zeros(1, STEP)
        self._newest["belief"] = 1 / RATES
        if may_compile():
            _summarize(self._steps_at(np.zeros(1)), 1.0)

    def push_wave(self, first_s: float, times_s: Floats, wave: Floats) -> None:
        """Take the grid points that `EdgeFinder` made of a chunk that began at `first_s`."""
        if math.isnan(self._origin_s):
            self._origin_s = self._dropped_wave_s = first_s
        self._wave.extend(times_s, wave)

    def push_acceleration(self, chunk: Chunk) -> None:
        axes_g = chunk.samples[:, :3]
        if axes_g.shape[1] < 3:
            axes_g = np.pad(axes_g, ((0, 0), (0, 3 - axes_g.shape[1])))
        self._acceleration_g.extend(chunk.times_s, axes_g)

    def mean(self, start_s: float, end_s: float) -> Track | None:
        """The mean rate in a window. Each step's estimate also gains from the later steps of the window."""
        self.advance(end_s)
        _, steps = self._steps.between(start_s + LAG_S + STEP_S / 2, end_s + _ROUNDING_S)
        return Track(*_summarize(steps, LAG_S / STEP_S)) if len(steps) else None

    def recent(self, end_s: float) -> Track | None:
        """The rate in the newest span alone."""
        self.advance(end_s)
        _, steps = self._steps.between(end_s - STEP_S + _ROUNDING_S, end_s + _ROUNDING_S)
        return Track(*_summarize(steps, 1.0)) if len(steps) else None

    def forget(self, before_s: float) -> None:
        self.advance(before_s)
        self._steps.drop_before(before_s - STEP_S)
        dropped_s, _ = self._wave.between(-math.inf, before_s - _LOOKS_BACK_S)
        if len(dropped_s):
            self._dropped_wave_s = float(dropped_s[-1])
        self._wave.drop_before(before_s - _LOOKS_BACK_S)
        self._acceleration_g.drop_before(before_s - _LOOKS_BACK_S)

    def advance(self, until_s: float) -> None:
        """Take the steps up to a time that the samples have reached. Many at once cost less than one by one."""
        if not until_s + _ROUNDING_S >= self._origin_s + (self._count + 1) * STEP_S:
            return
        count = math.floor((until_s + _ROUNDING_S - self._origin_s) / STEP_S)
        times_s = self._origin_s + STEP_S * np.arange(self._count + 1, count + 1)
        self._count = max(self._count, count)
        times_s = self._without_long_gaps(times_s)
        if len(times_s):
            steps = self._steps_at(times_s)
            self._steps.extend(times_s, steps)
            self._newest = steps[-1:].copy()

    def _without_long_gaps(self, times_s: Floats) -> Floats:
        """Leave out the steps that lie deep in a gap. Those before them have already lost all trust."""
        wave_s = self._wave.times_s
        known_s = np.concatenate(([self._dropped_wave_s], wave_s))
        last_s = known_s[wave_s.searchsorted(times_s - SKEW_S)]
        return np.asarray(times_s[times_s - last_s <= LONG_GAP_S])

    def _steps_at(self, times_s: Floats) -> Rows:
        return _take_steps(
            self._newest,
            times_s,
            (self._wave.times_s, self._wave.values),
            (self._acceleration_g.times_s, self._acceleration_g.values),
            (self._edges.times_s, self._edges.values),
            self._moving.times_s,
        )


@kernel
def _take_steps(
    newest: Rows,
    times_s: Floats,
    wave: tuple[Floats, Floats],
    acceleration_g: tuple[Floats, Floats],
    edges: tuple[Floats, Rows],
    moving_s: Floats,
) -> Rows:
    """The steps at `times_s`, which follow the one in `newest`. Each pair is a buffer's times and values."""
    steps = np.zeros(len(times_s), STEP)
    before = newest[0]
    for i in range(len(times_s)):
        step = steps[i]
        start_s, end_s = times_s[i] - _LOOKS_BACK_S, times_s[i] - SKEW_S

        first, end = span_of(acceleration_g[0], start_s, end_s, 0, len(acceleration_g[0]))
        motion, motion_g = pulse_spectrum.motion_power(
            acceleration_g[0][first:end], acceleration_g[1][first:end], end_s
        )
        first, end = span_of(wave[0], start_s, end_s, 0, len(wave[0]))
        pulse = pulse_spectrum.pulse_power(wave[0][first:end], wave[1][first:end], pulse_spectrum.is_a_stride(motion))
        contrast = pulse_spectrum.contrast(pulse, motion)
        step["motion_g"] = motion_g

        first, end = span_of(edges[0], start_s, end_s, 0, len(edges[0]))
        first_move, end_move = span_of(moving_s, start_s, end_s, 0, len(moving_s))
        _note_beats(step, find_beats(edges[1][first:end], moving_s[first_move:end_move]))

        is_hard = motion_g > _HARD_G
        likelihood = rate_filter.likelihood(contrast, is_hard, step["beats_bpm"], step["beats_share"])
        belief = rate_filter.combined(rate_filter.spread(before["belief"], FORWARDS[int(is_hard)]), likelihood)
        for kept, made in ((step["contrast"], contrast), (step["likelihood"], likelihood), (step["belief"], belief)):
            for k in range(RATES):
                kept[k] = made[k]
        if np.any(pulse):
            _note_trust(step, before, _clarity(contrast, rate_filter.estimate(belief)[0]))
        else:
            step["trust"] = max(0.0, before["trust"] - STEP_S / _MISSING_S)
        before = step
    return steps


@kernel
def _note_beats(step: Any, beats: Rows) -> None:
    judge_rhythm(beats)
    rhythm = measure(beats)
    step["has_beats"] = rhythm.accepted > 0
    if len(beats) and are_plainly_beats(rhythm, len(beats)):
        step["is_uneven"] = are_too_often_early(rhythm, len(beats))
        if rhythm.timed_s > 0 and not step["is_uneven"]:
            step["beats_bpm"] = 60 / rhythm.mean_interval_s
            step["beats_share"] = rhythm.timed_s / SPAN_S


@kernel
def _clarity(contrast: Floats, rate_bpm: float) -> float:
    line = rate_filter.bin_of(rate_bpm)
    clarity = 0.0
    for at, apart in ((line, _BESIDE_LINE), (SECOND_HARMONIC_AT + 2 * line, _BESIDE_HARMONIC)):
        beside = (contrast[max(0, at - apart)] + contrast[min(BINS - 1, at + apart)]) / 2
        clarity += np.log((contrast[at] + 0.01) / (beside + 0.01))
    return clarity


@kernel
def _note_trust(step: Any, before: Any, clarity: float) -> None:
    if step["beats_share"] >= _LEAST_BEATS_SHARE:
        clarity = _CLARITY_OF_BEATS
    elif not (step["has_beats"] or step["motion_g"] > _BUSY_G):
        # A sensor that lies still shows a pulse as beats. Lines alone may be flicker, or a drift in whole counts.
        clarity = min(clarity, _CLARITY_OF_NOISE)
    summed = max(0.0, before["clarity"] + (clarity - _CLARITY_OF_NOISE) * STEP_S)
    step["clarity"] = min(_CLARITY_NEEDED, summed)
    if summed > _CLARITY_NEEDED:
        step["trust"] = 1.0
    elif before["trust"] > 0:
        change = (max(clarity, _CLARITY_OF_A_BLUR) - _CLARITY_OF_FAINT_PULSE) * STEP_S / _CLARITY_NEEDED
        if step["motion_g"] > _BUSY_G:
            change = max(change, -STEP_S / _UNCLEAR_IF_BUSY_S)
        step["trust"] = min(1.0, max(0.0, before["trust"] + change))


@kernel
def _summarize(steps: Rows, newest_weight: float) -> tuple[float, float, bool, bool, bool, float, float, float]:
    """The fields of a `Track`, by a backward pass. The newest step also stands for the seconds after its middle."""
    later = np.ones(RATES)
    rivals = np.zeros(RATES)
    rate_sum = variance_sum = weight_sum = own_contrast = 0.0
    trusted = uneven = with_motion = 0
    for i in range(len(steps) - 1, -1, -1):
        step = steps[i]
        rate_bpm, sd_bpm = rate_filter.estimate(rate_filter.combined(step["belief"], later))
        weight = newest_weight if i == len(steps) - 1 else 1.0
        rate_sum += weight * rate_bpm
        variance_sum += weight * sd_bpm**2
        weight_sum += weight
        if i > 0:
            later = rate_filter.combined(later, step["likelihood"])
            later = rate_filter.spread(later, BACKWARDS[int(step["motion_g"] > _HARD_G)])

        if step["trust"] > 0:
            trusted += 1
        if step["is_uneven"]:
            uneven += 1
        if np.isnan(step["motion_g"]):
            own_contrast += step["contrast"][rate_filter.bin_of(rate_bpm)]
            _add_rivals(rivals, step["contrast"], rate_bpm)
        else:
            with_motion += 1
    half = len(steps) / 2
    has_pulse = steps[-1]["trust"] > 0 and trusted > half
    rival = rivals.max() / own_contrast if own_contrast else 0.0
    return (
        rate_sum / weight_sum,
        np.sqrt(variance_sum / weight_sum),
        has_pulse,
        uneven > half,
        with_motion > half,
        rival,
        steps[-1]["beats_bpm"],
        steps[-1]["beats_share"],
    )


@kernel
def _add_rivals(rivals: Floats, contrast: Floats, rate_bpm: float) -> None:
    """Add the contrast of every bin that is no multiple of the rate."""
    multiple_bpm = rate_bpm
    for k in range(RATES):
        if RATES_BPM[k] > multiple_bpm + _RIVAL_APART_BPM:
            multiple_bpm += rate_bpm
        if RATES_BPM[k] < multiple_bpm - _RIVAL_APART_BPM:
            rivals[k] += contrast[k]
