"""One row's data under every shift: the Hodges-Lehmann estimate, and the ranks at any shift.

The ranks change only where the shift passes a pairwise difference (or Walsh average) of finite
values. Infinities never move, so equal ones stay tied at every shift.
"""

import math
from functools import cached_property

import numpy as np

from ..._laws.grids.lattices import decimal_numerators
from ..._samples.ties import signed_ties, two_sample_ties
from ..._types import Array, Counts, Indices, Ints, Reals
from ..run.posing import Posed, score_sum, signed_ranks
from .pairwise import PairwiseSums

_SAFE_TO_ADD = 2.0**1020  # larger values are scaled down, so that their sums stay finite


def _tallied(values: Reals, counts: Counts) -> tuple[Reals, Ints]:
    """The distinct values in order, and the total count of each."""
    if (counts == 1).all():
        return np.unique(values, return_counts=True)
    distinct, which = np.unique(values, return_inverse=True)
    return distinct, np.bincount(which, counts).astype(np.int64)


class Shifted:
    """Two samples, or one of differences in which NaN stands for a pair of equal infinities.

    A shift between two of the pairwise sums is given by its `cuts`: for each row of them, how
    many lie below it. Sums within `error` of each other have no shift between them.
    """

    def __init__(self, arrays: list[Array], zero_method: str | None, error: float) -> None:
        """`arrays` are the samples, and after two of them perhaps their counts."""
        samples, self.zero_method, self.two_samples = arrays[:2], zero_method, len(arrays) > 1
        counts = arrays[2:] or [np.ones(len(values), dtype=np.int64) for values in samples]
        self.arrays, self.error = arrays, error
        finite = [(values == values) & (np.abs(values) != math.inf) for values in samples]
        self.fixed = [values[~kept].astype(float) for values, kept in zip(samples, finite)]
        self.fixed_counts = [each[~kept] for each, kept in zip(counts, finite)]
        moving = [kept & (each > 0) for each, kept in zip(counts, finite)]
        pooled = np.concatenate([values[kept] for values, kept in zip(samples, moving)])
        pooled, self.denominator = self._scaled(pooled)
        a, b = np.split(pooled, [np.count_nonzero(moving[0])])
        if not self.two_samples:
            a = np.sort(a) / 2
            self.sums = PairwiseSums(a, a, np.arange(len(a)), [counts[0][moving[0]]] * 2)
            return
        (a, a_counts), (b, b_counts) = (
            _tallied(values, each[kept]) for values, each, kept in zip((a, -b), counts, moving)
        )
        self.sums = PairwiseSums(a, b, np.zeros(len(a), dtype=np.int64), [a_counts, b_counts])

    def _scaled(self, pooled: Array) -> tuple[Reals, float]:
        """Decimals become integers, so that equal differences are equal."""
        if not len(pooled):
            return pooled.astype(float), 1
        if pooled.dtype != float:
            offset = pooled.min() if self.two_samples else 0
            pooled = (pooled.astype(object) - offset).astype(float)
        numerators, (denominator,) = decimal_numerators(pooled[None], 2.0**51)
        if denominator:
            return numerators[0].astype(float), int(denominator)
        return (pooled / 16, 1 / 16) if np.abs(pooled).max() > _SAFE_TO_ADD else (pooled, 1)

    def unscaled(self, value: float) -> float:
        return value / self.denominator + 0.0

    def negated(self) -> "Shifted":
        arrays = self.arrays
        swapped = arrays[1::-1] + arrays[:1:-1] if self.two_samples else [-arrays[0]]
        return Shifted(swapped, self.zero_method, self.error)

    def _infinite_sums(self) -> tuple[int, int]:
        """How many pairs give minus infinity, and how many plus infinity."""
        a, b = int(self.sums.a_counts.sum()), int(self.sums.b_counts.sum())
        (low, high), *others = (
            [int(counts[values == end].sum()) for end in (-math.inf, math.inf)]
            for values, counts in zip(self.fixed, self.fixed_counts)
        )
        if not self.two_samples:
            return low * a + low * (low + 1) // 2, high * a + high * (high + 1) // 2
        y_low, y_high = others[0]
        return low * (b + y_high) + a * y_high, high * (b + y_low) + a * y_low

    def estimate(self) -> float:
        """Pairs that are tied at every shift pull neither way, so the median leaves them out."""
        below, above = self._infinite_sums()
        count = below + self.sums.count + above

        def select(rank: int) -> float:
            if 0 <= rank - below < self.sums.count:
                return self.sums.select(rank - below)
            return -math.inf if rank < below else math.inf

        if not count:
            return math.nan
        low, high = (count - 1) // 2, count // 2
        return self.unscaled(select(low) if low == high else select(low) / 2 + select(high) / 2)

    @cached_property
    def is_plain(self) -> bool:
        """Whether all values are finite and distinct, so that every gap has the same law."""
        tied = any((values[1:] == values[:-1]).any() for values in (self.sums.a, self.sums.b))
        tied |= self.two_samples and self.sums.count > len(self.sums.a) * len(self.sums.b)
        return not tied and not self.has_infinities

    @property
    def has_infinities(self) -> bool:
        return any(len(values) for values in self.fixed)

    @cached_property
    def _tie_starts(self) -> tuple[Ints, Ints]:
        return self.sums.a.searchsorted(self.sums.a), self.sums.b.searchsorted(self.sums.b)

    def cuts_around(self, value: float) -> tuple[Ints, Ints]:
        """Those of the shifts just below one of the sums, and just above it."""
        error = self.error * self.denominator
        return (
            self.sums.cuts(value - error, inclusive=False),
            self.sums.cuts(value + error, inclusive=True),
        )

    def problem(self, below: Indices) -> Posed:
        """The test of a shift, posed on stand-ins that have the shifted data's order and ties."""
        # A value's stand-in depends on the first of its tie group, so ties stay ties.
        a_start, b_start = self._tie_starts
        # b's values go `width` apart, in falling order. That leaves room in each gap for all of
        # a's, and `below` says in which gap each of those falls.
        width = len(a_start) + 1.0
        a, b = -below.astype(float) * width + 1 + a_start, -b_start.astype(float) * width
        return self._unpaired(a, b) if self.two_samples else self._paired(a, b, below)

    def _unpaired(self, a: Reals, b: Reals) -> Posed:
        x, y = (np.concatenate(parts)[None] for parts in zip((a, b), self.fixed))
        pairs = zip((self.sums.a_counts, self.sums.b_counts), self.fixed_counts)
        counts = [] if self.is_plain else [np.concatenate(pair)[None] for pair in pairs]
        return score_sum(next(two_sample_ties(x, y, *counts)))

    def _paired(self, a: Reals, b: Reals, below: Indices) -> Posed:
        """a has the size of each difference if it is positive, and b if it is negative."""
        is_positive = below <= np.arange(len(a))  # its average with itself is above the shift
        lift = len(b) * (len(a) + 1.0)  # which makes every size positive
        moving = np.where(is_positive, a + lift, -(b + lift))
        fixed = np.where(np.isnan(self.fixed[0]), 0, self.fixed[0])
        ties = next(signed_ties(np.concatenate([moving, fixed])[None]))
        return signed_ranks(ties, self.zero_method or "wilcox")
