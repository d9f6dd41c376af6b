"""Tail and point formulas from a saddlepoint expansion. docs/formulas.md writes them out."""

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
    return np.sign(e.s) * np.sqrt(np.maximum(-2 * e.exponent, 0))


def density_correction(e: Expansion) -> Reals:
    """The relative term of order 1/N in the saddlepoint density."""
    skew, k2 = e.k3 / e.k2, e.k2
    return (e.k4 / k2 / 8 + e.a1 * skew / 2 - 5 * skew * skew / 24 - e.a2 / 2) / k2 + e.remainder


def strain(e: Expansion) -> Reals:
    """The terms of `density_correction` added without their signs, so that none hides another."""
    skew, k2 = e.k3 / e.k2, e.k2
    terms = abs(e.k4) / k2 / 8 + abs(e.a1 * skew) / 2 + 5 * skew * skew / 24 + np.abs(e.a2) / 2
    return terms / k2 + np.abs(e.remainder)


def log_density(e: Expansion) -> Logs:
    return e.exponent + e.log_amplitude - LOG_ROOT_2PI - np.log(e.k2) / 2


def corrections(e: Expansion, kernel: str) -> Corrections:
    """`kernel` is the tail's pole h(s): "smooth" 1/s, "point" 1/(1 - exp(-s)) at a support point,
    or "midpoint" 1/(2 sinh(s/2)) between two. Only the first and last have a second term."""
    s, w = e.s, signed_root(e)
    if kernel == "smooth":
        inverse, slope, bend = s, -1 / s, 2 / (s * s)
    else:
        inverse = -np.expm1(-s) if kernel == "point" else 2 * np.sinh(s / 2)
        slope = -0.5 / np.tanh(s / 2)
        bend = 2 * slope * slope - 0.25
    z = inverse * np.sqrt(e.k2) * np.exp(-e.log_amplitude)
    pole_terms = (slope * (e.k3 / e.k2 - 2 * e.a1) - bend) / (2 * e.k2)
    second = (density_correction(e) + pole_terms) / z + 1 / w**3
    return Corrections(1 / z - 1 / w, second, np.log(z / w) / w)


def lugannani_rice(w: Reals, c: Corrections, order: int) -> Reals:
    bracket = mills_ratio(w) + c.first + (c.second if order == 2 else 0)
    return safe_log(bracket) - w * w / 2 - LOG_ROOT_2PI


def barndorff_nielsen(w: Reals, c: Corrections, order: int) -> Reals:
    root = w + c.shift
    if order == 2:
        # Move the root by what 1 - Phi(root) lacks of the second-order Lugannani-Rice value.
        included = c.shift**3 * special.hyp1f1(3, 4, -w * c.shift) / 6
        root = root - (c.second - included) * np.exp(w * c.shift)
    return special.log_ndtr(-root)


def _esscher(v: Reals, k: int) -> Reals:
    """Jin and Robinson's W_k: (-v)**k times the relative rest of Mills' ratio's expansion."""
    kept, large = (k + 1) // 2, np.maximum(v, 10)
    signed = [(-1) ** i * math.prod(range(1, 2 * i, 2)) for i in range(kept + 25)]
    mills = mills_ratio(v)
    direct = v**k * mills - sum(signed[i] * v ** (k - 2 * i - 1) for i in range(kept))
    # That difference cancels for large v, where the expansion's later terms give it directly.
    rest = sum(float(signed[i]) * large ** (k - 2 * i - 1) for i in range(kept, len(signed)))
    return (-1) ** k * np.where(v < 10, direct, rest) / mills


def _tilted_normal(e: Expansion) -> tuple[Reals, Reals]:
    v = np.maximum(e.s, 0) * np.sqrt(e.k2)
    return v, e.exponent + e.log_amplitude + np.log(mills_ratio(v)) - LOG_ROOT_2PI


def indirect_edgeworth(e: Expansion, order: int) -> Reals:
    v, leading = _tilted_normal(e)
    if order == 1:
        return leading
    sd = np.sqrt(e.k2)
    skew, kurtosis = e.k3 / e.k2 / sd, (e.k4 + 4 * e.a1 * e.k3) / e.k2 / e.k2
    weights = {1: e.a1 / sd, 2: e.a2 / e.k2 / 2, 3: skew / 6, 4: kurtosis / 24, 6: skew**2 / 72}
    factor = 1 + e.remainder + sum(weight * _esscher(v, k) for k, weight in weights.items())
    return leading + safe_log(factor)


def froda_van_eeden(e: Expansion, order: int, variance: float, kurtosis: float) -> Reals:
    v, leading = _tilted_normal(e)
    if order == 1:
        return leading
    skew = kurtosis * e.s * math.sqrt(variance) * (e.k2 / variance) ** -1.5
    return leading + safe_log(1 + skew * _esscher(v, 3) / 8)


def within_bounds(logs: Logs, log_least: Logs, log_other_end: Numbers) -> Reals:
    """A tail holds its own end of the support, and not the other."""
    return np.minimum(np.maximum(logs, log_least), log_complement(log_other_end))
