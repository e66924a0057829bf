"""Running a plan: what games hear, what is recorded, and what happens when something goes wrong."""

import asyncio
import itertools
import json
import re
from contextlib import asynccontextmanager
from dataclasses import replace

import aiohttp
import pytest
from yarl import URL

from affectloop import Event, InputError
from affectloop.analysis import measures
from affectloop.analysis.study.methods import methods_paragraph
from affectloop.cli.measures import measures as measures_command
from affectloop.clock import ManualClock
from affectloop.facts import is_physiology
from affectloop.server.config import parse_config, rules_for, with_participant, with_rules
from affectloop.server.live.loop import Server
from affectloop.server.live.replay import replay_config, rerun
from affectloop.state import NEUTRAL
from tests.helpers import config_data, play, until
from tests.plans.lab import ADAPTIVE, FIXED, YOKED, lab_in, rows_in, study_in, write_plan
from tests.server.people import BEATS_ONLY, write_everything

pytestmark = pytest.mark.usefixtures("no_stalls", "fewer_chunks")


def traces_of(name, folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return [path for path in files if name in path.name or name.encode() in path.read_bytes()]


def physiology_heard(game):
    heard = [(address.removeprefix("/affectloop/p1/"), value) for address, value in game.listen() if "/p1/" in address]
    return {(key, value) for key, value in heard if is_physiology(key) and value != NEUTRAL[key]}


def changes(values):
    """The values without their repeats."""
    return [value for value, _ in itertools.groupby(values)]


@pytest.mark.slow
async def test_a_control_hears_no_physiology_and_difficulty_stands_still_outside_play(tmp_path, game):
    write_plan(tmp_path, FIXED, {**ADAPTIVE, "start": 1, "after": ["sliders"]}, rest_s=5)
    async with lab_in(tmp_path, game) as lab:
        await lab.next()
        game.listen().clear()
        await lab.play(36)
        assert physiology_heard(game) == set()
        assert lab.seat.state.facts["stress/stressed"] == 1
        assert changes(game.values("study/condition")) == ["fixed", "none", "adaptive"]
        assert changes(game.values("study/paused"))[-2:] == [0, 1]
        await lab.play()
        assert {("stress/stressed", 1), ("stress/valid", 1)} <= physiology_heard(game)
        level = game.last("difficulty/level")
        await lab.wait(20)
        assert game.last("study/paused") == 1
        assert game.last("phase") == "idle"
        assert game.last("heart/rate") == 0
        assert 5 < level == game.last("difficulty/level") < 10
        await lab.rate(0.5, -0.5)
        await lab.wait(9)
        assert lab.seat.sitting.participant is None
    fixed, adaptive = rows_in(tmp_path).values()
    assert fixed["play_s"] == 30
    assert fixed["mean_level"] == 5
    assert fixed["sliders_valence"] is None
    assert fixed["position"] == 1
    assert fixed["stress_heart_rate_bpm"] > 60
    assert adaptive["highest_level"] == level
    assert adaptive["sliders_valence"] == 0.5
    assert adaptive["stress_stressed_percent"] == 100
    (path,) = (tmp_path / "data" / "recordings").iterdir()
    whole_play = measures(path).set_index("phase").loc["fixed"]
    assert (whole_play.kind, whole_play.duration_s) == ("condition", 30)
    assert fixed["stress_rmssd_ms"] == pytest.approx(whole_play.rmssd_ms, abs=1e-3)
    other_rules = rerun(with_rules(replay_config(path, None), rules_for("relief", None), None)).decisions
    assert max(decision.data["level"] for decision in other_rules) == 5


@pytest.mark.slow
async def test_a_yoked_condition_replays_a_partners_levels_and_states_and_forgets_them(tmp_path, game):
    write_plan(tmp_path, ADAPTIVE, YOKED)
    async with lab_in(tmp_path, game) as lab:
        heard = []
        for load, condition in ((1, "adaptive"), (0, "yoked")):
            lab.set_load(load)
            await lab.next()
            for name in ("adaptive", "yoked"):
                await lab.wait(15)
                game.listen().clear()
                await lab.play()
                if name == condition:
                    keys = ("heart/beat", "stress/rmssd", "difficulty/level")
                    heard.append([changes(game.values(key))[1:] for key in keys])
                    own_state = lab.seat.state.facts["stress/stressed"]
        (beats, rmssd, levels), (sham_beats, sham_rmssd, sham_levels) = heard
        assert sham_rmssd == rmssd
        assert sham_levels[:4] == levels[:4]
        assert own_state == 0
        assert len(beats) > 30
        assert sham_beats[-30:] == beats[-30:]
        await lab.wait(9)
        await lab.desk.refresh()
        rows = rows_in(tmp_path)
        async with aiohttp.ClientSession(URL(lab.link).origin()) as client:
            response = await client.post("/api/study/forget", json={"participant": "s01"})
            assert (await response.json())["study"]["next"] == "s03"
    first = rows["s01", "yoked"]
    second = rows["s02", "yoked"]
    assert first["rules"] == "fixed"
    assert first["feedback"] is False
    assert first["partner"] is None
    assert "No partner" in first["deviations"]
    assert second["rules"] == "yoked"
    assert second["feedback"] == "sham"
    assert second["partner"] == "s01"
    assert second["mean_level"] == pytest.approx(rows["s01", "adaptive"]["mean_level"], abs=0.05)
    assert traces_of("s01", tmp_path / "data") == []
    assert rows_in(tmp_path)["s02", "yoked"]["partner"] == "number 1"


@pytest.mark.slow
async def test_a_crash_resumes_at_the_same_step_and_the_broken_attempt_does_not_count(tmp_path):
    ramp = {"name": "ramp", "rules": "linear", "start": 7, "play_s": 40, "ask": "sliders", "ask_every_s": 20}
    write_plan(tmp_path, ramp)
    async with lab_in(tmp_path, crashes=True) as lab:
        await lab.next()
        await lab.play(21)
        await lab.rate(1, 1)
        lab.server.deliver("p1", Event("score", 0, {"points": 99, "mistakes": 0}))
        await lab.wait(15)
    async with lab_in(tmp_path, plan=None) as lab:
        assert lab.seat.sitting.participant == "s01"
        assert lab.run.enrolment.step == 3
        assert lab.seat.heard.facts["study/paused"] == 1
        await lab.wait(3)
        await lab.go_on()
        lab.server.deliver("p1", Event("score", 0, {"points": 7, "mistakes": 1}))
        await lab.wait(21)
        await lab.rate(0, 0)
    (row,) = rows_in(tmp_path).values()
    assert row["complete"]
    assert row["play_s"] == 40
    assert row["points"] == 7
    assert row["sliders_valence"] == 0.5
    assert row["mean_level"] == pytest.approx(8.5, abs=0.05)
    assert row["highest_level"] == 10
    assert "interrupted" in row["deviations"]


async def test_stopping_skipping_holding_and_forcing_are_deviations(tmp_path):
    write_plan(tmp_path, {**FIXED, "after": ["sliders"]}, ADAPTIVE, participants=1)
    async with lab_in(tmp_path) as lab:
        await lab.next()
        await lab.play(3)
        runner = lab.seat.sitting.protocol
        runner.abort()
        assert lab.run.problem
        assert lab.seat.heard.facts["study/paused"] == 1
        with pytest.raises(InputError, match="Every place is taken"):
            await lab.next()
        runner.resume()
        lab.server.deliver("p1", Event("override", 0, {"level": 9}))
        for value in (0.9, 1.0):
            lab.server.deliver("p1", Event("force/stress", 0, {"value": value}))
        await lab.wait(10)
        for _ in ("play", "questionnaire"):
            runner.go_on()
            await lab.wait(1)
        await lab.play(2)
    person = study_in(tmp_path).people[0]
    assert [(own["condition"], own["what"]) for own in person.deviations] == [
        *(("fixed", what) for what in ("interrupted", "held_level", "forced_state", "skipped", "skipped")),
        ("adaptive", "forced_state"),
        ("adaptive", "held_level"),
    ]
    assert [(row["play_s"], row["complete"]) for row in rows_in(tmp_path).values()] == [(10, True), (0, False)]


async def test_a_drop_out_is_replaced_in_their_order_and_a_refusal_leaves_nothing(tmp_path):
    write_plan(tmp_path, ADAPTIVE, FIXED, order="latin-square", consent="The lab's words.")
    async with lab_in(tmp_path) as lab:
        lab.server.deliver("p1", Event("marker", 0, {"text": "the operator tries things out"}))
        await lab.next()
        await lab.wait(2)
        with pytest.raises(InputError, match="Only the participant"):
            lab.run.go_on()
        lab.run.answer(lab.run.screen["id"], False, {})
        await until(lambda: not lab.desk.study.enrolments)
        write_everything(lab.server.disk)
        assert traces_of("s01", tmp_path / "data") == []
        await lab.next()
        with pytest.raises(InputError, match="s01 has not finished"):
            await lab.next()
        lab.desk.exclude("s01", "Felt unwell")
        await lab.next()
        left, replacement = lab.desk.study.enrolments
        assert replacement.participant == "s03"
        assert replacement.order == left.order
        assert replacement.is_replacement
        assert lab.desk.vacancy() == (2, 2, "s02")


async def test_a_name_that_the_folder_has_from_another_study_is_not_given_out(tmp_path):
    write_plan(tmp_path, FIXED)
    async with lab_in(tmp_path) as lab:
        await lab.seat.seat_async("S01")
        lab.server.deliver("p1", Event("marker", 0, {"text": "another study"}))
        await lab.next()
        assert lab.seat.sitting.participant == "s03"
        assert lab.run.enrolment.place == 1
        await lab.seat.seat_async("s02")
        checking_the_sensor = lab.seat.sitting
        await lab.next()
        assert lab.seat.sitting is checking_the_sensor
        assert lab.run.enrolment.place == 2


async def test_a_later_day_goes_on_under_the_plan_as_it_was_and_the_change_is_recorded(tmp_path):
    short = {**FIXED, "play_s": 2}
    settings = {"conditions_per_day": 1, "each_later_day": ["sliders"]}
    write_plan(tmp_path, short, {**ADAPTIVE, "play_s": 2}, **settings)
    async with lab_in(tmp_path) as lab:
        await lab.next()
        await lab.play(3)
        write_plan(tmp_path, {**ADAPTIVE, "play_s": 2}, short, **settings)
        with pytest.raises(InputError, match="cannot change"):
            await lab.next()
    write_plan(tmp_path, short, {**ADAPTIVE, "play_s": 4}, **settings)
    async with lab_in(tmp_path, plan=None) as lab:
        assert lab.seat.sitting.participant is None
        await lab.desk.resume(lab.seat, "s01")
        await lab.rate(0, 0)
        await lab.play(5)
    rows = rows_in(tmp_path).values()
    assert [(row["day"], row["play_s"], row["deviations"]) for row in rows] == [(1, 2, None), (2, 2, None)]
    assert "adaptive: play_s went from 2.0 to 4.0" in methods_paragraph(study_in(tmp_path))


@pytest.mark.slow
async def test_nobody_is_forgotten_while_a_report_that_may_hold_them_is_being_made(tmp_path, monkeypatch):
    begun, may_end = asyncio.Event(), asyncio.Event()

    async def slow_report(*_):
        begun.set()
        await may_end.wait()

    monkeypatch.setattr("affectloop.server.web.stored.run_command", slow_report)
    write_plan(tmp_path, FIXED)
    async with lab_in(tmp_path) as lab:
        await lab.next()
        await lab.wait(2)
        reporting = asyncio.create_task(lab.post("reports"))
        await begun.wait()
        answer = await lab.post("study/forget", participant="s01")
        may_end.set()
        await reporting
    assert "being made" in answer["error"]


@pytest.mark.slow
async def test_a_blind_operator_learns_nothing_of_the_conditions_until_unblinding_which_is_recorded(tmp_path):
    write_plan(tmp_path, YOKED, ADAPTIVE, blind_operator=True)
    async with lab_in(tmp_path) as lab, aiohttp.ClientSession(URL(lab.link).origin()) as client:
        await lab.next()
        await lab.play()
        await lab.play(12)
        async with client.ws_connect("/api/players/p1/live") as socket:
            shown = [await socket.receive_str(), await (await client.get("/api/study")).text()]
        assert not re.search(r"adaptive|yoked|partner|difficulty/level|Harder", "".join(shown))
        assert json.loads(shown[1])["seats"]["p1"]["condition"] == "part 2"
        assert (await client.post("/api/reports")).status == 400
        assert (await client.get("/api/study/export/csv")).status == 400
        await asyncio.to_thread(measures_command, [tmp_path / "data"], jobs=1)
        assert (await lab.get("study"))["study"]["blind"]
        assert lab.run.enrolment.deviations[-1].what == "shown"
        unblinded = await client.post("/api/study/unblind")
        assert (await unblinded.json())["study"]["columns"] == ["yoked", "adaptive"]
    assert study_in(tmp_path).people[0].deviations[-1]["what"] == "unblinded"


@asynccontextmanager
async def after_a_calibration(folder, load_at_rest, load_in_task, **stress):
    write_plan(folder, ADAPTIVE, before=["stroop-short"])
    async with lab_in(folder, stress=stress, devices=[BEATS_ONLY]) as lab:
        await lab.next()
        runner = lab.seat.sitting.protocol
        while runner.running:
            lab.set_load(load_at_rest if runner.step.phase.name == "rest" else load_in_task)
            runner.go_on()
            await lab.wait(1)
        await lab.wait(4)
        yield lab


@pytest.mark.slow
async def test_the_methods_name_the_detector_of_play_and_not_that_of_the_calibration(tmp_path):
    async with after_a_calibration(tmp_path, 0, 1, before_calibration="auto", after_calibration="rmssd") as lab:
        await until(lambda: lab.seat.sitting.calibration.status == "accepted")
        await lab.wait(1)
        await lab.play()
    assert "detector was rmssd in 100% of the windows" in methods_paragraph(study_in(tmp_path))


@pytest.mark.slow
async def test_a_calibration_that_passes_is_accepted(tmp_path):
    async with after_a_calibration(tmp_path, load_at_rest=0, load_in_task=1) as lab:
        await until(lambda: lab.seat.sitting.calibration.status == "accepted")
        await lab.wait(1)
        assert not lab.run.awaits_calibration
        assert lab.run.step.kind == "instructions"
        assert lab.run.enrolment.deviations == []


@pytest.mark.slow
async def test_a_calibration_that_fails_waits_for_the_operator(tmp_path):
    async with after_a_calibration(tmp_path, load_at_rest=1, load_in_task=0) as lab:
        assert lab.run.awaits_calibration
        await lab.seat.sitting.profiles.accept_soon("rmssd")
        await lab.wait(1)
        assert lab.run.step.kind == "instructions"
        assert lab.seat.sitting.calibration.status == "accepted"
        assert [deviation.what for deviation in lab.run.enrolment.deviations] == ["failed_calibration"]


async def test_a_step_whose_file_has_gone_waits_until_it_is_back(tmp_path):
    protocol = tmp_path / "data" / "protocols" / "own.toml"
    protocol.parent.mkdir(parents=True)
    protocol.write_text('title = "Own"\nphases = [{ name = "grey", kind = "grey", duration_s = 5 }]')
    write_plan(tmp_path, FIXED, before=["own"])
    async with lab_in(tmp_path) as lab:
        await lab.next()
        lab.seat.end()
        hidden = protocol.rename(tmp_path / "hidden.toml")
        await lab.desk.resume(lab.seat, "s01")
        await lab.desk.go_on(lab.seat)
        assert "no protocol or questionnaire 'own'" in lab.run.problem
        hidden.rename(protocol)
        await lab.desk.go_on(lab.seat)
        assert lab.run.problem is None
        assert lab.seat.sitting.protocol.screen["kind"] == "grey"


async def test_a_second_server_cannot_run_the_same_study(tmp_path):
    write_plan(tmp_path, FIXED)
    async with lab_in(tmp_path):
        with pytest.raises(InputError, match="Another server"):
            async with lab_in(tmp_path):
                pass


async def test_a_script_that_names_a_participant_needs_nobody_to_press_anything(tmp_path, game):
    write_plan(tmp_path, {**ADAPTIVE, "play_s": 2}, {**FIXED, "play_s": 2})
    config = with_participant(parse_config(config_data(tmp_path, game)), "s02")
    async with Server(replace(config, plan=str(tmp_path / "trial.toml")), ManualClock()).running() as server:
        await play(server, 5, game)
        (enrolment,) = server.desk.study.enrolments
    assert changes(game.values("study/condition")) == ["adaptive", "none", "fixed", "none"]
    assert enrolment.place == 2
    assert enrolment.finished
