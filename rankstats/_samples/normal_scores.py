"""Expected order statistics of a normal sample."""

import math

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from .._numerics import LOG_ROOT_2PI, chunks
from .._types import Array, Reals

_SERIES_FROM_RANK = 1000  # the series' error is about rank**-6
_SERIES_TERMS = 10


def expected_normal_order(ranks: Array, size: int) -> Reals:
    """E ndtri(U) for U ~ Beta(rank, size + 1 - rank), for increasing ranks in the lower half."""
    split = int(ranks.searchsorted(_SERIES_FROM_RANK))
    low, high = ranks[:split], ranks[split:]
    parts = [_by_quadrature(low[rows], size) for rows in chunks(len(low), 400)]
    parts += [_by_series(high[rows], size) for rows in chunks(len(high), 4)]
    return np.concatenate(parts)


def _by_quadrature(ranks: Array, size: int) -> Reals:
    p = ranks[:, None] / (size + 1)
    centre = special.ndtri(p)
    sd = np.sqrt(p * (1 - p) / (size + 2)) * np.exp(centre**2 / 2 + LOG_ROOT_2PI)
    offsets = sd * np.arange(-40, 16, 0.2)
    z = centre + offsets
    logs = (ranks[:, None] - 1) * special.log_ndtr(z) - z * z / 2
    logs += (size - ranks[:, None]) * special.log_ndtr(-z)
    weights = np.exp(logs - logs.max(-1, keepdims=True))
    return centre[:, 0] + (weights * offsets).sum(-1) / weights.sum(-1)


def _by_series(ranks: Array, size: int) -> Reals:
    """Taylor's series of ndtri about the mean of U, with U's central moments."""
    p = ranks / (size + 1)
    z = special.ndtri(p)
    slope = np.exp(z * z / 2 + LOG_ROOT_2PI)
    # The k-th derivative is slope**k times a polynomial in z; `moment` carries the power.
    total, derivative = z.copy(), np.array([1.0])
    previous, moment = np.ones_like(p), np.zeros_like(p)
    for k in range(1, _SERIES_TERMS):
        following = k * slope * ((1 - 2 * p) * moment + p * (1 - p) * slope * previous)
        previous, moment = moment, following / (size + 1 + k)
        derivative = polynomial.polyadd(
            polynomial.polyder(derivative), k * polynomial.polymulx(derivative)
        )
        total += polynomial.polyval(z, derivative) * moment / math.factorial(k + 1)
    return total
