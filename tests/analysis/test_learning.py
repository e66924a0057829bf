"""Recipes, evaluation and models, on made-up features."""

import dataclasses
import importlib.util
import json
import zipfile

import numpy as np
import pytest
from sklearn import metrics

from affectloop import InputError
from affectloop.analysis.figures import save
from affectloop.analysis.learning import mrmr, plots, splits
from affectloop.analysis.learning.examples import Examples, learner_called
from affectloop.analysis.learning.fitting import fit, quietly
from affectloop.analysis.learning.freeze import freeze
from affectloop.analysis.learning.recipe import GRIDS, Recipe
from affectloop.analysis.learning.scores import scores_of
from affectloop.analysis.learning.training import evaluate, recipe_for, train, usable_targets
from affectloop.devices.sensors.bsp.layout import read_layout
from affectloop.pipelines.learned import covariances
from affectloop.pipelines.learned.model import Model
from affectloop.pipelines.learned.steps import run
from benchmarks import emg_accuracy
from tests.conftest import lacking


def needs_torch():
    return importlib.util.find_spec("torch") or lacking("needs PyTorch: python start.py add lstm")


def beats(effect, people=5, trials=6, length=14, leads=6, seed=0):
    """Covariances in which each trial has a look of its own, and high trials couple the first two leads."""
    random, rows = np.random.default_rng(seed), []
    for trial in range(people * trials):
        mix = np.eye(leads) + random.normal(0, 0.15, (leads, leads))
        mix[0, 1] += effect * (trial % 2)
        rows += [covariances.as_triangles(np.cov(mix @ random.normal(size=(leads, 2000)))) for _ in range(length)]
    trial = np.arange(len(rows)) // length
    names = [f"{a + 1}×{b + 1}" for a, b in zip(*covariances.pairs(leads), strict=True)]
    labels = {"valence": np.where(trial % 2, "high", "low")}
    known = (learner_called("bsp"), {}, None, names, np.array(rows), labels)
    return Examples(*known, (trial // trials).astype(str), trial, np.arange(len(rows)) % length)


def recipe(**changes):
    return recipe_for(learner_called("bsp"), {"tries": 0, "keep": 10, **changes})


def plain_mrmr(thirds, classes, count):
    chosen = []
    for _ in range(count):
        merits = [
            metrics.mutual_info_score(column, classes)
            - np.mean([metrics.mutual_info_score(column, thirds[:, other]) for other in chosen] or [0])
            - 99 * (at in chosen)
            for at, column in enumerate(thirds.T)
        ]
        chosen.append(int(np.argmax(merits)))
    return chosen


@pytest.mark.parametrize(("rows", "classes"), [(63, 2), (200, 4), (1700, 3)])
def test_mrmr_is_its_definition(rows, classes):
    random = np.random.default_rng(rows)
    labels = random.integers(classes, size=rows)
    features = (random.normal(size=(rows, 4)) + labels[:, None]) @ random.normal(size=(4, 14)) + random.normal(
        size=(rows, 14)
    )
    thirds = sum(features > cut for cut in mrmr.cuts_of(features))
    assert mrmr.rank(features, labels, 6).tolist() == plain_mrmr(thirds, labels, 6)
    assert 14 not in mrmr.rank(np.column_stack([features, np.ones(rows)]), labels, 99)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("name", ["knn", "lda", "svm", "adaboost", "mlp"])
def test_a_frozen_classifier_answers_as_scikit_learn_does(name, classes):
    random = np.random.default_rng(0)
    numbers = random.integers(classes, size=400)
    features = random.normal(size=(400, 5)) + np.eye(5)[numbers] * 2
    last_of_grid = (
        {key: values[-1] for key, values in GRIDS.get(name, {}).items()} if classes == 4 and name != "svm" else {}
    )
    with quietly():
        back = (
            Recipe(classifier=name)
            .back(200, classes, 5.0)
            .set_params(**last_of_grid)
            .fit(features[:200], numbers[:200])
        )
    shares = run(freeze(back, features[:200], numbers[:200]), features[200:])
    assert shares.sum(axis=1) == pytest.approx(1)
    if name in ("knn", "lda", "mlp"):
        assert shares == pytest.approx(back.predict_proba(features[200:]), abs=1e-5)
    elif name == "svm" and classes > 2:
        assert (shares.argmax(axis=1) == back.decision_function(features[200:]).argmax(axis=1)).all()
    else:
        assert (shares.argmax(axis=1) == back.predict(features[200:])).all()


@pytest.mark.parametrize(
    "changes", [{}, {"reduction": "svd"}, {"reduction": "mrmr", "tangent": True}, {"reduction": "leads"}]
)
def test_a_frozen_reduction_answers_as_scikit_learn_does(changes):
    examples = beats(1)
    examples.features[::7, covariances.columns(6)[2]] = np.nan
    front = recipe(**changes).front(420, 21).fit(examples.features, examples.labels["valence"])
    assert run(freeze(front), examples.features) == pytest.approx(front.transform(examples.features))
    assert np.isfinite(front.transform(examples.features)).all()


def test_the_lstm_runs_without_pytorch_with_equal_outputs():
    needs_torch()
    sequences = np.random.default_rng(0).normal(size=(300, 10, 4))
    classes = sequences[:, -1, 0] > sequences[:, -3, 0]  # only the order tells
    lstm = recipe(classifier="lstm").back(300, 2, 1.0).fit(sequences[:250], classes[:250])
    assert run(freeze(lstm), sequences) == pytest.approx(lstm.predict_proba(sequences), abs=1e-5)
    assert lstm.score(sequences[250:], classes[250:]) > 0.8


@pytest.mark.parametrize(
    "changes", [{"tries": 3}, {"classifier": "lda", "tangent": True}, {"classifier": "lstm", "pairs": 1}]
)
def test_a_real_effect_is_found_in_new_people(changes):
    changes.get("classifier") == "lstm" and needs_torch()
    result = evaluate(beats(1.5), recipe(**changes), "valence")
    assert (result["split"], result["beats_chance"]) == ("5 people held out", True)
    assert result["balanced_accuracy"] > 0.9


@pytest.mark.parametrize("people", [1, 8])
def test_shuffled_labels_score_at_chance_while_the_papers_split_flatters(people):
    held, paper, knn = [], [], recipe(classifier="knn", reduction="mrmr")
    examples = beats(1.5, people, 48 // people, length=6)
    for seed in range(8):
        shuffled = np.random.default_rng(seed).permutation(examples.labels["valence"][::6]).repeat(6)
        blind = dataclasses.replace(examples, labels={"valence": shuffled})
        held.append(evaluate(blind, knn, "valence"))
        paper.append(evaluate(blind, knn, "valence", paper=True)["balanced_accuracy"])
    assert np.mean([result["balanced_accuracy"] for result in held]) == pytest.approx(0.5, abs=0.06)
    assert sum(result["beats_chance"] for result in held) <= 1
    assert np.mean(paper) > 0.9


def test_nothing_of_the_held_out_rows_reaches_scaling_selection_or_tuning():
    examples, tuned = beats(1), recipe(reduction="mrmr", tries=4)
    taught, held = splits.held_out(examples, "valence", examples.rows_for("valence")).folds[0]
    assert not set(examples.person[taught]) & set(examples.person[held])
    before = fit(examples, tuned, "valence", taught)
    examples.features[held], examples.labels["valence"][held] = 1e6, "low"
    after = fit(examples, tuned, "valence", taught)
    assert before.tuned == after.tuned != {}
    np.testing.assert_equal([step.arrays for step in before.steps], [step.arrays for step in after.steps])


def test_the_scores_are_scikit_learns():
    true, said = np.random.default_rng(0).choice(["a", "b", "c"], (2, 200), p=[0.6, 0.3, 0.1])
    scores = scores_of(true, said, np.arange(200) // 10)
    precision, sensitivity, f1, _ = metrics.precision_recall_fscore_support(true, said, average="macro")
    expected = [
        metrics.accuracy_score(true, said),
        metrics.balanced_accuracy_score(true, said),
        precision,
        sensitivity,
        f1,
    ]
    ours = [scores[key] for key in ("accuracy", "balanced_accuracy", "precision", "sensitivity", "f1")]
    assert ours == pytest.approx(expected, abs=1e-4)
    assert scores["confusion"] == metrics.confusion_matrix(true, said).tolist()
    assert scores["accuracy_interval"][0] < scores["accuracy"] < scores["accuracy_interval"][1]


def test_too_few_trials_are_refused_with_their_counts():
    with pytest.raises(InputError, match="valence has 1 high, 2 low"):
        usable_targets(beats(1, 1, 3), recipe())


def rewritten(path, change):
    with np.load(path) as archive:
        arrays = dict(archive)
    card = json.loads(arrays["card"].tobytes())
    change(card, arrays)
    np.savez(path, **{**arrays, "card": np.frombuffer(json.dumps(card).encode(), np.uint8)})


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda card, _: card.update(format_version=2), "newer affectloop"),
        (lambda card, _: card.update(feature_count=5), "damaged"),
        (lambda card, _: card["targets"]["valence"]["steps"].append("eval"), "step 'eval'"),
        (lambda _, arrays: arrays.pop("valence.1.centre"), "damaged"),
        (lambda _, arrays: arrays.update({"valence.1.centre": np.array([print], object)}), "not a model"),
    ],
)
def test_a_model_opens_whole_or_says_why_not(tmp_path, change, said):
    examples = beats(1)
    model = train(examples, recipe(), {"valence": None})
    model.save(path := tmp_path / "m.npz")
    loaded = Model.load(path)
    assert loaded.card == model.card
    assert {"scikit-learn", "numpy", "affectloop"} <= loaded.card.versions.keys()
    assert loaded.shares("valence", examples.features[:1]) == pytest.approx(
        model.shares("valence", examples.features[:1])
    )
    with zipfile.ZipFile(path) as archive:
        assert not any(b"'descr': '|O'" in archive.read(name)[:128] for name in archive.namelist())
    rewritten(path, change)
    with pytest.raises(InputError, match=said):
        Model.load(path)


def test_torso_maps_and_trajectories_show_what_was_planted(tmp_path):
    examples = beats(1.5)
    sums = plots.lead_sums(examples, "valence")
    assert set(np.argsort(sums["high"] - sums["low"])[-2:]) == {0, 1}
    courses = np.random.default_rng(0).normal(size=(2, 10, 30))
    courses[:, :, [3, 9, 11, 20]] = np.array([np.arange(10), -np.arange(10)])[:, :, np.newaxis]
    best, within, between = plots.telling_pairs(courses)
    assert (set(best), [*within, between]) == ({3, 9, 11, 20}, pytest.approx([1, 1, -1]))
    figures = plots.figures_of(examples, [evaluate(examples, recipe(), "valence")], read_layout(None), {"valence": {}})
    assert list(figures) == ["valence-confusion", "valence-torso", "valence-trajectories"]
    save(figures["valence-torso"], tmp_path / "torso")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["torso.png", "torso.svg"]


def test_real_faces_and_arms_are_told_apart_in_new_people(data):
    faces = emg_accuracy.emg_examples(data / "femg-mimicry", emg_accuracy.FACES)
    assert emg_accuracy.scored(faces, {"classifier": "lda", "logarithm": True})["balanced_accuracy"] >= 0.68
    arms = emg_accuracy.emg_examples(data / "myo-forearm", emg_accuracy.ARMS)
    result = emg_accuracy.scored(arms, emg_accuracy.ALL_FEATURES_SVM)
    assert (result["people"], result["balanced_accuracy"] >= 0.79) == (17, True)
