"""The text files of OpenSignals, the program for BITalino and biosignalsplux. Their header is one line of JSON."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from affectloop.devices.files.layouts import Layout, Pause
from affectloop.devices.files.sources import SourceColumn
from affectloop.devices.files.time_columns import first_values
from affectloop.devices.files.vendors.headers import separator_in, table_under
from affectloop.errors import InputError
from affectloop.fileio.headers import split_cells
from affectloop.fileio.tables import Sheet, Table

_USUAL_BITS = 16
_MOST_BITS = 32
_MOST_BITALINO_BITS = 10
_LARGEST_COUNT = 1e15
_SURVEYED_ROWS = 100
_LARGEST_CONVERTED = 25.0  # the top of the widest scale, in µS


class _Scale(NamedTuple):
    """How a sensor's counts become a value, by its data sheet: (count / 2^bits + start) × span."""

    unit: str
    span: float
    start: float


class _Skip(NamedTuple):
    """A row at which the counter does not rise by one."""

    row: int
    step: float


class _Model(NamedTuple):
    """How a kind of device writes its rows."""

    leading_columns: tuple[str, ...]  # those before the sensors'
    port_prefix: str
    bits: int


_MODEL_OF_LEADING_COUNT = {
    5: _Model(("nSeq", "I1", "I2", "O1", "O2"), "A", _MOST_BITALINO_BITS),  # BITalino
    2: _Model(("nSeq", "DI"), "CH", _USUAL_BITS),  # biosignalsplux
}
_PLUX_SCALES = {
    "ecg": _Scale("mV", span=3000 / 1019, start=-0.5),
    "emg": _Scale("mV", span=3.0, start=-0.5),
    "eda": _Scale("µS", span=3 / 0.12, start=0.0),
}
_BITALINO_SCALES = {
    "ecg": _Scale("mV", span=3.0, start=-0.5),
    "emg": _Scale("mV", span=3300 / 1009, start=-0.5),
    "eda": _Scale("µS", span=3.3 / 0.132, start=0.0),
}
_FIRST_BITALINO_SCALES = _BITALINO_SCALES | {"eda": _Scale("MOhm", span=-1.0, start=-1.0)}
# By the first three letters of the sensor's name.
_SIGNAL_OF_SENSOR = {
    "ecg": "ecg",
    "emg": "emg",
    "eda": "eda",
    **dict.fromkeys(("bvp", "ppg", "pul"), "ppg"),
    **dict.fromkeys(("res", "pzt", "rip"), "resp"),
}


def opensignals_layout(sheet: Sheet) -> Layout | None:
    """The layout of an OpenSignals file. None if the sheet is not one."""
    lines = sheet.first_lines
    title_at = next((at for at, (_, line) in enumerate(lines) if "opensignals text file" in line.lower()), None)
    if title_at is None or title_at + 1 == len(lines):
        return None
    header_number, header = lines[title_at + 1]
    _, a_row = lines[-1]
    separator = separator_in(a_row)
    try:
        by_address = json.loads(header.strip("# \t\n"))
        devices = sorted(by_address.values(), key=lambda device: device.get("position", 0))
        sources: list[SourceColumn] = []
        for device in _with_column_names(sheet, separator, devices):
            sources += _columns_of(device)
        rate_hz = float(devices[0]["sampling rate"])
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"{sheet.path}: the OpenSignals header is damaged. Export the file again.") from None

    table = table_under(sheet, header_number, separator, sources)
    sources = [_unscaled_unless_counts(table, column, source) for column, source in enumerate(sources)]
    if sources and sources[0].name.lower() == "nseq":
        return Layout("OpenSignals", table, sources, rate_hz=rate_hz, pauses=lambda: _losses(table, rate_hz))
    return Layout("OpenSignals", table, sources, rate_hz=rate_hz)


