"""From a data folder of simulated sittings to reports and exports."""

import asyncio
import csv
import gzip
import json
import re
import shutil

import numpy as np
import pandas
import pytest
from bids_validator import BIDSValidator
from matplotlib.figure import Figure

from affectloop import Event, InputError
from affectloop.analysis import analyze, read
from affectloop.analysis.batch import BatchRunner
from affectloop.analysis.study import erasure
from affectloop.analysis.study.digest import Request
from affectloop.analysis.study.pagan import read_pagan
from affectloop.analysis.study.people import read_people
from affectloop.analysis.study.recorded_sitting import load_sittings
from affectloop.analysis.study.states import seconds_in_each
from affectloop.analysis.study.timeline import timeline
from affectloop.devices.files import files_in
from affectloop.selfreport.annotations import Annotation
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS, load_key
from tests.cli.in_process import run_command
from tests.helpers import config_data, manual_server, newest_annotations, simulated_arrays
from tests.server.test_labels import set_load

pytestmark = pytest.mark.usefixtures("fewer_chunks")

PEOPLE = ["s1", "s10", "Zoë <b>", "zoe b"]
NASTY = '=cmd|"<script>$x_$\t\n日本'
PAGAN = "OriginalName,DatabaseName,Participant,SessionID,Timestamp,VideoTime,Value\n"


def closing_events(number, is_control):
    """A marker, a score, a GEQ on which the adaptive game does better, and the start of guided breathing."""
    answers = [(item + number) % 3 if is_control else item % 3 + 2 for item in range(14)]
    geq = {"name": "geq-in-game", "answers": answers, "scores": load_key("geq-in-game").score(answers)}
    return [
        Event("marker", 0, {"text": NASTY}),
        Event("round", 0, {"points": 10 * number, "mistakes": 0}),
        Event("questionnaire", 0, geq),
        Event("breathing", 0, {"active": True}),
    ]


async def sit(folder, number, rules):
    """Record one person, calm and stressed in turn. Unless it is the control, an annotation says the same."""
    person = PEOPLE[number]
    is_control = rules == "linear"
    devices = [{"type": "simulated", "seed": number, "load": 0, "signals": ["ppg"]}]
    pipelines = {"stress": {"threshold_ms": 28, "window_s": 10}}
    data = config_data(folder, participant=person, devices=devices, pipelines=pipelines, difficulty={"rules": rules})
    async with manual_server(data) as server:
        for load in (0, 1, 0, 1):
            set_load(server, load)
            await server.clock.advance(35)
        for event in closing_events(number, is_control):
            server.deliver("p1", event)
        await server.clock.advance(12)
        path = server.players["p1"].sitting.recording.file.path
    if not is_control:
        loads = np.repeat([0, 1, 0, 1], 35)
        values = number + 3.0 * loads + np.arange(5, 145) / 100
        Annotation(recording=path.name, participant=person, offset_s=10, values=values.tolist()).save_for(path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for number in range(len(PEOPLE)):
        for rules in ("biofeedback", "linear"):
            asyncio.run(sit(folder, number, rules))
    rows = [f"{name.upper()};{n},5;words" for n, name in enumerate(PEOPLE)]
    (folder / "people.csv").write_text("\n".join(["Participant;Trail making;remark", *rows]), "utf-8")
    return folder


@pytest.fixture
def _one_timeline(monkeypatch):
    """Of a cohort's timelines, draw only the first. They are all alike, and take most of a report's time."""
    drawn = []

    def first_or_blank(sitting):
        drawn.append(sitting)
        return timeline(sitting) if len(drawn) == 1 else Figure((1, 1))

    monkeypatch.setattr("affectloop.analysis.study.recording_section.timeline", first_or_blank)


def first(study, person="s1"):
    return sorted((study / "data" / "recordings").glob(f"*_{person}.xdf"))[0]


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_spans_cover_the_recording_and_follow_the_load(study):
    sittings, _ = load_sittings(BatchRunner(1), [first(study)], Request(None, {}, None, {}), {})
    (sitting,) = sittings.values()
    spans = sitting.spans("stress")
    assert [span.state for span in spans] == ["unknown", "calm", "stressed", "calm", "stressed", "breathing"]
    assert sum(seconds_in_each(spans).values()) == pytest.approx(sitting.duration_s)
    assert (spans[1].start_s, spans[-1].start_s) == pytest.approx((10, 140), abs=0.3)


@pytest.mark.slow
def test_one_recordings_report_is_self_contained_and_keeps_text_as_text(study, tmp_path):
    done = run_command("report", first(study, "Zoë-b"), "--out", tmp_path / "r.html", "--plots", tmp_path / "plots")
    assert (done.returncode, done.stderr) == (0, f"Saved as {tmp_path / 'r.html'}.\n")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert not re.search(r'<script|<b>|(src|href)="(?!data:)', page)
    for words in (
        "Zoë &lt;b&gt;",
        "&lt;script&gt;$x_$",
        "simulated",
        "threshold_ms = 28",
        "Time in each state",
        "Lost samples",
    ):
        assert words in page
    assert {path.suffix for path in (tmp_path / "plots").glob("*timeline*")} == {".svg", ".png"}
    assert run_command("report", first(study), "--out", tmp_path / "r.html").returncode == 2


@pytest.mark.long
@pytest.mark.usefixtures("_one_timeline")
def test_a_cohort_report_tests_what_it_can_and_says_who_was_left_out(study, tmp_path):
    (tmp_path / "broken.xdf").write_bytes(first(study).read_bytes()[:200])
    options = ["--participants", study / "people.csv", "--plots", tmp_path / "p", "--out", tmp_path / "r.html"]
    done = run_command("report", study / "data", tmp_path / "broken.xdf", *options)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)

    def table(name):
        return rows_in(next((tmp_path / "p").glob(f"{name}*.csv")))

    assert table("excluded-could")[0]["File"] == "broken.xdf"
    (excluded,) = table("excluded-from")
    assert (excluded["Why"], excluded["Recordings"].count(".xdf")) == ("It has no annotation.", 4)
    assert (table("values")[0]["p"], table("values")[0]["r"]) == ("0.125", "1.0")
    assert table("ranks")[0]["Binomial p"] == "0.0625"
    assert {(row["People"], row["r"]) for row in table("geq-in-game-mean")} == {("4", "1.0")}
    assert [table("spearman")[0][key] for key in ("Outside", "rho")] == ["trail_making", "1.0"]


