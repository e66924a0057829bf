"""Runs one pipeline's heavy windows off the loop, one at a time."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from affectloop.messages import Reading

Job = Callable[[], Reading]

# One for all players: a job brings its own threads, and more at once would only crowd the loop.
_POOL = ThreadPoolExecutor(1, "heavy-windows")

_log = logging.getLogger(__name__)


class Background:
    """If it falls behind, it skips to the newest window and counts the skip."""

    def __init__(self, name: str, deliver: Callable[[Reading], None], fail: Callable[[Exception], None]) -> None:
        self.skipped = 0
        self.is_paused = False  # while the computer is overloaded, every window is skipped
        self._name, self._deliver, self._fail = name, deliver, fail
        self._waiting: Job | None = None
        self._task: asyncio.Task[None] | None = None

    def submit(self, job: Job) -> None:
        if self.is_paused:
            self.skipped += 1
            return
        if self._waiting and not self.skipped:
            _log.warning("The pipeline '%s' is behind and skips windows. Raise its hop_s.", self._name)
        self.skipped += self._waiting is not None
        self._waiting, self._task = job, self._task or asyncio.create_task(self._work())

    async def settled(self) -> None:
        if self._task:
            await asyncio.wait([self._task])

    def close(self) -> None:
        """What is still being worked out is never delivered."""
        if self._task:
            self._task.cancel()
        self._waiting = self._task = None

    async def _work(self) -> None:
        while self._waiting:
            try:
                # The job is taken only when the thread is free, so that it is the newest by then.
                await asyncio.get_running_loop().run_in_executor(_POOL, int)
                job, self._waiting = self._waiting, None
                self._deliver(await asyncio.get_running_loop().run_in_executor(_POOL, job))
            except Exception as error:
                self._fail(error)
        self._task = None
