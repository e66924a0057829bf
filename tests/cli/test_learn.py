import json
import subprocess
import sys

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis import analyze
from tests.cli.in_process import json_lines, run_command
from tests.helpers import simulated_arrays

pytestmark = pytest.mark.slow

LOADS = [(0, 15), *[(0.35, 15), (1, 15)] * 3]  # a baseline, and then calm and stressed in turn


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("späce d")
    rows = ["file,start,end,valence,arousal"]
    for seed in range(3):
        np.savez(folder / f"{seed}.npz", **simulated_arrays(LOADS, seed, {"emg": 200, "bsp": 250}))
        for spell in range(1, 7):
            valence_and_arousal = "8,2" if spell % 2 else "2,8"
            rows.append(f"{seed}.npz,{15 * spell + 7},{15 * spell + 15},{valence_and_arousal}")
    (folder / "labels.csv").write_text("\n".join(rows))
    options = ["--set", "window_s=4", "--set", "hop_s=2", "--set", "baseline_s=10", "--out", "emg.npz"]
    done = run_command("train", "0.npz", "1.npz", "--pipeline", "emg", "--labels", "labels.csv", *options, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "valence, 2 people held out" in done.stdout
    return folder


def test_a_trained_model_brings_its_settings_and_reads_a_new_person(folder):
    done = run_command("analyze", "2.npz", "--model", "emg.npz", "--format", "jsonl", cwd=folder)
    by_end = {window["end"]: window["values"] for window in json_lines(done)}
    assert by_end[29] == {"valence": 1, "arousal": -1, "quadrant": "calm-positive", "basis": "model"}
    assert by_end[44]["quadrant"] == "energetic-negative"


def test_a_model_runs_with_neither_scikit_learn_nor_pytorch(folder):
    script = [
        "import sys",
        "from affectloop.analysis import analyze",
        "list(analyze('2.npz', 'emg', settings={'model': 'emg.npz'}))",
        "assert not {'sklearn', 'torch', 'matplotlib'} & set(sys.modules)",
    ]
    assert subprocess.run([sys.executable, "-c", "\n".join(script)], cwd=folder).returncode == 0


@pytest.mark.parametrize(
    ("change", "settings", "said"),
    [
        (lambda a: {"emg_rate": 400}, {}, "trained on 8 channels.*200 Hz.*400 Hz"),
        (lambda a: {"emg_channels": a["emg_channels"][::-1]}, {}, "same order"),
        (lambda a: {"emg": a["emg"][:, :7], "emg_channels": a["emg_channels"][:7]}, {}, "this is 7 channels"),
        (lambda a: {}, {"window_s": 9}, "trained with window_s = 4"),
    ],
)
def test_a_model_refuses_what_does_not_match(folder, tmp_path, change, settings, said):
    with np.load(folder / "2.npz") as archive:
        np.savez(tmp_path / "other.npz", **{**archive, **change(archive)})
    with pytest.raises(InputError, match=said):
        list(analyze(tmp_path / "other.npz", "emg", settings={"model": folder / "emg.npz", **settings}))
    with pytest.raises(InputError, match="for the pipeline 'emg'"):
        list(analyze(tmp_path / "other.npz", "bsp", settings={"model": folder / "emg.npz"}))


@pytest.mark.long
def test_evaluate_gives_both_protocols_and_the_pictures(folder):
    options = ["--protocol=paper", "--plots=plots", "--target=arousal", "--recipe=tries=2", "--format=jsonl"]
    done = run_command("evaluate", "--pipeline", "bsp", "--labels", "labels.csv", *options, cwd=folder)
    held, paper = json_lines(done)
    assert (held["split"], paper["protocol"]) == ("3 people held out", "paper")
    assert paper["rows"] == held["rows"] // 5
    assert {path.stem for path in (folder / "plots").iterdir()} >= {"arousal-confusion", "arousal-torso"}
    json.dumps(held, allow_nan=False)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--pipeline", "stress", "0.npz"], "takes no model"),
        (["--pipeline", "emg", "0.npz"], "No file has labels"),
        (["--pipeline", "emg", "--labels", "labels.csv"], "--set window_s=8"),
        (["--pipeline", "emg", "0.npz", "--recipe", "clasifier=lda"], "Did you mean 'classifier'"),
    ],
)
def test_bad_input_exits_2_with_the_remedy(folder, arguments, said):
    done = run_command("train", *arguments, "--out", "never.npz", cwd=folder)
    assert done.returncode == 2
    assert said in done.stderr
    assert "Traceback" not in done.stderr
    assert not (folder / "never.npz").exists()
