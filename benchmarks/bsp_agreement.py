"""python -m benchmarks.bsp_agreement DATA: live beats and covariances beside a plain offline, zero-phase version."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage, signal

from affectloop import Chunk
from affectloop.pipelines import create
from affectloop.pipelines.learned.covariances import as_matrices

SETS = {"ptb-multilead": 50, "utah-cardiac-100ch": 60}  # with their mains


class Agreement(NamedTuple):
    reference_beats: int
    found: int
    extra: int
    accepted: int
    median_error: float  # of the covariance: the Frobenius norm of the difference, over that of the offline one
    worst_error: float


def live(samples, rate_hz, **settings):
    """The readings, and each accepted beat's covariance by the time of its R wave."""
    pipeline, found = create("bsp", settings), {}
    pipeline.on_features = lambda _, end_s, features, run: found.update({end_s - 0.4: as_matrices(features)})
    return pipeline.push([Chunk("bsp", np.arange(len(samples)) / rate_hz, samples, rate_hz)]), found


def offline(samples, rate_hz, mains_hz):
    """The paper's steps as it words them, on the whole recording."""
    clean = signal.resample_poly(samples - samples.mean(axis=0), 250, round(rate_hz), axis=0, padtype="line")
    for b, a in (
        signal.iirnotch(mains_hz, 10, 250),
        signal.iirnotch(2 * mains_hz, 10, 250),
        signal.butter(4, 45, fs=250),
    ):
        clean = signal.filtfilt(b, a, clean, axis=0)
    return clean - ndimage.uniform_filter1d(clean, 201, axis=0)


def reference_beats_s(clean):
    """Peaks of the mean squared slope, over the leads that are spiky. Nothing of ours is in it."""
    slopes = np.gradient(clean, axis=0) ** 2
    spiky = np.percentile(slopes, 99.5, axis=0) > 10 * slopes.mean(axis=0)
    energy = ndimage.uniform_filter1d((slopes / np.percentile(slopes, 99.5, axis=0))[:, spiky].mean(axis=1), 15)
    return signal.find_peaks(energy, height=0.4 * np.percentile(energy, 99), distance=70)[0] / 250


def compare(samples, rate_hz, mains_hz):
    clean, (readings, found) = offline(samples, rate_hz, mains_hz), live(samples, rate_hz, mains_hz=mains_hz)
    spline = interpolate.CubicSpline(np.arange(len(clean)) / 250, clean)
    true_s, ours_s = reference_beats_s(clean), np.array([reading.end_s - 0.4 for reading in readings])
    near = np.abs(true_s[:, np.newaxis] - ours_s) < 0.075
    # A beat needs 1 s of signal after it, and the detector 0.6 s before its first.
    due = (true_s > 0.6) & (true_s < len(samples) / rate_hz - 1.05)
    errors = []
    for r_wave_s, ours in found.items():
        good = ~np.isnan(ours.diagonal())
        theirs = np.cov(spline(r_wave_s + np.arange(-70, 101) / 250)[:, good].T)
        errors.append(np.linalg.norm(ours[np.ix_(good, good)] - theirs) / np.linalg.norm(theirs))
    counts = due.sum(), near.any(axis=1)[due].sum(), (~near.any(axis=0)).sum(), len(found)
    return Agreement(*map(int, counts), round(float(np.median(errors)), 4), round(float(max(errors)), 4))


def agreements(data):
    for name, mains_hz in SETS.items():
        for path in sorted((data / name).glob("*.npz")):
            with np.load(path) as archive:
                yield path.stem, compare(archive["bsp"].astype(float), float(archive["bsp_rate"]), mains_hz)


if __name__ == "__main__":
    for row in agreements(Path(sys.argv[1])):
        print(*row)
