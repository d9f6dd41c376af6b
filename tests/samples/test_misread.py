"""Data that would be misread get a warning or an error that says what to do."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import rankstats
from rankstats import (
    DataWarning,
    ExactMethod,
    linear_rank_test,
    logrank_test,
    mannwhitneyu,
    mannwhitneyu_groups,
    van_elteren,
)

X, Y = pd.Series([3, 5, 7, 9, 12]), pd.Series([4, 10, 14, 15, 20])
TAG = pd.Series([1, 1, 1, 0, 0])


@pytest.mark.parametrize("framed", [False, True])
@pytest.mark.parametrize(
    ("test", "name"), [(logrank_test, "events"), (van_elteren, "strata"), (mannwhitneyu, "counts")]
)
def test_a_tag_in_another_order(test, name, framed):
    x, y, tag = X, Y, TAG
    if framed:
        x, y = X.to_frame(), Y.to_frame()
        tag = TAG.to_frame() if name == "counts" else TAG
    with pytest.warns(DataWarning, match=f"`y` and `{name}` have the same labels.*align") as said:
        result = test(x, y, **{name: (tag, tag[::-1])})
    assert len(said) == 1
    assert result.pvalue == test(x, y, **{name: (tag, tag.to_numpy()[::-1])}).pvalue


@pytest.mark.parametrize(
    "values",
    [
        [1, 2, 3],
        [0.0, 1.0, 2.0],
        pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03"]),
        pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True),
    ],
)
def test_value_counts_in_another_order(values):
    tally = pd.Series(values).iloc[[0, 1, 1, 1, 2, 2]].value_counts()
    with pytest.warns(DataWarning, match="`counts` for `x` holds the values.*reindex"):
        result = mannwhitneyu(values, values, counts=(tally, [3, 2, 1]))
    assert result.pvalue == 1
    assert mannwhitneyu(values, values, counts=(tally.reindex(values), [3, 2, 1])).pvalue < 1


def test_row_numbers_are_not_values():
    table = pd.DataFrame({"value": [2, 0, 1], "n": [4, 1, 2]})
    for own in (table, table.sort_values("n")):
        assert mannwhitneyu(own.value, [0], counts=(own.n, [3])).statistic == 19.5
    assert mannwhitneyu([2, 0, 1], [0], counts=(table.n, [3])).statistic == 19.5


def test_an_event_column_among_the_times():
    x, y = pd.DataFrame({"t": X, "e": TAG}), pd.DataFrame({"t": Y, "e": TAG == 0})
    with pytest.warns(DataWarning, match=r"only 0 and 1.*events=\("):
        assert logrank_test(x, y).pvalue[0] == logrank_test(X, Y).pvalue
    assert logrank_test(TAG, 1 - TAG).pvalue == 1


def test_a_missing_group_label():
    with pytest.warns(DataWarning, match="missing labels.*nan_policy='omit'"):
        assert np.isnan(mannwhitneyu_groups(X, ["a", "a", "b", "b", None]).pvalue).all()


def test_one_column_is_not_adjusted():
    frame, labels = pd.DataFrame({"v": range(12)}), list("aaaabbbbcccc")
    given = {"against": "each", "adjust": "bonferroni"}
    with pytest.warns(DataWarning, match="one column.*adjust_over='comparisons'"):
        result = mannwhitneyu_groups(frame, labels, **given)
    assert_allclose(result.adjusted_pvalue, 2 / 70)
    result = mannwhitneyu_groups(frame, labels, adjust_over="comparisons", **given)
    assert_allclose(result.adjusted_pvalue, 6 / 70)


@pytest.mark.parametrize(("over", "axis"), [("features", 1), ("comparisons", 0), ("all", None)])
def test_adjust_over(over, axis):
    labels = np.arange(18) // 6
    data = np.random.default_rng(0).normal(size=(18, 4)) + labels[:, None]
    result = mannwhitneyu_groups(data, labels, adjust_over=over)
    expected = stats.false_discovery_control(result.pvalue, axis=axis)
    assert_allclose(result.adjusted_pvalue, expected.reshape(3, 4), rtol=1e-14)
    with pytest.raises(ValueError, match="`adjust_over` must be one of"):
        mannwhitneyu_groups(data, labels, adjust_over="genes")


SEX, SITE = list("mfmfmfmf"), [1, 1, 2, 2, 1, 1, 2, None]


@pytest.mark.parametrize(
    "strata",
    [
        list(zip(SEX, SITE)),
        pd.Series(zip(SEX, SITE)),
        pd.DataFrame({"sex": SEX, "site": SITE}),
        pd.MultiIndex.from_arrays([SEX, SITE]),
        pl.DataFrame({"sex": SEX, "site": SITE}),
    ],
)
def test_strata_of_several_factors(strata):
    x, y = np.random.default_rng(1).normal(size=(2, 8))
    joined = [site and f"{sex}{site}" for sex, site in zip(SEX, SITE)]
    expected = van_elteren(x, y, (joined, joined), nan_policy="omit")
    assert van_elteren(x, y, (strata, strata), nan_policy="omit") == pytest.approx(expected)
    assert np.isnan(van_elteren(x, y, (strata, strata)).pvalue)


def test_an_array_of_factors_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="make each label a tuple"):
        van_elteren(X, Y, [np.ones((5, 2))] * 2)


def test_a_frame_keeps_the_names_of_its_labels():
    frame = pd.DataFrame({"a": X, "b": Y}).rename_axis(index="cell", columns="gene")
    assert mannwhitneyu(frame, frame).to_frame().index.name == "gene"
    assert mannwhitneyu(frame, frame, axis=1).to_frame().index.name == "cell"
    assert mannwhitneyu_groups(frame, list("aabbb")).to_frame().index.names == ["group", "gene"]
    frame.columns = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["gene", "probe"])
    assert mannwhitneyu(frame, frame).to_frame().index.names == ["gene", "probe"]
    index = mannwhitneyu_groups(frame, list("aabbb")).to_frame().index
    assert (index.names, index[0]) == (["group", ("gene", "probe")], ("a", ("a", 1)))


@pytest.mark.parametrize(
    ("events", "remedy"),
    [
        (TAG + 1, "events == 2"),
        (TAG.map({0: "alive", 1: "dead"}), "events == 'dead'"),
        (pd.Categorical(list("ddaaa")), "events == 'dead'"),
        (pd.Categorical(list("ddaaa"), ordered=True), "events == 'dead'"),
    ],
)
def test_events_in_another_code(events, remedy):
    with pytest.raises(ValueError, match=f"`events` must hold only 0 and 1.*{remedy}"):
        logrank_test(X, Y, events=(events, TAG))


def _spoiled(value, dtype=float):
    """Five rows, of which the fourth has this value."""
    rows = np.arange(60).reshape(5, 12).astype(dtype) % 7
    rows[3, 2] = value
    return rows


PLAIN, WITH_NAN, ONES = _spoiled(0), _spoiled(np.nan), np.ones((5, 12), int)
RAISING, CRAMPED = {"axis": 1, "nan_policy": "raise"}, {"axis": 1, "method": ExactMethod(2**20)}
IRRATIONAL = np.where(np.arange(5)[:, None] == 3, np.sin(np.arange(40)), np.arange(40) % 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mannwhitneyu(WITH_NAN, PLAIN, **RAISING), "nan"),
        (lambda: rankstats.wilcoxon(WITH_NAN, **RAISING), "nan"),
        (lambda: mannwhitneyu(sparse.csr_array(WITH_NAN), PLAIN, **RAISING), "nan"),
        (lambda: mannwhitneyu_groups(WITH_NAN, [0, 1] * 6, **RAISING), "nan"),
        (lambda: linear_rank_test(_spoiled(np.inf), PLAIN, "identity", axis=1), "finite"),
        (lambda: linear_rank_test(_spoiled(1e308), PLAIN, "identity", axis=1), "overflow"),
        (lambda: mannwhitneyu(PLAIN, PLAIN, counts=(_spoiled(2**31 - 1), ONES), axis=1), "limit"),
        (lambda: linear_rank_test(*np.hsplit(IRRATIONAL, 2), "identity", **CRAMPED), "more memory"),
    ],
)
def test_an_error_in_one_row_says_which(call, cause):
    with pytest.raises(ValueError, match=rf"{cause}.* This is in row 3 of the batch\.$"):
        call()


def test_the_row_has_its_label_and_a_single_test_has_none():
    frame = pd.DataFrame(_spoiled(np.nan).T, columns=list("abcde"))
    with pytest.raises(ValueError, match=r"row 3 of the batch \('d'\)"):
        mannwhitneyu(frame, PLAIN.T, nan_policy="raise")
    with pytest.raises(ValueError, match=r"'raise'\.$"):
        mannwhitneyu(frame.d, Y, nan_policy="raise")


@pytest.mark.parametrize(("name", "value"), [("counts", -1), ("counts", np.nan), ("events", 3)])
def test_a_wrong_entry_of_a_batch_has_its_index(name, value):
    wrong = np.where(_spoiled(-5) == -5, value, 1)
    with pytest.raises(ValueError, match=r"at index \(3, 2\)"):
        logrank_test(PLAIN, PLAIN, axis=1, **{name: (wrong, ONES)})


def test_sparse_times_are_refused_for_their_own_sake():
    with pytest.raises(ValueError, match="logrank_test takes no sparse times.*toarray"):
        logrank_test(sparse.csr_array(PLAIN), PLAIN, axis=1)


class AnnData:
    """What NumPy would see of one: a sequence whose items are more of the same."""

    def __len__(self):
        return 1

    def __getitem__(self, index):
        raise AssertionError("It was sliced.")


@pytest.mark.parametrize(
    "call",
    [
        lambda: mannwhitneyu_groups(AnnData(), [0, 1]),
        lambda: mannwhitneyu_groups([0, 1], AnnData()),
        lambda: mannwhitneyu(X, AnnData()),
        lambda: rankstats.wilcoxon(AnnData()),
    ],
)
def test_an_anndata_is_refused(call):
    with pytest.raises(TypeError, match=r"got AnnData.*`\.X`"):
        call()


@pytest.mark.parametrize("layout", [sparse.coo_array, sparse.csc_array])
def test_a_long_sparse_column_costs_only_its_entries(layout):
    x = layout(([1.0, 2, 2, 1], ([5, 10**8, 10**9 - 1, 10**9 - 1], [0] * 4)), shape=(10**9, 1))
    y = layout(([1.0], ([7], [0])), shape=(10**9, 1))
    tracemalloc.start()
    result = mannwhitneyu(x, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8
    expected = mannwhitneyu(range(4), range(2), counts=([10**9 - 3, 1, 1, 1], [10**9 - 1, 1]))
    assert_array_equal(result, np.reshape(expected, (2, 1)))
