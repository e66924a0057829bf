"""A game's events and values, and the body's answer to an event."""

import aiohttp
import numpy as np
import pytest

from affectloop import Chunk
from affectloop.devices.files import xdf
from affectloop.events import GAME_VALUE, REACTION
from affectloop.game_bridge.game_events import game_event
from affectloop.server.live.replay import replay_config, rerun
from tests.helpers import config_data, manual_server, play, until
from tests.server.browser import web_server
from tests.server.test_development import no_sensor, say
from tests.server.test_every_fact import enter_a_control

SCARE_S = 40


def startled(signal="ibi"):
    """A made-up player whose skin rises by 0.5 µS after the scare, and whose heart then beats 12 bpm faster."""

    def rate_bpm(time_s):
        return 70 + np.sin(time_s * np.pi / 2) + 12 * np.interp(time_s - SCARE_S, [0, 1, 7, 15], [0, 1, 1, 0])

    beats_s = [-0.5]
    while beats_s[-1] < 90:
        beats_s.append(beats_s[-1] + 60 / rate_bpm(beats_s[-1] + 0.4))
    times_s = np.arange(90 * 8) / 8
    eda = 5 + np.interp(times_s - SCARE_S, [2, 4, 5, 25], [0, 0.5, 0.5, 0])
    hearts = {
        "ibi": Chunk("ibi", beats_s[1:], np.diff(beats_s), 0),
        "hr": Chunk("hr", times_s[::8], rate_bpm(times_s[::8]), 1),
    }
    return [Chunk("eda", times_s, eda, 8), hearts[signal]]


async def wear(server, chunks, until_s, game):
    """Send the samples up to that second of the sitting, as a sensor would."""
    seat = server.players["p1"]
    began_s = seat.sitting.began_s
    for second in range(round(server.clock.now() - began_s), until_s):
        await play(server, 1, game)
        seat.devices[0].status.heard_s = server.clock.now()
        for chunk in chunks:
            first, end = chunk.times_s.searchsorted([second, second + 1])
            seat.take(chunk[first:end].shifted(began_s))


def answers(game):
    """What a game that acts on each rise of the count knows at that moment."""
    known = {"count": 0}
    found = []
    for address, value in game.heard:
        name = address.partition("/reaction/")[2]
        if name == "count" and value != known["count"]:
            found.append(dict(known))
        known[name] = value
    return found


@pytest.mark.parametrize(("signal", "seconds_ago"), [("ibi", 0), ("hr", 3), ("ibi", 20)])
async def test_a_game_hears_the_reaction_within_ten_seconds(tmp_path, game, no_stalls, signal, seconds_ago):
    async with manual_server(config_data(tmp_path, game, devices=no_sensor())) as server:
        await wear(server, startled(signal), SCARE_S + seconds_ago, game)
        say(server, "event", "jumpscare", float(seconds_ago))
        await wear(server, startled(signal), SCARE_S + max(10, seconds_ago + 1), game)
    (answer,) = answers(game)
    assert (answer["label"], answer["skin_valid"], answer["heart_valid"], answer["overlap"]) == ("jumpscare", 1, 1, 0)
    assert answer["skin"] == pytest.approx(0.5, abs=0.03)
    assert answer["heart"] == pytest.approx(12, abs=1.5)


async def test_a_reaction_counts_once_for_the_game_and_the_rules_and_again_in_a_replay(tmp_path, game):
    rules = tmp_path / "mine.toml"
    rules.write_text('period_s = 2\n[[rules]]\nname = "fright"\nwhen = "reaction_skin > 0.3"\nstep = -1\n')
    data = config_data(tmp_path, game, devices=no_sensor(), difficulty={"rules": str(rules)})
    async with manual_server(data) as server:
        await wear(server, startled(), SCARE_S, game)
        say(server, "event", "door")
        say(server, "value", "health", 80)
        await wear(server, startled(), SCARE_S + 1, game)
        say(server, "event", "scream")
        await wear(server, startled(), 70, game)
        assert game.last("difficulty/level") == 4
        say(server, "event", "nothing")
        await wear(server, startled(), 80, game)
        path = server.players["p1"].sitting.recording.file.path
    told = [(answer["label"], answer["valid"], answer["overlap"]) for answer in answers(game)]
    assert told == [("scream", 0, 1), ("door", 1, 1), ("nothing", 1, 0)]
    assert answers(game)[-1]["skin"] < 0.01

    recorded = list(xdf.XdfFile(path).events())
    assert [event.data for event in GAME_VALUE.among(recorded)] == [{"name": "health", "value": 80}]
    replayed = rerun(replay_config(path, None)).decisions
    assert [decision.data["rule"] for decision in replayed].count("fright") == 1


