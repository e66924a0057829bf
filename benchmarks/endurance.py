"""python -m benchmarks.endurance: starting, memory over 8 simulated hours, and `analyze` on 1 and 10 hours."""

import asyncio
import select
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.helpers import AFFECTLOOP, Game, command, config_data, process, simulated_arrays
from tests.server.browser import web_server


def start_times_s(folder):
    began_s = time.perf_counter()
    command("--help")
    help_s = time.perf_counter() - began_s
    with Game() as game:
        lines = ["web.port = 0", "game.listen_port = 0", f'outputs = [{{ type = "osc", port = {game.port} }}]']
        (folder / "lab.toml").write_text(
            "\n".join([*lines, 'players = [{ devices = [{ type = "emotibit-udp", port = 0 }] }]'])
        )
        began_s = time.perf_counter()
        with process(*AFFECTLOOP, "run", folder / "lab.toml", "--no-browser", stderr=subprocess.DEVNULL):
            select.select([game.socket], [], [], 120)
            return help_s, time.perf_counter() - began_s


async def memory_each_hour_mb(folder):
    devices = [{"type": "simulated", "signals": ["ppg", "eda", "acc", "emg"], "ppg_rate_hz": 100}]
    pipelines = {"stress": {"threshold_ms": 30}, "boredom": {}, "emg": {}, "iprv": {"hop_s": 60, "ensemble_pairs": 2}}
    async with web_server(config_data(folder, devices=devices, pipelines=pipelines)) as (server, _):
        sizes = []
        for _ in range(8):
            for _ in range(60):
                await server.clock.advance(60)
                await server.settled()
            sizes.append(round(psutil.Process().memory_info().rss / 1e6))
        return sizes


def analyze_cost(folder, hours):
    arrays = simulated_arrays([(0.5, 600)], rates_hz={"ppg": 100})
    np.savez(folder / "long.npz", ppg=np.tile(arrays["ppg"], (6 * hours, 1)), ppg_rate=100)
    began_s, peak_mb = time.perf_counter(), 0
    with process(*AFFECTLOOP, "analyze", folder / "long.npz", "--format=jsonl", stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            peak_mb = max(peak_mb, psutil.Process(child.pid).memory_info().rss / 1e6)
            time.sleep(0.02)
    return f"{time.perf_counter() - began_s:.1f} s, {peak_mb:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        times_s = np.median([start_times_s(Path(name)) for _ in range(5)], axis=0)
        print("--help {:.2f} s; run, to its first message, {:.2f} s".format(*times_s), flush=True)
        for hours in (1, 10):
            print(f"analyze, {hours} h: {analyze_cost(Path(name), hours)}", flush=True)
        print("The server's memory after each hour, in MB:", asyncio.run(memory_each_hour_mb(Path(name))))
