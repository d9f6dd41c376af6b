"""Closed forms of the scores that have them, in integers and fractions.

A `Total` gives twelve times the sum of the scores of the ranks 1..r. The difference of two is the
total of a tie group, whatever its size. They take arrays of int64 or of Python integers.
"""

import math
from collections.abc import Callable
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from .._laws.cumulants import bernoulli
from .._types import Array, Ints

Total: TypeAlias = Callable[[Array, int], Array]

# Fractions are slow. With more groups than these the outcomes are far too many to list, so only
# rational scores are still worth the time, for their lattice.
MAX_IRRATIONAL, MAX_RATIONAL = 40, 1000
DIGITS = 120  # to which an irrational number stands as a fraction
_SERIES_FROM = 400  # from here, 32 terms of the digamma function's series give those digits
_SERIES_TERMS = 32


def wilcoxon_total(r: Array, size: int) -> Array:
    return 6 * r * (r + 1)


def conover_total(r: Array, size: int) -> Array:
    return 2 * r * (r + 1) * (2 * r + 1)


def mood_total(r: Array, size: int) -> Array:
    return r * (3 * (size - r) ** 2 + r * r - 1)


def median_total(r: Array, size: int) -> Array:
    return 12 * np.maximum(r - (size + 1) // 2, 0)


def ansari_total(r: Array, size: int) -> Array:
    every = 12 * ((size + 1) // 2) * (size // 2 + 1)
    return np.where(2 * r <= size, wilcoxon_total(r, size), every - wilcoxon_total(size - r, size))


def siegel_tukey_total(r: Ints, size: int) -> Ints:
    from_low = r * (r + 1) - (r + 1) // 2  # 1 + 4 + 5 + 8 + ...
    from_high = (size - r) ** 2 + (size - r + 1) // 2  # 2 + 3 + 6 + 7 + ...
    return 12 * np.where(2 * r < size, from_low, size * (size + 1) // 2 - from_high)


def savage_total(r: Array, size: int) -> Array:
    left = size - r
    return 12 * left * (_digammas(left + 1) - _digamma(size + 1))


def savage_scores(ranks: Array, size: int) -> Array:
    return _digamma(size + 1) - _digammas(size + 1 - ranks) - 1


def _digamma(x: Fraction | int) -> Fraction:
    """By its recurrence up to where the asymptotic series is accurate."""
    with localcontext() as context:
        context.prec = DIGITS
        y, total = _decimal(x), Decimal(0)
        while y < _SERIES_FROM:
            y, total = y + 1, total - 1 / y
        orders = range(2, 2 * _SERIES_TERMS + 1, 2)
        series = sum(_decimal(bernoulli(r)) / (r * y**r) for r in orders)
        return Fraction(total + y.ln() - 1 / (2 * y) - series)


_digammas = np.frompyfunc(_digamma, 1, 1)


def _decimal(x: Fraction | int) -> Decimal:
    return Decimal(x.numerator) / x.denominator


def square_roots(values: Array) -> Array:
    """Of floats, or of whole numbers held as fractions."""
    if values.dtype != object:
        return np.sqrt(values)
    scale = 10**DIGITS
    return np.array([Fraction(math.isqrt(int(each) * scale**2), scale) for each in values], object)


def as_fractions(values: Array) -> Array:
    return values.astype(object) * Fraction(1)
