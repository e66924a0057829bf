"""The streams of an XDF file that another program wrote: their channels and clocks, and which belong together."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from affectloop.devices.files.sources import SourceColumn, guessed_column
from affectloop.devices.signals import MANY_CHANNELS, is_about_a_signal, signal_of
from affectloop.messages import Floats

LARGEST_STAMP_S = 1e11  # a larger number is damage, and no time
CLOCK_RESET_S = 5.0  # an offset that jumps by more than this shows that the source's clock was set or restarted
LONGEST_BREAK_S = 3600.0  # streams that lie further apart than this are not of one sitting

_MOST_CLOCK_RESETS = 100
_OFFSETS_IN_MEDIAN = 9
_FASTEST_BEAT_STREAM_HZ = 20


class ClockOffset(NamedTuple):
    """One comparison of the source's clock with the recorder's."""

    measured_s: float  # when, on the source's clock
    offset_s: float


class _OffsetRun(NamedTuple):
    """The offsets from one restart of the source's clock to the next."""

    measured_s: Floats
    offsets_s: Floats

    def distance_s(self, stamp_s: float) -> float:
        """How far a stamp lies outside the run. It is negative for one inside."""
        return float(max(self.measured_s[0] - stamp_s, stamp_s - self.measured_s[-1]))


class Span(NamedTuple):
    """From the earliest of some samples to the latest, on the recorder's clock."""

    first_s: float
    last_s: float

    def distance_s(self, other: "Span") -> float:
        """The time between two spans. It is negative if they overlap, and infinite if either has no samples."""
        return max(self.first_s - other.last_s, other.first_s - self.last_s)


@dataclass
class ForeignStream:
    """A stream's header, and what a first pass over the file found of it."""

    number: int
    info: ElementTree.Element
    offsets: list[ClockOffset] = field(default_factory=list)
    is_readable: bool = True
    span: Span | None = None  # once it has been needed, since it takes a pass over the samples
    sample_bytes: range = range(0)  # the part of the file from its first chunk of samples to its last

    def stated(self, name: str) -> str:
        """A field of the header. Empty if it is not there."""
        return self.info.findtext(name, "").strip()

    @cached_property
    def channel_count(self) -> int:
        """How many values each sample has. Raises ValueError if the header does not say."""
        return int(self.stated("channel_count"))

    @cached_property
    def declared_hz(self) -> float:
        """The rate that the source claims. It is 0 for samples that come at no fixed rate."""
        return float(self.stated("nominal_srate") or 0)

    @cached_property
    def channel_format(self) -> str:
        """How the values are stored, such as `float32` or `string`."""
        return self.stated("channel_format")

    @cached_property
    def identity(self) -> tuple[object, ...]:
        """What stays the same when a source is restarted. One that has no id is known by its computer."""
        source = self.stated("source_id") or self.stated("hostname")
        return source, self.stated("type"), self.declared_hz, self._described_channels()

    # Its channels

    def sources(self, stream_name: str) -> list[SourceColumn]:
        """The channels. A channel's label says which signal it is, and failing that the stream's name or type does."""
        channels = self._described_channels()
        stream_signal = self._signal_of_stream()
        if stream_signal not in MANY_CHANNELS and any(channel.signal == stream_signal for channel in channels):
            stream_signal = None  # its one channel is known by its label, so the others are something else

        sources = []
        for number, channel in enumerate(channels, 1):
            signal = channel.signal
            may_be_signal = not is_about_a_signal(channel.name) and channel.name.lower() != "nseq"
            if not signal and may_be_signal:
                signal = stream_signal
            label = channel.name or str(number)
            name = stream_name if self.channel_count == 1 else f"{stream_name}/{label}"
            sources.append(SourceColumn(name, channel.unit, signal, label, alias=channel.name))
        return sources

    def _described_channels(self) -> list[SourceColumn]:
        """Each channel under its own label, which is empty if the header does not describe it."""
        channels = []
        for element in self.info.findall("desc/channels/channel")[: self.channel_count]:
            label = element.findtext("label") or element.findtext("name", "")
            channels.append(guessed_column(label, element.findtext("unit", "")))
        undescribed_count = self.channel_count - len(channels)
        return channels + [SourceColumn("")] * undescribed_count

    def _signal_of_stream(self) -> str | None:
        """The signal that the stream's name suggests, or else its type."""
        guesses = [signal_of(self.stated("name")), signal_of(self.stated("type"))]
        signals = [signal for signal in guesses if signal]
        if self.declared_hz > _FASTEST_BEAT_STREAM_HZ:  # even if the strap is called "HR", these are no beats
            waveforms = [signal for signal in signals if signal not in ("hr", "ibi")]
            if waveforms:
                return waveforms[0]
        return signals[0] if signals else None

    # Its clock

    def on_recorders_clock(self, stamps_s: Floats) -> Floats:
        """Convert the stamps of one chunk, by adding the offset between the two computers' clocks."""
        if not self._offset_runs:
            return stamps_s
        run = min(self._offset_runs, key=lambda run: run.distance_s(stamps_s[0]))
        return np.asarray(stamps_s + np.interp(stamps_s, run.measured_s, run.offsets_s))

    @cached_property
    def _offset_runs(self) -> list[_OffsetRun]:
        usable = [offset for offset in self.offsets if all(abs(value) < LARGEST_STAMP_S for value in offset)]
        if not usable:
            return []
        measured_s, offsets_s = np.array(usable).T
        is_restart = (np.diff(measured_s) < 0) | (np.abs(np.diff(offsets_s)) > CLOCK_RESET_S)
        restarts = np.flatnonzero(is_restart)[:_MOST_CLOCK_RESETS] + 1
        runs = zip(np.split(measured_s, restarts), np.split(offsets_s, restarts), strict=True)
        return [_OffsetRun(run_measured_s, _running_median(run_offsets_s)) for run_measured_s, run_offsets_s in runs]


