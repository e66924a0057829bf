"""A file's column of intervals between beats: a plain list, a list with stamps, or a trace that holds each value."""

import itertools
import logging
from collections.abc import Iterator

import numpy as np

from affectloop.devices.files.base import MAX_GAP_S
from affectloop.devices.files.plausibility import ImplausibleError, interval_unit, step_correlation
from affectloop.devices.signals import UNITS_OF, Unit
from affectloop.devices.timing.intervals import beat_times_s
from affectloop.devices.timing.lateness import fit_floor
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

MOST_INTERVALS = 2_000_000  # over two weeks
_LEAST_S, _MOST_S = 0.01, 3600.0  # anything else stands for a missing interval
_MOST_EQUAL_INTERVALS = 4  # a value that is held for longer has frozen
_ONE_FOR_EACH_BEAT = (
    "Give one interval for each beat, or the signal that they came from. "
    "If each row is one beat, leave out --rate, and ignore any times with --channel time=none."
)

_log = logging.getLogger(__name__)


def read_intervals(where: str, pieces: Iterator[Chunk], stated: Unit | None) -> tuple[Chunk | None, Unit]:
    """The intervals in seconds, each timed at the beat that ends it, and the unit that they were found to be in.

    The pieces hold the values in the file's own unit, with the file's stamps, or NaN if it has none. A second
    channel that is above 0 marks intervals that the sensor doubts: they take up their time, and are left out.
    """
    rows: Iterator[Floats] = (np.column_stack([piece.times_s, piece.samples]) for piece in pieces)
    first = next(rows, None)
    if first is None:
        return None, Unit()
    rows = itertools.chain([first], rows)
    if np.isnan(first[:, 0]).all():
        values = _gathered(where, rows)[:, 1]
        unit = interval_unit(where, values, stated)
        return _chained(where, unit.to_ours(values)), unit

    present: Iterator[Floats] = filter(
        len, (own[np.isfinite(own[:, :2]).all(axis=1) & (own[:, 1] > 0)] for own in rows)
    )
    if (first := next(present, None)) is None:
        return None, Unit()
    unit = interval_unit(where, first[:, 1], stated)
    present = itertools.chain([first], present)
    is_held = np.sum(np.diff(first[:, 1]) == 0) > len(first) / 3 and _is_sampled(first[:, 0], unit.to_ours(first[:, 1]))
    table = _gathered(where, _changes(present) if is_held else present)
    table = table[(unit.to_ours(table[:, 1]) > _LEAST_S) & (unit.to_ours(table[:, 1]) < _MOST_S)]
    if not len(table):
        return None, unit
    stamps_s, intervals_s = _in_seconds(table[:, 0], unit.to_ours(table[:, 1])), unit.to_ours(table[:, 1])
    if np.abs(np.diff(stamps_s)).max(initial=0) > MAX_GAP_S:
        raise InputError(f"{where} has a time that is over a day from the one before. Correct it, or split the file.")
    if is_held:
        return _from_changes(where, stamps_s, intervals_s), unit
    if not np.ptp(stamps_s):
        return _chained(where, intervals_s), unit
    if _is_sampled(stamps_s, intervals_s):
        raise _resampled(where, stamps_s, intervals_s)
    if not stated and unit == UNITS_OF["ibi"]["ms"] and _are_1024ths(stamps_s, intervals_s):
        _log.warning("%s runs 2.4 %% ahead of its stamps, so it was read in 1/1024 s, as straps send it.", where)
        unit = UNITS_OF["ibi"]["1/1024s"]
        intervals_s = unit.to_ours(table[:, 1])
    times_s = beat_times_s(stamps_s, intervals_s)
    is_trusted = ~(table[:, 2:] > 0).any(axis=1)
    if not is_trusted.any():
        return None, unit
    return Chunk("ibi", times_s[is_trusted], intervals_s[is_trusted], 0.0), unit


