"""rank_genes_groups beside scanpy's own, and under scanpy's tools."""

import inspect
import logging
import sys
from copy import deepcopy

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

from rankstats import DataWarning, mannwhitneyu, rank_genes_groups
from rankstats._hypothesis.procedures import markers
from rankstats._hypothesis.run import by_features
from rankstats._samples import matrix
from tests.patterns import cells

sc, anndata = pytest.importorskip("scanpy"), pytest.importorskip("anndata")

KEY = "rank_genes_groups"
OURS_ALONE = {"pvals_method", "method_counts"}
needs_new_scanpy = pytest.mark.skipif(
    "mask" not in inspect.signature(sc.tl.rank_genes_groups).parameters, reason="needs scanpy 1.13"
)
RAW, DATA, CLUSTERS = cells(300, 60, seed=3)
RAW, DATA = (each[:, np.argsort(-DATA.getnnz(axis=0))[:12]] for each in (RAW, DATA))


@pytest.fixture(autouse=True)
def _uncompiled_scanpy(monkeypatch):
    """Compiling scanpy's ranking takes far longer than running it in Python on so few cells."""
    module = sys.modules["scanpy.tools._rank_genes_groups"]
    monkeypatch.setattr(module, "rankdata", inspect.unwrap(module.rankdata))


@pytest.fixture
def adata():
    labels = pd.Categorical(np.array(["10", "2", "b", "a"])[np.minimum(CLUSTERS, 3)])
    labels = labels.reorder_categories(["b", "2", "10", "a"])
    labels[5::20] = np.nan
    obs = pd.DataFrame({"type": labels}, [f"cell{i}" for i in range(300)])
    var = pd.DataFrame({"odd": np.arange(12) % 2 == 1}, [f"gene{i}" for i in range(12)])
    return anndata.AnnData(DATA.copy(), obs, var, layers={"other": DATA[::-1] / 2})


def by_gene(adata, key=KEY):
    table = sc.get.rank_genes_groups_df(adata, None, key=key)
    return table.set_index([name for name in ("group", "names") if name in table]).sort_index()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"reference": "2"},
        {"groups": ["a", "10"]},
        {"groups": [10], "reference": "b", "corr_method": "bonferroni"},
        {"groups": ["a", "2", "b"], "reference": "2"},
        {"layer": "other", "mask_var": "odd", "key_added": "other"},
        {"mask_var": np.arange(12) < 5, "n_genes": 99},
    ],
)
@pytest.mark.filterwarnings("ignore:The argument (mask_var|layer) is deprecated")  # by later scanpy
def test_all_but_the_p_values_is_scanpys(adata, options):
    assert_like_scanpy(adata, "type", options)


@needs_new_scanpy
@pytest.mark.parametrize(
    "arguments",
    [
        lambda A: ("type", {"mask": np.arange(12) < 5, "use": "layers.other"}),
        lambda A: ("type", {"mask": "var.odd", "use": "X", "mean_in_log_space": False}),
        lambda A: (A.obs["type"], {"mask": A.var["odd"], "use": A.layers["other"]}),
        lambda A: ("type", {"mask": A.varm["sets"][:, 1], "use": A.X, "reference": "2"}),
        lambda A: ("type", {"mask": "varm.sets.0", "use": A.X}),
        lambda A: ("type", {"mean_in_log_space": False, "reference": "2", "use": "X"}),
    ],
)
def test_the_newer_arguments_are_scanpys(adata, arguments):
    adata.varm["sets"] = np.arange(12)[:, None] % [3, 4] > 0
    adata.raw = anndata.AnnData(DATA[::-1], var=adata.var)
    assert_like_scanpy(adata, *arguments(pytest.importorskip("anndata.acc").A))


