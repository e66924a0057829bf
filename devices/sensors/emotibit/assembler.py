"""Joins EmotiBit's per-tag packets into timed chunks, whichever way they came."""

import itertools
import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from affectloop.devices.base import DeviceStatus
from affectloop.devices.sensors.emotibit.protocol import SIGNALS, PpgChannel, signal_name
from affectloop.devices.timing.sample_clock import BY_ARRIVAL, SampleClock, Tolerance
from affectloop.devices.timing.signal_timer import SignalTimer
from affectloop.messages import Chunk, join

_OPEN_GROUPS = 8
_GATHER_S = 0.3  # only the pulse is urgent, and most of the server's work is for each chunk, not each sample


class _TaggedSignal(NamedTuple):
    tags: tuple[str, ...]
    timer: SignalTimer
    groups: dict[float, dict[str, list[float]]]  # axes that await the others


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
        self._signals = [
            _TaggedSignal(
                signal.tags,
                SignalTimer(name, clock, status, signal.channels, to_host_s, _GATHER_S * (name != "ppg")),
                {},
            )
            for signal in SIGNALS
            if (name := signal_name(signal, ppg_channel)) in (only or (name,))
            for clock in [
                SampleClock(
                    signal.rates_hz, tolerance, is_smooth=tolerance is BY_ARRIVAL and signal.name.startswith("ppg")
                )
            ]
        ]
        self._signal_of = {tag: tagged for tagged in self._signals for tag in tagged.tags}
        self._chunks: list[Chunk] = []

    def wants(self, tag: str) -> bool:
        return tag in self._signal_of

    def add(self, tag: str, samples: list[float], observed_s: float, stamped: bool) -> None:
        """Axes belong together if they share a device stamp or, with none, follow each other from X on."""
        tags, timer, groups = self._signal_of[tag]
        if len(tags) == 1:
            self._chunks += timer.push(observed_s, samples)
            return
        if not stamped and tag == tags[0]:
            groups.clear()
        axes = groups.setdefault(key := observed_s if stamped else 0.0, {})
        axes[tag] = samples
        if len(axes) == len(tags):
            x, y, z = map(groups.pop(key).__getitem__, tags)
            if len(x) == len(y) == len(z):
                self._chunks += timer.push(observed_s, list(zip(x, y, z, strict=True)))
        elif len(groups) > _OPEN_GROUPS:
            del groups[min(groups)]

    def flush(self, before_s: float = math.inf) -> None:
        """Release the packets held by each signal that has been quiet since `before_s`."""
        for tagged in self._signals:
            self._chunks += tagged.timer.flush(before_s)

    def restart(self) -> None:
        """The packets that follow are observed on a new scale."""
        for tagged in self._signals:
            self._chunks += tagged.timer.restart()
            tagged.groups.clear()

    def drain(self) -> list[Chunk]:
        """The samples that have been timed since the last call, earliest chunk first."""
        chunks, self._chunks = self._chunks, []
        if len(chunks) < 2:
            return chunks
        alike = itertools.groupby(sorted(chunks, key=lambda c: c.signal), key=lambda c: (c.signal, c.rate_hz))
        return sorted((join(list(group)) for _, group in alike), key=lambda chunk: chunk.times_s[0])
