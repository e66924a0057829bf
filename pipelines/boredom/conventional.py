"""The paper's 37 conventional features, under its names. What cannot be measured is NaN."""

from typing import NamedTuple

import numpy as np

from affectloop.messages import Floats

RATE_HZ = 16
PART_S, RESPONSES_S = 10, 25
_LEAST_RESPONSE_US, _LEAST_RESPONSE_SHARE = 0.01, 0.1
_LARGEST_RATIO = 20.0

_DIFFERENCES = ("delta({})", "delta_norm({})", "gamma_norm({})", "f_d({})")
IBI = ("IBI Mean", "IBI SD", "IBI LF/HF", "IBI RMSSD", *(name.format("ibi") for name in _DIFFERENCES))
GSR = ("GSR Mean", "GSR SD", "GSR 1st Deriv Avg", "GSR 1st Deriv RMS", *(name.format("gsr") for name in _DIFFERENCES))
SCR = ("Number of SCRs", "Average Amplitude of SCRs", "Average Duration of SCRs", "Maximum Amplitude of SCRs")
NAMES = (*IBI, "IBI pNN50", *GSR, *SCR, *(f"{name} FL Ratio" for name in (*IBI, *GSR)))


class Response(NamedTuple):
    amplitude_us: float
    duration_s: float  # from onset to peak


def successive_differences(intervals_s: Floats) -> Floats:
    """An interval that is not trusted is NaN, so that no difference spans it."""
    differences_s = np.diff(intervals_s)
    return differences_s[~np.isnan(differences_s)]


def pnn50(intervals_s: Floats) -> float:
    return _mean(np.abs(successive_differences(intervals_s)) > 0.05)


def of_intervals(intervals_s: Floats, held_s: Floats, lf_hf: float) -> Floats:
    """`held_s` repeats each interval at 16 Hz until the next, as the paper's device does."""
    rmssd_s = np.sqrt(_mean(successive_differences(intervals_s) ** 2))
    return np.array([_mean(held_s), _spread(held_s), lf_hf, rmssd_s, *_differences(held_s)])


def of_skin(conductance_us: Floats, lowest_us: float, range_us: float) -> Floats:
    scaled = (conductance_us - lowest_us) / range_us
    slope = _slope(scaled)
    return np.array(
        [_mean(scaled), _spread(scaled), _mean(slope), np.sqrt(_mean(slope**2)), *_differences(conductance_us)]
    )


def skin_responses(conductance_us: Floats) -> list[Response]:
    """Kim, Bang and Kim (2004): from an upward zero crossing of the smoothed slope to the next downward one."""
    slope = _slope(conductance_us)
    onsets, peaks = (np.flatnonzero((sign * slope[:-1] <= 0) & (sign * slope[1:] > 0)) + 1 for sign in (1, -1))
    found = []
    for onset, peak in zip(onsets, np.append(peaks, -1)[peaks.searchsorted(onsets)], strict=True):
        if peak > 0 and np.isfinite(rise_us := conductance_us[onset : peak + 1]).all():
            found.append(Response(float(rise_us[-1] - rise_us[0]), (peak - onset) / RATE_HZ))
    # A share of the largest alone would count noise in a quiet stretch.
    least_us = max([_LEAST_RESPONSE_US, *(_LEAST_RESPONSE_SHARE * response.amplitude_us for response in found)])
    return [response for response in found if response.amplitude_us >= least_us]


def of_responses(responses: list[Response], range_us: float) -> Floats:
    amplitudes_us, durations_s = np.array(responses or [Response(0.0, 0.0)]).T
    return np.array(
        [len(responses), amplitudes_us.mean() / range_us, durations_s.mean(), amplitudes_us.max() / range_us]
    )


def ratios(first: Floats, last: Floats) -> Floats:
    """Bounded, since a slope near 0 would give any number at all."""
    found: Floats = np.divide(first, last, out=np.full(len(first), np.nan), where=np.abs(last) > 1e-12)
    return found.clip(-_LARGEST_RATIO, _LARGEST_RATIO)


def _differences(series: Floats) -> list[float]:
    """Equations 3.1 to 3.4, with their absolute values restored."""
    step, spread = _mean(np.abs(np.diff(series))), _spread(series)
    double_step = _mean(np.abs(series[2:] - series[:-2]))
    window = np.hanning(3 * RATE_HZ)
    smooth = np.convolve(series, window / window.sum(), "valid")
    return [step, *((step / spread, double_step / spread) if spread > 1e-12 else (0.0, 0.0)), _mean(np.diff(smooth))]


def _slope(series: Floats) -> Floats:
    """A second's, smoothed over a Bartlett window of 1 s."""
    window = np.bartlett(RATE_HZ + 1)
    return np.convolve(np.pad(np.diff(series) * RATE_HZ, RATE_HZ // 2, "edge"), window / window.sum(), "valid")


def _mean(values: np.typing.NDArray[np.float64 | np.bool_]) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


def _spread(values: Floats) -> float:
    return float(np.sqrt(_mean((values - _mean(values)) ** 2)))
