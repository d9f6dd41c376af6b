"""Labels that sort observations into groups or strata."""

from collections.abc import Sequence, Sized
from typing import NamedTuple, cast

import numpy as np

from .._types import Array, Indices, Mask
from .convert import AxisLabels, axis_labels, columns_of, is_frame, is_missing, refuse_annotated


class Labels(NamedTuple):
    names: list[object]  # sorted
    codes: Indices  # each observation's index among them; -1 if its label is missing or masked
    missing: Mask
    axes: tuple[AxisLabels | None, ...]  # the labels' own, in a Series or a DataFrame


def _listed(data: object) -> object:
    """NumPy would turn a NaN among text into "nan", and whole numbers beside a gap into floats."""
    lister = next((name for name in ("tolist", "to_list") if hasattr(type(data), name)), None)
    return getattr(data, lister)() if lister and not isinstance(data, np.ndarray) else data


def _objects(data: object, count: int) -> Array:
    """Tuples, or the rows of a frame, are one label each if there is one for each observation."""
    if is_frame(data) and len(cast(Sized, data)) == count:
        data = list(zip(*map(_listed, columns_of(data))))
    data = _listed(data)
    one_each = data if isinstance(data, list | tuple) and len(data) == count else ()
    if any(isinstance(item, tuple) for item in one_each):
        return np.fromiter(one_each, dtype=object, count=count)
    return np.array(data, dtype=object)


def _lacks(label: object) -> bool:
    if isinstance(label, tuple):
        return any(map(_lacks, label))
    return is_missing(label) or bool(label != label)


def read_labels(name: str, data: object, count: int) -> Labels:
    """Numbers, text, dates or categories, in any holder; or tuples of them, for several factors.

    `count` is the number of observations.
    """
    refuse_annotated(name, data)
    masked = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else np.False_
    if isinstance(data, np.ndarray) and data.dtype.kind != "O":
        items = np.asarray(data)
        missing = items != items
    else:
        items = _objects(data, count)
        missing = np.array([_lacks(item) for item in items.flat], dtype=bool).reshape(items.shape)
    present, codes = ~(missing | masked), np.full(items.shape, -1)
    try:
        if items.dtype == object:
            names = sorted(set(items[present]))
            index = {label: code for code, label in enumerate(names)}
            codes[present] = [index[item] for item in items[present]]
        else:
            distinct, codes[present] = np.unique(items[present], return_inverse=True)
            names = list(distinct)
    except TypeError:
        raise TypeError(
            f"`{name}` must hold labels of one kind that can be sorted, such as numbers or text."
        ) from None
    plain = np.number | np.str_ | np.bool_
    names = [n.item() if isinstance(n, plain) else n for n in names]
    return Labels(names, codes, missing & ~masked, axis_labels(data))


def label_code(subject: str, label: object, names: Sequence[object]) -> int:
    """Its index among the names. `subject` starts the message if it is none of them."""
    if isinstance(label, np.ndarray) or label not in names:
        some = ", ".join(map(repr, names[:20])) + ", ..." * (len(names) > 20)
        raise ValueError(f"{subject} must be one of the labels, {some}; got {label!r}.")
    return names.index(label)
