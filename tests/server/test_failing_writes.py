"""A write that fails is shown until it is mended, and loses nothing while the server runs."""

import asyncio
import errno
import os
import shutil
import signal
import subprocess
import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
import pyxdf
from yarl import URL

from affectloop import InputError
from affectloop.analysis.study.erasure import holdings
from affectloop.devices.files.xdf import is_closed
from affectloop.fileio.storage import incomplete_mark
from affectloop.plans.records import enrolments_in
from affectloop.server.plans.folder import look_at_folder
from affectloop.server.storage import disk as disk_module
from affectloop.server.storage import disk_file
from affectloop.server.storage.disk import Disk
from tests.cli.test_live import hear_ctrl_c_again
from tests.helpers import AFFECTLOOP, process, until
from tests.plans.lab import FIXED, lab_in, write_plan
from tests.plans.test_running import traces_of

pytestmark = pytest.mark.slow

FAULTS = pytest.mark.parametrize("fault", ["fill", "make_read_only"])


@asynccontextmanager
async def operated(folder, **options):
    """Yields a lab, whose `ask` gives a request's status and answer once the disk has had its turn."""
    async with lab_in(folder, pipelines={}, **options) as lab, aiohttp.ClientSession(URL(lab.link).origin()) as client:

        async def ask(path, body=None):
            await asyncio.to_thread(lab.server.disk.write_out)
            async with asyncio.timeout(8), client.request("GET" if body is None else "POST", path, json=body) as answer:
                return answer.status, await answer.json()

        lab.ask = ask
        yield lab


async def record_into_a_fault(lab, fail):
    """Record 4 s, and then 6 s more while the disk fails. Gives the recording's path."""
    path = lab.seat.sitting.recording.file.path
    await lab.wait(4)
    lab.server.disk.write_out()
    fail()
    await lab.wait(6)
    return path


def seconds_in(path):
    streams, _ = pyxdf.load_xdf(path, select_streams=[{"name": "ppg"}])
    return round(len(streams[0]["time_stamps"]) / 25)


@FAULTS
async def test_the_alarm_outlasts_the_sitting_until_all_is_written(tmp_path, failing_disk, no_stalls, fault):
    async with operated(tmp_path, plan=None) as lab:
        path = await record_into_a_fault(lab, getattr(failing_disk, fault))
        await lab.ask("/api/players/p1/end", {"so_far": "keep"})
        assert lab.seat.sitting.participant is None
        assert (await lab.ask("/health"))[0] == 503
        assert path.name in str((await lab.ask("/api/disk"))[1]["unsaved"])
        assert (await lab.ask("/api/players/p1/participant", {"participant": "next"}))[0] == 400
        assert list(path.parent.glob("*.xdf")) == [path]

        failing_disk.mend()
        assert (await lab.ask("/health"))[0] == 200
        assert (seconds_in(path), is_closed(path), incomplete_mark(path).exists()) == (10, True, False)


async def test_a_full_disk_gives_nobody_an_empty_recording(tmp_path, failing_disk):
    disk = Disk()
    failing_disk.fill()
    with pytest.raises(InputError, match="No space left"):
        disk.create(tmp_path / "data", "p1_s01", ".xdf")
    assert not list((tmp_path / "data").iterdir())


@FAULTS
async def test_an_exclusion_that_is_not_saved_says_so_and_is_saved_later(tmp_path, failing_disk, fault):
    write_plan(tmp_path, {**FIXED, "play_s": 2})
    async with operated(tmp_path) as lab:
        await lab.next()
        await lab.ask("/api/players/p1/end", {})
        getattr(failing_disk, fault)()
        status, answer = await lab.ask("/api/study/exclude", {"participant": "s01", "reason": "ill"})
        assert (status, "not saved yet" in answer["error"]) == (507, True)
        assert (await lab.ask("/health"))[0] == 503
        failing_disk.mend()
        assert (await lab.ask("/health"))[0] == 200
    assert [enrolment.excluded for enrolment in enrolments_in(tmp_path / "data")] == ["ill"]


