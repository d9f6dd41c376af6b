"""The exact moments of the two sums of squares, Kruskal and Wallis' and Friedman's.

Both come from the augmented symmetric functions of product_moments.py, at twice the order. The
scores enter only through their power sums about their mean. Those may be fractions, for one law's
exact moments, or arrays of floats, for a whole batch of tests at once.
"""

import math
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np

from .._types import Array, Counts
from .product_moments import Partition, augmented, patterns

MAX_ORDER = 8  # its moment sums over the 231 partitions of 16, and takes about a tenth of a second

_Coefficient: TypeAlias = int | Fraction | Array


class _Polynomial:
    """A polynomial in variables numbered 1, 2 and so on. A partition lists a term's variables."""

    def __init__(self, terms: dict[Partition, _Coefficient] | None = None) -> None:
        self.terms = terms or {}

    def __add__(self, other: "_Polynomial") -> "_Polynomial":
        terms = dict(self.terms)
        for parts, value in other.terms.items():
            terms[parts] = terms[parts] + value if parts in terms else value
        return _Polynomial(terms)

    def __sub__(self, other: "_Polynomial") -> "_Polynomial":
        return self + other * -1

    def __mul__(self, other: "_Polynomial | int") -> "_Polynomial":
        if isinstance(other, int):
            return self.mapped(lambda value: value * other)
        terms: dict[Partition, _Coefficient] = {}
        for own_parts, own in self.terms.items():
            for other_parts, value in other.terms.items():
                parts = tuple(sorted(own_parts + other_parts, reverse=True))
                terms[parts] = terms[parts] + own * value if parts in terms else own * value
        return _Polynomial(terms)

    def mapped(self, change: Callable[[_Coefficient], _Coefficient]) -> "_Polynomial":
        return _Polynomial({parts: change(value) for parts, value in self.terms.items()})


_ONE = _Polynomial({(): 1})
_ZERO = _Polynomial()


def central_power_sums(scores: Array, counts: Counts, order: int) -> list[Array]:
    """Return the sums of the powers 0..order of each row's scores about their mean.

    The arithmetic is exact if the scores are given as objects.
    """
    size = counts.sum(-1, keepdims=True)
    if scores.dtype == object:
        counts = counts.astype(object)
        size = size.astype(object) * Fraction(1)
    deviations = scores - (scores * counts).sum(-1, keepdims=True) / size
    terms: Array = counts
    sums = []
    for _ in range(order + 1):
        sums.append(terms.sum(-1))
        terms = terms * deviations
    return sums


def _as_type_of(values: list[Fraction], example: Array) -> Array:
    return np.array(values, dtype=object if example.dtype == object else float)


def _symmetric_functions(power_sums: list[Array]) -> Callable[[int], Array]:
    """Return a function that takes an order, and gives a row for each of its partitions."""
    found = augmented(power_sums, np.ones_like(power_sums[1]))
    return lambda order: np.array([found[pattern.parts] for pattern in patterns(order)])


# Several groups.


def _exponential_product(first: list[_Polynomial], second: list[_Polynomial]) -> list[_Polynomial]:
    """Return the moments of a sum of two terms, from those of each, by the binomial theorem."""
    return [
        sum((first[m] * second[r - m] * math.comb(r, m) for m in range(r + 1)), _ZERO)
        for r in range(len(first))
    ]


