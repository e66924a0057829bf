"""Each binary format, written by its own library or by its specification, gives the samples back."""

import gzip
import itertools
import struct
import tracemalloc
import zipfile

import edfio
import numpy as np
import pybv
import pytest
import pyxdf
import wfdb
from nptdms import ChannelObject, TdmsWriter
from scipy import sparse
from scipy.io import savemat

from affectloop import InputError
from affectloop.analysis import analyze, read
from affectloop.devices.files import open_file, xdf_codec
from tests.devices.made_files import (
    INTERVALS_MS,
    SKIN_US,
    TIMES_S,
    WAVE,
    acq_file,
    assert_holds,
    markers_in,
    signals_in,
    write_mat_7_3,
    write_table,
)
from tests.helpers import beat_times, pulse, rmssd_ms


def test_bdf_is_read_in_parts_with_its_annotations(tmp_path, monkeypatch):
    monkeypatch.setattr("affectloop.devices.files.edf._BDF_PART_BYTES", 1)
    signals = [edfio.BdfSignal(1000 * WAVE, 100, label="ECG", physical_dimension="uV")]
    signals += [edfio.BdfSignal(1000 * SKIN_US[::10], 10, label="GSR1", physical_dimension="nS")]
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(2.5, None, "boss")]).write(tmp_path / "a.bdf")
    assert_holds(read(tmp_path / "a.bdf")["ecg"], WAVE)
    assert_holds(read(tmp_path / "a.bdf")["eda"], SKIN_US[::10], TIMES_S[::10])
    assert markers_in(tmp_path / "a.bdf") == [(2.5, "boss")]


@pytest.mark.filterwarnings("ignore:Encountered unsupported")
@pytest.mark.parametrize("ending", ["vhdr", "eeg", "vmrk"])
def test_brainvision(tmp_path, ending):
    pybv.write_brainvision(
        data=np.array([WAVE / 1e6, WAVE / 1000, SKIN_US]),
        sfreq=100,
        ch_names=["Fz", "ECG", "GSR"],
        unit=["µV", "mV", "µS"],
        events=np.array([[150, 7]]),
        fname_base="a",
        folder_out=tmp_path,
    )
    assert_holds(read(tmp_path / f"a.{ending}")["ecg"], WAVE)
    assert_holds(read(tmp_path / f"a.{ending}")["eda"], SKIN_US)
    assert markers_in(tmp_path / f"a.{ending}") == [(1.5, "Stimulus/S  7")]


def test_biopac_acq(tmp_path):
    channels = [("EDA filtered, differentiated", "microsiemens", WAVE), ("EKG - ERS100C", "mV", WAVE)]
    (tmp_path / "a.acq").write_bytes(acq_file([*channels, ("EDA - GSR100C", "microsiemens", SKIN_US)]))
    assert_holds(read(tmp_path / "a.acq")["ecg"], WAVE)
    assert_holds(read(tmp_path / "a.acq")["eda"], SKIN_US)


MATLAB = {
    "variables": {"ecg": WAVE, "Fs": 100, "subject": "s01", "notes": np.array(["a", 1], object)},
    "own rates": {"ECG": WAVE[:, np.newaxis], "fs_ECG": 100, "eda": SKIN_US[::10], "eda_rate": 10},
    "times": {"t": TIMES_S + 7, "ecg": WAVE},
    "struct": {"data": {"sampling_rate": 100, "signals": {"ecg": WAVE}}},
    "AcqKnowledge": {
        "data": np.column_stack([SKIN_US, WAVE]),
        "labels": ["EDA100C", "ECG100C"],
        "units": ["uS", "mV"],
        "isi": 10,
        "isi_units": "ms",
    },
    "LabChart": {
        "data": np.append(SKIN_US, WAVE / 1000),
        "datastart": [[1], [401]],
        "dataend": [[400], [800]],
        "titles": ["GSR", "ECG"],
        "samplerate": [[100], [100]],
        "unittext": ["V", "uS"],
        "unittextmap": [[2], [1]],
    },
    "EEGLAB": {
        "EEG": {
            "data": np.array([-WAVE, WAVE]),
            "srate": 100,
            "chanlocs": np.array([("Fz",), ("ECG",)], [("labels", "O")]),
        }
    },
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("layout", MATLAB)
def test_matlab(tmp_path, layout, compressed):
    savemat(tmp_path / "a.mat", MATLAB[layout], do_compression=compressed)
    assert_holds(read(tmp_path / "a.mat")["ecg"], WAVE)


@pytest.mark.parametrize("layout", ["own rates", "times", "AcqKnowledge", "LabChart"])
def test_matlab_level_4(tmp_path, layout):
    savemat(tmp_path / "a.mat", MATLAB[layout], format="4")
    assert_holds(read(tmp_path / "a.mat")["ecg"], WAVE)


def test_matlab_level_4_that_is_big_endian_or_cut_off(tmp_path):
    content = struct.pack(">5i", 1000, len(WAVE), 1, 0, 4) + b"ecg\0" + WAVE.astype(">f8").tobytes()
    (tmp_path / "a.mat").write_bytes(content)
    assert_holds(read(tmp_path / "a.mat", rate_hz=100)["ecg"], WAVE)
    (tmp_path / "a.mat").write_bytes(content[:-8])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path / "a.mat", rate_hz=100)


