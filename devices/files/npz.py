"""NumPy's `.npz`: an array NAME and a scalar NAME_rate for each signal."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.base import MAX_CHANNELS, Phase
from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.devices.signals import SIGNALS
from affectloop.errors import NPZ_DAMAGE, InputError
from affectloop.fileio.archives import check_size, open_member, read_array, read_array_header
from affectloop.messages import Chunk

_MOST_LABELS = 100_000  # in an array of names or phases


class NpzFile(ColumnFile):
    """Signals are read in pieces, unless an array is stored by column."""

    format_name = "NumPy .npz"
    guesses_from_names = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"PK") and b".npy" in head

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        with self._archive() as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
        return [SourceColumn(name, signal=name.lower() if name.lower() in SIGNALS else None) for name in names]

    @property
    def person(self) -> str | None:
        named = (self._small(key) for key in ("participant", "subject"))
        return next((str(array.item()) for array in named if array.size == 1), None)

    @property
    def phases(self) -> list[Phase]:
        names, starts_s, ends_s, ratings = (
            self._small(f"phase_{key}") for key in ("name", "start_s", "end_s", "self_report")
        )
        if not names.size or {array.shape for array in (names, starts_s, ends_s)} != {(names.size,)}:
            return []
        ratings = ratings if ratings.shape == names.shape else np.full(len(names), np.nan)
        return [
            Phase(
                str(name).lower(), float(start_s), float(end_s), rating=float(rating) if math.isfinite(rating) else None
            )
            for name, start_s, end_s, rating in zip(names, starts_s, ends_s, ratings, strict=True)
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        name = self.sources[columns[0]].name
        stated, labels = self._small(f"{name}_rate"), self._small(f"{name}_channels")
        is_number = stated.size == 1 and stated.dtype.kind in "iuf"
        stated_hz = (float(stated.item()) or math.nan) if is_number else math.nan if stated.size else None
        if signal == "ibi" and not (stated_hz or 0) > 3:
            return (chunk.shifted(math.nan) for chunk in self._pieces(signal, name, 1.0, ()))
        rate_hz = self.checked_rate_hz(stated_hz, f"'{name}_rate'")
        return self._pieces(signal, name, rate_hz, tuple(map(str, labels.ravel()[:MAX_CHANNELS])))

    def _pieces(self, signal: str, name: str, rate_hz: float, labels: tuple[str, ...]) -> Iterator[Chunk]:
        with self._archive() as archive, open_member(archive, archive.getinfo(f"{name}.npy")) as member:
            shape, by_column, kind = read_array_header(member, archive.getinfo(f"{name}.npy").file_size)
            shape = shape[::-1] if len(shape) == 2 and shape[0] == 1 else shape  # a MATLAB row vector
            width = math.prod(shape[1:])
            if kind.kind not in "iuf" or len(shape) not in (1, 2) or not 0 < width <= MAX_CHANNELS:
                raise InputError(
                    f"{self.path}: '{name}' is {'Python objects' if kind.hasobject else kind} of shape {shape}. "
                    f"Save numbers, as samples or as samples × channels (at most {MAX_CHANNELS})."
                )
            whole = self._small(name, math.inf) if by_column and width > 1 else None
            for first, end, times_s in self.even_pieces(shape[0], rate_hz, width):
                if whole is None:
                    samples = np.frombuffer(member.read((end - first) * width * kind.itemsize), kind)
                else:
                    samples = whole[first:end]
                yield Chunk(signal, times_s, samples.reshape(end - first, width), rate_hz, labels)

    def _small(self, name: str, most_entries: float = _MOST_LABELS) -> NDArray[Any]:
        """A whole array; empty if there is none."""
        with self._archive() as archive:
            for member in archive.infolist():
                if member.filename.lower() == f"{name}.npy".lower():
                    with open_member(archive, member) as file:
                        entries = math.prod(read_array_header(file, member.file_size).shape)
                    if entries > most_entries:
                        raise InputError(f"{self.path}: '{name}' has over {most_entries:,} entries. Save it again.")
                    check_size(self.path, member.file_size)
                    return read_array(archive, member)
        return np.empty(0)

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (*NPZ_DAMAGE, OSError) as error:
            raise InputError(
                f"{self.path}: this .npz is damaged or holds Python objects ({error}). "
                "Save plain numeric arrays with numpy.savez."
            ) from None
