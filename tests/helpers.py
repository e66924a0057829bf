"""Signals, a game's socket and a server on a manual clock, for all tests."""

import asyncio
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

import numpy as np
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import OscMessageBuilder

from affectloop import Chunk
from affectloop.clock import ManualClock
from affectloop.devices.simulation.player import SimulatedPlayer, pulse_wave
from affectloop.messages import join
from affectloop.pipelines import create
from affectloop.server.config import parse_config
from affectloop.server.live.loop import Server

ROOT = Path(__file__).resolve().parent.parent
AFFECTLOOP = (sys.executable, "-m", "affectloop")


def rmssd_ms(beats_s):
    return 1000 * np.sqrt(np.mean(np.diff(beats_s, 2) ** 2))


def true_rmssd_ms(beats_s, reading):
    """The upstroke is 0.06 s after its beat, and a window's last 0.875 s holds no finished beat."""
    return rmssd_ms(beats_s[(beats_s + 0.06 > reading.start_s) & (beats_s + 0.06 < reading.end_s - 0.875)])


def beat_times(duration_s=120, bpm=70, rmssd=40, seed=0):
    count = int(duration_s * bpm / 60 * 1.2)
    return np.cumsum(60 / bpm + np.random.default_rng(seed).normal(0, rmssd / 1000 / np.sqrt(2), count))


def pulse(beats_s, duration_s=120, rate_hz=25, seed=0):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    return pulse_wave(times_s, beats_s) + np.random.default_rng(seed).normal(0, 0.003, len(times_s))


def chunk(signal, samples, rate_hz):
    return Chunk(signal, np.arange(len(samples)) / rate_hz, samples, rate_hz)


def stress(ppg, rate_hz=25, others=(), **settings):
    return create("stress", settings).push([chunk("ppg", ppg, rate_hz), *others])


def simulated(rates_hz, loads, seed=0):
    """One whole chunk for each signal of the simulated player, under each (load, seconds) in turn."""
    player, parts, now_s = SimulatedPlayer(seed, rates_hz), {name: [] for name in rates_hz}, 0
    for player.load, duration_s in loads:
        for _ in range(duration_s):
            now_s += 1
            for part in player.advance(now_s):
                parts[part.signal].append(part)
    return [join(own) for own in parts.values()]


def simulated_arrays(loads, seed=0, rates_hz=None):
    """The same, as what to save in an .npz."""
    arrays = {}
    for whole in simulated(rates_hz or {"ppg": 25, "eda": 15, "acc": 25}, loads, seed):
        arrays |= {whole.signal: whole.samples, f"{whole.signal}_rate": whole.rate_hz}
        arrays |= {f"{whole.signal}_channels": whole.channels} if whole.channels else {}
    return arrays


def message(address, *values):
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build().dgram


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def command(*arguments, cwd=None):
    return subprocess.run([*AFFECTLOOP, *map(str, arguments)], capture_output=True, encoding="utf-8", cwd=cwd)


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([str(argument) for argument in arguments], encoding="utf-8", **options) as child:
        try:
            yield child
        finally:
            child.kill()


class Game:
    """A UDP socket that keeps what it hears, decoded by python-osc."""

    def __init__(self, port=0):
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        self.socket.bind(("127.0.0.1", port))
        self.socket.setblocking(False)
        self.port = self.socket.getsockname()[1]
        self.heard = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.socket.close()

    def listen(self):
        while True:
            try:
                heard = OscMessage(self.socket.recv(65536))
            except (BlockingIOError, ConnectionResetError):
                return self.heard
            self.heard.append((heard.address, *heard.params))

    def values(self, key, player="p1"):
        return [value for address, value in self.listen() if address == f"/affectloop/{player}/{key}"]

    def last(self, key, player="p1"):
        return (self.values(key, player) or [None])[-1]

    def say(self, port, address, *values):
        self.socket.sendto(message(address, *values), ("127.0.0.1", port))


async def until(condition, within_s=20):
    """Wait for something that a socket, a thread or another process brings about."""
    async with asyncio.timeout(within_s):
        turns = 0
        while not (result := condition()):
            turns += 1
            await asyncio.sleep(0 if turns < 50 else 0.01)
        return result


def config_data(tmp_path, game=None, **player):
    seat = {"name": "p1", "participant": "s01", "devices": [{"type": "simulated", "load": 0}], **player}
    outputs = [{"type": "osc", "port": game.port}] if game else []
    ports = {"web": {"port": 0}, "game": {"listen_port": 0}}
    return {"data_dir": str(tmp_path / "data"), "players": [seat], "outputs": outputs, **ports}


@asynccontextmanager
async def manual_server(data):
    async with Server(parse_config(data), ManualClock()).running() as server:
        yield server


async def play(server, duration_s, *games):
    """Advance a second at a time, so that no game's socket overflows."""
    for _ in range(round(duration_s)):
        await server.clock.advance(1)
        for game in games:
            game.listen()
