"""The tables that vendors' programs export. Each is a declaration of what is where, for the one table reader."""

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from affectloop.devices.files.columns import SourceColumn, guess_signal
from affectloop.devices.files.layouts import Layout, TimeColumn, plain_layout
from affectloop.errors import InputError
from affectloop.fileio.headers import Column, Start, find_header, split_cells
from affectloop.fileio.tables import TIME_UNITS_S, Sheet, Table


class NamedColumns(NamedTuple):
    """A format whose header row says it all. The patterns match whole names, as `Column.parse` spells them."""

    name: str
    known_by: tuple[str, ...]  # each must match a column
    times: tuple[str, ...]  # the best first
    signals: Mapping[str, str]  # a group in the pattern is the channel's label
    date: str | None = None
    doubt: str | None = None


_POLAR_PHONE = r"phone(_data_rx)?_timestamp"
NAMED_COLUMNS = (
    NamedColumns(
        "Shimmer Consensys",
        known_by=(r".*timestamp.*_(un)?cal",),
        times=(r".*timestampsync.*_cal", r"(?!.*system_timestamp).*timestamp.*_cal", r".*timestamp.*_cal"),
        signals={
            r".*_gsr(?:_skin_(?:conductance|resistance))?_cal": "eda",
            r".*_ppg(?:_a\d+)?_(?:un)?cal": "ppg",
            r".*_ecg_(?:ll_ra|la_ra|ll_la|vx_rl)(?:_\d+bit)?_(?:un)?cal": "ecg",
            r".*_emg_ch(\d)(?:_\d+bit)?_cal": "emg",
            r".*_accel_ln_([xyz])_cal": "acc",
            r".*_accel_wr_([xyz])_cal": "acc",
        },
    ),
    NamedColumns(
        "Polar Sensor Logger",
        known_by=(_POLAR_PHONE,),
        times=("sensor_timestamp", _POLAR_PHONE),
        signals={"ecg": "ecg", "(?:rr|pp)_interval": "ibi", "channel_0": "ppg", "hr": "hr", r"([xyz]) mg": "acc"},
        date=_POLAR_PHONE,
        doubt="blocker",
    ),
    NamedColumns("HRV Logger", ("rr", "since_start"), times=("timestamp", "date"), signals={"rr": "ibi"}),
    NamedColumns(
        "EmbracePlus CSV",
        known_by=("unix_timestamp", "bvp|eda|temperature|x"),
        times=("unix_timestamp",),
        signals={"bvp": "ppg", "eda": "eda", "temperature": "temperature", "([xyz])": "acc"},
    ),
)


def vendor_layout(sheet: Sheet) -> Layout | None:
    """The layout of the first vendor whose marks the sheet bears."""
    declarations: list[Callable[[Sheet], Layout | None]] = [_opensignals, _labchart, _biopac, _biograph, _emteq]
    declarations += [functools.partial(_by_names, format_) for format_ in NAMED_COLUMNS]
    for declaration in declarations:
        if layout := declaration(sheet):
            return layout
    return None


def _by_names(format_: NamedColumns, sheet: Sheet) -> Layout | None:
    def position(columns: Sequence[Column], *patterns: str | None) -> int | None:
        found = (at for p in patterns for at, column in enumerate(columns) if p and re.fullmatch(p, column.name))
        return next(found, None)

    def is_header(columns: Sequence[Column]) -> bool:
        return all(position(columns, pattern) is not None for pattern in format_.known_by)

    start = find_header(sheet.first_lines[:8], is_header)
    if not start:
        return None
    columns = start.columns
    sources = [SourceColumn(column.name or str(at), column.unit) for at, column in enumerate(columns, 1)]
    for pattern, signal in format_.signals.items():
        if any(source.signal == signal for source in sources):
            continue
        for at, column in enumerate(columns):
            if named := re.fullmatch(pattern, column.name) or re.fullmatch(pattern, f"{column.name} {column.unit}"):
                sources[at] = sources[at]._replace(signal=signal, label=named[1] if named.groups() else None)
    has_intervals = any(source.signal in ("ibi", "hr") for source in sources)
    date_at = position(columns, format_.date)
    # Polar's own clock stands at 0 in its files of intervals.
    time_at = date_at if has_intervals and date_at is not None else position(columns, *format_.times)
    return Layout(
        format_.name,
        Table.at(sheet, start),
        sources,
        time=None if time_at is None else TimeColumn(time_at, TIME_UNITS_S.get(columns[time_at].unit or "unstated")),
        date=None if date_at is None else TimeColumn(date_at),
        doubt_column=position(columns, format_.doubt),
    )


