"""What a result tells beyond its fields: effect sizes, its null law and a frame."""

import itertools
import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankstats
from rankstats import linear_rank_test, mannwhitneyu, mannwhitneyu_groups, wilcoxon

X, Y = np.array([0.3, 0.4, 0.4, 0.9, 1.7]), np.array([0.1, 0.2, 0.4, 0.3, 0.9, 0.2])
STRATA, EVENTS = np.array([0, 0, 1, 1, 2, 0, 0, 1, 1, 1, 3]), np.arange(11) % 4 > 0


def pair_share(x, y):
    return (np.sign(np.subtract.outer(x, y)).mean() + 1) / 2


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize("method", ["auto", "asymptotic"])
def test_effect_sizes_count_pairs(alternative, method):
    rng = np.random.default_rng(0)
    x, y = rng.poisson(2, (4, 7)).astype(float), rng.poisson(1, (4, 9))
    x[0], x[1, 0] = x[0] + rng.random(7), np.nan
    result = mannwhitneyu(x, y, axis=1, alternative=alternative, method=method)
    shares = np.array(list(map(pair_share, x, y)))
    assert_allclose(result.superiority, shares)
    assert_allclose(result.rank_biserial, 2 * shares - 1, atol=1e-15)


def test_effect_sizes_of_groups_and_tables():
    result = mannwhitneyu_groups([*X, *Y], [0] * 5 + [1] * 6)
    assert_allclose(result.superiority, [pair_share(X, Y), pair_share(Y, X)])
    result = mannwhitneyu([0, 1], [0, 1], counts=([10**8, 3 * 10**8], [10**8, 10**8]))
    assert result.superiority == pytest.approx(5 / 8)


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
@pytest.mark.parametrize(
    ("zero_method", "effect"), [("wilcox", 5 / 10), ("pratt", 7 / 14), ("zsplit", 7 / 15)]
)
def test_the_rank_biserial_of_signed_ranks(alternative, zero_method, effect):
    result = wilcoxon([0, 1, -2, 2, 5], zero_method=zero_method, alternative=alternative)
    assert result.rank_biserial == pytest.approx(effect)
    assert not hasattr(result, "superiority")
    assert np.isnan(wilcoxon([0, 0]).rank_biserial)


def tagged(test, **tags):
    def call(first, second, **options):
        pairs = {name: (tag[first], tag[second]) for name, tag in tags.items()}
        return test(np.append(X, Y)[first], np.append(X, Y)[second], **pairs, **options)

    return call, tags.get("strata", np.zeros(11))


def assert_is_law_of(dist, values):
    support, counts = np.unique(np.round(values, 9), return_counts=True)
    points = [values[np.abs(values - each).argmin()] for each in support]
    assert_allclose(dist.cdf(points), counts.cumsum() / len(values), rtol=1e-10)
    assert_allclose(dist.pmf(points), counts / len(values), rtol=1e-10)
    assert_allclose(dist.support(), support[[0, -1]], atol=1e-8)
    printed = eval(repr(dist), vars(rankstats).copy())
    assert_allclose(printed.cdf(support + 1e-8), counts.cumsum() / len(values), rtol=1e-10)
    assert printed.mean() == pytest.approx(values.mean(), abs=1e-11)


@pytest.mark.parametrize(
    ("call", "strata"),
    [
        tagged(mannwhitneyu),
        tagged(rankstats.ansari),
        *(tagged(partial(linear_rank_test, scores=s)) for s in ("wilcoxon", "klotz", "identity")),
        tagged(partial(linear_rank_test, scores="savage"), strata=STRATA),
        tagged(rankstats.van_elteren, strata=STRATA),
        tagged(rankstats.logrank_test, events=EVENTS),
    ],
)
def test_the_null_distribution_is_that_of_the_permuted_statistic(call, strata):
    everyone, values = np.arange(11), []
    for first in map(list, itertools.combinations(everyone, 5)):
        if sorted(strata[first]) == sorted(strata[:5]):
            values.append(call(first, np.delete(everyone, first), method="normal").statistic)
    result = pickle.loads(pickle.dumps(call(everyone[:5], everyone[5:])))
    assert_is_law_of(result.null_distribution, np.array(values))


@pytest.mark.parametrize("sizes", [[1, 2, 3, 4, 6], [0, 0, 2, 2, 2, 5], [3, 3, 3]])
@pytest.mark.parametrize("zero_method", ["wilcox", "pratt", "zsplit"])
def test_the_null_distributions_of_signs(sizes, zero_method):
    signs = np.array(list(itertools.product([1, -1], repeat=len(sizes))))
    values = wilcoxon(signs * sizes, zero_method=zero_method, alternative="less", axis=1).statistic
    assert_is_law_of(wilcoxon(sizes, zero_method=zero_method).null_distribution, values)
    values = rankstats.bagai_test([sizes], signs > 0, axis=1).statistic
    assert_is_law_of(rankstats.bagai_test(sizes, signs[0]).null_distribution, values)


@pytest.mark.parametrize(
    ("result", "call"),
    [
        (lambda: mannwhitneyu([1, 5, 6], [2, 3, 4, 7]), "wilcoxon_u(3, 4)"),
        (lambda: linear_rank_test([1, 5, 6], [2, 3, 4, 7]), "wilcoxon_w(3, 4)"),
        (lambda: wilcoxon([1, -2, 3]), "signed_rank(3)"),
        (lambda: rankstats.bagai_test([1, 2, 3], [1, 0, 1]), "bagai(3)"),
        (lambda: linear_rank_test([1, 5], [5, 6]), "LinearRank([1, 2.5, 2.5, 4], 2)"),
        (lambda: mannwhitneyu([1, 1], [1]), "LinearRank([1], 1)"),
        (
            lambda: linear_rank_test([0, 1], [0, 1], "identity", counts=([[10**8] * 2] * 2)),
            "LinearRank([0, 0, 0, ..., 1, 1, 1], 200000000)",
        ),
    ],
)
def test_a_null_distribution_prints_as_a_call(result, call):
    assert repr(result().null_distribution) == call


