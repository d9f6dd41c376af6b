"""The planner can be seen, keeps to its budgets, and takes a new kind of law."""

import logging
import math
import tracemalloc
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest

import rankstats
from rankstats._laws.base import Law, Tilt
from rankstats._methods.exact import planner
from rankstats._methods.exact.budget import SECOND, Budget, Cost
from rankstats._methods.exact.inversion.trapezoid import Inversion, choose_period
from rankstats._methods.exact.problem import Solution
from tests.patterns import PATTERNS, two_samples
from tests.reference import counts


def choices(caplog):
    return [
        record
        for record in caplog.records
        if getattr(record, "algorithm", None) and not record.nesting
    ]


def test_the_choice_and_its_reasons_are_logged(caplog):
    result = rankstats.mannwhitneyu(*two_samples("one decimal", 200, 200))
    with caplog.at_level(logging.DEBUG, "rankstats"):
        result.null_distribution.cdf(result.statistic)
    (record,) = choices(caplog)
    assert (record.name, record.levelname, record.algorithm) == ("rankstats", "DEBUG", "fourier")
    assert f"fourier, predicted {record.predicted / 1e6:.3g} ms" in record.message
    assert "untied_fourier (needs no ties)" in record.message
    assert all(algorithm.name in record.message for algorithm in planner.ALGORITHMS)


def test_conditioning_gives_way_when_it_proves_slow(caplog):
    rng = np.random.default_rng(0)
    times = PATTERNS["a block, 300 around"](rng, 10**5)
    with caplog.at_level(logging.DEBUG, "rankstats"):
        assert rankstats.bagai_test(times, rng.random(10**5) < 0.5).method == "exact"
    assert [record.algorithm for record in choices(caplog)] == ["fourier"]


def test_a_hopeless_mixture_is_refused_after_little_work():
    sizes = [10**6, *[1] * 3000, 2 * 10**6, *[1] * 2000, 1500_000, *[1] * 2500]
    dist = rankstats.LinearRank(np.repeat(2 * np.cumsum(sizes) - sizes, sizes), 5000)
    with (
        mock.patch.object(Budget, "spend", autospec=True, side_effect=Budget.spend) as spend,
        pytest.raises(rankstats.ExactTooLargeError),
    ):
        dist.cdf(dist.mean() - 3 * dist.std(), method="exact")
    outermost = [call.args[1] for call in spend.call_args_list if not call.args[0]._parent]
    assert 0 < sum(outermost) < 2 * SECOND


@pytest.mark.parametrize("limit", [10**6, 10**7])
@pytest.mark.parametrize("pattern", ["one decimal", "five values", "90% zeros", "a few ties"])
@pytest.mark.parametrize("m", [30, 3000])
def test_max_memory_leaves_out_only_the_fixed_buffers(limit, pattern, m):
    x, y = two_samples(pattern, m, 3000)
    tracemalloc.start()
    try:
        rankstats.mannwhitneyu(x, y, method=rankstats.ExactMethod(limit))
    except rankstats.ExactTooLargeError:
        assert limit < 10**7
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < limit + 10**7


def test_a_budget_passes_its_spending_up():
    parent = Budget(10)
    child = Budget(100, parent)
    child.spend(4)
    child.refund(4)
    assert (child.spent, parent.spent, child.left) == (0, 4, 6)
    with parent.multiplied(3):
        assert child.left == 26
    child.allow(1)
    assert (child.left, parent.left) == (1, 6)


class TwoRankSums(Law, Tilt):
    """A law with no items: the sum of two untied U. It is its own tilt, to keep this short."""

    symmetric, first_gap, outcomes, quota_odds, size, top = True, 1, 0, 1, 100, 1200
    part = rankstats.wilcoxon_u(20, 30)._one_law()[0]
    variance, log_bottom_mass = 2 * part.variance, 2 * part.log_bottom_mass
    cumulants = expand = summands = None

    def tilt(self, target):
        tilted = TwoRankSums()
        tilted.s = float(self.part.solve(np.array([target / 2]))[0])
        tilted.sd = math.sqrt(2 * self.part.derivatives(np.array([tilted.s]), np.zeros(1))[2, 0])
        return tilted

    @property
    def log_norm(self):
        return 2 * self.part.cgf(np.array([self.s]))[0]

    def cgf(self, change):
        return 2 * self.part.cgf(self.s + change) - self.log_norm


def product_of_transforms(problem):
    yield Cost()
    period, j = choose_period(problem), np.arange(1, 21)
    nodes = np.arange(period.length // 2 + 1)
    z = problem.tilt.s - 2j * np.pi * nodes[:, None] / period.length
    values = (np.expm1(-z * (30 + j)) / np.expm1(-z * j)).prod(-1) ** 2
    values *= np.exp(1j * z[:, 0].imag * problem.centre) / values[0]
    scale = problem.log_scale(problem.centre)
    return Solution(Inversion(problem, period, nodes, values, 1e-15 * abs(values), scale))


def test_a_new_kind_of_law_reuses_the_inversion():
    algorithms = (*planner.ALGORITHMS, planner.Algorithm(product_of_transforms, ("a tilt",)))
    one = np.array(list(counts.rank_sum_counts(20, 30).values()), dtype=object)
    through, k, solutions = np.convolve(one, one).cumsum(), [5, 200, 590], planner.solutions
    with mock.patch.object(planner, "solutions", lambda *given: solutions(*given, algorithms)):
        answer = rankstats.ExactMethod()._evaluator(TwoRankSums()).tail(np.array(k), upper=False)
    expected = [math.log(Fraction(through[point], through[-1])) for point in k]
    np.testing.assert_allclose(answer.log, expected, atol=1e-12, rtol=0)
    assert answer.is_exact.all()
