"""Marker genes in an AnnData, written where scanpy writes its own. scanpy is never imported."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import (
    DataWarning,
    check_choice,
    check_flag,
    check_integer,
    warn,
    with_default_float_errors,
)
from ..._samples.accessors import Accessor, is_accessor
from ..._samples.annotated import AnnData, Cells, GeneChoice, read_genes, read_groups
from ..._samples.comparisons import Contrasts
from ..._samples.labels import label_code
from ..._samples.sample import AxisLabels
from ..._types import Array, Indices, Reals
from ..results.adjust import adjusted
from ..results.marker_tables import (
    Expression,
    as_records,
    best_first,
    method_counts,
    signed_deviates,
)
from ..run.by_features import compare_groups
from ..run.options import Workers, check_options

_log = logging.getLogger("rankstats")

_CORRECTIONS = {"benjamini-hochberg": "bh", "bonferroni": "bonferroni"}


@with_default_float_errors
def rank_genes_groups(
    adata: Cells,
    groupby: str | Accessor,
    *,
    mask: ArrayLike | Accessor | None = None,
    use: str | Accessor | None = None,
    groups: Literal["all"] | Iterable[object] = "all",
    reference: object = "rest",
    n_genes: int | None = None,
    rankby_abs: bool = False,
    pts: bool = False,
    method: Literal["wilcoxon"] | None = None,
    corr_method: Literal["benjamini-hochberg", "bonferroni"] = "benjamini-hochberg",
    tie_correct: bool = False,
    mean_in_log_space: bool = True,
    out: bool = False,
    key_added: str | None = None,
    mask_var: ArrayLike | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    copy: bool = False,
    workers: Workers = 1,
    progress: bool = False,
) -> Cells | dict[str, object] | None:
    """Rank each group's genes by exact Wilcoxon-Mann-Whitney tests, in place of scanpy's function.

    It takes the arguments of ``scanpy.tl.rank_genes_groups(method="wilcoxon")`` and writes the same
    entries, so scanpy's tables, plots and filters work on the result.

    Parameters
    ----------
    adata : AnnData
        Log-normalised expression, in memory, in a backed file or as a Dask array.
    groupby : str or accessor
        The column of ``adata.obs`` that has the groups, by its name or as ``A.obs["type"]``, where
        ``A`` is ``anndata.acc.A``. Cells with no label belong to the rest.
    mask : array_like of bool, str or accessor, optional
        The genes to test: a boolean for each, or a column such as ``"var.chosen"`` or
        ``A.var["chosen"]``.
    use : str or accessor, optional
        The matrix to test: ``"X"``, ``"layers.name"``, ``A.X`` or ``A.layers["name"]``. By default
        it is ``adata.raw`` if that exists, and otherwise ``adata.X``.
    groups : "all" or sequence
        The groups to test, in the order wanted. A test against the rest still uses all the other
        cells.
    reference : str
        The group to test against, or "rest" for all the other cells.
    n_genes : int, optional
        How many of each group's best genes to keep. A negative number drops that many from the end
        of the list. P-values are adjusted over all the genes tested.
    rankby_abs : bool
        Order the genes by the size of their scores, whatever the sign.
    pts : bool
        Also write the share of each group's cells that express each gene.
    method : "wilcoxon", optional
        The Wilcoxon-Mann-Whitney rank-sum test, which is the only one offered here.
    corr_method : {"benjamini-hochberg", "bonferroni"}
        The adjustment for the number of genes.
    tie_correct : bool
        It has no effect, since an exact p-value always allows for ties.
    mean_in_log_space : bool, default: True
        Whether the fold changes average the logarithms. If False they undo the logarithm first.
        scanpy's presets do not change this default.
    out : bool
        Return the results as a dict, and write nothing.
    key_added : str, default: "rank_genes_groups"
        Where in ``adata.uns`` to write.
    mask_var, layer, use_raw
        The older forms of `mask` and `use`, which take a plain column name, a plain layer name and
        whether to test ``adata.raw``. They stay supported.
    copy : bool
        Write to a copy of `adata`, and return that.
    workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    dict, AnnData or None
        The results if `out` is true, the copy if `copy` is true, and otherwise None. If the call
        fails, nothing has been written.

    Warns
    -----
    DataWarning
        If a gene has missing values, or if scanpy's own functions will fail on these labels.

    See Also
    --------
    mannwhitneyu_groups : The same tests on any matrix, with one-sided alternatives and pairs.

    Notes
    -----
    ``adata.uns[key_added]`` gets ``params``, and record arrays with a field for each group:

    ``names``
        The genes, from the highest score to the lowest.
    ``pvals``, ``pvals_adj``
        Two-sided p-values given the ties, and their adjusted values.
    ``pvals_method``
        What gave each p-value. It is "exact", or for a few genes in very many cells "bounded",
        which means guaranteed to be within 0.1%. Anything else comes with a warning.
    ``scores``
        The z-score that would give that p-value under the normal distribution. It is positive where
        the group tends to be higher. It orders the genes correctly even where ``pvals`` are too
        small for a float, and are stored as 0.
    ``logfoldchanges``
        As in scanpy, this is the base-2 logarithm of the ratio of the two groups' levels. A level
        is ``expm1`` of the mean value. If `mean_in_log_space` is False, it is the mean of ``expm1``
        of the values.

    The DataFrame ``method_counts`` says how many of each group's p-values each method gave, among
    all the genes tested. With `pts` there are also ``pts`` and, against the rest, ``pts_rest``.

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
    flags = {"rankby_abs": rankby_abs, "pts": pts, "tie_correct": tie_correct}
    for name, flag in (flags | {"mean_in_log_space": mean_in_log_space}).items():
        check_flag(name, flag)
    _check_destination(adata, key_added, out=out, copy=copy)
    options = check_options(
        "two-sided", "auto", "propagate", 0, "double", 0, None, workers, progress
    )
    genes = read_genes(adata, GeneChoice(use, mask, layer, mask_var, use_raw))
    kept = _kept_count(n_genes, len(genes.names))
    cells = read_groups(adata, groupby)
    contrasts, named = _contrasts(cells.names, cells.codes, groups, reference)
    written = adata.copy() if copy else adata

    tested = [cells.names[code] for code in contrasts.first]
    base = adata.uns.get("log1p", {}).get("base")
    expression = Expression(contrasts, len(genes.names), base, mean_in_log_space=mean_in_log_space)
    labels = [AxisLabels(np.array(tested)), AxisLabels(np.asarray(genes.names))]
    rows = genes.matrix.layout.rows([], keepdims=False)
    rows = replace(rows, shape=(len(tested), len(genes.names)), labels=labels)
    outcome = compare_groups(genes.matrix, contrasts, rows, options, expression.add)
    if expression.are_counts:
        _log.warning("The data look like raw counts, but fold changes assume logarithms.")
    pvalues = np.asarray(outcome.pvalue)
    if suspicions := cells.suspicions + _untested_genes(pvalues, np.asarray(genes.names)):
        warn(" ".join(suspicions), DataWarning)

    scores = signed_deviates(outcome)
    methods = np.asarray(outcome.method)
    order = best_first(scores, np.asarray(outcome.zstatistic), by_size=rankby_abs)[:, :kept]
    tables: dict[str, Array] = {
        "names": np.broadcast_to(np.asarray(genes.names, dtype=object), scores.shape),
        "scores": scores.astype(np.float32),
        "pvals": pvalues,
        "pvals_adj": adjusted(pvalues, _CORRECTIONS[correction], "features"),
        "pvals_method": methods.astype(object),
        "logfoldchanges": expression.log_fold_changes(),
    }
    entry: dict[str, object] = {
        name: as_records(np.take_along_axis(table, order, 1), tested)
        for name, table in tables.items()
    }
    entry["method_counts"] = method_counts(methods, tested)
    entry["params"] = {
        "groupby": cells.column,
        "reference": str(reference),
        "method": "wilcoxon",
        "use_raw": genes.is_raw,
        "layer": genes.layer,
        "corr_method": correction,
    }
    if pts:
        entry |= expression.shares(genes.names, cells.names, named)
    if out:
        return entry
    written.uns["rank_genes_groups" if key_added is None else key_added] = entry
    return written if copy else None


