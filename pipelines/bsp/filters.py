"""One beat of every lead, filtered as if forwards and backwards, and its covariance."""

from functools import cache

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import vector_kernel

RATE_HZ = 250.0
BEFORE, AFTER = 70, 100  # samples, around the R wave
LOW_PASS_HZ, LOW_PASS_ORDER, NOTCH_QUALITY = 45.0, 4, 10.0
BASELINE_SAMPLES = 201
REACH_S = 0.6  # the filters' response is cut off this far to either side, which is the delay that they add
NEEDS_S = (BEFORE / RATE_HZ + REACH_S, AFTER / RATE_HZ + REACH_S)  # before and after the R wave
_TABLE_HZ, _TABLE_SPAN_S = 8000, 8


@cache
def response(mains_hz: float) -> Floats:
    """The filters' joint response to an impulse, from lag 0 on. It is symmetric, so it shifts nothing."""
    hz = np.arange(0, RATE_HZ / 2, 1 / _TABLE_SPAN_S)
    angle = 2 * np.pi * hz / RATE_HZ
    # Running a filter both ways squares its gain.
    gain = 1 / (1 + (np.tan(angle / 2) / np.tan(np.pi * LOW_PASS_HZ / RATE_HZ)) ** (2 * LOW_PASS_ORDER))
    for notch in (2 * np.pi * n * mains_hz / RATE_HZ for n in (1, 2) if n * mains_hz < RATE_HZ / 2):
        off = (np.cos(angle) - np.cos(notch)) ** 2
        gain *= off / (off + (np.tan(notch / NOTCH_QUALITY / 2) * np.sin(angle)) ** 2)
    gain *= 1 - np.sinc(BASELINE_SAMPLES * hz / RATE_HZ) / np.sinc(hz / RATE_HZ)
    return np.fft.irfft(gain, _TABLE_HZ * _TABLE_SPAN_S)[: round(REACH_S * _TABLE_HZ) + 2] * _TABLE_HZ


@vector_kernel
def filtered_beat(times_s: Floats, samples: Floats, r_wave_s: float, table: Floats) -> Floats:
    """Leads × 171, at 250 Hz and centred on 0, from evenly spaced samples × leads at any rate."""
    count, leads = samples.shape
    step_s = (times_s[-1] - times_s[0]) / (count - 1)
    by_lead, weights = np.empty((leads, count)), np.empty(count)
    for i in range(count):
        for lead in range(leads):
            by_lead[lead, i] = samples[i, lead] - samples[0, lead]  # so that a flat lead gives exactly 0
    beat = np.empty((leads, BEFORE + AFTER + 1))
    first = end = 0
    for k in range(beat.shape[1]):
        time_s = r_wave_s + (k - BEFORE) / RATE_HZ
        while first < count and times_s[first] <= time_s - REACH_S:
            first += 1
        while end < count and times_s[end] < time_s + REACH_S:
            end += 1
        for i in range(first, end):
            place = abs(times_s[i] - time_s) * _TABLE_HZ
            at = int(place)
            weights[i - first] = (table[at] + (place - at) * (table[at + 1] - table[at])) * step_s
        for lead in range(leads):
            near, total = by_lead[lead, first:end], 0.0
            for i in range(len(near)):
                total += weights[i] * near[i]
            beat[lead, k] = total
    for lead in range(leads):
        mean = 0.0
        for k in range(beat.shape[1]):
            mean += beat[lead, k] / beat.shape[1]
        for k in range(beat.shape[1]):
            beat[lead, k] -= mean
    return beat


@vector_kernel
def covariance(beat: Floats) -> Floats:
    """The upper triangle, row by row, with K − 1."""
    leads, count = beat.shape
    triangle, at = np.empty(leads * (leads + 1) // 2), 0
    for first in range(leads):
        for second in range(first, leads):
            total = 0.0
            for k in range(count):
                total += beat[first, k] * beat[second, k]
            triangle[at] = total / (count - 1)
            at += 1
    return triangle
