"""Checks what a file's names and units suggest against its values.

In each check, `where` names the file and the column for the message, and `beginning` is the signal's first minutes.
"""

import logging

import numpy as np

from affectloop.devices.files.appearance import heart_wave, looks_like_heart_rates, only_switches, skewness
from affectloop.devices.signals import UNITS_OF, Unit
from affectloop.errors import InputError
from affectloop.fileio.tables import TIME_UNITS_S
from affectloop.messages import Chunk, Floats

# The bounds of a person's median.
_SHORTEST_INTERVAL_S = 0.22
_LONGEST_INTERVAL_S = 2.5
_LOWEST_SKIN_US = 0.04
_HIGHEST_SKIN_US = 100.0

_HIGH_SKIN_US = 35.0  # above this, a resistance in kΩ is as likely as a conductance
_WAVEFORMS = ("ppg", "ecg", "abp", "emg", "bsp")
_SLOWEST_WAVEFORM_HZ = 2.0
_SLOWEST_PULSE_WAVE_HZ = 10
_FASTEST_USUAL_WAVE_HZ = 5000
_SLOWEST_HEART_RATES_HZ = 0.1
_FEWEST_TRIGGER_JUMPS = 20
_FEWEST_BELT_STEPS_A_SECOND = 1.1  # a monitor renews its rate once a second at most

_log = logging.getLogger(__name__)


class ImplausibleError(InputError):
    """A column is not the signal that it was taken for. The file's other signals may still be used."""


class OtherSignalError(ImplausibleError):
    """A column may be some other heart signal. The message gives no remedy, since that has to be tried first."""


class TimeUnitError(InputError):
    """A column of times is not in seconds. That spoils all of a file's signals, so it is no ImplausibleError."""

    def __init__(self, message: str, choice: str = "") -> None:
        """`choice` is the column's name with the unit that fits."""
        super().__init__(message)
        self.choice = choice


# Intervals between beats


def interval_unit(where: str, values: Floats, stated: Unit | None) -> Unit:
    """The stated unit if it makes heartbeats of the values, and otherwise the one that does."""
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return stated or Unit()
    usual = float(np.median(values))

    def makes_heartbeats(unit: Unit) -> bool:
        return _is_a_heartbeat(usual * unit.factor)

    if stated and makes_heartbeats(stated):
        return stated
    for name in ("s", "ms", "us"):
        unit = UNITS_OF["ibi"][name]
        if not makes_heartbeats(unit):
            continue
        if stated:
            _log.warning("%s is about %g, which does not fit its stated unit. It was read in %s.", where, usual, name)
        return unit
    raise OtherSignalError(
        f"{where} is about {usual:g}, which is no interval between beats in seconds or milliseconds."
    )


# Skin conductance


def skin_unit(where: str, beginning: Chunk, stated: Unit | None, name: str) -> Unit:
    """The unit of a column of skin conductance, with a warning where the values speak against it.

    `name` is what chooses the column after `--channel`.
    """
    values = beginning.samples[:, 0]
    values = values[np.isfinite(values)]
    if not len(values):
        return stated or Unit()
    usual = float(np.median(values))
    if stated:
        return _checked_skin_unit(where, usual, stated)

    remedy = f'State its unit, as in --channel "eda={name} (kOhm)"'
    column_name = where.rpartition(": ")[2]
    if "resist" in column_name.lower():
        raise ImplausibleError(f"{where} is a resistance with no unit. {remedy}.")
    siemens = UNITS_OF["eda"]["s"]
    if usual * siemens.factor > _LOWEST_SKIN_US and values.max() * siemens.factor < _HIGHEST_SKIN_US:
        _log.warning("%s has no unit and is about %g, so it was read in siemens.", where, usual)
        return siemens
    if usual > _HIGHEST_SKIN_US:
        message = (
            "%s is about %g, too high for µS, so it gives no skin values. It may be a resistance or raw counts. %s."
        )
        _log.warning(message, where, usual, remedy)
    elif usual > _HIGH_SKIN_US and _falls_faster_than_it_rises(values, beginning.times_s):
        message = (
            "%s was read in µS, but it is high (%.0f) and its responses point down, as a resistance's do. "
            "If so, the skin values are wrong. %s."
        )
        _log.warning(message, where, usual, remedy)
    return Unit()


def _checked_skin_unit(where: str, usual: float, stated: Unit) -> Unit:
    """The stated unit, unless the values fit µS and would be ten times too high for any skin in that unit."""
    fits_microsiemens = _LOWEST_SKIN_US < usual < _HIGHEST_SKIN_US
    is_far_too_high = usual * stated.factor / 10 > _HIGHEST_SKIN_US
    if not stated.is_inverse and fits_microsiemens and is_far_too_high:
        _log.warning("%s is about %g, far too much in its stated unit. It was read in µS.", where, usual)
        return Unit()
    return stated


