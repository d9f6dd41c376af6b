import itertools
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rankstats import LinearRank, NormalMethod, bagai, critical_values, signed_rank, wilcoxon_u
from rankstats._methods.base import Evaluator
from tests.patterns import PATTERNS, doubled_midranks
from tests.reference import counts

TIED = doubled_midranks(PATTERNS["one decimal"](np.random.default_rng(0), 20_000))


@pytest.mark.parametrize(
    "dist", [wilcoxon_u(80, 90), signed_rank(150), bagai(90), LinearRank(TIED[:60] // 150, 25)]
)
def test_round_trips_over_a_whole_support(dist):
    x = np.arange(dist.support()[0], dist.support()[1] + 1)
    x = x[dist.pmf(x) > 0]
    low, high = x[dist.cdf(x) < 1 - 1e-9], x[dist.sf(x) < 1 - 1e-9]
    assert_array_equal(dist.ppf(dist.cdf(low)), low)
    assert_array_equal(dist.isf(dist.sf(high)), high)


@pytest.mark.parametrize(
    "dist",
    [
        wilcoxon_u(5000, 5000),
        wilcoxon_u(5 * 10**6, 5 * 10**6),
        wilcoxon_u(3, 10**5),
        bagai(10**7),
        LinearRank(TIED, 8000),
    ],
)
@pytest.mark.parametrize("q", [1e-12, 0.025, 0.5, 0.9])
def test_a_handful_of_evaluations_at_any_size(dist, q):
    with mock.patch.object(Evaluator, "tail", autospec=True, side_effect=Evaluator.tail) as tail:
        x = dist.ppf(q, method="exact")
    assert tail.call_count <= 8
    assert dist.cdf(x - 0.5) < q <= dist.cdf(x) * (1 + 1e-12)
    assert dist.ppf(dist.cdf(x)) == x


@pytest.mark.parametrize(
    "dist",
    [
        LinearRank("savage", 17, 17),
        LinearRank(np.repeat(np.sqrt([2, 3, 7, 19]), [300, 200, 250, 100]), 400),
        LinearRank(np.repeat([0, 30_011, 64_007], [30_000, 31_000, 29_000]), 40_000),
    ],
)
def test_lumpy_quantiles_take_few_evaluations(dist):
    with mock.patch.object(Evaluator, "tail", autospec=True, side_effect=Evaluator.tail) as tail:
        x = dist.ppf(0.025)
    assert tail.call_count <= 12
    assert dist.cdf(x) - dist.pmf(x) < 0.025 <= dist.cdf(x)


@pytest.mark.filterwarnings("ignore::rankstats.ApproximationWarning")
@pytest.mark.parametrize("method", ["normal", "edgeworth", "saddlepoint", NormalMethod(False)])
def test_approximate_quantiles_avoid_bagais_gaps(method):
    q = np.linspace(0.001, 0.999, 300)
    for x in (bagai.ppf(q, 6, method=method), bagai.isf(q, 6, method=method)):
        assert bagai.pmf(x, 6).all()
    region = critical_values(bagai(6), np.linspace(0.1, 0.9, 50), method=method)
    assert bagai.pmf([region.lower, region.upper], 6).all()


def expected_region(ways, alpha):
    table = counts.Table(ways)
    allowed = alpha * table.total
    at_least = [table.total - t + c for t, c in zip(table.through, table.counts)]
    lower = [(x, t) for x, t in zip(table.support, table.through) if t <= allowed]
    upper = [(x, t) for x, t in zip(table.support, at_least) if t <= allowed]
    ends = lower[-1] if lower else (np.nan, 0), upper[0] if upper else (np.nan, 0)
    return ends[0][0], ends[1][0], ends[0][1] / table.total, ends[1][1] / table.total


@given(
    st.lists(st.integers(0, 25), min_size=2, max_size=11), st.data(), st.sampled_from([1, np.pi])
)
def test_regions_are_the_largest_within_alpha(scores, data, unit):
    m = data.draw(st.integers(1, len(scores) - 1))
    alpha = Fraction(data.draw(st.sampled_from([1, 5, 10, 20, 25, 50])), 100)
    ways, dist = counts.subset_counts(scores, m), LinearRank(np.multiply(scores, unit), m)
    lower, upper, below, above = expected_region(ways, alpha)
    close = {"rtol": 1e-13, "atol": 1e-13}
    assert_allclose(
        critical_values(dist, float(alpha), "less"), (lower * unit, np.nan, below), **close
    )
    assert_allclose(
        critical_values(dist, float(alpha), "greater"), (np.nan, upper * unit, above), **close
    )
    lower, upper, below, above = expected_region(ways, alpha / 2)
    region = critical_values(dist, float(alpha))
    assert_allclose(region, (lower * unit, upper * unit, below + above), **close)
    assert region.size <= float(alpha)


@pytest.mark.parametrize(
    ("sizes", "m"),
    [([14, 31, 22], 30), ([40, 25, 61], 70), ([30, 21, 1, 45], 33), ([150, 190, 171], 200)],
)
def test_a_region_ends_at_its_last_point_however_unlikely(sizes, m):
    scores = doubled_midranks(np.repeat(np.arange(len(sizes)), sizes))
    ways = counts.sparse_subset_counts(*np.unique(scores, return_counts=True), m)
    percents = np.arange(1, 21)
    expected = np.array([expected_region(ways, Fraction(int(p), 100)) for p in percents])
    found = critical_values(LinearRank(scores / 2, m), percents / 50)
    assert_array_equal([found.lower, found.upper], expected.T[:2] / 2)


def test_regions_off_a_lattice():
    scores = np.sqrt([2, 8, 18, 3, 12, 27, 5, 7])
    ways = counts.enumerated_counts(scores, 3, 10)
    for alpha in (Fraction(k, 56) for k in range(1, 28)):
        lower, upper, below, above = expected_region(ways, alpha)
        found = critical_values(LinearRank(scores, 3), float(2 * alpha))
        assert_allclose(found, (lower, upper, below + above), rtol=1e-9)


def test_a_level_attained_exactly_and_no_region():
    assert_array_equal(critical_values(wilcoxon_u(3, 3), 0.05, "less"), (0, np.nan, 0.05))
    assert_array_equal(critical_values(wilcoxon_u(3, 3), 0.1), (0, 9, 0.1))
    assert_array_equal(critical_values(wilcoxon_u(3, 3), 0.05), (np.nan, np.nan, 0))


def test_one_call_makes_a_table():
    sizes, alphas = np.arange(2, 9), [Fraction(1, 100), Fraction(5, 100)]
    table = critical_values(
        wilcoxon_u(sizes[:, None], sizes, loc=1), np.reshape([0.01, 0.05], (2, 1, 1))
    )
    for (a, alpha), (i, m), (j, n) in itertools.product(*map(enumerate, (alphas, sizes, sizes))):
        lower, upper, below, above = expected_region(counts.rank_sum_counts(m, n), alpha / 2)
        assert_allclose(
            [column[a, i, j] for column in table], (lower + 1, upper + 1, below + above)
        )


@pytest.mark.parametrize(
    ("arguments", "error", "name"),
    [
        ((wilcoxon_u,), TypeError, "dist"),
        ((bagai(5), 1.5), ValueError, "alpha"),
        ((bagai(5), 0.05, "both"), ValueError, "alternative"),
        ((bagai(5), 0.05, "less", "exakt"), ValueError, "method"),
    ],
)
def test_bad_arguments(arguments, error, name):
    with pytest.raises(error, match=f"`{name}`"):
        critical_values(*arguments)
