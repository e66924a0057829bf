"""The XDF container, chunk by chunk.

pyxdf reads a whole file into memory and loses the order of its chunks, and it does not
write. Recording and exact replay need all three.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np

from affectloop.messages import Floats

MAGIC = b"XDF:"
FILE_HEADER, STREAM_HEADER, SAMPLES, CLOCK_OFFSET, BOUNDARY, STREAM_FOOTER = range(1, 7)
BOUNDARY_MARK = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
MAX_CHUNK_BYTES = 1 << 26
NUMBER_TYPES = {"double64": "<f8", "float32": "<f4", "int64": "<i8", "int32": "<i4", "int16": "<i2", "int8": "i1"}
DAMAGED = 0  # no tag of XDF's own: `read_chunks` gives it for what cannot be read

_STAMPED = 8  # a sample's first byte is the size of its stamp, or 0 if it has none
_STAMP = struct.Struct("<Bd")
_SIZE_WIDTHS = (1, 4, 8)  # a size is one byte that gives its width, and then so many bytes
_SHORT_SIZE = struct.Struct("<BB")
_LONG_SIZE = struct.Struct("<BI")
_TAG = struct.Struct("<H")
_TAG_AND_STREAM = struct.Struct("<HI")
_SEARCH_BLOCK_BYTES = 1 << 16


def encode_chunk(tag: int, content: bytes, stream_id: int | None = None) -> bytes:
    """A whole chunk. Only the file's header and a boundary belong to no stream."""
    head = _TAG.pack(tag) if stream_id is None else _TAG_AND_STREAM.pack(tag, stream_id)
    return _encode_size(len(head) + len(content)) + head + content


def encode_xml(fields: Mapping[str, Any]) -> bytes:
    """An `info` element. A mapping nests, and a list repeats its element."""
    info = ElementTree.Element("info")
    _add_children(info, fields)
    return b'<?xml version="1.0"?>' + ElementTree.tostring(info)


def encode_offset(time_s: float, offset_s: float) -> bytes:
    """The content of a chunk that says how far a stream's clock was off at that time."""
    return struct.pack("<dd", time_s, offset_s)


def encode_numbers(times_s: Floats, samples: Floats) -> bytes:
    """The content of a chunk of samples × channels, each with its stamp."""
    count, channels = samples.shape
    rows = np.empty(count, _row_type(channels))
    rows["flag"] = _STAMPED
    rows["time_s"] = times_s
    rows["values"] = samples
    return _encode_size(count) + rows.tobytes()


def decode_numbers(
    content: bytes, channels: int, form: str = "double64", last_s: float = 0.0, rate_hz: float = 0.0
) -> tuple[Floats, Floats]:
    """Times, and samples × channels. A sample with no stamp comes one period after the one before, or `last_s`."""
    count, at = _decode_size(content, 0)
    stamped = _row_type(channels, form)
    if len(content) - at == count * stamped.itemsize:  # every sample has its stamp
        rows = np.frombuffer(content, stamped, offset=at)
        return rows["time_s"].copy(), rows["values"].astype(float)
    sample_bytes = stamped["values"].itemsize
    times_s = []
    values = bytearray()
    while at < len(content):
        last_s, at = _decode_stamp(content, at, last_s, rate_hz)
        times_s.append(last_s)
        values += content[at : at + sample_bytes]
        at += sample_bytes
    if len(times_s) != count or at != len(content):
        raise ValueError("not samples of this many channels")
    samples = np.frombuffer(values, NUMBER_TYPES[form]).reshape(count, channels)
    return np.array(times_s), samples.astype(float)


def encode_texts(samples: Sequence[tuple[float, str]]) -> bytes:
    """The content of a chunk of one channel of texts, each given with its time."""
    parts = [_encode_size(len(samples))]
    for time_s, text in samples:
        encoded = text.encode()
        parts += [_STAMP.pack(_STAMPED, time_s), _encode_size(len(encoded)), encoded]
    return b"".join(parts)


