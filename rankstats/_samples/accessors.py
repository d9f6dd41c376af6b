"""The places in an AnnData that anndata's accessors name, as `A.obs["type"]` or "var.chosen" do.

Accessors came with anndata 0.13. Their plain forms are read here, so that those work with any
version. anndata is imported only to read a more elaborate one from text.
"""

from typing import TypeAlias

# An object of `anndata.acc`, which has no type here because that module may not exist.
Accessor: TypeAlias = object


def is_accessor(value: object) -> bool:
    return type(value).__module__.startswith("anndata.acc")


def column_of(reference: object, table: str) -> str | None:
    """Return the column of "obs" or of "var" that is named, or None if something else is."""
    if isinstance(reference, str):
        prefix, dot, column = reference.partition(".")
        return column if dot and prefix == table else None
    holder = getattr(reference, "acc", None)
    is_table = type(holder).__name__ == "MetaAcc" and getattr(holder, "dim", None) == table
    return getattr(reference, "idx", None) if is_table else None


def layer_of(use: object) -> str | None:
    """Return the layer that the argument `use` names, or None for the main matrix."""
    if isinstance(use, str) and use == "X":
        return None
    if isinstance(use, str) and use.startswith("layers."):
        return use.removeprefix("layers.")
    if is_accessor(use) and type(use).__name__ == "LayerAcc":
        return getattr(use, "k")  # noqa: B009
    kind = ValueError if isinstance(use, str) else TypeError
    raise kind(
        f"`use` must name a layer, as 'X', 'layers.counts' or A.layers['counts'] do; got {use!r}."
    )


def from_text(text: str) -> Accessor | None:
    """Return the accessor of a vector that anndata reads this text as, if there is one."""
    try:
        from anndata.acc import A

        return A.resolve(text, vec=True)
    except (ImportError, ValueError):
        return None
