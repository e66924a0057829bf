"""Does by rule what the paper did by eye: rejects bad leads of a beat, and bad beats."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.beats import LONGEST_INTERVAL_S, SHORTEST_INTERVAL_S

MOST_BAD_SHARE = 0.35
_FLAT = 0.01  # of the median lead's size
_SMALL = 0.3  # a lead smaller than this share of the median one is judged as if it were this large
_MOST_MISFIT = 0.5
_LEAST_CREST = 2.2  # the steepest slope over the usual one: 1.4 for hum, which may well repeat itself
_REMEMBERED_BEATS, _REMEMBERED_INTERVALS = 4, 10
_MOST_CHANGE = 0.25  # of an interval, from both the usual one and the one before


class LeadJudge:
    """A good lead repeats itself from beat to beat. Noise, movement and an ectopic beat do not."""

    def __init__(self) -> None:
        self._earlier: deque[Floats] = deque(maxlen=_REMEMBERED_BEATS)

    def bad_leads(self, beat: Floats) -> NDArray[np.bool_] | None:
        """None for the first beat, which has nothing to be like."""
        sizes = np.sqrt(np.einsum("lk,lk->l", beat, beat))
        slopes = np.diff(beat) ** 2
        alive = slopes.max(axis=1) > _LEAST_CREST**2 * slopes.mean(axis=1)
        usual = float(np.median(sizes[alive])) if alive.any() else np.nan
        earlier = np.array(self._earlier)
        self._earlier.append(beat)
        if not len(earlier):
            return None
        misfits = np.sqrt(np.fmin.reduce(np.einsum("blk,blk->bl", earlier - beat, earlier - beat)))
        return np.asarray(
            ~(alive & (sizes > _FLAT * usual) & (misfits < _MOST_MISFIT * np.maximum(sizes, _SMALL * usual)))
        )


class RhythmJudge:
    def __init__(self) -> None:
        self._intervals_s: deque[float] = deque(maxlen=_REMEMBERED_INTERVALS)
        self._trusted_s: deque[float] = deque(maxlen=_REMEMBERED_INTERVALS)
        self._last_s, self._last_was_good = -np.inf, False

    def is_sudden(self, r_wave_s: float, looks_good: bool) -> bool:
        """Whether the interval that ends at this beat changed too much at once."""
        interval_s, self._last_s = r_wave_s - self._last_s, r_wave_s
        earlier_s = self._intervals_s
        sudden = interval_s < SHORTEST_INTERVAL_S or (
            len(earlier_s) >= 3
            and all(abs(interval_s / other_s - 1) > _MOST_CHANGE for other_s in (median(earlier_s), earlier_s[-1]))
        )
        if interval_s > LONGEST_INTERVAL_S:
            self._intervals_s.clear()
            self._trusted_s.clear()
            sudden = False
        else:
            self._intervals_s.append(interval_s)
            if looks_good and self._last_was_good and not sudden:
                self._trusted_s.append(interval_s)
        self._last_was_good = looks_good and not sudden
        return sudden

    @property
    def heart_rate_bpm(self) -> float | None:
        """Over the last ten intervals between accepted beats."""
        return 60 * len(self._trusted_s) / sum(self._trusted_s) if self._trusted_s else None
