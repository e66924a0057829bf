"""Each vendor's text export, laid out as public files and parsers show it, gives the samples back."""

import json

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis import read
from tests.devices.made_files import (
    EPOCH_S,
    INTERVALS_MS,
    SKIN_US,
    TIMES_S,
    WAVE,
    assert_holds,
    dates,
    markers_in,
    signals_in,
    write_table,
)

EMPTY = [""] * 400  # the column that a separator at the end of each row makes


@pytest.mark.parametrize("separator", ["\t", ","])
def test_shimmer_with_formatted_times_several_leads_and_a_misleading_device_name(tmp_path, separator):
    columns = {
        "ppg_Timestamp_FormattedUnix_CAL": dates(TIMES_S, "%Y/%m/%d %H:%M:%S.%f"),
        "ppg_ECG_EMG_Status1_CAL": [128] * 400,
        "ppg_ECG_LA-RA_24BIT_CAL": -WAVE,
        "ppg_ECG_LL-RA_24BIT_CAL": WAVE,
        "ppg_GSR_CAL": 1000 / SKIN_US,
        "ppg_PPG_IBI_CAL": [-1] * 400,
        "": EMPTY,
    }
    units = ["yyyy/mm/dd hh:mm:ss.000", "no_units", "mV", "mV", "kOhms", "ms", ""]
    header = "\n".join([f'"sep={separator}"', separator.join(columns), separator.join(units)])
    chunks = read(write_table(tmp_path / "a.csv", header, *columns.values(), separator=separator))
    assert list(chunks) == ["ecg", "eda"]
    assert_holds(chunks["ecg"], WAVE)
    assert_holds(chunks["eda"], SKIN_US)


@pytest.mark.parametrize(
    ("device", "bits", "wraps_at", "span_mv"),
    [("bitalino_rev", 10, 16, 3.0), ("biosignalsplux", 16, 1 << 16, 3000 / 1019)],
)
def test_opensignals_counts_are_converted_and_its_counter_shows_a_loss(tmp_path, device, bits, wraps_at, span_mv):
    span_us = 25
    described = {
        "device": device,
        "sensor": ["ECGBIT", "EDABITREV"],
        "column": ["nSeq", "DI", "A1", "A2"],
        "sampling rate": 100,
        "resolution": [bits, bits],
    }
    header = f"# OpenSignals Text File Format. Version 1\n# {json.dumps({'00:07': described})}\n# EndOfHeader"
    kept = np.delete(np.arange(400), [100, 101, 102])
    ecg_counts = np.round(2**bits * (WAVE[kept] / span_mv + 0.5)).astype(int)
    eda_counts = np.round(2**bits * SKIN_US[kept] / span_us).astype(int)
    columns = [kept % wraps_at, np.zeros_like(kept), ecg_counts, eda_counts, EMPTY[: len(kept)]]
    chunks = read(write_table(tmp_path / "a.txt", header, *columns, separator="\t"))
    assert_holds(chunks["ecg"], WAVE[kept], TIMES_S[kept], within=0.002)
    assert_holds(chunks["eda"], SKIN_US[kept], TIMES_S[kept], within=0.02)


@pytest.mark.parametrize(
    ("leading_count", "values"),
    [(5, np.round(2**10 * (WAVE / 3 + 0.5))), (2, np.round(2**16 * (WAVE * 1019 / 3000 + 0.5))), (5, WAVE)],
    ids=["BITalino's counts", "biosignalsplux's counts", "converted"],
)
def test_an_opensignals_header_may_list_only_the_sensors(tmp_path, leading_count, values):
    described = {"sensor": ["RAW", "ECG"], "sampling rate": 100, "channels": [1, 3]}
    header = f"# OpenSignals Text File Format\n# {json.dumps({'kit': described})}\n# EndOfHeader"
    leading = [np.zeros(len(WAVE), int)] * leading_count
    path = write_table(tmp_path / "a.txt", header, *leading, SKIN_US, values, EMPTY, separator="\t")
    assert_holds(read(path)["ecg"], WAVE, within=0.002)


@pytest.mark.parametrize(
    ("titles", "counts", "separator", "time_columns"),
    [
        ("min,CH1,CH13,", ",400 samples,400 samples,", ",", [np.round(TIMES_S / 60, 3)]),
        ("CH1\tCH13\t", "400\t400\t", "\t", []),
    ],
    ids=["with times", "without"],
)
def test_biopac_text_with_and_without_its_column_of_times(tmp_path, titles, counts, separator, time_columns):
    preamble = ["a.acq", "Recording on: 2025-02-21 11:05:38.634", "10 msec/sample", "2 channels"]
    names_and_units = ["ECG (.05 - 150 Hz)", "mV", "GSR, Y, PPGED-R", ""]
    header = "\n".join([*preamble, *names_and_units, titles, counts])
    path = write_table(tmp_path / "a.txt", header, *time_columns, WAVE, SKIN_US, EMPTY, separator=separator)
    assert_holds(read(path)["ecg"], WAVE)
    assert_holds(read(path, channels={"eda": ["CH13"]})["eda"], SKIN_US)