@pytest.mark.parametrize(
    ("version", "others", "names"),
    [
        ("4", {"links": sparse.eye(3).tocsc(), "Fsamp": 5, "none": np.zeros((0, 0))}, ["links", "Fsamp", "none"]),
        ("5", {"trials": np.ones((2, 3, 4)), "info": {"who": "s01", "age": 30}}, ["trials", "info"]),
        ("5", {"rec": {"eda": SKIN_US, "note": "sneezed"}}, ["rec.note"]),
    ],
)
def test_matlab_variables_that_are_not_read_are_named(tmp_path, version, others, names):
    savemat(tmp_path / "a.mat", {"ecg": WAVE, "fs": 100, **others}, format=version)
    assert open_file(tmp_path / "a.mat").passed_over == [f"the variable '{name}'" for name in names]


@pytest.mark.parametrize("date", ["", "2014-05-08 05:05:15 ", "05-Feb-2020 11:39:16"])
def test_physionets_matlab_files_take_their_rate_names_and_scale_from_the_header(tmp_path, date, caplog):
    counts = np.round([1000 * WAVE + 24, 500 * WAVE - 7]).astype(np.int16)
    counts[0, 5] = -32768
    savemat(tmp_path / "a.mat", {"val": counts}, format="4")
    with pytest.raises(InputError):
        list(analyze(tmp_path / "a.mat"))
    assert "put a.hea beside it" in caplog.text

    signal_lines = "a.mat 16+24 1e+03(24)/mV 16 0 0 0 0 II\na.mat 16+24 500/NU 16 -7 0 0 0 PLETH \n#Asystole\n"
    (tmp_path / "a.hea").write_text(f"a 2 100 400\n{signal_lines}")
    theirs = wfdb.rdrecord(str(tmp_path / "a")).p_signal
    (tmp_path / "a.hea").write_text(f"a 2 100 400 {date}\n{signal_lines}")
    for name in ("a.mat", "a.hea"):
        chunks = read(tmp_path / name)
        assert chunks["ecg"].rate_hz == 100
        assert np.hstack([chunks["ecg"].samples, chunks["ppg"].samples]) == pytest.approx(theirs, nan_ok=True)


def test_matlab_7_3_and_a_column_of_a_matrix(tmp_path):
    path = write_mat_7_3(tmp_path / "a.mat", lambda file: file.update({"s/val": [SKIN_US, WAVE], "s/fs": [[100.0]]}))
    assert_holds(read(path, channels={"ecg": ["s.val/2"]})["ecg"], WAVE)
    with pytest.raises(InputError, match=r"'s\.val/1', 's\.val/2'.*--channel"):
        list(analyze(path))


def test_npy_by_its_name_its_fields_or_a_column(tmp_path):
    np.save(tmp_path / "s01_ecg.npy", WAVE)
    np.save(tmp_path / "fields.npy", np.rec.fromarrays([TIMES_S, WAVE], names="time,ecg"))
    np.save(tmp_path / "two.npy", np.array([SKIN_US, WAVE]))
    np.save(tmp_path / "beats.npy", INTERVALS_MS)
    assert_holds(read(tmp_path / "s01_ecg.npy", rate_hz=100)["ecg"], WAVE)
    assert_holds(read(tmp_path / "fields.npy")["ecg"], WAVE)
    assert_holds(read(tmp_path / "two.npy", rate_hz=100, channels={"ecg": ["2"]})["ecg"], WAVE)
    assert read(tmp_path / "beats.npy")["ibi"].samples[:, 0] == pytest.approx(INTERVALS_MS / 1000)
    with pytest.raises(InputError, match="--rate"):
        read(tmp_path / "s01_ecg.npy")


def test_archives_of_one_table_are_read_and_those_of_several_are_not(tmp_path):
    content = write_table(tmp_path / "a.csv", "time,ecg", TIMES_S, WAVE).read_bytes()
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content))
    assert_holds(read(tmp_path / "a.csv.gz")["ecg"], WAVE)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../../study/s01.csv", content)
        archive.writestr("study/readme.txt", "ECG of one person")
        archive.writestr("__MACOSX/study/._s01.csv", "\0\5")
    assert_holds(read(tmp_path / "a.zip")["ecg"], WAVE)
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("study/s02.csv", content)
    with pytest.raises(InputError, match=r"a\.zip: this archive is not one recording"):
        read(tmp_path / "a.zip")


