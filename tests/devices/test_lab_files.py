"""Real files that devices and their programs wrote, against other copies and other readers."""

import gc
import zipfile

import numpy as np
import pytest
from nptdms import TdmsFile

from affectloop import InputError
from affectloop.analysis import analyze, read
from affectloop.devices.files import open_file
from tests.devices.made_files import markers_in, signals_in


@pytest.fixture
def samples(data):
    return data / "device-files"


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["hea", "dat"])
def test_wfdb_equals_the_same_record_from_another_copy(samples, data, ending):
    chunks = signals_in(samples / "wfdb" / f"bidmc04.{ending}")
    with np.load(data / "bidmc" / "bidmc_04.npz") as other:
        for signal in ("ppg", "ecg", "abp"):
            assert np.nanmax(np.abs(chunks[signal].samples[:, 0] - other[signal])) < 0.01
    assert (list(chunks), chunks["ppg"].rate_hz) == (["ppg", "ecg", "abp", "resp"], 125)


@pytest.mark.slow
@pytest.mark.parametrize("member", ["", "EDA.csv"])
def test_an_empatica_folder_equals_the_same_recording_from_another_copy(samples, data, member):
    chunks = signals_in(samples / "empatica_e4_S05" / member)
    with np.load(data / "e4-induced-stress" / "S05.npz") as other:
        for signal, counts_a_unit in (("ppg", 1), ("eda", 1), ("acc", 64)):
            first = round(float(other["source_offset_s"]) * chunks[signal].rate_hz)
            ours = chunks[signal].samples[first : first + 500] * counts_a_unit
            assert ours.ravel() == pytest.approx(other[signal][:500].ravel(), abs=1e-3)
    assert (chunks["ibi"].times_s[0], chunks["ibi"].samples[0, 0]) == (14.390625, 0.828125)
    assert (chunks["hr"].rate_hz, chunks["hr"].times_s[0], chunks["hr"].samples[0, 0]) == (1, 10, 76)


def test_the_button_of_an_e4_gives_markers(samples):
    assert markers_in(samples / "empatica_e4_S05")[0] == (196, "button")


@pytest.mark.usefixtures("quick_garbage_collection")
def test_an_e4s_zip_reads_as_its_folder_does_and_leaves_nothing_behind(samples, tmp_path):
    folder = samples / "empatica_e4_S05"
    archive_path = tmp_path / "S05.zip"
    with zipfile.ZipFile(archive_path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in folder.iterdir():
            archive.write(path, f"{folder.name}/{path.name}")
    file = open_file(archive_path)
    (from_archive,) = file.read(["eda"])
    (from_folder,) = open_file(folder).read(["eda"])
    assert np.array_equal(from_archive.samples, from_folder.samples)

    private_folder = file.path.parent.parent
    del file
    gc.collect()
    assert not private_folder.exists()


def test_a_watchs_heart_rates_in_an_npz_keep_their_rate(data):
    assert read(next((data / "esports-lol").glob("*.npz")))["hr"].rate_hz == 1


def test_edf_gives_each_signal_at_its_own_rate_and_its_annotations(samples):
    path = samples / "edf" / "empatica.edf"
    chunks = signals_in(path)
    rates_and_lengths = {signal: (chunk.rate_hz, len(chunk)) for signal, chunk in chunks.items()}
    assert rates_and_lengths == {"ppg": (64, 249_600), "eda": (4, 15_600), "acc": (32, 124_800)}
    assert chunks["acc"].channels == ("x", "y", "z")
    assert np.median(np.linalg.norm(chunks["acc"].samples, axis=1)) == pytest.approx(1, abs=0.1)
    assert markers_in(path)[:2] == [(78.28, "baseline"), (705.62, "lift")]


@pytest.mark.parametrize(
    ("name", "channel", "rate_hz", "length", "first"),
    [
        ("with_empty_fields", "Dev0/Ai2", 1000, 7, 7.254639),
        ("multi_time_column", "acceleration", 51_200, 3, 0.532608),
        ("long_single_header_multi_ch", "m_1", 1024, 16_384, 0.234571),
        ("short_decimal_comma", "2", 25_600, 10, 1.204792),
    ],
)
def test_lvm_gives_its_rate_and_all_its_samples(samples, name, channel, rate_hz, length, first):
    ppg = signals_in(samples / "labview" / f"{name}.lvm", ppg=[channel])["ppg"]
    assert (ppg.rate_hz, len(ppg), ppg.samples[0, 0]) == (pytest.approx(rate_hz), length, first)


def test_lvm_with_its_header_repeated_and_its_last_line_cut(samples, tmp_path):
    text = (samples / "labview" / "short_decimal_comma.lvm").read_text()
    second_segment = text[text.index("\t\nChannels") :]
    (tmp_path / "a.lvm").write_text(text + second_segment + "\t0,91")
    assert len(signals_in(tmp_path / "a.lvm", ppg=["1"])["ppg"]) == 20


def test_tdms_is_scaled_and_its_volts_become_millivolts(samples):
    path = samples / "labview" / "raw1.tdms"
    volts = TdmsFile.read(path).groups()[0]["Second Chan"][:]
    assert signals_in(path, ecg=["second chan"])["ecg"].samples[:, 0] == pytest.approx(1000 * volts)
    assert signals_in(samples / "labview" / "raw_timestamps.tdms", ppg=["1"])["ppg"].rate_hz == 1000
    with pytest.raises(InputError, match=r"'First  Channel'.*--channel SIGNAL=NAME"):
        list(analyze(path))
    with pytest.raises(InputError, match="Did you mean 'second chan'"):
        signals_in(path, ppg=["second chanel"])


@pytest.mark.parametrize("name", ["wfdb/bidmc04.hea", "edf/empatica.edf", "labview/raw1.tdms"])
def test_a_damaged_binary_file_is_one_message(samples, tmp_path, name):
    original = samples / name
    content = original.read_bytes()
    if original.suffix != ".hea":  # that one lacks the data file beside it
        content = content[:256] + b"\xff" * 600
    path = tmp_path / original.name
    path.write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        list(analyze(path))
