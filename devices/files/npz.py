"""NumPy's `.npz`: an array NAME and a scalar NAME_rate for each signal."""

import itertools
import math
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from affectloop.devices.files.base import GENERIC_SIGNALS, MAX_CHANNELS, MAX_RATE_HZ, Batch, SignalFile
from affectloop.errors import InputError
from affectloop.messages import Chunk

MAX_ARRAY_BYTES = 2 << 30
_BATCH_S = 120.0
_LOWEST_RATE_HZ = 0.1


class _Signal(NamedTuple):
    samples: NDArray[Any]
    rate_hz: float
    channels: tuple[str, ...]


class NpzFile(SignalFile):
    @classmethod
    def recognises(cls, head: bytes) -> bool:
        return head.startswith(b"PK") and b".npy" in head

    @cached_property
    def signals(self) -> tuple[str, ...]:
        with self._archive() as (_, keys):
            return tuple(name for name in GENERIC_SIGNALS if name in keys)

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        with self._archive() as (archive, keys):
            signals = {name: self._load(archive, keys, name) for name in self.signals if name in (only or (name,))}
        for step in itertools.count():
            batch = []
            for name, (samples, rate_hz, channels) in signals.items():
                first, end = (min(len(samples), math.ceil(s * _BATCH_S * rate_hz)) for s in (step, step + 1))
                if first < end:
                    batch.append(Chunk(name, np.arange(first, end) / rate_hz, samples[first:end], rate_hz, channels))
            if not batch:
                return
            yield batch

    @contextmanager
    def _archive(self) -> Iterator[tuple[Any, dict[str, str]]]:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                yield archive, {key.lower(): key for key in archive.files}
        except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError, RuntimeError) as error:
            raise InputError(
                f"{self.path}: this .npz is damaged or holds Python objects ({error}). "
                "Save plain numeric arrays with numpy.savez."
            ) from None

    def _load(self, archive: Any, keys: dict[str, str], name: str) -> _Signal:
        if archive.zip.getinfo(f"{keys[name]}.npy").file_size > MAX_ARRAY_BYTES:
            raise InputError(f"{self.path}: '{name}' is over the limit of 2 GB. Split the recording.")
        samples = archive[keys[name]]
        if samples.ndim == 2 and len(samples) == 1:
            samples = samples.T  # a MATLAB row vector
        if samples.dtype.kind not in "iuf" or samples.ndim not in (1, 2) or math.prod(samples.shape[1:]) > MAX_CHANNELS:
            raise InputError(
                f"{self.path}: '{name}' is {samples.dtype} of shape {samples.shape}. Save numbers, as samples "
                f"or as samples × channels (at most {MAX_CHANNELS})."
            )
        stated = archive[keys[f"{name}_rate"]] if f"{name}_rate" in keys else np.array(self.rate_hz or [])
        if stated.size != 1 or stated.dtype.kind not in "iuf" or not _LOWEST_RATE_HZ <= stated.item() <= MAX_RATE_HZ:
            raise InputError(
                f"{self.path}: '{name}_rate' is missing, or not one number from {_LOWEST_RATE_HZ} to {MAX_RATE_HZ}. "
                "Save the samples a second under that name, or leave it out and give --rate."
            )
        channels = archive[keys[f"{name}_channels"]].ravel() if f"{name}_channels" in keys else ()
        return _Signal(samples if samples.size else samples.ravel(), float(stated.item()), tuple(map(str, channels)))
