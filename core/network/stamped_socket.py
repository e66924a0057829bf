"""A listening UDP socket that knows when each datagram arrived, however late the loop comes to take it."""

import asyncio
import contextlib
import socket
import struct
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import TypeAlias

from affectloop.clock import Clock
from affectloop.network import udp

Arrival: TypeAlias = tuple[bytes, udp.Address, float]  # a datagram, its sender, and when it came

MOST_AT_ONCE = 128
_RECEIVE_BUFFER_BYTES = 1 << 22  # a sender that has stalled may release a minute's packets at once
_READ_BYTES = udp.MAX_DATAGRAM_BYTES + 1  # one more, so that a datagram that is too large shows as such
_SO_TIMESTAMP = 29  # Linux's number, which Python does not export
_TIMEVAL = struct.Struct("ll")
_STAMP_BYTES = 64
_MOST_WAITING = 10_000  # over a minute of one EmotiBit
_LOOK_UP_EVERY_S = 0.2


class StampedSocket(ABC):
    """Datagrams wait in it until they are taken. Nothing is ever sent from it."""

    def __init__(self, bound: socket.socket, clock: Clock, on_waiting: Callable[[], None]) -> None:
        self.port: int = bound.getsockname()[1]
        self._socket, self._clock, self._on_waiting = bound, clock, on_waiting
        self._loop = asyncio.get_running_loop()
        self._is_watched = False

    @abstractmethod
    def take(self) -> list[Arrival]:
        """The oldest datagrams that wait, up to `MOST_AT_ONCE`. A time may be too late, but never too early."""

    @abstractmethod
    def watch(self, is_watched: bool) -> None:
        """While it is watched, the loop calls `on_waiting` as soon as there is something to take."""

    @abstractmethod
    async def close(self) -> None:
        """Release the port. Safe to call twice."""


class KernelStamped(StampedSocket):
    """Linux stamps each datagram itself, so that waiting costs nothing."""

    def __init__(self, bound: socket.socket, clock: Clock, on_waiting: Callable[[], None]) -> None:
        super().__init__(bound, clock, on_waiting)
        bound.setblocking(False)
        self._last_s = clock.now()
        self._offset_s = self._offset_now_s()

    def take(self) -> list[Arrival]:
        # The stamps are dates, and the date may have been set since. The larger offset errs on the late side.
        newest_offset_s = self._offset_now_s()
        offset_s = max(self._offset_s, newest_offset_s)
        received = []
        try:
            for _ in range(MOST_AT_ONCE):
                received.append(self._socket.recvmsg(_READ_BYTES, _STAMP_BYTES))
        except OSError:  # no more are waiting
            self._offset_s = newest_offset_s
        arrivals, last_s, now_s = [], self._last_s, self._clock.now()
        for datagram, notes, _, sender in received:
            seconds, microseconds = _TIMEVAL.unpack(notes[0][2])
            arrived_s = seconds + offset_s + microseconds * 1e-6
            if arrived_s > now_s:
                last_s = now_s
            elif arrived_s > last_s:
                last_s = arrived_s
            arrivals.append((datagram, sender, last_s))
        self._last_s = last_s
        return arrivals

    def watch(self, is_watched: bool) -> None:
        if is_watched and not self._is_watched:
            self._loop.add_reader(self._socket.fileno(), self._on_waiting)
        elif self._is_watched and not is_watched:
            self._loop.remove_reader(self._socket.fileno())
        self._is_watched = is_watched

    async def close(self) -> None:
        self.watch(False)
        self._socket.close()

    def _offset_now_s(self) -> float:
        """From the date to our clock. It is read twice, since the process may be held up between the two clocks."""
        first_s = -time.time() + self._clock.now()
        second_s = -time.time() + self._clock.now()
        return min(first_s, second_s)


class ThreadStamped(StampedSocket):
    """On other systems a thread waits for each datagram, and does nothing but note the time."""

    def __init__(self, bound: socket.socket, clock: Clock, on_waiting: Callable[[], None]) -> None:
        super().__init__(bound, clock, on_waiting)
        bound.settimeout(_LOOK_UP_EVERY_S)
        self._waiting: deque[Arrival] = deque(maxlen=_MOST_WAITING)
        self._is_call_due = self._is_closing = False
        self._thread = threading.Thread(target=self._read, name=f"affectloop-udp-{self.port}", daemon=True)
        self._thread.start()

    def take(self) -> list[Arrival]:
        return [self._waiting.popleft() for _ in range(min(len(self._waiting), MOST_AT_ONCE))]

    def watch(self, is_watched: bool) -> None:
        self._is_watched = is_watched
        self._call_soon()

    async def close(self) -> None:
        if self._is_closing:
            return
        self._is_watched, self._is_closing = False, True
        try:
            with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as waker:
                waker.sendto(b"", udp.reaching(*self._socket.getsockname()))  # or else it ends at its next timeout
            await asyncio.to_thread(self._thread.join)
        finally:
            self._socket.close()

    def _read(self) -> None:
        while not self._is_closing:
            try:
                datagram, sender = self._socket.recvfrom(1 << 16)  # Windows fails a read that is too short
            except OSError:
                continue
            self._waiting.append((datagram[:_READ_BYTES], sender, self._clock.now()))
            self._call_soon()

    def _call_soon(self) -> None:
        if self._is_watched and self._waiting and not self._is_call_due:
            self._is_call_due = True
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._call)

    def _call(self) -> None:
        self._is_call_due = False
        if self._is_watched:
            self._on_waiting()
            self._call_soon()


def listen(address: udp.Address, clock: Clock, on_waiting: Callable[[], None], setting: str) -> StampedSocket:
    """The best kind that this system has. `setting` tells the user what to change if the port cannot be had."""
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    kind = KernelStamped if _ask_for_stamps(bound) else ThreadStamped
    with contextlib.suppress(OSError):
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    try:
        bound.bind(address)
    except (OSError, UnicodeError, TypeError) as error:
        bound.close()
        raise udp.cannot_listen("UDP", address, error, setting) from None
    return kind(bound, clock, on_waiting)


def _ask_for_stamps(unbound: socket.socket) -> bool:
    """Whether the kernel will stamp what arrives."""
    if sys.platform != "linux":
        return False
    try:
        unbound.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
    except OSError:
        return False
    return True
