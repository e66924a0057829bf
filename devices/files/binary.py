"""Formats that an optional library reads: TDMS, EDF and WFDB."""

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
from affectloop.devices.files.columns import ColumnFile, SignalColumns
from affectloop.errors import InputError
from affectloop.messages import Chunk

_WFDB_HEADER = re.compile(rb"(#.*\n)*[\w/-]+ +\d+( .*)?\r?\n(#.*\n)*\S+ +\d+")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """These libraries raise whatever their parsers run into."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: damaged, or a part is missing ({error!r}). Copy or export it again.") from None


class TdmsFile(ColumnFile):
    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"TDSm")

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        with self._channels() as channels:
            return [SignalColumns(channel.name, str(channel.properties.get("unit_string", ""))) for channel in channels]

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
        with _reading(self.path), self.path.open("rb") as file, nptdms.TdmsFile.open(file) as tdms:
            yield [channel for group in tdms.groups() for channel in group.channels() if channel.dtype.kind in "iuf"]


class EdfFile(ColumnFile):
    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"0       ") and head[184:192].strip().isdigit()

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        axes = [re.search(r"\b[xyz]$", signal.label.lower()) for signal in self._edf.signals]
        return [
            SignalColumns(s.label, s.physical_dimension, label=axis and axis[0])
            for s, axis in zip(self._edf.signals, axes, strict=True)
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        signals = [self._edf.signals[column] for column in columns]
        rate_hz = self.checked_rate_hz(signals[0].sampling_frequency, "the rate")
        with _reading(self.path):
            for first, end, times_s in self.even_pieces(round(self._edf.duration * rate_hz), rate_hz, len(signals)):
                parts = [one.get_data_slice(first / rate_hz, end / rate_hz) for one in signals]
                yield Chunk(signal, times_s, np.column_stack(parts), rate_hz)

    def markers(self) -> Iterable[tuple[float, str]]:
        with _reading(self.path):
            return [(annotation.onset, annotation.text) for annotation in self._edf.annotations]

    @cached_property
    def _edf(self) -> Any:
        edfio = extras.require("edf")
        with _reading(self.path), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edf = edfio.read_edf(self.path, lazy_load_data=True, header_encoding="latin-1")
            if edf.reserved.startswith("EDF+D") and not edf.is_continuous:
                raise InputError(f"{self.path}: this EDF+D has breaks in it. Split it into continuous files.")
        for warning in caught:
            logging.getLogger(__name__).warning("%s: %s", self.path, warning.message)
        return edf


class WfdbFile(ColumnFile):
    """Either the `.hea` or a data file beside it."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        if path.suffix.lower() == ".hea":
            return bool(_WFDB_HEADER.match(head))
        return path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file()

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        with _reading(self.path):
            record = self._read(0, 1, None)
            return [
                SignalColumns(name or "", unit or "") for name, unit in zip(record.sig_name, record.units, strict=True)
            ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        with _reading(self.path):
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
