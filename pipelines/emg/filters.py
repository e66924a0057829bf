"""Streaming band and mains filters for EMG."""

import math

import numpy as np

from affectloop.messages import Chunk, Floats
from affectloop.pipelines.dsp.jit import kernel

RAW, HUM, CLEAN = range(3)
BAND_HZ = (20.0, 450.0)
_HARMONICS, _NOTCH_WIDTH_HZ = 4, 2.0
_RESTART_AFTER_S = 0.1
_LARGEST = 1e12  # beyond this, and for NaN, a sample counts as missing


def band_hz(rate_hz: float) -> tuple[float, float | None]:
    """A slow signal keeps more of its narrow band, and needs no low-pass."""
    return min(BAND_HZ[0], rate_hz / 10), BAND_HZ[1] if rate_hz > 2.4 * BAND_HZ[1] else None


class EmgFilter:
    """Fourth-order Butterworth edges, then a canceller for each mains harmonic.

    The cancellers act as notches, but follow the samples' times, so neither a gap nor a wrong nominal rate upsets them.
    """

    def __init__(self, rate_hz: float, channel_count: int, mains_hz: float | None) -> None:
        low_hz, high_hz = band_hz(rate_hz)
        edges = [(low_hz, -1), *([(high_hz, 1)] if high_hz else [])]
        qualities = [1 / (2 * math.cos(angle)) for angle in (math.pi / 8, 3 * math.pi / 8)]
        self._sections = np.array([_section(hz / rate_hz, q, side) for hz, side in edges for q in qualities])
        tones = [(hz, n) for hz in ([mains_hz] if mains_hz else [50, 60]) for n in range(1, _HARMONICS + 1)]
        self._tones_hz = np.array([hz * n for hz, n in tones if n == 1 or hz * n < rate_hz / 2], np.float64)
        self._gain = 2 * math.pi * _NOTCH_WIDTH_HZ / rate_hz
        self._delays = np.zeros((channel_count, len(self._sections), 2))
        self._hum = np.zeros((channel_count, 2 * len(self._tones_hz)))
        self._last = np.full((channel_count, 2), -np.inf)  # the time of a sample, and the offset that is taken off

    def push(self, chunk: Chunk) -> Floats:
        """Samples × RAW, HUM and CLEAN × channels; NaN where a sample is missing."""
        times_s, samples = np.array(chunk.times_s), np.array(chunk.samples, order="C")  # one compiled form serves all
        return _filter(
            times_s, samples, self._sections, self._tones_hz, self._gain, self._delays, self._hum, self._last
        )


def _section(cycles_a_sample: float, quality: float, side: int) -> list[float]:
    """A low-pass (side 1) or high-pass (-1) biquad: b0, b1, b2, a1, a2."""
    cosine, damping = math.cos(2 * math.pi * cycles_a_sample), math.sin(2 * math.pi * cycles_a_sample) / (2 * quality)
    edge = (1 - side * cosine) / 2
    return [value / (1 + damping) for value in (edge, 2 * side * edge, edge, -2 * cosine, 1 - damping)]


@kernel
def _filter(
    times_s: Floats,
    samples: Floats,
    sections: Floats,
    tones_hz: Floats,
    gain: float,
    delays: Floats,
    hum: Floats,
    last: Floats,
) -> Floats:
    count, channels = samples.shape
    made, waves = np.empty((count, 3, channels)), np.empty(2 * len(tones_hz))
    for i in range(count):
        for k in range(len(tones_hz)):
            angle = 2 * np.pi * (tones_hz[k] * times_s[i] % 1.0)
            waves[2 * k], waves[2 * k + 1] = np.cos(angle), np.sin(angle)
        for c in range(channels):
            if not abs(samples[i, c]) < _LARGEST:
                made[i, RAW, c] = made[i, HUM, c] = made[i, CLEAN, c] = np.nan
                continue
            if times_s[i] - last[c, 0] > _RESTART_AFTER_S:  # so that an offset causes no transient
                last[c, 1] = samples[i, c]
                for k in range(len(sections)):
                    delays[c, k, 0] = delays[c, k, 1] = 0.0
            last[c, 0], value = times_s[i], samples[i, c] - last[c, 1]
            for k in range(len(sections)):
                result = sections[k, 0] * value + delays[c, k, 0]
                delays[c, k, 0] = sections[k, 1] * value - sections[k, 3] * result + delays[c, k, 1]
                delays[c, k, 1] = sections[k, 2] * value - sections[k, 4] * result
                value = result
            expected = 0.0
            for k in range(len(waves)):
                expected += hum[c, k] * waves[k]
            # Left as it is, the error would be louder than its input by this factor.
            error = (value - expected) / (1 + gain * len(tones_hz) / 2)
            for k in range(len(waves)):
                hum[c, k] += gain * error * waves[k]
            made[i, RAW, c], made[i, HUM, c], made[i, CLEAN, c] = samples[i, c], value - error, error
    return made