@lru_cache(maxsize=64)
def _group_weights(sizes: tuple[tuple[int, int], ...], order: int) -> list[list[Fraction]]:
    """Return, for each r, the factor of each augmented function of the order 2r in E Q**r.

    A term of S**(2m) for a group of n has some pattern of equal indices, with j distinct ones. It
    has n (n - 1) ... (n - j + 1) choices of those. Different groups have different indices, so
    their patterns are joined. `sizes` has each size with its number of groups.
    """
    common = math.lcm(*(n for n, _ in sizes))
    factors = []
    for n, groups in sizes:
        own = [_ONE]
        for m in range(1, order + 1):
            terms = {p.parts: p.ways * math.perm(n, len(p.parts)) for p in patterns(2 * m)}
            own.append(_Polynomial(dict(terms)) * (common // n) ** m)
        while groups:  # by repeated squaring
            factors += [own] * (groups % 2)
            groups //= 2
            own = _exponential_product(own, own) if groups else own
    total = sum(n * groups for n, groups in sizes)
    weights = []
    for r, polynomial in enumerate(reduce(_exponential_product, factors)[1:], start=1):
        choices = [(p.parts, math.perm(total, len(p.parts))) for p in patterns(2 * r)]
        counted = ((polynomial.terms.get(parts, 0), ways) for parts, ways in choices)
        weights.append([Fraction(int(own), max(ways, 1) * common**r) for own, ways in counted])
    return weights


def group_moments(sizes: Counts, power_sums: list[Array]) -> Array:
    """Return the moments 0, 1, ... of the sum of S**2 / n, with a column for each row of scores.

    S is the sum of the scores of a group of n. The power sums are about the mean, to twice the
    order.
    """
    order = len(power_sums) // 2
    weights = _group_weights(tuple(sorted(Counter(sizes.tolist()).items())), order)
    functions = _symmetric_functions(power_sums)
    moments = [
        _as_type_of(own, power_sums[1]) @ functions(2 * r) for r, own in enumerate(weights, 1)
    ]
    return np.array([np.ones_like(power_sums[1]), *moments])


# Blocks.


@lru_cache(maxsize=2 * MAX_ORDER)
def _in_power_sums(order: int) -> tuple[list[Partition], Array]:
    """Return the augmented functions of an order, for numbers whose total is 0, as polynomials in
    their power sums. The matrix has a row for each term, and a column for each function.
    """
    variables = [_ONE, _ZERO, *(_Polynomial({(r,): 1}) for r in range(2, order + 1))]
    found = augmented(variables, _ONE)
    terms = [pattern.parts for pattern in patterns(order) if pattern.parts[-1] > 1]
    columns = [found[pattern.parts].terms for pattern in patterns(order)]
    return terms, np.array([[own.get(term, 0) for own in columns] for term in terms], dtype=object)


@lru_cache(maxsize=4096)
def _normal_mean(parts: Partition, k: int) -> Fraction:
    """Return the mean of a product of power sums of k standard normal values less their mean.

    Stein's identity, E t f(t) = E f'(t), takes one factor t from the first power sum.
    """
    if not parts or parts[-1] < 2:
        return _normal_mean(parts[:-1], k) * k * (parts[-1] == 0) if parts else Fraction(1)

    def mean(*factors: int) -> Fraction:
        return _normal_mean(tuple(sorted(factors, reverse=True)), k)

    first, *others = parts
    total = Fraction((first - 1) * (k - 1), k) * mean(first - 2, *others)
    for place, other in enumerate(others):
        rest = others[:place] + others[place + 1 :]
        total += other * (mean(first + other - 2, *rest) - mean(first - 1, other - 1, *rest) / k)
    return total


def block_moments(k: int, power_sums: list[Array], add_up: Callable[[Array], Array]) -> Array:
    """Return the moments 0, 1, ... of the sum of the squares of k treatments' centred sums.

    The power sums are those of each kind of block. `add_up` takes a number for each kind, and
    returns its total over the blocks of each row.

    Let D be the vector of sums, and t any vector whose total is 0. The moments of one block's share
    of t . D are polynomials in the power sums of t. They become cumulants, which add over the
    blocks, and then moments again. Last, t is taken to be standard normal. Given D, t . D is then
    normal with the variance Q, so that its moment of the order 2r is E Q**r times 1 * 3 * ... * (2r
    - 1).
    """
    highest = len(power_sums) - 1
    functions = _symmetric_functions(power_sums)
    example = power_sums[1]
    moments = [_ONE, _ZERO]
    cumulants = [_ZERO, _ZERO]
    for r in range(2, highest + 1):
        terms, matrix = _in_power_sums(r)
        choices = [(p.ways, math.perm(k, len(p.parts))) for p in patterns(r)]
        factors = _as_type_of(
            [Fraction(ways, own) if own else Fraction() for ways, own in choices], example
        )
        coefficients = matrix.astype(factors.dtype) @ (factors[:, None] * functions(r))
        moments.append(_Polynomial(dict(zip(terms, coefficients))))
        cumulants.append(moments[r] - _lower_terms(cumulants, moments, r))

    cumulants = [own.mapped(lambda each: add_up(np.asarray(each))) for own in cumulants]
    moments = [_ONE, _ZERO]
    found = []
    for r in range(2, highest + 1):
        moments.append(cumulants[r] + _lower_terms(cumulants, moments, r))
        if r % 2 == 0:
            odd_product = math.prod(range(1, r, 2))
            means = [_normal_mean(parts, k) / odd_product for parts in moments[r].terms]
            found.append(_as_type_of(means, example) @ np.array(list(moments[r].terms.values())))
    return np.array([np.ones_like(found[0]), *found])


def _lower_terms(cumulants: list[_Polynomial], moments: list[_Polynomial], r: int) -> _Polynomial:
    """Return the moment of the order r less its cumulant, from those of lower orders."""
    terms = (cumulants[j] * moments[r - j] * math.comb(r - 1, j - 1) for j in range(2, r - 1))
    return sum(terms, _ZERO)
