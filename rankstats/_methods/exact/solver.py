"""Exact probabilities anywhere in a law, from the lower tails of it and its mirror."""

import math

import numpy as np

from ..._laws.base import Law
from ..._types import Array
from ..base import oriented
from .cells import LowerTail
from .request import Limits, Window

_MIN_COMPLEMENT = 0.05  # a smaller probability is not taken as one minus the other tail


class Solver:
    """Both tails and the pmf of one law, each from whichever end keeps its accuracy."""

    def __init__(self, law: Law, limits: Limits, shared: bool) -> None:
        self.law, self.limits, self.shared = law, limits, shared
        self.ends: dict[tuple[bool, bool], LowerTail] = {}

    def end(self, mirrored: bool, mass: bool) -> LowerTail:
        key = (mirrored and not self.law.symmetric, mass)
        if key not in self.ends:
            law = self.law.mirror if key[0] else self.law
            self.ends[key] = LowerTail(law, self.limits, mass, self.shared, _solver)
        return self.ends[key]

    def _from_ends(self, k: Array, high: Array, mass: bool) -> tuple[Array, Array]:
        index = np.where(high, self.law.top - k - (not mass), k)
        if self.law.symmetric or not high.any() or high.all():
            return self.end(bool(high[0]), mass)(index)
        logs, errors = np.empty(len(k)), np.empty(len(k))
        for mirrored, rows in ((False, ~high), (True, high)):
            logs[rows], errors[rows] = self.end(mirrored, mass)(index[rows])
        return logs, errors

    def is_high(self, k: Array) -> Array:
        return k + 0.5 > self.law.mean

    def plateau(self, k: Array) -> tuple[Array, Array]:
        """The ends of a range around each k on which the cdf is known to be flat."""
        high, end = self.is_high(k), self.law.top - 1
        first, last = self.end(False, False).plateau(k)
        if high.any():
            below, above = self.end(True, False).plateau(end - k[high])
            first[high], last[high] = end - above, end - below
        return first, last

    def mass(self, k: Array) -> tuple[Array, Array]:
        return self._from_ends(np.clip(k, 0, self.law.top), k > self.law.mean, True)

    def tail(self, k: Array, upper: Array) -> tuple[Array, Array]:
        """For 0 <= k < top."""
        high = self.is_high(k)
        logs, errors = self._from_ends(k, high, False)
        # A lopsided law can have nearly all its mass on one side of the mean.
        if (lopsided := logs > math.log1p(-_MIN_COMPLEMENT)).any():
            high = high ^ lopsided
            logs[lopsided], errors[lopsided] = self._from_ends(k[lopsided], high[lopsided], False)
        return oriented(logs, high, upper), errors


def _solver(law: Law, limits: Limits, mass: bool, shared: bool) -> Window:
    solver = Solver(law, limits, shared)
    return solver.mass if mass else lambda k: solver.tail(k, np.zeros(len(k), dtype=bool))
