"""The `iprv` pipeline: the spectrum of the pulse's instantaneous period, and the frequency of breathing."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import ndimage

from affectloop.messages import Chunk, Event, Floats, Reading, Value
from affectloop.pipelines.base import Measure
from affectloop.pipelines.dsp.beats import Rows
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.resample import GAP_PERIODS, Resampler
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.dsp.spectrum import band_powers
from affectloop.pipelines.heart import validity
from affectloop.pipelines.heart.sources import PulseSource
from affectloop.pipelines.iprv import ceemd, rhythms
from affectloop.pipelines.iprv.rhythms import RATE_HZ, SLOW_HZ
from affectloop.pipelines.learned.learner import Learner, LearnerSettings, winner
from affectloop.pipelines.profile import Profile
from affectloop.pipelines.windowed import WindowedPipeline, WindowSettings
from affectloop.settings import Number

FEATURES = ("lf_ms2", "hf_ms2", "vhf_ms2", "lf_hf", "nlf", "nhf", "nvhf", "resp_hz")
RISK_LABEL = "Gaming-disorder risk (a research index, not a diagnosis)"
_DELAY_S = 0.5  # of the resampling, at the lowest rate
_LEAST_TRUSTED_SHARE = 0.55
_SPOILS_S, _STALE_S = 1.5, 20.0
_MOST_LEVEL_SHARE = 0.8

CALIBRATING = "The signal is level or rectangular. Wait for the monitor to finish calibrating."
TOO_FEW = "Too much of the window is missing, irregular or unclear. Keep the hand still and check the cuff or sensor."


class IprvSettings(WindowSettings, LearnerSettings):
    window_s: Number = Field(300.0, ge=60, le=600)
    hop_s: Number = Field(10.0, ge=1, le=600)
    ensemble_pairs: int = Field(50, ge=1, le=1000)
    sifts: int = Field(10, ge=1, le=100)
    seed: int = Field(0, ge=0)
    limit_band: bool = True  # false takes the pulse's modes as they are, as the paper does
    signal: Literal["abp", "ppg"] | None = None
    threads: int | None = Field(None, ge=1, le=256)  # by default every core; live, all but one


class IprvPipeline(Learner[IprvSettings], WindowedPipeline[IprvSettings]):
    name = "iprv"
    label = "Pulse-rate variability"
    settings_model = IprvSettings
    inputs: tuple[str, ...] = ("abp", "ppg")
    state_key = "lf_ms2"
    state_group = "iprv"
    gives_beats = is_heavy = True
    targets = ("risk", "label")
    recipe = {"classifier": "xcsr"}  # noqa: RUF012
    paper_split = "same"
    free_settings = Learner.free_settings | {"threads", "seed", "signal"}
    feature_names = FEATURES

    def __init__(self, settings: IprvSettings, profile: Profile | None = None) -> None:
        super().__init__(settings, profile)
        self.inputs = (settings.signal,) if settings.signal else self.inputs
        self._pulse, self._grid = PulseSource(), SampleBuffer()
        self._resampler: Resampler | None = None
        if may_compile():
            ceemd.ceemd(np.sin(np.arange(100.0)), 1, 1, 0)

    @property
    def measures(self) -> Sequence[Measure]:
        named = (
            *(("lf_ms2", "LF", "ms²"), ("hf_ms2", "HF", "ms²"), ("vhf_ms2", "VHF", "ms²"), ("lf_hf", "LF/HF", "")),
            *(("nlf", "LF share", ""), ("nhf", "HF share", ""), ("nvhf", "VHF share", "")),
            *(("resp_hz", "Breathing", "Hz"), ("pulse_rate_bpm", "Pulse rate", "bpm")),
        )
        # The risk class has no address, so no game ever hears it.
        has_risk = self.model and "risk" in self.model.card.targets
        risk = [Measure("risk_research_index", RISK_LABEL, shown_as="text")] if has_risk else []
        return (*(Measure(key, label, unit, f"iprv/{key}") for key, label, unit in named), *risk, *self.label_measures)

    @property
    def awaits(self) -> str:
        return f"Pulse-rate variability needs {self.settings.window_s / 60:.2g} min of signal."

    def feed(self, chunk: Chunk) -> None:
        self._pulse.feed(chunk)
        if not self._resampler:
            cutoff_hz = 0.4 * min(RATE_HZ, chunk.rate_hz)
            self._resampler = Resampler(RATE_HZ, cutoff_hz, 3 / cutoff_hz, GAP_PERIODS / RATE_HZ)
        self._grid.extend(*self._resampler.push(chunk.times_s, chunk.samples[:, 0], chunk.rate_hz))

    def events(self) -> list[Event]:
        return self._pulse.new_beats()

    def forget(self, before_s: float) -> None:
        self._pulse.forget(before_s)
        self._grid.drop_before(before_s)

    def read(self, start_s: float, end_s: float) -> Reading:
        return self.job(start_s, end_s)()

    def job(self, start_s: float, end_s: float) -> Callable[[], Reading]:
        samples = np.full(round((end_s - start_s - _DELAY_S) * RATE_HZ), np.nan)
        times_s, values = self._grid.between(start_s, start_s + (len(samples) - 1) / RATE_HZ)
        samples[np.round((times_s - start_s) * RATE_HZ).astype(np.intp)] = values
        return partial(self._analyse, start_s, end_s, samples, self._pulse.judged(start_s, end_s))

    def _analyse(self, start_s: float, end_s: float, samples: Floats, beats: Rows) -> Reading:
        settings = self.settings
        values: dict[str, Value] = dict.fromkeys(measure.key for measure in self.measures)
        times_s = start_s + (np.arange((len(samples) - 1) // rhythms.STRIDE) + 0.5) / SLOW_HZ
        timed = np.append(beats["interval_s"] > 0, False)[beats["time_s"].searchsorted(times_s)]
        trusted = ndimage.binary_erosion(timed, iterations=round(_SPOILS_S * SLOW_HZ))
        known = np.flatnonzero(np.isfinite(samples))
        if reason := _why_not(samples[known], beats, timed, trusted):
            self.classify(start_s, end_s, None)
            return Reading(self.name, start_s, end_s, False, 0.0, reason, values)
        whole = np.interp(np.arange(len(samples)), known, samples[known])
        threads = settings.threads or max(1, (os.cpu_count() or 1) - bool(self.run_elsewhere))
        modes = ceemd.ceemd(whole - whole.mean(), settings.ensemble_pairs, settings.sifts, settings.seed, threads)
        usual_hz = 1 / float(np.median(beats["interval_s"][beats["interval_s"] > 0]))
        if (pulse_hz := rhythms.pulse_hz(modes, usual_hz, settings.limit_band)) is None:
            return Reading(self.name, start_s, end_s, False, 0.0, validity.NO_PULSE, values)
        powers = band_powers(np.where(trusted, rhythms.period_ms(pulse_hz, usual_hz), np.nan), SLOW_HZ)
        found = {
            **{f"{band}_ms2": power for band, power in powers.items()},
            "lf_hf": powers["lf"] / powers["hf"],
            **{f"n{band}": power / sum(powers.values()) for band, power in powers.items()},
            "resp_hz": rhythms.breathing_hz(modes, usual_hz, trusted),
            "pulse_rate_bpm": 60 * float(pulse_hz[trusted].mean()),
        }
        values |= {key: value and float(f"{value:.5g}") for key, value in found.items()}
        shares = self.classify(start_s, end_s, np.array([found[key] for key in FEATURES], np.float64))
        values |= {{"risk": "risk_research_index"}.get(target, target): winner(own) for target, own in shares.items()}
        return Reading(self.name, start_s, end_s, True, round(float(trusted.mean()), 3), None, values)


def _why_not(samples: Floats, beats: Rows, timed: NDArray[np.bool_], trusted: NDArray[np.bool_]) -> str | None:
    if not len(beats) or len(samples) < RATE_HZ:
        return validity.NO_SIGNAL
    changes = np.abs(samples[8:] - samples[:-8])
    if (changes < 0.02 * np.percentile(changes, 99)).mean() > _MOST_LEVEL_SHARE:
        return CALIBRATING
    is_stale = not timed[-round(_STALE_S * SLOW_HZ) :].any()
    return (
        TOO_FEW
        if is_stale or timed.mean() < _LEAST_TRUSTED_SHARE or trusted.mean() < _LEAST_TRUSTED_SHARE / 2
        else None
    )
