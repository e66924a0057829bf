"""The quality of each electrode of a many-channel device, for the operator."""

from collections.abc import Sequence

import numpy as np

from affectloop.devices.base import Lead
from affectloop.messages import Chunk, Floats

_EVERY_S = 1.5  # longer than a heartbeat
_FLAT_MV, _HUGE_MV = 1e-4, 20.0
_NOISE_FACTOR, _LEAST_NOISE_MV = 6.0, 0.02


class LeadMonitor:
    def __init__(self, places: Sequence[tuple[str, float, float]], compare_noise: bool) -> None:
        """`places` are names and positions. Muscles differ by nature, so for them `compare_noise` is off."""
        self._places, self._compare_noise = places, compare_noise
        self._blocks: list[Floats] = []
        self._count = 0

    def push(self, chunk: Chunk, lifted: Sequence[bool] | None = None) -> list[Lead] | None:
        """Every 1.5 s, each lead's state. `lifted` is the device's own word on contact."""
        self._blocks.append(chunk.samples)
        self._count += len(chunk)
        if self._count < max(3, _EVERY_S * chunk.rate_hz):
            return None
        samples_mv, self._blocks, self._count = np.concatenate(self._blocks), [], 0
        missing = ~np.isfinite(samples_mv).all(axis=0)
        samples_mv = np.where(missing, 0.0, samples_mv)
        # The median step ignores the QRS, so it measures hum and hiss.
        spans_mv, noise_mv = np.ptp(samples_mv, axis=0), np.median(np.abs(np.diff(samples_mv, axis=0)), axis=0)
        noisy = (noise_mv > max(_LEAST_NOISE_MV, _NOISE_FACTOR * np.median(noise_mv))) & self._compare_noise
        faults = [missing, np.array(lifted or False), spans_mv < _FLAT_MV, spans_mv > _HUGE_MV, noisy]
        states = np.select(faults, ["missing", "lifted", "flat", "moving", "noisy"], "good")
        return [Lead(*place, str(state)) for place, state in zip(self._places, states, strict=True)]
