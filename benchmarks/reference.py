"""RMSSD from real pulses beside RMSSD from the ECG. The accuracy tests use this too."""

from typing import NamedTuple

import numpy as np
from scipy import interpolate, signal

from affectloop import Chunk
from affectloop.pipelines import create

# Folder: the array that holds its pulse.
ECG_SETS = {"bidmc": "ppg", "neurokit-rest": "ppg", "autonomic-aging": "abp", "cves-finapres": "abp"}
PULSE_LAG_S = 0.4


class Score(NamedTuple):
    windows: int
    answered: float
    mean_error_ms: float
    wrong: float  # off by over 10 ms and 25 %
    varied_windows: int  # answered, with a true RMSSD of 30 ms or more
    varied_ratio: float  # the median of ours over the truth, in those

    @classmethod
    def of(cls, pairs):
        true_ms, ours_ms = np.array(pairs, dtype=float).T
        given = ~np.isnan(ours_ms)
        true_ms, ours_ms = true_ms[given], ours_ms[given]
        errors_ms, varied = np.abs(ours_ms - true_ms), true_ms >= 30
        wrong = (errors_ms > 10) & (errors_ms > true_ms / 4)
        ratio = np.median(ours_ms[varied] / true_ms[varied]) if varied.any() else np.nan
        return cls(len(given), given.mean(), errors_ms.mean(), wrong.mean(), varied.sum(), ratio)


def at_rate(samples, from_hz, to_hz):
    """What a sensor at another rate would have given."""
    low_pass = signal.butter(4, 0.45 * min(from_hz, to_hz), fs=from_hz, output="sos")
    spline = interpolate.CubicSpline(
        np.arange(len(samples)) / from_hz, signal.sosfiltfilt(low_pass, samples.astype(float))
    )
    return spline(np.arange(0, spline.x[-1], 1 / to_hz))


def readings_of(pulse, rate_hz):
    return create("stress").push([Chunk("ppg", np.arange(len(pulse)) / rate_hz, pulse, rate_hz)])


def rmssd_within(beats_s, reading):
    inside_s = beats_s[(reading.start_s < beats_s) & (beats_s <= reading.end_s)]
    return 1000 * np.sqrt(np.mean(np.diff(inside_s, 2) ** 2)) if len(inside_s) >= 15 else None


def ecg_pairs(recording, readings, keep_irregular=False):
    """(true, ours) every 15 s, wherever the ECG is clean and the rhythm regular."""
    spans = [
        *recording["ref_bad_s"].reshape(-1, 2),
        *([] if keep_irregular else recording["irregular_s"].reshape(-1, 2)),
    ]
    return [
        (true_ms, reading.values["rmssd_ms"])
        for reading in readings[::3]
        if not any(start_s < reading.end_s and end_s > reading.start_s - 1 for start_s, end_s in spans)
        and (true_ms := rmssd_within(recording["r_peaks_s"] + PULSE_LAG_S, reading))
    ]


def recordings(folder):
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as archive:
            yield dict(archive)


def chunks_of(recording, *names):
    """Those of the named signals that a recording has, each whole."""
    rates_hz = {name: float(recording[f"{name}_rate"]) for name in names if name in recording}
    return [Chunk(name, np.arange(len(recording[name])) / hz, recording[name], hz) for name, hz in rates_hz.items()]


def phases_of(recording):
    """The start and end of each phase, by its name."""
    spans_s = zip(recording["phase_start_s"], recording["phase_end_s"], strict=True)
    return dict(zip(map(str, recording["phase_name"]), spans_s, strict=True))


def against_ecg(data, name, rate_hz):
    pairs, key = [], ECG_SETS[name]
    for recording in recordings(data / name):
        pulse = at_rate(recording[key], float(recording[f"{key}_rate"]), rate_hz)
        # That volunteer's "irregular" intervals are strong sinus arrhythmia: the very thing to measure.
        pairs += ecg_pairs(recording, readings_of(pulse[: -2 * rate_hz], rate_hz), name == "autonomic-aging")
    return Score.of(pairs)


def against_chest_strap(data):
    """Welltory's phone-camera pulses. The strap's clock is only within 3 s of the camera's."""
    return Score.of(
        [
            (rmssd_within(np.cumsum(recording["ref_rr_s"]), reading), reading.values["rmssd_ms"])
            for recording in recordings(data / "welltory")
            for reading in readings_of(recording["ppg"], float(recording["ppg_rate"]))
        ]
    )
