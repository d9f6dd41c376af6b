"""Every algorithm against an oracle, and against another where no oracle reaches."""

import math
import operator
from collections import Counter
from itertools import permutations
from unittest import mock

import mpmath
import numpy as np
import pytest

from rankstats import ExactTooLargeError, LinearRank, bagai, signed_rank, wilcoxon_u
from rankstats._methods.exact.inversion import integrand
from tests.forcing import ALGORITHMS, only_algorithm
from tests.new_laws import Matches, distribution_of
from tests.patterns import PATTERNS, doubled_midranks
from tests.reference import counts, inversion
from tests.sweep import (
    KINDS,
    SignedWeights,
    allowed_error,
    error_of,
    errors_by_algorithm,
    make_case,
    stratified_law,
)

extended = pytest.mark.skipif(
    not inversion.HAS_EXTENDED_PRECISION, reason="this oracle needs an 80-bit long double"
)


def ranks(pattern, size):
    return doubled_midranks(PATTERNS[pattern](np.random.default_rng(1), size))


def from_sizes(*sizes):
    return doubled_midranks(np.repeat(np.arange(len(sizes)), sizes))


def assert_matches(dist, table, indices, limit=1e-10):
    points = np.array(table.support)[indices]
    for function, expected in table.logs(indices).items():
        found = getattr(dist, function)(points, method="exact")
        assert np.max(list(map(error_of, found, expected))) <= limit, function


def spread(table, count=9):
    last = len(table.support) - 1
    return sorted({0, 1, last - 1, last, *np.linspace(0, last, count).astype(int).tolist()})


def subset(scores, m):
    return LinearRank(scores, m), counts.subset_counts(scores, m)


def sparse(scores, m):
    groups = np.unique(scores, return_counts=True)
    return LinearRank(scores, m), counts.sparse_subset_counts(*groups, m)


def signs(weights):
    return SignedWeights.of(weights), counts.signed_counts(weights)


