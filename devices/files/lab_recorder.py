"""XDF files that others wrote, such as LabRecorder's."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from affectloop.devices.files import xdf_codec as codec
from affectloop.devices.files.base import MAX_CHANNELS, MAX_GAP_S, MAX_RATE_HZ
from affectloop.devices.files.columns import ColumnFile, SourceColumn, guess_signal, reported_pieces, stamped_pieces
from affectloop.devices.signals import MANY_CHANNELS, is_about_a_signal, signal_of
from affectloop.devices.timing.file_clock import fit_clock
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats

_SAMPLES_A_PIECE = 8192
_MOST_CHANNELS_IN_ALL = 16 * MAX_CHANNELS
_CLOCK_RESET_S = 5.0


@dataclass
class _ForeignStream:
    number: int
    info: ElementTree.Element
    offsets: list[tuple[float, float]] = field(default_factory=list)  # when each was measured, and its size
    has_samples: bool = False

    @cached_property
    def width(self) -> int:
        return int(self.text("channel_count"))

    @cached_property
    def declared_hz(self) -> float:
        return float(self.text("nominal_srate") or 0)

    @cached_property
    def form(self) -> str:
        return self.text("channel_format")

    def text(self, name: str) -> str:
        return (self.info.findtext(name) or "").strip()

    def on_recorders_clock(self, stamps_s: Floats) -> Floats:
        """Add the offset between the two computers' clocks."""
        if not self._offset_runs:
            return stamps_s
        distances_s = [max(run_s[0] - stamps_s[0], stamps_s[0] - run_s[-1]) for run_s, _ in self._offset_runs]
        return np.asarray(stamps_s + np.interp(stamps_s, *self._offset_runs[int(np.argmin(distances_s))]))

    @cached_property
    def _offset_runs(self) -> list[tuple[Floats, Floats]]:
        """The offsets between the restarts of the source's clock. Each is noisy, so it becomes a local median."""
        measured = np.array(self.offsets).reshape(-1, 2)
        measured = measured[(np.abs(measured) < 1e11).all(axis=1)]
        steps_s = np.diff(measured, axis=0)
        restarts = np.flatnonzero((steps_s[:, 0] < 0) | (np.abs(steps_s[:, 1]) > _CLOCK_RESET_S)) + 1
        runs = []
        for run in np.split(measured, restarts[:100]) if len(measured) else ():
            around = np.lib.stride_tricks.sliding_window_view(np.pad(run[:, 1], 4, mode="symmetric"), 9)
            runs.append((run[:, 0], np.median(around, axis=1)))
        return runs

    def sources(self) -> list[SourceColumn]:
        """A channel's label says what it is. Failing that, the stream's name or type does."""
        name, described = self.text("name"), self.info.findall("desc/channels/channel")[: self.width]
        labels = [
            (own.findtext("label") or own.findtext("name") or "", own.findtext("unit") or "") for own in described
        ]
        labels += [("", "")] * (self.width - len(labels))
        labelled = [guess_signal(SourceColumn(*label)) for label in labels]
        whole = [signal for signal in (signal_of(name), signal_of(self.text("type"))) if signal]
        if self.declared_hz > 20:  # whatever the strap is called, these are no beats
            whole.sort(key=lambda signal: signal in ("hr", "ibi"))
        sources = []
        for at, ((label, unit), signal) in enumerate(zip(labels, labelled, strict=True), 1):
            if not signal and whole and (whole[0] not in labelled or whole[0] in MANY_CHANNELS):
                signal = None if is_about_a_signal(label) or label.lower() == "nseq" else whole[0]
            full_name = name if self.width == 1 else f"{name}/{label or at}"
            sources.append(SourceColumn(full_name, unit, signal, label or str(at), alias=label))
        return sources


