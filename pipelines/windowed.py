"""The sliding window that pipelines share."""

import bisect
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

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
_FORGET_EVERY_S = 10.0
_NEARLY = 0.9
LONG_GAP_S = 120.0  # as after a laptop's sleep


class WindowSettings(Settings):
    window_s: Number = Field(30.0, ge=10, le=600)
    hop_s: Number = Field(5.0, ge=0.1, le=600)


WindowSettingsT = TypeVar("WindowSettingsT", bound=WindowSettings)


class WindowedPipeline(Pipeline[WindowSettingsT]):
    """Gives a reading one window after the first sample, and then at every hop."""

    stand_in: ClassVar[str | None] = None  # an input that is used only until any of the others arrives

    def __init__(self, settings: WindowSettingsT, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.main_signal: str | None = None
        self.sliding = True  # otherwise it reads only the windows that are requested
        self.reached_s = -math.inf  # the time up to which the samples are in
        self._forgot_s = -math.inf
        self._windows = 0
        self._requested: list[tuple[float, float]] = []  # end and start

    @abstractmethod
    def feed(self, chunk: Chunk) -> None:
        """Do the per-sample work on the main signal or an optional one."""

    @abstractmethod
    def read(self, start_s: float, end_s: float) -> Reading:
        """Measure one window. Later samples may have been fed already, and must not count."""

    @abstractmethod
    def forget(self, before_s: float) -> None:
        """Drop what no window needs any more."""

    def job(self, start_s: float, end_s: float) -> Callable[[], Reading]:
        """For a heavy pipeline: copy what a window needs, and leave the work to the function that is returned."""
        reading = self.read(start_s, end_s)
        return lambda: reading

    def request(self, start_s: float, end_s: float) -> None:
        """Also read this window, once the samples reach its end. It may begin up to one window ago."""
        bisect.insort(self._requested, (end_s, start_s))

    @property
    def next_end_s(self) -> float | None:
        """The sample time at which the next window is complete; None while none is foreseen."""
        ends_s = [end_s for end_s, _ in self._requested[:1]]
        if self.sliding and not math.isnan(self.origin_s):
            ends_s.append(self.origin_s + self._windows * self.settings.hop_s + self.settings.window_s)
        return min(ends_s, default=None)

    def windows_in(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The windows that stand for a labelled span. One that is just too short gets the window that ends with it."""
        window_s, hop_s = self.settings.window_s, self.settings.hop_s
        if _NEARLY * window_s <= end_s - start_s < window_s:
            return [(end_s - window_s, end_s)]
        count = math.floor((end_s - start_s - window_s) / hop_s + _ROUNDING_S) + 1
        return [(start_s + at * hop_s, start_s + at * hop_s + window_s) for at in range(count)]

    def push(self, chunks: Sequence[Chunk]) -> list[Reading]:
        if self.main_signal in (None, self.stand_in):
            self._choose_main_signal({chunk.signal for chunk in chunks})
        gap_s = self._gap_before(chunks) if self.skips_gaps else None
        for chunk in chunks:
            if chunk.signal == self.main_signal:
                self.reached_s = max(self.reached_s, chunk.times_s[-1] + (chunk.rate_hz and 1 / chunk.rate_hz))
            elif chunk.signal in self.optional_inputs:
                self.reached_s = max(self.reached_s, chunk.times_s[-1] - _PATIENCE_S)
            else:
                continue
            if math.isnan(self.origin_s):
                # The first interval began before the beat at which it is timed.
                self.origin_s = float(chunk.times_s[0] - (chunk.samples[0, 0] if chunk.signal == "ibi" else 0))
            self.feed(chunk)
        readings = []
        while window := self._take_due(gap_s):
            if self.run_elsewhere:
                self.run_elsewhere(self.job(*window))
            else:
                readings.append(self.read(*window))
        if readings or self.reached_s > self._forgot_s + _FORGET_EVERY_S:
            self._forgot_s = self.reached_s
            starts_s = (start_s for _, start_s in self._requested)
            self.forget(min([self.reached_s - self.settings.window_s, *starts_s]))
        return readings

    def _choose_main_signal(self, signals: set[str]) -> None:
        self.main_signal = next((name for name in self.inputs if name in signals), self.main_signal)
        if self.main_signal and self.main_signal != self.stand_in:
            self.inputs = (self.main_signal,)

    def _gap_before(self, chunks: Sequence[Chunk]) -> tuple[float, float] | None:
        """The start and end of a long stretch with no samples that these chunks end."""
        used = (self.main_signal, *self.optional_inputs)
        starts_s = [float(chunk.times_s[0]) for chunk in chunks if chunk.signal in used]
        if math.isnan(self.origin_s) or not starts_s or min(starts_s) < self.reached_s + LONG_GAP_S:
            return None
        return self.reached_s + _PATIENCE_S, min(starts_s)

    def _take_due(self, gap_s: tuple[float, float] | None) -> tuple[float, float] | None:
        """The start and end of the window that ends first, if the samples have reached its end.

        Sliding windows that lie wholly in `gap_s` are passed over.
        """
        if gap_s and self.origin_s + self._windows * self.settings.hop_s >= gap_s[0]:
            first_start_s = gap_s[1] - self.settings.window_s
            self._windows = max(self._windows, math.ceil((first_start_s - self.origin_s) / self.settings.hop_s))
        start_s = self.origin_s + self._windows * self.settings.hop_s if self.sliding else math.inf
        end_s, limit_s = start_s + self.settings.window_s, self.reached_s + _ROUNDING_S
        if self._requested and self._requested[0][0] <= min(limit_s, end_s):
            end_s, start_s = self._requested.pop(0)
        elif end_s <= limit_s:
            self._windows += 1
        else:
            return None
        return start_s, end_s
