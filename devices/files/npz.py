"""NumPy's `.npz`: an array NAME and a scalar NAME_rate for each signal."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from affectloop.devices.files.base import MAX_CHANNELS, Phase
from affectloop.devices.files.columns import ColumnFile, SignalColumns, chained_intervals, timed_intervals
from affectloop.devices.signals import SIGNALS
from affectloop.errors import NPZ_DAMAGE, InputError
from affectloop.messages import Chunk

MAX_WHOLE_BYTES = 1 << 30  # for what cannot be read in pieces


class NpzFile(ColumnFile):
    guesses_from_names = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"PK") and b".npy" in head

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        with self._archive() as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
        return [SignalColumns(name, signal=name.lower() if name.lower() in SIGNALS else None) for name in names]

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
            return chained_intervals(chunk.samples[:, 0] for chunk in self._pieces(signal, name, 1.0, ()))
        pieces = self._pieces(
            signal, name, self.checked_rate_hz(stated_hz, f"'{name}_rate'"), tuple(map(str, labels.ravel()))
        )
        return timed_intervals(pieces) if signal == "ibi" else pieces

    def _pieces(self, signal: str, name: str, rate_hz: float, labels: tuple[str, ...]) -> Iterator[Chunk]:
        with self._archive() as archive, archive.open(f"{name}.npy") as member:
            shape, by_column, kind = _header(member)
            shape = shape[::-1] if len(shape) == 2 and shape[0] == 1 else shape  # a MATLAB row vector
            width = math.prod(shape[1:])
            if kind.kind not in "iuf" or len(shape) not in (1, 2) or not 0 < width <= MAX_CHANNELS:
                raise InputError(
                    f"{self.path}: '{name}' is {'Python objects' if kind.hasobject else kind} of shape {shape}. "
                    f"Save numbers, as samples or as samples × channels (at most {MAX_CHANNELS})."
                )
            whole = self._small(name) if by_column and width > 1 else None
            for first, end, times_s in self.even_pieces(shape[0], rate_hz, width):
                if whole is None:
                    samples = np.frombuffer(member.read((end - first) * width * kind.itemsize), kind)
                else:
                    samples = whole[first:end]
                yield Chunk(signal, times_s, samples.reshape(end - first, width), rate_hz, labels)

    def _small(self, name: str) -> NDArray[Any]:
        """A whole array; empty if there is none."""
        with self._archive() as archive:
            for member in archive.infolist():
                if member.filename.lower() == f"{name}.npy".lower():
                    if member.file_size > MAX_WHOLE_BYTES:
                        raise InputError(f"{self.path}: '{name}' is over 1 GB. Save it in C order, or split it.")
                    with archive.open(member) as file:
                        return np.asarray(npy.read_array(file, allow_pickle=False))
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


def _header(member: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    return (npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0)(member)
