"""A connection to an MQTT broker that keeps coming back."""

import asyncio
import contextlib
import logging
import os
import ssl
import threading
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import aiomqtt
from pydantic import SecretStr

from affectloop.errors import InputError
from affectloop.network import udp
from affectloop.settings import FilePath, Port, Settings

_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.25, 5.0
_TIMEOUT_S, _KEEPALIVE_S = 3.0, 5

_log = logging.getLogger(__name__)
_library_log = logging.getLogger(f"{__name__}.library")
_library_log.disabled = True  # what matters comes back as an exception


class BrokerSettings(Settings):
    host: str = udp.LOOPBACK
    port: Port | None = None  # 1883, or 8883 with TLS
    username: str | None = None
    password: SecretStr | None = None
    password_env: str | None = None  # the environment variable that holds it
    tls: bool = False
    ca_file: FilePath | None = None  # by default, the system's authorities
    cert_file: FilePath | None = None
    key_file: FilePath | None = None


class _TlsSocket(ssl.SSLSocket):
    """After a failed handshake, paho would leave its socket open."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


class Broker:
    """Runs its connections in a thread: aiomqtt needs a selector loop, which is not Windows' default."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._settings, self._tls, self._password = settings, _tls_context(settings), _password(settings)
        self._port = settings.port or (8883 if self._tls else 1883)
        self.address = f"{settings.host}:{self._port}"
        self.problem: str | None = "not connected yet"
        self.loop = asyncio.SelectorEventLoop()
        self._stop = asyncio.Event()
        self._thread: threading.Thread | None = None

    def start(self, *jobs: Coroutine[Any, Any, None]) -> None:
        self._thread = threading.Thread(target=self._run, args=jobs, name="affectloop-mqtt", daemon=True)
        self._thread.start()

    async def stop(self) -> None:
        if thread := self._thread:
            self._thread = None
            self.loop.call_soon_threadsafe(self._stop.set)
            await asyncio.to_thread(thread.join, _TIMEOUT_S)

    async def stay_connected(
        self, use: Callable[[aiomqtt.Client], Awaitable[None]], will: aiomqtt.Will | None = None
    ) -> None:
        settings, wait_s = self._settings, _FIRST_WAIT_S
        while True:
            client = aiomqtt.Client(
                settings.host,
                self._port,
                username=settings.username,
                password=self._password,
                tls_context=self._tls,
                will=will,
                timeout=_TIMEOUT_S,
                keepalive=_KEEPALIVE_S,
                max_queued_incoming_messages=10_000,
                logger=_library_log,
            )
            try:
                async with contextlib.AsyncExitStack() as stack:
                    connecting = asyncio.create_task(stack.enter_async_context(client))
                    try:
                        await asyncio.shield(connecting)
                    finally:  # cancelled halfway, it would leave its socket open
                        await asyncio.gather(connecting, return_exceptions=True)
                    self.problem, wait_s = None, _FIRST_WAIT_S
                    await use(client)
            except (aiomqtt.MqttError, ValueError) as error:  # ValueError: a host name that cannot be one
                if str(error) != self.problem:
                    _log.warning(
                        "MQTT at %s: %s. Check the broker and the settings; trying again.", self.address, error
                    )
                self.problem = str(error)
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)

    def _run(self, *jobs: Coroutine[Any, Any, None]) -> None:
        async def until_stopped() -> None:
            tasks = [asyncio.create_task(job) for job in jobs]
            await self._stop.wait()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

        with contextlib.closing(asyncio.Runner(loop_factory=lambda: self.loop)) as runner:
            runner.run(until_stopped())


def _password(settings: BrokerSettings) -> str | None:
    if not settings.password_env:
        return settings.password.get_secret_value() if settings.password else None
    if settings.password_env not in os.environ:
        raise InputError(f"MQTT: the environment variable {settings.password_env} is not set. Put the password in it.")
    return os.environ[settings.password_env]


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext | None:
    if not (settings.tls or settings.ca_file or settings.cert_file):
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file)
    except OSError as error:
        raise InputError(f"MQTT: ca_file, cert_file or key_file cannot be used ({error}). Give PEM files.") from None
    context.sslsocket_class = _TlsSocket
    return context
