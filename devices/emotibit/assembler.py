"""Joins EmotiBit's per-tag packets into timed chunks, whichever way they came."""

import itertools
import math
from collections.abc import Callable, Collection

from affectloop.devices.base import DeviceStatus
from affectloop.devices.emotibit.protocol import SIGNAL_OF_TAG, SIGNALS, PpgChannel, Signal, signal_name
from affectloop.devices.sample_clock import SampleClock, Tolerance
from affectloop.devices.track import Track
from affectloop.messages import Chunk, join

_OPEN_GROUPS = 8
_GATHER_S = 0.3  # only the pulse is urgent, and most of the server's work is for each chunk, not each sample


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
        self._tracks = {
            signal: Track(
                name,
                SampleClock(signal.rates_hz, tolerance),
                status,
                signal.channels,
                to_host_s,
                _GATHER_S * (name != "ppg"),
            )
            for signal in SIGNALS
            if (name := signal_name(signal, ppg_channel)) in (only or (name,))
        }
        # Axes that await the others.
        self._groups: dict[Signal, dict[float, dict[str, list[float]]]] = {signal: {} for signal in self._tracks}
        self._chunks: list[Chunk] = []

    def wants(self, tag: str) -> bool:
        return SIGNAL_OF_TAG.get(tag) in self._tracks

    def add(self, tag: str, samples: list[float], observed_s: float, stamped: bool) -> None:
        """Axes belong together if they share a device stamp or, with none, follow each other from X on."""
        signal = SIGNAL_OF_TAG[tag]
        if len(signal.tags) == 1:
            self._chunks += self._tracks[signal].push(observed_s, samples)
            return
        groups, key = self._groups[signal], observed_s if stamped else 0.0
        if not stamped and tag == signal.tags[0]:
            groups.clear()
        axes = groups.setdefault(key, {})
        axes[tag] = samples
        if len(axes) == len(signal.tags):
            del groups[key]
            if all(len(axis) == len(samples) for axis in axes.values()):
                rows = list(zip(*(axes[tag] for tag in signal.tags), strict=True))
                self._chunks += self._tracks[signal].push(observed_s, rows)
        elif len(groups) > _OPEN_GROUPS:
            del groups[min(groups)]

    def flush(self, before_s: float = math.inf) -> None:
        """Release the packets held by each signal that has been quiet since `before_s`."""
        for track in self._tracks.values():
            self._chunks += track.flush(before_s)

    def restart(self) -> None:
        """The packets that follow are observed on a new scale."""
        for signal, track in self._tracks.items():
            self._chunks += track.restart()
            self._groups[signal].clear()

    def drain(self) -> list[Chunk]:
        """The samples that have been timed since the last call, earliest chunk first."""
        chunks, self._chunks = self._chunks, []
        if len(chunks) < 2:
            return chunks
        alike = itertools.groupby(sorted(chunks, key=lambda c: c.signal), key=lambda c: (c.signal, c.rate_hz))
        return sorted((join(list(group)) for _, group in alike), key=lambda chunk: chunk.times_s[0])
