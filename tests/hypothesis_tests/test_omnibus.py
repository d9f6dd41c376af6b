"""Kruskal and Wallis' test and Friedman's, against enumeration and SciPy."""

import inspect
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import rankstats as r
from tests.reference.tables import (
    doubled_ranks,
    friedman_chi,
    friedman_counts,
    kruskal_counts,
    kruskal_h,
    pvalue,
)

GROUPS = [1, 3, 3, 7], [2, 4, 8], [3, 6, 9, 9]
TREATMENTS = [1, 2, 2, 4, 3], [2, 2, 3, 5, 1], [4, 3, 3, 6, 5]


def counted_kruskal(samples, scores, midp=False):
    sizes = list(map(len, samples))
    sums = [sum(own) for own in np.split(np.array(scores, dtype=object), np.cumsum(sizes)[:-1])]
    h = kruskal_h(sizes, sums, scores)
    return float(h), float(pvalue(kruskal_counts(sizes, scores), h, "greater", midp=midp))


def assert_counted(result, statistic, expected):
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(expected, rel=1e-12)
    assert np.nan_to_num(result.statistic) == pytest.approx(statistic, abs=1e-12)


def test_small_values_are_correctly_rounded():
    assert r.kruskal([0] * 20, [0] * 20, [0, 2, 3]).pvalue == 1 / 301
    assert r.friedmanchisquare(*np.transpose([[0, 0, 1]] * 3 + [[0, 0, 0]] * 2)).pvalue == 1 / 9


@settings(max_examples=50)
@given(
    st.lists(st.lists(st.integers(0, 5), min_size=1, max_size=3), min_size=2, max_size=4),
    st.booleans(),
)
def test_groups_against_every_assignment(samples, midp):
    pooled = [value for sample in samples for value in sample]
    for scores, own in (("wilcoxon", doubled_ranks(pooled)), ("identity", pooled)):
        result = r.kruskal(*(np.divide(each, 10) for each in samples), scores=scores, midp=midp)
        assert_counted(result, *counted_kruskal(samples, own, midp))


@settings(max_examples=50)
@given(
    st.integers(2, 5).flatmap(
        lambda k: st.lists(
            st.lists(st.integers(0, 3), min_size=k, max_size=k), min_size=1, max_size=4
        )
    ),
    st.booleans(),
)
def test_blocks_against_every_order(blocks, midp):
    ranks = list(map(doubled_ranks, blocks))
    statistic = friedman_chi(np.sum(ranks, axis=0).tolist(), ranks)
    expected = pvalue(friedman_counts(ranks), statistic, "greater", midp=midp)
    result = r.friedmanchisquare(*np.transpose(blocks), midp=midp)
    assert_counted(result, float(statistic), float(expected))


@pytest.mark.parametrize("samples", [GROUPS, ([1, 4], [2, 8], [3, 5], [6, 7]), GROUPS[:2]])
def test_savage_scores_tie_where_their_fractions_do(samples):
    pooled = np.concatenate(samples)
    size = len(pooled)
    each = np.cumsum([Fraction(1, size - i) for i in range(size)])
    scores = [np.mean(each[np.sort(pooled) == value]) for value in pooled]
    assert_counted(r.kruskal(*samples, scores="savage"), *counted_kruskal(samples, scores))


@pytest.mark.parametrize(
    "table",
    [
        [[9, 3, 0], [4, 5, 4], [1, 5, 5]],  # large columns
        [[4000, 1, 0, 0], [3001, 0, 1, 0], [50, 1, 1, 1]],  # too wide for whole numbers
        [[10**8, 1, 0], [10**8 + 7, 0, 0], [1009, 1, 1]],
    ],
)
def test_tables_of_counts(table):
    counts = np.sum(table, axis=0).tolist()
    sizes = np.sum(table, axis=1).tolist()
    scores = (2 * np.cumsum(counts) - counts - counts[0]).tolist()
    if sum(sizes) < 100:
        samples = [np.repeat(scores, row).tolist() for row in table]
        expected = counted_kruskal(samples, [value for own in samples for value in own])[1]
    else:
        # Each of the few values above the lowest goes to some group.
        rare = np.repeat(scores[1:], counts[1:]).tolist()
        observed = sum(Fraction(int(np.dot(row, scores)) ** 2, n) for row, n in zip(table, sizes))
        expected = 0
        for groups in np.ndindex(*[len(sizes)] * len(rare)):
            sums = [sum(s for s, g in zip(rare, groups) if g == i) for i in range(len(sizes))]
            if sum(Fraction(s * s, n) for s, n in zip(sums, sizes)) >= observed:
                ways = math.prod(math.perm(n, groups.count(i)) for i, n in enumerate(sizes))
                expected += ways / math.perm(sum(sizes), len(rare))
    result = r.kruskal(*[scores] * len(table), counts=table)
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("sizes", [(30, 30), (700, 90), (30_000, 20_001)])
def test_two_groups_are_a_two_sample_test_at_any_size(sizes):
    rng = np.random.default_rng(0)
    x, y = (
        rng.normal(shift / math.sqrt(sizes[1]), 1, n).round(1) for shift, n in zip((0, 5), sizes)
    )
    result = r.kruskal(x, y)
    assert result.method == "exact"
    assert result.pvalue == pytest.approx(
        r.mannwhitneyu(x, y, two_sided="distance").pvalue, rel=1e-9
    )


