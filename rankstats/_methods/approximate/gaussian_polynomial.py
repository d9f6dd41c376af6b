"""A normal density times the polynomial that matches the first moments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from numpy.polynomial import Polynomial, hermite_e
from numpy.typing import ArrayLike
from scipy import special

from ..._errors import check_flag, check_integer, with_default_float_errors
from ..._laws.base import Law, Stack
from ..._laws.quadratic import Quadratic
from ..._laws.scale import Scale
from ..._numerics import LOG_ROOT_2PI, exp_series
from ..._types import Floats, Ints, Reals
from ..base import Evaluator, Method
from .series import Series, StackSeries

_MAX_DEGREE = 40
_MAX_AUTOMATIC_DEGREE = 20


class _Distribution(Protocol):
    def _one_law(self) -> tuple[Law, Scale, float]: ...
    def mean(self) -> Floats: ...
    def std(self) -> Floats: ...


@dataclass(frozen=True, eq=False)
class GaussianPolynomialFit:
    """A fitted density: the normal density with this mean and std, times a polynomial.

    Attributes
    ----------
    degree : int
    mean, std : float
    hermite_coefficients : ndarray
        The polynomial in the probabilists' Hermite polynomials of ``(x - mean) / std``.
    """

    degree: int
    mean: float
    std: float
    hermite_coefficients: Reals

    @property
    @with_default_float_errors
    def coefficients(self) -> Reals:
        """The polynomial in powers of x, constant first. `pdf` uses the stabler Hermite form."""
        standard = Polynomial(hermite_e.herme2poly(self.hermite_coefficients))
        powers = standard(Polynomial([-self.mean / self.std, 1 / self.std])).coef
        return np.pad(powers, (0, self.degree + 1 - len(powers)))

    @with_default_float_errors
    def pdf(self, x: ArrayLike) -> Floats:
        """The fitted density, which can be negative in the tails.

        Parameters
        ----------
        x : array_like

        Returns
        -------
        float or ndarray
        """
        z = np.clip((np.asarray(x, dtype=float) - self.mean) / self.std, -50, 50)
        normal = np.exp(-z * z / 2 - LOG_ROOT_2PI) / self.std
        return normal * hermite_e.hermeval(z, self.hermite_coefficients)


@dataclass(frozen=True)
class GaussianPolynomialMethod(Method):
    """A normal density times a polynomial, which matches the first `degree` exact moments.

    Parameters
    ----------
    degree : int, optional
        From 2 to 40. By default, the even degree up to 20 whose density is nearest, in
        integrated squared difference, to that of the next even degree.
    continuity : bool, default: True
        Whether to apply a continuity correction, which is half the step between the statistic's
        possible values. If false, ``cdf(x)`` is the formula at x itself.

    References
    ----------
    .. [1] Ha, H.-T. (2012). Numerical comparisons for the null distribution of the Bagai statistic.

    Examples
    --------
    >>> from rankstats import GaussianPolynomialMethod, bagai
    >>> fit = GaussianPolynomialMethod(degree=4).fit(bagai(8))
    >>> print(*(f"{c:.6g}" for c in fit.coefficients[::2]))
    0.963277 7.94865e-05 -1.43374e-08
    """

    degree: int | None = None
    continuity: bool = True
    _name = "gaussian-polynomial"
    _is_series = True

    def __post_init__(self) -> None:
        if self.degree is not None:
            object.__setattr__(self, "degree", check_integer("degree", self.degree, 2, _MAX_DEGREE))
        check_flag("continuity", self.continuity)

    @with_default_float_errors
    def fit(self, dist: _Distribution) -> GaussianPolynomialFit:
        """The fitted density of a frozen distribution or a `LinearRank`.

        Parameters
        ----------
        dist : frozen distribution or LinearRank

        Returns
        -------
        GaussianPolynomialFit
        """
        if not hasattr(dist, "_one_law"):
            raise TypeError(f"`dist` must be a distribution of rankstats; got {dist!r}.")
        law = dist._one_law()[0]
        self._check_applies(law)
        if law.top == 0:
            raise ValueError("`dist` takes a single value, so no density fits it.")
        coefficients = self._coefficients(law)
        mean, std = (np.asarray(value).item() for value in (dist.mean(), dist.std()))
        return GaussianPolynomialFit(len(coefficients) - 1, mean, std, coefficients)

    @classmethod
    def _applies_to(cls, law: Law) -> bool:
        # A sum of squares is not near the normal law, however large the samples are.
        return not isinstance(law, Quadratic)

    def _evaluator(self, law: Law, *, bulk: bool = False) -> Evaluator[Law]:
        self._check_applies(law)
        return Series(law, self._name, lambda: self._coefficients(law), continuity=self.continuity)

    def _stack_evaluator(self, stack: Stack) -> Evaluator[Stack]:
        expand = partial(self._coefficients, stack)
        return StackSeries(stack, self._name, expand, continuity=self.continuity)

    def _coefficients(self, law: Law | Stack) -> Reals:
        """Return each E He_k(Z) / k!. These are the Taylor coefficients of E exp(tZ - t**2 / 2).

        A stack has a column for each law, with zeros beyond that law's degree.
        """
        last = self.degree or min(_MAX_AUTOMATIC_DEGREE + 2, law.max_order)
        orders = np.arange(last + 1)
        kappas = np.transpose(law.standardized_cumulants(last))
        coefficients = exp_series((kappas * (orders > 2) / special.factorial(orders)).T)
        # With six cumulants there are no two degrees to compare, so it takes them all.
        if self.degree or last <= 6:
            return coefficients
        degree = _steadiest_degree(coefficients)
        return (coefficients * np.less_equal.outer(orders, degree))[: degree.max() + 1]


def _steadiest_degree(h: Reals) -> Ints:
    """Return the even degree whose density is nearest to that of the next even degree."""
    # The integral of (phi He_k)**2 is gamma(k + 1/2) / (2 pi); odd and even terms are orthogonal.
    squares = (h.T**2 * special.gamma(np.arange(len(h)) + 0.5)).T
    return 4 + 2 * (squares[5::2] + squares[6::2]).argmin(0)
