import struct
import tracemalloc

import numpy as np
import pytest
import pyxdf
from nptdms import ChannelObject, TdmsFile, TdmsWriter

from affectloop import Event, InputError
from affectloop.analysis import analyze
from affectloop.devices.files import open_file, xdf_codec
from affectloop.devices.sensors.emotibit.protocol import packet_or_none
from tests.helpers import beat_times, pulse, rmssd_ms


@pytest.fixture
def samples(data):
    return data / "device-files"


def read(path, rate_hz=None, **channels):
    return {chunk.signal: chunk for chunk in open_file(path, rate_hz, channels).read()}


def markers(path):
    return [item for batch in open_file(path).batches() for item in batch if isinstance(item, Event)]


@pytest.mark.parametrize("ending", ["hea", "dat"])
def test_wfdb_equals_the_same_record_from_another_copy(samples, data, ending):
    chunks = read(samples / "wfdb" / f"bidmc04.{ending}")
    with np.load(data / "bidmc" / "bidmc_04.npz") as other:
        for signal in ("ppg", "ecg", "abp"):
            assert np.nanmax(np.abs(chunks[signal].samples[:, 0] - other[signal])) < 0.01
    assert (list(chunks), chunks["ppg"].rate_hz) == (["ppg", "ecg", "abp"], 125)


@pytest.mark.parametrize("member", ["", "EDA.csv"])
def test_an_empatica_folder_equals_the_same_recording_from_another_copy(samples, data, member):
    chunks = read(samples / "empatica_e4_S05" / member)
    with np.load(data / "e4-induced-stress" / "S05.npz") as other:
        for signal, scale in (("ppg", 1), ("eda", 1), ("acc", 64)):
            first = round(float(other["source_offset_s"]) * chunks[signal].rate_hz)
            assert np.ravel(chunks[signal].samples[first : first + 500] * scale) == pytest.approx(
                np.ravel(other[signal][:500]), abs=1e-3
            )
    assert (chunks["ibi"].times_s[0], chunks["ibi"].samples[0, 0]) == (14.390625, 0.828125)
    assert markers(samples / "empatica_e4_S05")[0].time_s == 196


def test_empaticas_own_export_has_unix_seconds(tmp_path):
    (tmp_path / "BVP.csv").write_text("1500000002.000000\n64.000000\n1.5\n-2.5\n3\n")
    (tmp_path / "IBI.csv").write_text("1500000000.000000, IBI\n4.5,0.75\n5.25,0.75\n")
    chunks = read(tmp_path)
    assert (chunks["ppg"].times_s[0], list(chunks["ppg"].samples[:, 0]), list(chunks["ibi"].times_s)) == (
        2,
        [1.5, -2.5, 3],
        [4.5, 5.25],
    )


def test_edf(samples):
    path = samples / "edf" / "empatica.edf"
    chunks = read(path)
    assert {name: (chunk.rate_hz, len(chunk)) for name, chunk in chunks.items()} == {
        "ppg": (64, 249_600),
        "eda": (4, 15_600),
        "acc": (32, 124_800),
    }
    assert chunks["acc"].channels == ("x", "y", "z")
    assert np.median(np.linalg.norm(chunks["acc"].samples, axis=1)) == pytest.approx(1, abs=0.1)
    assert [(event.time_s, event.data["text"]) for event in markers(path)][:2] == [
        (78.28, "baseline"),
        (705.62, "lift"),
    ]


@pytest.mark.parametrize(
    ("name", "channel", "rate_hz", "length", "first"),
    [
        ("with_empty_fields", "Dev0/Ai2", 1000, 7, 7.254639),
        ("multi_time_column", "acceleration", 51_200, 3, 0.532608),
        ("long_single_header_multi_ch", "m_1", 1024, 16_384, 0.234571),
        ("short_decimal_comma", "2", 25_600, 10, 1.204792),
    ],
)
def test_lvm(samples, name, channel, rate_hz, length, first):
    ppg = read(samples / "labview" / f"{name}.lvm", ppg=[channel])["ppg"]
    assert (ppg.rate_hz, len(ppg), ppg.samples[0, 0]) == (pytest.approx(rate_hz), length, first)


def test_lvm_with_its_header_repeated_and_its_last_line_cut(samples, tmp_path):
    text = (samples / "labview" / "short_decimal_comma.lvm").read_text()
    (tmp_path / "a.lvm").write_text(text + text[text.index("\t\nChannels") :] + "\t0,91")
    assert len(read(tmp_path / "a.lvm", ppg=["1"])["ppg"]) == 20


