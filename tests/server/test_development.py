"""What a game developer does with a running server: force a state, change the rules, pick a strap, watch traffic."""

import asyncio
import json
import socket

import aiohttp
import pytest

from affectloop import Event, Reading
from affectloop.devices.files import open_file, xdf
from affectloop.network import udp
from affectloop.server.checkup import examine
from affectloop.server.config import parse_config
from affectloop.server.live.replay import replay_config, rerun
from tests.devices.radio import FakeStrap, radio
from tests.helpers import config_data, free_port, manual_server, message, play, until
from tests.server.browser import web_server

pytestmark = pytest.mark.usefixtures("no_stalls")

RULE = 'period_s = 1\n[[rules]]\nname = "always"\nstep = {}\n'
ENROLLED = {"study": "mine", "number": 1, "plan": {}}


def forcible(tmp_path, game=None, **player):
    data = config_data(tmp_path, game, **player)
    data["game"]["allow_forcing"] = True
    return data


def no_sensor():
    return [{"type": "emotibit-udp", "port": free_port()}]


def say(server, kind, *values):
    server.link.receive(message(f"/affectloop/p1/{kind}", *values), ("127.0.0.1", 5000))


async def call(link, path, body=None):
    async with aiohttp.request("GET" if body is None else "POST", f"{link}api/{path}", json=body) as response:
        return response.status, await response.json()


async def test_forcing_is_off_unless_it_is_allowed(tmp_path, caplog):
    async with web_server(config_data(tmp_path)) as (server, link):
        say(server, "force/stress", 0.9)
        status, answer = await call(link, "players/p1/force", {"stress": 0.9})
        assert status == 400
        assert server.players["p1"].state.facts["forced"] == 0
        assert server.link.dropped["refused"] == 1
    assert "allow_forcing" in answer["error"]
    assert "allow_forcing" in caplog.text


async def test_the_rules_follow_a_forced_state_with_no_sensor_and_clearing_leaves_nothing(tmp_path, game):
    async with manual_server(forcible(tmp_path, game, devices=no_sensor())) as server:
        facts = server.players["p1"].state.facts
        before = dict(facts)
        for kind, value in (("stress", 0.9), ("valence", -0.5), ("arousal", 7), ("bored", 1), ("heart_rate", 120)):
            say(server, f"force/{kind}", value)
        await play(server, 17, game)
        keys = ("forced", "stress/basis", "stress/stressed", "affect/quadrant", "affect/arousal", "boredom/bored")
        assert [game.last(key) for key in keys] == [1, "forced", 1, "energetic-negative", 1.0, 1]
        assert game.last("difficulty/level") == 8
        assert game.last("phase") == "playing"
        assert game.last("connected") == 1
        assert len(set(game.values("difficulty/smooth"))) > 20
        say(server, "force/clear")
        assert {key for key in facts if facts[key] != before[key]} == {key for key in facts if "difficulty" in key}

        say(server, "force/bored", 1)
        await server.players["p1"].seat_async("next")
        assert facts["forced"] == 0
        assert facts["boredom/valid"] == 0


@pytest.mark.parametrize(
    ("name", "stressed"), [("calm", [0, 0]), ("building", [0, 1]), ("panic", [1, 1]), ("recovery", [1, 0])]
)
async def test_each_scenario_runs_its_course(tmp_path, name, stressed):
    async with manual_server(forcible(tmp_path, devices=no_sensor())) as server:
        say(server, "force/stress", 0.5)
        say(server, "force/scenario", name)
        facts = server.players["p1"].state.facts
        first = facts["stress/stressed"]
        await play(server, 65)
        assert [first, facts["stress/stressed"], facts["stress/valid"]] == [*stressed, 1]


@pytest.mark.slow
async def test_forcing_is_recorded_and_never_reaches_what_is_measured(tmp_path, game):
    async def readings(forces):
        pipelines = {"stress": {"threshold_ms": 28}}
        async with manual_server(forcible(tmp_path, game, pipelines=pipelines)) as server:
            await play(server, 33, game)
            if forces:
                say(server, "force/stress", 1.0)
            await play(server, 10, game)
            if forces:
                say(server, "force/dropout", 1)
                beats = game.last("heart/beat")
            await play(server, 5, game)
            if forces:
                keys = ("connected", "stress/valid", "heart/rate", "heart/beat")
                assert [game.last(key) for key in keys] == [0, 0, 0, beats]
            path = server.players["p1"].sitting.recording.file.path
        return path, [item.values for item in open_file(path).items([xdf.READINGS]) if isinstance(item, Reading)]

    (path, forced) = await readings(True)
    (_, plain) = await readings(False)
    assert forced == plain != []
    raised = [own for own in open_file(path).items([xdf.DECISIONS]) if own.data["level"] > own.data["previous"]]
    assert {decision.data["inputs"]["basis"] for decision in raised} == {"forced"}
    kinds = [event.kind for event in open_file(path).items([xdf.EVENTS]) if event.kind.startswith("force/")]
    assert kinds == ["force/stress", "force/dropout", "force/clear"]
    assert {decision.data["level"] for decision in rerun(replay_config(path, None)).decisions} == {5}


