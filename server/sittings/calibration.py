"""A calibration as it happens, whether our page or a game runs the task, and its result."""

from collections import deque
from dataclasses import replace
from typing import Any

from affectloop.errors import InputError
from affectloop.messages import Event, Reading
from affectloop.pipelines.profile import Detector, Profile
from affectloop.pipelines.stress import calibration
from affectloop.pipelines.stress.phase_log import PhaseLog
from affectloop.server.live.guarded_pipeline import GuardedPipeline
from affectloop.settings import Settings

_MOST_READINGS = 20_000
_LEAST_RIGHT_SHARE = 0.6


class SavedCalibration(Settings):
    """The finished phases and their windows. Times count back from the moment of saving."""

    phases: dict[str, tuple[float, float]]
    trials: dict[str, list[dict[str, Any]]]
    readings: list[dict[str, Any]]
    accepted: Detector | None


class Calibration:
    """Follows the events that mark the phases, and works out a profile once they are all there."""

    def __init__(self, participant: str, stress: GuardedPipeline | None) -> None:
        self.log = PhaseLog()
        self.paused = False  # the signal was lost, and the phase waits to be redone
        self._source = ""
        self.revision = 0  # rises whenever the result may have changed
        self._participant, self._stress = participant, stress
        self._readings: deque[Reading] = deque(maxlen=_MOST_READINGS)
        self._profile: Profile | None = None
        self._accepted: Detector | None = None

    @property
    def running(self) -> bool:
        return self.log.running or self.paused

    @property
    def status(self) -> str:
        if self.running:
            return "running"
        if self._accepted:
            return "accepted"
        if not self._profile:
            return "incomplete" if self.log.phases else "none"
        return "passed" if calibration.recommended_detector(self._profile) else "failed"

    def note(self, item: Reading | Event) -> None:
        """Call with every reading and event of the sitting."""
        if isinstance(item, Reading):
            # The last window of the last phase arrives just after that phase has ended.
            if item.pipeline == "stress" and (self.log.running or (self.log.phases and item.end_s <= self.log.began_s)):
                self._readings.append(item)
                self._work_out()
        elif item.kind == "profile" and item.data.get("overrule"):
            self._accepted = item.data["profile"] and item.data["profile"]["stress"]["detector"]
            self.revision += 1
        elif item.kind.startswith("calibration/"):
            self.log.note(item)
            if item.kind == "calibration/phase":
                self.paused = bool(item.data.get("paused"))
                self._accepted = None if self.log.running else self._accepted
                self._work_out()

    def recorded_in(self, name: str) -> None:
        """Name the recording that a profile from this calibration has as its source."""
        self._source = name
        self._work_out()

    def chosen_profile(self, detector: Detector | None) -> Profile:
        """The result for that detector, passed or not. With none given, for the one that passed best."""
        profile = self._profile
        if not profile:
            raise InputError("There is no finished calibration to accept. Run every phase first.")
        if not (detector := detector or calibration.recommended_detector(profile)):
            raise InputError(f"It failed its check, so only the console can accept it. {profile.reason}")
        if detector not in _usable_detectors(profile):
            raise InputError(f"Too little was measured to use the {detector} detector. Repeat the phases that failed.")
        stress = profile.stress.model_copy(update={"detector": detector})
        return profile.model_copy(update={"accepted": True, "stress": stress})

    def result(self) -> dict[str, Any] | None:
        """All that the console draws, once no phase is running."""
        log, profile = self.log, self._profile
        if self.running or not log.phases:
            return None
        phases = [
            {"name": name, "start_s": start_s, "end_s": end_s, **log.performance(name)._asdict()}
            for name, (start_s, end_s) in log.phases.items()
        ]
        counted = {window.end_s for window in self._counted_windows()}
        return {
            "phases": phases,
            "missing": calibration.missing_phases(log.phases),
            "windows": [[r.start_s, r.end_s, r.values["rmssd_ms"], r.end_s in counted] for r in self._readings],
            "stroop": {
                name: log.performance(congruent=name == "congruent")._asdict() for name in ("congruent", "incongruent")
            },
            "warnings": [warning for name in log.trials if (warning := self._task_warning(name))],
            "profile": profile and profile.model_dump(mode="json"),
            "recommended": profile and calibration.recommended_detector(profile),
            "usable": _usable_detectors(profile) if profile else [],
            "accepted": self._accepted,
        }

    def saved(self, now_s: float) -> SavedCalibration | None:
        """What `restore` needs. The phase that is running is left out, since it will be redone."""
        phases = self.log.phases
        if not phases:
            return None
        return SavedCalibration(
            phases={name: (start_s - now_s, end_s - now_s) for name, (start_s, end_s) in phases.items()},
            trials={name: [dict(trial) for trial in trials] for name, trials in self.log.trials.items()},
            readings=[reading.as_json(now_s) for reading in self._counted_windows()],
            accepted=self._accepted,
        )

    def restore(self, saved: SavedCalibration, now_s: float) -> None:
        """Take over the phases that were finished before a restart, as if they had ended by `now_s`."""
        self.log.phases = {name: (start_s + now_s, end_s + now_s) for name, (start_s, end_s) in saved.phases.items()}
        self.log.trials = {name: list(trials) for name, trials in saved.trials.items()}
        for reading in map(Reading.from_json, saved.readings):
            self._readings.append(replace(reading, start_s=reading.start_s + now_s, end_s=reading.end_s + now_s))
        self._accepted = saved.accepted
        self._work_out()

    def _counted_windows(self) -> list[Reading]:
        names = calibration.LAST_WINDOWS.keys() & self.log.phases.keys()
        return sorted((window for name in names for window in self._windows(name)), key=lambda window: window.end_s)

    def _windows(self, name: str) -> list[Reading]:
        return calibration.windows_of(name, self._readings, self.log.phases)

    def _task_warning(self, name: str) -> str | None:
        trials, _, wrong, missed = self.log.performance(name)
        if name == "practice" or trials - wrong - missed >= _LEAST_RIGHT_SHARE * trials:
            return None
        return f"In '{name}', {missed} of {trials} trials went unanswered and {wrong} were wrong. Repeat it."

    def _work_out(self) -> None:
        if self.log.current == "start":
            self._readings.clear()
        self._profile = None
        if not self.log.running:
            self.revision += 1
        if self._stress and not self.log.running and not calibration.missing_phases(self.log.phases):
            settings = self._stress.pipeline.settings
            self._profile = calibration.calibrate(
                self._readings, self.log.phases, settings, self._participant, self._source
            )


def _usable_detectors(profile: Profile) -> list[Detector]:
    has: dict[Detector, object] = {"rmssd": profile.stress.threshold_ms, "fused": profile.stress.cues}
    return [detector for detector, measured in has.items() if measured]
