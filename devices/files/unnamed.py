"""Finds the signal of a table whose columns name none. Where the evidence is not strong, the user is asked instead."""

import re
from collections.abc import Sequence

import numpy as np

from affectloop.devices.files import appearance
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.time_columns import TimeColumn, first_values
from affectloop.devices.signals import signal_of
from affectloop.fileio.tables import Table
from affectloop.messages import Floats

_MOST_COLUMNS = 8  # among more, one may fit by chance
_NAME_OF_BEAT_TIMES = re.compile(r"(.*[\W_])?((heart)?beats?|r?peaks?|qrs|r_waves?|r_times?)([\W_].*)?")
_MOST_STEP_ERROR = 0.01


def with_evident_signal(
    table: Table, sources: Sequence[SourceColumn], time: TimeColumn | None, has_rate: bool
) -> Sequence[SourceColumn]:
    """The columns, of which one has a signal if it is the only one that is evidently a signal."""
    if len(sources) > _MOST_COLUMNS:
        return sources
    titled_signals = {signal_of(word) for title in table.titles for word in re.findall("[A-Za-z]+", title)}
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
    return [source._replace(signal=evident.get(column)) for column, source in enumerate(sources)]


def _are_steps_of(stamps: Floats, values: Floats) -> bool:
    """Whether the values are intervals that lead from each stamp to the next, in seconds or milliseconds."""
    if len(stamps) != len(values) or not appearance.looks_like_intervals(values, needs_wander=True):
        return False
    steps = np.diff(stamps)
    for intervals in (values[1:], values[:-1]):
        for factor in (1, 1e3, 1e-3):
            if np.mean(np.abs(steps * factor - intervals) < _MOST_STEP_ERROR * intervals) > 0.9:
                return True
    return False


def _are_beat_times(source: SourceColumn, values: Floats, is_alone: bool) -> bool:
    """Whether times are called those of beats, or stand alone and rise by the seconds of a heart."""
    if _NAME_OF_BEAT_TIMES.fullmatch(source.name):
        return appearance.looks_like_beat_times(values, needs_wander=False)
    return is_alone and appearance.looks_like_beat_times(values) and bool(0.3 < np.nanmedian(np.diff(values)) < 2)
