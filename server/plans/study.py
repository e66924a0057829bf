"""One study's books: who holds which place, who comes next, and who is whose partner."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from affectloop.errors import InputError, suggest
from affectloop.fileio.storage import safe_name
from affectloop.plans.orders import orders
from affectloop.plans.plan import Plan
from affectloop.plans.records import STUDIES_FOLDER, Enrolment, Revision, StudyRecord, changes_between
from affectloop.plans.steps import PlanStep, steps_for
from affectloop.server.storage.disk import Disk


class Vacancy(NamedTuple):
    """A place that nobody holds, and the number and name of whoever takes it."""

    place: int
    number: int
    participant: str


class Study:
    """Every change is handed to the disk at once, and nothing here waits for it."""

    def __init__(self, record: StudyRecord, enrolments: Sequence[Enrolment], data_dir: Path, disk: Disk) -> None:
        self.record, self.name = record, record.name
        self.enrolments = list(enrolments)
        self.warnings: list[str] = []  # from the plan's last check
        self._data_dir, self._disk = data_dir, disk

    @property
    def plan(self) -> Plan:
        """The plan that the next participant will follow."""
        return self.record.revisions[-1].plan

    @property
    def blind(self) -> bool:
        """Only unblinding ends it, which is recorded. Editing the plan does not."""
        was_blind = any(revision.plan.blind_operator for revision in self.record.revisions)
        return was_blind and not self.record.unblinded

    @property
    def changes(self) -> list[dict[str, Any]]:
        """Each change of the plan since the first person was enrolled."""
        return [
            {"revision": number, "made": revision.made.isoformat(), "text": text}
            for number, revision in enumerate(self.record.revisions, 1)
            for text in revision.changes
        ]

    def revision_of(self, enrolment: Enrolment) -> Revision:
        """Each person follows the plan as it stood when they were enrolled."""
        return self.record.revisions[enrolment.revision - 1]

    def steps_of(self, enrolment: Enrolment) -> list[PlanStep]:
        return steps_for(self.revision_of(enrolment).plan, enrolment.order)

    def awaits_next_day(self, enrolment: Enrolment) -> bool:
        if enrolment.step == 0 or enrolment.step_begun:
            return False
        return self.steps_of(enrolment)[enrolment.step - 1].kind == "day_end"

    def enrolment_of(self, participant: str) -> Enrolment:
        """Raises InputError for someone who is not in the study."""
        if not (found := self.find(participant)):
            names = [own.participant for own in self.enrolments]
            remedy = suggest(participant, names) if names else "Nobody is yet."
            raise InputError(f"'{participant}' is not in this study. {remedy}")
        return found

    def find(self, participant: str) -> Enrolment | None:
        return next((own for own in self.enrolments if own.participant.casefold() == participant.casefold()), None)

    # The plan

    def refuse_unbalancing(self, plan: Plan) -> None:
        """Raises InputError for a change that would not fit the orders that were given out."""
        if not self.enrolments:
            return
        if _what_balances(plan) != _what_balances(self.plan):
            raise InputError(
                f"People are enrolled in '{self.name}', so its design, order, seed, prefix and the names of its "
                "conditions cannot change. Put them back, or save the plan under a new name to begin another study."
            )
        if plan.participants < (highest := max(own.place for own in self.enrolments)):
            raise InputError(f"Place {highest} of '{self.name}' is taken, so `participants` cannot go below that.")

    def revise(self, revision: Revision) -> bool:
        """Take the plan as it is now. Returns whether that was a change to a running study."""
        self.refuse_unbalancing(revision.plan)
        if not self.enrolments:
            self.record.revisions = [revision]
        elif changes := changes_between(self.record.revisions[-1], revision):
            self.record.revisions.append(revision.model_copy(update={"changes": changes}))
        else:
            return False
        self.save_record()
        return bool(self.enrolments)

    def mark_open(self) -> None:
        """Make it the study that a restart takes up."""
        self.record.is_open, self.record.opened = True, datetime.now(UTC)
        self.save_record()

    def unblind(self) -> None:
        self.record.unblinded = self.record.unblinded or datetime.now(UTC)
        self.save_record()

    # People

    def next_vacancy(self, taken: Collection[str], wanted: str | None = None) -> Vacancy | None:
        """The first free place, so that a drop-out's order is played by the next person.

        `taken` holds the names, in lower case, that the data folder has already. Someone who is `wanted` by the very
        name that the plan gives a free place gets that place.
        """
        plan = self.plan
        held = {own.place for own in self.enrolments if not own.excluded}
        free = [place for place in range(1, plan.participants + 1) if place not in held]
        if not free:
            return None
        place = next((own for own in free if wanted and plan.name_for(own).casefold() == wanted.casefold()), free[0])
        for number in itertools.chain([place], itertools.count(plan.participants + 1)):
            name = wanted or plan.name_for(number)
            is_usable = wanted or not (name.casefold() in taken or self.find(name))
            if is_usable and number not in self.record.issued:
                return Vacancy(place, number, name)
        raise AssertionError

    def enrol(self, vacancy: Vacancy) -> Enrolment:
        enrolment = Enrolment(
            study=self.name,
            participant=vacancy.participant,
            number=vacancy.number,
            place=vacancy.place,
            is_replacement=vacancy.place in self.record.places_given,
            order=orders(self.plan)[vacancy.place - 1],
            revision=len(self.record.revisions),
        )
        self.enrolments.append(enrolment)
        self.record.issued.append(vacancy.number)
        self.record.places_given.append(vacancy.place)
        self.save_record()
        self.save(enrolment)
        return enrolment

    def withdraw(self, enrolment: Enrolment) -> None:
        """Undo an enrolment of which nothing is kept, as after a refusal of consent."""
        self.enrolments.remove(enrolment)
        self.record.issued.remove(enrolment.number)
        self.record.places_given.remove(enrolment.place)
        self.save_record()
        self._disk.replace(enrolment.path_in(self._data_dir), None)

    def partner_for(self, enrolment: Enrolment, condition: str) -> Enrolment | None:
        """Of those who finished the condition that this one replays, the earliest who has served least often."""
        source = self.revision_of(enrolment).plan.condition(condition).yoked_to
        others = [own for own in self.enrolments if own is not enrolment and not own.excluded]
        served = Counter(own.conditions[condition].partner for own in others if condition in own.conditions)
        ready = [own for own in others if source in own.conditions and own.conditions[source].finished]
        return min(ready, key=lambda own: served[own.number], default=None)

    # The disk

    def save(self, enrolment: Enrolment) -> None:
        self._disk.replace(enrolment.path_in(self._data_dir), enrolment.model_dump_json().encode())

    def save_record(self) -> None:
        self._disk.replace(record_path(self._data_dir, self.name), self.record.model_dump_json().encode())

    def drop_forgotten(self, stored: Collection[Path]) -> None:
        """`forget` may have run beside the server. `stored` lists the enrolments' files, with all of ours written."""
        self.enrolments = [own for own in self.enrolments if own.path_in(self._data_dir) in stored]


def study_name(plan_path: Path) -> str:
    """A study is known by its plan's file."""
    return safe_name(plan_path.stem, 60).lower()


def record_path(data_dir: Path, name: str) -> Path:
    return data_dir / STUDIES_FOLDER / f"{name}.json"


def _what_balances(plan: Plan) -> tuple[object, ...]:
    names = [condition.name for condition in plan.conditions]
    return (plan.design, plan.ordering, plan.block_size, plan.seed, plan.prefix, names)
