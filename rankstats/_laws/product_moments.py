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
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

Partition: TypeAlias = tuple[int, ...]  # in decreasing order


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
def _patterns(order: int) -> list[_Pattern]:
    """Return the partitions of an order, those with fewer parts first."""
    patterns = []
    for parts in sorted(_partitions(order, order), key=len):
        repeats = (math.factorial(count) for count in Counter(parts).values())
        ways = math.factorial(order) // math.prod([*map(math.factorial, parts), *repeats])
        *others, last = parts
        joined = []
        for part, count in Counter(others).items():
            place = others.index(part)
            larger = [*others[:place], part + last, *others[place + 1 :]]
            joined.append((tuple(sorted(larger, reverse=True)), count))
        patterns.append(_Pattern(parts, ways, joined))
    return patterns


def _augmented(power_sums: list[int]) -> dict[Partition, int]:
    """Return [p] for every partition up to the order of the power sums.

    Multiplying [p] by one more power sum gives the terms whose new index is distinct, and those in
    which it equals one of the others. The latter are subtracted.
    """
    found: dict[Partition, int] = {(): 1}
    for order in range(1, len(power_sums)):
        for parts, _, joined in _patterns(order):
            coinciding = sum(found[larger] * count for larger, count in joined)
            found[parts] = found[parts[:-1]] * power_sums[parts[-1]] - coinciding
    return found


def product_moments(first_sums: list[int], second_sums: list[int]) -> list[Fraction]:
    """Return the moments 0, 1, ... of T, from the power sums 0, 1, ... of a and of b."""
    size = first_sums[0]
    first = _augmented(first_sums)
    second = _augmented(second_sums)
    moments = [Fraction(1)]
    for order in range(1, len(first_sums)):
        by_length = Counter[int]()
        for parts, ways, _ in _patterns(order):
            by_length[len(parts)] += ways * first[parts] * second[parts]
        terms = (Fraction(total, math.perm(size, m)) for m, total in by_length.items() if m <= size)
        moments.append(sum(terms, Fraction()))
    return moments
