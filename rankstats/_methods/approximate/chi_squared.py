"""The chi-squared approximation to a sum of squares, and the evaluator for any formula of those."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from ..._laws.base import Law
from ..._laws.quadratic import ChiSquaredLike, Quadratic
from ..._numerics import LOG_MAX_COUNT, safe_log
from ..._types import Array, Flags, Indices, Mask, Reals
from ..answer import Answer
from ..base import Approximation

# Takes the statistic's description, its values, and whether the upper tail is wanted at each.
Formula: TypeAlias = Callable[[ChiSquaredLike, Reals, Flags], Answer]


def chi_squared_tails(summary: ChiSquaredLike, statistic: Reals, upper: Flags) -> Answer:
    """Return the tails if the groups' sums were normal, with their true variances."""
    a = summary.freedom / 2
    x = np.maximum(statistic, 0) / 2
    logs = safe_log(np.where(upper, special.gammaincc(a, x), special.gammainc(a, x)))
    if (far := (logs < -LOG_MAX_COUNT) & upper).any():
        # The first terms of the incomplete gamma function's continued fraction.
        x = x[far]
        fraction = x + 1 - a + (a - 1) / (x + 3 - a)
        logs[far] = a * np.log(x) - x - special.gammaln(a) - np.log(fraction)
    return Answer.approximate(logs, "chi-squared")


class QuadraticFormula(Approximation[Law]):
    """A smooth formula at work on one law. Its values lie on no regular lattice, so there is no
    correction for continuity.
    """

    def __init__(self, law: Law, name: str, formula: Formula) -> None:
        super().__init__(law, name, continuity=False)
        self.formula = formula

    def _tail(self, k: Array, upper: Mask) -> Answer:
        assert isinstance(self.law, Quadratic)
        return self.formula(self.law.summary, self.law.scale.value(k), upper)

    def _mass(self, k: Indices) -> Answer:
        raise ValueError(
            f"`method` {self.name!r} has no pmf, since this statistic's values are unevenly "
            "spaced. Use method='exact', or ask for cdf or sf."
        )