async def test_what_is_saved_elsewhere_makes_the_data_folder_whole_again(tmp_path, failing_disk, no_stalls):
    write_plan(tmp_path, {**FIXED, "play_s": 2})
    async with operated(tmp_path) as lab:
        await lab.next()
        path = await record_into_a_fault(lab, failing_disk.fill)
        assert (await lab.ask("/api/disk/save-elsewhere", {"folder": "stick"}))[0] == 400
        assert (await lab.ask("/api/disk/save-elsewhere", {"folder": str(tmp_path / "trial.toml")}))[0] == 400
        status, disk = await lab.ask("/api/disk/save-elsewhere", {"folder": f'"{tmp_path / "stick"}"'})
        assert (status, disk["unsaved"], disk["lost"]) == (200, [], [])
        await lab.wait(3)
        assert (await lab.ask("/api/players/p1/end", {}))[0] == 200
        assert (await lab.ask("/api/study/exclude", {"participant": "s01", "reason": "ill"}))[0] == 200
        assert lab.desk.incomplete
    (rescued,) = (tmp_path / "stick").iterdir()
    assert (lab.server.disk.unsaved(), str(rescued) in lab.server.disk.notes()[-1]) == ([], True)
    shutil.copytree(rescued, tmp_path / "data", dirs_exist_ok=True, copy_function=shutil.copyfile)
    assert (seconds_in(path), is_closed(path)) == (13, True)
    assert not look_at_folder(lab.server.config, Disk(), ()).incomplete
    assert [enrolment.excluded for enrolment in enrolments_in(tmp_path / "data")] == ["ill"]


async def rescue_a_sitting(lab, failing_disk, stick):
    """It ends while the disk is still full. Gives its recording's path in the data folder."""
    await lab.next()
    video = await lab.seat.sitting.pictures.begin(0)
    path = await record_into_a_fault(lab, failing_disk.fill)
    lab.seat.sitting.pictures.add(video, b"a picture of s01")
    assert (await lab.ask("/api/disk/save-elsewhere", {"folder": str(stick)}))[0] == 200
    await lab.ask("/api/players/p1/end", {})
    await lab.ask("/api/study/exclude", {"participant": "s01", "reason": "ill"})
    assert {copy.parent.name for copy in traces_of("s01", stick)} == {"recordings", "videos", "enrolments"}
    return path


async def test_discarding_and_its_undoing_reach_what_was_saved_elsewhere(tmp_path, failing_disk):
    write_plan(tmp_path, FIXED)
    stick = tmp_path / "stick"
    async with operated(tmp_path) as lab:
        discard = f"/api/recordings/{(await rescue_a_sitting(lab, failing_disk, stick)).name}/discard"
        copies = traces_of("s01", stick)

        async def ask_unplugged_and_again(request):
            stick.rename(tmp_path / "unplugged")
            assert "Plug its drive in" in (await lab.ask(request, {}))[1]["error"]
            (tmp_path / "unplugged").rename(stick)
            return (await lab.ask(request, {}))[1]

        sitting = (await ask_unplugged_and_again(discard))["sitting"]
        assert [copy.parent.name for copy in copies if copy.exists()] == ["enrolments"]
        await ask_unplugged_and_again(f"/api/discarded/{sitting}/restore")
        assert sorted(traces_of("s01", stick)) == sorted(copies)
        await lab.ask(discard, {})
    assert [copy.parent.name for copy in traces_of("s01", stick)] == ["enrolments"]


async def test_forgetting_reaches_what_was_saved_elsewhere_and_what_waits_in_memory(tmp_path, failing_disk):
    write_plan(tmp_path, FIXED)
    stick = tmp_path / "stick"
    async with operated(tmp_path) as lab:
        await rescue_a_sitting(lab, failing_disk, stick)
        ((_, remark),) = [holding for holding in holdings(tmp_path / "data", "s01") if holding.path.suffix == ".xdf"]
        assert "--also" in remark  # for whoever runs the command after the server has stopped
        assert (await lab.post("study/forget", participant="s01"))["left_to_check"] == []
        failing_disk.mend()
    assert traces_of("s01", stick) == traces_of("s01", tmp_path / "data") == []


async def test_a_recording_that_is_erased_is_not_written_when_room_returns(tmp_path, failing_disk):
    async with operated(tmp_path, plan=None) as lab:
        path = await record_into_a_fault(lab, failing_disk.fill)
        await asyncio.wrap_future(lab.seat.end("erase"))
        assert (await lab.ask("/health"))[0] == 200
        failing_disk.mend()
    assert not list(path.parent.iterdir())


