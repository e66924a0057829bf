"""BrainVision recordings, through MNE-Python: a `.vhdr` header, with its samples and markers in files beside it."""

import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from affectloop.devices import extras
from affectloop.devices.files.base import MAX_CHANNELS
from affectloop.devices.files.binary import reading
from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.errors import InputError
from affectloop.fileio.text import MAX_SMALL_FILE_BYTES, open_text
from affectloop.messages import Chunk

_FIRST_LINE = re.compile(rb"(\xef\xbb\xbf)?Brain ?Vision [\w -]*Header File")


class BrainVisionFile(ColumnFile):
    """Any of the three files stands for the recording."""

    format_name = "BrainVision"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        is_beside_header = path.suffix.lower() in (".eeg", ".vmrk", ".dat") and path.with_suffix(".vhdr").is_file()
        return is_beside_header or bool(_FIRST_LINE.match(head))

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        # MNE gives volts and siemens, by the factor that it keeps as each channel's range. Undoing that leaves the
        # file's own unit, also where MNE does not know it.
        units = re.findall(r"^Ch\d+=[^,\n]*,[^,\n]*,[^,\n]*,?([^,\n]*)", self._header, re.MULTILINE)
        units += [""] * len(self._raw.ch_names)
        return [
            SourceColumn(channel["ch_name"], unit.strip() or "µV", gain=1 / channel["range"])
            for channel, unit in zip(self._raw.info["chs"], units, strict=False)
        ]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        rate_hz = self.checked_rate_hz(self._raw.info["sfreq"], "SamplingInterval")
        with reading(self.path):
            for first, end, times_s in self.even_pieces(self._raw.n_times, rate_hz, len(self.sources)):
                yield Chunk(signal, times_s, self._raw.get_data(list(columns), first, end, verbose="error").T, rate_hz)

    def markers(self) -> Iterable[tuple[float, str]]:
        annotations = self._raw.annotations
        return [(float(s), str(text)) for s, text in zip(annotations.onset, annotations.description, strict=True)]

    @property
    def _header_path(self) -> Path:
        return self.path.with_suffix(".vhdr") if self.path.suffix.lower() in (".eeg", ".vmrk", ".dat") else self.path

    @cached_property
    def _header(self) -> str:
        with open_text(self._header_path) as file:
            return file.read(MAX_SMALL_FILE_BYTES)

    def _stated(self, key: str) -> str:
        stated = re.search(rf"^{key}\s*[=:](.*)", self._header, re.MULTILINE | re.IGNORECASE)
        return stated[1].strip() if stated else ""

    @cached_property
    def _raw(self) -> Any:
        for key in ("DataFile", "MarkerFile"):
            name = self._stated(key)
            is_beside = Path(name).name == name and (self.path.parent / name).is_file()
            if not is_beside and (key == "DataFile" or Path(name).name != name):
                raise InputError(
                    f"{self.path}: this BrainVision header names '{name[:60]}' as its {key}, which is not in the same "
                    "folder. Copy that file there, or correct the name in the header."
                )
        count = self._stated("NumberOfChannels")
        if not (count.isdecimal() and len(count) < 5 and 0 < int(count) <= 2 * MAX_CHANNELS):
            raise InputError(f"{self.path}: NumberOfChannels is not from 1 to {2 * MAX_CHANNELS}. Export it again.")
        mne = extras.require("brainvision")
        with reading(self.path), warnings.catch_warnings(action="ignore"):
            raw = mne.io.read_raw_brainvision(self._header_path, verbose="error")
            if raw.n_times > (self.path.parent / self._stated("DataFile")).stat().st_size:
                raise ValueError("it is shorter than its header says")
        return raw