def assert_like_scanpy(adata, groupby, options):
    adata.uns["log1p"] = {"base": 2}
    theirs, key = adata.copy(), options.get("key_added", KEY)
    sc.tl.rank_genes_groups(theirs, groupby, method="wilcoxon", pts=True, **options)
    returned = rank_genes_groups(
        adata, groupby, method="wilcoxon", pts=True, tie_correct=True, **options
    )
    assert returned is None
    found, expected = adata.uns[key], theirs.uns[key]
    assert set(found) == set(expected) | OURS_ALONE
    assert found["params"] == expected["params"]
    for name in set(expected) - {"params"}:
        if name.startswith("pts"):
            pd.testing.assert_frame_equal(found[name], expected[name])
        else:
            assert type(found[name]) is type(expected[name])
            assert found[name].dtype == expected[name].dtype
            assert len(found[name]) == len(expected[name])
    tables = [by_gene(each, key)["logfoldchanges"] for each in (adata, theirs)]
    pd.testing.assert_series_equal(*tables, atol=1e-5)


def test_the_newer_arguments_mean_what_the_older_do(adata):
    rank_genes_groups(adata, "type", mask_var="odd", layer="other")
    found = rank_genes_groups(adata, "obs.type", mask="var.odd", use="layers.other", out=True)
    assert found["params"] == adata.uns[KEY]["params"]
    assert_array_equal(found["pvals"], adata.uns[KEY]["pvals"])


def test_out_returns_the_results_and_writes_nothing(adata):
    found = rank_genes_groups(adata, "type", out=True, key_added="ignored")
    assert not adata.uns
    rank_genes_groups(adata, "type")
    assert_array_equal(found["scores"], adata.uns[KEY]["scores"])


def test_a_negative_n_genes_drops_the_last(adata):
    every = rank_genes_groups(adata, "type", out=True)["names"]
    assert_array_equal(rank_genes_groups(adata, "type", n_genes=-5, out=True)["names"], every[:7])
    sc.tl.rank_genes_groups(adata, "type", method="wilcoxon", n_genes=-5)
    assert len(adata.uns[KEY]["names"]) == 7


@pytest.mark.parametrize("in_log_space", [False, True])
@pytest.mark.parametrize("form", ["csr", "csc", "dense"])
def test_genes_in_many_slabs_and_chunks(adata, form, in_log_space, monkeypatch):
    monkeypatch.setattr(matrix, "_LEAST_SLAB", 1)
    monkeypatch.setattr(by_features, "_CHUNK_ENTRIES", 900)
    adata.X = DATA.toarray() if form == "dense" else DATA.asformat(form)
    mask = np.isin(np.arange(12), [0, 3, 4, 5, 8, 11])
    rank_genes_groups(adata, "type", mask=mask, pts=True, mean_in_log_space=in_log_space)
    found = by_gene(adata).loc["a"].loc[adata.var_names[mask]]

    in_a = (adata.obs["type"] == "a").to_numpy()
    own, rest = (DATA.toarray().astype(float)[cells][:, mask] for cells in (in_a, ~in_a))
    means = [np.expm1(x.mean(0)) if in_log_space else np.expm1(x).mean(0) for x in (own, rest)]
    assert_allclose(found["logfoldchanges"], np.log2(means[0] / means[1]), atol=1e-6)
    assert_allclose(found["pct_nz_group"], (own > 0).mean(0))
    assert_allclose(found["pct_nz_reference"], (rest > 0).mean(0))
    assert_allclose(found["pvals"], mannwhitneyu(own, rest).pvalue, rtol=1e-10)


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_matrix])
def test_entries_that_are_stored_twice_are_added(adata, form):
    expected = by_gene(rank_genes_groups(adata, "type", pts=True, copy=True))
    once = form(DATA)
    twice = form((once.data.repeat(2) / 2, once.indices.repeat(2), 2 * once.indptr), once.shape)
    stored = twice.data.copy()
    adata = anndata.AnnData(twice, adata.obs, adata.var)
    rank_genes_groups(adata, "type", pts=True)
    pd.testing.assert_frame_equal(by_gene(adata), expected)
    assert_array_equal(adata.X.data, stored)


