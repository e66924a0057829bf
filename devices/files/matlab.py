"""MATLAB's `.mat`: plain variables, and what AcqKnowledge, LabChart and EEGLAB save."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from affectloop.devices import extras
from affectloop.devices.files.arrays import ArrayFile, Vector, vectors_of
from affectloop.devices.files.binary import reading
from affectloop.devices.files.columns import SourceColumn, guess_signal
from affectloop.fileio.archives import MAX_WHOLE_BYTES, allowed_bytes, check_size
from affectloop.fileio.tables import TIME_UNITS_S

_HEADER_BYTES, _MATRIX, _COMPRESSED, _SPARSE, _OPAQUE = 128, 14, 15, 5, 17
_DEEPEST, _MOST_VARIABLES, _MOST_ELEMENTS = 16, 2000, 1_000_000
_RATE = r"fs|sr|srate|sfreq|(sampling|sample|samp)?_?(rate|freq|frequency)(_hz)?"


class MatFile(ArrayFile):
    """It is read whole. A field of a struct is called `struct.field`, and a column of a matrix `matrix/2`."""

    format_name = "MATLAB .mat"
    rate_name = "a variable such as fs, with the rate,"

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")

    @cached_property
    def vectors(self) -> Sequence[Vector]:
        with reading(self.path), warnings.catch_warnings(action="ignore"):
            with self.path.open("rb") as file:
                is_hdf5 = file.read(10) == b"MATLAB 7.3"
            variables = _read_hdf5(self.path) if is_hdf5 else _read_version_5(self.path)
            return _acqknowledge(variables) or _labchart(variables) or _eeglab(variables) or _plain(variables)


def _plain(variables: Mapping[str, Any]) -> list[Vector]:
    scalars = {
        name.lower(): float(np.asarray(value).item())
        for name, value in variables.items()
        if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf"
    }

    def rate_hz(name: str) -> float | None:
        """Its own (`ecg_fs`, `fs_ecg`), or else that of the nearest struct around it."""
        parents = name.lower().split(".")
        own = re.escape(parents.pop())
        while True:
            inside = re.escape("".join(f"{parent}." for parent in parents))
            for pattern in (rf"{inside}({own}_?({_RATE})|({_RATE})_?{own})", rf"{inside}({_RATE})"):
                if found := [value for key, value in scalars.items() if re.fullmatch(pattern, key)]:
                    return found[0]
            if not parents:
                return None
            parents.pop()

    arrays = {name: value for name, value in variables.items() if isinstance(value, np.ndarray) and value.size > 1}
    return [vector for name, array in arrays.items() for vector in vectors_of(name, array, rate_hz(name))]


def _acqknowledge(variables: Mapping[str, Any]) -> list[Vector]:
    if not {"data", "labels", "units", "isi"} <= variables.keys():
        return []
    rate_hz = 1 / (float(variables["isi"]) * TIME_UNITS_S[str(variables.get("isi_units", "ms")).strip()])
    names, units = _texts(variables["labels"]), _texts(variables["units"])
    channels = variables["data"].reshape(len(variables["data"]), -1).T
    return [_vector(*channel, rate_hz) for channel in zip(names, units, channels, strict=True)]


def _labchart(variables: Mapping[str, Any]) -> list[Vector]:
    """All samples are in one vector, and the other variables are channels × blocks. Later blocks must be named."""
    if not {"data", "datastart", "dataend", "titles", "samplerate", "unittext", "unittextmap"} <= variables.keys():
        return []
    names, units = _texts(variables["titles"]), _texts(variables["unittext"])
    firsts, lasts, rates_hz, unit_numbers = (
        np.reshape(variables[key], (len(names), -1)) for key in ("datastart", "dataend", "samplerate", "unittextmap")
    )
    vectors = []
    for block, channel in np.argwhere(firsts.T > 0)[:_MOST_VARIABLES]:
        at = (channel, block)
        values = variables["data"][int(firsts[at]) - 1 : int(lasts[at])]
        name = names[channel] if firsts.shape[1] == 1 else f"{names[channel]}/block{block + 1}"
        vectors.append(_vector(name, units[int(unit_numbers[at]) - 1], values, float(rates_hz[at])))
    return [vector for vector in vectors if len(vector.values)]


def _eeglab(variables: Mapping[str, Any]) -> list[Vector]:
    for inside in ("EEG.", ""):
        data, rate_hz = variables.get(f"{inside}data"), variables.get(f"{inside}srate")
        if isinstance(data, np.ndarray) and data.ndim == 2 and rate_hz and f"{inside}chanlocs.1.labels" in variables:
            names = [str(variables.get(f"{inside}chanlocs.{at}.labels", at)) for at in range(1, len(data) + 1)]
            return [_vector(name, "", values, float(rate_hz)) for name, values in zip(names, data, strict=True)]
    return []


def _vector(name: str, unit: str, values: Any, rate_hz: float) -> Vector:
    source = SourceColumn(name, unit)
    return Vector(source._replace(signal=guess_signal(source)), values, rate_hz)


def _texts(value: Any) -> list[str]:
    return [str(text).strip() for text in np.atleast_1d(value)]


def _read_version_5(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    check_size(path, path.stat().st_size)
    variables = loadmat(io.BytesIO(_unpacked(path)), simplify_cells=True)
    flat = (pair for name, value in variables.items() if name[:2] != "__" for pair in _flattened(name, value))
    return dict(pair for pair, _ in zip(flat, range(_MOST_VARIABLES), strict=False))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    is_cells = isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O" and value.ndim)
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{name}.{key}", field)
    elif is_cells and not all(isinstance(cell, str) for cell in value):
        for at, cell in enumerate(value[:300], 1):
            yield from _flattened(f"{name}.{at}", cell)
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        yield name, value


def _unpacked(path: Path) -> bytes:
    """The file with its variables unpacked and checked, since SciPy allocates whatever a shape claims."""
    content, allowed = path.read_bytes(), allowed_bytes(path)
    order = "<" if content[126:128] == b"IM" else ">"
    parts, at, budget = [content[:_HEADER_BYTES]], _HEADER_BYTES, iter(range(_MOST_ELEMENTS))
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        element = content[at : at + 8 + size]
        if kind == _COMPRESSED:
            element = zlib.decompressobj().decompress(element[8:], allowed + 1)
        parts.append(element)
        check_size(path, sum(map(len, parts)))
        _check_elements(memoryview(element), order, 0, budget)
        at += 8 + size
    return b"".join(parts)


def _check_elements(content: memoryview, order: str, depth: int, budget: Iterator[int]) -> None:
    """Raises ValueError if an element claims more than it holds."""
    at = 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # a small element, whose content is in its tag
            kind, size = kind & 0xFFFF, 0
        body = content[at + 8 : at + 8 + size]
        is_known = 1 <= kind <= 18 and kind not in (8, 10, 11, _COMPRESSED)
        if not is_known or len(body) < size or depth > _DEEPEST or next(budget, None) is None:
            raise ValueError("a variable is cut off, of no known type, or nested too deeply or widely")
        if kind == _MATRIX and size:
            array_class = struct.unpack_from(f"{order}I", body, 8)[0] & 0xFF
            if array_class not in (_SPARSE, _OPAQUE):
                dimensions = min(32, struct.unpack_from(f"{order}I", body, 20)[0] // 4)
                shape = struct.unpack_from(f"{order}{dimensions}I", body, 24)
                if math.prod(filter(None, shape)) > (size if all(shape) else _MOST_VARIABLES):
                    raise ValueError("a variable's shape is larger than its content")
            _check_elements(body, order, depth + 1, budget)
        at += 8 + size + -size % 8


def _read_hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3. Its arrays are stored turned, and its cells are passed over."""
    h5py = extras.require("mat")
    variables: dict[str, Any] = {}
    sizes: list[int] = []

    def take(name: str, item: Any) -> bool | None:
        if name.startswith("#") or not isinstance(item, h5py.Dataset) or item.dtype.kind not in "iuf":
            return None
        if item.external or item.is_virtual or item.attrs.get("MATLAB_empty"):
            return None
        sizes.append(max(item.nbytes, math.prod(item.chunks or ()) * item.dtype.itemsize))
        check_size(path, sum(sizes), MAX_WHOLE_BYTES)
        values = np.asarray(item).T
        if item.attrs.get("MATLAB_class") == b"char":
            values = np.array(["".join(map(chr, row[:200])) for row in np.atleast_2d(values)[:1000]])
        variables[name.replace("/", ".")] = values.squeeze()[()]
        return True if len(variables) >= _MOST_VARIABLES else None

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return variables
