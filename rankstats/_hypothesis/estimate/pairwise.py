"""Order statistics of pairwise sums, in linear memory."""

import math

import numpy as np

from ..._numerics import ragged_ranges
from ..._types import Counts, Indices, Ints, Reals


class PairwiseSums:
    """The sums a[i] + b[j] for j >= start[i], where a and b are sorted.

    A sum counts as often as the product of its terms' counts.
    """

    def __init__(self, a: Reals, b: Reals, start: Ints, counts: list[Counts]) -> None:
        self.a, self.b, self.start = a, b, start
        self.a_counts, self.b_counts = counts
        self.b_before = np.append(0, self.b_counts.cumsum())
        self.count = self.count_within(np.full(len(a), len(b)))

    def cuts(self, value: float, *, inclusive: bool) -> Indices:
        """For each i, how many j give a sum below `value`, ignoring `start`."""
        a, b, size = self.a, self.b, len(self.b)
        if not size:
            return np.zeros(len(a), dtype=np.int64)
        below = np.less_equal if inclusive else np.less
        cut = b.searchsorted(value - a, "right" if inclusive else "left")
        # value - a is rounded, so check against the sums themselves and bisect where it misled.
        wrong = (cut > 0) & ~below(a + b[cut - 1], value)
        wrong |= (cut < size) & below(a + b[cut % size], value)
        rows = np.flatnonzero(wrong)
        low, high = np.zeros_like(rows), np.full_like(rows, size)
        while (open_ := low < high).any():
            middle = (low + high) // 2
            passed = open_ & below(a[rows] + b[middle % size], value)
            low, high = np.where(passed, middle + 1, low), np.where(passed, high, middle)
        cut[rows] = low
        return cut

    def count_within(self, cuts: Indices) -> int:
        before = self.b_before
        return int(self.a_counts @ np.maximum(before[cuts] - before[self.start], 0))

    def select(self, rank: int) -> float:
        """The sum with `rank` others before it."""
        low, high = self.start, np.full_like(self.start, len(self.b))
        rng, draws = np.random.default_rng(0), len(self.a) // 4 + 2000
        while (high - low).sum() > 4 * draws:
            # Two pivots from a sample bracket the answer closely. The seed affects only speed.
            sample, remaining = self._sample(low, high, rng, draws)
            middle = (rank - self.count_within(low)) / remaining * draws
            for offset in (-1.5, 1.5):
                pivot = sample[min(max(int(middle + offset * math.sqrt(draws)), 0), draws - 1)]
                before = self.cuts(pivot, inclusive=False)
                through = self.cuts(pivot, inclusive=True)
                if rank < self.count_within(before):
                    high = np.clip(before, low, high)
                elif rank >= self.count_within(through):
                    low = np.clip(through, low, high)
                else:
                    return float(pivot)
        rows, columns = ragged_ranges(low, high - low)
        sums = self.a[rows] + self.b[columns]
        order = sums.argsort()
        through = (self.a_counts[rows] * self.b_counts[columns])[order].cumsum()
        return float(sums[order[through.searchsorted(rank - self.count_within(low), "right")]])

    def _sample(
        self, low: Indices, high: Indices, rng: np.random.Generator, draws: int
    ) -> tuple[Reals, int]:
        """Sorted random sums from between the two cuts, and how many lie there."""
        before = self.b_before
        ends = (self.a_counts * (before[high] - before[low])).cumsum()
        drawn = np.sort(rng.integers(ends[-1], size=draws))
        rows = ends.searchsorted(drawn, "right")
        place = before[high[rows]] - 1 - (ends[rows] - 1 - drawn) // self.a_counts[rows]
        columns = place if before[-1] == len(self.b) else before.searchsorted(place, "right") - 1
        return np.sort(self.a[rows] + self.b[columns]), int(ends[-1])
