"""A file is read on strong evidence or asked about, advice has been tried, and what is left out is named."""

import json
import re
import shlex

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis import analyze, read, table
from affectloop.cli.options import channels_from
from affectloop.devices.files import open_file
from affectloop.devices.files.appearance import heart_wave, looks_like_intervals
from benchmarks.reference import recordings
from tests.devices.made_files import EPOCH_S, INTERVALS_MS, assert_holds, dates, write_table, write_workbook
from tests.helpers import beat_times, command, pulse

BEATS_S = np.cumsum(INTERVALS_MS) / 1000
TRIGGER = 5.0 * (np.arange(6000) % 80 < 10)


@pytest.fixture
def cases(data):
    return data / "field-cases-2"


@pytest.fixture
def rest(data):
    """A minute of a real ECG, pulse and breath at 100 Hz, and the real intervals of the whole recording."""
    (recording,) = recordings(data / "neurokit-rest")
    columns = {name: np.round(recording[name][:6000], 4) for name in ("ecg", "ppg")}
    return {**columns, "ibi": np.round(1000 * np.diff(recording["r_peaks_s"]))}


def refusal_of(path, **options):
    with pytest.raises(InputError) as raised:
        list(analyze(path, **options))
    return str(raised.value)


def advised_options(message, rate_hz=None):
    """The options that a message tells the user to give, as `analyze` takes them."""
    words = shlex.split(re.search(r"If it is, give (.*)\.$", message)[1])
    choices = [value for option, value in zip(words[::2], words[1::2], strict=True) if option == "--channel"]
    return {"channels": channels_from(choices), "rate_hz": rate_hz if "--rate" in words else None}


def intervals_ms_in(path, **options):
    return 1000 * read(path, **options)["ibi"].samples[:, 0]


# Ordinary exports


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("rr_under_comment_lines.txt", {}),
        ("rr_three_slots.txt", {"ibi": ["3", "4", "5"]}),
        ("rr_three_slots_named.csv", {}),
        ("rr_missed_beats_regular.txt", {}),
        ("movesense_ecg.csv", {}),
        ("movesense_hr.csv", {}),
        ("beats_table_with_ecg_column.csv", {}),
        ("polar_intervals.hrm", {}),
        ("polar_flow.csv", {}),
        ("ecg_level4.mat", {}),
        ("embraceplus_systolic_peaks.csv", {}),
        ("oximeter_time_before_date.csv", {}),
    ],
)
def test_an_ordinary_export_gives_the_right_values(cases, name, channels):
    listed = json.loads((cases / "cases.json").read_text("utf-8"))
    right = next(case["right"] for case in listed if case["file"] == name)
    frame = table(analyze(cases / name, channels=channels))
    assert frame.heart_rate_bpm.count() == right.get("windows", len(frame))
    assert frame.heart_rate_bpm.median() == pytest.approx(right["median_heart_rate_bpm"], abs=0.5)
    if "median_rmssd_ms" in right:
        assert frame.rmssd_ms.median() == pytest.approx(right["median_rmssd_ms"], rel=0.05)


def test_the_phones_clock_stands_in_for_a_straps_that_starts_again(cases, caplog):
    ecg = read(cases / "polar_ecg_clock_restarts.txt")["ecg"]
    gaps_s = np.diff(ecg.times_s)
    assert len(ecg) == 3379
    assert gaps_s[gaps_s > 0.02] == pytest.approx([4], abs=0.05)
    assert "timed by 'phone_timestamp'" in caplog.text


def test_a_second_column_of_times_stands_in_in_any_table(tmp_path):
    times_s = np.arange(2000) / 100
    wave = pulse(beat_times(), 20, 100)
    path = write_table(tmp_path / "a.csv", "time,unix_time,ppg", times_s % 12, EPOCH_S + times_s, wave)
    assert read(path)["ppg"].times_s == pytest.approx(times_s, abs=2e-3)


def test_a_polar_file_of_heart_rates_is_timed_by_its_interval(tmp_path):
    laps = "00:01:00.0\t90\t80\t85\t95\n" * 500
    rows = "".join(f"{80 + row % 7}\t120\t0\n" for row in range(50))
    (tmp_path / "a.hrm").write_text(f"[Params]\nVersion=106\nInterval=5\n\n[IntTimes]\n{laps}\n[HRData]\n{rows}")
    rates = read(tmp_path / "a.hrm")["hr"]
    assert (list(rates.samples[:3, 0]), list(rates.times_s[:3])) == ([80, 81, 82], [0, 5, 10])