def _falls_faster_than_it_rises(values: Floats, times_s: Floats) -> bool:
    """Whether the responses point down. Conductance rises in a second or two, and recovers slowly."""
    second_count = int(times_s[-1] - times_s[0])
    if not 20 <= second_count <= len(values):
        return False
    levels = [np.median(second) for second in np.array_split(values, second_count)]
    return skewness(np.diff(levels)) < -0.5


# Heart rates and pulse waves


def check_heart_rate(where: str, beginning: Chunk) -> None:
    """Refuse a column called `hr` that is something else, as it is in HeartPy's examples."""
    values = _positive_values(beginning)
    if len(values) and not looks_like_heart_rates(values, beginning.rate_hz):
        raise OtherSignalError(f"{where} is about {np.median(values):g}, and is no heart rate in beats a minute.")
    if len(beginning) > 1 and 0 < beginning.rate_hz < _SLOWEST_HEART_RATES_HZ:
        _log.warning(
            "%s has a heart rate only every %.0f s, so a window has few or none.", where, 1 / beginning.rate_hz
        )


def check_pulse(where: str, beginning: Chunk) -> None:
    """Refuse a channel called `pulse` that is an oximeter's beats a minute or a trigger line, and no wave."""
    values = _positive_values(beginning)
    is_too_slow = beginning.rate_hz < _SLOWEST_PULSE_WAVE_HZ
    is_mostly_positive = len(values) > len(beginning) / 2
    is_rate = is_mostly_positive and looks_like_heart_rates(values, beginning.rate_hz)
    if is_too_slow or is_rate or is_trigger_line(beginning):
        raise OtherSignalError(f"{where} is no pulse wave.")


def is_trigger_line(beginning: Chunk) -> bool:
    """Whether a signal jumps to and fro between two levels, with little in between."""
    values = beginning.samples[:, 0]
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    jump_count = np.count_nonzero(np.abs(np.diff(values)) > np.ptp(values) / 2)
    return bool(jump_count >= _FEWEST_TRIGGER_JUMPS) and only_switches(values)


def _positive_values(chunk: Chunk) -> Floats:
    values = chunk.samples[:, 0]
    return values[values > 0]


# Breathing


def check_belt(where: str, beginning: Chunk) -> None:
    """Refuse a column called `resp` that moves in rare steps, as a monitor's rate or a participant's responses do."""
    values = beginning.samples[:, 0]
    values = values[np.isfinite(values)]
    step_count = np.count_nonzero(np.diff(values))
    duration_s = beginning.times_s[-1] - beginning.times_s[0]
    if 0 < step_count < _FEWEST_BELT_STEPS_A_SECOND * duration_s:
        raise ImplausibleError(
            f"{where} changes too seldom to be the wave of a breathing belt. If it is one, give --channel resp=NAME."
        )


# Times


def is_too_slow_for_a_wave(signal: str, rate_hz: float) -> bool:
    """Whether the signal is a waveform, and cannot be one at that rate."""
    return signal in _WAVEFORMS and rate_hz < _SLOWEST_WAVEFORM_HZ


def check_wave_rate(where: str, signal: str, rate_hz: float) -> None:
    """Refuse a wave that has about one value for each beat, such as the height of each in a table of beats."""
    if is_too_slow_for_a_wave(signal, rate_hz):
        raise ImplausibleError(f"{where} has {rate_hz:.2g} values a second, which is too few for a wave.")


def slow_times_error(where: str, name: str, signal: str, rate_hz: float, first_values: Floats) -> InputError:
    """The error for a column of times with no unit, which in seconds is too slow for a wave."""
    problem = f"{where}: '{name}' rises by {1 / rate_hz:.4g} a row, which in seconds is too slow for {signal}."
    unit = _unit_of_step(1 / rate_hz, first_values)
    if unit is None:
        return ImplausibleError(f"{problem} It may hold one value for each beat. If it is a wave, give --rate HZ.")
    choice = f"{name} ({unit})"
    return TimeUnitError(
        f"{problem} In {unit} it is {rate_hz / TIME_UNITS_S[unit]:.4g} Hz. "
        f'If that is its unit, give --channel "time={choice}". If it counts samples, give --rate.',
        choice,
    )


def _unit_of_step(step: float, wave_values: Floats) -> str | None:
    """The unit of time in which a wave's beats have a heart's pace or, with no clear beats, its rate is a usual one."""
    wave = heart_wave(wave_values)
    if wave is None and any(_is_a_heartbeat(step * unit_s) for unit_s in (1, 1e-3)):
        return None
    for unit in ("ms", "us", "ns"):
        step_s = step * TIME_UNITS_S[unit]
        if wave:
            fits = _is_a_heartbeat(wave.rows_a_beat * step_s)
        else:
            fits = _SLOWEST_PULSE_WAVE_HZ <= 1 / step_s <= _FASTEST_USUAL_WAVE_HZ
        if fits:
            return unit
    return None


def _is_a_heartbeat(interval_s: float) -> bool:
    return _SHORTEST_INTERVAL_S < interval_s < _LONGEST_INTERVAL_S
