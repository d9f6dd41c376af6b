"""Sparse arrays and frequency tables give the answers of the data that they stand for."""

import tracemalloc
from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from rankstats import SmallSampleWarning, ansari, linear_rank_test, mannwhitneyu, mood, wilcoxon
from rankstats._samples import families

TESTS = [mannwhitneyu, ansari, mood, partial(mannwhitneyu, method="asymptotic")]
TESTS += [partial(linear_rank_test, scores=name) for name in ("savage", "identity", "siegel_tukey")]
TESTS += [partial(linear_rank_test, scores=lambda ranks, size: ranks**3, ties="midrank")]


def assert_same(found, expected):
    for field in ("statistic", "logpvalue", "zstatistic"):
        assert_allclose(getattr(found, field), getattr(expected, field), rtol=1e-11, atol=1e-11)
    assert_array_equal(found.method, expected.method)


def mostly_zero(seed, shape):
    rng = np.random.default_rng(seed)
    return rng.integers(-3, 6, shape) * (rng.random(shape) < np.linspace(0, 1, shape[-1]))


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize("axis", [0, 1, None])
def test_a_sparse_sample_is_its_dense_one(test, axis):
    x, y = mostly_zero(0, (6, 6)), mostly_zero(1, (6, 6))
    x, y = (x[:3], y[:2]) if axis is None else (x, y)
    assert_same(test(sparse.csr_array(x), sparse.csc_matrix(y), axis=axis), test(x, y, axis=axis))


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
def test_every_format_beside_a_dense_sample_that_broadcasts(layout, kind):
    x, y = mostly_zero(2, (9, 7)), mostly_zero(3, (1, 8)).T
    found = mannwhitneyu(getattr(sparse, f"{layout}_{kind}")(x), y, keepdims=True)
    expected = mannwhitneyu(x, y, keepdims=True)
    assert_same(found, expected)
    assert_array_equal(found.estimate, expected.estimate)


@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_stored_zeros_repeats_and_missing_entries(nan_policy):
    places = [0, 1, 1, 2, 2, 3, 0], [0, 0, 0, 0, 0, 0, 1]
    x = sparse.coo_array(([0, 2, 3, 1, -1, -4, np.nan], places), shape=(6, 2))
    y = sparse.csr_array(mostly_zero(4, (5, 2)))
    expected = mannwhitneyu(x.toarray(), y.toarray(), nan_policy=nan_policy)
    assert_same(mannwhitneyu(x, y, nan_policy=nan_policy), expected)
    assert x.nnz == 7
    with pytest.raises(ValueError, match="contains nan.*`x`"):
        mannwhitneyu(x, y, nan_policy="raise")


