"""Recipes, evaluation and models, on made-up features."""

import dataclasses
import importlib.util
import json
import zipfile
from functools import cache

import numpy as np
import pytest
from sklearn import metrics

from affectloop import InputError
from affectloop.analysis.figures import save
from affectloop.analysis.learning import covariance_plots, mrmr, plots, splits
from affectloop.analysis.learning.examples import Examples, learner_called
from affectloop.analysis.learning.fitting import fit, without_sklearn_warnings
from affectloop.analysis.learning.freeze import freeze
from affectloop.analysis.learning.lstm import Lstm
from affectloop.analysis.learning.recipe import GRIDS, Recipe
from affectloop.analysis.learning.scores import scores_of
from affectloop.analysis.learning.training import evaluate, recipe_for, train, usable_targets
from affectloop.devices.sensors.bsp.layout import read_layout
from affectloop.pipelines.learned import covariances
from affectloop.pipelines.learned.model import Model
from affectloop.pipelines.learned.steps import run
from benchmarks import emg_accuracy
from tests.conftest import lacking


@pytest.fixture
def _needs_torch():
    if not importlib.util.find_spec("torch"):
        lacking("needs PyTorch: python start.py add lstm")


@cache
def covariances_of_beats(effect, trial_count, length, leads):
    """Each trial has a look of its own, and every second trial couples the first two leads."""
    random = np.random.default_rng(0)
    rows = []
    for trial in range(trial_count):
        mix = np.eye(leads) + random.normal(0, 0.15, (leads, leads))
        if trial % 2:
            mix[0, 1] += effect
        for _ in range(length):
            beat = mix @ random.normal(size=(leads, 2000))
            rows.append(covariances.as_triangles(np.cov(beat)))
    return np.array(rows)


