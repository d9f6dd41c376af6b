import itertools
import logging
import pickle
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from rankstats import DataWarning, SmallSampleWarning, mannwhitneyu, mannwhitneyu_groups
from rankstats._methods.exact import planner_rows
from rankstats._samples import comparisons as module
from tests.patterns import HARD_CELLS, blood_cells, cells, hard_cells

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(list("c" * 9 + "a" * 14 + "b" * 6 + "d" * 11))
DATA = np.column_stack([RNG.poisson([0, 0.1, 0.5, 3], (40, 4)), RNG.normal(size=(40, 2)).round(1)])
DATA = np.column_stack([DATA, RNG.normal(size=40)])
DESIGNS = [
    ({}, [(a, None) for a in "abcd"]),
    ({"against": "each"}, list(itertools.combinations("abcd", 2))),
    ({"reference": "b"}, [(a, "b") for a in "acd"]),
]


def one_by_one(data, labels, comparisons, **options):
    return [
        mannwhitneyu(data[labels == a], data[labels != a if b is None else labels == b], **options)
        for a, b in comparisons
    ]


@pytest.mark.parametrize("hold", [np.array, sparse.csr_matrix, sparse.coo_array, pd.DataFrame])
@pytest.mark.parametrize(("design", "comparisons"), DESIGNS)
@pytest.mark.parametrize(
    "options",
    [{}, {"alternative": "greater", "nan_policy": "omit"}, {"method": "asymptotic", "digits": 1}],
)
def test_each_comparison_is_its_own_test(hold, design, comparisons, options):
    data = DATA.copy()
    data[0, 3] = np.nan
    result = mannwhitneyu_groups(hold(data), LABELS, **design, **options)
    assert result.comparisons == comparisons
    expected = one_by_one(data, LABELS, comparisons, **options)
    for field in ("statistic", "pvalue", "zstatistic"):
        assert_allclose(getattr(result, field), [getattr(e, field) for e in expected], atol=1e-13)
    assert_array_equal(result.method, [e.method for e in expected])


def test_each_feature_is_ranked_once():
    with mock.patch.object(module, "rank_entries", side_effect=module.rank_entries) as rank:
        mannwhitneyu_groups(DATA, LABELS)
    assert sum(len(call.args[0]) for call in rank.call_args_list) == DATA.shape[1]


def adjusted_by_definition(p, how):
    ranks = (p <= p[:, None]).sum(1)
    if how == "bh":
        return [min(1, *(p * len(p) / ranks)[p >= value]) for value in p]
    later = (p >= p[:, None]).sum(1) if how == "holm" else len(p)
    return [min(1, max((p * later)[p <= value])) for value in p]


@pytest.mark.parametrize("how", ["bh", "holm", "bonferroni"])
def test_adjustment(how):
    data = DATA + (LABELS == "a")[:, None] * [0, 0, 1, 2, 0, 0, 0]
    data[0, 0] = np.nan
    result = mannwhitneyu_groups(data, LABELS, adjust=how)
    assert np.isnan(result.adjusted_pvalue[:, 0]).all()
    expected = [adjusted_by_definition(p, how) for p in result.pvalue[:, 1:]]
    assert_allclose(result.adjusted_pvalue[:, 1:], expected)
    vector = mannwhitneyu_groups(data[:, 2], LABELS, adjust=how)
    assert_allclose(vector.adjusted_pvalue, adjusted_by_definition(result.pvalue[:, 2], how))
    assert mannwhitneyu_groups(data, LABELS, adjust=None).adjusted_pvalue is None


def test_shapes():
    expected = mannwhitneyu_groups(DATA, LABELS).pvalue
    assert_allclose(mannwhitneyu_groups(DATA.T, LABELS, axis=1).pvalue, expected)
    assert mannwhitneyu_groups(DATA, LABELS, keepdims=True).adjusted_pvalue.shape == (4, 1, 7)
    assert mannwhitneyu_groups(DATA[:, :0], LABELS).adjusted_pvalue.shape == (4, 0)
    nothing = mannwhitneyu_groups(sparse.csr_array((40, 2)), LABELS)
    assert_array_equal(nothing.pvalue, np.ones((4, 2)))


