"""Finds the signal of a table whose columns name none. Where the evidence is not strong, the user is asked instead."""

import re
from collections.abc import Sequence

import numpy as np

from affectloop.devices.files import appearance
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.time_columns import TimeColumn, first_values
from affectloop.devices.signals import signal_of, unit_of
from affectloop.fileio.headers import STATED_UNIT
from affectloop.fileio.tables import Table
from affectloop.messages import Floats

_MOST_COLUMNS = 8  # among more, one may fit by chance
_NAME_OF_BEAT_TIMES = re.compile(r"(.*[\W_])?((heart)?beats?|r?peaks?|qrs|r_waves?|r_times?)([\W_].*)?")
_TITLE_WORD = re.compile("lead [a-z0-9]+|[a-z]{3,}", re.IGNORECASE)  # an I or a V alone is seldom a lead
_FEWEST_ROWS = 20


def with_evident_signal(
    table: Table, sources: Sequence[SourceColumn], time: TimeColumn | None, has_rate: bool
) -> Sequence[SourceColumn]:
    """The columns, of which one has a signal if it is the only one that is evidently a signal."""
    if len(sources) > _MOST_COLUMNS:
        return sources
    titles = "".join(table.titles)
    titled_signals = {signal_of(word) for word in _TITLE_WORD.findall(titles)}
    stamps = first_values(table, time.column, appearance.VALUES_TO_JUDGE) if time else np.empty(0)

    evident = {}
    for column, source in enumerate(sources):
        values = first_values(table, column, appearance.VALUES_TO_JUDGE)
        is_plain_list = len(sources) == 1 and not has_rate and appearance.looks_like_intervals(values)
        if is_plain_list or _are_steps_of(stamps, values) or _are_beat_times(source, values, len(sources) == 1):
            evident[column] = "ibi"
        elif titled_signals and (wave := appearance.heart_wave(values)) and wave.signal in titled_signals:
            evident[column] = wave.signal
    if len(evident) != 1:
        return sources
    ((column, signal),) = evident.items()
    unit = sources[column].unit
    titled_unit = STATED_UNIT.search(titles)
    if not unit and titled_unit and unit_of(signal, titled_unit[1]):
        unit = titled_unit[1]
    found = list(sources)
    found[column] = sources[column]._replace(signal=signal, unit=unit)
    return found


def _are_steps_of(stamps: Floats, values: Floats) -> bool:
    """Whether the values are intervals that add up to the time that the stamps span, and vary with their steps."""
    if len(stamps) != len(values) or len(values) < _FEWEST_ROWS or not appearance.are_of_interval_size(values):
        return False
    steps = np.diff(stamps)
    for intervals in (values[1:], values[:-1]):
        with np.errstate(all="ignore"):
            ratios = steps / intervals
            usual_ratio = np.median(ratios)
            is_a_unit = any(abs(usual_ratio * factor - 1) < 0.03 for factor in (1, 1e3, 1e-3))
            scatter = np.median(np.abs(ratios / usual_ratio - 1))
            scatter_by_chance = np.median(np.abs(intervals / np.median(intervals) - 1))
        if is_a_unit and scatter < 0.8 * scatter_by_chance:
            return True
    return False


def _are_beat_times(source: SourceColumn, values: Floats, is_alone: bool) -> bool:
    """Whether times are called those of beats, or stand alone and rise by the seconds of a heart."""
    if _NAME_OF_BEAT_TIMES.fullmatch(source.name):
        return appearance.looks_like_beat_times(values, needs_wander=False)
    return is_alone and appearance.looks_like_beat_times(values) and bool(0.3 < np.nanmedian(np.diff(values)) < 2)
