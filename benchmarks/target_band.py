"""The rules `target-arousal` in a closed loop with the simulated player, who answers each level late.

Simulated, so it shows that the loop is stable, and nothing about real people. Run it with
`python -m benchmarks.target_band`.
"""

import itertools
from collections import deque
from statistics import fmean
from typing import NamedTuple

import numpy as np

from affectloop.devices.simulation.player import SimulatedPlayer
from affectloop.game_bridge.difficulty import Difficulty
from affectloop.game_bridge.rules import RuleTable, load_table
from affectloop.pipelines import create
from affectloop.state import NEUTRAL

BAND = 0.2
DURATION_S = 1200
DELAYS_S = (0, 5, 15, 30, 45)
_LOAD_A_LEVEL = 0.07  # as in the `simulated` device
_SCARE_S, _SCARE_LOAD = (300, 750), 0.35  # a spell of load that does not come from the level
_JUDGED_OVER = 6  # readings, which is 30 s
_SWING_WITHIN_S = 120

# The same band, with a step at every reading.
HASTY = RuleTable.model_validate(
    {
        "period_s": 5,
        "follow_readings": True,
        "rules": [
            {"name": "above", "when": f"arousal > {BAND}", "step": -1},
            {"name": "below", "when": f"arousal < {-BAND}", "step": 1},
        ],
    }
)


class Outcome(NamedTuple):
    share_in_band: float  # of the 30 s means of arousal
    changes_a_minute: float
    swings: int  # changes that undo the direction of one made within the last two minutes


def play(table: RuleTable, delay_s: int, seed: int) -> Outcome:
    """Twenty minutes of a chest strap's intervals through the `stress` pipeline and the rules."""
    player, pipeline = SimulatedPlayer(seed, {"ibi": 0.0}), create("stress", {"detector": "auto"})
    difficulty, facts = Difficulty(table, 6, 0.0), dict(NEUTRAL)
    levels = deque([difficulty.level] * (delay_s + 1), maxlen=delay_s + 1)
    arousals, changes = [], []
    for second in range(1, DURATION_S + 1):
        scare = _SCARE_LOAD if _SCARE_S[0] <= second < _SCARE_S[1] else 0.0
        player.load = min(1.0, _LOAD_A_LEVEL * levels[0] + scare)
        for reading in pipeline.push(player.advance(second)):
            facts |= pipeline.facts(reading)
            arousals.append(float(facts["affect/arousal"]))
            difficulty.on_reading("stress", second, facts)
        difficulty.on_tick(second, facts)
        if difficulty.level != levels[-1]:
            changes.append((second, difficulty.level > levels[-1]))
        levels.append(difficulty.level)
    means = np.convolve(arousals, np.ones(_JUDGED_OVER) / _JUDGED_OVER, "valid")
    swings = [
        later_s
        for (earlier_s, was_up), (later_s, is_up) in itertools.pairwise(changes)
        if is_up != was_up and later_s - earlier_s <= _SWING_WITHIN_S
    ]
    return Outcome(float(np.mean(np.abs(means) <= BAND)), 60 * len(changes) / DURATION_S, len(swings))


def main() -> None:
    tables = {"target-arousal": load_table("target-arousal"), "hasty": HASTY, "fixed": load_table("fixed")}
    print(f"{'rules':<16}{'delay (s)':>10}{'in band':>9}{'changes/min':>13}{'swings':>8}")
    for (name, table), delay_s in itertools.product(tables.items(), DELAYS_S):
        if name == "fixed" and delay_s:
            continue
        share, changes, swings = map(fmean, zip(*(play(table, delay_s, seed) for seed in range(10)), strict=True))
        print(f"{name:<16}{delay_s:>10}{share:>9.0%}{changes:>13.2f}{swings:>8.1f}")


if __name__ == "__main__":
    main()
