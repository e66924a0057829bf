"""What every file reader offers."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event

Batch: TypeAlias = Sequence[Chunk | Event]

# What the two generic forms may hold.
GENERIC_SIGNALS = ("ppg", "ecg", "eda", "abp", "acc", "emg", "bsp")
MAX_RATE_HZ = 100_000
MAX_CHANNELS = 512
MAX_GAP_S = 24 * 3600


class SignalFile(ABC):
    def __init__(self, path: Path, rate_hz: float | None = None) -> None:
        self.path = path
        self.rate_hz = rate_hz

    @classmethod
    @abstractmethod
    def recognises(cls, head: bytes) -> bool:
        """Whether a file that begins with these bytes is of this format."""

    @property
    @abstractmethod
    def signals(self) -> tuple[str, ...]: ...

    @abstractmethod
    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """The content in order of time, a bounded part at once. `only` limits the signals."""

    @property
    def setup(self) -> Mapping[str, Any]:
        """For a recording of ours: the player, the participant and the settings that made it."""
        return {}

    def require(self, signals: Sequence[str], pipeline: str) -> None:
        """Refuse a file that has none of the signals that a pipeline can work on."""
        if not set(signals) & set(self.signals):
            raise InputError(
                f"{self.path}: the pipeline '{pipeline}' needs a signal called {' or '.join(signals)}, but this "
                f"file has {', '.join(self.signals) or 'no signals'}. Rename the column, or choose another file."
            )

    def read(self, only: Collection[str] | None = None) -> list[Chunk]:
        """One chunk for each whole signal, in memory."""
        parts: dict[str, list[Chunk]] = {}
        for batch in self.batches(only):
            for item in batch:
                if isinstance(item, Chunk):
                    parts.setdefault(item.signal, []).append(item)
        return [
            Chunk(
                signal,
                np.concatenate([chunk.times_s for chunk in chunks]),
                np.concatenate([chunk.samples for chunk in chunks]),
                chunks[0].rate_hz,
                chunks[0].channels,
            )
            for signal, chunks in parts.items()
        ]
