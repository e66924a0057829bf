"""What a column's values look like, whatever it is called.

Each test needs strong evidence to say yes, since its answer is acted on or given as advice.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from affectloop.devices.timing.intervals import could_be_heartbeats
from affectloop.messages import Floats

VALUES_TO_JUDGE = 20_000

# The rate of a wave may be unknown, so its rows are averaged in ever larger groups until a beat has about so many.
_GROUP_SIZES = (1, 2, 4, 8, 16, 32, 64)
_FEWEST_VALUES_A_BEAT = 16
_MOST_VALUES_A_BEAT = 64
_FEWEST_BEATS = 8
_VALUES_A_STRETCH = 12 * _MOST_VALUES_A_BEAT
# The harmonic round which the slope of a mean beat has its power. A sine's is 1.
_PULSE_HARMONICS = (1.2, 4.5)
_LEAST_NOTCHED_HARMONIC = 2.0
_LEAST_ECG_HARMONIC = 5.0

_FEWEST_INTERVALS_TO_JUDGE = 20
_INTERVALS_A_BLOCK = 100
_MOST_INTERVALS_OF_A_SHORT_LIST = 1000  # a wave that is worth analysing has more samples
_USUAL_INTERVAL_S = 0.8
_LOWEST_HEART_RATE_BPM = 25
_HIGHEST_HEART_RATE_BPM = 240


class HeartWave(NamedTuple):
    """A wave in which beats were found."""

    signal: str  # `ecg` or `ppg`
    rows_a_beat: float  # of those that have a value


# Waves


def heart_wave(values: Floats) -> HeartWave | None:
    """Look for like beats at a steady pace, and tell an ECG from a pulse by their shape. None if neither is clear."""
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_BEATS * _FEWEST_VALUES_A_BEAT or only_switches(values) or _counts_up(values):
        return None
    for group_size in _GROUP_SIZES:
        means = _group_means(values, group_size)
        # Stretches are judged apart, since a wave's height and pace change, and some of it is spoilt.
        stretches = np.array_split(means, max(1, len(means) // _VALUES_A_STRETCH))
        for direction in (1, -1):
            beats = [_mean_beat(direction * np.diff(stretch)) for stretch in stretches]
            for signal in ("ecg", "ppg"):
                lengths = [len(beat) for beat in beats if beat is not None and _signal_by_shape(beat) == signal]
                if len(lengths) > len(stretches) / 2:
                    return HeartWave(signal, float(np.median(lengths)) * group_size)
    return None


def only_switches(values: Floats) -> bool:
    """Whether the values are mostly at one end of their range or the other, as those of a trigger line are."""
    low, high = np.quantile(values, [0.01, 0.99])
    places = (values - low) / max(high - low, 1e-300)
    at_an_end_share = np.mean((places < 0.03) | (places > 0.97))
    return bool(at_an_end_share > 0.8) or len(np.unique(values)) < _FEWEST_VALUES_A_BEAT


def _counts_up(values: Floats) -> bool:
    """Whether the values nearly always rise, as a counter does until it starts again."""
    steps = np.diff(values)
    return bool(np.mean(steps[steps != 0] > 0) > 0.93)


def _group_means(values: Floats, group_size: int) -> Floats:
    return np.asarray(_in_blocks(values, group_size).mean(axis=1))


def _in_blocks(values: Floats, size: int) -> Floats:
    """The values as blocks × size, without those that are left over."""
    block_count = len(values) // size
    return values[: block_count * size].reshape(block_count, size)


def _mean_beat(slopes: Floats) -> Floats | None:
    """The mean of the slopes round each steep rise, over one beat. None unless the rises are steady and alike."""
    if len(slopes) < _FEWEST_BEATS * _FEWEST_VALUES_A_BEAT:
        return None
    usual_steepest = np.median(_in_blocks(slopes, _MOST_VALUES_A_BEAT).max(axis=1))
    reach = _FEWEST_VALUES_A_BEAT * 3 // 4
    steepest_near = sliding_window_view(np.pad(slopes, reach), 2 * reach + 1).max(axis=1)
    rises = np.flatnonzero((slopes == steepest_near) & (slopes > usual_steepest / 2))
    distances = np.diff(rises)
    distances = distances[distances > reach]  # closer ones are equal slopes of one rise
    if len(distances) < _FEWEST_BEATS:
        return None
    length = round(np.median(distances))
    is_steady = np.mean(np.abs(distances / length - 1) < 0.3) > 0.75
    if not is_steady or not _FEWEST_VALUES_A_BEAT <= length <= _MOST_VALUES_A_BEAT:
        return None

    starts = rises - length // 2
    starts = starts[(starts >= 0) & (starts <= len(slopes) - length)]
    beats = sliding_window_view(slopes, length)[starts]
    mean_beat: Floats = beats.mean(axis=0)
    with np.errstate(invalid="ignore"):
        likeness = beats @ mean_beat / (np.linalg.norm(beats, axis=1) * np.linalg.norm(mean_beat))
    return mean_beat if np.median(likeness) > 0.8 else None


def _signal_by_shape(mean_beat: Floats) -> str | None:
    """An ECG's spike is narrow and has two steep sides. A pulse is round, with a steeper rise or a notch."""
    power = np.abs(np.fft.rfft(mean_beat)) ** 2
    harmonic = np.average(np.arange(len(power)), weights=power)
    steepest_fall = -mean_beat.min() / mean_beat.max()
    if harmonic >= _LEAST_ECG_HARMONIC and steepest_fall > 0.3:
        return "ecg"
    lowest, highest = _PULSE_HARMONICS
    is_no_breath = steepest_fall < 0.6 or harmonic > _LEAST_NOTCHED_HARMONIC
    return "ppg" if lowest <= harmonic <= highest and is_no_breath else None


