"""The strata of a sum under a tilt, evaluated side by side so that thousands of them are quick.

A small stratum is held as its support, and its cgf is exact. A large one is held as its items, and
its cgf comes from a saddlepoint expansion that conditions on its quota.
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics import log_binomial_peak
from .._types import Array, Counts, Ints, Reals
from .groups import Subset
from .items import SubsetLaw
from .moves import Expansion, Moves, can_stack, subset_moves
from .resolution import Resolution
from .subset_sum import subset_law

_MAX_LISTED = 4000  # outcomes; a stratum with more is smooth enough to be expanded


class Stratum(NamedTuple):
    """`copies` independent terms, each `unit` times the K of `law`."""

    law: SubsetLaw
    unit: int
    copies: int

    def groups(self, radius: int | None = None) -> Subset:
        """Return the stratum's items in the units of the whole sum, as far as `radius` if that is
        given.
        """
        groups = self.law.groups() if radius is None else self.law.groups(radius // self.unit)
        return groups._replace(scores=groups.scores * self.unit)

    @property
    def is_small(self) -> bool:
        law = self.law
        return min(law.quota, law.size - law.quota) == 1 or 0 < law.outcomes <= _MAX_LISTED

    def support(self) -> tuple[Ints, Reals]:
        """Return a small stratum's values in increasing order, and their probabilities."""
        scores, counts, quota, base = self.groups().smaller_side()
        if quota > 1:
            sums = scores.repeat(counts)[subsets_of(self.law.size, quota)].sum(-1)
            scores, counts = np.unique(sums, return_counts=True)
        return scores - base, counts / counts.sum()


@lru_cache(maxsize=128)
def subsets_of(size: int, quota: int) -> Ints:
    return np.array(list(combinations(range(size), quota)))


