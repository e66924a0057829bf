"""One seat: samples in, through the pipelines and the rules, and facts out. All of it is recorded."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from statistics import fmean
from typing import Any, Protocol

from affectloop.clock import Clock
from affectloop.devices import Device
from affectloop.errors import InputError
from affectloop.fileio.storage import free_path
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.messages import Chunk, Event, Reading
from affectloop.pipelines.combine import combined_facts
from affectloop.pipelines.profile import Detector, Profile, current_profile
from affectloop.pipelines.stress.phase_log import ENDINGS
from affectloop.server.config import PlayerConfig
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.server.sittings.calibration import Calibration
from affectloop.server.storage.disk import Disk
from affectloop.server.storage.recording import Recording
from affectloop.state import Fact, Facts, PlayerState

SILENT_AFTER_S = 2.0
_BEAT_LASTS_S = 2.5
_STATUS_EVERY_S = 10.0
_PRIVATE_EVENTS = ("note", "profile", "model", "questionnaire")  # recorded, but never sent to an output

_log = logging.getLogger(__name__)


class Audience(Protocol):
    def publish(self, player: str, facts: Facts) -> None: ...

    def announce(self, player: str, event: Event) -> None: ...


class Player:
    def __init__(
        self,
        config: PlayerConfig,
        devices: list[Device[Any]],
        clock: Clock,
        audience: Audience,
        profiles_dir: Path,
        on_a_loop: bool = True,
    ) -> None:
        self._later = self._take_reading if on_a_loop else None
        self.config, self.name, self.devices, self.clock = config, config.name, devices, clock
        self.state = PlayerState()
        self.recording: Recording | None = None
        self.listeners: list[Callable[[Chunk | Reading | Event], None]] = []
        self._audience, self._profiles_dir = audience, profiles_dir
        self._chunk_s = self._status_s = -math.inf
        self._prepare(config.participant)
        self.state.update({**self._facts(), **self.difficulty.facts})

    def seat(self, participant: str, disk: Disk, folder: Path) -> None:
        """Begin a sitting: a new recording, and nothing left of the person before."""
        file = disk.create(folder, f"{self.name}_{participant}", ".xdf")
        if self.recording:
            self.recording.close()
            for stage in self.stages:
                stage.close()
            self._prepare(participant)
        now_s = self.clock.now()
        self.recording = Recording(file, self._setup(), now_s)
        _log.info("%s: recording to %s", self.name, file.path.absolute())
        self.recording.write(Event("state", now_s, dict(self.state.facts)))
        self.calibration.source = file.path.name
        self.use_profile(self.profile)
        self._decided(self.difficulty.restart(now_s))

    def use_profile(self, profile: Profile | None, overrule: bool = False) -> None:
        """With `overrule`, it also goes before a threshold or detector in the configuration."""
        data = {"profile": profile and profile.model_dump(mode="json"), "overrule": overrule}
        self.take(Event("profile", self.clock.now(), data))

    def accept_calibration(self, detector: Detector | None = None) -> None:
        """Save the result as the participant's profile, and use it from this moment."""
        profile = self.calibration.chosen_profile(detector)
        if self.profile and profile.created <= self.profile.created:  # the date was set back, and the newest counts
            profile = profile.model_copy(update={"created": self.profile.created + timedelta(seconds=1)})
        profile.save(free_path(self._profiles_dir, self.participant, ".json"))
        self.use_profile(profile, overrule=True)

    def take(self, item: Chunk | Event) -> None:
        """The one door for what devices, games and the operator bring."""
        self._record(item)
        if isinstance(item, Chunk):
            self._take_chunk(item)
        else:
            self._take_event(item)

    def tick(self) -> None:
        """Notice what time alone changes: a silent sensor, the end of a period."""
        now_s = self.clock.now()
        for stage in self.stages:
            stage.expire(now_s, self.connected)
        self._refresh()
        if not self.calibrating:
            self._decided(self.difficulty.on_tick(now_s, self.state.facts))
        if now_s - self._status_s >= _STATUS_EVERY_S:
            self._status_s = now_s
            statuses = [
                {**asdict(device.status), "heard_s": None, "leads": _bad_leads(device)} for device in self.devices
            ]
            self._record(Event("status", now_s, {"devices": statuses, "skipped_windows": self.skipped_windows}))

    def leave(self) -> None:
        """Tell games that nothing is known any more, and close the recording."""
        for stage in self.stages:
            stage.close()
        self._publish({**self._facts(), "connected": 0, "phase": "idle"})
        if self.recording:
            self.recording.close()
            self.recording = None

    @property
    def connected(self) -> bool:
        heard_s = max([self._chunk_s, *(device.status.heard_s for device in self.devices)])
        return self.clock.now() - heard_s <= SILENT_AFTER_S

    @property
    def skipped_windows(self) -> dict[str, int]:
        return {
            stage.name: stage.background.skipped
            for stage in self.stages
            if stage.background and stage.background.skipped
        }

    @property
    def calibrating(self) -> bool:
        return self.calibration.log.running

    def why_unknown(self, stage: GuardedPipeline) -> str | None:
        """What keeps that pipeline from giving a state, and what to do about it."""
        if not self.connected:
            return self.devices[0].status.problem or self.devices[0].advice
        return stage.why_unusable(self.clock.now()) or (
            None if self.calibrating else stage.pipeline.lacks(stage.reading)
        )

    def _prepare(self, participant: str) -> None:
        config = self.config
        named = config.profile if participant == config.participant else None
        self.participant = participant
        self.profile = named or current_profile(self._profiles_dir, participant)
        self.stages = [GuardedPipeline(plugin, self.profile, self._later) for plugin in config.pipelines]
        # Several pipelines may find the same beats, which a game must hear once.
        self._beat_stage = max(self.stages, key=lambda stage: stage.pipeline.gives_beats, default=None)
        self.difficulty = Difficulty(config.rules, config.start, self.clock.now())
        self.calibration = Calibration(participant, next((s for s in self.stages if s.name == "stress"), None))
        self.ratings = 0
        self._breathing, self._protocol_phase = False, "none"
        if named and not named.valid:
            _log.warning("%s: the profile failed its check: %s", self.name, named.reason)

    def _take_chunk(self, chunk: Chunk) -> None:
        now_s = self._chunk_s = self.clock.now()
        for stage in self.stages:
            for result in stage.push(chunk, now_s):
                if isinstance(result, Reading):
                    self._take_reading(stage, result)
                elif result.kind != "beat" or stage is self._beat_stage:
                    self._record(result)
                    if _is_fresh_beat(result, now_s):
                        self._publish({"heart/beat": (int(self.state.facts["heart/beat"]) + 1) % 2**31})

    def _take_reading(self, stage: GuardedPipeline, reading: Reading) -> None:
        self._record(reading)
        if stage.stand(reading, now_s := self.clock.now()):
            self._refresh()
            if not self.calibrating:
                self._decided(self.difficulty.on_reading(stage.pipeline.state_group, now_s, self.state.facts))

    def _take_event(self, event: Event) -> None:
        if event.kind == "profile":
            self.profile = Profile.model_validate(event.data["profile"]) if event.data["profile"] else None
            for stage in self.stages:
                stage.adopt(self.profile, bool(event.data.get("overrule")))
        elif event.kind == "calibration/accept":
            try:
                self.accept_calibration()
            except InputError as error:
                _log.warning("%s: the game could not accept the calibration. %s", self.name, error)
        elif event.kind == "calibration/phase" and event.data["name"] in ENDINGS:
            self._decided(self.difficulty.restart(event.time_s))
        elif event.kind == "breathing":
            self._breathing = event.data["active"]
        elif event.kind == "protocol/phase":
            self._protocol_phase = "none" if event.data["name"] in ENDINGS else event.data["name"]
        self.ratings += event.kind.startswith("rating")
        for stage in self.stages:
            stage.observe(event)
        self._spread(event)
        if not self.calibrating or event.kind == "override":
            self._decided(self.difficulty.on_event(event, self.state.facts))
        self._refresh()

    def _decided(self, decision: Event | None) -> None:
        if decision:
            self._publish(self.difficulty.facts)
            self._record(decision)
            self._spread(decision)

    def _spread(self, event: Event) -> None:
        for device in self.devices:
            try:
                device.observe(event)
            except Exception as error:
                device.status.warning = f"The device failed on a {event.kind}: {error!r}."
        if event.kind not in _PRIVATE_EVENTS:
            self._audience.announce(self.name, event)

    def _refresh(self) -> None:
        self._publish(self._facts())

    def _facts(self) -> dict[str, Fact]:
        qualities = [stage.reading.quality for stage in self.stages if stage.reading]
        facts: dict[str, Fact] = {
            "connected": int(self.connected),
            "quality": fmean(qualities) if qualities else 0.0,
            "phase": self._phase(),
            "calibration/status": self.calibration.status,
            "protocol/phase": self._protocol_phase,
        }
        return facts | combined_facts((stage.pipeline, stage.reading) for stage in self.stages)

    def _phase(self) -> str:
        if self.calibrating:
            return "calibrating"
        if self._breathing:
            return "breathing"
        return "playing" if all(stage.pipeline.calibrated for stage in self.stages) else "idle"

    def _publish(self, facts: Facts) -> None:
        if changed := self.state.update(facts):
            self._audience.publish(self.name, changed)
            if self.recording and "heart/beat" not in changed:
                self.recording.write(Event("state", self.clock.now(), changed))

    def _record(self, item: Chunk | Reading | Event) -> None:
        if self.recording:
            self.recording.write(item)
        if not isinstance(item, Chunk):
            self.calibration.note(item)
        for listener in self.listeners:
            listener(item)

    def _setup(self) -> dict[str, Any]:
        config = self.config
        return {
            "player": self.name,
            "participant": self.participant,
            "simulated": any(device.simulated for device in self.devices),
            "devices": [plugin.name for plugin in config.devices],
            "pipelines": {stage.name: stage.pipeline.settings.model_dump(mode="json") for stage in self.stages},
            "difficulty": {"start": config.start, "table": config.rules.model_dump(mode="json", exclude_none=True)},
        }


def _is_fresh_beat(event: Event, now_s: float) -> bool:
    """Beats from a backlog would reach a game as a flutter."""
    return event.kind == "beat" and event.data["verdict"] == "accepted" and now_s - event.time_s < _BEAT_LASTS_S


def _bad_leads(device: Device[Any]) -> dict[str, str]:
    return {lead.name: lead.state for lead in device.status.leads if lead.state != "good"}
