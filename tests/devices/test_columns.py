"""How a table's columns of times, of intervals and of signals are found, checked and described."""

import datetime

import edfio
import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis import analyze, read
from affectloop.analysis.file_summary import FileSummary
from affectloop.analysis.learning.label_table import read_labels
from affectloop.analysis.study.people import read_people
from affectloop.devices.files import open_file
from affectloop.devices.signals import signal_of
from tests.devices.made_files import (
    EPOCH_S,
    INTERVALS_MS,
    SKIN_US,
    TIMES_S,
    WAVE,
    assert_holds,
    dates,
    signals_in,
    write_table,
    write_workbook,
)
from tests.helpers import beat_times, pulse, rmssd_ms

TIME_COLUMNS = {
    "timestamp": 1000 * (EPOCH_S + TIMES_S),
    "unix_timestamp": np.round(1e6 * (EPOCH_S + TIMES_S)).astype(int),
    "LocalTimestamp": EPOCH_S + TIMES_S,
    "sensor timestamp [ns]": np.round(1e9 * TIMES_S).astype(int),
    "elapsed_ms": 1000 * TIMES_S,
    "datetime": dates(TIMES_S, "%Y/%m/%d %H:%M:%S.%f"),
    "Date Time": dates(TIMES_S, "%d.%m.%Y %H:%M:%S.%f"),
    "Time": dates(TIMES_S, "%H:%M:%S.%f", datetime.datetime(2024, 1, 1, 23, 59, 58)),
    "time": dates(TIMES_S, "%Y-%m-%dT%H:%M:%S.%f+05:30"),
    "t": dates(TIMES_S, "%I:%M:%S.%f %p", datetime.datetime(2024, 1, 1, 12, 59, 58)),
}


@pytest.mark.parametrize("name", TIME_COLUMNS)
def test_times_are_read_as_programs_write_them(tmp_path, name):
    path = write_table(tmp_path / "a.csv", f"{name},ECG lead II", TIME_COLUMNS[name], WAVE)
    assert_holds(read(path)["ecg"], WAVE)


def test_rows_of_separators_and_rules_among_dates_are_passed_over(tmp_path):
    path = write_table(tmp_path / "a.csv", "time,ecg", dates(TIMES_S, "%d %b %Y %H:%M:%S.%f"), WAVE)
    for ending in (",\n", "---,---\n"):
        path.write_text(path.read_text() + ending)
        assert_holds(read(path)["ecg"], WAVE)


def test_times_with_no_unit_that_cannot_be_seconds_are_asked_about(tmp_path):
    path = write_table(tmp_path / "a.csv", "timer,ppg", 1000 * TIMES_S, WAVE)
    with pytest.raises(InputError, match=r'rises by 10 a row.*--channel "time=timer \(ms\)"'):
        read(path)
    assert_holds(read(path, channels={"time": ["timer (ms)"]})["ppg"], WAVE)


def test_a_table_stamped_a_packet_at_a_time_is_timed_by_its_count(tmp_path):
    wave = pulse(beat_times(), 60, 100)
    packet_stamps_s = np.arange(600) / 10 + np.random.default_rng(0).uniform(0, 0.05, 600)
    path = write_table(tmp_path / "a.csv", "time,ppg", np.repeat(packet_stamps_s, 10), wave)
    assert_holds(read(path)["ppg"], wave, np.arange(6000) / 100)


def test_a_column_that_is_not_asked_for_is_never_parsed(tmp_path):
    path = write_table(tmp_path / "a.csv", "time,ppg,eda,ecg", TIMES_S, WAVE, ["oops"] * 400, ["1.2.3"] * 400)
    assert_holds(open_file(path).read(["ppg"])[0], WAVE)


@pytest.mark.parametrize(
    ("header", "counter_wraps_at", "said"),
    [
        ("n,mode,finger,spare", 10_000, "ppg=finger --rate HZ"),
        ("", 16, "ppg=3 --rate HZ"),
        ("time_cs,b,c,d", 10_000, "ppg=c --rate HZ"),
    ],
)
def test_a_suggested_channel_is_one_that_could_be_right(tmp_path, header, counter_wraps_at, said):
    counter = np.arange(3000) % counter_wraps_at
    wave = pulse(beat_times(), 30, 100)
    path = write_table(tmp_path / "a.csv", header, counter, [1] * 3000, wave, [""] * 3000)
    with pytest.raises(InputError, match=f"--channel {said}"):
        read(path)


