"""An urn of many groups as a few, which give the same sums of smooth functions of the score.

The largest group stays as it is. The others become the points of their own Gauss rule, whose
weights are positive, so that the result is again an urn, with fractional counts. The rule is exact
for polynomials up to degree 31 (Golub and Welsch, 1969, Mathematics of Computation 23, 221-230).

Under the tilt s, an item's terms are singular only at a distance of pi / |s| from the real scores.
Let the pooled scores lie within h of their middle. If |s| h <= 3, the terms are analytic in the
Bernstein ellipse with the parameter 2.4, and the rule's error is about 2.4**-32, which is 1e-12
(Trefethen, 2013, theorem 19.3).
"""

from typing import NamedTuple

import numpy as np

from .._types import Counts, Reals, Scores

POINTS = 16
MAX_TILT = 3.0  # times the half range


class PooledUrns(NamedTuple):
    """A row for each urn, whose scores increase."""

    scores: Reals
    counts: Reals
    half_range: Reals  # of the scores that were pooled


def pooled_urns(scores: Scores, counts: Counts) -> PooledUrns:
    """Return the pooled urns. Each must have many more than `POINTS` groups."""
    largest = np.arange(len(scores)), counts.argmax(-1)
    others = counts.astype(float)
    others[largest] = 0
    lowest = np.where(others > 0, scores, scores[:, -1:]).min(-1, keepdims=True)
    highest = np.where(others > 0, scores, 0).max(-1, keepdims=True)
    middle = (highest + lowest) / 2
    half_range = (highest - lowest) / 2
    places, shares = _gauss_rule((scores - middle) / half_range, others)
    points = np.column_stack([middle + half_range * places, scores[largest]])
    weights = np.column_stack([shares * others.sum(-1, keepdims=True), counts[largest]])
    order = points.argsort()
    points, weights = (np.take_along_axis(each, order, 1) for each in (points, weights))
    return PooledUrns(points, weights, half_range[:, 0])


def _gauss_rule(places: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """Return each row's points and their shares, from its orthogonal polynomials' recurrence."""
    jacobi = np.zeros((len(places), POINTS + 1, POINTS + 1))
    # These are the last two polynomials at the places, times the roots of the weights.
    current = np.sqrt(weights / weights.sum(-1, keepdims=True))
    previous = np.zeros_like(current)
    norm = np.zeros((len(places), 1))
    for k in range(POINTS):
        following = places * current - norm * previous
        jacobi[:, k, k] = np.einsum("ij,ij->i", following, current)
        following -= jacobi[:, k, k, None] * current
        norm = np.sqrt(np.einsum("ij,ij->i", following, following))[:, None]
        jacobi[:, k + 1, k] = norm[:, 0]
        previous, current = current, following / norm
    points, vectors = np.linalg.eigh(jacobi[:, :POINTS, :POINTS])
    return points, vectors[:, 0] ** 2
