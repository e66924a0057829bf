"""MATLAB's `.mat`: plain variables, and what AcqKnowledge, LabChart, EEGLAB and PhysioNet save."""

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from affectloop.devices.files.arrays import ArrayFile, Vector, vectors_of
from affectloop.devices.files.damage import reporting_damage
from affectloop.devices.files.matlab_variables import MAX_VARIABLES, is_mat_file, read_variables
from affectloop.devices.files.sources import guessed_column
from affectloop.devices.files.wfdb_record import MatlabHeader, matlab_header
from affectloop.errors import InputError
from affectloop.fileio.tables import TIME_UNITS_S

_RATE_NAME = r"fs|sr|srate|sfreq|(sampling|sample|samp)?_?(rate|freq|frequency)(_hz)?"
_ACQKNOWLEDGE_VARIABLES = {"data", "labels", "units", "isi"}
_LABCHART_VARIABLES = {"data", "datastart", "dataend", "titles", "samplerate", "unittext", "unittextmap"}
_MISSING_COUNT = -32768  # in PhysioNet's records


class _Content(NamedTuple):
    """A file's channels, and the names of the variables that they were made from."""

    vectors: list[Vector]
    used: Collection[str]


class MatFile(ArrayFile):
    """A `.mat` file, which is read whole.

    A struct's field is called `struct.field`, and a matrix's second column `matrix/2`.
    """

    format_name = "MATLAB .mat"
    rate_name = "a variable such as fs, with the rate,"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Whether it is of level 4 or later, or is the header that PhysioNet puts beside such a file."""
        return is_mat_file(head) or matlab_header(path) is not None

    @property
    def vectors(self) -> Sequence[Vector]:
        """The channels of the first program whose layout fits, or else every array of numbers."""
        return self._content.vectors

    @property
    def passed_over(self) -> list[str]:
        """The variables that gave neither a channel nor anything about one."""
        return [f"the variable '{name}'" for name in _unused(self._variables, self._content.used)]

    @cached_property
    def _variables(self) -> dict[str, Any]:
        path = self.path.with_suffix(".mat") if self.path.suffix.lower() == ".hea" else self.path
        with reporting_damage(path), warnings.catch_warnings(action="ignore"):
            return read_variables(path)

    @cached_property
    def _content(self) -> _Content:
        variables = self._variables
        with reporting_damage(self.path), warnings.catch_warnings(action="ignore"):
            header = matlab_header(self.path)
            if header and "val" in variables:
                return _physionet_content(self.path, variables, header)
            for read_layout in (_acqknowledge_content, _labchart_content, _eeglab_content):
                content = read_layout(variables)
                if content and content.vectors:
                    return content
            if list(variables) == ["val"] and not self.rate_hz and not self.channels:
                self.warn_once(
                    f"{self.path}: has no rate and no names. If it is from PhysioNet, "
                    f"put {self.path.stem}.hea beside it, which has both."
                )
            return _plain_content(variables)


def _unused(variables: Mapping[str, Any], used: Collection[str]) -> list[str]:
    """The names of the other variables that hold anything. A struct of which nothing is used is named as a whole."""
    partly_used = {outer for name in used for outer in _outer_names(name)}
    unused = []
    for name, value in variables.items():
        whole_names = [outer for outer in _outer_names(name) if outer not in partly_used]
        if whole_names and np.size(value):
            unused.append(whole_names[0])
    return list(dict.fromkeys(unused))


def _outer_names(name: str) -> list[str]:
    """For `a.b.c`, these are `a`, `a.b` and `a.b.c`."""
    parts = name.split(".")
    return [".".join(parts[:count]) for count in range(1, len(parts) + 1)]


def _plain_content(variables: Mapping[str, Any]) -> _Content:
    """The channels of every array, each with the rate that some scalar gives it."""
    scalars = {}
    for name, value in variables.items():
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf":
            scalars[name] = float(np.asarray(value).item())
    vectors = []
    used = set()
    for name, value in variables.items():
        if not isinstance(value, np.ndarray) or value.size < 2:
            continue
        rate_name = _rate_name_of(name, scalars)
        if found := vectors_of(name, value, scalars[rate_name] if rate_name else None):
            vectors += found
            used |= {name, rate_name} if rate_name else {name}
    return _Content(vectors, used)


def _rate_name_of(name: str, scalar_names: Collection[str]) -> str | None:
    """An array's own rate (`ecg_fs`, `fs_ecg`) or else a general one (`fs`), from the nearest struct with either."""
    *structs, field = name.lower().split(".")
    field = re.escape(field)
    own_rate_name = rf"{field}_?({_RATE_NAME})|({_RATE_NAME})_?{field}"
    for depth in range(len(structs), -1, -1):
        prefix = re.escape("".join(f"{struct}." for struct in structs[:depth]))
        for rate_name in (own_rate_name, _RATE_NAME):
            for scalar_name in scalar_names:
                if re.fullmatch(rf"{prefix}({rate_name})", scalar_name.lower()):
                    return scalar_name
    return None


