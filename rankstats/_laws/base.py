"""What every law offers to the methods."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Array, Numbers
from .moves import Expansion, Moves

MAX_TOP = 2**62

# order -> the moments 0..order of a family's limiting score function, on any scale.
LimitMoments: TypeAlias = Callable[[int], list[Fraction]]


class Groups(NamedTuple):
    """K is the sum of the items taken, less `base`. The scores are distinct and increase."""

    scores: Array
    counts: Array
    chosen: int | None

    @property
    def base(self) -> int:
        return int(np.minimum(self.scores, 0) @ self.counts)

    def smaller_side(self) -> tuple[Array, Array, int, int]:
        """Scores, counts, chosen and base of the same K, drawing at most half the items."""
        assert self.chosen is not None
        left_out = int(self.counts.sum()) - self.chosen
        if self.chosen <= left_out:
            return self.scores, self.counts, self.chosen, self.base
        other = Groups(-self.scores[::-1], self.counts[::-1], left_out)
        return other.scores, other.counts, left_out, other.base


class Law(ABC):
    """The law of an integer K on 0..top; a `Scale` turns K into the statistic.

    A stack is many laws in one object: its numbers are arrays with an entry for each law.
    """

    top: Numbers
    size: int  # observations
    chosen: int | None = None  # items drawn; None if each item has its own fair coin
    fuzz: Numbers = 0  # values of K this close are one support point; 0 on a lattice
    symmetric = False
    stacked = False
    width = 0  # the groups in each row of a stack
    has_closed_cgf = False
    limit_moments: LimitMoments | None = None

    @property
    def exact_mean(self) -> Numbers:
        """The mean as a Fraction."""
        return Fraction(self.top, 2)

    @property
    def mean(self) -> Numbers:
        return self.top / 2

    @property
    @abstractmethod
    def variance(self) -> Numbers: ...

    @property
    @abstractmethod
    def log_bottom_mass(self) -> Numbers:
        """log P(K = 0)."""

    @property
    @abstractmethod
    def first_gap(self) -> Numbers:
        """The least positive support point."""

    @abstractmethod
    def groups(self, radius: int = MAX_TOP) -> Groups:
        """The items whose moves are no larger than `radius`; the others stay as in K = 0."""

    def group_count(self, radius: int = MAX_TOP) -> int:
        """The length of `groups`, which a law with many should know without building them."""
        return len(self.groups(radius).scores)

    @property
    @abstractmethod
    def moves(self) -> Moves:
        """The items for smooth computations: a few thousand entries at most."""

    @abstractmethod
    def cumulants(self, order: int) -> list[Fraction]:
        """The cumulants 1..order."""

    @property
    def outcomes(self) -> int | None:
        """The number of equally likely outcomes, if they are few enough to round a count to."""
        if self.chosen is None:
            total = 2 ** min(self.size, 64)
        else:
            total = math.comb(self.size, min(self.chosen, self.size - self.chosen, 24))
        return total if total <= 2**36 else None

    @property
    def mirror(self) -> "Law":
        """The law of top - K."""
        return self

    def take(self, rows: Array | slice) -> "Law":
        """Some laws of a stack. A single law stands for all rows."""
        return self

    def row(self, index: int) -> "Law":
        """One law of a stack, in its simplest form."""
        return self

    def next_support(self, k: Array) -> Array:
        """The least point from k on that is not known to lie in a gap of the support."""
        return k

    def expand(self, target: Array) -> Expansion:
        """The expansion at the saddlepoint of `target`: direct if the cgf is closed."""
        return self.moves.expand(target)

    def standardized_cumulants(self, order: int) -> list[float]:
        """Entry r is the r-th cumulant of the standardised statistic, for r = 0..order."""
        return standardize(self.cumulants(max(order, 2)))


def standardize(cumulants: list[Fraction], shrink: Fraction = Fraction(1)) -> list[float]:
    """Cumulants 0.. of the standardised variable, the r-th times shrink**(r/2 - 1)."""
    variance = cumulants[1] / shrink
    return [0.0, 0.0, 1.0] + [
        float(kappa / shrink / variance ** (r // 2)) / (math.sqrt(variance) if r % 2 else 1)
        for r, kappa in enumerate(cumulants[2:], start=3)
    ]


def unit_groups(first: int, last: int, chosen: int | None) -> Groups:
    scores = np.arange(first, last + 1)
    return Groups(scores, np.ones_like(scores), chosen)
