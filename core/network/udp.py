"""UDP in and out. Only a `ReplyingSocket` does both: on Windows, sending to a closed port stops asyncio's transport."""

import asyncio
import contextlib
import errno
import logging
import socket
from collections.abc import Callable
from typing import Any, TypeAlias

from affectloop.errors import InputError

Address: TypeAlias = tuple[str, int]

LOOPBACK = "127.0.0.1"
MAX_DATAGRAM_BYTES = 16_384
_RECEIVE_BUFFER_BYTES = 1 << 22  # a sender that has stalled may release a minute's packets at once
_MOST_AT_ONCE = 32


class _Receiver(asyncio.DatagramProtocol):
    def __init__(self, receive: Callable[[bytes, Address], None]) -> None:
        self._receive = receive
        self._socket: socket.socket | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # Windows' own loop has the next read under way already, and reading past it would change the order.
        if isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop):
            self._socket = socket.socket(fileno=transport.get_extra_info("socket").fileno())
            self._socket.setblocking(False)
            vars(transport)["max_size"] = MAX_DATAGRAM_BYTES + 1  # asyncio would allocate 256 kB for each read

    def connection_lost(self, exc: Exception | None) -> None:
        if self._socket:
            self._socket.detach()  # the transport closes it

    def datagram_received(self, data: bytes, addr: Any) -> None:
        """Also takes those that wait behind it: a turn of the loop for each would cost more than handling them."""
        self._receive(data, addr)
        for _ in range(_MOST_AT_ONCE if self._socket else 0):
            assert self._socket
            try:
                waiting = self._socket.recvfrom(MAX_DATAGRAM_BYTES + 1)
            except OSError:
                return
            self._receive(*waiting)


async def listen(
    address: Address, receive: Callable[[bytes, Address], None], setting: str
) -> asyncio.DatagramTransport:
    """Call `receive` with each datagram. `setting` tells the user what to change if that fails."""
    try:
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: _Receiver(receive), local_addr=address, family=socket.AF_INET
        )
    except (OSError, UnicodeError) as error:
        raise cannot_listen("UDP", address, error, setting) from None
    with contextlib.suppress(OSError):
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    return transport


async def close(transport: asyncio.BaseTransport | None) -> None:
    if transport:
        transport.close()
        await asyncio.sleep(0)  # the socket is released on the loop's next turn


def cannot_listen(protocol: str, address: Address, error: Exception, setting: str) -> InputError:
    host, port = address
    if getattr(error, "errno", None) in (errno.EADDRINUSE, getattr(errno, "WSAEADDRINUSE", errno.EADDRINUSE)):
        return InputError(
            f"{protocol} port {port} is already in use. Close the program that holds it "
            f"(another affectloop?), or change the port of {setting}."
        )
    return InputError(
        f"Cannot listen on {host}, {protocol} port {port}: {getattr(error, 'strerror', None) or error}. "
        f"Give {setting} an address of this computer and a port above 1023."
    )


def resolve(host: str, port: int) -> Address:
    """Look a name up once, so that sending never waits. IPv4, which Unity's receivers expect."""
    try:
        return socket.gethostbyname(host), port
    except (OSError, UnicodeError):
        raise InputError(f"The host '{host}' was not found. Check the name, or give its IPv4 address.") from None


def reaching(listen_host: str, port: int) -> Address:
    """Where to send to a program on this computer that listens there."""
    return resolve(LOOPBACK if listen_host == "0.0.0.0" else listen_host, port)


def parse_address(text: str, option: str) -> Address:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and 0 < int(port) < 65536):
        raise InputError(f"{option} is '{text}', but should be HOST:PORT, such as 127.0.0.1:9100.")
    return host or LOOPBACK, int(port)


class Sender:
    """Sends without ever waiting or raising. An absent receiver costs nothing."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self.dropped = 0

    def send(self, datagram: bytes, address: Address) -> None:
        try:
            self._socket.sendto(datagram, address)
        except OSError:
            self.dropped += 1

    def close(self) -> None:
        self._socket.close()


class ReplyingSocket:
    """Listens on a port, and answers from that same port, as stateful firewalls and Docker demand.

    When an answer meets a closed port, Windows fails the next read with a connection reset. asyncio's transport then
    never reads again (CPython issue 127057), so this class does its own reading.
    """

    def __init__(self, address: Address, receive: Callable[[bytes, Address], None], setting: str) -> None:
        """Calls `receive` with each datagram. `setting` tells the user what to change if the port cannot be had."""
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(address)
        except (OSError, UnicodeError, TypeError) as error:
            self._socket.close()
            raise cannot_listen("UDP", address, error, setting) from None
        self._socket.setblocking(False)
        for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, buffer, _RECEIVE_BUFFER_BYTES)
        self.port: int = self._socket.getsockname()[1]
        self._receive = receive
        self._reading = asyncio.create_task(self._read())

    def send(self, datagram: bytes, address: Address) -> None:
        """Never waits or raises."""
        with contextlib.suppress(OSError):
            self._socket.sendto(datagram, address)

    async def close(self) -> None:
        """Safe to call twice."""
        self._reading.cancel()
        await asyncio.wait([self._reading])
        await asyncio.sleep(0)  # the loop lets go of the socket on its next turn
        self._socket.close()

    async def _read(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            for _ in range(_MOST_AT_ONCE):
                try:
                    datagram, sender = await loop.sock_recvfrom(self._socket, MAX_DATAGRAM_BYTES + 1)
                except OSError:
                    continue
                try:
                    if sender:  # some versions of Python report the reset as a datagram from nobody
                        self._receive(datagram, sender)
                except Exception:
                    logging.getLogger(__name__).exception("A datagram could not be handled.")
            await asyncio.sleep(0)  # a flood must take turns with the rest
