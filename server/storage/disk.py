"""Appends to files from threads of its own, so that a slow or full disk never holds up the loop."""

import contextlib
import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from affectloop.errors import InputError
from affectloop.fileio.storage import dated_paths, free_path, unwritable
from affectloop.server.storage.disk_file import DiskFile, open_with_room
from affectloop.server.storage.small_files import TRIES_BEFORE_ALARM, SmallFiles, place_in

__all__ = ["Disk", "DiskFile"]

ResultT = TypeVar("ResultT")

_LOW_SPACE_BYTES = 500 << 20
_WRITE_EVERY_S = 0.15
_WRITES_A_SYNC = 5
_MOST_SYNCS_AT_ONCE = 4  # more files take turns: a sync is costly, and holds up closing and replacing
_HANGS_AFTER_S = 10.0

_log = logging.getLogger(__name__)


class Disk:
    """All the writing that goes on beside the loop, in threads that do not wait for each other.

    One only writes to the open files, which is all that it takes to outlast a kill. A second does what needs a sync,
    which can be slow: it syncs and closes those files, and replaces small ones. A third runs short jobs that somebody
    waits for, and a fourth files closed recordings.
    """

    def __init__(self) -> None:
        self.small_files = SmallFiles()
        self.rescue_folders: list[Path] = []  # each is laid out like the data folder, and the last is in use
        self._files: list[DiskFile] = []  # those that are being written, or whose end still waits
        self._troubled: list[DiskFile] = []  # those that are done, but have a loss or were moved
        self._to_close: deque[DiskFile] = deque()
        self._low_space: str | None = None
        self._folder: Path | None = None  # that of the newest file
        self._writing_since_s: float | None = None
        self._paths_given: dict[Path, threading.Event] = {}  # each with its file's `closed`
        self._jobs = ThreadPoolExecutor(1, "affectloop-jobs")
        self._filing = ThreadPoolExecutor(1, "affectloop-filing")
        self._stop = threading.Event()
        self._has_written = threading.Event()
        self._writing = threading.Lock()
        self._syncing = threading.Lock()
        self._threads = [
            threading.Thread(target=self._keep_writing, name="affectloop-write", daemon=True),
            threading.Thread(target=self._keep_syncing, name="affectloop-sync", daemon=True),
        ]

    # These never wait for the disk

    def replace(self, path: Path, content: bytes | None) -> None:
        """Soon, give a small file this content or, with None, remove it."""
        self.small_files.replace(path, content)

    def waiting(self) -> set[Path]:
        """List the small files whose new content is not written yet."""
        return set(self.small_files.waiting())

    def unsaved(self) -> list[str]:
        """Say, for each file, what is only in memory because the disk fails. It is empty while all is well."""
        found = [text for file in list(self._files) if (text := file.unsaved)]
        for replacement in self.small_files.waiting().values():
            if replacement.problem and not replacement.is_copied:
                found.append(replacement.problem)
        since_s = self._writing_since_s
        if since_s is not None and time.monotonic() - since_s > _HANGS_AFTER_S:
            found.append(f"{self._folder}: the disk does not answer. Check its cable or the network.")
        return found

    def losses(self) -> list[str]:
        """Say what has been lost for good since the start."""
        return [loss for file in self._with_history() if (loss := file.loss)]

    def notes(self) -> list[str]:
        """Say what else the operator has to see to: files that were saved elsewhere, and little free space."""
        notes = [self._low_space] if self._low_space else []
        has_moved = any(file.moved_to for file in self._with_history())
        if has_moved or any(replacement.is_copied for replacement in self.small_files.waiting().values()):
            notes.append(
                f"Some files are whole only in {' and '.join(map(str, self.rescue_folders))}. "
                "Once the server has stopped, move what is in there into the data folder."
            )
        return notes

    def require_whole(self, paths: Collection[Path]) -> None:
        """Raise InputError if a part of one of these files is still in memory, or in another folder."""
        for file in self._with_history():
            if file.path in paths and (file.problem or file.moved_to):
                raise InputError(f"{file.path}: is not whole yet, so it keeps its name. Reassign it once it is.")

    def open_paths(self) -> set[Path]:
        """List the files that were made and are not closed yet."""
        return {path for path, is_closed in self._paths_given.copy().items() if not is_closed.is_set()}

    def run(self, job: Callable[[], ResultT]) -> Future[ResultT]:
        """Run a short job in a thread, after those that came before it. The server finishes it before it stops."""
        return self._jobs.submit(job)

    def when_closed(self, file: DiskFile | None, job: Callable[[], None]) -> Future[None]:
        """Run a job in a thread, once that file has been closed, and the short jobs so far are done."""
        earlier_jobs = self.run(lambda: None)

        def wait_and_run() -> None:
            earlier_jobs.result()  # one may be saving a profile that goes with this recording
            if file:
                file.closed.wait()
            job()

        return self._filing.submit(wait_and_run)

    # These do

    def create(self, folder: Path, label: str, suffix: str) -> DiskFile:
        """Make a new file, whose name has the date and the label, and never is one that exists.

        Raises InputError if it cannot be made. A live server calls it only within a job of `run`.
        """
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for earlier in list(self._files):
                if earlier.problem:
                    raise InputError(f"Nothing new can be recorded until the rest is saved. {earlier.problem}")
            file = self._new_file(folder, label, suffix)
        except OSError as error:
            raise unwritable(folder, error) from None
        self._files.append(file)
        self._folder = folder
        self._measure_space()
        if self._low_space:
            _log.warning("%s", self._low_space)
        for thread in self._threads:
            if not thread.is_alive():
                thread.start()
        return file

    def write_out(self, sync: bool = False) -> None:
        """Write all that is waiting, and close the files that are finished. With `sync`, sync the others too."""
        self._write_files()
        self._replace_and_close()
        if sync:
            self._sync_files()

    def insist(self) -> None:
        """Write all that is waiting. A small file that fails is tried until its failure counts as an alarm."""
        self.write_out()
        for _ in range(TRIES_BEFORE_ALARM - 1):
            if any(not replacement.problem for replacement in self.small_files.waiting().values()):
                time.sleep(_WRITE_EVERY_S)
                self._replace_and_close()

    def require_copies_at_hand(self, paths: Collection[Path]) -> None:
        """Raise InputError if one of these files was saved in a folder that cannot be found."""
        for file in self._with_history():
            if file.path in paths and file.moved_to and not file.moved_to.parent.exists():
                remedy = "Plug its drive in again or, if you have moved its files back, restart the server."
                raise InputError(f"{file.moved_to}: cannot be found, so nothing was done. {remedy}")

    def save_elsewhere(self, folder: Path) -> None:
        """Save what is unsaved in a new folder inside that one. Raises InputError if that fails."""
        with self._writing, self._syncing:
            try:
                if not self.rescue_folders or self.rescue_folders[-1].parent != folder:
                    new_folder = free_path(folder, "affectloop-rescued", "")
                    new_folder.mkdir(parents=True)
                    self.rescue_folders.append(new_folder)
                elsewhere = self.rescue_folders[-1]
                for file in list(self._files):
                    if file.problem and file.moved_to != place_in(elsewhere, file.path):
                        file.move_to(place_in(elsewhere, file.path))
            except OSError as error:
                raise InputError(f"Nothing can be copied to {folder}. {error}") from None
        self.insist()

    def close(self) -> None:
        """Finish every job, and write and close every file. What `unsaved` says afterwards is lost."""
        self._jobs.shutdown()
        self._stop.set()
        self._has_written.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join()
        self.insist()
        for file in self._files:
            file.close()
        self._filing.shutdown()

    def _with_history(self) -> list[DiskFile]:
        return list(dict.fromkeys([*self._files, *self._troubled]))

    def _new_file(self, folder: Path, label: str, suffix: str) -> DiskFile:
        paths = dated_paths(folder, label, suffix)
        while True:
            path = next(paths)
            # A path is not given twice, even once its file is gone: a job may still be waiting to discard that one.
            if path not in self._paths_given:
                with contextlib.suppress(FileExistsError):
                    file = DiskFile(path, open_with_room(path))
                    self._paths_given[path] = file.closed
                    return file

    def _keep_writing(self) -> None:
        while not self._stop.wait(_WRITE_EVERY_S):
            self._write_files()
            self._has_written.set()

    def _keep_syncing(self) -> None:
        rounds = 0
        while not self._stop.is_set():
            self._has_written.wait()
            self._has_written.clear()
            self._replace_and_close()
            rounds += 1
            if rounds % _WRITES_A_SYNC == 0:
                self._sync_files()
                self._measure_space()

    def _write_files(self) -> None:
        with self._writing:
            for file in list(self._files):
                self._writing_since_s = time.monotonic()
                was_finished = file.finished  # asked first, so that nothing can be appended unseen
                is_written = file.write_out()
                if was_finished and is_written:
                    if file.loss or file.moved_to:
                        self._troubled.append(file)
                    self._files.remove(file)
                    self._to_close.append(file)
                elif was_finished:
                    file.close()
            self._writing_since_s = None

    def _replace_and_close(self) -> None:
        with self._syncing:
            self.small_files.write_out(self.rescue_folders[-1] if self.rescue_folders else None)
            while self._to_close:
                file = self._to_close.popleft()
                file.close()
                if file.loss:  # it may have come to light only with the last sync
                    self._troubled.append(file)

    def _measure_space(self) -> None:
        if not self._folder:
            return
        with contextlib.suppress(OSError):
            free_bytes = shutil.disk_usage(self._folder).free
            text = f"Only {free_bytes >> 20} MB are free for {self._folder}. Make room before the next sitting."
            self._low_space = text if free_bytes < _LOW_SPACE_BYTES else None

    def _sync_files(self) -> None:
        with self._syncing:
            longest_unsynced_first = sorted(self._files, key=lambda file: file.synced_s)
            for file in longest_unsynced_first[:_MOST_SYNCS_AT_ONCE]:
                file.sync()
