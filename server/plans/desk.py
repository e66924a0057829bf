"""The server's open study, and all that the operator does with it."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from affectloop.errors import InputError
from affectloop.game_bridge.study_state import StudyState
from affectloop.plans.plan import Plan, load_plan
from affectloop.plans.records import Enrolment, StudyRecord, shown_mark, stored_record
from affectloop.plans.steps import repeatable, steps_for
from affectloop.server.config import Config
from affectloop.server.plans import folder, plan_files, recorded
from affectloop.server.plans.checks import CheckedPlan, check_plan, warnings_for_seat
from affectloop.server.plans.removal import Removal
from affectloop.server.plans.run import PlanRun
from affectloop.server.plans.seating import Seating, readiness_at
from affectloop.server.plans.study import Study, Vacancy
from affectloop.server.plans.tasks import PreparedSteps
from affectloop.server.sittings.seat import Seat
from affectloop.server.storage.corrections import Corrections
from affectloop.server.storage.disk import Disk

_log = logging.getLogger(__name__)


class StudyDesk:
    """Opens one study at a time, for all seats, and enrols and seats its participants.

    Hold `busy` around each call that has to be awaited.
    """

    def __init__(self, config: Config, seats: Mapping[str, Seat], disk: Disk, corrections: Corrections) -> None:
        self.study: Study | None = None
        self.busy = asyncio.Lock()
        self.removal = Removal(config, disk, corrections, self.busy, lambda: self.study)
        self.seating = Seating(seats, self.removal.decline)
        self._config = config
        self._data_dir = config.data_dir
        self._seats = seats
        self._disk = disk
        self._is_starting = True
        self._study_lock = contextlib.ExitStack()
        self._names_in_folder: set[str] = set()
        self.incomplete: set[str] = set()  # as in `FolderContents`
        self._why_not_open: list[str] = []  # what went wrong as the server looked for its study

    # The study

    async def start(self) -> None:
        """Open the configuration's plan or else the study that was open, and take up the sittings that go on."""
        if self._config.plan:
            await self.open(self._config.plan)
            for seat in self._seats.values():
                await self._begin_as_configured(seat)
        elif self._config.record and not self._config.is_replay:
            await self._reopen()
        self._is_starting = False
        for problem in self.problems():
            _log.warning("%s", problem)

    async def open(self, wanted: str) -> None:
        """Open the study of a plan, given by its name or its path, with all who were enrolled in it before."""
        if not self._config.record:
            raise InputError("A study needs recordings. Start without --no-recording, and without `record = false`.")
        await self.refresh()
        source = await asyncio.to_thread(plan_files.source_of, wanted, self._data_dir)
        name = plan_files.study_name(source)
        is_open = self.study is not None and self.study.name == name
        if not is_open:
            self.seating.refuse_while_running()
        record = await asyncio.to_thread(stored_record, self._data_dir, name)
        if record and record.issued and source == await asyncio.to_thread(plan_files.source_of, name, self._data_dir):
            checked = None  # a study that is under way opens even if its plan has gone bad
        else:
            checked = await asyncio.to_thread(self._check, source)
            record = record or StudyRecord(name=name, source=source, revisions=[checked.revision])
        if not is_open:
            await self._switch_to(record, checked)
        if checked:
            self._revise(checked, source)
        await self._take_up()

    def put_away(self) -> None:
        """Close the study, so that the console works with no plan again."""
        self.seating.refuse_while_running()
        if self.study:
            self.study.record.is_open = False
            self.study.save_record()
        self.study = None
        self._why_not_open = []
        self._study_lock.close()

    def unblind(self) -> None:
        """Let the operator see the conditions from now on. Those who have not finished get a deviation."""
        study = self.require_study()
        if not study.blind:
            return
        study.unblind()
        for run in self.seating.running:
            run.record_plan()

    async def refresh(self) -> None:
        """Write what is waiting, and notice who was forgotten and which names the data folder holds."""
        contents = await asyncio.to_thread(folder.look_at_folder, self._config, self._disk, self._sensor_checks())
        self._names_in_folder = contents.names
        self.incomplete = contents.incomplete
        if self.study:
            running = {run.enrolment.path_in(self._data_dir) for run in self.seating.running}
            self.study.drop_forgotten(contents.enrolments | running)
            is_marked = shown_mark(self._data_dir, self.study.name) in contents.studies_files
            if is_marked and self.study.blind and not self.study.was_shown:
                self.study.was_shown = True
                for run in self.seating.running:
                    run.record_plan()

    async def look_again(self) -> None:
        """Refresh, and notice whether a plan that had gone bad has been mended."""
        if self.study and "plan" in self.study.problems:
            with contextlib.suppress(InputError):
                await self._reload()
        elif self.study:
            await self.refresh()

    def close(self) -> None:
        """Let go of the study as the server stops. Each run keeps its step, for the next start."""
        for run in self.seating.runs.values():
            run.detach()
        self.removal.close()
        self._study_lock.close()

    def require_study(self) -> Study:
        """Give the open study. Raises InputError if there is none."""
        if not self.study:
            raise InputError("No study is open. Choose a plan first.")
        return self.study

    def problems(self) -> Iterator[str]:
        """Yield all that the operator has to see to before the study can run as planned."""
        yield from self._why_not_open
        for seat in self._seats.values():
            if seat.sitting.study.running and not self.run_at(seat):
                yield (
                    f"Before the restart, {seat.name} was in the study '{seat.sitting.study.name}'. Its game is paused "
                    "and hears no physiology until you run that plan and continue the participant, or end the sitting."
                )
        if not self.study:
            return
        yield from self.study.problems.values()
        for seat in self._seats.values():
            for name, table in self.study.tables.items():
                for pipeline in readiness_at(seat).lacking_a_model(table):
                    yield (
                        f"The rules '{name}' follow the pipeline {pipeline}, which has no trained model at "
                        f"{seat.name}. Name one in the configuration, or choose one in the console before play."
                    )

    # People

    def run_at(self, seat: Seat) -> PlanRun | None:
        """Give the run of the person who sits there now, if they follow a plan."""
        return self.seating.runs.get(seat.name)

    def vacancy(self, wanted: str | None = None) -> Vacancy | None:
        """Say who is next. A name that the data folder has already is avoided, as it would bring another's profile."""
        return self.require_study().next_vacancy(self._names_in_folder, wanted)

    async def next_participant(self, seat: Seat, wanted: str | None = None) -> None:
        """Enrol and seat the next person, under the plan's name for them unless another is `wanted`, and begin."""
        study = self.require_study()
        await self._reload()
        if wanted and study.find(wanted):
            raise InputError(f"'{wanted}' is in this study already. Continue them from the grid, or use another name.")
        vacancy = self.vacancy(wanted)
        if not vacancy:
            raise InputError("Every place is taken. Exclude someone to free theirs, or raise `participants`.")
        prepared = await self._prepare(study.plan, study.order_for(vacancy.place))
        await self.seating.seat(seat, vacancy.participant)
        self.seating.attach(seat, study, study.enrol(vacancy), prepared).enter_step()

    async def resume(self, seat: Seat, participant: str) -> None:
        """Go on with someone who was enrolled earlier, after an interruption or on their next day."""
        await self.refresh()
        enrolment = self.require_study().enrolment_of(participant)
        if enrolment.finished:
            raise InputError(f"{enrolment.participant} has finished, so there is nothing to continue.")
        run = await self._seat_again(seat, enrolment)
        run.enter_step()

    async def repeat(self, seat: Seat, participant: str, step: int) -> None:
        """Have someone do again the part of the plan that begins at that step, from 0, and then go on as before."""
        await self.refresh()
        study = self.require_study()
        enrolment = study.enrolment_of(participant)
        steps = repeatable(study.steps_of(enrolment), enrolment.step).get(step)
        if not steps:
            raise InputError(f"{enrolment.participant} has done nothing at step {step + 1} that can be done again.")
        run = self.seating.run_of(enrolment)
        study.refuse_repeat(enrolment, steps)
        is_between_sittings = enrolment.finished or (not run and study.awaits_next_day(enrolment))
        run = run or await self._seat_again(seat, enrolment)
        run.repeat(steps, ends_sitting=is_between_sittings)

    async def go_on(self, seat: Seat, check_step: Callable[[int], None] | None = None) -> None:
        """Resume the plan at a seat, or go past what it waits for. A file that was missing is looked for again.

        `check_step` is given the run's `turn`, and raises if the request was meant for another.
        """
        run = self.run_at(seat)
        if not run:
            raise InputError("Nobody is following a plan at this seat. Begin with the next participant.")
        if run.prepared.has_problem_at(run.enrolment.step):
            run.prepared = await self._prepare_for(run.enrolment)
        if check_step:
            check_step(run.turn)
        run.go_on()

    def exclude(self, participant: str, reason: str | None) -> None:
        """Leave someone out of the analysis and free their place or, with no reason, include them again."""
        study = self.require_study()
        enrolment = study.enrolment_of(participant)
        if not reason:
            study.include(enrolment)
            return
        if seat := self.seating.seat_of(enrolment):
            seat.end("keep")
        enrolment.excluded = reason
        study.save(enrolment)

    async def forget(self, participant: str) -> list[str]:
        """End someone's sitting, and remove all that is stored of them. Says which files a person has to check."""
        for seat in self._seats.values():
            seated = seat.sitting.participant or ""
            if seated.casefold() == participant.casefold() and (closed := seat.end("keep")):
                await asyncio.wrap_future(closed)
        await self.refresh()
        return await self.removal.forget(participant)

    async def _seat_again(self, seat: Seat, enrolment: Enrolment) -> PlanRun:
        if enrolment.excluded or enrolment.declined:
            state = "is excluded" if enrolment.excluded else "has declined"
            raise InputError(f"{enrolment.participant} {state}, so there is nothing to continue.")
        prepared = await self._prepare_for(enrolment)
        continues = None
        if not enrolment.finished and not self.require_study().awaits_next_day(enrolment):
            continues = await asyncio.to_thread(recorded.sitting_to_continue, enrolment, self._config.recordings_dir)
        if seated_at := self.seating.seat_of(enrolment):
            raise InputError(f"{enrolment.participant} is seated at {seated_at.name} already.")
        await self.seating.seat(seat, enrolment.participant, continues)
        return self.seating.attach(seat, self.require_study(), enrolment, prepared)

    async def _begin_as_configured(self, seat: Seat) -> None:
        """Go on with whoever the command line names, or enrol them."""
        if run := self.run_at(seat):
            if seat.config.seated:
                run.enter_step()
        elif seat.config.seated and self.require_study().find(seat.config.seated):
            await self.resume(seat, seat.config.seated)
        elif seat.config.seated:
            await self.next_participant(seat, seat.config.seated)

    async def _prepare(self, plan: Plan, order: Sequence[str]) -> PreparedSteps:
        return await asyncio.to_thread(PreparedSteps, plan, steps_for(plan, order), self._data_dir)

    async def _prepare_for(self, enrolment: Enrolment) -> PreparedSteps:
        return await self._prepare(self.require_study().revision_of(enrolment).plan, enrolment.order)

    def _sensor_checks(self) -> set[Path]:
        """The open recordings of people who were seated just to check the sensor, and may go on under that name."""
        paths = set()
        for seat in self._seats.values():
            sitting = seat.sitting
            if sitting.recording and (sitting.is_sensor_check or not sitting.named):
                paths.add(sitting.recording.file.path)
        return paths

    # Opening

    async def _reopen(self) -> None:
        """Nothing that has gone bad meanwhile may keep the server from starting."""
        sittings = [seat.sitting for seat in self._seats.values()]
        remembered = [sitting.study.name for sitting in sittings if sitting.study.name]
        seated = [sitting.participant for sitting in sittings if sitting.resumed and sitting.participant]
        try:
            record, damaged = await asyncio.to_thread(folder.record_to_reopen, self._config, remembered, seated)
            if record:
                await self._switch_to(record, None)
                await self._take_up()
            else:
                self._why_not_open = damaged
        except InputError as error:
            self._why_not_open = [str(error)]

    async def _switch_to(self, record: StudyRecord, checked: CheckedPlan | None) -> None:
        """Make that the open study. If this fails, the one that was open stays so."""
        with contextlib.ExitStack() as new_lock:
            new_lock.enter_context(await asyncio.to_thread(folder.lock_study, self._data_dir, record.name))
            enrolments, damaged = await asyncio.to_thread(folder.enrolments_of, record, self._data_dir)
            study = Study(record, enrolments, self._data_dir, self._disk)
            if checked:
                study.refuse_unbalancing(checked.revision.plan)
            self.put_away()
            self.study = study
            self._study_lock = new_lock.pop_all()
        study.problems |= damaged
        study.mark_open(self._config.web.port)

    async def _take_up(self) -> None:
        """Once a study is open, finish what a crash has left, and go on with those whom the restart seated again."""
        study = self.require_study()
        with contextlib.suppress(InputError):  # it is among the problems, and nobody new is enrolled until it is mended
            await self._reload()
        for seat in self._seats.values():
            sitting = seat.sitting
            enrolment = study.find((sitting.participant if sitting.resumed else seat.interrupted) or "")
            may_be_older = self._is_starting and sitting.study.name is None  # an older seat's file names no study
            if not enrolment or self.run_at(seat) or not (sitting.study.name == study.name or may_be_older):
                continue
            is_done = enrolment.finished or enrolment.excluded or enrolment.declined or study.awaits_next_day(enrolment)
            if is_done and sitting.resumed:
                seat.end("keep")  # the server stopped during the farewell
            elif is_done:
                sitting.study = StudyState()
            elif sitting.resumed:
                self.seating.attach(seat, study, enrolment, await self._prepare_for(enrolment))
        for enrolment in [enrolment for enrolment in study.enrolments if enrolment.declined]:
            await self.removal.remove_declined(study, enrolment)

    async def _reload(self) -> None:
        """The plan's file may have been edited. If it is gone, the study goes on as it last stood."""
        study = self.require_study()
        await self.refresh()
        source = await asyncio.to_thread(plan_files.present_source, study.record, self._data_dir)
        study.problems.pop("plan", None)
        if source is None:
            study.warnings = [f"{study.record.source} is gone, so the plan goes on as it last stood."]
            return
        try:
            self._revise(await asyncio.to_thread(self._check, source), source)
        except InputError as error:
            study.problems["plan"] = f"Nobody new can begin until the plan is mended. {error}"
            raise

    def _check(self, source: str) -> CheckedPlan:
        plan, path = load_plan(source)
        return check_plan(plan, str(path), path.parent, self._data_dir)

    def _revise(self, checked: CheckedPlan, source: str) -> None:
        study = self.require_study()
        if study.revise(checked.revision, source):
            for run in self.seating.running:
                run.note_changes()
        warnings = list(checked.warnings)
        for player in self._config.players:
            warnings += warnings_for_seat(checked.revision, player)
        for warning in warnings:
            if warning not in study.warnings:
                _log.warning("%s", warning)
        study.warnings = warnings
