"""NumPy's `.npz`, with an array NAME and a scalar NAME_rate for each signal."""

import math
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.appearance import VALUES_TO_JUDGE
from affectloop.devices.files.base import MAX_CHANNELS, Phase
from affectloop.devices.files.columns import ColumnFile, Marker
from affectloop.devices.files.intervals import is_too_fast_for_beats
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.signals import SIGNALS
from affectloop.errors import NPZ_DAMAGE, InputError, listed
from affectloop.fileio.archives import ArrayHeader, check_size, open_member, read_array, read_array_header
from affectloop.messages import Chunk, Floats

_DESCRIPTION = re.compile(r".*_(rate|channels)|(phase|event)_.*")
_MOST_LABELS = 100_000  # in an array of names or phases


class NpzFile(ColumnFile):
    """An `.npz` file. Its signals are read in pieces, unless an array is stored by column."""

    format_name = "NumPy .npz"
    guesses_from_names = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it is a zip archive of `.npy` files."""
        return head.startswith(b"PK") and b".npy" in head

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        """One source for each array. Only one that has a signal's very name is taken for that signal."""
        with self._archive() as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
        return [SourceColumn(name, signal=name.lower() if name.lower() in SIGNALS else None) for name in names]

    @property
    def bookkeeping_columns(self) -> Collection[int]:
        """The arrays that describe the signals, the phases and the events."""
        described = [column for column, source in enumerate(self.sources) if _DESCRIPTION.fullmatch(source.name)]
        return [*described, *super().bookkeeping_columns]

    @property
    def person(self) -> str | None:
        """The scalar `participant` or `subject`, if there is one."""
        for name in ("participant", "subject"):
            array = self._whole_array(name)
            if array.size == 1:
                return str(array.item())
        return None

    @property
    def phases(self) -> list[Phase]:
        """The phases in `phase_name`, `phase_start_s` and `phase_end_s`, with any ratings in `phase_self_report`."""
        names = self._whole_array("phase_name")
        starts_s = self._whole_array("phase_start_s")
        ends_s = self._whole_array("phase_end_s")
        ratings = self._whole_array("phase_self_report")
        if names.ndim != 1 or not names.shape == starts_s.shape == ends_s.shape:
            return []
        phases = []
        for at, name in enumerate(names):
            is_rated = ratings.shape == names.shape and math.isfinite(ratings[at])
            rating = float(ratings[at]) if is_rated else None
            phases.append(Phase(str(name).lower(), float(starts_s[at]), float(ends_s[at]), rating=rating))
        return phases

    def markers(self) -> list[Marker]:
        """The events in `event_s` and `event_name`."""
        times_s = self._whole_array("event_s")
        names = self._whole_array("event_name")
        if times_s.ndim != 1 or times_s.dtype.kind not in "iuf" or names.shape != times_s.shape:
            return []
        pairs = zip(times_s.tolist(), names.astype(str).tolist(), strict=True)
        return [Marker(float(time_s), name) for time_s, name in pairs if math.isfinite(time_s)]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read the first of those arrays, with its rate from NAME_rate and its labels from NAME_channels."""
        name, *other_names = [self.sources[column].name for column in columns]
        if other_names:
            self.warn_once(f"{self.path}: a signal comes from one array, so {listed(other_names)} was left out.")
        stated_rate = self._whole_array(f"{name}_rate")
        labels = self._whole_array(f"{name}_channels")
        is_number = stated_rate.size == 1 and stated_rate.dtype.kind in "iuf"
        stated_hz = float(stated_rate.item()) if is_number else None

        if signal == "ibi" and not is_too_fast_for_beats(stated_hz):
            # A list of intervals has no stamps.
            return (piece.shifted(math.nan) for piece in self._pieces(signal, name, 1.0, ()))
        if stated_rate.size and not stated_hz:
            raise self.unusable_rate(f"'{name}_rate'")
        rate_hz = self.checked_rate_hz(stated_hz, f"'{name}_rate'")
        channels = tuple(str(label) for label in labels.ravel()[:MAX_CHANNELS])
        return self._pieces(signal, name, rate_hz, channels)

    def first_values(self, column: int) -> Floats:
        """An array's first values, which need no rate. There are none if it is no signal."""
        try:
            pieces = self._pieces("", self.sources[column].name, VALUES_TO_JUDGE / 60, ())  # a piece is a minute
            return next(pieces).samples[:, 0]
        except (InputError, StopIteration):
            return np.empty(0)

    def _pieces(self, signal: str, name: str, rate_hz: float, channels: tuple[str, ...]) -> Iterator[Chunk]:
        with self._archive() as archive:
            member = archive.getinfo(f"{name}.npy")
            with open_member(archive, member) as file:
                header = read_array_header(file, member.file_size)
                length, channel_count = self._samples_and_channels(name, header)
                must_read_whole = header.is_by_column and channel_count > 1
                whole = self._whole_array(name, most_entries=None) if must_read_whole else None
                row_bytes = channel_count * header.kind.itemsize
                for first, end, times_s in self.even_pieces(length, rate_hz, channel_count):
                    if whole is None:
                        values = np.frombuffer(file.read((end - first) * row_bytes), header.kind)
                    else:
                        values = whole[first:end]
                    yield Chunk(signal, times_s, values.reshape(end - first, channel_count), rate_hz, channels)

    def _samples_and_channels(self, name: str, header: ArrayHeader) -> tuple[int, int]:
        """How many of each an array holds. Raises InputError if it is no signal."""
        shape = header.shape
        if len(shape) == 2 and shape[0] == 1:  # a row vector, as MATLAB has them
            shape = shape[::-1]
        channel_count = math.prod(shape[1:])
        if header.kind.kind not in "iuf" or len(shape) not in (1, 2) or not 0 < channel_count <= MAX_CHANNELS:
            content = "Python objects" if header.kind.hasobject else header.kind
            raise InputError(
                f"{self.path}: '{name}' is {content} of shape {shape}. "
                f"Save numbers, as samples or as samples × channels (at most {MAX_CHANNELS})."
            )
        return shape[0], channel_count

    def _whole_array(self, name: str, most_entries: int | None = _MOST_LABELS) -> NDArray[Any]:
        """The array of that name, in any letter case. It is empty if there is none."""
        with self._archive() as archive:
            for member in archive.infolist():
                if member.filename.lower() != f"{name}.npy".lower():
                    continue
                with open_member(archive, member) as file:
                    shape = read_array_header(file, member.file_size).shape
                if most_entries is not None and math.prod(shape) > most_entries:
                    raise InputError(f"{self.path}: '{name}' has over {most_entries:,} entries. Save it again.")
                check_size(self.path, member.file_size)
                return read_array(archive, member)
        return np.empty(0)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        """The open archive. Damage that shows while the block lasts becomes an InputError."""
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (*NPZ_DAMAGE, OSError) as error:
            raise InputError(
                f"{self.path}: this .npz is damaged or holds Python objects ({error}). "
                "Save plain numeric arrays with numpy.savez."
            ) from None
