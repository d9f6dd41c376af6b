"""A probability's estimate, between lower and upper bounds that are guaranteed to hold it."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics import log_complement
from ..._types import Logs, Reals

ROUNDING_MARGIN = 1e-8  # relative: the exact engine's promise, which covers floating point
_ERROR_FACTOR = 4  # a safety factor, since the engine's rounding error is only estimated (D26)


class Bracket(NamedTuple):
    """An estimate and its two bounds, all as log probabilities. The *gap* is high - low, in
    probability.
    """

    estimate: float
    low: float
    high: float

    @classmethod
    def around(cls, logs: Logs, errors: Reals, log_slack: float = -math.inf) -> "Bracket":
        """Return a bracket from the exact engine's estimate, low and high values and their relative
        errors.

        Each bound is moved outwards by its error, and by exp(log_slack) besides (D29).
        """
        margins = _ERROR_FACTOR * errors + ROUNDING_MARGIN + 1e-15 * np.minimum(-logs, 1e300)
        if not (margins[logs > -np.inf] < 0.5).all() or np.isinf(errors).any():
            return UNKNOWN
        estimate, low, high = logs.tolist()
        shrink = margins[1] + math.exp(min(log_slack - low, 0)) if low > -math.inf else 1
        low = low + math.log1p(-shrink) if shrink < 1 else -math.inf
        high = np.logaddexp(high + min(margins[2], 1), log_slack)
        return cls(estimate, low, min(float(high), 0))

    def narrowed(self, other: "Bracket") -> "Bracket":
        """Return the intersection of two brackets of one probability, with the estimate of the
        narrower.
        """
        low = max(self.low, other.low)
        high = min(self.high, other.high)
        assert low <= high * (1 - 1e-12) + 1e-12, "two bounds that both hold must overlap"
        estimate = other.estimate if other.log_gap <= self.log_gap else self.estimate
        return Bracket(min(max(estimate, low), high), low, high)

    @property
    def complement(self) -> "Bracket":
        return Bracket(*log_complement(np.array([self.estimate, self.high, self.low])).tolist())

    def is_within(self, rtol: float) -> bool:
        return self.high - self.low <= math.log1p(rtol)

    @property
    def log_gap(self) -> float:
        if self.low >= self.high:
            return -math.inf
        return self.high + math.log(-math.expm1(self.low - self.high))


UNKNOWN = Bracket(-math.log(2), -math.inf, 0)
