"""The stored data folders are read whole, go on, and give their reports and tables."""

import csv
import json
import shutil
from collections import Counter
from datetime import timedelta

import pytest
import pyxdf

from affectloop import Chunk, plugins
from affectloop.clock import ManualClock
from affectloop.devices.files import xdf
from affectloop.devices.files.sittings import sitting_id
from affectloop.pipelines.learned.model import Model
from affectloop.server.sittings.saved import SavedSitting
from affectloop.server.straps import recall_straps
from tests.helpers import ROOT
from tests.manual.running import run_affectloop
from tests.plans.lab import lab_in, rows_in
from tests.server.people import BEATS_ONLY, copy_folder, model_of

STORED = ROOT / "tests" / "stored"
RELEASED = STORED / "lab-1"
IN_A_HEADSET = STORED / "headset-study-1"


@pytest.fixture
def open_copy(tmp_path, monkeypatch):
    """A function that makes a stored folder the data folder, as if its server had only just been killed."""
    monkeypatch.chdir(tmp_path)  # where the stored paths start
    monkeypatch.setattr("affectloop.server.sittings.saved.RESUMES_WITHIN", timedelta.max)
    return lambda stored: copy_folder(stored, tmp_path / "data")


def succeeds(*arguments):
    outcome = run_affectloop([*map(str, arguments), "--jobs=1"])
    assert outcome.exit_code == 0, outcome.printed


def columns_of(path, *names):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [tuple(row[name] for name in names) for row in csv.DictReader(file)]


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.xdf")), ids=lambda path: path.parents[1].name)
def test_a_stored_recording_gives_every_sample_and_event_that_pyxdf_finds(path):
    streams, _ = pyxdf.load_xdf(path)
    theirs = {stream["info"]["name"][0]: len(stream["time_stamps"]) for stream in streams}
    file = xdf.XdfFile(path)
    ours = Counter()
    for name in theirs:
        for item in file.items([name]):
            ours[name] += len(item.times_s) if isinstance(item, Chunk) else 1
    assert ours == theirs


@pytest.mark.slow
async def test_a_released_study_goes_on_with_its_choices_and_is_reported_and_exported(tmp_path, open_copy, no_stalls):
    open_copy(RELEASED)
    emg = Model.load(RELEASED / "models" / "both.npz").card.settings
    first_recording = min((RELEASED / "recordings").iterdir()).name
    pipelines = {"stress": {"threshold_ms": 28, "window_s": 10}, "emg": emg}
    async with lab_in(tmp_path, plan=None, devices=[BEATS_ONLY], pipelines=pipelines) as lab:
        assert (lab.seat.sitting.participant, model_of(lab.seat)) == ("s02", "both.npz")
        assert len((await lab.get(f"recordings/{first_recording}"))["pictures"]) == 1
        await lab.go_on()
        await lab.wait(11)
        await lab.rate(0.0, 0.5)
        await lab.play(11)
        await lab.rate(0.0, 1.0)

    succeeds("export", "data", "--out=tables")
    assert columns_of(tmp_path / "tables" / "conditions.csv", "participant", "complete", "sliders_arousal") == [
        ("s01", "true", "0.25"),
        ("s01", "true", "0.75"),
        ("s02", "true", "0.5"),
        ("s02", "true", "1.0"),
    ]
    succeeds("report", "data", "--evaluation=data/evaluation", "--out=report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "The operator held level 2." in report
    assert "Classifier: emg" in report


def test_a_released_choice_of_a_strap_is_recalled():
    device = plugins.prepare("device", "ble-heart", {}).make(ManualClock())
    recall_straps(RELEASED, {"p1": [device]})
    assert device.wanted == "00:00:00:00:00:02"


@pytest.mark.slow
def test_what_a_game_in_a_headset_sent_is_exported(tmp_path):
    succeeds("export", IN_A_HEADSET, "--out", tmp_path / "tables")
    tables = tmp_path / "tables"
    assert columns_of(tables / "values.csv", "name", "value") == [("health", "75.0")]
    assert columns_of(tables / "reactions.csv", "label", "overlap") == [("scare", "none")]
    assert columns_of(tables / "conditions.csv", "sliders_arousal")[0] == ("-0.25",)
    assert len(columns_of(tables / "readings_breath.csv", "breaths_a_minute")) == 11
    events = dict(columns_of(tables / "events.csv", "kind", "data"))
    assert json.loads(events["movement"])["head_height_m"] == 1.5
    assert json.loads(events["resonance"])["curve"][0]["swing_bpm"] == 6.7


@pytest.mark.slow
async def test_a_stored_repeat_of_a_paced_condition_goes_on(tmp_path, open_copy, no_stalls):
    open_copy(IN_A_HEADSET)
    async with lab_in(tmp_path, plan=None, devices=[BEATS_ONLY]) as lab:
        assert lab.run.plan.primary_outcome == "sliders_arousal"
        await lab.go_on()
        await lab.play(1)
        assert (await lab.get("players/p1"))["facts"]["pacer/rate"] == 15
        await lab.wait(25)
        await lab.rate(1.0, 1.0)
        assert (await lab.get("study"))["study"]["rows"][1]["status"] == "finished"
    assert rows_in(tmp_path)["s02", "paced"]["sliders_arousal"] == 1


def test_a_stored_seat_keeps_the_rates_that_were_tried_and_a_model_its_sittings():
    seat = SavedSitting.model_validate_json((IN_A_HEADSET / "seats" / "0_p2.json").read_bytes())
    assert [rate.swing_bpm for rate in seat.rates_tried] == [6.7]
    recording = xdf.XdfFile(min((IN_A_HEADSET / "recordings").iterdir()))
    assert Model.load(IN_A_HEADSET / "models" / "s01.npz").card.sittings == (sitting_id(recording),)


async def test_stored_marks_tell_of_a_gap_in_a_recording_and_of_conditions_that_were_shown(
    tmp_path, open_copy, no_stalls
):
    open_copy(STORED / "study-3")
    shutil.copytree(STORED / "marks-1", tmp_path / "data", dirs_exist_ok=True)
    async with lab_in(tmp_path, plan=None, devices=[BEATS_ONLY]) as lab:
        await lab.desk.refresh()
        rows = (await lab.get("study"))["study"]["rows"]
        assert [row["recording_incomplete"] for row in rows] == [True, False, False]
        assert "shown" in [deviation.what for deviation in lab.run.enrolment.deviations]