# Intervals between beats


def looks_like_intervals(values: Floats, needs_wander: bool = False) -> bool:
    """Whether numbers are intervals between beats, in seconds or milliseconds: of that size, and varying as they do.

    A long list must also wander as a heart does, and with `needs_wander` so must a short one.
    """
    values = values[np.isfinite(values)]
    if not are_of_interval_size(values):
        return False
    intervals_s = _in_seconds(values)
    if len(intervals_s) <= _FEWEST_INTERVALS_TO_JUDGE:
        return not needs_wander  # nothing more can be told from them, and they do not fill a window

    is_short = len(intervals_s) <= _MOST_INTERVALS_OF_A_SHORT_LIST
    if is_short and not needs_wander and not np.ptp(intervals_s):
        return True  # the pipelines call that stuck
    intervals_s = without_missed_beats(intervals_s[could_be_heartbeats(intervals_s)])
    if len(intervals_s) < _FEWEST_INTERVALS_TO_JUDGE or not _steps_as_a_heart(intervals_s):
        return False
    if (needs_wander or not is_short) and not _wanders(intervals_s):
        return False
    return not (_is_smooth_wave(intervals_s) or _has_regular_spikes(intervals_s) or heart_wave(intervals_s))


def are_of_interval_size(values: Floats) -> bool:
    """Whether nearly all the numbers could be intervals between beats, in seconds or milliseconds."""
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    intervals_s = _in_seconds(values)
    return bool(0.3 < np.median(intervals_s) < 2 and np.mean(could_be_heartbeats(intervals_s)) > 0.9)


def _in_seconds(intervals: Floats) -> Floats:
    is_in_ms = np.median(intervals) > 20
    return intervals / 1000 if is_in_ms else intervals


def looks_like_beat_times(values: Floats, needs_wander: bool = True) -> bool:
    """Whether numbers in any unit rise by steps that vary as a heart's intervals do."""
    values = values[np.isfinite(values)]
    if not are_rising_times(values):
        return False
    steps = np.diff(values)[:_MOST_INTERVALS_OF_A_SHORT_LIST]
    is_counter = np.ptp(steps) < 1e-6 * steps[0]
    return not is_counter and looks_like_intervals(steps * _USUAL_INTERVAL_S / np.median(steps), needs_wander)


def are_rising_times(values: Floats) -> bool:
    """Whether numbers only ever rise, and so far that they cannot be intervals in seconds or milliseconds."""
    if len(values) < _FEWEST_INTERVALS_TO_JUDGE or not (np.diff(values) > 0).all():
        return False
    return not (could_be_heartbeats(values).all() or could_be_heartbeats(values / 1000).all())


