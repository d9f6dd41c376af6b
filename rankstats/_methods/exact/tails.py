"""Exact probabilities anywhere in a law, from the lower tails of the law and of its mirror image.

The algorithms compute only lower tails, which keep their relative accuracy however small they are.
A point above the mean is a lower tail of the mirror image. The other tail at a point is then a
complement, whose error is magnified (D27).
"""

import math
import threading
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._laws.base import Law
from ..._numerics import LOG_MAX_COUNT, log_complement
from ..._types import Array, Indices, Ints, Logs, Mask, Reals
from ..base import oriented
from .budget import Limits
from .problem import Evaluate, Problem
from .segments import LowerTail

MIN_COMPLEMENT = 0.05  # a smaller probability is not taken as one minus the other tail
_MAX_KEPT_TOP = 2**20  # so that what a law keeps between calls stays within a few megabytes


def magnification(log_tail: Logs, complemented: Mask) -> Reals:
    """Return the factor by which each relative error grows, where 1 - p is taken in place of p."""
    log_odds = log_tail - log_complement(log_tail)
    return np.where(complemented, np.exp(np.clip(log_odds, 0, LOG_MAX_COUNT / 2)), 1)


def _lower_half(law: Law, limits: Limits, *, mass: bool, bulk: bool) -> Problem:
    high = min(int(law.mean) + 1, law.top)
    return Problem(law=law, low=0, high=high, mass=mass, bulk=bulk, limits=limits, engine=solve)


class _KeptTail(LowerTail):
    """The lower tail of an untied law, which a loop of tests meets again, on any thread."""

    def __init__(self, whole: Problem) -> None:
        super().__init__(whole)
        self.lock = threading.Lock()

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        with self.lock:
            try:
                return super().__call__(k)
            except BaseException:  # an interrupted plan cannot be taken up again
                LowerTail.__init__(self, replace(self.whole))
                raise


@lru_cache(maxsize=16)
def _kept_tail(
    kind: Callable[..., Law], arguments: tuple[Hashable, ...], limits: Limits, *, mass: bool
) -> LowerTail:
    return _KeptTail(_lower_half(kind(*arguments), limits, mass=mass, bulk=False))


class Tails:
    """Both tails and the pmf of one law, each from whichever end keeps its accuracy."""

    def __init__(self, law: Law, limits: Limits, *, bulk: bool) -> None:
        self.law = law
        self.limits = limits
        self.bulk = bulk
        self.ends: dict[tuple[bool, bool], LowerTail] = {}

    def _end(self, *, mirrored: bool, mass: bool) -> LowerTail:
        key = (mirrored and not self.law.symmetric, mass)
        if key not in self.ends:
            law = self.law.mirror if key[0] else self.law
            # In bulk, or under another law's budget, an answer depends on what came before it.
            is_repeatable = not self.bulk and not self.limits.payer
            if law.arguments and law.top <= _MAX_KEPT_TOP and is_repeatable:
                self.ends[key] = _kept_tail(type(law), law.arguments, self.limits, mass=mass)
            else:
                self.ends[key] = LowerTail(_lower_half(law, self.limits, mass=mass, bulk=self.bulk))
        return self.ends[key]

    def _from_ends(self, k: Indices, high: Mask, *, mass: bool) -> tuple[Reals, Reals]:
        """Return the log pmf or the nearer log tail at each k, from the top where it is `high`."""
        index = np.where(high, self.law.top - k - (not mass), k)
        if self.law.symmetric or not high.any() or high.all():
            return self._end(mirrored=bool(high[0]), mass=mass)(index)
        logs = np.empty(len(k))
        errors = np.empty(len(k))
        for mirrored, rows in ((False, ~high), (True, high)):
            logs[rows], errors[rows] = self._end(mirrored=mirrored, mass=mass)(index[rows])
        return logs, errors

    def _is_high(self, k: Indices) -> Mask:
        return k + 0.5 > self.law.mean

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Return the ends of a range around each k on which the cdf is known to be flat."""
        high = self._is_high(k)
        end = self.law.top - 1
        first, last = self._end(mirrored=False, mass=False).plateau(k)
        if high.any():
            below, above = self._end(mirrored=True, mass=False).plateau(end - k[high])
            first[high] = end - above
            last[high] = end - below
        return first, last

    def mass(self, k: Indices) -> tuple[Reals, Reals]:
        """Return the log pmf and its relative errors."""
        return self._from_ends(np.clip(k, 0, self.law.top), k > self.law.mean, mass=True)

    def tail(self, k: Array, upper: Mask) -> tuple[Reals, Reals]:
        """Return the log tails and their relative errors, for 0 <= k < top."""
        high = self._is_high(k)
        logs, errors = self._from_ends(k, high, mass=False)
        # A lopsided law can have nearly all its mass on one side of the mean. The complement of
        # that side is then small, and has lost some of its accuracy.
        lopsided = logs > math.log1p(-MIN_COMPLEMENT)
        if errors.any():
            tolerance = self.limits.tolerance
            magnified = errors * magnification(logs, high != upper)
            lopsided |= (errors <= tolerance) & (magnified > tolerance)
        if lopsided.any():
            high = high ^ lopsided
            logs[lopsided], errors[lopsided] = self._from_ends(
                k[lopsided], high[lopsided], mass=False
            )
        if errors.any():
            errors = errors * magnification(logs, high != upper)
        return oriented(logs, high, upper), errors


def solve(law: Law, limits: Limits, *, mass: bool, bulk: bool) -> Evaluate:
    """Return the exact engine's cdf or pmf of a law, for an algorithm that has reduced another to
    it.
    """
    tails = Tails(law, limits, bulk=bulk)
    return tails.mass if mass else lambda k: tails.tail(k, np.zeros(len(k), dtype=bool))