def stratum_of(part: Subset, copies: int, resolution: Resolution) -> Stratum:
    """Return the stratum of some distinct scores, without their common factor on a lattice."""
    scores = part.scores - part.scores[0]
    step = 1 if resolution.blur else int(np.gcd.reduce(scores))
    return Stratum(subset_law(scores // step, part.counts, part.quota, resolution), step, copies)


class TiltedTotal(NamedTuple):
    """The total of some strata, under each of several tilts."""

    expansion: Expansion  # whose exponent is the cgf alone
    mean: Reals


class SmallStrata:
    """Strata whose supports lie end to end in one array. `owner` has the stratum of each value."""

    def __init__(self, points: Ints, chances: Reals, lengths: Counts, copies: Counts) -> None:
        """A stratum's points start at 0 and never decrease."""
        self.points = points
        self.values = points.astype(float)
        self.chances = chances
        self.starts = lengths.cumsum() - lengths
        self.owner = np.arange(len(lengths)).repeat(lengths)
        self.tops = self.values[self.starts + lengths - 1]
        self.width = len(points)
        self.copies: Array = copies

    @classmethod
    def of(cls, strata: list[Stratum]) -> "SmallStrata":
        points, chances = zip(*(stratum.support() for stratum in strata))
        lengths = np.array([len(each) for each in points])
        copies = np.array([stratum.copies for stratum in strata])
        return cls(np.concatenate(points), np.concatenate(chances), lengths, copies)

    @property
    def log_bottom_mass(self) -> float:
        least = np.add.reduceat(self.chances * (self.points == 0), self.starts)
        return float(np.log(least) @ self.copies)

    @property
    def first_gap(self) -> int:
        return int(self.points[self.points > 0].min())

    def weights(self, s: Reals) -> tuple[Reals, Reals]:
        """Return the values' tilted probabilities, with a row for each s; and the total cgf at each
        s.
        """
        origins = (s[:, None] < 0) * self.tops
        logs = -s[:, None] * (self.values - origins[:, self.owner])
        weights = self.chances * np.exp(logs)
        totals = np.add.reduceat(weights, self.starts, axis=1)
        # Near s = 0 the cgf is a small difference from 0, which must keep its digits.
        excess = np.add.reduceat(self.chances * np.expm1(logs), self.starts, axis=1)
        cgfs = np.where(excess > -0.5, np.log1p(np.maximum(excess, -0.5)), np.log(totals))
        return weights / totals[:, self.owner], (cgfs - s[:, None] * origins) @ self.copies

    def cgf_bound(self, s: Reals) -> Reals:
        return self.weights(s)[1]

    def tilted(self, s: Reals) -> TiltedTotal:
        weights, cgf = self.weights(s)
        means = np.add.reduceat(weights * self.values, self.starts, axis=1)
        below = means[:, self.owner] - self.values
        squares = weights * below * below
        terms = squares, squares * below, squares * below * below
        m2, m3, m4 = (np.add.reduceat(each, self.starts, axis=1) for each in terms)
        k2, k3, k4 = (each @ self.copies for each in (m2, m3, m4 - 3 * m2 * m2))
        return TiltedTotal(Expansion(s, cgf, k2, k3, k4), means @ self.copies)


class LargeStrata:
    """Strata as rows of moves, each of which is conditioned on its own quota."""

    def __init__(self, strata: list[Stratum]) -> None:
        self.strata = strata
        self.copies = np.array([stratum.copies for stratum in strata])
        self.groups = groups = [stratum.groups() for stratum in strata]
        scores, counts = np.zeros((2, len(groups), max(len(each.scores) for each in groups)))
        for row, each in enumerate(groups):
            scores[row, : len(each.scores)], counts[row, : len(each.scores)] = each[:2]
        quotas, sizes = np.array([[each.law.quota, each.law.size] for each in strata]).T
        self.moves = subset_moves(scores, counts, quotas)
        self.moves = self.moves.coarsened() if len(strata) == 1 else self.moves
        self.log_quota_chances = log_binomial_peak(sizes, quotas)
        self.width = self.moves.size.size

    def balanced(self, s: Reals, tolerance: float = 1e-7) -> tuple[Moves, Reals, Reals]:
        """Return moves with a row for each tilt and stratum, and each row's s and the shift that
        meets its quota.
        """
        moves = self.moves.take(np.tile(np.arange(len(self.copies)), len(s)))
        s = s.repeat(len(self.copies))
        slope = moves.moments(0 * s, 0 * s)[2]
        # The untilted slope is right for a slight tilt, and far too steep for a strong one.
        return moves, s, moves.balance(s, np.clip(slope * s, -3, 3), tolerance)

    def _total(self, values: Reals) -> Reals:
        """Return, for each tilt, the total over the strata and their copies."""
        return values.reshape(-1, len(self.copies)) @ self.copies

    def cgf_bound(self, s: Reals) -> Reals:
        """Return an upper bound on the total cgf at each s (D8).

        Independent items meet any quota with a chance of at most i0e of their count's variance.
        """
        moves, s, shift = self.balanced(s, 0.3)
        chances = np.log(special.i0e(moves.moments(s, shift)[3]))
        return self._total(moves.cgf(s, shift) + chances) - self.log_quota_chances @ self.copies

    def tilted(self, s: Reals) -> TiltedTotal:
        moves, each, shift = self.balanced(s)
        e = moves.expand_at(each, shift)
        # Amplitudes multiply, so the second derivatives of their logarithms add.
        columns = (*e[1:7], e.a2 - e.a1 * e.a1, e.remainder)
        total = Expansion(s, *(self._total(np.asarray(column)) for column in columns))
        return TiltedTotal(total, self._total(moves.moments(each, shift)[0]))


def side_by_side(strata: list[Stratum]) -> list[LargeStrata]:
    """Return the strata in sets, each of which padding to one width at most doubles."""
    classes: dict[float, list[Stratum]] = {}
    for index, stratum in enumerate(strata):
        count = stratum.law.group_count()
        key = math.log2(count // 32 + 1) // 1 if can_stack(count) else -1 - index
        classes.setdefault(key, []).append(stratum)
    return [LargeStrata(each) for each in classes.values()]
