"""XDF files that other programs wrote, such as LabRecorder."""

import itertools
import math
import struct
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from affectloop.devices.files import xdf_codec as codec
from affectloop.devices.files.base import MAX_CHANNELS, MAX_GAP_S, MAX_RATE_HZ, Batch
from affectloop.devices.files.columns import ColumnFile, Marker
from affectloop.devices.files.pieces import StampedRows, timed_as_stamped, timed_by_clock
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.xdf_stream import (
    CLOCK_RESET_S,
    LARGEST_STAMP_S,
    LONGEST_BREAK_S,
    ClockOffset,
    ForeignStream,
    JoinedStream,
    Span,
    joined_streams,
)
from affectloop.devices.signals import MANY_CHANNELS
from affectloop.devices.timing.file_clock import fit_clock
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

_SAMPLES_A_PIECE = 8192
# A stream whose header claims more than these is passed over.
_MOST_CHANNELS_A_STREAM = 8 * MAX_CHANNELS
_HIGHEST_DECLARED_HZ = 10 * MAX_RATE_HZ
_MOST_CHANNELS_IN_ALL = 16 * MAX_CHANNELS


class _Place(NamedTuple):
    """Where one of the sources is."""

    stream: JoinedStream
    channel: int


class LabRecorderFile(ColumnFile):
    """An XDF file that is not ours.

    Each stream's stamps are fitted as a whole, so shared, back-dated or jittery stamps and a false rate do no harm.
    """

    format_name = "XDF"
    guesses_from_names = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it begins with XDF's mark."""
        return head.startswith(codec.MAGIC)

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        """The channels of each stream of numbers in turn."""
        sources: list[SourceColumn] = []
        for stream in self._numeric_streams:
            # Streams cannot be joined sample by sample, so a signal of many channels takes only its first stream.
            taken = {source.signal for source in sources if source.signal in MANY_CHANNELS}
            for source in stream.sources():
                sources.append(source._replace(signal=None) if source.signal in taken else source)
        return sources

    @property
    def passed_over(self) -> list[str]:
        """The streams that give neither channels nor markers."""
        names = []
        for stream in self._streams:
            if not stream.sample_bytes:
                names.append(f"the empty stream '{stream.stated('name')}'")
            elif not stream.is_readable:
                names.append(f"the unreadable stream '{stream.stated('name')}'")
        return names

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """The signals and the markers. A signal that lies far in time from the first of `only` is left out."""
        wanted = [signal for signal in only or self.signals if signal in self.signals]
        if len(wanted) > 1:
            only = [signal for signal in wanted if self._is_near(signal, wanted[0])]
        return super().batches(only)

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those channels, which must be in one stream, timed on the recorder's clock."""
        places = [self._places[column] for column in columns]
        stream = places[0].stream
        if any(place.stream is not stream for place in places):
            raise InputError(f"{self.path}: the channels of {signal} are in different streams. Choose those of one.")
        self._warn_of_namesakes(signal, stream)
        pieces = self._pieces(stream.parts, [place.channel for place in places])
        if signal == "ibi":
            return (Chunk(signal, stamps_s, samples, 0.0) for stamps_s, samples in pieces)
        if signal == "hr":
            return timed_as_stamped(signal, pieces)

        def stamps() -> Iterator[Floats]:
            return (piece.stamps_s for piece in self._pieces(stream.parts, channels=[]))

        clock = fit_clock(stamps, self.rate_hz or stream.parts[0].declared_hz)
        if not clock:
            self.warn_once(f"{self.path}: the stamps of '{stream.name}' tell no rate. Give --rate.")
            return iter(())
        return timed_by_clock(signal, clock, pieces)

    def markers(self) -> Iterable[Marker]:
        """The samples of every stream of text, and of streams of numbers whose type says that they are markers."""
        return self._markers

    # Streams that do not belong together

    def _is_near(self, signal: str, main_signal: str) -> bool:
        """Whether two signals can be of one sitting. The user is warned if their streams never overlap."""
        stream = self._stream_of(signal)
        main_stream = self._stream_of(main_signal)
        if stream is main_stream:
            return True
        distance_s = self._span(stream).distance_s(self._span(main_stream))
        if not 0 < distance_s < math.inf:
            return True
        is_near = distance_s <= LONGEST_BREAK_S
        outcome = "" if is_near else f" '{stream.name}' was left out."
        self.warn_once(
            f"{self.path}: the streams '{main_stream.name}' and '{stream.name}' never overlap, "
            f"since their stamps lie {distance_s:,.0f} s apart.{outcome} If they were recorded together, "
            "a program stamped its samples with a clock of its own. Have it use LSL's local_clock()."
        )
        return is_near

    def _warn_of_namesakes(self, signal: str, stream: JoinedStream) -> None:
        """Say what became of the other streams that have this one's name and signal."""
        name = stream.parts[0].stated("name")
        if len(stream.parts) > 1:
            self.warn_once(f"{self.path}: '{name}' was restarted. Its {len(stream.parts)} streams were joined.")
        for other in self._numeric_streams:
            if other is stream or other.parts[0].stated("name") != name or signal in self.channels:
                continue
            if channels := [source.name for source in other.sources() if source.signal == signal]:
                choice = ",".join(channels) if signal in MANY_CHANNELS else channels[0]
                self.warn_once(
                    f"{self.path}: another stream is called '{name}' too, but {self._difference(stream, other)}. "
                    f'It was left out. To use it instead, give --channel "{signal}={choice}".'
                )

    def _difference(self, stream: JoinedStream, other: JoinedStream) -> str:
        """Why another stream of the same name was not joined to this one."""
        if other.parts[0].identity != stream.parts[0].identity:
            return "has another source"
        distance_s = self._span(stream).distance_s(self._span(other))
        return f"lies {distance_s:,.0f} s from it" if distance_s > 0 else "overlaps it in time"

    def _stream_of(self, signal: str) -> JoinedStream:
        return self._places[self._chosen[signal][0].column].stream

    def _span(self, stream: JoinedStream) -> Span:
        return Span(self._span_of_part(stream.parts[0]).first_s, self._span_of_part(stream.parts[-1]).last_s)

    def _span_of_part(self, stream: ForeignStream) -> Span:
        if stream.span is None:
            first_s = math.inf
            last_s = -math.inf
            for stamps_s, _ in self._pieces([stream], channels=[]):
                first_s = min(first_s, float(stamps_s.min()))
                last_s = max(last_s, float(stamps_s.max()))
            stream.span = Span(first_s, last_s)
        return stream.span

    # Markers

    @cached_property
    def _markers(self) -> list[Marker]:
        markers: list[Marker] = []
        for stream in self._usable_streams:
            if stream.channel_format == "string":
                markers += self._text_markers(stream)
            elif stream.stated("type").lower() in ("marker", "markers") and not stream.declared_hz:
                markers += self._numeric_markers(stream)
        return markers

    def _text_markers(self, stream: ForeignStream) -> Iterator[Marker]:
        last_s = 0.0
        for content in self._contents(stream):
            try:
                samples = codec.decode_texts(content, stream.channel_count, last_s, stream.declared_hz)
            except (ValueError, struct.error):
                self._warn_of_damage()
                continue
            for stamp_s, text in samples:
                if abs(stamp_s) < LARGEST_STAMP_S:
                    last_s = stamp_s
                    (time_s,) = stream.on_recorders_clock(np.array([stamp_s]))
                    yield Marker(float(time_s), text)

    def _numeric_markers(self, stream: ForeignStream) -> Iterator[Marker]:
        for stamps_s, codes in self._pieces([stream], channels=[0]):
            for stamp_s, code in zip(stamps_s, codes[:, 0], strict=True):
                yield Marker(float(stamp_s), f"{code:.10g}")

    # Samples

    def _pieces(self, parts: Sequence[ForeignStream], channels: list[int]) -> Iterator[StampedRows]:
        """Those channels of a stream's parts. The file's chunks are joined, since where they end means nothing."""
        gathered: list[StampedRows] = []
        sample_count = 0
        for stamps_s, samples in itertools.chain.from_iterable(map(self._retimed, parts)):
            gathered.append(StampedRows(stamps_s, samples[:, channels]))
            sample_count += len(stamps_s)
            if sample_count >= _SAMPLES_A_PIECE:
                yield _joined(gathered)
                gathered = []
                sample_count = 0
        if gathered:
            yield _joined(gathered)

    def _retimed(self, stream: ForeignStream) -> Iterator[StampedRows]:
        """A stream's chunks on the recorder's clock. Where a clock was set to another day, a short gap is left."""
        shift_s = 0.0
        last_s = None
        for source_stamps_s, samples in self._decoded(stream):
            stamps_s = stream.on_recorders_clock(source_stamps_s)
            if last_s is not None and abs(stamps_s[0] + shift_s - last_s) > MAX_GAP_S:
                shift_s = last_s + CLOCK_RESET_S - stamps_s[0]
            stamps_s = stamps_s + shift_s
            last_s = float(stamps_s[-1])
            yield StampedRows(stamps_s, samples)

    def _decoded(self, stream: ForeignStream) -> Iterator[StampedRows]:
        """A stream's chunks as they are stored, without the empty and the damaged ones."""
        last_s = 0.0
        for content in self._contents(stream):
            try:
                stamps_s, samples = codec.decode_numbers(
                    content, stream.channel_count, stream.channel_format, last_s, stream.declared_hz
                )
            except (ValueError, struct.error):
                self._warn_of_damage()
                continue
            if not len(stamps_s):
                continue
            are_times = np.abs(stamps_s).max() < LARGEST_STAMP_S and np.ptp(stamps_s) < MAX_GAP_S
            if not are_times:
                self._warn_of_damage()
                continue
            last_s = float(stamps_s[-1])
            yield StampedRows(stamps_s, samples)

    def _contents(self, stream: ForeignStream) -> Iterator[bytes]:
        """The content of each of a stream's chunks of samples."""
        file_bytes = self.path.stat().st_size
        with self.path.open("rb") as file:
            for tag, number, content in codec.read_chunks(file, stream.sample_bytes.start):
                if tag == codec.SAMPLES and number == stream.number:
                    self.share_read = file.tell() / file_bytes
                    yield content
                if file.tell() >= stream.sample_bytes.stop:
                    return

    # The first pass, which finds the streams

    @cached_property
    def _streams(self) -> list[ForeignStream]:
        streams: dict[int, ForeignStream] = {}
        chunk_start = len(codec.MAGIC)
        with self.path.open("rb") as file:
            for tag, number, content in codec.read_chunks(file):
                try:
                    self._survey_chunk(streams, tag, number, content)
                except (ElementTree.ParseError, ValueError, struct.error):
                    self._warn_of_damage()
                if tag == codec.SAMPLES and number in streams and _holds_samples(content):
                    earlier = streams[number].sample_bytes
                    streams[number].sample_bytes = range(earlier.start if earlier else chunk_start, file.tell())
                if tag != codec.DAMAGED:
                    chunk_start = file.tell()
        if not streams:
            raise InputError(f"{self.path}: this XDF file holds no stream, or is damaged. Copy it again.")
        if sum(stream.channel_count for stream in streams.values() if stream.is_readable) > _MOST_CHANNELS_IN_ALL:
            raise InputError(f"{self.path}: over the limit of {_MOST_CHANNELS_IN_ALL} channels. Record fewer streams.")
        return list(streams.values())

    def _survey_chunk(self, streams: dict[int, ForeignStream], tag: int, number: int, content: bytes) -> None:
        """Add what one chunk says to the streams that have been found so far."""
        if tag == codec.DAMAGED:
            self._warn_of_damage()
        elif tag == codec.STREAM_HEADER:
            stream = ForeignStream(number, ElementTree.fromstring(content))
            stream.is_readable = _is_readable(stream)
            streams[number] = stream
        elif tag == codec.CLOCK_OFFSET and number in streams:
            streams[number].offsets.append(ClockOffset(*struct.unpack("<dd", content)))

    @property
    def _usable_streams(self) -> list[ForeignStream]:
        return [stream for stream in self._streams if stream.is_readable and stream.sample_bytes]

    @cached_property
    def _numeric_streams(self) -> list[JoinedStream]:
        numeric = [stream for stream in self._usable_streams if stream.channel_format != "string"]
        return joined_streams(numeric, self._span_of_part)

    @cached_property
    def _places(self) -> list[_Place]:
        places = []
        for stream in self._numeric_streams:
            places += [_Place(stream, channel) for channel in range(stream.parts[0].channel_count)]
        return places

    def _warn_of_damage(self) -> None:
        self.warn_once(f"{self.path}: damaged or cut-off parts were left out.")


def _is_readable(stream: ForeignStream) -> bool:
    """Whether a stream's header is within the limits, and names a known format."""
    has_sane_size = 0 < stream.channel_count <= _MOST_CHANNELS_A_STREAM
    has_sane_rate = 0 <= stream.declared_hz <= _HIGHEST_DECLARED_HZ
    return has_sane_size and has_sane_rate and stream.channel_format in (*codec.NUMBER_TYPES, "string")


def _holds_samples(content: bytes) -> bool:
    """Whether anything follows the number of samples, whose own length in bytes the first byte gives."""
    return len(content) > 0 and len(content) > 1 + content[0]


def _joined(parts: Sequence[StampedRows]) -> StampedRows:
    stamps_s = np.concatenate([part.stamps_s for part in parts])
    samples = np.concatenate([part.samples for part in parts])
    return StampedRows(stamps_s, samples)
