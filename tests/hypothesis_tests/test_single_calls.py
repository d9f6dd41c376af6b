import logging
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest

from rankstats import mannwhitneyu, wilcoxon
from rankstats._methods.exact import planner, tails


def test_one_row_goes_the_way_of_two(caplog):
    rng = np.random.default_rng(0)
    x, y = np.hsplit(rng.exponential(size=(2, 3080)) * (rng.random((2, 3080)) < 0.2), [80])
    with caplog.at_level(logging.DEBUG, "rankstats"):
        alone = mannwhitneyu(x[0], y[0])
    (record,) = caplog.records
    assert "batch of 1" in record.message
    assert "0 are left" in record.message
    assert alone.pvalue == pytest.approx(mannwhitneyu(x, y, axis=1).pvalue[0], rel=1e-11)


def untied(seed, size=120):
    return np.random.default_rng(seed).normal(size=(2, size))


@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon])
def test_a_kept_law_changes_no_digit_on_any_thread(test):
    cold = []
    for seed in range(24):
        tails._kept_tail.cache_clear()
        cold.append(test(*untied(seed)).logpvalue)
    tails._kept_tail.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda seed: test(*untied(seed)).logpvalue, range(24))) == cold
    with mock.patch.object(planner, "solutions", side_effect=AssertionError):
        assert test(*untied(3)).logpvalue == cold[3]


def test_an_interrupted_call_spoils_no_later_one():
    tails._kept_tail.cache_clear()
    interrupt = mock.patch.object(planner, "_advance", side_effect=KeyboardInterrupt)
    for _ in range(2):  # once in counting the whole law, and once in a cell
        with interrupt, pytest.raises(KeyboardInterrupt):
            mannwhitneyu(*untied(0), alternative="less")
        assert mannwhitneyu(*untied(0) + np.array([[2], [0]])).method == "exact"
    assert mannwhitneyu(*untied(0), method="auto").method == "exact"
