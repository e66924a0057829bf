"""From EmotiBit's two wire formats to chunks. No sockets and no clock: the caller says what time it is."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from affectloop.devices.base import DeviceStatus
from affectloop.devices.sensors.emotibit.assembler import Assembler
from affectloop.devices.sensors.emotibit.protocol import (
    TAG_OF_OSC_NAME,
    Packet,
    PpgChannel,
    checked_samples,
    packets_in,
)
from affectloop.devices.timing.clock_follower import ClockFollower
from affectloop.devices.timing.sample_clock import BACKLOG_S, BY_ARRIVAL, BY_DEVICE_STAMP
from affectloop.messages import Chunk, Event
from affectloop.network import osc
from affectloop.network.udp import MAX_DATAGRAM_BYTES

_QUIET_S = 0.5
_REPEAT_WITHIN_S = 0.02
_REMEMBERED_PACKETS = 1024
_REMEMBERED_LAYOUTS = 256
_TELLING_BYTES = slice(20, 40)  # where the address is, in a bundle of one message
# The device buffers up to 4.8 s, so a stamp that is further out of line than this is a restart or damage.
_MOST_STAMP_STEP_S = 6.0
_PACKETS_TO_BELIEVE_A_JUMP = 3
# The Oscilloscope relays from its window's thread. Dragging the window stalls it, and then the backlog comes at once.
_BACKLOG_DRAINS_S = 2.0


class OscDecoder:
    """The OSC relay has no stamps or counters, so arrival is all there is to go by."""

    def __init__(self, status: DeviceStatus, ppg_channel: PpgChannel = "infrared") -> None:
        self._status = status
        self._assembler = Assembler(status, BY_ARRIVAL, ppg_channel)
        self._recent: dict[str, deque[Sequence[float]]] = defaultdict(lambda: deque(maxlen=3))
        self._arrived_s: dict[str, float] = {}
        self._layouts: dict[tuple[int, bytes], tuple[str | None, osc.Layout]] = {}
        self._resumed_s = -math.inf
        self.is_saving_power = False  # this relay never says

    @staticmethod
    def recognises(datagram: bytes) -> bool:
        """Whether a datagram comes from an Oscilloscope."""
        try:
            return any(address.startswith("/EmotiBit/") or _tag_at(address) for address, _ in osc.decode(datagram))
        except ValueError:
            return False

    def receive(self, datagram: bytes, now_s: float) -> list[Chunk | Event]:
        self.add(datagram, now_s)
        return self.drain()

    def add(self, datagram: bytes, now_s: float) -> None:
        """Take a datagram that arrived at `now_s`. Its samples come out of a later `drain` or `poll`."""
        status = self._status
        try:
            for tag, samples in self._packets_in(datagram):
                if -math.inf < status.heard_s < now_s - _QUIET_S:
                    self._resumed_s = now_s
                status.heard_s = now_s
                if self._is_repeat(tag, samples, now_s):
                    status.duplicate_packets += 1
                else:
                    self._assembler.add_unstamped(tag, samples, now_s)
        except ValueError:
            status.malformed_packets += 1

    def drain(self) -> list[Chunk | Event]:
        return [*self._assembler.drain()]

    def drain_urgent(self) -> list[Chunk | Event]:
        """The pulse alone. All else waits for a `poll`."""
        return [*self._assembler.drain_pulse()]

    def poll(self, now_s: float = math.inf) -> list[Chunk | Event]:
        """Release all that has been timed, and what was held for a sensor that has gone quiet."""
        self._assembler.flush(now_s - _QUIET_S)
        self._assembler.release()
        return self.drain()

    def _packets_in(self, datagram: bytes) -> Iterable[tuple[str, Sequence[float]]]:
        """The tag and samples of each message that is wanted. A datagram laid out like an earlier one is not parsed."""
        key = (len(datagram), datagram[_TELLING_BYTES])
        known = self._layouts.get(key)
        if known is None or not known[1].fits(datagram):
            if not (layout := osc.layout_of(datagram)):
                tagged = ((_tag_at(address), arguments) for address, arguments in osc.decode(datagram))
                return ((tag, tuple(checked_samples(arguments))) for tag, arguments in tagged if tag)
            if len(self._layouts) >= _REMEMBERED_LAYOUTS:
                self._layouts.clear()
            known = self._layouts[key] = (_tag_at(layout.address), layout)
        tag, layout = known
        if not tag:
            return ()
        samples = layout.numbers.unpack(datagram)
        if not math.isfinite(sum(samples)):
            raise ValueError("not numbers")
        return ((tag, samples),)

    def _is_repeat(self, tag: str, samples: Sequence[float], now_s: float) -> bool:
        recent, before_s = self._recent[tag], self._arrived_s.get(tag, -math.inf)
        self._arrived_s[tag] = now_s
        is_prompt = now_s - before_s < _REPEAT_WITHIN_S and now_s - self._resumed_s > _BACKLOG_DRAINS_S
        # A changing pulse never gives the same values twice running, whereas a resting accelerometer does.
        if (is_prompt or tag[0] == "P") and samples in recent:
            return len(samples) > 1 and (is_prompt or len(set(samples)) > 1)
        recent.append(samples)
        return False


@lru_cache(maxsize=256)
def _tag_at(address: str) -> str | None:
    return TAG_OF_OSC_NAME.get(address.rpartition("/")[2])


class PacketDecoder:
    """Packet lines. Their stamps show what was lost; the host's clock says how long a device second is."""

    def __init__(
        self,
        status: DeviceStatus,
        ppg_channel: PpgChannel = "infrared",
        only: Collection[str] | None = None,
        file_pace: float = 1.0,
    ) -> None:
        """`file_pace` is the length of a device second, for lines that come with no time of arrival."""
        self._status = status
        self._assembler = Assembler(status, BY_DEVICE_STAMP, ppg_channel, self.host_s, only)
        self._timeline: ClockFollower | None = None
        self._file_pace, self._file_offset_s = file_pace, 0.0
        self._seen: dict[tuple[int, int, str], None] = {}
        self._stamp_s = math.nan
        self._out_of_line: list[Packet] = []
        self._events: list[Event] = []
        self._backlog: tuple[float, float] | None = None  # when packets last made up some lateness, and what was left
        self.is_saving_power = False

    @staticmethod
    def recognises(datagram: bytes) -> bool:
        """Whether a datagram comes from an Oscilloscope."""
        return len(datagram) <= MAX_DATAGRAM_BYTES and bool(packets_in(datagram))

    def host_s(self, stamp_s: float) -> float:
        return self._timeline.time_s(stamp_s) if self._timeline else self._file_offset_s + stamp_s * self._file_pace

    def receive(self, datagram: bytes, now_s: float) -> list[Chunk | Event]:
        self.add(datagram, now_s)
        return self.drain()

    def add(self, datagram: bytes, now_s: float) -> None:
        """Take a datagram that arrived at `now_s`. Its samples come out of a later `drain` or `poll`."""
        if len(datagram) > MAX_DATAGRAM_BYTES or not datagram.strip():
            self._status.malformed_packets += 1
            return
        for line in datagram.decode(errors="replace").splitlines():
            self.add_line(line, now_s)

    def add_line(self, line: str, now_s: float | None = None) -> None:
        if not line.strip():
            return
        try:
            packet = Packet.parse(line)
        except ValueError:
            self._status.malformed_packets += 1
            return
        stamp_s = packet.stamp_ms / 1000
        if self._in_line(stamp_s, now_s):
            self._status.malformed_packets += len(self._out_of_line)
            self._out_of_line.clear()
            self._take(packet, now_s)
            return
        if self._out_of_line and abs(stamp_s - self._out_of_line[0].stamp_ms / 1000) > _MOST_STAMP_STEP_S:
            self._status.malformed_packets += len(self._out_of_line)
            self._out_of_line.clear()
        self._out_of_line.append(packet)
        if len(self._out_of_line) == _PACKETS_TO_BELIEVE_A_JUMP:
            self._restart(stamp_s, now_s)

    def poll(self, now_s: float = math.inf) -> list[Chunk | Event]:
        """Release all that has been timed, and what was held for a sensor that has gone quiet."""
        if now_s - self._status.heard_s > _QUIET_S:
            self._assembler.flush()
        self._assembler.release()
        return self.drain()

    def drain(self) -> list[Chunk | Event]:
        events, self._events = self._events, []
        return [*self._assembler.drain(), *events]

    def drain_urgent(self) -> list[Chunk | Event]:
        """All that is ready, since stamped packets are timed as they come."""
        return self.drain()

    def _in_line(self, stamp_s: float, now_s: float | None) -> bool:
        continues = abs(stamp_s - self._stamp_s) < _MOST_STAMP_STEP_S
        if not self._timeline or now_s is None:
            return continues
        lateness_s = self._timeline.lateness_s(stamp_s, now_s)
        if continues:
            self._follow_backlog(lateness_s, now_s)
        # A backlog may have overflowed the socket's buffer, so within one the stamps may also leap ahead.
        is_waiting = self._is_backlog(now_s) and stamp_s > self._stamp_s - _MOST_STAMP_STEP_S
        return lateness_s > -_MOST_STAMP_STEP_S / 2 and (lateness_s < _MOST_STAMP_STEP_S or is_waiting)

    def _follow_backlog(self, lateness_s: float, now_s: float) -> None:
        if lateness_s < BACKLOG_S:
            self._backlog = None
        elif not self._backlog or abs(lateness_s - self._backlog[1]) > 1.0:
            self._backlog = (now_s, lateness_s)

    def _is_backlog(self, now_s: float) -> bool:
        """Late packets are a backlog while they catch up. If they stay as late, one of the clocks has stepped."""
        return self._backlog is not None and now_s - self._backlog[0] < _BACKLOG_DRAINS_S

    def _restart(self, stamp_s: float, now_s: float | None) -> None:
        """The first packets, a reboot, or the stamp's wrap after 49 days."""
        self._assembler.restart()
        self._seen.clear()
        self._backlog = None
        if now_s is not None:
            self._timeline = ClockFollower(stamp_s, now_s)
        elif not stamp_s > self._stamp_s:
            resume_s = 0.0 if math.isnan(self._stamp_s) else self.host_s(self._stamp_s) + _MOST_STAMP_STEP_S
            self._file_offset_s = resume_s - stamp_s * self._file_pace
        packets, self._out_of_line = self._out_of_line, []
        for packet in packets:
            self._take(packet, now_s)

    def _take(self, packet: Packet, now_s: float | None) -> None:
        key = (packet.stamp_ms, packet.number, packet.tag)
        if key in self._seen:
            self._status.duplicate_packets += 1
            return
        self._stamp_s = stamp_s = packet.stamp_ms / 1000
        try:
            if self._assembler.wants(packet.tag):
                samples = packet.samples()
                if self._timeline and now_s is not None:
                    self._status.heard_s = now_s
                    self.is_saving_power = False
                    if not self._is_backlog(now_s):
                        self._timeline.observe(stamp_s, now_s)
                self._assembler.add(packet.tag, samples, stamp_s)
            elif packet.tag == "B%":
                self._status.battery_percent = packet.samples()[-1]
            elif packet.tag == "DC":
                counts = [int(field) for field in packet.payload if field.isdecimal()]
                self._status.clipped_samples += sum(counts) or len(packet.payload)
            elif packet.tag == "EM" and "PS" in packet.payload[:-1]:
                self.is_saving_power = packet.payload[packet.payload.index("PS") + 1] != "MN"
            elif (text := packet.marker_text()) is not None:
                self._events.append(Event("marker", self.host_s(stamp_s), {"text": text}))
        except ValueError:
            self._status.malformed_packets += 1
            return
        self._seen[key] = None
        if len(self._seen) > _REMEMBERED_PACKETS:
            del self._seen[next(iter(self._seen))]
