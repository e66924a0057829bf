"""The boredom protocol from ratings to a live model, and a heavy pipeline beside the loop."""

import threading

import pytest

from affectloop import Event
from affectloop.analysis.learning import training
from affectloop.analysis.learning.examples import gather
from affectloop.pipelines.iprv import ceemd
from affectloop.server.protocols.definitions import StopRule
from tests.helpers import config_data, manual_server, play, until
from tests.server.people import start
from tests.server.test_labels import set_load

pytestmark = pytest.mark.usefixtures("no_stalls", "fewer_chunks")

IPRV = {"window_s": 60, "ensemble_pairs": 2}


@pytest.mark.parametrize(
    ("ratings", "stops"), [([5] * 9, False), ([1] * 8 + [5, 5], True), ([5, 5] + [1] * 8, True), ([5, 4] * 8, False)]
)
def test_the_stopping_rule(ratings, stops):
    assert StopRule().is_met(ratings) == stops


@pytest.mark.long
async def test_the_protocols_ratings_train_a_model_that_drives_anti_boredom(tmp_path, game):
    devices = [{"type": "simulated", "signals": ["ibi", "eda"], "load": 0.5}]
    data = config_data(tmp_path, game, devices=devices, pipelines={"boredom": {}}, difficulty={"rules": "anti-boredom"})
    async with manual_server(data) as server:
        runner = server.players["p1"].sitting.protocol
        trials = 0
        start(server.players["p1"], "boredom")
        await until(lambda: runner.screen["kind"] == "instruction")
        runner.go_on()
        while runner.progress():
            await server.clock.advance(5)
            if runner.screen["kind"] == "play":
                is_bored = trials % 4 < 2
                trials = trials + 1
                set_load(server, 0 if is_bored else 1)
                await server.clock.advance(45)
                server.deliver("p1", Event("round", 0, {"points": 1, "mistakes": 0}))
                await until(lambda: runner.screen["kind"] == "questionnaire")
                runner.rate(runner.screen["id"], [3, 5 if is_bored else 1, 3])
        game.listen()
        assert trials == 10
        assert game.last("boredom/valid") == 0
        assert game.last("difficulty/level") == 5
        path = server.players["p1"].sitting.recording.file.path
    examples = gather("boredom", [path], {})
    training.train(examples, training.recipe_for(examples.pipeline, {}), {"boredom": None}).save(tmp_path / "m.npz")

    data["players"][0]["pipelines"] = {"boredom": {"model": str(tmp_path / "m.npz")}}
    async with manual_server(data) as server:
        await play(server, 60, game)
        for load, bored in ((1, 0), (0, 1)):
            set_load(server, load)
            await play(server, 70, game)
            assert game.last("boredom/valid") == 1
            assert game.last("boredom/bored") == bored
        assert game.last("difficulty/level") > 5
        assert game.last("difficulty/reason") == "bored"


@pytest.mark.slow
async def test_a_slow_decomposition_delays_nothing_else_and_skips_to_the_newest_window(tmp_path, game, monkeypatch):
    devices = [{"type": "simulated", "signals": ["abp"], "load": 0}]
    pipelines = {"iprv": IPRV, "stress": {"threshold_ms": 30}}
    async with manual_server(config_data(tmp_path, game, devices=devices, pipelines=pipelines)) as server:
        began = threading.Event()
        released = threading.Event()
        real = ceemd.ceemd

        def slow_ceemd(*arguments):
            began.set()
            assert released.wait(60)
            return real(*arguments)

        monkeypatch.setattr(ceemd, "ceemd", slow_ceemd)
        player = server.players["p1"]
        await play(server, 62, game)
        await until(began.is_set)
        set_load(server, 1)
        await play(server, 40, game)
        assert game.last("stress/stressed") == 1
        assert game.last("iprv/valid") == 0
        assert player.sitting.skipped_windows == {"iprv": 3}
        released.set()
        await server.settled()
        assert server.clock.now() - player.sitting.pipelines[0].reading.end_s < 10
        assert game.last("iprv/valid") == 1
        assert 66 < game.last("iprv/pulse_rate_bpm") < 86