def test_the_result_counts_the_p_values_that_are_not_exact(adata, monkeypatch):
    def with_two_bounded(*arguments):
        outcome = by_features.compare_groups(*arguments)
        methods = outcome.method.astype("U7")
        methods[3, [0, 5]] = "bounded"
        return outcome._replace(method=methods)

    monkeypatch.setattr(markers, "compare_groups", with_two_bounded)
    found = rank_genes_groups(adata, "type", out=True)
    assert set(found["names"]["a"][found["pvals_method"]["a"] == "bounded"]) == {"gene0", "gene5"}
    counts = rank_genes_groups(adata, "type", n_genes=1, out=True)["method_counts"]
    assert counts.loc["bounded"].to_dict() == {"b": 0, "2": 0, "10": 0, "a": 2}
    assert list(counts.loc["exact"]) == [12, 12, 12, 10]


@pytest.mark.parametrize("convert", [np.array, pd.Categorical, lambda labels: labels > 0])
def test_labels_that_are_not_text_are_warned_of(adata, convert):
    adata.obs["kind"] = convert(np.minimum(CLUSTERS, 2))
    with pytest.warns(DataWarning, match=r"keep no gene.*astype\(str\).astype\('category'\)"):
        rank_genes_groups(adata, "kind")
    adata.obs["kind"] = adata.obs["kind"].astype(str).astype("category")
    sc.tl.filter_rank_genes_groups(adata, min_fold_change=0.1, max_out_group_fraction=1)
    assert pd.DataFrame(adata.uns[KEY + "_filtered"]["names"]).notna().to_numpy().any()


def test_a_gene_with_a_missing_value_is_named(adata):
    adata.X = DATA.toarray()
    adata.X[0, 7] = np.nan
    with pytest.warns(DataWarning, match="1 of the 12 genes, such as 'gene7'.*NaN.*`mask`"):
        found = rank_genes_groups(adata, "type", out=True)
    assert set(found["names"][-1]) == {"gene7"}


def test_an_empty_label_keeps_its_name(adata, tmp_path):
    adata.obs["type"] = adata.obs["type"].cat.rename_categories({"2": ""})
    rank_genes_groups(adata, "type")
    assert adata.uns[KEY]["pvals"].dtype.names == ("b", "", "10", "a")
    assert len(sc.get.rank_genes_groups_df(adata, "")) == 12


def test_a_backed_view_is_refused_before_any_test(adata, tmp_path, monkeypatch):
    adata.write_h5ad(tmp_path / "cells.h5ad")
    view = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")[:200]
    expected = rank_genes_groups(adata[:200].copy(), "type", out=True)["pvals"]
    assert_array_equal(rank_genes_groups(view, "type", out=True)["pvals"], expected)
    monkeypatch.setattr(markers, "compare_groups", None)
    with pytest.raises(ValueError, match="view of a backed file.*out=True.*to_memory"):
        rank_genes_groups(view, "type")


@pytest.mark.parametrize("reference", ["rest", "2"])
@pytest.mark.parametrize("corr_method", ["benjamini-hochberg", "bonferroni"])
def test_p_values_are_exact_and_cells_with_no_label_are_in_the_rest(adata, reference, corr_method):
    rank_genes_groups(adata, "type", reference=reference, corr_method=corr_method, n_genes=7)
    own = (adata.obs["type"] == "a").to_numpy()
    other = ~own if reference == "rest" else (adata.obs["type"] == reference).to_numpy()
    expected = mannwhitneyu(DATA[own].toarray(), DATA[other].toarray())
    p = expected.pvalue
    adjusted = (
        np.minimum(12 * p, 1) if corr_method == "bonferroni" else stats.false_discovery_control(p)
    )
    scores = stats.norm.isf(p / 2) * np.sign(expected.rank_biserial)
    best = np.lexsort((-expected.zstatistic, -scores))[:7]
    found = sc.get.rank_genes_groups_df(adata, "a")
    assert_array_equal(found["names"], adata.var_names[best])
    assert_allclose(found[["pvals", "pvals_adj"]].T, [p[best], adjusted[best]], rtol=1e-10)
    assert_allclose(found["scores"], scores[best], rtol=1e-6)


