import numpy as np
import pytest
from sklearn.model_selection import LeaveOneOut, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from affectloop.analysis.learning.fisher import BackwardSearch, Fisher, scores_without_each
from affectloop.analysis.learning.xcsr import Xcsr
from benchmarks import xcsr
from benchmarks.backward_search import peer, peer_search, trials


def test_fisher_is_lda_with_equal_priors():
    features, classes = trials(80, 6)
    assert (Fisher().fit(features, classes).predict(features) == peer().fit(features, classes).predict(features)).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_search_scores_and_chooses_as_scikit_learn_does(seed):
    features, classes = trials(31, 5, seed)
    subsets = [features, *(np.delete(features, at, axis=1) for at in range(5))]
    wanted = [cross_val_score(peer(), own, classes, cv=LeaveOneOut()).mean() for own in subsets]
    assert np.hstack(scores_without_each(features, classes, 1e-12)) == pytest.approx(wanted)
    assert (
        BackwardSearch(1e-12).fit(features, classes).path_[2][1].tolist() == peer_search(features, classes, 3).tolist()
    )


def test_the_search_bears_more_features_than_trials_and_constant_ones():
    features, classes = trials(12, 40)
    features[:, 3], features[:, 4] = 1.0, features[:, 5]
    assert 0 < BackwardSearch().fit_transform(features, classes).shape[1] < 40


def test_xcsr_is_a_scikit_learn_classifier():
    assert sum(check["status"] == "passed" for check in check_estimator(Xcsr(200, 1500, 2), on_skip=None)) > 40


@pytest.mark.parametrize("seed", range(3))
def test_xcsr_solves_the_real_valued_multiplexer(seed):
    assert xcsr.ours(seed)[1] >= 0.98


def test_the_rules_name_the_feature_that_matters_in_its_own_unit():
    features = np.random.default_rng(0).random((400, 3)) * [1, 200, 1]
    learner = Xcsr(runs=5).fit(features, np.where(features[:, 1] > 100, "high", "low"))
    assert learner.curve_[0] < 0.9 < 0.97 < learner.curve_[-500:].mean()
    rates, best = learner.selection_rates(), learner.rules()[0]
    assert rates[1] == 1 > 2 * max(rates[0], rates[2])
    assert min(abs(bound - 100) for bound in best.conditions[1]) < 10
    assert "lf_ms2" in best.in_words(["a", "lf_ms2", "b"])
