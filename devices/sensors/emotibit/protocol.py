"""EmotiBit's signals, and the packet line that Wi-Fi, the UDP relay and the SD card share."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

PpgChannel: TypeAlias = Literal["infrared", "red", "green"]

OSC_PREFIX = "/EmotiBit/0/"
MARKER_TAGS = ("UN", "LM")
PPG_RATES_HZ = (25.0, 100.0)
MAX_SAMPLES_A_PACKET = 1024


class Signal(NamedTuple):
    name: str
    tags: tuple[str, ...]  # one a channel
    osc_names: tuple[str, ...]
    rates_hz: tuple[float, ...]

    @property
    def channels(self) -> tuple[str, ...]:
        return ("x", "y", "z") if len(self.tags) == 3 else ()


SIGNALS = (
    Signal("ppg_infrared", ("PI",), ("PPG:IR",), PPG_RATES_HZ),
    Signal("ppg_red", ("PR",), ("PPG:RED",), PPG_RATES_HZ),
    Signal("ppg_green", ("PG",), ("PPG:GRN",), PPG_RATES_HZ),
    Signal("eda", ("EA",), ("EDA",), (15.0,)),
    Signal("temperature", ("T1",), (), (7.5,)),
    Signal("thermopile", ("TH",), ("THERM",), (7.5,)),
    Signal("acc", ("AX", "AY", "AZ"), ("ACC:X", "ACC:Y", "ACC:Z"), (25.0,)),
    Signal("gyro", ("GX", "GY", "GZ"), ("GYRO:X", "GYRO:Y", "GYRO:Z"), (25.0,)),
    Signal("mag", ("MX", "MY", "MZ"), ("MAG:X", "MAG:Y", "MAG:Z"), (25.0,)),
)
SIGNAL_OF_TAG = {tag: signal for signal in SIGNALS for tag in signal.tags}
TAG_OF_OSC_NAME = {name: tag for s in SIGNALS for tag, name in zip(s.tags, s.osc_names, strict=False)}


def signal_name(signal: Signal, ppg_channel: PpgChannel) -> str:
    """The chosen colour goes by the name `ppg`, which is the one that pipelines use."""
    return "ppg" if signal.name == f"ppg_{ppg_channel}" else signal.name


class Packet(NamedTuple):
    stamp_ms: int  # on the device's clock, of the last sample
    number: int  # one counter for all tags, which wraps
    length: int  # the number of samples; unreliable for other tags
    tag: str
    payload: list[str]

    @classmethod
    def parse(cls, line: str) -> "Packet":
        """Raises ValueError if the line is not a packet."""
        stamp, number, length, tag, version, reliability, *payload = line.strip().rstrip(",").split(",")
        packet = cls(int(stamp), int(number), int(length), tag, payload)
        in_range = 0 <= packet.stamp_ms < 1 << 32 and 0 <= packet.number < 1 << 16
        if not (in_range and len(tag) == 2 and version.isdecimal() and reliability.isdecimal()):
            raise ValueError("not a packet line")
        return packet

    def samples(self) -> list[float]:
        if len(self.payload) != self.length:
            raise ValueError("packet cut short")
        return checked_samples(self.payload)

    @classmethod
    def to_send(cls, now_s: float, number: int, tag: str, payload: Sequence[object]) -> bytes:
        packet = cls(round(now_s * 1000) % (1 << 32), number, len(payload), tag, [str(field) for field in payload])
        return f"{packet.line()}\n".encode()

    def pairs(self) -> dict[str, str]:
        """A payload of keys and values in turn."""
        return dict(zip(self.payload[::2], self.payload[1::2], strict=False))

    def marker_text(self) -> str | None:
        """The text of a note typed in the Oscilloscope, or of an LSL marker that it passed on."""
        if self.tag == "UN":
            return ",".join(self.payload[1:])
        if self.tag == "LM" and "LD" in self.payload:
            return ",".join(self.payload[self.payload.index("LD") + 1 :])
        return None

    def line(self) -> str:
        version = 2 if self.tag in ("DC", "DO") else 1
        return ",".join(map(str, (self.stamp_ms, self.number, self.length, self.tag, version, 100, *self.payload)))


def packet_or_none(line: str) -> Packet | None:
    try:
        return Packet.parse(line)
    except ValueError:
        return None


def packets_in(datagram: bytes) -> list[Packet]:
    return [packet for line in datagram.decode(errors="replace").splitlines() if (packet := packet_or_none(line))]


def checked_samples(values: Iterable[str | float]) -> list[float]:
    samples = list(map(float, values))
    if not 0 < len(samples) <= MAX_SAMPLES_A_PACKET or not math.isfinite(sum(samples)):
        raise ValueError("no samples, too many, or not numbers")
    return samples
