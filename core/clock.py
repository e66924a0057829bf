"""Time, behind an interface, so that replays and tests can drive it."""

import asyncio
import heapq
import itertools
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds on a scale that never steps back."""

    async def sleep(self, duration_s: float) -> None: ...


class SystemClock:
    """Real seconds since it was made. Setting the computer's date does not move it."""

    def __init__(self) -> None:
        # Before Python 3.13, time.monotonic ticks only every 16 ms on Windows.
        self._zero_s = time.perf_counter()

    def now(self) -> float:
        return time.perf_counter() - self._zero_s

    async def sleep(self, duration_s: float) -> None:
        await asyncio.sleep(duration_s)


class ManualClock:
    """Stands still until it is advanced."""

    def __init__(self, start_s: float = 0.0) -> None:
        self._now_s = start_s
        self._order = itertools.count()
        self._sleepers: list[tuple[float, int, asyncio.Future[None]]] = []

    def now(self) -> float:
        return self._now_s

    async def sleep(self, duration_s: float) -> None:
        wake = asyncio.get_running_loop().create_future()
        heapq.heappush(self._sleepers, (self._now_s + max(duration_s, 0.0), next(self._order), wake))
        await wake

    def jump_to(self, time_s: float) -> None:
        """For when nothing sleeps on this clock."""
        self._now_s = time_s

    async def advance(self, duration_s: float) -> None:
        """Move on, and let each sleeper run at the moment it asked for."""
        end_s = self._now_s + duration_s
        await asyncio.sleep(0)
        while self._sleepers and self._sleepers[0][0] <= end_s:
            self._now_s, _, wake = heapq.heappop(self._sleepers)
            if not wake.done():
                wake.set_result(None)
                await asyncio.sleep(0)
        self._now_s = end_s
