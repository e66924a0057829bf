"""A study at its edges: refusals, double clicks, repeats, corrections, and restarts with something missing."""

import json
import math
from datetime import timedelta

import pandas
import pytest

from affectloop import Event, InputError, configs
from affectloop.analysis.study.methods import methods_paragraph
from affectloop.analysis.study.planned import studies_in
from affectloop.analysis.study.tidy import write_tables
from affectloop.plans.plan import load_plan
from affectloop.plans.records import Enrolment, enrolments_in
from affectloop.server.plans.checks import check_plan
from affectloop.server.plans.handlers import RunState
from affectloop.server.storage.corrections import Correction
from tests.helpers import ROOT, until
from tests.plans.lab import ADAPTIVE, FIXED, YOKED, lab_in, rows_in, study_in, write_plan
from tests.plans.test_plan import plan_of
from tests.plans.test_running import physiology_heard, traces_of
from tests.server.people import BEATS_ONLY, save_model, write_everything

pytestmark = pytest.mark.usefixtures("no_stalls", "fewer_chunks")

SHORT = {**FIXED, "play_s": 4}
OTHER = {**SHORT, "name": "other"}


def quick_lab(folder, game=None, **options):
    return lab_in(folder, game, devices=[{**BEATS_ONLY, "load": 1}], **options)


def kinds_of(enrolment):
    return [deviation.what for deviation in enrolment.deviations]


async def correct(lab, action, sitting_id, **details):
    lab.server.corrections.make(Correction(action, sitting_id, **details))
    await lab.server.corrections.settled(10)


# Consent


async def test_declining_after_a_restart_and_another_sitting_leaves_only_what_was_not_the_studys(tmp_path):
    write_plan(tmp_path, SHORT, consent="May we?")
    async with quick_lab(tmp_path, crashes=True) as lab:
        await lab.seat.seat_async("anna")
        lab.server.deliver("p1", Event("marker", 0, {"text": "before this study"}))
        earlier = lab.seat.sitting.recording.file.path
        lab.seat.end("keep")
        await lab.post("players/p1/study/next", participant="anna")
        await lab.wait(2)
    async with quick_lab(tmp_path, plan=None) as lab:
        await lab.wait(2)
        lab.seat.end()
        await lab.post("players/p1/study/continue", participant="anna")
        await lab.wait(2)
        lab.answer_consent(False)
        await until(lambda: not lab.desk.study.enrolments)
        assert lab.desk.vacancy().place == 1
    assert traces_of("anna", tmp_path / "data") == [earlier]


async def test_a_refusal_that_a_stop_cut_short_is_carried_out_at_the_next_start(tmp_path):
    write_plan(tmp_path, SHORT, consent="May we?", prefix="person")
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        await lab.wait(2)
        lab.seat.end()
        await lab.desk.resume(lab.seat, "person01")
        await lab.desk.busy.acquire()
        lab.answer_consent(False)
    assert traces_of("person01", tmp_path / "data")
    async with quick_lab(tmp_path, plan=None):
        pass
    assert traces_of("person01", tmp_path / "data") == []


async def test_the_labs_edit_of_a_shipped_plan_holds_after_a_restart_and_is_not_overwritten_unseen(tmp_path):
    async with quick_lab(tmp_path, plan="papelis") as lab:
        shipped = await lab.get("plans/papelis")
        draft = {"name": "papelis", "replaces": True, "plan": {**shipped["plan"], "consent": "Our words."}}
        await lab.post("plans/save", **draft, version=shipped["version"])
    async with quick_lab(tmp_path, plan="papelis") as lab:
        await lab.next()
        assert lab.run.screen["text"] == "Our words."
        stale = await lab.post("plans/save", **{**draft, "plan": shipped["plan"]}, version=shipped["version"])
        assert "was changed after this form was opened" in stale["error"]
        assert (await lab.get("plans/papelis"))["plan"]["consent"] == "Our words."
        lab.seat.end()
        (tmp_path / "data" / "plans" / "papelis.toml").unlink()
        assert (await lab.get("plans/papelis"))["plan"]["consent"] == "Our words."
        await lab.next()
        assert lab.run.screen["text"] == "Our words."


# Going on, and doing something again


