"""Which stretches of each EMG channel came from a muscle, and which from a loose electrode."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.emg.filters import CLEAN, HUM, RAW
from affectloop.pipelines.windowed import SKEW_S

BLOCK_S = 0.5
_RINGING_BLOCKS = 2  # the filters ring this long after a fault
LOOKS_BACK_S = (_RINGING_BLOCKS + 1) * BLOCK_S + SKEW_S
FAULTS = ("", "missing", "lifted", "flat", "clipping", "picking up mains hum", "moving", "far below its baseline")
_SHARE, _SWING, _HUM, _LEVEL, _PINNED = range(5)

_LEAST_SHARE, _MOST_PINNED = 0.7, 0.4
_FADED = 0.02  # of the usual level
# No face gives 1 mV. The factor is for a signal in other units, such as counts.
_HUGE_MV, _HUGE_FACTOR = 1.0, 200.0
_HUM_OVER_MUSCLE, _LOUD_HUM_MV, _HUM_RISE = 2.0, 0.15, 5.0


class UsualLevels(NamedTuple):
    """Each channel's baseline, as root mean squares; NaN where there is none."""

    level: Floats
    hum: Floats


class Stretch(NamedTuple):
    samples: Floats  # samples × channels, filtered
    block: NDArray[np.intp]  # of each sample
    faults: NDArray[np.intp]  # blocks × channels, as places in FAULTS
    level: Floats  # blocks × channels
    hum: Floats

    @property
    def good_share(self) -> Floats:
        return np.asarray((self.faults == 0).mean(axis=0))

    def fault_of(self, channel: int) -> str:
        return FAULTS[int(np.bincount(self.faults[:, channel], minlength=2)[1:].argmax()) + 1]


def judge(
    filtered: SampleBuffer, lifted: SampleBuffer, start_s: float, end_s: float, rate_hz: float, usual: UsualLevels
) -> Stretch:
    """In blocks counted back from the end. `lifted` is the device's own word on contact, if it has one."""
    count = max(1, math.ceil((end_s - start_s) / BLOCK_S - 1e-6))
    edges_s = end_s - BLOCK_S * np.arange(count + _RINGING_BLOCKS, -1, -1) - 1e-9
    times_s, values = filtered.between(edges_s[0], edges_s[-1])
    cuts = times_s.searchsorted(edges_s)
    share, swing, hum, level, pinned = _block_statistics(values, cuts, BLOCK_S * rate_hz)
    # Before there is a baseline, the quietest channel tells what units these are.
    levels = usual.level if np.isfinite(usual.level).any() else np.median(level, axis=0)
    scale = levels[levels > 0].min() if (levels > 0).any() else 0.0
    hum_rose = hum > np.fmin(_LOUD_HUM_MV, _HUM_RISE * np.maximum(usual.hum, usual.level))
    said_s, said = lifted.between(edges_s[0], end_s - SKEW_S)
    is_lifted = np.zeros(level.shape, bool)
    if len(said_s) and said.shape[1] == level.shape[1]:
        np.logical_or.at(is_lifted, edges_s.searchsorted(said_s, "right") - 1, said)
        is_lifted[edges_s[1:] > said_s[-1]] |= said[-1]
    tests = [
        share < _LEAST_SHARE,
        is_lifted,
        swing == 0,
        pinned > _MOST_PINNED,
        (hum > _HUM_OVER_MUSCLE * level) & hum_rose,
        swing > max(_HUGE_MV, _HUGE_FACTOR * scale),
        level < _FADED * usual.level,
    ]
    found = np.select(tests, range(1, len(FAULTS)), 0)
    faults = found.copy()
    for lag in (-1, *range(1, _RINGING_BLOCKS + 1)):  # a fault's first and last moments may lie in its neighbours
        near, own = (found[1:], faults[:-1]) if lag < 0 else (found[:-lag], faults[lag:])
        own += near * ((own == 0) & (near > 1))
    first = int(times_s.searchsorted(start_s - 1e-9))
    block = np.repeat(np.arange(-_RINGING_BLOCKS, count), np.diff(cuts))[first:].clip(0)
    return Stretch(values[first:, CLEAN], block, *(part[_RINGING_BLOCKS:] for part in (faults, level, hum)))


@kernel
def _block_statistics(values: Floats, cuts: NDArray[np.intp], expected: float) -> Floats:
    blocks, channels = len(cuts) - 1, values.shape[2]
    made = np.zeros((5, blocks, channels))
    for b in range(blocks):
        for c in range(channels):
            count = 0
            low, high, first = np.inf, -np.inf, np.nan
            total = squares = hum = level = 0.0
            for i in range(cuts[b], cuts[b + 1]):
                raw = values[i, RAW, c]
                if not np.isnan(raw):
                    first = first if count else raw
                    count += 1
                    low, high = min(low, raw), max(high, raw)
                    total += raw - first
                    squares += (raw - first) ** 2
                    hum += values[i, HUM, c] ** 2
                    level += values[i, CLEAN, c] ** 2
            if not count:
                continue
            pinned, step = 0, np.inf
            for i in range(cuts[b] + 1, cuts[b + 1]):
                raw, change = values[i, RAW, c], abs(values[i, RAW, c] - values[i - 1, RAW, c])
                pinned += raw in (low, high)
                step = min(step, change) if change > 0 else step
            made[_SHARE, b, c] = count / expected
            made[_SWING, b, c] = np.sqrt(max(0.0, squares / count - (total / count) ** 2))
            made[_HUM, b, c], made[_LEVEL, b, c] = np.sqrt(hum / count), np.sqrt(level / count)
            # A coarse converter at rest has few values to choose from, which is not clipping.
            made[_PINNED, b, c] = pinned / count if high - low > 8 * step or high - low > 8 * _HUGE_MV else 0.0
    return made
