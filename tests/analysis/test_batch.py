import logging
import os
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

from affectloop import InputError
from affectloop.analysis.batch import BatchRunner, unfinished_dir
from tests.cli.test_files import lines
from tests.helpers import command, free_port, simulated_arrays


def counting(path, scale):
    with path.with_suffix(".calls").open("a") as file:
        file.write("x")
    logging.getLogger("affectloop.test").warning("%s is odd", path.name)
    return {"values": np.array([scale * float(path.read_text())]), "process": os.getpid()}


@pytest.fixture
def calls(tmp_path):
    for name, text in zip("abcd", ("1", "two", "3", "4"), strict=True):
        (tmp_path / name).write_text(text)
    return {tmp_path / name: (2,) for name in "abcd"}


def test_workers_keep_the_order_and_the_warnings_and_a_bad_file_stops_nothing(calls):
    with BatchRunner(jobs=2).working() as runner:
        outcomes = list(runner.each(counting, calls))
    assert [own.result and own.result["values"].tolist() for own in outcomes] == [[2], None, [6], [8]]
    assert (runner.failures, runner.share_done, outcomes[3].warnings) == (1, 1, ["d is odd"])
    assert outcomes[0].result["process"] != os.getpid()


def test_after_an_interruption_only_what_is_unfinished_or_changed_is_done_again(calls, tmp_path):
    def interrupted():
        with BatchRunner(jobs=1).working() as runner:
            for outcome in runner.each(counting, calls):
                if outcome.path.name == "c":
                    raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    (tmp_path / "c").write_text("30")
    with BatchRunner(jobs=1).working() as runner:
        assert [own.result and own.result["values"][0] for own in runner.each(counting, calls)] == [2, None, 60, 8]
    assert [len(Path(f"{path}.calls").read_text()) for path in calls] == [1, 2, 2, 1]
    assert len(list(unfinished_dir().iterdir())) <= 1  # the result for the old c


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("affectloop.analysis.batch._CONNECT_WITHIN_S", 0.3)
    with (
        pytest.raises(InputError, match="no Dask scheduler"),
        BatchRunner(scheduler=f"tcp://127.0.0.1:{free_port()}").working(),
    ):
        pass


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_same_results(tmp_path):
    rows = ["file,start,end,label"]
    for seed in range(4):
        np.savez(
            tmp_path / f"{seed}.npz", **simulated_arrays([(0, 10), *[(0.3, 8), (0.34, 8)] * 3], seed, {"emg": 200})
        )
        rows += [f"{seed}.npz,{10 + 8 * n},{18 + 8 * n},{'ab'[n % 2]}" for n in range(6)]
    (tmp_path / "3.npz").write_bytes(b"PK .npy, but damaged")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    line = ["train", "--pipeline=emg", "--labels=labels.csv", "--set=window_s=2", "--set=hop_s=2", "--set=baseline_s=8"]
    line += ["--recipe=classifier=svm", "--recipe=tries=4", "--format=jsonl"]
    local = command(*line, "--out=local.npz", cwd=tmp_path)
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster:
        remote = command(*line, "--out=remote.npz", "--scheduler", cluster.scheduler_address, cwd=tmp_path)
        assert cluster.scheduler.n_tasks >= 4
        windows = ["analyze", "0.npz", "1.npz", "--pipeline=emg", "--model=remote.npz", "--format=jsonl"]
        readings = lines(command(*windows, "--scheduler", cluster.scheduler_address, cwd=tmp_path))
    for done in (local, remote):
        assert (done.returncode, "3.npz: this .npz is damaged" in done.stderr) == (2, True), done.stderr
    assert "3 people held out" in local.stdout == remote.stdout
    assert readings == lines(command(*windows[:-2], "--model=local.npz", "--format=jsonl", cwd=tmp_path))
