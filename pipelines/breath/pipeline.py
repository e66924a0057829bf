"""The `breath` pipeline: the rate and phase of breathing from the best source that there is, and the heart's swing."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pydantic import Field

from affectloop.facts import Fact
from affectloop.messages import Chunk, Event, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.breath.breath import HELD, NO_BEATS, SPEECH, UNEVEN, Phase, Rate, no_rate
from affectloop.pipelines.breath.from_chest import AccelerometerBreath, BeltBreath
from affectloop.pipelines.breath.from_heart import PULSE_SIGNALS, HeartBreath
from affectloop.pipelines.dsp.sample_buffer import LONG_AGO_S
from affectloop.pipelines.heart.sharing import BorrowsBeats
from affectloop.pipelines.heart.sources import BeatSource, PulseSource, beat_sources
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.windowed import SKEW_S, WindowedPipeline, WindowSettings
from affectloop.settings import Number

_HEART_SIGNALS = ("ecg", "ppg", "abp", "ibi")  # the best first
_SIGNALS = ("resp", *_HEART_SIGNALS, "acc")
_ROUNDING_S = 1e-6


class BreathSettings(WindowSettings):
    """The settings of `breath`. Games hear the phase between the readings too."""

    window_s: Number = Field(30.0, ge=10, le=120)
    hop_s: Number = Field(2.0, ge=0.1, le=600)
    # By default, the best that shows breathing. An accelerometer that comes with a pulse is not taken for a chest's.
    signal: Literal["resp", "acc", "ecg", "ppg", "abp", "ibi"] | None = None


class _Breath(NamedTuple):
    """What the source that is used says."""

    source: str | None
    rate: Rate
    phase: Phase | None


class BreathPipeline(WindowedPipeline[BreathSettings], BorrowsBeats):
    """Breathing, from a belt, a chest's accelerometer, an ECG, a pulse or intervals alone."""

    name = "breath"
    label = "Breath"
    settings_model = BreathSettings
    inputs: tuple[str, ...] = _SIGNALS
    optional_inputs = _SIGNALS
    state_key = "breaths_a_minute"
    state_group = "breath"
    gives_beats = True
    gives_quick_beats = True
    measures = (
        Measure.of("breath/rate"),
        Measure.of("breath/inhaling", label="Breathing", shown_as="text"),  # as a state, "in" would be an alarm
        Measure.of("breath/fullness"),
        Measure.of("heart/swing"),
        Measure.of("heart/coherence"),
        Measure("source", "Source", shown_as="text"),
        Measure("phase_basis", "In or out is", shown_as="text"),
    )

    def __init__(self, settings: BreathSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        if settings.signal:
            self.inputs = (settings.signal,)
        self._chests = {"resp": BeltBreath(settings.window_s), "acc": AccelerometerBreath(settings.window_s)}
        self._heart = HeartBreath(settings.window_s, "ibi")
        self._own_beats = beat_sources()
        self._seen: set[str] = set()
        self._untimed_since_s: dict[str, float] = {}  # for each heart signal at whose rate beats cannot be timed
        self._chest_signals: list[str] = []  # those that are used, the best first
        self._heart_signal: str | None = None
        self._heart_reached_s = LONG_AGO_S

    def push(self, chunks: Sequence[Chunk]) -> list[Reading]:
        signals = {chunk.signal for chunk in chunks if chunk.signal in _SIGNALS}
        untimed_before = set(self._untimed_since_s)
        untimed = [chunk for chunk in chunks if self._is_untimed(chunk)]
        if not signals <= self._seen or untimed_before != self._untimed_since_s.keys():
            self._seen |= signals
            self._choose_signals()
        if self.main_signal:
            return super().push(chunks)
        for chunk in untimed:  # a belt may begin later, so it is refused only once a window has passed without one
            if chunk.times_s.item(-1) >= self._untimed_since_s[chunk.signal] + self.settings.window_s:
                self._own_beats[chunk.signal].check_rate(chunk)
        return []

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal in self._chest_signals:
            self._chests[chunk.signal].feed(chunk)
        if self._heart_signal is None:
            return
        own_beats = self._own_beats[self._heart_signal]
        if chunk.signal == self._heart_signal:
            if self._beats is own_beats:
                own_beats.feed(chunk)
            self._heart_reached_s = chunk.times_s.item(-1) + (1 / chunk.rate_hz if chunk.rate_hz else _ROUNDING_S)
        elif chunk.signal == "acc" and isinstance(own_beats, PulseSource) and self._beats is own_beats:
            own_beats.feed_acceleration(chunk)

    def read(self, start_s: float, end_s: float) -> Reading:
        self._follow_heart()
        source, rate, phase = self._breath(end_s, SKEW_S)
        swing = self._heart.swing(self._known_s(self._heart_signal, end_s, SKEW_S), rate.breaths_a_minute)
        values: dict[str, Value] = {
            "breaths_a_minute": _rounded(rate.breaths_a_minute, 2),
            "inhaling": int(phase.inhaling) if phase else None,
            "fullness": round(phase.fullness, 3) if phase else None,
            "swing_bpm": _rounded(swing.swing_bpm, 1),
            "coherence": _rounded(swing.coherence, 3),
            "source": source,
            "phase_basis": None,
        }
        if phase:
            values["phase_basis"] = "measured" if phase.is_measured else "estimated"
        return Reading(self.name, start_s, end_s, not rate.reason, round(rate.quality, 3), rate.reason, values)

    def forget(self, before_s: float) -> None:
        self._follow_heart()
        self._heart.forget(before_s)
        for chest in self._chests.values():
            chest.forget(before_s - 2 * SKEW_S)
        for source in self._own_beats.values():
            source.forget(before_s)

    def events(self) -> list[Event]:
        source = self._announced_beats
        return source.new_beats() if source else []

    def quick_beats(self) -> list[Event]:
        source = self._announced_beats
        return source.quick.take() if source else []

    def moving_facts(self, now_s: float) -> dict[str, Fact]:
        self._follow_heart()
        phase = self._breath(now_s, skew_s=0.0).phase
        return {
            "breath/phase_valid": int(phase is not None),
            "breath/inhaling": int(phase.inhaling) if phase else 0,
            "breath/fullness": round(phase.fullness, 3) if phase else 0.0,
        }

    def current_facts(self) -> dict[str, Fact]:
        source = self._announced_beats
        return {"heart/interval": source.quick.interval_ms} if source else {}

    def _is_untimed(self, chunk: Chunk) -> bool:
        """Whether it is a heart signal that is of no use at its rate. It notes since when."""
        source = self._own_beats.get(chunk.signal)
        if source and not source.can_time(chunk):
            self._untimed_since_s.setdefault(chunk.signal, chunk.times_s.item(0))
            return True
        self._untimed_since_s.pop(chunk.signal, None)
        return False

    def _choose_signals(self) -> None:
        """Choose among all the signals that have come so far. The best one's samples time the readings."""
        named = self.settings.signal
        hearts = [signal for signal in (*self.inputs, *_HEART_SIGNALS) if signal in _HEART_SIGNALS]
        if named in _HEART_SIGNALS:
            hearts = [named]
        usable = self._seen - self._untimed_since_s.keys()
        heart_signal = next((signal for signal in hearts if signal in usable), None)
        if heart_signal != self._heart_signal:
            self._heart_signal = heart_signal
            self._heart = HeartBreath(self.settings.window_s, heart_signal or "ibi")

        chests = [named] if named else ["resp", "acc"]
        if not named and not self._seen.isdisjoint(PULSE_SIGNALS):
            chests = ["resp"]  # a pulse sensor's accelerometer is on a hand, an arm or the head
        self._chest_signals = [signal for signal in chests if signal in self._chests and signal in self._seen]
        self.main_signal = self._chest_signals[0] if self._chest_signals else heart_signal
        if named and self.main_signal != named:
            self.main_signal = None

    @property
    def _beats(self) -> BeatSource:
        """Where the heart signal's beats are found: by another pipeline if one lends them, or else here."""
        assert self._heart_signal
        lent = self.lent_beats(self._heart_signal) if self.lent_beats else None
        return lent or self._own_beats[self._heart_signal]

    @property
    def _announced_beats(self) -> BeatSource | None:
        """The source whose beats games hear from this pipeline. A lender announces its own."""
        return self._own_beats[self._heart_signal] if self._heart_signal and not self.lent_beats else None

    def _follow_heart(self) -> None:
        if self._heart_signal:
            self._heart.follow(self._beats, self._heart_reached_s)

    def _known_s(self, signal: str | None, end_s: float, skew_s: float) -> float:
        """The time up to which a signal is sure to be in, once the main signal has reached `end_s`."""
        return end_s - _ROUNDING_S - (0.0 if signal == self.main_signal else skew_s)

    def _breath(self, end_s: float, skew_s: float) -> _Breath:
        """What the best source that shows breathing says, or else the best one's reason."""
        failures = []
        for signal in self._chest_signals:
            rate, phase = self._chests[signal].breath(self._known_s(signal, end_s, skew_s), end_s, self._heart)
            if rate.reason in (None, HELD, SPEECH, UNEVEN):  # the chest is seen, so the heart cannot know better
                if not phase and not rate.reason:
                    phase = self._heart.phase(self._known_s(self._heart_signal, end_s, skew_s), end_s)
                return _Breath(signal, rate, phase)
            failures.append(_Breath(signal, rate, None))
        if self._heart_signal and self.settings.signal in (None, self._heart_signal):
            known_s = self._known_s(self._heart_signal, end_s, skew_s)
            breath = _Breath(self._heart_signal, self._heart.rate(known_s), self._heart.phase(known_s, end_s))
            if not breath.rate.reason or "resp" not in self._chest_signals:
                return breath
        return failures[0] if failures else _Breath(None, no_rate(NO_BEATS), None)


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None or not math.isfinite(value) else round(value, digits)
