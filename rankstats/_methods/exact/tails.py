"""Exact probabilities anywhere in a law, from the lower tails of it and its mirror."""

import math

import numpy as np

from ..._laws.base import Law
from ..._types import Array
from ..base import oriented
from .budget import Limits
from .cells import LowerTail
from .problem import Evaluate, Problem

MIN_COMPLEMENT = 0.05  # a smaller probability is not taken as one minus the other tail


class Tails:
    """Both tails and the pmf of one law, each from whichever end keeps its accuracy."""

    def __init__(self, law: Law, limits: Limits, *, bulk: bool) -> None:
        self.law, self.limits, self.bulk = law, limits, bulk
        self.ends: dict[tuple[bool, bool], LowerTail] = {}

    def _end(self, *, mirrored: bool, mass: bool) -> LowerTail:
        key = (mirrored and not self.law.symmetric, mass)
        if key not in self.ends:
            law = self.law.mirror if key[0] else self.law
            high, limits, bulk = min(int(law.mean) + 1, law.top), self.limits, self.bulk
            self.ends[key] = LowerTail(
                Problem(
                    law=law, low=0, high=high, mass=mass, bulk=bulk, limits=limits, engine=solve
                )
            )
        return self.ends[key]

    def _from_ends(self, k: Array, high: Array, *, mass: bool) -> tuple[Array, Array]:
        index = np.where(high, self.law.top - k - (not mass), k)
        if self.law.symmetric or not high.any() or high.all():
            return self._end(mirrored=bool(high[0]), mass=mass)(index)
        logs, errors = np.empty(len(k)), np.empty(len(k))
        for mirrored, rows in ((False, ~high), (True, high)):
            logs[rows], errors[rows] = self._end(mirrored=mirrored, mass=mass)(index[rows])
        return logs, errors

    def _is_high(self, k: Array) -> Array:
        return k + 0.5 > self.law.mean

    def plateau(self, k: Array) -> tuple[Array, Array]:
        """The ends of a range around each k on which the cdf is known to be flat."""
        high, end = self._is_high(k), self.law.top - 1
        first, last = self._end(mirrored=False, mass=False).plateau(k)
        if high.any():
            below, above = self._end(mirrored=True, mass=False).plateau(end - k[high])
            first[high], last[high] = end - above, end - below
        return first, last

    def mass(self, k: Array) -> tuple[Array, Array]:
        return self._from_ends(np.clip(k, 0, self.law.top), k > self.law.mean, mass=True)

    def tail(self, k: Array, upper: Array) -> tuple[Array, Array]:
        """For 0 <= k < top."""
        high = self._is_high(k)
        logs, errors = self._from_ends(k, high, mass=False)
        # A lopsided law can have nearly all its mass on one side of the mean.
        if (rows := logs > math.log1p(-MIN_COMPLEMENT)).any():
            high = high ^ rows
            logs[rows], errors[rows] = self._from_ends(k[rows], high[rows], mass=False)
        return oriented(logs, high, upper), errors


def solve(law: Law, limits: Limits, *, mass: bool, bulk: bool) -> Evaluate:
    tails = Tails(law, limits, bulk=bulk)
    return tails.mass if mass else lambda k: tails.tail(k, np.zeros(len(k), dtype=bool))
