"""How much of a pulse wave's power stands at each heart rate, once what the accelerometer explains is set aside."""

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import kernel, vector_kernel
from affectloop.pipelines.dsp.robust import median

SPAN_S = 8.0
POINT_S = 0.06  # between the points of a span: every third point of the pulse's own grid
POINTS = 133

# The heart rates that can be told, and then the frequencies of their second harmonics too.
LOWEST_BPM, BIN_BPM, RATES, BINS = 30.0, 2.0, 96, 208
BINS_BPM = LOWEST_BPM + BIN_BPM * np.arange(BINS)

_LEAST_PRESENT_SHARE = 0.6
# Each point is divided by the wave's loudness around it, so that the calm moments between jolts count the most.
_LOUDNESS_POINTS, _LOUDNESS_FLOOR = 5, 0.25
_TILT = (BINS_BPM / 80) ** 0.3  # a differenced artefact is still a little stronger at low rates

# A line in the accelerometer's spectrum is movement if it is above all of these.
_STILL_G = 0.01
_OVER_MEDIAN, _SHARE_OF_STRONGEST = 6.0, 0.015
_STRIDE_G, _STRIDE_OVER_MEDIAN, _SLOWEST_STRIDE_BIN = 0.1, 40.0, 8  # from 46 a minute
# A pulse may hide under such a line, so its power there still counts, up to this many times the mean.
_HIDDEN_PULSE_POWER = 2.3
# The rate wavers within a span, and so each bin shares its power with those up to 10 bpm away.
_BLUR_BINS = 5
_BLUR = np.exp(-0.5 * (np.arange(-_BLUR_BINS, _BLUR_BINS + 1) * BIN_BPM / 4.5) ** 2)
_BLUR /= _BLUR.sum()

_DOUBLE_COSINES = (2 * np.cos(2 * np.pi * BINS_BPM / 60 * POINT_S)).astype(np.float32)
_POINTS_A_PASS = 7  # which divides `POINTS`, and keeps the recurrence in the processor's registers
_HANN = np.hanning(POINTS + 2)[1:-1]
_POINTS_FROM_AN_END = np.minimum(np.arange(POINTS) + 1, POINTS - np.arange(POINTS))
_TAPER = np.sin(np.pi / 2 * np.minimum(1, _POINTS_FROM_AN_END / 20)) ** 2
_LONG_TAPER = np.sin(np.pi / 2 * np.minimum(1, _POINTS_FROM_AN_END / 47)) ** 2


