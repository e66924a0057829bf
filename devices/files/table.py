"""Text tables: our generic form, BioGraph's exports, lists of intervals, and emteq's CSV."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from affectloop.devices.files.base import MAX_GAP_S, Channels
from affectloop.devices.files.columns import ColumnFile, SignalColumns, chained_intervals, timed_intervals
from affectloop.devices.signals import SCALES, SIGNALS, signal_of
from affectloop.devices.timing.signal_timer import in_seconds
from affectloop.errors import InputError
from affectloop.fileio.tables import TIME_UNITS_S, Column, Table
from affectloop.fileio.text import encoding_of, read_head
from affectloop.messages import Chunk, Floats

_MOST_CELLS_A_BLOCK = 10_000
_TIME_NAMES = ("time", "t", "timestamp", "seconds")
_OTHER_NAMES = {"pleth": "ppg", "bvp": "ppg", "gsr": "eda", "ekg": "ecg", "rr": "ibi", "rri": "ibi", "nn": "ibi"}
_HEADER = re.compile(rf"({'|'.join([*SIGNALS, *_OTHER_NAMES])})(?:_intervals?)?(?:_?(\d+|[xyz]))?(?:_([a-z/²0-9^]+))?")
_BIOGRAPH = "export channel data"

Block = Sequence[tuple[int, list[str]]]


class TableFile(ColumnFile):
    strict_units = True
    guesses_from_names = False

    def __init__(self, path: Path, rate_hz: float | None = None, channels: Channels | None = None) -> None:
        super().__init__(path, rate_hz, channels)
        self._table = self._open_table()

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        text = head[:2000].decode(encoding_of(head), "replace")
        return sum(letter < " " and not letter.isspace() for letter in text) <= len(text) // 50

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        columns = self._table.columns
        if not self._table.has_header:
            return self._unnamed_sources()
        sources = [_source(column) for column in columns]
        named = [(source.signal, source.label) for source in sources if source.signal]
        if len(set(named)) < len(named) and not self.channels:
            raise InputError(f"{self.path}: two columns have the same name. Rename one, or choose with --channel.")
        return sources

    def series(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        if signal != "ibi":
            return self._timed(signal, columns)
        if self._time is None and self.rate_hz is None:
            return chained_intervals(self._values(block, columns[0]) for block in self._blocks())
        return timed_intervals(self._timed(signal, columns))

    def _open_table(self) -> Table:
        asked_for = {
            Column.parse(name).name for names in self.channels.values() for name in names if not name.isdecimal()
        }

        def is_header(columns: Sequence[Column]) -> bool:
            return any(_source(column).signal or column.name in asked_for for column in columns)

        expected = "a row of column names such as time,ppg; or say which column is which, as in --channel ppg=2"
        return Table(self.path, is_header, expected, or_numbers_alone=True)

    def _find(self, wanted: str) -> int:
        return super()._find(wanted if wanted.isdecimal() else Column.parse(wanted).name)

    def _unnamed_sources(self) -> list[SignalColumns]:
        """With no header of ours: any row of titles is the clue, and a single column may be intervals."""
        columns = self._table.columns
        if len(columns) == 1 and not (self.channels or self.rate_hz or signal_of(columns[0].name)):
            values = in_seconds(self._values(next(self._blocks(), []), 0))
            if len(values) and 0.3 < np.median(values) < 2 and np.mean((values > 0.2) & (values < 3)) > 0.9:
                return [SignalColumns("1", signal="ibi")]
        sources = [SignalColumns(c.name or str(at), c.unit, signal_of(c.name)) for at, c in enumerate(columns, 1)]
        if not (self.channels or any(source.signal for source in sources)):
            raise InputError(
                f"{self.path}: found no header that names a signal. Add one such as time,ppg, or say which of its "
                f"{len(columns)} columns is which, as in --channel ppg={len(columns)}."
            )
        return sources

    @cached_property
    def _time(self) -> tuple[int, float] | None:
        """The column of times, and its unit in seconds."""
        for name in _TIME_NAMES:
            for at, column in enumerate(self._table.columns):
                if (unit := column.unit_as(name)) is not None and unit in TIME_UNITS_S:
                    return at, TIME_UNITS_S[unit]
        if self._table.has_header or len(self._table.columns) < 2:
            return None
        # With no names to go by, a first column that rises evenly is the time.
        steps = np.diff(self._values(next(self._blocks(), [])[:200], 0))
        return (0, 1.0) if len(steps) and steps.min() > 0 and steps.max() < 3 * steps.min() else None

    def _title_rate_hz(self) -> float | None:
        """BioGraph's first line gives the rate, and no other number."""
        head = read_head(self.path)
        title = head.decode(encoding_of(head), "replace").partition("\n")[0]
        stated = re.search(r"\d+", title) if _BIOGRAPH in title.lower() else None
        return self.checked_rate_hz(float(stated[0]), "the rate in its title") if stated else None

    def _timed(self, signal: str, columns: Sequence[int]) -> Iterator[Chunk]:
        rate_hz = self.rate_hz or self._title_rate_hz()
        if not (time := None if rate_hz else self._time) and not rate_hz:
            raise InputError(
                f"{self.path}: has no column called time, in a known unit. Add one, in seconds, or give --rate in Hz."
            )
        origin_s, last_s, count = math.nan, math.nan, 0
        for block in self._blocks(quiet=signal != self.signals[0]):
            times_s = self._times_s(block, *time, last_s) if time else (count + np.arange(len(block))) / (rate_hz or 1)
            origin_s = origin_s if count else times_s[0]
            last_s, count = times_s[-1], count + len(block)
            samples = np.column_stack([self._values(block, column) for column in columns])
            if count == len(block):
                own_rate_hz = _rate_hz(times_s, samples) or rate_hz or 100.0
            yield Chunk(signal, times_s - origin_s, samples, own_rate_hz)

    def _blocks(self, quiet: bool = True) -> Iterator[Block]:
        rows = self._table.rows(quiet)
        while block := list(itertools.islice(rows, max(1000, _MOST_CELLS_A_BLOCK // len(self._table.columns)))):
            self.share_read = self._table.share_read
            yield block

    def _values(self, block: Block, column: int) -> Floats:
        if self._table.plain_numbers:
            try:
                return np.array([float(cells[column]) for _, cells in block])
            except ValueError:
                pass  # some cell needs the slow way
        return np.array([self._table.number(cells[column], line) for line, cells in block])

    def _times_s(self, block: Block, column: int, unit_s: float, last_s: float) -> Floats:
        if ":" in block[0][1][column]:
            times_s = np.array([self._table.seconds(cells[column], line, unit_s) for line, cells in block])
        else:
            times_s = self._values(block, column) * unit_s
        with np.errstate(invalid="ignore"):
            steps_s = np.diff(times_s, prepend=times_s[0] - 1 if math.isnan(last_s) else last_s)
        if len(wrong := np.flatnonzero(~((steps_s > 0) & (steps_s <= MAX_GAP_S)))):
            line, cells = block[wrong[0]]
            raise self._table.error(
                line,
                f"the time '{cells[column][:40]}' is missing, not later than the one before, or over a day later. "
                "Sort the rows and remove repeats, or give --rate to ignore the time column.",
            )
        return times_s


class EmteqFile(TableFile):
    """The CSV that emteq's dab2csv writes. Its slower columns repeat their last value."""

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> bool:
        return all(name in head.decode(encoding_of(head), "replace").lower() for name in ("frame#", "emg/"))

    @cached_property
    def sources(self) -> Sequence[SignalColumns]:
        muscles = [value for key, value in self._facts if key == "emg/properties.ids[]"]
        muscles = re.findall(r"[A-Za-z]{4,}", ",".join(muscles))
        signals = {"emg/filtered": "emg", "emg/contact": "emg_contact", "ppg/raw.ppg": "ppg"}
        sources = []
        for column in self._table.columns:
            muscle = (
                muscles[int(column.unit)]
                if column.unit.isdecimal() and int(column.unit) < len(muscles)
                else column.unit
            )
            label = re.sub(r"^(left|right|center)(.)", lambda part: part[1].title() + part[2].upper(), muscle.lower())
            sources.append(
                SignalColumns(f"{column.name}[{column.unit}]".removesuffix("[]"), "", signals.get(column.name), label)
            )
        return sources

    def _open_table(self) -> Table:
        return Table(self.path, lambda columns: any(c.name == "frame" for c in columns), "the columns Frame#,Time")

    def _factor(self, signal: str, source: SignalColumns) -> float:
        facts = dict(self._facts)
        is_scaled = facts.get("file/normalised", "no").lower().startswith("yes")
        key, usual, unit = {
            "emg": ("emg/properties.rawtovoltagedivisor", 25_165_824, 1000),
            "emg_contact": ("emg/properties.contacttoimpedancedivisor", 0.5, 1),
        }.get(signal, ("", 1, 1))
        stated = re.match(r"\d+\.?\d*", facts.get(key, ""))
        return unit / (1 if is_scaled else (stated and float(stated[0])) or usual)

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        head = read_head(self.path)
        lines = (
            re.match(r'"?#([^,;\t]+)[,;\t](.*)', line)
            for line in head.decode(encoding_of(head), "replace").splitlines()
        )
        return [(line[1].strip(' "').lower(), line[2].strip(' "')) for line in lines if line]


def _source(column: Column) -> SignalColumns:
    if named := _HEADER.fullmatch(column.name):
        name, label, suffix = named.groups(default="")
        signal = _OTHER_NAMES.get(name, name)
        # A suffix that is no unit names some other column, such as ppg_quality.
        if not suffix or suffix in SCALES.get(signal, ("counts", "au", "raw", "ms", "s")):
            return SignalColumns(column.name, column.unit or suffix, signal, label)
    return SignalColumns(column.name, column.unit)


def _rate_hz(times_s: Floats, samples: Floats) -> float | None:
    """From the rows that hold a value, since a slower signal leaves the others empty."""
    present_s = times_s[np.isfinite(samples).any(axis=1)]
    steps_s = np.diff(present_s if len(present_s) > 1 else times_s)
    # The mean, without the gaps: rounded times make the median wrong.
    return float(f"{1 / steps_s[steps_s <= 2.5 * np.median(steps_s)].mean():.6g}") if len(steps_s) else None
