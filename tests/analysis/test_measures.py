"""Measures over a whole span, against plain formulas, known waves and beats that experts marked."""

import csv
import io

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis import analyze, measures
from affectloop.analysis.beats import beats_of
from affectloop.devices.files import open_file
from affectloop.fileio.beat_edits import BeatEdits, Edit
from tests.cli.in_process import json_lines, run_command
from tests.helpers import ROOT, pulse


def swinging_intervals_s(duration_s):
    """They swing by 30 ms at 0.1 Hz and by 20 ms at 0.25 Hz, which are powers of 450 and 200 ms²."""
    intervals_s = []
    time_s = 0.0
    while time_s < duration_s:
        intervals_s.append(0.8 + 0.03 * np.sin(0.2 * np.pi * time_s) + 0.02 * np.sin(0.5 * np.pi * time_s))
        time_s += intervals_s[-1]
    return np.array(intervals_s)


def plain_measures(intervals_s):
    intervals_ms = 1000 * intervals_s
    steps_ms = np.diff(intervals_ms)
    return {
        "heart_rate_bpm": 60_000 / intervals_ms.mean(),
        "rmssd_ms": np.sqrt(np.mean(steps_ms**2)),
        "sdnn_ms": intervals_ms.std(ddof=1),
        "pnn50_percent": 100 * np.mean(np.abs(steps_ms) > 50),
        "sd1_ms": np.sqrt(steps_ms.var(ddof=1) / 2),
        "sd2_ms": np.sqrt(2 * intervals_ms.var(ddof=1) - steps_ms.var(ddof=1) / 2),
    }


def with_phases(**spans_s):
    starts_s, ends_s = zip(*spans_s.values(), strict=True)
    return {"phase_name": list(spans_s), "phase_start_s": starts_s, "phase_end_s": ends_s}


def rows_of(path, **options):
    return measures(path, **options).set_index("phase")


def test_the_measures_of_known_intervals_are_those_of_their_formulas_and_waves(tmp_path):
    intervals_s = swinging_intervals_s(300)
    np.savez(tmp_path / "a.npz", ibi=intervals_s)
    row = rows_of(tmp_path / "a.npz").loc["whole"]
    for column, expected in plain_measures(intervals_s).items():
        assert row[column] == pytest.approx(expected, rel=0.01), column
    assert (row.lf_ms2, row.hf_ms2) == pytest.approx((450, 200), rel=0.03)
    assert (row.rejected_percent, row.edits) == (0, 0)


def test_a_real_ecg_gives_the_measures_of_the_experts_normal_beats(data):
    path = data / "mitbih" / "mitdb_100.npz"
    recording = np.load(path)
    is_normal = recording["beat_type"] == "N"
    intervals_ms = np.where(is_normal[1:] & is_normal[:-1], 1000 * np.diff(recording["r_peaks_s"]), np.nan)
    row = rows_of(path).loc["whole"]
    assert row.heart_rate_bpm == pytest.approx(60_000 / np.nanmean(intervals_ms), rel=0.002)
    assert row.sdnn_ms == pytest.approx(np.nanstd(intervals_ms), rel=0.03)
    assert row.rmssd_ms == pytest.approx(np.sqrt(np.nanmean(np.diff(intervals_ms) ** 2)), rel=0.08)


def test_a_clean_real_ecg_is_within_two_percent_of_its_reference_beats(data, tmp_path):
    path = data / "neurokit-rest" / "bio_resting_5min.npz"
    (tmp_path / "phases.csv").write_text("name,start,end\nclean,1,91\n")  # the first artefact is at 92 s
    row = rows_of(path, phases=tmp_path / "phases.csv").loc["clean"]
    beats_s = np.load(path)["r_peaks_s"]
    expected = plain_measures(np.diff(beats_s[(beats_s >= 1) & (beats_s < 91)]))
    assert row.pnn50_percent == pytest.approx(expected.pop("pnn50_percent"), abs=2)
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=0.02)


def test_the_beats_are_those_of_the_live_windows_and_show_what_raised_an_rmssd(data):
    path = data / "e4-induced-stress" / "S06.npz"
    beats = beats_of(open_file(path))
    (reading,) = [reading for reading in analyze(path) if reading.end_s == 735]
    intervals_s = beats.trusted_s[(beats.times_s > 706) & (beats.times_s < 734)]
    assert 1000 * np.sqrt(np.nanmean(np.diff(intervals_s) ** 2)) == pytest.approx(reading.values["rmssd_ms"], rel=0.1)
    slow_s = beats.times_s[(beats.trusted_s > 0.9) & (beats.times_s > 700) & (beats.times_s < 745)]
    assert slow_s.round().tolist() == [724, 725, 726, 727]


def test_a_span_that_is_too_short_or_too_broken_says_so_and_the_rest_is_measured(tmp_path):
    ppg = pulse(np.cumsum(swinging_intervals_s(200)), duration_s=200)
    ppg[110 * 25 : 180 * 25] = 0
    phases = with_phases(baseline=(0, 70), brief=(70, 85), last=(75, 110), off=(110, 190), beyond=(300, 400))
    np.savez(tmp_path / "a.npz", ppg=ppg, ppg_rate=25, **phases)
    rows = rows_of(tmp_path / "a.npz")
    assert rows.rmssd_ms.notna().tolist() == [True, False, True, False, False]
    assert rows.heart_rate_bpm.notna().tolist() == [True, True, True, False, False]
    assert rows.covered_percent["last"] > 85
    assert rows.hf_ms2["baseline"] > 0
    assert "lf_ms2: There are 70 s to measure, and it takes 120 s." in rows.reason["baseline"]
    assert "The rhythm is known for" in rows.reason["off"]


