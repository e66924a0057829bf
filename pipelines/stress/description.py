"""The settings of the `stress` pipeline, and the values of its readings."""

from typing import Literal

from pydantic import Field

from affectloop.messages import Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.profile import Detector, Profile
from affectloop.pipelines.stress.cues import KINDS
from affectloop.pipelines.windowed import WindowSettings
from affectloop.settings import Number

# RMSSD comes before all of these. Newer values follow the older ones, so that no column of a table moves.
_MAIN_MEASURES = (
    Measure.of("heart/rate"),
    Measure.of("stress/stressed", key="stressed", label="State"),
    Measure.of("stress/level", reference=0.5),
    Measure("skin_response_us_min", "Skin responses", "µS/min"),
    Measure("pulse_amplitude", "Pulse amplitude"),
)
_FURTHER_MEASURES = (
    Measure.of("affect/arousal", reference=0, gives_way=True),
    Measure("heart_rate_sd_bpm", "Heart rate's uncertainty", "bpm", shown_as="text"),
    Measure("basis", "Basis", address="stress/basis", shown_as="text"),
    Measure("skin_reason", "No skin responses", shown_as="text"),
)
_MOVEMENT_MEASURES = (
    Measure("movement", "Movement", scale=(0, 1)),
    Measure("standing", "Standing", shown_as="text", states=("No", "Yes")),
    Measure.of("heart/effort"),
    Measure.of("stress/reason", key="reason_word", shown_as="text"),
)
THRESHOLD_MEASURES = (*_MAIN_MEASURES, *_FURTHER_MEASURES, *_MOVEMENT_MEASURES)
MODEL_MEASURES = (
    *_MAIN_MEASURES,
    *(Measure(f"from_{name}", kind.label, shown_as="part", scale=(-3, 3)) for name, kind in KINDS.items()),
    *_FURTHER_MEASURES,
    Measure("rmssd_reason", "No RMSSD", shown_as="text"),
    *_MOVEMENT_MEASURES,
)
NO_MODEL_VALUES: dict[str, Value] = dict.fromkeys(["rmssd_ms", *(measure.key for measure in MODEL_MEASURES)])
# What becomes of the settings once a calibration is accepted.
OVERRULED = {"threshold_ms": None, "detector": None}


class StressSettings(WindowSettings):
    """The settings of `stress`. The default window and hop are those of Papelis et al."""

    threshold_ms: Number | None = Field(None, gt=0, le=1000)
    # By default, the first of the heart signals that is there. Only its first channel is used, since no recording
    # shows whether an EmotiBit's three colours do better than one.
    signal: Literal["ppg", "ecg", "ibi", "abp", "hr", "eda"] | None = None
    # By default the profile's, which is `rmssd` unless an operator chose otherwise.
    detector: Literal["rmssd", "fused", "auto"] | None = None
    before_calibration: Literal["unknown", "auto"] = "unknown"
    # The detector that a calibration is for, unless an operator chooses another.
    after_calibration: Detector | None = None
    # For the effort. The maximum follows from the age, unless it is given.
    age_years: Number = Field(40.0, ge=5, le=110)
    max_heart_rate_bpm: Number | None = Field(None, ge=100, le=230)
    resting_heart_rate_bpm: Number | None = Field(None, ge=30, le=120)
    standing_above_m: Number = Field(1.35, ge=0.3, le=2.5)  # for the head's height in the game's `/movement`

    def detector_for(self, profile: Profile | None) -> Detector:
        """The detector that a profile serves under these settings, and whose check it therefore has to pass."""
        if self.detector is not None and self.detector != "auto":
            return self.detector
        if profile is None:
            return "rmssd"
        wanted = None if self.threshold_ms or profile.accepted else self.after_calibration
        return wanted if wanted and wanted in profile.usable_detectors else profile.stress.detector
