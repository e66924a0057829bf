"""python -m benchmarks.backward_search: leave-one-out search from 117 features on 189 made-up trials."""

import time

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.model_selection import LeaveOneOut, cross_val_score

from affectloop.analysis.learning.fisher import BackwardSearch

TRIALS, FEATURES = 189, 117


def trials(count, width, seed=0):
    random = np.random.default_rng(seed)
    classes = (np.arange(count) % 5 < 2).astype(np.intp)
    return random.normal(size=(count, width)) + np.outer(classes, random.normal(0, 0.3, width)), classes


def peer():
    return LinearDiscriminantAnalysis(priors=[0.5, 0.5])


def peer_search(features, classes, keep):
    search = SequentialFeatureSelector(peer(), n_features_to_select=keep, direction="backward", cv=LeaveOneOut())
    return search.fit(features, classes).get_support(indices=True)


if __name__ == "__main__":
    features, classes = trials(TRIALS, FEATURES)
    began_s = time.perf_counter()
    path = BackwardSearch(ridge=1e-12).fit(features, classes).path_
    ours_s, steps_s = time.perf_counter() - began_s, {1: 0.0}
    for width in (10, 30, 60):
        score, kept = path[FEATURES - width]
        began_s = time.perf_counter()
        chosen = kept[peer_search(features[:, kept], classes, width - 1)]
        steps_s[width] = time.perf_counter() - began_s
        same_choice = chosen.tolist() == path[FEATURES - width + 1][1].tolist()
        theirs = cross_val_score(peer(), features[:, kept], classes, cv=LeaveOneOut()).mean()
        print(f"from {width}: their step {steps_s[width]:.1f} s; same choice {same_choice}; {score:.4f}, {theirs:.4f}")
    # Wider steps are counted as no dearer than the widest that was timed, so this is a floor.
    theirs_s = np.interp(np.arange(2, FEATURES + 1), list(steps_s), list(steps_s.values())).sum()
    print(f"whole search: ours {ours_s:.3f} s, scikit-learn over {theirs_s:.0f} s: {theirs_s / ours_s:.0f} times")
