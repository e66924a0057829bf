"""A heuristic for arousal: how far heart rate and skin conductance stand from the player's own baseline."""

import math
from statistics import median

from affectloop.messages import Chunk
from affectloop.pipelines.dsp import skin
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.heart.sources import HEART_SIGNALS, beat_sources
from affectloop.pipelines.windowed import SKEW_S

LEAST_SPAN_S = 15.0  # a shorter window borrows from before its start
LOOKS_BACK_S = LEAST_SPAN_S + SKEW_S + skin.DELAY_S
# A change of this size counts as 1, which alone gives an arousal of 0.76.
_HEART_STEP_BPM, _SKIN_STEP = 12.0, math.log(1.3)
_LEAST_SKIN_SHARE = 0.6


class _Cue:
    """Its baseline is the median of what it read in the first stretch in which it could be read."""

    def __init__(self, step: float, baseline_s: float) -> None:
        self._step, self._baseline_s = step, baseline_s
        self._early: list[float] = []
        self._until_s: float | None = None

    def change(self, value: float, start_s: float, end_s: float) -> float | None:
        self._until_s = start_s + self._baseline_s if self._until_s is None else self._until_s
        is_first = not self._early
        if is_first or end_s <= self._until_s:
            self._early.append(value)
        return None if is_first else (value - median(self._early)) / self._step


class ArousalEstimate:
    def __init__(self, baseline_s: float) -> None:
        self._baseline_s = baseline_s
        self._skin = skin.SkinTracker()
        self._hearts = beat_sources()
        self.heard: set[str] = set()
        if may_compile():
            self._hearts["ibi"].assess(0.0, 0.0)
        self.restart(-math.inf)

    def restart(self, time_s: float) -> None:
        self._since_s = time_s
        self._heart_cue, self._skin_cue = _Cue(_HEART_STEP_BPM, self._baseline_s), _Cue(_SKIN_STEP, self._baseline_s)

    def feed(self, chunk: Chunk) -> None:
        self.heard.add(chunk.signal)
        if chunk.signal == "eda":
            self._skin.push(chunk)
        elif chunk.signal in self._hearts:
            self._hearts[chunk.signal].feed(chunk)

    def forget(self, before_s: float) -> None:
        for heart in self._hearts.values():
            heart.forget(before_s - LOOKS_BACK_S)
        self._skin.conductance_us.drop_before(before_s - LOOKS_BACK_S)

    def read(self, start_s: float, end_s: float, heart_rate_bpm: float | None = None) -> float | None:
        """From −1 to 1. A pipeline that measures the heart rate itself passes it in."""
        end_s -= SKEW_S
        start_s = max(self._since_s, min(start_s, end_s - LEAST_SPAN_S))
        if end_s - self._skin.delay_s <= start_s:
            return None
        changes = []
        if rate_bpm := heart_rate_bpm or self._heart_rate_bpm(start_s, end_s):
            changes.append(self._heart_cue.change(rate_bpm, start_s, end_s))
        span_s = (start_s, end_s - self._skin.delay_s)
        if "eda" in self.heard and self._skin.activity(*span_s)[1] >= _LEAST_SKIN_SHARE:
            changes.append(self._skin_cue.change(math.log(self._skin.level_us(*span_s)), start_s, end_s))
        known = [change for change in changes if change is not None]
        return math.tanh(sum(known) / len(known)) if known else None

    def _heart_rate_bpm(self, start_s: float, end_s: float) -> float | None:
        for signal in (signal for signal in HEART_SIGNALS if signal in self.heard):
            rhythm, found = self._hearts[signal].assess(start_s, end_s)
            if found.rate_quality:
                return 60 / rhythm.mean_interval_s
        return None
