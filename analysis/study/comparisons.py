"""Tests that compare any number of conditions. A table is people × conditions, with NaN where there is no value.

What the data cannot support is NaN.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from affectloop.analysis.study.statistics import quietly
from affectloop.messages import Floats

Interval = tuple[float, float]

_NO_INTERVAL = (math.nan, math.nan)
_TAIL = 0.025
_NO_SPREAD = 1e-9  # of the values' size; below it, what varies is rounding


class FTest(NamedTuple):
    people: int
    f: float = math.nan
    freedom: tuple[float, float] = (math.nan, math.nan)
    p_value: float = math.nan
    eta_squared: float = math.nan  # partial, within people


class Pair(NamedTuple):
    """The first condition less the second. The intervals are 95 %, and not corrected."""

    first: int
    second: int
    people: int
    difference: float = math.nan
    interval: Interval = _NO_INTERVAL
    effect_size: float = math.nan  # Cohen's dz within people, and Cohen's d between
    effect_interval: Interval = _NO_INTERVAL
    p_value: float = math.nan
    holm_p: float = math.nan


def whole_rows(table: Floats) -> Floats:
    """The people who have a value in every condition."""
    return np.asarray(table[np.isfinite(table).all(axis=1)])


def columns_of(table: Floats) -> list[Floats]:
    """Each condition's known values."""
    return [column[np.isfinite(column)] for column in table.T]


def repeated_anova(table: Floats) -> FTest:
    """One factor within people, with Greenhouse and Geisser's correction."""
    table = whole_rows(table)
    people, count = table.shape
    if people < 2 or count < 2:
        return FTest(people)
    centred = table - table.mean(axis=1, keepdims=True)
    residuals = centred - centred.mean(axis=0)
    if not _varies(residuals, table):
        return FTest(people)
    scatter = residuals.T @ residuals
    explained, error = people * float((centred.mean(axis=0) ** 2).sum()), float(np.trace(scatter))
    above = error**2 / float((scatter**2).sum())
    below = above * (people - 1)
    f = explained / error * (people - 1)
    return FTest(people, f, (above, below), float(stats.f.sf(f, above, below)), explained / (explained + error))


def welch_anova(table: Floats) -> FTest:
    """One factor between people, whose groups need not vary equally."""
    groups = columns_of(table)
    sizes, count = np.array([len(group) for group in groups]), len(groups)
    if count < 2 or sizes.min() < 2 or not all(_varies(group - group.mean(), group) for group in groups):
        return FTest(int(sizes.sum()))
    means = np.array([group.mean() for group in groups])
    weights = sizes / np.array([group.var(ddof=1) for group in groups])
    unevenness = float(((1 - weights / weights.sum()) ** 2 / (sizes - 1)).sum()) / (count**2 - 1)
    f = float(weights @ (means - np.average(means, weights=weights)) ** 2) / (count - 1)
    f /= 1 + 2 * (count - 2) * unevenness
    freedom = (count - 1.0, 1 / (3 * unevenness))
    everyone = np.concatenate(groups)
    eta_squared = float(sizes @ (means - everyone.mean()) ** 2 / (everyone.var() * len(everyone)))
    return FTest(len(everyone), f, freedom, float(stats.f.sf(f, *freedom)), eta_squared)


def rank_p(table: Floats, within: bool) -> float:
    """The same question on ranks: Friedman's test (Wilcoxon's for two conditions), or Kruskal and Wallis's."""
    groups = list(whole_rows(table).T) if within else columns_of(table)
    groups = [group.round(9) for group in groups]
    if len(groups) < 2 or min(map(len, groups)) < 2 or np.ptp(np.concatenate(groups)) == 0:
        return math.nan
    with quietly():
        if not within:
            return float(stats.kruskal(*groups).pvalue)
        if len(groups) > 2:
            return float(stats.friedmanchisquare(*groups).pvalue)
        differences = (groups[0] - groups[1]).round(9)
        return float(stats.wilcoxon(differences).pvalue) if differences.any() else math.nan


