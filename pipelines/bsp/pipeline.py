"""The `bsp` pipeline: a covariance across the leads, and a reading, for each heartbeat."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats, Reading
from affectloop.pipelines.affect import AffectLearner
from affectloop.pipelines.base import Measure
from affectloop.pipelines.bsp import filters, r_waves
from affectloop.pipelines.bsp.rejection import MOST_BAD_SHARE, LeadJudge, RhythmJudge
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.heart.arousal import ArousalEstimate
from affectloop.pipelines.learned import covariances
from affectloop.pipelines.learned.learner import LearnerSettings
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.windowed import LONG_GAP_S
from affectloop.settings import Number

RATES_HZ, LEADS = (120, 4096), (2, 256)
_SILENT_AFTER_S = 4.0  # the detector may take over 3 s to learn its levels
_KEPT_S = _SILENT_AFTER_S + filters.NEEDS_S[0]
_LARGEST = 1e12

NO_BEAT = "No heartbeat is found. Check the reference and ground electrodes."
CUT_OFF = "Samples are missing around this beat."
FIRST_BEAT = "Learning the beat's shape."
SUDDEN = "This beat came out of rhythm."


class BspSettings(LearnerSettings):
    mains_hz: Number = Field(50.0, ge=45, le=65)
    baseline_s: Number = Field(45.0, ge=1, le=600)  # of the heuristic
    smoothing_beats: int = Field(10, ge=1, le=100)  # a model's votes are averaged over this many


class BspPipeline(AffectLearner[BspSettings]):
    name = "bsp"
    label = "Body surface"
    settings_model = BspSettings
    inputs: tuple[str, ...] = ("bsp",)
    optional_inputs = ("eda",)
    own_measures = (Measure("heart_rate_bpm", "Heart rate", "bpm", "heart/rate"), Measure("good_leads", "Good leads"))
    recipe = {"covariances": True, "reduction": "pca", "keep": 54, "classifier": "svm", "tries": 20}  # noqa: RUF012
    targets = ("valence", "arousal", "label")
    paper_split = "rows"
    free_settings = frozenset(BspSettings.model_fields)
    depends_on_rate = False

    def __init__(self, settings: BspSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.arousal = ArousalEstimate(self.settings.baseline_s)
        self._response = filters.response(self.settings.mains_hz)
        self._leads, self._rhythm = LeadJudge(), RhythmJudge()
        self._votes: deque[dict[str, dict[str, float]]] = deque(maxlen=self.settings.smoothing_beats)
        self._triangle: Floats | None = None
        self._told_s = math.nan  # the time of the last beat, or of the last word that there was none
        self._raw, self._finder = SampleBuffer((np.float64, (2,))), r_waves.RWaveFinder(filters.RATE_HZ)
        if may_compile():
            self._raw.extend(np.arange(50) / filters.RATE_HZ, np.zeros((50, 2)))
            self._finder.push(self._raw, 50)
            filters.covariance(filters.filtered_beat(self._raw.times_s, self._raw.values, 0.0, self._response))

    @property
    def lead_names(self) -> Sequence[str]:
        known = self.input
        return known.channels or [str(at + 1) for at in range(known.channel_count)] if known else ()

    @property
    def feature_names(self) -> Sequence[str]:
        names = self.lead_names
        return [f"{names[first]}×{names[second]}" for first, second in zip(*covariances.pairs(len(names)), strict=True)]

    def push(self, chunks: Sequence[Chunk]) -> list[Reading]:
        for chunk in chunks:
            if chunk.signal == "eda":
                self.arousal.feed(chunk)
            elif chunk.signal == "bsp":
                if not self.input:
                    self._begin(chunk)
                self.note_input(chunk)
                self._raw.extend(chunk.times_s, np.where(np.abs(chunk.samples) < _LARGEST, chunk.samples, np.nan))
                self._finder.push(self._raw, len(chunk))
        readings = []
        while self.input and (reading := self._next_reading(float(self._raw.times_s[-1]))):
            readings.append(reading)
        if readings:
            self._raw.drop_before(self._told_s - _KEPT_S)
        if readings or not self.input:
            self.arousal.forget(self._told_s if readings else max((c.times_s[0] for c in chunks), default=-math.inf))
        return readings

    def picture(self) -> Mapping[str, float | None]:
        """The paper's torso map: each lead's covariances with the good leads, summed, in mV²."""
        if self._triangle is None:
            return {}
        matrix = covariances.as_matrices(self._triangle)
        sums = zip(self.lead_names, np.nansum(matrix, axis=1).tolist(), np.isnan(matrix.diagonal()), strict=True)
        return {name: None if is_bad else float(f"{total:.4g}") for name, total, is_bad in sums}

    def what_a_heuristic_lacks(self, no_valence: bool, no_arousal: bool) -> str | None:
        return "Body-surface potentials give valence only through a trained model."

    def _begin(self, chunk: Chunk) -> None:
        leads = chunk.samples.shape[1]
        if not (RATES_HZ[0] * 0.97 <= chunk.rate_hz <= RATES_HZ[1] * 1.03 and LEADS[0] <= leads <= LEADS[1]):
            raise InputError(
                f"bsp has {leads} leads at {chunk.rate_hz:.4g} Hz, but needs {LEADS[0]} to {LEADS[1]} leads at "
                f"{RATES_HZ[0]} to {RATES_HZ[1]} Hz. Check the rate, and that each lead is a column."
            )
        self._raw, self._finder = SampleBuffer((np.float64, (leads,))), r_waves.RWaveFinder(chunk.rate_hz)
        self.origin_s = self._told_s = float(chunk.times_s[0])

    def _next_reading(self, reached_s: float) -> Reading | None:
        found, deadline_s = self._finder.complexes, self._told_s + _SILENT_AFTER_S
        found.drop_before(self._told_s)
        if len(found.values) and found.values[0]["decided_s"] <= deadline_s:
            r_wave_s, time_s = float(found.values[0]["apex_s"][0]), float(found.times_s[0])
            if reached_s < r_wave_s + filters.NEEDS_S[1]:
                return None
            self._told_s = math.nextafter(time_s, math.inf)
            return self._read_beat(r_wave_s)
        if reached_s < deadline_s + max(r_waves.DELAY_S, filters.NEEDS_S[1]):
            return None
        start_s, self._told_s, self._triangle = self._told_s, deadline_s, None
        if self.skips_gaps and not self._raw.count(deadline_s, deadline_s + LONG_GAP_S):
            later_s, _ = self._raw.between(deadline_s, math.inf)
            self._told_s = float(later_s[0]) if len(later_s) else deadline_s
        self._votes.clear()
        return self._rejected(start_s, deadline_s, NO_BEAT)

    def _read_beat(self, r_wave_s: float) -> Reading:
        start_s = max(self.origin_s, r_wave_s - filters.BEFORE / filters.RATE_HZ)
        end_s = r_wave_s + filters.AFTER / filters.RATE_HZ
        beat = self._beat_at(r_wave_s)
        bad = None if beat is None else self._leads.bad_leads(beat)
        looks_good = bad is not None and bool(bad.mean() <= MOST_BAD_SHARE)
        is_sudden = self._rhythm.is_sudden(r_wave_s, looks_good or (beat is not None and bad is None))
        if beat is None or bad is None:
            return self._rejected(start_s, end_s, CUT_OFF if beat is None else FIRST_BEAT)
        if is_sudden or not looks_good:
            return self._rejected(start_s, end_s, SUDDEN if is_sudden else self._why(bad))
        self._triangle = filters.covariance(np.where(bad[:, np.newaxis], np.nan, beat))
        if votes := self.classify(start_s, end_s, self._triangle):
            if self._votes and self._votes[-1].keys() != votes.keys():  # another model
                self._votes.clear()
            self._votes.append(votes)
        shares = {
            target: {name: fmean(earlier[target].get(name, 0) for earlier in self._votes) for name in own}
            for target, own in votes.items()
        }
        rate_bpm = self._rhythm.heart_rate_bpm
        values = self.affect(shares, {"arousal": self.arousal.read(start_s, end_s, rate_bpm)})
        values |= {"heart_rate_bpm": rate_bpm and round(rate_bpm, 2), "good_leads": int((~bad).sum())}
        return Reading(self.name, start_s, end_s, True, round(1 - 2 * float(bad.mean()), 3), None, values)

    def _beat_at(self, r_wave_s: float) -> Floats | None:
        times_s, samples = self._raw.between(r_wave_s - filters.NEEDS_S[0], r_wave_s + filters.NEEDS_S[1])
        steps_s = np.diff(times_s, prepend=r_wave_s - filters.NEEDS_S[0], append=r_wave_s + filters.NEEDS_S[1])
        if len(times_s) < 100 or steps_s.max() > 1.5 * steps_s.mean():
            return None
        beat = filters.filtered_beat(times_s, samples, r_wave_s, self._response)
        return None if np.isnan(beat[:, 0]).all() else beat

    def _rejected(self, start_s: float, end_s: float, reason: str) -> Reading:
        self.classify(start_s, end_s, None)
        return Reading(self.name, start_s, end_s, False, 0.0, reason, self.affect({}, {}))

    def _why(self, bad: NDArray[np.bool_]) -> str:
        names = [name for name, is_bad in zip(self.lead_names, bad, strict=True) if is_bad]
        listed = ", ".join(names[:5]) + ", …" * (len(names) > 5)
        return f"{len(names)} leads are dead, humming or unsteady ({listed}). Sit still; check them, and mains_hz."