def test_scores_order_the_genes_whose_p_values_underflow():
    own = np.arange(4000) < 2000
    data = np.column_stack([np.where(np.arange(4000) % 100 < k, ~own, own) for k in (5, 99, 0, 2)])
    adata = anndata.AnnData(data / 2)
    adata.obs["own"] = own.astype(str)
    rank_genes_groups(adata, "own", rankby_abs=True)
    found = sc.get.rank_genes_groups_df(adata, "True")
    assert (list(found["names"]), list(found["pvals"])) == (["2", "1", "3", "0"], [0] * 4)
    assert list(np.sign(found["scores"])) == [1, -1, 1, 1]
    log_ways = special.gammaln(4001) - 2 * special.gammaln(2001)
    assert special.log_ndtr(-found["scores"][0]) == pytest.approx(-log_ways, rel=1e-6)


def test_scanpys_tools_take_the_result(adata, tmp_path):
    adata = adata[adata.obs["type"].notna()].copy()
    adata.obs["type"] = adata.obs["type"].astype(str)
    rank_genes_groups(adata, "type", pts=True)
    assert adata.uns[KEY]["names"].dtype.names == ("2", "10", "a", "b")
    sc.tl.filter_rank_genes_groups(adata, min_fold_change=0.1, max_out_group_fraction=1)
    kept = pd.DataFrame(adata.uns[KEY + "_filtered"]["names"]).notna().to_numpy()
    assert 0 < kept.sum() < kept.size
    del adata.uns[KEY + "_filtered"]
    axes = sc.pl.rank_genes_groups_dotplot(adata, n_genes=2, dendrogram=False, show=False)
    shown = [label.get_text() for label in axes["mainplot_ax"].get_xticklabels()]
    plt.close("all")
    assert shown[:2] == list(adata.uns[KEY]["names"]["2"][:2])
    adata.write_h5ad(tmp_path / "cells.h5ad")
    pd.testing.assert_frame_equal(
        by_gene(anndata.read_h5ad(tmp_path / "cells.h5ad")), by_gene(adata)
    )


def test_raw_is_the_default_and_has_its_own_genes(adata):
    expected = by_gene(rank_genes_groups(adata, "type", mask_var="odd", copy=True))
    assert KEY not in adata.uns
    adata.raw = adata
    adata = adata[:, 3:7].copy()
    adata.X = adata.layers["other"]
    rank_genes_groups(adata, "type", mask_var="odd")
    pd.testing.assert_frame_equal(by_gene(adata), expected)
    assert adata.uns[KEY]["params"]["use_raw"] is True
    for options in ({"use_raw": False}, {"layer": "other"}):
        rank_genes_groups(adata, "type", **options)
        assert set(adata.uns[KEY]["names"]["a"]) == set(adata.var_names)


@pytest.mark.parametrize("form", ["csr", "csc", "dense", "dask"])
def test_backed_files_and_dask_arrays(adata, form, tmp_path):
    options = {"mask_var": "odd", "pts": True}
    expected = by_gene(rank_genes_groups(adata, "type", copy=True, **options))
    if form == "dask":
        adata.X = da.from_array(DATA, chunks=(100, -1), asarray=False)
    else:
        adata.X = DATA.toarray() if form == "dense" else DATA.asformat(form)
        adata.write_h5ad(tmp_path / "cells.h5ad")
        adata = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    rank_genes_groups(adata, "type", **options)
    pd.testing.assert_frame_equal(by_gene(adata), expected)


