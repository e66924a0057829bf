"""python -m benchmarks.false_claims [RUNS]: how often `evaluate` calls pure noise better than chance."""

import sys

import numpy as np

from affectloop.analysis.learning.examples import Examples, learner_called
from affectloop.analysis.learning.training import evaluate, recipe_for

FISHER = {"classifier": "fisher", "reduction": "none"}
TRIALS, WINDOWS, FEATURES = 4, 3, 8


def noise(people, personal, seed, effect=0.0):
    """Each person and each trial has a look of its own, as in real signals. Only `effect` follows the label."""
    random = np.random.default_rng(seed)
    trial = np.arange(people * TRIALS * WINDOWS) // WINDOWS
    person = trial // TRIALS
    is_high = (person if personal else trial) % 2
    features = (
        random.normal(size=(people, FEATURES))[person] + 0.5 * random.normal(size=(trial[-1] + 1, FEATURES))[trial]
    )
    features += 0.5 * random.normal(size=features.shape) + effect * is_high[:, np.newaxis]
    names = [f"feature {at}" for at in range(FEATURES)]
    labels = {"label": np.where(is_high, "high", "low")}
    run = np.arange(len(trial)) % WINDOWS
    return Examples(learner_called("boredom"), {}, None, names, features, labels, person.astype(str), trial, run)


def results(people, personal, runs, effect=0.0):
    recipe = recipe_for(learner_called("boredom"), FISHER)
    return [evaluate(noise(people, personal, seed, effect), recipe, "label") for seed in range(runs)]


def share_claimed(found):
    return np.mean([result["beats_chance"] for result in found])


def main(runs):
    for personal, sizes in ((True, (4, 5, 6, 8, 12)), (False, (4, 8))):
        for people in sizes:
            found = results(people, personal, runs)
            small_p = np.mean([result["p_value"] <= 0.05 for result in found])
            print(
                f"{people} people, one label a {'person' if personal else 'trial'}: "
                f"{share_claimed(found):.1%} false claims, {small_p:.1%} with p of 0.05 or less; "
                f"{share_claimed(results(people, personal, runs // 10, effect=2.0)):.0%} of strong effects found",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
