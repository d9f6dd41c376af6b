import math
from statistics import NormalDist

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rankstats import ApproximationWarning, LinearRank, wilcoxon_w
from tests.reference import counts


@pytest.mark.parametrize(
    ("offset", "unit"),
    [
        (0, 0.1),
        (1000.7, 0.01),
        (0, 1 / 7),
        (math.e, math.pi),
        (-8.5 * math.pi, math.pi),
        (0, 1e-200),
        (-1e15, 1),
    ],
)
def test_a_lattice_is_found_in_any_units(offset, unit):
    steps = np.arange(120) ** 2 % 37
    table = counts.Table(counts.subset_counts(steps, 4))
    dist = LinearRank(offset + unit * steps, 4)
    x = 4 * offset + unit * np.array(table.support)
    np.testing.assert_allclose(dist.logpmf(x), table.logs()["logpmf"], rtol=1e-12)
    np.testing.assert_allclose(dist.logcdf(x), table.logs()["logcdf"], rtol=1e-11)
    assert dist.pmf(x[20], method="normal") > 0


def test_sums_that_differ_by_rounding_are_one_point():
    assert LinearRank([0.1, 0.2, 0.3, 0.0, math.sqrt(2)], 2).pmf(0.3) == 0.2


@pytest.mark.parametrize("scores", [[0, 1e-20, 3e-20, 1.1], 1e11 + np.sqrt(np.arange(9))])
def test_sums_that_rounding_blurs_are_warned_of(scores):
    with pytest.warns(ApproximationWarning, match="floating point cannot tell"):
        LinearRank(scores, 2)


def test_sums_that_really_differ_are_two():
    dist = LinearRank([1, 1 + 1e-11, math.sqrt(2), math.pi], 1)
    assert dist.cdf([1, 1 + 1e-11]).tolist() == [0.25, 0.5]


def reference_scores(family, size):
    def normal_order(i):
        def density(z):
            return mpmath.npdf(z) * mpmath.ncdf(z) ** (i - 1) * mpmath.ncdf(-z) ** (size - i)

        return i * math.comb(size, i) * mpmath.quad(lambda z: z * density(z), [-9, -2, 0, 2, 9])

    score = {
        "van_der_waerden": lambda i: NormalDist().inv_cdf(i / (size + 1)),
        "klotz": lambda i: NormalDist().inv_cdf(i / (size + 1)) ** 2,
        "savage": lambda i: math.fsum(1 / (size - j) for j in range(i)) - 1,
        "normal": normal_order,
    }[family]
    return [float(score(i)) for i in range(1, size + 1)]


@pytest.mark.parametrize("family", ["van_der_waerden", "normal", "klotz", "savage"])
def test_irrational_families_against_enumeration(family):
    size, m = 15, 6
    ways = counts.enumerated_counts(reference_scores(family, size), m)
    sums = np.repeat(list(ways), list(ways.values()))
    x = np.sort(sums)[::97] + 1e-11  # clear of the two sets of scores' rounding
    expected = (sums <= x[:, None]).mean(1)
    np.testing.assert_allclose(LinearRank(family, m, size - m).cdf(x), expected, rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["savage", "klotz"])
def test_fifty_irrational_scores(family):
    dist = LinearRank(family, 25, 25)
    x = dist.mean() + 2 * dist.std()
    low, high = dist.sf_bounds(x, method="bounded")
    assert low < dist.sf(x, method="exact") < high


def test_wilcoxon_scores_are_the_rank_sum():
    for dist in (
        LinearRank("wilcoxon", 7, 9),
        LinearRank(range(1, 17), 7),
        LinearRank(lambda r, size: r, 7, 9),
    ):
        assert dist.cdf(50) == wilcoxon_w.cdf(50, 7, 9)


def assert_sums_over(dist, ways):
    total = sum(ways.values())
    x, p = np.array(list(ways), dtype=float), np.array([count / total for count in ways.values()])
    assert dist.entropy() == pytest.approx(stats.entropy(p), rel=1e-10, abs=1e-14)
    assert dist.expect(np.sqrt) == pytest.approx(p @ np.sqrt(x), rel=1e-10)


@given(st.lists(st.sampled_from([0, 1, 2, 7, 20_000_000, 10**12 + 1]), min_size=1), st.data())
def test_sums_over_a_sparse_support(scores, data):
    m = data.draw(st.integers(1, len(scores)))
    ways = counts.sparse_subset_counts(*np.unique(scores, return_counts=True), m)
    assert_sums_over(LinearRank(scores, m), ways)


@pytest.mark.parametrize(
    ("scores", "sizes", "m"),
    [
        ([0, 1, 20_000_000], [1, 1, 1], 1),
        ([0, 1, 20_000_000], [700, 800, 900], 500),
        ([*range(30), 10**9], [1] * 31, 14),
        (np.arange(100) ** 4, [1] * 100, 2),
    ],
)
def test_the_limit_on_sums_counts_support_points(scores, sizes, m):
    ways = counts.sparse_subset_counts(scores, sizes, m)
    assert_sums_over(LinearRank(np.repeat(scores, sizes), m), ways)


def test_sums_over_a_few_large_groups_of_irrational_scores():
    dist = LinearRank(np.repeat(np.sqrt([2, 3, 5]), [10**5, 10**5, 1]), 10**5)
    # The single item is in or out, and the two large groups share the rest.
    chances = np.array([10**5, 10**5 + 1]) / (2 * 10**5 + 1)
    given = [stats.hypergeom(2 * 10**5, 10**5, m).entropy() for m in (10**5 - 1, 10**5)]
    assert dist.entropy() == pytest.approx(stats.entropy(chances) + chances @ given, rel=1e-9)


def test_moments_can_be_named_by_position():
    assert LinearRank([1, 2.5, 2.5, 4, 5], 2).stats("mv") == (6, 2.85)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="discrete laws came in SciPy 1.16")
def test_scipy_is_not_let_take_half_integers_for_integers():
    with pytest.raises(ValueError, match="only whole numbers.*`scores`"):
        stats.make_distribution(LinearRank([1, 2.5, 2.5, 4, 5], 2))
    assert stats.make_distribution(LinearRank([2, 5, 5, 8, 10], 2))().pmf(7) == 0.2


def test_the_scores_are_copied():
    scores = np.array([3.0, 1, 2, 7])
    dist = LinearRank(scores, 2)
    assert scores.tolist() == [3, 1, 2, 7]
    scores[:] = 0
    assert dist.support() == (3, 10)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (([1, 2, 3], 4), "m"),
        (([1, 2, 3], 1.5), "m"),
        (([1, 2, 3], 1, 5), "n"),
        (([1, np.nan], 1), "scores"),
        (([1, np.inf], 1), "scores"),
        (([[1, 2]], 1), "scores"),
        (([1j, 2], 1), "scores"),
        (([1e308, 1.5e308, 1], 2), "scores"),
        (("klots", 3, 4), "scores"),
        (("identity", 3, 4), "scores"),
        (("klotz", 3), "n"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises(ValueError, match=f"`{name}`"):
        LinearRank(*arguments)