def beats(effect, people=5, trials=6, length=14, leads=6):
    """Examples with so many trials a person and beats a trial, in which the coupled trials have high valence."""
    features = covariances_of_beats(effect, people * trials, length, leads).copy()
    trial, place = np.divmod(np.arange(len(features)), length)
    names = [f"{a + 1}×{b + 1}" for a, b in zip(*covariances.pairs(leads), strict=True)]
    labels = {"valence": np.where(trial % 2, "high", "low")}
    person = (trial // trials).astype(str)
    return Examples(learner_called("bsp"), {}, None, names, features, labels, person, trial, place)


def recipe(**changes):
    return recipe_for(learner_called("bsp"), {"tries": 0, "keep": 10, **changes})


def plain_mrmr(thirds, classes, count):
    """Equations 11 to 13 of Wu et al., with scikit-learn's mutual information."""
    columns = range(thirds.shape[1])
    relevance = [metrics.mutual_info_score(thirds[:, column], classes) for column in columns]
    redundancies = [[] for _ in columns]
    chosen = []

    def merit(column):
        return relevance[column] - (np.mean(redundancies[column]) if chosen else 0)

    while len(chosen) < count:
        best = max((column for column in columns if column not in chosen), key=merit)
        chosen.append(best)
        for column in columns:
            redundancies[column].append(metrics.mutual_info_score(thirds[:, column], thirds[:, best]))
    return chosen


@pytest.mark.parametrize(("rows", "classes"), [(63, 2), (200, 4), (1700, 3)])
def test_mrmr_is_its_definition(rows, classes):
    random = np.random.default_rng(rows)
    labels = random.integers(classes, size=rows)
    sources = random.normal(size=(rows, 4)) + labels[:, np.newaxis]
    features = sources @ random.normal(size=(4, 14)) + random.normal(size=(rows, 14))
    lower_cuts, upper_cuts = mrmr.cuts_of(features)
    thirds = np.select([features > upper_cuts, features > lower_cuts], [2, 1], 0)
    assert mrmr.rank(features, labels, 6).tolist() == plain_mrmr(thirds, labels, 6)
    assert 14 not in mrmr.rank(np.column_stack([features, np.ones(rows)]), labels, 99)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("name", ["knn", "lda", "svm", "adaboost", "mlp"])
def test_a_frozen_classifier_answers_as_scikit_learn_does(name, classes):
    random = np.random.default_rng(0)
    numbers = random.integers(classes, size=400)
    features = random.normal(size=(400, 5)) + np.eye(5)[numbers] * 2
    classifier = Recipe(classifier=name).make_classifier(200, classes, 5.0)
    if classes == 4 and name in ("knn", "adaboost", "mlp"):
        last_of_grid = {key: values[-1] for key, values in GRIDS[name].items()}
        classifier.set_params(**last_of_grid)
    with without_sklearn_warnings():
        classifier.fit(features[:200], numbers[:200])
    shares = run(freeze(classifier, features[:200], numbers[:200]), features[200:])
    assert shares.sum(axis=1) == pytest.approx(1)
    if name in ("knn", "lda", "mlp"):
        assert shares == pytest.approx(classifier.predict_proba(features[200:]), abs=1e-5)
    elif name == "svm" and classes > 2:
        assert (shares.argmax(axis=1) == classifier.decision_function(features[200:]).argmax(axis=1)).all()
    else:
        assert (shares.argmax(axis=1) == classifier.predict(features[200:])).all()


@pytest.mark.parametrize(
    "changes", [{}, {"reduction": "svd"}, {"reduction": "mrmr", "tangent": True}, {"reduction": "leads"}]
)
def test_a_frozen_reduction_answers_as_scikit_learn_does(changes):
    examples = beats(1)
    examples.features[::7, covariances.columns(6)[2]] = np.nan
    preprocessing = recipe(**changes).make_preprocessing(420, 21)
    preprocessing.fit(examples.features, examples.labels["valence"])
    wanted = preprocessing.transform(examples.features)
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(run(freeze(preprocessing), examples.features), wanted, rtol=1e-6, atol=1e-12)


@pytest.mark.long
@pytest.mark.usefixtures("_needs_torch")
def test_the_lstm_runs_without_pytorch_with_equal_outputs():
    sequences = np.random.default_rng(0).normal(size=(300, 10, 4))
    classes = sequences[:, -1, 0] > sequences[:, -3, 0]  # only the order tells
    lstm = recipe(classifier="lstm").make_classifier(300, 2, 1.0)
    lstm.fit(sequences[:250], classes[:250])
    assert run(freeze(lstm), sequences) == pytest.approx(lstm.predict_proba(sequences), abs=1e-5)
    assert lstm.score(sequences[250:], classes[250:]) > 0.8


def assert_a_real_effect_is_found(**changes):
    result = evaluate(beats(1.5), recipe(**changes), "valence")
    assert (result["split"], result["beats_chance"]) == ("5 people held out", True)
    assert result["balanced_accuracy"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"tries": 3}, {"classifier": "lda", "tangent": True}])
def test_a_real_effect_is_found_in_new_people(changes):
    assert_a_real_effect_is_found(**changes)


@pytest.mark.long
@pytest.mark.usefixtures("_needs_torch")
def test_the_lstm_finds_a_real_effect_in_new_people(monkeypatch):
    monkeypatch.setattr("affectloop.analysis.learning.recipe.Lstm", lambda seed: Lstm(epochs=10, seed=seed))
    assert_a_real_effect_is_found(classifier="lstm", pairs=1)


