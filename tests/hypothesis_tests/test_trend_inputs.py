"""The tests of trend and correlation take data as the other tests do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import rankstats as r

X = np.array([1.0, 1, 2, 3, 3, 4, 5, 5, 6])
Y = np.array([2.0, 1, 2, 4, 2, 3, 6, 4, 6])

# Each takes one array whose first axis has nine observations.
TESTS = {
    "kendalltau": lambda y, **kw: r.kendalltau(_beside(X, y), y, axis=0, **kw),
    "spearmanrho": lambda y, **kw: r.spearmanrho(_beside(X, y), y, **kw),
    "mann_kendall_test": lambda y, **kw: r.mann_kendall_test(y, X, **kw),
    "seasons": lambda y, **kw: r.mann_kendall_test(y, seasons=list("abbaabbab"), **kw),
    "jonckheere_test": lambda y, **kw: r.jonckheere_test(y[:3], y[3:6], y[6:], **kw),
    "cuzick_test": lambda y, **kw: r.cuzick_test(y[:3], y[3:6], y[6:], **kw),
}
each_test = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)


def _beside(x, y):
    return x if np.ndim(y) == 1 else x[:, None]


def assert_same(found, expected):
    assert_allclose(tuple(found), tuple(expected), rtol=1e-12)


@each_test
def test_a_batch_gives_each_rows_own_result(test):
    frame = pd.DataFrame({"a": Y, "b": Y[::-1], "c": np.arange(9), "d": 0, "e": Y})
    frame.loc[4, "e"] = np.nan
    for policy in ("propagate", "omit"):
        result = test(frame, nan_policy=policy)
        assert_same(result, np.transpose([test(frame[name], nan_policy=policy) for name in frame]))
        assert np.isnan(result.pvalue[-1]) == (policy == "propagate")
    assert list(result.to_frame().index) == list(frame)
    assert result.pvalue[3] == 1
    assert test(frame, keepdims=True, workers=map).pvalue.shape == (1, 5)
    with pytest.raises(ValueError, match="nan values"):
        test(frame, nan_policy="raise")


@each_test
def test_ordered_categories_dates_and_masks(test):
    grades = pd.Categorical.from_codes(Y.astype(int), list("zyxwvut"), ordered=True)
    assert_same(test(pd.Series(grades)), test(Y))
    assert_same(test(np.datetime64("2020-01") + Y.astype(int)), test(Y))
    gap = np.arange(9) == 4
    assert_same(test(np.ma.array(Y, mask=gap)), test(np.where(gap, np.nan, Y), nan_policy="omit"))


@each_test
def test_broken_ties_warn_and_digits_mend_them(test):
    noisy = Y / 10
    noisy[2] = 0.3 - 0.1
    before = noisy.copy()
    with pytest.warns(r.DataWarning, match="digits"):
        test(noisy)
    assert test(noisy, digits=8).pvalue == test(Y).pvalue
    assert_array_equal(noisy, before)


@each_test
def test_the_null_distribution_and_the_plot_give_the_pvalue(test):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result = test(Y, alternative="greater")
    null = result.null_distribution
    observed = null.mean() + result.zstatistic * null.std()
    assert null.sf(observed - 1e-6) == pytest.approx(result.pvalue)
    assert (
        f"p = {result.pvalue:.3g} (exact)\nThis is the probability in red."
        == result.plot().get_title()
    )
    pyplot.close("all")


def test_a_law_too_large_to_count_is_still_drawn():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    x, noise = np.random.default_rng(0).normal(size=(2, 200))
    ax = r.spearmanr(x, x + 6 * noise).plot()
    bars = [patch.get_data() for patch in ax.patches]
    assert sum(own.values @ np.diff(own.edges) for own in bars) == pytest.approx(1, abs=0.01)
    assert len(ax.get_yticks()) > 3
    pyplot.close("all")


def test_omitting_drops_a_pair_and_keeps_the_other_times():
    gapped, kept = np.where(np.arange(9) == 2, np.nan, Y), np.arange(9) != 2
    for test in (r.kendalltau, r.spearmanr):
        assert_same(test(X, gapped, nan_policy="omit"), test(X[kept], Y[kept]))
    result = r.mann_kendall_test(gapped, nan_policy="omit")
    assert result.estimate == r.mann_kendall_test(Y[kept], np.arange(9)[kept]).estimate


def test_counts_stand_for_repeats():
    counts = np.array([2, 0, 1, 1, 3, 0, 1, 1, 1])
    for test in (r.kendalltau, r.spearmanr, r.spearmanrho):
        assert_same(test(X, Y, counts=counts), test(X.repeat(counts), Y.repeat(counts)))
    grades, table = [1, 2, 3, 4], [[3, 1, 0, 0], [1, 2, 1, 0], [0, 1, 2, 0]]
    samples = [np.repeat(grades, row) for row in table]
    for test in (r.jonckheere_test, r.cuzick_test):
        assert_same(test(*[grades] * 3, counts=table), test(*samples))
        columns = [sparse.csr_array(own[:, None] - 1) for own in samples]
        assert test(*columns).pvalue[0] == pytest.approx(test(*samples).pvalue)


def test_a_few_rare_values_among_a_billion():
    total = 10**9
    result = r.kendalltau(
        [0, 1, 2, 0], [0, 1, 2, 3], counts=[total - 3, 1, 1, 1], alternative="greater"
    )
    # S is as large if x's two rare values meet two of y's three, in the same order.
    assert result.pvalue == pytest.approx(3 / (total * (total - 1)), rel=1e-8)


@pytest.mark.parametrize("policy", ["propagate", "omit"])
def test_a_matrix_has_each_pairs_own_test(policy):
    frame = pd.DataFrame(
        {"x": X, "y": Y, "z": np.arange(9)[::-1], "c": 1, "g": np.where(X == 4, np.nan, Y)}
    )
    frame["when"] = pd.Timestamp("2020") + pd.to_timedelta(np.roll(X, 3), "D")
    result = r.spearmanr(frame, nan_policy=policy)
    alone = [[r.spearmanr(frame[a], frame[b], nan_policy=policy) for b in frame] for a in frame]
    assert_same(result, np.moveaxis(alone, -1, 0))
    assert result.correlation is result.statistic
    assert result.to_frame().pvalue["x", "y"] == result.pvalue[0, 1]
    numbers = frame.to_numpy()[:, :5].astype(float)
    by_rows = r.spearmanr(numbers.T[:2], numbers.T[2:], axis=1, nan_policy=policy)
    assert_allclose(by_rows.pvalue, result.pvalue[:5, :5], rtol=1e-12)


def test_rows_with_the_same_ties_share_one_walk(monkeypatch):
    from rankstats._methods.exact.walk import whole

    walks = []
    walk = whole.walk_whole
    monkeypatch.setattr(whole, "walk_whole", lambda *given: walks.append(1) or walk(*given))
    result = r.spearmanr(np.random.default_rng(0).normal(size=(9, 30)))
    assert (result.method == "exact").all()
    assert len(walks) == 1


def test_batches_of_blocks_and_missing_treatments():
    data = np.random.default_rng(0).integers(0, 4, (3, 5, 4)).astype(float)
    data[2, 1, 3] = np.nan
    result = r.page_trend_test(data, nan_policy="omit")
    alone = [r.page_trend_test(own) for own in (*data[:2], np.delete(data[2], 1, axis=0))]
    assert_same(result, np.transpose(alone))
    assert_same(r.page_trend_test(data[0].T, axis=1), alone[0])
    assert_same(r.page_trend_test(pd.DataFrame(data[0])), alone[0])
    assert np.isnan(r.page_trend_test(data, nan_policy="propagate").pvalue).tolist() == [0, 0, 1]


@pytest.mark.parametrize("method", ["auto", "exact", "simulated", "edgeworth", "asymptotic"])
def test_a_statistic_that_cannot_vary_has_a_pvalue_of_one(method):
    results = [test(np.ones(9), method=method) for test in TESTS.values()]
    results.append(r.page_trend_test(np.ones((3, 3)), method=method))
    results.append(r.cuzick_test([1, 2], [3], doses=[2, 2], method=method))
    assert [each.pvalue for each in results] == [1] * len(results)
    assert np.isnan([each.zstatistic for each in results]).all()
    assert np.isnan(results[0].statistic)


@pytest.mark.parametrize("test", [r.kendalltau, r.spearmanr, r.mann_kendall_test])
@pytest.mark.parametrize("data", [[], [1]])
def test_fewer_than_two_observations_give_nan(test, data):
    with pytest.warns(r.SmallSampleWarning):
        assert np.isnan(test(data, data).pvalue)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: r.kendalltau(X, Y[1:]), "`x` and `y` must have the same length"),
        (lambda: r.kendalltau(X, [1]), "`x` and `y` must have the same length"),
        (lambda: r.kendalltau(X, Y, variant="a"), "`variant`"),
        (lambda: r.kendalltau(X, Y, counts=[1, 2]), "`counts`.*shape"),
        (lambda: r.kendalltau([1, 2], [1, 2], counts=[2**30] * 2), "`counts` give"),
        (lambda: r.spearmanr(X, Y[1:]), "`a` and `b` must have the same number"),
        (lambda: r.spearmanr(X), "at least 2 variables"),
        (lambda: r.spearmanr(np.ones((2, 2, 2))), "1-D or 2-D"),
        (lambda: r.spearmanr(X, Y, axis=2), "`axis`"),
        (lambda: r.jonckheere_test([X, Y]), "two or more"),
        (lambda: r.jonckheere_test(X, [], Y), r"`samples\[1\]` has no observations"),
        (lambda: r.jonckheere_test([1], [2], counts=([1], [0])), r"`samples\[1\]` has `counts`"),
        (lambda: r.jonckheere_test(X, X, Y, counts=(X, X)), "each of the 3 samples"),
        (lambda: r.cuzick_test(X, Y, doses=[1, 2, 3]), "`doses` must have one number"),
        (lambda: r.cuzick_test(X, Y, doses=[1, np.nan]), "`doses` must all be finite"),
        (lambda: r.cuzick_test(X, [np.inf], scores="identity"), "`samples` must be finite"),
        (lambda: r.cuzick_test(X * 1e300, Y, doses=[0, 1e300], scores="identity"), "Rescale"),
        (lambda: r.mann_kendall_test(Y, X[1:]), "`times` must have one entry"),
        (lambda: r.mann_kendall_test(Y, seasons=[1, 2]), "`seasons` must have one entry"),
        (lambda: r.page_trend_test(X), "2d array"),
        (lambda: r.page_trend_test([X[:2], Y[:2]]), "three treatments"),
        (lambda: r.page_trend_test([X, Y[1:]]), "rectangular"),
        (lambda: r.page_trend_test([X, Y * np.nan]), "contains NaNs"),
        (lambda: r.page_trend_test([X, Y], predicted_ranks=X), "`predicted_ranks`"),
        (lambda: r.page_trend_test([X, Y - 1], True), "not properly ranked"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
