"""Finds the rectangular wave that a finger-pressure monitor puts out while it calibrates."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from affectloop.messages import Chunk, Floats

# A jump within the first of these, between two levels that each hold for the second.
# A real CNAP upstroke is just as sudden, but its top lasts only about 0.1 s.
_JUMP_S, _LEVEL_S = 0.024, 0.16
_LEAST_JUMP_MMHG, _MOST_RIPPLE = 10.0, 0.08
_LASTS_S = 2.5


class CalibrationWave:
    """The wave's height and pace are not documented, so it is known by its corners alone."""

    def __init__(self) -> None:
        self._recent = np.empty(0)
        self._until_s = -math.inf

    def flags(self, chunk: Chunk) -> np.typing.NDArray[np.bool_]:
        """True from just after each corner for 2.5 s, which leaves no beat of the wave whole."""
        level, jump = max(3, round(_LEVEL_S * chunk.rate_hz)), max(1, round(_JUMP_S * chunk.rate_hz))
        span = 2 * level + jump
        values = np.concatenate([self._recent, chunk.samples[:, 0]])
        self._recent = values[1 - span :]
        corner = np.zeros(len(chunk), bool)
        if len(values) >= span:
            found = _corners(values, level, level + jump)
            corner[-len(found) :] = found[-len(chunk) :]
        until_s = np.maximum.accumulate(np.where(corner, chunk.times_s + _LASTS_S, self._until_s))
        self._until_s = float(until_s[-1])
        return chunk.times_s < until_s

    def blanked(self, chunk: Chunk) -> tuple[Chunk, Chunk | None]:
        """The pressure with the wave made missing, and the samples that were taken out."""
        if not (flags := self.flags(chunk)).any():
            return chunk, None
        pressure = Chunk(chunk.signal, chunk.times_s, np.where(flags[:, None], np.nan, chunk.samples), chunk.rate_hz)
        return pressure, Chunk(f"{chunk.signal}_calibration", chunk.times_s[flags], chunk.samples[flags], chunk.rate_hz)


def _corners(values: Floats, level: int, lag: int) -> np.typing.NDArray[np.bool_]:
    """For each place where two levels of `level` samples, `lag` apart, fit: whether a jump lies between them."""
    with np.errstate(invalid="ignore", over="ignore"):
        jumps = np.abs(values[lag : len(values) - level + 1] - values[level - 1 : len(values) - lag])
        found = np.asarray(jumps > _LEAST_JUMP_MMHG)
        at, windows = np.flatnonzero(found), sliding_window_view(values, level)
        ripples = np.maximum(np.ptp(windows[at], axis=1), np.ptp(windows[at + lag], axis=1))
        found[at] = ripples < _MOST_RIPPLE * jumps[at]
    return found
