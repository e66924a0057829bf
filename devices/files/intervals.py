"""Reads a file's column of intervals between beats.

It may be a plain list, a list with stamps, a trace that holds each value until the next beat, or the times of beats.
"""

import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.appearance import (
    VALUES_TO_JUDGE,
    are_rising_times,
    heart_wave,
    step_correlation,
    without_missed_beats,
)
from affectloop.devices.files.base import MAX_GAP_S, NoRateError
from affectloop.devices.files.plausibility import ImplausibleError, OtherSignalError, interval_unit
from affectloop.devices.files.time_columns import EARLIEST_UNIX_S, unit_by_size_s
from affectloop.devices.signals import UNITS_OF, Unit, unit_name
from affectloop.devices.timing.interval_unit import WRONG_UNIT, factor_of_all
from affectloop.devices.timing.intervals import LONGEST_HEARTBEAT_S, LONGEST_INTERVAL_S, beat_times_s
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

DOUBT = "doubt"  # the name of a last channel that is above 0 where the sensor doubts an interval

_MOST_INTERVALS = 2_000_000  # over two weeks
_FASTEST_HEART_HZ = 3
_SHORTEST_S = 0.01  # a smaller value stands for a missing interval
_MISSING_INTERVAL_S = 1.0  # the gap that a missing interval leaves where there are no stamps
_MOST_EQUAL_INTERVALS = 4  # a value that is held for longer has frozen
_MOST_EXCESS = 1.15  # intervals that add up to more than this times the time that they span are not one for each beat
_LEAST_HELD_SHARE = 0.05  # of its time, that the beats of a held trace must account for
_ONE_FOR_EACH_BEAT = (
    "Give one interval for each beat, or the signal that they came from. "
    "If each row is one beat, leave out --rate, and ignore any times with --channel time=none."
)

_log = logging.getLogger(__name__)


class FoundIntervals(NamedTuple):
    """What a column of intervals came to."""

    intervals: Chunk | None  # in seconds, each timed at the beat that ends it; None if none can be used
    unit: Unit  # the one that the file was found to have them in
    origin: str = ""  # for the summary, if the file has something else than intervals


@dataclass(frozen=True, slots=True)
class _Rows:
    """Rows of the column, as the file has them."""

    stamps: Floats  # in seconds, unless the file gave no unit and that was wrong
    values: Floats
    is_doubted: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.values)

    def where(self, is_kept: NDArray[np.bool_]) -> "_Rows":
        """Only the rows that are marked."""
        return _Rows(self.stamps[is_kept], self.values[is_kept], self.is_doubted[is_kept])


def is_too_fast_for_beats(rate_hz: float | None) -> bool:
    """Whether rows that come at this rate must be samples of a trace, since no heart gives an interval so often."""
    return rate_hz is not None and rate_hz > _FASTEST_HEART_HZ


def unstamped_intervals(values: Floats) -> Chunk:
    """A piece for `read_intervals` from a file that does not say when its beats were."""
    return Chunk("ibi", np.full(len(values), np.nan), values, 0.0)


def read_intervals(where: str, pieces: Iterator[Chunk], stated: Unit | None, rate_hz: float | None) -> FoundIntervals:
    """Read a whole column of intervals, find its unit, and time its beats. `where` names it in messages.

    The pieces hold the values in the file's own unit, with the file's stamps, or NaN if it has none. Several channels
    are slots, which hold a row's intervals in order. Intervals that are marked in a channel `DOUBT` take up their
    time, and are left out. `rate_hz` is the user's, and is for beats that are given as the numbers of samples.
    """
    first = next(pieces, None)
    if first is None:
        return FoundIntervals(None, Unit())
    all_rows = map(_as_rows, itertools.chain([first], pieces))
    first_values = first.samples[:, 0]
    if are_rising_times(first_values[np.isfinite(first_values)]):
        return _read_beat_times(where, _gathered(where, all_rows), stated, rate_hz)
    if np.isnan(first.times_s).all():
        return _read_list(where, all_rows, stated)
    return _read_stamped(where, _with_values(all_rows), stated)


def _as_rows(piece: Chunk) -> _Rows:
    """One row for each interval."""
    slots = piece.samples
    is_doubted = np.zeros(len(piece), bool)
    if piece.channels[-1:] == (DOUBT,):
        is_doubted = slots[:, -1] > 0
        slots = slots[:, :-1]
    slot_count = slots.shape[1]
    rows = _Rows(piece.times_s.repeat(slot_count), slots.ravel(), is_doubted.repeat(slot_count))
    # An empty slot is only unused, whereas an empty row of a single column is a missing interval.
    return rows if slot_count == 1 else rows.where(rows.values > 0)


def _with_values(pieces: Iterable[_Rows]) -> Iterator[_Rows]:
    """Only the rows that have a stamp and a value, and only the pieces that have such rows."""
    for piece in pieces:
        kept = piece.where(np.isfinite(piece.stamps) & np.isfinite(piece.values) & (piece.values > 0))
        if len(kept):
            yield kept


