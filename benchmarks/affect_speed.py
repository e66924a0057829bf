"""python -m benchmarks.affect_speed: EMG features, 54 leads and mRMR, on simulated input.

Needs the peers: libemg, fast-select and pymrmr. Set OMP_NUM_THREADS=1 for the figures on one core.
"""

import functools
import importlib.util
import multiprocessing
import queue
import sys
import tempfile
import time
import timeit
import types
from pathlib import Path

import numpy as np

from affectloop.analysis.learning import mrmr
from affectloop.analysis.learning.examples import Examples
from affectloop.analysis.learning.training import recipe_for, train
from affectloop.devices.simulation.player import SimulatedPlayer
from affectloop.pipelines import create
from affectloop.pipelines.emg.features import NAMES, features


def best_s(job, repeat=5):
    job()
    return min(timeit.repeat(job, number=1, repeat=repeat))


def emg_features():
    # LibEMG's package imports its GUI and every device driver; only this module is wanted.
    sys.modules["libemg"] = package = types.ModuleType("libemg")
    package.__path__ = importlib.machinery.PathFinder.find_spec("libemg").submodule_search_locations
    extractor = importlib.import_module("libemg.feature_extractor").FeatureExtractor()
    shared = [{"IEMG": "IAV"}.get(name, name) for name in NAMES]
    shared = [name for name in shared if name in extractor.get_feature_list()]
    options = {"SSC_threshold": 1.0, "WAMP_threshold": 1.0}
    for count in (22_500, 500):  # 45 s and 1 s at 1 kHz, after the Haar step
        signals, lengths = np.random.default_rng(0).normal(size=(8, count)), np.full(8, count)
        theirs = extractor.extract_features(shared, signals[np.newaxis], options)
        ours = dict(zip(NAMES, features(signals, lengths, 1.0).T, strict=True))
        assert all(np.allclose(theirs[name][0], ours[name]) for name in ("MAV", "RMS", "WL", "SSC", "WAMP"))
        ours_s = best_s(lambda: features(signals, lengths, 1.0), 50)  # noqa: B023
        theirs_s = best_s(lambda: extractor.extract_features(shared, signals[np.newaxis], options), 50)  # noqa: B023
        print(f"8 × {count}: our 14 in {1000 * ours_s:.3f} ms, LibEMG's {shared} in {1000 * theirs_s:.3f} ms:", end=" ")
        print(f"{theirs_s / ours_s:.1f} times")


def leads_to_prediction(duration_s=600, training_beats=3000):
    player, random = SimulatedPlayer(rates_hz={"bsp": 250}), np.random.default_rng(0)
    chunks = [chunk for step in range(1, 10 * duration_s) for chunk in player.advance(step / 10)]
    pipeline, beats = create("bsp"), []
    pipeline.on_features = lambda *found: beats.append(found[2])
    pipeline.push(chunks)
    rows = np.array(beats)[random.integers(len(beats), size=training_beats)] * random.uniform(
        0.9, 1.1, (training_beats, 1)
    )
    # With labels drawn at random nearly every beat becomes a support vector, which is the slowest case.
    labels = {axis: random.choice(["high", "low"], training_beats) for axis in ("valence", "arousal")}
    trials = np.arange(training_beats) // 100
    known = (type(pipeline), pipeline.fixed_settings, pipeline.input, pipeline.feature_names)
    examples = Examples(*known, rows, labels, trials.astype(str), trials, np.arange(training_beats) % 100)
    for classifier in ("svm", "knn", "mlp", *["lstm"] * bool(importlib.util.find_spec("torch"))):
        recipe = recipe_for(type(pipeline), {"classifier": classifier, "tries": 0})
        with tempfile.TemporaryDirectory() as folder:
            train(examples, recipe, dict.fromkeys(labels)).save(path := Path(folder, "m.npz"))
            live = create("bsp", {"model": path})
        began_s = time.process_time()
        readings = [reading for chunk in chunks for reading in live.push([chunk])]
        used_s = time.process_time() - began_s
        assert sum(reading.values["basis"] == "model" for reading in readings) > 0.95 * len(readings)
        print(f"54 leads in chunks of 0.1 s, {classifier}: {duration_s / used_s:.0f} times real time")


def by_peer(name, thirds, classes, count, results):
    if name == "fast-select":
        selector = importlib.import_module("fast_select").mRMR(count, "MID", "cpu")
        selector.fit(thirds[:200], classes[:200])  # compiles
        job = lambda: selector.fit(thirds, classes).top_features_  # noqa: E731
    else:
        names = ["class", *map(str, range(thirds.shape[1]))]
        table = importlib.import_module("pandas").DataFrame(np.column_stack([classes, thirds]), columns=names)
        job = lambda: importlib.import_module("pymrmr").mRMR(table, "MID", count)  # noqa: E731
    results.put("ready")
    began_s = time.perf_counter()
    results.put(([int(column) for column in job()], time.perf_counter() - began_s))


def selection(count=54, patience_s=60):
    """The small problem shows that all compute the same thing, since the peers may not finish the large one."""
    for rows, width in ((3000, 300), (30_000, 1485)):
        random = np.random.default_rng(0)
        hidden = random.normal(size=(rows, 20))
        values = hidden @ random.normal(size=(20, width)) + random.normal(size=(rows, width))
        classes = (hidden[:, :5].sum(axis=1) > 0).astype(np.int32)
        thirds = sum((values > cut).astype(np.int32) for cut in mrmr.cuts_of(values))
        job = functools.partial(mrmr.rank, values, classes, count)
        ours, ours_s = job(), best_s(job, 3)
        print(f"mRMR, {count} of {width} on {rows} rows: ours {ours_s:.3f} s, which includes cutting into thirds")
        for name in ("fast-select", "pymrmr"):
            results = (context := multiprocessing.get_context("spawn")).Queue()
            (child := context.Process(target=by_peer, args=(name, thirds, classes, count, results))).start()
            try:
                results.get(timeout=300)
                theirs, theirs_s = results.get(timeout=patience_s)
                print(f"{name}: {theirs_s:.2f} s, {theirs_s / ours_s:.0f} times; {len(set(theirs) & set(ours))} alike")
            except queue.Empty:
                print(f"{name}: not done in {patience_s} s, over {patience_s / ours_s:.0f} times")
            child.kill()


if __name__ == "__main__":
    for benchmark in (emg_features, leads_to_prediction, selection):
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            benchmark()