def test_two_groups_with_irrational_scores_are_bounded():
    x, y = np.random.default_rng(0).normal([[0], [0.5]], 1, (2, 60))
    result = r.kruskal(x, y[:50], scores="normal")
    low, high = r.linear_rank_test(x, y[:50], "normal", two_sided="distance").pvalue_bounds
    assert result.method == "bounded"
    assert result.pvalue_bounds[0] <= high <= 1.002 * result.pvalue_bounds[0]
    assert low <= result.pvalue_bounds[1]


def test_two_treatments_are_the_sign_test_at_any_size():
    x, y = np.random.default_rng(0).normal([[0], [0.04]], 1, (2, 50_000)).round(1)
    result = r.friedmanchisquare(x, y)
    assert result.method == "exact"
    expected = stats.binomtest(int((x > y).sum()), int((x != y).sum())).pvalue
    assert result.pvalue == pytest.approx(expected, rel=1e-8)


def test_on_zeros_and_ones_it_is_cochrans_q():
    data = np.random.default_rng(0).random((30, 4)) < [0.3, 0.4, 0.5, 0.6]
    by_treatment, by_block = data.sum(0), data.sum(1)
    q = 12 * by_treatment.var() * 4 / (4 * by_block.sum() - (by_block**2).sum())
    assert r.friedmanchisquare(*data.T).statistic == pytest.approx(q)


@pytest.mark.parametrize("name", ["kruskal", "friedmanchisquare"])
@pytest.mark.parametrize("decimals", [0, 1, 8])
def test_asymptotic_is_scipys(name, decimals):
    data = np.random.default_rng(decimals).normal(np.arange(4)[:, None, None] / 5, 1, (4, 30, 6))
    data = data.round(decimals)
    result = getattr(r, name)(*data, method="asymptotic")
    assert_allclose(tuple(result), tuple(getattr(stats, name)(*data)), rtol=1e-10)
    assert (result.method == "chi-squared").all()
    theirs = inspect.signature(getattr(stats, name)).parameters
    ours = inspect.signature(getattr(r, name)).parameters
    assert {key: ours[key].default for key in theirs} == {k: p.default for k, p in theirs.items()}


def test_a_far_chi_squared_tail_keeps_its_logarithm():
    result = r.kruskal(*np.arange(3000).reshape(3, -1), method="asymptotic")
    assert result.logpvalue == pytest.approx(-result.statistic / 2)  # with two degrees of freedom


@pytest.mark.parametrize("method", ["auto", "beta-polynomial", "asymptotic"])
@pytest.mark.parametrize("test", [r.kruskal, r.friedmanchisquare])
def test_a_batch_gives_each_rows_own_result(test, method):
    data = np.random.default_rng(0).normal(size=(3, 6, 5)).round(1)
    data[:, :, 2] = 1
    data[1, 2, 3] = np.nan
    frames = [pd.DataFrame(own, columns=list("abcde")) for own in data]
    result = test(*frames, method=method, nan_policy="omit", workers=map)
    alone = [test(*data[:, :, j], method=method, nan_policy="omit") for j in range(5)]
    assert_allclose(tuple(result), np.transpose(alone), rtol=1e-9)
    assert result.pvalue[2] == 1
    assert np.isnan(result.statistic[2])
    assert list(result.to_frame().index) == list("abcde")
    assert np.isnan(test(*frames, method=method).pvalue).tolist() == [0, 0, 0, 1, 0]
    assert alone[0].null_distribution.mean() == pytest.approx(2)


@pytest.mark.parametrize("scores", ["wilcoxon", "median", "identity"])
def test_a_formula_takes_counts_and_scores(scores):
    grades, table = [1, 2, 3, 9], [[3, 4, 1, 0], [1, 2, 5, 2], [0, 3, 2, 4]]
    samples = [np.repeat(grades, row) for row in table]
    result = r.kruskal(*[grades] * 3, counts=table, scores=scores, method="beta-polynomial")
    null = r.kruskal(*samples, scores=scores).null_distribution
    assert result.pvalue == pytest.approx(null.sf(result.statistic, method="beta-polynomial"))


