"""PhysioNet's WFDB records, through the wfdb package, and the headers of those that are MATLAB files."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from affectloop.devices import extras
from affectloop.devices.files.columns import ColumnFile
from affectloop.devices.files.damage import reporting_damage
from affectloop.devices.files.sources import SourceColumn, guessed_column
from affectloop.fileio.text import read_head
from affectloop.messages import Chunk

# A line with the record's name and its number of signals, and then one for the first signal. Comments may precede each.
_HEADER = re.compile(rb"(#.*\n)*[\w/-]+ +\d+( .*)?\r?\n(#.*\n)*\S+ +\d+")

_RECORD_LINE = re.compile(r"\S+ +(?P<signal_count>\d+) +(?P<rate_hz>\d+(\.\d*)?)")
_MATLAB_SIGNAL_LINE = re.compile(
    r"\S+\.mat +16(x1)?\+\d+ +"  # the file, which holds 16-bit counts after so many bytes
    r"(?P<gain>-?\d+(\.\d*)?(e[-+]?\d+)?)(\((?P<baseline>-?\d+)\))?(/(?P<unit>\S*))? +"
    r"\d+ +(?P<zero>-?\d+)( +-?\d+){3} *(?P<name>.*)"
)
_DEFAULT_GAIN = 200.0  # the format's counts a unit where the gain is 0


class MatlabHeader(NamedTuple):
    """What a `.hea` file says of the rows of the matrix `val` in the `.mat` file beside it."""

    rate_hz: float
    sources: list[SourceColumn]


def matlab_header(path: Path) -> MatlabHeader | None:
    """The header of the record that this `.mat` or `.hea` file is part of. None if it is no record in a MATLAB file.

    The wfdb package refuses the headers of PhysioNet's challenges, which write the date in ways of their own.
    """
    header_path = path.with_suffix(".hea")
    if path.suffix.lower() not in (".hea", ".mat") or not header_path.is_file():
        return None
    text = read_head(header_path).decode(errors="replace")
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("#")]
    record = _RECORD_LINE.match(lines[0]) if lines else None
    signals = [found for line in lines[1:] if (found := _MATLAB_SIGNAL_LINE.fullmatch(line))]
    if not record or not signals or str(len(signals)) != record["signal_count"]:
        return None
    sources = []
    for number, signal in enumerate(signals, 1):
        counts_a_unit = float(signal["gain"]) or _DEFAULT_GAIN
        baseline = float(signal["baseline"] or signal["zero"])
        source = guessed_column(signal["name"] or str(number), signal["unit"] or "mV")
        sources.append(source._replace(gain=1 / counts_a_unit, offset=-baseline / counts_a_unit))
    return MatlabHeader(float(record["rate_hz"]), sources)


class WfdbFile(ColumnFile):
    """A WFDB record, named by its `.hea` header or by a data file beside that."""

    format_name = "WFDB"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it is a header, or a data file with a header of the same name."""
        if matlab_header(path):
            return False
        if path.suffix.lower() == ".hea":
            return bool(_HEADER.match(head))
        return path.suffix.lower() in (".dat", ".mat") and path.with_suffix(".hea").is_file()

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        """The signals, as the record's first frame shows them."""
        with reporting_damage(self.path):
            record = self._read_frames(0, 1, None)
            names_and_units = zip(record.sig_name, record.units, strict=True)
            return [SourceColumn(name or "", unit or "") for name, unit in names_and_units]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those signals. A signal that has several samples in a frame keeps them all."""
        with reporting_damage(self.path):
            header = extras.require("wfdb").rdheader(self._record_name)
            frame_hz = self.checked_rate_hz(header.fs, "the rate")
            for first, end, _ in self.even_pieces(header.sig_len, frame_hz, len(columns)):
                samples = np.column_stack(self._read_frames(first, end, list(columns)).e_p_signal)
                samples_a_frame = len(samples) // (end - first)
                rate_hz = frame_hz * samples_a_frame
                times_s = np.arange(first * samples_a_frame, end * samples_a_frame) / rate_hz
                yield Chunk(signal, times_s, samples, rate_hz)

    @property
    def _record_name(self) -> str:
        return str(self.path.absolute().with_suffix(""))

    def _read_frames(self, first: int, end: int, columns: list[int] | None) -> Any:
        return extras.require("wfdb").rdrecord(self._record_name, first, end, columns, smooth_frames=False)
