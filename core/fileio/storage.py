"""Writing files so that nothing is overwritten or left half done."""

import os
import re
import uuid
from collections.abc import Iterator
from datetime import datetime
from itertools import count
from pathlib import Path

from affectloop.errors import InputError

# The data folder's subfolders that affectloop writes to.
FILE_KINDS = {
    "recordings": ".xdf",
    "replays": ".xdf",
    "unnamed": ".xdf",
    "profiles": ".json",
    "annotations": ".json",
    "models": ".npz",
    "reports": ".html",
}


def safe_name(label: str, longest: int = 40) -> str:
    return re.sub(r"[^\w-]+", "-", label).strip("-")[:longest] or "unnamed"


def dated_paths(folder: Path, label: str, suffix: str, date: str | None = None) -> Iterator[Path]:
    """File names to try in turn. Whatever `label` holds, they stay in `folder` and suit Windows."""
    date = date or f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
    stem = f"{date}_{safe_name(label)}"
    yield folder / f"{stem}{suffix}"
    for number in count(2):
        yield folder / f"{stem}_{number}{suffix}"


def free_path(folder: Path, label: str, suffix: str) -> Path:
    return next(path for path in dated_paths(folder, label, suffix) if not path.exists())


def refuse_filled(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: is not empty, and nothing is overwritten. Name a new folder.")


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: exists already, and nothing is overwritten. Choose another name.")


def write_new(path: Path, content: str | bytes) -> None:
    """Create a small file whole, or not at all."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        refuse_existing(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            refuse_existing(path)
            draft.rename(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def replace_file(path: Path, content: bytes | None) -> None:
    """Give a small file new content in one step or, with None, remove it."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        if content is None:
            path.unlink(missing_ok=True)
            draft.unlink(missing_ok=True)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror}). Free some space or choose another folder.")
