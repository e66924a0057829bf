"""Joins EmotiBit's per-tag packets into timed chunks, whichever way they came."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from affectloop.devices.base import DeviceStatus
from affectloop.devices.sensors.emotibit.protocol import SIGNALS, PpgChannel, signal_name
from affectloop.devices.timing.sample_clock import BY_ARRIVAL, SampleClock, Tolerance
from affectloop.devices.timing.signal_timer import SignalTimer
from affectloop.messages import Chunk, join

_OPEN_GROUPS = 8
_GATHER_S = 0.4  # only the pulse is urgent, and most of the server's work is for each chunk, not each sample


class _TaggedSignal(NamedTuple):
    tags: tuple[str, ...]
    timer: SignalTimer
    groups: dict[float, dict[str, Sequence[float]]]  # axes that await the others
    untimed: list[tuple[float, Sequence[Any]]]  # packets with no stamp, which are timed together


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
                [],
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
        pulse_tag = next(signal.tags[0] for signal in SIGNALS if signal_name(signal, ppg_channel) == "ppg")
        self._pulse = self._signal_of.get(pulse_tag)
        self._chunks: list[Chunk] = []

    def wants(self, tag: str) -> bool:
        return tag in self._signal_of

    def add(self, tag: str, samples: Sequence[float], stamp_s: float) -> None:
        """Take a packet that the device has stamped. Axes belong together if they share a stamp."""
        tags, timer, groups, _ = self._signal_of[tag]
        if len(tags) == 1:
            self._chunks += timer.push(stamp_s, samples)
            return
        axes = groups.setdefault(stamp_s, {})
        axes[tag] = samples
        if len(axes) == len(tags):
            if rows := _rows_of(groups.pop(stamp_s), tags):
                self._chunks += timer.push(stamp_s, rows)
        elif len(groups) > _OPEN_GROUPS:
            del groups[min(groups)]

    def add_unstamped(self, tag: str, samples: Sequence[float], arrived_s: float) -> None:
        """Take a packet that has only its time of arrival. Axes belong together if they follow each other from X on."""
        tags, _, groups, untimed = self._signal_of[tag]
        if len(tags) == 1:
            untimed.append((arrived_s, samples))
        elif tag == tags[0]:
            groups[0] = {tag: samples}
        elif axes := groups.get(0):
            axes[tag] = samples
            if len(axes) == len(tags) and (rows := _rows_of(groups.pop(0), tags)):
                untimed.append((arrived_s, rows))

    def release(self) -> None:
        """Let the next `drain` also give the samples that only wait for their chunk to grow."""
        self._time_untimed()
        for tagged in self._signals:
            self._chunks += tagged.timer.release()

    def flush(self, before_s: float = math.inf) -> None:
        """Release the packets held by each signal that has been quiet since `before_s`."""
        self._time_untimed()
        for tagged in self._signals:
            self._chunks += tagged.timer.flush(before_s)

    def restart(self) -> None:
        """The packets that follow are observed on a new scale."""
        for tagged in self._signals:
            self._chunks += tagged.timer.restart()
            tagged.groups.clear()

    def drain(self) -> list[Chunk]:
        """The samples that have been timed since the last call, earliest chunk first."""
        self._time_untimed()
        chunks, self._chunks = self._chunks, []
        if len({chunk.signal for chunk in chunks}) < len(chunks):
            alike = itertools.groupby(sorted(chunks, key=lambda c: c.signal), key=lambda c: (c.signal, c.rate_hz))
            chunks = [join(list(group)) for _, group in alike]
        return sorted(chunks, key=lambda chunk: (chunk.times_s[0], chunk.signal))

    def drain_pulse(self) -> list[Chunk]:
        """Like `drain`, but the other signals' packets with no stamp wait, to be timed together later."""
        if self._pulse and self._pulse.untimed:
            self._chunks += self._pulse.timer.push_all(self._pulse.untimed)
            self._pulse.untimed.clear()
        chunks, self._chunks = self._chunks, []
        return chunks

    def _time_untimed(self) -> None:
        for _, timer, _, untimed in self._signals:
            if untimed:
                self._chunks += timer.push_all(untimed)
                untimed.clear()


def _rows_of(axes: dict[str, Sequence[float]], tags: tuple[str, ...]) -> list[tuple[float, float, float]]:
    """None at all if the axes differ in length, since they are then not of one moment."""
    x, y, z = axes[tags[0]], axes[tags[1]], axes[tags[2]]
    return list(zip(x, y, z, strict=True)) if len(x) == len(y) == len(z) else []
