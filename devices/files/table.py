"""A text table with a header: `time`, then a column for each signal or channel."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from affectloop.devices.files.base import GENERIC_SIGNALS, MAX_CHANNELS, MAX_GAP_S, Batch, SignalFile
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats
from affectloop.tables import TIME_UNITS_S, Column, Table
from affectloop.text import encoding_of

_ROWS_A_BATCH = 6000
_TIME_NAMES = ("time", "t", "timestamp", "seconds")
_SIGNAL_HEADER = re.compile(rf"({'|'.join(GENERIC_SIGNALS)})(?:_?(\d+|[xyz]))?(?:_([a-z/²0-9^]+))?")
_VOLTS = {"mv": 1.0, "uv": 1e-3, "v": 1e3}
# From the unit in a header to ours.
_SCALES = {
    "abp": {"mmhg": 1.0, "kpa": 7.50062},
    "acc": {"g": 1.0, "mg": 1e-3, **dict.fromkeys(("m/s2", "m/s²", "m/s^2"), 1 / 9.80665)},
    "bsp": _VOLTS,
    "ecg": _VOLTS,
    "eda": {"us": 1.0, "microsiemens": 1.0, "ns": 1e-3, "ms": 1e3, "s": 1e6},
    "emg": _VOLTS,
}


class _Channel(NamedTuple):
    signal: str
    label: str
    unit: str
    column: int


class TableFile(SignalFile):
    def __init__(self, path: Path, rate_hz: float | None = None) -> None:
        super().__init__(path, rate_hz)
        expected = "a row of column names such as time,ppg (others: ecg, eda, abp, acc_x, emg_1, bsp_1)"
        self._table = Table(path, lambda columns: bool(_channels(columns)), expected)
        self._channels = _channels(self._table.columns)
        if len({(channel.signal, channel.label) for channel in self._channels}) < len(self._channels):
            raise InputError(f"{path}: two columns have the same name. Rename or remove one.")
        if len(self._channels) > MAX_CHANNELS:
            raise InputError(f"{path}: over the limit of {MAX_CHANNELS} channels. Remove some columns.")
        times = [
            (at, TIME_UNITS_S[unit])
            for name in _TIME_NAMES
            for at, column in enumerate(self._table.columns)
            if (unit := column.unit_as(name)) is not None and unit in TIME_UNITS_S
        ]
        if not times and rate_hz is None:
            raise InputError(f"{path}: has no column called time. Add one, in seconds, or give --rate in Hz.")
        self._time_column: int | None = None
        if rate_hz is None:
            self._time_column, self._time_unit_s = times[0]

    @classmethod
    def recognises(cls, head: bytes) -> bool:
        text = head[:2000].decode(encoding_of(head), "replace")
        return sum(letter < " " and not letter.isspace() for letter in text) <= len(text) // 50

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel.signal for channel in self._channels))

    def batches(self, only: Collection[str] | None = None) -> Iterator[Batch]:
        rows = self._table.rows()
        rates_hz: dict[str, float] = {}
        origin_s, last_s, count = math.nan, math.nan, 0
        while block := list(itertools.islice(rows, _ROWS_A_BATCH)):
            if self._time_column is None:
                times_s = (count + np.arange(len(block))) / (self.rate_hz or 1.0)
            else:
                times_s = self._times_s(block, self._time_column, last_s)
            origin_s = times_s[0] if not count else origin_s
            last_s, count = times_s[-1], count + len(block)
            batch = []
            for signal in (signal for signal in self.signals if signal in (only or (signal,))):
                channels = [channel for channel in self._channels if channel.signal == signal]
                samples = np.column_stack([self._values(block, channel) for channel in channels])
                if signal not in rates_hz:
                    rates_hz[signal] = _rate_hz(times_s, samples)
                labels = tuple(channel.label for channel in channels) if len(channels) > 1 else ()
                batch.append(Chunk(signal, times_s - origin_s, samples, rates_hz[signal], labels))
            yield batch

    def _numbers(self, block: Sequence[tuple[int, list[str]]], column: int) -> Floats | None:
        """The quick way, for a column of plain numbers."""
        try:
            return np.array([float(cells[column]) for _, cells in block]) if self._table.plain_numbers else None
        except ValueError:
            return None

    def _values(self, block: Sequence[tuple[int, list[str]]], channel: _Channel) -> Floats:
        scales = _SCALES.get(channel.signal, {})
        if scales and channel.unit and channel.unit not in scales:
            raise InputError(
                f"{self.path}: {channel.signal} is in '{channel.unit}', which is not a known unit. "
                f"Convert it to one of: {', '.join(scales)}."
            )
        values = self._numbers(block, channel.column)
        if values is None:
            values = np.array([self._table.number(cells[channel.column], line) for line, cells in block])
        return values * scales.get(channel.unit, 1.0)

    def _times_s(self, block: Sequence[tuple[int, list[str]]], column: int, last_s: float) -> Floats:
        times_s = self._numbers(block, column)
        if times_s is None:
            times_s = np.array([self._table.seconds(cells[column], line, self._time_unit_s) for line, cells in block])
        else:
            times_s *= self._time_unit_s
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


def _channels(columns: Sequence[Column]) -> list[_Channel]:
    channels = []
    for at, column in enumerate(columns):
        if named := _SIGNAL_HEADER.fullmatch(column.name):
            signal, label, suffix = named.groups(default="")
            # A suffix that is no unit names some other column, such as ppg_quality.
            if not suffix or suffix in _SCALES.get(signal, ("counts", "au", "raw")):
                channels.append(_Channel(signal, label, column.unit or suffix, at))
    return sorted(channels, key=lambda channel: (len(channel.label), channel.label))


def _rate_hz(times_s: Floats, samples: Floats) -> float:
    """From the rows that hold a value, since a slower signal leaves the others empty."""
    present_s = times_s[np.isfinite(samples).any(axis=1)]
    steps_s = np.diff(present_s if len(present_s) > 1 else times_s)
    if not len(steps_s):
        return 100.0
    # The mean, without the gaps: rounded times make the median wrong.
    return float(f"{1 / steps_s[steps_s <= 2.5 * np.median(steps_s)].mean():.6g}")
