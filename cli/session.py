"""Runs a server in the terminal until it is told to stop."""

import asyncio
import contextlib
import logging
import os
import platform
import signal
import sys
import threading
import webbrowser
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import segno

from affectloop.cli import memory, windows
from affectloop.cli.status import show_status
from affectloop.cli.terminal import logging_in_a_thread
from affectloop.errors import InputError
from affectloop.pipelines.dsp import compiling
from affectloop.server.live import watchdog
from affectloop.server.live.loop import Server
from affectloop.server.sittings.seat import Seat
from affectloop.server.storage.disk import Disk
from affectloop.server.web.app import serving

_LOSS_STATUS = 1  # the exit status if something could not be saved
_PROGRESS_EVERY_S = 5.0
_LOOK_EVERY_S = 0.1
_LONGEST_CATCH_UP_S = 10.0
_THREAD_SWITCH_S = 0.001  # how long another thread may keep the loop waiting

_log = logging.getLogger(__name__)


def serve(
    build: Callable[[], Server],
    *,
    duration_s: float | None,
    open_browser: bool = False,
    with_game: bool = False,
    until_files_end: bool = False,
    until_input_ends: bool = False,
) -> None:
    """Make the server with `build`, and run it until Ctrl-C, a signal, or the end of `duration_s`.

    `with_game` also shows the built-in game's link. With `until_files_end`, it stops when its files have been replayed.
    With `until_input_ends`, it stops when its standard input is closed, as it is when the program that holds it dies.
    On a first start the pipelines compile while the server runs, but a replay waits for them.
    """
    memory.refuse_huge_pages()
    compilation = compiling.Compilation()
    try:
        server = build()
    except BaseException:
        compilation.give_up()
        raise
    compilation.start(_pipeline_makers(server))
    memory.freeze_objects()
    sys.setswitchinterval(_THREAD_SWITCH_S)
    stop = _Stop()
    if until_input_ends:
        _call_when_input_ends(stop.ask)
    with (
        contextlib.suppress(KeyboardInterrupt),
        logging_in_a_thread(),
        windows.stopping_when_the_window_closes(stop.ask),
    ):
        if until_files_end:
            asyncio.run(_report_until_compiled())
        asyncio.run(_serve(server, stop, duration_s, open_browser, with_game, until_files_end))
    is_all_saved = _report_on_disk(server.disk)
    if compiling.under_way():
        # All is closed, but the compiler's thread could crash Python's own shutdown.
        os._exit(0 if is_all_saved else _LOSS_STATUS)
    if not is_all_saved:
        sys.exit(_LOSS_STATUS)
    if until_files_end:
        first_seat = next(iter(server.players.values()))
        problem = first_seat.devices[0].status.problem
        if problem:
            raise InputError(problem)


def _call_when_input_ends(callback: Callable[[], None]) -> None:
    # On Windows, loading a library hangs while a thread waits on the standard input. So a copy is waited on.
    own_input = os.fdopen(os.dup(0), "rb", buffering=0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)

    def wait() -> None:
        with contextlib.suppress(OSError), own_input:
            while own_input.read(1024):
                pass
        callback()

    threading.Thread(target=wait, name="Input", daemon=True).start()


def _report_on_disk(disk: Disk) -> bool:
    """Once the server has stopped, say what was lost and what was saved elsewhere. Returns whether all is saved."""
    lost = [*disk.unsaved(), *disk.losses()]
    for text in lost:
        _log.error("LOST. %s", text)
    for note in disk.notes():
        _log.warning("%s", note)
    return not lost


class _Stop:
    """A request to stop, which any thread or signal handler may make."""

    def __init__(self) -> None:
        self._event = asyncio.Event()
        self._was_asked = False
        self._loop: asyncio.AbstractEventLoop | None = None

    def listen(self) -> None:
        """Begin to take requests and signals. Call it on the server's loop."""
        self._loop = asyncio.get_running_loop()
        if self._was_asked:
            self._event.set()
        for name in ("SIGTERM", "SIGHUP", "SIGBREAK"):
            number = getattr(signal, name, None)  # each system has only some of them
            if number is not None and signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, lambda *_: self.ask())  # asyncio's own handlers do not exist on Windows

    def ask(self) -> None:
        """Make the request. One that comes before `listen` takes effect then."""
        self._was_asked = True
        if self._loop and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._event.set)

    async def wait(self) -> None:
        """Return once the request has been made."""
        await self._event.wait()


