"""The power of a series of intervals in the bands of heart-rate variability."""

import numpy as np
from scipy import ndimage

from affectloop.messages import Floats

BANDS_HZ = {"lf": (0.04, 0.15), "hf": (0.15, 0.4), "vhf": (0.4, 0.9)}
_FADE_S, _LEVEL_S = 1.5, 8.0


def periodogram(series: Floats, rate_hz: float, padding: int = 1) -> tuple[Floats, Floats]:
    """Frequencies, and the power in each bin, through a Hann window. NaN is bridged, and made up for."""
    places, known = np.arange(len(series)), np.isfinite(series)
    whole = _bridged(series, rate_hz)
    centred = places - places.mean()
    whole -= whole.mean() + centred * (centred @ whole) / (centred @ centred)
    taper = np.sin(np.pi * places / len(series)) ** 2
    power = 2 * np.abs(np.fft.rfft(whole * taper, padding * len(series))) ** 2 / (padding * len(series))
    return np.asarray(np.fft.rfftfreq(padding * len(series), 1 / rate_hz)), power / (taper[known] ** 2).sum()


def band_powers(series: Floats, rate_hz: float) -> dict[str, float]:
    """In the series' unit, squared."""
    hz, power = periodogram(series, rate_hz)
    return {name: float(power[(hz >= low) & (hz < high)].sum()) for name, (low, high) in BANDS_HZ.items()}


def _bridged(series: Floats, rate_hz: float) -> Floats:
    """A straight line across a long gap would be a slow wave of its own, so the line fades into the local level."""
    places, known = np.arange(len(series)), np.isfinite(series)
    line = np.interp(places, places[known], series[known])
    if known.all():
        return np.asarray(line)
    sums, weights = ndimage.gaussian_filter1d([np.where(known, series, 0), known * 1.0], _LEVEL_S * rate_hz)
    level = (sums + 1e-6 * line) / (weights + 1e-6)
    return np.asarray(
        level + (line - level) * np.exp(-((ndimage.distance_transform_edt(~known) / (_FADE_S * rate_hz)) ** 2))
    )
