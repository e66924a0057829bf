"""The real commands, as processes, in real time."""

import json
import signal
import socket
import subprocess
import sys
import time
import urllib.request

import numpy as np
import pytest
import pyxdf

from tests.conftest import program
from tests.helpers import AFFECTLOOP, command, free_port, process, simulated_arrays, until


def write_config(tmp_path, out_port, players, web_port=0):
    """`players` maps each name to its device's settings."""
    text = f'[web]\nport = {web_port}\n[game]\nlisten_port = 0\n[[outputs]]\ntype = "osc"\nport = {out_port}\n'
    for name, device in players.items():
        text += f'[[players]]\nname = "{name}"\ndevices = [{{ {device} }}]\npipelines.stress.threshold_ms = 51\n'
    (tmp_path / "lab.toml").write_text(text)
    return tmp_path / "lab.toml"


async def test_a_real_emotibit_recording_moves_the_level_that_liblo_hears(tmp_path, emotibit_files):
    out_port, ports = free_port(), {"osc": free_port(), "udp": free_port()}
    config = write_config(tmp_path, out_port, {n: f'type = "emotibit-{n}", port = {port}' for n, port in ports.items()})
    log = tmp_path / "heard.txt"

    def heard(address):
        fields = [line.split()[1:] for line in log.read_text().splitlines()]
        values = [line[2] for line in fields if len(line) == 3 and line[0] == f"/affectloop/{address}"]
        return [value for at, value in enumerate(values) if values[at - 1 : at] != [value]]

    def simulate(name):
        arguments = ("--from", emotibit_files["clean"], "--port", ports[name], "--jitter-ms", 60)
        return process(*AFFECTLOOP, "simulate", f"emotibit-{name}", *arguments)

    with (
        log.open("w") as output,
        process(program("oscdump", "liblo-tools"), "-L", out_port, stdout=output),
        process(*AFFECTLOOP, "run", config, "--no-browser"),
    ):
        await until(lambda: heard("udp/connected"), 90)
        with simulate("osc"), simulate("udp"):
            await until(lambda: all(len(heard(f"{name}/difficulty/level")) >= 7 for name in ports), 90)
    for name in ports:
        assert heard(f"{name}/stress/valid") == ["0", "1"]
        assert heard(f"{name}/stress/stressed") == ["0", "1", "0"]
        assert heard(f"{name}/difficulty/level")[:7] == ["5", "6", "7", "8", "9", "10", "9"]


@pytest.mark.parametrize("after_s", np.random.default_rng(0).uniform(1.2, 3, 3).round(2))
async def test_after_a_kill_pyxdf_opens_the_recording_and_at_most_a_second_is_missing(tmp_path, game, after_s):
    config = write_config(tmp_path, game.port, {"p1": 'type = "simulated"'})
    with process(*AFFECTLOOP, "run", config, "--no-browser") as server:
        await until(lambda: game.last("connected"), 90)
        began_s = time.monotonic()
        await until(lambda: time.monotonic() > began_s + after_s)
        lived_s = time.monotonic() - began_s
        server.kill()
    (path,) = (tmp_path / "affectloop-data" / "recordings").iterdir()
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    assert len(streams["ppg"]["time_stamps"]) / 25 >= lived_s - 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
async def test_stopping_closes_the_recording_and_tells_the_game(tmp_path, game, name):
    web_port = free_port(socket.SOCK_STREAM)
    config = write_config(tmp_path, game.port, {"p1": 'type = "simulated"'}, web_port)
    # A test runner in the background inherits an ignored SIGINT, and would pass that on.
    options = {"stderr": subprocess.PIPE, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with process(*AFFECTLOOP, "run", config, "--no-browser", **options) as server:
        await until(lambda: game.last("connected"), 90)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{web_port}/health"
        ) as reply:
            assert json.load(reply) == {"ok": True}
        server.send_signal(getattr(signal, name))
        assert "Traceback" not in server.communicate()[1]
        assert server.returncode == 0
    (path,) = (tmp_path / "affectloop-data" / "recordings").iterdir()
    assert all("footer" in stream for stream in pyxdf.load_xdf(path)[0])
    assert game.last("connected") == 0


def test_a_web_port_in_use_is_one_message(tmp_path, game):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = command("run", write_config(tmp_path, game.port, {"p1": 'type = "simulated"'}, port), "--no-browser")
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith(f"Error: TCP port {port} is already in use")


def test_replay_prints_what_analyze_does_and_ends_with_the_file(tmp_path, game):
    np.savez(tmp_path / "a.npz", **simulated_arrays([(1, 50)]))
    config = write_config(tmp_path, game.port, {"p1": 'type = "emotibit-osc"'})
    replayed = command("replay", tmp_path / "a.npz", "--config", config, "--speed", 50, "--format", "jsonl")
    analyzed = command("analyze", tmp_path / "a.npz", "--set", "threshold_ms=51", "--format", "jsonl")
    assert replayed.stdout == analyzed.stdout != ""
    assert max(game.values("difficulty/level")) == 10


def test_a_looped_replay_goes_on_until_its_duration(tmp_path, game):
    np.savez(tmp_path / "a.npz", **simulated_arrays([(1, 20)]))
    config = write_config(tmp_path, game.port, {"p1": 'type = "simulated"'})
    done = command(
        "replay", tmp_path / "a.npz", "--config", config, "--speed", 40, "--loop", "--duration", 4, "--format", "jsonl"
    )
    assert json.loads(done.stdout.splitlines()[0])["valid"]
