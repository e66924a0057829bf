"""The `stress` pipeline: RMSSD against a personal threshold, or a model of several cues with or without one."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from affectloop.messages import Chunk, Event, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.skin import SkinTracker
from affectloop.pipelines.dsp.skin_responses import ResponseFinder
from affectloop.pipelines.heart import validity
from affectloop.pipelines.heart.monitors import HeartMonitor, HeartWindow, PulseMonitor, heart_monitors
from affectloop.pipelines.profile import Cue, Detector, Profile
from affectloop.pipelines.stress import arousal, exertion
from affectloop.pipelines.stress.cues import KINDS
from affectloop.pipelines.stress.model import StressModel
from affectloop.pipelines.windowed import SKEW_S, WindowedPipeline, WindowSettings
from affectloop.settings import Number
from affectloop.state import Fact

LEARNING = "Learning this player's usual level. The first state comes within a minute."
ONLY_SKIN = "Only skin conductance is used, from which no RMSSD can be made. Use the detector 'auto'."

_LEVEL_STEEPNESS = 2.5  # half the threshold gives 0.85, and twice the threshold 0.15
_LEAST_SKIN_SHARE = 0.6
_MOST_MOVING_FOR_SKIN = 0.3  # beyond this share of the time, shifting electrodes pass for responses
_LOOK_EVERY_S, _RATE_STANDS_S = 0.2, 1.0  # for a new rate, and after there was one
_HALF_QUALITY_SD_BPM = 7.0

# RMSSD comes before all of these. Newer values follow the older ones, so that no column of a table moves.
_MAIN_MEASURES = (
    Measure("heart_rate_bpm", "Heart rate", "bpm", "heart/rate"),
    Measure("stressed", "State", address="stress/stressed", shown_as="state", states=("Calm", "Stressed")),
    Measure("level", "Stress level", address="stress/level", scale=(0, 1), reference=0.5),
    Measure("skin_response_us_min", "Skin responses", "µS/min"),
    Measure("pulse_amplitude", "Pulse amplitude"),
)
_FURTHER_MEASURES = (
    Measure("arousal", "Arousal", address="affect/arousal", scale=(-1, 1), reference=0, gives_way=True),
    Measure("heart_rate_sd_bpm", "Heart rate's uncertainty", "bpm", shown_as="text"),
    Measure("basis", "Basis", address="stress/basis", shown_as="text"),
    Measure("skin_reason", "No skin responses", shown_as="text"),
)
_THRESHOLD_MEASURES = (*_MAIN_MEASURES, *_FURTHER_MEASURES)
_MODEL_MEASURES = (
    *_MAIN_MEASURES,
    *(Measure(f"from_{name}", kind.label, shown_as="part", scale=(-3, 3)) for name, kind in KINDS.items()),
    *_FURTHER_MEASURES,
    Measure("rmssd_reason", "No RMSSD", shown_as="text"),
)
_MODEL_KEYS = ("rmssd_ms", *(measure.key for measure in _MODEL_MEASURES))


class StressSettings(WindowSettings):
    threshold_ms: Number | None = Field(None, gt=0, le=1000)
    # By default, the first of the heart signals that is there.
    signal: Literal["ppg", "ecg", "ibi", "abp", "hr", "eda"] | None = None
    # By default the profile's, which is `rmssd` unless an operator chose otherwise.
    detector: Literal["rmssd", "fused", "auto"] | None = None
    before_calibration: Literal["unknown", "auto"] = "unknown"


class Window(NamedTuple):
    """What was measured, before any detector."""

    start_s: float
    end_s: float
    values: dict[str, Value]
    qualities: dict[str, float]  # by the names of `cues.KINDS`
    skin_level_us: float | None
    no_rmssd: str | None  # why there is no RMSSD
    no_model: str | None  # why no cue says anything about stress now
    moving_share: float  # of its last seconds


class StressPipeline(WindowedPipeline[StressSettings]):
    """Heart rate, arousal, and calm or stressed, from any heart signal and from skin conductance."""

    name = "stress"
    label = "Stress"
    settings_model = StressSettings
    inputs: tuple[str, ...] = ("ppg", "ecg", "ibi", "abp", "hr")
    optional_inputs = ("acc", "eda")
    stand_in = "hr"
    state_key = "stressed"
    state_group = "stress"
    gives_beats = True

    def __init__(self, settings: StressSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.inputs = (settings.signal,) if settings.signal else self.inputs
        self._pulse = PulseMonitor()
        self._hearts = heart_monitors(self._pulse)
        self._skin, self._responses = SkinTracker(), ResponseFinder()
        self._arousal = arousal.RecentArousal(settings.hop_s)
        self._exertion = exertion.Exertion(settings.hop_s)
        self._model = self._new_model()
        self._newest: Window | None = None
        self._rate_bpm = 0.0  # of the last few seconds, or 0
        self._next_look_s = -math.inf
        if may_compile():
            self._pulse.window(0.0, settings.window_s)

    @property
    def threshold_ms(self) -> float | None:
        return self.settings.threshold_ms or (self.profile.stress.threshold_ms if self.profile else None)

    @property
    def detector(self) -> str:
        """The one in use now: `rmssd`, `fused` or `auto`."""
        if self.settings.before_calibration == "auto" and not self.calibrated:
            return "auto"
        return self.settings.detector or self._profile_detector

    @property
    def calibrated(self) -> bool:
        """Whether there is a personal threshold or profile. `auto` gives a state even where there is not."""
        detector = self._profile_detector if self.settings.detector in (None, "auto") else self.settings.detector
        return bool(self._cues if detector == "fused" else self.threshold_ms)

    @property
    def measures(self) -> Sequence[Measure]:
        rmssd = Measure("rmssd_ms", "RMSSD", "ms", "stress/rmssd", reference=self.threshold_ms)
        return (rmssd, *(_THRESHOLD_MEASURES if self.detector == "rmssd" else _MODEL_MEASURES))

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "acc":
            self._pulse.feed_acceleration(chunk)
        elif chunk.signal == "eda":
            self._skin.push(chunk)
            self._responses.push(chunk)
        else:
            self._heart.feed(chunk)

    def read(self, start_s: float, end_s: float) -> Reading:
        self._newest = self._measure(start_s, end_s)
        return self._classify(self._newest)

    def adopt(self, profile: Profile | None, overrule: bool = False) -> Reading | None:
        detector, cues = self.detector, self._cues
        self.profile = profile
        if overrule:
            self.settings = self.settings.model_copy(update={"threshold_ms": None, "detector": None})
        is_same_model = detector == "auto" or (detector == "fused" and cues == self._cues)
        if is_same_model and detector == self.detector:
            return None  # it keeps its baselines, and has already seen the newest window
        self._model = self._new_model()
        return self._classify(self._newest) if self._newest else None

    def lacks(self, reading: Reading | None) -> str | None:
        return None if self.detector == "auto" else super().lacks(reading)

    def events(self) -> list[Event]:
        return self._heart.new_beats()

    def cue_events(self) -> list[Event]:
        events = []
        for peak_s, rise_us in self._responses.take():
            events.append(Event("skin_response", peak_s, {"rise_us": round(rise_us, 4)}))
        if self.reached_s > self._next_look_s:
            changes = self._follow_rate(self.reached_s)
            self._next_look_s = self.reached_s + (_RATE_STANDS_S if changes else _LOOK_EVERY_S)
            events += changes
        return events

    def current_facts(self) -> dict[str, Fact]:
        return {"heart/rate": self._rate_bpm}

    def facts(self, reading: Reading | None) -> dict[str, Fact]:
        has_arousal = int(reading is not None and reading.values.get("arousal") is not None)
        return super().facts(reading) | {"affect/arousal_valid": has_arousal, "affect/valid": has_arousal}

    def forget(self, before_s: float) -> None:
        for heart in set(self._hearts.values()):
            heart.forget(before_s)
        self._skin.conductance_us.drop_before(before_s - arousal.SKIN_SPAN_S)

    def _follow_rate(self, now_s: float) -> list[Event]:
        """Bring the rate that games hear up to date. Returns an event if that changed it."""
        newest = self._newest
        is_uneven = newest is not None and newest.no_rmssd == validity.UNEVEN
        rate = None if is_uneven else self._heart.recent_rate(now_s)
        rate_bpm, sd_bpm = 0.0, None
        if rate:
            rate_bpm, sd_bpm = round(rate.bpm, 1), round(rate.sd_bpm, 1)
        elif newest and not newest.no_rmssd:  # a window that is good enough for RMSSD bridges a short doubt
            rate_bpm = float(newest.values["heart_rate_bpm"] or 0.0)
        if rate_bpm == self._rate_bpm:
            return []
        self._rate_bpm = rate_bpm
        return [Event("heart_rate", now_s, {"bpm": rate_bpm or None, "sd_bpm": sd_bpm})]

    def _measure(self, start_s: float, end_s: float) -> Window:
        self._pulse.catch_up(self.reached_s)
        heart = self._heart.window(start_s, end_s)
        if self.main_signal == "eda":
            heart = HeartWindow(None, None, None, 0.0, ONLY_SKIN)
        recent = None
        if heart.reason != validity.UNEVEN:
            recent = self._heart.recent_rate(end_s) or heart.rate

        skin_end_s = end_s - SKEW_S - self._skin.delay_s
        skin_us_min, skin_share = self._skin.activity(start_s, skin_end_s)
        has_skin = skin_share >= _LEAST_SKIN_SHARE
        recent_us_min, recent_share = self._skin.activity(skin_end_s - arousal.SKIN_SPAN_S, skin_end_s)
        aroused = self._arousal.step(
            recent.bpm if recent else None, recent_us_min if recent_share >= _LEAST_SKIN_SHARE else None
        )

        values: dict[str, Value] = {
            "rmssd_ms": None if heart.rmssd_ms is None else round(heart.rmssd_ms, 2),
            "heart_rate_bpm": round(heart.rate.bpm, 2) if heart.rate else None,
            "stressed": None,
            "level": None,
            "skin_response_us_min": round(skin_us_min, 4) if has_skin else None,
            "pulse_amplitude": float(f"{heart.amplitude:.5g}") if heart.amplitude else None,
            "arousal": None if aroused is None else round(aroused, 4),
            "heart_rate_sd_bpm": round(heart.rate.sd_bpm, 1) if heart.rate else None,
            "basis": None,
            "skin_reason": None if has_skin else self._skin.why_unusable(start_s, skin_end_s),
        }
        qualities = {
            "heart_rate": 1 / (1 + (heart.rate.sd_bpm / _HALF_QUALITY_SD_BPM) ** 2) if heart.rate else 0.0,
            "rmssd": heart.quality,
            "skin": skin_share,
            "amplitude": 1.0 if heart.amplitude else 0.0,
        }
        skin_level_us = self._skin.mean_us(start_s, skin_end_s) if has_skin else None
        moving_share = self._pulse.moving_share(end_s - SKEW_S - exertion.SPAN_S, end_s - SKEW_S)
        no_model = self._exertion.step(moving_share)
        return Window(start_s, end_s, values, qualities, skin_level_us, heart.reason, no_model, moving_share)

    def _classify(self, window: Window) -> Reading:
        values = dict(window.values)
        if self.detector != "rmssd":
            values = {key: window.values.get(key) for key in _MODEL_KEYS}
            values["rmssd_reason"] = window.no_rmssd
        if self.detector == "auto" or (self.detector == "fused" and self.calibrated):
            return self._by_model(window, values)
        rmssd_ms, threshold_ms = values["rmssd_ms"], self.threshold_ms
        if self.detector == "rmssd" and isinstance(rmssd_ms, float) and threshold_ms:
            level = 1 / (1 + (rmssd_ms / threshold_ms) ** _LEVEL_STEEPNESS)
            values |= {"stressed": int(rmssd_ms < threshold_ms), "level": round(level, 4), "basis": "rmssd"}
        reason = window.no_rmssd
        return Reading(self.name, window.start_s, window.end_s, not reason, window.qualities["rmssd"], reason, values)

    def _by_model(self, window: Window, values: dict[str, Value]) -> Reading:
        if window.no_model:
            self._model.interrupt()
            return Reading(self.name, window.start_s, window.end_s, False, 0.0, window.no_model, values)
        cues = dict(window.values)
        if window.moving_share > _MOST_MOVING_FOR_SKIN:
            cues["skin_response_us_min"] = None
        is_hidden = window.moving_share > 0 and window.no_rmssd not in (validity.NO_SIGNAL, validity.UNEVEN)
        verdict = self._model.step(cues, window.skin_level_us, is_hidden)
        quality = round(self._model.quality(window.qualities), 3)
        if not verdict:
            has_signal = cues["heart_rate_bpm"] is not None or cues["skin_response_us_min"] is not None
            reason = LEARNING if has_signal else window.no_rmssd
            return Reading(self.name, window.start_s, window.end_s, False, quality, reason, values)
        values |= {"stressed": int(verdict.stressed), "level": round(verdict.level, 4), "basis": self.detector}
        values |= {f"from_{name}": round(part, 4) for name, part in verdict.parts.items()}
        return Reading(self.name, window.start_s, window.end_s, True, quality, None, values)

    def _new_model(self) -> StressModel:
        return StressModel(self._cues if self.detector == "fused" else {}, self.settings.hop_s)

    @property
    def _heart(self) -> HeartMonitor:
        return self._hearts.get(self.main_signal or "ppg", self._pulse)

    @property
    def _profile_detector(self) -> Detector:
        return self.profile.stress.detector if self.profile else "rmssd"

    @property
    def _cues(self) -> dict[str, Cue]:
        return self.profile.stress.cues if self.profile else {}
