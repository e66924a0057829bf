"""Recordings that are several files in one folder."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from affectloop.devices.files.base import Channels, SignalFile
from affectloop.devices.files.columns import ColumnFile
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.table import TableFile
from affectloop.devices.files.vendors.named_columns import EMBRACE_PLUS, POLAR_SENSOR_LOGGER
from affectloop.errors import InputError, listed
from affectloop.fileio import beat_edits
from affectloop.messages import Chunk

MAX_FILES = 200  # in a folder or an archive that is taken for one recording

# A file whose name ends so stands for the others: an E4's pulse, an EmotiBit's, and two kinds of header.
_MAIN_FILE_ENDINGS = ("bvp.csv", "_pi.csv", ".vhdr", ".hea")
_EMBRACE_FILES = ("bvp.csv", "eda.csv", "accelerometer.csv", "temperature.csv")
_FORMATS_IN_PARTS = (EMBRACE_PLUS.name, POLAR_SENSOR_LOGGER.name)
_STARTED_WITHIN_S = 600  # tables that start further apart than this are of different recordings


class _Place(NamedTuple):
    """Where one of the joined columns really is."""

    table: TableFile
    column: int


class JoinedTables(ColumnFile):
    """The tables of one recording, with a signal in each, aligned by the date and time at which each starts."""

    guesses_from_names = False

    def __init__(
        self, path: Path, tables: Sequence[TableFile], rate_hz: float | None, channels: Channels | None
    ) -> None:
        super().__init__(path, rate_hz, channels)
        self._tables = tables
        self.format_name = tables[0].format_name
        self._started_s = min(map(_start_s, tables))
        self._places: list[_Place] = []
        for table in tables:
            self._places += [_Place(table, column) for column in range(len(table.sources))]

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        """Never, since it is made of tables that have been recognised already."""
        return False

    @cached_property
    def sources(self) -> Sequence[SourceColumn]:
        """The columns of each table in turn."""
        return [table.sources[column] for table, column in self._places]

    @property
    def passed_over(self) -> list[str]:
        """The other files in a folder that the user named."""
        if not self.path.is_dir():
            return []
        joined_paths = [table.path for table in self._tables]
        others = [path.name for path in _files_in(self.path) if path not in joined_paths]
        return [f"the other files ({listed(others)})"] if others else []

    def reopened(self, rate_hz: float | None, channels: Channels) -> SignalFile:
        """The same tables with other options."""
        return JoinedTables(self.path, self._tables, rate_hz, channels)

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        """Read those columns, which must be in one table, timed from the start of the earliest table."""
        places = [self._places[column] for column in columns]
        table = places[0].table
        if any(place.table is not table for place in places):
            raise InputError(f"{self.path}: the channels of {signal} are in different files. Choose those of one.")
        offset_s = _start_s(table) - self._started_s
        for chunk in table.series(signal, [place.column for place in places]):
            self.share_read = table.share_read
            yield chunk.shifted(offset_s)


def open_folder(
    folder: Path, rate_hz: float | None, channels: Channels | None, open_file: Callable[..., SignalFile]
) -> SignalFile | None:
    """Open the one recording in a folder, using `open_file` for each file. None if it holds none, or several."""
    paths = _files_in(folder)
    if len(paths) == 1:
        return open_file(paths[0], rate_hz, channels)
    main_paths = [path for path in paths if path.name.lower().endswith(_MAIN_FILE_ENDINGS)]
    if len(main_paths) == 1:
        return open_file(main_paths[0], rate_hz, channels)
    if main_paths or len(paths) > MAX_FILES:
        return None

    files = _with_signals(paths, open_file)
    are_alike = len({(type(file), file.signals) for file in files}) == 1
    if are_alike and (len(files) == 1 or files[0].stands_for_folder):
        return open_file(files[0].path, rate_hz, channels)
    return _joined(folder, files, rate_hz, channels)


def _files_in(folder: Path) -> list[Path]:
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    return [path for path in paths if not path.name.endswith(beat_edits.SUFFIX)]


def with_siblings(table: TableFile) -> SignalFile:
    """Join an EmbracePlus table with those beside it, as an E4's files are joined. Any other is returned as it is."""
    is_embrace_file = table.format_name == EMBRACE_PLUS.name and table.path.name.lower() in _EMBRACE_FILES
    if not is_embrace_file or table.rate_hz:
        return table
    paths = sorted(path for path in table.path.parent.iterdir() if path.name.lower() in _EMBRACE_FILES)
    joined = _joined(table.path, _with_signals(paths, TableFile), None, table.channels)
    return table if joined is None else joined


def _with_signals(paths: Iterable[Path], open_file: Callable[[Path], SignalFile]) -> list[SignalFile]:
    """Open those of the files that hold signals. Notes, markers and tables with no rows are passed over."""
    files = []
    for path in paths:
        try:
            file = open_file(path)
            if not file.signals:
                continue
            if isinstance(file, TableFile) and not file.has_rows:
                continue
        except InputError:
            continue
        files.append(file)
    return files


def _joined(
    path: Path, files: Sequence[SignalFile], rate_hz: float | None, channels: Channels | None
) -> JoinedTables | None:
    """None unless several of the files are parts of one recording: started together, and with different signals."""
    tables = []
    signals = []
    for file in files:
        if isinstance(file, TableFile) and file.format_name in _FORMATS_IN_PARTS and file.started_s:
            tables.append(file)
            signals += [signal for signal in file.signals if signal != "hr"]  # Polar writes that into several
    if len(tables) < 2 or len(set(signals)) < len(signals):
        return None
    starts_s = [_start_s(table) for table in tables]
    if max(starts_s) - min(starts_s) > _STARTED_WITHIN_S:
        return None
    return JoinedTables(path, tables, rate_hz, channels)


def _start_s(table: TableFile) -> float:
    assert table.started_s is not None  # only such tables are joined
    return table.started_s
