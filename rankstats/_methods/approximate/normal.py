"""The normal approximation."""

from dataclasses import dataclass

from ..._errors import check_flag
from ..._laws.base import Law, Stack
from ..._laws.quadratic import Quadratic
from ..base import Evaluator, Method
from .chi_squared import QuadraticFormula, chi_squared_tails
from .series import Series


@dataclass(frozen=True)
class NormalMethod(Method):
    """The normal distribution with the exact mean and variance.

    For Kruskal and Wallis' statistic and for Friedman's, it is the groups' sums that are taken to
    be normal. That gives the usual chi-squared approximation, which has no correction for
    continuity.

    Parameters
    ----------
    continuity : bool, default: True
        Whether to apply a continuity correction, which is half the step between the statistic's
        possible values. If false, ``cdf(x)`` is the formula at x itself.

    Examples
    --------
    >>> from rankstats import NormalMethod, wilcoxon_u
    >>> print(f"{wilcoxon_u.cdf(55, 12, 12, method=NormalMethod()):.5f}")
    0.17039
    """

    continuity: bool = True
    _name = "normal"

    def __post_init__(self) -> None:
        check_flag("continuity", self.continuity)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        if isinstance(law, Quadratic):
            return QuadraticFormula(law, "chi-squared", chi_squared_tails)
        return Series(law, self._name, continuity=self.continuity)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack]:
        return Series(stack, self._name, continuity=self.continuity)
