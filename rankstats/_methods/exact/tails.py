"""Exact probabilities anywhere in a law, from the lower tails of it and its mirror."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..._laws.base import Law
from ..._numerics import LOG_MAX_COUNT, log_complement
from ..._types import Array, Indices, Ints, Logs, Mask, Reals
from ..base import oriented
from .budget import Limits
from .cells import LowerTail
from .problem import Evaluate, Problem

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
    """That of an untied law, which a loop of tests meets again and again, on any thread."""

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
    kind: Callable[..., Law], sizes: tuple[int, ...], limits: Limits, *, mass: bool
) -> LowerTail:
    return _KeptTail(_lower_half(kind(*sizes), limits, mass=mass, bulk=False))


class Tails:
    """Both tails and the pmf of one law, each from whichever end keeps its accuracy."""

    def __init__(self, law: Law, limits: Limits, *, bulk: bool) -> None:
        self.law, self.limits, self.bulk = law, limits, bulk
        self.ends: dict[tuple[bool, bool], LowerTail] = {}

    def _end(self, *, mirrored: bool, mass: bool) -> LowerTail:
        key = (mirrored and not self.law.symmetric, mass)
        if key not in self.ends:
            law = self.law.mirror if key[0] else self.law
            # In bulk, or under another law's budget, an answer depends on what came before it.
            if law.sizes and law.top <= _MAX_KEPT_TOP and not self.bulk and not self.limits.payer:
                self.ends[key] = _kept_tail(type(law), law.sizes, self.limits, mass=mass)
            else:
                self.ends[key] = LowerTail(_lower_half(law, self.limits, mass=mass, bulk=self.bulk))
        return self.ends[key]

    def _from_ends(self, k: Indices, high: Mask, *, mass: bool) -> tuple[Reals, Reals]:
        index = np.where(high, self.law.top - k - (not mass), k)
        if self.law.symmetric or not high.any() or high.all():
            return self._end(mirrored=bool(high[0]), mass=mass)(index)
        logs, errors = np.empty(len(k)), np.empty(len(k))
        for mirrored, rows in ((False, ~high), (True, high)):
            logs[rows], errors[rows] = self._end(mirrored=mirrored, mass=mass)(index[rows])
        return logs, errors

    def _is_high(self, k: Indices) -> Mask:
        return k + 0.5 > self.law.mean

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """The ends of a range around each k on which the cdf is known to be flat."""
        high, end = self._is_high(k), self.law.top - 1
        first, last = self._end(mirrored=False, mass=False).plateau(k)
        if high.any():
            below, above = self._end(mirrored=True, mass=False).plateau(end - k[high])
            first[high], last[high] = end - above, end - below
        return first, last

    def mass(self, k: Indices) -> tuple[Reals, Reals]:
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
    tails = Tails(law, limits, bulk=bulk)
    return tails.mass if mass else lambda k: tails.tail(k, np.zeros(len(k), dtype=bool))
