"""Recordings that are several files: a folder, or a zip archive of one."""

import gzip
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO

from affectloop.devices.files.base import Channels, SignalFile
from affectloop.devices.files.columns import ColumnFile, SourceColumn
from affectloop.devices.files.table import TableFile
from affectloop.errors import InputError, unreadable
from affectloop.fileio.archives import check_size, open_member
from affectloop.messages import Chunk

_MOST_MEMBERS, _MOST_UNPACKED_BYTES = 200, 1 << 32
_EMBRACE_FILES = ("bvp.csv", "eda.csv", "accelerometer.csv", "temperature.csv")
_FORMATS_IN_PARTS = ("EmbracePlus CSV", "Polar Sensor Logger")


class JoinedTables(ColumnFile):
    """Tables of one recording, a signal in each, placed by the date and time at which each starts."""

    guesses_from_names = False

    def __init__(self, path: Path, tables: Sequence[TableFile], rate_hz: float | None, channels: Channels | None):
        super().__init__(path, rate_hz, channels)
        self.format_name = tables[0].format_name
        self._tables = tables
        self._places = [(table, column) for table in tables for column in range(len(table.sources))]

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return False  # it is made of tables that have been recognised

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        return [table.sources[column] for table, column in self._places]

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        table = self._places[columns[0]][0]
        if any(self._places[column][0] is not table for column in columns):
            raise InputError(f"{self.path}: the channels of {signal} are in different files. Choose those of one.")
        offset_s = (table.started_s or 0.0) - min(own.started_s or 0.0 for own in self._tables)
        for chunk in table.series(signal, [self._places[column][1] for column in columns]):
            self.share_read = table.share_read
            yield chunk.shifted(offset_s)


def with_siblings(table: TableFile) -> SignalFile:
    """An EmbracePlus file stands for those beside it too, as an E4's does."""
    if table.format_name != "EmbracePlus CSV" or table.path.name.lower() not in _EMBRACE_FILES or table.rate_hz:
        return table
    paths = sorted(path for path in table.path.parent.iterdir() if path.name.lower() in _EMBRACE_FILES)
    tables = _with_signals(paths, TableFile)
    return _joined(table.path, tables, None, table.channels) or table


def open_folder(
    folder: Path, rate_hz: float | None, channels: Channels | None, open_file: Callable[..., SignalFile]
) -> SignalFile | None:
    """The one recording in a folder; None if it holds none, or several."""
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    leading = [path for path in paths if path.name.lower().endswith(("bvp.csv", "_pi.csv", ".vhdr", ".hea"))]
    if len(leading) == 1 or len(paths) == 1:
        return open_file((leading or paths)[0], rate_hz, channels)
    files = _with_signals(paths, open_file) if len(paths) <= _MOST_MEMBERS and not leading else []
    if len({(type(file), file.signals) for file in files}) == 1 and (len(files) == 1 or files[0].stands_for_folder):
        return open_file(files[0].path, rate_hz, channels)
    return _joined(folder, files, rate_hz, channels)


def is_archive(head: bytes) -> bool:
    """Whether a file that begins so is a zip or gzip archive."""
    return head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08"))


def open_archive(path: Path, open_unpacked: Callable[[Path], SignalFile | None]) -> SignalFile:
    """Unpack it in a private folder, which is removed when the file is no longer used."""
    private = Path(tempfile.mkdtemp(prefix="affectloop-"))
    try:
        folder = private / path.name
        folder.mkdir()
        _unpack(path, folder)
        file = open_unpacked(folder)
        if not file:
            raise InputError(f"{path}: this archive is not one recording. Unpack it, and name a file in it.")
    except BaseException as error:
        shutil.rmtree(private, ignore_errors=True)
        if isinstance(error, InputError):
            raise InputError(str(error).replace(str(private / path.name), str(path))) from None
        raise
    weakref.finalize(file, shutil.rmtree, private, ignore_errors=True)
    return file


def _unpack(path: Path, folder: Path) -> None:
    try:
        if not zipfile.is_zipfile(path):
            with gzip.open(path) as packed:
                _copy(path, packed, folder / path.stem)
            return
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if _is_content(member)]
            check_size(path, sum(member.file_size for member in members), _MOST_UNPACKED_BYTES)
            # Only the last part of each name is used, so that nothing lands outside the folder.
            names = [PurePosixPath(member.filename.replace("\\", "/").replace(":", "_")).name for member in members]
            if len(members) > _MOST_MEMBERS or len(set(map(str.lower, names))) < len(names):
                raise InputError(f"{path}: this archive is not one recording. Unpack it, and name a file in it.")
            for member, name in zip(members, names, strict=True):
                with open_member(archive, member) as packed:
                    _copy(path, packed, folder / name)
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: this archive is damaged or cannot be read ({error}). Unpack it first.") from None
    except OSError as error:
        raise unreadable(path, error) from None


def _is_content(member: zipfile.ZipInfo) -> bool:
    """Not a folder, another archive, or what macOS adds."""
    name = PurePosixPath(member.filename).name
    return not (member.is_dir() or name.startswith(".") or name.lower().endswith((".zip", ".gz")))


def _copy(archive_path: Path, packed: IO[bytes] | gzip.GzipFile, target: Path) -> None:
    with target.open("wb") as file:
        while part := packed.read(1 << 20):
            check_size(archive_path, file.tell() + len(part), _MOST_UNPACKED_BYTES)
            file.write(part)


def _with_signals(paths: Iterable[Path], open_file: Callable[[Path], SignalFile]) -> list[SignalFile]:
    files = []
    for path in paths:
        try:
            file = open_file(path)
            if file.signals and (not isinstance(file, TableFile) or file.has_rows):
                files.append(file)
        except InputError:
            continue  # notes, markers and the like
    return files


def _joined(
    path: Path, files: Sequence[SignalFile], rate_hz: float | None, channels: Channels | None
) -> JoinedTables | None:
    tables = [file for file in files if isinstance(file, TableFile) and file.format_name in _FORMATS_IN_PARTS]
    tables = [table for table in tables if table.started_s]
    signals = [signal for table in tables for signal in table.signals if signal != "hr"]
    starts_s = [table.started_s or 0.0 for table in tables]
    if len(tables) < 2 or len(set(signals)) < len(signals) or max(starts_s) - min(starts_s) > 600:
        return None
    return JoinedTables(path, tables, rate_hz, channels)