def without_missed_beats(intervals: Floats) -> Floats:
    """Leave out each interval that is a multiple of those round it, as it is where beats were missed."""
    if not len(intervals):
        return intervals
    usual = np.median(sliding_window_view(np.pad(intervals, 2, "reflect"), 5), axis=1)
    with np.errstate(all="ignore"):
        beat_counts = intervals / usual
        is_multiple = (beat_counts > 1.5) & (np.abs(beat_counts - beat_counts.round()) < 0.25)
    return intervals[~is_multiple]


def _steps_as_a_heart(intervals_s: Floats) -> bool:
    """Whether the steps are as large as a heart's, which grow as it slows."""
    sizes_s = np.abs(np.diff(intervals_s))
    least_s = 0.008 * np.median(intervals_s) ** 2
    return bool(np.quantile(sizes_s, 0.75) >= max(least_s, 0.0015))


def _has_regular_spikes(values: Floats) -> bool:
    """Whether large steps keep coming at about one distance, as in an ECG. Odd beats come at random."""
    sizes = np.abs(np.diff(values))
    least_spike = max(3 * np.quantile(sizes, 0.6), np.quantile(sizes, 0.98) / 2)
    distances = np.diff(np.flatnonzero(sizes > least_spike))
    distances = distances[distances > _FEWEST_VALUES_A_BEAT // 2]  # closer steps belong to one spike
    if len(distances) < _FEWEST_BEATS:
        return False
    is_regular = np.abs(distances / np.median(distances) - 1) < 0.25
    return bool(np.mean(is_regular) > 0.6)


def _wanders(intervals_s: Floats) -> bool:
    """Whether the intervals resemble those near them, as noise does not, and yet turn back, as drift does not."""
    blocks_s = _in_blocks(intervals_s, min(len(intervals_s), _INTERVALS_A_BLOCK))
    low_s, high_s = np.quantile(blocks_s, [0.05, 0.95], axis=1, keepdims=True)
    blocks_s = blocks_s.clip(low_s, high_s)  # so that odd beats do not count
    step_power = np.mean(np.diff(blocks_s) ** 2, axis=1)
    power = blocks_s.var(axis=1)
    resembles_the_last = np.mean(step_power < 1.5 * power) >= 0.5
    turns_back = np.mean(step_power > 0.01 * power) > 0.5
    # Many odd beats hide the resemblance. They are far larger than a sensor's noise, and the level still moves.
    levels_s = blocks_s.mean(axis=1)
    has_odd_beats = np.median(step_power) > (0.15 * np.median(levels_s)) ** 2
    level_moves = levels_s.var() > 0.03 * np.median(power)
    return bool(turns_back and (resembles_the_last or (has_odd_beats and level_moves)))


def _is_smooth_wave(values: Floats) -> bool:
    """Whether the values go on the way that they were going, as a waveform's do."""
    smoothness = step_correlation(values)
    if smoothness > 0.8:
        return True
    # Slow breathing makes intervals fairly smooth too, but it gives them no steep edge in one direction.
    steps = np.diff(values)
    if smoothness > 0.45 and len(steps) > 300 and abs(skewness(steps)) > 0.7:
        return True
    # In a wave that is sampled fast, noise hides the smoothness until it is averaged away.
    for group_size in (4, 16, 64):
        means = _group_means(values, group_size)
        if len(means) >= 100 and step_correlation(means) > 0.5:
            return True
    return False


# Heart rates


def looks_like_heart_rates(values: Floats, rate_hz: float = 1.0) -> bool:
    """Whether the values are in the range of a heart, and hardly move in a quarter of a second."""
    values = values[values > 0]
    if not len(values):
        return False
    usual = float(np.median(values))
    if not _LOWEST_HEART_RATE_BPM <= usual <= _HIGHEST_HEART_RATE_BPM:
        return False
    lag = round(rate_hz / 4)
    if not 1 < lag < len(values):
        return True
    moves = np.abs(values[lag:] - values[:-lag])
    is_wave = np.median(moves) > 0.03 * usual
    return not is_wave


# Measures of shape


def step_correlation(values: Floats) -> float:
    """How much each step resembles the one before: near 1 for a curve that is sampled finely."""
    steps = np.diff(values)
    if not steps.any():
        return 0.0
    return float(np.dot(steps[1:], steps[:-1]) / np.dot(steps, steps))


def skewness(values: Floats) -> float:
    """How much further the values reach above their mean than below it. It is 0 if they are all equal."""
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)