# OpenSignals

# From the sensors' data sheets: the unit, what the converter's whole range spans in it, and where that starts.
_PLUX_SENSORS = {"ecg": ("mV", 3000 / 1019, -0.5), "emg": ("mV", 3.0, -0.5), "eda": ("µS", 3 / 0.12, 0.0)}
_BITALINO_SENSORS = {"ecg": ("mV", 3.0, -0.5), "emg": ("mV", 3300 / 1009, -0.5), "eda": ("µS", 3.3 / 0.132, 0.0)}
_FIRST_BITALINO_SENSORS = _BITALINO_SENSORS | {"eda": ("MOhm", -1.0, -1.0)}
_OPENSIGNALS_SENSORS = {"ecg": "ecg", "emg": "emg", "eda": "eda", "bvp": "ppg", "ppg": "ppg", "pul": "ppg"}


def _opensignals(sheet: Sheet) -> Layout | None:
    lines = list(itertools.dropwhile(lambda line: "opensignals text file" not in line[1].lower(), sheet.first_lines))
    if len(lines) < 2:
        return None
    try:
        described = json.loads(lines[1][1].strip("# \t\n"))
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        sources = [source for device in devices for source in _opensignals_columns(device)]
        rate_hz = float(devices[0]["sampling rate"])
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"{sheet.path}: the OpenSignals header is damaged. Export the file again.") from None
    columns = [Column(source.name, "") for source in sources]
    table = Table.at(sheet, Start(lines[1][0], _separator_of(lines[-1][1]), columns))
    counts_rows = bool(sources) and sources[0].name.lower() == "nseq"
    pauses = functools.partial(_skipped_counts, table, rate_hz) if counts_rows else tuple
    return Layout("OpenSignals", table, sources, rate_hz=rate_hz, pauses=pauses)


def _opensignals_columns(device: Mapping[str, Any]) -> list[SourceColumn]:
    """The sensors are the last columns. They hold the converter's counts, unless the header says otherwise."""
    sources = [SourceColumn(str(name)) for name in device["column"]]
    sensors, kind = device["sensor"], str(device.get("device", "")).lower()
    resolutions = device.get("resolution") or [16] * len(sensors)
    for back, sensor in enumerate(reversed(sensors), 1):
        signal = _OPENSIGNALS_SENSORS.get(str(sensor)[:3].lower())
        bits = min(32, int(resolutions[-back]))
        is_bitalino = "bitalino" in kind or (not kind and bits <= 10)
        known = _FIRST_BITALINO_SENSORS if kind == "bitalino" else _BITALINO_SENSORS if is_bitalino else _PLUX_SENSORS
        sources[-back] = source = sources[-back]._replace(signal=signal, alias=str(sensor))
        if signal in known and not device.get("convertedValues"):
            unit, span, start = known[signal]
            sources[-back] = source._replace(unit=unit, gain=span / 2**bits, offset=span * start)
    return sources


def _skipped_counts(table: Table, rate_hz: float) -> list[tuple[int, float]]:
    """Where the first column, which counts samples and wraps at a power of two, skips some."""
    skips: list[tuple[int, float]] = []
    last, highest, count = np.empty(0), 0.0, 0
    for _, values in table.numbers([0]):
        if not (np.abs(values) < 1e15).all():
            return []
        steps = np.diff(np.append(last, values))
        skips += [(count + int(at) + 1 - len(last), steps[at]) for at in np.flatnonzero(np.abs(steps - 1) > 0)]
        last, highest, count = values[-1], max(highest, values.max()), count + len(values)
        skips = [(row, step) for row, step in skips if step != -highest]  # a wrap with nothing skipped
        if len(skips) > count / 4:  # it is no counter
            return []
    modulus = 2 ** np.ceil(np.log2(highest + 1))
    return [(row, float((step - 1) % modulus / rate_hz)) for row, step in skips if step and (step - 1) % modulus]


