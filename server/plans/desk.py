"""The server's open study, and the runs of its plan at the seats."""

import asyncio
import contextlib
import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

from affectloop import configs
from affectloop.errors import InputError
from affectloop.fileio.storage import safe_name, unwritable
from affectloop.plans.plan import load_plan
from affectloop.plans.records import ENROLMENTS_FOLDER, STUDIES_FOLDER, Enrolment, StudyRecord, enrolments_in
from affectloop.server.config import Config
from affectloop.server.plans.checks import CheckedPlan, check_plan, warnings_for_seat
from affectloop.server.plans.run import PlanRun
from affectloop.server.plans.study import Study, Vacancy, record_path, study_name
from affectloop.server.plans.tasks import TaskLibrary
from affectloop.server.sittings.saved import lock_file
from affectloop.server.sittings.seat import Seat
from affectloop.server.storage.disk import Disk

_log = logging.getLogger(__name__)


class StudyDesk:
    """One study is open at a time, for all seats. Hold `busy` around each call that has to be awaited."""

    def __init__(self, config: Config, seats: Mapping[str, Seat], disk: Disk) -> None:
        self.study: Study | None = None
        self.busy = asyncio.Lock()
        self.watchers: defaultdict[str, set[Callable[[], None]]] = defaultdict(set)  # of each seat's screen
        self._config, self._data_dir, self._seats, self._disk = config, config.data_dir, seats, disk
        self._runs: dict[str, PlanRun] = {}
        self._held = contextlib.ExitStack()
        self._names_in_folder: set[str] = set()

    # The study

    async def start(self) -> None:
        """Open the configuration's plan or else the study that was open, and take up the sittings that go on."""
        if self._config.plan:
            await self.open(self._config.plan)
        elif self._config.recordings_folder == "recordings":
            await self._reopen()
        if self.study:
            for seat in self._seats.values():
                await self._take_up(self.study, seat)

    async def open(self, source: str) -> None:
        """Open the study of a shipped plan or a file, with all who were enrolled in it before."""
        checked, path = await asyncio.to_thread(self._check, source)
        name = study_name(path)
        source = source if source in configs.shipped("plans") else str(path.absolute())
        if not (self.study and self.study.name == name):
            self._refuse_while_running()
            stored = record_path(self._data_dir, name)
            fresh = StudyRecord(name=name, source=source, revisions=[checked.revision])
            record = await asyncio.to_thread(lambda: StudyRecord.load(stored) if stored.exists() else fresh)
            await self._take(record, checked)
        assert self.study
        self._revise(checked)
        self.study.record.source = source
        self.study.save_record()
        await self.refresh()

    def put_away(self) -> None:
        """Close the study, so that the console works with no plan again."""
        self._refuse_while_running()
        if self.study:
            self.study.record.is_open = False
            self.study.save_record()
        self.study = None
        self._held.close()

    def unblind(self) -> None:
        """From now on the operator sees the conditions. Those who have not finished get a deviation."""
        study = self.require_study()
        if not study.blind:
            return
        study.unblind()
        for run in self._running():
            run.record_plan()
            run.deviate("unblinded", "The operator was no longer blind.")

    async def refresh(self) -> None:
        """Write what is waiting, and notice who was forgotten and which names the data folder holds."""
        stored, self._names_in_folder = await asyncio.to_thread(self._look_at_folder)
        if self.study:
            self.study.drop_forgotten(stored | {run.enrolment.path_in(self._data_dir) for run in self._running()})

    def close(self) -> None:
        """The server stops. Each run keeps its step, for the next start."""
        for run in self._runs.values():
            run.detach()
        self._held.close()

    def require_study(self) -> Study:
        if not self.study:
            raise InputError("No study is open. Choose a plan first.")
        return self.study

    # People

    def run_at(self, seat: Seat) -> PlanRun | None:
        """The run of the person who sits there now."""
        run = self._runs.get(seat.name)
        return run if run and run.sitting is seat.sitting else None

    def run_of(self, enrolment: Enrolment) -> PlanRun | None:
        return next((run for run in self._running() if run.enrolment is enrolment), None)

    def vacancy(self, wanted: str | None = None) -> Vacancy | None:
        """Who is next. A name that the data folder has already would bring another person's profile with it."""
        return self.require_study().next_vacancy(self._names_in_folder, wanted)

    async def next_participant(self, seat: Seat, wanted: str | None = None) -> None:
        """Enrol and seat the next person, under the plan's name for them unless another is `wanted`, and begin."""
        study = self.require_study()
        await self._reload()
        library = await asyncio.to_thread(TaskLibrary, study.plan, self._data_dir)
        if wanted and study.find(wanted):
            raise InputError(f"'{wanted}' is in this study already. Continue them from the grid, or use another name.")
        if not (vacancy := self.vacancy(wanted)):
            raise InputError("Every place is taken. Exclude someone to free theirs, or raise `participants`.")
        self._seat(seat, vacancy.participant)
        self._attach(seat, study.enrol(vacancy), library).go_on()

    async def resume(self, seat: Seat, participant: str) -> None:
        """Go on with someone who was enrolled earlier, after an interruption or on their next day."""
        await self.refresh()
        enrolment = self.require_study().enrolment_of(participant)
        if enrolment.finished or enrolment.excluded:
            state = "has finished" if enrolment.finished else "is excluded"
            raise InputError(f"{enrolment.participant} {state}, so there is nothing to continue.")
        library = await self._library_for(enrolment)
        if run := self.run_of(enrolment):
            raise InputError(f"{enrolment.participant} is seated at {run.sitting.seat.name} already.")
        self._seat(seat, enrolment.participant)
        self._attach(seat, enrolment, library).go_on()

    def exclude(self, participant: str, reason: str | None) -> None:
        """Leave someone out of the analysis and free their place or, with no reason, include them again."""
        study = self.require_study()
        enrolment = study.enrolment_of(participant)
        if reason and (run := self.run_of(enrolment)):
            run.sitting.seat.end("keep")
        enrolment.excluded = reason
        study.save(enrolment)

    async def _take_up(self, study: Study, seat: Seat) -> None:
        enrolment = study.find(seat.sitting.participant or "")
        if self._config.plan and seat.config.seated:
            await (self.resume if enrolment else self.next_participant)(seat, seat.config.seated)
        elif not (enrolment and seat.sitting.resumed):
            return
        elif enrolment.finished or enrolment.excluded or study.awaits_next_day(enrolment):
            seat.end("keep")  # the server stopped during the farewell
        else:
            self._attach(seat, enrolment, await self._library_for(enrolment))

    def _running(self) -> list[PlanRun]:
        return [run for run in self._runs.values() if not run.is_over]

    def _refuse_while_running(self) -> None:
        for run in self._running():
            raise InputError(f"{run.enrolment.participant} is in the middle of the plan. Finish or end that first.")

    def _seat(self, seat: Seat, participant: str) -> None:
        run = self.run_at(seat)
        if run and not run.is_over:
            raise InputError(f"{run.enrolment.participant} has not finished. Exclude them, or end their sitting first.")
        theirs = [own for own in self._seats.values() if _is_seated(participant, own)]
        if elsewhere := [own.name for own in theirs if own is not seat]:
            raise InputError(f"{participant} is seated at {elsewhere[0]}. Begin there, or end that sitting.")
        if seat.sitting.recording and not seat.sitting.named:
            seat.end()  # what came before must not go to someone who has not consented yet
        if run or not theirs:
            seat.seat(participant)

    def _attach(self, seat: Seat, enrolment: Enrolment, library: TaskLibrary) -> PlanRun:
        def tell_pages() -> None:
            for watcher in list(self.watchers[seat.name]):
                watcher()

        run = self._runs[seat.name] = PlanRun(self.require_study(), enrolment, seat.sitting, library, tell_pages)
        run.attach()
        return run

    async def _library_for(self, enrolment: Enrolment) -> TaskLibrary:
        return await asyncio.to_thread(TaskLibrary, self.require_study().revision_of(enrolment).plan, self._data_dir)

    # The plan's file, and the folder

    async def _reopen(self) -> None:
        """A plan that has gone bad meanwhile must not keep the server from starting, or a sitting from going on."""
        try:
            paths = await asyncio.to_thread(sorted, (self._data_dir / STUDIES_FOLDER).glob("*.json"))
            records = [await asyncio.to_thread(StudyRecord.load, path) for path in paths]
            if opened := [record for record in records if record.is_open]:
                await self._take(max(opened, key=lambda record: record.opened), None)
                await self._reload()
        except InputError as error:
            _log.warning("%s", error)

    async def _take(self, record: StudyRecord, checked: CheckedPlan | None) -> None:
        with contextlib.ExitStack() as held:
            path = record_path(self._data_dir, record.name).with_suffix(".lock")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                file = held.enter_context(path.open("ab"))
            except OSError as error:
                raise unwritable(path, error) from None
            try:
                lock_file(file)
            except OSError:
                raise InputError(f"Another server is running '{record.name}'. Give one server both seats.") from None
            enrolments = [
                own for own in await asyncio.to_thread(enrolments_in, self._data_dir) if own.study == record.name
            ]
            if any(own.revision > len(record.revisions) or own.number not in record.issued for own in enrolments):
                raise InputError(f"{path.with_suffix('.json')}: is missing, or older than its enrolments. Restore it.")
            study = Study(record, enrolments, self._data_dir, self._disk)
            if checked:
                study.refuse_unbalancing(checked.revision.plan)
            self.put_away()
            self.study, self._held = study, held.pop_all()
        study.mark_open()

    async def _reload(self) -> None:
        """The plan's file may have been edited. If it is gone, the study goes on as it last stood."""
        study = self.require_study()
        await self.refresh()
        source = study.record.source
        if source in configs.shipped("plans") or await asyncio.to_thread(Path(source).exists):
            self._revise((await asyncio.to_thread(self._check, source))[0])
        else:
            study.warnings = [f"{source} is gone, so the plan goes on as it last stood."]

    def _check(self, source: str) -> tuple[CheckedPlan, Path]:
        plan, path = load_plan(source)
        return check_plan(plan, str(path), path.parent, self._data_dir), path

    def _revise(self, checked: CheckedPlan) -> None:
        study = self.require_study()
        if study.revise(checked.revision):
            for run in self._running():
                run.sitting.emit("study/plan_changed", {"changes": study.changes})
        lacks = [text for seat in self._config.players for text in warnings_for_seat(checked.revision, seat)]
        warnings = [*checked.warnings, *lacks]
        for warning in (own for own in warnings if own not in study.warnings):
            _log.warning("%s", warning)
        study.warnings = warnings

    def _look_at_folder(self) -> tuple[set[Path], set[str]]:
        """The enrolments' files, and the names that files of recordings and profiles end in."""
        self._disk.write_out()
        unwritten = self._disk.waiting()
        # Whoever was seated just to check the sensor may go on under that name.
        sittings = [seat.sitting for seat in self._seats.values()]
        passing = {
            own.recording.file.path for own in sittings if own.recording and (own.is_sensor_check or not own.named)
        }
        names = set()
        for path in {*self._config.recordings_dir.glob("*.xdf"), *self._config.profiles_dir.glob("*.json")} - passing:
            parts = safe_name(path.stem, 200).casefold().split("_")
            names |= {"_".join(parts[first:end]) for first in range(2, len(parts)) for end in (-1, len(parts))}
        return unwritten | set((self._data_dir / ENROLMENTS_FOLDER).glob("*.json")), names


def _is_seated(participant: str, seat: Seat) -> bool:
    return seat.sitting.named and (seat.sitting.participant or "").casefold() == participant.casefold()
