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
from functools import partial

import segno

from affectloop.cli import windows
from affectloop.cli.status import show_status
from affectloop.cli.terminal import logging_in_a_thread
from affectloop.errors import InputError
from affectloop.pipelines.dsp import compiling
from affectloop.server.live import watchdog
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving

_PROGRESS_EVERY_S, _LOOK_EVERY_S = 5.0, 0.1
_LONGEST_CATCH_UP_S = 10.0

_log = logging.getLogger(__name__)


def serve(
    build: Callable[[], Server],
    *,
    duration_s: float | None,
    open_browser: bool = False,
    with_game: bool = False,
    until_files_end: bool = False,
) -> None:
    """Make the server and run it. A first start compiles meanwhile, unless it replays files."""
    compilation = compiling.Compilation()
    try:
        server = build()
    except BaseException:
        compilation.give_up()
        raise
    compilation.start(_pipeline_makers(server))
    gc.collect()
    gc.freeze()  # so that no collection walks through all of numba again
    sys.setswitchinterval(0.001)  # how long another thread may keep the loop waiting
    stop = _Stop()
    with (
        contextlib.suppress(KeyboardInterrupt),
        logging_in_a_thread(),
        windows.stopping_when_the_window_closes(stop.ask),
    ):
        if until_files_end:
            asyncio.run(_report_until_compiled())
        asyncio.run(_serve(server, stop, duration_s, open_browser, with_game, until_files_end))
    if compiling.under_way():
        # All is closed, but the compiler's thread could crash Python's own shutdown.
        os._exit(0)
    problems = [device.status.problem for player in server.players.values() for device in player.devices]
    if until_files_end and problems[0]:
        raise InputError(problems[0])


class _Stop:
    """A request to stop, which any thread or signal handler may make."""

    def __init__(self) -> None:
        self._event = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None

    def listen(self) -> None:
        """Call on the server's loop. asyncio's own signal handlers do not exist on Windows."""
        self._loop = asyncio.get_running_loop()
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
                signal.signal(getattr(signal, name), lambda *_: self.ask())

    def ask(self) -> None:
        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._event.set)

    async def wait(self) -> None:
        await self._event.wait()


def _pipeline_makers(server: Server) -> list[Callable[[], object]]:
    """One for each of our own pipelines that is in use. Those of other packages compile when they are made."""
    plugins = {plugin.name: plugin for player in server.config.players for plugin in player.pipelines}
    ours = [plugin for plugin in plugins.values() if plugin.implementation.__module__.startswith("affectloop.")]
    return [partial(plugin.make, None) for plugin in ours]


async def _serve(
    server: Server, stop: _Stop, duration_s: float | None, open_browser: bool, with_game: bool, until_files_end: bool
) -> None:
    stop.listen()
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
            _run_for(server, duration_s),
            windows.keep_awake(lambda: _is_anyone_measured(server)),
            *([server.devices_finished()] if until_files_end else []),
        ]
        tasks = [asyncio.create_task(wait) for wait in waits]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


def _is_anyone_measured(server: Server) -> bool:
    seats = server.players.values()
    return any(seat.sitting.named or (seat.sitting.participant and seat.connected) for seat in seats)


async def _run_for(server: Server, duration_s: float | None) -> None:
    """The time counts from when the pipelines can run."""
    await _report_until_compiled()
    for _ in range(round(_LONGEST_CATCH_UP_S / _LOOK_EVERY_S)):
        if any(own.is_catching_up for seat in server.players.values() for own in seat.sitting.pipelines):
            await asyncio.sleep(_LOOK_EVERY_S)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(_collect_garbage(), duration_s)


async def _report_until_compiled() -> None:
    if not (compilation := compiling.under_way()):
        return
    while not compilation.done.is_set():
        _log.info("%s", compilation.progress)
        for _ in range(round(_PROGRESS_EVERY_S / _LOOK_EVERY_S)):
            if not compilation.done.is_set():
                await asyncio.sleep(_LOOK_EVERY_S)
    _log.info("The signal processing is ready.")
    gc.collect()
    gc.freeze()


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
