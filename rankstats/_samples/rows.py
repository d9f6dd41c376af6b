"""Axes, broadcasting and missing values: samples of any shape as rows of complete data."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np

from .._compiled.choice import twinned
from .._errors import SmallSampleWarning, warn
from .._numerics import chunks, renumbered
from .._types import Array, Indices, Ints, Mask
from .blame import finding_row, in_row, naming_row
from .sample import AxisLabels, Sample, fewest_digits
from .suspicions import column_against_frame, column_against_vector, reordered_labels

Axis: TypeAlias = int | Sequence[int] | Array | None


RowChunk: TypeAlias = tuple[Array, list[Array]]

_UNPAIRED = "broadcast along the other axes"
_PAIRED = "have the same length along `axis`, and broadcast along any other"
_MAX_KEY = 2**62
CHUNK = 1 << 20  # observations ranked at once, which bounds the working memory


@dataclass
class Rows:
    """Each chunk has some rows' numbers, and a 2-D array of those rows for each sample.

    Where entries stand for several observations, each sample's counts follow.
    """

    shape: tuple[int, ...]  # of the results
    chunks: Iterable[RowChunk]
    entries: int  # in all the samples
    digits: int | None  # those of the narrowest float type among them
    suspicions: list[str]  # for the call's one DataWarning
    labels: list[AxisLabels]  # along each axis of the tests
    groups: list[object] | None = None  # the samples' labels, if they came from `groups`

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def map(self, change: Callable[..., list[Array]]) -> "Rows":
        """With the samples' values changed, and any counts as they are."""

        def changed(rows: Indices, arrays: list[Array]) -> RowChunk:
            with finding_row(rows, lambda some: change(*(each[some] for each in arrays[:2]))):
                return rows, change(*arrays[:2]) + arrays[2:]

        with naming_row(self.labels):
            return replace(self, chunks=[changed(*chunk) for chunk in self.chunks])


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
    found = " and ".join(str(sample.shape) for sample in samples)
    return ValueError(f"{names} must {need}; got shapes {found}.")


def _broadcast(samples: list[Sample], shapes: list[tuple[int, ...]], need: str) -> tuple[int, ...]:
    try:
        return shapes[0] if len(set(shapes)) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise _mismatch(samples, need) from None


