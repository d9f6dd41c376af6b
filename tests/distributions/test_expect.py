import math

import numpy as np
import pytest

from rankstats import ExactTooLargeError, LinearRank, bagai, signed_rank, wilcoxon_u
from tests.reference import counts


def approx(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.fixture(scope="module")
def signed_600():
    return counts.signed_counts(range(1, 601))


@pytest.mark.parametrize(("lb", "ub"), [(140_000, None), (None, 3000), (150_000, 150_010)])
def test_a_far_tail_is_summed(signed_600, lb, ub):
    inside = {t: ways for t, ways in signed_600.items() if (lb or 0) <= t <= (ub or t)}
    ways, total = sum(inside.values()), sum(t * each for t, each in inside.items())
    dist = signed_rank(600)
    assert dist.expect(np.ones_like, lb=lb, ub=ub) == approx(ways / 2**600)
    assert dist.expect(lb=lb, ub=ub, conditional=True) == approx(total / ways)


def test_a_function_that_is_zero_but_at_one_far_point(signed_600):
    assert signed_rank(600).expect(lambda t: t == 170_001) == approx(signed_600[170_001] / 2**600)


def test_a_function_that_outgrows_the_tail():
    expected = math.prod(math.cosh(rank / 1000) for rank in range(1, 1001))
    assert signed_rank(1000).expect(lambda t: np.exp((t - 250250) / 500)) == approx(expected)
    expected = math.prod(math.cosh(weight / 300) for weight in range(299, 599))
    assert bagai(300).expect(lambda s: np.exp(s / 300)) == approx(expected)


def test_a_condition_whose_probability_underflows():
    assert signed_rank(1200).expect(ub=2, conditional=True) == approx(1)


@pytest.mark.parametrize("high", [500, np.pi])
def test_the_far_tail_of_a_few_large_groups(high):
    dist, lb = LinearRank(np.repeat([0, 1, high], 400), 600), 380 * high + 100.5
    ways = sum(
        math.comb(400, a) * math.comb(400, b) * math.comb(400, 600 - a - b)
        for a in range(200, 401)
        for b in range(min(600 - a, 400) + 1)
        if a * high + b >= lb
    )
    assert dist.expect(np.ones_like, lb=lb) == approx(ways / math.comb(1200, 600))


@pytest.mark.parametrize(
    ("func", "plain"),
    [
        (lambda t: t & 1, lambda t: t % 2),
        (lambda t: np.arange(16.0)[t] ** 0.5, math.sqrt),
        (lambda t: t**20 / 7, lambda t: t**20 / 7),
        (lambda t: (t & 1) * (t * 10**10) * (t * 10**10), lambda t: t % 2 * t * t * 10**20),
        (lambda t: (t + 1) ** -1, lambda t: 1 / (t + 1)),
        (lambda t: np.piecewise(t, [t < 3], [0.5, 1.5]), lambda t: 0.5 + (t >= 3)),
        (lambda t: np.multiply(t, 0.5, out=t), lambda t: t / 2),
        (lambda t: np.exp(1j * t), lambda t: complex(math.cos(t), math.sin(t))),
        (lambda t: 3, lambda t: 3),
    ],
)
def test_whole_points_are_integers_that_never_wrap_or_truncate(func, plain):
    expected = sum(plain(t) * ways for t, ways in counts.signed_counts(range(1, 6)).items()) / 32
    assert signed_rank(5).expect(func) == approx(expected)


def test_other_points_are_floats():
    assert signed_rank(2, loc=0.5).expect(lambda t: t % 1) == 0.5
    assert LinearRank([0, 0.5, 1], 1).expect(lambda t: t % 1) == approx(1 / 6)


def test_an_empty_range():
    assert signed_rank(5).expect(lb=16) == signed_rank(5).expect(ub=-1) == 0
    assert np.isnan(signed_rank(5).expect(lb=3.2, ub=3.8, conditional=True))


def test_what_cannot_be_summed_is_refused():
    with pytest.raises(ValueError, match="`func` overflows at"):
        signed_rank(1000).expect(lambda t: np.exp((t - 250250) / 300))
    with pytest.raises(ExactTooLargeError, match="more that could matter"):
        wilcoxon_u(10**5, 10**5).expect(np.sqrt)
    with pytest.raises(ValueError, match="`lb` and `ub` must not be NaN"):
        signed_rank(5).expect(lb=np.nan)