def _with_column_names(
    sheet: Sheet, separator: str, devices: Sequence[Mapping[str, Any]]
) -> Sequence[Mapping[str, Any]]:
    """Complete a header that lists only the sensors. The number of cells in a row tells which device wrote it."""
    if all("column" in device for device in devices):
        return devices
    rows = [line.strip() for _, line in sheet.first_lines if line[:1].isdigit()]
    cell_count = max((len(split_cells(row.rstrip(separator), separator)) for row in rows), default=0)
    sensor_count = sum(len(device["sensor"]) for device in devices)
    leading_count, spare_count = divmod(cell_count - sensor_count, len(devices))
    if spare_count or leading_count not in _MODEL_OF_LEADING_COUNT:
        raise InputError(
            f"{sheet.path}: the OpenSignals header names no columns, and the rows' {cell_count} cells do not fit its "
            'sensors. Add their names to it, as in "column": ["nSeq", "A1"].'
        )
    model = _MODEL_OF_LEADING_COUNT[leading_count]
    completed = []
    for device in devices:
        ports = device.get("channels") or range(1, len(device["sensor"]) + 1)
        names = [*model.leading_columns, *(f"{model.port_prefix}{port}" for port in ports)]
        completed.append({"column": names, "resolution": [model.bits] * len(names), **device})
    return completed


def _unscaled_unless_counts(table: Table, column: int, source: SourceColumn) -> SourceColumn:
    """Small values with fractions are no counts. They were converted already, whatever the header says."""
    if not source.unit:
        return source
    values = first_values(table, column, _SURVEYED_ROWS)
    values = values[np.isfinite(values)]
    if (values % 1).any() and np.abs(values).max() <= _LARGEST_CONVERTED:
        return source._replace(unit="", gain=1.0, offset=0.0)
    return source


def _columns_of(device: Mapping[str, Any]) -> list[SourceColumn]:
    """One device's columns, of which the last are its sensors. They hold counts, unless the header says otherwise."""
    sources = [SourceColumn(str(name)) for name in device["column"]]
    sensors = device["sensor"]
    model = str(device.get("device", "")).lower()
    resolutions = device.get("resolution") or [_USUAL_BITS] * len(sensors)
    for from_end, sensor in enumerate(reversed(sensors), 1):
        signal = _SIGNAL_OF_SENSOR.get(str(sensor)[:3].lower())
        bits = min(_MOST_BITS, int(resolutions[-from_end]))
        source = sources[-from_end]._replace(signal=signal, alias=str(sensor))
        scales = _scales_of(model, bits)
        if signal and signal in scales and not device.get("convertedValues"):
            scale = scales[signal]
            source = source._replace(unit=scale.unit, gain=scale.span / 2**bits, offset=scale.span * scale.start)
        sources[-from_end] = source
    return sources


def _scales_of(model: str, bits: int) -> Mapping[str, _Scale]:
    if model == "bitalino":
        return _FIRST_BITALINO_SCALES
    if "bitalino" in model:
        return _BITALINO_SCALES
    if not model and bits <= _MOST_BITALINO_BITS:
        return _BITALINO_SCALES
    return _PLUX_SCALES


def _losses(table: Table, rate_hz: float) -> list[Pause]:
    """Where samples are missing, by the first column, which counts them and wraps at a power of two."""
    skips: list[_Skip] = []
    last_count = None
    highest_count = 0.0
    row_count = 0
    for _, values in table.numbers([0]):
        counts = values[:, 0]
        if not (np.abs(counts) < _LARGEST_COUNT).all():
            return []
        steps = np.diff(counts, prepend=counts[0] - 1 if last_count is None else last_count)
        skips += [_Skip(row_count + int(at), steps[at]) for at in np.flatnonzero(steps != 1)]
        last_count = counts[-1]
        highest_count = max(highest_count, counts.max())
        row_count += len(counts)
        skips = [skip for skip in skips if skip.step != -highest_count]  # that is a wrap with nothing missing
        if len(skips) > row_count / 4:  # the column is no counter after all
            return []

    wraps_at = 2 ** np.ceil(np.log2(highest_count + 1))
    pauses = []
    for row, step in skips:
        missing = (step - 1) % wraps_at
        if step != 0 and missing:  # a count that is repeated is no loss
            pauses.append(Pause(row, float(missing / rate_hz)))
    return pauses