def test_a_column_of_any_name_can_be_chosen(tmp_path):
    (tmp_path / "a.csv").write_text("time;Finger (V);ppg\n0;1,5;7\n0,04;2,5;7\n")
    assert list(signals_in(tmp_path / "a.csv", ppg=["finger"])["ppg"].samples[:, 0]) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("signal", "names"),
    [
        ("eda", ["EDA0", "Galvanic Skin Response", "GSR - EDA100C", "SkinConductance"]),
        ("ppg", ["PLETH,", "PPG index finger", "BVP"]),
        ("ibi", ["ECG R-R", "RR-interval", "RRi"]),
        ("hr", ["HeartRate", "Pulse Rate", "ECG_Rate"]),
        ("resp", ["RESP,", "RSP_Clean", "Respiration - RSP100C", "Breathing belt", "Thorax", "ABDO RES", "PZT1"]),
        (None, ["Resp Rate", "RSP_Amplitude", "key_resp.keys", "response", "breaths_s", "Chest temp"]),
        (None, ["ECG_R_Peaks", "ppg_quality", "EDA_Phasic", "ECG_RESP", "Trigger pulse", "Fz"]),
    ],
)
def test_a_channels_name_suggests_its_signal(signal, names):
    assert list(map(signal_of, names)) == [signal] * len(names)


def test_a_column_that_is_not_what_its_name_says_gives_way_to_one_that_is(tmp_path, caplog):
    times_s = np.arange(6000) / 100
    pressure_mmhg = 90 + 20 * pulse(beat_times(), 60, 100)
    breaths_a_minute = [14] * 6000
    path = write_table(tmp_path / "a.csv", "time,abp,RR", times_s, pressure_mmhg, breaths_a_minute)
    assert all(reading.valid for reading in analyze(path))
    assert "'rr' is about 14" in caplog.text


@pytest.mark.parametrize("rate_hz", [1, 100])
def test_an_oximeters_pulse_is_no_pulse_wave(tmp_path, rate_hz, caplog):
    rates_bpm = 70 + np.arange(4 * rate_hz) // 200
    oximeter = edfio.EdfSignal(rates_bpm, rate_hz, label="Pulse", physical_range=(0, 250))
    edfio.Edf([oximeter, edfio.EdfSignal(WAVE, 100, label="ECG")]).write(tmp_path / "a.edf")
    assert open_file(tmp_path / "a.edf").best_of(["ppg", "ecg"]) == "ecg"
    assert "--channel hr=Pulse" in caplog.text


@pytest.mark.parametrize("header", ["time,pulse,resp", "time,pulse,Respiration (V)", "time,pulse,RSP_1"])
def test_a_belt_is_read_beside_the_other_signals(tmp_path, header):
    times_s = np.arange(3000) / 50
    belt = np.round(500 + 40 * np.sin(times_s))
    found = read(write_table(tmp_path / "a.csv", header, times_s, pulse(beat_times(), 60, 50), belt))
    assert list(found) == ["ppg", "resp"]
    assert found["resp"].samples[:, 0] == pytest.approx(belt)


@pytest.mark.parametrize("cells", [[14] * 1500 + [15] * 1500, ["left", "", "right"] * 1000], ids=["rates", "keys"])
def test_a_column_called_resp_that_is_no_belt_spoils_nothing(tmp_path, cells):
    path = write_table(tmp_path / "a.csv", "time,ppg,resp", np.arange(3000) / 50, pulse(beat_times(), 60, 50), cells)
    assert list(read(path)) == ["ppg"]


def test_heart_rates_keep_their_stamps_and_0_is_missing(tmp_path):
    path = write_table(tmp_path / "a.csv", "time,Heart Rate (bpm)", [0, 1, 1, 2, 7], [70, 0, 71, 72, 73])
    hr = read(path)["hr"]
    assert (list(hr.times_s), hr.rate_hz) == ([0, 1, 2, 7], 1)
    assert hr.samples[:, 0] == pytest.approx([70, np.nan, 72, 73], nan_ok=True)


def write_intervals(path, beats_s, form):
    intervals_s = np.round(np.diff(beats_s), 3)
    intervals_ms = np.round(1000 * intervals_s).astype(int)
    match form:
        case "ms":
            write_table(path, "", intervals_ms)
        case "s":
            write_table(path, "", intervals_s)
        case "decimal commas":
            write_table(path, "", [str(interval_s).replace(".", ",") for interval_s in intervals_s])
        case "header":
            write_table(path, "RR interval (ms)", intervals_ms)
        case "timed":
            write_table(path, "time,ibi", beats_s[1:], intervals_s)
        case "held":
            times_s = np.arange(beats_s[1], 100, 1 / 32)
            last_ended = beats_s.searchsorted(times_s, "right") - 2
            write_table(path, "time,ibi", times_s, intervals_s[last_ended])
        case "npz":
            np.savez(path, ibi=intervals_s)


