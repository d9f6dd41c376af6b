"""A normal density times a polynomial: what the normal, Edgeworth and polynomial methods share."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from ..._numerics import LOG_ROOT_2PI, log_complement, safe_log
from ..._types import Array, Indices, Ints, Mask, Reals
from ..answer import Answer
from ..base import Approximation, LawsT, oriented

# A series that multiplies the normal tail by more than this, or less than its inverse, has
# left the range in which a truncated expansion can be right.
MAX_CORRECTION = 50
_DENSITY_FROM_SD = 1e5  # a difference of tails would cancel; the density is as good


def mills_ratio(z: Reals) -> Reals:
    """Return (1 - Phi(z)) / phi(z), without underflow."""
    return math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))


def _hermite(z: Reals, coefficients: Reals) -> Reals:
    return hermite_e.hermeval(np.clip(z, -1e4, 1e4), coefficients)


class Series(Approximation[LawsT]):
    """An evaluator whose standardised density is phi(z) times the sum of coefficients[k] * He_k(z).

    `expand` gives the coefficients when they are first needed. Without it, the density is the
    normal one.
    """

    def __init__(
        self, law: LawsT, name: str, expand: Callable[[], Array] | None = None, *, continuity: bool
    ) -> None:
        super().__init__(law, name, continuity=continuity)
        self.expand = expand

    @cached_property
    def coefficients(self) -> Reals:
        return hermite_e.hermetrim(self.expand()) if self.expand else np.ones(1)

    @cached_property
    def turns(self) -> Reals:
        """The points at which the density changes sign, in standard units."""
        # Scaled to the orthonormal basis, a negligible term is a small one.
        norms = np.sqrt(special.factorial(np.arange(len(self.coefficients))))
        last = np.flatnonzero(np.abs(self.coefficients) * norms > 1e-100)[-1]
        roots = hermite_e.hermeroots(self.coefficients[: last + 1])
        return np.sort(roots[np.abs(roots.imag) < 1e-9].real)

    def _standard(self, position: Array) -> Reals:
        return (position - self.law.mean) / np.sqrt(self.law.variance)

    def _past_a_turn(self, z: Reals) -> Mask:
        """Return whether the density changes sign between the mean and each z."""
        return self.turns.searchsorted(z) != self.turns.searchsorted(0)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        z = self._standard(k + 0.5 * self.rounds)
        if len(self.coefficients) == 1:
            return self.answer(special.log_ndtr(np.where(upper, -z, z)))
        correction = _hermite(z, self.coefficients[1:]) / mills_ratio(np.abs(z))
        factor = 1 + np.where(z > 0, correction, -correction)
        logs = special.log_ndtr(-np.abs(z)) + safe_log(factor)
        wild = (factor < 1 / MAX_CORRECTION) | (factor > MAX_CORRECTION) | (logs >= 0)
        logs = oriented(np.minimum(logs, 0), z > 0, upper)
        return self.answer(logs, doubtful=wild | self._past_a_turn(z))

    def _mass(self, k: Indices) -> Answer:
        sd = math.sqrt(self.law.variance)
        z = self._standard(k)
        if self.rounds and sd < _DENSITY_FROM_SD:
            high = z > 0
            inner = self.tail(k - high, high)
            outer = self.tail(k - ~high, high)
            ratio = np.minimum(outer.log, inner.log) - np.maximum(inner.log, -1e300)
            logs = inner.log + log_complement(ratio)
            return self.answer(logs, doubtful=inner.doubtful | outer.doubtful)
        factor = _hermite(z, self.coefficients)
        logs = safe_log(factor) - z * z / 2 - LOG_ROOT_2PI - math.log(sd)
        wild = (factor < 1 / MAX_CORRECTION) | (factor > MAX_CORRECTION) | (logs > 0)
        return self.answer(np.minimum(logs, 0), doubtful=wild | self._past_a_turn(z))

    def peaks(self) -> Ints:
        law = self.law.row(0)
        if law.top == 0 or not len(self.turns):
            return super().peaks()
        turns = np.clip(law.mean + self.turns * math.sqrt(law.variance), 0, law.top)
        nearby = turns.astype(np.int64)[:, None] + np.arange(-1, 2)
        return np.unique(np.clip(np.append(nearby, 0), 0, law.top))
