"""Cumulants in rational arithmetic. In floating point the high orders cancel to nothing."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from .._types import Counts, Ints

MAX_ORDER = 64
_EXACT_POWER_TERMS = 200_000


@lru_cache(maxsize=MAX_ORDER + 1)
def bernoulli(r: int) -> Fraction:
    """Return the Bernoulli number B_r, with B_1 = +1/2."""
    lower = sum(Fraction(math.comb(r, k), r - k + 1) * bernoulli(k) for k in range(r))
    return 1 - Fraction(lower)


def power_sum(last: int, r: int) -> int:
    """Return 1**r + ... + last**r, by Faulhaber's formula."""
    terms = (math.comb(r + 1, k) * bernoulli(k) * last ** (r + 1 - k) for k in range(r + 1))
    return int(sum(terms) / (r + 1))


def power_sums(values: Ints, counts: Counts, order: int) -> list[int]:
    """Return the sums of counts * values**r for r = 0..order. They are exact if few, and else to
    double precision.
    """
    if len(values) * order <= _EXACT_POWER_TERMS:
        bits = 0
        base = values.astype(object)
        term = counts.astype(object)
    else:
        bits = int(np.abs(values).max()).bit_length()
        base = values / 2.0**bits
        term = counts.astype(float)
    sums = []
    for r in range(order + 1):
        sums.append(round(Fraction(term.sum()) * 2 ** (bits * r)))
        term = term * base
    return sums


def subset_cumulants(sums: list[int], quota: int) -> list[Fraction]:
    """Return the cumulants 1, 2, ... of the sum of `quota` of the items whose power sums 0, 1, ...
    are `sums`.

    If each item were taken independently with probability p, every moment would be a polynomial in
    p. Drawing without replacement turns p**j into the ratio of falling factorials (quota)_j /
    (size)_j.
    """
    size = sums[0]
    order = len(sums) - 1
    width = min(order, quota) + 1
    coin = np.array([0, 1], dtype=object)  # a cumulant of one coin, as a polynomial in p
    independent = []
    for r in range(1, order + 1):
        independent.append(coin[:width] * sums[r])
        slope = coin[1:] * np.arange(1, len(coin), dtype=object)
        coin = np.convolve(slope, np.array([0, 1, -1], dtype=object))

    polynomials = [np.array([1], dtype=object)]
    for r in range(1, order + 1):
        terms = (
            math.comb(r - 1, k) * np.convolve(independent[k], polynomials[r - 1 - k])[:width]
            for k in range(r)
        )
        polynomials.append(np.sum(list(terms), axis=0))

    last = width - 1
    weights = [math.perm(quota, j) * math.perm(size - j, last - j) for j in range(width)]
    moments = [Fraction(sum(c * w for c, w in zip(p, weights)), weights[0]) for p in polynomials]
    return cumulants_from_moments(moments)


def cumulants_from_moments(moments: list[Fraction]) -> list[Fraction]:
    """Return the cumulants 1, 2, ... from the moments 0, 1, ..."""
    kappas: list[Fraction] = []
    for r in range(1, len(moments)):
        lower = sum(math.comb(r - 1, k) * kappas[k] * moments[r - 1 - k] for k in range(r - 1))
        kappas.append(moments[r] - lower)
    return kappas


def moments_from_cumulants(kappas: list[Fraction]) -> list[Fraction]:
    """Return the moments 0, 1, ... from the cumulants 1, 2, ..."""
    moments = [Fraction(1)]
    for r in range(len(kappas)):
        terms = (math.comb(r, k) * kappas[k] * moments[r - k] for k in range(r + 1))
        moments.append(Fraction(sum(terms)))
    return moments


def uniform_moments(order: int) -> list[Fraction]:
    """Return the moments of the uniform law, which are the limits of those of Wilcoxon scores."""
    return [Fraction(1, r + 1) for r in range(order + 1)]
