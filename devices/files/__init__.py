"""Files of signals, recognised by their content."""

from collections.abc import Iterable
from pathlib import Path

from affectloop.devices.files.base import Channels, SignalFile
from affectloop.errors import InputError
from affectloop.fileio.text import read_head
from affectloop.fileio.workbook import is_workbook

__all__ = ["SignalFile", "files_in", "open_file", "person_of"]


def person_of(path: Path) -> str:
    """A file that does not say, or cannot be read, is taken to be named after its person."""
    try:
        return open_file(path).person or path.stem
    except InputError:
        return path.stem


def files_in(paths: Iterable[Path]) -> list[Path]:
    """Each once. A data folder, or a folder of .xdf and .npz files, stands for its recordings."""
    found: list[Path] = []
    for path in paths:
        folder = path / "recordings" if (path / "recordings").is_dir() else path
        members = sorted(own for own in folder.glob("[!.]*") if own.suffix.lower() in (".xdf", ".npz"))
        found += members or [path]
    return list({path.resolve(): path for path in found}.values())


def open_file(path: Path | str, rate_hz: float | None = None, channels: Channels | None = None) -> SignalFile:
    """Open any supported file. `rate_hz` serves one that gives no times; `channels` says which is which signal."""
    path = Path(path)
    if not path.is_dir():
        return _open_one(path, rate_hz, channels, may_unpack=True)
    if not (file := _open_folder(path, rate_hz, channels)):
        raise InputError(f"{path}: this folder is not one recording. Name a file in it.")
    return file


def _open_folder(folder: Path, rate_hz: float | None, channels: Channels | None) -> SignalFile | None:
    from affectloop.devices.files.bundles import open_folder

    return open_folder(folder, rate_hz, channels, _open_one)


def _open_one(
    path: Path, rate_hz: float | None = None, channels: Channels | None = None, may_unpack: bool = False
) -> SignalFile:
    # Imported here because each reader imports this package for its base class.
    from affectloop.devices.files import bundles
    from affectloop.devices.files.arrays import NpyFile
    from affectloop.devices.files.binary import BdfFile, EdfFile, TdmsFile, WfdbFile
    from affectloop.devices.files.biopac import AcqFile
    from affectloop.devices.files.brainvision import BrainVisionFile
    from affectloop.devices.files.empatica import EmpaticaFolder
    from affectloop.devices.files.lab_recorder import LabRecorderFile
    from affectloop.devices.files.lvm import LvmFile
    from affectloop.devices.files.matlab import MatFile
    from affectloop.devices.files.npz import NpzFile
    from affectloop.devices.files.table import TableFile
    from affectloop.devices.files.xdf import XdfFile
    from affectloop.devices.sensors.emotibit.parsed import ParsedFiles
    from affectloop.devices.sensors.emotibit.sd_card import SdCardFile

    head = read_head(path)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    binary = (XdfFile, LabRecorderFile, NpzFile, NpyFile, TdmsFile, EdfFile, BdfFile, WfdbFile, MatFile)
    for reader in (*binary, BrainVisionFile, AcqFile, LvmFile, ParsedFiles, SdCardFile, EmpaticaFolder):
        if reader.recognises(path, head):
            return reader(path, rate_hz, channels)
    if may_unpack and bundles.is_archive(head) and not is_workbook(head):
        return bundles.open_archive(path, lambda folder: _open_folder(folder, rate_hz, channels))
    if TableFile.recognises(path, head):
        return bundles.with_siblings(TableFile(path, rate_hz, channels))
    raise InputError(
        f"{path}: not a format that affectloop reads (docs/files.md lists them). "
        "Export it as a text table with a header such as time,ppg."
    )
