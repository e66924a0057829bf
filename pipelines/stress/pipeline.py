"""The `stress` pipeline: RMSSD against a personal threshold, or a model of several cues with or without one."""

from collections.abc import Sequence

from affectloop.events import HEART_RATE, MOVEMENT, SKIN_RESPONSE
from affectloop.messages import Chunk, Event, Floats, Reading, Value
from affectloop.pipelines import reactions
from affectloop.pipelines.base import Measure
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.sample_buffer import LONG_AGO_S
from affectloop.pipelines.dsp.skin import SkinTracker
from affectloop.pipelines.dsp.skin_responses import ResponseFinder
from affectloop.pipelines.heart import validity
from affectloop.pipelines.heart.monitors import HeartMonitor, HeartWindow, PulseMonitor, heart_monitors
from affectloop.pipelines.heart.sharing import LendsBeats
from affectloop.pipelines.heart.sources import BeatSource
from affectloop.pipelines.profile import Cue, Profile
from affectloop.pipelines.stress import arousal, effort, reasons
from affectloop.pipelines.stress.description import (
    MODEL_MEASURES,
    NO_MODEL_VALUES,
    OVERRULED,
    THRESHOLD_MEASURES,
    StressSettings,
)
from affectloop.pipelines.stress.exertion import Exertion
from affectloop.pipelines.stress.levels import LevelModels, Window
from affectloop.pipelines.stress.movement import MovementMeter
from affectloop.pipelines.windowed import SKEW_S, WindowedPipeline
from affectloop.state import Fact

LEARNING = reasons.LEARNING

_LEVEL_STEEPNESS = 2.5  # half the threshold gives 0.85, and twice the threshold 0.15
_MOVING_SPAN_S = 15.0
_LOOK_EVERY_S = 0.2  # for a new rate
_RATE_STANDS_S = 1.0  # after there was one
_HALF_QUALITY_SD_BPM = 7.0


