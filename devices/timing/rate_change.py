"""Brings a many-channel signal to another rate, with no shift in time."""

import math

import numpy as np

from affectloop.messages import Chunk, join

_LOBES = 12
_PASSES = 0.42  # of the lower rate


class RateChanger:
    """A windowed sinc, centred on each new sample. After a gap it starts afresh."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._held: Chunk | None = None
        self._position = 0.0  # of the next new sample, among the held ones

    def push(self, chunk: Chunk) -> list[Chunk]:
        if chunk.rate_hz == self._rate_hz:
            return [chunk]
        ratio = chunk.rate_hz / self._rate_hz
        reach = math.ceil(_LOBES * max(1.0, ratio))
        held = self._held
        if (
            not held
            or held.rate_hz != chunk.rate_hz
            or chunk.times_s[0] - held.times_s[-1] > max(0.01, 2 / chunk.rate_hz)
        ):
            held, self._position = chunk, float(reach)
        else:
            held = join([held, chunk])
        positions = np.arange(self._position, len(held) - reach - 1, ratio)
        if not len(positions):
            self._held = held
            return []
        taps = positions.astype(int)[:, np.newaxis] + np.arange(1 - reach, reach + 1)
        lags = taps - positions[:, np.newaxis]
        weights = np.sinc(2 * _PASSES * lags / max(1.0, ratio)) * np.cos(np.pi / 2 * lags / reach) ** 2
        samples = np.einsum("nt,ntc->nc", weights / weights.sum(axis=1, keepdims=True), held.samples[taps])
        times_s = np.interp(positions, np.arange(len(held)), held.times_s)
        used = int(positions[-1] + ratio) - reach
        self._held, self._position = held[used:], positions[-1] + ratio - used
        return [Chunk(chunk.signal, times_s, samples, self._rate_hz, chunk.channels)]
