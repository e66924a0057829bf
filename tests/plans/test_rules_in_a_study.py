"""How the difficulty and what games hear follow a study's events."""

import pytest

from affectloop import Event
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.game_bridge.rules import load_table
from affectloop.game_bridge.study_state import StudyState
from affectloop.state import NEUTRAL
from tests.game_bridge.test_difficulty import STATES, levels


def in_condition(table, start=1, played_s=0, level=None):
    difficulty = Difficulty(load_table("biofeedback"), 5, now_s=0)
    difficulty.on_event(Event("study/plan", 0, {}), NEUTRAL)
    data = {"table": table.model_dump(), "start": start, "played_s": played_s, "level": level}
    difficulty.on_event(Event("study/condition", 0, data), NEUTRAL)
    return difficulty


def set_playing(difficulty, time_s, active):
    difficulty.on_event(Event("study/play", time_s, {"active": active}), NEUTRAL)


def levels_each_second(difficulty, from_s, until_s):
    seen = []
    for now_s in range(from_s, until_s):
        difficulty.on_tick(now_s, NEUTRAL)
        seen.append(difficulty.level)
    return seen


def test_the_two_state_game_is_never_in_between():
    assert levels(load_table("two-state"), "cs?sc?c", start=3) == [3, 10, 10, 10, 3, 3, 3]


@pytest.mark.parametrize(("start", "play_s"), [(1, 450), (5, 300), (8, 900)])
def test_the_linear_control_gives_each_level_an_equal_time_and_ends_at_the_top(start, play_s):
    difficulty = in_condition(load_table("linear").fitted_to(start, play_s), start)
    set_playing(difficulty, 0, True)
    share_s = play_s // (11 - start)
    assert levels_each_second(difficulty, 0, play_s) == [level for level in range(start, 11) for _ in range(share_s)]


def test_a_pause_holds_the_level_and_does_not_count_as_time():
    difficulty = in_condition(load_table("linear"))
    assert set(levels_each_second(difficulty, 0, 100)) == {1}
    set_playing(difficulty, 100, True)
    set_playing(difficulty, 130, False)
    assert difficulty.on_reading("stress", 200, STATES["s"]) is None
    assert set(levels_each_second(difficulty, 130, 500)) == {1}
    set_playing(difficulty, 500, True)
    assert difficulty.on_event(Event("restart", 500), NEUTRAL) is None
    assert levels_each_second(difficulty, 500, 517) == [1] * 15 + [2] * 2


def test_a_condition_goes_on_from_where_it_was_interrupted():
    difficulty = in_condition(load_table("linear"), played_s=130, level=3)
    set_playing(difficulty, 20, True)
    assert levels_each_second(difficulty, 20, 26) == [3] * 5 + [4]


def test_without_feedback_no_fact_or_event_tells_of_the_body():
    study = StudyState()
    facts = {"connected": 1, "heart/rate": 71.0, "heart/beat": 9, "pupil/size": 3.5, "difficulty/reason": "stressed"}
    assert study.for_games(facts) == facts
    study.observe(Event("study/plan", 0, {"blind": False}))
    study.observe(Event("study/condition", 0, {"name": "control", "feedback": False}))
    study.observe(Event("study/play", 0, {"active": True}))
    told = {"connected": 1, "heart/rate": 0.0, "pupil/size": 0.0, "difficulty/reason": "study"}
    assert study.for_games(facts) == told
    decision = Event("decision", 0, {"level": 6, "rule": "stressed", "inputs": {"stress": "stressed"}})
    assert "stressed" not in str(study.event_for_games(decision))
    assert study.event_for_games(Event("study/answers", 0, {"age": 30})) is None
