"""python -m benchmarks.xcsr: the real-valued 6-multiplexer, beside xcsf if it is installed."""

import importlib.util
import time

import numpy as np

from affectloop.analysis.learning.xcsr import Xcsr

SIZE, STEPS = 800, 20_000  # Wilson's


def multiplexer(count, seed):
    rows = np.random.default_rng(seed).random((count, 6))
    bits = (rows >= 0.5).astype(int)
    return rows, bits[np.arange(count), 2 + 2 * bits[:, 0] + bits[:, 1]]


def ours(seed, runs=1):
    taught, held = multiplexer(STEPS, seed), multiplexer(5000, 1000 + seed)
    began_s = time.perf_counter()
    learner = Xcsr(SIZE, STEPS, runs, seed).fit(*taught)
    return time.perf_counter() - began_s, learner.score(*held)


def by_xcsf(seed):
    """The same parameters, on one thread. It only explores, where ours also exploits once a step."""
    import xcsf

    (rows, classes), (held, wanted) = multiplexer(STEPS, seed), multiplexer(5000, 1000 + seed)
    learner = xcsf.XCS(
        x_dim=6, y_dim=1, n_actions=2, omp_num_threads=1, random_state=seed + 1, pop_init=False, pop_size=SIZE,
        e0=0.01, alpha=0.1, nu=5, beta=0.2, delta=0.1, theta_del=20, theta_sub=20,
        ea={"select_type": "tournament", "select_size": 0.4, "theta_ea": 12, "p_crossover": 0.8, "subsumption": True},
        action={"type": "integer"}, prediction={"type": "constant"},
        condition={"type": "hyperrectangle_csr", "args": {"min": 0, "max": 1, "spread_min": 0.1}},
    )  # fmt: skip
    actions = np.random.default_rng(seed).integers(2, size=STEPS)
    steps = list(zip(rows, actions.tolist(), (actions == classes).astype(float).tolist(), strict=True))
    began_s = time.perf_counter()
    for step in steps:
        learner.fit(*step)
    return time.perf_counter() - began_s, np.mean(learner.predict(held).argmax(axis=1) == wanted)


if __name__ == "__main__":
    ours(0)
    for job in (ours, *[by_xcsf] * bool(importlib.util.find_spec("xcsf"))):
        times_s, accuracies = np.array([job(seed) for seed in range(10)]).T
        print(
            f"{job.__name__}: {np.median(times_s):.3f} s; right {accuracies.mean():.4f}, least {accuracies.min():.4f}"
        )
    print(f"ours, 30 runs voting: accuracy {ours(0, 30)[1]:.4f}")
