"""The examples in docs/python.md, as they stand there."""

import os
import re
import subprocess
import sys

from tests.helpers import AFFECTLOOP, ROOT, config_data, manual_server, play

BLOCKS = re.findall(r"```\w+\n(?:# (\S+)\n)?(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL)


async def test_the_notebook_examples(tmp_path, monkeypatch, capsys):
    async with manual_server(config_data(tmp_path)) as server:
        await play(server, 60)
        path = server.players["p1"].sitting.recording.file.path
    path.rename(tmp_path / "recording.xdf")
    monkeypatch.chdir(tmp_path)
    for code in (code for name, code in BLOCKS if not name):
        exec(code, {})
    rmssd_ms, rate_bpm = map(float, capsys.readouterr().out.split())
    assert (35 < rmssd_ms < 55, 64 < rate_bpm < 68) == (True, True)


def test_a_device_and_a_pipeline_from_another_package_reach_the_game(tmp_path, game):
    for name, text in (block for block in BLOCKS if block[0]):
        (tmp_path / name).write_text(
            text.replace("9100", f"{game.port}\n[web]\nport = 0\n[game]\nlisten_port = 0"), "utf-8"
        )
    install = ["install", "--quiet", "--no-index", "--no-build-isolation", "--target", "site", "."]
    subprocess.run([sys.executable, "-m", "pip", *install], cwd=tmp_path, check=True, capture_output=True)
    line, environment = (
        [*AFFECTLOOP, "run", "grip.toml", "--no-browser", "--duration", "2.5"],
        {"PYTHONPATH": str(tmp_path / "site")},
    )
    done = subprocess.run(line, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (35.0 in game.values("grip/force"), 1 in game.values("grip/valid")) == (True, True)
