"""Exports that are a plain table under titles which give its rate: BioGraph's for the ProComp, and Polar's `.hrm`."""

import re

from affectloop.devices.files.layouts import Layout, plain_layout
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.vendors.headers import table_under
from affectloop.errors import InputError
from affectloop.fileio.tables import Sheet

_HRM_BEAT_BY_BEAT = 238  # stands in place of the seconds between rows
_HRM_LONGEST_PERIOD_S = 60  # higher numbers are codes, such as the one for lap times alone


def biograph_layout(sheet: Sheet) -> Layout | None:
    """The layout of a BioGraph export. None if the sheet is not one."""
    if not sheet.top:
        return None
    _, title = sheet.top[0]
    if "export channel data" not in title.lower():
        return None
    plain = plain_layout(sheet, channels={}, has_rate=True)
    if not plain:
        return None
    only_number = re.search(r"\d+", title)
    rate_hz = float(only_number[0]) if only_number else None
    return Layout("BioGraph text", plain.table, plain.sources, plain.time, rate_hz)


def polar_hrm_layout(sheet: Sheet) -> Layout | None:
    """The layout of a Polar `.hrm` file, whose first column is intervals or heart rates. None for any other sheet."""
    if not sheet.first_lines or sheet.first_lines[0][1].strip().lower() != "[params]":
        return None
    period_s = 0
    lines = sheet.numbered_lines()
    for _, line in lines:
        if stated := re.fullmatch(r"interval=(\d{1,3})", line.strip().lower()):
            period_s = int(stated[1])
        if line.strip().lower() == "[hrdata]":
            break
    first_number, first_row = next(((number, line) for number, line in lines if line.strip()), (0, ""))
    has_intervals = period_s == _HRM_BEAT_BY_BEAT
    if not first_row or not (has_intervals or 0 < period_s <= _HRM_LONGEST_PERIOD_S):
        raise InputError(f"{sheet.path}: this Polar file holds no series of heart rates or intervals. Export it again.")

    heart = SourceColumn("HRData", "ms", "ibi") if has_intervals else SourceColumn("HRData", "bpm", "hr")
    others = [SourceColumn(str(number)) for number in range(2, len(first_row.split()) + 1)]
    sources = [heart, *others]
    table = table_under(sheet, first_number - 1, " ", sources)
    return Layout("Polar HRM", table, sources, rate_hz=None if has_intervals else 1 / period_s)
