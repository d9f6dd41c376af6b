"""A sample as an array with what is known about it, and how samples get one common type."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Indices, Mask

# Anything with an order: docs/data-and-batches.md lists the kinds.
Data: TypeAlias = ArrayLike | Iterable[object]

EXACT_IN_FLOAT = 2**53
ONE_ZONE = (
    "some times have a time zone and others have none. Give them all one, as pandas' "
    "tz_localize does."
)


class SampleTypeError(TypeError, ValueError):
    """Data of a kind that cannot be ranked. SciPy raises one or the other base for these."""


class AxisLabels(NamedTuple):
    """What the entries along an axis are called, and the names of those labels' levels."""

    values: Array | range
    names: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Sample:
    """`values` are float64 where that is exact, else int64, times, or objects such as Fractions."""

    name: str
    values: Array
    missing: Mask | None = None  # NaN, NaT, None or NA: subject to nan_policy
    masked: Array | None = None  # always left out
    categories: tuple[object, ...] | None = None
    digits: int | None = None  # the decimal digits that a narrow float type holds
    # The unit of the times that `values` count, once the samples have been made comparable.
    unit: np.dtype[np.generic] | None = None
    has_zone: bool = False  # whether the times had a time zone, and so are now in UTC
    frequency: str | None = None  # of the pandas periods that `values` number
    labels: tuple[AxisLabels | None, ...] = ()  # along each axis of a Series or a DataFrame
    # For a sparse array, its shape and the coordinates of `values`, which are its stored entries.
    sparse: tuple[tuple[int, ...], tuple[Array, ...]] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sparse[0] if self.sparse else self.values.shape

    @property
    def is_present(self) -> Mask:
        """Which values are neither missing nor masked."""
        absent = [own for own in (self.missing, self.masked) if own is not None]
        return ~np.any([np.zeros(self.values.shape, dtype=bool), *absent], axis=0)

    def rearranged(self, change: Callable[[Array], Array]) -> "Sample":
        """Return the sample with its entries picked or reshaped by a function, and no labels."""
        missing, masked = (
            None if own is None else change(own) for own in (self.missing, self.masked)
        )
        return replace(self, values=change(self.values), missing=missing, masked=masked, labels=())

    def take(self, places: Indices, axis: int) -> "Sample":
        """Return the entries at some places along an axis. A sparse sample's must not repeat."""
        labels = tuple(None if a == axis else own for a, own in enumerate(self.labels))
        if not self.sparse:
            return replace(self.rearranged(lambda own: own.take(places, axis)), labels=labels)
        shape, coords = self.sparse
        new_place = np.full(shape[axis], -1)
        new_place[places] = np.arange(len(places))
        moved = new_place[coords[axis]]
        kept = moved >= 0
        shape = (*shape[:axis], len(places), *shape[axis + 1 :])
        coords = tuple(own[kept] for own in (*coords[:axis], moved, *coords[axis + 1 :]))
        return replace(self.rearranged(lambda own: own[kept]), sparse=(shape, coords))

    @property
    def kind(self) -> str:
        if self.categories is not None:
            return f"categories {list(self.categories)}"
        if self.frequency is not None:
            return f"periods of frequency {self.frequency!r}"
        dtype = self.unit or self.values.dtype
        return {"M": "dates", "m": "durations"}.get(dtype.kind, "numbers")


def as_written(value: float | Fraction) -> float | Fraction:
    """A float as the decimal that it prints as, so that it can tie with a Decimal."""
    if not isinstance(value, float):
        return Fraction(value)
    if not math.isfinite(value):
        return value
    return Fraction(repr(value)) if abs(value) < EXACT_IN_FLOAT else Fraction(value)


def exactly(values: Array) -> Array:
    items = [as_written(value) for value in values.ravel().tolist()]
    return np.array(items, dtype=object).reshape(values.shape)


