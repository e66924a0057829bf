"""Zip archives and NumPy arrays, read so that a small file cannot claim much memory."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from affectloop.errors import InputError

# Real signals shrink up to about 20 times. What shrinks far more is padding, or an attack.
_MOST_GROWTH, _ALWAYS_ALLOWED_BYTES = 100, 1 << 25
MAX_WHOLE_BYTES = 1 << 30  # for what cannot be read in pieces


class ArrayHeader(NamedTuple):
    """What an `.npy` says of the array that follows."""

    shape: tuple[int, ...]
    is_by_column: bool
    kind: np.dtype[Any]


def allowed_bytes(path: Path, most_bytes: int = MAX_WHOLE_BYTES) -> int:
    """How large the content of a compressed file may be."""
    return min(most_bytes, max(_ALWAYS_ALLOWED_BYTES, _MOST_GROWTH * path.stat().st_size))


def check_size(path: Path, size_bytes: int, most_bytes: int = MAX_WHOLE_BYTES) -> None:
    """Refuse a file whose content is over the limit, or out of all proportion to the file."""
    if size_bytes > (allowed := allowed_bytes(path, most_bytes)):
        raise InputError(
            f"{path}: its content would take {size_bytes >> 20:,} MB, over the limit of {allowed >> 20:,} MB for a "
            "file of this size. If it is not damaged, unpack it, split it, or save it without compression."
        )


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """Open a member, to be read in pieces of a stated size.

    Python unpacks bzip2 and LZMA without any bound, whatever size the archive states, so those are refused.
    """
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("packed with a method other than Deflate")
    return archive.open(member)


def read_array_header(file: IO[bytes], size_bytes: int) -> ArrayHeader:
    """Raises ValueError unless the array fits in the `size_bytes` that hold it."""
    width = 2 if npy.read_magic(file) == (1, 0) else 4
    began_at = file.tell()
    if int.from_bytes(file.read(width), "little") > 1 << 16:
        raise ValueError("its header is too long")
    file.seek(began_at)
    header = ArrayHeader(*(npy.read_array_header_1_0 if width == 2 else npy.read_array_header_2_0)(file))
    claimed_bytes = math.prod(max(1, size) for size in header.shape) * max(1, header.kind.itemsize)
    is_empty = 0 in header.shape and claimed_bytes < _ALWAYS_ALLOWED_BYTES
    if min(header.shape, default=0) < 0 or not (header.kind.hasobject or is_empty or claimed_bytes <= size_bytes):
        raise ValueError("its shape is larger than its content")
    return header


def read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> NDArray[Any]:
    """A whole array of an `.npz`, whose size the caller has checked. Raises ValueError for Python objects."""
    with open_member(archive, member) as file:
        read_array_header(file, member.file_size)
        file.seek(0)
        return np.asarray(npy.read_array(file, allow_pickle=False))
