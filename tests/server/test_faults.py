"""Each name states the outcome. `docs/faults.md` lists these, and the others that are tested beside their parts."""

import errno
import os
import shutil
import subprocess
import time
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from affectloop import Event, InputError
from affectloop.devices.files import open_file
from affectloop.devices.sensors.emotibit.relays import OscRelay, UdpRelay
from affectloop.pipelines.profile import current_profile
from affectloop.server.config import parse_config
from affectloop.server.live.loop import Server
from benchmarks import packet_faults
from tests.broker import Mosquitto
from tests.helpers import AFFECTLOOP, ROOT, Game, config_data, manual_server, play, process, until
from tests.server.test_labels import set_load

STORED = ROOT / "tests" / "stored" / "format-1"
STRESS = {"stress": {"threshold_ms": 28}}
STUCK = """
import time
from affectloop.devices import Device
from affectloop.game_bridge import Output
from affectloop.pipelines import Pipeline
from affectloop.settings import Settings

class Sensor(Device):
    settings_model = Settings
    async def run(self, emit):
        await self.clock.sleep(0.3)
        while True:
            pass

class Method(Pipeline):
    name = state_key = state_group = "stuck"
    settings_model, inputs, measures = Settings, ("ppg",), ()
    def push(self, chunks):
        while True:
            time.sleep(0.01)

class Sink(Output):
    settings_model = Settings
    def describe(self):
        return []
    def publish(self, player, facts):
        while True:
            time.sleep(0.01)
"""


