"""Other designs than three conditions within people, from the plan to what is learned and reported."""

import json
import shutil
from datetime import timedelta

import pytest

from affectloop import Event, configs
from affectloop.analysis.learning.examples import gather
from affectloop.analysis.study.page import Page
from affectloop.analysis.study.people import People
from affectloop.analysis.study.study_section import add_study
from affectloop.analysis.study.study_tables import condition_rows
from affectloop.selfreport.annotations import Annotation
from tests.helpers import ROOT
from tests.plans.lab import ADAPTIVE, FIXED, YOKED, lab_in, rows_in, study_in, write_plan
from tests.server.people import BEATS_ONLY, copy_folder

pytestmark = pytest.mark.usefixtures("no_stalls", "fewer_chunks")

STORED = ROOT / "tests" / "stored" / "study-1"


def reported(folder, people=None):
    page = Page("", [])
    add_study(page, study_in(folder), people or People({}, {}))
    return page.html.decode()


@pytest.mark.slow
async def test_between_people_each_plays_one_condition_and_each_partner_serves_once(tmp_path):
    conditions = [{**own, "play_s": 3, "before": ["sliders"], "after": ["sliders"]} for own in (ADAPTIVE, YOKED)]
    write_plan(tmp_path, *conditions, design="between", participants=6)
    async with lab_in(tmp_path) as lab:
        for number in range(6):
            await lab.next()
            await lab.rate(-0.5, 0)
            await lab.play(1)
            lab.server.deliver("p1", Event("score", 0, {"points": number, "mistakes": 0}))
            await lab.wait(3)
            lab.server.deliver("p1", Event("score", 0, {"points": 100, "mistakes": 0}))  # after play, so not counted
            await lab.rate(number / 10, 0)
    rows = list(rows_in(tmp_path).values())
    assert [row["partner"] for row in rows] == [None, "s01", None, "s03", None, "s05"]
    assert [(row["points"], row["sliders_valence_before"], row["sliders_valence"]) for row in rows] == [
        (number, -0.5, number / 10) for number in range(6)
    ]
    html = reported(tmp_path, People({}, {"age": {f"s0{number}": 20.0 + number for number in range(1, 7)}}))
    assert "<td>sliders: valence</td><td>adaptive − yoked</td><td>6</td><td>−0.1 (−0.553 to 0.353)</td>" in html
    assert "Welch&#x27;s ANOVA" in html
    assert "outside scores" in html
    assert "Order check" not in html


@pytest.mark.slow
async def test_reidys_labels_come_from_a_fixed_level_with_the_baseline_taken_in_play(tmp_path):
    shutil.copyfile(configs.shipped("plans")["reidy-labels"], tmp_path / "trial.toml")
    emg = {"devices": [{"type": "simulated", "signals": ["emg"], "load": 0}], "pipelines": {"emg": {}}}
    async with lab_in(tmp_path, **emg) as lab:
        await lab.next()
        lab.run.go_on()
        await lab.wait(5)
        await lab.play(0)
        name = lab.run.step.condition
        for valence in (1, -1):
            await lab.wait(47)
            await lab.rate(valence, 1)
        lab.seat.end()
    ((sitting,),) = [person.sittings for person in study_in(tmp_path).people]
    assert [event.time_s for event in sitting.of_kind("baseline")] == [sitting.of_kind("study/play")[0].time_s]
    assert rows_in(tmp_path)["s01", name]["mean_level"] == {"easy": 1, "hard": 10}[name]
    examples = gather("emg", list((tmp_path / "data" / "recordings").iterdir()), {}, only=name)
    assert examples.labels["valence"].tolist() == ["high", "low"]


