"""The `emg` pipeline: valence and arousal from facial muscles, by a model or by a heuristic."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from affectloop.errors import InputError
from affectloop.events import BASELINE
from affectloop.messages import Chunk, Event, Floats, Reading
from affectloop.pipelines.affect import AffectLearner
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.sample_buffer import LONG_AGO_S
from affectloop.pipelines.emg import features
from affectloop.pipelines.emg.baseline import FirstBaseline
from affectloop.pipelines.emg.blocks import BLOCK_S, BlockStore
from affectloop.pipelines.emg.contact import (
    LEAST_GOOD_SHARE,
    ContactJudge,
    DeviceContact,
    Stretch,
    UsualLevels,
    no_baseline,
)
from affectloop.pipelines.emg.filters import EmgFilter
from affectloop.pipelines.heart.sources import HEART_SIGNALS
from affectloop.pipelines.learned.learner import LearnerSettings
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.stress.arousal import ArousalSignals
from affectloop.pipelines.windowed import WindowedPipeline, WindowSettings
from affectloop.settings import Number

_LOWEST_RATE_HZ = 50
_HIGHEST_RATE_HZ = 20_000
_RATE_TOLERANCE = 0.97  # a sensor may run a little slower than its nominal rate
_MOST_VALUES = 10_000_000  # held for one window and its baseline
_LEAST_POINTS = 12  # in a window's approximation, so that a few are left when most of it is dropped
# The muscle that smiles and the one that frowns, by name or by their usual abbreviations.
_SMILING = re.compile(r"zyg|(?<![a-z])zm(?![a-z])", re.IGNORECASE)
_FROWNING = re.compile(r"corr|(?<![a-z])(cor|cs)(?![a-z])", re.IGNORECASE)
# A face's resting level lies between these.
_LEAST_PLAUSIBLE_MV = 1e-4
_MOST_PLAUSIBLE_MV = 1.0
_MOST_NAMED_CHANNELS = 3

_NO_EMG = "No EMG arrives. Check the device."
_TAKING_BASELINE = "Taking the baseline."


class EmgSettings(WindowSettings, LearnerSettings):
    """The settings of `emg`. The defaults are the paper's, where it gives any."""

    window_s: Number = Field(45.0, ge=0.5, le=600)
    baseline_s: Number = Field(45.0, ge=1, le=600)
    baseline: Literal["first", "before"] = "first"  # the first stretch of signal, or the one before each window
    wavelet_level: int = Field(1, ge=0, le=6)
    threshold: Number = Field(1.0, gt=0)  # for ZC, SSC and WAMP, in baselines
    mains_hz: Number | None = Field(None, ge=16, le=400)  # by default both 50 and 60
    muscles: list[str] | None = None  # the channels' names, for a source that gives none
    lifted_above_ohm: Number = Field(100_000.0, gt=0)


@dataclass(slots=True)
class _Signal:
    """All that can be made only once the EMG's rate and channels are known."""

    rate_hz: float
    channel_count: int
    filter: EmgFilter
    contact: ContactJudge
    first_baseline: FirstBaseline
    since_s: float  # when the baseline was last begun