@pytest.mark.long
@pytest.mark.usefixtures("_one_timeline")
def test_iprv_is_compared_by_group_and_phase_beside_an_evaluation(tmp_path):
    for n in range(6):
        np.savez(tmp_path / f"s{n}.npz", **simulated_arrays([(0, 90), (n % 2, 90)], n, {"abp": 50}))
    (tmp_path / "phases.csv").write_text("name,start,end\ngrey,0,90\nstimulus,90,180\n")
    (tmp_path / "risk.csv").write_text("person,risk\ns0,low\ns1,high\ns2,low\ns3,high\ns4,low\ns5,high\n")
    options = [".", "--pipeline=iprv", "--set=window_s=60", "--set=hop_s=15", "--set=ensemble_pairs=1"]
    evaluated = run_command("evaluate", *options, "--labels=risk.csv", "--recipe=runs=2", "--plots=e", cwd=tmp_path)
    assert evaluated.returncode == 0, evaluated.stderr
    tables = ["--phases=phases.csv", "--participants=risk.csv", "--evaluation=e"]
    done = run_command("report", *options, *tables, "--plots=p", "--out=r.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    means = {(row["Measure"], row["Phase"]): row for row in rows_in(next((tmp_path / "p").glob("mean-sd*")))}
    anova = {(row["Measure"], row["Effect"]): row for row in rows_in(next((tmp_path / "p").glob("anova_phase*")))}
    assert means["hf_ms2", "stimulus"]["r"] == "-1.0"
    assert float(anova["hf_ms2", "group × phase"]["p"]) < 0.05
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count(NOT_A_DIAGNOSIS) == 2
    assert 'alt="risk-xcsr"' in page
    assert "Time within people" in page
    assert "Risk. Not shown to be better than chance" in page


@pytest.mark.long
@pytest.mark.usefixtures("_one_timeline")
def test_the_real_cohort_of_the_manual(data, tmp_path):
    files = [*sorted((data / "e4-induced-stress").glob("S0[1-4].npz")), data / "e4-induced-stress" / "f01.npz"]
    assert run_command("report", *files, "--set=detector=fused", "--out", tmp_path / "r.html").returncode == 0
    assert "People in this analysis: 4. Recordings left out: 1 of 5." in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.slow
def test_the_csv_export_is_tidy_and_safe_and_its_signals_read_as_the_recording_does(study, tmp_path):
    assert run_command("export", study / "data", "--out", tmp_path / "out").returncode == 0
    markers = [row for row in rows_in(tmp_path / "out" / "events.csv") if row["kind"] == "marker"]
    assert markers[0]["text"] == f"'{NASTY}"
    readings = pandas.read_csv(tmp_path / "out" / "readings_stress.csv")
    assert set(readings.participant) == set(PEOPLE)
    again = analyze(tmp_path / "out" / "signals" / f"{first(study).stem}_ppg.csv", settings={"window_s": 10})
    recorded = readings[readings.recording == first(study).name].rmssd_ms
    assert [reading.values["rmssd_ms"] for reading in again] == pytest.approx(recorded.tolist(), abs=0.02)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.slow
def test_the_bids_export_has_valid_names_whole_samples_and_gaps_in_place(study, tmp_path):
    times_s = np.delete(np.arange(500) / 50, range(100, 130))
    np.savetxt(tmp_path / "gap.csv", np.column_stack([times_s, times_s]), "%.2f", ",", header="time,eda", comments="")
    out = tmp_path / "out"
    done = run_command("export", study / "data", tmp_path / "gap.csv", "--format=bids", "--author=A", "--out", out)
    assert done.returncode == 0, done.stderr
    assert json.loads((out / "dataset_description.json").read_text())["Authors"] == ["A"]
    names = [f"/{path.relative_to(out).as_posix()}" for path in out.rglob("*") if path.is_file()]
    assert [name for name in names if not BIDSValidator().is_bids(name)] == []
    assert len(pandas.read_csv(out / "participants.tsv", sep="\t")) == 5

    def physio(person):
        path = sorted((out / f"sub-{person}" / "beh").glob("*.gz"))[0]
        with gzip.open(path) as file:
            return np.genfromtxt(file), json.loads(path.with_suffix("").with_suffix(".json").read_text())

    assert np.array_equal(physio("s1")[0][:, 1:], read(first(study))["ppg"].samples)
    rows, sidecar = physio("gap")
    assert (sidecar["TaskName"], sidecar["PhysioType"]) == ("game", "generic")
    assert (np.isnan(rows[:, 1]).sum(), rows[200, 1], sidecar["SamplingFrequency"]) == (30, 4, pytest.approx(50))
    events = pandas.read_csv(next((out / "sub-s1" / "beh").glob("*run-1_events.tsv")), sep="\t")
    assert events.onset.is_monotonic_increasing
    assert {"marker", "stress", "annotation", "decision"} <= set(events.trial_type)


@pytest.mark.slow
def test_a_pagan_log_is_held_between_its_rows_and_aligned_by_a_marker(study, tmp_path):
    rows = [("old", 0, 9), ("new", 0, 0), ("new", 1500, 2), ("new", 3000, -1), ("new", 4200, -1)]
    lines = [f"Run, part 1,7_1,S1,{attempt},1700000000000,{ms},{value}\n" for attempt, ms, value in rows]
    log = tmp_path / "log.csv"
    log.write_text(PAGAN + "".join(lines) + "Other,7_2,s2,x,1700000000000,0,5\n")
    assert read_pagan(log, "s1") == ("Run, part 1", [0, 0, 2, -1, -1, -1])
    with pytest.raises(InputError, match="no participant 's3'"):
        read_pagan(log, "s3")
    recording = shutil.copy(first(study), tmp_path)
    assert "either --offset" in run_command("import-pagan", log, recording).stderr
    assert run_command("import-pagan", log, recording, "--marker", NASTY, "--at", 2.5).returncode == 0
    assert newest_annotations(tmp_path / "annotations")[first(study).name].offset_s == pytest.approx(137.5, abs=0.1)


@pytest.mark.parametrize(("rows", "said"), [("", "no rows"), ("v,d,s1,x,1,1.500,2\n", "line 2: the VideoTime 1.500")])
def test_an_empty_or_ambiguous_pagan_log_is_refused(tmp_path, rows, said):
    log = tmp_path / "log.csv"
    log.write_text(PAGAN + rows)
    with pytest.raises(InputError, match=said):
        read_pagan(log, "s1")


def test_names_in_a_code_page_bring_a_warning(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("person,age\nZoë,61\n", "cp1252")
    assert read_people(tmp_path / "a.csv").scores == {"age": {"zoë": 61}}
    assert "save it as UTF-8" in caplog.text


def test_a_word_among_scores_is_refused(tmp_path):
    (tmp_path / "a.csv").write_text("person,age\na,61\nb,6O\nc,70\n")
    with pytest.raises(InputError, match="line 3: '6O' is not a number"):
        read_people(tmp_path / "a.csv")


@pytest.mark.slow
@pytest.mark.usefixtures("_one_timeline")
def test_forget_asks_and_then_removes_one_participant_alone(study, tmp_path):
    data = shutil.copytree(study / "data", tmp_path / "affectloop-data", copy_function=shutil.copyfile)
    assert (
        run_command("report", first(study), first(study, "s10"), "--out", data / "reports" / "r.html").returncode == 0
    )
    (data / "recordings" / first(study).name).rename(data / "recordings" / "renamed.xdf")
    (data / "recordings" / "2026_p1_s1.xdf").write_bytes(b"XDF:")

    def forget(typed):
        """The exit status, and how many recordings are left."""
        done = run_command("forget", "S1", cwd=tmp_path, stdin=typed)
        return done.returncode, len(files_in([data]))

    with pytest.raises(InputError, match="still being recorded"):
        erasure.erase(erasure.holdings(data, "s1"))
    (data / "recordings" / "2026_p1_s1.xdf").write_bytes(b"XDF:</sample_count></info>")
    assert forget("y\n") == (2, 9)
    assert forget("s1\n") == (0, 6)
    assert forget("s1\n") == (2, 6)  # nothing of them is left
    assert {own.participant for own in newest_annotations(data / "annotations").values()} == set(PEOPLE[1:])
    assert not list((data / "reports").iterdir())
