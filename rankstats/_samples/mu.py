"""The shift under the null hypothesis, `mu`: reading it, and taking it from a sample."""

import math
from fractions import Fraction

import numpy as np

from .._types import Array
from .convert import to_sample
from .rounding import (
    Shift,
    as_recorded,
    differences,
    equal_infinities,
    round_significant,
    shift_error,
)
from .sample import Sample, SampleTypeError, exactly


def read_shift(mu: object, sample: Sample) -> Shift:
    """In the units of the sample's values."""
    if isinstance(mu, int) and mu == 0:
        return 0.0
    given = to_sample("mu", mu)
    if given.values.shape or given.missing is not None or given.masked is not None:
        raise ValueError(f"`mu` must be one value, and not a missing one; got {mu!r}.")
    kind = "numbers" if sample.unit is None else "durations"
    if given.kind != kind and (given.kind != "numbers" or given.values != 0):
        raise SampleTypeError(f"`mu` must be a {kind[:-1]} for {sample.kind}; got {mu!r}.")
    if sample.unit is not None and given.kind == "durations":
        return in_units(given.values, sample.unit)
    value = as_recorded([given.values.reshape(1, 1)], given.digits)[0].item()
    if abs(value) == math.inf:
        raise ValueError(f"`mu` must be finite; got {mu!r}.")
    return value if isinstance(value, float) else Fraction(value)


def in_units(duration: Array, dtype: np.dtype[np.generic]) -> Fraction:
    unit = np.array(1, dtype=dtype.str.replace("M8", "m8"))
    try:
        common = np.result_type(duration.dtype, unit.dtype)
    except (TypeError, OverflowError):
        raise ValueError(
            f"`mu` has no time unit in common with the samples' {dtype}; got {duration.dtype}."
        ) from None
    return Fraction(*(int(each.astype(common).astype(np.int64)) for each in (duration, unit)))


def first_shifted(samples: list[Array], shift: Shift, narrowest: int | None) -> list[Array]:
    """x - shift and y, where values that agree within the subtraction's rounding are equal."""
    if not shift:
        return samples
    x, y = samples = as_recorded(samples, narrowest)
    if x.dtype == float and isinstance(shift, float):
        offsets = np.hstack([np.full(x.shape, shift), np.zeros(y.shape)])
        moved = differences(np.hstack([x, y]), offsets, error=shift_error(samples))
        return np.hsplit(moved, [x.shape[1]])
    moved = differences(x, np.zeros_like(x), shift)
    return [moved, exactly(y) if moved.dtype == object else y]


def paired_differences(
    samples: list[Array], shift: Shift, narrowest: int | None, digits: int | None
) -> Array:
    """x - y - shift, or x - shift. `digits` rounds the differences before the shift is taken."""
    if shift or len(samples) > 1:
        samples = as_recorded(samples, narrowest)
    x, y = samples if len(samples) > 1 else (samples[0], np.zeros_like(samples[0]))
    if shift and not digits:
        return differences(x, y, shift, shift_error(samples) if x.dtype == float else None)
    d = differences(x, y) if len(samples) > 1 else x
    if d.dtype == np.int64 and d.min() == np.iinfo(np.int64).min:
        d = d.astype(object)  # its absolute value does not fit
    d = round_significant(d, digits) if digits else d
    if not shift:
        return d
    return np.where(equal_infinities(x, y), 0, paired_differences([d], shift, None, None))
