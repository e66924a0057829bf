"""Reads the variables of a `.mat` file through SciPy or h5py, without letting a small file claim much memory."""

import io
import itertools
import math
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from affectloop.devices import extras
from affectloop.fileio.archives import allowed_bytes, check_size

MAX_VARIABLES = 2000

# A file of level 4 has no header. Each variable has five integers, its name and its values.
_LEVEL_4_HEAD_BYTES = 20
_LEVEL_4_NAME = re.compile(rb"[A-Za-z_][\w.]*\0")
_LEVEL_4_VALUE_BYTES = (8, 4, 4, 2, 2, 1)  # by the tens of a variable's type
_LEVEL_4_SPARSE = 2  # in the ones of its type, after 0 for numbers and 1 for text

# After its header, a file of version 5 is a series of elements. Each has a tag, with its type and size, and a body.
_HEADER_BYTES = 128
_BYTE_ORDER_FIELD = slice(126, 128)
_TAG_BYTES = 8
_MATRIX_TYPE = 14  # its body is more elements: the flags, the dimensions, the name and the content
_COMPRESSED_TYPE = 15
_UNCOMPRESSED_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX_TYPE, 16, 17, 18}
# Where in a matrix's body these are.
_FLAGS_AT = 8
_DIMENSIONS_SIZE_AT = 20
_DIMENSIONS_AT = 24
# The classes of matrix whose shape says nothing of their size.
_SPARSE_CLASS = 5
_OPAQUE_CLASS = 17

_DEEPEST_NESTING = 16
_MOST_ELEMENTS = 1_000_000
_MOST_DIMENSIONS = 32
_MOST_CELLS = 300
_MOST_TEXTS = 1000
_LONGEST_TEXT = 200


def is_mat_file(head: bytes) -> bool:
    """Whether these bytes begin with the header of version 5 or later, or with a variable of level 4."""
    if head.startswith(b"MATLAB"):
        return head[_BYTE_ORDER_FIELD] in (b"IM", b"MI")
    return _level_4_variable(head, 0) is not None


def read_variables(path: Path) -> dict[str, Any]:
    """The file's arrays, numbers and texts by name. A struct's field is `struct.field`, and a cell is `cells.1`.

    What is there but is not read, such as a sparse matrix, has the value None.
    """
    with path.open("rb") as file:
        title = file.read(10)
    if title == b"MATLAB 7.3":
        return _read_hdf5(path)
    check_size(path, path.stat().st_size)
    stored = _read_version_5(path) if title.startswith(b"MATLAB") else _read_level_4(path)
    stored = {name: value for name, value in stored.items() if not name.startswith("__")}  # those are SciPy's own
    flattened = itertools.chain.from_iterable(_flattened(name, value) for name, value in stored.items())
    variables = dict(itertools.islice(flattened, MAX_VARIABLES))
    if len(variables) == MAX_VARIABLES:
        variables |= {name: None for name in stored if name not in variables}
    return variables


# Level 4


class _Level4Variable(NamedTuple):
    """What the head of a variable says."""

    name: str
    is_read: bool  # not if it is sparse or empty, since its shape then says nothing of its size
    end: int


