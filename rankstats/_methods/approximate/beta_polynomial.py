"""A beta density times the polynomial that matches the first moments, for a sum of squares.

With x the statistic over its ceiling, the beta law has the parameters a and b that give it the
statistic's mean and variance. Its orthogonal polynomials are Jacobi's,

    R_j(x) = 2F1(-j, j + a + b - 1; a; x),

and the density is multiplied by the sum of c_j R_j(x), where c_j is the true mean of R_j over the
beta mean of its square. docs/formulas.md has the tail that results.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._errors import check_integer
from ..._laws.base import Law
from ..._laws.quadratic import ChiSquaredLike, Quadratic
from ..._laws.square_moments import MAX_ORDER
from ..._numerics import log_beta_cdf, log_complement, safe_log
from ..._types import Array, Flags, Reals
from ..answer import Answer
from ..base import Evaluator, Method
from .chi_squared import QuadraticFormula
from .series import MAX_CORRECTION

_DEFAULT_DEGREE = 4
_CONSTANT = 1e-10  # a variance this small beside the squared mean is only rounding


@dataclass(frozen=True)
class BetaPolynomialMethod(Method):
    """A beta density times a polynomial, which matches the first `degree` exact moments.

    It applies to Kruskal and Wallis' statistic and to Friedman's. It is far more accurate than the
    chi-squared approximation, and takes a whole batch of tied tests at once. Like any smooth
    formula it can be far off if the data have few distinct values, or are mostly zeros.

    Parameters
    ----------
    degree : int, optional
        From 2 to 8, and by default 4. With 2 it is the beta distribution alone.

    References
    ----------
    .. [1] Ha, H.-T. (2012). Numerical comparisons for the null distribution of the Bagai statistic.
    .. [2] Wallace, D. L. (1959). Simplified beta-approximations to the Kruskal-Wallis H test.
           Journal of the American Statistical Association 54, 225-230.

    Examples
    --------
    >>> from rankstats import KruskalWallis
    >>> dist = KruskalWallis([6, 6, 6])
    >>> for method in ["exact", "beta-polynomial", "asymptotic"]:
    ...     print(f"{dist.sf(8, method=method):.4f}", method)
    0.0112 exact
    0.0116 beta-polynomial
    0.0183 asymptotic
    """

    degree: int | None = None
    _name = "beta-polynomial"

    def __post_init__(self) -> None:
        if self.degree is not None:
            object.__setattr__(self, "degree", check_integer("degree", self.degree, 2, MAX_ORDER))

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        return isinstance(law, Quadratic) or law.top == 0

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        return QuadraticFormula(law, self._name, self._tails)

    def _tails(self, summary: ChiSquaredLike, statistic: Reals, upper: Flags) -> Answer:
        return beta_polynomial_tails(summary, self.degree or _DEFAULT_DEGREE, statistic, upper)


class _Beta(NamedTuple):
    a: Reals
    b: Reals

    def log_tail(self, x: Reals, upper: Flags) -> Reals:
        a, b = self
        return log_beta_cdf(np.where(upper, b, a), np.where(upper, a, b), np.where(upper, 1 - x, x))

    def coefficient(self, j: int, moments: Reals) -> Reals:
        """Return c_j, from the true moments of x."""
        a, b = self
        mean = _hypergeometric(j, j + a + b - 1, a, moments)
        square = special.factorial(j) * _rising(b, j) * _rising(j + a + b - 1, j)
        return mean * _rising(a, j) * _rising(a + b, 2 * j) / square


def _rising(x: Reals, count: int) -> Reals:
    return np.prod([x + i for i in range(count)], axis=0)


def _hypergeometric(j: int, second: Reals, third: Reals, powers: Array) -> Reals:
    """Return 2F1(-j, second; third; x), from the powers of x or from their means."""
    term = np.ones(1)
    total = term * powers[0]
    for m in range(j):
        term = term * (m - j) * (second + m) / ((third + m) * (m + 1))
        total = total + term * powers[m + 1]
    return total


def beta_polynomial_tails(
    summary: ChiSquaredLike, degree: int, statistic: Reals, upper: Flags
) -> Answer:
    """Return the tails at values of the statistic, which are one law's or one for each row.

    Where the polynomial breaks down, the answer is that of the beta law alone, and is marked.
    """
    ceiling = np.maximum(summary.ceiling, 1e-300) * (1 + 1e-12)
    with np.errstate(all="ignore"):
        moments = summary.moments(degree) / ceiling ** np.arange(degree + 1)[:, None]
        mean = moments[1]
        variance = moments[2] - mean * mean
        cannot_vary = ~(variance > _CONSTANT * mean * mean)
        trials = np.where(cannot_vary, 1, np.maximum(mean * (1 - mean) / variance - 1, 1e-6))
        mean = np.where(cannot_vary, 0.5, mean)
        a, b = beta = _Beta(trials * mean, trials * (1 - mean))
        x = np.clip(statistic / ceiling, 0, 1)
        powers = x ** np.arange(degree)[:, None]
        series = np.zeros(len(x))
        for j in range(3, degree + 1):
            series += beta.coefficient(j, moments) * _hypergeometric(
                j - 1, j + a + b, a + 1, powers
            )
        # The nearer tail keeps its digits, and the other is its complement.
        is_high = x > mean
        log_beta = beta.log_tail(x, is_high)
        log_weight = special.xlogy(a, x) + special.xlog1py(b, -x) - special.betaln(a, b) - np.log(a)
        factor = 1 + np.where(is_high, -series, series) * np.nan_to_num(
            np.exp(log_weight - log_beta)
        )
    logs = log_beta + safe_log(factor)
    broken = ~((factor > 1 / MAX_CORRECTION) & (factor < MAX_CORRECTION) & (logs <= 0))
    logs = np.where(broken, log_beta, logs)
    logs = np.where(is_high == upper, logs, log_complement(logs))
    return Answer.approximate(
        np.where(cannot_vary, 0, logs), "beta-polynomial", doubtful=broken & ~cannot_vary
    )