def _gathered(where: str, pieces: Iterator[Floats]) -> Floats:
    taken, count = [], 0
    for piece in pieces:
        taken.append(piece)
        count += len(piece)
        if count > MOST_INTERVALS:
            raise InputError(f"{where} is over the limit of {MOST_INTERVALS:,} intervals. {_ONE_FOR_EACH_BEAT}")
    return np.concatenate(taken)


def _chained(where: str, intervals_s: Floats) -> Chunk | None:
    """With no stamps, a missing interval becomes a gap of a second."""
    usable = (intervals_s > _LEAST_S) & (intervals_s < _MOST_S)
    if usable.sum() > 100 and step_correlation(intervals_s[usable]) > 0.9:
        _log.warning("%s is as smooth as a resampled curve. If it is one, RMSSD and the times are wrong.", where)
    times_s = np.cumsum(np.where(usable, intervals_s, 1.0))
    return Chunk("ibi", times_s[usable], intervals_s[usable], 0.0) if usable.any() else None


def _in_seconds(stamps: Floats, intervals_s: Floats) -> Floats:
    """Stamps with no unit are in milliseconds if they run a thousand times faster than the beats."""
    if len(stamps) <= 10 or np.quantile(np.diff(stamps), 0.9) < 100:
        return stamps
    return stamps / 1000 if 100 < np.ptp(stamps) / intervals_s.sum() < 10_000 else stamps


def _is_sampled(stamps_s: Floats, intervals_s: Floats) -> bool:
    """Whether the rows come by the clock, and not by the beat."""
    steps_s = np.diff(stamps_s)
    if len(steps_s) < 20:
        return False
    if intervals_s[1:].sum() > 1.15 * steps_s[steps_s > 0].sum() + min(steps_s.max(), 60.0):
        return True
    usual_s = float(np.median(steps_s))
    is_even = np.mean(np.abs(steps_s - usual_s) < 0.05 * usual_s) > 0.95
    # Beats that come in even packets never get more than a packet or two ahead of their stamps.
    ahead_s = np.cumsum(np.where(steps_s < 3 * usual_s, intervals_s[1:] - steps_s, 0.0))
    return bool(is_even and np.ptp(ahead_s) > (1.2 * usual_s if np.ptp(steps_s) < 0.01 else 3.0))


def _changes(pieces: Iterator[Floats]) -> Iterator[Floats]:
    """The rows at which a held value changes."""
    before = np.nan
    for piece in pieces:
        yield piece[np.diff(piece[:, 1], prepend=before) != 0]
        before = piece[-1, 1]


def _from_changes(where: str, stamps_s: Floats, intervals_s: Floats) -> Chunk:
    """A value that outlasts itself was several equal intervals."""
    held_s = np.diff(stamps_s, append=stamps_s[-1])
    beats = np.floor(held_s / intervals_s + 0.35).clip(1, None).astype(int)
    beats[beats > _MOST_EQUAL_INTERVALS] = 1
    repeats = np.arange(beats.sum()) - np.repeat(np.cumsum(beats) - beats, beats)
    intervals_s = np.repeat(intervals_s, beats)
    stamps_s = np.repeat(stamps_s, beats) + repeats * intervals_s
    if intervals_s[1:].sum() > 1.15 * np.ptp(stamps_s) + 3:
        raise _resampled(where, stamps_s, intervals_s)
    return Chunk("ibi", beat_times_s(stamps_s, intervals_s), intervals_s, 0.0)


def _are_1024ths(stamps_s: Floats, intervals_s: Floats) -> bool:
    sums_s = np.cumsum(intervals_s)
    if sums_s[-1] < 120 or np.diff(stamps_s).min() < -1:
        return False
    return abs(1.024 * fit_floor(sums_s, stamps_s, 1.0, 1.5, []).pace - 1) < 0.004


def _resampled(where: str, stamps_s: Floats, intervals_s: Floats) -> ImplausibleError:
    return ImplausibleError(
        f"{where} was resampled: its intervals add up to {intervals_s.sum() / max(np.ptp(stamps_s), 1e-9):.2f} times "
        f"the time that they span, so the beats and RMSSD cannot be had from it. {_ONE_FOR_EACH_BEAT}"
    )
