"""What to tell a user whose file does not say which column holds the signal. An option is tried before it is named."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from affectloop.devices.files import appearance
from affectloop.devices.files.base import TIME, Channels, NoRateError, SignalFile
from affectloop.devices.files.plausibility import TimeUnitError
from affectloop.devices.files.sources import SourceColumn
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

_MOST_TRIED_COLUMNS = 24
_MOST_COLUMNS_OF_INTERVALS = 2  # where more look alike, they are the channels of something else
_STAND_IN_RATE_HZ = 250.0  # for trying a file whose rate only the user knows
_SLOWEST_HEART_BPM = 35
_FASTEST_HEART_BPM = 220
_MOST_BEATS_A_BREATH = 24
_LOWEST_WAVE_RATE_HZ = 19.4  # the pipelines need 20 Hz, less their tolerance


class Columns(Protocol):
    """What advice needs of a file."""

    rate_hz: float | None
    channels: Channels

    @property
    def sources(self) -> Sequence[SourceColumn]:
        """Every column that could be chosen."""

    def first_values(self, column: int) -> Floats:
        """A column's first values. There are none if it holds no numbers."""

    def reopened(self, rate_hz: float | None, channels: Channels) -> SignalFile:
        """The same file with other options."""


class _Candidate(NamedTuple):
    """A column that looks like a signal."""

    column: int
    signal: str
    looks: str  # worded to follow "looks like"
    rows_a_beat: float = 0.0  # of a wave
    needs_times: bool = False  # whether only the file's times can tell it from another signal


def tried_option(file: Columns, signals: Collection[str], columns: Sequence[int]) -> str | None:
    """A sentence with an option that gives one of the signals from one of the columns. None if no option does."""
    candidates: list[_Candidate] = []
    for column in columns[:_MOST_TRIED_COLUMNS]:
        candidates += _candidates(column, file.first_values(column), is_alone=len(columns) == 1)
    if sum(candidate.signal == "ibi" for candidate in candidates) > _MOST_COLUMNS_OF_INTERVALS:
        candidates = [candidate for candidate in candidates if candidate.signal != "ibi"]
    # With no rate to go by, a breath can pass for a pulse. The pulse is the quicker of the two.
    candidates.sort(key=lambda candidate: (candidate.signal != "ecg", candidate.rows_a_beat))
    for candidate in candidates:
        if candidate.signal not in signals:
            continue
        name = name_to_type(file.sources, candidate.column)
        if options := _working_options(file, candidate, name):
            column_title = f"Column {name}" if name.isdecimal() else f"'{name}'"
            return f"{column_title} looks like {candidate.looks}. If it is, give {options}."
    return None


def name_to_type(sources: Sequence[SourceColumn], column: int) -> str:
    """How a user would name a column after `--channel`: by its number, if its name needs quotes or is not its own."""
    name = sources[column].name
    is_unique = sum(source.name == name for source in sources) == 1
    return name if is_unique and re.fullmatch(r"[^\W\d][\w./-]*", name) else str(column + 1)


def _candidates(column: int, values: Floats, is_alone: bool) -> Iterator[_Candidate]:
    """Among several columns, heart rates cannot be told from oxygen levels, nor plain beat times from stamps."""
    if appearance.looks_like_intervals(values, needs_wander=True):
        yield _Candidate(column, "ibi", "intervals between beats")
    elif appearance.looks_like_beat_times(values, needs_wander=not is_alone):
        yield _Candidate(column, "ibi", "the times of beats")
    if wave := appearance.heart_wave(values):
        kind = "an ECG" if wave.signal == "ecg" else "a pulse wave"
        looks = f"{kind}, with a beat every {wave.rows_a_beat:.0f} rows"
        # Slow breathing gives intervals the shape of a coarse pulse.
        is_coarse_pulse = wave.signal == "ppg" and wave.rows_a_beat < _MOST_BEATS_A_BREATH
        needs_times = is_coarse_pulse and appearance.are_of_interval_size(values)
        yield _Candidate(column, wave.signal, looks, wave.rows_a_beat, needs_times)
    elif is_alone and appearance.looks_like_heart_rates(values):
        yield _Candidate(column, "hr", "beats a minute")


def _working_options(file: Columns, candidate: _Candidate, name: str) -> str | None:
    """Read the column as that signal, and give the options with which that worked."""
    channels = {signal: names for signal, names in file.channels.items() if signal == TIME}
    channels[candidate.signal] = [name]
    options = f"--channel {candidate.signal}={name}"
    try:
        chunk = _first_chunk(file, file.rate_hz, channels, candidate.signal)
    except TimeUnitError as error:
        is_read = _is_read(file, file.rate_hz, {**channels, TIME: [error.choice]}, candidate.signal)
        return f'{options} --channel "{TIME}={error.choice}"' if is_read else None
    except InputError as error:
        lacks_rate = isinstance(error, NoRateError) or bool(candidate.rows_a_beat)
        if file.rate_hz or candidate.needs_times or not lacks_rate:
            return None
        return f"{options} --rate HZ" if _is_read(file, _STAND_IN_RATE_HZ, channels, candidate.signal) else None
    return options if _has_a_hearts_pace(candidate, chunk) else None


def _is_read(file: Columns, rate_hz: float | None, channels: Channels, signal: str) -> bool:
    try:
        _first_chunk(file, rate_hz, channels, signal)
    except InputError:
        return False
    return True


def _first_chunk(file: Columns, rate_hz: float | None, channels: Channels, signal: str) -> Chunk:
    """Open the file on trial with those options, and begin to read the signal."""
    trial = file.reopened(rate_hz, channels)
    trial.is_trial = True
    for batch in trial.batches([signal]):
        for item in batch:
            if isinstance(item, Chunk):
                return item
    raise InputError(f"{trial.path}: gives no {signal}.")


def _has_a_hearts_pace(candidate: _Candidate, chunk: Chunk) -> bool:
    """Whether the file's own timing agrees with what the values look like."""
    if candidate.rows_a_beat:
        rate_bpm = 60 * chunk.rate_hz / candidate.rows_a_beat
        return chunk.rate_hz >= _LOWEST_WAVE_RATE_HZ and _SLOWEST_HEART_BPM < rate_bpm < _FASTEST_HEART_BPM
    if candidate.signal == "ibi":
        return bool(chunk.samples.sum() > np.ptp(chunk.times_s) / 2)
    return True