@pytest.mark.parametrize(
    "hold",
    [
        lambda labels: [*labels, None],
        lambda labels: [*labels, np.nan],
        lambda labels: np.append([ord(label) for label in labels], np.nan),
        lambda labels: pd.Series([*map(ord, labels), None], dtype="Int64"),
        lambda labels: pd.Categorical([*labels, None], list("edcba")),
        lambda labels: pl.Series([*labels.tolist(), None]),
    ],
)
@pytest.mark.parametrize("holder", [np.array, sparse.csr_array])
def test_missing_labels(hold, holder):
    data, labels = holder(np.vstack([DATA, DATA[0] + 1])), hold(LABELS)
    omitted = mannwhitneyu_groups(data, labels, nan_policy="omit")
    assert_allclose(omitted.pvalue, mannwhitneyu_groups(DATA, LABELS).pvalue)
    assert omitted.comparisons[0] in [("a", None), (97, None)]
    with pytest.warns(DataWarning, match="missing labels"):
        assert np.isnan(mannwhitneyu_groups(data, labels).pvalue).all()
    with pytest.raises(ValueError, match="contains nan.*`groups`"):
        mannwhitneyu_groups(data, labels, nan_policy="raise")


def test_a_group_with_nothing_left():
    data = np.ma.array(DATA[:, 3], mask=LABELS == "b")
    with pytest.warns(SmallSampleWarning):
        assert np.isnan(mannwhitneyu_groups(data, LABELS).pvalue).tolist() == [0, 1, 0, 0]


