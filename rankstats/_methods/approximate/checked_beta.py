"""The default method's series for a sum of squares, which is the beta-polynomial one."""

import math
from functools import cached_property

import numpy as np

from ..._laws.quadratic import Quadratic
from ..._numerics import safe_log
from ..._types import Array, Logs, Mask, Reals
from .beta_polynomial import beta_polynomial_tails
from .checked_series import CheckedSeries, SeriesTails

# The ripple is summed over these frequencies of one group's sum, in units of one over its standard
# deviation. Below them lies the central peak, and beyond them a clump's effect is under 0.1%.
_FREQUENCIES = np.arange(5.0, 600.0)
# The two terms of a peak's ripple, as `ripple` describes them. Both are rounded up from the sizes
# that they have for a square lattice.
_FROM_LEVELS = 25
_FROM_FLAT_SIDES = 7
# This share of the last term counts as error. Beside long simulations, 0.2 let some errors past the
# aim and 0.35 let none.
_LAST_TERM_SHARE = 0.4


class CheckedBeta(CheckedSeries):
    name = "beta-polynomial"
    witnesses = np.arange(8.0, 40.0, 2)

    def __init__(self, law: Quadratic) -> None:
        super().__init__(law)
        self.quadratic = law
        self.forms = (self._with_degree,)

    def _statistic(self, k: Array) -> Reals:
        return np.maximum(self.quadratic.scale.value(k + 0.5), 0)

    def _with_degree(self, degree: int, k: Array, upper: Mask) -> SeriesTails:
        logs = self._logs(degree, k, upper)
        # In a tail the terms alternate in sign. Two of them can then cancel, so that two even
        # degrees agree and are both far off. The odd degree between them shows it.
        last_term = np.abs(logs - self._logs(max(degree - 1, 2), k, upper))
        return SeriesTails(logs, _LAST_TERM_SHARE * last_term)

    def _logs(self, degree: int, k: Array, upper: Mask) -> Logs:
        answer = beta_polynomial_tails(self.quadratic.summary, degree, self._statistic(k), upper)
        return np.where(answer.doubtful, np.nan, answer.log)

    @cached_property
    def _peaks(self) -> Reals:
        """The modulus of one group's sum, scaled so that a peak adds up to its own height."""
        log_modulus = self.law.log_modulus(_FREQUENCIES / self.quadratic.sum_sd)
        return np.exp(log_modulus) / math.sqrt(2 * math.pi)

    def ripple(self, k: Array) -> Reals:
        """A peak at the frequency f says that the vector of sums lies near a lattice.

        The tail counts that lattice's points outside a sphere of radius r. Their squared lengths
        take only some levels, which gives a ripple in proportion to 1 / f**2. In few dimensions d,
        a whole side of the lattice also crosses the sphere at once. By Poisson's summation formula
        that adds one in proportion to (r / f) * (r * f)**(-(d - 1) / 2).
        """
        power = (self.quadratic.summary.freedom - 1) / 2
        radius = np.sqrt(np.maximum(self._statistic(k), 1))
        from_sides = _FROM_FLAT_SIDES * (self._peaks @ _FREQUENCIES ** -(1 + power))
        return _FROM_LEVELS * (self._peaks @ _FREQUENCIES**-2) + from_sides * radius ** (1 - power)

    def log_bound(self, k: Array) -> Logs:
        order = self.law.max_order
        moment = self.quadratic.summary.moments(order)[order, 0]
        # The statistic is never negative, so this bounds its upper tail alone.
        return np.where(
            k >= self.law.mean, math.log(moment) - order * safe_log(self._statistic(k)), 0
        )