def test_integer_clusters_and_groups_with_one_cell_or_none(adata):
    adata.obs["number"] = np.append(np.minimum(CLUSTERS[1:], 1) * 8 + 2, 11)
    adata.obs["type"] = adata.obs["type"].cat.add_categories("unused")
    for column, names in {"number": ("2", "10", "11"), "type": ("b", "2", "10", "a")}.items():
        with pytest.warns(DataWarning, match="not text" if column == "number" else "remove_unused"):
            rank_genes_groups(adata, column)
        assert adata.uns[KEY]["pvals"].dtype.names == names


def test_raw_counts_are_remarked_on(adata, caplog):
    with caplog.at_level(logging.WARNING, "rankstats"):
        rank_genes_groups(adata, "type")
        assert not caplog.records
        adata.X = RAW
        rank_genes_groups(adata, "type")
    assert "raw counts" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groupby": "kind"}, r"`groupby` must be in `adata.obs`, which has \['type', 'one'\]"),
        ({"groupby": "one"}, "`groupby` must have at least two groups"),
        ({"layer": "counts"}, "`layer` must be in `adata.layers`"),
        ({"layer": "other", "use_raw": True}, "`layer` cannot be used with use_raw"),
        ({"use_raw": True}, "`adata.raw` is empty"),
        ({"groups": ["a", "z"]}, "`groups` must be one of the labels, 'b', '2'.*got 'z'"),
        ({"groups": "a"}, "`groups` must be 'all' or a sequence"),
        ({"groups": ["a"], "reference": "a"}, "`groups` must have a group to test"),
        ({"reference": "z"}, "`reference` must be one of the labels"),
        ({"method": "t-test"}, "`method` must be one of 'wilcoxon'"),
        ({"corr_method": "holm"}, "`corr_method`"),
        ({"mask_var": "even"}, "`mask_var` must be in `adata.var`"),
        ({"mask_var": np.arange(12)}, "`mask_var` must have a boolean for each of the 12"),
        ({"mask_var": np.zeros(12, bool)}, "`mask_var` must leave"),
        ({"n_genes": 0}, "`n_genes`"),
        ({"n_genes": -12}, "`n_genes` must be an integer of at least -11"),
        ({"mask": "var.even"}, "`mask` must be in `adata.var`"),
        ({"mask": np.ones(3, bool)}, "`mask` must have a boolean for each of the 12"),
        ({"use": "other"}, "`use` must name a layer"),
        ({"use": "layers.counts"}, "`use` must be in `adata.layers`"),
        ({"use": "X", "use_raw": True}, "`use` cannot be used with use_raw"),
        ({"out": True, "copy": True}, "`copy` cannot be used with out=True"),
        ({"mean_in_log_space": "no"}, "`mean_in_log_space`"),
        ({"pts": "yes"}, "`pts`"),
        ({"workers": 0}, "`workers`"),
    ],
)
def test_an_error_leaves_the_data_untouched(adata, options, message):
    adata.obs["one"], adata.uns[KEY] = "x", {"earlier": 1}
    before = deepcopy(adata)
    with pytest.raises(ValueError, match=message):
        rank_genes_groups(adata, **{"groupby": "type", **options})
    assert dict(adata.uns) == dict(before.uns)
    pd.testing.assert_frame_equal(adata.obs, before.obs)


def test_what_is_no_anndata_or_has_no_matrix(adata):
    with pytest.raises(TypeError, match="`adata` must be an AnnData.*mannwhitneyu_groups"):
        rank_genes_groups(DATA, "type")
    with pytest.raises(TypeError, match="`adata` must hold a matrix"):
        rank_genes_groups(anndata.AnnData(obs=adata.obs), "type")


@pytest.mark.parametrize(
    "both", [{"mask": "odd", "mask_var": "odd"}, {"use": "X", "layer": "other"}]
)
def test_an_argument_under_both_its_names(adata, both):
    with pytest.raises(TypeError, match="older name.*one or the other"):
        rank_genes_groups(adata, "type", **both)
