"""python -m tests.stored.make_headset NAME: a study in a headset, and a Polar strap, as this version records them.

A simulated person with a breathing belt plays to a pacer, in a game that sends its events, values and movement, and
answers in the headset. A second one is about to do the condition again when the server is killed. Outside the study,
a third person is calibrated and paced, and a fourth wears a mock H10.
"""

import asyncio
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from affectloop.devices.files.sittings import sitting_id
from affectloop.devices.files.xdf import XdfFile
from affectloop.pipelines.learned.model import Model
from tests.devices.bumble_radio import ACC, ECG, Polar, bumble_radio, packed
from tests.devices.test_ble_heart import Run
from tests.devices.test_polar import frames_of, stream, until_listening
from tests.helpers import Game, config_data, manual_server, simulated_arrays
from tests.plans.lab import lab_in, write_plan
from tests.server.people import BEATS_ONLY, STRESS, save_model, start
from tests.stored.make_lab import DATA, filling

APART = Path("apart")  # a server in the study's own folder would open the study
PACE = {"breaths_a_minute": 15}
RATES = {"title": "Rates", "phases": [{"name": "rate-15", "kind": "resonance", "duration_s": 40, "pace": PACE}]}
STROOP = {
    "title": "Stroop",
    "phases": [
        {"name": "rest", "kind": "rest", "duration_s": 12},
        {"name": "stroop", "kind": "stroop", "congruent": 2},
    ],
}
PACED = {"name": "paced", "play_s": 25, "pacer": PACE, "after": ["sliders"]}
IN_PLAY = (
    ("event", "scare", 0.5),
    ("value", "health", 75.0),
    ("movement", 0.125, 0.25, 1.5),
    ("pacer/start", 6.0),
    ("pacer/stop",),
)


async def say(lab, game, address, *arguments):
    game.say(lab.server.link.port, f"/affectloop/p1/{address}", *arguments)
    await lab.get("study")  # the server hears the game meanwhile


async def answer_in_the_headset(lab, game, answers):
    await say(lab, game, "screen", 1, "", 0)
    game.listen()
    _, version, *_ = game.last("screen/0").split()
    answer = {"kind": "rate", "id": lab.seat.sitting.protocol.screen["id"], "answers": answers}
    await say(lab, game, "screen", 2, version, 0, json.dumps(answer))
    await lab.wait(1)


async def run_study():
    (DATA / "plans").mkdir(parents=True)
    settings = {"authors": ["The lab"], "primary_outcome": "sliders_arousal", "detector": "fused", "game": "outside"}
    write_plan(DATA / "plans", PACED, **settings)
    sensor = {"type": "simulated", "signals": ["ibi", "eda", "resp"], "load": 0.5}
    player = {"devices": [sensor], "pipelines": {"stress": {"threshold_ms": 28, "window_s": 10}, "breath": {}}}
    with Game() as game:
        async with lab_in(Path(), plan="data/plans/trial.toml", crashes=True, **player) as lab:
            await lab.next()
            await lab.wait(13)
            await lab.play(5)
            for message in IN_PLAY:
                await say(lab, game, *message)
            await lab.wait(21)
            await answer_in_the_headset(lab, game, [0.5, -0.25])
            await lab.next()
            await lab.wait(13)
            await lab.play(26)
            await answer_in_the_headset(lab, game, [0.0, 0.0])
            await lab.desk.repeat(lab.seat, "s02", 1)
            await lab.wait(1)


async def calibrate_and_pace():
    data = config_data(APART, name="p2", participant="s08", devices=[BEATS_ONLY], pipelines=STRESS)
    async with manual_server(data) as server:
        start(server.players["p2"], STROOP)
        await server.clock.advance(20)
        start(server.players["p2"], RATES)
        await server.clock.advance(42)


async def wear_a_polar():
    ecg_uv = np.round(1000 * simulated_arrays([(0, 13)], rates_hz={"ecg": 130})["ecg"].ravel()).astype(int)
    frames = frames_of(ECG, ecg_uv, 130, 73, 0, lambda counts: packed(counts, 24))
    frames += frames_of(ACC, np.tile([-990, 20, 100], (650, 1)), 50, 36, 1, lambda counts: packed(counts, 16))
    polar = Polar()
    data = config_data(APART, participant="s09", devices=[{"type": "polar"}], pipelines=STRESS)
    async with bumble_radio(polar), manual_server(data) as server:
        run = Run(server)
        await until_listening(run)
        await stream(run, polar, frames)


def save_a_model_that_names_its_sittings():
    path, _ = save_model(Path(), "plain.npz", "s01")
    model = Model.load(path)
    sittings = tuple(sitting_id(XdfFile(path)) for path in (DATA / "recordings").glob("*_s01*.xdf"))
    replace(model, card=model.card.model_copy(update={"sittings": sittings})).save(DATA / "models" / "s01.npz")


if __name__ == "__main__":
    with filling(sys.argv[1]):
        asyncio.run(run_study())
        asyncio.run(calibrate_and_pace())
        asyncio.run(wear_a_polar())
        shutil.copytree(APART / "data" / "recordings", DATA / "recordings", dirs_exist_ok=True)
        shutil.copy(APART / "data" / "seats" / "0_p2.json", DATA / "seats")
        save_a_model_that_names_its_sittings()
