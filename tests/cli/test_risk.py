"""From item responses to a risk model, on simulated pressure."""

import json

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis.answers import CutOffs, as_rows, read_scores
from affectloop.pipelines import create
from affectloop.selfreport.questionnaires import NOT_A_DIAGNOSIS
from tests.cli.in_process import json_lines, run_command
from tests.helpers import chunk, simulated_arrays


def answers_for(cias, igdq):
    """The 26 items of CIAS and the 9 of IGDQ, such that they add up to those scores."""
    running_totals = np.linspace(0, cias, 27).round()
    cias_items = np.diff(running_totals).astype(int)
    return [*cias_items, *["Yes"] * igdq, *["no"] * (9 - igdq)]


def write_items(path, people, separator=","):
    """`people` has each name's CIAS and IGDQ score."""
    rows = [["Participant", *(f"CIAS{n}" for n in range(1, 27)), *(f"igdq_{n}" for n in range(1, 10))]]
    for name, (cias, igdq) in people.items():
        rows.append([name, *answers_for(cias, igdq)])
    lines = [separator.join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def test_the_cut_offs_are_strict_and_are_settings(tmp_path):
    scored = read_scores(write_items(tmp_path / "a.csv", {"a": (65, 6), "b": (64, 5), "c": (64, 6)}, ";"))
    rows = [(row["cias"], row["igdq"], row["risk_research_index"]) for row in as_rows(scored, CutOffs())]
    assert rows == [(65, 6, "high"), (64, 5, "low"), (64, 6, None)]
    assert as_rows(scored, CutOffs(cias_over=63))[2]["risk_research_index"] == "high"


def test_the_geq_is_scored_by_its_key_and_a_blank_item_leaves_its_component_unknown(tmp_path):
    path = tmp_path / "geq.csv"
    items = ",".join(f"Q{n}" for n in range(1, 15))
    path.write_text(f"id,{items}\np,,4,0,0,0,0,0,0,3,0,0,0,0,0\n")
    ((_, _, scores),) = read_scores(path, "geq-in-game")
    assert (scores["competence"], scores["immersion"], scores["flow"]) == (3.5, None, 0)


@pytest.mark.parametrize(
    ("old", "new", "said"), [(",2,", ",7,", "line 2: item 1 is 7"), ("CIAS26", "x", "Check item 26")]
)
def test_a_wrong_table_is_refused(tmp_path, old, new, said):
    path = write_items(tmp_path / "a.csv", {"a": (52, 1)})
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=said):
        read_scores(path)


@pytest.mark.long
def test_scores_label_whole_recordings_and_the_class_stays_a_research_index(tmp_path):
    files = [f"s{n}.npz" for n in range(4)]
    for n, name in enumerate(files):
        np.savez(tmp_path / name, **simulated_arrays([(n % 2, 100)], n, {"abp": 100}))
    write_items(tmp_path / "items.csv", {"S0": (40, 1), "S1": (80, 8), "S2": (40, 1), "S3": (80, 8)})
    scored = run_command("score", "items.csv", "--format", "csv", cwd=tmp_path)
    (tmp_path / "risk.csv").write_text(scored.stdout)
    options = [*files, "--pipeline=iprv", "--labels=risk.csv", "--set=window_s=60", "--set=ensemble_pairs=2"]
    options += ["--recipe", "runs=3", "--format", "jsonl"]
    held, paper = json_lines(run_command("evaluate", *options, "--protocol", "paper", "--plots", "out", cwd=tmp_path))
    assert (held["split"], held["rows"], paper["accuracy"]) == ("4 people held out", 20, 1)
    for text in (scored.stderr, held["note"], (tmp_path / "out" / "risk-rules.txt").read_text("utf-8")):
        assert NOT_A_DIAGNOSIS in text
    assert "risk-xcsr" in json.loads((tmp_path / "out" / "evaluation.json").read_text())["figures"]

    assert run_command("train", *options, "--out", "model.npz", cwd=tmp_path).returncode == 0
    pipeline = create("iprv", {"model": tmp_path / "model.npz"})
    with np.load(tmp_path / "s1.npz") as archive:
        reading = pipeline.push([chunk("abp", archive["abp"], 100)])[-1]
    assert reading.values["risk_research_index"] == "high"
    for address, value in pipeline.facts(reading).items():  # what a game would hear
        assert "risk" not in address
        assert value != "high"
