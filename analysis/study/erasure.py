"""Finds all that a data folder holds about one participant."""

import contextlib
import json
import re
from pathlib import Path
from typing import NamedTuple

from affectloop.analysis.batch import unfinished_dir
from affectloop.analysis.study.page import people_in
from affectloop.devices.files import xdf
from affectloop.errors import InputError
from affectloop.fileio.storage import FILE_KINDS, safe_name
from affectloop.fileio.text import read_text
from affectloop.pipelines import Profile
from affectloop.pipelines.learned.model import read_card
from affectloop.selfreport.annotations import Annotation

# Small files that the server keeps for itself, each with a `participant`.
_NOTES = {"seats": ".json", "choices": ".json", "enrolments": ".json", "videos": ".json"}
_OWN_TEXTS = (".csv", ".tsv", ".txt", ".toml", ".md")
_LARGEST_SEARCHED_BYTES = 10 << 20


class Holding(NamedTuple):
    """A file that holds something of the participant."""

    path: Path
    remark: str


def holdings(data_dir: Path, participant: str) -> list[Holding]:
    """Files are known by their content, since they may have been renamed; a damaged one, by its name."""
    if not data_dir.is_dir():
        raise InputError(f"{data_dir.absolute()}: there is no such data folder. Name it with --data-dir.")
    found = []
    for folder in (data_dir, data_dir / "demo"):
        for kind, suffix in (FILE_KINDS | _NOTES).items():
            for path in sorted((folder / kind).rglob("*")):
                # A crash can leave the draft of a file.
                if path.suffix in (suffix, ".tmp") and (holding := _holding(kind, path, participant)):
                    found.append(holding)
                    if kind == "videos" and path.with_suffix(".webm").exists():
                        found.append(Holding(path.with_suffix(".webm"), ""))
    return found


def erase(found: list[Holding]) -> None:
    """Remove them all. The results of interrupted runs go too: they do not say whose they are."""
    for path, _ in found:
        if path.suffix == ".xdf" and xdf.is_being_written(path):
            raise InputError(f"{path}: is still being recorded. End the sitting or stop the server, and try again.")
    left = []
    for path in [*(holding.path for holding in found), *unfinished_dir().glob("*.npz")]:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            left.append(f"{path} ({error.strerror})")
    if left:
        raise InputError(f"Could not remove {', '.join(left)}. Close the programs that hold them, and try again.")


def left_to_check(data_dir: Path, participant: str) -> list[Holding]:
    """What only a person can judge: recordings that nobody named, and the lab's own tables that have the name."""
    found = [Holding(path, "nobody said whose it is") for path in sorted((data_dir / "unnamed").glob("*.xdf"))]
    name = re.compile(rf"(?<![^\W_]){re.escape(participant)}(?![^\W_])", re.IGNORECASE)
    for path in sorted(data_dir.rglob("*")):
        if path.suffix.lower() in _OWN_TEXTS:
            with contextlib.suppress(InputError, OSError):
                if path.stat().st_size <= _LARGEST_SEARCHED_BYTES and name.search(read_text(path)):
                    found.append(Holding(path, "a file of your own that names them"))
    return found


def _holding(kind: str, path: Path, participant: str) -> Holding | None:
    try:
        people = {person.casefold() for person in _people(kind, path)}
    except (InputError, ValueError, OSError, LookupError, TypeError):
        if re.search(rf"(^|_){re.escape(safe_name(participant))}([_.]|$)", path.stem, re.IGNORECASE):
            return Holding(path, "damaged, and known by its name alone")
        if (kind in _NOTES or path.suffix == ".tmp") and _names(path, participant):
            return Holding(path, "unfinished, and names them")
        return None
    if participant.casefold() not in people:
        return None
    return Holding(path, f"also of {len(people) - 1} others" if len(people) > 1 else "")


def _names(path: Path, participant: str) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        text = file.read(_LARGEST_SEARCHED_BYTES).decode(errors="replace")
        return json.dumps(participant, ensure_ascii=False).casefold() in text.casefold()
    return False


def _people(kind: str, path: Path) -> list[str]:
    if kind in _NOTES:
        return [str(json.loads(path.read_bytes())["participant"])]
    if kind == "models":
        return list(read_card(path).people)
    if kind == "reports":
        return people_in(path)
    if kind in ("profiles", "annotations"):
        return [(Profile if kind == "profiles" else Annotation).load(path).participant]
    return [xdf.XdfFile(path).person or ""]
