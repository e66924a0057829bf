"""A simulated person whose heart and skin respond to load and breathing. Never evidence of accuracy."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from affectloop.messages import Chunk, Floats

CALM_RMSSD_MS, LOADED_RMSSD_MS = 45.0, 14.0  # roughly, at load 0 and 1
USUAL_RATES_HZ = {"ppg": 25.0, "eda": 15.0, "acc": 25.0, "ecg": 250.0, "ibi": 0.0, "abp": 200.0}
USUAL_RATES_HZ |= {"emg": 1000.0, "emg_contact": 25.0, "bsp": 250.0}
# An ECG's P, Q, R, S and T: seconds from R, width in seconds, and mV.
_ECG_WAVES = ((-0.16, 0.025, 0.12), (-0.025, 0.008, -0.1), (0.0, 0.01, 1.1), (0.027, 0.009, -0.25), (0.24, 0.045, 0.3))
_MUSCLES = ("Frontalis", "Zygomaticus", "Orbicularis", "Corrugator")
_CHANNELS = {"acc": ("x", "y", "z"), "emg": tuple(f"{side}{name}" for name in _MUSCLES for side in ("Left", "Right"))}
_RESPONSE_S = 4.0
_PULSE_LASTS_S = 2.0


def waves_of_load(time_s: float) -> float:
    """Calm at first, then a hard 50 s and a calm 50 s in turn."""
    return float(time_s >= 0 and time_s % 100 < 50)


def pulse_wave(times_s: Floats, beats_s: Floats) -> Floats:
    """A systolic wave of height about 1 and a dicrotic wave after each beat, pulse upwards."""
    age_s = np.clip(times_s[:, np.newaxis] - beats_s, 0.0, _PULSE_LASTS_S)
    systole = (age_s / 0.16) ** 3 * np.exp(3 - 3 * age_s / 0.16)
    run_off = 0.35 * (age_s / 0.4) ** 4 * np.exp(4 - 4 * age_s / 0.4)
    return np.asarray(np.where(age_s < _PULSE_LASTS_S, systole + run_off, 0.0).sum(axis=1))


def ecg_wave(times_s: Floats, beats_s: Floats) -> Floats:
    """In mV, with an R wave at each beat."""
    age_s = times_s[:, np.newaxis] - beats_s
    waves = (mv * np.exp(-0.5 * ((age_s - at_s) / width_s) ** 2).sum(axis=1) for at_s, width_s, mv in _ECG_WAVES)
    return np.asarray(sum(waves))


class SimulatedPlayer:
    """Set `load` (0 to 1) and `breathing` at any time, and call `advance` for the signals."""

    def __init__(self, seed: int = 0, rates_hz: Mapping[str, float] | None = None, start_s: float = 0.0) -> None:
        self.load = 0.0
        self.breathing = False
        self.beats_s: deque[float] = deque([start_s - 0.5], maxlen=256)
        self._rates_hz = rates_hz or {name: USUAL_RATES_HZ[name] for name in ("ppg", "eda", "acc")}
        self._counts = dict.fromkeys(self._rates_hz, 0)
        # One generator each, so that the size of the steps does not change what is drawn.
        self._body, *sensors = np.random.default_rng(seed).spawn(1 + len(USUAL_RATES_HZ))
        self._noise = dict(zip(USUAL_RATES_HZ, sensors, strict=True))
        self._start_s = self._told_s = start_s
        self._arousal = self._breath_phase = 0.0
        self._arousals: deque[float] = deque([0.0], maxlen=256)
        self._skin_responses: deque[tuple[float, float]] = deque([(start_s - 60, 0.0)], maxlen=32)

    def advance(self, until_s: float) -> list[Chunk]:
        """The samples since the last call, which should be at most a minute ago."""
        while self.beats_s[-1] < until_s:
            self._beat()
        chunks = []
        for name, rate_hz in self._rates_hz.items():
            if name == "ibi":
                chunks += self._intervals(until_s)
                continue
            signal = getattr(self, f"_{name}")
            end = math.ceil((until_s - self._start_s) * rate_hz - 1e-6)
            if end > self._counts[name]:
                times_s = self._start_s + np.arange(self._counts[name], end) / rate_hz
                self._counts[name] = end
                chunks.append(Chunk(name, times_s, signal(times_s), rate_hz, _CHANNELS.get(name, ())))
        return chunks

    def _beat(self) -> None:
        interval_s = 60 / (66 + 20 * self._arousal)
        wanted = 0.0 if self.breathing else self.load
        self._arousal += (wanted - self._arousal) * (1 - math.exp(-interval_s / _RESPONSE_S))
        breath_hz, swing_s = (0.1, 0.13) if self.breathing else (0.25 + 0.08 * self._arousal, 0.045)
        self._breath_phase += 2 * math.pi * breath_hz * interval_s
        variation_s = swing_s * math.sin(self._breath_phase) + self._body.normal(0, 0.012)
        self.beats_s.append(self.beats_s[-1] + interval_s + variation_s * (1 - 0.7 * self._arousal))
        self._arousals.append(self._arousal)
        if self._body.random() < interval_s * (1 + 9 * self._arousal) / 60:
            self._skin_responses.append((self.beats_s[-1], self._body.uniform(0.08, 0.35)))

    def _ppg(self, times_s: Floats) -> Floats:
        beats_s, wave = np.array(self.beats_s), pulse_wave(times_s, self._beats_near(times_s))
        height = 1900 * (1 - 0.3 * np.interp(times_s, beats_s, self._arousals))
        # Like the real sensor: light falls as blood comes in, on a large and wandering offset.
        offset = 150_000 + 500 * np.sin(times_s / 7)
        return np.asarray(np.round(offset - height * wave + self._noise["ppg"].normal(0, 8, len(times_s))))

    def _eda(self, times_s: Floats) -> Floats:
        onsets_s, sizes_us = np.array(self._skin_responses).T
        age_s = np.clip(times_s[:, np.newaxis] - onsets_s, 0.0, None)
        responses_us = 2 * (np.exp(-age_s / 4) - np.exp(-age_s / 0.9)) @ sizes_us
        level_us = 2 + 0.4 * np.interp(times_s, self.beats_s, self._arousals)
        return np.asarray(level_us + responses_us + self._noise["eda"].normal(0, 0.001, len(times_s)))

    def _acc(self, times_s: Floats) -> Floats:
        return self._noise["acc"].normal((-0.14, 0.3, 0.94), 0.003, (len(times_s), 3)).round(3)

    def _abp(self, times_s: Floats) -> Floats:
        return np.asarray(self._noise["abp"].normal(72 + 42 * pulse_wave(times_s, self._beats_near(times_s)), 0.1))

    def _ecg(self, times_s: Floats) -> Floats:
        return self._noise["ecg"].normal(ecg_wave(times_s, self._beats_near(times_s)), 0.01)

    def _bsp(self, times_s: Floats) -> Floats:
        """54 leads, each its own mix of the heartbeat and a slightly later copy."""
        angles = np.linspace(0, 2 * np.pi, 54, endpoint=False)
        early, late = (ecg_wave(times_s - lag_s, self._beats_near(times_s)) for lag_s in (0.0, 0.012))
        leads = np.outer(early, np.cos(angles)) + np.outer(late, 0.5 * np.sin(angles))
        return np.asarray(leads + self._noise["bsp"].normal(0, 0.005, leads.shape))

    def _emg(self, times_s: Floats) -> Floats:
        """A light load brings a smile, and a heavy one a frown."""
        arousal = np.interp(times_s, self.beats_s, self._arousals)
        smile, frown = np.exp(-(((arousal - 0.35) / 0.15) ** 2)), arousal**3
        activity = np.column_stack([0.3 * frown, smile, 0.5 * smile, frown]).repeat(2, axis=1)
        return np.asarray(self._noise["emg"].normal(0, 0.003 + 0.012 * activity))

    def _emg_contact(self, times_s: Floats) -> Floats:
        return self._noise["emg_contact"].normal(8000, 50, (len(times_s), 8))

    def _intervals(self, until_s: float) -> list[Chunk]:
        beats_s = np.array(self.beats_s)
        new = (beats_s[1:] > self._told_s) & (beats_s[1:] <= until_s)
        self._told_s = until_s
        return [Chunk("ibi", beats_s[1:][new], np.diff(beats_s)[new], 0.0)] if new.any() else []

    def _beats_near(self, times_s: Floats) -> Floats:
        beats_s = np.array(self.beats_s)
        return beats_s[beats_s.searchsorted(float(times_s[0]) - _PULSE_LASTS_S) :]