async def test_plugins_that_hang_are_switched_off_and_the_game_goes_on(tmp_path, game):
    (tmp_path / "stuck.py").write_text(STUCK)
    (info := tmp_path / "stuck-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: stuck\nVersion: 1\n")
    classes = {"devices": "Sensor", "pipelines": "Method", "outputs": "Sink"}
    (info / "entry_points.txt").write_text(
        "".join(f"[affectloop.{k}]\nstuck = stuck:{c}\n" for k, c in classes.items())
    )
    (tmp_path / "lab.toml").write_text(
        "web.port = 0\ngame.listen_port = 0\n"
        f'outputs = [{{ type = "stuck" }}, {{ type = "osc", port = {game.port} }}]\n'
        '[[players]]\ndevices = [{ type = "simulated" }, { type = "stuck" }]\npipelines = { stuck = {}, stress = {} }'
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    with (
        (log := tmp_path / "log").open("w") as file,
        process(*AFFECTLOOP, "run", "lab.toml", "--no-browser", stderr=file, **options),
    ):
        parts = ("output Sink failed", "device failed: it held up", "'stuck' failed: it held up")
        await until(lambda: all(part in log.read_text("utf-8") for part in parts), 100)
        heard = len(game.values("connected"))
        await until(lambda: game.values("connected")[heard:].count(1) >= 2)


@pytest.mark.parametrize("value", [float("nan"), "high"])
async def test_a_reading_that_cannot_be_sent_makes_the_state_unknown(tmp_path, game, value):
    async with manual_server(config_data(tmp_path, game, pipelines=STRESS)) as server:
        await play(server, 31, game)
        (stage,) = server.players["p1"].sitting.pipelines
        real = stage.pipeline.read
        stage.pipeline.read = lambda *span: (reading := real(*span)).values.update(level=value) or reading
        await play(server, 5, game)
        assert (game.last("stress/valid"), game.last("connected"), "failed" in stage.problem) == (0, 1, True)


async def test_a_read_only_disk_stops_a_start_but_not_a_running_game(tmp_path, game, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    async with manual_server(data := config_data(tmp_path, game, pipelines=STRESS)) as server:
        file, player = server.players["p1"].sitting.recording.file, server.players["p1"]
        monkeypatch.setattr(Path, "mkdir", refuse)
        file._file.close()
        file._file = file.path.open("rb", buffering=0)
        await play(server, 31, game)
        server.disk.write_out()
        with pytest.raises(InputError, match="Read-only"):
            server.players["p1"].seat("next")
        assert (game.last("stress/valid"), player.sitting.participant, "cannot be written" in file.problem) == (
            1,
            "s01",
            True,
        )
    with pytest.raises(InputError, match="Read-only"):
        async with manual_server(data):
            pass


async def test_a_jump_of_the_wall_clock_moves_no_sample(tmp_path, game, monkeypatch):
    real = time.time
    async with Server(parse_config(config_data(tmp_path, game))).running() as server:
        player = server.players["p1"]
        for step, shift_s in enumerate((3600, -86_400), 1):
            monkeypatch.setattr(time, "time", lambda shift_s=shift_s: real() + shift_s)
            await until(lambda step=step: server.clock.now() > step and player.connected)
        path = player.sitting.recording.file.path
    (ppg,) = open_file(path).read(["ppg"])
    assert len(ppg) - 1 == pytest.approx(25 * (ppg.times_s[-1] - ppg.times_s[0]))


async def test_a_profile_made_after_the_date_was_set_back_is_still_the_current_one(tmp_path):
    (folder := tmp_path / "data" / "profiles").mkdir(parents=True)
    earlier = current_profile(STORED / "profiles", "s01").model_copy(
        update={"created": datetime.now(UTC) + timedelta(9)}
    )
    earlier.save(folder / "earlier.json")
    async with manual_server(config_data(tmp_path)) as server:
        for name, load, duration_s in (("start", 0, 1), ("rest", 0, 60), ("stroop", 1, 90), ("end", 0, 1)):
            server.deliver("p1", Event("calibration/phase", 0, {"name": name}))
            set_load(server, load)
            await play(server, duration_s)
        server.players["p1"].sitting.accept_calibration()
        assert current_profile(folder, "s01") == server.players["p1"].sitting.profile != earlier


async def test_a_damaged_profile_is_passed_over_for_the_one_before(tmp_path, game, caplog):
    shutil.copytree(STORED / "profiles", folder := tmp_path / "data" / "profiles")
    (folder / "z.json").write_bytes(next(folder.iterdir()).read_bytes()[:200])
    async with manual_server(config_data(tmp_path, game)) as server:
        await play(server, 31, game)
        assert (game.last("stress/valid"), "z.json: not a profile, or a damaged one" in caplog.text) == (1, True)


async def test_a_damaged_model_is_refused_and_the_pipeline_goes_on(tmp_path):
    (folder := tmp_path / "data" / "models").mkdir(parents=True)
    (folder / "m.npz").write_bytes((STORED / "models" / "emg.npz").read_bytes()[:900])
    async with manual_server(config_data(tmp_path, pipelines={"emg": {}})) as server:
        with pytest.raises(InputError, match=r"m\.npz.*damaged"):
            await server.players["p1"].sitting.models.use("emg", "m.npz")
        assert server.players["p1"].sitting.pipelines[0].problem is None


async def test_two_servers_on_one_data_folder_keep_a_whole_recording_each(tmp_path):
    async with manual_server(config_data(tmp_path)) as first, manual_server(config_data(tmp_path)) as second:
        await play(first, 3)
        await play(second, 5)
    lengths = [len(open_file(path).read(["ppg"])[0]) for path in (tmp_path / "data" / "recordings").iterdir()]
    assert sorted(lengths) == pytest.approx([75, 125], abs=3)


async def test_a_game_that_goes_away_and_comes_back_hears_everything_within_a_second(tmp_path):
    with Game() as gone:
        data = config_data(tmp_path, gone, pipelines=STRESS)
    async with manual_server(data) as server:
        await play(server, 31)
        with Game(gone.port) as game:
            await play(server, 1, game)
            assert (game.last("stress/valid"), game.last("difficulty/level"), server.outputs.failures) == (1, 5, {})


@pytest.mark.parametrize("relay", [OscRelay, UdpRelay])
def test_on_a_bad_network_real_pulses_give_as_good_an_rmssd_or_none(data, relay):
    scores = packet_faults.scores(sorted((data / "bidmc").glob("*.npz"))[::9], relay, 25)
    clean = scores.pop(("lost", 0))
    assert scores["lost", 0.05].answered < 0.4
    for fault, score in scores.items():
        assert score.mean_error_ms < clean.mean_error_ms + (2 if fault[0] == "lost" else 0.3)
        assert score.answered > clean.answered - 0.05 or fault == ("lost", 0.05)


async def test_the_two_servers_of_the_compose_file_publish_through_one_mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        await broker.start()
        heard = broker.subscribe()
        for path in (ROOT / "docs" / "two-rooms").glob("*.toml"):
            text = path.read_text("utf-8")
            assert parse_config(tomllib.loads(text)).outputs[0].settings.host == "broker"
            text = text.replace('host = "broker"', f"port = {broker.port}").replace('"0.0.0.0"', '"127.0.0.1"')
            (tmp_path / path.name).write_text(
                f"game.listen_port = 0\n{text.replace('port = 8750', 'port = 0')}", "utf-8"
            )
            broker.enter_context(
                process(*AFFECTLOOP, "run", tmp_path / path.name, "--no-browser", stderr=subprocess.DEVNULL)
            )
        await until(lambda: {(f"affectloop/{name}/connected", "1") for name in ("a1", "b1")} <= set(heard()), 90)
