"""Appends to files from a thread of its own, so that a slow or full disk never holds up the loop."""

import contextlib
import logging
import os
import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO

from affectloop.fileio.storage import dated_paths, unwritable

MAX_WAITING_BYTES = 64 << 20  # for each file: about two hours of one EmotiBit
_WRITE_EVERY_S = 0.2
_WRITES_A_SYNC = 4

_log = logging.getLogger(__name__)


class DiskFile:
    """While the disk fails, what is appended waits in memory and is tried again."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.problem: str | None = None
        self.dropped_parts = 0
        self.finished = False
        self._file = file
        self._keep = True
        self._parts: deque[bytes] = deque()
        self._unwritten = bytearray()
        # Each count is changed by one thread only, so neither needs a lock.
        self._appended_bytes = self._written_bytes = 0

    def append(self, part: bytes, essential: bool = False) -> None:
        if self._appended_bytes - self._written_bytes > MAX_WAITING_BYTES and not essential:
            self.dropped_parts += 1
            return
        self._appended_bytes += len(part)
        self._parts.append(part)

    def finish(self, keep: bool) -> None:
        self._keep, self.finished = keep, True

    def write_out(self) -> bool:
        """Whether everything appended so far has been written."""
        while self._parts:
            self._unwritten += self._parts.popleft()
        if not self._unwritten:
            return True
        try:
            self._file.seek(self._written_bytes)
            if self._file.write(self._unwritten) != len(self._unwritten):
                raise OSError(0, "the disk is full")
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._written_bytes)  # half a part would trip readers
            if not self.problem:
                _log.error("RECORDING STOPPED. %s", unwritable(self.path, error))
            self.problem = str(unwritable(self.path, error))
            return False
        if self.problem:
            _log.warning("Recording to %s resumed; %d parts were lost.", self.path, self.dropped_parts)
        self._written_bytes += len(self._unwritten)
        self._unwritten.clear()
        self.problem = None
        return True

    def sync(self) -> None:
        with contextlib.suppress(OSError):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self.sync()
        with contextlib.suppress(OSError):
            self._file.close()
            if not self._keep:
                self.path.unlink()


class Disk:
    def __init__(self) -> None:
        self._files: list[DiskFile] = []
        self._stop = threading.Event()
        self._writing = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="affectloop-disk", daemon=True)

    def create(self, folder: Path, label: str, suffix: str) -> DiskFile:
        """A new file, never one that exists."""
        paths = dated_paths(folder, label, suffix)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            while True:
                with contextlib.suppress(FileExistsError):
                    path = next(paths)
                    file = DiskFile(path, path.open("xb", buffering=0))
                    break
        except OSError as error:
            raise unwritable(folder, error) from None
        self._files.append(file)
        if not self._thread.is_alive():
            self._thread.start()
        return file

    def write_out(self, sync: bool = False) -> None:
        with self._writing:
            # All are written before any is synced, since a sync can be slow.
            done = [file for file in list(self._files) if file.finished & file.write_out()]
            for file in done:
                self._files.remove(file)
                file.close()
            for file in list(self._files) if sync else ():
                file.sync()

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        self.write_out()
        while self._files:
            self._files.pop().close()

    def _run(self) -> None:
        writes = 0
        while not self._stop.wait(_WRITE_EVERY_S):
            writes += 1
            self.write_out(sync=writes % _WRITES_A_SYNC == 0)
