"""Makes a recording's reference beats from its ECG, with none of our own code. It needs sleepecg and neurokit2.

python -m benchmarks.reference_beats FOLDER compares what it makes with the beats that a data set already holds.

1. SleepECG finds the beats. Each is moved to the apex of its QRS complex, between samples, in the ECG after a
   zero-phase filter from 3 to 35 Hz.
2. `ref_bad_s` runs from one good beat to the next wherever NeuroKit2's detector differs by 20 ms or more, a beat
   correlates under 0.8 with the median beat, or there is no beat for 2.2 s.
3. `irregular_s` lists each interval that is over 25 % from the median of the 11 around it. Early beats stay in
   `r_peaks_s`.

This turns one WFDB record of BIDMC into a file that the benchmarks read:

    record = wfdb.rdrecord("bidmc04")
    signals = dict(zip(record.sig_name, record.p_signal.T))
    arrays = reference_beats(signals["II,"], record.fs)
    for name, title in {"ppg": "PLETH,", "ecg": "II,", "abp": "ABP,"}.items():
        if title in signals:
            arrays[name] = signals[title]
            arrays[f"{name}_rate"] = record.fs

    breaths = wfdb.rdann("bidmc04", "breath")
    by_first_annotator = np.array(breaths.aux_note) == "ann1"
    arrays["breaths_s"] = breaths.sample[by_first_annotator] / record.fs
    np.savez("bidmc_04.npz", **arrays)

That WFDB file has 126 of the first annotator's marks, where the data set's CSV files, which our copy is from, have 133.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from benchmarks.reference import doubtful_spans_s, recordings

_BAND_HZ = (3, 35)
_APEX_WITHIN_S = 0.06
_SHAPE_WITHIN_S = 0.1
_AGREES_WITHIN_S = 0.02
_LEAST_CORRELATION = 0.8
_LONGEST_INTERVAL_S = 2.2
_NEIGHBOURING_INTERVALS = 11
_IRREGULAR_SHARE = 0.25


def reference_beats(ecg: np.ndarray, rate_hz: float) -> dict[str, np.ndarray]:
    """The arrays `r_peaks_s`, `ref_bad_s` and `irregular_s` of docs/data.md."""
    import neurokit2
    import sleepecg

    ecg = ecg.astype(float)
    wave = signal.sosfiltfilt(signal.butter(2, _BAND_HZ, "bandpass", fs=rate_hz, output="sos"), ecg)
    detections = sleepecg.detect_heartbeats(ecg, rate_hz)
    if _points_down(wave, detections, rate_hz):
        ecg = -ecg
        wave = -wave
    beats_s = _apexes_s(wave, detections, rate_hz)

    cleaned = neurokit2.ecg_clean(ecg, sampling_rate=rate_hz)
    second_detections = neurokit2.ecg_findpeaks(cleaned, sampling_rate=rate_hz)["ECG_R_Peaks"]
    second_opinion_s = _apexes_s(wave, second_detections, rate_hz)

    is_good = _has_partner(beats_s, second_opinion_s) & _has_usual_shape(wave, beats_s, rate_hz)
    unconfirmed_s = np.concatenate([beats_s[~is_good], second_opinion_s[~_has_partner(second_opinion_s, beats_s)]])
    return {
        "r_peaks_s": beats_s,
        "ref_bad_s": _unsure_spans_s(beats_s[is_good], unconfirmed_s, len(ecg) / rate_hz),
        "irregular_s": _irregular_spans_s(beats_s),
    }


def _around(wave: np.ndarray, samples: np.ndarray, reach: int) -> np.ndarray:
    """The wave around each of those samples, with shape (samples, 2 × reach + 1)."""
    places = samples[:, np.newaxis] + np.arange(-reach, reach + 1)
    return wave[np.clip(places, 0, len(wave) - 1)]


def _points_down(wave: np.ndarray, detections: np.ndarray, rate_hz: float) -> bool:
    complexes = _around(wave, detections, round(_APEX_WITHIN_S * rate_hz))
    return np.median(-complexes.min(axis=1)) > np.median(complexes.max(axis=1))


def _apexes_s(wave: np.ndarray, detections: np.ndarray, rate_hz: float) -> np.ndarray:
    """The highest point near each detection, between samples, by a parabola through three of them."""
    reach = round(_APEX_WITHIN_S * rate_hz)
    highest = np.unique(detections - reach + _around(wave, detections, reach).argmax(axis=1))
    before, top, after = _around(wave, highest, 1).T
    curvature = before - 2 * top + after
    shifts = np.divide(before - after, 2 * curvature, out=np.zeros(len(top)), where=curvature < 0)
    return (highest + np.clip(shifts, -0.5, 0.5)) / rate_hz


def _has_partner(beats_s: np.ndarray, others_s: np.ndarray) -> np.ndarray:
    return np.array([np.abs(others_s - beat_s).min() < _AGREES_WITHIN_S for beat_s in beats_s])


def _has_usual_shape(wave: np.ndarray, beats_s: np.ndarray, rate_hz: float) -> np.ndarray:
    shapes = _around(wave, np.round(beats_s * rate_hz).astype(int), round(_SHAPE_WITHIN_S * rate_hz))
    usual = np.median(shapes, axis=0)
    return np.array([np.corrcoef(shape, usual)[0, 1] >= _LEAST_CORRELATION for shape in shapes])


def _unsure_spans_s(good_s: np.ndarray, unconfirmed_s: np.ndarray, duration_s: float) -> np.ndarray:
    """Each stretch from one good beat to the next that holds an unconfirmed beat, or is too long."""
    edges_s = np.concatenate([[0], good_s, [duration_s]])
    unconfirmed_counts, _ = np.histogram(unconfirmed_s, edges_s)
    is_unsure = (unconfirmed_counts > 0) | (np.diff(edges_s) > _LONGEST_INTERVAL_S)
    return _spans_s(edges_s, is_unsure)


def _irregular_spans_s(beats_s: np.ndarray) -> np.ndarray:
    intervals_s = np.diff(beats_s)
    usual_s = ndimage.median_filter(intervals_s, _NEIGHBOURING_INTERVALS)
    return _spans_s(beats_s, np.abs(intervals_s - usual_s) > _IRREGULAR_SHARE * usual_s)


def _spans_s(edges_s: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    """The start and end of each chosen stretch between two neighbouring edges."""
    return np.column_stack([edges_s[:-1], edges_s[1:]])[is_chosen]


def _is_inside(times_s: np.ndarray, arrays: dict[str, np.ndarray]) -> np.ndarray:
    """For each time, whether it is in a span that the arrays call unsure or irregular."""
    spans_s = doubtful_spans_s(arrays)
    return np.array([np.any((spans_s[:, 0] <= time_s) & (time_s <= spans_s[:, 1])) for time_s in times_s])


def main(folder: Path) -> None:
    distances_s = []
    is_judged_alike = []
    for recording in recordings(folder):
        made = reference_beats(recording["ecg"], float(recording["ecg_rate"]))
        stored_s = recording["r_peaks_s"]
        distances_s += [np.abs(made["r_peaks_s"] - beat_s).min() for beat_s in stored_s]
        middles_s = (stored_s[:-1] + stored_s[1:]) / 2
        is_judged_alike += list(_is_inside(middles_s, made) == _is_inside(middles_s, recording))
    share_near = np.mean(np.array(distances_s) < 0.001)
    print(f"Of {len(distances_s)} stored beats, {share_near:.2%} are made again within 1 ms")
    print(f"{np.mean(is_judged_alike):.2%} of the intervals are trusted, or doubted, by both")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="one data set, such as DATA/bidmc")
    main(parser.parse_args().folder)
