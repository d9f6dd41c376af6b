"""Labels that sort observations into groups or strata."""

from collections.abc import Sequence, Sized
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .._types import Array, Indices, Mask
from .convert import axis_labels, columns_of, is_frame, is_missing, refuse_annotated
from .sample import AxisLabels, Sample

NarrowType: TypeAlias = type[np.float16] | type[np.float32]

_NARROW_TYPES: dict[str, NarrowType] = {
    "float16": np.float16,
    "float32": np.float32,
    "halffloat[pyarrow]": np.float16,
    "float[pyarrow]": np.float32,
}


class Labels(NamedTuple):
    names: list[object]  # sorted, unless they have been given another order
    codes: Indices  # each observation's index among them; -1 if its label is missing or masked
    missing: Mask
    axes: tuple[AxisLabels | None, ...]  # the labels' own, in a Series or a DataFrame
    narrow: dict[int, NarrowType]  # the factors that were float32 or float16

    def as_sample(self, name: str) -> Sample:
        """Return the codes as a sample, which can be arranged beside the values."""
        masked = (self.codes < 0) & ~self.missing
        return Sample(name, self.codes, self.missing, masked, labels=self.axes)

    def in_order_of(self, categories: list[object]) -> "Labels":
        """Return the same labels in the order of a list that has them all, and perhaps others."""
        place = {category: index for index, category in enumerate(categories)}
        order = np.argsort([place[name] for name in self.names])
        # The code -1 picks the last entry, and so stays as it is.
        new_codes = np.append(order.argsort(), -1)
        return self._replace(names=[self.names[i] for i in order], codes=new_codes[self.codes])


def declared_order(data: object) -> tuple[list[object] | None, bool]:
    """Return the categories of a pandas categorical or a polars Enum, and if they are ordered."""
    columns = columns_of(data) if is_frame(data) else [data]
    dtypes = [getattr(column, "dtype", None) for column in columns]
    if len(dtypes) != 1 or type(dtypes[0]).__name__ not in ("CategoricalDtype", "Enum"):
        return None, False
    dtype = cast(Any, dtypes[0])
    categories = [_plain(category) for category in cast(list[object], _listed(dtype.categories))]
    if is_frame(data):
        categories = [(category,) for category in categories]
    return categories, bool(getattr(dtype, "ordered", True))


def _listed(data: object) -> object:
    """NumPy would turn a NaN among text into "nan", and whole numbers beside a gap into floats."""
    if narrow := _narrow_type(data):
        return [narrow(item) if isinstance(item, float) else item for item in _as_list(data)]
    return _as_list(data)


def _narrow_type(data: object) -> NarrowType | None:
    """Return the narrow float type of a pandas or polars vector, which its list would lose."""
    if isinstance(data, np.ndarray) or is_frame(data):
        return None
    dtype = getattr(data, "dtype", None)
    if type(dtype).__name__ == "CategoricalDtype":
        dtype = cast(Any, dtype).categories.dtype
    return _NARROW_TYPES.get(str(dtype).lower())


def _as_list(data: object) -> Any:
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
    narrow = {
        place: type(factor)
        for label in names
        for place, factor in enumerate(factors_of(label))
        if isinstance(factor, np.float32 | np.float16)
    }
    return Labels(list(map(_plain, names)), codes, missing & ~masked, axis_labels(data), narrow)


def factors_of(label: object) -> tuple[object, ...]:
    return label if isinstance(label, tuple) else (label,)


def _plain(label: object) -> object:
    if type(label) is tuple:
        return tuple(map(_plain, label))
    # A duration counts as a NumPy number, and in nanoseconds it would turn into a bare integer.
    if isinstance(label, np.timedelta64) and isinstance(label.item(), int):
        return label
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def label_code(subject: str, label: object, names: Sequence[object]) -> int:
    """Its index among the names. `subject` starts the message if it is none of them."""
    if isinstance(label, np.ndarray) or label not in names:
        some = ", ".join(map(repr, names[:20])) + ", ..." * (len(names) > 20)
        raise ValueError(f"{subject} must be one of the labels, {some}; got {label!r}.")
    return names.index(label)