async def test_a_game_without_feedback_hears_no_forced_state(tmp_path):
    async with manual_server(forcible(tmp_path, devices=no_sensor())) as server:
        seat = server.players["p1"]
        seat.sitting.emit("study/plan", {**ENROLLED, "blind": False})
        seat.sitting.emit("study/condition", {"name": "fixed", "feedback": False})
        seat.sitting.emit("study/play", {"active": True})
        say(server, "force/scenario", "panic")
        assert seat.state.facts["stress/valid"] == 1
        assert seat.heard.facts["stress/valid"] == 0
        assert seat.heard.facts["heart/rate"] == 0
        assert seat.heard.facts["affect/basis"] == "none"


@pytest.mark.slow
async def test_an_edited_table_reloads_and_a_broken_one_leaves_the_old_in_force(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(RULE.format(0))
    async with web_server(config_data(tmp_path, difficulty={"rules": str(path)})) as (server, link):
        seat = server.players["p1"]

        async def edit(text, noticed):
            path.write_text(text)
            async with asyncio.timeout(20):
                while not noticed():
                    await server.clock.advance(0.25)
                    await asyncio.sleep(0.005)

        await edit(RULE.format("+1"), lambda: seat.sitting.difficulty.level == 10)
        for broken, said in (("period_s = ", "not valid TOML"), ("", "is empty")):
            await edit(broken, lambda said=said: said in server.rule_files.problems.get("p1", ""))
            assert seat.sitting.difficulty.table.rules[0].step == 1
        difficulty = (await call(link, "players/p1"))[1]["difficulty"]
        assert "stay in force" in difficulty["problem"]
        assert difficulty["table"] == "mine.toml, before the edit"
        await edit(RULE.format(-3), lambda: seat.sitting.difficulty.level == 1)
        assert not server.rule_files.problems
        recording = seat.sitting.recording.file.path
        await play(server, 1)

        assert (await call(link, "players/p1/rules", {"name": str(path)}))[0] == 400
        assert "mine.toml" in [own["name"] for own in (await call(link, "rules"))[1]]
        await call(link, "players/p1/rules", {"name": "relief"})
        await seat.seat_async("next", "keep")
        assert seat.sitting.difficulty.table.description.startswith("Easier")
    levels = [decision.data["level"] for decision in rerun(replay_config(recording, None)).decisions]
    assert max(levels) == 10
    assert levels[-1] == 1


async def test_the_list_of_rules_has_broken_tables_and_both_of_two_with_one_name(tmp_path):
    hidden = tmp_path / "data" / "rules" / "mine.toml"
    hidden.parent.mkdir(parents=True)
    hidden.write_text(RULE.format(2))
    (tmp_path / "mine.toml").write_text(RULE.format(1))
    (tmp_path / "typo.toml").write_text(RULE.format("one"))
    (tmp_path / "other.toml").write_text("[project]")
    async with web_server(config_data(tmp_path, difficulty={"rules": str(tmp_path / "mine.toml")})) as (server, link):
        problems = {table["name"]: table["problem"] for table in (await call(link, "rules?broken"))[1]}
        assert "not valid TOML" in problems["typo.toml"]
        assert "other.toml" not in problems
        assert "typo.toml" not in [table["name"] for table in (await call(link, "rules"))[1]]
        assert "not valid TOML" in (await call(link, "players/p1/rules", {"name": "typo.toml"}))[1]["error"]
        assert (await call(link, "players/p1"))[1]["difficulty"]["table"] == "mine.toml"
        _, player = await call(link, "players/p1/rules", {"name": str(hidden)})
        assert player["difficulty"]["table"] == str(hidden)
        assert server.players["p1"].sitting.difficulty.table.rules[0].step == 2


async def test_rules_whose_input_nothing_gives_are_warned_of_at_the_start(tmp_path, caplog):
    async with manual_server(config_data(tmp_path, difficulty={"rules": "target-arousal"})):
        assert not caplog.records
    async with manual_server(config_data(tmp_path, difficulty={"rules": "flow"})):
        assert "affect and valence, which no pipeline here gives" in caplog.text


async def test_a_connected_socket_hears_the_answer_to_its_hello(tmp_path):
    """Like a stateful firewall, it drops whatever comes from another port."""
    async with manual_server(config_data(tmp_path)) as server:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as game:
            game.connect(("127.0.0.1", server.link.port))
            game.setblocking(False)
            game.send(message("/affectloop/hello"))
            async with asyncio.timeout(10):
                answer = await asyncio.get_running_loop().sock_recv(game, 999)
    assert answer.startswith(b"/affectloop/version")


async def test_the_game_port_goes_on_receiving_after_windows_reports_a_reset(game, monkeypatch):
    loop = asyncio.get_running_loop()
    heard = []
    read = loop.sock_recvfrom
    faults = [ConnectionResetError(10054, "reset")] * 100

    async def failing_first(*arguments):
        if faults:
            raise faults.pop()
        return await read(*arguments)

    monkeypatch.setattr(loop, "sock_recvfrom", failing_first)
    port = udp.ReplyingSocket(("127.0.0.1", 0), lambda datagram, _: heard.append(datagram), "[game]")
    port.send(b"to nobody", ("127.0.0.1", free_port()))
    game.say(port.port, "/a")
    assert await until(lambda: heard) == [message("/a")]
    await port.close()


@pytest.mark.slow
async def test_the_console_forces_chooses_rules_and_a_strap_and_shows_the_traffic(tmp_path, game, open_page):
    straps = FakeStrap(), FakeStrap("<b>TICKR</b>", "00:02")
    data = forcible(tmp_path, devices=[{"type": "ble-heart"}])
    with radio(*straps):
        async with web_server(data) as (server, link):
            facts = server.players["p1"].state.facts
            page = await open_page(link)
            await play(server, 5)
            await page.get_by_role("button", name="Use <b>TICKR</b>").click()
            await until((tmp_path / "data" / "straps.json").exists)
            await play(server, 6)
            await page.get_by_text("♥ <b>TICKR</b>").wait_for()

            await page.locator("#force-stress").fill("0.9")
            await page.locator("#alarms p", has_text="FORCED STATE").wait_for()
            await page.locator("#force-pad rect").click(position={"x": 10, "y": 10})
            await until(lambda: facts["affect/quadrant"] == "energetic-negative")
            assert facts["stress/level"] == 0.9
            await page.locator("#force-bored").select_option("engaged")
            await until(lambda: facts["boredom/valid"] and not facts["boredom/bored"])
            await page.locator("#force-bored").select_option("as measured")
            await until(lambda: not facts["boredom/valid"])
            await page.get_by_text("More values").click()
            await page.locator("#force-breath_rate").fill("6")
            await until(lambda: facts["breath/valid"] and facts["breath/rate"] == 6)
            await page.get_by_role("button", name="Sensor drops out").click()
            await until(lambda: not facts["stress/valid"])
            await page.locator("#force-stress:disabled").wait_for()
            await page.get_by_role("button", name="Back to the sensor").click()
            await until(lambda: not facts["forced"])

            await page.locator("#rule-table").select_option("flow")
            await page.get_by_text("Rules lack an input").wait_for()

            await page.locator("#monitor summary").click()
            game.say(server.link.port, "/affectloop/p1/round", 5, 0)
            game.say(server.link.port, "/affectloop/p1/rund", 5)
            await page.locator("#from-games li", has_text="/affectloop/p1/round 5 0").wait_for()
            await page.locator("#from-games li", has_text="Dropped: no game message 'rund'").wait_for()
            await page.locator("#to-games div", has_text="/affectloop/p1/difficulty/level6").wait_for()
            server.deliver("p1", Event("study/plan", 0, {**ENROLLED, "blind": True}))
            await page.locator("#from-games", has_text="The operator is blind").wait_for()

        async with manual_server(data) as server:
            await play(server, 3)
            assert [strap.connections for strap in straps] == [0, 2]


async def test_with_two_seats_a_lone_strap_is_not_taken_and_cannot_be_shared(tmp_path):
    data = config_data(tmp_path, devices=[{"type": "ble-heart"}])
    data["players"].append({**data["players"][0], "name": "p2", "participant": "s02"})
    strap = FakeStrap()
    with radio(strap):
        async with web_server(data) as (server, link):
            await play(server, 6)
            assert not strap.connections
            assert (await call(link, "players/p2/strap", {"address": strap.address}))[0] == 200
            assert "belongs to p2" in (await call(link, "players/p1/strap", {"address": strap.address}))[1]["error"]


@pytest.mark.slow
async def test_the_doctor_lists_the_straps_and_remembers_one(tmp_path, monkeypatch):
    monkeypatch.setattr("affectloop.devices.sensors.ble.scan.SCAN_S", 0.25)
    monkeypatch.setattr("affectloop.server.checkup._CONNECTING_S", -3.5)
    data = config_data(tmp_path, devices=[{"type": "ble-heart"}])
    monkeypatch.setattr("affectloop.server.checkup.load_config", lambda _: parse_config(data))
    with radio(FakeStrap(), FakeStrap("TICKR 77", "00:02")):
        said = "\n".join([text async for _, text in examine("lab.toml", 0.5, False, "tickr")])
    assert "nearby: Polar H10 0A1B2C3D (A0:9E:1A:00:00:01), at -50 dBm" in said
    assert "TICKR 77 is connected" in said
    assert json.loads((tmp_path / "data" / "straps.json").read_text()) == {"p1": "00:02"}
