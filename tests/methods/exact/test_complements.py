"""A tail that is taken as one minus the other must be as accurate as if it were not."""

import math
from itertools import product

import numpy as np
import pytest

from rankstats import linear_rank_test
from rankstats._laws.rank_sum import RankSum
from rankstats._laws.subset_sum import SubsetStack, SubsetSum
from rankstats._methods.exact import planner_rows
from rankstats._methods.exact.budget import SECOND, Limits
from rankstats._methods.exact.tails import Tails

SCORES, COUNTS, QUOTA = np.array([0, 2, 17, 51000]), np.array([12, 7162, 28, 1]), 369


def upper_tail(total):
    """P(sum >= total), in integers."""
    ways = 0
    for zeros, middle, outlier in product(range(13), range(29), range(2)):
        twos = QUOTA - zeros - middle - outlier
        if 2 * twos + 17 * middle + 51000 * outlier >= total:
            ways += math.comb(12, zeros) * math.comb(28, middle) * math.comb(7162, twos)
    return ways / math.comb(7203, QUOTA)


def test_an_outlier_does_not_loosen_the_tolerance(each_kernels):
    x, y = np.repeat(SCORES, [0, 363, 6, 0]), np.repeat(SCORES, [12, 6799, 22, 1])
    result = linear_rank_test(x, y, "identity", alternative="greater")
    assert result.pvalue == pytest.approx(upper_tail(x.sum()), rel=3e-11, abs=0)


def test_a_batch_solver_may_use_all_of_its_tolerance(monkeypatch):
    solve = planner_rows.StackEvaluator._solve

    def at_its_worst(self, batch):
        return solve(self, batch) + batch.whole.tolerance

    monkeypatch.setattr(planner_rows.StackEvaluator, "_solve", at_its_worst)
    stack = SubsetStack(np.tile(SCORES, (4, 1)), np.tile(COUNTS, (4, 1)), QUOTA)
    totals, least = np.array([745, 770, 800, 828]), 2 * (QUOTA - 12)
    evaluator = planner_rows.stack_evaluator(stack, Limits(2**30, SECOND, stack.size))
    found = np.exp(evaluator.tail(totals - least - 1, upper=True).log)
    np.testing.assert_allclose(found, list(map(upper_tail, totals)), rtol=1e-10)


@pytest.mark.parametrize("error", [1e-13, 2e-11])
@pytest.mark.parametrize("law", [SubsetSum(SCORES, COUNTS, QUOTA), RankSum(9, 9)], ids=repr)
def test_the_error_of_a_single_law_allows_for_the_complement(law, error, monkeypatch):
    limits = Limits(2**30, SECOND, law.size)
    k, upper = np.arange(30, 80, 7), np.ones(8, dtype=bool)
    truth, _ = Tails(law, limits, bulk=True).tail(k, upper)
    from_ends = Tails._from_ends

    def at_its_worst(self, k, high, *, mass):
        return from_ends(self, k, high, mass=mass)[0] + error, np.full(len(k), error)

    monkeypatch.setattr(Tails, "_from_ends", at_its_worst)
    logs, errors = Tails(law, limits, bulk=True).tail(k, upper)
    assert (np.abs(logs - truth) <= 1.1 * errors).all()
    assert (errors <= limits.tolerance).all()