XDF_START = b"XDF:" + xdf_codec.encode_chunk(xdf_codec.FILE_HEADER, xdf_codec.encode_xml({"version": "1.0"}))


def xdf_stream_header(number, name, channel_format, channel_count, rate_hz, **more_fields):
    fields = {"name": name, "type": "", "channel_count": channel_count, "nominal_srate": rate_hz}
    fields |= {"channel_format": channel_format, **more_fields}
    return xdf_codec.encode_chunk(xdf_codec.STREAM_HEADER, xdf_codec.encode_xml(fields), number)


def xdf_clock_offsets(number, offset_s):
    contents = [struct.pack("<dd", measured_s, offset_s) for measured_s in (0, 30, 60)]
    return b"".join(xdf_codec.encode_chunk(xdf_codec.CLOCK_OFFSET, content, number) for content in contents)


def xdf_samples(number, stamps_s, values):
    """A chunk of up to 255 samples, whose values are packed already. A stamp of None is left out."""
    content = bytes([1, len(values)])
    for stamp_s, value in zip(stamps_s, values, strict=True):
        stamp = b"\0" if stamp_s is None else struct.pack("<Bd", 8, stamp_s)
        content += stamp + value
    return xdf_codec.encode_chunk(xdf_codec.SAMPLES, content, number)


def lab_recorder_file(ppg):
    """A minute of a pulse at 100 Hz that is declared as 25, an amplifier on another computer, and one marker."""
    amplifier = {"channels": {"channel": [{"label": "Fz"}, {"label": "ECG", "unit": "microvolts"}]}}
    parts = [
        XDF_START,
        xdf_stream_header(1, "PPG_IR", "float32", 1, 25),
        xdf_clock_offsets(1, offset_s=0),
        xdf_stream_header(2, "Amp", "int16", 2, 250, desc=amplifier),
        xdf_clock_offsets(2, offset_s=900),
        xdf_stream_header(3, "Game", "string", 1, 0),
        xdf_clock_offsets(3, offset_s=0),
    ]
    for tenth, packet in enumerate(ppg.reshape(600, 10)):
        # The pulse has one stamp for a whole packet. The amplifier stamps only the first sample of each.
        parts.append(xdf_samples(1, [1000.09 + tenth / 10] * 10, [struct.pack("<f", value) for value in packet]))
        parts.append(xdf_samples(2, [100 + tenth / 10] + [None] * 24, [struct.pack("<hh", 0, tenth)] * 25))
    parts.append(xdf_samples(3, [1012.5], [b"\x01\x04boss"]))
    return b"".join(parts)


@pytest.mark.slow
def test_lab_recorder_xdf_agrees_with_pyxdf(tmp_path):
    beats_s = beat_times()
    path = tmp_path / "lab.xdf"
    path.write_bytes(lab_recorder_file(pulse(beats_s, 60, 100)))

    chunks = signals_in(path)
    (_, amplifier, _), _ = pyxdf.load_xdf(path)
    assert_holds(chunks["ecg"], amplifier["time_series"][:, 1] / 1000, amplifier["time_stamps"], within=1e-9)
    assert chunks["ppg"].rate_hz == 100
    assert markers_in(path) == [(1012.5, "boss")]

    first = next(analyze(path))
    assert first.start_s == 0
    assert first.values["rmssd_ms"] == pytest.approx(rmssd_ms(beats_s[beats_s < 29.1]), rel=0.05)
    assert list(signals_in(path, emg=["Amp/Fz"])) == ["ppg", "ecg", "emg"]


def test_unstamped_xdf_markers_advance_by_the_rate_as_in_the_formats_minimal_example(tmp_path):
    path = tmp_path / "a.xdf"
    content = XDF_START + xdf_stream_header(1, "SendDataString", "string", 1, 10, type="StringMarker")
    for stamps_s in ([5.1], [5.2, None, None, 5.5], [5.6, None], [None, None]):
        content += xdf_samples(1, stamps_s, [b"\x01\x02Hi"] * len(stamps_s))
    path.write_bytes(content)
    (theirs,), _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    markers = markers_in(path)
    assert [time_s for time_s, _ in markers] == pytest.approx(theirs["time_stamps"])
    assert markers[-1] == (5.9, "Hi")


def xdf_stream(number, name, first_s, value, duration_s=40, **fields):
    """A stream of one channel at 100 Hz that holds one value throughout."""
    stamps_s = first_s + np.arange(100 * duration_s) / 100
    samples = xdf_codec.encode_numbers(stamps_s, np.full((len(stamps_s), 1), value))
    header = xdf_stream_header(number, name, "double64", 1, 100, **fields)
    return header + xdf_codec.encode_chunk(xdf_codec.SAMPLES, samples, number)


