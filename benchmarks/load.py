"""python -m benchmarks.load lab|N...: the real server under load, recording, with a console connected.

`lab` is all five kinds of device and all five pipelines. A number is that many simulated EmotiBits at 100 Hz, each
sending all 14 of its streams over OSC. The delay runs from the packet that completes a window to the game's socket.
"""

import argparse
import asyncio
import gc
import itertools
import json
import os
import select
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import aiohttp
import numpy as np
import psutil

from affectloop import Chunk
from affectloop.devices.base import DeviceStatus
from affectloop.devices.files import open_file, xdf
from affectloop.devices.sensors.emotibit import sender
from affectloop.devices.sensors.emotibit.decoders import OscDecoder
from affectloop.devices.simulation.player import ecg_wave, pulse_wave
from affectloop.devices.simulation.scenario import Scenario
from affectloop.network import osc
from affectloop.pipelines import create
from tests.helpers import AFFECTLOOP, Game, beat_times, free_port, process

# The simulated player has one colour and one motion sensor, so these repeat its packets under the other names.
COPIES = {"PI": ("PI", "PR", "PG"), "EA": ("EA", "TH"), **{f"A{a}": (f"A{a}", f"G{a}", f"M{a}") for a in "XYZ"}}
LAB = """
[[players]]
name = "cnap"
devices = [{{ type = "cnap" }}]
pipelines.iprv = {{ hop_s = 2 }}  # so that CEEMD runs nearly all the time
[[players]]
name = "procomp"
devices = [{{ type = "procomp" }}]
pipelines.boredom = {{}}
[[players]]
name = "bsp"
devices = [{{ type = "bsp", source = "actiview", port = {bsp}, channel_count = 64, rate_hz = 2048 }}]
pipelines.bsp = {{}}
[[players]]
name = "face"
devices = [{{ type = "faceteq", source = "osc", port = {face} }}]
pipelines.emg = {{}}
"""


