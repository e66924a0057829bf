"""Files of arrays with little else: NumPy's `.npy`, and the base for MATLAB's `.mat`."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.base import MAX_CHANNELS, MAX_GAP_S, TIME
from affectloop.devices.files.columns import ColumnFile, SourceColumn, guess_signal, reported_pieces, stamped_pieces
from affectloop.devices.files.layouts import time_column, unit_by_size_s
from affectloop.devices.files.plausibility import check_time_unit, looks_like_intervals
from affectloop.devices.signals import MANY_CHANNELS, signal_of
from affectloop.devices.timing.file_clock import fit_clock
from affectloop.errors import NPZ_DAMAGE, InputError
from affectloop.fileio.archives import read_array_header
from affectloop.fileio.headers import Column
from affectloop.fileio.tables import TIME_UNITS_S
from affectloop.messages import Chunk, Floats

_STAMPS_A_PIECE = 1 << 15


class Vector(NamedTuple):
    """One channel's samples."""

    source: SourceColumn
    values: NDArray[Any]
    rate_hz: float | None = None


class _Times(NamedTuple):
    name: str
    values: NDArray[Any]
    unit_s: float | None  # None if the file does not say


class ArrayFile(ColumnFile):
    """A vector is timed by its rate, or else by a vector of times that is as long."""

    guesses_from_names = False
    rate_name = "the rate"

    @property
    @abstractmethod
    def vectors(self) -> Sequence[Vector]:
        """Every channel in the file."""

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        if not self.vectors:
            raise InputError(f"{self.path}: holds no array of samples. Save numbers, as samples × channels.")
        return [vector.source for vector in self.vectors]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        vectors = [self.vectors[column] for column in columns]
        length, rate_hz = len(vectors[0].values), self.rate_hz or vectors[0].rate_hz
        if any(len(vector.values) != length for vector in vectors):
            raise InputError(f"{self.path}: the channels of {signal} differ in length. Choose some with --channel.")

        def samples(first: int, end: int) -> Floats:
            return np.column_stack([vector.values[first:end] for vector in vectors]).astype(float)

        times = self._times(length)
        if signal == "ibi" and not self._is_trace(columns[0], rate_hz):
            stamps_s = _in_seconds(times, 0, length) if times else np.full(length, np.nan)
            yield Chunk(signal, stamps_s, samples(0, length), 0.0)
        elif times and not rate_hz:
            yield from self._stamped(signal, times, samples)
        else:
            rate_hz = self.checked_rate_hz(rate_hz, self.rate_name)
            for first, end, times_s in self.even_pieces(length, rate_hz, len(vectors)):
                yield Chunk(signal, times_s, samples(first, end), rate_hz)

    def _is_trace(self, column: int, rate_hz: float | None) -> bool:
        """Intervals that are as many as some signal's samples are held or resampled, and not one for each beat."""
        others = [vector for at, vector in enumerate(self.vectors) if at != column and vector.source.signal]
        return (rate_hz or 0) > 3 and any(len(other.values) == len(self.vectors[column].values) for other in others)

    def _times(self, length: int) -> _Times | None:
        """The user's choice, or else a vector of that length whose name says that it holds times."""
        vectors = [vector for vector in self.vectors if len(vector.values) == length]
        for wanted in self.channels.get(TIME, ()):
            if wanted.lower() == "none":
                return None
            column, source = self.find(wanted)
            values = self.vectors[column].values
            if len(values) != length or source.unit not in TIME_UNITS_S:
                raise InputError(f"{self.path}: '{wanted}' is not one time for each sample, in s, ms, us or ns.")
            return _Times(source.name, values, TIME_UNITS_S[source.unit] if source.unit else None)
        found = time_column([Column.parse(vector.source.name.rpartition(".")[2]) for vector in vectors])
        if not found:
            return None
        return _Times(vectors[found.column].source.name, vectors[found.column].values, found.unit_s)

    def _stamped(self, signal: str, times: _Times, samples: Callable[[int, int], Floats]) -> Iterator[Chunk]:
        firsts = range(0, len(times.values), _STAMPS_A_PIECE)

        def stamps() -> Iterator[Floats]:
            for first in firsts:
                self.share_read = first / len(times.values)
                stamps_s = _in_seconds(times, max(0, first - 1), first + _STAMPS_A_PIECE)
                if not (np.abs(np.diff(stamps_s, prepend=stamps_s[0])) <= MAX_GAP_S).all():
                    raise InputError(f"{self.path}: a time is missing, or over a day out. Correct it, or give --rate.")
                yield stamps_s[1:] if first else stamps_s

        def pieces() -> Iterator[tuple[Floats, Floats]]:
            for first, stamps_s in zip(firsts, stamps(), strict=True):
                yield stamps_s, samples(first, first + _STAMPS_A_PIECE)

        if signal == "hr":
            return reported_pieces(signal, pieces())
        if not (clock := fit_clock(stamps)):
            raise InputError(f"{self.path}: its times do not rise. Correct them, or give --rate.")
        if times.unit_s is None:
            check_time_unit(str(self.path), times.name, signal, clock.rate_hz)
        return stamped_pieces(signal, clock, pieces())


