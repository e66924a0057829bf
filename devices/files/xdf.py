"""Reads affectloop's own recordings, in the order in which things happened."""

import json
import logging
import math
import struct
import time
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from affectloop.devices.files import xdf_codec as codec
from affectloop.devices.files.base import MAX_GAP_S, Batch, SignalFile
from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Reading

FORMAT_VERSION = 1
# Text streams of JSON. What came in is under EVENTS; the server made the others.
READINGS, EVENTS, DECISIONS = "readings", "events", "decisions"
BEATS, STATES, STATUS = "beats", "states", "status"
_WRITTEN_WITHIN_S = 15  # a running recording is written at least every 10 s

_log = logging.getLogger(__name__)


class _Stream(NamedTuple):
    name: str
    is_signal: bool  # or else text
    rate_hz: float
    channel_count: int
    channels: tuple[str, ...]


class XdfFile(SignalFile):
    """A recording that affectloop made."""

    format_name = "an affectloop recording"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(codec.MAGIC) and b"<affectloop>" in head[:600]

    @property
    def setup(self) -> Mapping[str, Any]:
        return self._opening[1]

    @property
    def header(self) -> Mapping[str, Any]:
        return self._opening[0]

    @property
    def began_s(self) -> float:
        return float(self.header["clock_at_datetime_s"])

    @cached_property
    def _opening(self) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
        with self.path.open("rb") as file:
            _, _, content = next(codec.read_chunks(file), (0, 0, b""))
        try:
            info = ElementTree.fromstring(content)
            header = {own.tag: own.text for own in (*info.iterfind("datetime"), *info.iterfind("affectloop/*"))}
            version, setup = int(header["format_version"] or ""), dict(json.loads(header.pop("setup") or ""))
            float(header["clock_at_datetime_s"] or "")
        except (ElementTree.ParseError, ValueError, TypeError, KeyError):
            raise InputError(f"{self.path}: the header of this recording is damaged. Copy it again.") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path}: a newer affectloop recorded it (format {version}). Update affectloop.")
        return header, setup

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(stream.name for stream, _ in self._contents() if stream.is_signal))

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        """One item a batch, so that a pipeline is pushed just as it was live."""
        for item in self.items([*self.stored_names(only, self.signals), EVENTS]):
            if not isinstance(item, Reading) and (kept := self.renamed(item)):
                yield [kept]

    def events(self) -> list[Event]:
        return [item for item in self.items([EVENTS]) if isinstance(item, Event)]

    def items(self, streams: Collection[str]) -> Iterator[Chunk | Reading | Event]:
        """The content of the named streams. Damaged parts are left out, with a warning."""
        last_s: dict[str, float] = {}
        damaged = 0
        for stream, content in self._contents():
            try:
                if stream.name not in streams:
                    damaged += not stream.name
                elif stream.is_signal:
                    yield _chunk(stream, content, last_s)
                else:
                    yield from [_from_json(stream, *sample) for sample in codec.decode_texts(content)]
            except (ValueError, KeyError, TypeError, AttributeError, struct.error):
                damaged += 1
        if damaged:
            _log.warning("%s: %d damaged or cut-off parts were left out; the rest was read.", self.path, damaged)

    def _contents(self) -> Iterator[tuple[_Stream, bytes]]:
        """Each chunk of samples with its stream. Damage comes as a stream with no name."""
        _ = self.setup  # refuses a foreign or newer file
        streams: dict[int, _Stream] = {}
        size = self.path.stat().st_size
        nameless = _Stream("", False, 0.0, 0, ())
        with self.path.open("rb") as file:
            for tag, stream_id, content in codec.read_chunks(file):
                if tag == codec.STREAM_HEADER:
                    streams[stream_id] = _stream(content) or nameless
                elif tag in (codec.SAMPLES, 0):
                    self.share_read = file.tell() / size
                    yield streams.get(stream_id, nameless), content


def is_closed(path: Path) -> bool:
    """A recording that is running, or that was killed, has no footers."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 64))
        return file.read().endswith(b"</sample_count></info>")


def is_being_written(path: Path) -> bool:
    """Whether a server, this one or another, is still recording to it."""
    return time.time() - path.stat().st_mtime < _WRITTEN_WITHIN_S and not is_closed(path)


def _stream(header: bytes) -> _Stream | None:
    try:
        info = ElementTree.fromstring(header)
        labels = tuple(label.text or "" for label in info.iterfind("desc/channels/channel/label"))
        rate_hz, count = float(info.findtext("nominal_srate", "")), int(info.findtext("channel_count", ""))
    except (ElementTree.ParseError, ValueError):
        return None
    name = info.findtext("name", "")
    return _Stream(
        name, info.findtext("channel_format") != "string", rate_hz, count, () if labels == (name,) else labels
    )


def _chunk(stream: _Stream, content: bytes, last_s: dict[str, float]) -> Chunk:
    times_s, samples = codec.decode_numbers(content, stream.channel_count)
    chunk = Chunk(stream.name, times_s, samples, stream.rate_hz, stream.channels)
    before_s = last_s.get(stream.name, math.nextafter(times_s[0], -math.inf))
    in_order = before_s < times_s[0] and (times_s[1:] > times_s[:-1]).all()
    if not (in_order and np.isfinite(before_s) and times_s[-1] < before_s + 30 * MAX_GAP_S):
        raise ValueError("times out of order")
    last_s[stream.name] = float(times_s[-1])
    return chunk


def _from_json(stream: _Stream, time_s: float, text: str) -> Reading | Event:
    data = json.loads(text)
    if stream.name != READINGS:
        return Event(data.pop("kind"), time_s, data)
    return Reading.from_json({**data, "end": time_s})
