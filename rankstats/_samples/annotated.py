"""The genes and the groups of an AnnData, found as scanpy finds them."""

import re
from collections.abc import Mapping, MutableMapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from .._errors import check_flag
from .._types import Indices, Mask
from .labels import read_labels
from .matrix import Matrix, is_matrix

if TYPE_CHECKING:
    from pandas import DataFrame, Index

Cells = TypeVar("Cells", bound="AnnData")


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

    def copy(self: Cells) -> Cells: ...


def read_genes(
    adata: AnnData, layer: str | None, mask_var: object, *, use_raw: bool | None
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


def read_groups(adata: AnnData, groupby: str) -> tuple[list[str], Indices]:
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
