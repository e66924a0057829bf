"""Formats that an optional library reads: TDMS, EDF, BDF and WFDB."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from affectloop.devices import extras
from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.errors import InputError
from affectloop.messages import Chunk

_BDF_PART_BYTES = 1 << 22
_WFDB_HEADER = re.compile(rb"(#.*\n)*[\w/-]+ +\d+( .*)?\r?\n(#.*\n)*\S+ +\d+")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Makes one message of whatever a library's parser runs into."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: damaged, or a part is missing ({error!r}). Copy or export it again.") from None


class TdmsFile(ColumnFile):
    """LabVIEW's binary measurement files."""

    format_name = "LabVIEW .tdms"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"TDSm")

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        with self._channels() as channels:
            return [SourceColumn(channel.name, str(channel.properties.get("unit_string", ""))) for channel in channels]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        with self._channels() as every:
            channels = [every[column] for column in columns]
            step_s = channels[0].properties.get("wf_increment")
            rate_hz = self.checked_rate_hz(self.rate_hz or (step_s and 1 / step_s), "wf_increment")
            for first, end, times_s in self.even_pieces(min(map(len, channels)), rate_hz, len(channels)):
                yield Chunk(signal, times_s, np.column_stack([channel[first:end] for channel in channels]), rate_hz)

    @contextmanager
    def _channels(self) -> Iterator[list[Any]]:
        nptdms = extras.require("tdms")
        with reading(self.path), self.path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
            yield [channel for group in tdms.groups() for channel in group.channels() if channel.dtype.kind in "iuf"]


class EdfFile(ColumnFile):
    """EDF and continuous EDF+."""

    format_name = "EDF"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"0       ") and head[184:192].strip().isdigit()

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        axes = [re.search(r"\b[xyz]$", signal.label.lower()) for signal in self._edf.signals]
        return [
            SourceColumn(s.label, s.physical_dimension, label=axis and axis[0])
            for s, axis in zip(self._edf.signals, axes, strict=True)
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        signals = [self._edf.signals[column] for column in columns]
        rate_hz = self.checked_rate_hz(signals[0].sampling_frequency, "the rate")
        with reading(self.path):
            for first, end, times_s in self.even_pieces(round(self._edf.duration * rate_hz), rate_hz, len(signals)):
                parts = [one.get_data_slice(first / rate_hz, end / rate_hz) for one in signals]
                yield Chunk(signal, times_s, np.column_stack(parts), rate_hz)

    def markers(self) -> Iterable[tuple[float, str]]:
        with reading(self.path):
            return [(annotation.onset, annotation.text) for annotation in self._edf.annotations]

    @cached_property
    def _edf(self) -> Any:
        edfio = extras.require("edf")
        with reading(self.path), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edf = edfio.read_edf(self.path, lazy_load_data=True, header_encoding="latin-1")
            if edf.reserved.startswith("EDF+D") and not edf.is_continuous:
                raise InputError(f"{self.path}: this EDF+D has breaks in it. Split it into continuous files.")
        for warning in caught:
            logging.getLogger(__name__).warning("%s: %s", self.path, warning.message)
        return edf


class BdfFile(EdfFile):
    """BioSemi's 24-bit EDF. edfio reads only whole files, so it gets the header and a few records at a time."""

    format_name = "BDF"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"\xffBIOSEMI")

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        rate_hz, count = self.checked_rate_hz(self._edf.signals[columns[0]].sampling_frequency, "the rate"), 0
        with reading(self.path):
            for part in self._parts():
                samples = np.column_stack([part.signals[column].data for column in columns])
                yield Chunk(signal, (count + np.arange(len(samples))) / rate_hz, samples, rate_hz)
                count += len(samples)

    def markers(self) -> Iterable[tuple[float, str]]:
        markers, began_s = [], 0.0
        with reading(self.path):
            for part in self._parts() if self._edf.reserved.startswith("BDF+") else ():
                markers += [(began_s + annotation.onset, annotation.text) for annotation in part.annotations]
                began_s += part.duration
        return markers

    @cached_property
    def _edf(self) -> Any:
        with reading(self.path):
            first = next(self._parts())
        if first.reserved.startswith("BDF+D"):
            raise InputError(f"{self.path}: this BDF+D may have breaks in it. Export it as a continuous file.")
        return first

    def _parts(self) -> Iterator[Any]:
        edfio, size = extras.require("edf"), self.path.stat().st_size
        with self.path.open("rb") as file:
            count = int(file.read(256)[252:])
            file.seek(0)
            header = file.read(256 * (max(count, 0) + 1))
            lengths = header[256 + 216 * count : 256 + 224 * count]
            record_bytes = 3 * sum(int(lengths[at : at + 8]) for at in range(0, len(lengths), 8))
            if not 0 < record_bytes <= size - len(header):
                raise ValueError("it holds no whole record")
            while records := min(max(1, _BDF_PART_BYTES // record_bytes), (size - file.tell()) // record_bytes):
                content = header[:236] + b"%-8d" % records + header[244:] + file.read(records * record_bytes)
                self.share_read = file.tell() / size
                with warnings.catch_warnings(action="ignore"):
                    part = edfio.read_bdf(content, header_encoding="latin-1")
                yield part
            if file.tell() < size:
                self.warn_once(f"{self.path}: its last record is cut off, and was left out.")


class WfdbFile(ColumnFile):
    """Either the `.hea` or a data file beside it."""

    format_name = "WFDB"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".hea":
            return bool(_WFDB_HEADER.match(head))
        return path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file()

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        with reading(self.path):
            record = self._read(0, 1, None)
            return [
                SourceColumn(name or "", unit or "") for name, unit in zip(record.sig_name, record.units, strict=True)
            ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        with reading(self.path):
            header = extras.require("wfdb").rdheader(self._record)
            frame_hz = self.checked_rate_hz(header.fs, "the rate")
            for first, end, _ in self.even_pieces(header.sig_len, frame_hz, len(columns)):
                samples = np.column_stack(self._read(first, end, list(columns)).e_p_signal)
                each = len(samples) // (end - first)  # a signal may have several samples in a frame
                yield Chunk(signal, np.arange(first * each, end * each) / (frame_hz * each), samples, frame_hz * each)

    @property
    def _record(self) -> str:
        return str(self.path.absolute().with_suffix(""))

    def _read(self, first: int, end: int, columns: list[int] | None) -> Any:
        return extras.require("wfdb").rdrecord(self._record, first, end, columns, smooth_frames=False)
