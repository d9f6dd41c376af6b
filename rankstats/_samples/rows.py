"""Axes, broadcasting and missing values: samples of any shape as rows of complete data."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from .._errors import SmallSampleWarning, warn
from .._types import Array
from .convert import Sample, fewest_digits
from .suspicions import column_against_vector, reordered_labels

Axis: TypeAlias = int | Sequence[int] | Array | None


@dataclass
class Rows:
    """Each block has some rows' numbers, and for each sample a 2-D array of those rows."""

    shape: tuple[int, ...]  # of the results
    blocks: list[tuple[Array, list[Array]]]
    digits: int | None  # those of the narrowest float type among the samples
    suspicions: list[str]  # for the call's one DataWarning

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def map(self, change: Callable[..., list[Array]]) -> "Rows":
        return replace(self, blocks=[(rows, change(*arrays)) for rows, arrays in self.blocks])


def _axes(axis: Axis, ndim: int) -> tuple[int, ...]:
    axis = axis.tolist() if isinstance(axis, np.ndarray) else axis
    listed = axis if isinstance(axis, Sequence) else [axis]
    given = [int(a) for a in listed if isinstance(a, int | float | np.number) and float(a) % 1 == 0]
    if len(given) < len(listed):
        raise ValueError(f"`axis` must be an integer, a tuple of integers or None; got {axis!r}.")
    if not all(-ndim <= a < ndim for a in given):
        raise np.exceptions.AxisError(f"`axis` {axis!r} is out of bounds for {ndim}-D samples.")
    axes = tuple(a % ndim for a in given)
    if len(set(axes)) < len(axes):
        raise np.exceptions.AxisError(f"`axis` must not repeat an axis; got {axis!r}.")
    return axes


def _mismatch(samples: list[Sample], need: str) -> ValueError:
    names = " and ".join(f"`{sample.name}`" for sample in samples)
    found = " and ".join(str(sample.values.shape) for sample in samples)
    return ValueError(f"{names} must {need}; got shapes {found}.")


def _broadcast(samples: list[Sample], shapes: list[tuple[int, ...]], need: str) -> tuple[int, ...]:
    try:
        return shapes[0] if len(set(shapes)) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise _mismatch(samples, need) from None


def arrange(
    samples: list[Sample],
    axis: Axis,
    nan_policy: str,
    *,
    keepdims: bool,
    paired: bool = False,
    stretch: bool = True,
    least_total: int = 1,
) -> Rows:
    """The rows that can be tested, grouped by their sample sizes. The others stay NaN.

    With `stretch`, a paired sample of one observation stands beside each of the other's.
    """
    ndim = max(1, *(sample.values.ndim for sample in samples))
    axes = tuple(range(ndim)) if axis is None else _axes(axis, ndim)
    order = [a for a in range(ndim) if a not in axes] + list(axes)
    kept = ndim - len(axes)

    def turned(array: Array) -> Array:
        array = array.reshape((1,) * (ndim - array.ndim) + array.shape).transpose(order)
        return array.ravel() if axis is None else array

    shapes = [turned(sample.values).shape for sample in samples]
    if paired:
        need = "have the same length along `axis`, and broadcast along any other"
        if not stretch and shapes[0][kept:] != shapes[-1][kept:]:
            raise _mismatch(samples, need)
        shapes = [_broadcast(samples, shapes, need)] * len(samples)
    outer = _broadcast(samples, [s[:kept] for s in shapes], "broadcast along the other axes")

    def as_rows(array: Array, shape: tuple[int, ...]) -> Array:
        array, full = turned(array), outer + shape[kept:]
        array = array if array.shape == full else np.broadcast_to(array, full)
        return array.reshape(math.prod(outer), math.prod(shape[kept:]))

    values = [as_rows(sample.values, shape) for sample, shape in zip(samples, shapes)]
    rows, absent = np.arange(len(values[0])), [np.zeros((1, 1), dtype=bool)] * len(samples)
    for index, (sample, shape) in enumerate(zip(samples, shapes)):
        if sample.masked is not None:
            absent[index] = as_rows(sample.masked, shape)
        if sample.missing is None:
            continue
        if nan_policy == "raise":
            raise ValueError(
                f"The input contains nan values: `{sample.name}` has missing entries, "
                "and `nan_policy` is 'raise'."
            )
        missing = as_rows(sample.missing, shape)
        if nan_policy == "omit":
            absent[index] = absent[index] | missing
        else:
            rows = rows[~missing[rows].any(-1)]
    if paired:
        absent = [absent[0] | absent[-1]] * len(samples)

    blocks = [block for block in _by_sizes(rows, values, absent) if len(block[0])]
    sizes = [[array.shape[1] for array in arrays] for _, arrays in blocks]
    usable = [b for b, n in zip(blocks, sizes) if min(n) > 0 and sum(n) >= least_total]
    if len(usable) < len(blocks):
        need = f", and {least_total} together" if least_total > len(samples) else ""
        warn(
            "One or more sample arguments is too small; its results are NaN. "
            f"Each sample needs an observation{need}.",
            SmallSampleWarning,
        )
    lengths = iter(outer)
    with_axes = tuple(1 if a in axes else next(lengths) for a in range(ndim))
    matched = [a - ndim for a in range(ndim) if paired or a not in axes]
    found = [column_against_vector(samples, len(values[0])), *reordered_labels(samples, matched)]
    suspicions = list(dict.fromkeys(filter(None, found)))
    return Rows(with_axes if keepdims else outer, usable, fewest_digits(samples), suspicions)


def _by_sizes(
    rows: Array, values: list[Array], absent: list[Array]
) -> Iterator[tuple[Array, list[Array]]]:
    if not len(rows) or not any(mask.any() for mask in absent):
        yield rows, values if len(rows) == len(values[0]) else [v[rows] for v in values]
        return
    present = [~np.broadcast_to(mask, v.shape) for mask, v in zip(absent, values)]
    sizes = np.column_stack([mask[rows].sum(-1) for mask in present])
    for members in equal_rows(sizes):
        chosen, lengths = rows[members], sizes[members[0]]
        parts = zip(values, present, lengths)
        yield chosen, [v[chosen][mask[chosen]].reshape(len(chosen), n) for v, mask, n in parts]


def label_rows(table: Array) -> tuple[Array, Array]:
    """The index of one row of each kind, and each row's kind."""
    if len(table) == 1 or not table.shape[1]:
        return np.zeros(1, dtype=np.intp), np.zeros(len(table), dtype=np.intp)
    packed = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, first, labels = np.unique(packed, return_index=True, return_inverse=True)
    return first, labels


def equal_rows(table: Array) -> list[Array]:
    """The indices of the rows, one array for each distinct row."""
    if (table == table[:1]).all():
        return [np.arange(len(table))] if len(table) else []
    labels = label_rows(table)[1]
    return np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