def _physionet_content(path: Path, variables: Mapping[str, Any], header: MatlabHeader) -> _Content:
    """`val` is channels × samples, in counts."""
    counts = np.atleast_2d(variables["val"])
    if len(counts) != len(header.sources):
        raise InputError(f"{path}: the .hea and the .mat differ in their number of signals. Download both again.")
    vectors = []
    for source, values in zip(header.sources, counts, strict=True):
        is_missing = values == _MISSING_COUNT
        samples = np.where(is_missing, np.nan, values) if is_missing.any() else values
        vectors.append(Vector(source, samples, header.rate_hz))
    return _Content(vectors, ["val"])


def _acqknowledge_content(variables: Mapping[str, Any]) -> _Content | None:
    """`data` is samples × channels, and `isi` is the time between two samples."""
    if not variables.keys() >= _ACQKNOWLEDGE_VARIABLES:
        return None
    period = float(variables["isi"])
    period_unit = str(variables.get("isi_units", "ms")).strip()
    rate_hz = 1 / (period * TIME_UNITS_S[period_unit])
    names = _texts(variables["labels"])
    units = _texts(variables["units"])
    data = variables["data"]
    channels = data.reshape(len(data), -1).T
    vectors = [
        Vector(guessed_column(name, unit), values, rate_hz)
        for name, unit, values in zip(names, units, channels, strict=True)
    ]
    return _Content(vectors, {*_ACQKNOWLEDGE_VARIABLES, "isi_units"})


def _labchart_content(variables: Mapping[str, Any]) -> _Content | None:
    """All samples are in `data`, and the other variables are channels × blocks, with places counted from 1.

    Each block of a channel is a vector of its own, so a later block is read only if the user names it.
    """
    if not variables.keys() >= _LABCHART_VARIABLES:
        return None
    names = _texts(variables["titles"])
    units = _texts(variables["unittext"])

    def by_channel_and_block(name: str) -> Any:
        return np.reshape(variables[name], (len(names), -1))

    firsts = by_channel_and_block("datastart")  # negative where a channel was off
    lasts = by_channel_and_block("dataend")
    rates_hz = by_channel_and_block("samplerate")
    unit_numbers = by_channel_and_block("unittextmap")
    has_one_block = firsts.shape[1] == 1

    vectors = []
    for block, channel in np.argwhere(firsts.T > 0)[:MAX_VARIABLES]:
        first = int(firsts[channel, block]) - 1
        values = variables["data"][first : int(lasts[channel, block])]
        name = names[channel] if has_one_block else f"{names[channel]}/block{block + 1}"
        unit = units[int(unit_numbers[channel, block]) - 1]
        if len(values):
            vectors.append(Vector(guessed_column(name, unit), values, float(rates_hz[channel, block])))
    return _Content(vectors, _LABCHART_VARIABLES)


def _eeglab_content(variables: Mapping[str, Any]) -> _Content | None:
    """`data` is channels × samples. It and the other variables may be in a struct called EEG."""
    for prefix in ("EEG.", ""):
        data = variables.get(f"{prefix}data")
        rate_hz = variables.get(f"{prefix}srate")
        is_matrix = isinstance(data, np.ndarray) and data.ndim == 2
        if not is_matrix or not rate_hz or f"{prefix}chanlocs.1.labels" not in variables:
            continue
        vectors = []
        for number, values in enumerate(np.asarray(data), 1):
            name = str(variables.get(f"{prefix}chanlocs.{number}.labels", number))
            vectors.append(Vector(guessed_column(name), values, float(rate_hz)))
        channel_fields = [name for name in variables if name.startswith(f"{prefix}chanlocs.")]
        return _Content(vectors, [f"{prefix}data", f"{prefix}srate", *channel_fields])
    return None


def _texts(value: Any) -> list[str]:
    """The rows of a character array, without their padding."""
    return [str(text).strip() for text in np.atleast_1d(value)]
