"""python -m benchmarks.stress_speed: an hour of simulated PPG, beside band-pass and peak picking; then memory."""

import timeit
import tracemalloc

import numpy as np
from scipy import signal

from affectloop import Chunk
from affectloop.devices.simulation.player import SimulatedPlayer
from affectloop.pipelines import create

RATE_HZ = 100


def minutes(count):
    player = SimulatedPlayer(rates_hz={"ppg": RATE_HZ, "eda": 15, "acc": 25})
    for minute in range(1, count + 1):
        player.load = minute % 2
        yield player.advance(60 * minute)


def peak_picking(ppg):
    """The paper's method: filter each window afresh and take its peaks."""
    values_ms = []
    for end in range(30 * RATE_HZ, len(ppg) + 1, 5 * RATE_HZ):
        band = signal.butter(3, (0.5, 4), "bandpass", fs=RATE_HZ, output="sos")
        wave = signal.sosfiltfilt(band, ppg[end - 30 * RATE_HZ : end])
        peaks, _ = signal.find_peaks(wave, distance=0.4 * RATE_HZ, prominence=wave.std() / 2)
        values_ms.append(1000 / RATE_HZ * np.sqrt(np.mean(np.diff(peaks, 2) ** 2)))
    return values_ms


def speed():
    hour = [chunks[0] for chunks in minutes(60)]
    ppg = -np.concatenate([chunk.samples[:, 0] for chunk in hour])

    def ours():
        return create("stress").push([Chunk("ppg", np.arange(len(ppg)) / RATE_HZ, ppg, RATE_HZ)])

    assert len(ours()) == len(peak_picking(ppg))
    ours_s, theirs_s = (min(timeit.repeat(job, number=1, repeat=5)) for job in (ours, lambda: peak_picking(ppg)))
    print(f"An hour at {RATE_HZ} Hz: {ours_s:.3f} s against {theirs_s:.3f} s, {theirs_s / ours_s:.1f} times faster")


def memory():
    pipeline, held_kb = create("stress"), np.zeros((10, 60), int)
    tracemalloc.start()
    for minute, chunks in enumerate(minutes(held_kb.size)):
        pipeline.push(chunks)
        held_kb.flat[minute] = tracemalloc.get_traced_memory()[0] // 1024
    print("Most kB held in each of 10 hours:", *held_kb.max(axis=1))


if __name__ == "__main__":
    speed()
    memory()