def test_the_null_distributions_without_ties():
    x, y = [1, 5, 6], [2, 3, 4, 7]
    assert_array_equal(mannwhitneyu(x, y).null_distribution.support(), (0, 12))
    assert_array_equal(linear_rank_test(x, y).null_distribution.support(), (6, 18))
    assert_array_equal(rankstats.mood(x, y).null_distribution.support(), (2, 22))


@pytest.mark.parametrize("x", [[[1, 2], [3, 4]], [[np.nan], [1]]])
def test_only_a_single_test_has_a_null_distribution(x):
    result = mannwhitneyu(x, [[0], [5]])
    with pytest.raises(AttributeError, match="single test"):
        _ = result.null_distribution
    with pytest.raises(ValueError, match="single test"):
        result.plot()
    with pytest.raises(AttributeError, match="rebuilt"):
        result._make(result).to_frame()


def test_a_frame_keeps_the_labels():
    x, y = (pd.DataFrame({"b": v, "a": -v}) for v in (X, Y))
    for result in (mannwhitneyu(x, y, keepdims=True), mannwhitneyu(x.T, y.T.to_numpy(), axis=1)):
        frame = result.to_frame()
        assert list(frame.index) == ["b", "a"]
        assert_allclose(frame["superiority"], [pair_share(X, Y), pair_share(Y, X)])
        assert_array_equal(frame["pvalue_high"], result.pvalue.ravel())
    polars = pl.DataFrame({"b": X, "a": -X})
    assert list(wilcoxon(polars).to_frame().index) == ["b", "a"]
    assert "superiority" not in wilcoxon(polars).to_frame()
    assert rankstats.mood(X, Y).to_frame().shape == (1, 7)
    cube = mannwhitneyu(np.arange(24).reshape(4, 2, 3), [[[9.5]], [[14.5]]])
    assert cube.to_frame().loc[(1, 2), "statistic"] == cube.statistic[1, 2]


def test_a_frame_of_groups():
    data = pd.DataFrame(np.random.default_rng(0).poisson(2, (12, 2)), columns=["u", "t"])
    labels = list("abc") * 4
    result = mannwhitneyu_groups(data, labels)
    assert result.to_frame().loc[("c", "u"), "adjusted_pvalue"] == result.adjusted_pvalue[2, 0]
    result = mannwhitneyu_groups(sparse.csr_array(data), labels, against="each", adjust=None)
    assert result.to_frame().loc[("a", "c", 1), "statistic"] == result.statistic[1, 1]
    assert list(mannwhitneyu_groups(data["u"], labels).to_frame().index) == list("abc")


def test_missing_libraries_are_named(monkeypatch):
    result = mannwhitneyu(X, Y)
    for library, call in (("pandas", result.to_frame), ("matplotlib", result.plot)):
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(ImportError, match=library):
            call()


@pytest.mark.parametrize("scale", [10, 3, 7000])
@pytest.mark.parametrize("mu", [-2, 1, 3])
@pytest.mark.parametrize("digits", [None, 12])
def test_mu_breaks_no_tie(scale, mu, digits):
    x, y = np.random.default_rng(1).integers(0, 9, (2, 14))
    digits = digits if scale == 10 else None
    for test, exact in ((mannwhitneyu, mannwhitneyu(x - mu, y)), (wilcoxon, wilcoxon(x - mu, y))):
        result = test(x / scale, y / scale, mu=mu / scale, digits=digits)
        assert result == exact
        plain = test(x / scale, y / scale, digits=digits)
        assert result.estimate == plain.estimate
        assert result.confidence_interval() == plain.confidence_interval()


def test_mu_with_every_kind_of_data():
    x, y = np.array([3, 5, 0, 9, 4, 0]), np.array([1, 3, 0, 2, 2, 7])
    day = np.datetime64("2020-01-01")
    for test in (mannwhitneyu, wilcoxon):
        assert test(x + 2**60, y + 2**60, mu=2) == test(x - 2, y)
        assert test(x + 2**60, y + 2**60, mu=0.5) == test(x - 0.5, y)
        assert test(x.astype(object) + 10**30, y, mu=10**30) == test(x, y)
        assert test(day + x, day + y, mu=np.timedelta64(36, "h")) == test(x - 1.5, y)
        assert test(np.float32(x / 10), np.float32(y / 10), mu=0.2) == test(x - 2, y)
        far = np.append(x, np.inf), np.append(y, np.inf)
        assert test(*far, mu=2) == test(far[0] - 2, far[1])
    assert wilcoxon(x / 10, mu=0.3) == wilcoxon(x - 3)
    columns = [sparse.csr_array(each[:, None]) for each in (x, y)]
    assert mannwhitneyu(*columns, mu=2).pvalue[0] == mannwhitneyu(x - 2, y).pvalue
    assert mannwhitneyu(x, y, mu=2.5).statistic == stats.mannwhitneyu(x - 2.5, y).statistic


@pytest.mark.parametrize("mu", [np.nan, np.inf, None, [1, 2], "1", np.timedelta64(1, "D")])
@pytest.mark.parametrize("test", [mannwhitneyu, wilcoxon])
def test_a_bad_mu_is_named(test, mu):
    with pytest.raises(ValueError, match="`mu`"):
        test(X, X + 1, mu=mu)
