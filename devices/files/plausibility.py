"""Checks what a file's names and units suggest against its values."""

import logging

import numpy as np

from affectloop.devices.signals import UNITS_OF, Unit
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

_SKIN_US = (0.04, 100.0)
_HIGH_SKIN_US = 35.0
_HEART_RATE_BPM = (25, 240)
_WAVEFORMS, _SLOWEST_WAVEFORM_HZ = ("ppg", "ecg", "abp", "emg", "bsp"), 2.0
_INTERVAL_S = (0.22, 2.5)

_log = logging.getLogger(__name__)


class ImplausibleError(InputError):
    """A column is not the signal that it was taken for. The file's other signals may still be used."""


def looks_like_intervals(values: Floats) -> bool:
    """Whether numbers with no name are intervals between beats, in seconds or milliseconds, and no waveform."""
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    intervals_s = values / 1000 if np.median(values) > 20 else values
    if not (0.3 < np.median(intervals_s) < 2 and np.mean((intervals_s > 0.2) & (intervals_s < 3)) > 0.9):
        return False
    steps_s = np.diff(intervals_s)
    if len(steps_s) < 20 or not steps_s.any():
        return True
    is_too_steady = np.abs(steps_s).mean() < 0.002
    return not (is_too_steady or _is_smooth_wave(intervals_s) or _has_regular_spikes(steps_s))


def _is_smooth_wave(values: Floats) -> bool:
    """A wave goes on the way it was going. Only slow breathing makes intervals as smooth, and it has no steep edges."""
    steps = np.diff(values)
    smoothness = step_correlation(values)
    if smoothness > 0.8 or (smoothness > 0.45 and len(steps) > 300 and abs(_skewness(steps)) > 0.7):
        return True
    # Noise hides that in a wave that is sampled fast, until it is averaged away.
    for size in (4, 16, 64):
        count = len(values) // size
        if count >= 100 and step_correlation(values[: count * size].reshape(count, size).mean(axis=1)) > 0.5:
            return True
    return False


def _has_regular_spikes(steps: Floats) -> bool:
    """An ECG is quiet but for a spike at about the same distance each time. Odd beats come at random."""
    sizes = np.abs(steps)
    spikes = np.flatnonzero(sizes > max(5 * np.median(sizes), np.quantile(sizes, 0.995) / 2))
    distances = np.diff(spikes)
    distances = distances[distances > 15]
    return len(distances) >= 8 and bool(np.mean(np.abs(distances / np.median(distances) - 1) < 0.25) > 0.7)


def step_correlation(values: Floats) -> float:
    """How much each step resembles the one before: near 1 for a curve that is sampled finely."""
    steps = np.diff(values)
    return float(steps[1:] @ steps[:-1] / (steps @ steps)) if steps.any() else 0.0


def interval_unit(where: str, values: Floats, stated: Unit | None) -> Unit:
    """The stated unit if it makes heartbeats of the values, and otherwise the one that does."""
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return stated or Unit()
    usual = float(np.median(values))
    if stated and _INTERVAL_S[0] < usual * stated.factor < _INTERVAL_S[1]:
        return stated
    for name in ("s", "ms", "us"):
        unit = UNITS_OF["ibi"][name]
        if _INTERVAL_S[0] < usual * unit.factor < _INTERVAL_S[1]:
            if stated:
                _log.warning(
                    "%s is about %g, which does not fit its stated unit. It was read in %s.", where, usual, name
                )
            return unit
    raise ImplausibleError(
        f"{where} is about {usual:g}, which is no interval between beats in seconds or milliseconds. "
        "If it is beats a minute, give it as --channel hr=NAME."
    )


def skin_unit(where: str, first: Chunk, stated: Unit | None, name: str) -> Unit:
    """The unit of skin conductance, with a warning where the values speak against it."""
    values = first.samples[:, 0][np.isfinite(first.samples[:, 0])]
    if not len(values):
        return stated or Unit()
    usual, (lowest_us, highest_us) = float(np.median(values)), _SKIN_US
    remedy = f'State its unit, as in --channel "eda={name} (kOhm)"'
    if stated:
        if not stated.is_inverse and lowest_us < usual < highest_us < usual * stated.factor / 10:
            _log.warning("%s is about %g, far too much in its stated unit. It was read in µS.", where, usual)
            return Unit()
        return stated
    if "resist" in where.rpartition(": ")[2].lower():
        raise ImplausibleError(f"{where} is a resistance with no unit. {remedy}.")
    if usual * 1e6 > lowest_us and values.max() * 1e6 < highest_us:
        _log.warning("%s has no unit and is about %g, so it was read in siemens.", where, usual)
        return UNITS_OF["eda"]["s"]
    if usual > highest_us:
        _log.warning(
            "%s is about %g, too high for µS, so it gives no skin values. It may be a resistance or raw counts. %s.",
            *(where, usual, remedy),
        )
    elif usual > _HIGH_SKIN_US and _falls_faster_than_it_rises(values, first.times_s):
        _log.warning(
            "%s was read in µS, but it is high (%.0f) and its responses point down, as a resistance's do. "
            "If so, the skin values are wrong. %s.",
            *(where, usual, remedy),
        )
    return Unit()


def check_heart_rate(where: str, first: Chunk) -> None:
    """Refuse a column called `hr` that is something else, as it is in HeartPy's examples."""
    values = first.samples[:, 0][first.samples[:, 0] > 0]
    if not len(values):
        return
    usual = float(np.median(values))
    if not _looks_like_heart_rates(values, first.rate_hz):
        other = "ibi" if looks_like_intervals(values) else "ppg"
        raise ImplausibleError(
            f"{where} is about {usual:g}, and is no heart rate in beats a minute. "
            f"Say what it is, as in --channel {other}=NAME."
        )


def check_pulse(where: str, first: Chunk) -> None:
    """Refuse a channel called `pulse` that is an oximeter's beats a minute, and no wave."""
    values = first.samples[:, 0][first.samples[:, 0] > 0]
    if first.rate_hz < 10 or (len(values) > len(first) / 2 and _looks_like_heart_rates(values, first.rate_hz)):
        raise ImplausibleError(f"{where} is no pulse wave. If it is beats a minute, give it as --channel hr=NAME.")


def check_time_unit(where: str, name: str, signal: str, rate_hz: float) -> None:
    """Refuse times with no unit that are too slow to be a waveform's seconds."""
    if signal in _WAVEFORMS and rate_hz < _SLOWEST_WAVEFORM_HZ:
        raise ImplausibleError(
            f"{where}: '{name}' rises by {1 / rate_hz:.4g} a row, which in seconds is too slow for {signal}. "
            f'If it is in milliseconds, name it time_ms or give --channel "time={name} (ms)". '
            "If it counts samples, give --rate."
        )


def _looks_like_heart_rates(values: Floats, rate_hz: float) -> bool:
    """They are in the range of a heart, and hardly move in a quarter of a second."""
    usual, lag = float(np.median(values)), round(rate_hz / 4)
    is_wave = 1 < lag < len(values) and np.median(np.abs(values[lag:] - values[:-lag])) > 0.03 * usual
    return _HEART_RATE_BPM[0] <= usual <= _HEART_RATE_BPM[1] and not is_wave


def _falls_faster_than_it_rises(values: Floats, times_s: Floats) -> bool:
    """Conductance rises in a second or two and recovers slowly."""
    seconds = int(times_s[-1] - times_s[0])
    if not 20 <= seconds <= len(values):
        return False
    return _skewness(np.diff([np.median(second) for second in np.array_split(values, seconds)])) < -0.5


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5) if centred.any() else 0.0
