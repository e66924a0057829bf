"""Beats, whatever found them: the rhythm check, and what a window of them measures."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from affectloop.pipelines.dsp.jit import kernel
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
        ("verdict", np.int64),
        ("after_gap", np.int64),
    ]
)

SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 0.27, 2.0
_NEIGHBOURS = 5
# An interval may differ from its neighbours' median by this share, or by more in a heart that varies more.
_ALWAYS_ALLOWED = 0.25
_ALLOWED_SPREADS = 5.0
_NEVER_ALLOWED_SHORT, _NEVER_ALLOWED_LONG = 0.42, 0.6  # beyond these lie an extra and a missed beat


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
    deviations, sizes = np.empty(count), np.empty(count)
    for k in range(count):
        first = max(0, min(k - _NEIGHBOURS, count - 2 * _NEIGHBOURS - 1))
        deviations[k] = intervals_s[k] / median(intervals_s[first : min(count, first + 2 * _NEIGHBOURS + 1)]) - 1
        sizes[k] = abs(deviations[k])
    allowed = max(_ALWAYS_ALLOWED, _ALLOWED_SPREADS * median(sizes))
    for k in range(count):
        beat = beats[at[k]]
        if deviations[k] < -min(allowed, _NEVER_ALLOWED_SHORT):
            beat["verdict"] = OFF_RHYTHM  # which also drops the pause that follows an early beat
        elif deviations[k] <= min(allowed, _NEVER_ALLOWED_LONG) and beats[at[k] - 1]["verdict"] == ACCEPTED:
            beat["interval_s"] = intervals_s[k]


def measure(beats: Rows) -> Rhythm:
    """Sum up beats that `judge_rhythm` has seen. A difference needs two trusted intervals in a row."""
    return Rhythm(*_measure(beats))


@kernel
def _measure(beats: Rows) -> tuple[float, float, float, float, float, float, float, float, int, int, int, int]:
    timed_s = paired_s = squares = doubts = before_s = 0.0
    last_trusted_s = -np.inf
    intervals = pairs = accepted = moved = off_rhythm = gaps = 0
    heights, changes = np.empty(len(beats)), np.empty(len(beats))
    for i in range(len(beats)):
        beat = beats[i]
        changes[i] = abs(np.log(beat["height"] / beats[max(0, i - 1)]["height"]))
        accepted += beat["verdict"] == ACCEPTED
        moved += beat["verdict"] == MOVED
        off_rhythm += beat["verdict"] == OFF_RHYTHM
        gaps += i > 0 and beat["after_gap"] != 0
        interval_s = beat["interval_s"]
        if interval_s:
            heights[intervals] = beat["height"]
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
        median(changes[1:]),
        timed_s,
        paired_s,
        last_trusted_s,
        accepted,
        moved,
        off_rhythm,
        gaps,
    )
