"""The planner can be seen, and keeps to its budgets."""

import logging
import tracemalloc
from unittest import mock

import numpy as np
import pytest

import rankstats
from rankstats._methods.exact import planner
from rankstats._methods.exact.budget import SECOND, Budget
from tests.patterns import PATTERNS, two_samples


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
    assert "closed_fourier (needs a closed transform)" in record.message
    assert all(algorithm.name in record.message for algorithm in planner.ALGORITHMS)


def test_conditioning_gives_way_when_it_proves_slow(caplog):
    rng = np.random.default_rng(0)
    times = PATTERNS["a big tie, 300 around"](rng, 10**5)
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