async def test_the_grid_never_says_finished_of_a_recording_that_is_cut_short(tmp_path, failing_disk):
    async def grid_in(lab):
        _, overview = await lab.ask("/api/study")
        row = overview["study"]["rows"][0]
        return row["status"], row["recording_incomplete"], overview["study"]["finished"]

    write_plan(tmp_path, {**FIXED, "play_s": 8})
    async with operated(tmp_path) as lab:
        await lab.next()
        await lab.play(0)
        await record_into_a_fault(lab, failing_disk.fill)
        assert await grid_in(lab) == ("incomplete", True, 0)
    assert "No space left" in lab.server.disk.unsaved()[0]
    failing_disk.mend()
    async with operated(tmp_path) as lab:
        assert await grid_in(lab) == ("running", True, 0)  # the enrolment was not saved either


async def test_a_recording_is_renamed_only_once_it_is_whole(tmp_path, failing_disk):
    async with operated(tmp_path, plan=None) as lab:
        path = await record_into_a_fault(lab, failing_disk.fill)
        await lab.ask("/api/players/p1/end", {"so_far": "keep"})
        status, answer = await lab.ask(f"/api/recordings/{path.name}/reassign", {"participant": "ada"})
        assert (status, "not whole yet" in answer["error"]) == (400, True)
        failing_disk.mend()
        _, answer = await lab.ask(f"/api/recordings/{path.name}/reassign", {"participant": "ada"})
        assert seconds_in(path.with_name(answer["name"])) == 10


@pytest.mark.parametrize("cut_at", [2, 6])
def test_a_cut_holds_whether_or_not_that_part_was_written(tmp_path, failing_disk, cut_at):
    disk = Disk()
    file = disk.create(tmp_path / "data", "x", ".xdf")
    file.append(b"0123")
    disk.write_out()
    failing_disk.fill()
    file.append(b"4567")
    file.finish(keep=True, cut_at=cut_at, ending=b"end")
    disk.write_out()
    failing_disk.mend()
    disk.close()
    assert file.path.read_bytes() == b"01234567"[:cut_at] + b"end"


@pytest.mark.parametrize("cause", ["overflow", "sync"])
def test_a_loss_is_still_told_and_marked_once_the_file_is_closed(tmp_path, monkeypatch, cause):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    disk = Disk()
    file = disk.create(tmp_path, "x", ".xdf")
    if cause == "overflow":
        monkeypatch.setattr(disk_file, "MAX_WAITING_BYTES", -1)
    else:
        monkeypatch.setattr(os, "fsync", fail)
    file.append(b"samples")
    file.finish(keep=True)
    disk.close()
    assert [file.path.name in loss for loss in disk.losses()] == [True]
    assert incomplete_mark(file.path, "middle").exists()


def test_a_disk_that_hangs_raises_the_alarm(tmp_path, no_stalls, monkeypatch):
    monkeypatch.setattr(disk_module, "_HANGS_AFTER_S", -1)
    disk = Disk()
    disk.create(tmp_path, "x", ".xdf")
    with no_stalls.disk_that_is_stuck() as stuck:
        asyncio.run(until(lambda: "Disk._keep_writing" in stuck.held_in))
        assert "does not answer" in disk.unsaved()[0]
    disk.close()
    assert not disk.unsaved()


def test_low_space_is_told_as_a_recording_begins(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=120 << 20))
    disk = Disk()
    disk.create(tmp_path, "x", ".xdf")
    disk.close()
    assert "Only 120 MB" in disk.notes()[0]
    assert "Only 120 MB" in caplog.text


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_ctrl_c_names_what_was_lost_and_fails(tmp_path):
    """The system itself refuses the writes here."""
    (tmp_path / "lab.toml").write_text(
        '[web]\nport = 0\n[game]\nlisten_port = 0\n[[players]]\nname = "p1"\nparticipant = "ada"\n'
        'pipelines = {}\n[[players.devices]]\ntype = "simulated"\n'
    )
    limited = ("sh", "-c", 'ulimit -f 16; exec "$@"', "sh", *AFFECTLOOP, "run", "lab.toml")
    with process(*limited, cwd=tmp_path, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c_again) as server:
        assert any("RECORDING STOPPED" in line for line in server.stderr)
        server.send_signal(signal.SIGINT)
        last_words = server.stderr.read()
        assert server.wait() == 1
    assert "LOST" in last_words
    assert "_ada.xdf" in last_words
