"""The raw file that an EmotiBit writes to its SD card."""

import contextlib
import itertools
import logging
import re
import statistics
from collections.abc import Collection, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path

from affectloop.devices.base import DeviceStatus
from affectloop.devices.files.base import Batch, SignalFile
from affectloop.devices.sensors.emotibit.decoders import PacketDecoder
from affectloop.devices.sensors.emotibit.protocol import (
    PPG_RATES_HZ,
    SIGNAL_OF_TAG,
    Packet,
    packet_or_none,
    signal_name,
)
from affectloop.fileio.text import encoding_of, open_text, share_read

_LINES_A_BATCH = 1500
_LINES_TO_SURVEY = 100_000  # about ten minutes
# The pulse sensor has its own oscillator, measured between these shares of its nominal rate.
_PULSE_RATE_SHARES = (0.988, 1.004)
_LONGEST_PAUSE_MS = 3_600_000
_RESAVED = re.compile(r'"?\d+"?([;\t])|"\d+",|\d+, ')

_log = logging.getLogger(__name__)


class SdCardFile(SignalFile):
    """Its lines go through the decoder that live packets do."""

    format_name = "EmotiBit, raw"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        lines = [
            _as_written(line) for line in head.decode(encoding_of(head), "replace").splitlines()[:60] if line.strip()
        ]
        tags = [packet.tag for line in lines if (packet := packet_or_none(line))]
        return len(tags) > len(lines) / 2 and any(tag[0].isalpha() for tag in tags)

    @cached_property
    def signals(self) -> tuple[str, ...]:
        tags = {packet.tag for packet in itertools.islice(self._packets(), 2000)}
        return tuple(sorted({signal_name(SIGNAL_OF_TAG[tag], "infrared") for tag in tags & SIGNAL_OF_TAG.keys()}))

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        status = DeviceStatus()
        decoder = PacketDecoder(status, only=self.stored_names(only, self.signals), file_pace=self._pace)
        for number, line in enumerate(self._lines(), 1):
            decoder.add_line(line)
            if number % _LINES_A_BATCH == 0:
                yield list(filter(None, map(self.renamed, decoder.drain())))
        yield list(filter(None, map(self.renamed, decoder.poll())))
        if status.malformed_packets:
            _log.warning("%s: %d damaged lines were left out.", self.path, status.malformed_packets)

    def timed_packets(self) -> Iterator[tuple[float, Packet]]:
        """Each packet, and the seconds from the start at which the device could have sent it."""
        due_s, newest_ms = 0.0, None
        for packet in self._packets():
            step_ms = packet.stamp_ms - (packet.stamp_ms if newest_ms is None else newest_ms)
            if 0 <= step_ms < _LONGEST_PAUSE_MS:
                due_s += step_ms / 1000 * self._pace
                newest_ms = packet.stamp_ms
            elif step_ms < -10_000:  # a reboot; small steps back are normal between tags
                newest_ms = packet.stamp_ms
            yield due_s, packet

    @cached_property
    def _pace(self) -> float:
        """Real seconds in one of the device's, which can be 3 % off.

        The file's time syncs say so, but late replies can mislead. The pulse sensor's rate
        is the second witness, and the last resort.
        """
        syncs, pulses = [], []
        for packet in itertools.islice(self._packets(), _LINES_TO_SURVEY):
            if packet.tag == "PI":
                pulses.append((packet.stamp_ms / 1000, packet.length))
            elif packet.tag == "TL" and packet.payload:
                with contextlib.suppress(ValueError):
                    wall = datetime.strptime(packet.payload[0], "%Y-%m-%d_%H-%M-%S-%f") - datetime.min
                    syncs.append((packet.stamp_ms / 1000, wall.total_seconds()))
        seconds = [pulses[i : i + 21] for i in range(0, len(pulses) - 20, 5)]
        rates_hz = [sum(n for _, n in s[1:]) / (s[-1][0] - s[0][0]) for s in seconds if s[-1][0] > s[0][0]]
        if not rates_hz or not (usual_hz := statistics.median(rates_hz)):
            return 1.0
        share = min((usual_hz / rate_hz for rate_hz in PPG_RATES_HZ), key=lambda share: abs(share - 1))
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in itertools.combinations(syncs, 2) if b[0] - a[0] > 30]
        low, high = _PULSE_RATE_SHARES
        if low <= share <= high or abs(share - 1) > 0.06:
            return 1.0
        synced = statistics.median(slopes) if slopes else 1.0
        return synced if share / high <= synced <= share / low else share / statistics.fmean(_PULSE_RATE_SHARES)

    def _lines(self) -> Iterator[str]:
        with open_text(self.path) as file:
            for number, line in enumerate(file):
                if number % 1000 == 0:
                    self.share_read = share_read(file)
                yield _as_written(line)

    def _packets(self) -> Iterator[Packet]:
        return (packet for line in self._lines() if (packet := packet_or_none(line)))


def _as_written(line: str) -> str:
    """Undo what a spreadsheet does to a line: other separators, decimal commas, quotes and padding."""
    if resaved := _RESAVED.match(line):
        separator = resaved[1] or ","
        cells = [cell.strip().strip('"') for cell in line.split(separator)]
        return ",".join(cell.replace(",", ".") for cell in cells)
    return line
