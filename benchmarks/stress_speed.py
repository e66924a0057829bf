"""python -m benchmarks.stress_speed: an hour of simulated signals, beside band-pass and peak picking; then memory."""

import time
import timeit
import tracemalloc

import numpy as np
from scipy import signal

from affectloop import Chunk
from affectloop.devices.simulation.player import SimulatedPlayer
from affectloop.messages import join
from affectloop.pipelines import create

RATE_HZ = 100
BAND = signal.butter(3, (0.5, 4), "bandpass", fs=RATE_HZ, output="sos")


def minutes(count):
    player = SimulatedPlayer(rates_hz={"ppg": RATE_HZ, "eda": 15, "acc": 25})
    for minute in range(1, count + 1):
        player.load = minute % 2
        yield player.advance(60 * minute)


def peak_picking(ppg):
    """The paper's method: filter each window afresh and take its peaks."""
    values_ms = []
    for end in range(30 * RATE_HZ, len(ppg) + 1, 5 * RATE_HZ):
        wave = signal.sosfiltfilt(BAND, ppg[end - 30 * RATE_HZ : end])
        peaks, _ = signal.find_peaks(wave, distance=0.4 * RATE_HZ, prominence=wave.std() / 2)
        values_ms.append(1000 / RATE_HZ * np.sqrt(np.mean(np.diff(peaks, 2) ** 2)))
    return values_ms


def speed():
    pulse, skin, still = (join(chunks) for chunks in zip(*minutes(60), strict=True))
    # The tracker skips the accelerometer's spectrum while it is still, so busy hands cost more.
    jitter_g = np.random.default_rng(0).normal(0, 0.03, still.samples.shape)
    busy = Chunk("acc", still.times_s, still.samples + jitter_g, still.rate_hz)
    jobs = {
        "the paper's method, on the pulse alone": lambda: peak_picking(-pulse.samples[:, 0]),
        "ours, sitting still": lambda: create("stress", {"detector": "auto"}).push([pulse, skin, still]),
        "ours, with busy hands": lambda: create("stress", {"detector": "auto"}).push([pulse, skin, busy]),
    }
    assert len({len(job()) for job in jobs.values()}) == 1
    rounds = [[timeit.timeit(job, number=1, timer=time.process_time) for job in jobs.values()] for _ in range(15)]
    times_s = np.min(rounds, axis=0)
    for name, own_s in zip(jobs, times_s, strict=True):
        print(f"An hour at {RATE_HZ} Hz, {name}: {own_s:.3f} s of CPU, {times_s[0] / own_s:.1f} times as fast")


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
