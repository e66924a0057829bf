import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from affectloop import InputError, configs
from affectloop.cli.examples import EXAMPLES
from affectloop.cli.main import app
from affectloop.pipelines.profile import Profile, StressProfile
from tests.helpers import ROOT, simulated_arrays

pytestmark = pytest.mark.usefixtures("fewer_chunks")

COMMANDS = typer.main.get_command(app).commands


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_examples_that_its_command_accepts(name):
    for example in EXAMPLES[name]:
        assert f"affectloop {example}" in run(name, "--help")
        COMMANDS[name].make_context(name, shlex.split(example)[1:])


@pytest.mark.slow
def test_the_help_loads_none_of_the_large_libraries():
    """They would make it wait for seconds."""
    script = "import sys, affectloop.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "numba", "sklearn", "matplotlib", "pandas", "aiohttp", "joblib"} & set(loaded)


def test_the_help_of_run_lists_the_presets():
    shown = run("run", "--help")
    assert all(f"  {name} " in shown for name in configs.shipped("presets"))


def names_under(heading, shown):
    """The first column of the lines between that heading and the next empty line."""
    paragraph = shown.partition(f"{heading}:\n")[2].partition("\n\n")[0]
    return [line.strip().split("  ")[0] for line in paragraph.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "replications", "everything"),
    [
        ("--help", ["Body-surface maps", "Boredom", "Gaming-disorder risk class"], COMMANDS),
        ("run --help", ["bsp", "bsp-actiview", "procomp", "procomp-lsl", "cnap"], configs.shipped("presets")),
        ("analyze --help", ["bsp", "boredom", "iprv"], ["stress", "breath", "emg"]),
        ("plan", ["wu", "giakoumis", "iprv"], configs.shipped("plans")),
        ("rules", ["anti-boredom"], configs.shipped("rules")),
    ],
)
def test_each_list_ends_with_the_replications_and_has_the_rest_once_before_them(arguments, replications, everything):
    shown = run(*arguments.split())
    assert names_under("Replications with no validation", shown) == replications
    before = shown.partition("Replications with no validation")[0]
    listed = re.findall(r"(?m)^ {2,4}([a-z][a-z-]+)  ", before)
    assert sorted(listed) == sorted(set(everything) - set(replications))


def test_the_common_presets_are_those_that_the_guide_recommends():
    rows = [line for line in (ROOT / "docs" / "sensors.md").read_text("utf-8").splitlines() if line.startswith("|")]
    recommended = dict.fromkeys(re.findall(r"`([a-z-]+)`", "".join(rows)))
    assert names_under("Common presets", run("run", "--help")) == list(recommended)


def test_the_help_begins_with_the_path_and_names_real_commands_and_buttons():
    path = run("--help").partition("Options:")[0]
    assert re.findall(r"\d\. (.+?)  ", path) == ["A sensor", "A game", "The Stroop task", "The results"]
    for line in re.findall(r"`affectloop (.+?)`", path):
        name, *arguments = line.split()
        COMMANDS[name].make_context(name, arguments)
    console = "".join(file.read_text("utf-8") for file in (ROOT / "server/web/static/console").glob("*.*"))
    for button in re.findall(r'"(.+?)"', path):
        assert button in console


@pytest.mark.parametrize(
    ("device", "instead"), [("cnap", "demo --show iprv"), ("procomp", "procomp-lsl"), ("ble-heart", "simulate osc")]
)
def test_simulate_says_what_to_use_before_it_claims_to_send(device, instead, caplog):
    caplog.set_level("INFO")
    with pytest.raises(InputError, match=instead):
        run("simulate", device)
    assert "Sending" not in caplog.text


@pytest.mark.slow
def test_tables_are_compared_on_a_recording_with_a_profile_or_settings(tmp_path, caplog):
    path = tmp_path / "a.npz"
    profile = tmp_path / "s01.json"
    np.savez(path, **simulated_arrays([(0, 40), (1, 80)], rates_hz={"ppg": 25}))
    stress = StressProfile(threshold_ms=28, window_s=30, hop_s=5, baselines={})
    Profile(participant="s01", source="simulated", valid=True, stress=stress).save(profile)

    def compared(*options):
        lines = run("rules", "biofeedback", "relief", "linear", "--on", path, "--format", "jsonl", *options)
        return {row.pop("table"): row for row in map(json.loads, lines.splitlines())}

    rows = compared("--profile", profile, "--plot", tmp_path / "rules.png")
    assert rows == compared("--set", "threshold_ms=28") == compared("--set", "stress.threshold_ms=28")
    assert [rows["linear"][f"level_{level}_s"] for level in (5, 6, 7)] == [45, 45, 30]
    assert [rows[name]["changes_a_minute"] for name in rows] == [2.5, 2, 1]
    assert rows["biofeedback"]["level_10_s"] > 0
    assert rows["relief"]["level_10_s"] == 0
    assert (tmp_path / "rules.png").read_bytes().startswith(b"\x89PNG")
    assert not [record for record in caplog.records if record.levelname == "WARNING"]

    run("rules", "flow", "relief", "--on", path)
    assert "flow: The rules ask about affect" in caplog.text
    assert "relief: Stress was unknown throughout" in caplog.text
