"""Keeps a terminal that is stopped, or whose text is selected, from holding up the server."""

import logging
import queue
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

_MOST_WAITING = 1000
_LAST_LINES_WAIT_S = 2.0


class _WritingThread(logging.Handler):
    """Hands records to other handlers in a thread. When too many wait, it drops the newest and counts them."""

    def __init__(self, handlers: Sequence[logging.Handler]) -> None:
        super().__init__()
        self._handlers = handlers
        self._records: queue.SimpleQueue[logging.LogRecord | None] = queue.SimpleQueue()
        self._dropped = self._reported = 0
        self._thread = threading.Thread(target=self._write, name="affectloop-log", daemon=True)
        self._thread.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._records.qsize() < _MOST_WAITING:
            self._records.put(record)
        else:
            self._dropped += 1

    def finish(self) -> None:
        """Write what waits, unless the terminal is still stopped."""
        self._records.put(None)
        self._thread.join(_LAST_LINES_WAIT_S)

    def _write(self) -> None:
        while record := self._records.get():
            self._hand_on(record)
            if self._records.empty():
                self._report_drops()
        self._report_drops()

    def _report_drops(self) -> None:
        if count := self._dropped - self._reported:
            self._reported += count
            message = f"{count} messages were left out while the terminal was stopped."
            self._hand_on(logging.LogRecord(__name__, logging.WARNING, "", 0, message, None, None))

    def _hand_on(self, record: logging.LogRecord) -> None:
        for handler in self._handlers:
            with suppress(OSError):  # the terminal is gone, and the server goes on without it
                handler.handle(record)


@contextmanager
def logging_in_a_thread() -> Iterator[None]:
    """Meanwhile, logging a message never waits for it to be written."""
    root = logging.getLogger()
    handlers = list(root.handlers)
    writer = _WritingThread(handlers)
    root.handlers = [writer]
    try:
        yield
    finally:
        root.handlers = handlers
        writer.finish()
