"""Skin conductance, smoothed, and how much it responded in a window."""

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Chunk, Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.resample import GAP_PERIODS, Resampler
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer

GRID_HZ = 4.0
_CUTOFF_HZ, _REACH_S, _BRIDGE_S = 0.6, 1.25, 0.3
_LOWEST_RATE_HZ, _LOWEST_SLOW_RATE_HZ = 2.0, 0.97
DELAY_S = _REACH_S + (GAP_PERIODS + 1) / _LOWEST_RATE_HZ
# Open electrodes read about 0.03 µS on an EmotiBit, and a short reads thousands.
WORN_US = (0.04, 100.0)
_LEAST_OPEN_US = 0.001
_LEAST_RESPONSE_US = 0.003
STEEPEST_US_A_SECOND = 5.0  # faster than sweat: an electrode moved


class SkinTracker:
    """Collects conductance on a 4 Hz grid. All that is older than `delay_s` is in `conductance_us`."""

    def __init__(self) -> None:
        self.conductance_us = SampleBuffer()
        self.delay_s = DELAY_S
        self._resampler = Resampler(GRID_HZ, _CUTOFF_HZ, _REACH_S, _BRIDGE_S)
        self._rate_hz: float | None = None
        if may_compile():
            _responses(np.empty(0))
            _mean_while_worn(np.empty(0))

    def push(self, chunk: Chunk) -> None:
        if self._rate_hz is None and _LOWEST_SLOW_RATE_HZ <= chunk.rate_hz < _LOWEST_RATE_HZ:
            # Sparser samples need a wider filter, which takes longer.
            wider = _LOWEST_RATE_HZ / chunk.rate_hz
            self._resampler = Resampler(GRID_HZ, _CUTOFF_HZ / wider, _REACH_S * wider, _BRIDGE_S)
            self.delay_s = DELAY_S * wider
        self._rate_hz = chunk.rate_hz
        if chunk.rate_hz >= _LOWEST_SLOW_RATE_HZ:
            self.conductance_us.extend(*self._resampler.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz))

    def why_unusable(self, start_s: float, end_s: float) -> str | None:
        """Why a span could not be measured, and what to do. None if there is no skin signal to speak of."""
        conductance_us = self.conductance_us.between(start_s, end_s)[1]
        if self._rate_hz is not None and self._rate_hz < _LOWEST_SLOW_RATE_HZ:
            return f"Skin conductance comes at {self._rate_hz:.3g} Hz, and needs 1 Hz or more."
        conductance_us = conductance_us[np.isfinite(conductance_us)]
        if not len(conductance_us):
            return None
        middle_us = float(np.median(conductance_us))
        if middle_us >= WORN_US[1] or 0 < abs(middle_us) < _LEAST_OPEN_US:
            return (
                f"Skin conductance reads {middle_us:.3g}, outside 0.04 to 100 µS. "
                "Check its unit, which may be kΩ, siemens or raw counts, and that the electrodes do not touch."
            )
        return "The skin electrodes have no steady contact. Press them to the skin, or move them to a finger."

    def mean_us(self, start_s: float, end_s: float) -> float:
        """The mean while it was worn; NaN if it never was."""
        return _mean_while_worn(self.conductance_us.between(start_s, end_s)[1])

    def activity(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The summed rise of the responses in µS a minute, and the share of the span that could be measured."""
        rise_us, steps = _responses(self.conductance_us.between(start_s, end_s)[1])
        return rise_us * 60 * GRID_HZ / max(steps, 1), min(1.0, steps / GRID_HZ / (end_s - start_s))

    def level_us(self, start_s: float, end_s: float) -> float:
        """The median while it was worn; NaN if it never was."""
        conductance_us = self.conductance_us.between(start_s, end_s)[1]
        worn_us = conductance_us[is_worn(conductance_us, GRID_HZ)]
        return float(np.median(worn_us)) if len(worn_us) else np.nan


def is_worn(conductance_us: Floats, rate_hz: float) -> NDArray[np.bool_]:
    steady = np.abs(np.diff(conductance_us, prepend=conductance_us[:1])) * rate_hz <= STEEPEST_US_A_SECOND
    return np.asarray(steady & (conductance_us > WORN_US[0]) & (conductance_us < WORN_US[1]))


@kernel
def _responses(conductance_us: Floats) -> tuple[float, int]:
    """A response is an unbroken rise. Gives their sum, and the number of steps that had contact."""
    total_us = rise_us = 0.0
    steps = 0
    for i in range(1, len(conductance_us)):
        before_us, now_us = conductance_us[i - 1], conductance_us[i]
        worn = WORN_US[0] < before_us < WORN_US[1] and WORN_US[0] < now_us < WORN_US[1]
        if not worn or np.abs(now_us - before_us) * GRID_HZ > STEEPEST_US_A_SECOND:
            rise_us = 0.0
            continue
        steps += 1
        rise_us += max(0.0, now_us - before_us)
        if now_us <= before_us or i == len(conductance_us) - 1:
            total_us += rise_us if rise_us > _LEAST_RESPONSE_US else 0.0
            rise_us = 0.0
    return total_us, steps


@kernel
def _mean_while_worn(conductance_us: Floats) -> float:
    total_us, count = 0.0, 0
    for value_us in conductance_us:
        if WORN_US[0] < value_us < WORN_US[1]:
            total_us += value_us
            count += 1
    return total_us / count
