"""python -m benchmarks.ceemd_speed DATA: one whole window of real pressure, beside PyEMD, both on two cores."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import signal

from affectloop.pipelines.iprv import ceemd

PAIRS, SIFTS, CORES = 50, 10, 2


def pressure(data, duration_s=300):
    with np.load(data / "bidmc" / "bidmc_07.npz") as recording:
        samples = signal.resample_poly(recording["abp"][: 125 * duration_s].astype(float), 8, 5, padtype="line")
    return samples - samples.mean()


def peer_modes(samples):
    from PyEMD import EMD

    peer = EMD(FIXE=SIFTS)
    peer.emd(samples, max_imf=ceemd.MODES)
    modes = peer.get_imfs_and_residue()[0][: ceemd.MODES]
    return np.pad(modes, ((0, ceemd.MODES - len(modes)), (0, 0)))


def noisy_copies(samples, pairs):
    noises = (ceemd.noise_of(0, pair, len(samples)) * ceemd.NOISE * samples.std() for pair in range(pairs))
    return [samples + sign * noise for noise in noises for sign in (1, -1)]


def correlations(ours, theirs):
    return np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(ours, theirs, strict=True)])


if __name__ == "__main__":
    samples, times_s = pressure(Path(sys.argv[1])), {}
    ceemd.ceemd(samples, 1, SIFTS, 0)
    for threads in (1, CORES):
        began_s = time.perf_counter()
        ours = ceemd.ceemd(samples, PAIRS, SIFTS, 0, threads)
        times_s[threads] = time.perf_counter() - began_s
    with ProcessPoolExecutor(CORES) as pool:
        list(pool.map(peer_modes, [samples[:2000]] * CORES))
        began_s = time.perf_counter()
        theirs = sum(pool.map(peer_modes, noisy_copies(samples, PAIRS))) / (2 * PAIRS)
        theirs_s = time.perf_counter() - began_s
    print(f"ours {times_s[1]:.2f} s on one core and {times_s[CORES]:.2f} s on two; PyEMD {theirs_s:.1f} s on two")
    print(f"{theirs_s / times_s[CORES]:.0f} times; the modes correlate {correlations(ours, theirs).round(4).tolist()}")
