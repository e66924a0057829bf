"""Breaks into a plug-in that holds up the loop. The guards around each plug-in then take it out of service."""

import _thread
import asyncio
import signal
import threading
import time
import traceback
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from types import FrameType
from typing import get_args

from affectloop import plugins

LIMIT_S = 2.0  # a game gives up on us after 3 s
_BEAT_S = 0.2
_SIGNAL = getattr(signal, "SIGUSR1", signal.SIGABRT)


class Hung(Exception):
    def __str__(self) -> str:
        return f"it held up the server for {LIMIT_S:g} s, and is switched off. Tell its author."


@asynccontextmanager
async def watching() -> AsyncIterator[None]:
    """For a loop on the main thread. Our own code is never interrupted."""
    entries = (entry for kind in get_args(plugins.Kind) for entry in plugins.installed(kind).values())
    if not (packages := {entry.module.partition(".")[0] for entry in entries} - {"affectloop"}):
        yield
        return
    beat_s, stop = time.monotonic(), threading.Event()

    def interrupt(_: int, frame: FrameType | None) -> None:
        nonlocal beat_s
        frames = [own for own, _ in traceback.walk_stack(frame)]
        theirs = [own for own in frames if own.f_globals.get("__name__", "").partition(".")[0] in packages]
        if theirs and theirs[-1].f_code.co_name not in ("<module>", "__init__", "open"):  # those may take long
            beat_s = time.monotonic()
            raise Hung

    async def beat() -> None:
        nonlocal beat_s
        while True:
            beat_s = time.monotonic()
            await asyncio.sleep(_BEAT_S)

    def look() -> None:
        while not stop.wait(_BEAT_S):
            if time.monotonic() - beat_s <= LIMIT_S:
                continue
            if send := getattr(signal, "pthread_kill", None):
                send(threading.main_thread().ident, _SIGNAL)
            else:  # on Windows this ends a loop in Python, but not a blocking call
                _thread.interrupt_main(_SIGNAL)

    signal.signal(_SIGNAL, interrupt)
    threading.Thread(target=look, name="affectloop-watchdog", daemon=True).start()
    beating = asyncio.create_task(beat())
    try:
        yield
    finally:
        beating.cancel()
        stop.set()
