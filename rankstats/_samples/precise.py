"""Closed forms of the scores that have them, in integers and fractions.

A `Total` gives twelve times the sum of the scores of the ranks 1..r. The difference of two is the
total of a tie group, whatever its size. They take arrays of int64 or of Python integers.
"""

import math
import random
from collections.abc import Callable
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import lru_cache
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


@lru_cache(maxsize=4096)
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


def _arbitrary(number: int, size: int) -> Fraction:
    """Return a fraction that depends on the two integers, and has no relation to any other."""
    generator = random.Random(f"{number} of {size}")
    return Fraction(generator.randrange(10**DIGITS), 10**DIGITS)


def mirrored_total(rank: int, size: int, parity: int) -> Fraction:
    """Return the sum over the ranks 1..rank of arbitrary scores that have one symmetry.

    The score of the rank size + 1 - i is `parity` times that of the rank i.
    """
    if 2 * rank > size:
        beyond = mirrored_total(size - rank, size, parity)
        return beyond if parity < 0 else _arbitrary(size, size) - beyond
    if 2 * rank == size and parity > 0:
        return _arbitrary(size, size) / 2
    return _arbitrary(rank, size) if rank else Fraction(0)


def mirrored_score(doubled_rank: int, size: int, parity: int) -> Fraction:
    """Return an arbitrary score with that symmetry, for a mid-rank that is given times two."""
    from_middle = doubled_rank - size - 1
    if from_middle == 0:
        return Fraction(0)
    return _arbitrary(abs(from_middle), size) * (parity if from_middle < 0 else 1)


def as_fractions(values: Array) -> Array:
    return values.astype(object) * Fraction(1)