def _gathered(where: str, pieces: Iterable[_Rows]) -> _Rows:
    """All the pieces as one."""
    taken = []
    count = 0
    for piece in pieces:
        taken.append(piece)
        count += len(piece)
        if count > _MOST_INTERVALS:
            raise InputError(f"{where} is over the limit of {_MOST_INTERVALS:,} intervals. {_ONE_FOR_EACH_BEAT}")
    return _Rows(
        stamps=np.concatenate([piece.stamps for piece in taken]),
        values=np.concatenate([piece.values for piece in taken]),
        is_doubted=np.concatenate([piece.is_doubted for piece in taken]),
    )


def _is_usable(intervals_s: Floats, longest_s: float) -> NDArray[np.bool_]:
    return (intervals_s > _SHORTEST_S) & (intervals_s < longest_s)


# A plain list


def _read_list(where: str, pieces: Iterable[_Rows], stated: Unit | None) -> FoundIntervals:
    values = _gathered(where, pieces).values
    unit = interval_unit(where, values, stated)
    wave = heart_wave(without_missed_beats(values[:VALUES_TO_JUDGE]))
    if wave and wave.signal == "ecg":
        _log.warning("%s has regular spikes, as an ECG has. If it is one, the readings mean nothing.", where)
    return FoundIntervals(_end_to_end(where, unit.to_ours(values)), unit)


def _end_to_end(where: str, intervals_s: Floats) -> Chunk | None:
    """Time intervals that have no stamps by adding them up."""
    is_usable = _is_usable(intervals_s, LONGEST_INTERVAL_S)
    usable_s = intervals_s[is_usable]
    if not len(usable_s):
        return None
    too_long_count = np.count_nonzero(intervals_s >= LONGEST_INTERVAL_S)
    if too_long_count:
        _log.warning(
            "%s has values of over %g s (%d of them), which were left out. If they are real pauses, later times are "
            "too early: give a column of times.",
            where,
            LONGEST_INTERVAL_S,
            too_long_count,
        )
    if len(usable_s) > 100 and step_correlation(usable_s) > 0.9:
        _log.warning("%s is as smooth as a resampled curve. If it is one, RMSSD and the times are wrong.", where)
    times_s = np.cumsum(np.where(is_usable, intervals_s, _MISSING_INTERVAL_S))
    return Chunk("ibi", times_s[is_usable], usable_s, 0.0)


# The times of beats


def _read_beat_times(where: str, rows: _Rows, stated: Unit | None, rate_hz: float | None) -> FoundIntervals:
    rows = rows.where(np.isfinite(rows.values))
    steps = np.diff(rows.values)
    unix_unit_s = unit_by_size_s(rows.values[0])
    is_unix_time = rows.values[0] * unix_unit_s > EARLIEST_UNIX_S
    if is_unix_time:
        stated = Unit(unix_unit_s)
    if stated or (rows.values % 1).any():
        unit = interval_unit(f"The step of {where}", steps, stated)
        origin = f"the times of beats in {unit_name('ibi', unit)}"
    elif rate_hz:
        unit = Unit(1 / rate_hz)
        origin = f"the beats as numbers of samples at {rate_hz:g} Hz"
    else:
        raise NoRateError(
            f"{where} rises in whole numbers, as the places of beats do. Say how many of them make a second with "
            "--rate HZ, which is 1000 for milliseconds."
        )

    intervals_s = unit.to_ours(steps)
    if (intervals_s < 0).any() or intervals_s.max() > MAX_GAP_S:
        raise InputError(f"{where} has a beat that is before the last, or over a day later. Split the file there.")
    first_s = rows.stamps[0] if np.isfinite(rows.stamps[0]) else 0.0
    times_s = first_s + np.cumsum(intervals_s)
    is_usable = _is_usable(intervals_s, LONGEST_HEARTBEAT_S)
    if not is_usable.any():
        raise ImplausibleError(f"{where} rises by {np.median(intervals_s):.3g} s a row, which is no heartbeat.")
    return FoundIntervals(Chunk("ibi", times_s[is_usable], intervals_s[is_usable], 0.0), unit, origin)


# Intervals with stamps


