"""An approximate confidence interval for the superiority, P(X > Y) + P(X = Y) / 2.

The estimate t = U / (m n) is the mean of the placements of x: for each of its values, the share of
y that lies below it. It is also the mean of those of y, counted from above. Its variance is
estimated by v_x + v_y, where each v is the sample variance of one sample's placements over that
sample's size (Sen, 1967; Brunner and Munzel, 2000).

That variance is far too small when a small sample happens to miss a rare kind of value, and is 0
when the samples are separated. So, as in Wilson's (1927) interval for a proportion, a candidate
value is judged by the variance that the estimate would have if the candidate were true. A candidate
u t, with u < 1, is true if a share 1 - u of the population of x lies below all of y, and has gone
unseen. The variance is then

    u v_x + u (1 - u) t^2 / m + u^2 v_y.

The lower limit is the candidate that lies z of these standard deviations below t. The unseen values
could as well be those of y, so the lower of the two limits is taken. The upper limit follows by
exchanging the samples. docs/accuracy.md has the coverage.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._samples.ties import Ties
from ..._types import Counts, Reals


class _Placements(NamedTuple):
    """What one sample adds to the variance of the estimate, in each row."""

    size: int
    variance: Reals  # of the mean of its placements


def superiority_limits(ties: Ties, alpha: float, alternative: str) -> tuple[Reals, Reals]:
    """Return the lower and the upper limit for each row, at the level 1 - alpha."""
    x = ties.marked.astype(np.int64)
    y = ties.counts - x
    estimate, of_x = _placements(x, y)
    complement, of_y = _placements(y, x)
    z = -special.ndtri(alpha / 2 if alternative == "two-sided" else alpha)
    low = _lower_limit(estimate, of_x, of_y, z)
    high = 1 - _lower_limit(complement, of_x, of_y, z)
    if z < 0:  # a one-sided level under one half puts the limit beyond the estimate
        low, high = high, low
    if alternative == "less":
        low = np.zeros_like(low)
    if alternative == "greater":
        high = np.ones_like(high)
    return low, high


def _placements(own: Counts, other: Counts) -> tuple[Reals, _Placements]:
    """Return the mean placement of the sample `own`, and what that sample adds to the variance.

    The arguments are the two samples' counts in each tie group.
    """
    size = int(own[0].sum())
    placements = (other.cumsum(-1) - other / 2) / other[0].sum()
    mean = (own * placements).sum(-1) / size
    if size == 1:
        # One value gives no estimate of the variance. So we take the greatest variance that a
        # quantity between 0 and 1 can have with this mean.
        return mean, _Placements(size, mean * (1 - mean))
    squares = (own * (placements - mean[:, None]) ** 2).sum(-1)
    return mean, _Placements(size, squares / (size - 1) / size)


def _lower_limit(estimate: Reals, first: _Placements, second: _Placements, z: float) -> Reals:
    def with_unseen_values(own: _Placements, other: _Placements) -> Reals:
        # The limit solves t^2 (1 - u)^2 = z^2 variance(u). That is a u^2 - b u + c = 0, which has
        # one root from 0 up to 1. The discriminant is expanded, so that no digits cancel.
        c = estimate**2
        spread = z**2 * (own.variance + c / own.size)
        b = 2 * c + spread
        discriminant = spread**2 + 4 * c * z**2 * (own.variance + other.variance)
        return estimate * 2 * c / np.where(c > 0, b + np.sqrt(discriminant), 1)

    return np.minimum(with_unseen_values(first, second), with_unseen_values(second, first))
