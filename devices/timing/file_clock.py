"""Times the evenly spaced samples of a file, whose stamps are fitted as a whole before any sample is given out.

The count of samples is the truth unless the stamps clearly show a loss. No sample is dropped or invented.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.timing.lateness import FloorFit, fit_floor, floor_line, roughness_s
from affectloop.messages import Floats

_SURVEY_S, _SURVEY_SAMPLES = 40.0, 60_000
_ROUNDING_S = 0.0011  # stamps are often written to the millisecond
_SHORTEST_PERIOD_S, _SHORTEST_BLOCK_S = 1e-6, 0.2
_LEAST_LOSS_S = 0.032  # two ticks of the clock that many Windows programs stamp with
_LEAST_RESET_S = 2.0
_RESET_GAP_S = 1.0
_FEWEST_BLOCKS = 8
_SMOOTH_ENOUGH_S = 0.02


@dataclass(frozen=True, slots=True)
class FileClock:
    """Gives each sample its time."""

    rate_hz: float
    knots: tuple[Floats, Floats] | None = None  # sample numbers and their times; None where the stamps are right
    reset_at: int | None = None  # the first sample at which the stamps went back for good

    def times_s(self, first: int, stamps_s: Floats) -> Floats:
        """The times of consecutive samples, of which the first has the number `first`."""
        if self.knots is None:
            return stamps_s
        return np.asarray(np.interp(np.arange(first, first + len(stamps_s)), *self.knots))


class _Blocks(NamedTuple):
    """The stamps, reduced to the least late sample of each short block, and the largest step since the one before."""

    samples: NDArray[np.int64]
    stamps_s: Floats
    step_at: NDArray[np.int64]
    resets: list[int]
    total: int  # the number of samples
    is_rising: bool


def fit_clock(stamps: Callable[[], Iterable[Floats]], declared_hz: float | None = None) -> FileClock | None:
    """Fit the stamps, which `stamps` gives in pieces, anew at each call. None if they do not tell a rate."""
    survey_s = _survey(stamps())
    period_s = _usual_period_s(survey_s)
    if period_s and _are_exact(stamps(), period_s):
        return FileClock(float(f"{1 / period_s:.6g}"))
    packet = _packet_size(survey_s, period_s) if period_s else 1
    if period_s:
        blocks = _reduce(stamps(), period_s, max(packet, math.ceil(_SHORTEST_BLOCK_S / period_s)))
        if len(blocks.samples) >= _FEWEST_BLOCKS:
            clock = _fit(blocks, period_s, packet, declared_hz)
            may_be_uneven = blocks.is_rising and clock.rate_hz != declared_hz
            if may_be_uneven and (_skip_whole_samples(survey_s) or (packet == 1 and _wander(survey_s, clock))):
                return FileClock(float(f"{1 / period_s:.6g}"))
            return clock
        if blocks.is_rising:
            return FileClock(float(f"{1 / period_s:.6g}"))
    if not (declared_hz and len(survey_s)):
        return None
    count = sum(len(piece) for piece in stamps())
    return FileClock(declared_hz, (np.array([0.0, count]), survey_s[0] + np.array([0, count / declared_hz])))


def _survey(pieces: Iterable[Floats]) -> Floats:
    """The first stamps."""
    taken: list[Floats] = []
    count = 0
    for piece in pieces:
        taken.append(piece)
        count += len(piece)
        if count >= _SURVEY_SAMPLES or (count >= 200 and piece[-1] - taken[0][0] >= _SURVEY_S):
            break
    return np.concatenate(taken) if taken else np.empty(0)


def _usual_period_s(stamps_s: Floats) -> float | None:
    """Roughly the time from one sample to the next."""
    steps_s = np.diff(stamps_s)
    if not len(steps_s):
        return None
    lag = max(1, len(stamps_s) // 8)
    overall_s = float(np.median(stamps_s[lag:] - stamps_s[:-lag])) / lag
    usual_s = float(np.sort(steps_s)[(len(steps_s) - 1) // 2])
    if steps_s.min() > 0 and usual_s > max(overall_s / 2, _SHORTEST_PERIOD_S):
        # The mean, without the gaps: rounded stamps make the median wrong.
        return float(steps_s[steps_s <= usual_s + max(usual_s / 2, _ROUNDING_S)].mean())
    return overall_s if overall_s > _SHORTEST_PERIOD_S else None


def _are_exact(pieces: Iterable[Floats], period_s: float) -> bool:
    """Whether the stamps come from the clock that took the samples: each step is one period, or a gap."""
    tolerance_s = min(0.35 * period_s, _ROUNDING_S)
    last_s = np.empty(0)
    gaps = count = 0
    for piece in pieces:
        steps_s = np.diff(np.concatenate([last_s, piece]))
        if (steps_s < period_s - tolerance_s).any():
            return False
        gaps += int((steps_s > period_s + tolerance_s).sum())
        count += len(steps_s)
        last_s = piece[-1:]
    return gaps <= max(1, count / 4)


def _packet_size(stamps_s: Floats, period_s: float) -> int:
    """How many samples were stamped together: within a packet the steps are alike, and between two they are not."""
    steps_s = np.diff(stamps_s)
    is_break = np.abs(steps_s - np.median(steps_s)) > max(0.1 * period_s, _ROUNDING_S)
    sizes = np.diff(np.flatnonzero(is_break))
    if len(sizes) < 3:
        return 1
    usual = int(np.quantile(sizes, 0.4, method="lower"))
    is_regular = np.mean((sizes >= 0.7 * usual) & (sizes <= 1.5 * usual)) > 0.5
    return usual if is_regular and sizes.sum() > len(steps_s) / 2 else 1


def _in_blocks(pieces: Iterable[Floats], size: int) -> Iterator[Floats]:
    """The stamps as blocks × size. The last block may be shorter."""
    waiting = np.empty(0)
    for piece in pieces:
        waiting = np.concatenate([waiting, piece])
        whole = len(waiting) - len(waiting) % size
        if whole >= 4096:
            yield waiting[:whole].reshape(-1, size)
            waiting = waiting[whole:]
    whole = len(waiting) - len(waiting) % size
    for rest in (waiting[:whole].reshape(-1, size), waiting[np.newaxis, whole:]):
        if rest.size:
            yield rest


def _reduce(pieces: Iterable[Floats], period_s: float, size: int) -> _Blocks:
    parts: list[tuple[NDArray[np.int64], Floats, NDArray[np.int64]]] = []
    resets: list[int] = []
    count = block_count = 0
    is_rising, last_s = True, math.nan
    open_step_s, open_at = -math.inf, 0  # the largest step since the last block's least late sample
    for stamps_s in _in_blocks(pieces, size):
        rows, width = np.arange(len(stamps_s)), stamps_s.shape[1]
        steps_s: Floats = np.diff(stamps_s.ravel(), prepend=last_s if count else stamps_s[0, 0] - period_s)
        steps_s = steps_s.reshape(stamps_s.shape)
        is_rising = is_rising and bool(steps_s.min() > 0)
        is_reset = steps_s < -max(_LEAST_RESET_S, 2 * size * period_s)
        resets += (block_count + np.flatnonzero(is_reset.any(axis=1))).tolist()
        steps_s[is_reset] = np.finfo(float).max  # so that the break is put there

        least_late = (stamps_s - period_s * np.arange(width)).argmin(axis=1)
        is_after = np.arange(width) > least_late[:, np.newaxis]
        before_s, after_s = np.where(is_after, -np.inf, steps_s), np.where(is_after, steps_s, -np.inf)
        firsts = count + rows * width
        open_steps_s = np.append(open_step_s, after_s.max(axis=1))
        open_ats = np.append(open_at, firsts + after_s.argmax(axis=1))
        step_at = np.where(open_steps_s[:-1] > before_s.max(axis=1), open_ats[:-1], firsts + before_s.argmax(axis=1))
        parts.append((firsts + least_late, stamps_s[rows, least_late], step_at))

        open_step_s, open_at, last_s = open_steps_s[-1], open_ats[-1], stamps_s[-1, -1]
        count += stamps_s.size
        block_count += len(stamps_s)
    whole = max(1, count // size)  # a last block that is short has not shown its floor
    samples, floor_stamps_s, steps_at = (np.concatenate(column)[:whole] for column in zip(*parts, strict=True))
    return _Blocks(samples, floor_stamps_s, steps_at, [at for at in resets if 0 < at < whole], count, is_rising)


def _fit(blocks: _Blocks, period_s: float, packet: int, declared_hz: float | None) -> FileClock:
    source_s = blocks.samples.astype(np.float64) * period_s
    least_loss_s = max(0.6 * packet * period_s, _LEAST_LOSS_S)
    declared_pace = 1 / (declared_hz * period_s) if declared_hz else None
    fit = _best_fit(source_s, blocks, least_loss_s, declared_pace)
    period_s, source_s = period_s * fit.pace, source_s * fit.pace

    numbers: list[Floats] = []
    times_s: list[Floats] = []
    edges = [0, *blocks.step_at[fit.bounds[1:-1]].tolist(), blocks.total]
    shift_s = 0.0
    for (first, end), (first_sample, end_sample) in zip(
        itertools.pairwise(fit.bounds), itertools.pairwise(edges), strict=True
    ):
        places_s, lateness_s = floor_line(source_s[first:end], blocks.stamps_s[first:end] - source_s[first:end])
        own_numbers = np.unique([first_sample, *np.round(places_s / period_s), end_sample - 1]).astype(float)
        own_s = own_numbers * period_s + np.interp(own_numbers * period_s, places_s, lateness_s)
        if first in blocks.resets:
            shift_s = max(shift_s, times_s[-1][-1] + _RESET_GAP_S - own_s[0])
        own_s += shift_s
        if times_s:
            own_s += max(0.0, times_s[-1][-1] + period_s - own_s[0])
        numbers.append(own_numbers)
        times_s.append(own_s)

    is_as_declared = declared_hz and abs(declared_hz * period_s - 1) < 0.02
    rate_hz = declared_hz if declared_hz and is_as_declared else float(f"{1 / period_s:.4g}")
    reset_at = int(blocks.step_at[blocks.resets[0]]) if blocks.resets else None
    return FileClock(rate_hz, (np.concatenate(numbers), np.concatenate(times_s)), reset_at)


def _best_fit(source_s: Floats, blocks: _Blocks, least_loss_s: float, declared_pace: float | None) -> FloorFit:
    """Frequent losses look like a slower rate, so several rates are tried. The simplest that fits well wins."""

    def pace_over(lag: int, quantile: float) -> float:
        paces = (blocks.stamps_s[lag:] - blocks.stamps_s[:-lag]) / (source_s[lag:] - source_s[:-lag])
        return float(np.quantile(paces[paces > 0], quantile)) if (paces > 0).any() else 1.0

    def fit_from(pace: float) -> FloorFit:
        return fit_floor(source_s, blocks.stamps_s, pace, least_loss_s, blocks.resets)

    quarter = len(source_s) // 4
    few_seconds = min(quarter, max(2, int(source_s.searchsorted(source_s[0] + 4.0))))
    overall_pace = pace_over(quarter, 0.5)
    fits = [fit_from(overall_pace), fit_from(pace_over(few_seconds, 0.25))]
    if declared_pace and 0.5 < declared_pace / overall_pace < 1.1:
        as_declared = fit_from(declared_pace)
        if abs(as_declared.pace / declared_pace - 1) < 0.01:
            fits.insert(0, as_declared)
    # A fit that cuts everywhere explains nothing.
    fits = [fit for fit in fits if 0.1 < fit.pace < 10 and len(fit.bounds) - 2 <= len(source_s) / 4]
    if not fits:
        return FloorFit(float(np.clip(overall_pace, 0.1, 10)), [0, *blocks.resets, len(source_s)], 0.0)
    roughnesses_s = [roughness_s(source_s, blocks.stamps_s, fit) for fit in fits]
    good_enough_s = max(_SMOOTH_ENOUGH_S, 2 * min(roughnesses_s))
    return next(fit for fit, own_s in zip(fits, roughnesses_s, strict=True) if own_s <= good_enough_s)


def _skip_whole_samples(stamps_s: Floats) -> bool:
    """Whether each step is a whole number of periods, and often more than one, as when a camera drops frames."""
    periods = np.diff(stamps_s) / np.median(np.diff(stamps_s))
    return bool(np.mean(np.abs(periods - periods.round().clip(1)) < 0.15) > 0.99 and np.mean(periods > 1.5) > 0.01)


def _wander(stamps_s: Floats, clock: FileClock) -> bool:
    """Whether the samples were really taken unevenly, as by a camera or a loop that sleeps.

    Such stamps never bunch, and they wander from any steady line by much more than one step varies.
    """
    steps_s, times_s = np.diff(stamps_s), clock.times_s(0, stamps_s)
    usual_s = float(np.median(steps_s))
    if np.quantile(steps_s, 0.02) < 0.3 * usual_s:
        return False
    wander_s = np.subtract(*np.quantile(stamps_s - times_s, [0.95, 0.05]))
    is_often_cut = (np.diff(times_s) > 1.5 * usual_s).sum() > (stamps_s[-1] - stamps_s[0]) / 5
    return bool(is_often_cut or wander_s > 2 * np.quantile(np.abs(steps_s - usual_s), 0.9))