async def test_going_on_twice_or_for_an_earlier_step_does_not_end_play(tmp_path):
    write_plan(tmp_path, FIXED)
    async with quick_lab(tmp_path) as lab:
        seat = (await lab.post("players/p1/study/next"))["seats"]["p1"]
        meant_for = {"Affectloop-Step": str(seat["turn"])}
        await lab.post("players/p1/study/go-on", meant_for)
        assert "only just begun" in (await lab.post("players/p1/study/go-on"))["error"]
        await lab.wait(2)
        assert "is over" in (await lab.post("players/p1/study/go-on", meant_for))["error"]
        assert lab.run.playing
        await lab.post("players/p1/study/go-on")
        await until(lambda: lab.run.is_over)
    assert not rows_in(tmp_path)["s01", "fixed"]["complete"]


async def test_a_condition_or_a_questionnaire_is_done_again_and_only_that_attempt_counts(tmp_path):
    write_plan(tmp_path, {**SHORT, "after": ["sliders"]}, {**OTHER, "after": ["sliders"]})

    async def play(points, valence):
        await lab.play(1)
        lab.server.deliver("p1", Event("score", 0, {"points": points, "mistakes": 0}))
        await lab.wait(4)
        await lab.rate(valence, 0)

    async with quick_lab(tmp_path, crashes=True) as lab:
        await lab.next()
        await play(points=1, valence=-1)
        await lab.play(1)
        refused = await lab.post("players/p1/study/again", participant="s01", step=2)
        assert "in the middle of play" in refused["error"]
        await lab.post("players/p1/study/again", participant="s01", step=5)
        await play(points=2, valence=-1)
        await lab.wait(9)
        choices = await lab.get("study/participants/s01/steps")
        assert [tuple(choice.values()) for choice in choices] == [
            (2, "fixed", None),
            (3, "fixed", "sliders"),
            (5, "other", None),
            (6, "other", "sliders"),
        ]
        await lab.post("players/p1/study/again", participant="s01", step=2)
        await lab.wait(1)
    async with quick_lab(tmp_path) as lab:
        lab.run.go_on()
        await lab.wait(2)
        await play(points=3, valence=0.25)
        assert lab.run.enrolment.finished
        await lab.post("players/p1/study/again", participant="s01", step=6)
        await lab.rate(0.5, 0)
        assert lab.run.enrolment.finished
    rows = rows_in(tmp_path).values()
    assert [(row["complete"], row["play_s"], row["points"], row["sliders_valence"]) for row in rows] == [
        (True, 4, 3, 0.25),
        (True, 4, 2, 0.5),
    ]
    assert all("done again" in row["deviations"] for row in rows)
    assert "done again, of which only the last attempt was analysed: 3" in methods_paragraph(study_in(tmp_path))
    write_tables(tmp_path, study_in(tmp_path).people[0].sittings)
    answers = pandas.read_csv(tmp_path / "questionnaires.csv").query("measure == 'valence'")
    assert answers[["value", "replaced"]].values.tolist() == [[-1, True], [-1, True], [0.25, False], [0.5, False]]


async def test_the_first_play_waits_for_a_state_unless_the_operator_begins_without(tmp_path):
    write_plan(tmp_path, SHORT, ADAPTIVE)
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        lab.run.go_on()
        await lab.wait(5)
        assert lab.run.state is RunState.AWAITING_STATE
        assert lab.seat.heard.facts["study/paused"] == 1
        await lab.until_running()
        assert lab.seat.state.facts["stress/valid"] == 1
        assert lab.run.playing
        assert kinds_of(lab.run.enrolment) == []
        lab.seat.end()
        await lab.next()
        for _ in range(2):
            lab.run.go_on()
            await lab.wait(2)
        assert lab.run.playing
        assert kinds_of(lab.run.enrolment) == ["no_state"]


async def test_a_games_calibration_phase_does_not_touch_a_conditions_level(tmp_path):
    write_plan(tmp_path, {"name": "ramp", "rules": "linear", "start": 1, "play_s": 20})
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        await lab.play(7)
        for name in ("abort", "rest"):
            lab.server.deliver("p1", Event("calibration/phase", 0, {"name": name}))
        await lab.wait(14)
    assert rows_in(tmp_path)["s01", "ramp"]["mean_level"] == pytest.approx(5.5, abs=0.1)


# Restarts