@pytest.mark.parametrize(
    "under_titles",
    [["\t2.0\t2.0"], ["\t2E+00\t2"], ['""\t"2"\t"2"'], ["-\t-\t-", "\t2\t2"], []],
    ids=["with points", "with an exponent", "in quotes", "under units", "no counts"],
)
def test_biopacs_row_of_counts_is_never_a_sample_and_its_first_sample_is_never_a_count(tmp_path, under_titles):
    header = ["a.acq", "10 msec/sample", "2 channels", "ECG", "mV", "GSR", "microsiemens", "sec\tCH1\tCH2"]
    rows = ["0\t1\t5", "0.01\t1.5\t5"]
    (tmp_path / "a.txt").write_text("\n".join([*header, *under_titles, *rows]) + "\n")
    assert_holds(read(tmp_path / "a.txt")["ecg"], [1, 1.5], times_s=[0, 0.01])


def labchart_block(began_s):
    """Four seconds of ECG and skin conductance, with a comment at half a second."""
    began_days = 45292.5 + began_s / 86400
    lines = [
        "Interval=\t0.01 s",
        f"ExcelDateTime=\t{began_days:.12e}\t01/01/2024 12:00:00",
        "TimeFormat=\tStartOfBlock",
        "ChannelTitle=\tECG\tGSR",
        "Range=\t10.000 V\t2.000 V",
        "UnitName=\t*\tµS",
    ]
    for time_s, ecg_mv, skin_us in zip(TIMES_S, WAVE, SKIN_US, strict=True):
        comment = "\t#* boss = 1 " if time_s == 0.5 else ""
        lines.append(f"{time_s}\t{ecg_mv / 1000:.6f}\t{skin_us}{comment}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("decimal_mark", [".", ","])
def test_labchart_blocks_keep_their_pause_and_comments_become_markers(tmp_path, decimal_mark):
    path = tmp_path / "a.txt"
    text = labchart_block(began_s=0) + labchart_block(began_s=64)
    path.write_text(text.replace(".", decimal_mark), encoding="cp1252")
    chunks = read(path)
    times_s = np.append(TIMES_S, 64 + TIMES_S)
    assert_holds(chunks["ecg"], np.tile(WAVE, 2), times_s)
    assert_holds(chunks["eda"], np.tile(SKIN_US, 2), times_s)
    assert markers_in(path) == [(0.5, "boss = 1"), (64.5, "boss = 1")]


def test_a_labchart_block_with_another_rate_is_refused(tmp_path):
    text = labchart_block(began_s=0) + labchart_block(began_s=64).replace("0.01 s", "1 ms")
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="another rate"):
        read(tmp_path / "a.txt")


