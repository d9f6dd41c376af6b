"""The default method's series for a linear statistic, or for Kendall's S.

Edgeworth's series is tried in two forms. The usual form is the better for small samples. Far out in
a tail it fails, so the second form applies it to the law tilted to the point. That law's cumulants
come from the Taylor series of the cumulant generating function (Easton and Ronchetti, 1986, Journal
of the American Statistical Association 81, 420-430), and the formulas are the saddlepoint method's.
"""

import math
from fractions import Fraction
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ..._laws.base import Expandable, Law
from ..._laws.cumulants import moments_from_cumulants
from ..._laws.moves import Expansion
from ..._laws.permuted import Permuted
from ..._numerics import safe_log
from ..._types import Array, Logs, Mask, Reals
from .checked_series import CheckedSeries, SeriesTails
from .edgeworth import edgeworth_coefficients
from .saddlepoint import SaddlepointMethod
from .series import Series

_NEWTON_STEPS = 40
_NEXT_TERM_SHARE = 0.3  # of the last term of the tail's formula; the next is typically far smaller
# The ripple is summed over these frequencies, in units of one over the standard deviation. Below
# them lies the central peak. A clump's effect falls as its frequency rises, and beyond them is
# under half a percent even at a tail of 1e-10.
_FREQUENCIES = np.arange(5.0, 3000.0)


class CheckedEdgeworth(CheckedSeries):
    name = "edgeworth"
    witnesses = np.array([6.0, 6.5, 7, 7.5, 8, 9, 10, 12])

    def __init__(self, law: Permuted) -> None:
        super().__init__(law)
        self.forms = self._usual, self._tilted
        self._kappas: list[float] = []

    def _cumulants(self, order: int) -> list[float]:
        if len(self._kappas) <= order:
            self._kappas = self.law.standardized_cumulants(order)
        return self._kappas[: order + 1]

    @cached_property
    def roughness(self) -> float:
        """The ripple's size relative to the tail, per unit of the tail's logarithmic slope in z.

        A peak of height h at the frequency omega adds a wave of amplitude 2h to the density, and
        one of 2h / omega times the density to the tail. The peak's area is h * sqrt(2 pi) / sd.
        """
        omega = _FREQUENCIES / self.sd
        within = omega <= math.pi
        if np.count_nonzero(within) < 2:
            return math.inf
        heights = np.exp(self.law.log_modulus(omega[within]))
        return math.sqrt(2 / math.pi) * float((heights / _FREQUENCIES[within]).sum())

    def ripple(self, k: Array) -> Reals:
        return self.roughness * (np.abs(k + 0.5 - self.law.mean) / self.sd + 1)

    def _usual(self, order: int, k: Array, upper: Mask) -> SeriesTails:
        """Return Edgeworth's tails from the cumulants up to an order. They add no error."""
        coefficients = partial(edgeworth_coefficients, self._cumulants(order))
        answer = Series(self.law, "edgeworth", coefficients, continuity=True).tail(k, upper)
        return SeriesTails(np.where(answer.doubtful, np.nan, answer.log), np.zeros(len(k)))

    def _tilted(self, order: int, k: Array, upper: Mask) -> SeriesTails:
        """Return the tilted law's tails, with the error of the formula for a tail."""
        law = _Truncated(self.law, self._cumulants(order))
        answer, rougher = (
            SaddlepointMethod(order=terms)._evaluator(law).tail(k, upper) for terms in (2, 1)
        )
        logs = np.where(answer.doubtful, np.nan, answer.log)
        return SeriesTails(logs, _NEXT_TERM_SHARE * np.abs(logs - rougher.log))

    def log_bound(self, k: Array) -> Logs:
        order = max(self.law.series_orders)
        moment = moments_from_cumulants(list(map(Fraction, self._cumulants(order)[1:])))[order]
        return math.log(moment) - order * safe_log(np.abs(k + 0.5 - self.law.mean) / self.sd)


class _Truncated(Law, Expandable):
    """A stand-in whose cgf is the Taylor polynomial with these standardised cumulants."""

    has_closed_cgf = True
    log_bottom_mass = -math.inf
    first_gap = 0

    def __init__(self, law: Law, kappas: list[float], *, is_mirrored: bool = False) -> None:
        self.law = law
        self.kappas = kappas
        self.is_mirrored = is_mirrored
        self.top = law.top
        self.size = law.size

    def cumulants(self, order: int) -> list[Fraction]:
        mean = self.top - self.law.exact_mean if self.is_mirrored else self.law.exact_mean
        return [mean, Fraction(self.law.variance)][:order]

    @property
    def mirror(self) -> "_Truncated":
        return _Truncated(self.law, self.kappas, is_mirrored=not self.is_mirrored)

    def expand(self, target: Reals, *, conditional: bool) -> Expansion:
        """The result is NaN where the polynomial has no saddlepoint near the normal law's."""
        sd = math.sqrt(self.variance)
        z = (self.mean - target) / sd
        orders = np.arange(len(self.kappas))
        # The tilt exp(-sK) looks at the lower tail, so the odd cumulants change sign.
        signs = 1 if self.is_mirrored else (-1) ** orders
        derivatives = [signs * np.array(self.kappas) / special.factorial(orders)]
        for _ in range(4):
            derivatives.append(polynomial.polyder(derivatives[-1]))
        t = z.copy()
        for _ in range(_NEWTON_STEPS):
            excess, slope = (polynomial.polyval(t, each) for each in derivatives[1:3])
            step = np.where(slope > 0, (z - excess) / slope, np.nan)
            t += step
            if not (np.abs(step) > 1e-9 * np.abs(t)).any():
                break
        t[~(np.abs(step) <= 1e-6 * np.abs(t))] = np.nan
        cgf, _, k2, k3, k4 = (polynomial.polyval(t, each) for each in derivatives)
        return Expansion(t / sd, cgf - t * z, k2 * sd**2, k3 * sd**3, k4 * sd**4)
