"""Kendall's S, against enumeration, integer counts, SciPy and a direct inversion."""

import math
import pickle
from collections import Counter
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from rankstats import Kendall, SaddlepointMethod, compare, critical_values, kendall_s, wilcoxon_u
from tests.forcing import only_algorithm
from tests.reference import counts
from tests.sweep import error_of


def with_ties(sizes):
    return Kendall([1] * sum(sizes), sizes)


def table_of(sizes):
    ways = counts.discordant_counts(tuple(sizes))
    return counts.Table({2 * k - max(ways): count for k, count in ways.items()})


def assert_matches(dist, table, limit=1e-11):
    last = len(table.support) - 1
    from_the_end = np.geomspace(1, last / 2, 9).astype(int).tolist()
    indices = sorted({0, last, *from_the_end, *np.linspace(0, last, 9).astype(int).tolist()})
    for function, expected in table.logs(indices).items():
        found = getattr(dist, function)(np.array(table.support)[indices], method="exact")
        assert max(map(error_of, found, expected)) <= limit, function


@given(st.lists(st.integers(1, 3), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) <= 6))
def test_every_small_law_against_enumeration(sizes):
    values = np.repeat(range(len(sizes)), sizes).tolist()
    ways = Counter(
        sum((b > a) - (b < a) for a, b in combinations(order, 2)) for order in permutations(values)
    )
    support, chances = list(ways), np.array(list(ways.values())) / math.factorial(len(values))
    for dist in (with_ties(sizes), Kendall(sizes, [1] * len(values))):
        assert_allclose(dist.pmf(support), chances, rtol=1e-13)
        assert dist.support() == (min(ways), max(ways))
        assert dist.moment(4) == pytest.approx(chances @ np.power(support, 4))
    assert table_of(sizes).support == sorted(ways)


@pytest.mark.parametrize("n", [2, 3, 7, 8, 30, 65, 66, 120])
def test_the_untied_law_from_end_to_end(n):
    assert_matches(kendall_s(n), table_of([1] * n))


@pytest.mark.parametrize(
    "sizes", [[2] * 40, [1] * 50 + [30], [25, 30, 35], [1, 2, 3, 200], [1] * 70 + [9] * 3]
)
def test_ties_in_one_variable_from_end_to_end(sizes):
    assert_matches(with_ties(sizes), table_of(sizes))


@pytest.mark.parametrize(
    ("algorithm", "sizes"),
    [
        ("gaussian_binomial", [1] * 65),
        ("gaussian_binomial", [3] * 22),
        ("partitions", [1, 2, 3, 200]),
        ("closed_fourier", [1] * 120),
        ("closed_fourier", [2] * 40),
        ("closed_fourier", [25, 30, 35]),
    ],
)
def test_each_algorithm_by_itself(algorithm, sizes):
    table = table_of(sizes)
    indices = np.linspace(3, len(table.support) - 4, 25).astype(int).tolist()
    with only_algorithm(algorithm) as built:
        found = with_ties(sizes).logcdf(np.array(table.support)[indices], method="exact")
    assert built
    assert max(map(error_of, found, table.logs(indices)["logcdf"])) <= 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_any_ties(seed):
    rng = np.random.default_rng(seed)
    sizes = np.ceil(np.exp(rng.uniform(-2, rng.uniform(0, 4), rng.integers(3, 60)))).astype(int)
    sizes = sizes[: max(np.searchsorted(sizes.cumsum(), 150), 3)].tolist()
    assert_matches(with_ties(sizes), table_of(sizes))


def test_two_tie_groups_give_the_law_of_u():
    u = np.array([0, 900, 30_000, 59_000])
    assert_allclose(with_ties([300, 400]).logcdf(2 * u - 120_000), wilcoxon_u.logcdf(u, 300, 400))


def test_it_is_the_law_of_scipys_exact_test():
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    result = stats.kendalltau(x, x + 2 * y, alternative="greater", method="exact")
    assert kendall_s.sf(round(result.statistic * 780) - 1, 40) == pytest.approx(
        result.pvalue, rel=1e-11
    )


