"""Files of the kinds that other people's studies have, against values from an independent calculation."""

import json

import numpy as np
import pytest
import pyxdf

from affectloop import InputError
from affectloop.analysis import analyze, read, table
from affectloop.analysis.study.pagan import read_pagan
from affectloop.devices import DeviceStatus
from affectloop.devices.files import open_file
from affectloop.devices.files.appearance import looks_like_intervals
from affectloop.pipelines import create
from benchmarks.reference import recordings
from tests.devices.test_timing import heard_live
from tests.helpers import command

STAMPED_ECG_STREAMS = [
    "xdf_strap_packets_split_by_chunks.xdf",
    "xdf_strap_backdated_stamps.xdf",
    "xdf_amplifier_stamps_step_back.xdf",
]
WITH_NO_OPTIONS = [
    *STAMPED_ECG_STREAMS,
    "xdf_opensignals_numbered_eda.xdf",
    "hrv_logger_rr_epoch_ms.csv",
    "rr_stamped_on_arrival.csv",
    "rr_two_in_one_packet.csv",
    "ibi_unit_ignored.csv",
    "polar_sensor_logger_ppi.txt",
    "rr_on_one_line.txt",
    "labchart.txt",
    "shimmer_consensys.csv",
    "opensignals.txt",
    "biopac.txt",
    "embraceplus_bvp.csv",
    "ecg.bdf",
    "units_row_of_dashes.csv",
]
WITH_OPTIONS = [
    ("rr_two_in_one_packet.csv", {"rate_hz": 1}),
    ("datetime_hr_columns.csv", {"channels": {"ppg": ["2"]}}),
    ("polar_sensor_logger_ppi.txt", {"channels": {"ibi": ["2"]}}),
    ("labchart.txt", {"rate_hz": 100}),
    ("biopac.txt", {"channels": {"ecg": ["CH1"]}}),
    ("heartpy_ecg_no_header.csv", {"channels": {"ecg": ["1"]}, "rate_hz": 250}),
]


@pytest.fixture
def cases(data):
    return data / "field-cases"


@pytest.mark.parametrize(("name", "options"), [*((name, {}) for name in WITH_NO_OPTIONS), *WITH_OPTIONS], ids=str)
def test_heart_rate_and_rmssd_are_right(cases, name, options, caplog):
    listed = json.loads((cases / "cases.json").read_text("utf-8"))
    right = next(case["right"] for case in listed if case["file"] == name)
    frame = table(analyze(cases / name, **options))
    assert len(frame) == pytest.approx(right["windows"], abs=1)
    assert frame.valid.all()
    assert caplog.text == ""
    assert frame.heart_rate_bpm.median() == pytest.approx(right["median_heart_rate_bpm"], abs=1.5)
    assert frame.rmssd_ms.median() == pytest.approx(right["median_rmssd_ms"], rel=0.1)
    if "samples" in right:
        assert len(read(cases / name)["ecg"]) == right["samples"]
    if "skin_response_us_min" in right:
        assert frame.skin_response_us_min.median() == pytest.approx(right["skin_response_us_min"], abs=0.1)


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("heartpy_ppg_no_header.csv", "--channel ppg=1 --rate"),
        ("heartpy_ecg_no_header.csv", "--channel ecg=1 --rate"),
        ("rr_resampled_4hz.csv", r"resampled: its intervals add up to 2\.78 times"),
        ("datetime_hr_columns.csv", "no heart rate.*--channel ppg=hr"),
        ("brainvision.vhdr", "BrainVision.*'bv.eeg'"),
    ],
)
def test_what_is_ambiguous_is_asked_with_its_cause(cases, name, said):
    with pytest.raises(InputError, match=said):
        read(cases / name)


@pytest.mark.parametrize(
    ("name", "channels", "level_us", "warned"),
    [
        ("xdf_gsr_declared_kohm.xdf", {}, 12.1, ""),
        ("gsr_in_kohm_under_100.csv", {"eda": ["gsr (kOhm)"]}, 12.1, ""),
        ("gsr_in_kohm_under_100.csv", {}, 82.9, "responses point down"),
        ("eda_in_siemens.csv", {}, 5.1, "read in siemens"),
        ("shimmer_consensys.csv", {}, 5.1, ""),
        ("shimmer_consensys.csv", {"eda": ["Shimmer_0000_GSR_Skin_Resistance_CAL"]}, 5.1, ""),
    ],
)
def test_skin_conductance_is_in_microsiemens_or_is_warned_of(cases, name, channels, level_us, warned, caplog):
    (skin,) = open_file(cases / name, channels=channels).read(["eda"])
    assert np.median(skin.samples) == pytest.approx(level_us, abs=0.15)
    assert warned in caplog.text
    assert bool(warned) == bool(caplog.text)


@pytest.mark.slow
def test_a_straps_drop_out_is_unknown_keeps_later_windows_in_place_and_is_said(cases):
    done = command("analyze", "polar_sensor_logger_rr_dropout.txt", "--format", "jsonl", cwd=cases)
    readings = list(map(json.loads, done.stdout.splitlines()))
    assert (readings[0]["valid"], readings[-1]["valid"], readings[-1]["end"]) == (True, True, 145)
    assert not any(reading["valid"] for reading in readings if 55 <= reading["end"] <= 95)
    assert done.stderr.splitlines()[-3:] == [
        "polar_sensor_logger_rr_dropout.txt: read as Polar Sensor Logger.",
        "  ibi ('rr_interval' in ms): 161 intervals, 149.3 s, 40.2 s of beats lost in 1 gap.",
        "  Some values are missing. Not calibrated yet.",
    ]


@pytest.mark.parametrize("name", STAMPED_ECG_STREAMS)
def test_the_same_stamps_heard_live_give_the_same_answer(cases, name):
    (stream,), _ = pyxdf.load_xdf(cases / name, dejitter_timestamps=False)
    stamps_s = stream["time_stamps"]
    samples_mv = stream["time_series"] / 1000
    declared_hz = float(stream["info"]["nominal_srate"][0])
    status = DeviceStatus()
    pull_bounds = [*range(0, len(stamps_s), 74), len(stamps_s)]
    whole = heard_live(stamps_s, samples_mv, pull_bounds, declared_hz, status)
    live = table(create("stress").push([whole]))
    from_file = table(analyze(cases / name))
    assert (len(whole), status.lost_samples, live.valid.all()) == (len(stamps_s), 0, True)
    assert live.heart_rate_bpm.median() == pytest.approx(from_file.heart_rate_bpm.median(), abs=0.5)
    assert live.rmssd_ms.median() == pytest.approx(from_file.rmssd_ms.median(), rel=0.03)


def test_pagans_newest_attempt_counts_wherever_it_is_listed(cases):
    assert read_pagan(cases / "pagan_newer_attempt_listed_first.csv", "P1").values == [0, 0, 5, 5, 5, 5]


@pytest.mark.slow
def test_real_intervals_and_real_pulses_with_no_header_are_told_apart(data):
    lists = [np.diff(one["r_peaks_s"]) for one in recordings(data / "gudb-beats")]
    waves = []
    for recording in recordings(data / "bidmc"):
        waves += [recording["ppg"][:20_000], recording["ecg"][:20_000]]
    as_counts = [np.round(600 + 60 * (wave - np.nanmean(wave)) / np.nanstd(wave)) for wave in waves]
    assert all(map(looks_like_intervals, lists))
    assert np.mean(list(map(looks_like_intervals, as_counts))) < 0.04
