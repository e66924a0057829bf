"""The rule tables that are shipped."""

import json

import pytest
from typer.testing import CliRunner

from affectloop import Event, InputError, configs
from affectloop.cli.main import app
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.game_bridge.rules import RuleTable, load_table
from affectloop.server.config import parse_config
from affectloop.state import NEUTRAL
from tests.game_bridge.test_difficulty import levels
from tests.helpers import config_data, manual_server, play
from tests.server.test_labels import heard_by

pytestmark = pytest.mark.usefixtures("fewer_chunks")

# The points and mistakes of each kind of performance.
SCORES = {"perfect": (10, 0), "imperfect": (6, 1), "negative": (-4, 1)}
# The step that the table `flow` must take.
FLOW = {
    "calm-negative": {"perfect": 2, "imperfect": 1, "negative": -1},
    "calm-positive": {"perfect": 1, "imperfect": 0, "negative": -1},
    "energetic-positive": {"perfect": 1, "imperfect": 0, "negative": -1},
    "energetic-negative": {"perfect": 0, "imperfect": -1, "negative": -2},
    "unknown": {"perfect": 1, "imperfect": 0, "negative": -1},
}


def score(kind, points, mistakes, time_s=1.0):
    return Event(kind, time_s, {"points": points, "mistakes": mistakes})


@pytest.mark.parametrize("name", configs.shipped("rules"))
def test_no_preset_has_a_rule_that_can_never_fire(name):
    assert load_table(name).dead_rules() == []


@pytest.mark.parametrize("kind", ["round", "score"])
@pytest.mark.parametrize("quadrant", FLOW)
@pytest.mark.parametrize("performance", SCORES)
def test_every_cell_of_flow(kind, quadrant, performance):
    step = FLOW[quadrant][performance]
    facts = {**NEUTRAL, "affect/valid": int(quadrant != "unknown"), "affect/quadrant": quadrant}
    difficulty = Difficulty(load_table("flow"), 5, now_s=0)
    difficulty.on_event(score(kind, *SCORES[performance]), facts)
    difficulty.on_tick(44.9, facts)
    step_at_once = step if kind == "round" else 0  # a score waits for the end of the period
    assert difficulty.level == 5 + step_at_once
    difficulty.on_tick(45, facts)
    difficulty.on_tick(90, facts)  # a period with no score
    assert difficulty.level == 5 + step


def test_relief_is_easier_under_stress():
    assert levels(load_table("relief"), "css?ccc") == [5, 4, 3, 3, 4, 5, 5]


def test_anti_boredom_raises_the_level_and_waits_for_that_to_show():
    difficulty = Difficulty(load_table("anti-boredom"), 5, now_s=0)
    bored = {**NEUTRAL, "boredom/valid": 1, "boredom/bored": 1}
    assert [difficulty.on_reading("boredom", now_s, bored).data["level"] for now_s in (10, 20, 30, 40)] == [6, 6, 6, 7]
    assert difficulty.on_event(score("round", -1, 1, 70), bored).data["level"] == 6


@pytest.mark.parametrize(("name", "expected"), [("linear", [2, 3, 4]), ("fixed", [1, 1, 1])])
def test_the_controls_ignore_state_and_score(name, expected):
    difficulty = Difficulty(load_table(name), 1, now_s=0)
    assert difficulty.on_event(score("round", 5, 0), NEUTRAL) is None
    assert levels(load_table(name), "scs", start=1, every_s=45) == expected


def test_a_rule_that_nothing_leads_to_is_reported_on_loading(tmp_path, caplog):
    (tmp_path / "mine.toml").write_text('[[rules]]\nname = "idle"\nwhen = { performance = "unknown" }\nstep = 1\n')
    load_table("mine.toml", tmp_path)
    assert "'idle' can never fire" in caplog.text


def test_a_schedule_can_be_written_by_hand():
    assert levels(RuleTable(schedule=[(7, 2), (15, 9)]), "ssss") == [5, 2, 9, 9]


async def play_a_sitting(data, duration_s, late_s):
    """Play from `late_s` on. Gives the recording's path, and for each change its time in the play and its level."""
    async with manual_server(data) as server:
        player = server.players["p1"]
        await play(server, late_s)
        server.deliver("p1", Event("restart", 0))
        heard = heard_by(player)
        await play(server, duration_s)
        path = player.sitting.recording.file.path
    decisions = [event for event in heard if event.kind == "decision"]
    changes = [event for event in decisions if event.data["level"] != event.data["previous"]]
    times_s = [change.time_s - late_s for change in changes]
    return path, times_s, [change.data["level"] for change in changes]


def levels_under(rules, recording):
    """The levels that these rules would have moved to in that recording."""
    arguments = ["rules", rules, "--on", str(recording), "--format", "jsonl"]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    decisions = [json.loads(line) for line in printed.splitlines()]
    return [decision["level"] for decision in decisions if decision["level"] != decision["previous"]]


@pytest.mark.slow
async def test_yoked_plays_back_another_sitting_and_other_rules_can_be_tried_on_it(tmp_path):
    adaptive = config_data(tmp_path, devices=[{"type": "simulated"}], pipelines={"stress": {"threshold_ms": 28}})
    path, original_times_s, original_levels = await play_a_sitting(adaptive, 110, late_s=4)
    yoked = config_data(tmp_path, difficulty={"rules": "yoked", "recording": str(path)})
    _, copied_times_s, copied_levels = await play_a_sitting(yoked, 110, late_s=9)
    assert len(original_levels) > 6
    assert copied_levels == original_levels
    assert copied_times_s == pytest.approx(original_times_s, abs=0.3)

    assert levels_under("biofeedback", path) == original_levels
    assert levels_under("relief", path)[:4] == [4, 3, 2, 1]
    assert levels_under("linear", path) == [6, 7]


@pytest.mark.parametrize(
    ("difficulty", "said"), [({"rules": "yoked"}, "Name its file"), ({"recording": "a.xdf"}, "does not use one")]
)
def test_yoked_and_its_recording_go_together(tmp_path, difficulty, said):
    with pytest.raises(InputError, match=said):
        parse_config(config_data(tmp_path, difficulty=difficulty))
