"""The exact moments of T, the sum of a[i] * b[pi(i)] over a random permutation pi of N items.

Expand T**r, and sort its terms by which of their r indices are equal. A pattern in which the
distinct indices occur p[1], ..., p[m] times is a partition p of r, and

    E T**r = sum over p of ways(p) * [p]_a * [p]_b / (N (N - 1) ... (N - m + 1)).

Here ways(p) counts the divisions of r places into sets of those sizes. [p]_a is the augmented
symmetric function: the sum of a[i1]**p[1] * ... * a[im]**p[m] over distinct indices.

Pitman (1937), Supplement to the Journal of the Royal Statistical Society 4, 225-232, found the
first four moments in this way.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

Partition: TypeAlias = tuple[int, ...]  # in decreasing order


_Value = TypeVar("_Value", bound="_Ring")


class _Ring(Protocol):
    """Integers, arrays of numbers, or polynomials."""

    def __sub__(self: _Value, other: _Value, /) -> _Value: ...
    def __mul__(self: _Value, other: "_Value | int", /) -> _Value: ...


class _Pattern(NamedTuple):
    parts: Partition
    ways: int
    # The partitions in which the last part has joined another, each with how often it arises.
    joined: list[tuple[Partition, int]]


def _partitions(total: int, largest: int) -> Iterator[Partition]:
    if not total:
        yield ()
    for first in range(min(total, largest), 0, -1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))


@lru_cache(maxsize=32)
def patterns(order: int) -> list[_Pattern]:
    """Return the partitions of an order, those with fewer parts first."""
    found = []
    for parts in sorted(_partitions(order, order), key=len):
        repeats = (math.factorial(count) for count in Counter(parts).values())
        ways = math.factorial(order) // math.prod([*map(math.factorial, parts), *repeats])
        *others, last = parts
        joined = []
        for part, count in Counter(others).items():
            place = others.index(part)
            larger = [*others[:place], part + last, *others[place + 1 :]]
            joined.append((tuple(sorted(larger, reverse=True)), count))
        found.append(_Pattern(parts, ways, joined))
    return found


def augmented(power_sums: Sequence[_Value], one: _Value) -> dict[Partition, _Value]:
    """Return [p] for every partition up to the order of the power sums.

    Multiplying [p] by one more power sum gives the terms whose new index is distinct, and those in
    which it equals one of the others. The latter are subtracted.
    """
    found: dict[Partition, _Value] = {(): one}
    for order in range(1, len(power_sums)):
        for parts, _, joined in patterns(order):
            found[parts] = found[parts[:-1]] * power_sums[parts[-1]]
            for larger, count in joined:
                found[parts] = found[parts] - found[larger] * count
    return found


def product_moments(first_sums: list[int], second_sums: list[int]) -> list[Fraction]:
    """Return the moments 0, 1, ... of T, from the power sums 0, 1, ... of a and of b."""
    size = first_sums[0]
    first = augmented(first_sums, 1)
    second = augmented(second_sums, 1)
    moments = [Fraction(1)]
    for order in range(1, len(first_sums)):
        by_length = Counter[int]()
        for parts, ways, _ in patterns(order):
            by_length[len(parts)] += ways * first[parts] * second[parts]
        terms = (Fraction(total, math.perm(size, m)) for m, total in by_length.items() if m <= size)
        moments.append(sum(terms, Fraction()))
    return moments
