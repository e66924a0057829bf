import logging
import os

import numpy as np
import pytest

from affectloop import InputError
from affectloop.analysis.batch import BatchRunner, unfinished_dir
from tests.analysis.counting_job import calls_of, scale_number
from tests.cli.in_process import json_lines, run_command
from tests.helpers import free_port, simulated_arrays


@pytest.fixture
def calls(tmp_path):
    """Four files whose numbers are to be doubled. The second holds no number."""
    for name, text in {"a": "1", "b": "two", "c": "3", "d": "4"}.items():
        (tmp_path / name).write_text(text)
    return {tmp_path / name: (2,) for name in "abcd"}


def values_of(outcomes):
    return [outcome.result["values"].tolist() if outcome.result else None for outcome in outcomes]


@pytest.mark.slow
def test_workers_keep_the_order_and_the_warnings_and_a_bad_file_stops_nothing(calls):
    with BatchRunner(jobs=2).working() as runner:
        outcomes = list(runner.each(scale_number, calls))
    assert values_of(outcomes) == [[2], None, [6], [8]]
    assert (runner.failures, runner.share_done) == (1, 1)
    assert outcomes[3].warnings == ["d is odd"]
    assert outcomes[0].result["process"] != os.getpid()


def test_after_an_interruption_only_what_is_unfinished_or_changed_is_done_again(calls, tmp_path, monkeypatch):
    monkeypatch.setenv("AFFECTLOOP_UNFINISHED", str(tmp_path / "unfinished"))  # other tests leave results too

    def run_until_c():
        with BatchRunner(jobs=1).working() as runner:
            for outcome in runner.each(scale_number, calls):
                if outcome.path.name == "c":
                    raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_until_c()
    (tmp_path / "c").write_text("30")
    with BatchRunner(jobs=1).working() as runner:
        assert values_of(runner.each(scale_number, calls)) == [[2], None, [60], [8]]
    assert [calls_of(path) for path in calls] == [1, 2, 2, 1]
    assert len(list(unfinished_dir().iterdir())) == 1  # the result for the old c


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr("affectloop.analysis.batch._CONNECT_WITHIN_S", 0.1)
    runner = BatchRunner(scheduler=f"tcp://127.0.0.1:{free_port()}")
    with pytest.raises(InputError, match="no Dask scheduler"), runner.working():
        pass


def write_cohort_with_a_damaged_file(folder):
    rows = ["file,start,end,label"]
    for seed in range(4):
        loads = [(0, 10), *[(0.3, 8), (0.34, 8)] * 3]
        np.savez(folder / f"{seed}.npz", **simulated_arrays(loads, seed, {"emg": 200}))
        rows += [f"{seed}.npz,{10 + 8 * trial},{18 + 8 * trial},{label}" for trial, label in enumerate("ababab")]
    (folder / "3.npz").write_bytes(b"PK .npy, but damaged")
    (folder / "labels.csv").write_text("\n".join(rows))


@pytest.mark.long
@pytest.mark.timeout(500)  # its two processes wait for each other, which is slow on a busy computer
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_same_results(tmp_path, monkeypatch):
    """The worker is a process of its own, in another current folder."""
    from distributed import LocalCluster

    # The score is a close call, so the permutation test fits again. Two refits show as much as all of them would.
    monkeypatch.setattr("affectloop.analysis.learning.permutation._REFITS", 2)
    write_cohort_with_a_damaged_file(tmp_path)
    train = ["train", "--pipeline=emg", "--labels=labels.csv", "--format=jsonl"]
    train += ["--set=window_s=2", "--set=hop_s=2", "--set=baseline_s=8", "--recipe=classifier=svm", "--recipe=tries=4"]
    analyze = ["analyze", "0.npz", "1.npz", "--pipeline=emg", "--format=jsonl"]
    local = run_command(*train, "--out=local.npz", cwd=tmp_path)
    local_readings = json_lines(run_command(*analyze, "--model=local.npz", cwd=tmp_path))

    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,  # with only one, joblib would do the work itself
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    ) as cluster:
        on_cluster = f"--scheduler={cluster.scheduler_address}"
        remote = run_command(*train, "--out=remote.npz", on_cluster, cwd=tmp_path)
        assert cluster.scheduler.n_tasks >= 4
        remote_readings = json_lines(run_command(*analyze, "--model=remote.npz", on_cluster, cwd=tmp_path))

    for done in (local, remote):
        assert done.returncode == 2, done.stderr
        assert "3.npz: this .npz is damaged" in done.stderr
    assert "3 people held out" in local.stdout
    assert "fitted again 2 times" in local.stdout
    assert remote.stdout == local.stdout
    assert remote_readings == local_readings
