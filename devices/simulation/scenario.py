"""What a simulator plays, and the faults that it adds on the way."""

import itertools
import math
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from affectloop.clock import Clock
from affectloop.devices.files.base import SignalFile
from affectloop.devices.simulation.player import USUAL_RATES_HZ, SimulatedPlayer, waves_of_load
from affectloop.errors import InputError
from affectloop.messages import Chunk, Floats
from affectloop.network import udp

ItemT = TypeVar("ItemT")

_CALM_START_S = 40.0


@dataclass(frozen=True, slots=True)
class Scenario:
    file: SignalFile | None = None  # or else the simulated player
    seed: int = 0
    load: float | None = None  # by default it comes in waves
    ppg_rate_hz: float = 25.0
    loop: bool = False
    duration_s: float = math.inf
    jitter_s: float = 0.0
    loss: float = 0.0
    muscles: tuple[str, ...] = ()  # the order in which a device sends EMG

    def batches(self, rates_hz: Mapping[str, float], step_s: float) -> Iterator[tuple[float, list[Chunk]]]:
        """The signals at these rates, a step at a time, each batch with the time at which it ends."""
        if self.file:
            yield from _cut([self._in_order(chunk) for chunk in _resampled(self.file, rates_hz)], step_s)
            return
        if not (known := {name: rate_hz for name, rate_hz in rates_hz.items() if name in USUAL_RATES_HZ}):
            raise InputError(f"The simulated player has no {' or '.join(rates_hz)}. Send a file that has, with --from.")
        player = SimulatedPlayer(self.seed, known)
        for due_s in (step * step_s for step in itertools.count(1)):
            player.load = waves_of_load(due_s - _CALM_START_S) if self.load is None else self.load
            yield due_s, [self._in_order(chunk) for chunk in player.advance(due_s)]

    def repeated(self, once: Callable[[], Iterable[tuple[float, ItemT]]]) -> Iterator[tuple[float, ItemT]]:
        """Timed items up to the duration; with `loop`, again and again, as from a sensor that restarts."""
        began_s = due_s = 0.0
        while True:
            for after_s, item in once():
                if (due_s := began_s + after_s) > self.duration_s:
                    return
                yield due_s, item
            if not self.loop or due_s <= began_s:
                return
            began_s = due_s + 1.0

    def through_network(self, items: Iterable[tuple[float, ItemT]]) -> Iterator[tuple[float, ItemT]]:
        """Lose some, and delay each batch without letting one overtake another."""
        random = np.random.default_rng(self.seed)
        arrival_s = 0.0
        for due_s, batch in itertools.groupby(items, key=lambda item: item[0]):
            arrival_s = max(arrival_s, due_s + random.uniform(0, self.jitter_s))
            yield from ((arrival_s, item) for _, item in batch if random.random() >= self.loss)

    async def paced(self, items: Iterable[tuple[float, ItemT]], clock: Clock) -> AsyncIterator[ItemT]:
        """Each item when it would arrive."""
        began_s = None
        for due_s, item in self.through_network(items):
            began_s = clock.now() - due_s if began_s is None else began_s
            if (wait_s := began_s + due_s - clock.now()) > 0:
                await clock.sleep(wait_s)
            yield item

    async def send(self, datagrams: Iterable[tuple[float, bytes]], address: udp.Address, clock: Clock) -> None:
        with closing(udp.Sender()) as sender:
            async for datagram in self.paced(datagrams, clock):
                sender.send(datagram, address)

    def played(self, rates_hz: Mapping[str, float], step_s: float, clock: Clock) -> AsyncIterator[list[Chunk]]:
        return self.paced(self.repeated(lambda: self.batches(rates_hz, step_s)), clock)

    def usual_rate_hz(self, signal: str) -> float:
        return self.ppg_rate_hz if signal == "ppg" else USUAL_RATES_HZ.get(signal, 100.0)

    def _in_order(self, chunk: Chunk) -> Chunk:
        """Each muscle gets the channel of its name. With none, it gets one by its place."""
        if chunk.signal != "emg" or not (self.muscles and chunk.channels):
            return chunk
        names, columns = [name.lower() for name in chunk.channels], []
        for at, muscle in enumerate(muscle.lower() for muscle in self.muscles):
            stem = muscle.removeprefix("left").removeprefix("right").removeprefix("center")[:4]
            alike = [column for column, name in enumerate(names) if stem in name]
            columns.append(names.index(muscle) if muscle in names else alike[0] if alike else at % len(names))
        return Chunk("emg", chunk.times_s, chunk.samples[:, columns], chunk.rate_hz, self.muscles)


def widened(chunk: Chunk, channel_count: int) -> Floats:
    """Its channels, repeated or cut to that many."""
    return chunk.samples[:, np.arange(channel_count) % chunk.samples.shape[1]]


def _resampled(file: SignalFile, rates_hz: Mapping[str, float]) -> list[Chunk]:
    """Whole signals from time 0, as a sensor at those rates would have sampled them."""
    from scipy import interpolate, signal  # slow to import, and only simulators need it

    chunks = file.read(rates_hz)
    if not chunks:
        raise InputError(f"{file.path}: has none of the signals {', '.join(rates_hz)}. Choose another file.")
    origin_s = min(chunk.times_s[0] for chunk in chunks)
    resampled = []
    for chunk in chunks:
        if not chunk.rate_hz:
            resampled.append(chunk.shifted(-origin_s))
            continue
        rate_hz, present = rates_hz[chunk.signal], np.isfinite(chunk.samples).all(axis=1)
        times_s, samples = chunk.times_s[present] - origin_s, chunk.samples[present]
        if len(times_s) < 32:
            continue
        if chunk.rate_hz > 1.1 * rate_hz:
            low_pass = signal.butter(4, 0.45 * rate_hz, fs=chunk.rate_hz, output="sos")
            samples = signal.sosfiltfilt(low_pass, samples, axis=0)
        grid_s = np.arange(times_s[0], times_s[-1], 1 / rate_hz)
        values = interpolate.CubicSpline(times_s, samples)(grid_s)
        values[np.diff(times_s)[times_s.searchsorted(grid_s, "right") - 1] > 2.5 / chunk.rate_hz] = np.nan
        resampled.append(Chunk(chunk.signal, grid_s, values, rate_hz, chunk.channels))
    return resampled


def _cut(chunks: list[Chunk], step_s: float) -> Iterator[tuple[float, list[Chunk]]]:
    for step in range(math.ceil(max((chunk.times_s[-1] for chunk in chunks), default=0) / step_s) + 1):
        edges_s = (step * step_s - 1e-9, (step + 1) * step_s - 1e-9)
        parts = [(chunk, slice(*chunk.times_s.searchsorted(edges_s))) for chunk in chunks]
        yield (step + 1) * step_s, [chunk[part] for chunk, part in parts if part.start < part.stop]
