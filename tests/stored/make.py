"""python -m tests.stored.make NAME: a data folder as this version writes it, from the simulated player.

Run it once for each new format version, and never change a folder that was released.
"""

import asyncio
import contextlib
import json
import sys
from pathlib import Path

import numpy as np

from affectloop import Event
from affectloop.analysis import analyze
from affectloop.clock import ManualClock
from affectloop.selfreport.annotations import Annotation
from affectloop.server.config import load_config
from affectloop.server.live.loop import Server
from tests.helpers import command, simulated_arrays
from tests.server.test_labels import set_load

CONFIG = """data_dir = "."
web.port = 0
game.listen_port = 0

[[players]]
participant = "s01"
devices = [{ type = "simulated", signals = ["ibi"], load = 0 }]
difficulty = { rules = "biofeedback", start = 4 }
"""
PHASES = (("start", 0, 1), ("rest", 0, 50), ("stroop", 1, 60), ("end", 0, 1))


async def sit():
    """Calibrate the simulated player, and give the path of the recording."""
    async with Server(load_config("lab.toml"), ManualClock()).running() as server:
        for name, load, duration_s in PHASES:
            server.deliver("p1", Event("calibration/phase", 0, {"name": name}))
            set_load(server, load)
            await server.clock.advance(duration_s)
        sitting = server.players["p1"].sitting
        await sitting.profiles.accept_soon()
        server.deliver("p1", Event("marker", 0, {"text": "Größe"}))
        await server.clock.advance(20)
        return sitting.recording.file.path


def model_readings(folder):
    """The label that the folder's model gives each window of the folder's EMG."""
    settings = {"model": folder / "models" / "emg.npz"}
    return [reading.values["label"] for reading in analyze(folder / "emg.npz", "emg", settings=settings)]


def train_model():
    """Train on simulated EMG, in which two loads take turns."""
    arrays = simulated_arrays([(0, 8), (0.35, 8), (1, 8), (0.35, 8), (1, 8)], rates_hz={"emg": 60})
    np.savez("emg.npz", emg=arrays["emg"][:, 2::4].astype("f4"), emg_rate=60)
    Path("labels.csv").write_text("start,end,label\n12,16,a\n20,24,b\n28,32,a\n36,40,b\n")
    options = ["--pipeline=emg", "--labels=labels.csv", "--set=window_s=2", "--set=hop_s=1", "--set=baseline_s=6"]
    command("train", "emg.npz", *options, "--recipe=keep=4", "--out=models/emg.npz").check_returncode()


def fill_current_folder():
    Path("lab.toml").write_text(CONFIG)
    recording = asyncio.run(sit())
    Annotation(recording=recording.name, participant="s01", offset_s=112, values=[0, 1, 3]).save_for(recording)
    train_model()
    expected = {"stress": [reading.values for reading in analyze(recording)], "labels": model_readings(Path())}
    Path("expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    new_folder = Path(__file__).parent / sys.argv[1]
    new_folder.mkdir()
    with contextlib.chdir(new_folder):
        fill_current_folder()
