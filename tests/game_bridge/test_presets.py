import json

import pytest

from affectloop import Event, InputError, configs
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.game_bridge.rules import RuleTable, load_table
from affectloop.server.config import parse_config
from affectloop.state import NEUTRAL
from tests.game_bridge.test_difficulty import levels
from tests.helpers import command, config_data, manual_server, play

SCORES = {"perfect": (10, 0), "imperfect": (6, 1), "negative": (-4, 1)}
FLOW = {
    "calm-negative": (2, 1, -1),
    "calm-positive": (1, 0, -1),
    "energetic-positive": (1, 0, -1),
    "energetic-negative": (0, -1, -2),
    "unknown": (1, 0, -1),
}


def score(kind, points, mistakes, time_s=1.0):
    return Event(kind, time_s, {"points": points, "mistakes": mistakes})


@pytest.mark.parametrize("name", configs.shipped("rules"))
def test_no_preset_has_a_rule_that_can_never_fire(name):
    assert load_table(name).dead_rules() == []


@pytest.mark.parametrize("kind", ["round", "score"])
@pytest.mark.parametrize(
    ("quadrant", "performance", "step"),
    [(q, *cell) for q, row in FLOW.items() for cell in zip(SCORES, row, strict=True)],
)
def test_every_cell_of_flow(kind, quadrant, performance, step):
    facts = {**NEUTRAL, "affect/valid": int(quadrant != "unknown"), "affect/quadrant": quadrant}
    difficulty = Difficulty(load_table("flow"), 5, now_s=0)
    difficulty.on_event(score(kind, *SCORES[performance]), facts)
    difficulty.on_tick(44.9, facts)
    assert difficulty.level == 5 + step * (kind == "round")
    difficulty.on_tick(45, facts)
    difficulty.on_tick(90, facts)  # a period with no score
    assert difficulty.level == 5 + step


def test_relief_is_easier_under_stress():
    assert levels(load_table("relief"), "css?ccc") == [5, 4, 3, 3, 4, 5, 5]


def test_anti_boredom_raises_the_level_and_waits_for_that_to_show():
    difficulty, bored = (
        Difficulty(load_table("anti-boredom"), 5, now_s=0),
        {**NEUTRAL, "boredom/valid": 1, "boredom/bored": 1},
    )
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


async def sitting(data, duration_s, late_s=0):
    """The recording's path, and (time from the start of play, level) for each change."""
    changes = []
    async with manual_server(data) as server:
        player = server.players["p1"]
        await play(server, late_s)
        server.deliver("p1", Event("restart", 0))
        player.listeners.append(lambda item: getattr(item, "kind", "") == "decision" and changes.append(item))
        await play(server, duration_s)
        path = player.sitting.recording.file.path
    return path, [(c.time_s - late_s, c.data["level"]) for c in changes if c.data["level"] != c.data["previous"]]


async def test_yoked_plays_back_another_sitting_and_other_rules_can_be_tried_on_it(tmp_path):
    stress = {"stress": {"threshold_ms": 28}}
    path, original = await sitting(
        config_data(tmp_path, devices=[{"type": "simulated"}], pipelines=stress), 110, late_s=4
    )
    _, copied = await sitting(
        config_data(tmp_path, difficulty={"rules": "yoked", "recording": str(path)}), 110, late_s=9
    )
    assert len(original) > 6
    assert [level for _, level in copied] == [level for _, level in original]
    assert [time_s for time_s, _ in copied] == pytest.approx([time_s for time_s, _ in original], abs=0.3)

    def rerun(rules):
        decisions = map(json.loads, command("rules", rules, "--on", path, "--format", "jsonl").stdout.splitlines())
        return [decision["level"] for decision in decisions if decision["level"] != decision["previous"]]

    assert rerun("biofeedback") == [level for _, level in original]
    assert rerun("relief")[:4] == [4, 3, 2, 1]
    assert rerun("linear") == [6, 7]


@pytest.mark.parametrize(
    ("difficulty", "said"), [({"rules": "yoked"}, "Name its file"), ({"recording": "a.xdf"}, "does not use one")]
)
def test_yoked_and_its_recording_go_together(tmp_path, difficulty, said):
    with pytest.raises(InputError, match=said):
        parse_config(config_data(tmp_path, difficulty=difficulty))
