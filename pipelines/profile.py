"""What calibration learned about one participant, and its file."""

import contextlib
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path
from typing import Literal, Self, TypeAlias

from pydantic import AwareDatetime, Field

from affectloop.errors import InputError
from affectloop.fileio.saved_json import read_json
from affectloop.fileio.storage import write_new
from affectloop.pacing import FASTEST_BREATHS_A_MINUTE, SLOWEST_BREATHS_A_MINUTE
from affectloop.pipelines.resonance import RateTried
from affectloop.settings import Settings, parse

FORMAT_VERSION = 1

Detector: TypeAlias = Literal["rmssd", "fused"]

_NOT_A_PROFILE = "not a profile, or a damaged one. Make one with `affectloop calibrate`."

_log = logging.getLogger(__name__)


class Baseline(Settings):
    """The windows that stand for one phase, and their mean RMSSD."""

    windows: int
    valid_windows: int
    rmssd_ms: float | None


class Cue(Settings):
    """One signal's part in the fused index, on a scale on which more means more stress."""

    rest: float
    stress: float
    separation: float  # their difference, in standard deviations of the windows
    # How far their difference may be off by chance. None if the cue could not be measured in the task.
    uncertainty: float | None = None


class StressProfile(Settings):
    """What the `stress` pipeline needs of a calibration, and the windows that it was measured with."""

    threshold_ms: float | None = Field(gt=0)
    window_s: float
    hop_s: float
    baselines: dict[str, Baseline]
    cues: dict[str, Cue] = Field(default_factory=dict)
    # The chance that a Stroop window read as more stressed than a rest window, by each detector.
    separation: dict[Detector, float] = Field(default_factory=dict)
    detector: Detector = "rmssd"  # the one to use, unless the settings say
    model_problem: str | None = None  # why it should not be used with `fused`: a poor signal, or a task not done


class PersonsFile(Settings):
    """What every file in the profiles' folder has."""

    format: str
    format_version: Literal[1] = 1
    participant: str
    created: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    source: str = ""  # the name of the recording

    def save(self, path: Path | str) -> None:
        """Write it to a new file."""
        write_new(Path(path), self.model_dump_json(indent=2) + "\n")


class Profile(PersonsFile):
    """The result of one calibration of one participant, as it is saved in a JSON file."""

    format: Literal["affectloop-profile"] = "affectloop-profile"
    valid: bool  # whether it passed the check of the detector `rmssd`
    reason: str | None = None  # why not
    accepted: bool = False  # an operator chose to use it, valid or not
    stress: StressProfile

    @property
    def usable_detectors(self) -> list[Detector]:
        """Those for which it holds the numbers, whether it passed their checks or not. The best comes first."""
        detectors: list[Detector] = []
        if self.stress.cues:
            detectors.append("fused")
        if self.stress.threshold_ms:
            detectors.append("rmssd")
        return detectors

    def problem_for(self, detector: str) -> str | None:
        """Why it fails that detector's check, or None if it passes."""
        if detector == "rmssd":
            return None if self.valid else self.reason or "Calm and stress did not separate."
        if not self.stress.cues:
            return self.stress.model_problem or "Nothing but RMSSD was measured. Calibrate again."
        return self.stress.model_problem

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a profile's file. Raises InputError if it is damaged, or from a newer affectloop."""
        found = load_any_profile(Path(path))
        if not isinstance(found, cls):
            raise InputError(f"{path}: holds a resonance rate, and no calibration. Choose another profile.")
        return found


class ResonanceProfile(PersonsFile):
    """A participant's resonance rate. It has a file of its own, so it needs no calibration and outlives each."""

    format: Literal["affectloop-resonance"] = "affectloop-resonance"
    breaths_a_minute: float = Field(ge=SLOWEST_BREATHS_A_MINUTE, le=FASTEST_BREATHS_A_MINUTE)
    curve: list[RateTried]


def load_any_profile(path: Path) -> Profile | ResonanceProfile:
    """Read a file of the profiles' folder, of either kind. Raises InputError as `Profile.load` does."""
    data = read_json(path, _NOT_A_PROFILE)
    if not isinstance(data, dict) or data.get("format") not in ("affectloop-profile", "affectloop-resonance"):
        raise InputError(f"{path}: {_NOT_A_PROFILE}")
    version = data.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path}: a newer affectloop wrote it (format {version}). Update affectloop.")
    where = f"{path} is damaged; restore it or calibrate again"
    if data["format"] == "affectloop-resonance":
        return parse(ResonanceProfile, data, where)
    return parse(Profile, data, where)


def stored_profiles(folder: Path) -> dict[Path, Profile]:
    """Every readable calibration in `folder`, oldest first. A damaged file is reported and passed over."""
    found = {}
    for path in folder.glob("*.json"):
        try:
            profile = load_any_profile(path)
        except InputError as error:
            _log.warning("%s", error)
            continue
        if isinstance(profile, Profile):
            found[path] = profile
    return dict(sorted(found.items(), key=lambda item: item[1].created))


def current_resonance(folder: Path, participant: str) -> ResonanceProfile | None:
    """The participant's newest resonance rate. It is left to `stored_profiles` to report a damaged file."""
    own = []
    for path in folder.glob("*.json"):
        with contextlib.suppress(InputError):
            profile = load_any_profile(path)
            if isinstance(profile, ResonanceProfile) and profile.participant.casefold() == participant.casefold():
                own.append(profile)
    return max(own, key=lambda profile: profile.created, default=None)


def current_profile(
    folder: Path, participant: str, detector_for: Callable[[Profile], Detector] = attrgetter("stress.detector")
) -> Profile | None:
    """The participant's newest profile that an operator accepted, or that passed its detector's check."""
    for path, profile in reversed(stored_profiles(folder).items()):
        if profile.participant.casefold() != participant.casefold():
            continue
        problem = profile.problem_for(detector_for(profile))
        if profile.accepted or not problem:
            return profile
        _log.warning("%s failed its check and is not used: %s", path, problem)
    return None
