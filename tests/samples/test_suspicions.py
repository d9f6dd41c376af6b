"""A DataWarning names the remedy and leaves the answer alone. Any other warning fails a test."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from rankstats import DataWarning, ansari, bagai_test, linear_rank_test, mannwhitneyu, wilcoxon
from rankstats._samples.suspicions import BrokenTies

X, Y = np.array([3, 7, 7, 1, 9, 4]), np.array([2, 7, 0, 4, 4, 5])
BROKEN, OTHER = np.array([0.3, 0.4, 0.4, 0.5, 0.8]) - 0.1, [0.1, 0.2, 0.2, 0.3, 0.3]


def warned_once(match, test, *samples, **options):
    with pytest.warns(DataWarning, match=match) as caught:
        result = test(*samples, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return result


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(6), pd.Index(list("abcdef")), pd.MultiIndex.from_arrays([X, Y])]
)
def test_pairs_with_their_labels_in_another_order(index):
    x, y = pd.Series(X, index), pd.Series(Y, index[::-1])
    assert warned_once("align", wilcoxon, x, y) == wilcoxon(X, Y)
    assert warned_once("align", bagai_test, x, y > 3) == bagai_test(X, Y > 3)
    assert mannwhitneyu(x, y) == mannwhitneyu(X, Y)
    assert wilcoxon(x, pd.Series(Y, index)) == wilcoxon(x, pd.Series(Y, range(10, 16)))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_in_another_order(frame):
    x, y = frame({"a": X, "b": Y}), frame({"b": X, "a": Y})
    assert_array_equal(warned_once("align", mannwhitneyu, x, y), mannwhitneyu(x, x))


@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon, ansari])
def test_a_column_against_a_vector(test):
    found = warned_once(r"6 tests.*np.ravel\(x\)", test, X[:, None], Y)
    assert_array_equal(found, test(X[:, None], Y[None]))
    warned_once(r"np.ravel\(y\)", test, pd.Series(X), pd.DataFrame(Y))
    assert test(X[:, None], Y, axis=None) == test(X, Y)


def test_ties_that_rounding_broke():
    options = {"alternative": "greater"}
    assert warned_once("digits=10", mannwhitneyu, BROKEN, OTHER, **options).pvalue == 8 / 252
    assert mannwhitneyu(BROKEN, OTHER, digits=10, **options).pvalue == 24 / 252
    assert linear_rank_test(BROKEN, OTHER, "identity").method == "exact"


def test_broken_ties_of_other_kinds():
    rng = np.random.default_rng(0)
    before, after = np.round(rng.normal(100, 1, (2, 200)), 1)
    warned_once("rounding", wilcoxon, after - before)
    warned_once("rounding", mannwhitneyu, -BROKEN, np.negative(OTHER))
    warned_once("rounding", mannwhitneyu, [0.1 + 0.2] * 5, [0.3] * 5)
    warned_once("rounding", bagai_test, [*BROKEN, *OTHER], np.arange(10) < 5)
    x, y = np.float32([[0.3, 0.4, 0.8, 0.9], [0.2, 0.3, 0.7, 0.8]])
    warned_once("digits=5", mannwhitneyu, x - np.float32(0.1), y)
    x, y = rng.normal(size=(2, 3000, 5))
    x[-1], y[-1] = BROKEN, OTHER
    warned_once("rounding", mannwhitneyu, x, y, axis=1)


def test_several_suspicions_make_one_warning():
    warned_once("ravel.*rounding", mannwhitneyu, BROKEN[:, None], OTHER)


CONTINUOUS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "float32": lambda rng, size: rng.normal(size=size).astype(np.float32),
    "float16": lambda rng, size: rng.normal(size=size).astype(np.float16),
    "an offset": lambda rng, size: rng.normal(1e9, 1e-4, size),
    "an offset, float32": lambda rng, size: rng.normal(1e4, 1, size).astype(np.float32),
    "many magnitudes": lambda rng, size: rng.lognormal(0, 50, size),
    "crowded below 1": lambda rng, size: rng.beta(5, 0.05, size),
    "whole numbers": lambda rng, size: 2.0**52 + rng.choice([0, 1, 10**15], size),
}


@pytest.mark.parametrize("kind", CONTINUOUS)
@pytest.mark.parametrize("shape", [(1, 4), (1, 30), (1, 20_000), (1, 500_000), (2000, 50)])
def test_continuous_data_are_not_suspected(kind, shape):
    rng = np.random.default_rng(0)
    for _ in range(max(2000 // shape[0] // shape[1], 1)):
        x, y = CONTINUOUS[kind](rng, (2, *shape))
        assert np.all(mannwhitneyu(x, y, axis=1, method="asymptotic").pvalue > 0)


def test_neighbours_in_different_rows_are_not_a_pair():
    ties = BrokenTies(None, 4)
    ties.inspect(np.array([[0.1, 0.3], [0.1 + 0.2, 0.7]]))
    assert ties.message() is None
