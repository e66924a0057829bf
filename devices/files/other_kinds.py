"""Says what a file is, where that is no recording that we read."""

import re
from pathlib import Path

import numpy as np

from affectloop.devices.files.layouts import Layout
from affectloop.devices.files.time_columns import first_values
from affectloop.errors import InputError, listed
from affectloop.fileio.tables import Sheet

_EXPORT = "Export its signals as a table with a header such as time,ppg."
_NO_RECORDING = "and no recording. Give the file that holds the signal or the intervals between beats."
# One line of JSON above a table is only a title.
_JSON = rb'(\xef\xbb\xbf)?[\s\[]*\{(?![^\n]*\}\s*\n[\w#-])\s*"'
# How each kind of file begins, and what to say of it after "this is".
_KINDS = {
    rb"Obj\x01": (
        "an Avro file, which affectloop does not read. "
        "If it is from an EmbracePlus, convert it to CSV with Empatica's script, and give bvp.csv."
    ),
    rb"PAR1": f"a Parquet file, which affectloop does not read. {_EXPORT}",
    rb"\x89HDF": f"an HDF5 file, which affectloop does not read. {_EXPORT}",
    rb"SQLite format": f"an SQLite database, which affectloop does not read. {_EXPORT}",
    rb".{8}\.FIT": f"a FIT file, which affectloop does not read. {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which affectloop never opens, since it can run code. {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old Office file, such as an .xls. Save it as .xlsx or .csv.",
    _JSON: f"JSON, which affectloop does not read. If it holds a recording: {_EXPORT}",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|!doctype|html)": f"XML or HTML, which affectloop does not read. {_EXPORT}",
    rb"version https://git-lfs": "only a pointer to a file in Git LFS. Get the file itself with `git lfs pull`.",
    rb"%PDF": f"a PDF document, {_NO_RECORDING}",
    rb"PK.*word/(document\.xml|_rels/)": f"a Word document, {_NO_RECORDING}",
    rb"\x89PNG|\xff\xd8\xff": f"a picture, {_NO_RECORDING}",
}
_HRV_MEASURE = re.compile(
    r"rmssd|sdnn|sdsd|nn(?:50|20|xx)|lf.?hf|(?:mean|std).?(?:rr|nn)|(?<![a-z])(?:vlf|sd1|sd2|tinn)", re.IGNORECASE
)
_FEWEST_MEASURES_OF_A_REPORT = 2
_FEWEST_ROWS_OF_A_SIGNAL = 20
_SURVEYED_ROWS = 2000


def refuse_other_kind(path: Path, head: bytes) -> None:
    """Raise InputError if a file that begins with these bytes is of a well-known kind that we do not read."""
    for beginning, kind in _KINDS.items():
        if re.match(beginning, head, re.DOTALL):
            raise InputError(f"{path}: this is {kind}")


def refuse_report(sheet: Sheet, layout: Layout | None) -> None:
    """Raise InputError if a sheet lists measures of heart-rate variability, and no signal that they came from."""
    measures: set[str] = set()
    for _, line in sheet.first_lines:
        measures.update(name.lower() for name in _HRV_MEASURE.findall(line))
    if len(measures) >= _FEWEST_MEASURES_OF_A_REPORT and not (layout and _holds_a_heart_signal(layout)):
        raise InputError(f"{sheet.path}: this is an HRV report, with {listed(sorted(measures))}, {_NO_RECORDING}")


def _holds_a_heart_signal(layout: Layout) -> bool:
    """Heart rates with no times do not count, since a table of results has those too."""
    signals = ("ecg", "ppg", "abp", "ibi", "hr") if layout.time else ("ecg", "ppg", "abp", "ibi")
    for column, source in enumerate(layout.sources):
        if source.signal in signals:
            values = first_values(layout.table, column, _SURVEYED_ROWS)
            if np.isfinite(values).sum() >= _FEWEST_ROWS_OF_A_SIGNAL:
                return True
    return False
