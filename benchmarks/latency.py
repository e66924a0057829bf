"""python -m benchmarks.latency: from the packet that completes a window to the state at the game's socket.

The real server, recording, in a process of its own, beside a bare asyncio echo over the same loopback.
"""

import itertools
import select
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.simulation.scenario import Scenario
from tests.helpers import AFFECTLOOP, Game, free_port, process

DURATION_S = 150
ECHO = """
import asyncio, sys
class Echo(asyncio.DatagramProtocol):
    def connection_made(self, transport): self.transport = transport
    def datagram_received(self, data, sender): self.transport.sendto(data, sender)
async def main():
    await asyncio.get_running_loop().create_datagram_endpoint(Echo, ("127.0.0.1", int(sys.argv[1])))
    await asyncio.Event().wait()
asyncio.run(main())
"""


def config(port, game_port):
    # With this hop, every pulse packet completes a window.
    return f"""
web.port = 0
game.listen_port = 0
outputs = [{{ type = "osc", port = {game_port} }}]
[[players]]
devices = [{{ type = "emotibit-udp", port = {port} }}]
pipelines.stress = {{ threshold_ms = 30, hop_s = 0.1 }}
"""


def measure(game, port, echo_port):
    delays_ms, echoes_ms, last, began_s = [], [], None, time.perf_counter()
    batches = itertools.groupby(sender.packets(Scenario(ppg_rate_hz=100, duration_s=DURATION_S)), lambda item: item[0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        for due_s, batch in batches:
            datagrams = [sender.as_line(packet) for _, packet in batch]
            time.sleep(max(0, began_s + due_s - time.perf_counter()))
            sent_s = time.perf_counter()
            for datagram in datagrams:
                out.sendto(datagram, ("127.0.0.1", port))
            while select.select([game.socket], [], [], max(0, sent_s + 0.06 - time.perf_counter()))[0]:
                datagram = game.socket.recv(512)
                if b"/stress/level" in datagram and datagram != last:  # a change, not a repeat
                    delays_ms.append(1000 * (time.perf_counter() - sent_s))
                    last = datagram
            sent_s = time.perf_counter()
            out.sendto(datagrams[0], ("127.0.0.1", echo_port))
            out.recv(512)
            echoes_ms.append(1000 * (time.perf_counter() - sent_s))
    return delays_ms[1:], echoes_ms


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Game() as game:
        port, echo_port, path = free_port(), free_port(), Path(folder) / "lab.toml"
        path.write_text(config(port, game.port))
        with (
            process(*AFFECTLOOP, "run", path, "--no-browser", stderr=subprocess.DEVNULL),
            process(sys.executable, "-c", ECHO, echo_port),
        ):
            select.select([game.socket], [], [], 120)
            ours_ms, echoes_ms = measure(game, port, echo_port)
    for name, times_ms in (("affectloop", ours_ms), ("bare echo", echoes_ms)):
        print(
            "{}: {} times; p50 {:.2f}, p99 {:.2f}, worst {:.2f} ms".format(
                name, len(times_ms), *np.percentile(times_ms, (50, 99, 100))
            )
        )
    print(f"p99 is {np.percentile(ours_ms, 99) / np.percentile(echoes_ms, 99):.1f} times the echo's")
