"""python -m benchmarks.iprv_accuracy DATA: rates and band powers, against the ECG and labelled breaths."""

import sys
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

from affectloop import Chunk
from affectloop.pipelines import create
from affectloop.pipelines.dsp.spectrum import BANDS_HZ
from benchmarks.reference import recordings


def readings_of(recording, key, **settings):
    samples, rate_hz = recording[key], float(recording[f"{key}_rate"])
    return create("iprv", {"hop_s": 150, **settings}).push(
        [Chunk(key, np.arange(len(samples)) / rate_hz, samples, rate_hz)]
    )


def within(times_s, reading):
    return times_s[(times_s > reading.start_s) & (times_s <= reading.end_s)]


def rates(folder, key, **settings):
    """The shares of windows that are answered, and of all windows that are right: within 1 bpm, and within 0.03 Hz."""
    rows = []
    for recording in (recording for recording in recordings(folder) if key in recording):
        for reading in readings_of(recording, key, **settings):
            pulse_bpm, breath_hz = (reading.values[name] or np.nan for name in ("pulse_rate_bpm", "resp_hz"))
            beat_s, breath_s = (np.diff(within(recording[name], reading)).mean() for name in ("r_peaks_s", "breaths_s"))
            rows.append(
                (reading.valid, abs(pulse_bpm - 60 / beat_s) <= 1, breath_hz > 0, abs(breath_hz - 1 / breath_s) <= 0.03)
            )
    names = ("valid", "pulse_right", "breath_given", "breath_right")
    return {"windows": len(rows), **dict(zip(names, np.mean(rows, axis=0).round(3).tolist(), strict=True))}


def ecg_powers(recording, reading):
    """The usual way: intervals through a cubic spline at 4 Hz, and a Hann periodogram."""
    beats_s = within(recording["r_peaks_s"], reading)
    series = interpolate.CubicSpline(beats_s[1:], 1000 * np.diff(beats_s))(np.arange(beats_s[1], beats_s[-1], 0.25))
    hz, density = signal.periodogram(series, 4, "hann", detrend="linear")
    return [density[(hz >= low) & (hz < high)].sum() * hz[1] for low, high in BANDS_HZ.values()]


def bands(folder, **settings):
    """Ours over the ECG's, in windows where the ECG is clean and has no ectopic beat."""
    pairs, windows = [], 0
    for recording in recordings(folder):
        # That volunteer's "irregular" intervals are sinus arrhythmia.
        keys = ["ref_bad_s", *["irregular_s"] * (folder.name != "autonomic-aging")]
        doubtful_s = np.concatenate([recording[key].ravel() for key in keys])
        for reading in readings_of(recording, "abp", hop_s=300, **settings):
            if not len(within(doubtful_s, reading)):
                windows += 1
                pairs += [
                    ([reading.values[f"{band}_ms2"] for band in BANDS_HZ], ecg_powers(recording, reading))
                ] * reading.valid
    ours, theirs = np.log(pairs).transpose(1, 2, 0)
    ratios = {
        band: np.exp(np.percentile(a - b, [10, 50, 90])).round(2).tolist()
        for band, a, b in zip(BANDS_HZ, ours, theirs, strict=True)
    }
    correlations = [round(float(np.corrcoef(a, b)[0, 1]), 2) for a, b in zip(ours, theirs, strict=True)]
    return {"windows": windows, "valid": len(pairs), "ratios": ratios, "log_correlations": correlations}


if __name__ == "__main__":
    data = Path(sys.argv[1])
    print("bidmc abp", rates(data / "bidmc", "abp"), flush=True)
    for name in ("cves-finapres", "autonomic-aging"):
        for limit_band in (True, False):
            print(name, f"limit_band={limit_band}", bands(data / name, limit_band=limit_band), flush=True)
    print("bidmc ppg", rates(data / "bidmc", "ppg"))
