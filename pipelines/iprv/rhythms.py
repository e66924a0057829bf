"""From the modes to the two rhythms: the pulse's instantaneous period, and the frequency of breathing."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from affectloop.messages import Floats
from affectloop.pipelines.iprv.quadrature import phase_and_amplitude

RATE_HZ, SLOW_HZ = 200, 4
STRIDE = RATE_HZ // SLOW_HZ
BREATH_HZ = (0.08, 0.7)
_MAYER_WAVES_BELOW_HZ = 0.14
_STANDS_OUT = 2.0  # over the median of the band
_OVER_MAYER, _OVER_HARMONIC = 0.1, 0.3


def component(modes: Floats, rate_hz: float, own_hz: float, band: tuple[float, float] | None) -> Floats:
    """The sum of the modes that carry a rhythm, since it is often split over two.

    `band` keeps what lies within these shares of its frequency: all of the first, fading to none at the second. Without
    it, a mode's lopsided pass band turns changes of amplitude into changes of phase, and harmonics add false cycles.
    """
    spectra, hz = np.fft.rfft(modes), np.fft.rfftfreq(modes.shape[1], 1 / rate_hz)
    sizes = np.linalg.norm(spectra[:, (hz > 0.7 * own_hz) & (hz < 1.4 * own_hz)], axis=1)
    if not band:
        return np.asarray(modes[sizes >= 0.3 * sizes.max()].sum(axis=0))
    gain = np.cos(np.pi / 2 * np.clip((np.abs(hz / own_hz - 1) - band[0]) / (band[1] - band[0]), 0, 1)) ** 2
    return np.fft.irfft(spectra[sizes >= 0.1 * sizes.max()].sum(axis=0) * gain, modes.shape[1])


def pulse_hz(modes: Floats, usual_hz: float, limit_band: bool) -> Floats | None:
    """The instantaneous frequency, over each quarter second."""
    found = phase_and_amplitude(component(modes, RATE_HZ, usual_hz, (0.5, 0.8) if limit_band else None))
    return np.diff(found[0][::STRIDE]) * SLOW_HZ if found else None


def period_ms(instantaneous_hz: Floats, usual_hz: float) -> Floats:
    """Without the ripple at the pulse's own frequency, which is the shape of its wave and not its timing."""
    return 1000 / np.maximum(_below(instantaneous_hz, min(1.0, 0.7 * usual_hz)), usual_hz / 4)


def breathing_hz(modes: Floats, pulse_usual_hz: float, usable: NDArray[np.bool_]) -> float | None:
    """The mean instantaneous frequency of the breathing modes. None if no rhythm stands out."""
    slow = modes[:, : len(usable) * STRIDE].reshape(len(modes), -1, STRIDE).mean(axis=2)
    known = np.flatnonzero(usable)
    level = np.interp(np.arange(len(usable)), known, _below(slow.sum(axis=0), min(0.8, 0.6 * pulse_usual_hz))[known])
    if not (likeliest_hz := _likeliest_breath_hz(level, min(BREATH_HZ[1], pulse_usual_hz / 2))):
        return None
    found = phase_and_amplitude(component(slow, SLOW_HZ, likeliest_hz, (0.3, 0.55)))
    return float(np.diff(found[0])[usable[1:]].mean() * SLOW_HZ) if found else None


def _likeliest_breath_hz(level: Floats, highest_hz: float) -> float | None:
    hz, power = signal.welch(level, SLOW_HZ, "hann", 40 * SLOW_HZ, 30 * SLOW_HZ, 1024, "linear", average="median")
    power = power * hz  # pressure wanders with a power of about 1/f
    within = (hz >= BREATH_HZ[0]) & (hz <= highest_hz)
    peaks = [
        at for at in signal.find_peaks(power)[0] if within[at] and power[at] > _STANDS_OUT * np.median(power[within])
    ]
    if not peaks:
        return None
    # Pressure has waves of its own near 0.1 Hz, so a slow peak is breathing only if no faster one comes close.
    best = max(peaks, key=lambda at: power[at] * (_OVER_MAYER if hz[at] < _MAYER_WAVES_BELOW_HZ else 1))
    halves = [at for at in peaks if abs(hz[at] - hz[best] / 2) < 0.02 and hz[at] >= _MAYER_WAVES_BELOW_HZ]
    return float(hz[next((at for at in halves if power[at] > _OVER_HARMONIC * power[best]), best)])


def _below(series: Floats, cutoff_hz: float) -> Floats:
    return np.asarray(signal.sosfiltfilt(signal.butter(6, cutoff_hz, fs=SLOW_HZ, output="sos"), series))