def test_tdms_is_scaled_and_its_volts_become_mmhg(samples):
    path = samples / "labview" / "raw1.tdms"
    volts = TdmsFile.read(path).groups()[0]["Second Chan"][:]
    assert read(path, ecg=["second chan"])["ecg"].samples[:, 0] == pytest.approx(1000 * volts)
    assert read(samples / "labview" / "raw_timestamps.tdms", ppg=["1"])["ppg"].rate_hz == 1000
    with pytest.raises(InputError, match=r"'First  Channel'.*--channel ppg=NAME"):
        list(analyze(path))
    with pytest.raises(InputError, match="Did you mean 'second chan'"):
        read(path, ppg=["second chanel"])


@pytest.mark.parametrize("name", ["wfdb/bidmc04.hea", "edf/empatica.edf", "labview/raw1.tdms"])
def test_a_damaged_binary_file_is_one_message(samples, tmp_path, name):
    path = tmp_path / name.partition("/")[2]
    content = (samples / name).read_bytes()
    path.write_bytes(content if "hea" in name else content[:256] + b"\xff" * 600)
    with pytest.raises(InputError, match=path.name):
        list(analyze(path))


def test_emotibits_parsed_files_read_as_the_raw_file_does_with_its_gap(emotibit_files, tmp_path):
    packets = list(filter(None, map(packet_or_none, emotibit_files["overflow"].read_text().splitlines())))
    for tag in ("PI", "EA", "AX", "AY", "AZ"):
        rows, before_ms = (
            [
                f"LslLocalTimestamp,LocalTimestamp,EmotiBitTimestamp,PacketNumber,DataLength,TypeTag,ProtocolVersion,DataReliability,{tag}"
            ],
            None,
        )
        for packet in (packet for packet in packets if packet.tag == tag):
            stamps_ms = np.linspace(before_ms or packet.stamp_ms, packet.stamp_ms, packet.length + 1)[1:]
            rows += [
                f"0,0,{ms:.3f},{packet.number},{packet.length},{tag},1,100,{x}"
                for ms, x in zip(stamps_ms, packet.payload, strict=True)
            ]
            before_ms = packet.stamp_ms
        (tmp_path / f"2022-04-20_12-10_{tag}.csv").write_text("\n".join(rows) + "\n")
    raw = [reading.values["rmssd_ms"] for reading in analyze(emotibit_files["overflow"])]
    for path in (tmp_path, next(tmp_path.glob("*_EA.csv"))):
        assert [reading.values["rmssd_ms"] for reading in analyze(path)] == pytest.approx(raw, rel=0.05)
    assert np.diff(read(tmp_path)["ppg"].times_s).max() > 1.5


def test_lab_recorder_xdf_agrees_with_pyxdf(tmp_path):
    def header(number, name, form, count, rate_hz, **more):
        fields = {
            "name": name,
            "type": "",
            "channel_count": count,
            "nominal_srate": rate_hz,
            "channel_format": form,
            **more,
        }
        offsets = b"".join(
            xdf_codec.encode_chunk(4, struct.pack("<dd", s, 900 * (number == 2)), number) for s in (0, 30, 60)
        )
        return xdf_codec.encode_chunk(2, xdf_codec.encode_xml(fields), number) + offsets

    beats_s, channels = (
        beat_times(),
        {"channels": {"channel": [{"label": "Fz"}, {"label": "ECG", "unit": "microvolts"}]}},
    )
    ppg = pulse(beats_s, 60, 100).astype("<f4")
    content = b"XDF:" + xdf_codec.encode_chunk(1, xdf_codec.encode_xml({"version": "1.0"}))
    content += (
        header(1, "PPG_IR", "float32", 1, 25)
        + header(2, "Amp", "int16", 2, 250, desc=channels)
        + header(3, "Game", "string", 1, 0)
    )
    for tenth in range(600):  # the pulse shares one stamp a packet; the amplifier stamps only its first sample
        rows = b"".join(struct.pack("<Bdf", 8, 1000.09 + tenth / 10, x) for x in ppg[10 * tenth : 10 * tenth + 10])
        content += xdf_codec.encode_chunk(3, b"\x01\x0a" + rows, 1)
        rows = struct.pack("<Bdhh", 8, 100 + tenth / 10, 0, tenth) + struct.pack("<Bhh", 0, 0, tenth) * 24
        content += xdf_codec.encode_chunk(3, b"\x01\x19" + rows, 2)
    path = tmp_path / "lab.xdf"
    path.write_bytes(content + xdf_codec.encode_chunk(3, xdf_codec.encode_texts([(1012.5, "boss")]), 3))

    chunks, theirs = read(path), pyxdf.load_xdf(path)[0]
    assert chunks["ecg"].samples[:, 0] == pytest.approx(theirs[1]["time_series"][:, 1] / 1000)
    assert chunks["ecg"].times_s == pytest.approx(theirs[1]["time_stamps"], abs=0.002)
    assert (chunks["ppg"].rate_hz, [(event.time_s, event.data["text"]) for event in markers(path)]) == (
        100,
        [(1012.5, "boss")],
    )
    first = next(analyze(path))
    assert (first.start_s, first.values["rmssd_ms"]) == (0, pytest.approx(rmssd_ms(beats_s[beats_s < 29.1]), rel=0.05))
    assert list(read(path, emg=["Amp/Fz"])) == ["ppg", "ecg", "emg"]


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
    chunks = read(tmp_path / "export.txt", **channels)
    assert (chunks["ecg"].rate_hz, chunks["ecg"].times_s[0], len(chunks["ecg"])) == (256, 0, 600)
    assert (list(chunks["ecg"].samples[:2, 0]), chunks["eda"].samples[0, 0]) == ([0, 1], 2.5)


