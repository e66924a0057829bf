"""The sensor's side of the wire: packets from an SD-card file, any other file, or the simulated player."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from affectloop.devices.sensors.emotibit.protocol import OSC_PREFIX, SIGNALS, TAG_OF_OSC_NAME, Packet, signal_name
from affectloop.devices.sensors.emotibit.sd_card import SdCardFile
from affectloop.devices.simulation.scenario import Scenario
from affectloop.messages import Chunk
from affectloop.network import osc

BATCH_S = 0.1
_BOOT_MS = 20_000
_OSC_NAME_OF_TAG = {tag: name for name, tag in TAG_OF_OSC_NAME.items()}
_TAGS = {signal_name(signal, "infrared"): signal.tags for signal in SIGNALS}


def packets(scenario: Scenario) -> Iterator[tuple[float, Packet]]:
    """Each packet, and the seconds from the start at which it leaves."""
    if isinstance(scenario.file, SdCardFile):
        return scenario.repeated(scenario.file.timed_packets)
    rates_hz = {"ppg": float(scenario.ppg_rate_hz), "eda": 15.0, "acc": 25.0}
    return scenario.repeated(lambda: packetize(scenario.batches(rates_hz, BATCH_S)))


def packetize(batches: Iterable[tuple[float, list[Chunk]]]) -> Iterator[tuple[float, Packet]]:
    numbers = itertools.cycle(range(1 << 16))
    for due_s, chunks in batches:
        for chunk in chunks:
            stamp_ms = _BOOT_MS + math.floor(chunk.times_s[-1] * 1000)
            for tag, samples in zip(_TAGS[chunk.signal], chunk.samples.T, strict=False):
                number = next(numbers)
                if np.isfinite(samples).all():  # missing samples become a lost packet
                    yield due_s, Packet(stamp_ms, number, len(samples), tag, [f"{x:.7g}" for x in samples])


def as_line(packet: Packet) -> bytes:
    return packet.line().encode()


def as_osc(packet: Packet) -> bytes | None:
    """One message a packet, wrapped in a bundle of its own, for the tags that the Oscilloscope relays."""
    if packet.tag not in _OSC_NAME_OF_TAG:
        return None
    try:
        return osc.bundle(osc.encode(OSC_PREFIX + _OSC_NAME_OF_TAG[packet.tag], packet.samples()))
    except (ValueError, OverflowError):
        return None
