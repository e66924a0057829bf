"""What is said of a slip in a file that a person edited."""

import pytest

from affectloop import InputError
from affectloop.fileio.beat_edits import BeatEdits, edits_path
from affectloop.game_bridge.rules import RuleTable
from affectloop.settings import parse


def test_a_setting_of_two_kinds_is_refused_under_its_own_name_and_with_both():
    with pytest.raises(InputError, match=r"'rules\[1\].toward' is 12: should be 'start', or should be less than"):
        parse(RuleTable, {"rules": [{"name": "back", "step": 1, "toward": 12}]}, "rules.toml")


def test_a_stray_comma_in_json_is_found_by_its_line(tmp_path):
    edits_path(tmp_path / "a.csv").write_text('{\n"signal": "ibi",\n"edits": [],}')
    with pytest.raises(InputError, match="not valid JSON at line 3"):
        BeatEdits.beside(tmp_path / "a.csv")
