"""Which recordings a report or an export may take in."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.devices.files import xdf
from affectloop.errors import InputError, suggest
from affectloop.events import STUDY_CONSENT, STUDY_PLAN, STUDY_STEP
from affectloop.plans.records import StudyRecord, record_path, shown_mark

_log = logging.getLogger(__name__)


def recordings_of_study(paths: Sequence[Path], study: str) -> list[Path]:
    """Keep the recordings that were made under the plan of that name. Raises InputError if there is none."""
    by_study: dict[str, list[Path]] = {}
    for path in paths:
        if path.suffix.lower() != ".xdf":
            continue
        try:
            plans = STUDY_PLAN.among(xdf.XdfFile(path).events())
        except InputError as error:
            _log.warning("Left out, since its study cannot be told: %s", error)
            continue
        if plans:
            by_study.setdefault(plans[-1].data["study"], []).append(path)
    if study not in by_study:
        remedy = suggest(study, by_study) if by_study else "None was made under a plan."
        raise InputError(f"No recording is of the study '{study}'. {remedy}")
    return by_study[study]


def with_consent(sittings: Mapping[Path, RecordedSitting]) -> dict[Path, RecordedSitting]:
    """Leave out the recordings of whoever was shown a plan's consent text and never agreed to it."""
    agreed = {_enrolled_as(sitting) for sitting in sittings.values() if _is_past_consent(sitting)}
    kept = {}
    for path, sitting in sittings.items():
        asks_consent = sitting.enrolment and sitting.enrolment["plan"].get("consent")
        if asks_consent and _enrolled_as(sitting) not in agreed:
            _log.warning("%s: is left out, since %s had not agreed to take part.", path, sitting.person)
        else:
            kept[path] = sitting
    return kept


def note_unblinding(sittings: Mapping[Path, RecordedSitting]) -> None:
    """Leave word in the data folder of each blind study that its conditions were shown."""
    studies = set()
    for path, sitting in sittings.items():
        if sitting.enrolment and sitting.enrolment["blind"]:
            studies.add((path.absolute().parent.parent, sitting.enrolment["study"]))
    for data_dir, name in sorted(studies):
        record = record_path(data_dir, name)
        try:
            if record.exists() and StudyRecord.load(record).blind:
                shown_mark(data_dir, name).touch()
                _log.warning("This shows the conditions of the blind study '%s', and the study records that.", name)
        except (InputError, OSError) as error:
            _log.warning("This shows the conditions of the blind study '%s', which cannot be recorded: %s", name, error)


def _enrolled_as(sitting: RecordedSitting) -> tuple[str, int] | None:
    if not sitting.enrolment:
        return None
    return sitting.enrolment["study"], sitting.enrolment["number"]


def _is_past_consent(sitting: RecordedSitting) -> bool:
    """A later step shows consent too, since the recording that holds the answer may not be among those given."""
    has_agreed = any(answer.data["agreed"] for answer in sitting.of_kind(STUDY_CONSENT))
    return has_agreed or any(mark.data["what"] != "consent" for mark in sitting.of_kind(STUDY_STEP))