def _pipeline_makers(server: Server) -> list[Callable[[], object]]:
    """Give a function that makes each built-in pipeline in use. Those of other packages compile when they are made."""
    plugins = {}
    for player in server.config.players:
        for plugin in player.pipelines:
            plugins[plugin.name] = plugin
    ours = [plugin for plugin in plugins.values() if plugin.implementation.__module__.startswith("affectloop.")]
    return [partial(plugin.make, None) for plugin in ours]


async def _serve(
    server: Server, stop: _Stop, duration_s: float | None, open_browser: bool, with_game: bool, until_files_end: bool
) -> None:
    stop.listen()
    async with watchdog.watching(), serving(server) as link, server.running():
        _announce(server, link, open_browser, with_game)
        jobs = [
            stop.wait(),
            show_status(server),
            _run_for(server, duration_s),
            windows.keep_awake(lambda: _is_anyone_measured(server)),
        ]
        if until_files_end:
            jobs.append(server.devices_finished())
        await _until_one_ends(jobs)


def _announce(server: Server, link: str, open_browser: bool, with_game: bool) -> None:
    """Say where the pages are and where the state goes."""
    _log.info("Console: %s", link)
    if "token=" in link and sys.stderr.isatty():  # it is served to other devices, which can scan this code
        segno.make(link).terminal(sys.stderr, compact=True)
    pages = [link]
    if with_game:
        first_seat = next(iter(server.players))
        game_link = f"{link}seat/{first_seat}/game/"
        _log.info("Game: %s", game_link)
        pages.append(game_link)
    if open_browser:
        open_in_browser(pages)
    for output in server.outputs.all:
        for line in output.describe():
            _log.info("%s", line)
    _log.info("Listening for games on port %d. Ctrl-C stops.", server.link.port)


async def _until_one_ends(jobs: Sequence[Coroutine[Any, Any, None]]) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def _is_anyone_measured(server: Server) -> bool:
    return any(_is_measured(seat) for seat in server.players.values())


def _is_measured(seat: Seat) -> bool:
    if seat.sitting.named:
        return True
    return bool(seat.sitting.participant and seat.connected)


def _has_caught_up(server: Server) -> bool:
    """Say whether every pipeline has worked through the samples that came while it was being compiled."""
    for seat in server.players.values():
        if any(pipeline.is_catching_up for pipeline in seat.sitting.pipelines):
            return False
    return True


async def _wait_until(is_done: Callable[[], bool], longest_s: float) -> None:
    for _ in range(round(longest_s / _LOOK_EVERY_S)):
        if is_done():
            return
        await asyncio.sleep(_LOOK_EVERY_S)


async def _run_for(server: Server, duration_s: float | None) -> None:
    """Return once the duration is over, or never if there is none. It counts from when the pipelines can run."""
    await _report_until_compiled()
    await _wait_until(lambda: _has_caught_up(server), _LONGEST_CATCH_UP_S)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(duration_s):
            await memory.collect_garbage_seldom()


async def _report_until_compiled() -> None:
    compilation = compiling.under_way()
    if not compilation:
        return
    while not compilation.done.is_set():
        _log.info("%s", compilation.progress)
        await _wait_until(compilation.done.is_set, _PROGRESS_EVERY_S)
    _log.info("The signal processing is ready.")
    memory.freeze_objects()


def open_in_browser(links: list[str]) -> None:
    """Open pages in the user's browser, without waiting for it. Where there is no screen, do nothing."""

    def open_each() -> None:
        for link in links:
            webbrowser.open(link)

    if _has_a_screen():  # without one, Python would start a text browser in this very terminal
        threading.Thread(target=open_each, daemon=True).start()


def _has_a_screen() -> bool:
    if platform.system() != "Linux":
        return True
    return any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