@pytest.mark.long
@pytest.mark.parametrize(("people", "folds"), [(1, 3), (8, None)])
def test_shuffled_labels_score_at_chance_while_the_papers_split_flatters(people, folds):
    knn = recipe(classifier="knn", reduction="mrmr")
    held = []
    paper = []
    examples = beats(1.5, people, 48 // people, length=6)
    for seed in range(8):
        shuffled = np.random.default_rng(seed).permutation(examples.labels["valence"][::6]).repeat(6)
        blind = dataclasses.replace(examples, labels={"valence": shuffled})
        held.append(evaluate(blind, knn, "valence", folds=folds))
        paper.append(evaluate(blind, knn, "valence", paper=True)["balanced_accuracy"])
    assert np.mean([result["balanced_accuracy"] for result in held]) == pytest.approx(0.5, abs=0.06)
    assert [result["beats_chance"] for result in held].count(True) <= 1
    assert np.mean(paper) > 0.9


def test_nothing_of_the_held_out_rows_reaches_scaling_selection_or_tuning():
    examples = beats(1)
    tuned = recipe(reduction="mrmr", tries=4)
    train_rows, test_rows = splits.held_out(examples, "valence", examples.rows_for("valence")).folds[0]
    assert not set(examples.person[train_rows]) & set(examples.person[test_rows])
    before = fit(examples, tuned, "valence", train_rows)
    examples.features[test_rows] = 1e6
    examples.labels["valence"][test_rows] = "low"
    after = fit(examples, tuned, "valence", train_rows)
    assert before.tuned
    assert before.tuned == after.tuned
    np.testing.assert_equal([step.arrays for step in before.steps], [step.arrays for step in after.steps])


def test_the_scores_are_scikit_learns():
    true, predicted = np.random.default_rng(0).choice(["a", "b", "c"], (2, 200), p=[0.6, 0.3, 0.1])
    scores = scores_of(true, predicted, np.arange(200) // 10)
    precision, sensitivity, f1, _ = metrics.precision_recall_fscore_support(true, predicted, average="macro")
    expected = [
        metrics.accuracy_score(true, predicted),
        metrics.balanced_accuracy_score(true, predicted),
        precision,
        sensitivity,
        f1,
    ]
    ours = [scores[key] for key in ("accuracy", "balanced_accuracy", "precision", "sensitivity", "f1")]
    assert ours == pytest.approx(expected, abs=1e-4)
    assert scores["confusion"] == metrics.confusion_matrix(true, predicted).tolist()
    assert scores["accuracy_interval"][0] < scores["accuracy"] < scores["accuracy_interval"][1]


def test_too_few_trials_are_refused_with_their_counts():
    with pytest.raises(InputError, match="valence has 1 high, 2 low"):
        usable_targets(beats(1, 1, 3), recipe())


def rewrite_model(path, change):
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
    path = tmp_path / "m.npz"
    model.save(path)
    loaded = Model.load(path)
    assert loaded.card == model.card
    assert {"scikit-learn", "numpy", "affectloop"} <= loaded.card.versions.keys()
    row = examples.features[:1]
    assert loaded.shares("valence", row) == pytest.approx(model.shares("valence", row))
    with zipfile.ZipFile(path) as archive:
        assert not any(b"'descr': '|O'" in archive.read(name)[:128] for name in archive.namelist())
    rewrite_model(path, change)
    with pytest.raises(InputError, match=said):
        Model.load(path)


@pytest.mark.slow
def test_torso_maps_and_trajectories_show_what_was_planted(tmp_path):
    examples = beats(1.5)
    sums = covariance_plots.lead_sums(examples, "valence")
    assert set(np.argsort(sums["high"] - sums["low"])[-2:]) == {0, 1}
    courses = np.random.default_rng(0).normal(size=(2, 10, 30))
    courses[:, :, [3, 9, 11, 20]] = np.array([np.arange(10), -np.arange(10)])[:, :, np.newaxis]
    best, within, between = covariance_plots.telling_pairs(courses)
    assert (set(best), [*within, between]) == ({3, 9, 11, 20}, pytest.approx([1, 1, -1]))
    figures = plots.figures_of(examples, [evaluate(examples, recipe(), "valence")], read_layout(None), {"valence": {}})
    assert list(figures) == ["valence-confusion", "valence-torso", "valence-trajectories"]
    save(figures["valence-torso"], tmp_path / "torso")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["torso.png", "torso.svg"]


@pytest.mark.long
def test_real_faces_and_arms_are_told_apart_in_new_people(data):
    faces = emg_accuracy.emg_examples(data / "femg-mimicry", emg_accuracy.FACES)
    assert emg_accuracy.scored(faces, {"classifier": "lda", "logarithm": True})["balanced_accuracy"] >= 0.68
    arms = emg_accuracy.emg_examples(data / "myo-forearm", emg_accuracy.ARMS)
    result = emg_accuracy.scored(arms, emg_accuracy.ALL_FEATURES_SVM)
    assert result["people"] == 17
    assert result["balanced_accuracy"] >= 0.79
