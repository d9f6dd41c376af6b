"""The sum of strata against integer convolution. test_contract.py has the rest of its contract."""

import math

import numpy as np
import pytest

from rankstats import (
    BoundedMethod,
    EdgeworthMethod,
    LinearRank,
    SaddlepointMethod,
    StratifiedRank,
    critical_values,
)
from rankstats._methods.bounded import method as bounded
from tests.distributions.test_quantiles import expected_region
from tests.reference import counts
from tests.sweep import error_of, stratified_law

DESIGNS = {
    "large": ("one decimal", [(14, 16), (20, 13), (15, 15)], [1, 1, 1]),
    "matched sets": ("Poisson(5)", [(1, 3)] * 150, [1] * 150),
    "mixed": ("five values", [(1, 1), (2, 3), (25, 30), (9, 4), (3, 40)], [7, -2, 1, 3, 2]),
}


@pytest.fixture(scope="module", params=DESIGNS)
def law(request):
    dist, ways = stratified_law(np.random.default_rng(0), *DESIGNS[request.param])
    return dist, counts.Table(ways)


def test_every_support_point(law):
    dist, table = law
    for function, expected in table.logs().items():
        found = getattr(dist, function)(table.support, method="exact")
        assert max(map(error_of, found, expected)) < 1e-10


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("normal", 0.3), ("edgeworth", 0.02), ("gaussian-polynomial", 0.01), ("saddlepoint", 0.01)],
)
def test_the_approximations(law, method, tolerance):
    dist, table = law
    indices = np.searchsorted(table.support, dist.ppf([0.003, 0.05, 0.49, 0.9])).tolist()
    found = dist.logcdf(np.array(table.support)[indices], method=method)
    assert max(map(error_of, found, table.logs(indices)["logcdf"])) < tolerance


def test_the_saddlepoint_holds_far_out(law):
    dist, table = law
    index = table.support.index(dist.isf(1e-12))
    found = dist.logsf(table.support[index], method="saddlepoint")
    assert found == pytest.approx(table.logs([index])["logsf"][0], abs=0.05)


@pytest.mark.parametrize("rtol", [0.3, 0.001])
def test_forced_bounds_hold(law, rtol, monkeypatch):
    monkeypatch.setattr(bounded, "QUICK_EXACT", 0)
    dist, table = law
    indices = [0, 3, *np.searchsorted(table.support, dist.ppf([1e-9, 0.02, 0.6])).tolist()]
    low, high = dist.cdf_bounds(np.array(table.support)[indices], method=BoundedMethod(rtol))
    truth = np.exp(table.logs(indices)["logcdf"])
    assert ((low <= truth * (1 + 1e-13)) & (truth <= high * (1 + 1e-13))).all()
    assert (high <= low * (1 + rtol)).all()


def test_cumulants_and_critical_values(law):
    dist, table = law
    ways = dict(zip(table.support, table.counts))
    for order in (1, 2, 3, 4):
        moment = sum(count * x**order for x, count in ways.items()) / table.total
        assert dist.moment(order) == pytest.approx(moment, rel=1e-14)
    assert critical_values(dist)[:2] == expected_region(ways, 0.025)[:2]


def test_weights_on_no_lattice_are_bounded_around_the_sum_over_one_stratum():
    first, second = LinearRank("wilcoxon", 60, 70), LinearRank("wilcoxon", 50, 45)
    dist = StratifiedRank([first, second], [1, math.sqrt(2)])
    x = dist.mean() - 4 * dist.std()
    ways = counts.Table(counts.rank_sum_counts(50, 45))
    rest = first.cdf(x - math.sqrt(2) * (np.array(ways.support) + 50 * 51 // 2))
    truth = rest @ np.exp(ways.logs()["logpmf"])
    low, high = dist.cdf_bounds(x, method="bounded")
    assert low < truth < high < 1.001 * low


def test_strata_that_add_a_constant():
    one = LinearRank([1, 2.5, 2.5, 4, 5], 2)
    dist = StratifiedRank([one, LinearRank([3, 3], 1), one], [2, 1.5, 0])
    assert (dist.support(), dist.cdf(11.5)) == ((11.5, 22.5), 0.2)
    assert StratifiedRank([one], [0]).pmf(0) == 1


STRATA = [LinearRank("wilcoxon", 5, 6)] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StratifiedRank([]), "`laws`"),
        (lambda: StratifiedRank(STRATA[0]), "`laws`"),
        (lambda: StratifiedRank([[1, 2, 3]]), "`laws`"),
        (lambda: StratifiedRank(STRATA, [1]), "`weights`"),
        (lambda: StratifiedRank(STRATA, [1, np.inf]), "`weights`"),
        (lambda: StratifiedRank(STRATA, ["a", "b"]), "`weights`"),
        *(
            (lambda method=method: StratifiedRank(STRATA).cdf(50, method=method), "does not apply")
            for method in (
                SaddlepointMethod(conditional=False),
                SaddlepointMethod("froda-van-eeden"),
                EdgeworthMethod(cumulants="asymptotic"),
            )
        ),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