# LabChart

_LABCHART_FACT = re.compile(r"([A-Za-z]+)=")
_EXCEL_DAY_S = 86_400


def _labchart(sheet: Sheet) -> Layout | None:
    lines = sheet.first_lines
    if not (lines and lines[0][1].startswith("Interval=")):
        return None
    separator = lines[0][1][len("Interval=")]
    facts: dict[str, list[str]] = {}
    for _, line in lines:
        if not (fact := _LABCHART_FACT.match(line)):
            break
        facts[fact[1]] = [cell.strip() for cell in split_cells(line, separator)[1:]]
    names = list(filter(None, facts.get("ChannelTitle", [])))
    first_row = [cell for cell in split_cells(line, separator) if cell.strip() and not cell.startswith("#")]
    # The time and the date are each optional, and come before the channels.
    sources = [SourceColumn("time")] * max(0, len(first_row) - len(names))
    for at, name in enumerate(names):
        converted = "".join(facts.get("UnitName", [])[at : at + 1]).strip("*")
        source = SourceColumn(name, converted or "".join(facts.get("Range", [])[at : at + 1]).rpartition(" ")[2])
        sources.append(source._replace(signal=guess_signal(source)))
    period_s = _period_s(sheet, "".join(facts["Interval"][:1]))
    table = Table.at(sheet, Start(0, separator, [Column(source.name, "") for source in sources]), _LABCHART_FACT)
    scan = functools.cache(lambda: _labchart_blocks(sheet, separator, period_s))
    return Layout(
        "LabChart text", table, sources, None, 1 / period_s, pauses=lambda: scan()[0], markers=lambda: scan()[1]
    )


def _labchart_blocks(
    sheet: Sheet, separator: str, period_s: float
) -> tuple[list[tuple[int, float]], list[tuple[int, str]]]:
    """The pause before each later block, which repeats the header, and the comments at the ends of rows."""
    pauses: dict[int, float] = {}
    comments: list[tuple[int, str]] = []
    first_facts: dict[str, str] = {}
    row, began = 0, (0, 0.0)
    for first, lines in sheet.blocks():
        for number, line in enumerate(lines, first):
            if "#" in line:
                comments += [(row, text.strip()) for text in re.split(r"#(?:\*|\d+) ?", line)[1:]]
            if "=" not in line or not (fact := _LABCHART_FACT.match(line)):
                row += 1 if line.strip(" \t\n,;") and line[0] != "#" else 0
            elif fact[1] == "ExcelDateTime":
                with contextlib.suppress(ValueError, IndexError):
                    began_s = _EXCEL_DAY_S * float(split_cells(line, separator)[1].replace(",", "."))
                    pause_s = began_s - began[1] - (row - began[0]) * period_s
                    pauses[row] = pause_s if 1 < pause_s < _EXCEL_DAY_S else 1.0
                    began = (row, began_s)
            elif fact[1] in ("Interval", "ChannelTitle"):
                pauses.setdefault(row, 1.0)
                if first_facts.setdefault(fact[1], line.strip()) != line.strip():
                    raise InputError(
                        f"{sheet.path}, line {number}: this block has another rate or other channels than the first. "
                        "Export each block on its own."
                    )
    return [(row, pause_s) for row, pause_s in pauses.items() if row], comments


# BIOPAC


