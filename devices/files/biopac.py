"""BIOPAC's `.acq`, through bioread."""

import io
import itertools
import logging
import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from affectloop.devices import extras
from affectloop.devices.files.base import MAX_CHANNELS
from affectloop.devices.files.binary import reading
from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.errors import InputError
from affectloop.fileio.archives import check_size
from affectloop.messages import Chunk

_REVISIONS = range(30, 300)
_LONGEST_PATTERN = 1 << 22  # of samples, before channels of different rates repeat their order


class _HeaderFile(io.FileIO):
    """A file that gives out little more than it holds, since a damaged header can make bioread read in circles."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size = path.stat().st_size
        self._left = 2 * self._size + (1 << 21)

    def read(self, size: int | None = -1, /) -> bytes:
        content = super().read(min(self._size, size if size and size > 0 else 0))
        self._left -= max(len(content), 16)
        if self._left < 0:
            raise RuntimeError("its headers lead in a circle")
        return content


class AcqFile(ColumnFile):
    """Each channel has its own rate, a whole fraction of the file's."""

    format_name = "BIOPAC .acq"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        if len(head) < 1000:
            return False
        fields = [struct.unpack_from(f"{order}iih", head, 2) for order in "<>"]
        return any(revision in _REVISIONS and 24 < size < 1 << 20 and count > 0 for revision, size, count in fields)

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        return [
            SourceColumn(channel.name, channel.units, gain=channel.raw_scale_factor, offset=channel.raw_offset)
            for channel in self._reader.datafile.channels
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        channels = [self._reader.datafile.channels[column] for column in columns]
        if len({channel.frequency_divider for channel in channels}) > 1:
            raise InputError(f"{self.path}: the channels of {signal} differ in rate. Choose some with --channel.")
        rate_hz, count = self.checked_rate_hz(channels[0].samples_per_second, "the rate"), 0
        with reading(self.path):
            for parts in self._unpacked(columns) if self._reader.is_compressed else self._streamed(columns):
                length = min(map(len, parts))
                for first, end, times_s in self.even_pieces(length, rate_hz, len(parts)):
                    self.share_read = (count + end) / channels[0].point_count
                    samples = np.column_stack([part[first:end] for part in parts])
                    yield Chunk(signal, count / rate_hz + times_s, samples, rate_hz)
                count += length

    def markers(self) -> Iterable[tuple[float, str]]:
        markers = self._reader.datafile.event_markers or ()
        return [(marker.time_index, marker.text or str(marker.type)) for marker in markers]

    def _streamed(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        with self.path.open("rb") as file:
            self._reader.acq_file = file
            for buffers in self._reader.stream(columns):
                yield [buffers[column].buffer for column in columns]

    def _unpacked(self, columns: Sequence[int]) -> Iterator[list[Any]]:
        """bioread would unpack a channel whole, however large it came out."""
        datafile, unpackers = self._reader.datafile, []
        with self.path.open("rb") as file:
            for column in columns:
                header = datafile.channel_compression_headers[column]
                file.seek(header.compressed_data_offset)
                packed = file.read(min(header.compressed_data_len, self.path.stat().st_size))
                channel = datafile.channels[column]
                unpackers.append(itertools.islice(_inflated(packed, channel.dtype), 1 + (channel.point_count >> 16)))
        return map(list, zip(*unpackers, strict=False))

    @cached_property
    def _reader(self) -> Any:
        bioread = extras.require("acq")
        logging.getLogger("bioread").disabled = True  # what matters comes back as an exception, or as no data
        with reading(self.path), _HeaderFile(self.path) as file:
            reader = bioread.reader.Reader.read_headers(file)
            channels = reader.datafile.channels
            dividers = [channel.frequency_divider for channel in channels]
            size = sum(channel.data_length for channel in channels)
            if len(channels) > MAX_CHANNELS or min(dividers) < 1 or min(c.point_count for c in channels) < 0:
                raise ValueError("its channels make no sense")
            if reader.is_compressed:
                check_size(self.path, size // 10)  # a digital channel is nearly all zeros, and is unpacked in pieces
            elif size > self.path.stat().st_size or math.lcm(*dividers) * len(channels) > _LONGEST_PATTERN:
                raise ValueError("it is shorter than its header says")
        return reader


def _inflated(packed: bytes, kind: np.dtype[Any]) -> Iterator[Any]:
    unpacker = zlib.decompressobj()
    while part := unpacker.decompress(packed, kind.itemsize << 16):
        packed = unpacker.unconsumed_tail
        yield np.frombuffer(part, kind)