class NpyFile(ArrayFile):
    """One array. The file's name, or the names of its fields, may say what it is."""

    format_name = "NumPy .npy"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x93NUMPY")

    @cached_property
    def vectors(self) -> Sequence[Vector]:
        try:
            with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of old files' headers
                read_array_header(file, self.path.stat().st_size)
                array = np.load(self.path, mmap_mode="r", allow_pickle=False)
        except (*NPZ_DAMAGE, OSError) as error:
            raise InputError(
                f"{self.path}: this .npy is damaged or holds Python objects ({error}). Save plain numbers."
            ) from None
        if array.dtype.names:
            return [vector for name in array.dtype.names for vector in vectors_of(name, array[name])]
        vectors = vectors_of("", array)
        signal = signal_of(self.path.stem)
        if (
            len(vectors) == 1
            and not (signal or self.rate_hz)
            and looks_like_intervals(vectors[0].values[:20_000].astype(float))
        ):
            signal = "ibi"
        if len(vectors) == 1 or signal in MANY_CHANNELS:
            vectors = [vector._replace(source=vector.source._replace(signal=signal)) for vector in vectors]
        return vectors

    def suggestion(self, signal: str) -> str:
        names = [source.name for source in self.sources]
        return f"{signal}={names[-1] if names[-1].isdecimal() else 'NAME'}" + ("" if self.rate_hz else " --rate HZ")


def vectors_of(name: str, array: NDArray[Any], rate_hz: float | None = None) -> list[Vector]:
    """The channels of an array of numbers, whose longer side is time. None for any other array."""
    if array.dtype.kind not in "iuf" or array.size < 2:
        return []
    array = array.squeeze()
    if array.ndim == 1:
        source = SourceColumn(name or "1")
        return [Vector(source._replace(signal=guess_signal(source)), array, rate_hz)]
    if array.ndim > 2 or min(array.shape) > MAX_CHANNELS:
        return []
    signal = signal_of(name)
    channels = array.T if array.shape[0] > array.shape[1] else array
    return [
        # Of several columns of one signal, the first may well be the time, so the user must choose.
        Vector(
            SourceColumn(f"{name}/{at}".lstrip("/"), "", signal if signal in MANY_CHANNELS else None, str(at)),
            values,
            rate_hz,
        )
        for at, values in enumerate(channels, 1)
    ]


def _in_seconds(times: _Times, first: int, end: int) -> Floats:
    values, unit_s = times.values, times.unit_s or unit_by_size_s(float(times.values[0]))
    origin = float(values[0]) if math.isfinite(values[0]) else 0.0
    return np.asarray((values[first:end].astype(float) - origin) * unit_s)