def test_intervals_that_arrive_twice_give_no_variability(tmp_path):
    np.savez(tmp_path / "a.npz", ibi=np.repeat(swinging_intervals_s(60), 2))
    row = rows_of(tmp_path / "a.npz").loc["whole"]
    assert np.isnan(row.rmssd_ms)
    assert "Intervals arrive more than once" in row.reason
    assert row.heart_rate_bpm == pytest.approx(75, abs=1)


@pytest.fixture
def body(tmp_path):
    """In the task the skin responds three times by 0.5 µS, the breath quickens from 12 to 18, and the arm shakes."""
    times_s = np.arange(160 * 16) / 16
    in_task = times_s >= 80
    eda = 2 + sum(0.5 / (1 + np.exp(-2 * (times_s - at_s).clip(-50, 50))) for at_s in (95, 115, 135))
    resp = np.sin(2 * np.pi * np.cumsum(np.where(in_task, 18, 12)) / 60 / 16)
    acc = np.column_stack([0.3 * in_task * np.sin(12 * times_s), 0 * times_s, 1 + 0 * times_s])
    signals = {"eda": eda, "resp": resp, "acc": acc, "eda_rate": 16, "resp_rate": 16, "acc_rate": 16}
    np.savez(tmp_path / "a.npz", **signals, **with_phases(baseline=(0, 80), task=(80, 160)))
    return tmp_path / "a.npz"


def test_skin_breath_and_movement_are_measured_with_their_change_from_the_baseline(body):
    task = rows_of(body).loc["task"]
    assert (task.skin_responses, task.skin_responses_a_minute_change) == (3, 2.25)
    assert task.skin_response_us == pytest.approx(0.5, abs=0.05)
    assert task.skin_conductance_us_change == pytest.approx(0.5 * (65 + 45 + 25) / 80, abs=0.01)
    assert task.breaths_a_minute_change == pytest.approx(6, abs=1)
    assert task.movement_change > 0.2
    assert rows_of(body, baseline="Task").skin_responses_change.tolist() == [-3, 0]
    with pytest.raises(InputError, match="No span is called 'tsak'"):
        measures(body, baseline="tsak")


def test_edits_are_used_and_counted_by_measures_beats_and_exports(tmp_path):
    intervals_s = swinging_intervals_s(120)
    intervals_s[100:104] += [0.1, 0.18, 0.1, 0.0]
    np.savez(tmp_path / "a.npz", ibi=intervals_s)
    before = rows_of(tmp_path / "a.npz").loc["whole"]
    BeatEdits(edits=[Edit(action="exclude", time_s=75, to_s=90)]).save_beside(tmp_path / "a.npz")
    after = rows_of(tmp_path / "a.npz").loc["whole"]
    assert after.rmssd_ms == pytest.approx(plain_measures(intervals_s[:90])["rmssd_ms"], rel=0.03)
    assert before.rmssd_ms > 1.2 * after.rmssd_ms
    assert (after.edits, after.rejected_percent) == (1, pytest.approx(13, abs=2))

    beats = json_lines(run_command("beats", "a.npz", "--format", "jsonl", cwd=tmp_path))
    assert {beat["reason"] for beat in beats if 75 <= beat["time_s"] < 90} == {"excluded"}
    plain = run_command("beats", "a.npz", "--format", "kubios", cwd=tmp_path).stdout.split()
    assert list(map(float, plain)) == [beat["interval_ms"] for beat in beats[1:] if beat["accepted"]]

    assert "Saved in" in run_command("export", "a.npz", "--out", "out", cwd=tmp_path).stderr
    assert (tmp_path / "out" / "readings_stress.csv").exists()
    printed = run_command("measures", "a.npz", "--format", "csv", cwd=tmp_path).stdout
    assert (tmp_path / "out" / "measures.csv").read_text("utf-8-sig") == printed
    assert float(next(csv.DictReader(io.StringIO(printed)))["rmssd_ms"]) == after.rmssd_ms


def test_an_export_with_no_readings_says_so_and_still_has_the_measures(body):
    done = run_command("export", body, "--out", "out", "--format", "bids", cwd=body.parent)
    assert "holds no readings" in done.stderr
    assert "Saved" not in done.stderr
    assert "sub-a\ta.npz\ttask" in (body.parent / "out" / "derivatives" / "affectloop" / "measures.tsv").read_text()


def test_markers_divide_a_file_unless_a_table_lists_its_phases(data, tmp_path):
    folder = data / "device-files" / "empatica_e4_S05"
    whole, *spans = measures(folder).itertuples()
    presses_s = [landmark.time_s for landmark in open_file(folder).landmarks()]
    assert [span.start_s for span in spans] == presses_s
    assert [span.end_s for span in spans] == [*presses_s[1:], whole.end_s]
    (tmp_path / "phases.csv").write_text("name,start,end\nlate,50,70\n")
    assert rows_of(folder, phases=tmp_path / "phases.csv").index.tolist() == ["late"]


def test_the_moment_in_which_a_protocol_starts_is_no_row():
    table = measures(sorted((ROOT / "tests" / "stored" / "format-1" / "recordings").glob("*.xdf")))
    assert list(table["phase"])[:3] == ["rest", "stroop", "play"]
