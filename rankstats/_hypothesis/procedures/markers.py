"""Marker genes in an AnnData, written where scanpy writes its own. Neither package is imported."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import check_choice, check_flag, check_integer, with_default_float_errors
from ..._samples.annotated import Cells, read_genes, read_groups
from ..._samples.comparisons import Design
from ..._samples.convert import AxisLabels
from ..._samples.labels import label_code
from ..._types import Array, Indices
from ..results.adjust import adjusted
from ..results.marker_tables import Expression, as_records, best_first, signed_deviates
from ..run.by_features import compare_groups
from ..run.options import Workers, check_options

_log = logging.getLogger("rankstats")

_CORRECTIONS = {"benjamini-hochberg": "bh", "bonferroni": "bonferroni"}


@with_default_float_errors
def rank_genes_groups(
    adata: Cells,
    groupby: str,
    *,
    mask_var: ArrayLike | str | None = None,
    use_raw: bool | None = None,
    groups: Literal["all"] | Iterable[object] = "all",
    reference: object = "rest",
    n_genes: int | None = None,
    rankby_abs: bool = False,
    pts: bool = False,
    key_added: str | None = None,
    copy: bool = False,
    method: Literal["wilcoxon"] | None = None,
    corr_method: Literal["benjamini-hochberg", "bonferroni"] = "benjamini-hochberg",
    tie_correct: bool = False,
    layer: str | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> Cells | None:
    """Rank each group's genes by exact Wilcoxon-Mann-Whitney tests, in place of scanpy's function.

    It takes the arguments of ``scanpy.tl.rank_genes_groups(method="wilcoxon")`` and writes the same
    entries, so scanpy's tables, plots and filters work on the result.

    Parameters
    ----------
    adata : AnnData
        Log-normalised expression, in memory, in a backed file or as a Dask array.
    groupby : str
        The column of ``adata.obs`` that has the groups. Cells with no label belong to the rest.
    mask_var : array_like of bool or str, optional
        The genes to test, or a boolean column of ``var`` that marks them.
    use_raw : bool, optional
        Whether to test ``adata.raw``. By default it is tested if it exists and `layer` is unset.
    groups : "all" or sequence
        The groups to test, in the order wanted. The rest is still every other cell.
    reference : str
        The group to test against, or "rest" for all the other cells.
    n_genes : int, optional
        How many of each group's best genes to keep. P-values are adjusted over all those tested.
    rankby_abs : bool
        Order the genes by the size of their scores, whatever the sign.
    pts : bool
        Also write the share of each group's cells that express each gene.
    key_added : str, default: "rank_genes_groups"
        Where in ``adata.uns`` to write.
    copy : bool
        Write to a copy of `adata`, and return that.
    method : "wilcoxon", optional
        No other is offered.
    corr_method : {"benjamini-hochberg", "bonferroni"}
        The adjustment for the number of genes.
    tie_correct : bool
        It has no effect, since an exact p-value always allows for ties.
    layer : str, optional
        The entry of ``adata.layers`` to test.
    workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    AnnData or None
        The copy, if one was asked for. After an error nothing has been written.

    See Also
    --------
    mannwhitneyu_groups : The same tests on any matrix, with one-sided alternatives and pairs.

    Notes
    -----
    ``adata.uns[key_added]`` gets ``params``, and record arrays with a field for each group:

    ``names``
        The genes, from the highest score to the lowest.
    ``pvals``, ``pvals_adj``
        Two-sided p-values, exact given the ties, and their adjusted values.
    ``scores``
        The normal deviate that has that p-value, positive where the group tends to be higher. It
        orders the genes by the exact evidence, also where ``pvals`` underflow to 0.
    ``logfoldchanges``
        scanpy's: the base-2 logarithm of the ratio of ``expm1`` of the two mean values.

    With `pts` it also gets the DataFrames ``pts`` and, against the rest, ``pts_rest``.

    Examples
    --------
    >>> import numpy as np
    >>> from anndata import AnnData
    >>> from rankstats import rank_genes_groups
    >>> counts = [[0, 4], [0, 7], [1, 5], [0, 6], [3, 0], [2, 1], [5, 0], [4, 0]]
    >>> cells = AnnData(np.log1p(counts))
    >>> cells.var_names, cells.obs["type"] = ["CD3E", "CD79A"], ["B"] * 4 + ["T"] * 4
    >>> rank_genes_groups(cells, "type")
    >>> found = cells.uns["rank_genes_groups"]
    >>> print(found["names"]["B"], found["pvals"]["B"].round(4))
    ['CD79A' 'CD3E'] [0.0286 0.0286]
    """
    if not all(hasattr(adata, name) for name in ("obs", "var_names", "layers", "uns")):
        raise TypeError(
            f"`adata` must be an AnnData; got a {type(adata).__name__}. For a plain matrix, use "
            "mannwhitneyu_groups."
        )
    if method is not None:
        check_choice("method", method, ["wilcoxon"], " (scanpy has the others)")
    correction = check_choice("corr_method", corr_method, _CORRECTIONS)
    flags = {"rankby_abs": rankby_abs, "pts": pts, "copy": copy, "tie_correct": tie_correct}
    for name, flag in flags.items():
        check_flag(name, flag)
    kept = None if n_genes is None else check_integer("n_genes", n_genes, 1)
    if not isinstance(key_added, str | None):
        raise TypeError(f"`key_added` must be text; got {key_added!r}.")
    options = check_options(
        "two-sided", "auto", "propagate", 0, "double", 0, None, workers, progress
    )
    matrix, genes, use_raw = read_genes(adata, layer, mask_var, use_raw=use_raw)
    names, codes = read_groups(adata, groupby)
    design, named = _design(names, codes, groups, reference)
    written = adata.copy() if copy else adata

    tested, expression = [names[code] for code in design.first], Expression(design, len(genes))
    labels = [AxisLabels(np.array(tested)), AxisLabels(np.asarray(genes))]
    rows = matrix.layout.rows([], keepdims=False)
    rows = replace(rows, shape=(len(tested), len(genes)), labels=labels)
    outcome = compare_groups(matrix, design, rows, options, expression.add)
    if expression.are_counts:
        _log.warning("The data look like raw counts, but fold changes assume logarithms.")

    scores = signed_deviates(outcome)
    order = best_first(scores, np.asarray(outcome.zstatistic), by_size=rankby_abs)[:, :kept]
    tables: dict[str, Array] = {
        "names": np.broadcast_to(np.asarray(genes, dtype=object), scores.shape),
        "scores": scores.astype(np.float32),
        "pvals": np.asarray(outcome.pvalue),
        "pvals_adj": adjusted(np.asarray(outcome.pvalue), _CORRECTIONS[correction], "features"),
        "logfoldchanges": expression.log_fold_changes(adata.uns.get("log1p", {}).get("base")),
    }
    entry: dict[str, object] = {
        name: as_records(np.take_along_axis(table, order, 1), tested)
        for name, table in tables.items()
    }
    entry["params"] = {
        "groupby": groupby,
        "reference": str(reference),
        "method": "wilcoxon",
        "use_raw": use_raw,
        "layer": layer,
        "corr_method": correction,
    }
    if pts:
        entry |= expression.shares(genes, names, named)
    written.uns["rank_genes_groups" if key_added is None else key_added] = entry
    return written if copy else None


def _design(
    names: list[str], codes: Indices, groups: object, reference: object
) -> tuple[Design, list[int]]:
    """The comparisons, and all the groups that are named in them, in the order given."""
    if len(np.unique(codes)) < 2:
        raise ValueError(f"`groupby` must have at least two groups; it has {names}.")
    if isinstance(groups, str) and groups == "all":
        groups = names
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ValueError(f"`groups` must be 'all' or a sequence of groups; got {groups!r}.")
    named = [label_code("Each entry of `groups`", str(group), names) for group in groups]
    other = [] if reference == "rest" else [label_code("`reference`", str(reference), names)]
    named = list(dict.fromkeys(named + other))
    first = np.array([code for code in named if code not in other])
    if not len(first):
        raise ValueError("`groups` must have a group to test, besides any `reference`.")
    return Design(
        codes, len(names) + 1, first, np.repeat(other, len(first)) if other else None
    ), named
