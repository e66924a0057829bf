"""The `emg` pipeline: valence and arousal from facial muscles, by a model or by a heuristic."""

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pywt
from pydantic import Field

from affectloop.errors import InputError
from affectloop.messages import Chunk, Event, Floats, Reading
from affectloop.pipelines.affect import AffectLearner
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.emg import contact, features
from affectloop.pipelines.emg.baseline import FirstBaseline, unknown, usual_of
from affectloop.pipelines.emg.contact import Stretch, UsualLevels
from affectloop.pipelines.emg.filters import EmgFilter
from affectloop.pipelines.heart.arousal import ArousalEstimate
from affectloop.pipelines.heart.sources import HEART_SIGNALS
from affectloop.pipelines.learned.learner import LearnerSettings
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.windowed import WindowedPipeline, WindowSettings
from affectloop.settings import Number

RATES_HZ = (50, 20_000)
MOST_VALUES = 10_000_000  # held for one window and its baseline
_LEAST_GOOD_SHARE = 0.5
_LEAST_POINTS = 4
# The muscle that smiles and the one that frowns, by name or by their usual abbreviations.
_MUSCLES = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"zyg|(?<![a-z])zm(?![a-z])", r"corr|(?<![a-z])(cor|cs)(?![a-z])")
)
_PLAUSIBLE_MV = (1e-4, 1.0)  # of a face's resting level


class EmgSettings(WindowSettings, LearnerSettings):
    window_s: Number = Field(45.0, ge=0.5, le=600)
    baseline_s: Number = Field(45.0, ge=1, le=600)
    baseline: Literal["first", "before"] = "first"  # the first stretch of signal, or the one before each window
    wavelet_level: int = Field(1, ge=0, le=6)
    threshold: Number = Field(1.0, gt=0)  # for ZC, SSC and WAMP, in baselines
    mains_hz: Number | None = Field(None, ge=16, le=400)  # by default both 50 and 60
    muscles: list[str] | None = None  # the channels' names, for a source that gives none
    lifted_above_ohm: Number = Field(100_000.0, gt=0)