def batches_of(duration_s, all_streams=True):
    """The datagrams of each 0.1 s."""

    def datagrams(packet):
        tags = COPIES[packet.tag] if all_streams else [packet.tag]
        payload = {"TH": packet.payload[:1] if packet.number // 5 % 4 else []}
        return [
            sender.as_osc(packet._replace(tag=t, payload=p, length=len(p)))
            for t in tags
            if (p := payload.get(t, packet.payload))
        ]

    packets = sender.packets(Scenario(ppg_rate_hz=100, duration_s=duration_s))
    return [
        [d for _, p in batch for d in datagrams(p)] for _, batch in itertools.groupby(packets, lambda item: item[0])
    ]


def free_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return list(ports)


def drive(batches, ports, game, together):
    """The sensors come on over 5 s, or all in the same 0.1 s. Gives when each batch left, and what the game heard."""
    gc.disable()  # a pause here would be counted against the server
    sent_s, heard, began_s = np.empty((len(batches), len(ports))), [], time.perf_counter()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        for tick, (at, port) in itertools.product(range(len(batches) + 60), enumerate(ports)):
            due_s, step = began_s + (tick + at / len(ports)) * sender.BATCH_S, tick - (0 if together else at * 7 % 50)
            while select.select([game.socket], [], [], max(0, due_s - time.perf_counter()))[0]:
                if b"/stress/rmssd" in (datagram := game.socket.recv(512)):
                    heard.append((time.perf_counter(), datagram))
            if 0 <= step < len(batches):
                sent_s[step, at] = time.perf_counter()
                for datagram in batches[step]:
                    out.sendto(datagram, ("127.0.0.1", port))
    return sent_s, heard


def delays_ms(file, sent_s, heard, from_s):
    """The recording tells which packet completed each window, and the value tells which message answered it."""
    items = list(file.items(["ppg", xdf.READINGS]))
    times_s = np.concatenate([item.times_s for item in items if isinstance(item, Chunk)])
    found, last = [], None
    for reading in (item for item in items if not isinstance(item, Chunk)):
        if (value := reading.values["rmssd_ms"]) and value != last and reading.end_s - times_s[0] > from_s:
            left_s = sent_s[min(times_s.searchsorted(reading.end_s - 0.01 - 1e-6) // 10, len(sent_s) - 1)]
            arrivals_s = heard.get(osc.encode(f"/affectloop/{file.setup['player']}/stress/rmssd", [value]), ())
            found.append(1000 * min((s - left_s for s in arrivals_s if s > left_s), default=np.inf))
        last = value
    return found, 10 * len(sent_s) - len(times_s)


def ideal_rmssds_ms(batches):
    """What the same packets give when each is handled at the very moment at which it is due."""
    decoder, pipeline = OscDecoder(DeviceStatus()), create("stress")
    chunks = [c for at, batch in enumerate(batches) for d in batch for c in decoder.receive(d, at * sender.BATCH_S)]
    return [reading.values["rmssd_ms"] for chunk in chunks for reading in pipeline.push([chunk])]


def rmssd_errors_ms(file, ideal_ms):
    """For each window. One that gave no RMSSD counts as NaN."""
    given_ms = [reading.values["rmssd_ms"] or np.nan for reading in file.items([xdf.READINGS])]
    given_ms += [np.nan] * len(ideal_ms)
    return [abs(given - ideal) for given, ideal in zip(given_ms, ideal_ms, strict=False)]


def stolen_s():
    """The time that a virtual machine's host gave our cores to others. It shows when a run was unfair."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def wait_until_idle(server, most_percent=25):
    """A server may go on compiling after its first message."""
    for _ in range(60):
        if server.cpu_percent(interval=2) <= most_percent:
            return


def lower_priority(pid):
    """On Linux each thread has its own."""
    for thread in psutil.Process(pid).threads():
        os.setpriority(os.PRIO_PROCESS, thread.id, os.getpriority(os.PRIO_PROCESS, 0) + 10)


def measure(count, duration_s, is_lab=False, together=False, all_streams=True, spinning=0):
    with tempfile.TemporaryDirectory() as folder, Game() as game, ExitStack() as stack:
        web_port = free_port(socket.SOCK_STREAM)
        *ports, face_port = free_ports(count + 1)
        others = {"bsp": free_port(socket.SOCK_STREAM), "face": face_port}
        seat = '[[players]]\nname = "p{}"\ndevices = [{{ type = "emotibit-osc", port = {} }}]\n'
        seat += f"pipelines.stress = {{{{ threshold_ms = 30, hop_s = {0.1 if is_lab else 5} }}}}\n"
        head = f'web.port = {web_port}\ngame.listen_port = 0\noutputs = [{{ type = "osc", port = {game.port} }}]\n'
        (path := Path(folder) / "lab.toml").write_text(
            head + "".join(map(seat.format, range(count), ports)) + LAB.format(**others) * is_lab
        )
        batches, me = batches_of(duration_s, all_streams), (sys.executable, "-m", "benchmarks.load")
        line = (*((*me, "--serve") if is_lab else AFFECTLOOP), "run", path, "--no-browser")
        server = stack.enter_context(process(*line, stderr=stack.enter_context((Path(folder) / "log").open("w"))))
        if not select.select([game.socket], [], [], 180)[0]:
            sys.exit((Path(folder) / "log").read_text())
        stack.enter_context(process(*me, "--console", f"http://127.0.0.1:{web_port}/api/players/p0/live"))
        for name, preset in (("bsp", "bsp-actiview"), ("face", "faceteq")) if is_lab else ():
            sensor = process(*AFFECTLOOP, "simulate", preset, "--port", others[name], stderr=subprocess.DEVNULL)
            psutil.Process(stack.enter_context(sensor).pid).nice(5)  # a real one would not use our cores at all
        watched = psutil.Process(server.pid)
        wait_until_idle(watched, 80 if is_lab else 40)
        rivals = [stack.enter_context(process(sys.executable, "-c", "while True: pass")) for _ in range(spinning)]
        for child in [server, *rivals] if rivals else ():
            lower_priority(child.pid)  # they compete as equals, and this process, which plays the sensors, is spared
        time.sleep(6)
        used_s, stolen_before_s = sum(watched.cpu_times()[:2]), stolen_s()
        sent_s, arrivals = drive(batches, ports, game, together)
        if server.poll() is not None:
            sys.exit((Path(folder) / "log").read_text())
        result = {
            "cpu_percent": round(100 * (sum(watched.cpu_times()[:2]) - used_s) / duration_s),
            "stolen_percent": round(100 * (stolen_s() - stolen_before_s) / duration_s),
            "memory_mb": round(watched.memory_info().rss / 1e6),
        }
        for child in [*rivals, server]:
            child.terminate()
        server.wait(60)
        errors_ms, ideal_ms = [], [] if is_lab else ideal_rmssds_ms(batches)
        heard, delays, lost, valid = {}, [], 0, {}
        for time_s, datagram in arrivals:
            heard.setdefault(datagram, []).append(time_s)
        for file in map(open_file, Path(folder).rglob("*.xdf")):
            status = list(file.items([xdf.STATUS]))[-1].data
            if (name := file.setup["player"])[1:].isdecimal():
                own, missing = delays_ms(file, sent_s[:, int(name[1:])], heard, 305 if is_lab else 0)
                delays, lost = delays + own, lost + missing
                errors_ms += rmssd_errors_ms(file, ideal_ms)
            else:
                lost += status["devices"][0]["lost_samples"]
                readings, skipped = list(file.items([xdf.READINGS])), sum(status["skipped_windows"].values())
                valid[name] = f"{sum(r.valid for r in readings)} of {len(readings)} valid, {skipped} skipped"
        result["overloaded"] = "overloaded" in (Path(folder) / "log").read_text()
    if errors_ms:
        result["windows_without_rmssd"] = f"{np.isnan(errors_ms).sum()} of {len(errors_ms)}"
        result["worst_rmssd_error_ms"] = round(float(np.nan_to_num(errors_ms).max()), 2)
    quantiles = np.percentile(delays or [np.inf], (50, 99, 100), method="higher").round(1).tolist()
    return {"players": count, "changes": len(delays), "p50_p99_worst_ms": quantiles, "lost": lost, **result, **valid}


def serve_with_fake_drivers(arguments):
    from affectloop.cli.main import main
    from tests.devices.drivers import ni_driver, ttl_library

    beats_s = beat_times(3600)

    def near(times_s):
        return beats_s[slice(*beats_s.searchsorted([times_s[0] - 2, times_s[-1] + 1]))]

    with ni_driver(lambda times_s: 0.72 + 0.42 * pulse_wave(times_s, near(times_s))), ttl_library() as live:
        counted = live.ReadChannelDataVT

        def read(handle, count):
            times_s = np.array(counted(handle, count)) / live.NominalSampleRate[handle]
            return tuple(1000 * ecg_wave(times_s, near(times_s)) if handle == 7 else 4 + np.sin(times_s / 9))

        live.ReadChannelDataVT, sys.argv = read, ["affectloop", *arguments]
        main()


async def console(url):
    """Takes all that a console's page does, but leaves the cores to the server."""
    async with aiohttp.ClientSession() as session, session.ws_connect(url) as page:
        async for _ in page:
            pass


if __name__ == "__main__":
    if sys.argv[1:2] == ["--serve"]:
        serve_with_fake_drivers(sys.argv[2:])
    elif sys.argv[1:2] == ["--console"]:
        asyncio.run(console(sys.argv[2]))
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("loads", nargs="+")
        parser.add_argument("--seconds", type=float, help="62; or 520 for `lab`, whose first 305 do not count")
        parser.add_argument("--together", action="store_true", help="all windows end at once")
        parser.add_argument("--used-streams", action="store_true", help="send only the 5 that `stress` uses")
        parser.add_argument("--spinning", type=int, default=0, help="other processes that take all the CPU they can")
        options = parser.parse_args()
        for load in options.loads:
            is_lab = load == "lab"
            count, duration_s = 1 if is_lab else int(load), options.seconds or (520 if is_lab else 62)
            result = measure(count, duration_s, is_lab, options.together, not options.used_streams, options.spinning)
            print(json.dumps(result), flush=True)
