"""BioSemi ActiView's TCP stream: 24-bit samples with no header. Never run on hardware."""

import asyncio
import contextlib

import numpy as np

from affectloop.devices.base import Emit
from affectloop.devices.simulation.scenario import Scenario, widened
from affectloop.devices.stream import StreamDevice
from affectloop.errors import InputError
from affectloop.messages import Floats
from affectloop.network import udp
from affectloop.settings import Settings

MV_A_COUNT = 31.25e-6
_GATHER_S, _CHECK_AFTER_S = 0.03, 5.0
_READ_BYTES = 1 << 22


class ActiviewSettings(Settings):
    host: str
    port: int
    channel_count: int
    rate_hz: float
    columns: list[int]


def decode(data: bytes, channel_count: int) -> Floats:
    """Samples × channels in mV. Each value goes into the top of an int32, which keeps its sign."""
    words = np.zeros((len(data) // 3, 4), np.uint8)
    words[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    return np.asarray((words.view("<i4") >> 8).reshape(-1, channel_count) * MV_A_COUNT)


def encode(samples_mv: Floats) -> bytes:
    counts = np.clip(np.nan_to_num(samples_mv) / MV_A_COUNT, -(2**23), 2**23 - 1).round().astype("<i4")
    return counts.reshape(-1, 1).view(np.uint8)[:, :3].tobytes()


class Actiview(StreamDevice[ActiviewSettings]):
    settings_model = ActiviewSettings
    restart_after_s = 5.0

    @property
    def advice(self) -> str:
        return f"Nothing from ActiView at {self.settings.host}:{self.settings.port}. Start it, and its TCP server."

    async def run(self, emit: Emit) -> None:
        settings = self.settings
        try:
            reader, writer = await asyncio.open_connection(settings.host, settings.port, limit=_READ_BYTES)
        except OSError:
            raise InputError(self.advice) from None
        timer, row_bytes = self.timer("bsp", settings.rate_hz, is_lossless=True), 3 * settings.channel_count
        pending, began_s, received = b"", None, 0
        try:
            while data := await reader.read(_READ_BYTES):
                pending += data  # a read can end anywhere, even inside a value
                whole = len(pending) - len(pending) % row_bytes
                self.deliver(timer, decode(pending[:whole], settings.channel_count)[:, settings.columns])
                pending = pending[whole:]
                if began_s is None:
                    began_s = self.clock.now()
                elif (received := received + len(data)) and (elapsed_s := self.clock.now() - began_s) > _CHECK_AFTER_S:
                    self._check_count(received / elapsed_s / 3 / settings.rate_hz, elapsed_s)
                self.pass_on(emit)
                await self.clock.sleep(_GATHER_S)
        except OSError:
            pass
        finally:
            writer.close()
            self.finish(emit)
        raise InputError("ActiView closed the connection. Start it again.")

    async def simulate(self, scenario: Scenario) -> None:
        settings, clients = self.settings, set[asyncio.StreamWriter]()
        try:
            server = await asyncio.start_server(lambda _, writer: clients.add(writer), settings.host, settings.port)
        except OSError as error:
            raise udp.cannot_listen("TCP", (settings.host, settings.port), error, "the bsp device") from None
        with contextlib.closing(server):
            try:
                async for chunks in scenario.played({"bsp": settings.rate_hz}, 0.03, self.clock):
                    clients -= {client for client in clients if client.is_closing()}
                    for chunk in chunks:
                        rows = np.zeros((len(chunk), settings.channel_count))
                        rows[:, settings.columns] = widened(chunk, len(settings.columns))
                        for client in clients:
                            client.write(encode(rows))
            finally:
                for client in clients:
                    client.close()

    def _check_count(self, implied: float, elapsed_s: float) -> None:
        """A wrong count scrambles the leads with no error, but it shows in the bytes a second."""
        count, rate_hz = self.settings.channel_count, self.settings.rate_hz
        is_wrong = abs(implied - count) > 0.5 + count * 0.1 / elapsed_s
        self.status.warning = (
            f"ActiView sends about {implied:.0f} channels at {rate_hz:g} Hz, not {count}, so leads may be mixed up. "
            "Set `channel_count` and `rate_hz` to what its TCP Server tab shows."
            if is_wrong
            else None
        )
