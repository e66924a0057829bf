"""Simulated people whose samples say who they are, and a server that they take turns at."""

import shutil
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from affectloop import Chunk
from affectloop.clock import ManualClock
from affectloop.devices import Device
from affectloop.devices.files import open_file
from affectloop.plugins import Plugin
from affectloop.server.config import parse_config, with_participant
from affectloop.server.live.loop import Server
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.protocols.schedule import Schedule
from affectloop.settings import Settings
from tests.helpers import config_data

# Each person's skin temperature is a constant that no other bytes of a file are likely to spell.
TEMPERATURES = {"adalind": 31.123456789, "bertolt": 32.234567891, "cosima": 33.345678912}
INTERVALS_S = {"adalind": 1.0, "bertolt": 0.75, "cosima": 0.6}
QUICK = {
    "title": "Quick",
    "phases": [
        {"name": "rest", "kind": "rest", "duration_s": 25},
        {"name": "stroop", "kind": "stroop", "incongruent": 5, "trial_s": 5},
    ],
}
STRESS = {"stress": {"window_s": 10, "hop_s": 2}}


class Wearable(Device):
    """Gives the beats and the temperature of whoever wears it. Like a real sensor, it sends them a little late."""

    wearer = None
    simulated = True

    def __init__(self, settings, clock):
        super().__init__(settings, clock)
        self.sent = []  # the wearer and the time of each temperature
        self._beats = 0
        self._beat_s = 0.0

    async def run(self, emit):
        while True:
            wearer, taken_s = self.wearer, self.clock.now()
            await self.clock.sleep(0.5)
            if wearer is None:
                self._beat_s = self.clock.now()
                continue
            self.sent.append((wearer, taken_s))
            emit(Chunk("temperature", [taken_s], [TEMPERATURES[wearer]], 2.0))
            interval_s = INTERVALS_S[wearer] + 0.02 * (-1) ** self._beats
            if self._beat_s + interval_s <= taken_s + 0.5 and wearer == self.wearer:
                self._beat_s, self._beats = self._beat_s + interval_s, self._beats + 1
                emit(Chunk("ibi", [self._beat_s], [interval_s], 0.0))


def lab_config(tmp_path, game=None, seated=None, web=None, **player):
    data = config_data(tmp_path, game, **{"pipelines": STRESS, **player})
    data["web"] |= web or {}
    config = parse_config(data)
    config = replace(config, players=(replace(config.players[0], devices=(Plugin("worn", Wearable, Settings()),)),))
    return with_participant(config, seated) if seated else config


@asynccontextmanager
async def lab(tmp_path, wearer=None, **options):
    """Yields a running server's only seat."""
    server = Server(lab_config(tmp_path, **options), ManualClock())
    seat = server.players["p1"]
    wear(seat, wearer)
    async with server.running():
        yield seat


def wear(seat, person):
    seat.devices[0].wearer = person


def schedule_of(protocol, data_dir):
    language = available(Language, "languages", data_dir)[0]["en"]
    return Schedule("own", ProtocolDefinition.model_validate(protocol), "en", language, "standard", False, data_dir)


def start(seat, protocol=QUICK):
    seat.sitting.protocol.start(schedule_of(protocol, seat.server_config.data_dir))


@asynccontextmanager
async def crashing(running):
    """Leaves the data folder as a kill at the end of the block would: nothing is closed, and nothing is tidied."""
    async with running as seat:
        yield seat
        data_dir = seat.server_config.data_dir
        seat.disk.when_closed(None, lambda: seat.disk.write_out()).result(20)
        copy = data_dir.with_name("as-it-was")
        # Windows lets nobody read a locked file.
        shutil.copytree(data_dir, copy, ignore=shutil.ignore_patterns("*.lock"), copy_function=shutil.copyfile)
    shutil.rmtree(data_dir)
    copy.rename(data_dir)


def wearers_in(path):
    """Whose temperatures a recording holds, in order."""
    names = {value: name for name, value in TEMPERATURES.items()}
    return [names[value] for chunk in open_file(path).read(["temperature"]) for value in chunk.samples[:, 0]]


def filed(data_dir, kind="recordings"):
    """For each name that recordings are filed under, whose samples they hold."""
    found = {}
    for path in (data_dir / kind).glob("*.xdf"):
        found.setdefault(open_file(path).person, set()).update(wearers_in(path))
    return found


def traces_of(person, data_dir):
    """Every file that has their name, in its own name or in any of its bytes, or one of their samples."""
    needles = (person.encode(), np.float64(TEMPERATURES[person]).tobytes())
    files = [path for path in data_dir.rglob("*") if path.is_file() and path.stat().st_size]
    return [
        path
        for path in files
        if person in path.name.lower() or any(n in path.read_bytes() or n in path.read_bytes().lower() for n in needles)
    ]
