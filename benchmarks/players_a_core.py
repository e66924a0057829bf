"""python -m benchmarks.players_a_core TIMEFLUX: CPU time for the same PPG-to-OSC job, ours beside Timeflux's.

TIMEFLUX is the `timeflux` command of an environment that also has NeuroKit2 and python-osc; it needs an older NumPy.
Both get only the pulse. Timeflux polls at 10 Hz, which is cheap but adds up to 100 ms, and at 100 Hz for 10 ms.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from affectloop.network import osc
from benchmarks.load import batches_of, drive
from tests.helpers import AFFECTLOOP, ROOT, Game, free_port, process

PLAYERS, DURATION_S = 20, 60


def ours(folder, ports, game):
    seats = [f'{{ name = "p{port}", devices = [{{ type = "emotibit-osc", port = {port} }}] }}' for port in ports]
    lines = ["web.port = 0", "game.listen_port = 0", f'outputs = [{{ type = "osc", port = {game.port} }}]']
    (folder / "lab.toml").write_text("\n".join([*lines, f"players = [{', '.join(seats)}]"]))
    return (*AFFECTLOOP, "run", folder / "lab.toml", "--no-browser")


def timeflux(rate_hz):
    def line(folder, ports, game):
        nodes, edges, library = [], [], {"module": "timeflux.nodes.osc"}
        for n, port in enumerate(ports):
            out = {"address": f"/affectloop/p{port}/stress/rmssd", "port": game.port}
            nodes += [
                {"id": f"in{n}", **library, "class": "Server", "params": {"addresses": ["/pulse"], "port": port}},
                {"id": f"job{n}", "module": "benchmarks.timeflux_job", "class": "Rmssd"},
                {"id": f"out{n}", **library, "class": "Client", "params": out},
            ]
            edges += [{"source": f"in{n}:pulse", "target": f"job{n}"}, {"source": f"job{n}", "target": f"out{n}"}]
        (folder / "app.json").write_text(json.dumps({"graphs": [{"nodes": nodes, "edges": edges, "rate": rate_hz}]}))
        return (sys.argv[1], folder / "app.json")

    return line


def players_a_core(line, batches):
    with tempfile.TemporaryDirectory() as folder, Game() as game:
        ports = list({free_port() for _ in range(2 * PLAYERS)})[:PLAYERS]
        options = {"cwd": folder, "env": {**os.environ, "PYTHONPATH": str(ROOT)}, "stderr": subprocess.DEVNULL}
        with process(*line(Path(folder), ports, game), stdout=subprocess.DEVNULL, **options) as child:
            time.sleep(15)
            family = [psutil.Process(child.pid), *psutil.Process(child.pid).children(recursive=True)]
            try:
                before_s = sum(sum(member.cpu_times()[:2]) for member in family)
                _, heard = drive(batches, ports, game, together=False)
                used_s = sum(sum(member.cpu_times()[:2]) for member in family) - before_s
            finally:
                for member in family:
                    member.kill()
    if len({datagram[:24] for _, datagram in heard if datagram[-4:] != bytes(4)}) < PLAYERS:
        sys.exit("Not every player got an RMSSD.")
    return PLAYERS * DURATION_S / used_s


if __name__ == "__main__":
    pulses = [[datagram for datagram in batch if b"PPG:IR" in datagram] for batch in batches_of(DURATION_S)]
    print(f"affectloop: {(our_count := players_a_core(ours, pulses)):.0f} players a core", flush=True)
    # Timeflux names a port after its address, and cannot take the colon in EmotiBit's.
    renamed = [[osc.bundle(osc.encode("/pulse", osc.decode(datagram)[0][1])) for datagram in batch] for batch in pulses]
    for rate_hz in (10, 100):
        count = players_a_core(timeflux(rate_hz), renamed)
        print(
            f"Timeflux at {rate_hz} Hz: {count:.0f} players a core; ours is {our_count / count:.1f} times that",
            flush=True,
        )
