"""python -m benchmarks.packet_faults DATA: what a bad network does to RMSSD, on real pulses sent as an EmotiBit's."""

import itertools
import sys
from pathlib import Path

import numpy as np

from affectloop import Chunk
from affectloop.devices import DeviceStatus
from affectloop.devices.files import open_file
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.relays import OscRelay, UdpRelay
from affectloop.devices.simulation.scenario import Scenario
from affectloop.pipelines import create
from benchmarks.reference import Score, ecg_pairs

FAULTS = [("lost", 0), ("lost", 0.01), ("lost", 0.05), ("reordered", 0.05), ("duplicated", 0.05)]


def through(datagrams, fault, share, seed):
    """Each with up to 20 ms of jitter. A reordered one comes just after the next."""
    random, arriving = np.random.default_rng(seed), []
    for due_s, datagram in datagrams:
        at_s, is_hit = due_s + random.uniform(0, 0.02), random.random() < share
        delays_s = {"lost": [], "reordered": [0.125], "duplicated": [0, 0.002]}[fault] if is_hit else [0]
        arriving += [(at_s + delay_s, datagram) for delay_s in delays_s]
    return sorted(arriving)


def readings_of(relay, datagrams):
    decoder, pipeline = relay.decoder_class(DeviceStatus()), create("stress")
    items = itertools.chain.from_iterable(decoder.receive(datagram, at_s) for at_s, datagram in datagrams)
    return [reading for item in items if isinstance(item, Chunk) for reading in pipeline.push([item])]


def scores(paths, relay, rate_hz, faults=FAULTS):
    """Against the ECG, as in `benchmarks.accuracy`."""
    pairs = {fault: [] for fault in faults}
    for seed, path in enumerate(paths):
        packets = sender.packets(Scenario(open_file(path), ppg_rate_hz=rate_hz))
        datagrams = [(due_s, relay.encode(packet)) for due_s, packet in packets if packet.tag == "PI"]
        with np.load(path) as archive:
            recording = dict(archive)
        for fault, own in pairs.items():
            own += ecg_pairs(recording, readings_of(relay, through(datagrams, *fault, seed)))
    return {fault: Score.of(own) for fault, own in pairs.items()}


if __name__ == "__main__":
    files = sorted((Path(sys.argv[1]) / "bidmc").glob("*.npz"))
    for relay, rate_hz in itertools.product((OscRelay, UdpRelay), (25, 100)):
        for (fault, share), score in scores(files, relay, rate_hz).items():
            figures = "{} windows, {:.1%} answered, mean error {:.1f} ms, {:.1%} wrong".format(*score)
            print(f"{relay.output_name} at {rate_hz} Hz, {share:.0%} {fault}: {figures}", flush=True)