def _read_stamped(where: str, pieces: Iterator[_Rows], stated: Unit | None) -> FoundIntervals:
    first = next(pieces, None)
    if first is None:
        return FoundIntervals(None, Unit())
    unit = interval_unit(where, first.values, stated)
    is_held = _is_held_trace(first, unit)
    pieces = itertools.chain([first], pieces)
    rows = _gathered(where, _changes(pieces) if is_held else pieces)
    rows = rows.where(_is_usable(unit.to_ours(rows.values), LONGEST_HEARTBEAT_S))  # the stamps show any real pause
    if not len(rows):
        return FoundIntervals(None, unit)

    intervals_s = unit.to_ours(rows.values)
    stamps_s = _stamps_in_seconds(rows.stamps, intervals_s)
    if (np.abs(np.diff(stamps_s)) > MAX_GAP_S).any():
        raise InputError(f"{where} has a time that is over a day from the one before. Correct it, or split the file.")
    if is_held:
        return FoundIntervals(_from_changes(where, stamps_s, intervals_s), unit)
    if np.ptp(stamps_s) == 0:  # stamps that are all the same say nothing
        return FoundIntervals(_end_to_end(where, intervals_s), unit)
    if _come_by_the_clock(stamps_s, intervals_s):
        raise _resampled(where, stamps_s, intervals_s)

    factor = factor_of_all(stamps_s, intervals_s)
    if factor < 1 and not stated and unit == UNITS_OF["ibi"]["ms"]:
        _log.warning("%s runs 2.4 %% ahead of its stamps, so it was read in 1/1024 s, as straps send it.", where)
        unit = UNITS_OF["ibi"]["1/1024s"]
        intervals_s = unit.to_ours(rows.values)
    elif factor != 1:
        _log.warning("%s: %s", where, WRONG_UNIT)
        intervals_s = intervals_s * factor
    times_s = beat_times_s(stamps_s, intervals_s)
    is_trusted = ~rows.is_doubted
    if not is_trusted.any():
        return FoundIntervals(None, unit)
    return FoundIntervals(Chunk("ibi", times_s[is_trusted], intervals_s[is_trusted], 0.0), unit)


def _stamps_in_seconds(stamps: Floats, intervals_s: Floats) -> Floats:
    """Stamps with no unit are in milliseconds if they run about a thousand times faster than the beats."""
    if len(stamps) <= 10:
        return stamps
    has_large_steps = np.quantile(np.diff(stamps), 0.9) >= 100
    if has_large_steps and 100 < np.ptp(stamps) / intervals_s.sum() < 10_000:
        return stamps / 1000
    return stamps


def _come_by_the_clock(stamps_s: Floats, intervals_s: Floats) -> bool:
    """Whether the rows were written at a fixed rate, and not one for each beat."""
    steps_s = np.diff(stamps_s)
    if len(steps_s) < 20:
        return False
    spanned_s = steps_s[steps_s > 0].sum()
    first_batch_s = min(steps_s.max(), 60.0)  # its beats came before the first stamp
    if intervals_s[1:].sum() > _MOST_EXCESS * spanned_s + first_batch_s:
        return True

    usual_s = float(np.median(steps_s))
    is_usual_step = np.abs(steps_s - usual_s) < 0.05 * usual_s
    if np.mean(is_usual_step) <= 0.95:
        return False
    # Beats that come in even packets never get more than a packet or two ahead of their stamps.
    is_gap = steps_s >= 3 * usual_s
    ahead_s = np.cumsum(np.where(is_gap, 0.0, intervals_s[1:] - steps_s))
    is_exactly_even = np.ptp(steps_s) < 0.01
    most_ahead_s = 1.2 * usual_s if is_exactly_even else 3.0
    return bool(np.ptp(ahead_s) > most_ahead_s)


def _resampled(where: str, stamps_s: Floats, intervals_s: Floats) -> ImplausibleError:
    excess = intervals_s.sum() / max(np.ptp(stamps_s), 1e-9)
    return ImplausibleError(
        f"{where} was resampled: its intervals add up to {excess:.2f} times "
        f"the time that they span, so the beats and RMSSD cannot be had from it. {_ONE_FOR_EACH_BEAT}"
    )


# A trace that holds each value


def _is_held_trace(rows: _Rows, unit: Unit) -> bool:
    """Whether many rows repeat the value before, and the rows come at a fixed rate."""
    repeat_count = np.count_nonzero(np.diff(rows.values) == 0)
    if repeat_count <= len(rows) / 3:
        return False
    return _come_by_the_clock(rows.stamps, unit.to_ours(rows.values))


def _changes(pieces: Iterable[_Rows]) -> Iterator[_Rows]:
    """The first row, and each row at which the value changes."""
    last_value = 0.0  # no row has this value
    for piece in pieces:
        yield piece.where(np.diff(piece.values, prepend=last_value) != 0)
        last_value = piece.values[-1]


def _from_changes(where: str, stamps_s: Floats, intervals_s: Floats) -> Chunk:
    """One interval for each beat. A value that was held for twice its own length was two equal intervals."""
    held_s = np.diff(stamps_s, append=stamps_s[-1])
    beat_counts = np.floor(held_s / intervals_s + 0.35).clip(1, None).astype(int)
    beat_counts[beat_counts > _MOST_EQUAL_INTERVALS] = 1

    first_beats = np.cumsum(beat_counts) - beat_counts
    beats_since_change = np.arange(beat_counts.sum()) - np.repeat(first_beats, beat_counts)
    intervals_s = np.repeat(intervals_s, beat_counts)
    stamps_s = np.repeat(stamps_s, beat_counts) + beats_since_change * intervals_s
    if intervals_s[1:].sum() > _MOST_EXCESS * np.ptp(stamps_s) + 3:
        raise _resampled(where, stamps_s, intervals_s)
    if intervals_s.sum() < _LEAST_HELD_SHARE * np.ptp(stamps_s):
        raise OtherSignalError(f"{where} changes too seldom to be intervals between beats.")
    return Chunk("ibi", beat_times_s(stamps_s, intervals_s), intervals_s, 0.0)
