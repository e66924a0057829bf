"""What was understood of a file, for its user to check: format, signals, units, rate, duration and samples lost."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from affectloop.devices.files import SignalFile
from affectloop.messages import Chunk, join

_DROP_OUT_S = 0.25
_CHUNKS_AT_ONCE, _MOST_NAMES = 32, 6


@dataclass(slots=True)
class _Tally:
    first_s: float
    last_s: float
    rate_hz: float
    count: int = 0
    gaps: int = 0
    lost_s: float = 0.0


class FileSummary:
    """Adds up the chunks that a pipeline was given."""

    def __init__(self, file: SignalFile) -> None:
        self._file = file
        self.lacking: str | None = None  # why the last valid reading had no state
        self._waiting: dict[str, list[Chunk]] = {}
        self._tallies: dict[str, _Tally] = {}

    def add(self, chunks: Iterable[Chunk]) -> None:
        """Count chunks. Our own recordings come in very short ones, so they are counted many at once."""
        for chunk in chunks:
            waiting = self._waiting.setdefault(chunk.signal, [])
            waiting.append(chunk)
            if len(waiting) >= _CHUNKS_AT_ONCE or chunk.samples.size > 2000:
                self._count(join(waiting))
                waiting.clear()

    def _count(self, chunk: Chunk) -> None:
        """A sample with no value is as good as lost."""
        is_present = np.isfinite(chunk.samples).any(axis=1)
        times_s = chunk.times_s[is_present]
        if not len(times_s):
            return
        periods_s = chunk.samples[is_present, 0] if chunk.signal == "ibi" else np.full(len(times_s), _period_s(chunk))
        start_s = float(times_s[0] - periods_s[0])
        tally = self._tallies.setdefault(chunk.signal, _Tally(start_s, start_s, chunk.rate_hz))
        missing_s = np.diff(times_s, prepend=tally.last_s) - periods_s
        least_s = {"ibi": _DROP_OUT_S, "hr": 1.5 * periods_s}.get(chunk.signal, 0.6 * periods_s)
        missing_s = missing_s[missing_s > least_s]
        tally.last_s = float(times_s[-1])
        tally.count += len(times_s)
        tally.gaps += len(missing_s)
        tally.lost_s += float(missing_s.sum())

    def text(self, name: str) -> str:
        """A line for the file, and one for each signal that was used."""
        for waiting in filter(None, self._waiting.values()):
            self._count(join(waiting))
            waiting.clear()
        lines = [f"{name}: read as {self._file.format_name}."]
        for signal, tally in self._tallies.items():
            origin = self._file.origin_of(signal)
            lines.append(f"  {signal}{f' ({origin})' if origin else ''}: {_amounts(signal, tally)}.")
        if unused := [signal for signal in self._file.signals if signal not in self._tallies]:
            lines.append(f"  Not used: {', '.join(unused)}.")
        if names := self._file.unrecognised:
            listed = ", ".join(f"'{name[:40]}'" for name in names[:_MOST_NAMES])
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            lines.append(f"  Not recognised as a signal: {listed}{more}.")
        if self.lacking:
            lines.append(f"  Some values are missing. {self.lacking}")
        return "\n".join(lines)


def _period_s(chunk: Chunk) -> float:
    return 1 / chunk.rate_hz if chunk.rate_hz else 1.0


def _amounts(signal: str, tally: _Tally) -> str:
    duration = f"{tally.last_s - tally.first_s:,.1f} s"
    gaps = f"{tally.gaps:,} gap{'s' if tally.gaps > 1 else ''}"
    if signal == "ibi":
        lost = f"{tally.lost_s:,.1f} s of beats lost in {gaps}" if tally.gaps else "none lost"
        return f"{tally.count:,} intervals, {duration}, {lost}"
    lost = f"{round(tally.lost_s * tally.rate_hz):,} lost in {gaps}" if tally.gaps else "none lost"
    return f"{tally.count:,} samples at {tally.rate_hz:.5g} Hz, {duration}, {lost}"
