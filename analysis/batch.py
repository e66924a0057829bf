"""Runs a job on each file of a cohort through joblib: on the local cores, or on a Dask cluster."""

import contextlib
import hashlib
import io
import json
import logging
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import joblib
import numpy as np
from platformdirs import user_cache_path

from affectloop.devices import extras
from affectloop.errors import NPZ_DAMAGE, InputError
from affectloop.fileio.storage import write_new
from affectloop.messages import to_json

Result: TypeAlias = dict[str, Any]  # each value is an array, or fit for JSON
Job: TypeAlias = Callable[..., Result]  # takes a path, and arguments whose `repr` is all of their content

_WORTH_PROCESSES_BYTES = 4 << 20  # less is done before they would have started
_CONNECT_WITHIN_S = 10

_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    path: Path
    result: Result | None
    problem: str | None  # why there is no result
    warnings: Sequence[str]


def unfinished_dir() -> Path:
    """Where each file's result waits until the whole run is done."""
    return Path(
        os.environ.get("AFFECTLOOP_UNFINISHED") or user_cache_path("affectloop", appauthor=False) / "unfinished"
    )


class BatchRunner:
    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self.share_done = 0.0
        self.failures = 0
        self._jobs, self._scheduler = jobs, scheduler
        self._kept: list[Path] = []

    @contextmanager
    def working(self) -> Iterator["BatchRunner"]:
        """All of joblib's work inside goes to this runner. Results are kept only if it is interrupted."""
        with contextlib.ExitStack() as stack:
            if self._scheduler:
                stack.enter_context(_connect(self._scheduler))
            stack.enter_context(
                joblib.parallel_config(**{"backend": "dask"} if self._scheduler else {}, n_jobs=self._jobs or -1)
            )
            try:
                yield self
            except InputError:
                self._tidy()
                raise
        self._tidy()

    def each(self, job: Job, calls: Mapping[Path, Sequence[Any]]) -> Iterator[Outcome]:
        """`job(path, *arguments)` for each path, in order. A file that fails is reported, and the rest go on."""
        stores = {path: _store_for(job, path, arguments) for path, arguments in calls.items()}
        self._kept += stores.values()
        due = [path for path, store in stores.items() if not _load(store)]
        if len(due) < len(calls):
            _log.info("%d of %d files were finished before the interruption.", len(calls) - len(due), len(calls))
        is_small = len(due) < 2 or (not self._jobs and sum(map(_size, due)) < _WORTH_PROCESSES_BYTES)
        parallel = joblib.Parallel(1 if is_small and not self._scheduler else None, return_as="generator_unordered")
        # A worker has a current folder of its own, unless it is one that was started from here.
        places = {path: path.absolute() if self._scheduler else path for path in due}
        coming = parallel(joblib.delayed(_attempt)(job, at, places[path], calls[path]) for at, path in enumerate(due))
        waiting, unsaved, self.share_done = set(due), dict[Path, Result](), 0.0
        for path, store in stores.items():
            while path in waiting:
                at, done = next(coming)
                waiting.remove(due[at])
                self.share_done = 1 - len(waiting) / len(calls)
                if "problem" in done or not _save(stores[due[at]], done):
                    unsaved[due[at]] = done
            done = unsaved.pop(path, None) or _load(store) or _attempt(job, 0, path, calls[path])[1]
            warnings, problem = done.pop("warnings"), done.pop("problem", None)
            for warning in warnings:
                _log.warning("%s", warning)
            if problem:
                self.failures += 1
                _log.error("%s", problem)
            yield Outcome(path, None if problem else done, problem, warnings)
        next(coming, None)

    def _tidy(self) -> None:
        for store in self._kept:
            with contextlib.suppress(OSError):
                store.unlink()


def _connect(address: str) -> Any:
    distributed = extras.require("dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_WITHIN_S)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}). Give it as tcp://HOST:8786."
        ) from None
    if not client.nthreads():
        client.close()
        raise InputError(f"--scheduler {address}: the cluster has no workers. Start one with `dask worker {address}`.")
    return client


def _attempt(job: Job, number: int, path: Path, arguments: Sequence[Any]) -> tuple[int, Result]:
    """A worker's log goes nowhere, so its warnings travel with the result."""
    warnings, thread, logger = list[str](), threading.get_ident(), logging.getLogger("affectloop")

    def keep(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING and record.getMessage() not in warnings:
            warnings.append(record.getMessage())
        return False

    (listener := logging.Handler()).addFilter(keep)
    logger.addHandler(listener)
    propagated, logger.propagate = logger.propagate, False
    try:
        result = job(path, *arguments)
    except InputError as error:
        result = {"problem": str(error)}
    except Exception as error:
        result = {"problem": f"{path}: could not be processed ({type(error).__name__}: {error}). It may be damaged."}
    finally:
        logger.removeHandler(listener)
        logger.propagate = propagated
    return number, {**result, "warnings": warnings}


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _store_for(job: Job, path: Path, arguments: Sequence[Any]) -> Path:
    changed = path.stat().st_mtime_ns if path.exists() else 0
    key = (version("affectloop"), job.__module__, job.__name__, str(path.resolve()), _size(path), changed, arguments)
    return unfinished_dir() / f"{hashlib.sha256(repr(key).encode(errors='replace')).hexdigest()[:32]}.npz"


def _save(store: Path, result: Result) -> bool:
    arrays: dict[str, Any] = {key: value for key, value in result.items() if isinstance(value, np.ndarray)}
    rest, content = to_json({key: value for key, value in result.items() if key not in arrays}), io.BytesIO()
    np.savez(content, json=np.frombuffer(rest.encode(), np.uint8), **arrays)
    try:
        store.unlink(missing_ok=True)
        write_new(store, content.getvalue())
    except (InputError, OSError):
        return False
    return True


def _load(store: Path) -> Result | None:
    try:
        with store.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        return dict(json.loads(arrays.pop("json").tobytes()) | arrays)
    except (*NPZ_DAMAGE, OSError):
        return None