def inverted_logcdf(k, n, z):
    """log P(at most k pairs are out of order), by summing every factor's logarithm at 24 nodes."""
    j, sd = np.arange(1, n + 1), math.sqrt(n * (n - 1) * (2 * n + 5) / 72)
    s, period = z / sd, 16 * sd
    t = s - 2j * np.pi / period * np.arange(24)

    def log_sinhc(x):
        return special.log1p(x * x / 6 * (1 + x * x / 20 * (1 + x * x / 42 * (1 + x * x / 72))))

    logs = np.array([(log_sinhc(j * each / 2) - log_sinhc(each / 2)).sum() for each in t])
    logs += t * (k - n * (n - 1) / 4)
    terms = np.exp(logs - logs[0]) / -np.expm1(-t)
    return logs[0].real + math.log((2 * terms.sum() - terms[0]).real / period)


@pytest.mark.parametrize(
    ("n", "z"),
    [(20_000, 3), (10**5, 12), *(pytest.param(10**6, z, marks=pytest.mark.slow) for z in (3, 35))],
)
def test_a_large_law(n, z):
    top = n * (n - 1) // 2
    k = int(top - z * kendall_s.std(n)) // 2
    found = kendall_s.logcdf(2 * k - top, n, method="exact")
    assert found == pytest.approx(inverted_logcdf(k, n, z), abs=1e-10)


def test_the_far_end_of_a_million():
    """Knuth (1998), section 5.1.1, counts the orders with up to three inversions."""
    n = 10**6
    ways = [1, n - 1, math.comb(n, 2) - 1, math.comb(n + 1, 3) - n]
    found = kendall_s.logcdf(2 * np.arange(4) - n * (n - 1) // 2, n, method="exact")
    assert_allclose(found, np.log(np.cumsum(ways, dtype=float)) - math.lgamma(n + 1), rtol=1e-15)


@pytest.mark.parametrize(
    ("method", "rtol"),
    [
        ("auto", 1e-11),
        ("bounded", 1e-11),
        ("saddlepoint", 1e-4),
        ("edgeworth", 1e-3),
        ("gaussian-polynomial", 1e-4),
        ("normal", 0.06),
    ],
)
@pytest.mark.parametrize("sizes", [[1] * 65, [2] * 40])
def test_every_method(sizes, method, rtol):
    table, dist = table_of(sizes), with_ties(sizes)
    indices = np.searchsorted(table.support, dist.std() * np.array([-2.5, -1, 0, 2])).tolist()
    x, expected = np.array(table.support)[indices], table.logs(indices)
    assert_allclose(dist.cdf(x, method=method), np.exp(expected["logcdf"]), rtol=rtol)
    assert_allclose(dist.pmf(x, method=method), np.exp(expected["logpmf"]), rtol=rtol)
    assert_allclose(dist.ppf(dist.cdf(x, method=method), method=method), x)


def test_critical_values_and_the_comparison():
    regions = critical_values(kendall_s([4, 10, 30]), 0.05, alternative="greater")
    for n, upper in zip([4, 10, 30], regions.upper):
        table = table_of([1] * n)
        inside = [
            x for x, through in zip(table.support, table.through) if 20 * through <= table.total
        ]
        assert upper == -inside[-1]
    errors = compare(kendall_s(30), [-151]).relative_error
    assert abs(errors["saddlepoint"]) < 1e-3 < abs(errors["normal"])


def test_draws_printing_and_broadcasting():
    draws = kendall_s.rvs(9, size=4000, random_state=0)
    assert set(draws % 2) == {0}
    assert draws.var() == pytest.approx(9 * 8 * 23 / 18, rel=0.1)
    assert repr(pickle.loads(pickle.dumps(kendall_s(9)))) == "kendall_s(9)"
    assert repr(with_ties([2, 1])) == "Kendall([1, 1, 1], [2, 1])"
    assert_allclose(kendall_s.cdf(0, [0, 1, 2, 2.5, 4]), [np.nan, 1, 0.5, np.nan, 15 / 24])


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 1], [3], "same total"),
        ([1, 1], [1.5, 0.5], "`y_counts` must hold whole numbers"),
        ([], [], "`x_counts` must be a vector"),
    ],
)
def test_bad_counts(x, y, message):
    with pytest.raises(ValueError, match=message):
        Kendall(x, y)


def test_there_is_no_sample_size_to_condition_on():
    with pytest.raises(ValueError, match="`conditional=True` does not apply"):
        kendall_s.cdf(3, 10, method=SaddlepointMethod(conditional=True))
