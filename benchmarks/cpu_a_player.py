"""python -m benchmarks.cpu_a_player N...: the CPU time that each EmotiBit costs.

The server records, and each EmotiBit sends all 14 streams over OSC, with the pulse at 100 Hz. What a server uses with
no packets at all counts too. With `--against`, a commit of this repository is installed into the user's cache folder,
and its server runs `stress` on the same packets at the same time. Whatever else the computer does weighs on both alike.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from platformdirs import user_cache_path

from benchmarks import thread_stamps
from benchmarks.emotibits import batches_of, free_ports, play
from benchmarks.rig import AFFECTLOOP, ROOT, Game
from benchmarks.server_process import cpu_s, emotibit_seats, start_server


def installed_release(release):
    """The folder that holds the released package. It is kept, and so are the kernels that were compiled for it."""
    folder = user_cache_path("affectloop", appauthor=False) / f"release-{release}"
    if not folder.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch) / "affectloop.tar.gz"
            subprocess.run(["git", "archive", "--prefix=affectloop/", "-o", archive, release], cwd=ROOT, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", folder, archive], check=True)
    return folder


def measure(count, duration_s, command, release, with_breath):
    """The milliseconds of CPU time that a player costs each second: in this checkout, and in the release if any."""
    with ExitStack() as stack:
        game = stack.enter_context(Game())
        sides = [(command, ROOT)]
        if release:
            sides.append((AFFECTLOOP, installed_release(release)))
        ports = free_ports(len(sides) * count)
        servers = []
        for side, (own_command, folder) in enumerate(sides):
            own_ports = ports[side :: len(sides)]
            seats = emotibit_seats(own_ports, with_breath=with_breath and folder == ROOT)
            servers.append(start_server(stack, seats, game, f"p{own_ports[0]}", own_command, imports_from=folder))
        batches = batches_of(duration_s)
        for server in servers:
            server.wait_until_idle(most_percent=25)
        time.sleep(2)
        before_s = [cpu_s(server.process) for server in servers]
        exchange = play(batches, ports, game)
        after_s = [cpu_s(server.process) for server in servers]
    if exchange.players_with_an_rmssd() < len(ports):
        sys.exit("Not every player got an RMSSD.")
    return [1000 * (after - before) / duration_s / count for before, after in zip(before_s, after_s, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("players", nargs="+", type=int)
    parser.add_argument("--seconds", type=float, default=62)
    parser.add_argument("--thread-stamps", action="store_true", help="take the packets as on Windows")
    parser.add_argument("--breath", action="store_true", help="add the pipeline `breath`")
    parser.add_argument("--against", metavar="COMMIT", help="also measure that commit, side by side")
    options = parser.parse_args()
    command = thread_stamps.COMMAND if options.thread_stamps else AFFECTLOOP
    for players in options.players:
        own_ms, *others_ms = measure(players, options.seconds, command, options.against, options.breath)
        line = f"{players} players: {own_ms:.2f} ms a second for each"
        for other_ms in others_ms:
            line += f", against {other_ms:.2f} in {options.against}: {own_ms / other_ms:.2f} of it"
        print(line, flush=True)


if __name__ == "__main__":
    main()
