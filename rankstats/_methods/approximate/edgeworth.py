"""`EdgeworthMethod`, which corrects the normal law by a series in the law's higher cumulants."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Literal

import numpy as np

from ..._errors import check_choice, check_flag, check_integer
from ..._laws.base import Law, Stack, standardize
from ..._laws.cumulants import subset_cumulants
from ..._laws.items import SubsetLaw
from ..._laws.quadratic import Quadratic
from ..._types import Reals
from ..base import Evaluator, Method
from .series import Series, StackSeries

_MAX_ORDER = 10


@dataclass(frozen=True)
class EdgeworthMethod(Method):
    """The Edgeworth series, which is accurate near the centre and unreliable in the far tails.

    Parameters
    ----------
    order : int, default: 2
        Keep the terms through ``N**-order``, from 0 to 10. That takes the cumulants up to
        ``2 * order + 2``.
    continuity : bool, default: True
        Whether to apply a continuity correction, which is half the step between the statistic's
        possible values. If false, ``cdf(x)`` is the formula at x itself.
    cumulants : {"exact", "asymptotic"}, default: "exact"
        "asymptotic" takes the third and higher cumulants from the limiting score function,
        so it needs a two-sample distribution with a named family of scores.

    References
    ----------
    .. [1] van de Wiel, M. A. (1998). Edgeworth expansions with exact cumulants for two-sample
           linear rank statistics. Memorandum COSOR 9807, Technische Universiteit Eindhoven.
    .. [2] Porter, R. E., Jr. (1974). Normal and Edgeworth approximations to the distribution of the
           Wilcoxon-Mann-Whitney statistic. Master's thesis, Oklahoma State University.

    Examples
    --------
    >>> from rankstats import EdgeworthMethod, wilcoxon_u
    >>> print(f"{wilcoxon_u.cdf(55, 12, 12, method=EdgeworthMethod(order=2)):.4f}")
    0.1737
    """

    order: int = 2
    continuity: bool = True
    cumulants: Literal["exact", "asymptotic"] = "exact"
    _name = "edgeworth"
    _is_series = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", check_integer("order", self.order, 0, _MAX_ORDER))
        check_flag("continuity", self.continuity)
        choice = check_choice("cumulants", self.cumulants, ("exact", "asymptotic"))
        object.__setattr__(self, "cumulants", choice)

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        # A sum of squares is not near the normal law, however large the samples are.
        return not isinstance(law, Quadratic)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        if self.cumulants == "asymptotic" and law.limit_moments is None:
            raise ValueError(
                "`cumulants='asymptotic'` does not apply to this distribution: it needs a "
                "two-sample statistic with a named family of rank scores. Use cumulants='exact'."
            )
        return Series(law, self._name, lambda: self._coefficients(law), continuity=self.continuity)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack] | None:
        if self.cumulants == "asymptotic":
            return None
        expand = partial(self._coefficients, stack)
        return StackSeries(stack, self._name, expand, continuity=self.continuity)

    def _coefficients(self, law: Law | Stack) -> Reals:
        """Return the series' coefficients in the Hermite polynomials."""
        last = 2 * self.order + 2
        if self.cumulants == "exact":
            return edgeworth_coefficients(law.standardized_cumulants(last))
        assert isinstance(law, Law)
        return edgeworth_coefficients(asymptotic_cumulants(law, last))


def edgeworth_coefficients(kappas: list[float] | Reals) -> Reals:
    """Return the coefficients of the series that takes these standardised cumulants 0, 1, ...

    Both may have a column for each of several laws.
    """
    steps = len(kappas) - 3
    # terms[j] is the part of order N**(-j/2) in exp(sum of kappa_r t**r / r!).
    terms = np.zeros((steps + 1, 3 * steps + 1, *np.shape(kappas[0])))
    terms[0, 0] = 1
    for j in range(1, steps + 1):
        for i in range(1, j + 1):
            r = i + 2
            terms[j, r:] += i / j * kappas[r] / math.factorial(r) * terms[j - i, :-r]
    return terms.sum(axis=0)


def asymptotic_cumulants(law: Law, order: int) -> list[float]:
    """Return the standardised cumulants' leading terms in 1/N, which are read off a vastly larger
    copy of the law.
    """
    assert law.limit_moments
    assert isinstance(law, SubsetLaw)
    copies = 10**30
    sums = [round(moment * law.size * copies) for moment in law.limit_moments(order)]
    return standardize(subset_cumulants(sums, law.quota * copies), Fraction(copies))
