"""When the sensor was being moved, from its accelerometer."""

import numpy as np

from affectloop.messages import Floats
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer

# Typing and tremor stay below this; waving, tapping the sensor and walking go above it.
MOVING_G = 0.15
_GRAVITY_TIME_CONSTANT_S = 0.5


class MotionTracker:
    """Collects in `moving` the moments at which acceleration, less gravity, exceeds `MOVING_G`."""

    def __init__(self) -> None:
        self.moving = SampleBuffer()
        self._state = np.full(4, np.nan)  # gravity on up to three axes, then the last sample's time
        if may_compile():
            _acceleration_g(np.empty(0), np.empty((0, 3)), self._state)

    def push(self, times_s: Floats, samples_g: Floats) -> None:
        strength_g = _acceleration_g(np.array(times_s), np.array(samples_g[:, :3], order="C"), self._state)
        moving = strength_g > MOVING_G
        self.moving.extend(times_s[moving], strength_g[moving])


@kernel
def _acceleration_g(times_s: Floats, samples_g: Floats, state: Floats) -> Floats:
    strength_g = np.zeros(len(times_s))
    for i in range(len(times_s)):
        if not np.isfinite(samples_g[i].sum()):
            continue
        if np.isnan(state[3]):
            state[: samples_g.shape[1]], state[3] = samples_g[i], times_s[i]
        follow = min(1.0, (times_s[i] - state[3]) / _GRAVITY_TIME_CONSTANT_S)
        state[3] = times_s[i]
        moving = gravity = 0.0
        for axis in range(samples_g.shape[1]):
            state[axis] += follow * (samples_g[i, axis] - state[axis])
            moving += (samples_g[i, axis] - state[axis]) ** 2
            gravity += state[axis] ** 2
        # Gravity is 1 g by definition, which rescues a file in m/s² or raw counts.
        strength_g[i] = np.sqrt(moving / max(gravity, 1.0))
    return strength_g
