"""Each declared value of the body, from end to end: forced, ruled on, sent, withheld, shown and reported."""

import asyncio
import uuid

import pytest

from affectloop.analysis.study.condition_measures import Stretch, play_measures
from affectloop.analysis.study.digest import Request, digest_of
from affectloop.analysis.study.movement_check import add_movement_check
from affectloop.analysis.study.page import Page
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.analysis.study.timeline import timeline
from affectloop.facts import DESCRIPTIONS, FORCEABLE, is_physiology
from affectloop.game_bridge.vrchat_output import parameters_of
from affectloop.server.web import views
from affectloop.state import NEUTRAL
from tests.game_bridge.test_outputs import open_inlet, pull
from tests.helpers import config_data, manual_server, play
from tests.server.test_development import forcible, no_sensor, say

pytestmark = pytest.mark.usefixtures("fewer_chunks")


def forced_value(fact):
    """One that is not neutral, and that a 32-bit float holds exactly."""
    return 1 if fact.states else fact.span[1]


def enter_a_control(sitting):
    sitting.emit("study/plan", {"blind": False, "plan": {}})
    sitting.emit("study/condition", {"name": "control", "position": 1, "feedback": False})
    sitting.emit("study/play", {"active": True})


@pytest.mark.parametrize("fact", FORCEABLE.values(), ids=FORCEABLE)
async def test_a_forced_value_reaches_the_rules_games_and_vrchat_but_no_control(tmp_path, game, fact):
    value = forced_value(fact)
    when = f"{fact.rule_name} = {fact.states[value]}" if fact.states else f"{fact.rule_name} >= {value}"
    rules = tmp_path / "mine.toml"
    rules.write_text(f'period_s = 1\n[[rules]]\nname = "mine"\nwhen = "{when}"\nstep = 1\n')
    data = forcible(tmp_path, game, devices=no_sensor(), pipelines={}, difficulty={"rules": str(rules)})
    data["outputs"].append({"type": "vrchat", "port": game.port})
    async with manual_server(data) as server:
        await play(server, 2, game)
        assert game.last("difficulty/reason") == "start"
        say(server, f"force/{fact.force_name}", value)
        await play(server, 2, game)
        assert (game.last(fact.address), game.last("difficulty/reason")) == (value, "mine")
        assert game.last(fact.valid_by or fact.address)
        for parameter in parameters_of(fact):
            sent = dict(game.heard)[f"/avatar/parameters/Affectloop{parameter.name}"]
            assert sent == pytest.approx(parameter.convert(value))

        enter_a_control(server.players["p1"].sitting)
        await play(server, 1, game)
        assert game.last(fact.address) == fact.neutral
        assert not game.last(fact.valid_by or fact.address)


@pytest.mark.slow
async def test_lsl_has_each_forced_value_at_its_declared_position(tmp_path):
    prefix = uuid.uuid4().hex
    data = forcible(tmp_path, devices=no_sensor(), pipelines={}) | {"outputs": [{"type": "lsl", "prefix": prefix}]}
    async with manual_server(data) as server:
        await play(server, 1)
        inlet = await asyncio.to_thread(open_inlet, f"{prefix}-p1-state")
        for name, fact in FORCEABLE.items():
            say(server, f"force/{name}", forced_value(fact))
            assert pull(inlet)[fact.lsl_position] == forced_value(fact), name
        del inlet  # before its outlet goes


@pytest.mark.slow
async def test_measured_values_show_in_the_console_and_the_report_and_a_control_hears_none(tmp_path):
    devices = [{"type": "simulated", "signals": ["ppg", "acc", "resp"], "load": 0}]
    pipelines = {"stress": {"threshold_ms": 30}, "breath": {}}
    given = [fact for fact in FORCEABLE.values() if fact.groups[0] in pipelines and fact.rule_name != "following"]
    async with manual_server(config_data(tmp_path, devices=devices, pipelines=pipelines)) as server:
        seat = server.players["p1"]
        await play(server, 70)
        assert [fact.address for fact in given if fact.value_in(seat.heard.facts) is None] == []
        panels = [views.pipeline(seat, guarded) for guarded in seat.sitting.pipelines]
        shown = {measure["address"] for panel in panels for measure in panel["measures"]}
        assert {fact.address for fact in given if fact.reading_key} <= shown

        enter_a_control(seat.sitting)
        heard_before = dict(seat.heard.facts)
        for _ in range(30):
            await server.clock.advance(0.1)
            for key in filter(is_physiology, NEUTRAL):
                assert seat.heard.facts[key] == (heard_before if DESCRIPTIONS[key].is_counter else NEUTRAL)[key], key
        path = seat.sitting.recording.file.path

    sitting = RecordedSitting(**vars(digest_of(path, Request(None, {}, None, {}))))
    columns = {measure.column.partition("_")[2] for measure in play_measures([Stretch(sitting, 0, 70)])}
    assert {fact.reading_key for fact in given if fact.reading_key} | {"movement"} <= columns
    titles = {axes.get_ylabel().partition("\n")[0] for axes in timeline(sitting).axes}
    assert {fact.title for fact in given if fact.has_trend} <= titles


@pytest.mark.parametrize(("walking", "warns"), [([0.3, 0.4], True), ([0.05, 0.1], False)])
def test_a_report_warns_when_the_conditions_differ_in_movement(walking, warns):
    page = Page("Report", [])
    add_movement_check(page, {"seated": [0.0, 0.04], "walking": walking, "with no accelerometer": []})
    assert b"0.02 in seated" in page.html
    assert (b"The conditions differ in movement" in page.html) == warns
