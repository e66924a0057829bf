"""python -m benchmarks.emg_accuracy DATA: the `emg` chain on public recordings, with people held out."""

import sys
from pathlib import Path

import numpy as np

from affectloop.analysis import analyze
from affectloop.analysis.learning.examples import gather
from affectloop.analysis.learning.labels import LabelledSpan
from affectloop.analysis.learning.training import evaluate, recipe_for

FACES = {"window_s": 6, "baseline": "before", "baseline_s": 6}
ARMS = {"window_s": 1, "hop_s": 1, "wavelet_level": 0}
ALL_FEATURES_SVM = {"classifier": "svm", "reduction": "none"}
CHOOSE = {"choose": True}
RUNS = [
    ("femg-mimicry", {"window_s": 6}, [{}, {"classifier": "lda", "logarithm": True}, CHOOSE]),
    ("femg-mimicry", FACES, [{}, {"classifier": "lda"}, {"classifier": "lda", "logarithm": True}, CHOOSE]),
    ("myo-forearm", {"window_s": 1, "hop_s": 1}, [{}, ALL_FEATURES_SVM, CHOOSE]),
    ("myo-forearm", ARMS, [ALL_FEATURES_SVM, {**ALL_FEATURES_SVM, "tries": 20}, CHOOSE]),
]


def phases_of(path):
    with np.load(path) as archive:
        return list(zip(*(archive[f"phase_{key}"].tolist() for key in ("name", "start_s", "end_s")), strict=True))


def examples_of(folder, settings, pipeline="emg", label=lambda name: name):
    """`label` turns a phase's name into its class, or into None to leave it out."""
    spans = {
        path: [
            LabelledSpan(start_s, end_s, {"label": label(name)})
            for name, start_s, end_s in phases_of(path)
            if label(name)
        ]
        for path in sorted(folder.glob("*.npz"))
    }
    return gather(pipeline, list(spans), settings, spans)


def emg_examples(folder, settings):
    is_facial = folder.name == "femg-mimicry"
    return examples_of(folder, settings, label=lambda name: None if is_facial and name == "neutral" else name)


def scored(examples, changes, **options):
    return evaluate(examples, recipe_for(examples.pipeline, changes), "label", **options)


def summary(result):
    low, high = result["balanced_accuracy_interval"]
    return f"{result['balanced_accuracy']:.3f} ({low:.2f} to {high:.2f}), {result['rows']} rows"


def heuristic(folder, settings):
    """The share of trials in which the sign of valence is that of the face shown. Unknown counts as a coin."""
    rights = []
    for path in sorted(folder.glob("*.npz")):
        readings = list(analyze(path, "emg", settings={**settings, "hop_s": 0.5}))
        for name, start_s, _ in (phase for phase in phases_of(path) if phase[0] != "neutral"):
            valence = min(readings, key=lambda reading: abs(reading.start_s - start_s)).values["valence"]
            rights.append(0.5 if not valence else (valence > 0) == (name == "happy"))
    return np.mean(rights)


def main(data):
    for settings in ({"window_s": 6}, FACES):
        print("femg-mimicry", settings, f"heuristic: {heuristic(data / 'femg-mimicry', settings):.3f}")
    for name, settings, recipes in RUNS:
        examples = emg_examples(data / name, settings)
        for changes in recipes:
            print(name, settings, changes or "the paper's recipe", summary(scored(examples, changes)), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
