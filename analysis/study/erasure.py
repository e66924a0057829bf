"""Finds all that a data folder holds about one participant."""

import re
import time
from pathlib import Path
from typing import NamedTuple

from affectloop.analysis.batch import unfinished_dir
from affectloop.analysis.study.page import people_in
from affectloop.devices.files import xdf
from affectloop.errors import InputError
from affectloop.fileio.storage import FILE_KINDS, safe_name
from affectloop.pipelines import Profile
from affectloop.pipelines.learned.model import read_card
from affectloop.selfreport.annotations import Annotation

_WRITTEN_WITHIN_S = 15  # a running recording is written at least every 10 s


class Holding(NamedTuple):
    path: Path
    remark: str


def holdings(data_dir: Path, participant: str) -> list[Holding]:
    """Files are known by their content, since they may have been renamed; a damaged one, by its name."""
    if not data_dir.is_dir():
        raise InputError(f"{data_dir.absolute()}: there is no such data folder. Name it with --data-dir.")
    found, label = [], re.escape(safe_name(participant))
    for folder in (data_dir, data_dir / "demo"):
        for kind, suffix in FILE_KINDS.items():
            for path in sorted((folder / kind).rglob(f"*{suffix}")):
                try:
                    people = {person.casefold() for person in _people(kind, path)}
                except (InputError, ValueError, OSError):
                    if re.search(rf"(^|_){label}(_|$)", path.stem, re.IGNORECASE):
                        found.append(Holding(path, "damaged, and known by its name alone"))
                    continue
                if participant.casefold() in people:
                    found.append(Holding(path, f"also of {len(people) - 1} others" * (len(people) > 1)))
    return found


def erase(found: list[Holding]) -> None:
    """The results of interrupted runs go too: they do not say whose they are."""
    for path, _ in found:
        if path.suffix == ".xdf" and time.time() - path.stat().st_mtime < _WRITTEN_WITHIN_S and not xdf.is_closed(path):
            raise InputError(f"{path}: is still being recorded. Seat someone else or stop the server, and try again.")
    left = []
    for path in [*(holding.path for holding in found), *unfinished_dir().glob("*.npz")]:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            left.append(f"{path} ({error.strerror})")
    if left:
        raise InputError(f"Could not remove {', '.join(left)}. Close the programs that hold them, and try again.")


def _people(kind: str, path: Path) -> list[str]:
    if kind == "models":
        return list(read_card(path).people)
    if kind == "reports":
        return people_in(path)
    if kind in ("profiles", "annotations"):
        return [(Profile if kind == "profiles" else Annotation).load(path).participant]
    return [xdf.XdfFile(path).person or ""]
