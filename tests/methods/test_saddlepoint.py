import itertools
import warnings

import mpmath
import numpy as np
import pytest
from scipy import stats

from rankstats import (
    ApproximationWarning,
    LinearRank,
    SaddlepointMethod,
    bagai,
    signed_rank,
    wilcoxon_u,
)
from tests.patterns import PATTERNS, doubled_midranks
from tests.reference import counts

TAILS = ("lugannani-rice", "barndorff-nielsen", "edgeworth")
TIED = doubled_midranks(PATTERNS["one decimal"](np.random.default_rng(0), 80))


def log_error(dist, x, method, function="logcdf"):
    return abs(
        getattr(dist, function)(x, method=method) - getattr(dist, function)(x, method="exact")
    )


@pytest.mark.parametrize(("m", "n"), [(30, 30), (30, 31), (30, 300), (45, 60), (100, 100)])
def test_the_default_is_within_2e_4_however_far_out(m, n):
    table = counts.Table(counts.rank_sum_counts(m, n))
    u = np.arange(101, m * n // 2 + 1)
    expected = table.logs(u.tolist())["logcdf"]
    np.testing.assert_allclose(
        wilcoxon_u.logcdf(u, m, n, method="saddlepoint"), expected, atol=2e-4, rtol=0
    )
    upper = wilcoxon_u.logsf(m * n - 1 - u, m, n, method="saddlepoint")
    np.testing.assert_allclose(upper, expected, atol=2e-4, rtol=0)


@pytest.mark.parametrize(("m", "n"), [(30, 10**5), (3000, 3000), (10**6, 10**6)])
def test_the_same_bound_for_large_samples(m, n):
    u = np.rint(np.geomspace(101, m * n / 2, 25))
    assert log_error(wilcoxon_u(m, n), u, "saddlepoint").max() < 2e-4


def test_lattice_lugannani_rice_is_formula_11():
    m, n, k = 10, 6, 50

    def cgf(u):
        ratios = (
            j * mpmath.expm1((n + j) * u) / ((n + j) * mpmath.expm1(j * u)) for j in range(1, m + 1)
        )
        return mpmath.log(mpmath.fprod(ratios))

    u = mpmath.findroot(lambda u: mpmath.diff(cgf, u) - k, 0.3)
    w = mpmath.sqrt(2 * (u * k - cgf(u)))
    z = -mpmath.expm1(-u) * mpmath.sqrt(mpmath.diff(cgf, u, 2))
    expected = mpmath.ncdf(-w) + mpmath.npdf(w) * (1 / z - 1 / w)
    found = wilcoxon_u.sf(k - 1, m, n, method=SaddlepointMethod(order=1))
    assert found == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize(
    ("dist", "conditional"),
    [
        (wilcoxon_u(40, 50), False),
        (wilcoxon_u(40, 50), True),
        (signed_rank(60), None),
        (LinearRank(TIED, 30), None),
    ],
)
def test_the_second_order_improves_on_the_first(dist, conditional, tail):
    x = dist.ppf([1e-9, 1e-5, 1e-3, 0.02])
    first, second = (
        log_error(dist, x, SaddlepointMethod(tail, order, conditional)) for order in (1, 2)
    )
    assert second.max() < min(first.max(), 2e-3)
    assert np.median(second / first) < 1 / 3


@pytest.mark.parametrize("dist", [wilcoxon_u(40, 50), bagai(300), LinearRank(TIED, 30)])
def test_the_pmf(dist):
    x = dist.ppf([1e-6, 0.01, 0.5, 0.9])
    first, second = (
        log_error(dist, x, SaddlepointMethod(order=order), "logpmf") for order in (1, 2)
    )
    assert second.max() < min(first.max() / 3, 1e-3)


@pytest.mark.parametrize(("tail", "order"), list(itertools.product(TAILS[:2], (1, 2))))
@pytest.mark.parametrize(
    "dist",
    [
        wilcoxon_u(10, 12),
        wilcoxon_u(10**6, 10**6),
        bagai(15),
        LinearRank("savage", 8, 40),
        LinearRank("klotz", 5000, 9000),
    ],
)
def test_smooth_through_the_mean(dist, tail, order):
    z = np.linspace(-0.3, 0.3, 601)
    cdf = dist.cdf(
        dist.mean() + z * dist.std(), method=SaddlepointMethod(tail, order, continuity=False)
    )
    np.testing.assert_allclose(np.diff(cdf), 0.001 * 0.39, rtol=0.12)
    assert abs(np.diff(cdf, 2)).max() < 5e-7


@pytest.mark.parametrize("continuity", [True, False])
@pytest.mark.parametrize("tail", TAILS)
def test_the_ends_of_the_support_are_exact(tail, continuity):
    method = SaddlepointMethod(tail, continuity=continuity)
    assert wilcoxon_u.cdf(0, 5, 5, method=method) == pytest.approx(1 / 252)
    assert wilcoxon_u.pmf(25, 5, 5, method=method) == pytest.approx(1 / 252)
    assert bagai.sf(29 if continuity else 30, 5, method=method) == pytest.approx(1 / 32)
    tied = LinearRank([1, 1, 1, 2, 3, 5, 5], 2)
    assert tied.cdf(2, method=method) == pytest.approx(3 / 21)


def test_problems_broadcast():
    m, n = np.array([[5], [20], [300]]), np.array([7, 40])
    together = wilcoxon_u.cdf(m * n // 3, m, n, method="saddlepoint")
    alone = [[wilcoxon_u.cdf(a * b // 3, a, b, method="saddlepoint") for b in n] for a in m[:, 0]]
    np.testing.assert_array_equal(together, alone)


def tied_law(pattern, m, size):
    """The first seeded law of the pattern that has more than one value."""
    draws = (PATTERNS[pattern](np.random.default_rng(seed), size) for seed in range(2, 50))
    return LinearRank(doubled_midranks(next(data for data in draws if np.ptp(data))), m)


VARIED = [pattern for pattern in PATTERNS if pattern != "all equal"]


def test_a_cdf_that_falls_is_warned_of():
    dist = LinearRank(stats.rankdata(np.repeat(range(4), [55, 15, 4, 2])), 1)
    for x in (66, 68):
        with pytest.warns(ApproximationWarning, match="breaks down"):
            dist.cdf(x, method="saddlepoint")


@pytest.mark.parametrize("pattern", VARIED)
@pytest.mark.parametrize(("m", "size"), [(1, 80), (2, 130), (8, 150)])
def test_the_cdf_rises_wherever_it_is_not_in_doubt(pattern, m, size):
    law = tied_law(pattern, m, size)._one_law()[0]
    answer = SaddlepointMethod()._evaluator(law).tail(np.arange(law.top), False)
    logs = answer.log[~answer.doubtful]
    assert len(logs) > law.top / 3
    assert (np.diff(logs) >= 1e-9 * logs[1:]).all()


@pytest.mark.parametrize("pattern", VARIED)
@pytest.mark.parametrize(
    ("m", "size"), [(1, 5), (2, 300), (30, 60), pytest.param(40, 20_000, marks=pytest.mark.slow)]
)
def test_any_ties_give_a_finite_tail_at_every_point(pattern, m, size):
    dist = tied_law(pattern, m, size)
    low, high = dist.support()
    steps = np.geomspace(1e-6, 1, 25) * (high - low)
    x = np.concatenate([low + steps, high - steps, [dist.mean()]])
    x = x[(x >= low) & (x < high)]
    assert len(x) >= 25
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ApproximationWarning)
        for method in (SaddlepointMethod(tail, order) for tail in TAILS for order in (1, 2)):
            logs = np.array([dist.logcdf(x, method=method), dist.logsf(x, method=method)])
            assert np.isfinite(logs).all()
            np.testing.assert_allclose(np.exp(logs).sum(0), 1)


@pytest.mark.parametrize(
    ("dist", "options"),
    [
        (bagai(10), {"conditional": True}),
        (LinearRank(TIED, 30), {"conditional": False}),
        (LinearRank(TIED, 30), {"tail": "froda-van-eeden"}),
        (signed_rank(10), {"tail": "froda-van-eeden"}),
    ],
)
def test_an_option_that_does_not_apply(dist, options):
    with pytest.raises(ValueError, match=f"`{next(iter(options))}=.*does not apply"):
        dist.cdf(3, method=SaddlepointMethod(**options))