@pytest.mark.parametrize("is_late", [False, True])
async def test_a_seat_withholds_until_its_damaged_study_is_back(tmp_path, game, monkeypatch, is_late):
    write_plan(tmp_path, FIXED)
    async with quick_lab(tmp_path, crashes=True) as lab:
        await lab.next()
        await lab.play(2)
    path = tmp_path / "data" / "studies" / "trial.json"
    whole = path.read_bytes()
    path.write_bytes(whole[:100])
    if is_late:
        monkeypatch.setattr("affectloop.server.sittings.saved.RESUMES_WITHIN", timedelta(0))
    async with quick_lab(tmp_path, game, plan=None) as lab:
        await lab.wait(20)
        assert lab.seat.state.facts["stress/stressed"] == 1
        assert physiology_heard(game) == set()
        assert set(game.values("difficulty/level")) == {5}
        damaged, withheld = (await lab.get("study"))["problems"]
        assert "trial.json: is damaged" in damaged
        assert "hears no physiology" in withheld
        path.write_bytes(whole)
        await lab.post("study/open", plan="trial")
        view = await lab.post("players/p1/study/continue", participant="s01") if is_late else await lab.get("study")
        assert view["seats"]["p1"]["kind"] == "play"
        assert view["problems"] == []


@pytest.mark.parametrize(
    "edit",
    [{"played_s": math.nan}, {"levels": [[math.inf, 5]]}, {"states": [[0.0, {"heart/rate": math.nan}]]}],
    ids=["played", "levels", "states"],
)
def test_an_enrolment_that_was_edited_to_hold_no_number_is_damaged(tmp_path, edit):
    content = json.loads((ROOT / "tests/stored/study-3/enrolments/trial_0001.json").read_bytes())
    content["conditions"]["adaptive"] |= edit
    path = tmp_path / "trial_0001.json"
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"trial_0001\.json is damaged.*conditions\.adaptive"):
        Enrolment.load(path)


async def test_recordings_are_taken_in_the_order_of_real_time_whatever_their_time_zones(tmp_path):
    write_plan(tmp_path, {**SHORT, "ask": "sliders", "ask_every_s": 2})
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        await lab.play(3)
        lab.seat.end()
        await lab.desk.resume(lab.seat, "s01")
        await lab.rate(0, 0)
        await lab.wait(3)
        await lab.rate(0, 0)
    first, second = study_in(tmp_path).people[0].sittings
    first.header["datetime"] = "2026-10-25T02:50:00+02:00"
    second.header["datetime"] = "2026-10-25T02:10:00+01:00"
    (study,) = studies_in([second, first])
    assert study.people[0].sittings == [first, second]
    assert study.people[0].complete


async def test_a_restart_takes_its_own_study_whatever_other_files_there_are(tmp_path):
    write_plan(tmp_path, FIXED)
    async with quick_lab(tmp_path):
        pass
    studies = tmp_path / "data" / "studies"
    own = json.loads((studies / "trial.json").read_bytes())
    (studies / "newer.json").write_text(json.dumps({**own, "name": "newer", "port": 1, "opened": "2100-01-01T00:00Z"}))
    (studies / "broken.json").write_text("{")
    async with quick_lab(tmp_path, plan=None) as lab:
        assert lab.desk.study.name == "trial"


@pytest.mark.parametrize("plan", ["trial.toml", None])
async def test_a_study_opens_without_its_language_and_goes_on_once_that_is_back(tmp_path, plan):
    language = tmp_path / "data" / "languages" / "xx.toml"
    language.parent.mkdir(parents=True)
    language.write_bytes(configs.shipped("languages")["en"].read_bytes())
    write_plan(tmp_path, FIXED, language="xx")
    async with quick_lab(tmp_path) as lab:
        await lab.next()
    hidden = language.rename(tmp_path / "hidden")
    async with quick_lab(tmp_path, plan=plan) as lab:
        view = await lab.post("players/p1/study/go-on")
        assert "no usable language 'xx'" in view["problems"][0]
        assert "no usable language 'xx'" in view["seats"]["p1"]["problem"]
        hidden.rename(language)
        view = await lab.post("players/p1/study/go-on")
        assert view["seats"]["p1"]["state"] == "running"
        assert view["problems"] == []


async def test_many_edits_of_a_long_consent_do_not_keep_a_study_from_opening(tmp_path):
    write_plan(tmp_path, FIXED)
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        study = lab.desk.study
        for number in range(25):
            plan = study.plan.model_copy(update={"consent": f"{number:2}" * 25_000})
            study.revise(study.record.revisions[0].model_copy(update={"plan": plan}), study.record.source)
    async with quick_lab(tmp_path, plan=None) as lab:
        assert len(lab.desk.study.record.revisions) > 25


