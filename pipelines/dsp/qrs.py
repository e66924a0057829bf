"""Pan and Tompkins' QRS detector (1985), streaming, for an ECG of any rate and either polarity.

Departures: the filters are symmetric, so they shift nothing; one set of thresholds serves
for their two; one peak can raise the signal level only so far, and silence lowers it, so an
artefact or a drop in amplitude is outlived; and each beat is timed at its apex, between samples.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from affectloop.messages import Floats
from affectloop.pipelines.dsp.beats import BAD_SHAPE, BEAT, Rows
from affectloop.pipelines.dsp.compiling import may_compile
from affectloop.pipelines.dsp.jit import kernel
from affectloop.pipelines.dsp.resample import GAP_PERIODS, Resampler
from affectloop.pipelines.dsp.robust import median
from affectloop.pipelines.dsp.sample_buffer import SampleBuffer
from affectloop.pipelines.dsp.shapes import judge_shapes, typical_shape

GRID_HZ = 250.0
LOWEST_RATE_HZ = 80
_CUTOFF_HZ, _REACH_S = 30.0, 0.06

# Half-widths in grid points: of the low-pass, the high-pass and the integration; the refractory
# period; the search for the apex; and the shape that is kept.
_LOW, _HIGH, _INTEGRATION, _REFRACTORY, _APEX, _SHAPE = 3, 20, 18, 50, 19, 22
_MARGIN = _REFRACTORY + _INTEGRATION + _HIGH + 2 * _LOW + 2
_T_WAVE_WITHIN_S, _T_WAVE_SLOPE = 0.36, 0.5
_SEARCH_BACK_AFTER = 1.66  # usual intervals
_FADE_AFTER_S = 2.0
_STANDS_OUT = 3.0  # over the quietest moment nearby, which mains hum alone never does

DELAY_S = _REACH_S + (GAP_PERIODS + 1) / LOWEST_RATE_HZ + (_MARGIN + 2) / GRID_HZ

COMPLEX = np.dtype(
    [
        ("time_s", np.float64),  # of its energy
        ("decided_s", np.float64),  # the time of the peak at which it was taken for a beat
        ("energy", np.float64),
        ("slope", np.float64),
        ("last_gap_s", np.float64),
        # Upwards, then downwards: a window picks the direction in which its beats are taller.
        ("apex_s", np.float64, 2),
        ("height", np.float64, 2),
        ("shape", np.float64, (2, 2 * _SHAPE + 1)),
    ]
)
_LEVELS = np.dtype([(name, np.float64) for name in ("signal", "noise", "interval_s", "beat_s", "slope", "faded_s")])


class QrsFinder:
    """Streams samples in and collects QRS complexes in `complexes`."""

    def __init__(self, learning_s: float = 2.0) -> None:
        self.complexes = SampleBuffer(COMPLEX)
        self._resampler = Resampler(GRID_HZ, _CUTOFF_HZ, _REACH_S, bridge_s=0.0)
        self._grid = SampleBuffer()
        self._last_gap_s = -math.inf
        self._undecided = np.empty(0, COMPLEX)
        self._levels = np.zeros(1, _LEVELS)
        self._seen, self._learning_s = 0, learning_s
        if may_compile():
            _find_peaks(np.empty(0), np.empty(0), 0.0)
            _decide(self._undecided, 0, self._levels, learning_s)

    def push(self, times_s: Floats, samples: Floats, rate_hz: float) -> None:
        self._grid.extend(*self._resampler.push(times_s, samples, rate_hz))
        grid_times_s = self._grid.times_s
        if len(grid_times_s) <= 2 * _MARGIN:
            return
        peaks, self._last_gap_s = _find_peaks(grid_times_s, self._grid.values, self._last_gap_s)
        self._grid.drop_before(grid_times_s[-2 * _MARGIN])
        if len(peaks):
            peaks = np.concatenate([self._undecided, peaks])
            keep_from, seen = _decide(peaks, self._seen, self._levels, self._learning_s)
            beats = peaks[:keep_from][~np.isnan(peaks["decided_s"][:keep_from])]
            self.complexes.extend(beats["time_s"], beats)
            self._undecided, self._seen = peaks[keep_from:], seen - keep_from


@kernel
def find_beats(complexes: Rows) -> Rows:
    """Beats at the taller apex, each judged by its shape."""
    count = len(complexes)
    upwards, shapes = np.empty(count), np.empty((count, 2 * _SHAPE + 1))
    for i in range(count):
        upwards[i] = complexes[i]["height"][0] - complexes[i]["height"][1]
    side = int(median(upwards) < 0)
    beats = np.zeros(count, BEAT)
    for i in range(count):
        found, beat = complexes[i], beats[i]
        beat["time_s"], beat["height"], beat["verdict"] = found["apex_s"][side], found["height"][side], BAD_SHAPE
        beat["after_gap"] = i == 0 or found["last_gap_s"] > beats[i - 1]["time_s"]
        for k in range(2 * _SHAPE + 1):
            shapes[i, k] = found["shape"][side, k]
    if count >= 3:
        judge_shapes(beats, shapes, typical_shape(shapes), GRID_HZ)
    return beats


@kernel
def _mean_around(values: Floats, reach: int) -> Floats:
    """Summed afresh at each point, so that how the input was cut leaves no trace in the rounding."""
    means = np.zeros(len(values))
    inner = means[reach : len(values) - reach]
    for lag in range(2 * reach + 1):
        shifted = values[lag:]
        for i in range(len(inner)):
            inner[i] += shifted[i]
    for i in range(len(inner)):
        inner[i] /= 2 * reach + 1
    return means


@kernel
def _find_peaks(times_s: Floats, wave: Floats, last_gap_s: float) -> tuple[NDArray[Any], float]:
    """Band-pass, differentiate, square and integrate; then take each peak that no near one exceeds."""
    smooth = _mean_around(_mean_around(wave, _LOW), _LOW)
    baseline = _mean_around(smooth, _HIGH)
    squares = np.zeros(len(wave))
    for i in range(1, len(wave) - 1):
        squares[i] = ((smooth[i + 1] - smooth[i - 1]) - (baseline[i + 1] - baseline[i - 1])) ** 2
    energy = _mean_around(squares, _INTEGRATION)

    peaks = np.empty(len(wave) // _REFRACTORY + 1, COMPLEX)
    count = 0
    for i in range(_MARGIN, len(wave) - _MARGIN):
        if np.isnan(wave[i]):
            last_gap_s = times_s[i]
        if not _is_peak(energy, i):
            continue
        peak = peaks[count]
        peak["time_s"], peak["decided_s"], peak["last_gap_s"] = times_s[i], np.nan, last_gap_s
        peak["energy"], peak["slope"] = energy[i], np.sqrt(squares[i - _APEX : i + _APEX + 1].max())
        level = median(wave[i - _REFRACTORY : i + _REFRACTORY + 1])
        for side in range(2):
            sign = 1.0 - 2 * side
            apex = i - _APEX
            for k in range(i - _APEX, i + _APEX + 1):
                apex = k if sign * wave[k] > sign * wave[apex] else apex
            bend = wave[apex - 1] - 2 * wave[apex] + wave[apex + 1]
            offset = min(0.5, max(-0.5, (wave[apex - 1] - wave[apex + 1]) / (2 * bend))) if bend else 0.0
            height = max(sign * (wave[apex] - level), 1e-300)
            peak["apex_s"][side], peak["height"][side] = times_s[apex] + offset / GRID_HZ, height
            for k in range(-_SHAPE, _SHAPE + 1):
                value = wave[apex + k] + offset * (wave[apex + k + 1] - wave[apex + k - 1]) / 2
                peak["shape"][side, k + _SHAPE] = min(9.0, max(-9.0, sign * (value - level) / height))
        count += 1
    return peaks[:count], last_gap_s


@kernel
def _is_peak(energy: Floats, at: int) -> bool:
    quietest = energy[at]
    for lag in range(1, _REFRACTORY + 1):
        if not (energy[at] > energy[at - lag] and energy[at] >= energy[at + lag]):
            return False
        quietest = min(quietest, energy[at - lag], energy[at + lag])
    return bool(energy[at] > _STANDS_OUT * quietest)


@kernel
def _decide(peaks: Rows, seen: int, state: Rows, learning_s: float) -> tuple[int, int]:
    """Mark the beats, from `seen` on. Gives the first peak that may yet be needed, and how many were seen."""
    levels = state[0]
    learned_s = -np.inf
    if not levels["signal"]:
        learned = 0
        while learned < len(peaks) and peaks[learned]["time_s"] < peaks[0]["time_s"] + learning_s:
            learned += 1
        if learned == len(peaks):
            return 0, 0
        for i in range(learned + 1):
            levels["signal"] = max(levels["signal"], peaks[i]["energy"] / 2)
        learned_s = peaks[learned]["time_s"]
        levels["interval_s"], levels["beat_s"], levels["faded_s"] = 1.0, peaks[0]["time_s"] - 1.0, learned_s

    keep_from = 0
    for i in range(seen, len(peaks)):
        now_s = peaks[i]["time_s"]
        decided_s = max(now_s, learned_s)
        if now_s - levels["beat_s"] > _SEARCH_BACK_AFTER * levels["interval_s"]:
            best = -1
            for k in range(keep_from, i):
                if _is_beat(peaks[k], levels, 0.5) and (best < 0 or peaks[k]["energy"] > peaks[best]["energy"]):
                    best = k
            if best >= 0:
                _accept(peaks[best], levels, decided_s, 0.25)
                keep_from = best + 1
        if now_s - max(levels["beat_s"] + _FADE_AFTER_S, levels["faded_s"]) > 0:
            levels["signal"] = max(peaks[i]["energy"], levels["signal"] / 8)
            levels["noise"] = min(levels["noise"], levels["signal"] / 8)
            levels["faded_s"] = now_s + 0.5
        if _is_beat(peaks[i], levels, 1.0):
            _accept(peaks[i], levels, decided_s, 0.125)
            keep_from = i + 1
        else:
            levels["noise"] += 0.125 * (min(peaks[i]["energy"], levels["signal"]) - levels["noise"])
            while now_s - peaks[keep_from]["time_s"] > 2 * _FADE_AFTER_S:
                keep_from += 1
    return keep_from, len(peaks)


@kernel
def _is_beat(peak: Any, levels: Any, share_of_threshold: float) -> bool:
    is_t_wave = peak["time_s"] - levels["beat_s"] < _T_WAVE_WITHIN_S and peak["slope"] < _T_WAVE_SLOPE * levels["slope"]
    threshold = levels["noise"] + 0.25 * (levels["signal"] - levels["noise"])
    return bool(peak["energy"] > share_of_threshold * threshold and not is_t_wave)


@kernel
def _accept(peak: Any, levels: Any, decided_s: float, weight: float) -> None:
    peak["decided_s"] = decided_s
    levels["signal"] += weight * (min(peak["energy"], 4 * levels["signal"]) - levels["signal"])
    levels["interval_s"] += 0.125 * (min(2.0, peak["time_s"] - levels["beat_s"]) - levels["interval_s"])
    levels["beat_s"], levels["slope"] = peak["time_s"], peak["slope"]