def pairs(table: Floats, within: bool) -> list[Pair]:
    """Every two conditions, by the paired t test or Welch's, with Holm's correction over these pairs."""
    compare = _paired if within else _unpaired
    found = [compare(table, *places) for places in itertools.combinations(range(table.shape[1]), 2)]
    corrected = holm([pair.p_value for pair in found])
    return [pair._replace(holm_p=p) for pair, p in zip(found, corrected, strict=True)]


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction. A test that could not be made does not count."""
    known = sorted((p, at) for at, p in enumerate(p_values) if math.isfinite(p))
    corrected, highest = [math.nan] * len(p_values), 0.0
    for rank, (p, at) in enumerate(known):
        highest = max(highest, min(1.0, p * (len(known) - rank)))
        corrected[at] = highest
    return corrected


def order_effect(table: Floats, positions: Floats) -> FTest:
    """Whether a condition's place in the order matters, once the person and the condition are allowed for."""
    people, conditions = np.nonzero(np.isfinite(table))
    values, count = table[people, conditions], len(set(people))
    if count < 2:
        return FTest(count)
    plain = np.column_stack([_indicators(people), _indicators(conditions)])
    full = np.column_stack([plain, _indicators(positions[people, conditions])])
    (plain_residuals, plain_rank), (residuals, rank) = _fitted(plain, values), _fitted(full, values)
    above, below = rank - plain_rank, len(values) - rank
    if above < 1 or below < 1 or not _varies(residuals, values):
        return FTest(count)
    error = float(residuals @ residuals)
    explained = max(0.0, float(plain_residuals @ plain_residuals) - error)
    f = explained / above / (error / below)
    return FTest(count, f, (above, below), float(stats.f.sf(f, above, below)), explained / (explained + error))


def mean_interval(values: Floats) -> Interval:
    """The 95 % interval of a mean."""
    if len(values) < 2:
        return _NO_INTERVAL
    reach = float(stats.t.isf(_TAIL, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))
    return float(values.mean()) - reach, float(values.mean()) + reach


def _paired(table: Floats, first: int, second: int) -> Pair:
    both = whole_rows(table[:, [first, second]])
    differences, people = both[:, 0] - both[:, 1], len(both)
    if not people:
        return Pair(first, second, 0)
    mean = float(differences.mean())
    if not _varies(differences - mean, both):
        return Pair(first, second, people, mean)
    size = mean / float(differences.std(ddof=1))
    p_value = float(2 * stats.t.sf(abs(size) * math.sqrt(people), people - 1))
    sizes = _effect_interval(size, math.sqrt(people), people - 1)
    return Pair(first, second, people, mean, mean_interval(differences), size, sizes, p_value)


def _unpaired(table: Floats, first: int, second: int) -> Pair:
    a, b = columns_of(table[:, [first, second]])
    people = len(a) + len(b)
    if not (len(a) and len(b)):
        return Pair(first, second, people)
    difference, residuals = float(a.mean() - b.mean()), np.concatenate([a - a.mean(), b - b.mean()])
    if min(len(a), len(b)) < 2 or not _varies(residuals, np.concatenate([a, b])):
        return Pair(first, second, people, difference)
    with quietly():
        test = stats.ttest_ind(a, b, equal_var=False)
    low, high = test.confidence_interval()
    size = difference / math.sqrt(float(residuals @ residuals) / (people - 2))
    sizes = _effect_interval(size, math.sqrt(len(a) * len(b) / people), people - 2)
    return Pair(first, second, people, difference, (float(low), float(high)), size, sizes, float(test.pvalue))


def _effect_interval(size: float, scale: float, freedom: int) -> Interval:
    """The effects under which the observed t lies at either tail of the noncentral t distribution."""
    t = size * scale
    # That distribution is (normal + noncentrality) / spread. Averaging over spreads is stable however large t is.
    spreads = np.sqrt(stats.chi2.ppf((np.arange(500) + 0.5) / 500, freedom) / freedom)

    def noncentrality(share_below: float) -> float:
        def excess(guess: float) -> float:
            return float(special.ndtr(t * spreads - guess).mean()) - share_below

        reach = 10 + 5 * abs(t)
        return float(optimize.brentq(excess, -reach, reach))

    return noncentrality(1 - _TAIL) / scale, noncentrality(_TAIL) / scale


def _varies(residuals: Floats, values: Floats) -> bool:
    return bool(np.abs(residuals).max() > _NO_SPREAD * np.abs(values).max())


def _indicators(labels: np.ndarray) -> Floats:
    return np.asarray(labels[:, np.newaxis] == np.unique(labels), float)


def _fitted(design: Floats, values: Floats) -> tuple[Floats, int]:
    weights, _, rank, _ = np.linalg.lstsq(design, values)
    return values - design @ weights, int(rank)
