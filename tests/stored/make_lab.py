"""python -m tests.stored.make_lab NAME: a study, and the smaller files that stand beside one in a data folder.

Those are a choice of a model and of a strap, a video's note and a model's evaluation. The first of two
simulated people finishes, and the server is killed while the second plays. `lab-1` was made by commit 2760bfd.
"""

import asyncio
import contextlib
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import aiohttp
from PIL import Image

from affectloop import Event
from affectloop.server.straps import remember_strap
from tests.helpers import command
from tests.plans.lab import ADAPTIVE, FIXED, lab_in, write_plan
from tests.server.people import BEATS_ONLY, STRESS, save_model
from tests.stored.make import train_model

DATA = Path("data")
IN_PLAY = (
    ("score", {"points": 3, "mistakes": 1}),
    ("round", {"points": 4, "mistakes": 0}),
    ("note", {"text": "Coughed"}),
    ("breathing", {"active": True}),
    ("breathing", {"active": False}),
    ("override", {"level": 2}),
    ("override", {"level": None}),
    ("force/dropout", {"active": True}),
    ("force/clear", {}),
)


async def record_a_picture(lab):
    async with aiohttp.ClientSession(lab.link.rstrip("/"), raise_for_status=True) as page:
        begun = await page.post("/seat/p1/game/pictures", json={})
        name = (await begun.json())["name"]
        for part in (b"It stands for a video.", b""):
            await page.post(f"/seat/p1/game/pictures/{name}", data=part, headers={"Content-Type": "video/webm"})


async def run_study():
    (DATA / "plans").mkdir(parents=True)
    conditions = [{**condition, "play_s": 10, "after": ["sliders"]} for condition in (ADAPTIVE, FIXED)]
    write_plan(DATA / "plans", *conditions)
    _, settings = save_model(DATA, "both.npz", "s01", "s02")
    player = {"devices": [BEATS_ONLY], "pipelines": {**STRESS, "emg": settings}}
    async with lab_in(Path(), plan="data/plans/trial.toml", crashes=True, **player) as lab:
        await lab.next()
        await lab.seat.sitting.models.use("emg", "both.npz")
        await lab.wait(13)
        await lab.play(1)
        await record_a_picture(lab)
        for kind, data in IN_PLAY:
            lab.server.deliver("p1", Event(kind, 0, data))
            await lab.wait(1)
        await lab.wait(1)
        await lab.rate(0.5, 0.25)
        await lab.play(11)
        await lab.rate(-0.5, 0.75)
        await lab.next()
        await lab.seat.sitting.models.use("emg", "both.npz")
        await lab.wait(13)
        await lab.play(4)
    remember_strap(DATA, "p1", "00:00:00:00:00:02")


def evaluate():
    """Keep only what a report reads, with the pictures made small."""
    train_model()
    options = ["--pipeline=emg", "--labels=labels.csv", "--set=window_s=2", "--set=hop_s=1", "--set=baseline_s=6"]
    command("evaluate", "emg.npz", *options, "--recipe=keep=4", "--plots=plots").check_returncode()
    (DATA / "evaluation").mkdir()
    shutil.copy("plots/evaluation.json", DATA / "evaluation")
    for path in Path("plots").glob("*.png"):
        Image.open(path).resize((8, 8)).save(DATA / "evaluation" / path.name)


@contextlib.contextmanager
def filling(name):
    """Whatever is written to `DATA` meanwhile becomes the stored folder of that name."""
    target = Path(__file__).absolute().parent / name
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        # An absolute path would name the computer that made the folder.
        with mock.patch.object(Path, "absolute", lambda path: path):
            yield
        shutil.copytree(DATA, target, ignore=shutil.ignore_patterns("*.lock"))


if __name__ == "__main__":
    with filling(sys.argv[1]):
        asyncio.run(run_study())
        evaluate()
