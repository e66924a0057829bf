"""Simulated people whose samples say who they are, and a server that they take turns at."""

import shutil
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from affectloop import Chunk
from affectloop.clock import ManualClock
from affectloop.devices import Device
from affectloop.devices.files import open_file
from affectloop.pipelines.learned.model import Model
from affectloop.pipelines.profile import Profile, StressProfile
from affectloop.plugins import Plugin
from affectloop.server.config import parse_config, with_participant
from affectloop.server.live.loop import Server
from affectloop.server.protocols.definitions import Language, ProtocolDefinition, available
from affectloop.server.protocols.schedule import Schedule
from affectloop.settings import Settings
from tests.helpers import ROOT, config_data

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
BEATS_ONLY = {"type": "simulated", "signals": ["ibi"], "load": 0}  # a sensor that costs little to simulate
SLIDERS = {"name": "rating", "kind": "questionnaire", "questionnaire": "sliders"}
STRESS = {"stress": {"window_s": 10, "hop_s": 2}}


class Wearable(Device):
    """Gives the beats and the temperature of whoever wears it. Like a real sensor, it sends them a little late."""

    wearer = None
    swing_s = 0.02  # every other interval is this much longer, and the rest shorter: an RMSSD of 40 ms
    simulated = True

    def __init__(self, settings, clock):
        super().__init__(settings, clock)
        self.sent = []  # the wearer and the time of each temperature
        self._beats = 0
        self._beat_s = 0.0

    async def run(self, emit):
        while True:
            wearer = self.wearer
            taken_s = self.clock.now()
            await self.clock.sleep(0.5)
            if wearer is None:
                self._beat_s = self.clock.now()
                continue
            self.sent.append((wearer, taken_s))
            emit(Chunk("temperature", [taken_s], [TEMPERATURES[wearer]], 2.0))
            swing_s = -self.swing_s if self._beats % 2 else self.swing_s
            drift_s = 0.002 * np.sin(self._beats / 3)  # or it would count as a sensor that is stuck
            interval_s = INTERVALS_S[wearer] + swing_s + drift_s
            if self._beat_s + interval_s <= taken_s + 0.5 and wearer == self.wearer:
                self._beat_s = self._beat_s + interval_s
                self._beats = self._beats + 1
                emit(Chunk("ibi", [self._beat_s], [interval_s], 0.0))


def lab_config(tmp_path, game=None, seated=None, web=None, **player):
    data = config_data(tmp_path, game, **{"pipelines": STRESS, **player})
    data["web"] |= web or {}
    config = parse_config(data)
    wearable = Plugin("worn", Wearable, Settings())
    config = replace(config, players=(replace(config.players[0], devices=(wearable,)),))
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


def profile_for(participant, threshold_ms):
    stress = StressProfile(threshold_ms=threshold_ms, window_s=30, hop_s=5, baselines={})
    return Profile(participant=participant, valid=True, stress=stress)


def save_model(data_dir, name, *people):
    """Saves an EMG model as if it were trained on those people, and gives its path and its settings."""
    model = Model.load(ROOT / "tests" / "stored" / "format-1" / "models" / "emg.npz")
    path = data_dir / "models" / name
    card = model.card.model_copy(update={"people": people})
    replace(model, card=card).save(path)
    return path, model.card.settings


def model_of(seat):
    path = seat.sitting.models.paths["emg"]
    return path.name if path else None


def schedule_of(protocol, data_dir):
    """From the content of a protocol's file, or the name of a shipped one. Like a route, it reads all files first."""
    if isinstance(protocol, str):
        name = protocol
        definition = available(ProtocolDefinition, "protocols", data_dir).found[name]
    else:
        name = "own"
        definition = ProtocolDefinition.model_validate(protocol)
    language = available(Language, "languages", data_dir).found["en"]
    schedule = Schedule(name, definition, "en", language, "standard", False, data_dir)
    schedule.steps()
    return schedule


def start(seat, protocol=QUICK):
    seat.sitting.protocol.start(schedule_of(protocol, seat.server_config.data_dir))


def copy_folder(source, target):
    """Copies a data folder, or a part of one, also while its server runs."""
    # Windows lets nobody read a locked file, a draft may go at any moment, and Wine has only the plain way to copy.
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.lock", "*.tmp"), copy_function=shutil.copyfile)


def write_everything(disk):
    """Waits until the recordings so far are written, and those that have ended are filed."""
    disk.write_out()
    disk.when_closed(None, disk.write_out).result(20)


@asynccontextmanager
async def crashing(running):
    """Leaves the data folder as a kill at the end of the block would: nothing is closed, and nothing is tidied.

    `running` yields a seat.
    """
    async with running as seat:
        yield seat
        data_dir = seat.server_config.data_dir
        write_everything(seat.disk)
        copy = data_dir.with_name("as-it-was")
        copy_folder(data_dir, copy)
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
    name = person.encode()
    sample = np.float64(TEMPERATURES[person]).tobytes()
    found = []
    for path in data_dir.rglob("*"):
        if not path.is_file() or not path.stat().st_size:
            continue
        content = path.read_bytes()
        if person in path.name.lower() or name in content.lower() or sample in content:
            found.append(path)
    return found
