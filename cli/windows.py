"""What a running server needs of Windows. Elsewhere these do nothing."""

import asyncio
import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# From the console and power APIs of kernel32.
_CLOSE_EVENTS = (2, 5, 6)  # the window is closed, the user logs off, the computer shuts down
_CONTINUOUS, _SYSTEM_REQUIRED, _DISPLAY_REQUIRED = 0x80000000, 0x1, 0x2

_CLOSE_WAIT_S = 4.5  # Windows ends the process after 5 s
_LOOK_EVERY_S = 5.0


def close_handler(stop: Callable[[], None], stopped: threading.Event) -> Callable[[int], bool]:
    """A console control handler. Windows ends the process as soon as it returns, so it waits for `stopped`."""

    def handle(event: int) -> bool:
        if event not in _CLOSE_EVENTS:
            return False  # Ctrl-C and Ctrl-Break go on to Python's own handlers
        stop()
        stopped.wait(_CLOSE_WAIT_S)
        return True

    return handle


@contextmanager
def stopping_when_the_window_closes(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop`, from another thread, and let the block end before the process does.

    Python runs no signal handler in that case (cpython#96289).
    """
    if sys.platform == "win32":
        stopped = threading.Event()
        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(close_handler(stop, stopped))
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            stopped.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield


async def keep_awake(is_wanted: Callable[[], bool]) -> None:
    """Until cancelled, keep the computer and its screen on whenever that is wanted. A rest has no key presses."""
    try:
        while True:
            _require(_SYSTEM_REQUIRED | _DISPLAY_REQUIRED if is_wanted() else 0)
            await asyncio.sleep(_LOOK_EVERY_S)
    finally:
        _require(0)


def _require(flags: int) -> None:
    if sys.platform == "win32":
        ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(_CONTINUOUS | flags))
