"""Normalised direct quadrature (Huang et al. 2009): a mode's phase and amplitude at every sample."""

import numpy as np
from scipy.interpolate import CubicSpline

from affectloop.messages import Floats

_ROUNDS = 5
_LEAST_HALF_WAVES = 4


def phase_and_amplitude(mode: Floats) -> tuple[Floats, Floats] | None:
    """The phase is unwrapped, in cycles. None if the mode barely oscillates.

    Each half wave gives the envelope one knot, so a riding wave adds no cycle.
    """
    places = np.arange(len(mode))
    half_wave = np.concatenate([[0], np.cumsum((mode[1:] > 0) != (mode[:-1] > 0))])
    starts = np.flatnonzero(np.diff(half_wave, prepend=-1))
    if len(starts) < _LEAST_HALF_WAVES + 2:
        return None
    size, amplitude = np.abs(mode), np.ones(len(mode))
    for _ in range(_ROUNDS):
        tops = np.maximum.reduceat(size, starts)
        peaks = np.maximum.reduceat(np.where(size == tops[half_wave], places, 0), starts)
        knots = peaks[1:-1]  # the first and last half waves are cut off
        envelope = CubicSpline(knots, size[knots], bc_type="natural")(places.clip(knots[0], knots[-1]))
        # Between knots of very different sizes a spline dives below 0.
        envelope = np.maximum(envelope, 0.5 * np.interp(places, knots, size[knots]) + 1e-300)
        size, amplitude = size / envelope, amplitude * envelope
        if size[knots[0] : knots[-1]].max() <= 1 + 1e-4:
            break
    # The paper's arctangent gives the angle within a quarter cycle; the side of the peak tells which quarter.
    from_zero = np.arctan2(size, np.sqrt(np.maximum(0, 1 - size**2))) / (2 * np.pi)
    phase = half_wave / 2 + np.where(places <= peaks[half_wave], from_zero, 0.5 - from_zero)
    return np.maximum.accumulate(phase), amplitude
