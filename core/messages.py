"""What flows through the loop: samples in, readings out, events both ways."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Value: TypeAlias = float | int | str | None

# The unit of each signal's samples. A signal that is not listed, such as `ppg`, has none.
UNITS = {
    "abp": "mmHg",
    "acc": "g",
    "bsp": "mV",
    "ecg": "mV",
    "eda": "µS",
    "emg": "mV",
    "gyro": "deg/s",
    "hr": "bpm",
    "ibi": "s",
    "temperature": "°C",
    "thermopile": "°C",
}
# What intervals are scaled by: they are right, or milliseconds and Bluetooth's 1/1024 s were mixed up either way.
INTERVAL_UNIT_FACTORS = (1.0, 1 / 1.024, 1.024)


@dataclass(frozen=True, slots=True, eq=False)
class Chunk:
    """Consecutive samples of one signal.

    `times_s` rises strictly, also from one chunk to the next, and a jump in it is a gap.
    `samples` is samples × channels, with NaN for a missing one. `rate_hz` is nominal: it
    sizes filters and gaps, while every measurement uses the times. It is 0 for `ibi`, whose
    samples are intervals, each timed at the beat that ends it.

    >>> chunk = Chunk("eda", [0.0, 0.25, 0.5], [2.1, 2.2, 2.4], rate_hz=4)
    >>> print(chunk.samples.shape, chunk[1:].times_s)
    (3, 1) [0.25 0.5 ]
    """

    signal: str
    times_s: Floats
    samples: Floats
    rate_hz: float
    channels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        times_s = np.asarray(self.times_s, dtype=np.float64)
        samples = np.asarray(self.samples, dtype=np.float64)
        if samples.ndim == 1:
            samples = samples[:, np.newaxis]
        if samples.ndim != 2 or times_s.shape != samples.shape[:1] or not samples.size:
            raise ValueError(
                f"A chunk of {self.signal} needs at least one sample and one time for each: "
                f"got times {times_s.shape} and samples {samples.shape}."
            )
        if times_s is not self.times_s:
            object.__setattr__(self, "times_s", times_s)
        if samples is not self.samples:
            object.__setattr__(self, "samples", samples)

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, part: slice) -> Self:
        """Some of the samples, as a chunk that shares its arrays with this one."""
        return type(self)(self.signal, self.times_s[part], self.samples[part], self.rate_hz, self.channels)

    def shifted(self, by_s: float) -> Self:
        """The same samples, each timed `by_s` later."""
        return type(self)(self.signal, self.times_s + by_s, self.samples, self.rate_hz, self.channels)


def join(chunks: Sequence[Chunk]) -> Chunk:
    """Consecutive chunks of one signal, as one."""
    first = chunks[0]
    if len(chunks) == 1:
        return first
    times_s = np.concatenate([chunk.times_s for chunk in chunks])
    samples = np.concatenate([chunk.samples for chunk in chunks])
    return Chunk(first.signal, times_s, samples, first.rate_hz, first.channels)


@dataclass(frozen=True, slots=True)
class Reading:
    """What a pipeline makes of one window. A value that is not known is None."""

    pipeline: str
    start_s: float
    end_s: float
    valid: bool
    quality: float
    reason: str | None
    values: Mapping[str, Value]

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Self:
        """The reading that `as_json` described."""
        return cls(
            pipeline=data["pipeline"],
            start_s=data["start"],
            end_s=data["end"],
            valid=data["valid"],
            quality=data["quality"],
            reason=data["reason"],
            values=data["values"],
        )

    def as_json(self, origin_s: float = 0.0) -> dict[str, Any]:
        """The reading as recordings and `analyze` write it, with its times counted from `origin_s`."""
        return {
            "pipeline": self.pipeline,
            "start": round(self.start_s - origin_s, 6),
            "end": round(self.end_s - origin_s, 6),
            "valid": self.valid,
            "quality": self.quality,
            "reason": self.reason,
            "values": dict(self.values),
        }


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened at one moment: a beat, a marker, a score, a decision.

    `events.py` declares our own kinds. One that a plug-in's device makes up is recorded, and sent to the outputs.

    >>> Event("marker", 12.5, {"text": "The door opens"}).data["text"]
    'The door opens'
    """

    kind: str
    time_s: float
    data: Mapping[str, Any] = field(default_factory=dict)


def _as_json_value(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return str(value)


_ENCODER = json.JSONEncoder(default=_as_json_value)


def to_json(content: object) -> str:
    """JSON that also takes the NumPy numbers that a plug-in may hand over."""
    return _ENCODER.encode(content)
