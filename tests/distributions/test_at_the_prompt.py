"""Printing, tables of critical values, and loops of scalar calls."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankstats
from rankstats import LinearRank, bagai, critical_values, signed_rank, wilcoxon_u, wilcoxon_w
from rankstats._distributions import critical
from tests.reference import counts


@pytest.mark.parametrize(
    "source",
    [
        "bagai",
        "wilcoxon_u(10, 12)",
        "wilcoxon_w([3, 4], n=5, loc=0.5, method='edgeworth')",
        "signed_rank(9, method=BoundedMethod(rtol=0.01))",
        "LinearRank('klotz', 6, 10)(loc=1)",
        "LinearRank([1, 2.5, 2.5, 4], 2)",
        "StratifiedRank([LinearRank('wilcoxon', 3, 4), LinearRank([0, 1], 1)], weights=[0.5, 2])",
    ],
)
def test_a_distribution_prints_as_its_call(source):
    assert repr(eval(source, vars(rankstats).copy())) == source


def test_many_scores_are_shortened():
    assert repr(LinearRank(np.arange(500), 2)) == "LinearRank([0, 1, 2, ..., 497, 498, 499], 2)"


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_table_agrees_with_integer_counts(alternative, monkeypatch):
    monkeypatch.setattr(critical, "quantile", None)  # the table needs no search
    sizes, levels = np.array([1, 2, 3, 4, 9, 16]), ["0.001", "0.05", "0.1", "0.5"]
    alpha = np.array(levels, dtype=float)[:, None, None]
    table = critical_values(wilcoxon_w(sizes[:, None], sizes, loc=1), alpha, alternative)
    sides = 1 + (alternative == "two-sided")
    for i, j, k in np.ndindex(table.size.shape):
        m, n = int(sizes[j]), int(sizes[k])
        ways, total = (
            counts.Table(counts.subset_counts(range(1, m + n + 1), m)),
            math.comb(m + n, m),
        )
        tails = [Fraction(int(each), total) for each in np.cumsum(ways.counts)]
        inside = [tail for tail in tails if tail <= Fraction(levels[i]) / sides]
        ends = np.array(ways.support)[[len(inside) - 1, -len(inside)]] + 1.0
        ends[[alternative == "greater" or not inside, alternative == "less" or not inside]] = np.nan
        size = float(sides * max(inside, default=0))
        assert_array_equal([each[i, j, k] for each in table], [*ends, size])


def test_a_large_table_agrees_with_single_searches():
    m, n = np.arange(60, 101, 2), np.arange(70, 141, 7)
    table = np.array(critical_values(wilcoxon_u(m[:, None], n), 1e-30))
    for i, j in [(0, 0), (20, 0), (20, 10), (7, 4)]:
        assert_allclose(table[:, i, j], critical_values(wilcoxon_u(m[i], n[j]), 1e-30), rtol=1e-10)


@pytest.mark.parametrize(
    "dist",
    [wilcoxon_u(200, 200), wilcoxon_w(3, 3, loc=2.1), signed_rank(n=300), bagai(40)],
    ids=repr,
)
@pytest.mark.parametrize("name", ["cdf", "sf", "logcdf", "logsf"])
def test_scalar_calls_agree_with_an_array(dist, name):
    function, (low, high) = getattr(dist, name), dist.support()
    x = [*np.linspace(low - 1, high + 1, 23), *(low + np.arange(-2, 600, 85)), 255, 256, np.nan]
    x += [high - 1, high, np.inf]
    assert_allclose([function(each) for each in x], function(x), rtol=1e-10)
    assert function(x[9], method="normal") == function([x[9]], method="normal")[0]


def test_a_lone_argument_of_rvs_is_a_shift_and_is_warned_of():
    dist = rankstats.mannwhitneyu([1, 2, 3], [4, 5, 6]).null_distribution
    with pytest.warns(rankstats.DataWarning, match="`loc`.*pass size=1000"):
        shifted = dist.rvs(1000, random_state=0)
    assert shifted == dist.rvs(loc=1000, random_state=0) == dist(1000).rvs(random_state=0)
    assert dist.rvs(1000, 7).shape == dist.rvs(1000, size=7).shape == (7,)
