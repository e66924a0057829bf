"""The files that EmotiBit's DataParser makes: one for each tag, with a row for each sample."""

import contextlib
import heapq
import itertools
from collections.abc import Iterator
from pathlib import Path

from affectloop.devices.sensors.emotibit.protocol import MARKER_TAGS, SIGNAL_OF_TAG, Packet
from affectloop.devices.sensors.emotibit.sd_card import SdCardFile
from affectloop.fileio.tables import Table
from affectloop.fileio.text import encoding_of, open_text

_NEEDED = ("emotibittimestamp", "packetnumber", "typetag")


class ParsedFiles(SdCardFile):
    """Any one of them stands for all. They are turned back into packets, since the parser spreads gaps over samples."""

    format_name = "EmotiBit, parsed"
    stands_for_folder = True

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return all(name in head[:4000].decode(encoding_of(head), "replace").lower() for name in _NEEDED)

    def _lines(self) -> Iterator[str]:
        stem, _, tag = self.path.stem.rpartition("_")
        tags = [*SIGNAL_OF_TAG, *MARKER_TAGS]
        siblings = {own: self.path.with_stem(f"{stem}_{own}") for own in tags} if tag.upper() in tags else {}
        siblings[tag.upper()] = self.path
        packets = [
            _markers_of(path) if own in MARKER_TAGS else self._packets_of(path)
            for own, path in siblings.items()
            if path.is_file()
        ]
        return (packet.line() for packet in heapq.merge(*packets, key=lambda packet: packet.stamp_ms))

    def _packets_of(self, path: Path) -> Iterator[Packet]:
        table = Table(path, lambda columns: set(_NEEDED) <= {column.name for column in columns}, "DataParser's header")
        names = [column.name for column in table.columns]
        stamp_at, number_at, tag_at = map(names.index, _NEEDED)
        for _, group in itertools.groupby(table.rows(quiet=True), key=lambda row: row[1][number_at]):
            rows = list(group)
            line, last = rows[-1]
            stamp_ms, number = (table.number(last[at], line) for at in (stamp_at, number_at))
            if not (0 <= stamp_ms < 1 << 32 and 0 <= number < 1 << 16):
                raise table.error(line, "the timestamp or the packet number is missing. Parse the raw file again.")
            if (tag := last[tag_at].strip().lower()) not in names:
                raise table.error(line, f"no column is named after the tag '{tag[:8]}'. Parse the raw file again.")
            samples = [repr(table.number(cells[names.index(tag)], line)) for line, cells in rows]
            self.share_read = table.share_read
            yield Packet(round(stamp_ms), int(number), len(samples), tag.upper(), samples)


def _markers_of(path: Path) -> Iterator[Packet]:
    """Notes, whose text is under UN, and LSL markers, whose text is under LD."""
    with open_text(path) as file:
        names = [name.strip().lower() for name in file.readline(4000).split(",")]
        for line in file:
            row = dict(zip(names, line.strip().split(","), strict=False))
            with contextlib.suppress(KeyError, ValueError, OverflowError):
                stamp_ms, number = round(float(row["emotibittimestamp"])), int(row["packetnumber"])
                payload = ["LD", row["ld"]] if "ld" in row else ["", row["un"]]
                yield Packet(stamp_ms, number, len(payload), row["typetag"], payload)