def _biopac(sheet: Sheet) -> Layout | None:
    """After the sampling interval come the number of channels, each one's name and unit, and two rows of titles."""
    lines = [line.strip(' "\t\n,;') for _, line in sheet.top]
    at = next((at for at, line in enumerate(lines[:8]) if re.match(r"[\d.,eE+-]+ m?sec/sample", line)), None)
    counted = None if at is None else re.match(r"(\d{1,3}) channels?", "".join(lines[at + 1 : at + 2]))
    if at is None or not counted:
        return None
    count = int(counted[1])
    titles_at = at + 2 + 2 * count
    if titles_at + 1 >= len(lines):
        raise InputError(f"{sheet.path}: this BIOPAC file ends inside its header. Export it again.")
    separator = _separator_of(sheet.top[titles_at][1] + sheet.top[titles_at + 1][1])
    titles = [cell.strip() for cell in split_cells(sheet.top[titles_at][1], separator) if cell.strip()]
    sources = [SourceColumn(title) for title in titles[: max(0, len(titles) - count)]]
    for channel in range(count):
        source = SourceColumn(name=lines[at + 2 + 2 * channel], unit=lines[at + 3 + 2 * channel])
        sources.append(source._replace(signal=guess_signal(source), alias="".join(titles[len(sources) :][:1])))
    # The titles are followed by each channel's number of samples.
    header_lines = titles_at + 2 if re.fullmatch(r"(\d+( samples)?[\t,; ]*)+", lines[titles_at + 1]) else titles_at + 1
    table = Table.at(sheet, Start(header_lines, separator, [Column(source.name, "") for source in sources]))
    return Layout("BIOPAC text", table, sources, rate_hz=1 / _period_s(sheet, lines[at].partition("/")[0]))


# BioGraph and emteq


def _biograph(sheet: Sheet) -> Layout | None:
    """Its first line gives the rate, and no other number."""
    title = "".join(line for _, line in sheet.top[:1])
    if "export channel data" not in title.lower() or not (layout := plain_layout(sheet, {}, has_rate=True)):
        return None
    stated = re.search(r"\d+", title)
    return Layout("BioGraph text", layout.table, layout.sources, layout.time, float(stated[0]) if stated else None)


def _emteq(sheet: Sheet) -> Layout | None:
    """The CSV that dab2csv writes. Its slower columns repeat their last value."""
    lines = sheet.first_lines
    if not any("frame#" in line.lower() and "emg/" in line.lower() for _, line in lines):
        return None
    start = find_header(lines, lambda columns: any(column.name == "frame" for column in columns))
    if not start:
        return None
    stated = (re.match(r'"?#([^,;\t]+)[,;\t](.*)', line) for _, line in lines)
    facts = [(fact[1].strip(' "').lower(), fact[2].strip(' "')) for fact in stated if fact]
    muscles = re.findall(r"[A-Za-z]{4,}", ",".join(value for key, value in facts if key == "emg/properties.ids[]"))

    def gain(key: str, usual_divisor: float) -> float:
        if dict(facts).get("file/normalised", "no").lower().startswith("yes"):
            return 1.0
        divisor = re.match(r"\d+\.?\d*", dict(facts).get(f"emg/properties.{key}", ""))
        return 1 / (float(divisor[0]) if divisor and float(divisor[0]) else usual_divisor)

    kinds = {
        "emg/filtered": SourceColumn("", "V", "emg", gain=gain("rawtovoltagedivisor", 25_165_824)),
        "emg/contact": SourceColumn("", "", "emg_contact", gain=gain("contacttoimpedancedivisor", 0.5)),
        "heartrate/average": SourceColumn("", "bpm", "hr"),
        "ppg/raw.ppg": SourceColumn("", "", "ppg"),
    }
    sources = []
    for name, muscle in start.columns:
        full_name = f"{name}[{muscle}]" if muscle else name
        if muscle.isdecimal() and int(muscle) < len(muscles):
            muscle = muscles[int(muscle)].lower()
        label = re.sub(r"^(left|right|center)(.)", lambda part: part[1].title() + part[2].upper(), muscle)
        sources.append(kinds.get(name, SourceColumn(""))._replace(name=full_name, label=label))
    time = next((TimeColumn(at, 1.0) for at, column in enumerate(start.columns) if column.name == "time"), None)
    return Layout("emteq CSV", Table.at(sheet, start), sources, time)


def _separator_of(text: str) -> str:
    return next((separator for separator in "\t;," if separator in text), " ")


def _period_s(sheet: Sheet, text: str) -> float:
    """From a text such as `0,5 msec`."""
    number, _, unit = text.strip().partition(" ")
    with contextlib.suppress(ValueError, KeyError):
        period_s = float(number.replace(",", ".")) * TIME_UNITS_S[Column.parse(unit).name]
        if period_s > 0:
            return period_s
    raise InputError(f"{sheet.path}: its sampling interval '{text[:40]}' cannot be read. Export the file again.")