# The design


async def test_a_closed_study_stays_blind_and_the_methods_say_for_whom_it_was(tmp_path):
    write_plan(tmp_path, SHORT, OTHER, blind_operator=True, order="latin-square", participants=4)
    async with quick_lab(tmp_path) as lab:
        for number in range(3):
            await lab.next()
            await lab.play(5)
            await lab.play(5)
            if number == 0:
                await lab.post("study/close")
                assert "blind in the study 'trial'" in (await lab.post("reports"))["error"]
                plan = {**(await lab.get("plans/trial"))["plan"], "blind_operator": False}
                assert (await lab.post("plans/check", name="trial", plan=plan))["orders"] == []
                await lab.post("study/open", plan="trial")
                await lab.post("study/unblind")
            if number == 1:
                write_everything(lab.server.disk)
                assert "not balanced" not in methods_paragraph(study_in(tmp_path))
    methods = methods_paragraph(study_in(tmp_path))
    assert "hid the conditions from the operator for 1 of the 3 participants" in methods
    assert "Among the 3 participants who finished, the orders were not balanced" in methods


async def test_including_someone_never_puts_two_people_in_one_place(tmp_path):
    write_plan(tmp_path, SHORT, OTHER, order="latin-square")
    async with quick_lab(tmp_path) as lab:
        await lab.next()
        lab.desk.exclude("s01", "By mistake")
        await lab.next()
        with pytest.raises(InputError, match="given to someone else"):
            lab.desk.exclude("s01", None)
        write_plan(tmp_path, SHORT, OTHER, order="latin-square", participants=4)
        await lab.post("study/open", plan="trial")
        lab.desk.exclude("s01", None)
        included, replacement = lab.desk.study.enrolments
        assert included.excluded is None
        assert included.place != replacement.place
        assert lab.desk.study.order_for(included.place) == included.order


@pytest.mark.slow
async def test_rules_that_follow_a_pipeline_with_no_model_are_warned_of_and_recorded(tmp_path):
    _, settings = save_model(tmp_path / "data", "other.npz", "someone")
    async with quick_lab(tmp_path, plan="reidy", pipelines={"emg": settings}) as lab:
        (problem,) = (await lab.get("study"))["problems"]
        assert "'flow' follow the pipeline emg, which has no trained model" in problem
        place = next(place for place in (1, 2) if lab.desk.study.order_for(place)[0] == "adaptive")
        await lab.desk.next_participant(lab.seat, f"s0{place}")
        await lab.play(1)
        assert kinds_of(lab.run.enrolment) == ["no_model"]


def test_a_name_among_the_tasks_is_the_questionnaire_and_in_place_of_play_the_protocol(tmp_path):
    assert check_plan(plan_of(1, after=["boredom"]), "plan", None, tmp_path).timed_s == 10
    assert check_plan(load_plan("giakoumis")[0], "plan", None, tmp_path).timed_s > 3600


# Corrections


@pytest.mark.parametrize(("action", "loss"), [("discard", "discarded"), ("reassign", "reassigned")])
async def test_a_corrected_recording_is_played_to_no_partner_until_that_is_undone(tmp_path, game, action, loss):
    write_plan(tmp_path, *({**own, "play_s": 6} for own in (ADAPTIVE, YOKED)), design="between", participants=4)
    async with quick_lab(tmp_path, game) as lab:
        await lab.next()
        first = lab.seat.sitting.id
        await lab.play(7)
        await lab.next()
        await lab.play(2)
        assert game.last("heart/rate") > 0
        await correct(lab, action, first, to="anna")
        await lab.wait(3)
        assert game.last("heart/rate") == 0
        assert kinds_of(lab.run.enrolment) == ["lost_partner"]
        view = await lab.get("study")
        assert view["study"]["rows"][0]["cells"][0]["state"] == loss
        assert enrolments_in(tmp_path / "data")[0].conditions["adaptive"].states == []
        assert lab.desk.study.partner_for(lab.run.enrolment, "yoked") is None

        await lab.wait(2)
        await lab.post("study/close")
        await correct(lab, "restore" if action == "discard" else action, first, to="s01")
        await lab.post("study/open", plan="trial")
        partner = lab.desk.study.partner_for(lab.run.enrolment, "yoked")
        assert partner.conditions["adaptive"].states
