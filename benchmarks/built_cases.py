"""Hard cases built from real pulses: other rhythms, and the artefacts of a stride.

The pulse shapes are real. Their timing and the artefacts are simulated, so these cases show that a mechanism works and
are no evidence of accuracy on real runners.
"""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, signal

from benchmarks.reference import at_rate, recordings

RATE_HZ = 50
_SYSTOLE_S = 0.4


class RealPulse(NamedTuple):
    """A pulse at `RATE_HZ`, upwards, and the time of each beat's foot."""

    wave: np.ndarray
    feet_s: np.ndarray


def _real_pulse(samples, rate_hz, beats_s):
    """`beats_s` are the heart's own; each foot is the lowest point before the upstroke that follows."""
    high_pass = signal.butter(2, 0.3, "highpass", fs=RATE_HZ, output="sos")
    wave = signal.sosfiltfilt(high_pass, at_rate(samples, rate_hz, RATE_HZ))
    length = int(np.median(np.diff(beats_s)) * RATE_HZ)
    starts = np.round(beats_s[2:-3] * RATE_HZ).astype(int)
    mean_beat = np.mean([wave[start : start + 2 * length] for start in starts], axis=0)
    foot = np.diff(mean_beat)[: length + 1].argmax() + length
    while foot > 0 and mean_beat[(foot - 1) % length] < mean_beat[foot % length]:
        foot -= 1
    return RealPulse(wave / wave.std(), beats_s[2:-4] + foot % length / RATE_HZ)


def wrist_pulses(data):
    """The first rest of each person in `office-tasks` whose wristband and strap share a clock."""
    pulses = []
    for recording in recordings(data / "office-tasks"):
        start_s, end_s = recording["phase_start_s"][0], recording["phase_end_s"][0]
        if "ppg" in recording and recording["ref_bad_s"].min() > end_s:
            beats_s = recording["r_peaks_s"]
            pulses.append(_real_pulse(recording["ppg"], 64, beats_s[(start_s < beats_s) & (beats_s < end_s)]))
    return pulses


def finger_pulses(data):
    """The recordings of `neurokit-rest` and `bidmc` that have a clean ECG and a regular rhythm under 85 bpm."""
    pulses = []
    for recording in (*recordings(data / "neurokit-rest"), *recordings(data / "bidmc")):
        beats_s = recording["r_peaks_s"]
        is_clean = recording["irregular_s"].size + recording["ref_bad_s"].size <= 4
        if is_clean and np.median(np.diff(beats_s)) > 0.7:
            pulses.append(_real_pulse(recording["ppg"], float(recording["ppg_rate"]), beats_s))
    return pulses


def in_rhythm(pulse, beats_s, heights=None):
    """The pulse's own beats, one after another, at other times. Only the run-off of each is stretched.

    By default a beat is taller after a longer interval, in which the heart had more time to fill.
    """
    intervals_s = np.diff(beats_s)
    if heights is None:
        heights = (np.r_[intervals_s[0], intervals_s[:-1]] / intervals_s.mean()) ** 0.6
    times_s = np.arange(int(beats_s[-1] * RATE_HZ)) / RATE_HZ
    spline = interpolate.CubicSpline(np.arange(len(pulse.wave)) / RATE_HZ, pulse.wave)
    wave = np.zeros(len(times_s))
    for number, interval_s in enumerate(intervals_s):
        foot_s, next_foot_s = pulse.feet_s[number % (len(pulse.feet_s) - 1) :][:2]
        own = slice(*times_s.searchsorted(beats_s[number : number + 2]))
        systole_s = min(_SYSTOLE_S, 0.8 * interval_s)
        age_s = times_s[own] - beats_s[number]
        source_s = np.interp(age_s, (0, systole_s, interval_s), (foot_s, foot_s + systole_s, next_foot_s))
        floor = np.interp(source_s, (foot_s, next_foot_s), spline((foot_s, next_foot_s)))
        wave[own] = heights[number] * (spline(source_s) - floor)
    return wave