def test_labels_in_another_order_than_the_data():
    with pytest.warns(DataWarning, match="`data` and `groups` have the same labels"):
        mannwhitneyu_groups(pd.DataFrame(DATA), pd.Series(LABELS)[::-1])


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (["a"] * 40, {}, "`groups` must have at least two"),
        (LABELS[1:], {}, "`groups` must be a vector with a label for each of the 40"),
        ([1, "a"] * 20, {}, "`groups` must hold labels of one kind"),
        (LABELS, {"reference": "z"}, "`reference` must be one of the labels, 'a', 'b'"),
        (LABELS, {"reference": "a", "against": "each"}, "`reference`.*cannot be used with"),
        (LABELS, {"only": ["a", "z"]}, "`only` must be one of the labels.*got 'z'"),
        (LABELS, {"only": ["a", "a"]}, "`only` must not repeat"),
        (LABELS, {"only": {"a", "b"}}, "`only`.*cannot be a set"),
        (LABELS, {"only": ["a"], "against": "each"}, "`only` must leave at least one"),
        (LABELS, {"features": ["a"]}, "`features` must be a vector with a name for each of the 7"),
        (LABELS, {"features": "tuvwxyz"}, "`features` must be a vector.*got a str"),
        (LABELS, {"against": "all"}, "`against`"),
        (LABELS, {"adjust": "fdr"}, "`adjust`"),
    ],
)
def test_bad_arguments(labels, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mannwhitneyu_groups(DATA, labels, **options)


def test_blood_cells():
    data, cell_type, gene = blood_cells()
    chosen = [*range(12), gene.tolist().index("C19orf77")]
    result = mannwhitneyu_groups(data[:, chosen], cell_type)
    assert set(result.method.flat) == {"exact"}
    assert result.pvalue[result.comparisons.index(("CD34+", None)), -1] == pytest.approx(
        2.04e-21, rel=3e-3, abs=0
    )
    for column in (0, 2, 3, 5):
        alone = one_by_one(data[:, [column]].toarray().ravel(), cell_type, result.comparisons)
        assert_allclose(result.logpvalue[:, column], [a.logpvalue for a in alone], atol=3e-11)


@pytest.mark.parametrize(
    ("design", "comparisons"),
    [
        ({"only": ["d", "a"]}, [("d", None), ("a", None)]),
        ({"only": "c"}, [("c", None)]),
        ({"only": np.array(list("dab")), "against": "each"}, [("d", "a"), ("d", "b"), ("a", "b")]),
        ({"only": pd.Index(list("dba")), "reference": "b"}, [("d", "b"), ("a", "b")]),
    ],
)
def test_only_gives_the_comparisons_their_order_and_direction(design, comparisons):
    result = mannwhitneyu_groups(DATA, LABELS, alternative="less", **design)
    assert result.comparisons == comparisons
    expected = one_by_one(DATA, LABELS, comparisons, alternative="less")
    assert_allclose(result, np.swapaxes(expected, 0, 1), rtol=1e-12)


@pytest.mark.parametrize("hold", [np.array, sparse.csr_array, pd.DataFrame])
def test_features_name_the_frames_rows_and_leave_integer_groups_alone(hold):
    genes = pd.Index(list("tuvwxyz"), name="gene")
    result = mannwhitneyu_groups(hold(DATA.T), np.arange(40) % 2, features=genes, axis=1)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert list(each.to_frame().index) == list(itertools.product([0, 1], genes))
        assert each.to_frame().index.names == ["group", "gene"]


@pytest.mark.parametrize("options", [{"two_sided": "distance"}, {"midp": True}])
@pytest.mark.parametrize(("design", "comparisons"), DESIGNS)
def test_the_other_rules_for_tails(design, comparisons, options):
    expected = [each.pvalue for each in one_by_one(DATA, LABELS, comparisons, **options)]
    assert_allclose(mannwhitneyu_groups(DATA, LABELS, **design, **options).pvalue, expected, 1e-12)


def test_a_single_comparison_keeps_its_null_distribution():
    found = mannwhitneyu_groups(DATA[:, 3], LABELS, only=["b"]).null_distribution
    expected = one_by_one(DATA[:, 3], LABELS, [("b", None)])[0].null_distribution
    assert_allclose(found.cdf(np.arange(0, 204, 8.5)), expected.cdf(np.arange(0, 204, 8.5)))


def assert_as_single_laws(data, labels, caplog, **design):
    """Returns how many tests the batch solvers left to the planner for one law."""
    with caplog.at_level(logging.DEBUG, "rankstats"):
        result = mannwhitneyu_groups(data, labels, **design)
    left = sum(record.args[2] for record in caplog.records if "batch" in record.msg)
    assert set(result.method.flat) == {"exact"}
    with mock.patch.object(planner_rows, "_MAX_SIZE", 0):
        alone = one_by_one(data.toarray(), labels, result.comparisons, method="exact")
    tolerance = 1e-10 if len(labels) <= 10**4 else 1e-8
    assert_allclose(
        result.logpvalue, [each.logpvalue for each in alone], atol=tolerance, rtol=1e-13
    )
    return left


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("kind", ["raw", "normalised", *HARD_CELLS])
@pytest.mark.parametrize(
    ("count", "genes", "seed"),
    [(12_000, 3, 1), *(slow(n, 12, s) for n in (1000, 3000, 9000, 30_000) for s in range(2))],
)
def test_an_atlas_is_solved_together_and_agrees_with_single_laws(kind, count, genes, seed, caplog):
    raw, normalised, labels = cells(count, genes, seed)
    data = raw if kind == "raw" else normalised
    if kind in HARD_CELLS:
        data, labels = hard_cells(kind, count, genes, seed)
    only = np.unique(labels)[:: 3 if genes < 5 else 1]
    assert assert_as_single_laws(data, labels, caplog, only=only) <= len(only) * genes // 20


def test_a_screen_is_one_batch_for_each_gene(caplog):
    _, data, labels = cells(3000, 4, screen=30)
    assert assert_as_single_laws(data[:, [0, 2]], labels, caplog, reference=0) == 0
    with caplog.at_level(logging.DEBUG, "rankstats"):
        caplog.clear()
        mannwhitneyu_groups(data, labels, reference=0, alternative="less")
    assert 0 < len(caplog.records) <= 3 * data.shape[1]
