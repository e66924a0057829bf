"""Whether the intervals or rates that a sensor reports come from a heart, or are stuck, doubled or made up.

Every source of `ibi` and `hr` is judged here, whether it is a file or a live stream of any kind.
"""

import numpy as np

from affectloop.messages import INTERVAL_UNIT_FACTORS, Floats

STUCK = "The sensor keeps repeating its last value. Check that it is worn, and restart it or its app."
DOUBLED = (
    "Intervals arrive more than once, so they give no RMSSD. Check that only one app forwards them, or use another."
)
MADE_UP = (
    "The intervals do not vary as a heart's do, so they give no RMSSD. The sensor may only work them out from its "
    "rate. Use a chest strap, or the detector 'auto'."
)

STUCK_INTERVALS_S = 20.0
STUCK_RATE_S = 60.0  # a watch reports whole numbers of a smoothed rate, which can rightly stand for a while

_LEAST_INTERVALS = 12
_SAME_S = 1e-5
_MOST_IN_A_PACKET = 4
# These two are shares of the time that passed.
_MOST_FILL = 1.15
_EXACT_FILL = 0.03
_MOST_EQUAL_IN_A_ROW = 12
# Any more neighbours are equal only if the heart varies by less than the sensor can resolve.
_MOST_EQUAL_SHARE = 0.6
_ROUNDING_S = 0.001
_FROM_A_RATE_SHARE = 0.9
_MOST_CHANCE = 0.01


def is_stuck(times_s: Floats, intervals_s: Floats) -> bool:
    """Whether they are one interval over and over, or one packet's few, which then do not fit the time that passes."""
    if len(intervals_s) < _LEAST_INTERVALS:
        return False
    if _equal_to_earlier(intervals_s, 1).all():
        return True
    repeat = any(_equal_to_earlier(intervals_s, lag).all() for lag in range(2, _MOST_IN_A_PACKET + 1))
    return repeat and abs(_fill(times_s, intervals_s) - 1) > _EXACT_FILL


def why_no_variability(times_s: Floats, intervals_s: Floats) -> str | None:
    """Why a window's intervals say nothing about the heart's variability, or None if they may."""
    if len(intervals_s) < _LEAST_INTERVALS:
        return None
    if _fill(times_s, intervals_s) > _MOST_FILL:
        return DOUBLED
    is_equal = _equal_to_earlier(intervals_s, 1)
    if _come_in_pairs(is_equal):
        return DOUBLED
    stand_still = is_equal.mean() > _MOST_EQUAL_SHARE or _longest_run(is_equal) >= _MOST_EQUAL_IN_A_ROW
    if stand_still or _come_from_whole_rates(intervals_s):
        return MADE_UP
    return None


def _fill(times_s: Floats, intervals_s: Floats) -> float:
    """The sum of the intervals, as a share of the time in which they came."""
    return float(intervals_s[1:].sum() / (times_s[-1] - times_s[0]))


def _equal_to_earlier(values: Floats, lag: int) -> np.typing.NDArray[np.bool_]:
    return np.abs(values[lag:] - values[:-lag]) < _SAME_S


def _come_in_pairs(is_equal: np.typing.NDArray[np.bool_]) -> bool:
    """Whether every second interval repeats the one before, which shows even in a list with no times."""
    return bool(is_equal[0::2].all() != is_equal[1::2].all())


def _longest_run(is_equal: np.typing.NDArray[np.bool_]) -> int:
    changes = np.flatnonzero(~is_equal)
    return int(np.diff(changes, prepend=-1, append=len(is_equal)).max()) - 1


def _come_from_whole_rates(intervals_s: Floats) -> bool:
    """Whether nearly all are 60 s over a whole number, which that many real intervals would hardly be by chance."""
    for factor in INTERVAL_UNIT_FACTORS:
        scaled_s = intervals_s * factor
        fits = np.abs(scaled_s - 60 / np.round(60 / scaled_s).clip(1)) <= _ROUNDING_S
        if fits.mean() < _FROM_A_RATE_SHARE:
            continue
        spacing_s = np.unique(scaled_s[fits]) ** 2 / 60
        if np.prod(np.minimum(1, 2 * _ROUNDING_S / spacing_s)) < _MOST_CHANCE:
            return True
    return False
