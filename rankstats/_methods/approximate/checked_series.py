"""The series that the default method tries on a permutation law, with an estimate of its error.

Edgeworth's series is tried in two forms, each with more and more cumulants. The usual form is the
better for small samples. Far out in a tail it fails, so the second form applies it to the law
tilted to the point. That law's cumulants come from the Taylor series of the cumulant generating
function (Easton and Ronchetti, 1986, Journal of the American Statistical Association 81, 420-430),
and the formulas are those of the saddlepoint method.

The estimate of the relative error has two parts. One is the change that the last terms made. The
other is the ripple that clumps of values put into the true tail, which no smooth formula follows.
Successive terms can agree with each other and all miss the ripple, so that part is essential.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from ..._laws.base import Expandable, Law
from ..._laws.cumulants import moments_from_cumulants
from ..._laws.moves import Expansion
from ..._laws.permuted import Permuted
from ..._numerics import LOG_MAX_COUNT, safe_log
from ..._types import Array, Logs, Mask, Reals
from .edgeworth import edgeworth_coefficients
from .saddlepoint import SaddlepointMethod
from .series import Series

_NEWTON_STEPS = 40
_EARLY_MARGIN = 5  # a series stops early if its last change is so many times smaller than need be
_EARLIER_SHARE = 0.3  # of the change before the last, which is the least that the last counts as
_FEW_CUMULANTS = 6  # up to here the change before the last is from the normal law, and says little
_NEXT_TERM_SHARE = 0.3  # of the last term of the tail's formula; the next is typically far smaller
# The ripple is summed over these frequencies, in units of one over the standard deviation. Below
# them lies the central peak. A clump's effect falls as its frequency rises, and beyond them is
# under half a percent even at a tail of 1e-10.
_FREQUENCIES = np.arange(5.0, 3000.0)


class SeriesTails(NamedTuple):
    logs: Logs
    errors: Reals  # estimated, and relative; inf where the series has no value


class CheckedSeries:
    """The series of one law, with as many cumulants as each point needs."""

    def __init__(self, law: Permuted) -> None:
        self.law = law
        self.sd = math.sqrt(law.variance)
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

    def tail(self, k: Array, upper: Mask, wanted: Callable[[Logs], Reals]) -> SeriesTails:
        """Return the tails from the first series whose error is well within what `wanted` asks, or
        else from the one whose error is least.
        """
        best = SeriesTails(np.full(len(k), np.nan), np.full(len(k), np.inf))
        ripple = self.roughness * (np.abs(k + 0.5 - self.law.mean) / self.sd + 1)
        if self.roughness == math.inf:
            return best
        # For each form and point: the last value, and the change that led to it.
        last_logs, last_changes = np.full((2, 2, len(k)), np.nan)
        rows = np.arange(len(k))
        for order in self.law.series_orders:
            for form, evaluate in enumerate((self._usual, self._tilted)):
                logs, errors = evaluate(order, k[rows], upper[rows])
                change = np.abs(logs - last_logs[form, rows])
                # Two values can agree by chance, so the change before the last counts too.
                earlier = _EARLIER_SHARE * last_changes[form, rows] if order > _FEW_CUMULANTS else 0
                errors += np.maximum(change, earlier) + ripple[rows]
                last_logs[form, rows] = logs
                last_changes[form, rows] = change
                is_better = errors < best.errors[rows]
                best.logs[rows[is_better]] = logs[is_better]
                best.errors[rows[is_better]] = errors[is_better]
                # More terms cannot reduce the ripple.
                settled = np.maximum(wanted(best.logs[rows]), ripple[rows]) / _EARLY_MARGIN
                rows = rows[~(best.errors[rows] - ripple[rows] < settled)]
                if not len(rows):
                    return best
        return best

    def _usual(self, order: int, k: Array, upper: Mask) -> SeriesTails:
        """Return Edgeworth's tails from the cumulants up to an order, with no error of their own."""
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
        """Return a sure bound on the log of the tail beyond each k, by Markov's inequality (D34)."""
        order = max(self.law.series_orders)
        moment = moments_from_cumulants(list(map(Fraction, self._cumulants(order)[1:])))[order]
        return math.log(moment) - order * safe_log(np.abs(k + 0.5 - self.law.mean) / self.sd)


def beta_tail(law: Permuted, k: Array, upper: Mask) -> Logs:
    """Return the log tails of the beta law that has this law's range, mean and variance.

    This is Pitman's (1937) approximation, and for Spearman's statistic it is the usual t test. It
    serves far beyond the series' reach. A tail is at least the chance of its last value.
    """
    width = law.top + 1.0
    below = (law.mean + 0.5) / width
    above = float(law.top - law.exact_mean + Fraction(1, 2)) / width
    trials = max(below * above * width * width / law.variance - 1, 1e-3)
    a = trials * np.where(upper, above, below)
    b = trials * np.where(upper, below, above)
    x = np.where(upper, law.top - k, k + 1) / width
    logs = safe_log(special.betainc(a, b, x))
    if (tiny := logs < -LOG_MAX_COUNT).any():
        a, b, x = a[tiny], b[tiny], x[tiny]
        # The terms of the incomplete beta function's series fall off about geometrically.
        leading = special.xlogy(a, x) + special.xlog1py(b, -x) - np.log(a) - special.betaln(a, b)
        logs[tiny] = leading - np.log1p(-x * (a + b) / (a + 1))
    ends = [law.log_end_mass(upper=side) for side in (True, False)]
    return np.maximum(logs, np.where(upper, *ends))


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
