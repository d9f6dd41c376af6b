"""The distributions of Spearman's, Kendall's and Jonckheere's statistics, and of general sums."""

from collections import Counter
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rankstats
from rankstats import Jonckheere, Kendall, LinearRank, StratifiedRank, critical_values, spearman_d
from tests.reference.tables import concordance_counts, convolved, linear_counts, moment


def scaled(law, factor, shift=0):
    return Counter({value * factor + shift: count for value, count in law.items()})


def sums(constants, scores):
    return linear_counts(constants, [1] * len(scores), scores, [1] * len(scores))


BLOCK = [1, 2.5, 2.5, 4]
HALF, TENTH = Fraction(1, 2), Fraction(1, 10)
CASES = {
    "spearman_d": (
        lambda: spearman_d(6),
        lambda: Counter(sum((i - j) ** 2 for i, j in enumerate(p)) for p in permutations(range(6))),
    ),
    "Kendall": (
        lambda: Kendall([2, 3, 1, 2], [1, 4, 3]),
        lambda: concordance_counts([2, 3, 1, 2], [1, 4, 3]),
    ),
    "Kendall, two values": (
        lambda: Kendall([2, 3, 1, 2], [5, 3]),
        lambda: concordance_counts([2, 3, 1, 2], [5, 3]),
    ),
    "Jonckheere": (
        lambda: Jonckheere([2, 3, 2]),
        lambda: scaled(concordance_counts([2, 3, 2], [1] * 7), HALF, 8),
    ),
    "Jonckheere, tied": (
        lambda: Jonckheere([2, 3, 2], [3, 1, 1, 2]),
        lambda: scaled(concordance_counts([2, 3, 2], [3, 1, 1, 2]), HALF, 8),
    ),
    "decimals": (
        lambda: LinearRank([0.3, -0.1, 0.3, 1.2, 0.7], constants=[0, 5, 1, 1, -2]),
        lambda: scaled(sums([0, 5, 1, 1, -2], [3, -1, 3, 12, 7]), TENTH),
    ),
    "two constants": (
        lambda: LinearRank("wilcoxon", constants=[3, 3, 7, 7, 7]),
        lambda: sums([3, 3, 7, 7, 7], [1, 2, 3, 4, 5]),
    ),
    "Page's L": (
        lambda: StratifiedRank([LinearRank(BLOCK, constants=[1, 2, 3, 4])] * 3),
        lambda: scaled(convolved([sums([1, 2, 3, 4], [2, 5, 5, 8])] * 3), HALF),
    ),
    "mixed strata": (
        lambda: StratifiedRank(
            [
                LinearRank(BLOCK, constants=[1, 2, 3, 4]),
                LinearRank([1, 2, 6], 2),
                LinearRank([4], 1),
            ],
            [-1, 0.1, 1],
        ),
        lambda: convolved(
            [
                scaled(sums([1, 2, 3, 4], [2, 5, 5, 8]), -HALF, 4),
                scaled(sums([0, 1, 1], [1, 2, 6]), TENTH),
            ]
        ),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_distribution_is_the_counted_one(name):
    dist, law = (make() for make in CASES[name])
    points = np.array(sorted(law), dtype=float)
    pmf = np.array([law[value] for value in sorted(law)]) / sum(law.values())
    assert_allclose(dist.support(), points[[0, -1]], atol=1e-12)
    assert_allclose(dist.pmf(points), pmf, rtol=1e-12)
    assert_allclose(dist.cdf(points), pmf.cumsum(), rtol=1e-12)
    assert_allclose(dist.sf(points[:-1]), pmf[:0:-1].cumsum()[::-1], rtol=1e-12)
    assert_allclose(dist.ppf(pmf.cumsum() - pmf / 2), points, atol=1e-12)
    assert_allclose(
        [dist.moment(r) for r in (1, 2, 3)], [float(moment(law, r)) for r in (1, 2, 3)], atol=1e-9
    )
    assert dist.entropy() == pytest.approx(-pmf @ np.log(pmf))
    lower = points[pmf.cumsum() <= 0.15][-1]
    upper = points[pmf[::-1].cumsum()[::-1] <= 0.15][0]
    assert_allclose(critical_values(dist, 0.3)[:2], [lower, upper], atol=1e-12)
    draws = dist.rvs(size=2000, random_state=0)
    assert np.abs(draws[:, None] - points).min(axis=1).max() < 1e-9
    assert abs(draws.mean() - dist.mean()) < 4 * dist.std() / np.sqrt(2000)


def test_blocks_too_large_to_list_are_walked_together(monkeypatch):
    monkeypatch.setattr("rankstats._methods.table_laws._MAX_LISTED_OUTCOMES", 0)
    for name in ("Page's L", "mixed strata"):
        test_a_distribution_is_the_counted_one(name)


def test_spearmans_critical_values_are_the_printed_ones():
    """The two-sided 5% points of rho, from Zar (1972), Journal of the American Statistical
    Association 67, 578-580.
    """
    n = np.arange(5, 13)
    rho = 1 - 6 * critical_values(spearman_d(n), 0.05).lower / (n**3 - n)
    assert_array_equal(rho.round(3), [1, 0.886, 0.786, 0.738, 0.7, 0.648, 0.618, 0.587])


@pytest.mark.parametrize(
    "result",
    [
        rankstats.spearmanr([1, 1, 2, 3, 5], [2, 1, 4, 4, 3]),
        rankstats.kendalltau([1, 1, 2, 3, 5], [2, 1, 4, 4, 3]),
        rankstats.jonckheere_test([1, 2], [2, 5], [3, 6]),
        rankstats.jonckheere_test([1, 2], [4, 5], [3, 6]),
        rankstats.cuzick_test([1, 2], [4, 5], [3, 6], doses=[0, 0.5, 4]),
    ],
)
def test_a_null_distribution_prints_as_a_call_that_makes_it(result):
    null = result.null_distribution
    again = eval(repr(null), vars(rankstats))
    assert_allclose(again.support(), null.support(), rtol=1e-12)
    assert_allclose(again.stats("mvsk"), null.stats("mvsk"), atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearRank([1, 2], 1, constants=[1, 2]), "one or the other"),
        (lambda: LinearRank([1, 2, 3], constants=[1, 2]), "one entry for each score"),
        (lambda: LinearRank([1, 2], constants=[1, np.inf]), "`constants` must all be finite"),
        (lambda: Jonckheere([2, 2], [1, 2]), "`sizes` and `ties` must have the same total"),
        (lambda: Jonckheere([2, 0]), "`sizes` must hold whole numbers"),
        (lambda: spearman_d.mean(10**7), "`n` must be at most"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
