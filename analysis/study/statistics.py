"""The papers' tests, each with an effect size. What the data cannot support is NaN."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from affectloop.messages import Floats


class Test(NamedTuple):
    statistic: float = math.nan
    p: float = math.nan
    effect: float = math.nan


class Effect(NamedTuple):
    f: float
    freedom: tuple[float, float]
    p: float
    partial_eta_squared: float


@contextmanager
def quietly() -> Iterator[None]:
    """A constant or tiny sample gives NaN, which says all that the warning would."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def wilcoxon(differences: ArrayLike) -> Test:
    """Two-sided, against 0, leaving out zeros. The effect is the rank-biserial correlation."""
    values = np.round(np.asarray(differences, float), 12)
    if len(values := values[np.isfinite(values) & (values != 0)]) < 2:
        return Test()
    ranks, found = stats.rankdata(np.abs(values)), stats.wilcoxon(values)
    return Test(float(found.statistic), float(found.pvalue), float(ranks @ np.sign(values) / ranks.sum()))


def binomial(positive: int, count: int) -> Test:
    """One-sided, against a half. The effect is Cohen's g."""
    if not count:
        return Test()
    return Test(positive, float(stats.binomtest(positive, count, alternative="greater").pvalue), positive / count - 0.5)


def spearman(first: ArrayLike, second: ArrayLike) -> Test:
    """The statistic is the number of pairs, and the effect is rho."""
    pairs = np.array([first, second], float)
    if (count := (pairs := pairs[:, np.isfinite(pairs).all(axis=0)]).shape[1]) < 3:
        return Test(count)
    with quietly():
        found = stats.spearmanr(*pairs)
    if count <= 7 and np.isfinite(found.statistic):  # the usual approximation would give 0 for a perfect order
        ranks = stats.rankdata(pairs, axis=1)
        exact = stats.permutation_test(
            (ranks[0],), lambda own, axis: own @ ranks[1], permutation_type="pairings", n_resamples=np.inf
        )
        return Test(count, float(exact.pvalue), float(found.statistic))
    return Test(count, float(found.pvalue), float(found.statistic))


def mann_whitney(first: ArrayLike, second: ArrayLike) -> Test:
    """Two-sided. The effect is the rank-biserial correlation, positive if the first is higher."""
    a, b = (values[np.isfinite(values)] for values in (np.asarray(first, float), np.asarray(second, float)))
    if min(len(a), len(b)) < 2:
        return Test()
    with quietly():
        found = stats.mannwhitneyu(a, b)
    return Test(float(found.statistic), float(found.pvalue), float(2 * found.statistic / (len(a) * len(b)) - 1))


def mixed_anova(groups: Sequence[Floats]) -> dict[str, Effect]:
    """Each group is people × levels. Type III sums of squares; within people, with Greenhouse and Geisser's correction.

    A person with a missing level is left out. Empty unless two groups of two remain.
    """
    groups = [whole for group in groups if len(whole := group[np.isfinite(group).all(axis=1)]) > 1]
    if len(groups) < 2 or groups[0].shape[1] < 2:
        return {}
    sizes = np.array([len(group) for group in groups])
    between, within = len(groups) - 1, int(sizes.sum()) - len(groups)
    centred = [group - group.mean(axis=1, keepdims=True) for group in groups]
    means = np.array([group.mean(axis=0) for group in centred])
    residuals = np.vstack([group - mean for group, mean in zip(centred, means, strict=True)])
    scatter = residuals.T @ residuals

    def effect(f: float, above: float, below: float) -> Effect:
        return Effect(
            float(f), (above, below), float(stats.f.sf(f, above, below)), float(f * above / (f * above + below))
        )

    with quietly():
        error, corrected = np.trace(scatter) / within, float(np.trace(scatter) ** 2 / (scatter**2).sum())
        of_levels = (means.sum(axis=0) ** 2).sum() / (1 / sizes).sum()
        of_both = sizes @ ((means - sizes @ means / sizes.sum()) ** 2).sum(axis=1)
        return {
            "between": effect(stats.f_oneway(*(group.mean(axis=1) for group in groups)).statistic, between, within),
            "within": effect(of_levels / error, corrected, corrected * within),
            "interaction": effect(of_both / between / error, corrected * between, corrected * within),
        }
