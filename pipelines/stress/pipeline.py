"""The `stress` pipeline: RMSSD against a personal threshold, or the fused index."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from affectloop.messages import Chunk, Event, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.dsp import skin
from affectloop.pipelines.dsp.beats import measure
from affectloop.pipelines.heart.sources import BeatSource, EcgSource, IntervalSource, PulseSource
from affectloop.pipelines.heart.validity import NO_SIGNAL, BeatSupport, support
from affectloop.pipelines.profile import Cue, Detector, Profile
from affectloop.pipelines.stress import fused
from affectloop.pipelines.windowed import SKEW_S, WindowedPipeline, WindowSettings
from affectloop.settings import Number

_LEVEL_STEEPNESS = 2.5  # half the threshold gives 0.85, and twice the threshold 0.15
_INDEX_STEEPNESS = 1.5  # much the same, at rest and in the Stroop
_LEAST_SKIN_SHARE = 0.6


class StressSettings(WindowSettings):
    threshold_ms: Number | None = Field(None, gt=0, le=1000)
    signal: Literal["ppg", "ecg", "ibi", "abp"] | None = None  # by default, the first of these that is there
    detector: Detector | None = None  # the profile's, which is `rmssd` unless an operator chose otherwise


class Window(NamedTuple):
    """What was measured, before any detector."""

    start_s: float
    end_s: float
    values: dict[str, Value]
    qualities: dict[str, float]  # by the names of `fused.SOURCES`
    reason: str | None  # why there is no RMSSD


class StressPipeline(WindowedPipeline[StressSettings]):
    name = "stress"
    label = "Stress"
    settings_model = StressSettings
    inputs: tuple[str, ...] = ("ppg", "ecg", "ibi", "abp")
    optional_inputs = ("acc", "eda")
    state_key = "stressed"
    state_group = "stress"
    gives_beats = True

    def __init__(self, settings: StressSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.inputs = (settings.signal,) if settings.signal else self.inputs
        pulse = PulseSource()
        self._sources: dict[str, BeatSource] = {"ppg": pulse, "abp": pulse, "ecg": EcgSource(), "ibi": IntervalSource()}
        self._pulse = pulse
        self._skin = skin.SkinTracker()
        self._newest: Window | None = None
        self._stressed: bool | None = None
        self.measure(0.0, settings.window_s)

    @property
    def threshold_ms(self) -> float | None:
        return self.settings.threshold_ms or (self.profile.stress.threshold_ms if self.profile else None)

    @property
    def detector(self) -> Detector:
        return self.settings.detector or (self.profile.stress.detector if self.profile else "rmssd")

    @property
    def calibrated(self) -> bool:
        return bool(self._cues if self.detector == "fused" else self.threshold_ms)

    @property
    def measures(self) -> Sequence[Measure]:
        parts = fused.SOURCES.items() if self.detector == "fused" else ()
        return (
            Measure("rmssd_ms", "RMSSD", "ms", "stress/rmssd", reference=self.threshold_ms),
            Measure("heart_rate_bpm", "Heart rate", "bpm", "heart/rate"),
            Measure("stressed", "State", address="stress/stressed", shown_as="state", states=("Calm", "Stressed")),
            Measure("level", "Stress level", address="stress/level", scale=(0, 1), reference=0.5),
            Measure("skin_response_us_min", "Skin responses", "µS/min"),
            Measure("pulse_amplitude", "Pulse amplitude"),
            *(Measure(f"from_{name}", source.label, shown_as="part", scale=(-1.5, 1.5)) for name, source in parts),
        )

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "acc":
            self._pulse.feed_acceleration(chunk)
        elif chunk.signal == "eda":
            self._skin.push(chunk)
        else:
            self._source.feed(chunk)

    def measure(self, start_s: float, end_s: float) -> Window:
        beats = self._source.beats(start_s, end_s)
        rhythm = measure(beats)
        found = support(rhythm, len(beats), start_s, end_s) if len(beats) else BeatSupport(0.0, 0.0, NO_SIGNAL)
        skin_us_min, skin_share = self._skin.activity(start_s, end_s - SKEW_S - skin.DELAY_S)
        values: dict[str, Value] = {
            "rmssd_ms": None if found.reason else round(rhythm.rmssd_s * 1000, 2),
            "heart_rate_bpm": round(60 / rhythm.mean_interval_s, 2) if found.rate_quality else None,
            "stressed": None,
            "level": None,
            "skin_response_us_min": round(skin_us_min, 4) if skin_share >= _LEAST_SKIN_SHARE else None,
            "pulse_amplitude": float(f"{rhythm.height:.5g}")
            if found.rate_quality and self._source is self._pulse
            else None,
        }
        rate_quality = found.rate_quality
        qualities = {"heart_rate": rate_quality, "rmssd": found.quality, "skin": skin_share, "amplitude": rate_quality}
        return Window(start_s, end_s, values, qualities, found.reason and self._source.reword(found.reason))

    def read(self, start_s: float, end_s: float) -> Reading:
        self._newest = self.measure(start_s, end_s)
        return self._classify(self._newest)

    def adopt(self, profile: Profile | None, overrule: bool = False) -> Reading | None:
        self.profile, self._stressed = profile, None
        if overrule:
            self.settings = self.settings.model_copy(update={"threshold_ms": None, "detector": None})
        return self._newest and self._classify(self._newest)

    def _classify(self, window: Window) -> Reading:
        start_s, end_s, measured, qualities, reason = window
        values, quality = dict(measured), qualities["rmssd"]
        if self.detector == "fused":
            fusion = fused.combine(self._cues, values, qualities)
            index, parts = fusion.index, fusion.parts
            self._stressed = None if index is None else fused.is_stressed(index, self._stressed)
            values |= {f"from_{name}": round(parts[name], 4) if name in parts else None for name in fused.SOURCES}
            if index is not None:
                level = 1 / (1 + math.exp(-_INDEX_STEEPNESS * index))
                values |= {"stressed": int(bool(self._stressed)), "level": round(level, 4)}
                quality, reason = round(fusion.quality, 3), None
        elif isinstance(rmssd_ms := values["rmssd_ms"], float) and (threshold_ms := self.threshold_ms):
            level = 1 / (1 + (rmssd_ms / threshold_ms) ** _LEVEL_STEEPNESS)
            values |= {"stressed": int(rmssd_ms < threshold_ms), "level": round(level, 4)}
        return Reading(self.name, start_s, end_s, not reason, quality, reason, values)

    def events(self) -> list[Event]:
        return self._source.new_beats()

    def forget(self, before_s: float) -> None:
        for source in self._sources.values():
            source.forget(before_s)
        self._skin.conductance_us.drop_before(before_s)

    @property
    def _source(self) -> BeatSource:
        return self._sources[self.main_signal or "ppg"]

    @property
    def _cues(self) -> dict[str, Cue]:
        return self.profile.stress.cues if self.profile else {}
