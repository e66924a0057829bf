"""Takes out of a study what must not stay: a person who declined, and play whose recording was corrected."""

import asyncio
import logging
from collections.abc import Callable

from affectloop.errors import InputError
from affectloop.plans.records import ConditionRecord, Enrolment, Loss, enrolment_path
from affectloop.server.commands import run_command
from affectloop.server.config import Config
from affectloop.server.plans import recorded
from affectloop.server.plans.study import Study
from affectloop.server.sittings.seat import Seat
from affectloop.server.storage.corrections import Correction, Corrections
from affectloop.server.storage.disk import Disk

_ERASING_WAIT_S = 10.0
_LEFT = "Not removed: "  # how the command begins such a message

_log = logging.getLogger(__name__)


class Removal:
    """Follows refusals of consent and corrections of recordings. It holds `busy` while it changes an enrolment."""

    def __init__(
        self,
        config: Config,
        disk: Disk,
        corrections: Corrections,
        busy: asyncio.Lock,
        open_study: Callable[[], Study | None],
    ) -> None:
        self._config = config
        self._disk = disk
        self._corrections = corrections
        self._busy = busy
        self._open_study = open_study
        self._under_way: set[asyncio.Task[None]] = set()
        self._for_undoing: dict[tuple[str, int, str], ConditionRecord] = {}  # by study, number and condition
        corrections.watchers.append(self._follow)

    def decline(self, seat: Seat, enrolment: Enrolment) -> None:
        """End the sitting of someone who declined consent, and soon remove all that the study recorded of them."""
        study = self._open_study()
        assert study
        enrolment.declined = True  # so that a crash cannot make the study forget to remove them
        study.save(enrolment)
        seat.end("erase")

        async def remove() -> None:
            async with self._busy:
                await self.remove_declined(study, enrolment)

        task = asyncio.create_task(remove())
        self._under_way.add(task)
        task.add_done_callback(self._under_way.discard)

    async def remove_declined(self, study: Study, enrolment: Enrolment) -> None:
        """Erase that person's sittings in the study, and then their enrolment. A failure becomes a problem."""
        if enrolment not in study.enrolments:
            return
        await asyncio.to_thread(self._disk.write_out)
        sittings = await asyncio.to_thread(recorded.sittings_of, enrolment, self._config.recordings_dir)
        try:
            for sitting_id in sittings:
                erased = asyncio.wrap_future(self._corrections.make(Correction("erase", sitting_id)))
                async with asyncio.timeout(_ERASING_WAIT_S):
                    await asyncio.shield(erased)
        except (InputError, TimeoutError) as error:
            cause = str(error) or "The disk does not answer."
            problem = f"{enrolment.participant} declined, but could not be removed. {cause} Then press Forget."
            study.problems[enrolment.participant] = problem
            _log.error("%s", problem)
            return
        study.withdraw(enrolment)

    async def forget(self, participant: str) -> list[str]:
        """Run the command `forget`, and give each file that it left for a person to check, with the reason."""
        options = ["--yes", f"--data-dir={self._config.data_dir.absolute()}"]
        options += [f"--also={folder}" for folder in self._disk.rescue_folders]
        messages = await run_command("forget", None, *options, "--", participant)
        study = self._open_study()
        if study and (enrolment := study.find(participant)):  # a change may still be waiting for the disk
            self._disk.replace(enrolment.path_in(self._config.data_dir), None)
        return [line.partition(_LEFT)[2] for line in messages.splitlines() if _LEFT in line]

    def close(self) -> None:
        """Give up the removals that are under way. They are finished when the study is next opened."""
        for task in self._under_way:
            task.cancel()

    async def _follow(self, correction: Correction) -> None:
        """Play whose recording is no longer its player's is kept from every partner, in whichever study it is."""
        if correction.action == "erase":
            return
        sitting_id = correction.next_id if correction.to and correction.next_id else correction.sitting_id
        find = self._corrections.recordings
        parts = await asyncio.to_thread(lambda: recorded.parts_in(find(sitting_id, also_discarded=True)))
        for part in parts:
            async with self._busy:
                enrolment = await self._enrolment(part.study, part.number)
                if not enrolment:
                    continue
                for name in part.played & enrolment.conditions.keys():
                    if correction.action == "discard":
                        self._take_out(enrolment, name, "discarded")
                    elif not enrolment.is_of(part.filed_under):
                        self._take_out(enrolment, name, "reassigned")
                    else:
                        self._put_back(enrolment, name)
                self._disk.replace(enrolment.path_in(self._config.data_dir), enrolment.model_dump_json().encode())

    async def _enrolment(self, study_name: str, number: int) -> Enrolment | None:
        study = self._open_study()
        if study and study.name == study_name:
            return next((enrolment for enrolment in study.enrolments if enrolment.number == number), None)
        await asyncio.to_thread(self._disk.write_out)
        try:
            return await asyncio.to_thread(Enrolment.load, enrolment_path(self._config.data_dir, study_name, number))
        except InputError:  # they were forgotten
            return None

    def _take_out(self, enrolment: Enrolment, name: str, why: Loss) -> None:
        record = enrolment.conditions[name]
        if not record.lost:
            self._for_undoing[enrolment.study, enrolment.number, name] = record.model_copy()
        record.lose(why)

    def _put_back(self, enrolment: Enrolment, name: str) -> None:
        record = enrolment.conditions[name]
        earlier = self._for_undoing.pop((enrolment.study, enrolment.number, name), None)
        if earlier and record.lost:
            record.levels = earlier.levels
            record.states = earlier.states
        record.lost = None
