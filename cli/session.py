"""Runs a server in the terminal until it is told to stop."""

import asyncio
import contextlib
import gc
import logging
import os
import platform
import signal
import sys
import threading
import time
import webbrowser
from collections.abc import Callable

import segno

from affectloop.cli.printing import compile_notice
from affectloop.cli.status import show_status
from affectloop.errors import InputError
from affectloop.server.live import watchdog
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving

_log = logging.getLogger(__name__)


def serve(
    build: Callable[[], Server],
    *,
    duration_s: float | None,
    open_browser: bool = False,
    with_game: bool = False,
    until_files_end: bool = False,
) -> None:
    with compile_notice():
        server = build()
    gc.collect()
    gc.freeze()  # so that no collection walks through all of numba again
    sys.setswitchinterval(0.001)  # how long another thread may keep the loop waiting
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_serve(server, duration_s, open_browser, with_game, until_files_end))
    problems = [device.status.problem for player in server.players.values() for device in player.devices]
    if until_files_end and problems[0]:
        raise InputError(problems[0])


async def _serve(
    server: Server, duration_s: float | None, open_browser: bool, with_game: bool, until_files_end: bool
) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    # asyncio's own signal handlers do not exist on Windows. SIGBREAK is its console closing.
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), lambda *_: loop.call_soon_threadsafe(stop.set))
    async with watchdog.watching(), serving(server) as link, server.running():
        _log.info("Console: %s", link)
        if "token=" in link and sys.stderr.isatty():
            segno.make(link).terminal(sys.stderr, compact=True)
        pages = [link, *([f"{link}seat/{next(iter(server.players))}/game/"] if with_game else [])]
        for page in pages[1:]:
            _log.info("Game: %s", page)
        if open_browser:
            open_in_browser(pages)
        for output in server.outputs.all:
            for line in output.describe():
                _log.info("%s", line)
        _log.info("Listening for games on port %d. Ctrl-C stops.", server.link.port)
        waits = [
            stop.wait(),
            show_status(server),
            _collect_garbage(),
            *([server.devices_finished()] if until_files_end else []),
        ]
        tasks = [asyncio.create_task(wait) for wait in waits]
        try:
            await asyncio.wait(tasks, timeout=duration_s, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _collect_garbage() -> None:
    """Seldom, since the loop makes few cycles. With a hundred players a collection stops it for 0.1 s."""
    gc.disable()
    pause_s = 0.1
    try:
        while True:
            await asyncio.sleep(max(10, 5000 * pause_s))
            began_s = time.perf_counter()
            gc.collect()
            pause_s = min(0.2, time.perf_counter() - began_s)
    finally:
        gc.enable()


def open_in_browser(links: list[str]) -> None:
    """Without waiting, and only where there is a screen."""
    if _has_a_screen():
        threading.Thread(target=lambda: list(map(webbrowser.open, links)), daemon=True).start()


def _has_a_screen() -> bool:
    """Without one, Python would start a text browser in this very terminal."""
    return platform.system() != "Linux" or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    )
