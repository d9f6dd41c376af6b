"""Marker genes in an AnnData, written where scanpy writes its own. Neither package is imported."""

import logging
import re
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special

from ..._errors import check_choice, check_flag, check_integer, with_default_float_errors
from ..._numerics import LOG_2
from ..._samples.comparisons import Design
from ..._samples.convert import AxisLabels
from ..._samples.labels import label_code, read_labels
from ..._samples.matrix import Block, Matrix, is_matrix
from ..._types import Array, Indices, Mask, Reals
from ..results.adjust import adjusted
from ..run.by_features import compare_groups
from ..run.options import Workers, check_options
from ..run.outcome import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame, Index

_log = logging.getLogger("rankstats")

_CORRECTIONS = {"benjamini-hochberg": "bh", "bonferroni": "bonferroni"}
_PSEUDOCOUNT = 1e-9  # scanpy's, which keeps the fold change of a silent gene finite

_Cells = TypeVar("_Cells", bound="AnnData")


class _Genes(Protocol):
    """An AnnData, or its `raw`."""

    X: object
    var: "DataFrame"
    var_names: "Index"


class AnnData(_Genes, Protocol):
    obs: "DataFrame"
    raw: _Genes | None
    layers: Mapping[str, object]
    uns: MutableMapping[str, Mapping[str, object]]

    def copy(self: _Cells) -> _Cells: ...


