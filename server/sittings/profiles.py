"""Which profile a sitting uses, and how an accepted calibration becomes one."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path

from affectloop.errors import InputError
from affectloop.events import PROFILE, EmitEvent
from affectloop.fileio.storage import free_path
from affectloop.payloads import ProfileChange
from affectloop.pipelines.profile import Detector, PersonsFile, Profile, StressProfile, current_profile
from affectloop.pipelines.stress.description import OVERRULED, StressSettings
from affectloop.server.config import Config, PlayerConfig
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.sittings.calibration import Calibration
from affectloop.server.storage.disk import Disk

_log = logging.getLogger(__name__)


def stored_profile(participant: str | None, config: PlayerConfig, folder: Path, overruled: bool) -> Profile | None:
    """Give the configuration's own profile if it is this person's and not `overruled`, and otherwise their newest."""
    if participant is None:
        return None
    stress = next((plugin.settings for plugin in config.pipelines if plugin.name == "stress"), None)
    if not isinstance(stress, StressSettings):
        stress = StressSettings.model_construct()  # the defaults
    if overruled:
        stress = stress.model_copy(update=OVERRULED)
    if config.profile and config.is_for(participant) and not overruled:
        problem = config.profile.problem_for(stress.detector_for(config.profile))
        if problem:
            _log.warning("%s: the profile failed its check: %s", config.name, problem)
        return config.profile
    return current_profile(folder, participant, stress.detector_for)


def save_profile(config: Config, profile: PersonsFile) -> None:
    """Store what was learned of a person in a new file, unless this server records nothing."""
    if config.record:
        profile.save(free_path(config.profiles_dir, profile.participant, ".json"))


class Profiles:
    """Switches and saves one sitting's profile. Each switch goes through a `profile` event, so that it is recorded."""

    def __init__(
        self,
        in_use: Profile | None,
        overruled: bool,
        find: Callable[[bool], Profile | None],
        calibration: Calibration,
        save: Callable[[Profile], None],
        disk: Disk | None,
        emit: EmitEvent,
    ) -> None:
        """`find` is `stored_profile` for this participant."""
        self.in_use = in_use
        self.overruled = overruled  # whether an accepted calibration goes before the configuration's threshold
        self._find = find
        self._calibration = calibration
        self._save = save
        self._disk = disk
        self._emit = emit
        self._saving: asyncio.Future[None] | None = None
        self._accepted: StressProfile | None = None  # what that saves, or has saved
        self._is_saving = False  # until its result is in use, which is a moment after it is done

    def use(self, profile: Profile | None, overrule: bool = False) -> None:
        """Switch to a profile. With `overrule`, it also goes before a threshold or detector in the configuration."""
        content = profile.model_dump(mode="json") if profile else None
        self._emit(PROFILE, ProfileChange(profile=content, overrule=overrule))

    def adopt(self, change: ProfileChange, pipelines: Sequence[GuardedPipeline]) -> None:
        """Give the pipelines the profile of a `profile` event, which may also come from a recording."""
        content = change["profile"]
        overrule = bool(change.get("overrule"))
        self.in_use = Profile.model_validate(content) if content else None
        if overrule:
            self.overruled = True
        for guarded in pipelines:
            guarded.adopt(self.in_use, overrule)

    async def reload(self) -> None:
        """Use the participant's newest profile, if that is now another. It may have come along with their new name."""
        before = self.in_use
        overrule = self.overruled or self._calibration.status == "accepted"
        stored = await asyncio.to_thread(self._find, overrule)
        was_switched_meanwhile = self.in_use is not before
        if stored != before and not was_switched_meanwhile:
            self.use(stored, overrule)

    def accept_soon(
        self, detector: Detector | None = None, on_failure: Callable[[BaseException], None] | None = None
    ) -> asyncio.Future[None]:
        """Save the calibration's result as the participant's profile, in a thread, and use it once it is safe.

        Raises InputError at once if there is nothing to accept. If the saving fails, the result raises that error, and
        `on_failure` is called with it.
        """
        if not self._disk:
            raise InputError("Nothing is stored here, so no calibration can be accepted.")
        profile = self._from_calibration(detector)
        if self._saving and profile.stress == self._accepted:
            is_asked_twice = self._is_saving or self._calibration.status == "accepted"
            if is_asked_twice:
                return self._saving

        def finish(saving: asyncio.Future[None]) -> None:
            if saving is self._saving:
                self._is_saving = False
            if saving.cancelled():
                return
            error = saving.exception()
            if error is None:
                self.use(profile, overrule=True)
            elif on_failure:
                on_failure(error)

        self._accepted = profile.stress
        self._is_saving = True
        self._saving = asyncio.wrap_future(self._disk.run(partial(self._save, profile)))
        self._saving.add_done_callback(finish)
        return self._saving

    def accept_for_game(self) -> None:
        """Accept the calibration as a game asks. Nobody waits for an answer, so a refusal goes to the log."""

        def report(error: BaseException) -> None:
            _log.warning("The game could not accept the calibration. %s", error)

        if self._is_saving:  # a game may ask again and again until it hears `accepted`
            return
        try:
            self.accept_soon(on_failure=report)
        except InputError as error:
            report(error)

    def _from_calibration(self, detector: Detector | None) -> Profile:
        profile = self._calibration.chosen_profile(detector)
        if self.in_use and profile.created <= self.in_use.created:  # the date was set back, and the newest counts
            return profile.model_copy(update={"created": self.in_use.created + timedelta(seconds=1)})
        return profile
