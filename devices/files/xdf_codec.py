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
_STAMPED = 8


def encode_chunk(tag: int, content: bytes, stream_id: int | None = None) -> bytes:
    body = struct.pack("<H", tag) + (b"" if stream_id is None else struct.pack("<I", stream_id)) + content
    return _encode_size(len(body)) + body


def encode_xml(fields: Mapping[str, Any]) -> bytes:
    """An `info` element. A mapping nests, and a list repeats its element."""

    def fill(parent: ElementTree.Element, children: Mapping[str, Any]) -> ElementTree.Element:
        for name, values in children.items():
            for value in values if isinstance(values, list) else [values]:
                child = ElementTree.SubElement(parent, name)
                if isinstance(value, Mapping):
                    fill(child, value)
                else:
                    child.text = "".join(letter for letter in str(value) if letter.isprintable())
        return parent

    return b'<?xml version="1.0"?>' + ElementTree.tostring(fill(ElementTree.Element("info"), fields))


def encode_offset(time_s: float, offset_s: float) -> bytes:
    return struct.pack("<dd", time_s, offset_s)


def encode_numbers(times_s: Floats, samples: Floats) -> bytes:
    rows = np.empty(len(times_s), _row_type(samples.shape[1]))
    rows["flag"], rows["time_s"], rows["values"] = _STAMPED, times_s, samples
    return _encode_size(len(rows)) + rows.tobytes()


def decode_numbers(
    content: bytes, channels: int, form: str = "double64", last_s: float = 0.0, rate_hz: float = 0.0
) -> tuple[Floats, Floats]:
    """Times and samples. A sample with no stamp comes one period after the one before, or after `last_s`."""
    count, at = _decode_size(content, 0)
    stamped = _row_type(channels, form)
    if len(content) - at == count * stamped.itemsize:
        rows = np.frombuffer(content, stamped, offset=at)
        return rows["time_s"].copy(), rows["values"].astype(float)
    size, times_s, values = stamped["values"].itemsize, [], bytearray()
    while at < len(content):
        has_stamp = bool(content[at])
        last_s = struct.unpack_from("<d", content, at + 1)[0] if has_stamp else last_s + (rate_hz and 1 / rate_hz)
        at += 1 + 8 * has_stamp + size
        times_s.append(last_s)
        values += content[at - size : at]
    if len(times_s) != count or at != len(content):
        raise ValueError("not samples of this many channels")
    return np.array(times_s), np.frombuffer(values, NUMBER_TYPES[form]).reshape(count, channels).astype(float)


def encode_texts(samples: Sequence[tuple[float, str]]) -> bytes:
    encoded = [(time_s, text.encode()) for time_s, text in samples]
    rows = (struct.pack("<Bd", _STAMPED, time_s) + _encode_size(len(text)) + text for time_s, text in encoded)
    return _encode_size(len(samples)) + b"".join(rows)


def decode_texts(
    content: bytes, channels: int = 1, last_s: float = 0.0, rate_hz: float = 0.0
) -> list[tuple[float, str]]:
    """Times and texts, with commas between a sample's channels. Unstamped samples are timed as numbers are."""
    count, at = _decode_size(content, 0)
    period_s = 1 / rate_hz if rate_hz else 0.0
    samples = []
    for _ in range(count):
        if content[at : at + 1] == b"\0":
            last_s, at = last_s + period_s, at + 1
        else:
            last_s, at = struct.unpack_from("<d", content, at + 1)[0], at + 9
        texts = []
        for _ in range(channels):
            size, start = _decode_size(content, at)
            at = start + size
            texts.append(content[start:at].decode(errors="replace"))
        samples.append((last_s, ", ".join(texts)))
    return samples


def read_chunks(file: BinaryIO) -> Iterator[tuple[int, int, bytes]]:
    """Each chunk's tag, stream id and content. Damage is given as tag 0, and reading resumes at the next boundary."""
    file.seek(len(MAGIC))
    while width := file.read(1):
        began_at = file.tell()
        size = int.from_bytes(file.read(width[0]), "little") if width[0] in (1, 4, 8) else 0
        body = file.read(size) if 2 <= size <= MAX_CHUNK_BYTES else b""
        tag = int.from_bytes(body[:2], "little")
        if len(body) != size or not FILE_HEADER <= tag <= STREAM_FOOTER:
            yield 0, 0, b""
            _seek_boundary(file, began_at)
        elif tag in (FILE_HEADER, BOUNDARY):
            yield tag, 0, body[2:]
        else:
            yield tag, int.from_bytes(body[2:6], "little"), body[6:]


def _seek_boundary(file: BinaryIO, at: int) -> None:
    file.seek(at)
    while len(block := file.read(1 << 16)) >= len(BOUNDARY_MARK):
        if (found := block.find(BOUNDARY_MARK)) >= 0:
            file.seek(at + found + len(BOUNDARY_MARK))
            return
        at = file.seek(at + len(block) - len(BOUNDARY_MARK) + 1)


@lru_cache
def _row_type(channels: int, form: str = "double64") -> np.dtype[Any]:
    return np.dtype([("flag", "u1"), ("time_s", "<f8"), ("values", NUMBER_TYPES[form], (channels,))])


def _encode_size(size: int) -> bytes:
    return struct.pack("<BB", 1, size) if size < 256 else struct.pack("<BI", 4, size)


def _decode_size(content: bytes, at: int) -> tuple[int, int]:
    if at >= len(content) or content[at] not in (1, 4, 8):
        raise ValueError("not a size")
    end = at + 1 + content[at]
    return int.from_bytes(content[at + 1 : end], "little"), end
