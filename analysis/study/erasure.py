"""Finds and removes all that a data folder holds about one participant."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from affectloop.analysis.batch import unfinished_dir
from affectloop.analysis.study.page import people_in
from affectloop.devices.files import xdf
from affectloop.devices.files.sittings import checks_for, sitting_id
from affectloop.errors import InputError
from affectloop.fileio import beat_edits
from affectloop.fileio.storage import FILE_KINDS, incomplete_mark, safe_name
from affectloop.fileio.text import read_text
from affectloop.pipelines.learned.model import read_card
from affectloop.pipelines.profile import load_any_profile
from affectloop.selfreport.annotations import Annotation

# The folders and suffixes of the small files that the server keeps for itself. Each file has a `participant`.
_NOTES = {"seats": ".json", "choices": ".json", "enrolments": ".json", "videos": ".json"}
_DRAFT_SUFFIX = ".tmp"  # a crash can leave the draft of a file
_LAB_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".toml", ".md")
_LARGEST_SEARCHED_BYTES = 10 << 20


class Holding(NamedTuple):
    """A file that holds something of the participant, with anything that the user should know before it goes."""

    path: Path
    remark: str


def holdings(data_dir: Path, participant: str, also: Sequence[Path] = ()) -> list[Holding]:
    """List the participant's files. They may have been renamed, so they are known by their content where possible.

    The folders in `also` are laid out like the data folder, and hold copies that were saved there while it failed.
    """
    if not data_dir.is_dir():
        raise InputError(f"{data_dir.absolute()}: there is no such data folder. Name it with --data-dir.")
    found = []
    for kind, path in _stored_files(data_dir):
        holding = _holding(kind, path, participant)
        if not holding:
            continue
        found.append(holding)
        if kind == "videos" and path.with_suffix(".webm").exists():
            found.append(Holding(path.with_suffix(".webm"), ""))
    ids = {sitting_id(xdf.XdfFile(holding.path)) for holding in found if holding.path.suffix == ".xdf"}
    for folder in {path.parent for kind, path in _stored_files(data_dir) if kind == "unnamed"}:
        for check in checks_for(ids, folder):
            remark = "the check of the sensor just before they were seated"
            found += [Holding(path, remark) for path in beat_edits.with_edits(check.path)]
    copies: list[Path] = []
    for folder in filter(Path.is_dir, also):
        same_places = [folder / holding.path.relative_to(data_dir) for holding in found]  # a video names nobody
        by_content = [holding.path for holding in holdings(folder, participant)]
        copies += filter(Path.exists, dict.fromkeys([*same_places, *by_content]))
    return [*(Holding(path, "saved elsewhere") for path in copies), *found]


def erase(found: list[Holding]) -> None:
    """Remove those files. The saved results of interrupted runs go too, since they do not say whose they are."""
    paths = [holding.path for holding in found]
    for path in paths:
        if path.suffix == ".xdf" and xdf.is_being_written(path):
            raise InputError(f"{path}: is still being recorded. End the sitting or stop the server, and try again.")
    paths.extend(unfinished_dir().glob("*.npz"))
    left = []
    for path in paths:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            left.append(f"{path} ({error.strerror})")
    if left:
        raise InputError(f"Could not remove {', '.join(left)}. Close the programs that hold them, and try again.")


def left_to_check(data_dir: Path, participant: str, also: Sequence[Path] = ()) -> list[Holding]:
    """List what only a person can judge: recordings that nobody named, and the lab's own texts that have the name."""
    found = [Holding(path, "nobody said whose it is") for path in sorted((data_dir / "unnamed").glob("*.xdf"))]
    found += [Holding(folder, "cannot be found, and may hold copies") for folder in also if not folder.is_dir()]
    for path in sorted(data_dir.rglob("*")):
        if path.suffix.lower() in _LAB_TEXT_SUFFIXES and _has_word(path, participant):
            found.append(Holding(path, "a file of your own that names them"))
    return found


def _stored_files(data_dir: Path) -> Iterator[tuple[str, Path]]:
    """Yield each file that affectloop stored there, with its kind, which is the name of its folder."""
    folders = [data_dir, data_dir / "demo"]
    folders += [discarded for folder in folders for discarded in sorted(folder.glob("discarded/*/*"))]
    for folder in folders:
        for kind, suffix in (FILE_KINDS | _NOTES).items():
            for path in sorted((folder / kind).rglob("*")):
                if path.suffix in (suffix, _DRAFT_SUFFIX) or path.name.endswith(beat_edits.SUFFIX):
                    yield kind, path


def _holding(kind: str, path: Path, participant: str) -> Holding | None:
    try:
        people = {person.casefold() for person in _people_of(kind, path)}
    except (InputError, ValueError, OSError, LookupError, TypeError):
        return _unreadable_holding(kind, path, participant)
    if participant.casefold() not in people:
        return None
    if incomplete_mark(path).exists() and not xdf.is_closed(path):
        return Holding(path, "cut short: if its rest was saved elsewhere, name that folder with --also")
    remark = f"also of {len(people) - 1} others" if len(people) > 1 else ""
    return Holding(path, remark)


def _unreadable_holding(kind: str, path: Path, participant: str) -> Holding | None:
    name_between_separators = rf"(^|_){re.escape(safe_name(participant))}([_.]|$)"
    if re.search(name_between_separators, path.stem, re.IGNORECASE):
        return Holding(path, "damaged, and known by its name alone")
    may_be_cut_json = kind in _NOTES or path.suffix == _DRAFT_SUFFIX
    if may_be_cut_json and _has_json_string(path, participant):
        return Holding(path, "unfinished, and names them")
    return None


def _people_of(kind: str, path: Path) -> list[str]:
    if kind in _NOTES:
        return [str(json.loads(path.read_bytes())["participant"])]
    if kind == "models":
        return list(read_card(path).people)
    if kind == "reports":
        return people_in(path)
    if kind == "profiles":
        return [load_any_profile(path).participant]
    if kind == "annotations":
        return [Annotation.load(path).participant]
    recording = path.with_name(path.name.removesuffix(beat_edits.SUFFIX))  # edits are of whom their recording is
    return [xdf.XdfFile(recording).person or ""]


def _has_json_string(path: Path, text: str) -> bool:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_SEARCHED_BYTES).decode(errors="replace")
    except OSError:
        return False
    quoted = json.dumps(text, ensure_ascii=False)
    return quoted.casefold() in content.casefold()


def _has_word(path: Path, word: str) -> bool:
    """Say whether a small text file has that word, with no letter or digit on either side of it."""
    try:
        if path.stat().st_size > _LARGEST_SEARCHED_BYTES:
            return False
        content = read_text(path)
    except (InputError, OSError):
        return False
    letter_or_digit = r"[^\W_]"
    pattern = f"(?<!{letter_or_digit}){re.escape(word)}(?!{letter_or_digit})"
    return re.search(pattern, content, re.IGNORECASE) is not None
