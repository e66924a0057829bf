"""Each name states the outcome. `docs/faults.md` lists these, and the others that are tested beside their parts."""

import errno
import os
import time
import tomllib
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from affectloop import Event, InputError
from affectloop.devices.files import open_file
from affectloop.devices.sensors.emotibit.relays import OscRelay, UdpRelay
from affectloop.pipelines.profile import current_profile
from affectloop.server.config import load_config, parse_config
from affectloop.server.live.loop import Server
from affectloop.server.web.app import serving
from benchmarks import packet_faults
from tests.broker import Mosquitto
from tests.helpers import AFFECTLOOP, ROOT, Game, config_data, manual_server, play, process, until
from tests.server.people import BEATS_ONLY, copy_folder
from tests.server.test_labels import set_load

pytestmark = pytest.mark.usefixtures("no_stalls")

STORED = ROOT / "tests" / "stored" / "format-1"
STRESS = {"stress": {"threshold_ms": 28}}
STUCK = """
import time
from affectloop.devices import Device
from affectloop.game_bridge import Output
from affectloop.pipelines import Pipeline
from affectloop.server.live import watchdog
from affectloop.settings import Settings

watchdog.LIMIT_S = 0.3  # so that the test need not wait 2 s for each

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


def install_stuck_plugins(folder):
    (folder / "stuck.py").write_text(STUCK)
    info = folder / "stuck-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: stuck\nVersion: 1\n")
    classes = {"devices": "Sensor", "pipelines": "Method", "outputs": "Sink"}
    entry_points = [f"[affectloop.{kind}]\nstuck = stuck:{name}\n" for kind, name in classes.items()]
    (info / "entry_points.txt").write_text("".join(entry_points))


@pytest.mark.slow
async def test_plugins_that_hang_are_switched_off_and_the_game_goes_on(tmp_path, game):
    install_stuck_plugins(tmp_path)
    (tmp_path / "lab.toml").write_text(
        "web.port = 0\ngame.listen_port = 0\n"
        f'outputs = [{{ type = "stuck" }}, {{ type = "osc", port = {game.port} }}]\n'
        '[[players]]\ndevices = [{ type = "simulated" }, { type = "stuck" }]\npipelines = { stuck = {}, stress = {} }'
    )
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    log = tmp_path / "log"
    with log.open("w") as file, process(*AFFECTLOOP, "run", "lab.toml", "--no-browser", stderr=file, **options):
        messages = ("output Sink failed", "device failed: it held up", "'stuck' failed: it held up")
        await until(lambda: all(message in log.read_text("utf-8") for message in messages), 100)
        heard = len(game.values("connected"))
        await until(lambda: game.values("connected")[heard:].count(1) >= 2)


@pytest.mark.slow
@pytest.mark.parametrize("value", [float("nan"), "high"])
async def test_a_reading_that_cannot_be_sent_makes_the_state_unknown(tmp_path, game, value):
    async with manual_server(config_data(tmp_path, game, pipelines=STRESS)) as server:
        await play(server, 31, game)
        (guarded,) = server.players["p1"].sitting.pipelines
        real_read = guarded.pipeline.read

        def spoilt_read(*span):
            reading = real_read(*span)
            reading.values["level"] = value
            return reading

        guarded.pipeline.read = spoilt_read
        await play(server, 5, game)
        assert game.last("stress/valid") == 0
        assert game.last("connected") == 1
        assert "failed" in guarded.problem


@pytest.mark.slow
async def test_a_read_only_disk_stops_a_start_but_not_a_running_game(tmp_path, game, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, "Read-only file system")

    data = config_data(tmp_path, game, pipelines=STRESS)
    async with manual_server(data) as server:
        file = server.players["p1"].sitting.recording.file
        player = server.players["p1"]
        monkeypatch.setattr(Path, "mkdir", refuse)
        file._file.close()
        file._file = file.path.open("rb", buffering=0)
        await play(server, 31, game)
        server.disk.write_out()
        with pytest.raises(InputError, match="Read-only"):
            await server.players["p1"].seat_async("next")
        assert game.last("stress/valid") == 1
        assert player.sitting.participant == "s01"
        assert "cannot be written" in file.problem
    with pytest.raises(InputError, match="Read-only"):
        async with manual_server(data):
            pass


@pytest.mark.slow
async def test_a_jump_of_the_wall_clock_moves_no_sample(tmp_path, game, monkeypatch):
    real = time.time
    async with Server(parse_config(config_data(tmp_path, game))).running() as server:
        player = server.players["p1"]
        for step, shift_s in enumerate((3600, -86_400), 1):
            monkeypatch.setattr(time, "time", lambda shift_s=shift_s: real() + shift_s)
            await until(lambda step=step: server.clock.now() > 0.4 * step and player.connected)
        path = player.sitting.recording.file.path
    (ppg,) = open_file(path).read(["ppg"])
    assert len(ppg) - 1 == pytest.approx(25 * (ppg.times_s[-1] - ppg.times_s[0]))


@pytest.mark.slow
async def test_a_profile_made_after_the_date_was_set_back_is_still_the_current_one(tmp_path):
    folder = tmp_path / "data" / "profiles"
    in_nine_days = datetime.now(UTC) + timedelta(days=9)
    earlier = current_profile(STORED / "profiles", "s01").model_copy(update={"created": in_nine_days})
    earlier.save(folder / "earlier.json")
    async with manual_server(config_data(tmp_path, devices=[BEATS_ONLY])) as server:
        for name, load, duration_s in (("start", 0, 1), ("rest", 0, 60), ("stroop", 1, 90), ("end", 0, 1)):
            server.deliver("p1", Event("calibration/phase", 0, {"name": name}))
            set_load(server, load)
            await play(server, duration_s)
        await server.players["p1"].sitting.profiles.accept_soon()
        assert current_profile(folder, "s01") == server.players["p1"].sitting.profile != earlier


@pytest.mark.slow
async def test_a_damaged_profile_is_passed_over_for_the_one_before(tmp_path, game, caplog):
    folder = tmp_path / "data" / "profiles"
    copy_folder(STORED / "profiles", folder)
    (folder / "z.json").write_bytes(next(folder.iterdir()).read_bytes()[:200])
    async with manual_server(config_data(tmp_path, game)) as server:
        await play(server, 31, game)
        assert game.last("stress/valid") == 1
        assert "z.json: not a profile, or a damaged one" in caplog.text


async def test_a_damaged_model_is_refused_and_the_pipeline_goes_on(tmp_path):
    folder = tmp_path / "data" / "models"
    folder.mkdir(parents=True)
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
            assert game.last("stress/valid") == 1
            assert game.last("difficulty/level") == 5
            assert server.outputs.failures == {}


@pytest.mark.long
@pytest.mark.parametrize(("relay", "first"), [(OscRelay, 0), (UdpRelay, 9)], ids=["osc", "udp"])
def test_on_a_bad_network_real_pulses_give_as_good_an_rmssd_or_none(data, relay, first):
    """Of six people, each relay carries three."""
    scores = packet_faults.scores(sorted((data / "bidmc").glob("*.npz"))[first::18], relay, 25)
    clean = scores.pop(("lost", 0))
    assert scores["lost", 0.05].answered < 0.4
    for fault, score in scores.items():
        assert score.mean_error_ms < clean.mean_error_ms + (2 if fault[0] == "lost" else 0.3)
        assert score.answered > clean.answered - 0.05 or fault == ("lost", 0.05)


@pytest.mark.slow
async def test_the_two_servers_of_the_compose_file_publish_through_one_mosquitto(tmp_path):
    async with AsyncExitStack() as servers:
        broker = servers.enter_context(Mosquitto(tmp_path))
        await broker.start()
        heard = broker.subscribe()
        for path in (ROOT / "docs" / "two-rooms").glob("*.toml"):
            text = path.read_text("utf-8")
            assert parse_config(tomllib.loads(text)).outputs[0].settings.host == "broker"
            text = text.replace('host = "broker"', f"port = {broker.port}").replace('"0.0.0.0"', '"127.0.0.1"')
            text = "game.listen_port = 0\n" + text.replace("port = 8750", "port = 0")
            (tmp_path / path.name).write_text(text, "utf-8")
            server = Server(load_config(str(tmp_path / path.name)))
            await servers.enter_async_context(serving(server))
            await servers.enter_async_context(server.running())
        await until(lambda: {(f"affectloop/{name}/connected", "1") for name in ("a1", "b1")} <= set(heard()), 90)
