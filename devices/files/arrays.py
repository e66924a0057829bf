"""What files of bare arrays share. NumPy's `.npy` and MATLAB's `.mat` are read through this."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.appearance import VALUES_TO_JUDGE
from affectloop.devices.files.base import MAX_CHANNELS, MAX_GAP_S, TIME
from affectloop.devices.files.columns import ColumnFile
from affectloop.devices.files.intervals import is_too_fast_for_beats, unstamped_intervals
from affectloop.devices.files.pieces import StampedRows, timed_as_stamped, timed_by_clock
from affectloop.devices.files.plausibility import is_too_slow_for_a_wave, slow_times_error
from affectloop.devices.files.sources import SourceColumn, find_column, guessed_column
from affectloop.devices.files.time_columns import time_column, unit_by_size_s
from affectloop.devices.signals import MANY_CHANNELS, signal_of
from affectloop.devices.timing.file_clock import fit_clock
from affectloop.errors import InputError
from affectloop.fileio.headers import Column
from affectloop.fileio.tables import TIME_UNITS_S
from affectloop.messages import Chunk, Floats

_STAMPS_A_PIECE = 1 << 15


class Vector(NamedTuple):
    """One channel's samples, and their rate if the file states it."""

    source: SourceColumn
    values: NDArray[Any]
    rate_hz: float | None = None


class _Times(NamedTuple):
    """A vector that holds the time of each sample."""

    name: str
    values: NDArray[Any]
    unit_s: float | None  # None if the file does not say

    def in_seconds(self, first: int, end: int) -> Floats:
        """The times from `first` up to `end`, counted from the very first."""
        first_value = float(self.values[0])
        unit_s = self.unit_s or unit_by_size_s(first_value)
        origin = first_value if math.isfinite(first_value) else 0.0
        return np.asarray((self.values[first:end].astype(float) - origin) * unit_s)