def mirrored(size, m):
    half = np.rint(np.random.default_rng(0).random(size // 2) * 2**44) / 2**44
    scores = np.concatenate([half, -half, np.zeros(size % 2)])
    return LinearRank(scores, m), counts.enumerated_counts(scores, m)


def matches(n):
    return Counter(sum(map(operator.eq, order, range(n))) for order in permutations(range(n)))


def strata(*design):
    return stratified_law(np.random.default_rng(0), *design)


WHOLE_CASES = [
    ("own_table", lambda: (distribution_of(Matches)(6), matches(6))),
    ("convolution", lambda: strata("one decimal", [(3, 4), (9, 8), (1, 5), (2, 2)], [1, 2, -3, 1])),
    ("strata_fourier", lambda: strata("one decimal", [(20, 25), (12, 30), (2, 3)], [1, 1, 1])),
    ("strata_fourier", lambda: strata("Poisson(5)", [(1, 3)] * 200, [1] * 200)),
    ("gaussian_binomial", lambda: (wilcoxon_u(20, 2000), counts.rank_sum_counts(20, 2000))),
    ("gaussian_binomial", lambda: (wilcoxon_u(64, 64), counts.rank_sum_counts(64, 64))),
    ("partitions", lambda: (wilcoxon_u(6, 900), counts.rank_sum_counts(6, 900))),
    ("partitions", lambda: (wilcoxon_u(5, 4), counts.rank_sum_counts(5, 4))),
    ("count_lists", lambda: subset(ranks("Poisson(0.5)", 120), 50)),
    ("count_lists", lambda: signs(ranks("four values", 90))),
    ("shift", lambda: subset(ranks("one decimal", 70), 30)),
    ("shift", lambda: signs(ranks("one decimal", 150))),
    ("split_up", lambda: subset(ranks("one decimal", 34), 15)),
    ("split_up", lambda: subset(ranks("a few ties", 500), 2)),
    ("split_up", lambda: subset(ranks("a few ties", 60), 59)),
    ("split_up", lambda: mirrored(16, 7)),
    ("split_up", lambda: mirrored(17, 10)),
    ("closed_fourier", lambda: (wilcoxon_u(100, 120), counts.rank_sum_counts(100, 120))),
    ("closed_fourier", lambda: (signed_rank(400), counts.signed_counts(range(1, 401)))),
    ("fourier", lambda: subset(ranks("one decimal", 140), 60)),
    ("fourier", lambda: signs(ranks("one decimal", 300))),
    ("fourier", lambda: signs(ranks("all equal", 1200) // 1201)),
    ("count_lists", lambda: sparse(ranks("three values", 600), 250)),
    ("count_lists", lambda: signs(ranks("three values", 250))),
    ("conditioning", lambda: subset(ranks("90% zeros", 300), 25)),
    ("conditioning", lambda: signs(ranks("untied", 60) // 2 + 58)),
]


@pytest.mark.parametrize(("algorithm", "make"), WHOLE_CASES)
def test_an_algorithm_is_right_from_end_to_end(algorithm, make):
    dist, ways = make()
    table = counts.Table(ways)
    indices = spread(table)
    with only_algorithm(algorithm) as built:
        for function in ("logcdf", "logsf"):
            found = getattr(dist, function)(np.array(table.support)[indices], method="exact")
            assert np.max(list(map(error_of, found, table.logs(indices)[function]))) <= 1e-12
    assert built


CENTRAL_CASES = [
    ("newton", lambda: subset(ranks("one decimal", 700), 9)),
    ("newton", lambda: subset(ranks("one decimal", 200), 195)),
    ("conditioning", lambda: sparse(from_sizes(300, 1, 1, 1, 2, 1, 500, 1, 1, 200), 30)),
    ("conditioning", lambda: signs(from_sizes(1, 2, 90, 1, 1, 120, 3))),
    ("narrowing", lambda: sparse(ranks("a big tie, 40 around", 10**5), 300)),
]


@pytest.mark.parametrize(("algorithm", "make"), CENTRAL_CASES)
def test_a_specialist_algorithm_is_right_where_it_applies(algorithm, make):
    dist, ways = make()
    table = counts.Table(ways)
    cdf = [through / table.total for through in table.through]
    indices = np.searchsorted(cdf, [1e-4, 0.01, 0.3, 0.97, 0.9999]).tolist()
    with only_algorithm(algorithm) as built:
        found = dist.logcdf(np.array(table.support)[indices], method="exact")
    assert built
    assert np.max(list(map(error_of, found, table.logs(indices)["logcdf"]))) <= 1e-11


def test_every_algorithm_has_a_case():
    assert {algorithm for algorithm, _ in WHOLE_CASES + CENTRAL_CASES} == set(ALGORITHMS)


@pytest.mark.parametrize(
    "make",
    [
        lambda: (wilcoxon_u(90, 100), counts.rank_sum_counts(90, 100)),
        lambda: (wilcoxon_u(3, 10**4), counts.rank_sum_counts(3, 10**4)),
        lambda: (signed_rank(250), counts.signed_counts(range(1, 251))),
        lambda: subset(ranks("one decimal", 130), 65),
        lambda: subset(ranks("five values", 130), 60),
        lambda: subset(ranks("90% zeros", 200), 70),
        lambda: subset(from_sizes(*[1] * 60, 2, *[1] * 58), 60),
        lambda: subset(from_sizes(*[3] * 40, 1), 60),
    ],
)
def test_every_support_point_and_so_both_sides_of_every_switch(make):
    dist, ways = make()
    table = counts.Table(ways)
    assert_matches(dist, table, list(range(len(table.support))))


@pytest.mark.parametrize("size", [*range(40, 75, 3), 64, 65])
def test_the_sizes_at_which_counting_gives_way_to_tilting(size):
    table = counts.Table(counts.rank_sum_counts(size, size + 1))
    for index in spread(table, 5):
        assert_matches(wilcoxon_u(size, size + 1), table, [index], 1e-12)


@pytest.mark.parametrize(("m", "n"), [(65, 65), (100, 100), (150, 200), (70, 400)])
def test_the_recurrence_stops_before_it_cancels(m, n):
    table = counts.Table(counts.rank_sum_counts(m, n, 8 * n), math.comb(m + n, m))
    with only_algorithm("gaussian_binomial"):
        found = wilcoxon_u.logpmf(6 * n, m, n, method="exact")
        with pytest.raises(ExactTooLargeError):
            wilcoxon_u.logpmf(12 * n, m, n, method="exact")
    assert found == pytest.approx(table.logs([6 * n])["logpmf"][0], abs=1e-12)


@pytest.mark.parametrize(
    "seed",
    [
        *range(len(KINDS)),
        *(pytest.param(len(KINDS) + s, marks=pytest.mark.slow) for s in range(len(KINDS))),
    ],
)
def test_a_slice_of_the_sweep(seed):
    case = make_case(seed)
    for algorithm, errors in errors_by_algorithm(case, work=1e7).items():
        assert np.max(errors) <= allowed_error(case.size), (case.label, algorithm)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 1200))
def test_the_long_sweep(seed):
    test_a_slice_of_the_sweep(seed)


def test_a_few_against_very_many():
    assert wilcoxon_u.cdf(123_456, 1, 10**6, method="exact") == pytest.approx(123_457 / (10**6 + 1))
    table = counts.Table(counts.rank_sum_counts(3, 10**5))
    assert_matches(wilcoxon_u(3, 10**5), table, spread(table))


def test_a_few_against_a_trillion():
    assert wilcoxon_u.ppf(0.3, 1, 10**12) == pytest.approx(3e11, rel=1e-11)
    assert wilcoxon_u.cdf(10**12, 3, 10**12, method="exact") == pytest.approx(1 / 6, rel=1e-10)


def test_the_far_ends_of_huge_laws():
    m = n = 5 * 10**6
    with mpmath.workdps(40):
        log_total = float(mpmath.log(mpmath.binomial(m + n, m)))
    partitions = counts.Table(counts.rank_sum_counts(2500, 2500, 2500))
    points = [0, 1, 40, 2500]
    expected = [math.log(partitions.through[u]) - log_total for u in points]
    np.testing.assert_allclose(
        wilcoxon_u.logcdf(points, m, n, method="exact"), expected, rtol=1e-15
    )
    upper = m * n - 1 - np.array(points)
    np.testing.assert_allclose(wilcoxon_u.logsf(upper, m, n, method="exact"), expected, rtol=1e-15)


def test_the_lumps_at_the_end_of_a_large_bagai_law():
    n = 10**5
    bottom, lump = -3 * n * (n - 1) // 2, 1 + n
    # Two weights sum to 2(n - 1) + 1 + U; three to at least 3n.
    pairs = counts.Table(counts.rank_sum_counts(2, n - 2, 5000))
    k = np.array([n - 2, n - 1, 2 * n - 2, 2 * n - 1 + 5000])
    ways = [1, 2, lump, lump + pairs.through[5000]]
    found = bagai.logcdf(bottom + 2 * k, n, method="exact")
    np.testing.assert_allclose(found + n * math.log(2), np.log(ways), atol=1e-10)


@extended
@pytest.mark.parametrize(
    ("m", "n"),
    [(5000, 5000), (400, 10**6), pytest.param(10**6, 10**6, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("z", [1.96, 30])
def test_large_untied_laws(m, n, z):
    u = int(m * n / 2 - z * math.sqrt(m * n * (m + n + 1) / 12))
    expected = inversion.rank_sum_logcdf(u, m, n)
    assert wilcoxon_u.logcdf(u, m, n, method="exact") == pytest.approx(expected, abs=1e-10)


@extended
@pytest.mark.parametrize("n", [10**4, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("z", [1, 35, 60])
def test_large_signed_laws(n, z):
    ones = np.ones(n, dtype=int)
    k = int(signed_rank.mean(n) - z * signed_rank.std(n))
    expected = inversion.signed_logcdf(k, np.arange(1, n + 1), ones)
    assert signed_rank.logcdf(k, n, method="exact") == pytest.approx(expected, abs=1e-10)
    top = 3 * n * (n - 1) // 2
    k = int(top - z * bagai.std(n)) // 2
    expected = inversion.signed_logcdf(k, np.arange(n - 1, 2 * n - 1), ones)
    assert bagai.logcdf(2 * k - top, n, method="exact") == pytest.approx(expected, abs=1e-10)


@extended
@pytest.mark.parametrize(
    ("pattern", "size"), [("one decimal", 2 * 10**6), ("three decimals", 8000)]
)
def test_large_tied_laws(pattern, size):
    scores = ranks(pattern, size)
    if pattern == "three decimals":
        scores = scores[::8]  # fewer groups for the oracle, still enough to be pooled
    dist, groups = LinearRank(scores, len(scores) // 2), np.unique(scores, return_counts=True)
    x = int(dist.mean() - 5 * dist.std())
    expected = inversion.subset_logcdf(x, *groups, len(scores) // 2)
    assert dist.logcdf(x, method="exact") == pytest.approx(expected, abs=allowed_error(size))


def test_two_values_at_a_million_a_side():
    ones, m, size = 700_000, 10**6, 2 * 10**6
    with mpmath.workdps(30):
        x = 348_000
        term = mpmath.binomial(ones, x) * mpmath.binomial(size - ones, m - x)
        term, total = term / mpmath.binomial(size, m), 0
        for y in range(x, x - 3000, -1):
            total += term
            term *= mpmath.mpf(y * (size - ones - m + y)) / ((ones - y + 1) * (m - y + 1))
    dist = LinearRank(np.arange(size) < ones, m)
    assert dist.cdf(x, method="exact") == pytest.approx(float(total), rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("pattern", "m", "size", "algorithms"),
    [
        ("three values", 15_000, 30_000, ("fourier", "count_lists")),
        ("four values", 10**5, 2 * 10**5, ("fourier", "count_lists")),
        ("five values", 100, 10**5, ("newton", "count_lists")),
        ("one decimal", 5, 10**5, ("newton", "split_up")),
        ("a big tie, 20 above", 5000, 10**5, ("conditioning", "count_lists")),
        ("a big tie, 40 around", 10**5, 2 * 10**5, ("narrowing", "count_lists")),
    ],
)
def test_algorithms_agree_on_large_lumpy_laws(pattern, m, size, algorithms):
    """One algorithm of each pair only adds positive terms, so a fault in the inversion shows."""
    dist = LinearRank(ranks(pattern, size), m)
    x, found = dist.mean() - 3 * dist.std(), []
    for algorithm in algorithms:
        with only_algorithm(algorithm, work=2e10):
            found.append(dist.logcdf(x, method="exact"))
    assert found[0] == pytest.approx(found[1], abs=1e-9)


@extended
@pytest.mark.parametrize(
    ("pattern", "m", "size", "algorithms"),
    [
        ("90% zeros", 5000, 20_000, ("fourier", "conditioning")),
        ("a few ties", 50, 1500, ("fourier", "newton")),
        ("untied", 600, 1500, ("fourier", "closed_fourier")),
    ],
)
def test_algorithms_that_share_the_inversion_agree_with_the_oracle(pattern, m, size, algorithms):
    scores = ranks(pattern, size) // 2
    dist = LinearRank(scores, m)
    x = int(dist.mean() - 3 * dist.std())
    expected = inversion.subset_logcdf(x, *np.unique(scores, return_counts=True), m)
    for algorithm in algorithms:
        with only_algorithm(algorithm, work=2e10):
            assert dist.logcdf(x, method="exact") == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("way", ["_by_pooling", "_by_series"])
@pytest.mark.parametrize(
    ("sizes", "m"), [([1] * 1500 + [2] + [1] * 1500, 150), ([2] * 1000 + [1] + [2] * 400, 2650)]
)
def test_the_integrand_shortcuts_keep_the_far_peaks(way, sizes, m):
    """One odd group among even ones puts a second peak at a high frequency."""
    dist = LinearRank(from_sizes(*sizes), m)
    x = np.rint(dist.mean() - 2 * dist.std()) + np.arange(8)

    def log_pmf(name):
        def cheapest(self, nodes, terms):
            return getattr(self, name)(nodes if name == "_by_pooling" else len(nodes), terms)

        with (
            only_algorithm("fourier", 1e10),
            mock.patch.object(integrand.Integrand, "cheapest", cheapest),
        ):
            return dist.logcdf(x, method="exact")

    plain = log_pmf("_by_powers")
    assert np.diff(plain).max() > 5 * np.diff(plain).min()
    np.testing.assert_allclose(log_pmf(way), plain, atol=1e-11, rtol=0)


def test_a_tail_that_holds_the_mean_can_still_be_tiny():
    size = 10**6
    dist = LinearRank(np.arange(size) < 2, 3)
    expected = 1 - mpmath.binomial(size - 2, 3) / mpmath.binomial(size, 3)
    assert dist.sf(0, method="exact") == pytest.approx(
        6 * (size - 2) / size / (size - 1), rel=1e-12
    )
    assert float(expected) == pytest.approx(dist.sf(0), rel=1e-9)


@pytest.mark.parametrize(("sizes", "m"), [([500, 400, 450], 600), ([60, 9, 70, 40], 150)])
def test_irrational_scores_in_a_few_groups(sizes, m):
    integers = np.sort(np.random.default_rng(0).integers(-(2**45), 2**45, len(sizes)))
    ways = counts.sparse_subset_counts(integers, sizes, m)
    table = counts.Table({total / 2**44: count for total, count in ways.items()})
    assert_matches(LinearRank(np.repeat(integers / 2**44, sizes), m), table, spread(table))


def test_a_pmf_far_below_its_neighbours():
    table = counts.Table(counts.sparse_subset_counts([0, 701, 1600], [500, 400, 450], 600))
    dist = LinearRank(np.repeat([0, 701, 1600], [500, 400, 450]), 600)
    middle = int(np.searchsorted(table.support, dist.mean()))
    indices = list(range(middle, middle + 6))
    assert min(table.logs(indices)["logpmf"]) < -100
    assert_matches(dist, table, indices)
    gap = next(x for x in range(table.support[middle], 10**7) if x not in table.support)
    assert dist.pmf(gap, method="exact") == 0
