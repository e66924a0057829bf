"""OSC on the wire: python-osc's codec, behind checks that make it safe on any bytes."""

import re
import struct
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from pythonosc import osc_message
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

from affectloop.network.udp import MAX_DATAGRAM_BYTES

MAX_BUNDLE_DEPTH = 8
_BUNDLE = b"#bundle\x00"
_IMMEDIATELY = (1).to_bytes(8, "big")
_KNOWN_TAGS = frozenset(",ifsdhTF")
_NUMBERS_HEAD = re.compile(rb"/[!-~]{1,200}\0{1,4},[fi]{1,1024}\0")


class Layout(NamedTuple):
    """How a datagram that holds one message of numbers is laid out. Nearly all of a sensor's traffic is such."""

    address: str
    numbers: struct.Struct  # unpacks the whole datagram
    opening: bytes  # what comes before a bundle's time tag, which may differ from one to the next
    head: bytes  # the rest, up to the numbers
    head_at: int

    def fits(self, datagram: bytes) -> bool:
        """Whether another datagram of the same length is laid out so too."""
        return datagram.startswith(self.head, self.head_at) and datagram.startswith(self.opening)


def layout_of(datagram: bytes) -> Layout | None:
    """None unless it is one message of numbers, bare or alone in a bundle."""
    start = 20 if datagram.startswith(_BUNDLE) and int.from_bytes(datagram[16:20]) == len(datagram) - 20 else 0
    head = _NUMBERS_HEAD.match(datagram, start)
    layout = _layout(head[0], start) if head else None
    return layout if layout and layout.numbers.size == len(datagram) else None


def decode(datagram: bytes) -> list[tuple[str, list[Any]]]:
    """Every message's address and arguments. Raises ValueError on anything malformed."""
    if len(datagram) > MAX_DATAGRAM_BYTES:
        raise ValueError("datagram too large")
    if layout := layout_of(datagram):
        return [(layout.address, list(layout.numbers.unpack(datagram)))]
    try:
        return [_decode_message(part) for part in _unbundle(datagram, depth=0)]
    except (osc_types.ParseError, osc_message.ParseError) as error:
        raise ValueError(str(error)) from None


def encode(address: str, values: Sequence[float | int | str]) -> bytes:
    """A message of `f`, `i` and `s`, or `T` and `F` for a bool, which only VRChat should be sent."""
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value, "f" if isinstance(value, float) else None)
    return builder.build().dgram


def bundle(message: bytes) -> bytes:
    return _BUNDLE + _IMMEDIATELY + len(message).to_bytes(4, "big") + message


@lru_cache(maxsize=1024)
def _layout(head: bytes, start: int) -> Layout | None:
    """For a message that begins so, at `start` in its datagram. It is many times quicker than python-osc."""
    padded_address, _, tags = head[:-1].rpartition(b",")
    if len(padded_address) % 4:
        return None
    address = padded_address.rstrip(b"\0").decode()
    numbers = struct.Struct(f">{start + -(-len(head) // 4) * 4}x{tags.decode()}")
    if not start:
        return Layout(address, numbers, b"", head, 0)
    return Layout(address, numbers, _BUNDLE, (numbers.size - start).to_bytes(4) + head, start - 4)


def _unbundle(packet: bytes, depth: int) -> Iterator[bytes]:
    # python-osc's own bundle parser trusts the element sizes and recurses without limit.
    if not packet.startswith(_BUNDLE):
        yield packet
        return
    if depth == MAX_BUNDLE_DEPTH or len(packet) < 16:
        raise ValueError("bundle cut short or nested too deeply")
    at = 16
    while at < len(packet):
        end = at + 4 + int.from_bytes(packet[at : at + 4], "big")
        if end > len(packet):
            raise ValueError("bundle cut short")
        yield from _unbundle(packet[at + 4 : end], depth + 1)
        at = end


def _decode_message(packet: bytes) -> tuple[str, list[Any]]:
    if not packet.startswith(b"/") or len(packet) % 4:
        raise ValueError("not an OSC message")
    _, at = osc_types.get_string(packet, 0)
    if at < len(packet):
        tags, at = osc_types.get_string(packet, at)
        # python-osc would log an unknown tag and misread the rest, and pads missing floats with zeros.
        least_bytes = sum(8 if tag in "dh" else 4 for tag in tags if tag in "ifsdh")
        if not _KNOWN_TAGS.issuperset(tags) or at + least_bytes > len(packet):
            raise ValueError("unknown type tag, or arguments cut short")
    message = osc_message.OscMessage(packet)
    return message.address, message.params
