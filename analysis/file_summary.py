"""What was understood of a file, for its user to check: format, signals, units, rate, duration and samples lost."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from affectloop.devices.files import SignalFile
from affectloop.devices.signals import MANY_CHANNELS
from affectloop.messages import Chunk, Floats, join

# How much time must be missing between two samples to count as a gap.
_LEAST_GAP_IN_BEATS_S = 0.25
_LEAST_GAP_IN_HEART_RATE_PERIODS = 1.5  # watches report at uneven times
_LEAST_GAP_PERIODS = 0.6

_CHUNKS_AT_ONCE = 32
_LARGE_CHUNK_VALUES = 2000


@dataclass(slots=True)
class _Tally:
    """What has been counted of one signal so far."""

    first_s: float
    last_s: float
    rate_hz: float
    channel_count: int
    count: int = 0
    gaps: int = 0
    lost_s: float = 0.0


class FileSummary:
    """Adds up the chunks that a pipeline was given, so that `analyze` can say what it read."""

    def __init__(self, file: SignalFile) -> None:
        self._file = file
        self.lacking: str | None = None  # why the last valid reading had no state
        self._waiting: dict[str, list[Chunk]] = {}
        self._empty_signals: set[str] = set()  # those of which some piece had no value
        self._tallies: dict[str, _Tally] = {}

    def add(self, chunks: Iterable[Chunk]) -> None:
        """Count chunks. Our own recordings come in very short ones, so they are counted many at once."""
        for chunk in chunks:
            waiting = self._waiting.setdefault(chunk.signal, [])
            waiting.append(chunk)
            if len(waiting) >= _CHUNKS_AT_ONCE or chunk.samples.size > _LARGE_CHUNK_VALUES:
                self._count(join(waiting))
                waiting.clear()

    def text(self, name: str) -> str:
        """Write a line for the file, which is called `name` there, and one for each signal that was used."""
        for waiting in self._waiting.values():
            if waiting:
                self._count(join(waiting))
                waiting.clear()
        lines = [f"{name}: read as {self._file.format_name}."]
        for signal, tally in self._tallies.items():
            origin = self._file.origin_of(signal)
            title = f"{signal} ({origin})" if origin else signal
            lines.append(f"  {title}: {_amounts(signal, tally)}.")
            if tally.channel_count > 1 and signal not in MANY_CHANNELS:
                lines.append(f"  Only the first of the {tally.channel_count} channels of {signal} is used.")
        for signal in sorted(self._empty_signals - set(self._tallies)):
            lines.append(f"  {signal} ({self._file.origin_of(signal)}) has no values.")
        lines += [f"  {sentence}" for sentence in self._file.left_out({*self._tallies, *self._empty_signals})]
        if self.lacking:
            lines.append(f"  Some values are missing. {self.lacking}")
        return "\n".join(lines)

    def _count(self, chunk: Chunk) -> None:
        is_present = np.isfinite(chunk.samples).any(axis=1)  # a sample with no value counts as lost
        times_s = chunk.times_s[is_present]
        if not len(times_s):
            self._empty_signals.add(chunk.signal)
            return
        periods_s = _periods_s(chunk)[is_present]
        start_s = float(times_s[0] - periods_s[0])
        tally = self._tallies.setdefault(chunk.signal, _Tally(start_s, start_s, chunk.rate_hz, chunk.samples.shape[1]))
        missing_s = np.diff(times_s, prepend=tally.last_s) - periods_s
        gaps_s = missing_s[missing_s > _least_gap_s(chunk.signal, periods_s)]
        tally.last_s = float(times_s[-1])
        tally.count += len(times_s)
        tally.gaps += len(gaps_s)
        tally.lost_s += float(gaps_s.sum())


def _periods_s(chunk: Chunk) -> Floats:
    """Give the time that should lie between each sample and the one before it."""
    if chunk.signal == "ibi":
        return chunk.samples[:, 0]
    period_s = 1 / chunk.rate_hz if chunk.rate_hz else 1.0
    return np.full(len(chunk), period_s)


def _least_gap_s(signal: str, periods_s: Floats) -> Floats | float:
    if signal == "ibi":
        return _LEAST_GAP_IN_BEATS_S
    if signal == "hr":
        return _LEAST_GAP_IN_HEART_RATE_PERIODS * periods_s
    return _LEAST_GAP_PERIODS * periods_s


def _amounts(signal: str, tally: _Tally) -> str:
    if signal == "ibi":
        amount = f"{tally.count:,} intervals"
        lost = f"{tally.lost_s:,.1f} s of beats"
    else:
        amount = f"{tally.count:,} samples at {tally.rate_hz:.5g} Hz"
        lost = f"{round(tally.lost_s * tally.rate_hz):,}"
    duration = f"{tally.last_s - tally.first_s:,.1f} s"
    if not tally.gaps:
        return f"{amount}, {duration}, none lost"
    gaps = "1 gap" if tally.gaps == 1 else f"{tally.gaps:,} gaps"
    return f"{amount}, {duration}, {lost} lost in {gaps}"