class LabRecorderFile(ColumnFile):
    """A stream's stamps are fitted as a whole, so shared, back-dated or jittery stamps and a false rate do no harm."""

    format_name = "XDF"
    guesses_from_names = False

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(codec.MAGIC)

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        sources: list[SourceColumn] = []
        for stream in self._numeric_streams:
            # Streams cannot be joined sample by sample, so a signal of many channels takes only its first stream.
            taken = {source.signal for source in sources} & set(MANY_CHANNELS)
            sources += [own._replace(signal=None) if own.signal in taken else own for own in stream.sources()]
        return sources

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        places = [(stream, channel) for stream in self._numeric_streams for channel in range(stream.width)]
        stream, channels = places[columns[0]][0], [places[column][1] for column in columns]
        if any(places[column][0] is not stream for column in columns):
            raise InputError(f"{self.path}: the channels of {signal} are in different streams. Choose those of one.")
        pieces = self._pieces(stream, channels)
        if signal == "ibi":
            return (Chunk(signal, stamps_s, samples, 0.0) for stamps_s, samples in pieces)
        if signal == "hr":
            return reported_pieces(signal, pieces)
        clock = fit_clock(
            lambda: (stamps for stamps, _ in self._pieces(stream, [])), self.rate_hz or stream.declared_hz
        )
        if not clock:
            self.warn_once(f"{self.path}: the stamps of '{stream.text('name')}' tell no rate. Give --rate.")
            return iter(())
        return stamped_pieces(signal, clock, pieces)

    def markers(self) -> Iterable[tuple[float, str]]:
        return self._markers

    @cached_property
    def _markers(self) -> list[tuple[float, str]]:
        markers: list[tuple[float, str]] = []
        texts = {stream.number: stream for stream in self._streams if stream.form == "string"}
        last_s = dict.fromkeys(texts, 0.0)
        for number, content in self._contents(texts):
            stream = texts[number]
            try:
                samples = codec.decode_texts(content, stream.width, last_s[number], stream.declared_hz)
            except (ValueError, struct.error):
                self._warn_of_damage()
                continue
            for stamp_s, text in samples:
                if abs(stamp_s) < 1e11:
                    last_s[number] = stamp_s
                    markers.append((float(stream.on_recorders_clock(np.array([stamp_s]))[0]), text))
        for stream in self._numeric_streams:
            if stream.text("type").lower() in ("marker", "markers") and not stream.declared_hz:
                for stamps_s, codes in self._pieces(stream, [0]):
                    markers += [(float(s), f"{code:.10g}") for s, code in zip(stamps_s, codes[:, 0], strict=True)]
        return markers

    def _pieces(self, stream: _ForeignStream, channels: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
        """Stamps and samples. The file's chunks are joined, since where they end means nothing."""
        stamps: list[Floats] = []
        samples: list[Floats] = []
        count, shift_s, last_s = 0, 0.0, None
        for own_stamps_s, own_samples in self._decoded(stream):
            own_stamps_s = stream.on_recorders_clock(own_stamps_s)
            if last_s is not None and abs(own_stamps_s[0] + shift_s - last_s) > MAX_GAP_S:  # its clock was set
                shift_s = last_s + _CLOCK_RESET_S - own_stamps_s[0]
            stamps.append(own_stamps_s + shift_s)
            last_s = float(stamps[-1][-1])
            samples.append(own_samples[:, list(channels)])
            count += len(own_stamps_s)
            if count >= _SAMPLES_A_PIECE:
                yield np.concatenate(stamps), np.concatenate(samples)
                stamps, samples, count = [], [], 0
        if count:
            yield np.concatenate(stamps), np.concatenate(samples)

    def _decoded(self, stream: _ForeignStream) -> Iterator[tuple[Floats, Floats]]:
        last_s = 0.0
        for _, content in self._contents([stream.number]):
            try:
                stamps_s, samples = codec.decode_numbers(content, stream.width, stream.form, last_s, stream.declared_hz)
                if len(stamps_s) and not (np.abs(stamps_s).max() < 1e11 and np.ptp(stamps_s) < MAX_GAP_S):
                    raise ValueError("not stamps")
            except (ValueError, struct.error):
                self._warn_of_damage()
                continue
            if len(stamps_s):
                last_s = float(stamps_s[-1])
                yield stamps_s, samples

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
                        if 0 < stream.width <= 8 * MAX_CHANNELS and 0 <= stream.declared_hz <= 10 * MAX_RATE_HZ:
                            streams[number] = stream
                    elif tag == codec.SAMPLES and number in streams:
                        streams[number].has_samples |= len(content) > 1 + content[0] if content else False
                    elif tag == codec.CLOCK_OFFSET and number in streams:
                        streams[number].offsets.append(struct.unpack("<dd", content))
                    elif not tag:
                        self._warn_of_damage()
                except (ElementTree.ParseError, ValueError, struct.error):
                    self._warn_of_damage()
        if not streams:
            raise InputError(f"{self.path}: this XDF file holds no stream, or is damaged. Copy it again.")
        if sum(stream.width for stream in streams.values()) > _MOST_CHANNELS_IN_ALL:
            raise InputError(f"{self.path}: over the limit of {_MOST_CHANNELS_IN_ALL} channels. Record fewer streams.")
        return list(streams.values())

    @cached_property
    def _numeric_streams(self) -> list[_ForeignStream]:
        return [stream for stream in self._streams if stream.form in codec.NUMBER_TYPES and stream.has_samples]

    def _warn_of_damage(self) -> None:
        self.warn_once(f"{self.path}: damaged or cut-off parts were left out.")
