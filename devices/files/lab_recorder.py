"""XDF files that others wrote, such as LabRecorder's."""

import itertools
import logging
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from affectloop.devices.base import DeviceStatus
from affectloop.devices.files import xdf_codec as codec
from affectloop.devices.files.base import MAX_CHANNELS
from affectloop.devices.files.columns import ColumnFile, SignalColumns
from affectloop.devices.signals import MANY_CHANNELS, signal_of
from affectloop.devices.timing.sample_clock import BY_ARRIVAL, SampleClock, packet_bounds
from affectloop.devices.timing.signal_timer import IntervalTimer, SignalTimer
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats, join

_CHUNKS_A_PIECE = 200


@dataclass(slots=True)
class _ForeignStream:
    number: int
    info: ElementTree.Element
    offsets: list[tuple[float, float]] = field(default_factory=list)

    @property
    def width(self) -> int:
        return int(self.text("channel_count"))

    def text(self, name: str) -> str:
        return (self.info.findtext(name) or "").strip()

    def on_recorders_clock(self, stamps_s: Floats) -> Floats:
        """Each measured offset is noisy, so the median of those nearest in time is used."""
        if not self.offsets:
            return stamps_s
        measured_s, offsets_s = np.array(self.offsets).T
        nearest = int(np.abs(measured_s - stamps_s[0]).argmin())
        return stamps_s + float(np.median(offsets_s[max(0, nearest - 4) : nearest + 5]))


class LabRecorderFile(ColumnFile):
    """Samples are timed as a live LSL stream's are, so a false rate or shared stamps do no harm."""

    guesses_from_names = False
    _warned = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(codec.MAGIC)

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        sources = []
        for stream, channel in self._places:
            name, described = stream.text("name"), stream.info.findall("desc/channels/channel")[channel : channel + 1]
            label, unit = (described[0].findtext(key) or "" if described else "" for key in ("label", "unit"))
            signal = signal_of(label) or signal_of(name) or signal_of(stream.text("type"))
            full_name = name if stream.width == 1 else f"{name}/{label or channel + 1}"
            sources.append(SignalColumns(full_name, unit, signal, label or str(channel + 1)))
        # Streams cannot be joined sample by sample, so a signal of many channels takes only its first stream.
        first = {
            source.signal: stream for source, (stream, _) in reversed(list(zip(sources, self._places, strict=True)))
        }
        return [
            source._replace(signal=None)
            if source.signal in MANY_CHANNELS and first[source.signal] is not stream
            else source
            for source, (stream, _) in zip(sources, self._places, strict=True)
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        stream, channels = self._places[columns[0]][0], [self._places[column][1] for column in columns]
        if any(self._places[column][0] is not stream for column in columns):
            raise InputError(f"{self.path}: the channels of {signal} are in different streams. Choose those of one.")
        declared_hz, status = float(stream.text("nominal_srate") or 0), DeviceStatus()
        clock = SampleClock([hz for hz in (self.rate_hz, declared_hz) if hz], BY_ARRIVAL, any_rate=True)
        timer = IntervalTimer(status) if signal == "ibi" else SignalTimer(signal, clock, status)
        timed: list[Chunk] = []
        for stamps_s, samples in self._samples(stream, declared_hz):
            for first, end in itertools.pairwise(packet_bounds(stamps_s)):
                timed += timer.push(float(stamps_s[end - 1]), samples[first:end, channels].astype(float))
            if len(timed) > _CHUNKS_A_PIECE:
                yield join(timed)
                timed = []
        if timed := timed + timer.flush():
            yield join(timed)

    def markers(self) -> Iterable[tuple[float, str]]:
        texts = {s.number: s for s in self._streams if s.text("channel_format") == "string" and s.width == 1}
        for number, content in self._contents(texts):
            try:
                for time_s, text in codec.decode_texts(content):
                    yield float(texts[number].on_recorders_clock(np.array([time_s]))[0]), text
            except (ValueError, struct.error):
                self._warn_of_damage()

    def _samples(self, stream: _ForeignStream, declared_hz: float) -> Iterator[tuple[Floats, Floats]]:
        last_s = 0.0
        for _, content in self._contents([stream.number]):
            try:
                stamps_s, samples = codec.decode_numbers(
                    content, stream.width, stream.text("channel_format"), last_s, declared_hz
                )
            except (ValueError, struct.error):
                self._warn_of_damage()
                continue
            if len(stamps_s) and (np.abs(stamps_s) < 1e11).all():
                last_s = float(stamps_s[-1])
                yield stream.on_recorders_clock(stamps_s), samples

    def _contents(self, numbers: Iterable[int]) -> Iterator[tuple[int, bytes]]:
        wanted, size = set(numbers), self.path.stat().st_size
        with self.path.open("rb") as file:
            for tag, number, content in codec.read_chunks(file) if wanted else ():
                if tag == codec.SAMPLES and number in wanted:
                    self.share_read = file.tell() / size
                    yield number, content

    @cached_property
    def _streams(self) -> list[_ForeignStream]:
        streams: dict[int, _ForeignStream] = {}
        with self.path.open("rb") as file:
            for tag, number, content in codec.read_chunks(file):
                try:
                    if tag == codec.STREAM_HEADER:
                        stream = _ForeignStream(number, ElementTree.fromstring(content))
                        if 0 < stream.width <= 8 * MAX_CHANNELS and float(stream.text("nominal_srate") or 0) >= 0:
                            streams[number] = stream
                    elif tag == codec.CLOCK_OFFSET and number in streams:
                        streams[number].offsets.append(struct.unpack("<dd", content))
                    elif not tag:
                        self._warn_of_damage()
                except (ElementTree.ParseError, ValueError, struct.error):
                    self._warn_of_damage()
        if not streams:
            raise InputError(f"{self.path}: this XDF file holds no stream, or is damaged. Copy it again.")
        return list(streams.values())

    @cached_property
    def _places(self) -> list[tuple[_ForeignStream, int]]:
        numeric = [stream for stream in self._streams if stream.text("channel_format") in codec.NUMBER_TYPES]
        return [(stream, channel) for stream in numeric for channel in range(stream.width)]

    def _warn_of_damage(self) -> None:
        if not self._warned:
            logging.getLogger(__name__).warning("%s: damaged or cut-off parts were left out.", self.path)
        self._warned = True