def _check_destination(adata: AnnData, key_added: object, *, out: object, copy: object) -> None:
    """Refuse at once a call whose results could not be stored."""
    if is_accessor(out):
        raise TypeError(f"`out` must be True or False, since results go in `uns`; got {out!r}.")
    is_returned = check_flag("out", out)
    is_copied = check_flag("copy", copy)
    if is_returned and is_copied:
        raise ValueError("`copy` cannot be used with out=True, which writes nothing.")
    if not isinstance(key_added, str | None):
        raise TypeError(f"`key_added` must be text; got {key_added!r}.")
    is_backed = getattr(adata, "isbacked", False)
    if is_backed and (is_copied or (adata.is_view and not is_returned)):
        what = "a view of a backed file" if adata.is_view else "a backed file"
        raise ValueError(
            f"`adata` is {what}, which cannot be copied to take the results. Pass out=True to "
            "have them returned, or load it first with adata.to_memory()."
        )


def _kept_count(n_genes: object, tested: int) -> int:
    if n_genes is None:
        return tested
    count = check_integer("n_genes", n_genes, 1 - tested)
    if count == 0:
        raise ValueError("`n_genes` must not be 0. Leave it out to keep every gene.")
    return count if count > 0 else tested + count


def _untested_genes(pvalues: Reals, names: Array) -> list[str]:
    """Return a message if some genes have no p-value, or else nothing."""
    untested = names[np.isnan(pvalues).any(axis=0)]
    if not len(untested):
        return []
    return [
        f"{len(untested)} of the {len(names)} genes, such as {untested[0]!r}, have missing values. "
        "Their p-values are NaN, and they come last. Fill those values in, or leave the genes out "
        "with `mask`. mannwhitneyu_groups can omit just the cells, with nan_policy='omit'."
    ]


def _contrasts(
    names: list[str], codes: Indices, groups: object, reference: object
) -> tuple[Contrasts, list[int]]:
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
    return Contrasts(
        codes, len(names) + 1, first, np.repeat(other, len(first)) if other else None
    ), named
