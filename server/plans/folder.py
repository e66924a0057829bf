"""Reads what the data folder holds of studies. All of it waits for the disk, so it belongs in a thread."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from affectloop.devices.files.xdf import is_closed
from affectloop.errors import InputError
from affectloop.fileio.saved_json import load_undamaged
from affectloop.fileio.storage import INCOMPLETE_SUFFIX, incomplete_mark, safe_name, unwritable
from affectloop.plans.records import (
    ENROLMENTS_FOLDER,
    STUDIES_FOLDER,
    Enrolment,
    StudyRecord,
    enrolment_path,
    enrolments_in,
    record_path,
)
from affectloop.server.config import Config
from affectloop.server.sittings.saved import lock_file
from affectloop.server.storage.disk import Disk

_LONGEST_FILE_NAME = 200
_DATE_PARTS = 2  # a file's name begins with its day and its time


class FolderContents(NamedTuple):
    """What the data folder says about who can be enrolled."""

    enrolments: set[Path]  # the files, also those that still wait to be written
    names: set[str]  # in lower case: all that a recording or a profile may be filed under
    incomplete: set[str]  # in lower case: the people with a recording that a failed write has left short
    studies_files: set[Path]


def record_to_reopen(
    config: Config, remembered: Sequence[str], seated: Sequence[str]
) -> tuple[StudyRecord | None, list[str]]:
    """Find the study that this server had open, and say which files are too damaged to tell.

    It is the one that the seats have `remembered` or, in older files, the one of a person who is `seated` again.
    """
    if remembered:
        return StudyRecord.load(record_path(config.data_dir, remembered[0])), []
    records = []
    damaged = []
    for path in sorted((config.data_dir / STUDIES_FOLDER).glob("*.json")):
        try:
            records.append(StudyRecord.load(path))
        except InputError as error:
            damaged.append(str(error))
    own = [record for record in records if record.is_open and record.port in (None, config.web.port)]
    enrolments = enrolments_in(config.data_dir) if seated and len(own) > 1 else []
    of_the_seated = {known.study for known in enrolments if not known.finished and any(map(known.is_of, seated))}
    return max(own, key=lambda record: (record.name in of_the_seated, record.opened), default=None), damaged


def blind_studies(data_dir: Path, participant: str | None = None) -> list[str]:
    """Name the studies with a blind operator in which that person is enrolled or, with None, anyone is."""
    records = load_undamaged(data_dir / STUDIES_FOLDER, StudyRecord.load)
    blind = {record.name for record in records if record.blind}
    enrolments = enrolments_in(data_dir) if blind else []
    return sorted(blind & {known.study for known in enrolments if participant is None or known.is_of(participant)})


def lock_study(data_dir: Path, name: str) -> BinaryIO:
    """Keep other servers from a study until the returned file is closed. Raises InputError if one has it."""
    path = record_path(data_dir, name).with_suffix(".lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        lock_file(file)
    except OSError:
        file.close()
        raise InputError(f"Another server is running '{name}'. Give one server both seats.") from None
    return file


def enrolments_of(record: StudyRecord, data_dir: Path) -> tuple[list[Enrolment], dict[str, str]]:
    """Read a study's enrolments, and say what is wrong with each file that is damaged, by its name.

    Raises InputError if the record does not know one of them.
    """
    enrolments = [enrolment for enrolment in enrolments_in(data_dir) if enrolment.study == record.name]
    for enrolment in enrolments:
        if enrolment.revision > len(record.revisions) or enrolment.number not in record.issued:
            path = record_path(data_dir, record.name)
            raise InputError(f"{path}: is missing, or older than its enrolments. Restore it.")
    damaged = {}
    for number in set(record.issued) - {enrolment.number for enrolment in enrolments}:
        path = enrolment_path(data_dir, record.name, number)
        if path.exists():
            remedy = "Restore it, close the study and run it again."
            damaged[path.name] = f"{path}: is damaged, so its participant's place counts as free. {remedy}"
    return enrolments, damaged


def look_at_folder(config: Config, disk: Disk, passed_over: Collection[Path]) -> FolderContents:
    """Write what is waiting, and list the folder. The recordings in `passed_over` take no name."""
    disk.write_out()
    unwritten = disk.waiting()
    names: set[str] = set()
    for path in [*config.recordings_dir.glob("*.xdf"), *config.profiles_dir.glob("*.json")]:
        if path not in passed_over:
            names |= _possible_participants(path)
    written = set((config.data_dir / ENROLMENTS_FOLDER).glob("*.json"))
    studies_files = set((config.data_dir / STUDIES_FOLDER).glob("*"))
    return FolderContents(unwritten | written, names, _people_with_a_loss(config.recordings_dir), studies_files)


def _people_with_a_loss(folder: Path) -> set[str]:
    marks = set(folder.glob(f"*{INCOMPLETE_SUFFIX}"))
    people = set()
    for path in folder.glob("*.xdf") if marks else ():
        # A copy that was saved elsewhere and has been moved back has its end again.
        lacks_end = incomplete_mark(path, "end") in marks and not is_closed(path)
        if lacks_end or incomplete_mark(path, "middle") in marks:
            people |= _possible_participants(path)  # by the file's name, since even its header may be missing
    return people


def _possible_participants(path: Path) -> set[str]:
    """A file is called day_time[_seat]_participant[_number], and the seat and the participant may hold _ too."""
    parts = safe_name(path.stem, _LONGEST_FILE_NAME).casefold().split("_")
    names = set()
    for first in range(_DATE_PARTS, len(parts)):
        names.add("_".join(parts[first:]))
        names.add("_".join(parts[first:-1]))
    return names
