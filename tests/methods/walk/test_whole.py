"""The walk that keeps every path, against integer counts."""

import math
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import rankstats
from rankstats._laws.cumulants import moments_from_cumulants
from rankstats._methods.exact.budget import SECOND, Limits
from rankstats._methods.exact.walk import paths
from rankstats._methods.exact.walk.whole import walk_whole
from rankstats._methods.names import METHODS
from tests.methods.walk.cases import KINDS, index_counts, log_tail, margins, table_law
from tests.reference.tables import moment

EXACT = METHODS["exact"]


@settings(max_examples=30)
@given(st.sampled_from(KINDS), margins(), st.floats(0, 0.999))
def test_tails_masses_and_moments_are_the_counted_ones(kind, pair, place):
    law, counts = table_law(kind, *pair), index_counts(kind, *pair)
    total = sum(counts.values())
    assert law.top == max(counts)
    pmf = np.array([counts.get(k, 0) / total for k in range(law.top + 1)])
    assert_allclose(np.exp(EXACT._evaluator(law).mass(np.arange(law.top + 1)).log), pmf, rtol=1e-12)
    k = int(place * law.top)
    for upper in (False, True):
        found = EXACT._evaluator(law).tail(np.array([k]), upper).log
        assert_allclose(found, log_tail(counts, k, upper), atol=1e-12)
    assert moments_from_cumulants(law.cumulants(6)) == [moment(counts, r) for r in range(7)]
    assert law.variance == pytest.approx(moment(counts, 2, law.exact_mean), rel=1e-13)
    assert not law.symmetric or (pmf == pmf[::-1]).all()
    assert (pmf * law.outcomes).round(6).tolist() == (pmf * law.outcomes).round().tolist()


LARGER = [
    ((5, 4, 6), (1, 2, 1, 1, 4, 1, 3, 1, 1)),  # small columns on both sides of the largest
    ((12, 11, 13), (10, 14, 12)),  # large columns
    ((300, 2, 1, 1), (1, 299, 3, 1)),  # nearly all one tie
]


@pytest.mark.parametrize("pair", LARGER)
@pytest.mark.parametrize("kind", KINDS)
def test_larger_tables_from_end_to_end(kind, pair, monkeypatch):
    law, counts = table_law(kind, *pair), index_counts(kind, *pair)
    # Beyond 3r/2 observations, Kendall's moments are extrapolated.
    assert moments_from_cumulants(law.cumulants(6)) == [moment(counts, r) for r in range(7)]
    values = sorted(counts)
    for k in values[:2] + values[len(values) // 3 :: len(values) // 3] + values[-3:-1]:
        if k < law.top:
            upper = k > law.mean
            found = EXACT._evaluator(law).tail(np.array([k]), upper).log
            assert_allclose(found, log_tail(counts, k, upper), atol=1e-11)
    monkeypatch.setattr(paths, "_SLOTS_PER_CHILD", 0)
    monkeypatch.setattr(paths, "_CHILDREN_AT_ONCE", 200)
    k = int(law.mean)
    assert_allclose(
        EXACT._evaluator(law).tail(np.array([k]), False).log, log_tail(counts, k, False)
    )


def test_high_moments_of_a_linear_statistic():
    pair = (3, 4, 2, 5), (1, 2, 4, 3, 3, 1)
    found = moments_from_cumulants(table_law("linear", *pair).cumulants(20))
    assert found == [moment(index_counts("linear", *pair), r) for r in range(21)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_tail_far_below_the_least_float(kind):
    """With three equal groups and grades, the second most extreme tables exchange one pair."""
    n = 900
    law = table_law(kind, (n,) * 3, (n,) * 3)
    second = law.top - (1 if kind == "linear" else 2 * n)
    outcomes = math.factorial(3 * n) // math.factorial(n) ** 3
    found = EXACT._evaluator(law).tail(np.array([second - 1]), True).log
    assert_allclose(found, math.log(1 + 2 * n * n) - math.log(outcomes), atol=1e-10, rtol=0)


def test_irrational_scores_are_counted_as_their_true_sums():
    """Logarithms of whole numbers tie wherever the products of those do."""
    doses, numbers = [0, 0, 1, 1, 2, 2, 3], [2, 3, 4, 6, 8, 9, 12]
    products = [
        math.prod(number**dose for dose, number in zip(order, numbers))
        for order in set(permutations(doses))
    ]
    dist = rankstats.LinearRank(np.log(numbers), constants=np.sqrt(2) * np.array(doses))
    points = sorted(set(products))[::7]
    expected = [
        Fraction(sum(each <= point for each in products), len(products)) for point in points
    ]
    found = dist.cdf(np.sqrt(2) * np.log(np.array(points, dtype=float)), method="exact")
    assert_allclose(found, np.array(expected, dtype=float), rtol=1e-12)


@pytest.mark.parametrize("size", [22, 40, 300, 20_000])
def test_a_hopeless_walk_is_refused_before_it_grows(size, monkeypatch):
    made = []
    merged = paths.Children.merged
    monkeypatch.setattr(paths.Children, "merged", lambda own: made.append(own.count) or merged(own))
    x, y = np.random.default_rng(size).normal(size=(2, size))
    with pytest.raises(rankstats.ExactTooLargeError, match="method='simulated'"):
        rankstats.spearmanr(x, y, method="exact")
    assert sum(made) < 5e7


def test_the_memory_limit_is_kept():
    law = table_law("linear", (1,) * 12, (1,) * 12)
    network, k = law.network(math.inf), int(law.mean)
    assert walk_whole(network, k, k, Limits(2**24, SECOND, 12))
    assert not walk_whole(network, k, k, Limits(2**18, SECOND, 12))


def promised_data(groups, size, seed):
    """Any ties, and a statistic near its mean, where the walk is longest."""
    rng = np.random.default_rng(seed)
    count = groups * size
    while True:
        values = rng.integers(0, rng.choice([5, 6, 8, 12, count, 3 * count]), count)
        other = np.arange(count) // size if size > 1 else rng.integers(0, 3 * count, count)
        if abs(np.corrcoef(values, other)[0, 1]) < 0.05:
            return np.split(values, groups) if size > 1 else (values, other)


PROMISED = [(3, 20), (4, 10), (5, 7), (14, 1)]


@pytest.mark.parametrize(
    ("groups", "size", "seed"),
    [(*PROMISED[0], 0), (*PROMISED[3], 0)]
    + [
        pytest.param(*each, seed, marks=pytest.mark.slow)
        for each in PROMISED
        for seed in range(1, 60)
    ],
)
def test_the_default_is_exact_where_it_is_promised(groups, size, seed):
    names = ["jonckheere_test", "cuzick_test"] if size > 1 else ["kendalltau", "spearmanr"]
    data = promised_data(groups, size, seed)
    assert [getattr(rankstats, name)(*data).method for name in names] == ["exact"] * 2
