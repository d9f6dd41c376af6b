"""Frequencies beyond which a tilted characteristic function is negligible, in closed form.

The laws here have a single peak at frequency 0, so they need no search for the nodes that matter.
Each function returns a frequency from which the modulus stays below exp(-precision) all the way to
pi, or pi itself if its bound shows nothing. The tilt is s > 0, and q = exp(i omega - s).
docs/derivations.md proves the three bounds, in D17.
"""

import math

import numpy as np
from scipy.special import expit

from .._types import Reals
from .integer_rule import integer_rule

# The radii y at which Cauchy's bound is tried, as powers of the best one for frequency 0.
_RADIUS_POWERS = np.array([1, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 0])
_FREQUENCIES = math.pi * 0.9 ** np.arange(400)  # the candidates, from pi down to 2e-18
_RUN_LENGTHS = np.array([1.0, 1.5, 2.0, 3.0])  # times 1 / s; later weights are hardly ever taken
_LEAST_RUN = 16  # from this length on, the bound on a run's cosines holds


def binomial_cutoff(m: int, n: int, s: float, log_total: float, precision: float) -> float:
    """Return the cut-off for the untied U of m observations against n.

    `log_total` is the logarithm of the sum of exp(-s U) over all the outcomes. With p(omega) the
    sum of q**i for i = 1..n, and any 0 < y <= 1, the bound is

        |psi(omega)| <= exp(slack(y) - y * (p(0) - |p(omega)|)).
    """
    i, weights = integer_rule(1, n)
    best_radius = math.expm1(-s * m) / math.expm1(-s * (m + n))
    log_y = math.log(best_radius) * _RADIUS_POWERS
    log_product = -(np.log(-np.expm1(log_y[:, None] - s * i)) * weights).sum(-1)
    slack = log_product - m * log_y - log_total
    p_at_zero = math.exp(-s) * math.expm1(-s * n) / math.expm1(-s)
    allowed_ratio = 1 - ((precision + slack) * np.exp(-log_y)).min() / p_at_zero
    if allowed_ratio <= 0:
        return math.pi
    too_high = np.flatnonzero(_squared_envelope(n, s, _FREQUENCIES) > allowed_ratio**2)
    return float(_FREQUENCIES[max(too_high[0] - 1, 0)])


def _squared_envelope(n: int, s: float, omega: Reals) -> Reals:
    """Return a bound on |p(omega) / p(0)|**2 that decreases with omega."""
    ripple = np.sin(np.minimum(n * omega, math.pi) / 2) / math.sinh(min(n * s / 2, 300))
    return (1 + ripple**2) / (1 + (np.sin(omega / 2) / math.sinh(s / 2)) ** 2)


def geometric_cutoff(n: int, size: int, other_groups: int, s: float, precision: float) -> float:
    """Return the cut-off for a q-multinomial law whose largest group has n of `size` items.

    Each of the other groups divides by 1 - q. With C the sum of log coth(s j / 2) over
    j = n + 1..size, the bound is

        |psi(omega)| <= exp(C) * (1 + (sin(omega / 2) / sinh(s / 2))**2) ** (-other_groups / 2).
    """
    j, weights = integer_rule(1, size - n)
    log_ripples = -float(np.log(np.tanh(s * (n + j) / 2)) @ weights)
    exponent = min(2 * (precision + log_ripples) / other_groups, 700)
    sine = math.sinh(s / 2) * math.sqrt(math.expm1(exponent))
    return 2 * math.asin(min(sine, 1))


def consecutive_cutoff(first: int, last: int, s: float, variance: float, precision: float) -> float:
    """Return the cut-off for the weights first..last, each with its own coin.

    `variance` is that of their tilted sum. The first k weights each have a tilted variance of at
    least v, which is that of the last of them, and the bound is

        |psi(omega)| <= exp(-v * k * min((k * omega)**2 / 30, 1 / 2)).
    """
    k = np.clip(np.floor(_RUN_LENGTHS / s), 1, last - first + 1)
    logit = s * (first + k - 1)
    v = expit(logit) * expit(-logit)
    usable = (k >= _LEAST_RUN) & (v * k >= 2 * precision)
    if not usable.any():
        return math.pi
    cutoff = float(np.sqrt(30 * precision / (v * k**3)[usable]).min())
    if cutoff * last <= math.pi:
        # Up to here 1 - cos(x) >= 2 (x / pi)**2 holds for every weight, and gives more.
        cutoff = min(cutoff, math.pi * math.sqrt(precision / (2 * variance)))
    return min(cutoff, math.pi)
