"""Whom a report or an export takes in, and what it says of changes on the way."""

import json
import re

import pandas
import pytest

from affectloop import Event
from affectloop.analysis.study.page import Page, mean_and_sd
from affectloop.analysis.study.recorded_sitting import RecordedSitting
from affectloop.analysis.study.recording_section import add_recording
from affectloop.analysis.study.steering import forced_spans, kind_of_rules
from tests.cli.in_process import run_command
from tests.plans.lab import FIXED, lab_in, write_plan

pytestmark = pytest.mark.usefixtures("fewer_chunks")

ADAPTS = {"rules": [{"when": {"stress": "stressed"}, "change": 1}]}
SHORT = {**FIXED, "play_s": 2}


async def take_part(lab, valence):
    await lab.next()
    lab.run.answer(lab.run.screen["id"], True, {})
    await lab.rate(0.1, 0)
    await lab.play(3)
    await lab.rate(valence, 0)


@pytest.fixture
async def two_studies(tmp_path):
    """a01 and a02 finish `alpha`, a03 never answers its consent text, and b01 finishes `beta`."""
    settings = {"consent": "May we?", "before": ["sliders"], "after": ["sliders"], "participants": 3}
    for name, ratings in (("beta", [0.9]), ("alpha", [0.2, 0.4])):
        write_plan(tmp_path, SHORT, prefix=name[0], design="between", **settings)
        (tmp_path / "trial.toml").rename(tmp_path / f"{name}.toml")
        async with lab_in(tmp_path, plan=f"{name}.toml") as lab:
            for valence in ratings:
                await take_part(lab, valence)
            if name == "alpha":
                await lab.next()
                await lab.wait(2)
            else:
                lab.seat.end()
    return tmp_path


@pytest.mark.slow
def test_a_studys_report_and_export_hold_its_own_consenting_people_and_their_closing_answers(two_studies):
    done = run_command("export", "data", "--study=alpha", "--no-signals", "--out=alpha", cwd=two_studies)
    assert done.returncode == 0, done.stderr
    for path in (two_studies / "alpha").iterdir():
        assert set(pandas.read_csv(path).participant) == {"a01", "a02"}, path.name
    for name in ("participants", "conditions"):
        table = pandas.read_csv(two_studies / "alpha" / f"{name}.csv")
        assert table.sliders_valence_at_start.tolist() == [0.1, 0.1]
        assert table.sliders_valence_at_end.tolist() == [0.2, 0.4]

    run_command("report", "data", "--study=alpha", "--out=alpha.html", cwd=two_studies)
    html = (two_studies / "alpha.html").read_text("utf-8")
    assert "<td>sliders: valence, at end</td><td>2</td><td>0.3 ± 0.141</td>" in html
    assert "_b01" not in html
    assert "_a03" not in html

    assert "add --study" in run_command("export", "data", "--no-signals", "--out=all", cwd=two_studies).stderr
    assert "Did you mean 'alpha'?" in run_command("export", "data", "--study=alpa", "--out=x", cwd=two_studies).stderr


def test_an_error_of_rounding_is_no_spread_but_a_tiny_measure_keeps_its_own():
    assert mean_and_sd([3.0, 3.0000000000000004, 2.9999999999999996]) == "3 ± 0"
    assert mean_and_sd([0.1, 0.2, -0.3]) == "0 ± 0.265"
    assert mean_and_sd([1e-12, 3e-12]) == "2e−12 ± 1.41e−12"


def test_each_spell_of_forcing_lasts_until_it_is_cleared():
    events = [
        Event("force/clear", 0),
        Event("force/stress", 10, {"value": 0.9}),
        Event("force/stress", 11, {"value": 0.8}),
        Event("force/clear", 20),
        Event("force/dropout", 30, {"active": True}),
        Event("force/dropout", 35, {"active": False}),
        Event("force/scenario", 80, {"name": "panic"}),
    ]
    assert forced_spans(events, 100) == [(10, 20), (30, 35), (80, 100)]


def test_a_recording_is_a_control_only_if_all_its_play_was():
    to_fixed = Event("rules", 5, {"name": "fixed", "table": {}})
    score = Event("score", 0, {"points": 1, "mistakes": 0})
    assert kind_of_rules(ADAPTS, [score]) == "adaptive"
    assert kind_of_rules(ADAPTS, [to_fixed, score]) == "fixed"
    assert kind_of_rules(ADAPTS, [score, to_fixed, score]) == "mixed"
    assert kind_of_rules(ADAPTS, [to_fixed]) == "mixed"


@pytest.mark.slow
def test_a_report_names_each_table_of_rules_and_each_spell_of_forcing():
    events = [
        Event("force/stress", 10, {"value": 0.9}),
        Event("force/clear", 20),
        Event("rules", 65, {"name": "gentle", "table": {"period_s": 9}}),
        Event("force/stress", 90, {"value": 0.9}),
    ]
    setup = {"difficulty": {"start": 1, "table": ADAPTS}}
    page = Page("", [])
    add_recording(page, RecordedSitting(name="a.xdf", person="ada", duration_s=120, setup=setup, events=events), 2)
    html = page.html.decode()
    assert "forced from 0:10 to 0:20 and from 1:30 to 2:00 min" in html
    assert "<td>1:05</td><td>difficulty</td><td>gentle: period_s = 9</td>" in html


@pytest.mark.slow
async def test_the_primary_outcome_comes_first_and_the_plans_authors_reach_bids(tmp_path):
    conditions = [{**SHORT, "name": name, "after": ["sliders"]} for name in ("easy", "hard")]
    write_plan(tmp_path, *conditions, participants=3, primary_outcome="sliders_valence", authors=["A. Größe", "B"])
    async with lab_in(tmp_path) as lab:
        for valences in ((0.5, 0.1), (0.7, 0.2), (0.6, 0.0)):
            await lab.next()
            for valence in valences:
                await lab.play(3)
                await lab.rate(valence, 0)
        lab.seat.end()
    run_command("report", "data", "--jobs=1", "--out=report.html", cwd=tmp_path)
    html = (tmp_path / "report.html").read_text("utf-8")
    headings = re.findall(r"<h2[^>]*>(.*?)</h2>", html)
    assert headings[0] == "Primary outcome"
    assert "Questionnaires (exploratory)" in headings
    # SciPy's paired t test of these ratings gives p = 0.0131.
    assert (
        "sliders: valence differs between the conditions (p = 0.013, 3 people). Its mean is highest in “easy”" in html
    )

    run_command("export", "data", "--jobs=1", "--format=bids", "--out=bids", cwd=tmp_path)
    for path in (tmp_path / "bids").rglob("dataset_description.json"):
        assert json.loads(path.read_text())["Authors"] == ["A. Größe", "B"]
    assert json.loads((tmp_path / "bids" / "task-game_events.json").read_text())["TaskName"] == "game"

    assert "primary" not in run_command("plan", "trial.toml", cwd=tmp_path).stderr
    write_plan(tmp_path, *conditions, primary_outcome="stress_rmsd_ms")
    assert "Did you mean 'stress_rmssd_ms'?" in run_command("plan", "trial.toml", cwd=tmp_path).stderr