@pytest.mark.parametrize(
    ("muscles", "facts"),
    [(("RightFrontalis", "CenterCorrugator"), ""), ((0, 1), "#Emg/Properties.ids[],RightFrontalis,CenterCorrugator\n")],
)
def test_emteq_csv(tmp_path, muscles, facts):
    names = ",".join(f"Emg/{kind}[{muscle}]" for muscle in muscles for kind in ("Contact", "Raw", "Filtered"))
    rows = [
        f"{n},{5 + n / 1000},4000,9,25,4000,9,-50\n" + "#Protocol/Log.message,AdsMiss 2\n" * (n == 3) for n in range(9)
    ]
    (tmp_path / "a.csv").write_text(
        f"#Format/Version,CSV1.1.0\n#Emg/Properties.rawToVoltageDivisor,1000000,volt\n{facts}Frame#,Time,{names}\n{''.join(rows)}"
    )
    chunks = read(tmp_path / "a.csv")
    assert (chunks["emg"].channels, chunks["emg"].rate_hz, len(chunks["emg"])) == (
        ("RightFrontalis", "CenterCorrugator"),
        1000,
        9,
    )
    assert (list(chunks["emg"].samples[0]), chunks["emg_contact"].samples[0, 0]) == (
        pytest.approx([0.025, -0.05]),
        8000,
    )


@pytest.mark.parametrize("form", ["ms", "s", "decimal commas", "header", "timed", "held", "npz"])
def test_lists_of_intervals(tmp_path, form):
    beats_s = np.round(beat_times(), 3)
    intervals_s, path = np.round(np.diff(beats_s), 3), tmp_path / "rr.npz"
    held_s = np.arange(beats_s[1], 100, 1 / 32)
    text = {
        "ms": "\n".join(f"{1000 * s:.0f}" for s in intervals_s),
        "s": "\n".join(map(str, intervals_s)),
        "decimal commas": "\n".join(map(str, intervals_s)).replace(".", ","),
        "header": "RR interval (ms)\n" + "\n".join(f"{1000 * s:.0f}" for s in intervals_s),
        "timed": "time,ibi\n" + "\n".join(f"{t},{s}" for t, s in zip(beats_s[1:], intervals_s, strict=True)),
        "held": "time,ibi\n" + "\n".join(f"{t},{intervals_s[beats_s.searchsorted(t, 'right') - 2]}" for t in held_s),
    }.get(form)
    path.write_text(text + "\n") if text else np.savez(path, ibi=intervals_s)
    assert next(analyze(path)).values["rmssd_ms"] == pytest.approx(
        rmssd_ms(beats_s[beats_s < beats_s[0] + 30]), rel=0.02
    )


def test_a_column_of_any_name_can_be_chosen(tmp_path):
    (tmp_path / "a.csv").write_text("time;Finger (V);ppg\n0;1,5;7\n0,04;2,5;7\n")
    assert list(read(tmp_path / "a.csv", ppg=["finger"])["ppg"].samples[:, 0]) == [1.5, 2.5]


def test_another_emotibit_colour_can_be_chosen(emotibit_files):
    assert read(emotibit_files["clean"], ppg=["ppg_green"])["ppg"].samples[0, 0] == 6304


@pytest.mark.parametrize("form", ["npz", "csv", "tdms"])
def test_a_long_file_takes_no_more_memory_than_a_short_one(tmp_path, form):
    peaks = []
    for minutes in (15, 60):
        path, samples = tmp_path / f"{minutes}.{form}", np.tile(pulse(beat_times(), 60, 50), minutes)
        if form == "tdms":
            with TdmsWriter(str(path)) as writer:
                for part in np.split(samples, minutes):
                    writer.write_segment([ChannelObject("g", "PPG", part, {"wf_increment": 0.02})])
        else:
            np.savez(path, ppg=samples) if form == "npz" else np.savetxt(
                path, samples, "%.4f", header="ppg", comments=""
            )
        tracemalloc.start()
        assert sum(1 for _ in analyze(path, rate_hz=50)) == 12 * minutes - 5
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0] + 200_000