def _read_level_4(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import

    content = path.read_bytes()
    found = []
    at = 0
    while at < len(content):
        variable = _level_4_variable(content, at)
        if not variable or variable.end > len(content):
            raise ValueError("a variable is cut off, or of no known type")
        found.append(variable)
        at = variable.end
    if len({variable.name for variable in found}) < len(found):
        raise ValueError("two variables have one name")
    wanted = [variable.name for variable in found[:MAX_VARIABLES] if variable.is_read]
    values = loadmat(io.BytesIO(content), simplify_cells=True, variable_names=wanted)
    return {variable.name: values.get(variable.name) for variable in found}


def _level_4_variable(content: bytes, at: int) -> _Level4Variable | None:
    """The variable that begins there. None if those bytes are no head of one."""
    name_at = at + _LEVEL_4_HEAD_BYTES
    name = _LEVEL_4_NAME.match(content, name_at)
    if not name:
        return None
    for byte_order, first_type in (("<", 0), (">", 1000)):
        full_type, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{byte_order}5I", content, at)
        value_type, kind = divmod(full_type - first_type, 10)
        is_known = 0 <= value_type < len(_LEVEL_4_VALUE_BYTES) and kind <= _LEVEL_4_SPARSE and is_complex <= 1
        if is_known and name_bytes == len(name[0]):
            value_bytes = rows * columns * _LEVEL_4_VALUE_BYTES[value_type] * (1 + is_complex)
            is_read = value_bytes > 0 and kind != _LEVEL_4_SPARSE
            return _Level4Variable(name[0][:-1].decode(), is_read, name.end() + value_bytes)
    return None


# Versions 5 to 7


def _read_version_5(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat  # slow to import

    return dict(loadmat(io.BytesIO(_unpacked_and_checked(path)), simplify_cells=True))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The full name and the value of all that a variable holds."""
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flattened(f"{name}.{key}", field)
    elif _is_cell_array(value) and not all(isinstance(cell, str) for cell in value):
        for number, cell in enumerate(value[:_MOST_CELLS], 1):
            yield from _flattened(f"{name}.{number}", cell)
        if len(value) > _MOST_CELLS:
            yield f"{name}.{_MOST_CELLS + 1} and later", None
    elif isinstance(value, np.ndarray | np.generic | str | int | float):
        yield name, value
    else:
        yield name, None


def _is_cell_array(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "O" and value.ndim > 0
    return isinstance(value, list)


def _unpacked_and_checked(path: Path) -> bytes:
    """The file with its variables unpacked. They are checked first, since SciPy allocates whatever a shape claims."""
    content = path.read_bytes()
    most_bytes = allowed_bytes(path)
    byte_order = "<" if content[_BYTE_ORDER_FIELD] == b"IM" else ">"
    checker = _ElementChecker(byte_order)
    parts = [content[:_HEADER_BYTES]]
    total_bytes = _HEADER_BYTES
    at = _HEADER_BYTES
    while at + _TAG_BYTES <= len(content):
        element_type, size = struct.unpack_from(f"{byte_order}II", content, at)
        element = content[at : at + _TAG_BYTES + size]
        if element_type == _COMPRESSED_TYPE:
            element = zlib.decompressobj().decompress(element[_TAG_BYTES:], most_bytes + 1)
        total_bytes += len(element)
        check_size(path, total_bytes)
        checker.check(memoryview(element))
        parts.append(element)
        at += _TAG_BYTES + size
    return b"".join(parts)


class _ElementChecker:
    """Walks through the elements of one file, and raises ValueError at one that claims more than it holds."""

    def __init__(self, byte_order: str) -> None:
        self._byte_order = byte_order
        self._element_count = 0

    def check(self, content: memoryview, depth: int = 0) -> None:
        """Check a series of elements, and all those inside them."""
        at = 0
        while at + _TAG_BYTES <= len(content):
            element_type, size = self._integers(content, at, count=2)
            if element_type >> 16:  # a small element, whose size and content are all in its tag
                element_type &= 0xFFFF
                size = 0
            at += _TAG_BYTES
            body = content[at : at + size]
            self._element_count += 1
            is_too_much = depth > _DEEPEST_NESTING or self._element_count > _MOST_ELEMENTS
            if element_type not in _UNCOMPRESSED_TYPES or len(body) < size or is_too_much:
                raise ValueError("a variable is cut off, of no known type, or nested too deeply or widely")
            if element_type == _MATRIX_TYPE and size:
                self._check_shape(body)
                self.check(body, depth + 1)
            padding = -size % 8
            at += size + padding

    def _check_shape(self, matrix: memoryview) -> None:
        (flags,) = self._integers(matrix, _FLAGS_AT, count=1)
        matrix_class = flags & 0xFF
        if matrix_class in (_SPARSE_CLASS, _OPAQUE_CLASS):
            return
        (dimensions_bytes,) = self._integers(matrix, _DIMENSIONS_SIZE_AT, count=1)
        shape = self._integers(matrix, _DIMENSIONS_AT, count=min(_MOST_DIMENSIONS, dimensions_bytes // 4))
        entries = math.prod(length for length in shape if length)
        # Each entry takes at least a byte. An empty matrix has no entries, but its other sides must be modest too.
        most_entries = MAX_VARIABLES if 0 in shape else len(matrix)
        if entries > most_entries:
            raise ValueError("a variable's shape is larger than its content")

    def _integers(self, content: memoryview, at: int, count: int) -> tuple[int, ...]:
        return struct.unpack_from(f"{self._byte_order}{count}I", content, at)


# Version 7.3


def _read_hdf5(path: Path) -> dict[str, Any]:
    """Its cell arrays are not read."""
    h5py = extras.require("mat")
    variables: dict[str, Any] = {}
    total_bytes = 0

    def take(name: str, item: Any) -> bool | None:
        """h5py calls this for each item in the file, until it returns anything but None."""
        nonlocal total_bytes
        is_matlabs_own = name.startswith("#")
        if is_matlabs_own or not isinstance(item, h5py.Dataset):
            return None
        value = None
        if _holds_numbers(item):
            chunk_bytes = math.prod(item.chunks or ()) * item.dtype.itemsize  # HDF5 unpacks a whole chunk at once
            total_bytes += max(item.nbytes, chunk_bytes)
            check_size(path, total_bytes)
            value = _value_of(item)
        variables[name.replace("/", ".")] = value
        return True if len(variables) >= MAX_VARIABLES else None

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return variables


def _holds_numbers(dataset: Any) -> bool:
    """Whether a data set has numbers, or characters stored as numbers, that are in this very file."""
    if dataset.dtype.kind not in "iuf":
        return False
    return not (dataset.external or dataset.is_virtual or dataset.attrs.get("MATLAB_empty"))


def _value_of(dataset: Any) -> Any:
    values = np.asarray(dataset).T  # MATLAB stores its arrays by column
    if dataset.attrs.get("MATLAB_class") == b"char":
        rows = np.atleast_2d(values)[:_MOST_TEXTS]
        values = np.array(["".join(map(chr, row[:_LONGEST_TEXT])) for row in rows])
    values = values.squeeze()
    return values[()]  # an array with no dimensions becomes a scalar
