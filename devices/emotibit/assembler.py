"""Joins EmotiBit's per-tag packets into timed chunks, whichever way they came."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from affectloop.devices.base import DeviceStatus
from affectloop.devices.emotibit.protocol import SIGNAL_OF_TAG, SIGNALS, PpgChannel, Signal, signal_name
from affectloop.devices.sample_clock import Row, Run, SampleClock, Tolerance
from affectloop.messages import Chunk

_OPEN_GROUPS = 8
_VISIBLE_GAP_S = 0.25


@dataclass(slots=True)
class _Stream:
    name: str
    signal: Signal
    clock: SampleClock
    groups: dict[float, dict[str, list[float]]] = field(default_factory=dict)  # axes that await the others
    times_s: list[float] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    rate_hz: float = 0.0
    last_s: float = -math.inf
    resume_s: float = -math.inf


class Assembler:
    def __init__(
        self,
        status: DeviceStatus,
        tolerance: Tolerance,
        ppg_channel: PpgChannel,
        to_host_s: Callable[[float], float] = float,
        only: Collection[str] | None = None,
    ) -> None:
        """`to_host_s` converts from the scale on which packets are observed. `only` limits the signals."""
        self._status, self._tolerance, self._to_host_s = status, tolerance, to_host_s
        self._streams = {
            signal: _Stream(name, signal, SampleClock(signal.rates_hz, tolerance))
            for signal in SIGNALS
            if (name := signal_name(signal, ppg_channel)) in (only or (name,))
        }
        self._waiting: dict[str, _Stream] = {}
        self._chunks: list[Chunk] = []

    def wants(self, tag: str) -> bool:
        return SIGNAL_OF_TAG.get(tag) in self._streams

    def add(self, tag: str, samples: list[float], observed_s: float, stamped: bool) -> None:
        """Axes belong together if they share a device stamp or, with none, follow each other from X on."""
        stream = self._streams[SIGNAL_OF_TAG[tag]]
        tags = stream.signal.tags
        key = observed_s if stamped else 0.0
        if not stamped and tag == tags[0]:
            stream.groups.clear()
        axes = stream.groups.setdefault(key, {})
        axes[tag] = samples
        if len(axes) == len(tags):
            del stream.groups[key]
            if all(len(axis) == len(samples) for axis in axes.values()):
                rows = list(zip(*(axes[tag] for tag in tags), strict=True))
                self._keep(stream, stream.clock.push(observed_s, rows))
        elif len(stream.groups) > _OPEN_GROUPS:
            del stream.groups[min(stream.groups)]

    def flush(self, before_s: float = math.inf) -> None:
        """Release the packets held by each signal that has been quiet since `before_s`."""
        for stream in self._streams.values():
            self._keep(stream, stream.clock.flush(before_s))

    def restart(self) -> None:
        """The packets that follow are observed on a new scale."""
        self.flush()
        for stream in self._streams.values():
            stream.clock = SampleClock(stream.signal.rates_hz, self._tolerance)
            stream.groups.clear()
            stream.resume_s = stream.last_s + _VISIBLE_GAP_S

    def drain(self) -> list[Chunk]:
        """The samples that have been timed since the last call, earliest chunk first."""
        for stream in self._waiting.values():
            self._close_chunk(stream)
        self._waiting.clear()
        chunks, self._chunks = self._chunks, []
        return sorted(chunks, key=lambda chunk: chunk.times_s[0]) if len(chunks) > 1 else chunks

    def _keep(self, stream: _Stream, runs: list[Run]) -> None:
        self._status.lost_samples += stream.clock.lost_samples
        stream.clock.lost_samples = 0
        for run in runs:
            if run.rate_hz != stream.rate_hz:
                self._close_chunk(stream)
                stream.rate_hz = run.rate_hz
            first_s = self._to_host_s(run.first_s)
            step_s = self._to_host_s(run.first_s + run.step_s) - first_s
            if first_s < stream.last_s + step_s / 2:
                # The timing stepped back. A gap shows that; samples joined end to end would hide it.
                stream.resume_s = stream.last_s + _VISIBLE_GAP_S
            for i, row in enumerate(run.rows):
                if (time_s := first_s + i * step_s) < stream.resume_s:
                    self._status.lost_samples += 1
                    continue
                stream.times_s.append(time_s)
                stream.rows.append(row)
                stream.last_s = time_s
            self._status.rates_hz[stream.name] = 1 / step_s
            self._waiting[stream.name] = stream

    def _close_chunk(self, stream: _Stream) -> None:
        if stream.rows:
            times_s, samples = np.array(stream.times_s), np.array(stream.rows)
            self._chunks.append(Chunk(stream.name, times_s, samples, stream.rate_hz, stream.signal.channels))
            stream.times_s, stream.rows = [], []
