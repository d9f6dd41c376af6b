"""Ties that floating point hides: rounded digits, narrow floats and paired differences."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np

from .._laws.grids.lattices import decimal_numerators
from .._numerics import EPSILON, run_starts
from .._types import Array, Mask, Numbers, Reals
from .sample import as_written, exactly

Shift: TypeAlias = float | Fraction

# Of the largest value. Two differences have four terms, each rounded once or twice.
_SHIFT_ROUNDING = 8 * EPSILON
_COARSE = 1e4  # values are at least so many such errors apart, if they were recorded in some unit


def round_significant(values: Reals, digits: int) -> Reals:
    if values.dtype != float:
        if digits >= 16:
            return values
        values = values.astype(float)
    usable = np.isfinite(values) & (np.abs(values) > 1e-290) & (digits < 17)
    size = np.where(usable, values, 1.0)
    places = digits - 1 - np.floor(np.log10(np.abs(size)))

    def scaled(number: Reals, places: Reals) -> Reals:
        # Powers of ten are exact, and their inverses are not.
        with np.errstate(over="ignore"):
            return number * 10.0 ** np.maximum(places, 0) / 10.0 ** np.maximum(-places, 0)

    whole = np.rint(scaled(size, places))
    carried = np.abs(whole) == 10.0**digits
    return np.where(usable, scaled(np.where(carried, whole / 10, whole), carried - places), values)


def as_recorded(samples: list[Array], digits: int | None) -> list[Array]:
    """Rows of narrow floats that all are short decimals, as the doubles of those decimals."""
    if digits is None or samples[0].dtype != float:
        return samples
    narrow = np.float16 if digits == 3 else np.float32
    rounded = [round_significant(values, digits) for values in samples]
    with np.errstate(over="ignore"):
        same = [(r == v) | (r.astype(narrow) == v) for r, v in zip(rounded, samples)]
    short = np.concatenate(same, axis=1).all(-1, keepdims=True)
    return [np.where(short, r, v) for r, v in zip(rounded, samples)]


def equal_infinities(x: Array, y: Array) -> Mask:
    return (x == y) & (np.abs(x) == np.inf)  # isinf does not take exact objects


def shift_error(samples: list[Reals]) -> Reals:
    """For rows of floats, how far rounding may have moved a difference of two of their values.

    It is 0 where the values lie so close together that two differences may really be as near.
    """
    values = np.sort(np.concatenate(samples, axis=1))
    finite = np.isfinite(values)
    error = _SHIFT_ROUNDING * np.abs(values).max(-1, keepdims=True, initial=0, where=finite)
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.diff(values)
    own = _SHIFT_ROUNDING * np.abs(values[:, 1:])
    return error * ~((gaps > own) & (gaps < _COARSE * error)).any(-1, keepdims=True)


def differences(x: Array, y: Array, shift: Shift = 0.0, error: Reals | None = None) -> Array:
    """x - y - shift, where sizes that agree within the subtractions' rounding are made equal.

    Equal infinities give zero at every shift. Each result may be off by `error` besides.
    """
    if shift and (x.dtype != float or isinstance(shift, Fraction)):
        d = differences(x, y)
        if d.dtype == np.int64 and shift % 1 == 0 and abs(int(shift)) < 2**62:
            return d - int(shift)
        return np.where(equal_infinities(x, y), 0, exactly(d) - as_written(shift))
    if x.dtype != float:
        if x.dtype != object and np.abs(x.astype(float) - y.astype(float)).max() < 2.0**62:
            return x - y
        equal = x == y
        return np.where(equal, 0, x).astype(object) - np.where(equal, 0, y).astype(object)
    terms = np.hstack([x, y, np.full((len(x), 1), shift)])
    numerators, denominators = decimal_numerators(terms, 2.0**53)
    whole = numerators[:, : x.shape[1]] - numerators[:, x.shape[1] : -1] - numerators[:, -1:]
    result = whole / np.maximum(denominators, 1)[:, None]
    if (inexact := denominators == 0).any():
        extra = 0.0 if error is None else error[inexact]
        result[inexact] = _noisy_differences(x[inexact], y[inexact], float(shift), extra)
    return result


def _noisy_differences(x: Reals, y: Reals, shift: float, extra: Numbers) -> Reals:
    def half_ulp(values: Reals) -> Reals:
        # A whole number is taken to be exact.
        return np.where(values == np.rint(values), 0, np.spacing(np.abs(values)) / 2)

    with np.errstate(invalid="ignore", over="ignore"):
        difference = np.where(x == y, 0, x - y)
        error = half_ulp(x) + half_ulp(y) + half_ulp(difference) + extra
        if shift:
            difference = np.where(equal_infinities(x, y), 0, difference - shift)
            error += half_ulp(np.array(shift)) + half_ulp(difference)
    size = np.where(np.abs(difference) <= error, 0, np.abs(difference))
    error[size == 0] = 0
    order = size.argsort()
    ordered, error = (np.take_along_axis(a, order, 1) for a in (size, error))
    low, high = ordered - error, ordered + error
    touching = (low[:, 1:] <= high[:, :-1]) & (ordered[:, 1:] != ordered[:, :-1])
    mixed = (ordered[:, 1:] == ordered[:, :-1]) & (error[:, 1:] != error[:, :-1])
    for row in np.flatnonzero((touching | mixed).any(-1)):
        size[row, order[row]] = _merge_overlapping(ordered[row], low[row], high[row])
    return np.copysign(size, difference)


def _merge_overlapping(ordered: Reals, low: Reals, high: Reals) -> Reals:
    """Neighbours whose error intervals share a point take the first one's value."""
    starts = run_starts(ordered)
    low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
    values = ordered[starts]
    for i in np.flatnonzero(low[1:] <= high[:-1]).tolist():
        # A common point, not a chain of overlaps: that could join values far apart.
        if low[i + 1] <= high[i] and values[i] > 0:
            values[i + 1], high[i + 1] = values[i], min(high[i], high[i + 1])
    return np.repeat(values, np.diff(starts, append=len(ordered)))
