"""The distributions of Kruskal and Wallis' statistic and of Friedman's, and their series."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rankstats import (
    ApproximationWarning,
    BetaPolynomialMethod,
    Friedman,
    KruskalWallis,
    compare,
    critical_values,
)
from tests.reference.tables import friedman_counts, kruskal_counts, moment

TIED = [2, 2, 2, 5, 7, 7, 10, 12, 13]
BLOCKS = [[2, 4, 6, 8], [3, 3, 6, 8], [2, 6, 6, 6], [5, 5, 5, 5], [2, 4, 6, 8]]
CASES = {
    "equal groups": (lambda: KruskalWallis([3, 3, 3]), lambda: kruskal_counts([3] * 3, range(9))),
    "tied, unequal": (
        lambda: KruskalWallis([4, 1, 2, 2], TIED),
        lambda: kruskal_counts([4, 1, 2, 2], TIED),
    ),
    "two groups": (lambda: KruskalWallis([5, 4], TIED), lambda: kruskal_counts([5, 4], TIED)),
    "irrational unit": (
        lambda: KruskalWallis([4, 3, 2], np.sqrt(2) * np.array(TIED) + np.pi),
        lambda: kruskal_counts([4, 3, 2], TIED),
    ),
    "untied blocks": (lambda: Friedman(3, 6), lambda: friedman_counts([[1, 2, 3]] * 6)),
    "tied blocks": (lambda: Friedman(4, 5, np.divide(BLOCKS, 2)), lambda: friedman_counts(BLOCKS)),
    "two treatments": (
        lambda: Friedman(2, 5, [[1, 2], [0, 3], [5, 4], [1, 1], [0, 7]]),
        lambda: friedman_counts([[1, 2], [0, 3], [5, 4], [1, 1], [0, 7]]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_distribution_is_the_counted_one(name):
    dist, law = (make() for make in CASES[name])
    points = np.array(sorted(law), dtype=float)
    pmf = np.array([law[value] for value in sorted(law)]) / sum(law.values())
    assert 0 <= dist.support()[0] <= points[0] + 1e-12
    assert dist.support()[1] == pytest.approx(points[-1], rel=1e-12)
    assert_allclose(dist.pmf(points), pmf, rtol=1e-12)
    assert_allclose(dist.cdf(points), pmf.cumsum(), rtol=1e-11)
    assert_allclose(dist.sf(points[:-1]), pmf[:0:-1].cumsum()[::-1], rtol=1e-12)
    assert_allclose(dist.ppf(pmf.cumsum() - pmf / 2), points, atol=1e-12)
    assert dist.entropy() == pytest.approx(-pmf @ np.log(pmf))
    region = critical_values(dist, 0.15)
    assert np.isnan(region.lower)
    assert region.upper == pytest.approx(points[pmf[::-1].cumsum()[::-1] <= 0.15][0])
    draws = dist.rvs(size=2000, random_state=0)
    assert np.abs(draws[:, None] - points).min(axis=1).max() < 1e-9
    assert abs(draws.mean() - dist.mean()) < 4 * dist.std() / np.sqrt(2000)


@pytest.mark.parametrize("name", CASES)
def test_the_moments_are_the_counted_ones(name):
    """Both in fractions, and in the floats that the series takes."""
    dist, law = (make() for make in CASES[name])
    expected = [float(moment(law, r)) for r in range(9)]
    assert_allclose(dist._parts[0].summary.moments(8)[:, 0], expected, rtol=1e-9)
    assert_allclose([dist.moment(r) for r in (1, 2, 5)], np.take(expected, [1, 2, 5]), rtol=1e-13)


@pytest.mark.parametrize("degree", [2, 3, 4, 8])
def test_the_series_is_the_beta_density_times_the_polynomial_with_those_moments(degree):
    """The reference solves for the polynomial in powers of x, at fifty digits."""
    ceiling = len(TIED) - 1
    law = kruskal_counts([4, 3, 2], TIED)
    exact = [moment(law, r) / ceiling**r for r in range(degree + 1)]
    with mpmath.workdps(50):
        m = [mpmath.mpf(own.numerator) / own.denominator for own in exact]
        trials = m[1] * (1 - m[1]) / (m[2] - m[1] ** 2) - 1
        a, b = trials * m[1], trials * (1 - m[1])
        powers = range(degree + 1)
        matrix = mpmath.matrix([[mpmath.beta(a + i + j, b) for j in powers] for i in powers])
        weights = mpmath.lu_solve(matrix, m)
        expected = [
            float(sum(weights[j] * mpmath.betainc(a + j, b, x / ceiling, 1) for j in powers))
            for x in (0.5, 3, 5.5)
        ]
    found = KruskalWallis([4, 3, 2], TIED).sf([0.5, 3, 5.5], method=BetaPolynomialMethod(degree))
    assert_allclose(found, expected, rtol=1e-7)


def test_the_series_is_far_closer_than_chi_squared():
    dist = KruskalWallis([8, 8, 8])
    table = compare(dist, dist.isf([0.05, 0.01, 0.001]))
    assert list(table.relative_error) == ["normal", "beta-polynomial"]
    assert np.abs(table.relative_error["beta-polynomial"]).max() < 0.05
    assert table.relative_error["normal"].max() > 1


def test_a_series_that_breaks_down_warns_and_gives_the_beta_law():
    dist = KruskalWallis([8] * 4, [0] * 28 + [1, 2, 3, 40])
    x = np.linspace(2, 4.5, 50)
    with pytest.warns(ApproximationWarning, match="breaks down"):
        tails = dist.sf(x, method=BetaPolynomialMethod(8))
    assert ((tails >= 0) & (tails <= 1)).all()
    with pytest.raises(ValueError, match="no pmf"):
        dist.pmf(dist.support()[1], method="beta-polynomial")


@pytest.mark.parametrize(
    ("sizes", "h", "printed"),
    [
        ((2, 2, 2), 4.5714, 0.067),
        ((3, 3, 3), 7.2, 0.004),
        ((3, 3, 3), 5.6, 0.05),
        ((4, 4, 4), 7.6538, 0.008),
        ((4, 4, 4), 5.6923, 0.049),
        ((5, 4, 3), 7.4449, 0.01),
        ((5, 4, 3), 5.6564, 0.049),
        ((5, 5, 5), 8, 0.009),
        ((5, 5, 5), 5.78, 0.049),
        ((5, 5, 5), 4.56, 0.1),
    ],
)
def test_kruskal_and_wallis_printed_table(sizes, h, printed):
    """Table 6.1 of Kruskal and Wallis (1952) has P(H >= h)."""
    assert round(KruskalWallis(sizes).sf(h - 1e-4), 3) == printed


@pytest.mark.parametrize(
    ("k", "n", "statistic", "printed"),
    [
        (3, 3, 6, 0.028),
        (3, 4, 6.5, 0.042),
        (3, 5, 6.4, 0.039),
        (3, 7, 7.143, 0.027),
        (3, 9, 6.222, 0.048),
        (4, 2, 6, 0.042),
        (4, 3, 7.4, 0.033),
        (4, 4, 7.8, 0.036),
    ],
)
def test_friedmans_printed_tables(k, n, statistic, printed):
    """Tables V and VI of Friedman (1937) have the same tail."""
    assert round(Friedman(k, n).sf(statistic - 1e-3), 3) == printed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KruskalWallis([3]), "two or more groups"),
        (lambda: KruskalWallis([3, 0]), "`sizes` must hold whole numbers"),
        (lambda: KruskalWallis([2, 2], [1, 2, 3]), "one entry for each of the 4"),
        (lambda: Friedman(1, 5), "`k` must be an integer"),
        (lambda: Friedman(3, 2, [1, 2, 3]), "a row of 3 for each of the 2 blocks"),
        (lambda: Friedman(2, 1, [[1, np.nan]]), "`scores` must all be finite"),
        (lambda: Friedman(3, 4).cumulant(9), "up to order 8"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
