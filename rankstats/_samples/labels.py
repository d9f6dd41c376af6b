"""Labels that sort observations into groups or strata."""

from typing import NamedTuple

import numpy as np

from .._types import Array
from .convert import is_missing


class Labels(NamedTuple):
    names: list[object]  # sorted
    codes: Array  # each observation's index among them; -1 if its label is missing or masked
    missing: Array


def read_labels(name: str, data: object) -> Labels:
    """Numbers, text, dates or categories, in any holder."""
    masked = np.ma.getmaskarray(data) if isinstance(data, np.ma.MaskedArray) else np.False_
    if isinstance(data, np.ndarray) and data.dtype.kind != "O":
        items = np.asarray(data)
        missing = items != items
    else:
        # NumPy would turn a NaN among text into "nan", and whole numbers beside a gap into floats.
        lister = next((name for name in ("tolist", "to_list") if hasattr(type(data), name)), None)
        is_holder = lister and not isinstance(data, np.ndarray)
        items = np.array(getattr(data, str(lister))() if is_holder else data, dtype=object)
        flags = [is_missing(item) or item != item for item in items.flat]
        missing = np.array(flags, dtype=bool).reshape(items.shape)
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
    return Labels(
        [n.item() if isinstance(n, plain) else n for n in names], codes, missing & ~masked
    )
