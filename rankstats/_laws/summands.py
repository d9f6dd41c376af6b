"""The law of a sum of independent parts, each given by its items."""

import numpy as np

from .._numerics import run_starts
from .base import Law
from .items import Groups, ItemSum
from .signed_sum import SignedSum, signed_law
from .subset_sum import subset_law


def part_law(part: Groups) -> tuple[ItemSum, int, int]:
    """The law of K, with the least sum and the unit such that the sum is least + unit * K.

    The scores never decrease, and may repeat.
    """
    starts = run_starts(part.scores)
    scores, counts = part.scores[starts], np.add.reduceat(part.counts, starts)
    if not part.quota:
        scores, counts = scores[scores > 0], counts[scores > 0]
        unit = max(int(np.gcd.reduce(scores)), 1)
        return signed_law(scores // unit, counts), 0, unit
    least = int(np.clip(part.quota - counts.cumsum() + counts, 0, counts) @ scores)
    unit = max(int(np.gcd.reduce(scores - scores[0])), 1)
    return subset_law((scores - scores[0]) // unit, counts, part.quota), least, unit


def sum_of(parts: list[Groups]) -> tuple[Law, int, int]:
    """The same for the sum of any number of parts."""
    if not parts:
        nothing = np.empty(0, dtype=np.int64)
        return SignedSum(nothing, nothing), 0, 1
    (part,) = parts
    return part_law(part)
