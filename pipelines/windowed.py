"""The sliding window that pipelines share."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import TypeVar

from pydantic import Field

from affectloop.messages import Chunk, Reading
from affectloop.pipelines.base import Pipeline
from affectloop.pipelines.profile import Profile
from affectloop.settings import Number, Settings

# Optional signals may arrive this much later than the main one, so a window leaves out their newest part.
SKEW_S = 1.0
# How far other signals must run ahead before the main one counts as silent.
_PATIENCE_S = 5.0
_ROUNDING_S = 1e-6


class WindowSettings(Settings):
    window_s: Number = Field(30.0, ge=10, le=600)
    hop_s: Number = Field(5.0, ge=0.1, le=600)


WindowSettingsT = TypeVar("WindowSettingsT", bound=WindowSettings)


class WindowedPipeline(Pipeline[WindowSettingsT]):
    """Gives a reading one window after the first sample, and then at every hop."""

    def __init__(self, settings: WindowSettingsT, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.main_signal: str | None = None
        self._reached_s = -math.inf
        self._windows = 0

    @abstractmethod
    def feed(self, chunk: Chunk) -> None:
        """Do the per-sample work on the main signal or an optional one."""

    @abstractmethod
    def read(self, start_s: float, end_s: float) -> Reading:
        """Measure one window. Later samples may have been fed already, and must not count."""

    @abstractmethod
    def forget(self, before_s: float) -> None:
        """Drop what no window needs any more."""

    def push(self, chunks: Sequence[Chunk]) -> list[Reading]:
        if self.main_signal is None:
            signals = {chunk.signal for chunk in chunks}
            self.main_signal = next((name for name in self.inputs if name in signals), None)
            self.inputs = (self.main_signal,) if self.main_signal else self.inputs
        for chunk in chunks:
            if chunk.signal == self.main_signal:
                self._reached_s = max(self._reached_s, chunk.times_s[-1] + (chunk.rate_hz and 1 / chunk.rate_hz))
            elif chunk.signal in self.optional_inputs:
                self._reached_s = max(self._reached_s, chunk.times_s[-1] - _PATIENCE_S)
            else:
                continue
            if math.isnan(self.origin_s):
                # The first interval began before the beat at which it is timed.
                self.origin_s = float(chunk.times_s[0] - (chunk.samples[0, 0] if chunk.signal == "ibi" else 0))
            self.feed(chunk)
        readings = []
        while (start_s := self._next_start_s) + self.settings.window_s <= self._reached_s + _ROUNDING_S:
            readings.append(self.read(start_s, start_s + self.settings.window_s))
            self._windows += 1
        if readings:
            self.forget(min(start_s, self._reached_s - self.settings.window_s))
        return readings

    @property
    def _next_start_s(self) -> float:
        return self.origin_s + self._windows * self.settings.hop_s
