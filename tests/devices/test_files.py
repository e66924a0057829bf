"""Plain tables as people save them, and `.npz` files: what is read, and what is said of a bad one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from affectloop import InputError
from affectloop.devices.files import open_file
from tests.devices.made_files import signals_in

PPG = [1500.25, 1234.5, 1100.0, 1750.75]
CLEAN = "time,ppg,eda\n" + "".join(f"{i / 25},{value},2.5\n" for i, value in enumerate(PPG))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, rate_hz=None):
    path = tmp_path / "signals.dat"
    path.unlink(missing_ok=True)  # writing over a file makes some file systems wait for the disk
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return signals_in(path, rate_hz)


def table(header, row):
    """A table with a line for each value of the pulse, which `row` makes of the value's number and the value."""
    lines = [header, *(row(number, value) for number, value in enumerate(PPG))]
    return "\n".join(lines) + "\n"


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("eda", "EDA (µS)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace(";1", ";1."),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "titles": "PPG study, day 1\nppg\n\nsep=,\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "a comment for a header": "# " + CLEAN,
    "a cut-off last line": CLEAN + "0.16,12",
    "quotes": table('"time","ppg","eda"', lambda i, value: f'"{i / 25}","{value}","2.5"'),
    "milliseconds": table("Time (ms),ppg,eda", lambda i, value: f"{5000 + 40 * i},{value},2.5"),
    "a row of units": table("time,ppg,eda\n[ms],,nS", lambda i, value: f"{40 * i},{value},2500"),
    "a suffix": table("time_ms,PPG_raw,eda_ns", lambda i, value: f"{40 * i},{value},2500"),
    "dates": table("timestamp,ppg,eda", lambda i, value: f"2026-01-31 14:05:00.{40 * i:03},{value},2.5"),
    "other columns": table(",note,eda,ppg_quality,ppg,time", lambda i, value: f"{i},ok,2.5,9,{value},{i / 25}"),
}


@pytest.mark.parametrize("name", SAME)
def test_tables_as_people_save_them_read_the_same(tmp_path, name):
    chunks = read(tmp_path, SAME[name])
    assert list(chunks["ppg"].samples[:, 0]) == PPG
    assert list(chunks["eda"].samples[:, 0]) == [2.5] * 4
    assert chunks["ppg"].times_s == pytest.approx([0, 0.04, 0.08, 0.12], abs=1e-6)
    assert chunks["ppg"].rate_hz == pytest.approx(25, rel=1e-4)


def test_one_column_needs_only_a_rate_and_may_have_decimal_commas(tmp_path):
    (ppg,) = read(tmp_path, "ppg\n1,5\nNaN\n2,25\n", rate_hz=50).values()
    assert ppg.samples[:, 0] == pytest.approx([1.5, np.nan, 2.25], nan_ok=True)
    assert list(ppg.times_s) == [0, 0.02, 0.04]


def test_a_slower_signal_may_leave_rows_empty_and_channels_are_put_in_order(tmp_path):
    lines = ["time,ppg,eda,emg_10,emg_2\n"]
    for row in range(7000):
        eda = "2" if row % 25 == 0 else ""
        lines.append(f"{row / 100},{row},{eda},10,2\n")
    chunks = read(tmp_path, "".join(lines))
    assert (chunks["ppg"].rate_hz, chunks["eda"].rate_hz, len(chunks["ppg"])) == (100, 4, 7000)
    assert (chunks["emg"].channels, list(chunks["emg"].samples[0])) == (("2", "10"), [2, 10])


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "empty"),
        (bytes(range(256)) * 4, "not a format"),
        ("1,2\n3,4\n", "no header.*'1', '2'.*--channel"),
        ("ppg\n1\n2\n", "--rate"),
        ("time,ppg\n0,1\n0.04,abc\n", "line 3: 'abc' is not a number"),
        ("time,ppg\n0,1\n0.08,2\n0.04,3\n", "line 4.*not later"),
        ("time,ppg\n0,1\n1e12,2\n", "line 3.*a day later"),
        ("time,ppg\n0,1\n,2\n", "line 3"),
        ("time,ppg\n0,0,1,5\n", "semicolons"),
        ('time,ppg\n0,"1,234"\n1,"1,240"\n', "decimal comma or a thousands separator"),
        ("time,ppg,PPG\n0,1,2\n", "same name"),
        ("time,eda (volts)\n0,1\n", "not a known unit"),
        ("time,ppg\n" + "1" * 200_000, "too long"),
        (b"XDF:\x01\x05junk", "no stream, or is damaged"),
        (b"PK\x03\x04ppg.npy", "damaged"),
    ],
    ids=lambda value: str(value)[:20].encode("ascii", "ignore").hex(),
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, said):
    with pytest.raises(InputError, match=f"signals.dat.*{said}"):
        read(tmp_path, content)


@pytest.mark.slow
@given(st.text('timepg,;."\n\t 0123456789-:e#()', max_size=60))
def test_any_text_gives_ordered_chunks_or_an_input_error(tmp_path, text):
    try:
        chunks = read(tmp_path, "time,ppg\n" + text)
    except InputError:
        return
    assert all((np.diff(chunk.times_s) > 0).all() for chunk in chunks.values())


def test_npz_gives_each_signal_its_own_rate_and_ignores_other_arrays(tmp_path):
    arrays = {"ppg": np.arange(20_000, dtype=np.int16), "ppg_rate": 64, "ACC": np.ones((99, 3)), "ACC_rate": 32}
    np.savez_compressed(tmp_path / "a.npz", **arrays, acc_channels=["x", "y", "z"], other=np.array([{}]))
    ppg, acc = open_file(tmp_path / "a.npz").read()
    assert np.array_equal(ppg.samples[:, 0], ppg.times_s * 64)
    assert (len(ppg), acc.rate_hz, acc.channels) == (20_000, 32, ("x", "y", "z"))


@pytest.mark.parametrize(
    ("arrays", "said"),
    [
        ({"ppg": np.ones(9)}, "'ppg_rate' is missing"),
        ({"ppg": np.ones(9), "ppg_rate": 0}, "'ppg_rate'"),
        ({"ppg": np.ones(9), "ppg_rate": np.nan}, "'ppg_rate'"),
        ({"ppg": np.array(["a"]), "ppg_rate": 25}, "Save numbers"),
        ({"ppg": np.ones((3, 9000)), "ppg_rate": 25}, "samples × channels"),
        ({"ppg": np.array([{}]), "ppg_rate": 25}, "Python objects"),
    ],
)
def test_a_bad_npz_says_what_to_save(tmp_path, arrays, said):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=said):
        open_file(tmp_path / "a.npz").read()