def test_a_folder_of_polar_files_is_one_recording_timed_by_the_sensor(tmp_path):
    phone_times = dates(TIMES_S // 0.56 * 0.56)  # the phone stamps a packet at a time
    sensor_ns = np.round(1e9 * TIMES_S).astype(int) + 599_616_000_000_000_000
    times = "Phone timestamp;sensor timestamp [ns]"
    ecg_columns = [phone_times, sensor_ns, 1000 * TIMES_S, 1000 * WAVE]
    write_table(tmp_path / "H10_ECG.txt", f"{times};timestamp [ms];ecg [uV]", *ecg_columns, separator=";")
    one_g = [1000] * 400
    acc_columns = [dates(2 + TIMES_S), sensor_ns, one_g, one_g, one_g]
    write_table(tmp_path / "H10_ACC.txt", f"{times};X [mg];Y [mg];Z [mg]", *acc_columns, separator=";")
    hr_header = "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];"
    (tmp_path / "H10_HR.txt").write_text(f"{hr_header}\n{phone_times[0]};90\n{phone_times[99]};94;12,1\n")
    (tmp_path / "MARKER.txt").write_text(f"Phone timestamp;Marker start/stop\n{phone_times[0]};MARKER_START\n")

    chunks = read(tmp_path)
    assert_holds(chunks["ecg"], WAVE)
    assert_holds(chunks["acc"], np.ones(400), 2 + TIMES_S)
    assert list(chunks["hr"].samples[:, 0]) == [90, 94]


def test_an_interval_that_a_polar_sensor_doubts_is_left_out_as_a_gap(tmp_path):
    header = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact;hr [bpm]"
    stamps = dates(np.ceil(np.cumsum(INTERVALS_MS) / 5000) * 5)  # they come every 5 s
    ones = np.ones(len(stamps), int)
    blocker = np.zeros(len(stamps), int)
    blocker[70] = 1
    columns = [stamps, INTERVALS_MS, ones, blocker, ones, ones, 80 * ones]
    ibi = read(write_table(tmp_path / "a.txt", header, *columns, separator=";"))["ibi"]
    assert ibi.samples[:, 0] == pytest.approx(np.delete(INTERVALS_MS, 70) / 1000)
    is_gap = np.diff(ibi.times_s) > ibi.samples[1:, 0] + 0.25
    assert list(np.flatnonzero(is_gap)) == [69]


def test_an_embraceplus_file_brings_those_beside_it(tmp_path):
    stamps_us = np.round(1e6 * (EPOCH_S + TIMES_S)).astype(int)
    write_table(tmp_path / "bvp.csv", "unix_timestamp,bvp", stamps_us, WAVE)
    write_table(tmp_path / "eda.csv", "unix_timestamp,eda", stamps_us[50::25], SKIN_US[50::25])
    write_table(tmp_path / "accelerometer.csv", "unix_timestamp,x,y,z", stamps_us, WAVE, WAVE, WAVE)
    for path in (tmp_path, tmp_path / "eda.csv"):
        chunks = read(path)
        assert_holds(chunks["ppg"], WAVE)
        assert_holds(chunks["eda"], SKIN_US[50::25], TIMES_S[50::25])
        assert chunks["acc"].channels == ("x", "y", "z")


@pytest.mark.parametrize("line_end", ["\n", ",\n"], ids=["as exported", "with an empty column"])
def test_empaticas_own_export_has_unix_seconds(tmp_path, line_end):
    (tmp_path / "BVP.csv").write_text("1500000002.000000\n64.000000\n1.5\n-2.5\n3\n".replace("\n", line_end))
    (tmp_path / "IBI.csv").write_text("1500000000.000000, IBI\n4.5,0.75\n5.25,0.75\n".replace("\n", line_end))
    chunks = signals_in(tmp_path)
    assert chunks["ppg"].times_s[0] == 2
    assert chunks["ppg"].samples.tolist() == [[1.5], [-2.5], [3]]
    assert list(chunks["ibi"].times_s) == [4.5, 5.25]


BIOGRAPH_ROWS = "".join(f"{(n + 1) / 256},{n},2.5\n" for n in range(600))


@pytest.mark.parametrize(
    ("text", "channels"),
    [
        (BIOGRAPH_ROWS, {"ecg": ["2"], "eda": ["3"]}),
        (
            "Export Channel Data (256 Hz)\nClient\n\n2024-01-05\t10:00:00\n"
            f"00:00:00,000\t00:10:00,000\n\nTime,A: EKG,C: SC/GSR\n\n{BIOGRAPH_ROWS}",
            {},
        ),
        (
            "Export Channel Data, 256 samples a second\nClient\n\n" + "".join(f"{n},2.5\n" for n in range(600)),
            {"ecg": ["1"], "eda": ["2"]},
        ),
    ],
    ids=["bare", "titles", "no time"],
)
def test_biograph_text(tmp_path, text, channels):
    (tmp_path / "export.txt").write_text(text)
    chunks = signals_in(tmp_path / "export.txt", **channels)
    assert (chunks["ecg"].rate_hz, chunks["ecg"].times_s[0], len(chunks["ecg"])) == (256, 0, 600)
    assert (list(chunks["ecg"].samples[:2, 0]), chunks["eda"].samples[0, 0]) == ([0, 1], 2.5)


@pytest.mark.parametrize(
    ("muscles", "properties"),
    [(["RightFrontalis", "CenterCorrugator"], []), ([0, 1], ["#Emg/Properties.ids[],RightFrontalis,CenterCorrugator"])],
    ids=["named", "numbered"],
)
def test_emteq_csv(tmp_path, muscles, properties):
    names = ["Frame#", "Time"]
    for muscle in muscles:
        names += [f"Emg/Contact[{muscle}]", f"Emg/Raw[{muscle}]", f"Emg/Filtered[{muscle}]"]
    rows = [f"{frame},{5 + frame / 1000},4000,9,25,4000,9,-50" for frame in range(9)]
    rows.insert(4, "#Protocol/Log.message,AdsMiss 2")
    preamble = ["#Format/Version,CSV1.1.0", "#Emg/Properties.rawToVoltageDivisor,1000000,volt", *properties]
    (tmp_path / "a.csv").write_text("\n".join([*preamble, ",".join(names), *rows]) + "\n")

    chunks = signals_in(tmp_path / "a.csv")
    emg = chunks["emg"]
    assert (emg.channels, emg.rate_hz, len(emg)) == (("RightFrontalis", "CenterCorrugator"), 1000, 9)
    assert list(emg.samples[0]) == pytest.approx([0.025, -0.05])
    assert chunks["emg_contact"].samples[0, 0] == 8000
