"""Finds devices, pipelines and outputs through entry points, the built-in ones too."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from affectloop.errors import InputError, suggest

Kind = Literal["device", "pipeline", "output"]


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"affectloop.{kind}s")}


def load(kind: Kind, name: str, where: str) -> Any:
    """The class registered as `name`. `where` opens the error message."""
    entries = installed(kind)
    if name not in entries:
        raise InputError(f"{where}: there is no {kind} called '{name}'. {suggest(name, entries)}")
    try:
        return entries[name].load()
    except Exception as error:
        raise InputError(
            f"{where}: the {kind} '{name}' ({entries[name].value}) failed to load: {error}. "
            "Reinstall the package that provides it."
        ) from error