class ArrayFile(ColumnFile):
    """A file of vectors. Each is timed by its rate, or else by a vector of times that is as long."""

    guesses_from_names = False
    rate_name = "the rate"  # what a message calls the place where the rate should be

    @property
    @abstractmethod
    def vectors(self) -> Sequence[Vector]:
        """Every channel in the file."""

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        """One source for each vector."""
        if not self.vectors:
            raise InputError(f"{self.path}: holds no array of samples. Save numbers, as samples × channels.")
        return [vector.source for vector in self.vectors]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those vectors, which must have the same length. The user's rate goes before the file's."""
        vectors = [self.vectors[column] for column in columns]
        length = len(vectors[0].values)
        if any(len(vector.values) != length for vector in vectors):
            raise InputError(f"{self.path}: the channels of {signal} differ in length. Choose some with --channel.")
        rate_hz = self.rate_hz or vectors[0].rate_hz
        times = self._times(length)

        if signal == "ibi" and not self._is_trace(columns[0], rate_hz):
            values = _samples(vectors, 0, length)
            yield Chunk(signal, times.in_seconds(0, length), values, 0.0) if times else unstamped_intervals(values)
        elif times and not rate_hz:
            yield from self._timed_by_stamps(signal, times, vectors)
        else:
            rate_hz = self.checked_rate_hz(rate_hz, self.rate_name)
            for first, end, times_s in self.even_pieces(length, rate_hz, len(vectors)):
                yield Chunk(signal, times_s, _samples(vectors, first, end), rate_hz)

    def first_values(self, column: int) -> Floats:
        """A vector's first values."""
        return _samples([self.vectors[column]], 0, VALUES_TO_JUDGE)[:, 0]

    def _is_trace(self, column: int, rate_hz: float | None) -> bool:
        """Intervals that are as many as some signal's samples are held or resampled, and not one for each beat."""
        if not is_too_fast_for_beats(rate_hz):
            return False
        others = [vector for at, vector in enumerate(self.vectors) if at != column and vector.source.signal]
        return any(len(other.values) == len(self.vectors[column].values) for other in others)

    def _times(self, length: int) -> _Times | None:
        """The user's choice, or else a vector of that length whose name says that it holds times."""
        if self.channels.get(TIME):
            return self._chosen_times(self.channels[TIME][0], length)
        vectors = [vector for vector in self.vectors if len(vector.values) == length]
        field_names = [vector.source.name.rpartition(".")[2] for vector in vectors]  # without any struct's name
        found = time_column([Column.parse(name) for name in field_names])
        if not found:
            return None
        vector = vectors[found.column]
        return _Times(vector.source.name, vector.values, found.unit_s)

    def _chosen_times(self, wanted: str, length: int) -> _Times | None:
        if wanted.lower() == "none":
            return None
        column, source = find_column(self.path, self.sources, wanted)
        values = self.vectors[column].values
        if len(values) != length or source.unit not in TIME_UNITS_S:
            raise InputError(f"{self.path}: '{wanted}' is not one time for each sample, in s, ms, us or ns.")
        return _Times(source.name, values, TIME_UNITS_S[source.unit] if source.unit else None)

    def _timed_by_stamps(self, signal: str, times: _Times, vectors: Sequence[Vector]) -> Iterator[Chunk]:
        pieces = self._stamped_pieces(times, vectors)
        if signal == "hr":
            return timed_as_stamped(signal, pieces)
        clock = fit_clock(lambda: self._stamps(times))
        if not clock:
            raise InputError(f"{self.path}: its times do not rise. Correct them, or give --rate.")
        if times.unit_s is None and is_too_slow_for_a_wave(signal, clock.rate_hz):
            first_values = _samples(vectors, 0, VALUES_TO_JUDGE)[:, 0]
            raise slow_times_error(str(self.path), times.name, signal, clock.rate_hz, first_values)
        return timed_by_clock(signal, clock, pieces)

    def _stamps(self, times: _Times) -> Iterator[Floats]:
        """The times in seconds, a piece at a time, once they are checked."""
        for first in range(0, len(times.values), _STAMPS_A_PIECE):
            self.share_read = first / len(times.values)
            stamps_s = times.in_seconds(first, first + _STAMPS_A_PIECE)
            before_s = times.in_seconds(first - 1, first) if first else stamps_s[:1]
            steps_s = np.diff(stamps_s, prepend=before_s)
            if not (np.abs(steps_s) <= MAX_GAP_S).all():
                raise InputError(f"{self.path}: a time is missing, or over a day out. Correct it, or give --rate.")
            yield stamps_s

    def _stamped_pieces(self, times: _Times, vectors: Sequence[Vector]) -> Iterator[StampedRows]:
        first = 0
        for stamps_s in self._stamps(times):
            end = first + len(stamps_s)
            yield StampedRows(stamps_s, _samples(vectors, first, end))
            first = end


def vectors_of(name: str, array: NDArray[Any], rate_hz: float | None = None) -> list[Vector]:
    """The channels of a vector or matrix of numbers, whose longer side is time. Any other array has none."""
    if array.dtype.kind not in "iuf" or array.size < 2:
        return []
    array = array.squeeze()
    if array.ndim == 1:
        return [Vector(guessed_column(name or "1"), array, rate_hz)]
    if array.ndim > 2 or min(array.shape) > MAX_CHANNELS:
        return []

    signal = signal_of(name)
    if signal not in MANY_CHANNELS:
        signal = None  # of several columns called `ecg`, the first may well be the time, so the user must choose
    channels = array.T if array.shape[0] > array.shape[1] else array
    vectors = []
    for number, values in enumerate(channels, 1):
        source = SourceColumn(f"{name}/{number}".lstrip("/"), signal=signal, label=str(number))
        vectors.append(Vector(source, values, rate_hz))
    return vectors


def _samples(vectors: Sequence[Vector], first: int, end: int) -> Floats:
    """That part of the vectors, as samples × channels."""
    return np.column_stack([vector.values[first:end] for vector in vectors]).astype(float)
