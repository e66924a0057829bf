"""The statistical tests that the papers make, each with an effect size. What the data cannot support is NaN."""

import itertools
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from affectloop.messages import Floats

LEAST_PAIRS = 3  # for a correlation
_MOST_PAIRS_FOR_EXACT_P = 7
_MOST_VALUES_FOR_EVERY_SIGN = 13
_TIE_DECIMALS = 12


class TestResult(NamedTuple):
    """The result of a test of one or two samples. Each test's docstring says what its effect size is."""

    statistic: float = math.nan
    p_value: float = math.nan
    effect_size: float = math.nan


class Correlation(NamedTuple):
    """Spearman's rho, with the number of pairs that it rests on."""

    pairs: int
    p_value: float = math.nan
    rho: float = math.nan


class AnovaEffect(NamedTuple):
    """One effect in a mixed ANOVA."""

    f: float
    freedom: tuple[float, float]  # of the effect, and of the error
    p_value: float
    partial_eta_squared: float


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence NumPy and SciPy. A constant or tiny sample gives NaN, which says all that their warning would."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def whole_rows(table: Floats) -> Floats:
    """Keep the rows, which are people, that have a value in every column."""
    return np.asarray(table[np.isfinite(table).all(axis=1)])


def wilcoxon(differences: ArrayLike) -> TestResult:
    """Make Wilcoxon's signed-rank test against 0 (Papelis et al., section III.B): two-sided, leaving out zeros.

    The effect size is the rank-biserial correlation.
    """
    values = _known(differences).round(_TIE_DECIMALS)
    values = values[values != 0]
    if len(values) < 2:
        return TestResult()
    ranks = stats.rankdata(np.abs(values))
    signed_sum = float(ranks @ np.sign(values))
    smaller_sum = (ranks.sum() - abs(signed_sum)) / 2
    if len(values) <= _MOST_VALUES_FOR_EVERY_SIGN:
        # Where there are ties SciPy tries every choice of signs too, but takes seconds over it.
        every_sum = np.array(list(itertools.product((-1, 1), repeat=len(values)))) @ ranks
        p_value = np.mean(np.abs(every_sum) >= abs(signed_sum))
    else:
        p_value = stats.wilcoxon(values).pvalue
    return TestResult(float(smaller_sum), float(p_value), float(signed_sum / ranks.sum()))


def binomial(positive: int, count: int) -> TestResult:
    """Test whether more than half of `count` are positive (Papelis et al., section III.B). The effect is Cohen's g."""
    if not count:
        return TestResult()
    test = stats.binomtest(positive, count, alternative="greater")
    return TestResult(positive, float(test.pvalue), positive / count - 0.5)


def spearman(first: ArrayLike, second: ArrayLike) -> Correlation:
    """Give Spearman's rank correlation (Papelis et al., section III.B), over the pairs that have both values."""
    pairs = whole_rows(np.array([first, second], float).T)
    if len(pairs) < LEAST_PAIRS:
        return Correlation(len(pairs))
    with without_warnings():
        test = stats.spearmanr(pairs[:, 0], pairs[:, 1])
    rho = float(test.statistic)
    if len(pairs) <= _MOST_PAIRS_FOR_EXACT_P and math.isfinite(rho):
        return Correlation(len(pairs), _exact_spearman_p(pairs), rho)
    return Correlation(len(pairs), float(test.pvalue), rho)


def _exact_spearman_p(pairs: Floats) -> float:
    """Try every pairing, since for so few pairs the usual approximation would give p = 0 for a perfect order."""
    first_ranks, second_ranks = stats.rankdata(pairs, axis=0).T

    def agreement(ranks: Floats, axis: int) -> Floats:
        return np.asarray(ranks @ second_ranks)

    every_pairing = math.factorial(len(pairs))
    test = stats.permutation_test((first_ranks,), agreement, permutation_type="pairings", n_resamples=every_pairing)
    return float(test.pvalue)


def mann_whitney(first: ArrayLike, second: ArrayLike) -> TestResult:
    """Make Mann and Whitney's U test, two-sided (the iPRV paper, "Statistical analysis").

    The effect size is the rank-biserial correlation, which is positive if the first group is higher.
    """
    a = _known(first)
    b = _known(second)
    if min(len(a), len(b)) < 2:
        return TestResult()
    with without_warnings():
        test = stats.mannwhitneyu(a, b)
    rank_biserial = 2 * test.statistic / (len(a) * len(b)) - 1
    return TestResult(float(test.statistic), float(test.pvalue), float(rank_biserial))


def greenhouse_geisser_freedom(scatter: Floats) -> float:
    """Give a within-people factor's degrees of freedom, (levels − 1) × epsilon, by Greenhouse and Geisser (1959).

    `scatter` is levels × levels, of the residuals that remain once each person's and each level's mean is taken out.
    The paper is doi:10.1007/BF02289823.
    """
    return float(np.trace(scatter) ** 2 / (scatter**2).sum())


def mixed_anova(groups: Sequence[Floats]) -> dict[str, AnovaEffect]:
    """Make the factorial ANOVA of the iPRV paper's "Statistical analysis". Each group is people × levels.

    The effects are `between` groups, `within` people, and their `interaction`, with type III sums of squares. The last
    two have Greenhouse and Geisser's correction. A person with a missing level is left out, and the result is empty
    unless two groups of two people remain.
    """
    groups = [whole_rows(group) for group in groups]
    groups = [group for group in groups if len(group) >= 2]
    if len(groups) < 2 or groups[0].shape[1] < 2:
        return {}
    sizes = np.array([len(group) for group in groups])
    group_freedom = len(groups) - 1
    people_freedom = int(sizes.sum()) - len(groups)
    person_means = [group.mean(axis=1) for group in groups]
    centred = [group - group.mean(axis=1, keepdims=True) for group in groups]
    profiles = np.array([group.mean(axis=0) for group in centred])  # groups × levels
    residuals = np.vstack([group - profile for group, profile in zip(centred, profiles, strict=True)])
    scatter = residuals.T @ residuals

    with without_warnings():
        level_freedom = greenhouse_geisser_freedom(scatter)
        error_freedom = level_freedom * people_freedom
        error = np.trace(scatter) / people_freedom
        level_squares = (profiles.sum(axis=0) ** 2).sum() / (1 / sizes).sum()
        shared_profile = sizes @ profiles / sizes.sum()
        interaction_squares = sizes @ ((profiles - shared_profile) ** 2).sum(axis=1)
        interaction_f = interaction_squares / group_freedom / error
        return {
            "between": _anova_effect(stats.f_oneway(*person_means).statistic, group_freedom, people_freedom),
            "within": _anova_effect(level_squares / error, level_freedom, error_freedom),
            "interaction": _anova_effect(interaction_f, level_freedom * group_freedom, error_freedom),
        }


def _anova_effect(f: float, effect_freedom: float, error_freedom: float) -> AnovaEffect:
    p_value = stats.f.sf(f, effect_freedom, error_freedom)
    partial_eta_squared = f * effect_freedom / (f * effect_freedom + error_freedom)
    return AnovaEffect(float(f), (effect_freedom, error_freedom), float(p_value), float(partial_eta_squared))


def _known(values: ArrayLike) -> Floats:
    numbers = np.asarray(values, float)
    return np.asarray(numbers[np.isfinite(numbers)])
