import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rankstats import LinearRank, bagai, signed_rank, wilcoxon_u, wilcoxon_w
from rankstats._laws.integer_rule import integer_rule
from tests.reference import counts


def raw_moment(ways, order):
    return Fraction(sum(count * x**order for x, count in ways.items()), sum(ways.values()))


def cumulants_of(ways, order):
    """From the Taylor series of the logarithm of the moment generating function."""
    series = [raw_moment(ways, r) / math.factorial(r) if r else 0 for r in range(order + 1)]
    total, power = np.zeros(order + 1, dtype=object), np.array([1], dtype=object)
    for k in range(1, order + 1):
        power = np.convolve(power, np.array(series, dtype=object))[: order + 1]
        total += power * Fraction((-1) ** (k + 1), k)
    return [float(total[r] * math.factorial(r)) for r in range(1, order + 1)]


@given(st.lists(st.integers(-40, 40), min_size=2, max_size=12), st.data())
def test_any_scores(scores, data):
    m = data.draw(st.integers(1, len(scores)))
    ways, dist = counts.subset_counts(scores, m), LinearRank(scores, m)
    assert [dist.cumulant(r) for r in range(1, 8)] == cumulants_of(ways, 7)
    assert dist.moment(5) == float(raw_moment(ways, 5))


@pytest.mark.parametrize(
    ("dist", "ways"),
    [
        (wilcoxon_u(5, 8), counts.rank_sum_counts(5, 8)),
        (wilcoxon_w(5, 8), counts.subset_counts(range(1, 14), 5)),
        (signed_rank(9), counts.signed_counts(range(1, 10))),
        (bagai(6), {2 * s - 45: c for s, c in counts.signed_counts(range(5, 11)).items()}),
        (LinearRank([0, 1, 1, 4, 9, 30, 31], 3), counts.subset_counts([0, 1, 1, 4, 9, 30, 31], 3)),
    ],
)
def test_high_orders_are_correctly_rounded(dist, ways):
    assert [dist.cumulant(r) for r in range(1, 25)] == cumulants_of(ways, 24)
    assert dist.moment(64) == float(raw_moment(ways, 64))


def test_many_scores_keep_their_high_cumulants():
    size, m = 200_001, 70_000
    stretched = np.append(np.arange(size - 1), size - 1 + 1e-7)
    for order in (2, 4, 10):
        found = LinearRank(stretched, m).cumulant(order)
        assert found == pytest.approx(wilcoxon_u.cumulant(order, m, size - m), rel=1e-9)


def test_loc_moves_the_first_cumulant_alone():
    assert wilcoxon_u.cumulant(1, 3, 4, loc=[0, 2.5]).tolist() == [6, 8.5]
    assert wilcoxon_u(3, 4, loc=7).cumulant(2) == 8


@pytest.mark.parametrize(
    ("first", "last"), [(0, 0), (1, 288), (1, 289), (0, 330), (1, 10**6), (999, 1998)]
)
def test_the_integer_rule_sums_smooth_functions(first, last):
    nodes, weights = integer_rule(first, last)
    every = np.arange(first, last + 1)
    for function in (np.log1p, lambda x: np.exp(-x / 300), lambda x: x**3.0):
        assert weights @ function(nodes) == pytest.approx(math.fsum(function(every)), rel=1e-14)
