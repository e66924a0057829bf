"""python -m benchmarks.qrs DATA: the QRS detector against reference beats, beside SleepECG if it is installed."""

import importlib.util
import sys
from pathlib import Path

import numpy as np

from affectloop import Chunk
from affectloop.pipelines import create
from affectloop.pipelines.dsp.qrs import QrsFinder
from benchmarks.reference import Score, ecg_pairs, recordings

MATCH_S, EDGE_S = 0.1, 1.0


def ours(ecg, rate_hz):
    finder = QrsFinder()
    finder.push(np.arange(len(ecg)) / rate_hz, ecg, rate_hz)
    return finder.complexes.times_s


def sleepecg(ecg, rate_hz):
    from sleepecg import detect_heartbeats

    return detect_heartbeats(ecg, rate_hz) / rate_hz


def share_found(wanted_s, among_s, spans_s):
    """(matched, all) of the beats outside those spans."""
    kept_s = [beat_s for beat_s in wanted_s if not ((spans_s[:, 0] <= beat_s) & (beat_s <= spans_s[:, 1])).any()]
    return sum(np.abs(among_s - beat_s).min() < MATCH_S for beat_s in kept_s), len(kept_s)


def sensitivity_and_precision(folder, detect, sign=1):
    counts = np.zeros((2, 2))
    for recording in recordings(folder):
        ecg, rate_hz, true_s = (
            sign * recording["ecg"].astype(float),
            float(recording["ecg_rate"]),
            recording["r_peaks_s"],
        )
        ends_s = [[0, EDGE_S], [len(ecg) / rate_hz - EDGE_S, np.inf]]
        spans_s = np.vstack([ends_s, recording.get("ref_bad_s", np.empty(0)).reshape(-1, 2)])
        found_s = detect(ecg, rate_hz)
        counts += share_found(true_s, found_s, spans_s), share_found(found_s, true_s, spans_s)
    return counts[:, 0] / counts[:, 1], int(counts[0, 1])


def rmssd_score(folder):
    pairs = []
    for recording in recordings(folder):
        ecg, rate_hz = recording["ecg"], float(recording["ecg_rate"])
        readings = create("stress").push([Chunk("ecg", np.arange(len(ecg)) / rate_hz, ecg, rate_hz)])
        pairs += ecg_pairs(recording, readings)
    return Score.of(pairs)


if __name__ == "__main__":
    data = Path(sys.argv[1])
    for name in ("mitbih", "bidmc"):
        for detect in (ours, sleepecg) if importlib.util.find_spec("sleepecg") else (ours,):
            (sensitivity, precision), beats = sensitivity_and_precision(data / name, detect)
            print(f"{name}, {detect.__name__}: sensitivity {sensitivity:.2%}, precision {precision:.2%}, {beats} beats")
    for name in ("bidmc", "cves-finapres"):
        print(f"RMSSD from the ECG, {name}:", rmssd_score(data / name))
