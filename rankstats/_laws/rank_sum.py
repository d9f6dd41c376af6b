"""The Mann-Whitney U without ties.

It is two things at once, and each algorithm takes the view that suits it. As the sum of m of the
ranks it is a subset law. As a count of discordant pairs it has a generating function in closed
form, the q-binomial coefficient.
"""

import math
from functools import cached_property

import numpy as np

from .._types import Reals
from .base import MAX_TOP
from .cumulants import uniform_moments
from .groups import Subset
from .integer_rule import integer_rule
from .items import ItemTilt, SubsetLaw, subset_outcomes
from .moves import Expansion, Moves
from .networks.base import Network
from .q_multinomial import QMultinomial, two_groups


class RankSum(QMultinomial, SubsetLaw, kind="rank sum"):
    """The law of U for m observations against n. The smaller sample is the one drawn."""

    def __init__(self, m: int, n: int) -> None:
        super().__init__(two_groups(m, n))
        self.quota = self.m
        self.arguments = self.m, self.n
        self.limit_moments = uniform_moments

    @property
    def outcomes(self) -> int:
        return subset_outcomes(self.size, self.quota)

    def groups(self, radius: int = MAX_TOP) -> Subset:
        below = min(self.m - 1, radius)
        scores = np.arange(-below, min(self.n, radius) + 1)
        return Subset(scores, np.ones_like(scores), below + 1)

    def group_count(self, radius: int = MAX_TOP) -> int:
        return min(self.m - 1, radius) + min(self.n, radius) + 1

    @cached_property
    def moves(self) -> Moves:
        drop_sizes, drop_counts = integer_rule(0, self.m - 1)
        take_sizes, take_counts = integer_rule(1, self.n)
        size = np.concatenate([drop_sizes, take_sizes])[None]
        count = np.concatenate([drop_counts, take_counts])[None]
        sign = np.repeat([-1.0, 1.0], [len(drop_sizes), len(take_sizes)])[None]
        return Moves(size, sign, count, math.log(self.m / self.n), np.zeros(1))

    def network(self, paths: float) -> Network:
        # As a stratum it is chained with other subsets, whose networks must have the same span.
        return SubsetLaw.network(self, paths)

    def tilt(self, target: float) -> ItemTilt:
        # The algorithms for subsets need the items' own log-odds, and the others can use them.
        return ItemTilt(self, target)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        if conditional:
            return self.moves.expand(target)
        return super().expand(target, conditional=False)
