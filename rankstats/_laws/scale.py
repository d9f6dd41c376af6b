"""The linear map between a statistic and the integer index K of its law."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .._numerics import EPSILON
from .._types import Array, Reals

ROUNDING = 16 * EPSILON  # of a sum, relative to its terms' magnitudes


@dataclass(frozen=True)
class Scale:
    """The statistic is (origin + step * K) / denominator. A value within `slack` indices of a point
    names it.
    """

    origin: float = 0
    step: float = 1
    denominator: int = 1
    slack: float = 0

    @property
    def unit(self) -> float:
        """The statistic's change for one index."""
        return self.step / self.denominator

    def value(self, k: Array) -> Reals:
        """Return the statistic at each index."""
        return (float(self.origin) + self.step * np.asarray(k, dtype=float)) / self.denominator

    def position(self, x: Reals) -> Reals:
        """Return the index of each value of the statistic, unrounded."""
        with np.errstate(over="ignore"):
            return (x * self.denominator - float(self.origin)) / self.step

    def placed(self, k: int, value: float) -> "Scale":
        """Return this scale moved so that the index k has this value, to rounding."""
        origin = value * self.denominator - self.step * k
        if not self.slack:  # the sums are of whole numbers, halves or quarters, and so exact
            return replace(self, origin=origin)
        rounding = ROUNDING * (abs(origin) + self.step * k)
        if self.denominator > 1 and abs(origin - round(origin)) <= rounding:  # a decimal
            origin = round(origin)
        return replace(self, origin=origin, slack=self.slack + rounding / self.step)

    def cumulants(self, of_index: list[Fraction]) -> list[Fraction]:
        """Return the statistic's cumulants from those of the index."""
        unit = Fraction(self.step) / self.denominator
        kappas = [kappa * unit**r for r, kappa in enumerate(of_index, start=1)]
        return [kappas[0] + Fraction(self.origin) / self.denominator, *kappas[1:]]
