"""python -m benchmarks.boredom_accuracy DATA: the `boredom` chain on public recordings. None is a boredom corpus."""

import sys
from pathlib import Path

from benchmarks.emg_accuracy import examples_of, scored, summary

TASKS = {"baseline": "rest", "rest1": "rest", "rest2": "rest", "stroop": "task", "tmct": "task"}
VIDEOS = {"boring": "boring", "amusing": "other", "relaxed": "other", "scary": "other"}

if __name__ == "__main__":
    for name, classes in (("e4-induced-stress", TASKS), ("case-excerpt", VIDEOS)):
        for feature_set in ("C", "CKmodLmod"):
            examples = examples_of(
                Path(sys.argv[1]) / name, {"feature_set": feature_set, "hop_s": 25}, "boredom", classes.get
            )
            for changes, paper in (({}, False), ({"reduction": "none"}, False), ({}, True)):
                result = scored(examples, changes, paper=paper)
                print(name, feature_set, changes or "the paper's recipe", result["split"], summary(result), flush=True)
