"""Sums of a smooth function over millions of integers, from a few hundred of its values (D16)."""

from functools import lru_cache

import numpy as np

from .._types import Reals

# A function of j * (s - i omega) that is singular only on the imaginary axis suits the rule, for
# frequencies omega up to this multiple of the tilt s.
RULE_SLOPE = 2
_POINTS = 16  # in each panel
_PLAIN_UP_TO = 96  # a panel of smaller integers would hold hardly more of them than its points


@lru_cache(maxsize=64)
def integer_rule(first: int, last: int) -> tuple[Reals, Reals]:
    """Return points and weights such that sum(weights * f(points)) = f(first) + ... + f(last).

    The range is cut into panels that grow by half, each with the Gauss rule of the uniform law on
    its integers. That is exact to rounding for any f whose singularities lie 25 degrees or more off
    the real axis, or beyond 1.3 * last.
    """
    plain_end = last if last - first < 3 * _PLAIN_UP_TO else max(first - 1, _PLAIN_UP_TO)
    edges = [plain_end + 1]
    while edges[-1] <= last:
        edges.append(edges[-1] * 3 // 2)
    edges[-1] = last + 1
    leftover_start = last + 1
    if len(edges) > 1 and edges[-1] - edges[-2] <= _POINTS:
        edges.pop()
        leftover_start = edges[-1]
    plain = np.concatenate([np.arange(first, plain_end + 1), np.arange(leftover_start, last + 1)])

    starts = np.array(edges[:-1], dtype=float)[:, None]
    lengths = np.diff(edges).astype(float)[:, None]
    k = np.arange(1, _POINTS)
    jacobi = np.zeros((len(starts), _POINTS, _POINTS))
    jacobi[:, k, k - 1] = k / 2 * np.sqrt((lengths**2 - k**2) / (4 * k**2 - 1))
    roots, vectors = np.linalg.eigh(jacobi)
    points = np.concatenate([plain.astype(float), (starts + (lengths - 1) / 2 + roots).ravel()])
    weights = np.concatenate([np.ones(len(plain)), (lengths * vectors[:, 0] ** 2).ravel()])
    points.flags.writeable = weights.flags.writeable = False
    return points, weights