class Layout:
    """Which axes of the samples hold observations, and how the others broadcast into tests."""

    def __init__(self, samples: list[Sample], axis: Axis, *, paired: bool = False) -> None:
        self.samples, self.paired, self.flat = samples, paired, axis is None
        self.ndim = ndim = max(1, *(len(sample.shape) for sample in samples))
        self.axes = tuple(range(ndim)) if axis is None else _axes(axis, ndim)
        self.kept = [a for a in range(ndim) if a not in self.axes]
        outers = [self.split(sample.shape)[0] for sample in samples]
        self.outer = _broadcast(samples, outers, _PAIRED if paired else _UNPAIRED)

    def _full(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (1,) * (self.ndim - len(shape)) + shape

    def split(self, shape: tuple[int, ...]) -> tuple[tuple[int, ...], int]:
        """A sample's own shape of tests, and the observations in each."""
        full = self._full(shape)
        return tuple(full[a] for a in self.kept), math.prod(full[a] for a in self.axes)

    def turn(self, array: Array) -> Array:
        """With the observations' axes last."""
        array = array.reshape(self._full(array.shape)).transpose([*self.kept, *self.axes])
        return array.ravel() if self.flat else array

    def locate(self, shape: tuple[int, ...], coords: tuple[Ints, ...]) -> tuple[Ints, Ints]:
        """The test and the place among its observations of each entry of a sparse array."""
        full, zero = self._full(shape), np.zeros(len(coords[0]), dtype=np.int64)
        coords, flat = (zero,) * (self.ndim - len(shape)) + coords, [zero, zero]
        for side, axes in enumerate((self.kept, self.axes)):
            for a in axes:
                flat[side] = flat[side] * full[a] + coords[a]
        return flat[0], flat[1]

    def rows(self, chunks: Iterable[RowChunk], *, keepdims: bool) -> Rows:
        samples, lengths = self.samples, iter(self.outer)
        with_axes = tuple(1 if a in self.axes else next(lengths) for a in range(self.ndim))
        matched = [a - self.ndim for a in (range(self.ndim) if self.paired else self.kept)]
        found = [column_against_vector(samples, math.prod(self.outer))]
        found += [column_against_frame(samples)] if not self.flat else []
        for other in samples[1:]:
            found += reordered_labels(samples[0], other, matched)
        return Rows(
            with_axes if keepdims else self.outer,
            chunks,
            sum(sample.values.size for sample in samples),
            fewest_digits(samples),
            list(dict.fromkeys(filter(None, found))),
            self.labels,
        )

    @property
    def labels(self) -> list[AxisLabels]:
        """Along each axis of the tests."""
        return [self._labels(axis, length) for axis, length in zip(self.kept, self.outer)]

    @property
    def axes_from_end(self) -> tuple[int, ...]:
        return tuple(axis - self.ndim for axis in self.axes)

    def refuse_missing(self, name: str, missing: Mask, nan_policy: str, rows: Indices) -> None:
        """`missing` has the observations of the tests numbered `rows`."""
        if nan_policy == "raise" and missing.any():
            with naming_row(self.labels):
                raise in_row(missing_error(name), rows[missing.any(-1).argmax()])

    def _labels(self, axis: int, length: int) -> AxisLabels:
        """Those of the first sample that has any for every test along the axis."""
        for sample in self.samples:
            labels = ((None,) * self.ndim + sample.labels)[axis - self.ndim]
            if labels is not None and len(labels.values) == length:
                return labels
        return AxisLabels(range(length))


def missing_error(name: str, place: str = "") -> ValueError:
    return ValueError(
        f"The input contains nan values: `{name}` has missing entries{place}, "
        "and `nan_policy` is 'raise'."
    )


def warn_too_small(least_total: int = 2) -> None:
    need = f", and {least_total} together" if least_total > 2 else ""
    warn(
        "One or more sample arguments is too small; its results are NaN. "
        f"Each sample needs an observation{need}.",
        SmallSampleWarning,
    )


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
    layout = Layout(samples, axis, paired=paired)
    outer, count = layout.outer, math.prod(layout.outer)
    inners = [layout.turn(sample.values).shape[len(outer) :] for sample in samples]
    if paired:
        if not stretch and len(set(inners)) > 1:
            raise _mismatch(samples, _PAIRED)
        inners = [_broadcast(samples, inners, _PAIRED)] * len(samples)

    def as_rows(array: Array, inner: tuple[int, ...]) -> Array:
        array, full = layout.turn(array), outer + inner
        array = array if array.shape == full else np.broadcast_to(array, full)
        return array.reshape(count, math.prod(inner))

    values = [as_rows(sample.values, inner) for sample, inner in zip(samples, inners)]
    rows, absent = np.arange(count), [np.zeros((1, 1), dtype=bool)] * len(samples)
    for index, (sample, inner) in enumerate(zip(samples, inners)):
        if sample.masked is not None:
            absent[index] = as_rows(sample.masked, inner)
        if sample.missing is None:
            continue
        missing = as_rows(sample.missing, inner)
        layout.refuse_missing(sample.name, missing, nan_policy, np.arange(count))
        if nan_policy == "omit":
            absent[index] = absent[index] | missing
        else:
            rows = rows[~missing[rows].any(-1)]
    if paired:
        absent = [reduce(np.logical_or, absent)] * len(samples)

    row_chunks, too_small = [], False
    for numbers, arrays in _by_sizes(rows, values, absent):
        sizes = [array.shape[1] for array in arrays]
        if min(sizes) > 0 and sum(sizes) >= least_total:
            parts = chunks(len(numbers), sum(sizes), CHUNK)
            row_chunks += [(numbers[part], [array[part] for array in arrays]) for part in parts]
        else:
            too_small |= len(numbers) > 0
    if too_small:
        warn_too_small(least_total)
    return layout.rows(row_chunks, keepdims=keepdims)


def _by_sizes(
    rows: Indices, values: list[Array], absent: list[Mask]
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


def label_rows(table: Array) -> tuple[Ints, Ints]:
    """The index of one row of each kind, and each row's kind."""
    if len(table) == 1 or not table.shape[1]:
        return np.zeros(1, dtype=np.intp), np.zeros(len(table), dtype=np.intp)
    equal = first_equals(table.view(np.int64) if table.dtype == float else table)
    is_first, kinds = renumbered(equal, len(table))
    return is_first.nonzero()[0], kinds


def label_columns(table: Ints) -> tuple[Indices, Indices]:
    """The same for the columns of a table of integers, several times more quickly."""
    least = table.min(axis=1).tolist()
    radices = [int(most) - own + 1 for most, own in zip(table.max(axis=1), least)]
    # The rows are packed into one integer. Where that would overflow, its values are numbered
    # first.
    keys: Ints = np.zeros(table.shape[1], dtype=np.int64)
    values = 1
    for row, own, radix in zip(table, least, radices):
        if values * radix > _MAX_KEY:
            first, keys = _label_keys(keys)
            values = len(first)
        if values * radix > _MAX_KEY:
            first, row = _label_keys(row)
            own, radix = 0, len(first)
        if radix > 1:
            keys *= radix
            keys += row - own
            values *= radix
    return _label_keys(keys)


def _label_keys(keys: Ints) -> tuple[Indices, Indices]:
    order = keys.argsort()
    ordered = keys[order]
    is_first = np.append(True, ordered[1:] != ordered[:-1])
    numbers = np.empty_like(order)
    numbers[order] = is_first.cumsum() - 1
    return order[is_first], numbers


@twinned
def first_equals(table: Ints) -> Indices:
    """For each row, the first one that equals it."""
    packed = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    _, first, labels = np.unique(packed, return_index=True, return_inverse=True)
    return first[labels]


def equal_rows(table: Array) -> list[Ints]:
    """The indices of the rows, one array for each distinct row."""
    if (table == table[:1]).all():
        return [np.arange(len(table))] if len(table) else []
    labels = label_rows(table)[1]
    return np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])


def equal_values(values: Ints) -> list[Ints]:
    """The same for a few small integers."""
    kinds = range(int(values.min()), int(values.max()) + 1)
    return [own for kind in kinds if len(own := (values == kind).nonzero()[0])]