def test_effect_sizes_and_a_result_without_a_z():
    result = r.kruskal(*GROUPS)
    assert result.epsilon_squared == pytest.approx(stats.kruskal(*GROUPS).statistic / 10)
    assert np.isnan(result.zstatistic)
    assert "zstatistic" not in repr(result)
    assert list(result.to_frame())[:4] == ["statistic", "pvalue", "epsilon_squared", "logpvalue"]
    assert "zstatistic" not in result.to_frame()
    assert r.friedmanchisquare([1, 2], [2, 5], [3, 9]).kendall_w == 1
    assert r.friedmanchisquare([1, 3], [2, 2], [3, 1]).kendall_w == 0
    for test in (r.kruskal, r.friedmanchisquare):
        assert not {"alternative", "two_sided"} & set(inspect.signature(test).parameters)


@pytest.mark.parametrize(
    "result", [r.kruskal(*GROUPS), r.kruskal(*GROUPS[:2]), r.friedmanchisquare(*TREATMENTS)]
)
def test_the_null_distribution_and_the_plot_give_the_pvalue(result):
    null = result.null_distribution
    assert null.sf(result.statistic) + null.pmf(result.statistic) == pytest.approx(result.pvalue)
    assert eval(repr(null), vars(r)).var() == pytest.approx(null.var())
    pyplot = pytest.importorskip("matplotlib.pyplot")
    ax = result.plot()
    assert ax.get_title().endswith("(exact)\nThis is the probability in red.")
    assert "chi-squared approximation" in [text.get_text() for text in ax.get_legend().get_texts()]
    pyplot.close("all")


@pytest.mark.parametrize("method", ["auto", "exact", "simulated", "beta-polynomial"])
def test_a_statistic_that_cannot_vary_has_a_pvalue_of_one(method):
    assert r.kruskal([1, 1], [1], [1, 1], method=method).pvalue == 1
    assert r.kruskal(*np.arange(500)[:, None], method=method).pvalue == 1
    assert r.kruskal([0, 0], [0, 0], [0, 5], method=method).pvalue == 1
    assert r.friedmanchisquare([1, 4], [2, 4], [3, 4], method=method).pvalue == 1


@pytest.mark.parametrize(
    ("test", "samples"),
    [(r.kruskal, ([1, 3], [2, 3, 5], [4, 6])), (r.friedmanchisquare, np.array(TREATMENTS)[:, :4])],
)
def test_a_full_permutation_test_is_the_exact_one(test, samples):
    result = test(*samples, method=stats.PermutationMethod())
    assert result.pvalue == pytest.approx(test(*samples).pvalue, rel=1e-12)


def test_sums_that_a_float_cannot_order_are_bounded():
    samples = [1e-20 * math.pi, 1e-20], [3e-20, 2e-20], [math.e, 4e-20]
    with pytest.warns(r.ApproximationWarning, match="floating point cannot tell"):
        result = r.kruskal(*samples, scores="identity")
    truth = counted_kruskal(samples, [Fraction(v) for own in samples for v in own])[1]
    assert result.pvalue_bounds[0] <= truth <= result.pvalue_bounds[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.kruskal([1, 2]), "two or more"),
        (lambda: r.kruskal([1, 2], [], [3]), r"`samples\[1\]` has no observations"),
        (lambda: r.friedmanchisquare([[1, 2], [3, 4]]), "two or more"),
        (lambda: r.friedmanchisquare([1, 2], [3], [4, 5]), "must have the same length"),
        (lambda: r.kruskal(*GROUPS, method="edgeworth"), "does not apply.*'beta-polynomial'"),
        (lambda: r.mannwhitneyu([1, 2], [3], method="beta-polynomial"), "does not apply"),
        (lambda: r.BetaPolynomialMethod(9), "`degree`"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def promised_data(name, count, size, seed):
    """Any ties, and a statistic near its mean, where the walk is longest."""
    rng = np.random.default_rng(seed)
    while True:
        values = 4 if (count, size) == (4, 10) else rng.choice([3, 5, 8, 15, 40, 150, 10**6])
        data = rng.integers(0, values, (count, size))
        if 0.2 < getattr(r, name)(*data, method="asymptotic").pvalue < 0.6:
            return data


PROMISED = [("kruskal", *shape) for shape in [(3, 10), (4, 5), (6, 3), (4, 10)]]
PROMISED += [("friedmanchisquare", *shape) for shape in [(3, 100), (4, 30), (5, 8)]]


@pytest.mark.parametrize(
    ("name", "count", "size", "seed"),
    [(*PROMISED[1], 0), (*PROMISED[6], 0)]
    + [
        pytest.param(*each, seed, marks=pytest.mark.slow)
        for each in PROMISED
        for seed in range(1, 40)
    ],
)
def test_the_default_is_exact_where_it_is_promised(name, count, size, seed):
    assert getattr(r, name)(*promised_data(name, count, size, seed)).method == "exact"
