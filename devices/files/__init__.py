"""Files of signals, recognised by their content."""

from pathlib import Path

from affectloop.devices.files.base import SignalFile
from affectloop.errors import InputError
from affectloop.text import read_head

__all__ = ["SignalFile", "open_file"]


def open_file(path: Path | str, rate_hz: float | None = None) -> SignalFile:
    """Open any supported file. `rate_hz` serves one that gives no times."""
    # Imported here because each reader imports this package for its base class.
    from affectloop.devices.emotibit.sd_card import SdCardFile
    from affectloop.devices.files.npz import NpzFile
    from affectloop.devices.files.table import TableFile
    from affectloop.devices.files.xdf import XdfFile

    path = Path(path)
    head = read_head(path)
    if not head.strip():
        raise InputError(f"{path}: the file is empty. Check that it was saved or copied whole.")
    for reader in (XdfFile, NpzFile, SdCardFile, TableFile):
        if reader.recognises(head):
            return reader(path, rate_hz)
    raise InputError(
        f"{path}: not a format that affectloop reads. Give it an XDF recording, a raw EmotiBit file, "
        "an .npz, or a text table with a header such as time,ppg."
    )
