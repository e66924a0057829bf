"""Reads back the small JSON files that affectloop saves, such as annotations and enrolments."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from affectloop.errors import InputError
from affectloop.fileio.text import read_text
from affectloop.settings import ModelT, parse

LoadedT = TypeVar("LoadedT")

_log = logging.getLogger(__name__)


def read_json(path: Path, if_damaged: str) -> Any:
    """The content of a small JSON file. If it is not JSON, the error gives the path and then `if_damaged`."""
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: {if_damaged} It is not valid JSON at line {error.lineno}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: {if_damaged}") from None


def load_saved(model: type[ModelT], path: Path, if_damaged: str) -> ModelT:
    """The content of a small JSON file, checked against the model that it was saved from."""
    content = read_json(path, if_damaged)
    return parse(model, content, f"{path} is damaged, or a newer affectloop wrote it")


def load_undamaged(folder: Path, load: Callable[[Path], LoadedT]) -> list[LoadedT]:
    """Load each JSON file of a folder, in the order of their names. A damaged one is reported and passed over."""
    loaded = []
    for path in sorted(folder.glob("*.json")):
        try:
            loaded.append(load(path))
        except InputError as error:
            _log.warning("%s", error)
    return loaded
