"""Puts mistakes right. Each correction covers every recording of a sitting, and all that was made from them."""

import asyncio
import contextlib
import logging
import shutil
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from affectloop.devices.files.sittings import CHECK_FOR, SITTING, checks_for, recordings_in, recordings_of
from affectloop.devices.files.xdf import XdfFile
from affectloop.errors import InputError
from affectloop.fileio.storage import Missing, incomplete_mark, refuse_existing
from affectloop.server.config import Config
from affectloop.server.storage import refiling
from affectloop.server.storage.disk import Disk, DiskFile
from affectloop.server.storage.small_files import place_in

_log = logging.getLogger(__name__)


class Correction(NamedTuple):
    """What is done with a sitting's files. `discard` can be undone with `restore`, and `erase` is final."""

    action: Literal["discard", "restore", "erase", "reassign"]
    sitting_id: str
    to: str | None = None  # for `reassign`: whose they become, or None to let them wait in `unnamed/`
    # For `reassign`: the sitting that follows. They become a part of it or, with no name, count as its sensor check.
    next_id: str | None = None


class Corrections:
    """Carries out corrections one after another in the disk's thread, and then tells whoever uses those files.

    What is discarded waits in `discarded/<web port>/<sitting>/` until the server stops. The port tells apart the
    servers that share a data folder. A copy that was saved elsewhere waits likewise, in the folder that holds it.
    """

    def __init__(self, config: Config, disk: Disk) -> None:
        self.watchers: list[Callable[[Correction], Awaitable[None]]] = []
        self.revision = 0  # rises with each correction
        self._kinds = {"recordings", "unnamed", config.recordings_folder}  # the folders that hold sittings
        self._data_dir = config.data_dir
        self._discarded = Path("discarded", str(config.web.port))
        self._discarded_ids: set[str] = set()
        self._disk = disk
        self._under_way: set[asyncio.Task[None]] = set()

    def make(self, correction: Correction, once_closed: DiskFile | None = None) -> Future[None]:
        """Have a correction made. The result raises InputError if it failed, and it can then be asked for again."""
        made = self._disk.when_closed(once_closed, lambda: self._carry_out(correction))
        task = asyncio.create_task(self._tell_watchers(correction, made))
        self._under_way.add(task)
        task.add_done_callback(self._under_way.discard)
        return made

    async def settled(self, within_s: float) -> None:
        """Return once the corrections so far are made and in effect, but do not wait for ever on a failing disk."""
        if self._under_way:
            await asyncio.wait(self._under_way, timeout=within_s)

    # These read the disk, so they belong in a thread

    def recordings(self, sitting_id: str, also_discarded: bool = False) -> list[XdfFile]:
        """Find a sitting's recordings, oldest first."""
        folders = [self._data_dir / kind for kind in self._kinds]
        if also_discarded:
            folders += [self._data_dir / self._discarded / sitting_id / kind for kind in self._kinds]
        return recordings_of(sitting_id, folders)

    def discarded(self) -> list[dict[str, Any]]:
        """Describe each sitting that can be restored."""
        found = []
        for folder in (self._data_dir / self._discarded).glob("*/"):
            recordings = list(recordings_in(folder / kind for kind in self._kinds))
            if recordings:
                found.append({"sitting": folder.name, "recordings": [recording.path.name for recording in recordings]})
        return sorted(found, key=lambda entry: str(entry["recordings"]), reverse=True)  # a name begins with its date

    def close(self, holds_the_port: bool) -> None:
        """Remove for good what was discarded. Call it once the disk has finished its jobs.

        The server that holds the lock on its port's files also removes what a crash has left.
        """
        for root in self._roots:
            discarded = root / self._discarded
            for folder in discarded.glob("*/"):
                try:
                    if holds_the_port or folder.name in self._discarded_ids:
                        _remove_folder(folder)
                except InputError as error:
                    _log.error("%s", error)
            with contextlib.suppress(OSError):  # another server has something there
                discarded.rmdir()
                discarded.parent.rmdir()

    @property
    def _roots(self) -> list[Path]:
        """The data folder comes last, since a correction that is tried again finds the sitting there."""
        return [*self._disk.rescue_folders, self._data_dir]

    def _carry_out(self, correction: Correction) -> None:
        kept_in = self._discarded / correction.sitting_id
        if correction.action == "restore":
            discarded = (self._data_dir / kept_in).glob("*/*")
            self._disk.require_copies_at_hand([place_in(self._data_dir, path) for path in discarded])
            for root in self._roots:
                _move(list((root / kept_in).glob("*/*")), root / kept_in, root)
                _remove_folder(root / kept_in)
            return
        recordings = self.recordings(correction.sitting_id)
        still_open = self._disk.open_paths()  # the sitting may go on, under its right name
        recordings = [recording for recording in recordings if recording.path not in still_open]
        if correction.action == "reassign":
            self._reassign(recordings, correction)
            return
        recordings = [*checks_for({correction.sitting_id}, self._data_dir / "unnamed"), *recordings]
        paths = refiling.files_of(recordings, self._data_dir)
        self._disk.require_copies_at_hand(paths)
        self._discarded_ids.add(correction.sitting_id)
        for root in self._roots:
            copies = [place_in(root, path) for path in paths]
            if correction.action == "discard":
                _move(copies, root, root / kept_in)
            else:
                refiling.remove(copies)
                _remove_folder(root / kept_in)

    def _reassign(self, recordings: list[XdfFile], correction: Correction) -> None:
        if correction.next_id in (None, correction.sitting_id):
            recordings = [recording for recording in recordings if recording.person != correction.to]
        self._disk.require_whole([recording.path for recording in recordings])
        is_replay = any(recording.setup.get("replay_of") for recording in recordings)
        kind = "replays" if is_replay else "recordings"
        folder = self._data_dir / (kind if correction.to else "unnamed")
        if correction.to:
            header = {SITTING: correction.next_id or correction.sitting_id, CHECK_FOR: None}
        else:
            header = {SITTING: correction.sitting_id, CHECK_FOR: correction.next_id}
        new_names = refiling.reassign(recordings, correction.to, header, folder, self._data_dir)
        for recording in recordings:
            new_path = folder / new_names[recording.path.name]
            _log.info("%s is now %s.", recording.path.name, new_path)
            for missing in get_args(Missing):
                with contextlib.suppress(OSError):  # there seldom is one
                    incomplete_mark(recording.path, missing).rename(incomplete_mark(new_path, missing))

    async def _tell_watchers(self, correction: Correction, made: Future[None]) -> None:
        try:
            await asyncio.shield(asyncio.wrap_future(made))  # it is made even if the server stops meanwhile
        except InputError as error:
            _log.error("%s", error)
            return
        finally:
            self.revision += 1
        for watcher in self.watchers:
            await watcher(correction)


def _move(paths: list[Path], source: Path, target: Path) -> None:
    """Move files from one data folder to the same places in another. Nothing is overwritten."""
    for path in paths:
        new_path = target / path.relative_to(source)
        if not path.exists():  # few files have a copy elsewhere, and a video's note comes before its first part
            continue
        try:
            new_path.parent.mkdir(parents=True, exist_ok=True)
            refuse_existing(new_path)
            shutil.move(path, new_path)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be moved ({error.strerror}). Close the programs that hold it, and try again."
            ) from None


def _remove_folder(folder: Path) -> None:
    try:
        if folder.exists():
            shutil.rmtree(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be removed ({error.strerror}). Delete it by hand.") from None
