"""Tails of large smooth laws, by plain Fourier inversion in extended precision.

Only frequencies near zero are summed, so a law must have no other peak: it needs a large
sample, and either no ties or many tie groups of unequal sizes.
"""

import mpmath
import numpy as np
from scipy import optimize, special

HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < 1e-18
PI = 4 * np.arctan(np.longdouble(1))


def _log_choose(n, k):
    with mpmath.workdps(40):
        value = mpmath.loggamma(n + 1) - mpmath.loggamma(k + 1) - mpmath.loggamma(n - k + 1)
        return np.longdouble(mpmath.nstr(value, 30))


def _invert(log_generating, x, s, sd):
    """log P(T <= x) from z -> log E exp(-zT), for a tilt s of at least 2 / sd."""
    period = round(25 * sd)
    zs = np.longdouble(s) + 2j * PI * np.arange(50) / period
    logs = np.array([log_generating(z) + z * x for z in zs])
    terms = (np.exp(logs - logs[0].real) / (1 - np.exp(-zs))).real
    assert abs(terms[-1]) < 1e-18 * terms[0]
    return float(np.log((2 * terms.sum() - terms[0]) / period) + logs[0].real)


def _tilt(scores, counts, m, x):
    """A tilt (s, shift) near the saddlepoint, the tilted sd of the sum, and that of the count."""
    size, scores = counts.sum(), scores.astype(float)

    def state(s):
        def surplus(shift):
            return counts @ special.expit(shift - s * scores) - m

        shift = optimize.brentq(surplus, -40, 40 + s * scores.max(), xtol=1e-12) if m else 0.0
        p = special.expit(shift - s * scores)
        v = counts * p * (1 - p)
        centre = v @ scores / v.sum() if m else 0.0
        return (counts * p) @ scores, shift, np.sqrt(v @ (scores - centre) ** 2), v.sum(), centre

    least = 2 / state(0)[2]
    s = least
    if state(least)[0] > x:
        s = np.exp(optimize.brentq(lambda u: state(np.exp(u))[0] - x, np.log(least), 2, xtol=1e-6))
    assert size > 500
    return s, *state(s)[1:]


def rank_sum_logcdf(u, m, n):
    s, _, sd, _, _ = _tilt(np.arange(m + n), np.ones(m + n), m, u + m * (m - 1) // 2)
    j, log_total = np.arange(1, m + 1, dtype=np.longdouble), _log_choose(m + n, m)

    def log_generating(z):
        return np.log(np.expm1(-z * (n + j)) / np.expm1(-z * j)).sum() - log_total

    return _invert(log_generating, u, s, sd)


def signed_logcdf(x, weights, counts):
    s, _, sd, _, _ = _tilt(weights, counts, None, x)
    return _invert(lambda z: (counts * np.log((1 + np.exp(-z * weights)) / 2)).sum(), x, s, sd)


def subset_logcdf(x, scores, counts, m):
    s, shift, sd, count_variance, centre = _tilt(scores, counts, m, x)
    circle, log_total = round(12 * count_variance**0.5), _log_choose(int(counts.sum()), m)

    def log_generating(z):
        peak = round(float(z.imag * centre * circle / (2 * PI)))
        log_y = shift + 2j * PI * (peak + np.arange(-20, 21)) / circle
        logs = (counts * np.log(1 + np.exp(log_y[:, None] - z * scores))).sum(-1) - m * log_y
        return logs[20] + np.log(np.exp(logs - logs[20]).sum() / circle) - log_total

    return _invert(log_generating, x, s, sd)