def test_a_large_sparse_array_is_never_dense():
    rng = np.random.default_rng(0)
    places = rng.integers(200_000, size=40_000), rng.integers(500, size=40_000)
    data = sparse.csr_array((rng.poisson(2, 40_000) - 1.0, places), shape=(200_000, 500))
    x, y = data[:20_000], data[20_000:]
    tracemalloc.start()
    result = mannwhitneyu(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert set(result.method) == {"exact"}
    alone = mannwhitneyu(x[:, [7]].toarray().ravel(), y[:, [7]].toarray().ravel())
    assert result.pvalue[7] == pytest.approx(alone.pvalue, rel=1e-9)


def test_a_paired_test_refuses_sparse_data():
    with pytest.raises(TypeError, match="`x` must hold.*csr_array"):
        wilcoxon(sparse.csr_array(np.eye(3)))


table = st.lists(st.tuples(st.integers(-3, 4), st.integers(0, 4)), min_size=1, max_size=5).filter(
    lambda rows: sum(count for _, count in rows) > 1
)


@given(table, table, st.sampled_from(TESTS))
def test_counts_are_their_expansion(first, second, test):
    (x, cx), (y, cy) = (zip(*rows) for rows in (first, second))
    assert_same(test(x, y, counts=(cx, cy)), test(np.repeat(x, cx), np.repeat(y, cy)))


@pytest.mark.filterwarnings("ignore::rankstats.DataWarning")
@given(table, table)
def test_counts_give_the_expansions_estimate_and_interval(first, second):
    (x, cx), (y, cy) = (zip(*rows) for rows in (first, second))
    x, y = (np.where(np.equal(values, -3), -np.inf, values) for values in (x, y))
    found = mannwhitneyu(x, y, counts=(cx, cy))
    expected = mannwhitneyu(np.repeat(x, cx), np.repeat(y, cy))
    assert_array_equal(found.estimate, expected.estimate)
    assert found.confidence_interval(0.8)._asdict() == expected.confidence_interval(0.8)._asdict()


def test_the_estimate_from_a_long_table():
    rng = np.random.default_rng(0)
    (x, y), (cx, cy) = rng.normal(size=(2, 300)), rng.integers(5, size=(2, 300))
    expected = np.median(np.subtract.outer(x.repeat(cx), y.repeat(cy)))
    assert mannwhitneyu(x, y, counts=(cx, cy)).estimate == expected


def test_a_batch_of_tables_with_missing_values():
    values = np.array([[1, 2, 3, np.nan]] * 4)
    cx = np.array([[3, 0, 2, 0], [1, 5, 2, 4], [0, 0, 0, 0], [1, 1, 0, 0]])
    test = partial(mannwhitneyu, values, [[1, 2.5, 3]], axis=1, counts=(cx, None))
    with pytest.warns(SmallSampleWarning):
        omitted, propagated = test(nan_policy="omit").pvalue, test().pvalue
    for row in (0, 1, 3):
        assert omitted[row] == mannwhitneyu(np.repeat([1, 2, 3], cx[row, :3]), [1, 2.5, 3]).pvalue
    assert np.isnan([omitted, propagated]).tolist() == [[0, 0, 1, 0], [0, 1, 1, 0]]


@pytest.mark.parametrize("test", [mannwhitneyu, partial(linear_rank_test, scores="savage")])
@pytest.mark.parametrize("each", [10**8, 5 * 10**8])
def test_hundreds_of_millions_of_a_value(test, each):
    step = int(1.5 * each**0.5)
    cx, cy = [each + step, each - step], [each - step, each + step]
    tracemalloc.start()
    result = test([0, 1], [0, 1], counts=(cx, cy), alternative="less")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with mpmath.workdps(30):
        first = mpmath.binomial(2 * each, cx[1]) ** 2 / mpmath.binomial(4 * each, 2 * each)
    ones = np.arange(cx[1], cx[1] - 6 * step, -1)
    expected = float(first) * (1 + np.exp(2 * np.log(ones / (2 * each - ones + 1)).cumsum()).sum())
    assert (result.pvalue, result.method) == (pytest.approx(expected, rel=1e-8), "exact")
    assert peak < 100e6
    assert test is not mannwhitneyu or result.statistic == cx[1] * cy[0] + np.dot(cx, cy) / 2


@pytest.mark.parametrize("name", ["savage", "klotz", "median", "ansari", "mood"])
@pytest.mark.parametrize("last", [40_000, 40_001])
def test_huge_ties_get_their_mean_score_by_quadrature(name, last, monkeypatch):
    family, sizes = families.FAMILIES[name], np.array([[1, 30_000, 25_000, last]])
    each = family.score(np.arange(1.0, sizes.sum() + 1), sizes.sum())
    expected = [part.mean() for part in np.split(each, sizes.cumsum()[:-1])]
    monkeypatch.setattr(families, "_MAX_LISTED", 0)
    monkeypatch.setattr(families, "_MAX_LISTABLE", 0)
    assert_allclose(families.group_scores(family, sizes, "average")[0], expected, rtol=1e-11)


def test_counts_under_resampling():
    method = stats.PermutationMethod()
    found = mannwhitneyu([1, 2], [2, 3], counts=([3, 1], [2, 2]), method=method)
    assert found.pvalue == pytest.approx(mannwhitneyu([1, 1, 1, 2], [2, 2, 3, 3]).pvalue)
    with pytest.raises(ValueError, match="`method` PermutationMethod lists"):
        mannwhitneyu([1, 2], [2, 3], counts=([10**8, 1], [2, 2]), method=method)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (([1, -1], [1, 1]), "for `x` must be whole"),
        (([1, 1], [1, 0.5]), "for `y` must be whole"),
        (([1, np.inf], [1, 1]), "for `x` must be whole"),
        (([1, np.nan], [1, 1]), "for `x` must not be missing"),
        (([1, 1, 1], [1, 1]), "for `x` must be numbers in that sample's shape"),
        ([1, 1], "for `x` must be numbers in that sample's shape"),
        ((["1", "1"], [1, 1]), "must hold"),
        (([1, 1],), "must be a pair"),
        (([2e9, 2e9], [1, 1]), "limit"),
    ],
)
def test_bad_counts(counts, message):
    with pytest.raises(ValueError, match=f"`counts`.*{message}"):
        mannwhitneyu([1, 2], [2, 3], counts=counts)
