"""NumPy's `.npy`, which holds one array."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.appearance import VALUES_TO_JUDGE, looks_like_intervals
from affectloop.devices.files.arrays import ArrayFile, Vector, vectors_of
from affectloop.devices.signals import MANY_CHANNELS, signal_of
from affectloop.errors import NPZ_DAMAGE, InputError
from affectloop.fileio.archives import read_array_header


class NpyFile(ArrayFile):
    """An `.npy` file. Its name, or the names of its array's fields, may say which signal it holds."""

    format_name = "NumPy .npy"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it begins with NumPy's mark."""
        return head.startswith(b"\x93NUMPY")

    @cached_property
    def vectors(self) -> Sequence[Vector]:
        """The array's fields, or else its columns."""
        array = self._mapped_array()
        if array.dtype.names:
            fields = []
            for name in array.dtype.names:
                fields += vectors_of(name, array[name])
            return fields
        vectors = vectors_of("", array)
        signal = self._signal_of(vectors)
        return [vector._replace(source=vector.source._replace(signal=signal)) for vector in vectors]

    def _mapped_array(self) -> NDArray[Any]:
        """The array, which is read from the disk only as it is used."""
        try:
            with self.path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # NumPy warns of old headers
                read_array_header(file, self.path.stat().st_size)
                array: NDArray[Any] = np.load(self.path, mmap_mode="r", allow_pickle=False)
        except (*NPZ_DAMAGE, OSError) as error:
            raise InputError(
                f"{self.path}: this .npy is damaged or holds Python objects ({error}). Save plain numbers."
            ) from None
        return array

    def _signal_of(self, vectors: Sequence[Vector]) -> str | None:
        """The signal that the columns of an array with no fields are taken for."""
        named = signal_of(self.path.stem)
        if len(vectors) != 1:
            return named if named in MANY_CHANNELS else None
        if named or self.rate_hz:
            return named
        first_values = vectors[0].values[:VALUES_TO_JUDGE].astype(float)
        return "ibi" if looks_like_intervals(first_values) else None
