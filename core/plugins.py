"""Finds devices, pipelines and outputs through entry points, the built-in ones too."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal

from affectloop.errors import InputError, suggest
from affectloop.settings import Settings, parse

Kind = Literal["device", "pipeline", "output"]


@dataclass(frozen=True, slots=True)
class Plugin:
    """A class and its checked settings."""

    name: str
    implementation: Any
    settings: Settings

    def make(self, *arguments: Any) -> Any:
        return self.implementation(self.settings, *arguments)


@cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"affectloop.{kind}s")}


def prepare(kind: Kind, name: str, settings: Mapping[str, Any], where: str = "", folder: Path | None = None) -> Plugin:
    """Load the class registered as `name`. `where` opens any error; relative paths start at `folder`."""
    where = f"{where}, {kind} '{name}'" if where else f"The {kind} '{name}'"
    entries = installed(kind)
    if name not in entries:
        raise InputError(f"{where}: there is no such {kind}. {suggest(name, entries)}")
    try:
        implementation = entries[name].load()
    except Exception as error:
        raise InputError(
            f"{where}: {entries[name].value} failed to load ({error}). Reinstall the package that provides it."
        ) from error
    return Plugin(name, implementation, parse(implementation.settings_model, settings, where, folder))
