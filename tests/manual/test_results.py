"""The guide to a results paragraph, on the real recordings that it names."""

import re
import shutil

import pytest

from affectloop.analysis.study import report
from tests.cli.in_process import run_command
from tests.helpers import ROOT
from tests.manual.test_commands import comparable, examples_in

GUIDE = ROOT / "docs" / "results.md"


def numbers_in(lines):
    return set(re.findall(r"−?\d+(?:\.\d+)?", " ".join(lines)))


@pytest.mark.long
def test_the_guides_commands_give_its_tables_and_its_paragraph(data, tmp_path, monkeypatch):
    (tmp_path / "e4-induced-stress").mkdir()
    for path in (data / "e4-induced-stress").glob("S??.npz"):
        shutil.copy(path, tmp_path / "e4-induced-stress")
    # Drawing 18 timelines would take most of the time, and the guide uses none.
    monkeypatch.setattr(report, "add_recording", lambda page, sitting, level: page.text(sitting.name))
    for example in examples_in(GUIDE):
        done = run_command(*example.arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        if example.shown:
            assert set(comparable(example.shown.text, "text")) <= set(comparable(done.stdout, "text"))

    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.search(r'</h1>\s*<h2>Measures across phases</h2>\s*<img alt="Measures across phases"', page)
    assert "<details open>" not in page
    lines = GUIDE.read_text("utf-8").splitlines()
    rows = [line for line in lines if "| stroop − baseline |" in line]
    assert len(rows) == 3
    for row in rows:
        assert "</td><td>".join(row.strip("| ").split(" | ")) in page
    assert numbers_in(line for line in lines if line.startswith(">")) - numbers_in(rows) == {"95"}
