"""Writing files so that nothing is overwritten or left half done."""

import os
import re
import uuid
from collections.abc import Iterator
from datetime import datetime
from itertools import count
from pathlib import Path

from affectloop.errors import InputError


def dated_paths(folder: Path, label: str, suffix: str) -> Iterator[Path]:
    """File names to try in turn. Whatever `label` holds, they stay in `folder` and suit Windows."""
    safe_label = re.sub(r"[^\w-]+", "-", label).strip("-")[:40] or "unnamed"
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{safe_label}"
    yield folder / f"{stem}{suffix}"
    for number in count(2):
        yield folder / f"{stem}_{number}{suffix}"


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


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: cannot be written ({error.strerror}). Free some space or choose another folder.")
