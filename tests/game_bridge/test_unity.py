"""The Unity package, compiled with Mono and run against the real server. The editor itself is not here."""

import asyncio
import json
import re
import subprocess
import tarfile
from contextlib import asynccontextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from affectloop import Event, configs
from affectloop.server.protocols.definitions import ProtocolDefinition
from affectloop.server.protocols.stroop import FIXATION_S
from affectloop.settings import parse, read_toml
from affectloop.state import NEUTRAL
from tests.conftest import lacking, program
from tests.game_bridge.test_outputs import STRESSED
from tests.helpers import ROOT, config_data, free_port, manual_server, play, until
from tests.server.test_labels import heard_by

pytestmark = pytest.mark.usefixtures("fewer_chunks")

PACKAGE = ROOT / "game_bridge" / "unity"
TEST_SOURCES = Path(__file__).parent / "csharp"


def compile_csharp(out, *arguments):
    command = [program("mcs", "mono-mcs"), f"-out:{out}", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return out


def strictly(folder):
    """Options under which a warning fails, and so does a badly formed XML comment. A missing one does not."""
    return ["-warnaserror", f"-doc:{folder / 'comments.xml'}", "-nowarn:1591"]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """The program that csharp/Scene.cs describes, with the whole package and its samples in it."""
    folder = tmp_path_factory.mktemp("unity")
    core_sources = list((PACKAGE / "Runtime" / "Core").glob("*.cs"))
    # The core is compiled alone, to show that it needs no engine.
    core = compile_csharp(folder / "Core.dll", "-target:library", *strictly(folder), *core_sources)
    sources = [path for path in PACKAGE.rglob("*.cs") if path not in core_sources]
    sources += [TEST_SOURCES / name for name in ("FakeEngine.cs", "Scene.cs", "Tasks.cs")]
    options = [*strictly(folder), "-define:ENABLE_LEGACY_INPUT_MANAGER", f"-r:{core}"]
    return compile_csharp(folder / "Scene.exe", *options, *sources)


@asynccontextmanager
async def mono(*arguments):
    """Runs a compiled program, which ends when its input does."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    child = await asyncio.create_subprocess_exec(program("mono", "mono-mcs"), *map(str, arguments), **pipes)
    try:
        yield child
    finally:
        child.stdin.close()
        await child.communicate()


class Unity:
    """Steps the scene through its commands."""

    def __init__(self, child):
        self.child = child

    async def do(self, line):
        """Run one command, and give the words that say what happened."""
        self.child.stdin.write(f"{line}\n".encode())
        answer = await self.child.stdout.readline()
        return answer.decode().split()

    async def frames_until(self, wanted, step_s=0.01):
        """Run frames until that word is said, and give all the words up to then."""
        happened = []
        async with asyncio.timeout(20):
            while wanted not in happened:
                happened += await self.do(f"frame {step_s}")
                await asyncio.sleep(0.005)
        return happened


def test_every_asset_has_a_meta_file_with_its_own_guid_and_the_manifest_needs_only_the_engine():
    assets = {
        path
        for path in PACKAGE.rglob("*")
        if path.suffix != ".meta" and "Samples~" not in (path.name, path.parent.name)
    }
    metas = set(PACKAGE.rglob("*.meta"))
    assert metas == {path.with_name(f"{path.name}.meta") for path in assets}
    guids = {re.search(r"^guid: ([0-9a-f]{32})$", path.read_text(), re.MULTILINE)[1] for path in metas}
    assert len(guids) == len(metas)
    manifest = json.loads((PACKAGE / "package.json").read_text())
    assert manifest["unity"] == "2021.3"
    assert set(manifest["dependencies"]) == {f"com.unity.modules.{name}" for name in ("audio", "imgui", "xr")}
    assert {PACKAGE / sample["path"] for sample in manifest["samples"]} == set((PACKAGE / "Samples~").iterdir())


@pytest.mark.slow
def test_it_compiles_for_newer_editors_and_without_the_old_input_manager(tmp_path):
    sources = [*PACKAGE.rglob("*.cs"), TEST_SOURCES / "FakeEngine.cs"]
    library = compile_csharp(tmp_path / "Newer.dll", "-target:library", "-define:UNITY_2022_2_OR_NEWER", *sources)
    assert "LegacyRuntime.ttf".encode("utf-16-le") in library.read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
async def test_the_component_survives_a_late_server_a_pause_a_reload_and_a_restart(scene, tmp_path, host):
    data = config_data(tmp_path, **STRESSED)
    port = free_port()
    data["game"]["listen_port"] = port
    async with mono(scene, host, port) as child:
        unity = Unity(child)
        assert await unity.do("frame 0") == ["difficulty=2"]
        assert await unity.do("state") == ["Unknown", "Unknown", "Unknown", "0.50", "0", "2"]
        async with manual_server(data) as server:
            happened = await unity.frames_until("difficulty=6")
            assert {"online=True", "phase=Playing", "stress=Stressed"} <= set(happened)
            assert await unity.do("state") == ["Stressed", "Unknown", "Unknown", "1.00", "66", "6"]
            await play(server, 5)
            happened = await unity.frames_until("difficulty=7")
            assert 3 <= happened.count("beat") <= 8

            await play(server, 3)  # these beats pile up while the game is away
            await unity.do("pause")
            after_pause = await unity.do("frame 60") + await unity.do("frame 0.01")
            assert {"beat", "online=False", "stress=Unknown"}.isdisjoint(after_pause)
            assert await unity.do("background") == ["True"]
            await unity.do("reload")
            await unity.frames_until("stress=Stressed")
            server.outputs.all = []  # it vanishes without a farewell
        happened = await unity.frames_until("online=False", 0.5)
        assert {"stress=Unknown", "phase=Unknown"} <= set(happened)
        assert await unity.do("state") == ["Unknown", "Unknown", "Unknown", "0.50", "0", "7"]
        async with manual_server(data):
            await unity.frames_until("stress=Stressed", 0.1)
        assert await unity.do("junk") == ["0"]


@pytest.mark.slow
async def test_the_server_hears_each_call_and_the_samples_work(scene, tmp_path):
    async with manual_server(config_data(tmp_path, difficulty={"rules": "flow", "start": 5})) as server:
        events = heard_by(server.players["p1"])

        def heard(kind):
            return [event.data for event in events if event.kind == kind]

        async with mono(scene, "127.0.0.1", server.link.port) as child:
            unity = Unity(child)
            await unity.frames_until("difficulty=5")
            (at_level_5,) = await unity.do("spawn")
            assert await unity.do("shop") == ["2", "3", "4", "5", "6", "8", "9", "10", "11", "12"]
            assert await unity.do("pace") == ["breath"] * 3
            await until(lambda: {"active": False} in heard("breathing"))
            server.deliver("p1", Event("override", 0, {"level": 10}))
            await unity.frames_until("difficulty=10")
            (at_level_10,) = await unity.do("spawn")
            assert int(at_level_10) > 4 * int(at_level_5) > 0
            await unity.do("say")
            await unity.frames_until("phase=Breathing")
            await unity.do("reload")
            await unity.frames_until("phase=Idle")
    assert {"points": 6 * 5 - 4, "mistakes": 1} in heard("round")
    assert [data["active"] for data in heard("breathing")] == [True, False, True, False]
    assert {"points": -4, "mistakes": 1} in heard("score")
    assert {"valence": 0.25, "arousal": -1} in heard("rating")
    assert {"text": "Löwe ✓"} in heard("marker")
    assert {"text": "after OnDisable"} not in heard("marker")
    assert not server.link.dropped


@pytest.mark.slow
async def test_the_pacer_sample_rewards_only_slow_breaths_once_the_breath_is_known(scene, tmp_path):
    data = config_data(tmp_path)
    data["game"]["allow_forcing"] = True
    async with manual_server(data) as server, mono(scene, "127.0.0.1", server.link.port) as child:
        unity = Unity(child)
        facts = server.players["p1"].state.facts

        async def force(**values):
            """Set those values, and wait for a change of level that is sent after them."""
            level = facts["difficulty/level"] + 1
            for name, value in values.items():
                server.deliver("p1", Event(f"force/{name}", 0, {"value": value}))
            server.deliver("p1", Event("override", 0, {"level": level}))
            await unity.frames_until(f"difficulty={level}")

        await unity.frames_until("online=True")
        await unity.do("begin")
        await until(lambda: facts["pacer/active"])
        await force(breath_rate=15, inhaling=True, coherence=0.7, effort=0.2)
        assert await unity.do("breath") == ["In", "6", "True", "15", "True", "0.7", "0.2", facts["stress/reason"]]
        assert await unity.do("breathe") + await unity.do("breathe") == []
        await force(breath_rate=6.5)
        assert await unity.do("breathe") == ["breath"]
        await unity.do("reload")
        await until(lambda: not facts["pacer/active"])


@pytest.mark.slow
async def test_the_heartbeat_stays_even_while_beats_come_in_bunches_and_stops_without_them(scene):
    async with mono(scene, "127.0.0.1", free_port()) as child:
        beats_s = np.array(await Unity(child).do("bunches"), float)
    assert np.diff(beats_s) == pytest.approx(0.8, abs=0.2)
    assert len(beats_s) == pytest.approx(beats_s[-1] / 0.8, abs=2)
    assert 32 < beats_s[-1] <= 33


@pytest.fixture(scope="module")
def osc_jack(tmp_path_factory):
    """A listener that is built on OscJack, an OSC library for Unity that we did not write."""
    folder = tmp_path_factory.mktemp("osc-jack")
    fetch = [program("npm", "npm"), "pack", "--silent", "--fetch-retries=0", "jp.keijiro.osc-jack@2.0.0"]
    if subprocess.run(fetch, cwd=folder, capture_output=True).returncode:
        lacking("needs the network, to fetch OscJack with npm")
    with tarfile.open(next(folder.glob("*.tgz"))) as archive:
        for member in archive:
            if "/Runtime/Base/" in member.name and member.name.endswith(".cs"):
                (folder / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    return compile_csharp(folder / "Jack.exe", *folder.glob("*.cs"), TEST_SOURCES / "JackListener.cs")


@pytest.mark.slow
async def test_osc_jack_reads_every_address(osc_jack, tmp_path):
    receiver = SimpleNamespace(port=free_port())
    async with mono(osc_jack, receiver.port) as child:
        await child.stdout.readline()
        async with manual_server(config_data(tmp_path, receiver, **STRESSED)) as server:
            await play(server, 2)
            # No built-in pipeline gives every fact, so the rest are made up.
            made_up = {
                "affect/valid": 1,
                "affect/valence": -0.4,
                "affect/arousal": 0.7,
                "affect/quadrant": "energetic-negative",
            }
            sent = {
                **server.players["p1"].state.facts,
                **made_up,
                "boredom/bored": 1,
                "difficulty/reason": "zu schwer, für mich",
            }
            server.outputs.publish("p1", {**sent, "end": 1})
            read = {}
            while "/affectloop/p1/end" not in read:
                line = await child.stdout.readline()
                address, *fields = line.decode().rstrip("\r\n").split("|")
                read[address] = fields
    assert read["/affectloop/version"][:2] == ["1", "1"]
    for key in NEUTRAL:
        count, as_int, as_float, as_text = read[f"/affectloop/p1/{key}"]
        values_by_type = {int: int(as_int), float: float(as_float), str: as_text}
        assert count == "1", key
        assert values_by_type[type(sent[key])] == pytest.approx(sent[key]), key


@pytest.mark.slow
@pytest.mark.parametrize(("length", "name"), [("Published", "stroop"), ("Short", "stroop-short")])
async def test_the_stroop_component_has_the_servers_own_protocols(scene, length, name):
    protocol = parse(ProtocolDefinition, read_toml(configs.shipped("protocols")[name]), name)
    expected = [
        f"{phase.name}:{getattr(phase, 'congruent', 0)}:{getattr(phase, 'incongruent', 0)}:{phase.duration_s:.1f}"
        for phase in protocol.phases
    ]
    async with mono(scene, "127.0.0.1", free_port()) as child:
        assert await Unity(child).do(f"protocol {length}") == [*expected, str(FIXATION_S)]


@asynccontextmanager
async def stroop_in_unity(scene, tmp_path, **player):
    """Gives the sitting, the scene, and a way to let both clocks run until the scene says a word."""
    data = config_data(tmp_path, devices=[{"type": "simulated", "signals": ["ibi"]}], **player)
    async with manual_server(data) as server, mono(scene, "127.0.0.1", server.link.port) as child:
        unity = Unity(child)

        async def sit_until(wanted):
            said = []
            for _ in range(900):
                said.append(await unity.do("sit"))
                await server.clock.advance(0.5)
                if wanted in said[-1]:
                    return said
            raise AssertionError(f"no {wanted}, but {said[-1]}")

        await unity.do("stroop")
        yield server.players["p1"].sitting, unity, sit_until


@pytest.mark.slow
async def test_a_stroop_calibration_in_the_headset_ends_in_an_accepted_profile(scene, tmp_path):
    async with stroop_in_unity(scene, tmp_path) as (sitting, unity, sit_until):
        await sit_until("Rest")
        await unity.do("frame 20")  # the headset comes off
        said = await sit_until("onAccepted")
        *_, first_screen, _ = said[0]
        assert first_screen == "Interrupted"
        progress = [float(words[-1]) for words in said]
        assert progress == sorted(progress)
        assert (progress[0], progress[-1]) == (0, 1)
        log = sitting.calibration.log
        lengths_s = {name: end_s - start_s for name, (start_s, end_s) in log.phases.items()}
        assert lengths_s == pytest.approx({"rest": 90, "practice": 18, "mixed": 61.2, "incongruent": 61.2}, abs=0.6)
        assert log.performance("mixed") == (34, pytest.approx(600, abs=1), 0, 0)
        assert log.performance(congruent=True).trials == 17
        assert (sitting.profile.valid, sitting.profile.accepted) == (True, True)
    assert len(list((tmp_path / "data" / "profiles").iterdir())) == 1


@pytest.mark.slow
async def test_the_headset_shows_a_stop_by_the_operator_and_a_failed_verdict(scene, tmp_path):
    async with stroop_in_unity(scene, tmp_path) as (sitting, _, sit_until):
        await sit_until("Fixation")
        sitting.protocol.abort()
        await sit_until("onStopped")
    by_the_papers_rule = {"stress": {"after_calibration": "rmssd"}}
    async with stroop_in_unity(scene, tmp_path, pipelines=by_the_papers_rule) as (sitting, _, sit_until):
        sitting._sensors.devices[0]._load = lambda *_: 0  # somebody whom the task leaves cold
        await sit_until("onFailed")
        assert (sitting.calibration.status, sitting.profile) == ("failed", None)


@pytest.mark.slow
async def test_the_museum_the_inspectors_forcing_and_the_overlay(scene, tmp_path):
    data = config_data(tmp_path, devices=[{"type": "emotibit-udp", "port": free_port()}], difficulty={"rules": "flow"})
    data["game"]["allow_forcing"] = True
    async with manual_server(data) as server, mono(scene, "127.0.0.1", server.link.port) as child:
        unity = Unity(child)
        facts = server.players["p1"].state.facts
        await unity.frames_until("difficulty=5")
        assert await unity.do("museum right") == ["rooms=2", "displays=5", "points=25"]
        await unity.frames_until("difficulty=6")
        assert await unity.do("museum wrong") == ["rooms=2", "displays=6", "points=-16"]
        await unity.frames_until("difficulty=5")

        await unity.do("force stress valence")
        await unity.frames_until("stress=Stressed")
        await until(lambda: facts["affect/valence"] == -0.5)
        await unity.do("frame 0.01")
        shown = " ".join(await unity.do("overlay"))
        assert shown.startswith("FORCED")
        assert "Stress: Stressed 0.90 (Forced) Valence: -0.50 Arousal: Unknown" in shown
        await unity.do("force stress")
        await until(lambda: facts["stress/valid"] and not facts["affect/valence_valid"])
        await unity.do("force calm")
        await unity.frames_until("stress=Calm")
        await unity.do("force calm dropout")
        await unity.frames_until("stress=Unknown")
        await unity.do("reload")  # leaving play mode gives the state back
        await until(lambda: not facts["forced"])
