import pytest

from affectloop import InputError
from affectloop.analysis.phases import read_phases


def phases(tmp_path, text, encoding="utf-8"):
    (tmp_path / "phases.csv").write_text(text, encoding=encoding)
    return read_phases(tmp_path / "phases.csv")


@pytest.mark.parametrize(
    "text",
    [
        "name,start,end\nrest,0,90.5\nstroop,120,240\n",
        "Session 1\n\nName;Start (s);End (s)\nStroop;120;240\nbreak;91;120\n;;\n REST ;0;90,5",
        "end_ms\tphase\tstart_ms\n90500\trest\t0\n240000\tstroop\t120000\n",
        "name,start,end\nrest,0:00,1:30.5\nstroop,00:02:00,4:00\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_phase_tables_as_people_save_them_read_the_same(tmp_path, text, encoding):
    assert phases(tmp_path, text, encoding) == {"rest": (0, 90.5), "stroop": (120, 240)}


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ("rest,0,90\nincongruant,100,200", "line 3.*Did you mean 'incongruent'"),
        ("rest,0,90\nmixed,100,200", "no phase 'incongruent'"),
        ("stroop,0,90", "no phase 'rest'"),
        ("rest,0,90\nrest,100,200", "twice"),
        ("rest,90,0\nstroop,100,200", "later end"),
        ("rest,0,\nstroop,100,200", "later end"),
        ("rest,0,150\nstroop,100,200", "overlap"),
    ],
)
def test_a_wrong_table_says_what_is_wrong(tmp_path, rows, said):
    with pytest.raises(InputError, match=f"phases.csv.*{said}"):
        phases(tmp_path, f"name,start,end\n{rows}\n")