@pytest.mark.parametrize("form", ["ms", "s", "decimal commas", "header", "timed", "held", "npz"])
def test_a_list_of_intervals_in_any_form_gives_its_rmssd(tmp_path, form):
    beats_s = np.round(beat_times(), 3)
    path = tmp_path / "rr.npz"  # the content decides, and not the name
    write_intervals(path, beats_s, form)
    in_first_window_s = beats_s[beats_s < beats_s[0] + 30]
    assert next(analyze(path)).values["rmssd_ms"] == pytest.approx(rmssd_ms(in_first_window_s), rel=0.02)


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("rr (1/1024 s)", INTERVALS_MS * 1.024),
        ("IBI [µs]", INTERVALS_MS * 1000),
        ("RR (s)", INTERVALS_MS),  # the stated unit cannot be right
        ("NN_interval", INTERVALS_MS / 1000),
    ],
)
def test_an_intervals_unit_is_converted_and_checked(tmp_path, header, values):
    assert read(write_table(tmp_path / "a.csv", header, values))["ibi"].samples[:, 0] == pytest.approx(
        INTERVALS_MS / 1000
    )


@pytest.mark.parametrize(("unit", "stamp_unit"), [(1, 1), (1, 1000), (1.024, 1)])
def test_intervals_and_their_stamps_tell_each_others_unit(tmp_path, unit, stamp_unit):
    stamps = np.ceil(np.cumsum(INTERVALS_MS) / 1000) * stamp_unit
    ibi = read(write_table(tmp_path / "a.csv", "time,rr", stamps, INTERVALS_MS * unit))["ibi"]
    assert ibi.samples[:, 0] == pytest.approx(INTERVALS_MS / 1000)
    assert np.diff(ibi.times_s) == pytest.approx(INTERVALS_MS[1:] / 1000, abs=0.01)


def test_the_latest_interval_logged_each_second_is_no_list_of_beats(tmp_path):
    latest = INTERVALS_MS[np.cumsum(INTERVALS_MS).searchsorted(1000 * np.arange(180))]
    with pytest.raises(InputError, match="resampled"):
        read(write_table(tmp_path / "a.csv", "time,rr", np.arange(180), latest))


def test_a_workbook_is_read_from_its_first_sheet_with_a_signal(tmp_path):
    times = [datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=s) for s in TIMES_S]
    rows = [["Study 1"], [], ["Time", "ECG", "Note"], [None, "µV"], *zip(times, 1000 * WAVE, strict=True), ["Total", 9]]
    assert_holds(read(write_workbook(tmp_path / "a.xlsx", [["age", "height"], [30, 180]], rows))["ecg"], WAVE)


def write_rows(path, form, rows):
    if form == "xlsx":
        return write_workbook(path, rows)
    return write_table(path, "", *zip(*rows, strict=True))


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize("units", [["-", "ms", "ms", "1-9"], ["", "[ms]", "[ms]", ""]])
def test_labels_and_people_take_a_row_of_units_and_pass_over_a_total(tmp_path, form, units, caplog):
    label_rows = [
        ["file", "start", "end", "valence"],
        units,
        ["a", 0, 9000, 2],
        ["a", 10_000, 19_000, 8],
        ["Total", "", "", 10],
    ]
    (spans,) = read_labels(write_rows(tmp_path / "labels", form, label_rows), []).values()
    assert [(span.start_s, span.end_s, span.labels["valence"]) for span in spans] == [(0, 9, "low"), (10, 19, "high")]

    people_rows = [
        ["person", "group", "age"],
        [units[0], "", "years"],
        ["a", "x", ""],
        ["b", "y", 70],
        ["TOTAL", "", 70],
    ]
    people = read_people(write_rows(tmp_path / "people", form, people_rows))
    assert people[:2] == ({"a": "x", "b": "y"}, {"age": {"b": 70}})
    assert caplog.text.count("sums others up") == 2


def test_the_summary_names_format_signals_units_rate_duration_and_losses(tmp_path):
    kept = np.delete(np.arange(400), range(100, 150))
    columns = (TIMES_S[kept], WAVE[kept], 1000 / SKIN_US[kept], WAVE[kept], WAVE[kept])
    file = open_file(write_table(tmp_path / "a.csv", "time,ecg,GSR (kΩ),ppg,Sweat", *columns))
    summary = FileSummary(file)
    summary.add(file.read(["ecg", "eda"]))
    assert summary.text("a.csv").splitlines() == [
        "a.csv: read as a table.",
        "  ecg ('ecg', taken to be in mV): 350 samples at 100 Hz, 4.0 s, 50 lost in 1 gap.",
        "  eda ('gsr' in kΩ): 350 samples at 100 Hz, 4.0 s, 50 lost in 1 gap.",
        "  Not used: ppg.",
        "  Not recognised as a signal: 'sweat'.",
    ]
