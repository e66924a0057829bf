"""One participant's sitting, encoded as XDF as it happens."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.metadata import version
from typing import Any, NamedTuple

from affectloop.devices.files import xdf
from affectloop.devices.files import xdf_codec as codec
from affectloop.messages import UNITS, Chunk, Event, Reading, to_json
from affectloop.server.storage.disk import DiskFile

_BOUNDARY_EVERY_S = 5.0
_STREAM_OF_EVENT = {"decision": xdf.DECISIONS, "beat": xdf.BEATS, "state": xdf.STATES, "status": xdf.STATUS}


@dataclass(slots=True)
class _WrittenStream:
    number: int
    first_s: float
    last_s: float
    samples: int = 0


class Checkpoint(NamedTuple):
    """A recording as it stood at one moment."""

    time_s: float
    size: int
    streams: list[_WrittenStream]


class Recording:
    """Encodes what it is given, and hands the bytes to the disk's thread."""

    def __init__(self, file: DiskFile, setup: Mapping[str, Any], now_s: float) -> None:
        """`setup` says who and what was recorded. `now_s` ties the server's clock to the date."""
        self.file = file
        self._source_id = f"affectloop-{setup['player']}"
        self._streams: dict[tuple[str, float, int], _WrittenStream] = {}
        self._boundary_s = now_s
        self._worth_keeping = False
        header = {
            "version": "1.0",
            "datetime": datetime.now().astimezone().isoformat(),
            "affectloop": {
                "format_version": xdf.FORMAT_VERSION,
                "software_version": version("affectloop"),
                "clock_at_datetime_s": now_s,
                "setup": to_json(setup),
            },
        }
        file.append(codec.MAGIC + codec.encode_chunk(codec.FILE_HEADER, codec.encode_xml(header)), essential=True)

    def write(self, item: Chunk | Reading | Event) -> None:
        if isinstance(item, Chunk):
            self._write_chunk(item)
        elif isinstance(item, Reading):
            self._write_text(xdf.READINGS, item.end_s, item.as_json())
        else:
            self._worth_keeping |= item.kind not in ("decision", "device", "state", "status", "profile")
            self._write_text(_STREAM_OF_EVENT.get(item.kind, xdf.EVENTS), item.time_s, {"kind": item.kind, **item.data})

    def checkpoint(self, now_s: float) -> Checkpoint:
        """Where it stands now, for `close` to go back to."""
        return Checkpoint(now_s, self.file.size, [replace(stream) for stream in self._streams.values()])

    def close(self, back_to: Checkpoint | None = None) -> None:
        """With `back_to`, all that came later is dropped. A recording into which nothing ever came is removed."""
        footers = b""
        for stream in back_to.streams if back_to else self._streams.values():
            footer = {
                "first_timestamp": stream.first_s,
                "last_timestamp": stream.last_s,
                "sample_count": stream.samples,
            }
            footers += codec.encode_chunk(codec.STREAM_FOOTER, codec.encode_xml(footer), stream.number)
        self.file.finish(self._worth_keeping, back_to.size if back_to else None, footers)

    def _write_chunk(self, chunk: Chunk) -> None:
        self._worth_keeping = True
        first_s, count = float(chunk.times_s[0]), chunk.samples.shape[1]
        key = (chunk.signal, chunk.rate_hz, count)
        if key not in self._streams:
            numbered = [f"{chunk.signal}_{number + 1}" for number in range(count)] if count > 1 else [chunk.signal]
            channels = [{"label": label, "unit": UNITS.get(chunk.signal, "")} for label in chunk.channels or numbered]
            # Without `can_drop_samples`, pyxdf would spread the samples evenly over any gap.
            details = {"channels": {"channel": channels}, "synchronization": {"can_drop_samples": "true"}}
            self._open(key, first_s, chunk.signal.partition("_")[0].upper(), "double64", details)
        self._append(key, float(chunk.times_s[-1]), len(chunk), codec.encode_numbers(chunk.times_s, chunk.samples))

    def _write_text(self, name: str, time_s: float, content: Mapping[str, Any]) -> None:
        key = (name, -1.0, 1)
        if key not in self._streams:
            self._open(key, time_s, "Markers", "string", {})
        self._append(key, time_s, 1, codec.encode_texts([(time_s, to_json(content))]))

    def _open(
        self, key: tuple[str, float, int], time_s: float, kind: str, form: str, details: Mapping[str, Any]
    ) -> None:
        name, rate_hz, count = key
        stream = self._streams[key] = _WrittenStream(len(self._streams) + 1, time_s, time_s)
        header = {
            "name": name,
            "type": kind,
            "channel_count": count,
            "nominal_srate": max(0.0, rate_hz),
            "channel_format": form,
            "source_id": self._source_id,
            "created_at": time_s,
            "desc": details,
        }
        opening = codec.encode_chunk(codec.STREAM_HEADER, codec.encode_xml(header), stream.number)
        # Every stream is on the one clock already, but readers expect to be told so.
        no_offset = codec.encode_chunk(codec.CLOCK_OFFSET, codec.encode_offset(time_s, 0.0), stream.number)
        self.file.append(opening + no_offset, essential=True)

    def _append(self, key: tuple[str, float, int], last_s: float, count: int, content: bytes) -> None:
        stream = self._streams[key]
        stream.last_s, stream.samples = last_s, stream.samples + count
        if last_s - self._boundary_s > _BOUNDARY_EVERY_S:
            self._boundary_s = last_s
            self.file.append(codec.encode_chunk(codec.BOUNDARY, codec.BOUNDARY_MARK))
        self.file.append(codec.encode_chunk(codec.SAMPLES, content, stream.number))