@pytest.mark.slow
async def test_a_protocol_as_a_condition_goes_on_from_its_unfinished_trial_after_a_crash(tmp_path):
    (tmp_path / "data" / "protocols").mkdir(parents=True)
    play = '{ name = "play", kind = "play", duration_s = 4 }'
    steps = f'[{play}, {{ name = "ask", kind = "questionnaire", questionnaire = "boredom" }}]'
    rounds = f'title = "Rounds"\n[[phases]]\nkind = "trials"\ncount = 3\nsteps = {steps}\n'
    (tmp_path / "data" / "protocols" / "rounds.toml").write_text(rounds)
    write_plan(tmp_path, {"name": "rounds", "protocol": "rounds"})
    async with lab_in(tmp_path, crashes=True) as lab:
        await lab.next()
        await lab.wait(5)
        await lab.rate(1, 1, 1)
        await lab.wait(2)
    async with lab_in(tmp_path) as lab:
        lab.run.go_on()
        for boredom in (3, 5):
            assert lab.seat.heard.facts["study/paused"] == 0
            await lab.wait(5)
            assert lab.seat.heard.facts["study/paused"] == 1
            await lab.rate(1, boredom, 1)
        assert lab.run.enrolment.finished
    (row,) = rows_in(tmp_path).values()
    assert row["play_s"] == 12
    assert row["boredom_boredom"] == 3
    assert row["complete"]
    assert "boredom: boredom" in reported(tmp_path)


def test_each_stretch_of_play_has_its_own_annotation_and_a_second_try_replaces_the_first(tmp_path):
    copy_folder(STORED, tmp_path / "data")
    path = sorted((tmp_path / "data" / "recordings").iterdir())[0]
    for video, offset_s, values in (("a", 0, [9, 9, 9]), ("b", 5, [3, 4]), ("a", 1, [1, 2])):
        Annotation(recording=path.name, participant="s01", video=video, offset_s=offset_s, values=values).save_for(path)
    (sitting,) = study_in(tmp_path).people[0].sittings
    assert sitting.annotated_points == [(1, 1), (2, 2), (5, 3), (6, 4)]
    assert sitting.trace[1].tolist() == pytest.approx([1, 2, float("nan"), 3, 4], nan_ok=True)


async def test_a_stored_study_gives_its_rows_and_goes_on(tmp_path):
    """Its steps are numbered, so this also fails if a plan is ever laid out in another way."""
    copy_folder(STORED, tmp_path / "data")
    expected_rows = json.loads((STORED / "expected.json").read_text())
    for row, expected in zip(condition_rows(study_in(tmp_path)), expected_rows, strict=True):
        assert {key: row[key] for key in expected} == expected
    async with lab_in(tmp_path, plan=None) as lab:
        await lab.desk.resume(lab.seat, "s02")
        assert lab.run.step.condition == "yoked"
        await lab.until_running()
        assert lab.run.playing
        assert lab.seat.sitting.difficulty.table.schedule == [(0, 5)]


@pytest.mark.parametrize("name", ["study-2", "study-3"])
async def test_a_stored_study_opens_with_its_plan_its_people_and_its_seat(tmp_path, monkeypatch, name):
    stored = STORED.with_name(name)
    copy_folder(stored, tmp_path / "data")
    monkeypatch.chdir(tmp_path)  # where the stored plan's path starts
    monkeypatch.setattr("affectloop.server.sittings.saved.RESUMES_WITHIN", timedelta.max)
    expected_rows = json.loads((stored / "expected.json").read_text())
    for row, expected in zip(condition_rows(study_in(tmp_path)), expected_rows, strict=True):
        assert {key: row[key] for key in expected} == expected
    async with lab_in(tmp_path, plan=None, devices=[{**BEATS_ONLY, "load": 1}]) as lab:
        view = await lab.get("study")
        assert view["problems"] == []
        assert view["study"]["blind"]
        assert [change["text"][:7] for change in view["study"]["changes"]] == ["consent"]
        assert [row["status"] for row in view["study"]["rows"]] == ["finished", "excluded", "running"]
        await lab.go_on()
        await lab.wait(2)
        assert lab.run.enrolment.conditions["yoked"].partner == 1
        assert lab.seat.sitting.study.sham["heart/rate"] > 0


async def test_an_exclusion_that_cannot_be_written_yet_is_kept_and_written_later(tmp_path):
    write_plan(tmp_path, FIXED)
    async with lab_in(tmp_path) as lab:
        await lab.next()
        await lab.desk.refresh()
        in_the_way = tmp_path / "data" / "enrolments" / ".trial_0001.json.tmp"
        in_the_way.mkdir()
        lab.desk.exclude("s01", "Left")
        await lab.desk.refresh()
        in_the_way.rmdir()
    assert study_in(tmp_path).people[0].excluded == "Left"