@pytest.mark.parametrize("form", ["%H:%M:%S %b %d %Y", "%I:%M:%S%p %d.%m.%y", "%H:%M:%S %Y-%m-%d", "%d-%m-%y/%H:%M:%S"])
def test_a_time_may_stand_before_or_after_its_date(tmp_path, form):
    path = write_table(tmp_path / "a.csv", "time,hr", dates(range(100), form), 70 + np.arange(100) % 5)
    assert list(read(path)["hr"].times_s) == list(range(100))


@pytest.mark.parametrize(
    ("header", "beats", "rate_hz"),
    [("r_peaks", BEATS_S, None), ("beat_time (ms)", 1000 * BEATS_S, None), ("qrs", np.cumsum(INTERVALS_MS), 1000)],
)
def test_times_of_beats_become_intervals(tmp_path, header, beats, rate_hz):
    path = write_table(tmp_path / "a.csv", header, beats)
    assert intervals_ms_in(path, rate_hz=rate_hz) == pytest.approx(INTERVALS_MS[1:])


def test_a_cell_may_list_the_intervals_of_a_packet(tmp_path):
    pairs = [f'"[{first:.0f}, {second:.0f}]"' for first, second in INTERVALS_MS[:100].reshape(-1, 2)]
    path = write_table(tmp_path / "a.csv", "time,rr", BEATS_S[1:100:2], pairs)
    assert intervals_ms_in(path) == pytest.approx(INTERVALS_MS[:100])


def test_a_cell_may_list_the_samples_of_a_packet_beside_a_label(tmp_path, rest):
    packets = [f'"{packet.tolist()}"' for packet in rest["ecg"].reshape(-1, 50)]
    path = write_table(tmp_path / "a.csv", "time,type,ECG samples", dates(np.arange(120) / 2), ["ECG"] * 120, packets)
    assert_holds(read(path)["ecg"], rest["ecg"], np.arange(6000) / 100)


@pytest.mark.parametrize(
    ("name", "times"),
    [("tempo_ms", 1000 * np.arange(30)), ("Zeit (s)", range(30)), ("hora", dates(range(30), "%d-%m-%Y - %H:%M:%S"))],
)
def test_times_are_found_under_a_name_in_another_language(tmp_path, name, times):
    path = write_table(tmp_path / "a.csv", f"hr,{name}", 70 + np.arange(30) % 3, times)
    assert list(read(path)["hr"].times_s) == list(range(30))


def test_a_games_log_gives_the_measured_rate_and_not_the_resting_one(tmp_path):
    path = write_table(tmp_path / "a.csv", "time,resting_hr,hr_max,polar_hr", [0, 1], [60, 60], [190, 190], [81, 82])
    assert list(read(path)["hr"].samples[:, 0]) == [81, 82]