class JoinedStream(NamedTuple):
    """All that one source sent. A recorder begins another stream each time that the source is restarted."""

    name: str  # it is `name#2` if an earlier stream has the same name and labels
    parts: list[ForeignStream]  # in order of time

    def sources(self) -> list[SourceColumn]:
        """The channels, which are the same in every part."""
        return self.parts[0].sources(self.name)


def joined_streams(streams: Sequence[ForeignStream], span_of: Callable[[ForeignStream], Span]) -> list[JoinedStream]:
    """Join the streams that have one name and source and follow each other. They keep the file's order."""
    namesakes: dict[str, list[ForeignStream]] = {}
    for stream in streams:
        namesakes.setdefault(stream.stated("name"), []).append(stream)
    all_parts = []
    for group in namesakes.values():
        all_parts += _following_each_other(group, span_of) if len(group) > 1 else [group]
    places = {stream.number: place for place, stream in enumerate(streams)}
    all_parts.sort(key=lambda parts: min(places[part.number] for part in parts))

    joined = []
    counts: Counter[str] = Counter()
    taken_names: set[str] = set()
    for parts in all_parts:
        name = parts[0].stated("name")
        counts[name] += 1
        channel_names = {source.name for source in parts[0].sources(name)}
        if counts[name] > 1 and channel_names & taken_names:
            name = f"{name}#{counts[name]}"
        taken_names |= channel_names
        joined.append(JoinedStream(name, parts))
    return joined


def _following_each_other(
    streams: Sequence[ForeignStream], span_of: Callable[[ForeignStream], Span]
) -> list[list[ForeignStream]]:
    """Sort streams into lists, in each of which a stream carries on from the one before."""
    spans = {stream.number: span_of(stream) for stream in streams}
    all_parts: list[list[ForeignStream]] = []
    for stream in sorted(streams, key=lambda stream: spans[stream.number]):
        for parts in all_parts:
            break_s = spans[stream.number].distance_s(spans[parts[-1].number])
            if stream.identity == parts[-1].identity and 0 < break_s <= LONGEST_BREAK_S:
                parts.append(stream)
                break
        else:
            all_parts.append([stream])
    return all_parts


def _running_median(offsets_s: Floats) -> Floats:
    """Each offset is noisy, so it is replaced by the median of those around it."""
    padded_s = np.pad(offsets_s, _OFFSETS_IN_MEDIAN // 2, mode="symmetric")
    return np.asarray(np.median(sliding_window_view(padded_s, _OFFSETS_IN_MEDIAN), axis=1))
