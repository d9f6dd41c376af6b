"""A normal density times a polynomial: what the normal, Edgeworth and polynomial methods share."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from ..._laws.base import Stack
from ..._numerics import LOG_ROOT_2PI, chunks, log_complement, safe_log
from ..._types import Array, Indices, Ints, Mask, Reals
from ..answer import Answer
from ..base import Approximation, LawsT, oriented

# A series that multiplies the normal tail by more than this, or less than its inverse, has
# left the range in which a truncated expansion can be right.
MAX_CORRECTION = 50
_POINTS_PER_DEGREE = 3  # at which a stack's polynomials are searched for a change of sign
_DENSITY_FROM_SD = 1e5  # a difference of tails would cancel; the density is as good


def mills_ratio(z: Reals) -> Reals:
    """Return (1 - Phi(z)) / phi(z), without underflow."""
    return math.sqrt(math.pi / 2) * special.erfcx(z / math.sqrt(2))


def _hermite(z: Reals, coefficients: Reals) -> Reals:
    return hermite_e.hermeval(np.clip(z, -1e4, 1e4), coefficients, tensor=False)


def _turns(coefficients: Reals) -> Reals:
    """Return the points at which one density changes sign, in standard units."""
    # Scaled to the orthonormal basis, a negligible term is a small one.
    norms = np.sqrt(special.factorial(np.arange(len(coefficients))))
    last = np.flatnonzero(np.abs(coefficients) * norms > 1e-100)[-1]
    roots = hermite_e.hermeroots(coefficients[: last + 1])
    return np.sort(roots[np.abs(roots.imag) < 1e-9].real)


def _past_a_turn(turns: Reals, z: Reals) -> Mask:
    return turns.searchsorted(z) != turns.searchsorted(0)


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
        return _turns(self.coefficients)

    def _standard(self, position: Array) -> Reals:
        return (position - self.law.mean) / np.sqrt(self.law.variance)

    def _is_broken(self, z: Reals, wild: Mask) -> Mask:
        """Return where the series is `wild`, or the density changes sign between the mean and z."""
        return wild | _past_a_turn(self.turns, z)

    def _tail(self, k: Array, upper: Mask) -> Answer:
        z = self._standard(k + 0.5 * self.rounds)
        if len(self.coefficients) == 1:
            return self.answer(special.log_ndtr(np.where(upper, -z, z)))
        correction = _hermite(z, self.coefficients[1:]) / mills_ratio(np.abs(z))
        factor = 1 + np.where(z > 0, correction, -correction)
        logs = special.log_ndtr(-np.abs(z)) + safe_log(factor)
        wild = (factor < 1 / MAX_CORRECTION) | (factor > MAX_CORRECTION) | (logs >= 0)
        logs = oriented(np.minimum(logs, 0), z > 0, upper)
        return self.answer(logs, doubtful=self._is_broken(z, wild))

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
        return self.answer(np.minimum(logs, 0), doubtful=self._is_broken(z, wild))

    def peaks(self) -> Ints:
        law = self.law.row(0)
        if law.top == 0 or not len(self.turns):
            return super().peaks()
        turns = np.clip(law.mean + self.turns * math.sqrt(law.variance), 0, law.top)
        nearby = turns.astype(np.int64)[:, None] + np.arange(-1, 2)
        return np.unique(np.clip(np.append(nearby, 0), 0, law.top))


class StackSeries(Series[Stack]):
    """A series for many laws at once, with a column of coefficients for each law.

    If a law's coefficients are NaN, so are its probabilities.
    """

    @cached_property
    def coefficients(self) -> Reals:
        assert self.expand
        return self.expand()

    def on(self, rows: Mask) -> "StackSeries":
        if rows.all():
            return self
        law = self.law.take(rows)
        return StackSeries(
            law, self.name, lambda: self.coefficients[:, rows], continuity=self.rounds
        )

    def _is_broken(self, z: Reals, wild: Mask) -> Mask:
        """Return where the series is broken, mostly without the slow search for its roots.

        A polynomial of degree d is evaluated at the n + 1 extreme points of Chebyshev's polynomial,
        between 0 and z. If those values lie within r of some number, then all its values there lie
        within r / cos(pi d / 2n) of it (Ehlich and Zeller, 1964, Mathematische Zeitschrift 86).
        """
        steps = _POINTS_PER_DEGREE * (len(self.coefficients) - 1)
        shares = (1 - np.cos(np.linspace(0, math.pi, steps + 1)))[:, None] / 2
        least, most = np.empty((2, len(z)))
        for part in chunks(len(z), steps, 1 << 14):
            values = _hermite(shares * z[part], self.coefficients[:, part])
            least[part], most[part] = values.min(0), values.max(0)
        broken = wild | ((least < 0) & (most > 0))
        reach = (most - least) / math.cos(math.pi / 2 / _POINTS_PER_DEGREE)
        for law in np.flatnonzero(~broken & (np.abs(most + least) <= reach)):
            broken[law] = _past_a_turn(_turns(self.coefficients[:, law]), z[law])
        return broken
