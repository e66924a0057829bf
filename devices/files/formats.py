"""Finds the reader for a file, a folder or an archive."""

from pathlib import Path

from affectloop.devices.files import archives, folders
from affectloop.devices.files.base import Channels, SignalFile
from affectloop.devices.files.biopac import AcqFile
from affectloop.devices.files.brainvision import BrainVisionFile
from affectloop.devices.files.edf import BdfFile, EdfFile
from affectloop.devices.files.empatica import EmpaticaFolder
from affectloop.devices.files.lab_recorder import LabRecorderFile
from affectloop.devices.files.lvm import LvmFile
from affectloop.devices.files.matlab import MatFile
from affectloop.devices.files.npy import NpyFile
from affectloop.devices.files.npz import NpzFile
from affectloop.devices.files.other_kinds import refuse_other_kind
from affectloop.devices.files.table import TableFile
from affectloop.devices.files.tdms import TdmsFile
from affectloop.devices.files.wfdb_record import WfdbFile
from affectloop.devices.files.xdf import XdfFile
from affectloop.devices.sensors.emotibit.parsed import ParsedFiles
from affectloop.devices.sensors.emotibit.sd_card import SdCardFile
from affectloop.errors import InputError
from affectloop.fileio.text import read_head
from affectloop.fileio.workbook import is_workbook

# The first that recognises a file reads it, so a special case stands before the general one. Archives and tables are
# tried after all of these.
_READERS: tuple[type[SignalFile], ...] = (
    XdfFile,
    LabRecorderFile,
    NpzFile,
    NpyFile,
    TdmsFile,
    EdfFile,
    BdfFile,
    WfdbFile,
    MatFile,
    BrainVisionFile,
    AcqFile,
    LvmFile,
    ParsedFiles,
    SdCardFile,
    EmpaticaFolder,
)


def open_path(path: Path, rate_hz: float | None, channels: Channels | None) -> SignalFile:
    """Open whatever the user named. Raises InputError if it is not one recording in a known format."""
    if not path.is_dir():
        return _open_one(path, rate_hz, channels, may_unpack=True)
    file = folders.open_folder(path, rate_hz, channels, _open_one)
    if file:
        return file
    if (path / "demo" / "recordings").is_dir():  # a data folder, after a rehearsal
        raise InputError(f"{path}: this folder is not one recording. For the simulated ones, name {path / 'demo'}.")
    raise InputError(f"{path}: this folder is not one recording. Name a file in it.")


def _open_one(
    path: Path, rate_hz: float | None = None, channels: Channels | None = None, may_unpack: bool = False
) -> SignalFile:
    """Open a single file. An archive inside a folder or another archive is not unpacked."""
    head = read_head(path)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    for reader in _READERS:
        if reader.recognises(path, head):
            return reader(path, rate_hz, channels)
    refuse_other_kind(path, head)
    if may_unpack and archives.is_archive(head) and not is_workbook(head):
        return archives.open_archive(path, lambda folder: folders.open_folder(folder, rate_hz, channels, _open_one))
    if TableFile.recognises(path, head):
        return folders.with_siblings(TableFile(path, rate_hz, channels))
    raise InputError(
        f"{path}: not a format that affectloop reads (docs/files.md lists them). "
        "Export it as a text table with a header such as time,ppg."
    )
