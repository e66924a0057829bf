"""What the data folder keeps of a study: its plan's revisions, and a file for each person who was enrolled.

Only a person's own file holds their name. Others refer to them by their number, so that removing it removes them.
"""

import json
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from affectloop.errors import InputError, unreadable
from affectloop.fileio.saved_json import load_undamaged
from affectloop.plans.plan import Plan
from affectloop.settings import parse
from affectloop.state import Fact

STUDIES_FOLDER = "studies"
ENROLMENTS_FOLDER = "enrolments"

Loss = Literal["discarded", "reassigned", "forgotten"]  # what became of the recording of some play

_LONGEST_QUOTED_CHANGE = 120  # characters of the old and the new value together


def _now() -> datetime:
    return datetime.now(UTC)


class _Record(BaseModel):
    """Base of what is saved. Unlike settings, a record changes as the study goes on."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a saved record. Raises InputError if the file is damaged."""
        # It has no limit of size, since it grows with each edit of the plan and each second of play.
        try:
            content = json.loads(path.read_bytes())
        except OSError as error:
            raise unreadable(path, error) from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: is damaged. Restore it from a backup.") from None
        return parse(cls, content, f"{path} is damaged, or a newer affectloop wrote it")


class Revision(_Record):
    """A plan as it stood from some moment on, with the rule tables that it named."""

    made: AwareDatetime = Field(default_factory=_now)
    plan: Plan
    tables: dict[str, dict[str, Any]]
    changes: list[str] = Field(default=[])  # from the revision before


class StudyRecord(_Record):
    """One study, which is known by the name of its plan's file."""

    format: Literal["affectloop-study"] = "affectloop-study"
    format_version: Literal[1] = 1
    name: str
    source: str  # the plan's path, or the name of a shipped one
    is_open: bool = True  # whether the server takes it up again after a restart
    port: int | None = None  # of the console of the server that opened it last, by which servers are told apart
    opened: AwareDatetime = Field(default_factory=_now)
    revisions: list[Revision] = Field(min_length=1)
    issued: list[int] = Field(default=[])  # the numbers given out, which are never given again
    places_given: list[int] = Field(default=[])
    unblinded: AwareDatetime | None = None

    @property
    def blind(self) -> bool:
        """Whether the conditions are hidden from the operator. Only unblinding ends that; editing the plan does not."""
        return not self.unblinded and any(revision.plan.blind_operator for revision in self.revisions)


class Deviation(_Record):
    """Something that did not go as planned."""

    what: str  # such as held_level, forced_state, interrupted, skipped or no_partner
    text: str
    condition: str | None = None


class ConditionRecord(_Record):
    """How far one person has come in one condition. Times count its seconds of play."""

    finished: bool = False
    played_s: float = 0.0
    windows: int = 0
    valid_windows: int = 0
    partner: int | None = None  # the number of the person whom they are yoked to
    levels: list[tuple[float, int]] = Field(default=[])  # each a time, and the level from then on
    states: list[tuple[float, dict[str, Fact]]] = Field(default=[])  # kept only where sham feedback will replay them
    lost: Loss | None = None

    def lose(self, why: Loss) -> None:
        """Drop all that a partner could be played, since its recording is gone or is not this person's."""
        self.lost = why
        self.levels = []
        self.states = []

    @property
    def can_be_replayed(self) -> bool:
        """Whether a yoked condition may take it."""
        return self.finished and not self.lost and (bool(self.levels) or not self.played_s)


class Repeat(_Record):
    """Steps that are being done again, and where the plan goes on after them."""

    first: int
    last: int
    returns_to: int
    ends_sitting: bool  # since the person had finished the plan, or one of its days


class Enrolment(_Record):
    """One person in one study."""

    format: Literal["affectloop-enrolment"] = "affectloop-enrolment"
    format_version: Literal[1] = 1
    study: str
    participant: str
    number: int
    place: int = Field(ge=1)  # in the list of orders; a replacement takes the excluded person's place
    is_replacement: bool = False
    order: list[str]
    revision: int = Field(ge=1)  # of the plan that they follow
    enrolled: AwareDatetime = Field(default_factory=_now)
    step: int = Field(default=0, ge=0)  # the first that is not finished
    step_begun: bool = False
    repeat: Repeat | None = None
    finished: bool = False
    declined: bool = False  # consent; the enrolment stays only until their recordings are removed
    excluded: str | None = None  # the reason
    conditions: dict[str, ConditionRecord] = Field(default={})
    deviations: list[Deviation] = Field(default=[])

    def path_in(self, data_dir: Path) -> Path:
        """Where this enrolment is saved. The file's name does not hold the person's."""
        return enrolment_path(data_dir, self.study, self.number)

    def is_of(self, participant: str | None) -> bool:
        """Whether that is this person's name, in any letter case."""
        return participant is not None and participant.casefold() == self.participant.casefold()


def enrolment_path(data_dir: Path, study: str, number: int) -> Path:
    """Where the enrolment with that number is saved."""
    return data_dir / ENROLMENTS_FOLDER / Path(f"{study}_{number:04}.json").name


def record_path(data_dir: Path, name: str) -> Path:
    """Where a study's own file is saved."""
    return data_dir / STUDIES_FOLDER / Path(f"{name}.json").name


def shown_mark(data_dir: Path, name: str) -> Path:
    """An empty file, by which a command tells the server that it has shown a blind study's conditions."""
    return record_path(data_dir, name).with_suffix(".shown")


def stored_record(data_dir: Path, name: str) -> StudyRecord | None:
    """The record of the study of that name, or None if it was never opened. Raises InputError if it is damaged."""
    path = record_path(data_dir, name)
    return StudyRecord.load(path) if path.exists() else None


def enrolments_in(data_dir: Path) -> list[Enrolment]:
    """The enrolments of every study, in the order of enrolment. A damaged file is reported and passed over."""
    enrolments = load_undamaged(data_dir / ENROLMENTS_FOLDER, Enrolment.load)
    return sorted(enrolments, key=lambda enrolment: (enrolment.enrolled, enrolment.number))


def changes_between(old: Revision, new: Revision) -> list[str]:
    """What differs between two revisions of a plan, as short phrases for the operator."""
    old_settings = old.plan.model_dump(exclude={"conditions"})
    changes = list(_changed_settings("", old_settings, new.plan.model_dump()))
    for before, after in zip(old.plan.conditions, new.plan.conditions, strict=False):
        changes += _changed_settings(f"{after.name}: ", before.model_dump(), after.model_dump())
    for name, table in new.tables.items():
        if name in old.tables and old.tables[name] != table:
            changes.append(f"the rules '{name}' were edited")
    return changes


def _changed_settings(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key in old:
        if old[key] == new[key]:
            continue
        before = json.dumps(old[key], ensure_ascii=False)
        after = json.dumps(new[key], ensure_ascii=False)
        if len(before) + len(after) > _LONGEST_QUOTED_CHANGE:
            yield f"{prefix}{key} was edited"
        else:
            yield f"{prefix}{key} went from {before} to {after}"
