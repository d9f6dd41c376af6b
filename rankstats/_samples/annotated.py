"""The genes and the groups of an AnnData, found as scanpy finds them."""

import re
from collections.abc import Mapping, MutableMapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from .._errors import check_flag
from .._types import Indices, Mask
from .accessors import column_of, from_text, is_accessor, layer_of
from .labels import read_labels
from .matrix import Matrix, is_matrix

if TYPE_CHECKING:
    from pandas import DataFrame, Index

Cells = TypeVar("Cells", bound="AnnData")


class _Source(Protocol):
    """An AnnData, or its `raw`."""

    X: object
    var: "DataFrame"
    var_names: "Index"


class AnnData(_Source, Protocol):
    obs: "DataFrame"
    raw: _Source | None
    layers: Mapping[str, object]
    uns: MutableMapping[str, Mapping[str, object]]

    is_view: bool

    def copy(self: Cells) -> Cells: ...

    def __getitem__(self, index: object) -> object: ...


class Genes(NamedTuple):
    """The genes to test, and where they come from."""

    matrix: Matrix
    names: "Index"
    layer: str | None
    is_raw: bool


class GeneChoice(NamedTuple):
    """The arguments that choose the genes. scanpy 1.13 replaced the last three by the first two."""

    use: object
    mask: object
    layer: str | None
    mask_var: object
    use_raw: bool | None


def read_genes(adata: AnnData, choice: GeneChoice) -> Genes:
    use, mask, layer, mask_var, use_raw = choice
    if use is not None and layer is not None:
        raise TypeError("`layer` is the older name for `use`. Pass one or the other.")
    if mask is not None and mask_var is not None:
        raise TypeError("`mask_var` is the older name for `mask`. Pass one or the other.")
    argument = "layer" if use is None else "use"
    is_chosen = use is not None or layer is not None
    layer = layer if use is None else layer_of(use)

    if use_raw is None:
        use_raw = adata.raw is not None and not is_chosen
    source: _Source = adata
    if use_raw := check_flag("use_raw", use_raw):
        if is_chosen:
            raise ValueError(
                f"`{argument}` cannot be used with use_raw=True. Pass one or the other."
            )
        if adata.raw is None:
            raise ValueError("`use_raw` is True, but `adata.raw` is empty.")
        source = adata.raw
    if layer is not None:
        _check_key(argument, layer, list(adata.layers), "`adata.layers`")
    data = source.X if layer is None else adata.layers[layer]
    if not is_matrix(data):
        raise TypeError(f"`adata` must hold a matrix of real numbers; got a {type(data).__name__}.")

    mask_name, mask = ("mask_var", mask_var) if mask is None else ("mask", mask)
    wanted = None if mask is None else _mask(mask_name, adata, source, mask)
    names = source.var_names if wanted is None else source.var_names[wanted]
    return Genes(Matrix("adata", data, 0, wanted), names, layer, use_raw)


class MissingKeyError(KeyError, ValueError):
    """A column or a layer that is not there. scanpy raises one or the other base for these."""

    __str__ = ValueError.__str__


def _check_key(name: str, key: object, keys: Sequence[object], holder: str) -> None:
    if key not in keys:
        raise MissingKeyError(f"`{name}` must be in {holder}, which has {keys}; got {key!r}.")


def _mask_values(name: str, adata: AnnData, source: _Source, mask: object) -> object:
    """Return the vector that `mask` names, or `mask` itself if it is one."""
    if not isinstance(mask, str) and not is_accessor(mask):
        return mask
    is_column = isinstance(mask, str) and (mask in adata.var or mask in source.var)
    column = mask if is_column else column_of(mask, "var")
    if column is None and (accessor := from_text(mask) if isinstance(mask, str) else mask):
        try:
            return adata[accessor]
        except (KeyError, IndexError):
            raise MissingKeyError(
                f"`{name}` must name a vector in `adata`; got {mask!r}."
            ) from None
    column = mask if column is None else column
    # A column made after `raw` was set serves for it too, if the genes are the same.
    is_newer = column in adata.var and adata.var_names.equals(source.var_names)
    var = adata.var if is_newer else source.var
    _check_key(name, column, list(var), "`adata.var`" if source is adata else "`adata.raw.var`")
    return var[column]


def _mask(name: str, adata: AnnData, source: _Source, given: object) -> Mask:
    mask = np.asarray(_mask_values(name, adata, source, given))
    if mask.dtype != bool or mask.shape != source.var_names.shape:
        holder = "adata" if source is adata else "adata.raw"
        raise ValueError(
            f"`{name}` must have a boolean for each of the {len(source.var_names)} genes of "
            f"`{holder}`; got {mask.dtype} of shape {mask.shape}."
        )
    if not mask.any():
        raise ValueError(f"`{name}` must leave at least one gene.")
    return mask


def _naturally(name: str) -> list[str | int]:
    """A key that puts "2" before "10", as anndata does when it makes text into categories."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]


class CellGroups(NamedTuple):
    """The groups that have cells, in scanpy's order. Cells with no label come after them all."""

    column: str
    names: list[str]
    codes: Indices
    suspicions: list[str]  # what will make scanpy's own functions fail on the result


def _group_column(adata: AnnData, groupby: object) -> str:
    if is_accessor(groupby):
        if (column := column_of(groupby, "obs")) is None:
            raise TypeError(f"`groupby` must name a column of `adata.obs`; got {groupby!r}.")
        groupby = column
    elif isinstance(groupby, str) and groupby not in adata.obs:
        groupby = column_of(groupby, "obs") or groupby
    _check_key("groupby", groupby, list(adata.obs), "`adata.obs`")
    return cast(str, groupby)


def read_groups(adata: AnnData, groupby: object) -> CellGroups:
    key = _group_column(adata, groupby)
    column = adata.obs[key]
    is_categorical = hasattr(column, "cat")
    codes = np.ma.masked_less(np.asarray(column.cat.codes), 0) if is_categorical else column
    labels = read_labels("groupby", codes, len(column))
    found = column.cat.categories[labels.names] if is_categorical else labels.names
    names = [str(name) for name in found]
    is_text = all(isinstance(name, str) for name in found)
    order = list(range(len(found)))
    if is_text and not is_categorical:
        order.sort(key=lambda code: _naturally(names[code]))

    suspicions = []
    shown = f"adata.obs[{key!r}]"
    if not is_text:
        suspicions.append(
            f"The labels in {shown} are not text. scanpy's filter_rank_genes_groups will silently "
            f"keep no gene, and most of its plots will fail. Set {shown} = "
            f"{shown}.astype(str).astype('category')."
        )
    if is_categorical and len(found) < len(column.cat.categories):
        suspicions.append(
            f"{shown} has unused categories, which are left out of the result, so scanpy's dot "
            f"plot and its relatives will fail. Set {shown} = "
            f"{shown}.cat.remove_unused_categories()."
        )
    renumbered = np.append(np.argsort(order), len(order))[labels.codes]
    return CellGroups(key, [names[code] for code in order], renumbered, suspicions)