class StressPipeline(WindowedPipeline[StressSettings], LendsBeats):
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
    gives_quick_beats = True

    def __init__(self, settings: StressSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        if settings.signal:
            self.inputs = (settings.signal,)
        self._pulse = PulseMonitor()
        self._hearts = heart_monitors(self._pulse)
        self._skin = SkinTracker()
        self._responses = ResponseFinder()
        self._arousal = arousal.RecentArousal()
        self._movement = MovementMeter(settings.standing_above_m)
        self._exertion = Exertion(settings.window_s)
        self._effort = effort.Effort(settings.max_heart_rate_bpm or effort.highest_rate_bpm(settings.age_years))
        self._models = LevelModels(settings.hop_s)
        self._calibrate_model()
        self._newest: Window | None = None
        self._rate_bpm: float | None = None  # of the last few seconds
        self._next_look_s = LONG_AGO_S
        if may_compile():
            self._pulse.window(0.0, settings.window_s)

    @property
    def threshold_ms(self) -> float | None:
        """The RMSSD below which the player is stressed: from the settings, or else from the profile."""
        if self.settings.threshold_ms:
            return self.settings.threshold_ms
        return self.profile.stress.threshold_ms if self.profile else None

    @property
    def detector(self) -> str:
        """The one in use now: `rmssd`, `fused` or `auto`."""
        if self.settings.before_calibration == "auto" and not self.calibrated:
            return "auto"
        return self.settings.detector or self.settings.detector_for(self.profile)

    @property
    def calibrated(self) -> bool:
        """Whether there is a personal threshold or profile. `auto` gives a state even where there is not."""
        if self.settings.detector_for(self.profile) == "fused":
            return bool(self._cues)
        return self.threshold_ms is not None

    @property
    def measures(self) -> Sequence[Measure]:
        rmssd = Measure("rmssd_ms", "RMSSD", "ms", "stress/rmssd", reference=self.threshold_ms)
        others = THRESHOLD_MEASURES if self.detector == "rmssd" else MODEL_MEASURES
        return (rmssd, *others)

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "acc":
            self._pulse.feed_acceleration(chunk)
            self._movement.feed(chunk)
        elif chunk.signal == "eda":
            self._skin.push(chunk)
            self._responses.push(chunk)
        else:
            self._heart.feed(chunk)

    def read(self, start_s: float, end_s: float) -> Reading:
        self._newest = self._measure(start_s, end_s)
        return self._classify(self._newest)

    def adopt(self, profile: Profile | None, overrule: bool = False) -> Reading | None:
        detector = self.detector
        cues = self._cues
        self.profile = profile
        if overrule:
            self.settings = self.settings.model_copy(update=OVERRULED)
        is_same_model = detector == "auto" or (detector == "fused" and cues == self._cues)
        if is_same_model and detector == self.detector:
            return None  # it keeps its baselines, and has already seen the newest window
        if detector != "auto" or self.detector != "fused":  # `fused` goes on from what `auto` has learned
            self._models = LevelModels(self.settings.hop_s)
        self._calibrate_model()
        return self._classify(self._newest) if self._newest else None

    def observe(self, event: Event) -> None:
        if MOVEMENT.matches(event):
            self._movement.report(event.time_s, event.data)

    def lacks(self, reading: Reading | None) -> str | None:
        return None if self.detector == "auto" else super().lacks(reading)

    def events(self) -> list[Event]:
        return self._heart.new_beats()

    def quick_beats(self) -> list[Event]:
        source = self._heart.source
        return source.quick.take() if source else []

    def beat_source(self, signal: str) -> BeatSource | None:
        return self._heart.source if signal == self.main_signal else None

    def courses_round(self, event_s: float) -> tuple[Floats, Floats]:
        """The skin's conductance and the heart's rate round a recent event, as `reactions` measures them."""
        return reactions.skin_course(self._skin, event_s), reactions.heart_course(self._heart, event_s)

    def cue_events(self) -> list[Event]:
        events = []
        for peak_s, rise_us in self._responses.take():
            events.append(SKIN_RESPONSE.at(peak_s, {"rise_us": round(rise_us, 4)}))
        if self.reached_s > self._next_look_s:
            change = self._follow_rate(self.reached_s)
            self._next_look_s = self.reached_s + (_RATE_STANDS_S if change else _LOOK_EVERY_S)
            if change:
                events.append(change)
        return events

    def current_facts(self) -> dict[str, Fact]:
        source = self._heart.source
        return {"heart/rate": self._rate_bpm or 0.0, "heart/interval": source.quick.interval_ms if source else 0.0}

    def facts(self, reading: Reading | None) -> dict[str, Fact]:
        facts = super().facts(reading)
        facts["affect/valid"] = facts["affect/arousal_valid"]
        if reading is None and self._newest:  # the readings have stopped
            facts["stress/reason"] = reasons.word_for(validity.NO_SIGNAL)
        return facts

    def forget(self, before_s: float) -> None:
        self._heart.forget(before_s)
        if self._heart is not self._pulse:
            self._pulse.forget(before_s)  # it takes the accelerometer, whichever the heart signal is
        self._movement.forget(before_s)
        self._skin.conductance_us.drop_before(before_s - arousal.SKIN_SPAN_S)

    def _follow_rate(self, now_s: float) -> Event | None:
        """Bring the rate that games hear up to date. Returns an event if that changed it."""
        newest = self._newest
        is_uneven = newest is not None and newest.no_rmssd == validity.UNEVEN
        rate = None if is_uneven else self._heart.recent_rate(now_s)
        rate_bpm = None
        sd_bpm = None
        if rate:
            rate_bpm = round(rate.bpm, 1)
            sd_bpm = round(rate.sd_bpm, 1)
        elif newest and not newest.no_rmssd and newest.values["heart_rate_bpm"]:
            # A window that is good enough for RMSSD bridges a short doubt.
            rate_bpm = float(newest.values["heart_rate_bpm"])
        if rate_bpm == self._rate_bpm:
            return None
        self._rate_bpm = rate_bpm
        return HEART_RATE.at(now_s, {"bpm": rate_bpm, "sd_bpm": sd_bpm})

    def _measure(self, start_s: float, end_s: float) -> Window:
        self._pulse.catch_up(self.reached_s)
        if self.main_signal == "eda":
            heart = HeartWindow(None, None, None, 0.0, reasons.ONLY_SKIN)
        else:
            heart = self._heart.window(start_s, end_s)
        skin_end_s = end_s - SKEW_S - self._skin.delay_s
        skin = self._skin.activity(start_s, skin_end_s)
        has_skin = skin.is_usable
        recent_bpm = self._recent_bpm(heart, end_s)
        aroused = self._arousal.step(end_s, self.settings.hop_s, recent_bpm, self._skin)
        movement = self._movement.read(end_s - SKEW_S)
        is_standing = movement.is_standing if movement else None
        if heart.rate:
            self._effort.note_window(heart.rate.bpm)

        values: dict[str, Value] = {
            "rmssd_ms": None if heart.rmssd_ms is None else round(heart.rmssd_ms, 2),
            "heart_rate_bpm": round(heart.rate.bpm, 2) if heart.rate else None,
            "stressed": None,
            "level": None,
            "skin_response_us_min": round(skin.rise_us_min, 4) if has_skin else None,
            "pulse_amplitude": float(f"{heart.amplitude:.5g}") if heart.amplitude else None,
            "arousal": None if aroused is None else round(aroused, 4),
            "heart_rate_sd_bpm": round(heart.rate.sd_bpm, 1) if heart.rate else None,
            "basis": None,
            "skin_reason": None if has_skin else self._skin.why_unusable(start_s, skin_end_s),
            "movement": round(movement.amount, 3) if movement else None,
            "standing": None if is_standing is None else int(is_standing),
            "effort": round(self._effort.share(recent_bpm, self._rest_bpm), 3) if recent_bpm else None,
        }
        qualities = {
            "heart_rate": 1 / (1 + (heart.rate.sd_bpm / _HALF_QUALITY_SD_BPM) ** 2) if heart.rate else 0.0,
            "rmssd": heart.quality,
            "skin": skin.share,
            "amplitude": 1.0 if heart.amplitude else 0.0,
        }
        skin_level_us = self._skin.mean_us(start_s, skin_end_s) if has_skin else None
        moving_share = self._pulse.moving_share(end_s - SKEW_S - _MOVING_SPAN_S, end_s - SKEW_S)
        load = self._exertion.step(end_s, movement)
        return Window(start_s, end_s, values, qualities, skin_level_us, heart.reason, load, moving_share)

    def _recent_bpm(self, heart: HeartWindow, end_s: float) -> float | None:
        """The rate in a window's last seconds or, failing that, in all of it."""
        if heart.reason == validity.UNEVEN:
            return None
        rate = self._heart.recent_rate(end_s) or heart.rate
        return rate.bpm if rate else None

    def _classify(self, window: Window) -> Reading:
        """A window's reading by the detector in use. With `auto` or `fused`, it moves the model on by one step."""
        detector = self.detector
        reason = window.no_rmssd
        quality = window.qualities["rmssd"]
        if detector == "rmssd":
            values = window.values | _by_threshold(window.values["rmssd_ms"], self.threshold_ms)
        else:
            values = NO_MODEL_VALUES | window.values
            values["rmssd_reason"] = window.no_rmssd
            if detector == "auto" or self.calibrated:
                reason = self._add_verdict(window, detector, values)
                quality = 0.0 if window.load.reason else round(self._models.current.quality(window.qualities), 3)
        values["reason_word"] = reasons.word_for(reason) if values["stressed"] is None else "none"
        return Reading(self.name, window.start_s, window.end_s, not reason, quality, reason, values)

    def _add_verdict(self, window: Window, detector: str, values: dict[str, Value]) -> str | None:
        """Add the model's verdict to a window's values, or return why there is none."""
        verdict = self._models.step(window)
        if isinstance(verdict, str):
            return verdict
        values["stressed"] = int(verdict.stressed)
        values["level"] = round(verdict.level, 4)
        values["basis"] = detector
        for name, part in verdict.parts.items():
            values[f"from_{name}"] = round(part, 4)
        return None

    def _calibrate_model(self) -> None:
        if self.detector == "fused":
            self._models.seated.calibrate(self._cues)

    @property
    def _heart(self) -> HeartMonitor:
        return self._hearts.get(self.main_signal or "ppg", self._pulse)

    @property
    def _rest_bpm(self) -> float | None:
        """The resting heart rate: from the settings, or else from the profile."""
        calibrated = self._cues.get("heart_rate")
        return self.settings.resting_heart_rate_bpm or (calibrated.rest if calibrated else None)

    @property
    def _cues(self) -> dict[str, Cue]:
        return self.profile.stress.cues if self.profile else {}


def _by_threshold(rmssd_ms: Value, threshold_ms: float | None) -> dict[str, Value]:
    """The state by Papelis et al. (section II-C): stressed below the threshold. Nothing if either is unknown."""
    if not isinstance(rmssd_ms, float) or threshold_ms is None:
        return {}
    level = 1 / (1 + (rmssd_ms / threshold_ms) ** _LEVEL_STEEPNESS)
    return {"stressed": int(rmssd_ms < threshold_ms), "level": round(level, 4), "basis": "rmssd"}
