"""Presets and rule tables, as commented TOML."""

import os
from pathlib import Path

from affectloop.errors import InputError, suggest


def shipped(kind: str) -> dict[str, Path]:
    """The files in one of this package's folders, by name."""
    return {path.stem: path for path in sorted((Path(__file__).parent / kind).glob("*.toml"))}


def locate(kind: str, name_or_path: str, folder: Path | None = None) -> Path:
    """A shipped file by its name, or else the user's own, whose path starts at `folder`."""
    names = shipped(kind)
    path = names.get(name_or_path) or (folder or Path()) / Path(name_or_path).expanduser()
    if not path.suffix and not os.path.exists(path):  # noqa: PTH110 - pathlib raises on a name that is too long
        raise InputError(f"'{name_or_path}' is not a file, nor one of the {kind}. {suggest(name_or_path, names)}")
    return path


def summaries(kind: str) -> dict[str, str]:
    """The comment on the first line of each shipped file, by its name."""
    return {name: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for name, path in shipped(kind).items()}