class EmgPipeline(AffectLearner[EmgSettings], WindowedPipeline[EmgSettings]):
    name = "emg"
    label = "Facial EMG"
    settings_model = EmgSettings
    inputs: tuple[str, ...] = ("emg",)
    optional_inputs = ("emg_contact", "eda", *HEART_SIGNALS)
    recipe = {"reduction": "mrmr", "keep": 30, "classifier": "knn"}  # noqa: RUF012
    paper_split = "people"
    free_settings = AffectLearner.free_settings | {"mains_hz", "muscles", "lifted_above_ohm"}

    def __init__(self, settings: EmgSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.arousal = ArousalEstimate(self.settings.baseline_s)
        self._filter: EmgFilter | None = None
        self._first: FirstBaseline | None = None
        self._filtered, self._lifted = SampleBuffer((np.float64, (3, 1))), SampleBuffer((np.bool_, (0,)))
        self._rate_hz, self._since_s = 1000.0, math.inf
        if may_compile():
            EmgFilter(self._rate_hz, 1, None).push(Chunk("emg", np.zeros(1), np.zeros(1), self._rate_hz))
            self._judge(0.0, 1.0, unknown(1))
            features.features(np.ones((1, 4)), np.full(1, 4, np.intp), 1.0)

    @property
    def feature_names(self) -> Sequence[str]:
        return [f"{feature} {channel}" for channel in self._names for feature in features.NAMES]

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "emg":
            if muscles := self.settings.muscles:
                if len(muscles) != chunk.samples.shape[1]:
                    raise InputError(f"`muscles` names {len(muscles)} channels, but emg has {chunk.samples.shape[1]}.")
                chunk = Chunk("emg", chunk.times_s, chunk.samples, chunk.rate_hz, tuple(muscles))
            self._filter = self._filter or self._begin(chunk)
            self.note_input(chunk)
            self._filtered.extend(chunk.times_s, self._filter.push(chunk))
        elif chunk.signal == "emg_contact":
            if self._lifted.values.shape[1:] != chunk.samples.shape[1:]:
                self._lifted = SampleBuffer((np.bool_, chunk.samples.shape[1:]))
            self._lifted.extend(chunk.times_s, chunk.samples > self.settings.lifted_above_ohm)
        else:
            self.arousal.feed(chunk)

    def observe(self, event: Event) -> None:
        super().observe(event)
        if event.kind == "baseline" and self.input:
            self._begin_baseline(event.time_s, self.input.channel_count)

    def read(self, start_s: float, end_s: float) -> Reading:
        if not self._first or end_s <= self._since_s:
            reason = "Taking the baseline." if self._since_s < math.inf else "No EMG arrives. Check the device."
            return Reading(self.name, start_s, end_s, False, 0.0, reason, self.affect({}, {}))
        usual, is_own_baseline = self._baseline(self._first, start_s, end_s)
        stretch = self._judge(start_s, end_s, usual)
        shares = np.where(np.isnan(usual.level), 0.0, stretch.good_share)
        good = shares >= _LEAST_GOOD_SHARE
        sides = [[at for at, name in enumerate(self._names) if muscle.search(name)] for muscle in _MUSCLES]
        # A model needs every channel. The heuristic needs one of each of its muscles.
        needed = [[at] for at in range(len(good))] if self.model else sides if all(sides) else [list(range(len(good)))]
        lost = [at for group in needed if not good[group].any() for at in group]
        found = (
            self._features(stretch, usual, end_s - start_s) if good.all() and (self.model or self.on_features) else None
        )
        votes, guesses = self.classify(start_s, end_s, found), {"arousal": self.arousal.read(start_s, end_s)}
        if lost:
            return Reading(self.name, start_s, end_s, False, 0.0, self._why(stretch, lost), self.affect({}, {}))
        if all(sides) and not is_own_baseline:
            smile, frown = (np.log(usual_of(stretch).level / usual.level)[side][good[side]].mean() for side in sides)
            guesses["valence"] = math.tanh(smile - frown)
        quality = round(float((shares * good).mean()), 3)
        return Reading(self.name, start_s, end_s, True, quality, None, self.affect(votes, guesses))

    def forget(self, before_s: float) -> None:
        self.arousal.forget(before_s)
        if self.settings.baseline == "before":
            before_s -= self.settings.baseline_s
        elif self._first:
            self._first.settle(before_s)
            before_s = min(before_s, self._first.since_s)
        for buffer in (self._filtered, self._lifted):
            buffer.drop_before(before_s - contact.LOOKS_BACK_S)

    def what_a_heuristic_lacks(self, no_valence: bool, no_arousal: bool) -> str | None:
        if no_valence and not all(any(map(muscle.search, self._names)) for muscle in _MUSCLES):
            return "For valence, name a zygomaticus and a corrugator channel with `muscles`, or train a model."
        if no_arousal and not self.arousal.heard:
            return "For arousal, add a heart or skin sensor, or train a model."
        return "Taking the baseline." if no_valence else None

    @property
    def _names(self) -> Sequence[str]:
        known = self.input
        return known.channels or [f"channel {at + 1}" for at in range(known.channel_count)] if known else ()

    def _begin(self, chunk: Chunk) -> EmgFilter:
        settings, rate_hz, count = self.settings, chunk.rate_hz, chunk.samples.shape[1]
        if not RATES_HZ[0] * 0.97 <= rate_hz <= RATES_HZ[1]:
            raise InputError(
                f"emg comes at {rate_hz:.4g} Hz, but needs {RATES_HZ[0]} to {RATES_HZ[1]} Hz. Check the rate."
            )
        if (settings.window_s + settings.baseline_s) * rate_hz * count > MOST_VALUES:
            raise InputError(
                f"{count} channels at {rate_hz:.5g} Hz are over the limit of {MOST_VALUES:,} values in a window and "
                "its baseline. Shorten window_s and baseline_s, or choose fewer channels."
            )
        if settings.window_s * rate_hz / 2**settings.wavelet_level < 4 * _LEAST_POINTS - 4:
            raise InputError("too few samples are left in a window. Raise window_s or lower wavelet_level.")
        self._rate_hz, self._filtered = rate_hz, SampleBuffer((np.float64, (3, count)))
        self._begin_baseline(float(chunk.times_s[0]), count)
        return EmgFilter(rate_hz, count, settings.mains_hz)

    def _begin_baseline(self, start_s: float, channel_count: int) -> None:
        self._since_s = start_s
        self._first = FirstBaseline(self._judge, channel_count, start_s, self.settings.baseline_s)

    def _baseline(self, first: FirstBaseline, start_s: float, end_s: float) -> tuple[UsualLevels, bool]:
        """And whether it is no more than the window itself, against which nothing can be told."""
        settings, blank = self.settings, unknown(len(self._names))
        is_early = start_s < self._since_s + contact.BLOCK_S
        if settings.baseline == "first":
            return first.at(end_s), is_early and end_s < self._since_s + settings.baseline_s + contact.BLOCK_S
        from_s = max(self._since_s, start_s - settings.baseline_s)
        return usual_of(self._judge(from_s, end_s if is_early else start_s, blank)), is_early

    def _judge(self, start_s: float, end_s: float, usual: UsualLevels) -> Stretch:
        return contact.judge(self._filtered, self._lifted, start_s, end_s, self._rate_hz, usual)

    def _features(self, stretch: Stretch, usual: UsualLevels, span_s: float) -> Floats:
        level = self.settings.wavelet_level
        signals = np.zeros((len(usual.level), round(span_s * self._rate_hz) >> level))
        lengths = np.empty(len(signals), np.intp)
        for at, signal in enumerate(signals):
            kept = stretch.samples[:, at][(stretch.faults[:, at] == 0)[stretch.block]]
            kept = kept[~np.isnan(kept)][: len(signal) << level]
            kept = kept[: len(kept) >> level << level] / usual.level[at]
            lengths[at] = len(kept) >> level
            signal[: lengths[at]] = pywt.downcoef("a", kept, "haar", level=level) if level else kept
        return features.features(signals, lengths, self.settings.threshold).ravel()

    def _why(self, stretch: Stretch, lost: Sequence[int]) -> str:
        bad = [at for at in lost if stretch.good_share[at] < _LEAST_GOOD_SHARE]
        if not bad:
            return f"{self._names[lost[0]]} has no baseline yet. Keep the face relaxed."
        faults = ", ".join(f"{self._names[at]} is {stretch.fault_of(at)}" for at in bad[:3])
        remedy = (
            "Check the electrodes, then take the baseline again" if "baseline" in faults else "Check the electrodes"
        )
        level_mv = float(np.median(stretch.level))
        if level_mv > 0 and not _PLAUSIBLE_MV[0] <= level_mv <= _PLAUSIBLE_MV[1]:
            remedy += f", and the unit: it reads {level_mv:.2g} mV, which may be µV, V or raw counts"
        return f"EMG: {faults}{', and more' * (len(bad) > 3)}. {remedy}."
