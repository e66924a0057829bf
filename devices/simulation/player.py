"""A simulated person whose heart and skin respond to load and breathing. It is never evidence of accuracy.

The numbers here were chosen to make plausible signals. They come from no study.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from affectloop.devices.simulation.lungs import Lungs
from affectloop.messages import Chunk, Floats

# Roughly what the player's RMSSD is at a load of 0, and of 1.
CALM_RMSSD_MS = 45.0
LOADED_RMSSD_MS = 14.0

# Every signal that the player has. Intervals between beats have no rate. A new signal goes at the end, because the
# order decides which random numbers each signal gets.
USUAL_RATES_HZ = {
    "ppg": 25.0,
    "eda": 15.0,
    "acc": 25.0,
    "ecg": 250.0,
    "ibi": 0.0,
    "abp": 200.0,
    "emg": 1000.0,
    "emg_contact": 25.0,
    "bsp": 250.0,
    "resp": 25.0,
}
_DEFAULT_SIGNALS = ("ppg", "eda", "acc")
_EMG_CHANNELS = (
    "LeftFrontalis",
    "RightFrontalis",
    "LeftZygomaticus",
    "RightZygomaticus",
    "LeftOrbicularis",
    "RightOrbicularis",
    "LeftCorrugator",
    "RightCorrugator",
)
_CHANNELS = {"acc": ("x", "y", "z"), "emg": _EMG_CHANNELS}
_BSP_LEADS = 54

# Arousal runs from 0 to 1, and follows the load with this time constant.
_AROUSAL_LAG_S = 4.0
_CALM_RATE_BPM = 66
_RATE_RISE_BPM = 20  # at full arousal
_VARIABILITY_FALL_SHARE = 0.7  # at full arousal
_INTERVAL_NOISE_S = 0.012
_CALM_SKIN_RESPONSES_A_MINUTE = 1
_MORE_SKIN_RESPONSES_A_MINUTE = 9  # at full arousal
_SKIN_RESPONSE_RANGE_US = (0.08, 0.35)

_PULSE_LASTS_S = 2.0
_BEATS_KEPT = 256
_SKIN_RESPONSES_KEPT = 32
_LOAD_WAVE_S = 50


class _EcgWave(NamedTuple):
    """One of the bumps that make up a simulated heartbeat."""

    after_r_s: float
    width_s: float
    height_mv: float


class _SkinResponse(NamedTuple):
    """One simulated rise of the skin conductance."""

    onset_s: float
    size_us: float


_ECG_WAVES = (
    _EcgWave(-0.16, 0.025, 0.12),  # P
    _EcgWave(-0.025, 0.008, -0.1),  # Q
    _EcgWave(0.0, 0.01, 1.1),  # R
    _EcgWave(0.027, 0.009, -0.25),  # S
    _EcgWave(0.24, 0.045, 0.3),  # T
)


def waves_of_load(time_s: float) -> float:
    """The load of a player with no game: 0 before time 0, and from then on 1 and 0 in turn, for 50 s each."""
    if time_s >= 0 and time_s % (2 * _LOAD_WAVE_S) < _LOAD_WAVE_S:
        return 1.0
    return 0.0


def pulse_wave(times_s: Floats, beats_s: Floats) -> Floats:
    """The pulse at these times, pointing upwards. Each beat raises a wave of height about 1, and a lower, later one."""
    age_s = np.clip(times_s[:, np.newaxis] - beats_s, 0.0, _PULSE_LASTS_S)
    systolic = (age_s / 0.16) ** 3 * np.exp(3 - 3 * age_s / 0.16)  # peaks at 0.16 s
    dicrotic = 0.35 * (age_s / 0.4) ** 4 * np.exp(4 - 4 * age_s / 0.4)  # peaks at 0.4 s
    of_each_beat = np.where(age_s < _PULSE_LASTS_S, systolic + dicrotic, 0.0)
    return np.asarray(of_each_beat.sum(axis=1))


def ecg_wave(times_s: Floats, beats_s: Floats) -> Floats:
    """The ECG at these times in mV, with an R wave at each beat."""
    age_s = times_s[:, np.newaxis] - beats_s
    ecg_mv = np.zeros(len(times_s))
    for wave in _ECG_WAVES:
        bells = np.exp(-0.5 * ((age_s - wave.after_r_s) / wave.width_s) ** 2)
        ecg_mv += wave.height_mv * bells.sum(axis=1)
    return ecg_mv


class SimulatedPlayer:
    """Makes the signals that `rates_hz` names.

    Set `load` (0 to 1), `breathing` and `lungs.pacing` at any time, and call `advance`.
    """

    def __init__(self, seed: int = 0, rates_hz: Mapping[str, float] | None = None, start_s: float = 0.0) -> None:
        self.load = 0.0
        self.breathing = False
        self.lungs = Lungs()
        self.beats_s: deque[float] = deque([start_s - 0.5], maxlen=_BEATS_KEPT)
        if not rates_hz:
            rates_hz = {name: USUAL_RATES_HZ[name] for name in _DEFAULT_SIGNALS}
        self._rates_hz = rates_hz
        self._samples_given = dict.fromkeys(rates_hz, 0)
        self._made_ahead: dict[str, Floats] = dict.fromkeys(rates_hz, np.empty(0))
        self._start_s = start_s
        self._intervals_made_until_s = start_s

        # The body and each signal have a generator of their own, so the size of the steps does not change the draws.
        generators = np.random.default_rng(seed).spawn(1 + len(USUAL_RATES_HZ))
        self._body = generators[0]
        self._noise = dict(zip(USUAL_RATES_HZ, generators[1:], strict=True))

        self._arousal = 0.0
        self._arousal_at_beats: deque[float] = deque([0.0], maxlen=_BEATS_KEPT)
        self._skin_responses = deque([_SkinResponse(start_s - 60, 0.0)], maxlen=_SKIN_RESPONSES_KEPT)
        self._samplers: dict[str, Callable[[Floats], Floats]] = {
            "ppg": self._ppg,
            "eda": self._eda,
            "acc": self._acc,
            "ecg": self._ecg,
            "abp": self._abp,
            "emg": self._emg,
            "emg_contact": self._emg_contact,
            "bsp": self._bsp,
            "resp": self._resp,
        }

    def advance(self, until_s: float) -> list[Chunk]:
        """A chunk for each signal that has new samples since the last call, which should be at most a minute ago."""
        while self.beats_s[-1] < until_s:
            self._add_beat()
        chunks = []
        for name in self._rates_hz:
            chunk = self._new_intervals(until_s) if name == "ibi" else self._new_samples(name, until_s)
            if chunk is not None:
                chunks.append(chunk)
        return chunks

    def _add_beat(self) -> None:
        """Move the body on by one heartbeat."""
        interval_s = 60 / (_CALM_RATE_BPM + _RATE_RISE_BPM * self._arousal)
        wanted_arousal = 0.0 if self.breathing or self.lungs.pacing else self.load
        self._arousal += (wanted_arousal - self._arousal) * (1 - math.exp(-interval_s / _AROUSAL_LAG_S))

        breath_s = self.lungs.breathe(interval_s, self.beats_s[-1] + interval_s, self._arousal, self.breathing)
        variation_s = breath_s + self._body.normal(0, _INTERVAL_NOISE_S)
        variation_s *= 1 - _VARIABILITY_FALL_SHARE * self._arousal
        beat_s = self.beats_s[-1] + interval_s + variation_s
        self.beats_s.append(beat_s)
        self._arousal_at_beats.append(self._arousal)

        responses_a_minute = _CALM_SKIN_RESPONSES_A_MINUTE + _MORE_SKIN_RESPONSES_A_MINUTE * self._arousal
        if self._body.random() < interval_s * responses_a_minute / 60:
            self._skin_responses.append(_SkinResponse(beat_s, self._body.uniform(*_SKIN_RESPONSE_RANGE_US)))

    def _new_samples(self, name: str, until_s: float) -> Chunk | None:
        rate_hz = self._rates_hz[name]
        first = self._samples_given[name]
        end = self._count_before(until_s, rate_hz)
        if end <= first:
            return None
        self._samples_given[name] = end
        ready = self._made_ahead[name]
        if len(ready) < end - first:
            # The body is settled up to its newest beat, and many samples cost hardly more to make than a few.
            settled_end = self._count_before(self.beats_s[-1], rate_hz)
            made = self._samplers[name](self._times_s(first + len(ready), settled_end, rate_hz))
            ready = np.concatenate([ready, made]) if len(ready) else made
        self._made_ahead[name] = ready[end - first :]
        return Chunk(name, self._times_s(first, end, rate_hz), ready[: end - first], rate_hz, _CHANNELS.get(name, ()))

    def _count_before(self, time_s: float, rate_hz: float) -> int:
        return math.ceil((time_s - self._start_s) * rate_hz - 1e-6)  # rounding must not add a sample

    def _times_s(self, first: int, end: int, rate_hz: float) -> Floats:
        return self._start_s + np.arange(first, end) / rate_hz

    def _new_intervals(self, until_s: float) -> Chunk | None:
        beats_s = np.array(self.beats_s)
        ends_s = beats_s[1:]
        is_new = (ends_s > self._intervals_made_until_s) & (ends_s <= until_s)
        self._intervals_made_until_s = until_s
        if not is_new.any():
            return None
        return Chunk("ibi", ends_s[is_new], np.diff(beats_s)[is_new], 0.0)

    def _ppg(self, times_s: Floats) -> Floats:
        """Counts of light, as from an EmotiBit: they fall as blood comes in, from a large offset that wanders."""
        offset = 150_000 + 500 * np.sin(times_s / 7)
        height = 1900 * (1 - 0.3 * self._arousal_at(times_s))
        pulse = pulse_wave(times_s, self._beats_near(times_s))
        noise = self._noise["ppg"].normal(0, 8, len(times_s))
        return np.asarray(np.round(offset - height * pulse + noise))

    def _eda(self, times_s: Floats) -> Floats:
        """Skin conductance in µS: a level that follows arousal, and responses that rise quickly and fade slowly."""
        onsets_s, sizes_us = np.array(self._skin_responses).T
        age_s = np.clip(times_s[:, np.newaxis] - onsets_s, 0.0, None)
        shapes = 2 * (np.exp(-age_s / 4) - np.exp(-age_s / 0.9))
        level_us = 2 + 0.4 * self._arousal_at(times_s)
        noise_us = self._noise["eda"].normal(0, 0.001, len(times_s))
        return np.asarray(level_us + shapes @ sizes_us + noise_us)

    def _resp(self, times_s: Floats) -> Floats:
        """A belt's stretch in per cent, from a level that wanders."""
        level = 40 + 0.3 * np.sin(times_s / 31)
        fullness = self.lungs.fullness(times_s, np.array(self.beats_s))
        return np.asarray(self._noise["resp"].normal(level + 5 * fullness, 0.02))

    def _acc(self, times_s: Floats) -> Floats:
        """Three axes in g, of a hand that lies still."""
        gravity_g = (-0.14, 0.3, 0.94)
        return self._noise["acc"].normal(gravity_g, 0.003, (len(times_s), 3)).round(3)

    def _abp(self, times_s: Floats) -> Floats:
        """Blood pressure in mmHg."""
        pressure_mmhg = 72 + 42 * pulse_wave(times_s, self._beats_near(times_s))
        return np.asarray(self._noise["abp"].normal(pressure_mmhg, 0.1))

    def _ecg(self, times_s: Floats) -> Floats:
        """One lead in mV."""
        return self._noise["ecg"].normal(ecg_wave(times_s, self._beats_near(times_s)), 0.01)

    def _bsp(self, times_s: Floats) -> Floats:
        """54 leads in mV, each its own mix of the heartbeat and a slightly later copy."""
        beats_s = self._beats_near(times_s)
        early_mv = ecg_wave(times_s, beats_s)
        late_mv = ecg_wave(times_s - 0.012, beats_s)
        angles = np.linspace(0, 2 * np.pi, _BSP_LEADS, endpoint=False)
        leads_mv = np.outer(early_mv, np.cos(angles)) + np.outer(late_mv, 0.5 * np.sin(angles))
        return np.asarray(leads_mv + self._noise["bsp"].normal(0, 0.005, leads_mv.shape))

    def _emg(self, times_s: Floats) -> Floats:
        """Eight facial muscles in mV. A light load brings a smile, and a heavy one a frown."""
        arousal = self._arousal_at(times_s)
        smile = np.exp(-(((arousal - 0.35) / 0.15) ** 2))
        frown = arousal**3
        one_side = np.column_stack([0.3 * frown, smile, 0.5 * smile, frown])  # in the order of _EMG_CHANNELS
        activity = one_side.repeat(2, axis=1)
        return np.asarray(self._noise["emg"].normal(0, 0.003 + 0.012 * activity))

    def _emg_contact(self, times_s: Floats) -> Floats:
        """Each electrode's contact in ohms, all of them good."""
        return self._noise["emg_contact"].normal(8000, 50, (len(times_s), len(_EMG_CHANNELS)))

    def _arousal_at(self, times_s: Floats) -> Floats:
        return np.asarray(np.interp(times_s, self.beats_s, self._arousal_at_beats))

    def _beats_near(self, times_s: Floats) -> Floats:
        """The beats that are recent enough to show at these times."""
        beats_s = np.array(self.beats_s)
        first = beats_s.searchsorted(float(times_s[0]) - _PULSE_LASTS_S)
        return beats_s[first:]