async def test_with_no_sensor_a_game_hears_that_the_reaction_is_unknown(tmp_path, game):
    async with manual_server(config_data(tmp_path, game, devices=no_sensor())) as server:
        say(server, "event", "door")
        await play(server, 10, game)
    (answer,) = answers(game)
    assert (answer["label"], answer["valid"], answer["skin_valid"], answer["heart_valid"]) == ("door", 0, 0, 0)


async def test_a_browser_game_sends_events_and_values_and_the_monitor_lists_each_value_once(tmp_path):
    async with web_server(config_data(tmp_path)) as (server, link), aiohttp.ClientSession() as client:
        heard = []
        server.players["p1"].sitting.listeners.add(heard.append)
        async with client.ws_connect(f"{link}seat/p1/game/live") as page:
            for arguments in (["health", 90], ["ammo", 3], ["health", 80]):
                await page.send_json({"kind": "value", "arguments": arguments})
            await page.send_json({"kind": "event", "arguments": ["door", 9]})
            await until(lambda: any(getattr(item, "kind", "") == "event" for item in heard))
            await play(server, 1)
        assert server.players["p1"].heard.facts["reaction/label"] == "door"
        (monitor,) = server.link.traffic.view("p1", server.clock.now(), -np.inf)
        assert [said["text"] for said in monitor["messages"]] == ["event door 9", "value health 80", "value ammo 3"]


async def test_with_no_skin_signal_only_the_heart_is_known(tmp_path, game):
    devices = [{"type": "simulated", "signals": ["ppg"], "load": 0}]
    async with manual_server(config_data(tmp_path, game, devices=devices)) as server:
        await play(server, 20, game)
        say(server, "event", "door")
        await play(server, 10, game)
    (answer,) = answers(game)
    assert (answer["valid"], answer["skin_valid"], answer["heart_valid"]) == (1, 0, 1)


async def test_a_control_hears_nothing_of_a_reaction_which_is_recorded_all_the_same(tmp_path, game):
    async with manual_server(config_data(tmp_path, game, devices=no_sensor())) as server:
        sitting = server.players["p1"].sitting
        enter_a_control(sitting)
        await wear(server, startled(), SCARE_S, game)
        say(server, "event", "jumpscare")
        await wear(server, startled(), SCARE_S + 11, game)
        sitting.emit("study/condition", {"name": "adaptive", "position": 2, "feedback": True})
        await wear(server, startled(), SCARE_S + 13, game)
    assert {value for address, value in game.heard if "/reaction/" in address} == {0, "none"}
    (recorded,) = REACTION.among(xdf.XdfFile(sitting.recording.file.path).events())
    assert recorded.data["skin_us"] > 0.4


@pytest.mark.parametrize(
    ("kind", "arguments", "problem"),
    [
        ("event", [" "], "1 to 64 characters"),
        ("event", ["a" * 65], "1 to 64 characters"),
        ("event", ["door", -1.0], "0 to 60 seconds ago"),
        ("event", ["door", 1500], "0 to 60 seconds ago"),
        ("value", ["health", float("nan")], "not a number"),
        ("value", ["health"], "no game message 'value' with 1 argument$"),
    ],
)
def test_a_message_past_the_limits_is_refused(kind, arguments, problem):
    with pytest.raises(ValueError, match=problem):
        game_event(kind, arguments, 0.0)
