"""Beats, whatever found them: the rhythm check, and what a window of them measures."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.jit import also_in_kernels, kernel
from affectloop.pipelines.dsp.robust import median

Rows: TypeAlias = NDArray[Any]

ACCEPTED, BAD_SHAPE, MOVED, OFF_RHYTHM = range(4)
VERDICTS = ("accepted", "shape", "motion", "rhythm")

BEAT = np.dtype(
    [
        ("time_s", np.float64),
        ("height", np.float64),
        ("doubt_s", np.float64),  # the shift that would change its shape as much as noise did
        ("interval_s", np.float64),  # since the beat before; 0 unless it can be trusted
        # The next two describe the typical beat of a pulse wave, and are 0 for any other signal.
        ("rise_s", np.float64),  # how long its upstroke is over half of its steepest
        ("rise_over_fall", np.float64),  # the slope of its upstroke over that of its downstroke
        ("verdict", np.int64),
        ("after_gap", np.int64),
    ]
)

SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 0.27, 2.0
_NEIGHBOURS = 5
# An interval may differ from its neighbours' median by this share, or by more in a heart that varies more.
_ALWAYS_ALLOWED = 0.25
_ALLOWED_SPREADS = 5.0
_GRADUAL = 0.15
_VARIED = 0.04  # a heart whose intervals are typically this far from their median swings with the breath
_ALTERNATING = -0.6  # a correlation of neighbouring intervals; three beats a breath give -0.5
_SKEW_SD = 2.2  # of the changes between random intervals, times the root of their number
_NEVER_SHORTER, _NEVER_LONGER = 0.58, 1.6  # beyond these lie an extra and a missed beat


class Rhythm(NamedTuple):
    """What the trusted intervals of a window measure. A mean over nothing is NaN."""

    mean_interval_s: float
    rmssd_s: float
    doubt_s: float
    height: float  # median
    height_change: float  # median, from one beat to the next, as a natural logarithm
    timed_s: float  # the time that trusted intervals cover
    paired_s: float  # the time covered by those that follow another trusted one
    last_trusted_s: float
    accepted: int
    moved: int
    off_rhythm: int
    gaps: int
    rise_s: float
    rise_over_fall: float
    order: float  # see `_order`


@kernel
def judge_rhythm(beats: Rows) -> None:
    """Fill in `interval_s` between accepted beats with no gap between them, and reject early beats."""
    at, intervals_s = np.empty(len(beats), np.int64), np.empty(len(beats))
    count = 0
    for i in range(1, len(beats)):
        interval_s = beats[i]["time_s"] - beats[i - 1]["time_s"]
        unbroken = beats[i]["verdict"] == beats[i - 1]["verdict"] == ACCEPTED and not beats[i]["after_gap"]
        if unbroken and SHORTEST_INTERVAL_S <= interval_s <= LONGEST_INTERVAL_S:
            at[count], intervals_s[count] = i, interval_s
            count += 1
    usual_s, sizes = np.empty(count), np.empty(count)
    for k in range(count):
        first = max(0, min(k - _NEIGHBOURS, count - 2 * _NEIGHBOURS - 1))
        usual_s[k] = median(intervals_s[first : min(count, first + 2 * _NEIGHBOURS + 1)])
        sizes[k] = abs(intervals_s[k] / usual_s[k] - 1)
    spread = median(sizes)
    usually_allowed = max(_ALWAYS_ALLOWED, _ALLOWED_SPREADS * spread)
    for k in range(count):
        i = at[k]
        allowed = usually_allowed
        is_swing = spread >= _VARIED and _is_a_swing(at[:count], intervals_s, k, usual_s[k])
        if is_swing or _is_gradual(at[:count], intervals_s, k):
            allowed = 1.0
        # A beat close behind a rejected one may be the other half of an artefact.
        if i > 1 and beats[i - 1]["time_s"] - beats[i - 2]["time_s"] < _NEVER_SHORTER * usual_s[k]:
            beats[i - 1]["verdict"] = OFF_RHYTHM
        if intervals_s[k] < max(1 - allowed, _NEVER_SHORTER) * usual_s[k]:
            beats[i]["verdict"] = OFF_RHYTHM  # which also drops the pause that follows an early beat
        elif intervals_s[k] <= min(1 + allowed, _NEVER_LONGER) * usual_s[k] and beats[i - 1]["verdict"] == ACCEPTED:
            beats[i]["interval_s"] = intervals_s[k]


@kernel
def _is_gradual(at: NDArray[np.int64], intervals_s: Floats, k: int) -> bool:
    """Whether an interval is close to those that touch it, as when the heart really speeds up."""
    touching = False
    for other in (k - 1, k + 1):
        if 0 <= other < len(at) and abs(at[other] - at[k]) == 1:
            if abs(intervals_s[other] / intervals_s[k] - 1) > _GRADUAL:
                return False
            touching = True
    return touching


@kernel
def _is_a_swing(at: NDArray[np.int64], intervals_s: Floats, k: int, usual_s: float) -> bool:
    """Whether an odd interval belongs to a swing with the breath, which no misplaced beat explains.

    An early beat makes one short interval and then a pause. A late one makes one long interval and then a short one.
    """
    if k == 0 or k == len(at) - 1 or at[k + 1] - at[k - 1] != 2:
        return False
    before_s, own_s, after_s = intervals_s[k - 1], intervals_s[k], intervals_s[k + 1]
    if own_s > usual_s:
        return bool(after_s > (1 - _GRADUAL) * usual_s)
    return bool(own_s > (1 - _GRADUAL) * before_s or after_s < (1 + _GRADUAL) * own_s)


@also_in_kernels
def measure(beats: Rows) -> Rhythm:
    """Sum up beats that `judge_rhythm` has seen. A difference needs two trusted intervals in a row."""
    return Rhythm(*_measure(beats))


@kernel
def _measure(beats: Rows) -> tuple[Any, ...]:
    """The fields of a `Rhythm`, in order."""
    timed_s = paired_s = squares = doubts = before_s = 0.0
    last_trusted_s = -np.inf
    intervals = pairs = accepted = moved = off_rhythm = gaps = 0
    heights, changes = np.empty(len(beats)), np.empty(len(beats))
    for i in range(len(beats)):
        beat = beats[i]
        accepted += beat["verdict"] == ACCEPTED
        moved += beat["verdict"] == MOVED
        off_rhythm += beat["verdict"] == OFF_RHYTHM
        gaps += i > 0 and beat["after_gap"] != 0
        interval_s = beat["interval_s"]
        if interval_s:
            heights[intervals] = beat["height"]
            changes[intervals] = abs(np.log(beat["height"] / beats[i - 1]["height"]))
            intervals += 1
            timed_s += interval_s
            doubts += beat["doubt_s"] ** 2
            last_trusted_s = beat["time_s"]
            if before_s:
                pairs += 1
                paired_s += interval_s
                squares += (interval_s - before_s) ** 2
        before_s = interval_s
    return (
        timed_s / intervals,
        np.sqrt(squares / pairs),
        np.sqrt(doubts / intervals),
        median(heights[:intervals]),
        median(changes[:intervals]),
        timed_s,
        paired_s,
        last_trusted_s,
        accepted,
        moved,
        off_rhythm,
        gaps,
        beats[0]["rise_s"] if len(beats) else 0.0,
        beats[0]["rise_over_fall"] if len(beats) else 0.0,
        _order(beats, timed_s / intervals),
    )


@kernel
def _order(beats: Rows, mean_interval_s: float) -> float:
    """How clearly the trusted intervals swing with the breath, in SDs of what intervals in no order give.

    It adds three signs: an interval is like the one before (the first autocorrelation), the swing turns back (the
    second partial autocorrelation), and the heart slows more abruptly than it quickens (the skew of the changes).
    Intervals that are short and long in turn count as having no order.
    """
    products = np.zeros(3)
    squares = cubes = 0.0
    changes = 0
    for i in range(len(beats)):
        own_s = beats[i]["interval_s"]
        for lag in range(min(3, i + 1)):
            earlier_s = beats[i - lag]["interval_s"]
            if not (own_s and earlier_s):
                continue
            products[lag] += (own_s - mean_interval_s) * (earlier_s - mean_interval_s)
            if lag == 1:
                changes += 1
                squares += (own_s - earlier_s) ** 2
                cubes += (own_s - earlier_s) ** 3
    first = products[1] / products[0]
    if not first > _ALTERNATING:
        return 0.0
    second = (products[2] / products[0] - first**2) / (1 - first**2)
    skew = max(0.0, cubes / changes / (squares / changes) ** 1.5)
    return float(np.sqrt(changes / 3) * (first - second + skew / _SKEW_SD))