def decode_texts(
    content: bytes, channels: int = 1, last_s: float = 0.0, rate_hz: float = 0.0
) -> list[tuple[float, str]]:
    """Times and texts, with commas between a sample's channels. Unstamped samples are timed as numbers are."""
    count, at = _decode_size(content, 0)
    samples = []
    for _ in range(count):
        last_s, at = _decode_stamp(content, at, last_s, rate_hz)
        texts = []
        for _ in range(channels):
            size, start = _decode_size(content, at)
            at = start + size
            texts.append(content[start:at].decode(errors="replace"))
        samples.append((last_s, ", ".join(texts)))
    return samples


def read_chunks(file: BinaryIO, start: int = len(MAGIC)) -> Iterator[tuple[int, int, bytes]]:
    """Each chunk's tag, stream id and content. After one that is `DAMAGED`, reading resumes at the next boundary."""
    file.seek(start)
    while width := file.read(1):
        began_at = file.tell()
        body = _read_body(file, width[0])
        tag = int.from_bytes(body[: _TAG.size], "little")
        if not FILE_HEADER <= tag <= STREAM_FOOTER:
            yield DAMAGED, 0, b""
            _seek_boundary(file, began_at)
        elif tag in (FILE_HEADER, BOUNDARY):
            yield tag, 0, body[_TAG.size :]
        else:
            stream_id = int.from_bytes(body[_TAG.size : _TAG_AND_STREAM.size], "little")
            yield tag, stream_id, body[_TAG_AND_STREAM.size :]


def _read_body(file: BinaryIO, size_width: int) -> bytes:
    """All of a chunk that follows its size. It is empty if the size is impossible, or the file ends too soon."""
    if size_width not in _SIZE_WIDTHS:
        return b""
    size = int.from_bytes(file.read(size_width), "little")
    if not _TAG.size <= size <= MAX_CHUNK_BYTES:
        return b""
    body = file.read(size)
    return body if len(body) == size else b""


def _seek_boundary(file: BinaryIO, at: int) -> None:
    """Go to just after the first boundary from `at` on, or to the end of the file."""
    file.seek(at)
    while True:
        block = file.read(_SEARCH_BLOCK_BYTES)
        if len(block) < len(BOUNDARY_MARK):
            return
        found_at = block.find(BOUNDARY_MARK)
        if found_at >= 0:
            file.seek(at + found_at + len(BOUNDARY_MARK))
            return
        at += len(block) - len(BOUNDARY_MARK) + 1  # the mark may lie across two blocks
        file.seek(at)


def _add_children(parent: ElementTree.Element, children: Mapping[str, Any]) -> None:
    for name, content in children.items():
        values = content if isinstance(content, list) else [content]
        for value in values:
            child = ElementTree.SubElement(parent, name)
            if isinstance(value, Mapping):
                _add_children(child, value)
            else:
                child.text = "".join(letter for letter in str(value) if letter.isprintable())


@lru_cache
def _row_type(channels: int, form: str = "double64") -> np.dtype[Any]:
    return np.dtype([("flag", "u1"), ("time_s", "<f8"), ("values", NUMBER_TYPES[form], (channels,))])


def _decode_stamp(content: bytes, at: int, last_s: float, rate_hz: float) -> tuple[float, int]:
    """The time of the sample that begins at `at`, and where its values begin."""
    if content[at : at + 1] != b"\0":
        _, time_s = _STAMP.unpack_from(content, at)
        return time_s, at + _STAMP.size
    if rate_hz:
        return last_s + 1 / rate_hz, at + 1
    return last_s, at + 1


def _encode_size(size: int) -> bytes:
    if size < 256:
        return _SHORT_SIZE.pack(1, size)
    return _LONG_SIZE.pack(4, size)


def _decode_size(content: bytes, at: int) -> tuple[int, int]:
    """The size that stands at `at`, and where it ends."""
    if at >= len(content) or content[at] not in _SIZE_WIDTHS:
        raise ValueError("not a size")
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end
