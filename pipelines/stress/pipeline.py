"""The `stress` pipeline: RMSSD over a sliding window, against a personal threshold."""

from typing import Literal

from pydantic import Field

from affectloop.messages import Chunk, Event, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.dsp.beats import measure
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.stress.pulse_source import PulseSource
from affectloop.pipelines.stress.validity import NO_SIGNAL, Support, support
from affectloop.pipelines.windowed import WindowedPipeline, WindowSettings
from affectloop.settings import Number

_LEVEL_STEEPNESS = 2.5  # half the threshold gives 0.85, and twice the threshold 0.15


class StressSettings(WindowSettings):
    threshold_ms: Number | None = Field(None, gt=0, le=1000)
    detector: Literal["rmssd"] = "rmssd"


class StressPipeline(WindowedPipeline[StressSettings]):
    name = "stress"
    settings_model = StressSettings
    inputs = ("ppg", "abp")
    optional_inputs = ("acc", "eda")
    measures = (
        Measure("rmssd_ms", "RMSSD", "ms", "stress/rmssd"),
        Measure("heart_rate_bpm", "Heart rate", "bpm", "heart/rate"),
        Measure("stressed", "Stressed", address="stress/stressed"),
        Measure("level", "Stress level", address="stress/level"),
    )
    state_key = "stressed"
    state_group = "stress"

    def __init__(self, settings: StressSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self._pulse = PulseSource()
        self.read(0.0, settings.window_s)

    @property
    def threshold_ms(self) -> float | None:
        return self.settings.threshold_ms or (self.profile.stress.threshold_ms if self.profile else None)

    @property
    def calibrated(self) -> bool:
        return self.threshold_ms is not None

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "acc":
            self._pulse.feed_acceleration(chunk)
        elif chunk.signal == self.main_signal:
            self._pulse.feed_pulse(chunk)

    def read(self, start_s: float, end_s: float) -> Reading:
        beats = self._pulse.beats(start_s, end_s)
        rhythm = measure(beats)
        found = support(rhythm, len(beats), start_s, end_s) if len(beats) else Support(False, 0.0, NO_SIGNAL)
        rmssd_ms = None if found.reason else round(rhythm.rmssd_s * 1000, 2)
        values: dict[str, Value] = {
            "rmssd_ms": rmssd_ms,
            "heart_rate_bpm": round(60 / rhythm.mean_interval_s, 2) if found.heart_rate else None,
            "stressed": None,
            "level": None,
        }
        if rmssd_ms is not None and (threshold_ms := self.threshold_ms):
            values["stressed"] = int(rmssd_ms < threshold_ms)
            values["level"] = round(1 / (1 + (rmssd_ms / threshold_ms) ** _LEVEL_STEEPNESS), 4)
        return Reading(self.name, start_s, end_s, not found.reason, found.quality, found.reason, values)

    def events(self) -> list[Event]:
        return self._pulse.new_beats()

    def forget(self, before_s: float) -> None:
        self._pulse.forget(before_s)