@vector_kernel
def pulse_power(times_s: Floats, wave: Floats, is_striding: bool) -> Floats:
    """The power in each bin of the wave's last `SPAN_S`, in no unit; all 0 if the wave is flat or missing.

    `wave` is on the 50 Hz grid of `EdgeFinder`, with NaN or no point in a gap.
    """
    points = np.full(POINTS + 1, np.nan)
    for i in range(len(times_s)):
        thirds_back = int((times_s[-1] - times_s[i]) * (3 / POINT_S) + 0.5)
        if thirds_back % 3 == 0 and thirds_back <= 3 * POINTS:
            points[POINTS - thirds_back // 3] = wave[i]
    slopes = np.empty(POINTS)
    present, total = 0, 0.0
    for i in range(POINTS):
        slopes[i] = points[i + 1] - points[i]
        if np.isfinite(slopes[i]):
            present += 1
            total += slopes[i]
    if present < _LEAST_PRESENT_SHARE * POINTS:
        return np.zeros(BINS)
    mean = total / present
    for i in range(POINTS):
        slopes[i] = slopes[i] - mean if np.isfinite(slopes[i]) else 0.0
    # A stride has no calm moments, and levelling it would mirror the pulse's line to the other side of its own.
    return spectrum(_tapered(slopes) if is_striding else _levelled(slopes))


@vector_kernel
def _tapered(slopes: Floats) -> Floats:
    """The slopes, tapered further than `_levelled` does, and scaled to a size that single precision holds."""
    squares = 0.0
    for i in range(POINTS):
        squares += slopes[i] ** 2
    tapered = np.zeros(POINTS)
    if squares > 0:
        for i in range(POINTS):
            tapered[i] = _LONG_TAPER[i] * slopes[i] / np.sqrt(squares)
    return tapered


@vector_kernel
def _levelled(slopes: Floats) -> Floats:
    """The slopes, tapered, and divided by their local power to the 3/4, so that loud stretches end up the quietest."""
    squares = np.zeros(POINTS + 2 * _LOUDNESS_POINTS)
    for i in range(POINTS):
        squares[i + _LOUDNESS_POINTS] = slopes[i] ** 2
    loudness = np.zeros(POINTS)
    for i in range(POINTS):
        for lag in range(2 * _LOUDNESS_POINTS + 1):
            loudness[i] += squares[i + lag]
    usual = median(loudness[_LOUDNESS_POINTS :: 2 * _LOUDNESS_POINTS].copy())
    levelled = np.zeros(POINTS)
    if usual > 0:
        scale = 1 / np.sqrt(usual)
        for i in range(POINTS):
            power = loudness[i] * scale**2 + _LOUDNESS_FLOOR
            levelled[i] = _TAPER[i] * scale * slopes[i] / np.sqrt(power * np.sqrt(power))
    return levelled


@vector_kernel
def motion_power(times_s: Floats, samples_g: Floats, end_s: float) -> tuple[Floats, float]:
    """The squared amplitude of acceleration in each bin, in g², and its RMS in g, which is NaN with too few samples.

    `samples_g` is samples × 3 axes, at any rate. Gravity is taken out, and rescues a file in m/s² or raw counts.
    """
    sums, weights = _shared_among_points(times_s, samples_g, end_s)
    power = np.zeros(BINS)
    present = np.count_nonzero(weights)
    if present < _LEAST_PRESENT_SHARE * POINTS:
        return power, np.nan
    gravity = squares = 0.0
    total_weight = weights.sum()
    for axis in range(3):
        own = sums[axis]
        mean_g = own.sum() / total_weight
        gravity += mean_g**2
        for point in range(POINTS):
            moving_g = (own[point] - mean_g * weights[point]) / max(weights[point], 1e-9)
            squares += moving_g**2
            own[point] = _HANN[point] * moving_g
    gravity = max(gravity, 1.0)
    rms_g = np.sqrt(squares / present / gravity)
    if rms_g > _STILL_G:
        scale = (4 / POINTS) ** 2 / gravity
        for axis in range(3):
            axis_power = spectrum(sums[axis])
            for k in range(BINS):
                power[k] += scale * axis_power[k]
    return power, rms_g


@kernel
def _shared_among_points(times_s: Floats, samples_g: Floats, end_s: float) -> tuple[Floats, Floats]:
    """Axes × points of weighted sums, and the weights: each sample goes to the two points that it lies between."""
    sums, weights = np.zeros((3, POINTS)), np.zeros(POINTS)
    for i in range(len(times_s)):
        at = POINTS - 1 - (end_s - times_s[i]) * (1 / POINT_S)
        if not (0 <= at < POINTS - 1 and np.isfinite(samples_g[i, 0] + samples_g[i, 1] + samples_g[i, 2])):
            continue
        point = int(at)
        later = at - point
        weights[point] += 1 - later
        weights[point + 1] += later
        for axis in range(3):
            sums[axis, point] += (1 - later) * samples_g[i, axis]
            sums[axis, point + 1] += later * samples_g[i, axis]
    return sums, weights


@kernel
def is_a_stride(motion_g2: Floats) -> bool:
    """Whether the movement is strong and in rhythm, as in walking or running."""
    strongest_g2 = _strongest(motion_g2[_SLOWEST_STRIDE_BIN:])
    return strongest_g2 > _STRIDE_G**2 and strongest_g2 > _STRIDE_OVER_MEDIAN * _usual(motion_g2)


@kernel
def _usual(power: Floats) -> float:
    return median(power[:RATES:5].copy())


@kernel
def _strongest(power: Floats) -> float:
    strongest = 0.0
    for value in power:
        strongest = max(strongest, value)
    return strongest


@vector_kernel
def contrast(pulse: Floats, motion_g2: Floats) -> Floats:
    """Each bin's power over the mean of the bins that movement leaves free. 1 says nothing either way."""
    line_g2 = _STILL_G**2 + _OVER_MEDIAN * _usual(motion_g2) + _SHARE_OF_STRONGEST * _strongest(motion_g2)
    covered = np.empty(BINS)
    for k in range(BINS):
        covered[k] = motion_g2[k] / (motion_g2[k] + line_g2)
    free_power = free_bins = 0.0
    for k in range(RATES):
        free_power += (1 - covered[k]) ** 2 * _TILT[k] * pulse[k]
        free_bins += (1 - covered[k]) ** 2
    if not free_power > 0:
        return np.ones(BINS)
    scale = free_bins / free_power
    sharp = np.zeros(BINS + 2 * _BLUR_BINS)
    for k in range(BINS):
        power = scale * _TILT[k] * pulse[k]
        sharp[k + _BLUR_BINS] = (1 - covered[k]) ** 2 * power + covered[k] * min(power, _HIDDEN_PULSE_POWER)
    blurred = np.zeros(BINS)
    for k in range(BINS):
        for lag in range(2 * _BLUR_BINS + 1):
            blurred[k] += _BLUR[lag] * sharp[k + lag]
    return blurred


@vector_kernel
def spectrum(points: Floats) -> Floats:
    """The squared magnitude of the Fourier transform of `POINTS` points at `BINS_BPM`, by Goertzel's recurrence."""
    single = points.astype(np.float32)
    newer, older = np.zeros(BINS, np.float32), np.zeros(BINS, np.float32)
    for first in range(0, POINTS, _POINTS_A_PASS):
        for k in range(BINS):
            last, before_last = newer[k], older[k]
            for i in range(_POINTS_A_PASS):
                last, before_last = single[first + i] - before_last + _DOUBLE_COSINES[k] * last, last
            newer[k], older[k] = last, before_last
    power = np.empty(BINS)
    for k in range(BINS):
        power[k] = max(0.0, newer[k] ** 2 + older[k] ** 2 - _DOUBLE_COSINES[k] * newer[k] * older[k])
    return power