def breathing_rhythm(seed, swing_s, beats_a_breath, duration_s=150):
    """Beat times with strong sinus arrhythmia: they quicken over an in-breath and slow at once on the out-breath."""
    random = np.random.default_rng(seed)
    count = int(duration_s * 1.1)
    angles = np.cumsum(2 * np.pi / beats_a_breath * random.normal(1, 0.15, count))
    depths = np.exp(0.2 * np.interp(np.arange(count), np.arange(0, count, 5), random.normal(size=-(-count // 5))))
    swings = np.sin(angles) + 0.3 * np.sin(2 * angles)
    return np.cumsum(np.clip(0.97 + swing_s * depths * swings + random.normal(0, 0.025, count), 0.65, 1.4))


def orderless_rhythm(seed, mean_s, duration_s=150):
    """Beat times whose intervals have nothing to do with each other, as in an irregularly irregular pulse."""
    random = np.random.default_rng(seed)
    return np.cumsum(np.clip(random.normal(mean_s, 0.19 * mean_s, int(duration_s / mean_s)), 0.35, None))


def _wander(random, count, period_s):
    """A smooth random curve with an SD of about 1."""
    knots = int(count / RATE_HZ / period_s) + 4
    curve = interpolate.CubicSpline(np.arange(knots) * period_s, random.normal(size=knots))
    return curve(np.arange(count) / RATE_HZ)


def _lagged(values, time_constant_s):
    share = 1 / (time_constant_s * RATE_HZ)
    return signal.lfilter([share], [1, share - 1], values)


def _noise(random, count, low_hz, high_hz):
    band = signal.butter(1, (low_hz, high_hz), "bandpass", fs=RATE_HZ, output="sos")
    noise = signal.sosfilt(band, random.normal(size=count))
    return noise / noise.std()


def _harmonics(random, angles, sizes, drift):
    """Multiples of the arm's swing, each with a size and a phase of its own that wander by `drift`."""
    total = np.zeros(len(angles))
    for multiple, size in enumerate(sizes, 1):
        sizes_now = size * np.exp(0.6 * random.normal() + drift * _wander(random, len(angles), 8))
        phases = random.uniform(0, 2 * np.pi) + 1.5 * drift * _wander(random, len(angles), 8)
        total += sizes_now * np.sin(multiple * angles + phases)
    return total


def running(pulse, seed):
    """Five minutes as a recording's arrays: 30 s of rest, a slow and a fast minute twice, and 30 s of rest.

    The heart climbs to between 155 and 185 bpm, across the stride and its multiples. The artefact is half to three
    times the pulse's size, and is no linear function of the acceleration.
    """
    random = np.random.default_rng(seed)
    count = 300 * RATE_HZ
    times_s = np.arange(count) / RATE_HZ
    pace = np.array([0, 0.7, 1, 0.7, 1, 0])[np.searchsorted((30, 90, 150, 210, 270), times_s)]

    rest_bpm, top_bpm = random.uniform(65, 95), random.uniform(155, 185)
    heart_bpm = rest_bpm + (top_bpm - rest_bpm) * _lagged(pace, random.uniform(18, 40))
    beats_so_far = np.cumsum(heart_bpm + 1.2 * _wander(random, count, 6)) / 60 / RATE_HZ
    source_s = np.interp(beats_so_far % (len(pulse.feet_s) - 1), np.arange(len(pulse.feet_s)), pulse.feet_s)
    sped_up = np.interp(source_s * RATE_HZ, np.arange(len(pulse.wave)), pulse.wave)
    # The vessels pass no more of a fast pulse's harmonics than of a slow one's.
    wave = signal.sosfiltfilt(signal.butter(2, 5, fs=RATE_HZ, output="sos"), sped_up)
    wave /= 1.5 * np.median(np.abs(wave))

    slow_steps, fast_steps = random.uniform(110, 160), random.uniform(160, 185)
    steps_a_minute = slow_steps + (fast_steps - slow_steps) * _lagged(np.floor(pace), 3)
    steps_a_minute += 1.5 * _wander(random, count, 5)
    angles = np.pi * np.cumsum(steps_a_minute) / 60 / RATE_HZ + 0.1 * _wander(random, count, 0.7)
    effort = _lagged(pace, 1.5)

    size = np.exp(random.uniform(np.log(0.5), np.log(3)))
    stride = _harmonics(random, angles, (1, 1, 0.3, 0.2), drift=0.3)
    jolts = random.uniform(0.3, 0.8) * _noise(random, count, 0.4, 2.5) * np.exp(0.4 * _wander(random, count, 3))
    axes_g = []
    for gravity_g in (0.3, 0.8, 0.52):
        swing_g = _harmonics(random, angles, (0.5, 0.6, 0.15, 0.12), drift=0.08) + 0.1 * _noise(random, count, 0.3, 8)
        axes_g.append(gravity_g + effort * swing_g + random.normal(0, 0.005, count))
    return {
        "ppg": wave + effort * (size * stride / stride.std() + np.sqrt(size) * jolts),
        "ppg_rate": RATE_HZ,
        "acc": np.column_stack(axes_g),
        "acc_rate": RATE_HZ,
        "beats_s": np.interp(np.arange(1, int(beats_so_far[-1])), beats_so_far, times_s),
    }
