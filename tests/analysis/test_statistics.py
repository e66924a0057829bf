import numpy as np
import pandas
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from affectloop.analysis.study import statistics
from affectloop.analysis.study.stress_section import segment_features


def test_the_binomial_test_gives_the_papers_values():
    assert [round(statistics.binomial(positive, 11).p_value, 3) for positive in (10, 7, 3)] == [0.006, 0.274, 0.967]


def test_the_rank_tests_are_exact_on_small_samples_and_their_effects_have_a_sign():
    assert statistics.wilcoxon([-1, *range(2, 12), 0, np.nan]) == pytest.approx((1, 4 / 2**11, 64 / 66))
    assert statistics.mann_whitney([1, 2, 3], [4, 5, 6, np.nan]) == pytest.approx((0, 2 / 20, -1))
    assert statistics.spearman([1, 2, 3, 4], [2, 4, 8, 16]) == pytest.approx((4, 2 / 24, 1))


@pytest.mark.parametrize("count", [2, 5, 8, 14])
def test_the_signed_rank_test_with_ties_is_scipys(count):
    values = np.random.default_rng(count).choice([-3, -1, 1, 2, 3], count)
    assert statistics.wilcoxon(values)[:2] == pytest.approx(tuple(stats.wilcoxon(values)))


def test_what_the_data_cannot_support_is_unknown():
    tests = [
        statistics.wilcoxon([0, 0]),
        statistics.spearman([1, 1, 1], [1, 2, 3]),
        statistics.mann_whitney([1], [2, 3]),
    ]
    assert np.isnan([test.p_value for test in tests]).all()
    assert statistics.mixed_anova([np.ones((3, 2)), np.ones((1, 2))]) == {}


@pytest.mark.parametrize(("sizes", "levels"), [((5, 8), 7), ((4, 4, 6), 2)])
def test_the_mixed_anova_has_the_sums_of_squares_of_statsmodels(sizes, levels):
    random = np.random.default_rng(0)
    groups = []
    rows = []
    for number, size in enumerate(sizes):
        random_walks = random.normal(size=(size, levels)).cumsum(axis=1)
        groups.append(random_walks + number * np.arange(levels) / 3)
        for person in groups[-1]:
            for level, value in enumerate(person):
                rows.append({"group": number, "level": level, "own": value - person.mean(), "mean": person.mean()})
    frame = pandas.DataFrame(rows)
    found = statistics.mixed_anova(groups)
    sums = anova_lm(ols("own ~ C(level, Sum) * C(group, Sum)", frame).fit(), typ=3).sum_sq
    for name, row in (("within", "C(level, Sum)"), ("interaction", "C(level, Sum):C(group, Sum)")):
        assert found[name].partial_eta_squared == pytest.approx(sums[row] / (sums[row] + sums["Residual"]))
    between = anova_lm(ols("mean ~ C(group)", frame[frame.level == 0]).fit())
    assert (found["between"].f, found["between"].p_value) == pytest.approx(tuple(between.iloc[0, -2:]))
    # A random walk is far from spherical, so the correction must take a good part of the freedom.
    corrected_freedom, _ = found["within"].freedom
    assert 1 - 1e-9 <= corrected_freedom <= max(1 + 1e-9, 0.8 * (levels - 1))


def test_the_five_features_of_a_ramp():
    assert segment_features(np.linspace(0.2, 0.6, 1001)) == pytest.approx([0.4, 0.4, 0.4, 0.4, 0.04])