class EmgPipeline(AffectLearner[EmgSettings], WindowedPipeline[EmgSettings]):
    """Valence and arousal from facial EMG, by a trained model.

    With no model, valence sets the smile against the frown, and arousal comes from the heart and the skin.
    """

    name = "emg"
    label = "Facial EMG"
    settings_model = EmgSettings
    inputs: tuple[str, ...] = ("emg",)
    optional_inputs = ("emg_contact", "eda", *HEART_SIGNALS)
    recipe: ClassVar[Mapping[str, Any]] = {"reduction": "mrmr", "keep": 30, "classifier": "knn"}
    paper_split = "people"
    free_settings = AffectLearner.free_settings | {"mains_hz", "muscles", "lifted_above_ohm"}

    def __init__(self, settings: EmgSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.arousal = ArousalSignals()
        self._device_contact = DeviceContact()
        self._signal: _Signal | None = None
        self._rests_until_s = LONG_AGO_S  # there is nothing to work ahead on before then
        if may_compile():
            _compile_kernels()

    @property
    def feature_names(self) -> Sequence[str]:
        names = []
        for channel in self._names:
            names += [f"{feature} {channel}" for feature in features.NAMES]
        return names

    def push(self, chunks: Sequence[Chunk]) -> list[Reading]:
        readings = super().push(chunks)
        if self._signal and not readings and self.reached_s >= self._rests_until_s:
            self._work_ahead(self._signal)
        return readings

    def feed(self, chunk: Chunk) -> None:
        if chunk.signal == "emg":
            self._feed_emg(self._with_muscle_names(chunk))
        elif chunk.signal == "emg_contact":
            self._device_contact.extend(chunk.times_s, chunk.samples > self.settings.lifted_above_ohm)
        else:
            self.arousal.feed(chunk)

    def observe(self, event: Event) -> None:
        super().observe(event)
        signal = self._signal
        if BASELINE.matches(event) and signal:
            signal.since_s = event.time_s
            signal.first_baseline = FirstBaseline(
                signal.contact, signal.channel_count, event.time_s, self.settings.baseline_s
            )

    def read(self, start_s: float, end_s: float) -> Reading:
        signal = self._signal
        if signal is None:
            return self.unknown(start_s, end_s, _NO_EMG)
        if end_s <= signal.since_s:
            return self.unknown(start_s, end_s, _TAKING_BASELINE)
        usual = self._usual_levels(signal, start_s, end_s)
        stretch = signal.contact.judge(start_s, end_s, usual)
        good_shares = np.where(np.isnan(usual.level), 0.0, stretch.good_share)
        is_good = good_shares >= LEAST_GOOD_SHARE

        row = None
        if is_good.all() and self.needs_features:
            sample_count = round((end_s - start_s) * signal.rate_hz)
            row = _features(stretch, usual, sample_count, self.settings.wavelet_level, self.settings.threshold)
        shares = self.classify(start_s, end_s, row)
        guesses = {"arousal": self.arousal.read(end_s, self.settings.hop_s)}

        lost = self._lost_channels(is_good)
        if lost:
            return self.unknown(start_s, end_s, self._why_lost(stretch, lost))
        if not self._is_own_baseline(signal, start_s, end_s):
            guesses["valence"] = self._smile_against_frown(stretch, usual, is_good)
        quality = round(float(np.where(is_good, good_shares, 0).mean()), 3)
        return Reading(self.name, start_s, end_s, True, quality, None, self.affect(shares, guesses))

    def forget(self, before_s: float) -> None:
        self.arousal.forget(before_s)
        if self.settings.baseline == "before":
            before_s -= self.settings.baseline_s
        elif self._signal:
            baseline = self._signal.first_baseline
            baseline.settle(before_s)
            if baseline.measuring_from_s is not None:
                before_s = min(before_s, baseline.measuring_from_s)
        self._device_contact.forget(before_s)
        if self._signal:
            self._signal.contact.forget(before_s)

    def what_a_heuristic_lacks(self, no_valence: bool, no_arousal: bool) -> str | None:
        has_both_muscles = self._channels_of(_SMILING) and self._channels_of(_FROWNING)
        if no_valence and not has_both_muscles:
            return "For valence, name a zygomaticus and a corrugator channel with `muscles`, or train a model."
        if no_arousal and not self.arousal.heard:
            return "For arousal, add a heart or skin sensor, or train a model."
        return _TAKING_BASELINE if no_valence else None

    @property
    def _names(self) -> Sequence[str]:
        if self.input is None:
            return ()
        if self.input.channels:
            return self.input.channels
        return [f"channel {at + 1}" for at in range(self.input.channel_count)]

    def _channels_of(self, muscle: re.Pattern[str]) -> list[int]:
        return [at for at, name in enumerate(self._names) if muscle.search(name)]

    def _with_muscle_names(self, chunk: Chunk) -> Chunk:
        muscles = self.settings.muscles
        if not muscles:
            return chunk
        if len(muscles) != chunk.samples.shape[1]:
            raise InputError(f"`muscles` names {len(muscles)} channels, but emg has {chunk.samples.shape[1]}.")
        return Chunk("emg", chunk.times_s, chunk.samples, chunk.rate_hz, tuple(muscles))

    def _feed_emg(self, chunk: Chunk) -> None:
        if self._signal is None:
            _check_limits(chunk, self.settings)
            self.note_input(chunk)
            self._signal = self._begin(chunk)
        self.note_input(chunk)
        self._signal.contact.store.extend(chunk.times_s, self._signal.filter.push(chunk))

    def _begin(self, chunk: Chunk) -> _Signal:
        settings = self.settings
        count = chunk.samples.shape[1]
        start_s = float(chunk.times_s[0])
        store = BlockStore(chunk.rate_hz, count, settings.window_s + settings.baseline_s)
        contact = ContactJudge(store, self._device_contact)
        emg_filter = EmgFilter(chunk.rate_hz, count, settings.mains_hz)
        baseline = FirstBaseline(contact, count, start_s, settings.baseline_s)
        return _Signal(chunk.rate_hz, count, emg_filter, contact, baseline, since_s=start_s)

    def _work_ahead(self, signal: _Signal) -> None:
        """Measure a few blocks of the next window or its baseline, so that no one push has to measure them all."""
        window = self._next_window()
        if window is None:
            return
        spans_s = [(window.start_s, window.end_s)]
        baseline_s = self.settings.baseline_s
        measuring_from_s = signal.first_baseline.measuring_from_s
        if self.settings.baseline == "before":
            spans_s.append((window.start_s - baseline_s, window.start_s))
        elif measuring_from_s is not None:
            spans_s.append((measuring_from_s, measuring_from_s + baseline_s))
        for start_s, end_s in spans_s:
            if signal.contact.work_ahead(start_s, end_s):
                return
        self._rests_until_s = self.reached_s + 2 * BLOCK_S

    def _usual_levels(self, signal: _Signal, start_s: float, end_s: float) -> UsualLevels:
        """The baseline for a window."""
        if self.settings.baseline == "first":
            return signal.first_baseline.at(end_s)
        from_s = max(signal.since_s, start_s - self.settings.baseline_s)
        until_s = end_s if self._is_own_baseline(signal, start_s, end_s) else start_s
        return signal.contact.judge(from_s, until_s, no_baseline(signal.channel_count)).usual_levels()

    def _is_own_baseline(self, signal: _Signal, start_s: float, end_s: float) -> bool:
        """Whether a window's baseline is no more than the window itself, against which nothing can be told."""
        is_early = start_s < signal.since_s + BLOCK_S
        if self.settings.baseline == "first":
            return is_early and end_s < signal.since_s + self.settings.baseline_s + BLOCK_S
        return is_early

    def _lost_channels(self, is_good: NDArray[np.bool_]) -> list[int]:
        """The bad channels without which there is no answer.

        A model needs every channel. The heuristic needs one of each of its muscles, or any one if they are not named.
        """
        every_channel = list(range(len(is_good)))
        if self.model:
            return [at for at in every_channel if not is_good[at]]
        groups = [self._channels_of(_SMILING), self._channels_of(_FROWNING)]
        if not all(groups):
            groups = [every_channel]
        lost = []
        for group in groups:
            if not is_good[group].any():
                lost += group
        return lost

    def _smile_against_frown(self, stretch: Stretch, usual: UsualLevels, is_good: NDArray[np.bool_]) -> float | None:
        """The heuristic's valence, from −1 to 1: how much more the one muscle rose over its baseline than the other."""
        smiling = [at for at in self._channels_of(_SMILING) if is_good[at]]
        frowning = [at for at in self._channels_of(_FROWNING) if is_good[at]]
        if not smiling or not frowning:
            return None
        rises = np.log(stretch.usual_levels().level / usual.level)
        return math.tanh(rises[smiling].mean() - rises[frowning].mean())

    def _why_lost(self, stretch: Stretch, lost: Sequence[int]) -> str:
        bad = [at for at in lost if stretch.good_share[at] < LEAST_GOOD_SHARE]
        if not bad:
            return f"{self._names[lost[0]]} has no baseline yet. Keep the face relaxed."
        faults = ", ".join(f"{self._names[at]} is {stretch.fault_of(at)}" for at in bad[:_MOST_NAMED_CHANNELS])
        if len(bad) > _MOST_NAMED_CHANNELS:
            faults += ", and more"
        remedy = "Check the electrodes"
        if "baseline" in faults:
            remedy += ", then take the baseline again"
        level_mv = float(np.median(stretch.level))
        if level_mv > 0 and not _LEAST_PLAUSIBLE_MV <= level_mv <= _MOST_PLAUSIBLE_MV:
            remedy += f", and the unit: it reads {level_mv:.2g} mV, which may be µV, V or raw counts"
        return f"EMG: {faults}. {remedy}."


def is_usable_rate(rate_hz: float) -> bool:
    """Whether a muscle's activity can be measured in samples at that rate."""
    return _LOWEST_RATE_HZ * _RATE_TOLERANCE <= rate_hz <= _HIGHEST_RATE_HZ


def _check_limits(chunk: Chunk, settings: EmgSettings) -> None:
    """Raise InputError for a signal that is too slow, too fast or too large for these settings."""
    rate_hz = chunk.rate_hz
    count = chunk.samples.shape[1]
    if not is_usable_rate(rate_hz):
        raise InputError(
            f"emg comes at {rate_hz:.4g} Hz, but needs {_LOWEST_RATE_HZ} to {_HIGHEST_RATE_HZ} Hz. Check the rate."
        )
    if (settings.window_s + settings.baseline_s) * rate_hz * count > _MOST_VALUES:
        raise InputError(
            f"{count} channels at {rate_hz:.5g} Hz are over the limit of {_MOST_VALUES:,} values in a window and "
            "its baseline. Shorten window_s and baseline_s, or choose fewer channels."
        )
    if settings.window_s * rate_hz / 2**settings.wavelet_level < _LEAST_POINTS:
        raise InputError("too few samples are left in a window. Raise window_s or lower wavelet_level.")


def _features(stretch: Stretch, usual: UsualLevels, sample_count: int, level: int, threshold: float) -> Floats:
    """The features of each channel in turn, for a stretch that would hold `sample_count` samples if it were whole."""
    approximations, lengths = features.haar_approximations(
        stretch.samples, stretch.cuts, np.ascontiguousarray(stretch.is_good), usual.level, level, sample_count >> level
    )
    return features.features(approximations, lengths, threshold).ravel()


def _compile_kernels() -> None:
    """Take one block of a made-up channel through every kernel."""
    rate_hz = 100.0
    times_s = np.arange(0, BLOCK_S, 1 / rate_hz)
    contact = ContactJudge(BlockStore(rate_hz, 1, BLOCK_S), DeviceContact())
    contact.store.extend(times_s, EmgFilter(rate_hz, 1, None).push(Chunk("emg", times_s, times_s, rate_hz)))
    stretch = contact.judge(0.0, BLOCK_S, no_baseline(1))
    all_good = stretch._replace(faults=np.zeros_like(stretch.faults))
    _features(all_good, UsualLevels(np.ones(1), np.ones(1)), len(times_s), level=1, threshold=1.0)
