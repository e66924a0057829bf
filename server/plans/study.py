"""One study's records: who holds which place, who comes next, and who is whose partner."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from affectloop.errors import InputError, suggest
from affectloop.game_bridge.rules import RuleTable
from affectloop.payloads import PlanChange
from affectloop.plans.orders import orders
from affectloop.plans.plan import Plan
from affectloop.plans.records import Enrolment, Repeat, Revision, StudyRecord, changes_between, record_path
from affectloop.plans.steps import MAIN_STEPS, PlanStep, steps_for
from affectloop.server.storage.disk import Disk


class Vacancy(NamedTuple):
    """A place that nobody holds, and the number and name of whoever takes it."""

    place: int
    number: int
    participant: str


class Study:
    """A study's record and enrolments. Every change is handed to the disk at once, and nothing here waits for it."""

    def __init__(self, record: StudyRecord, enrolments: Sequence[Enrolment], data_dir: Path, disk: Disk) -> None:
        self.record = record
        self.name = record.name
        self.enrolments = list(enrolments)
        self.warnings: list[str] = []  # from the plan's last check
        self.problems: dict[str, str] = {}  # by what each is about
        self.was_shown = False  # whether a command has shown its conditions while the operator was to be blind
        self._data_dir = data_dir
        self._disk = disk

    @property
    def plan(self) -> Plan:
        """The plan that the next participant will follow."""
        return self.record.revisions[-1].plan

    @property
    def blind(self) -> bool:
        """Whether the conditions are hidden from the operator."""
        return self.record.blind

    @property
    def tables(self) -> dict[str, RuleTable]:
        """The rule tables that the next participant's plan names, by their names."""
        return tables_of(self.record.revisions[-1])

    @property
    def changes(self) -> list[PlanChange]:
        """Each change of the plan since the first person was enrolled."""
        return [
            PlanChange(revision=number, made=revision.made.isoformat(), text=text)
            for number, revision in enumerate(self.record.revisions, 1)
            for text in revision.changes
        ]

    @property
    def free_places(self) -> list[int]:
        """The places, from 1, that nobody holds. Someone who is excluded holds none."""
        held = {enrolment.place for enrolment in self.enrolments if not enrolment.excluded}
        return [place for place in range(1, self.plan.participants + 1) if place not in held]

    def revision_of(self, enrolment: Enrolment) -> Revision:
        """Give the plan that this person follows, which is the one that stood when they were enrolled."""
        return self.record.revisions[enrolment.revision - 1]

    def steps_of(self, enrolment: Enrolment) -> list[PlanStep]:
        """Lay out all of this person's steps, also those that they have done."""
        return steps_for(self.revision_of(enrolment).plan, enrolment.order)

    def awaits_next_day(self, enrolment: Enrolment) -> bool:
        """Whether they have finished one day of the plan, and not begun the next."""
        if enrolment.step == 0 or enrolment.step_begun:
            return False
        return self.steps_of(enrolment)[enrolment.step - 1].kind == "day_end"

    def enrolment_of(self, participant: str) -> Enrolment:
        """Give that person's enrolment. Raises InputError for someone who is not in the study."""
        found = self.find(participant)
        if not found:
            names = [enrolment.participant for enrolment in self.enrolments]
            remedy = suggest(participant, names) if names else "Nobody is yet."
            raise InputError(f"'{participant}' is not in this study. {remedy}")
        return found

    def find(self, participant: str) -> Enrolment | None:
        """Give that person's enrolment, whatever the letter case of their name, or else None."""
        return next((enrolment for enrolment in self.enrolments if enrolment.is_of(participant)), None)

    # The plan

    def refuse_unbalancing(self, plan: Plan) -> None:
        """Raise InputError for a change that would not fit the orders that were given out."""
        if not self.enrolments:
            return
        if _what_balances(plan) != _what_balances(self.plan):
            raise InputError(
                f"People are enrolled in '{self.name}', so its design, order, seed, prefix and the names of its "
                "conditions cannot change. Put them back, or save the plan under a new name to begin another study."
            )
        highest = max(enrolment.place for enrolment in self.enrolments)
        if plan.participants < highest:
            raise InputError(f"Place {highest} of '{self.name}' is taken, so `participants` cannot go below that.")

    def revise(self, revision: Revision, source: str) -> bool:
        """Take the plan as it is now. Returns whether that was a change to a running study."""
        self.refuse_unbalancing(revision.plan)
        self.record.source = source
        changes = []
        if not self.enrolments and not self.problems:  # a damaged enrolment may need an earlier revision
            self.record.revisions = [revision]
        elif changes := changes_between(self.record.revisions[-1], revision):
            self.record.revisions.append(revision.model_copy(update={"changes": changes}))
        self.save_record()
        return bool(changes)

    def mark_open(self, port: int) -> None:
        """Make it the study that a restart of the server with that web port takes up."""
        self.record.port = port
        self.record.is_open = True
        self.record.opened = datetime.now(UTC)
        self.save_record()

    def unblind(self) -> None:
        """Record when the operator was first let see the conditions."""
        if not self.record.unblinded:
            self.record.unblinded = datetime.now(UTC)
        self.save_record()

    # People

    def next_vacancy(self, taken: Collection[str], wanted: str | None = None) -> Vacancy | None:
        """Give the first free place, so that a drop-out's order is played by the next person.

        `taken` holds the names, in lower case, that the data folder has already. Someone who is `wanted` by the very
        name that the plan gives a free place gets that place.
        """
        free = self.free_places
        if not free:
            return None
        place = free[0]
        if wanted:
            places_by_name = {self.plan.name_for(other).casefold(): other for other in free}
            place = places_by_name.get(wanted.casefold(), place)

        # A person's number is that of their place if it can be, and otherwise one beyond all the places.
        numbers = itertools.chain([place], itertools.count(self.plan.participants + 1))
        while True:
            number = next(numbers)
            if number in self.record.issued:
                continue
            if wanted:
                return Vacancy(place, number, wanted)
            name = self.plan.name_for(number)
            if name.casefold() not in taken and not self.find(name):
                return Vacancy(place, number, name)

    def order_for(self, place: int) -> list[str]:
        """Give the order of conditions of whoever takes that place now."""
        return orders(self.plan)[place - 1]

    def enrol(self, vacancy: Vacancy) -> Enrolment:
        """Give that place, and its order of conditions, to the person that the vacancy names."""
        enrolment = Enrolment(
            study=self.name,
            participant=vacancy.participant,
            number=vacancy.number,
            place=vacancy.place,
            is_replacement=vacancy.place in self.record.places_given,
            order=self.order_for(vacancy.place),
            revision=len(self.record.revisions),
        )
        self.enrolments.append(enrolment)
        self.record.issued.append(vacancy.number)
        self.record.places_given.append(vacancy.place)
        self.save_record()
        self.save(enrolment)
        return enrolment

    def include(self, enrolment: Enrolment) -> None:
        """Undo an exclusion. If their place was given away, they take a free one that has the same order."""
        if not enrolment.excluded:
            return
        planned = orders(self.plan)
        places = [place for place in self.free_places if planned[place - 1] == enrolment.order]
        if not places:
            raise InputError(
                f"The place of {enrolment.participant} was given to someone else, and no free one has the same order. "
                "Exclude that person, or raise `participants`."
            )
        if enrolment.place not in places:
            enrolment.place = places[0]
            self.record.places_given.append(enrolment.place)
            self.save_record()
        enrolment.excluded = None
        self.save(enrolment)

    def advance(self, enrolment: Enrolment) -> bool:
        """Move someone past the step that they have finished. Returns whether their sitting ends with it."""
        steps = self.steps_of(enrolment)
        repeat = enrolment.repeat
        ends_sitting = False
        if repeat and enrolment.step == repeat.last:
            enrolment.step = repeat.returns_to
            enrolment.repeat = None
            ends_sitting = repeat.ends_sitting
        else:
            enrolment.step += 1
        enrolment.step_begun = False
        enrolment.finished = enrolment.step == len(steps)
        if not enrolment.finished and steps[enrolment.step].kind == "day_end":
            enrolment.step += 1
            ends_sitting = True
        return ends_sitting or enrolment.finished

    def refuse_repeat(self, enrolment: Enrolment, steps: range) -> None:
        """Raise InputError if going back to those steps would break off something that cannot wait."""
        if enrolment.repeat and (enrolment.repeat.first, enrolment.repeat.last) != (steps[0], steps[-1]):
            raise InputError(f"{enrolment.participant} is doing something else again. Let them finish that first.")
        is_playing = enrolment.step_begun and self.steps_of(enrolment)[enrolment.step].kind in MAIN_STEPS
        if is_playing and enrolment.step not in steps:
            raise InputError(f"{enrolment.participant} is in the middle of play. Let them finish that first.")

    def go_back(self, enrolment: Enrolment, steps: range, ends_sitting: bool) -> None:
        """Move someone back to those steps. If they are a whole condition, what it played is dropped."""
        if enrolment.step not in steps:
            enrolment.repeat = Repeat(
                first=steps[0], last=steps[-1], returns_to=enrolment.step, ends_sitting=ends_sitting
            )
        for step in self.steps_of(enrolment)[steps.start : steps.stop]:
            if step.kind in MAIN_STEPS and step.condition:
                enrolment.conditions.pop(step.condition, None)
        enrolment.step = steps[0]
        enrolment.step_begun = False
        enrolment.finished = False
        self.save(enrolment)

    def withdraw(self, enrolment: Enrolment) -> None:
        """Undo an enrolment of which nothing is kept, as after a refusal of consent."""
        self.enrolments.remove(enrolment)
        self.record.issued.remove(enrolment.number)
        self.record.places_given.remove(enrolment.place)
        self.save_record()
        self._disk.replace(enrolment.path_in(self._data_dir), None)

    def partner_for(self, enrolment: Enrolment, condition: str) -> Enrolment | None:
        """Choose whom this person replays in a yoked or sham condition, or None if nobody can be replayed yet.

        Of those who finished the source condition, it is the earliest who has been replayed least often.
        """
        source = self.revision_of(enrolment).plan.condition(condition).yoked_to
        times_replayed: Counter[int | None] = Counter()
        candidates = []
        for other in self.enrolments:
            if other is enrolment or other.excluded:
                continue
            if condition in other.conditions:
                times_replayed[other.conditions[condition].partner] += 1
            if source in other.conditions and other.conditions[source].can_be_replayed:
                candidates.append(other)
        return min(candidates, key=lambda candidate: times_replayed[candidate.number], default=None)

    # The disk

    def save(self, enrolment: Enrolment) -> None:
        """Have an enrolment's file written soon. Call it after each change."""
        self._disk.replace(enrolment.path_in(self._data_dir), enrolment.model_dump_json().encode())

    def save_record(self) -> None:
        """Have the study's own file written soon. Call it after each change of `record`."""
        self._disk.replace(record_path(self._data_dir, self.name), self.record.model_dump_json().encode())

    def drop_forgotten(self, stored: Collection[Path]) -> None:
        """Drop each enrolment whose file is not in `stored`, since `forget` may have run beside the server."""
        for enrolment in list(self.enrolments):
            if enrolment.path_in(self._data_dir) in stored:
                continue
            self.enrolments.remove(enrolment)
            self.problems.pop(enrolment.participant, None)
            for record in enrolment.conditions.values():
                record.lose("forgotten")  # a partner may be hearing it at this moment


def tables_of(revision: Revision) -> dict[str, RuleTable]:
    """Give the rule tables that a revision holds, by their names."""
    return {name: RuleTable.model_validate(table) for name, table in revision.tables.items()}


def _what_balances(plan: Plan) -> tuple[object, ...]:
    """All that the orders and the participants' names depend on."""
    names = [condition.name for condition in plan.conditions]
    return (plan.design, plan.ordering, plan.block_size, plan.seed, plan.prefix, names)
