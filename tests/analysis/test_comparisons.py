"""The comparison of conditions, against SciPy and statsmodels."""

import math

import numpy as np
import pandas
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

from affectloop.analysis.study import comparisons

SHAPES = [(6, 2), (12, 3), (9, 5)]


def table_of(people, count):
    random = np.random.default_rng(people)
    return random.normal(np.arange(count) / 2, 1 + np.arange(count), (people, count)) + random.normal(0, 2, (people, 1))


def long_form(table, **more):
    people, conditions = np.indices(table.shape)
    columns = {"value": table, "person": people, "condition": conditions, **more}
    return pandas.DataFrame({name: own.ravel() for name, own in columns.items()}).dropna()


@pytest.mark.parametrize(("people", "count"), SHAPES)
def test_within_people(people, count):
    table = table_of(people, count)
    theirs = AnovaRM(long_form(table), "value", "person", ["condition"]).fit().anova_table.iloc[0]
    ours = comparisons.repeated_anova(np.vstack([table, [np.nan, *range(count - 1)]]))
    contrasts = np.linalg.svd(np.eye(count) - 1 / count)[0][:, :-1]
    roots = np.linalg.eigvalsh(contrasts.T @ np.cov(table.T) @ contrasts)
    epsilon = roots.sum() ** 2 / (count - 1) / (roots**2).sum()
    f, above, below = theirs["F Value"], theirs["Num DF"], theirs["Den DF"]
    assert (ours.people, ours.f, *ours.freedom) == pytest.approx((people, f, epsilon * above, epsilon * below))
    assert ours.p_value == pytest.approx(stats.f.sf(f, epsilon * above, epsilon * below))
    assert ours.eta_squared == pytest.approx(f * above / (f * above + below))
    on_ranks = stats.friedmanchisquare(*table.T) if count > 2 else stats.wilcoxon(*table.T)
    assert comparisons.rank_p(table, True) == pytest.approx(on_ranks.pvalue)
    pairs = comparisons.pairs(table, True)
    for pair in pairs:
        test, scale = stats.ttest_rel(table[:, pair.first], table[:, pair.second]), math.sqrt(people)
        assert (pair.p_value, *pair.interval) == pytest.approx((test.pvalue, *test.confidence_interval()))
        assert pair.effect_size == pytest.approx(test.statistic / scale)
        tails = [stats.nct.cdf(test.statistic, people - 1, size * scale) for size in pair.effect_interval]
        assert tails == pytest.approx([0.975, 0.025], abs=2e-4)
    assert [pair.holm_p for pair in pairs] == pytest.approx(multipletests([p.p_value for p in pairs], method="holm")[1])


@pytest.mark.parametrize(("people", "count"), SHAPES)
def test_between_people(people, count):
    table = table_of(people, count)
    table[:2, 0] = np.nan
    groups = comparisons.columns_of(table)
    theirs, ours = anova_oneway(groups, use_var="unequal"), comparisons.welch_anova(table)
    assert (ours.f, *ours.freedom, ours.p_value) == pytest.approx((theirs.statistic, *theirs.df, theirs.pvalue))
    assert ours.eta_squared == pytest.approx(ols("value ~ C(condition)", long_form(table)).fit().rsquared)
    assert comparisons.rank_p(table, False) == pytest.approx(stats.kruskal(*groups).pvalue)
    pair, (a, b) = comparisons.pairs(table, False)[0], groups[:2]
    welch, student = stats.ttest_ind(a, b, equal_var=False), stats.ttest_ind(a, b)
    scale = math.sqrt(len(a) * len(b) / (len(a) + len(b)))
    assert (pair.p_value, *pair.interval) == pytest.approx((welch.pvalue, *welch.confidence_interval()))
    assert pair.effect_size == pytest.approx(student.statistic / scale)
    tails = [stats.nct.cdf(student.statistic, student.df, size * scale) for size in pair.effect_interval]
    assert tails == pytest.approx([0.975, 0.025], abs=2e-4)


def test_the_order_check_with_a_missing_value():
    positions = (np.arange(12)[:, np.newaxis] + np.arange(3)) % 3 + 1.0
    table = table_of(12, 3) + 2 * positions
    table[4, 1] = np.nan
    model = ols("value ~ C(person) + C(condition) + C(position)", long_form(table, position=positions)).fit()
    theirs, ours = anova_lm(model, typ=2).loc["C(position)"], comparisons.order_effect(table, positions)
    assert (ours.f, ours.p_value, *ours.freedom) == pytest.approx((theirs["F"], theirs["PR(>F)"], 2, model.df_resid))
    assert math.isnan(comparisons.order_effect(table, np.tile([1.0, 2, 3], (12, 1))).p_value)


@pytest.mark.parametrize(
    "table", [np.full((5, 3), 0.1), np.tile([0.1, 0.2, 0.7], (5, 1)), np.ones((1, 3)), np.full((4, 3), np.nan)]
)
def test_what_does_not_vary_or_is_too_little_gives_no_p(table):
    found = [comparisons.repeated_anova(table), comparisons.welch_anova(table)]
    found += [*comparisons.pairs(table, True), *comparisons.pairs(table, False)]
    assert all(math.isnan(own.p_value) for own in found)
