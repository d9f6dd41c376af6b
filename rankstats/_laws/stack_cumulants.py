"""The standardised cumulants of many laws at once, in floating point.

cumulants.py works in fractions, because a cumulant is a tiny difference of moments. That is too
slow for a batch, so here the cancellation is avoided instead.

If each item is taken independently with the chance p, the cumulant generating function is

    K(t, p) = sum over r of c_r(p) * S_r * t**r,

where S_r is the scores' r-th power sum, and c_r(p) is a coin's r-th cumulant over r!. Every moment
is then a polynomial in p. Drawing m of N items turns p**j into the ratio of falling factorials
(m)_j / (N)_j. That is a linear rule, so it can be written as a weighted mean over some complex
values of p on a small circle round p0 = m / N. The generating function of the draw is therefore

    K(t, p0) + log(mean of exp(K(t, p) - K(t, p0))).

The second term is a small correction, and nothing large cancels in it.
"""

import numpy as np
from scipy import special

from .._numerics import chunks, exp_series, log_series
from .._types import Array, Complexes, Counts, Indices, Reals, Scores

_MAX_ORDER = 24  # up to here, a series on these cumulants is within about 1e-13 of the exact one


def signs_cumulants(weights: Scores, counts: Counts, order: int) -> Reals:
    """Return the cumulants 0..order of each row's standardised sum, with a column for each row."""
    sums = _power_sums(weights.astype(float), counts, order)
    return _as_cumulants(_coin_terms(np.array([0.5]), order) * sums * 2.0 ** _orders(order))


def draw_cumulants(
    scores: Scores, counts: Counts, urn: Indices, quota: Counts, order: int
) -> Reals:
    """Return the same for the sum of quota[i] items from the urn numbered urn[i].

    A column is NaN where the mean over the circle would lose digits. That is so if the order is
    very high, or over twice the number of items that are drawn or left.
    """
    items = counts.sum(-1, keepdims=True)
    offsets = (scores - np.take_along_axis(scores, counts.argmax(-1)[:, None], 1)).astype(float)
    sums = _power_sums(offsets - (counts * offsets).sum(-1, keepdims=True) / items, counts, order)
    size = items[urn, 0]
    terms = np.full((order + 1, len(urn)), np.nan)
    laws = np.flatnonzero((2 * np.minimum(quota, size - quota) >= order) & (order <= _MAX_ORDER))
    for part in (laws[each] for each in chunks(len(laws), order * order // 2, 1 << 15)):
        terms[:, part] = _draw_terms(sums[:, urn[part]], size[part], quota[part])
    return _as_cumulants(terms)


def _orders(order: int) -> Indices:
    return np.arange(order + 1)[:, None]


def _power_sums(scores: Reals, counts: Counts, order: int) -> Reals:
    """Return each row's power sums, in the unit that makes the second one 1."""
    squares = (counts * scores**2).sum(-1, keepdims=True)
    scores = np.where(counts > 0, scores / np.sqrt(np.where(squares > 0, squares, 1)), 0)
    sums = np.zeros((order + 1, len(scores)))
    terms = counts * scores
    for row in sums[2:]:
        terms *= scores
        terms.sum(-1, out=row)
    return sums


def _coin_terms(p: Array, order: int) -> Array:
    """Return c_r(p) for r = 0..order, along a new first axis.

    The derivative y of log(1 - p + p exp(t)) obeys y' = y (1 - y), which gives its Taylor series.
    """
    y = np.zeros((order, *p.shape), dtype=p.dtype)
    y[0] = p
    for n in range(order - 1):
        y[n + 1] = (y[n] - (y[: n + 1] * y[n::-1]).sum(0)) / (n + 1)
    return np.concatenate([np.zeros_like(y[:1]), (y.T / np.arange(1, order + 1)).T])


def _circle(size: Counts, quota: Counts, order: int) -> tuple[Complexes, Complexes]:
    """Return the values of p, and their weights in the mean, with a column for each draw.

    Only the upper half of the circle is returned, so the mean is the real part of the sum.
    """
    p = quota / size
    # These are the central moments of the rule, which are those of a beta law with the parameters
    # -m and -(N - m).
    moments = np.zeros((order + 1, len(p)))
    moments[0] = 1
    for j in range(1, order):
        lower = p * (1 - p) * moments[j - 1] + (1 - 2 * p) * moments[j]
        moments[j + 1] = -j / (size - j) * lower
    # With this radius, no weight is much above the mean of them all.
    radius = (np.abs(moments[2:]) ** (1 / _orders(order)[2:])).max(0)
    count = order + 1 + order % 2  # which is odd, and exceeds the polynomials' degree
    weights = np.fft.rfft(moments / radius ** _orders(order), count, axis=0) / count
    weights[1:] *= 2
    return p + radius * np.exp(2j * np.pi / count * _orders(count // 2)), weights


def _draw_terms(sums: Reals, size: Counts, quota: Counts) -> Reals:
    """Return the Taylor coefficients of each standardised draw's cumulant generating function."""
    order = len(sums) - 1
    # The items left out have the opposite sum, and the smaller rate keeps more digits.
    sign = np.where(2 * quota > size, -1.0, 1.0)
    quota = np.minimum(quota, size - quota)
    sums = sums * (sign * np.sqrt((size - 1) / quota * size / (size - quota))) ** _orders(order)

    pairs, which = np.unique(size << 31 | quota, return_inverse=True)
    size, quota = np.divmod(pairs, 1 << 31)
    points, weights = _circle(size, quota, order)
    independent = _coin_terms(quota / size, order)
    changes = _coin_terms(points, order) - independent[:, None]
    ratios = exp_series(changes[..., which] * sums[:, None])
    mean = np.einsum("rij,ij->rj", ratios, weights[:, which]).real
    return independent[:, which] * sums + log_series(mean)


def _as_cumulants(terms: Reals) -> Reals:
    cumulants = terms * special.factorial(_orders(len(terms) - 1))
    cumulants[:3] = [[0], [0], [1]]
    return cumulants