def test_a_note_after_the_rows_costs_only_its_line(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("time,hr\n0,70\n1,71\nCollection halted,\n")
    assert list(read(tmp_path / "a.csv")["hr"].samples[:, 0]) == [70, 71]
    assert "line 4: this is a note" in caplog.text


def test_the_columns_of_a_table_with_text_in_it_are_listed(tmp_path):
    path = write_table(tmp_path / "a.csv", "who,first,second", ["Vp01"] * 30, range(30), [3] * 30)
    assert "'who', 'first', 'second'" in refusal_of(path)


def test_a_watchs_titles_give_the_signal_its_rate_and_its_unit(tmp_path, rest):
    titles = "Sample Rate,100 hertz\n\nLead,Lead I\nUnit,µV\n"
    path = write_table(tmp_path / "a.csv", titles, 1000 * rest["ecg"])
    assert_holds(read(path)["ecg"], rest["ecg"], np.arange(6000) / 100)


def test_the_intervals_of_two_people_are_no_slots(tmp_path, caplog):
    path = write_table(tmp_path / "a.csv", "rr1,rr2", INTERVALS_MS, INTERVALS_MS[::-1])
    assert intervals_ms_in(path) == pytest.approx(INTERVALS_MS)
    assert "Not used: 'rr2'" in caplog.text


@pytest.mark.parametrize("factor", [1.0, 1.024])
def test_intervals_in_the_wrong_unit_are_scaled_even_if_their_stamps_are_rough(tmp_path, factor):
    beats_s = beat_times(1200, 80)
    intervals_s = np.diff(beats_s)
    lateness_s = 1 + np.sin(beats_s[1:] / 8)
    path = write_table(tmp_path / "a.csv", "time,rr", beats_s[1:] + lateness_s, intervals_s * factor)
    assert intervals_ms_in(path) == pytest.approx(1000 * intervals_s)


# Evidence


@pytest.mark.parametrize(
    "comment", ["# The RR intervals of the rest, in a chair", "# Note:\t\t\tRR", "# Made with the ECG of this person"]
)
def test_a_remark_is_no_header(tmp_path, comment):
    assert intervals_ms_in(write_table(tmp_path / "a.txt", comment, INTERVALS_MS)) == pytest.approx(INTERVALS_MS)


def test_numpys_commented_header_is_one(tmp_path):
    np.savetxt(tmp_path / "a.txt", [[0, 1.5], [0.01, 2.5]], header="time ecg")
    assert list(read(tmp_path / "a.txt")["ecg"].samples[:, 0]) == [1.5, 2.5]


def test_a_title_counts_only_if_the_values_agree(tmp_path, rest):
    titles = "# Sampling Rate (Hz):= 100.00\n# Labels:= ECG\n# Resolution:= 12"
    ecg = read(write_table(tmp_path / "a.txt", titles, rest["ecg"]))["ecg"]
    assert (ecg.rate_hz, len(ecg)) == (100, 6000)
    assert "looks like a pulse wave" in refusal_of(write_table(tmp_path / "b.txt", titles, rest["ppg"]))


def test_unnamed_intervals_are_read_if_they_are_the_steps_of_the_times(tmp_path, rest):
    path = write_table(tmp_path / "a.txt", "", np.cumsum(rest["ibi"]) / 1000, rest["ibi"])
    assert intervals_ms_in(path) == pytest.approx(rest["ibi"])


def test_an_ecg_in_counts_is_asked_about(cases):
    assert re.search("--channel.*--rate", refusal_of(cases / "ecg_counts_no_header.csv"))


@pytest.mark.slow
def test_real_waves_are_known_by_their_shape_and_are_no_intervals_at_any_scale(data):
    waves = [(signal, one[signal][:20_000]) for one in recordings(data / "bidmc") for signal in ("ecg", "ppg")]
    found = [(signal, heart_wave(wave)) for signal, wave in waves]
    assert np.mean([bool(wave) and wave.signal == signal for signal, wave in found]) > 0.85
    assert np.mean([bool(wave) and wave.signal != signal for signal, wave in found]) < 0.03
    as_counts = [np.round(1500 + 30 * (wave - np.nanmean(wave)) / np.nanstd(wave)) for _, wave in waves]
    assert not any(map(looks_like_intervals, as_counts))


# Advice


@pytest.mark.parametrize("signal", ["ecg", "ppg"])
@pytest.mark.parametrize(("time_name", "units_a_second"), [("time", 1), ("time", 1000), ("row", 100)])
def test_following_the_advice_gives_the_right_heart_rate(tmp_path, rest, signal, time_name, units_a_second):
    times = np.arange(6000) * units_a_second / 100
    path = write_table(tmp_path / "a.csv", f"{time_name},a,b", times, TRIGGER, rest[signal])
    options = advised_options(refusal_of(path), rate_hz=100)
    assert options["channels"][signal] == ["b"]
    expected_bpm = 60_000 / np.mean(rest["ibi"][:85])
    assert table(analyze(path, **options)).heart_rate_bpm.median() == pytest.approx(expected_bpm, abs=2)


def test_intervals_are_advised_as_intervals(tmp_path, rest):
    path = write_table(tmp_path / "a.csv", "lap,value", np.ones(len(rest["ibi"])), rest["ibi"])
    assert advised_options(refusal_of(path))["channels"] == {"ibi": ["value"]}


def test_with_no_heartbeat_the_columns_are_only_listed(tmp_path):
    noise = np.random.default_rng(0).normal(size=6000)
    path = write_table(
        tmp_path / "a.csv", "time,line,other,n", np.arange(6000) / 100, TRIGGER, noise, np.arange(6000) % 64
    )
    message = refusal_of(path)
    assert "'line', 'other', 'n'" in message
    assert not re.search("(ppg|ecg|ibi)=", message)


def test_advice_that_fails_its_trial_leads_to_no_further_trials(tmp_path):
    rising = np.cumsum([4.5, 3.5, 4.1] * 8)  # no heart rate at this pace, and as times of beats too far apart
    path = write_table(tmp_path / "a.csv", "time,hr", np.arange(24) / 50, rising)
    assert "is no heart rate" in refusal_of(path)


def test_a_chosen_column_with_no_values_gives_no_intervals(tmp_path):
    path = write_table(tmp_path / "a.csv", "rr1,rr2", [0, 0], [0, 0])
    assert read(path, channels={"ibi": ["rr1", "rr2"]}) == {}


def test_a_trigger_line_that_is_chosen_as_a_pulse_is_warned_of(tmp_path, caplog):
    read(write_table(tmp_path / "a.csv", "line", TRIGGER), rate_hz=100, channels={"ppg": ["line"]})
    assert "trigger line" in caplog.text


@pytest.mark.parametrize(
    ("content", "called"),
    [
        (b'Obj\x01\x04\x16avro.schema\xc2\x02{"type": "record", "name": "ppg"}', "an Avro file"),
        (b"%PDF-1.7\n1 0 obj\n", "a PDF document, and no recording"),
        (b'{\n "rr": 812,\n "hr": 70\n}', "JSON"),
        (b"Mean RR (ms):,812\nSDNN (ms):,50.1\nRMSSD (ms):,42\n", "an HRV report"),
        (b"id,mean_rr,hr,sdnn,rmssd\n" + b"1,812,74,50,42\n" * 40, "an HRV report"),
    ],
    ids=["avro", "pdf", "json", "report", "features"],
)
def test_what_is_no_recording_is_called_that(tmp_path, content, called):
    (tmp_path / "a.csv").write_bytes(content)
    message = refusal_of(tmp_path / "a.csv")
    assert f"this is {called}" in message
    assert "--channel" not in message


def test_a_line_of_json_above_a_table_is_a_title(tmp_path):
    path = write_table(tmp_path / "a.csv", '{"device": "strap"}\nrr', INTERVALS_MS)
    assert intervals_ms_in(path) == pytest.approx(INTERVALS_MS)


def test_intervals_beside_hrv_measures_are_still_a_recording(tmp_path):
    path = write_table(tmp_path / "a.csv", "rmssd,sdnn,rr", INTERVALS_MS / 20, INTERVALS_MS / 15, INTERVALS_MS)
    assert intervals_ms_in(path) == pytest.approx(INTERVALS_MS)


# What is left out


def test_read_names_the_channels_that_it_drops_and_how_to_get_them(tmp_path, caplog):
    path = write_table(tmp_path / "a.csv", "time,eda,skin_temp,breathing_rate", [0, 1], [2, 3], [31, 32], [12, 13])
    assert list(read(path)) == ["eda"]
    assert "Not recognised as a signal: 'skin_temp', 'breathing_rate'" in caplog.text
    assert list(read(path, channels={"temperature": ["skin_temp"]})["temperature"].samples[:, 0]) == [31, 32]


def test_rows_above_a_stray_line_are_named(tmp_path, caplog):
    path = write_table(tmp_path / "a.txt", "", [*INTERVALS_MS[:50], "sensor lost", *INTERVALS_MS[50:]])
    assert intervals_ms_in(path) == pytest.approx(INTERVALS_MS[50:])
    assert "50 rows of numbers above line 52" in caplog.text


def test_a_workbooks_other_sheets_are_named(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", [["rr"], [800]], [["rr"], [900]])
    assert open_file(path).left_out(["ibi"]) == ["Not used: the other sheets ('Sheet', 'Sheet2')."]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["analyze", "beats", "measures"])
def test_each_command_names_what_it_leaves_out(tmp_path, name):
    write_table(tmp_path / "a.csv", "rr,lap", INTERVALS_MS, np.ones(len(INTERVALS_MS)))
    assert "Not recognised as a signal: 'lap'" in command(name, "a.csv", cwd=tmp_path).stderr