@with_default_float_errors
def rank_genes_groups(
    adata: _Cells,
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
) -> _Cells | None:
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
    for name, flag in dict(
        rankby_abs=rankby_abs, pts=pts, copy=copy, tie_correct=tie_correct
    ).items():
        check_flag(name, flag)
    kept = None if n_genes is None else check_integer("n_genes", n_genes, 1)
    if not isinstance(key_added, str | None):
        raise TypeError(f"`key_added` must be text; got {key_added!r}.")
    options = check_options(
        "two-sided", "auto", "propagate", 0, "double", 0, None, workers, progress
    )
    matrix, genes, use_raw = _read_genes(adata, use_raw, layer, mask_var)
    names, design = _design(adata, groupby, groups, reference)
    written = adata.copy() if copy else adata

    tested, expression = [names[code] for code in design.first], _Expression(design, len(genes))
    labels = [AxisLabels(np.array(tested)), AxisLabels(np.asarray(genes))]
    rows = matrix.layout.rows([], keepdims=False)
    rows = replace(rows, shape=(len(tested), len(genes)), labels=labels)
    outcome = compare_groups(matrix, design, rows, options, expression.add)
    if expression.are_counts:
        _log.warning("The data look like raw counts, but fold changes assume logarithms.")

    scores = _scores(outcome)
    order = _order(scores, np.asarray(outcome.zstatistic), by_size=rankby_abs)[:, :kept]
    tables: dict[str, Array] = {
        "names": np.broadcast_to(np.asarray(genes, dtype=object), scores.shape),
        "scores": scores.astype(np.float32),
        "pvals": np.asarray(outcome.pvalue),
        "pvals_adj": adjusted(np.asarray(outcome.pvalue), _CORRECTIONS[correction], "features"),
        "logfoldchanges": expression.log_fold_changes(adata.uns.get("log1p", {}).get("base")),
    }
    entry: dict[str, object] = {
        name: _records(np.take_along_axis(table, order, 1), tested)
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
        entry |= expression.shares(genes, names, in_order=isinstance(groups, str))
    written.uns["rank_genes_groups" if key_added is None else key_added] = entry
    return written if copy else None


def _read_genes(
    adata: AnnData, use_raw: bool | None, layer: str | None, mask_var: object
) -> tuple[Matrix, "Index", bool]:
    """The genes to test, their names, and whether they come from `raw`."""
    if use_raw is None:
        use_raw = adata.raw is not None and layer is None
    source: _Genes = adata
    if use_raw := check_flag("use_raw", use_raw):
        if layer is not None:
            raise ValueError("`layer` cannot go with use_raw=True. Pass one or the other.")
        if adata.raw is None:
            raise ValueError("`use_raw` is True, but `adata.raw` is empty.")
        source = adata.raw
    if layer is not None:
        _check_key("layer", layer, list(adata.layers), "`adata.layers`")
    data = source.X if layer is None else adata.layers[layer]
    if not is_matrix(data):
        raise TypeError(f"`adata` must hold a matrix of real numbers; got a {type(data).__name__}.")
    mask = None if mask_var is None else _mask(adata, source, mask_var)
    genes = source.var_names if mask is None else source.var_names[mask]
    return Matrix("adata", data, 0, mask), genes, use_raw


class MissingKeyError(KeyError, ValueError):
    """A column or a layer that is not there. scanpy raises one or the other base for these."""

    __str__ = ValueError.__str__


def _check_key(name: str, key: object, keys: Sequence[object], holder: str) -> None:
    if key not in keys:
        raise MissingKeyError(f"`{name}` must be in {holder}, which has {keys}; got {key!r}.")


def _mask(adata: AnnData, source: _Genes, mask_var: object) -> Mask:
    if isinstance(mask_var, str):
        # A column made after `raw` was set serves for it too, if the genes are the same.
        is_newer = mask_var in adata.var and adata.var_names.equals(source.var_names)
        var = adata.var if is_newer else source.var
        where = "`adata.var`" if source is adata else "`adata.raw.var`"
        _check_key("mask_var", mask_var, list(var), where)
        mask_var = var[mask_var]
    mask = np.asarray(mask_var)
    if mask.dtype != bool or mask.shape != source.var_names.shape:
        holder = "adata" if source is adata else "adata.raw"
        raise ValueError(
            f"`mask_var` must have a boolean for each of the {len(source.var_names)} genes of "
            f"`{holder}`; got {mask.dtype} of shape {mask.shape}."
        )
    if not mask.any():
        raise ValueError("`mask_var` must leave at least one gene.")
    return mask


def _naturally(name: str) -> list[str | int]:
    """A key that puts "2" before "10", as anndata does when it makes text into categories."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


def _read_groups(adata: AnnData, groupby: str) -> tuple[list[str], Indices]:
    """The groups that have cells, in scanpy's order. Cells with no label come after them all."""
    _check_key("groupby", groupby, list(adata.obs), "`adata.obs`")
    column = adata.obs[groupby]
    is_categorical = hasattr(column, "cat")
    codes = np.ma.masked_less(np.asarray(column.cat.codes), 0) if is_categorical else column
    labels = read_labels("groupby", codes, len(column))
    found = column.cat.categories[labels.names] if is_categorical else labels.names
    names, order = [str(name) for name in found], list(range(len(found)))
    if not is_categorical and all(isinstance(name, str) for name in found):
        order.sort(key=lambda code: _naturally(names[code]))
    return [names[code] for code in order], np.append(np.argsort(order), len(order))[labels.codes]


def _design(
    adata: AnnData, groupby: str, groups: object, reference: object
) -> tuple[list[str], Design]:
    names, codes = _read_groups(adata, groupby)
    if len(np.unique(codes)) < 2:
        raise ValueError(f"`groupby` must have at least two groups; {groupby!r} has {names}.")
    if isinstance(groups, str) and groups == "all":
        groups = names
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        raise ValueError(f"`groups` must be 'all' or a sequence of groups; got {groups!r}.")
    first = [label_code("Each entry of `groups`", str(group), names) for group in groups]
    other = None if reference == "rest" else label_code("`reference`", str(reference), names)
    first = [code for code in dict.fromkeys(first) if code != other]
    if not first:
        raise ValueError("`groups` must have a group to test, besides any `reference`.")
    second = None if other is None else np.full(len(first), other)
    return names, Design(codes, len(names) + 1, np.array(first), second)


class _Expression:
    """For each gene and group, the sum of its values and the number of them that are not zero."""

    def __init__(self, design: Design, genes: int) -> None:
        self.design, self.are_counts, cells = design, True, len(design.codes)
        self.sums, self.expressing = np.zeros((2, genes, design.group_count))
        self.sizes = np.bincount(design.codes, minlength=design.group_count)[None]
        places = np.arange(cells), design.codes
        self._members = sparse.csr_array((np.ones(cells), places), (cells, design.group_count))

    def add(self, first: int, block: Block) -> None:
        values = sparse.csr_array(block if sparse.issparse(block) else np.asarray(block, float))
        genes = slice(first, first + values.shape[0])
        self.sums[genes] = (values @ self._members).toarray()
        self.expressing[genes] = ((values != 0) @ self._members).toarray()
        self.are_counts = self.are_counts and bool(
            (np.abs(values.data).round() == values.data).all()
        )

    def _means(self, totals: Reals) -> list[Reals]:
        """On each side of each comparison, by genes."""
        return [(a / n).T for a, n in zip(self.design.sides(totals), self.design.sides(self.sizes))]

    def log_fold_changes(self, base: object) -> Reals:
        """`base` is that of the logarithm that the data have had, if not e."""
        scale = 1 if base is None else np.log(np.asarray(base, dtype=float))
        with np.errstate(all="ignore"):
            own, other = (np.expm1(mean * scale) + _PSEUDOCOUNT for mean in self._means(self.sums))
            return np.log2(own / other).astype(np.float32)

    def shares(self, genes: "Index", names: list[str], *, in_order: bool) -> dict[str, "DataFrame"]:
        """Any reference has a column too: the last, unless all the groups stand `in_order`."""
        from pandas import DataFrame

        first, second = self.design.first, self.design.second
        shown = first if second is None else np.append(first, second[0])
        shown = np.sort(shown) if in_order else shown
        tables = {"pts": self.expressing[:, shown] / self.sizes[:, shown]}
        if second is None:
            tables["pts_rest"] = self._means(self.expressing)[1].T
        columns = [names[code] for code in shown]
        return {name: DataFrame(table, genes, columns) for name, table in tables.items()}


def _scores(outcome: Outcome) -> Reals:
    size = -special.ndtri_exp(outcome.logpvalue - LOG_2)
    return np.where(outcome.pvalue == 1, 0, size * np.sign(outcome.context.share - 0.5))


def _order(scores: Reals, z: Reals, *, by_size: bool) -> Indices:
    """Best first. The many genes whose p-value is 1 go by their statistics, and NaNs go last."""
    keys = np.array([np.nan_to_num(z), scores])
    return np.lexsort(-(np.abs(keys) if by_size else keys))


def _records(table: Array, groups: list[str]) -> Array:
    return np.rec.fromarrays(list(table), dtype=[(group, table.dtype) for group in groups])
