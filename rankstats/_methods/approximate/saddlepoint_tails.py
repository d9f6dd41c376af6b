"""Formulas for a tail and for a point, from a saddlepoint expansion `e`.

All of them return logarithms, or terms that go into one. docs/formulas.md writes them out with the
same symbols, and gives their sources.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._laws.moves import Expansion
from ..._numerics import LOG_ROOT_2PI, log_complement, safe_log
from ..._types import Logs, Numbers, Reals
from .series import mills_ratio


class Corrections(NamedTuple):
    """What turns 1 - Phi(w) into the tail. Each is smooth in w, but computed as 0/0 at w = 0."""

    first: Reals  # Lugannani and Rice's 1/z - 1/w
    second: Reals  # its next term
    shift: Reals  # Barndorff-Nielsen's log(z/w) / w


def signed_root(e: Expansion) -> Reals:
    """Return w, the signed root of minus twice the exponent."""
    return np.sign(e.s) * np.sqrt(np.maximum(-2 * e.exponent, 0))


def density_correction(e: Expansion) -> Reals:
    """Return the relative term of order 1/N in the saddlepoint density."""
    skew = e.k3 / e.k2
    k2 = e.k2
    return (e.k4 / k2 / 8 + e.a1 * skew / 2 - 5 * skew * skew / 24 - e.a2 / 2) / k2 + e.remainder


def strain(e: Expansion) -> Reals:
    """Return the terms of `density_correction` added without their signs, so that none hides
    another.
    """
    skew = e.k3 / e.k2
    k2 = e.k2
    terms = abs(e.k4) / k2 / 8 + abs(e.a1 * skew) / 2 + 5 * skew * skew / 24 + np.abs(e.a2) / 2
    return terms / k2 + np.abs(e.remainder)


def log_density(e: Expansion) -> Logs:
    """Return the log of the leading term of the saddlepoint density."""
    return e.exponent + e.log_amplitude - LOG_ROOT_2PI - np.log(e.k2) / 2


def corrections(e: Expansion, form: str) -> Corrections:
    """Return the corrections for a tail whose integrand has the factor h(s).

    The `form` "smooth" has h = 1 / s. The form "point" has 1 / (1 - exp(-s)), at a support point.
    The form "midpoint" has 1 / (2 sinh(s / 2)), between two. Only the first and last have a second
    term.
    """
    s = e.s
    w = signed_root(e)
    if form == "smooth":
        inverse = s
        slope = -1 / s
        bend = 2 / (s * s)
    else:
        inverse = -np.expm1(-s) if form == "point" else 2 * np.sinh(s / 2)
        slope = -0.5 / np.tanh(s / 2)
        bend = 2 * slope * slope - 0.25
    z = inverse * np.sqrt(e.k2) * np.exp(-e.log_amplitude)
    pole_terms = (slope * (e.k3 / e.k2 - 2 * e.a1) - bend) / (2 * e.k2)
    second = (density_correction(e) + pole_terms) / z + 1 / w**3
    return Corrections(1 / z - 1 / w, second, np.log(z / w) / w)


def lugannani_rice(w: Reals, c: Corrections, order: int) -> Reals:
    """Return the log of the tail 1 - Phi(w) + phi(w) * (the corrections)."""
    bracket = mills_ratio(w) + c.first + (c.second if order == 2 else 0)
    return safe_log(bracket) - w * w / 2 - LOG_ROOT_2PI


def barndorff_nielsen(w: Reals, c: Corrections, order: int) -> Reals:
    """Return the log of the tail 1 - Phi(w + shift)."""
    root = w + c.shift
    if order == 2:
        # Move the root by what 1 - Phi(root) lacks of the second-order Lugannani-Rice value.
        included = c.shift**3 * special.hyp1f1(3, 4, -w * c.shift) / 6
        root = root - (c.second - included) * np.exp(w * c.shift)
    return special.log_ndtr(-root)


def _esscher(v: Reals, k: int) -> Reals:
    """Return Jin and Robinson's W_k, which is (-v)**k times the relative rest of Mills' ratio's
    expansion.
    """
    kept = (k + 1) // 2
    large = np.maximum(v, 10)
    signed = [(-1) ** i * math.prod(range(1, 2 * i, 2)) for i in range(kept + 25)]
    mills = mills_ratio(v)
    direct = v**k * mills - sum(signed[i] * v ** (k - 2 * i - 1) for i in range(kept))
    # That difference cancels for large v, where the expansion's later terms give it directly.
    rest = sum(float(signed[i]) * large ** (k - 2 * i - 1) for i in range(kept, len(signed)))
    return (-1) ** k * np.where(v < 10, direct, rest) / mills


def _tilted_normal(e: Expansion) -> tuple[Reals, Reals]:
    """Return s times the tilted sd, and the log tail if the tilted law were normal."""
    v = np.maximum(e.s, 0) * np.sqrt(e.k2)
    return v, e.exponent + e.log_amplitude + np.log(mills_ratio(v)) - LOG_ROOT_2PI


def indirect_edgeworth(e: Expansion, order: int) -> Reals:
    """Return the log tail from an Edgeworth expansion of the tilted law."""
    v, leading = _tilted_normal(e)
    if order == 1:
        return leading
    sd = np.sqrt(e.k2)
    skew = e.k3 / e.k2 / sd
    kurtosis = (e.k4 + 4 * e.a1 * e.k3) / e.k2 / e.k2
    weights = {1: e.a1 / sd, 2: e.a2 / e.k2 / 2, 3: skew / 6, 4: kurtosis / 24, 6: skew**2 / 72}
    factor = 1 + e.remainder + sum(weight * _esscher(v, k) for k, weight in weights.items())
    return leading + safe_log(factor)


def froda_van_eeden(e: Expansion, order: int, variance: float, kurtosis: float) -> Reals:
    """Return the log tail of the untied rank sum, with the tilted skewness taken from the law's
    kurtosis.
    """
    v, leading = _tilted_normal(e)
    if order == 1:
        return leading
    skew = kurtosis * e.s * math.sqrt(variance) * (e.k2 / variance) ** -1.5
    return leading + safe_log(1 + skew * _esscher(v, 3) / 8)


def within_bounds(logs: Logs, log_least: Logs, log_other_end: Numbers) -> Reals:
    """Return log tails clipped to what is possible: a tail holds its own end of the support, and
    not the other.
    """
    return np.minimum(np.maximum(logs, log_least), log_complement(log_other_end))