def fewest_digits(samples: list[Sample]) -> int | None:
    """The digits of the narrowest float type among the samples, if any is narrow."""
    return min((sample.digits for sample in samples if sample.digits), default=None)


def _has_data(sample: Sample) -> bool:
    absent = [mask for mask in (sample.missing, sample.masked) if mask is not None]
    present = sample.values.size > 0 and not np.any(absent, axis=0).all()
    return present or sample.sparse is not None


def _check_same_kind(first: Sample, other: Sample, names: str) -> None:
    if first.kind != other.kind:
        raise SampleTypeError(
            f"{names} must hold values of one kind; got {first.kind} and {other.kind}."
        )
    if first.has_zone != other.has_zone:
        raise SampleTypeError(f"{names} cannot be compared: {ONE_ZONE}")


def same_dtype(samples: list[Sample], names: list[str] | None = None) -> list[Sample]:
    """Return the samples with one dtype. `names` are what a message calls each of them."""
    names = names or [f"`{sample.name}`" for sample in samples]
    leader = next((index for index, sample in enumerate(samples) if _has_data(sample)), 0)
    first = samples[leader]
    for index, sample in enumerate(samples):
        if sample.kind == first.kind and sample.has_zone == first.has_zone:
            continue
        if _has_data(sample):
            _check_same_kind(first, sample, f"{names[leader]} and {names[index]}")
        # A sample with no value takes the kind of the others.
        samples[index] = replace(
            sample,
            values=np.zeros(sample.values.shape, first.values.dtype),
            categories=first.categories,
            has_zone=first.has_zone,
            frequency=first.frequency,
        )
    if len({sample.values.dtype for sample in samples}) == 1:
        return samples
    if first.kind in ("dates", "durations"):
        return [replace(s, values=_in_common_unit(s, samples)) for s in samples]
    if all(_fits_int64(sample.values) for sample in samples):
        return [replace(s, values=s.values.astype(np.int64)) for s in samples]
    return [
        replace(s, values=exactly(np.nan_to_num(s.values, posinf=np.inf, neginf=-np.inf)))
        for s in samples
    ]


def _fits_int64(values: Array) -> bool:
    if values.dtype != float:
        return values.dtype == np.int64
    return bool(((np.abs(values) < 2.0**63) & (values == np.floor(values))).all())


def _in_common_unit(sample: Sample, samples: list[Sample]) -> Array:
    try:
        values = sample.values.astype(np.result_type(*(s.values.dtype for s in samples)))
        if np.array_equal(values.astype(sample.values.dtype), sample.values, equal_nan=True):
            return values
    except (TypeError, OverflowError):
        pass
    units = " and ".join(sorted({str(s.values.dtype) for s in samples}))
    raise ValueError(
        f"`{sample.name}` does not fit a time unit common to {units}. Convert them to one."
    )


def summable(name: str, *arrays: Array) -> list[Array]:
    """Values that are to be added up, which exact objects cannot be at any speed."""
    if arrays[0].dtype != object:
        return list(arrays)
    exact = {value for array in arrays for value in array.flat}
    if max(map(abs, exact), default=0) > 1e308 or len(set(map(float, exact))) < len(exact):
        raise ValueError(
            f"{name} must fit float64 or int64 to be summed; some values are too large or differ "
            "by too little. Subtract a common offset, or rescale."
        )
    return [array.astype(float) for array in arrays]


def comparable(*samples: Sample) -> list[Sample]:
    """The samples with one dtype; times become counts of their common unit."""
    same = same_dtype(list(samples))
    if same[0].values.dtype.kind not in "Mm":
        return same
    return [replace(s, values=s.values.astype(np.int64), unit=s.values.dtype) for s in same]


def at_index(wrong: Mask) -> str:
    """For a message, the place of the first wrong entry, if that is in a batch."""
    return f" at index {tuple(np.argwhere(wrong)[0].tolist())}" if wrong.ndim > 1 else ""
