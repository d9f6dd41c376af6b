"""One row's data under every shift: the Hodges-Lehmann estimate, and the ranks at any shift.

The ranks change only where the shift passes a pairwise difference (or Walsh average) of finite
values. Infinities never move, so equal ones stay tied at every shift.
"""

import math
from functools import cached_property

import numpy as np

from .._laws.scale import decimal_numerators
from .._samples.ties import signed_ties, two_sample_ties
from .._types import Array
from .pairwise import PairwiseSums
from .problems import Problems, score_sum, signed_ranks

_SAFE_TO_ADD = 2.0**1020  # larger values are scaled down, so that their sums stay finite


class Shifted:
    """Two samples, or one of differences in which NaN stands for a pair of equal infinities.

    A shift is given by two `cuts` of the pairwise sums: for each row of them, how many lie
    below the shift, and how many do not lie above it.
    """

    def __init__(self, samples: list[Array], zero_method: str) -> None:
        self.samples, self.zero_method = samples, zero_method
        self.two_samples = len(samples) == 2
        finite = [(values == values) & (np.abs(values) != math.inf) for values in samples]
        self.fixed = [values[~kept].astype(float) for values, kept in zip(samples, finite)]
        pooled = np.concatenate([values[kept] for values, kept in zip(samples, finite)])
        pooled, self.denominator = self._scaled(pooled)
        a, b = np.split(pooled, [np.count_nonzero(finite[0])])
        a = np.sort(a)
        if self.two_samples:
            self.sums = PairwiseSums(a, np.sort(-b), np.zeros(len(a), dtype=np.int64))
        else:
            self.sums = PairwiseSums(a / 2, a / 2, np.arange(len(a)))

    def _scaled(self, pooled: Array) -> tuple[Array, float]:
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
        samples = self.samples[::-1] if self.two_samples else [-self.samples[0]]
        return Shifted(samples, self.zero_method)

    def _infinite_sums(self) -> tuple[int, int]:
        """How many pairs give minus infinity, and how many plus infinity."""
        a, b = len(self.sums.a), len(self.sums.b)
        low, high = (int((self.fixed[0] == end).sum()) for end in (-math.inf, math.inf))
        if not self.two_samples:
            return low * a + low * (low + 1) // 2, high * a + high * (high + 1) // 2
        y_low, y_high = (int((self.fixed[1] == end).sum()) for end in (-math.inf, math.inf))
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
        return not tied and not self.has_infinities

    @property
    def has_infinities(self) -> bool:
        return any(len(values) for values in self.fixed)

    @cached_property
    def _tie_starts(self) -> tuple[Array, Array]:
        return self.sums.a.searchsorted(self.sums.a), self.sums.b.searchsorted(self.sums.b)

    def problem(self, below: Array, through: Array) -> Problems:
        """The test of a shift, posed on stand-ins that have the shifted data's order and ties."""
        a_start, b_start = self._tie_starts
        # b's groups stand `width` apart, with room between them for any of a's.
        width = len(a_start) + 1.0
        b = -b_start * width
        partner = b[np.minimum(below, len(b) - 1)] if len(b) else 0
        a = np.where(below < through, partner, -below * width + 1 + a_start)
        if self.two_samples:
            x, y = (np.concatenate(parts)[None] for parts in zip((a, b), self.fixed))
            return score_sum(next(two_sample_ties(x, y)))
        # Here b holds the sizes that the differences have if negative, and a if positive.
        own, lift = np.arange(len(a)), len(b) * width
        d = np.where(through <= own, a + lift, np.where(below > own, -(b + lift), 0))
        d = np.concatenate([d, np.where(np.isnan(self.fixed[0]), 0, self.fixed[0])])
        return signed_ranks(next(signed_ties(d[None])), self.zero_method)