def write_xdf(tmp_path, *streams):
    (tmp_path / "a.xdf").write_bytes(XDF_START + b"".join(streams))
    return tmp_path / "a.xdf"


@pytest.mark.parametrize("break_s", [0.5, 3, 3000])
def test_a_restarted_xdf_stream_is_joined_in_order_of_time_with_a_gap(tmp_path, break_s, caplog):
    starts_s = [100, 140 + break_s, 180 + 2 * break_s]
    path = write_xdf(tmp_path, *(xdf_stream(part, "ECG", starts_s[part], part, source_id="x") for part in (1, 0, 2)))
    ecg = signals_in(path)["ecg"]
    assert_holds(ecg, np.repeat([0, 1, 2], 4000), np.add.outer(starts_s, np.arange(4000) / 100).ravel())
    assert "Its 3 streams were joined" in caplog.text


@pytest.mark.parametrize(
    ("first_s", "source", "cause"),
    [(120, "x", "overlaps it in time"), (143, "y", "has another source"), (20_140, "x", "lies 20,000 s from it")],
)
def test_an_xdf_stream_that_only_shares_a_name_is_named_and_can_be_chosen(tmp_path, caplog, first_s, source, cause):
    first = xdf_stream(1, "ECG", 100, 1, source_id="x")
    path = write_xdf(tmp_path, first, xdf_stream(2, "ECG", first_s, 2, source_id=source))
    assert signals_in(path)["ecg"].samples[:, 0].tolist() == [1] * 4000
    assert f'{cause}. It was left out. To use it instead, give --channel "ecg=ECG#2"' in caplog.text
    assert signals_in(path, ecg=["ECG#2"])["ecg"].samples[:, 0].tolist() == [2] * 4000


def test_xdf_streams_of_one_name_and_different_signals_are_both_read(tmp_path, caplog):
    path = write_xdf(tmp_path, xdf_stream(1, "Kit", 0, 1, type="ECG"), xdf_stream(2, "Kit", 0, 2, type="PPG"))
    assert list(signals_in(path)) == ["ppg", "ecg"]
    assert not caplog.text


@pytest.mark.parametrize(("eda_s", "signals"), [(0, ["ecg"]), (700_050, ["ecg", "eda"]), (1.7e9, ["ecg"])])
def test_xdf_streams_that_never_overlap_are_named_and_a_far_one_is_left_out(tmp_path, caplog, eda_s, signals):
    marker = xdf_stream_header(3, "Game", "string", 1, 0) + xdf_samples(3, [eda_s], [b"\x01\x04boss"])
    path = write_xdf(tmp_path, xdf_stream(1, "EDA", eda_s, 5), xdf_stream(2, "ECG", 700_000, 1), marker)
    assert len(list(itertools.islice(analyze(path), 100))) < 15
    assert "the streams 'ECG' and 'EDA' never overlap" in caplog.text
    assert list(signals_in(path)) == signals


def test_xdf_streams_that_give_nothing_are_named(tmp_path):
    empty = xdf_stream_header(2, "EDA", "float32", 1, 15)
    odd = xdf_stream_header(3, "Video", "jpeg", 1, 30) + xdf_samples(3, [0], [b"frame"])
    path = write_xdf(tmp_path, xdf_stream(1, "ECG", 0, 1), empty, odd)
    assert open_file(path).passed_over == ["the empty stream 'EDA'", "the unreadable stream 'Video'"]


def write_minutes(path, minute, count):
    """Write a minute of pulse at 50 Hz that many times over, in the format that the path's suffix names."""
    if path.suffix == ".npz":
        np.savez(path, ppg=np.tile(minute, count))
    elif path.suffix == ".csv":
        rows = "".join(f"{value:.4f}\n" for value in minute)
        path.write_text("ppg\n" + rows * count)
    else:
        with TdmsWriter(str(path)) as writer:
            for _ in range(count):
                writer.write_segment([ChannelObject("g", "PPG", minute, {"wf_increment": 0.02})])


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".npz", ".csv", ".tdms"])
def test_a_long_file_takes_no_more_memory_than_a_short_one(tmp_path, suffix):
    minute = pulse(beat_times(), 60, 50)
    peak_bytes = {}
    for minutes in (15, 60):
        path = tmp_path / f"{minutes}{suffix}"
        write_minutes(path, minute, minutes)
        next(analyze(path, rate_hz=50))  # so that nothing is imported or compiled while memory is traced
        tracemalloc.start()
        try:
            reading_count = sum(1 for _ in analyze(path, rate_hz=50))
            _, peak_bytes[minutes] = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert reading_count == 12 * minutes - 5
    assert peak_bytes[60] < 1.3 * peak_bytes[15] + 200_000
