"""Very many groups pooled into a few Chebyshev points, over which their product is the same."""

import math
from typing import NamedTuple

import numpy as np

from ...._numerics import chunks, run_starts
from ...._types import Counts, Ints, Mask, Reals, Scores

_DEGREE = 12  # with the half width below, interpolation is exact to rounding
_HALF_WIDTH = 0.125  # of a bin, in units where the nearest singularity is at least 1 away


class Pooled(NamedTuple):
    """Stand-ins for many groups, `_DEGREE` to a bin, with fractional scores and counts."""

    centres: Ints  # of the bins, as integers in their members' residue class
    offsets: Reals  # from a centre
    counts: Reals  # bins by offsets
    bin_of: Ints  # for each group

    def singular(self, logits: Reals, theta: Reals) -> Mask:
        """The bins that come near a zero of their factor, from the values at their centres."""
        nearest = (math.pi - np.abs(theta)).min(axis=0)
        return np.hypot(logits, nearest) < 1


def least_rate(scores: Scores) -> float:
    """That at which one bin holds all the scores."""
    return 2 * _HALF_WIDTH / (float(scores[-1] - scores[0]) + 1)


def pooled_size(scores: Scores, modulus: int, rate: float) -> float:
    return _DEGREE * modulus * (1 + float(scores[-1] - scores[0]) * rate / (2 * _HALF_WIDTH))


def pool(scores: Scores, counts: Counts, modulus: int, rate: float) -> Pooled:
    """Replace the groups by a quadrature rule, one for each residue of the score.

    Any function that varies no faster than exp(rate * score) on a residue class has the same
    sum over the rule's Chebyshev points as over the groups.
    """
    span = int(scores[-1] - scores[0])
    steps = int(min(2 * _HALF_WIDTH / rate, span) // modulus) + 1
    shifted = scores - scores[0]
    if modulus > 1:
        label = shifted // (steps * modulus) * modulus + shifted % modulus
    else:
        label = shifted // steps
    every = np.arange(int(label[-1]) // modulus * modulus + modulus)
    centres = (every // modulus * steps + steps // 2) * modulus + every % modulus
    radius = max(steps // 2, 1) * modulus

    moments = np.zeros((len(every), _DEGREE))
    for part in chunks(len(scores), elements=1 << 15):
        order = np.argsort(label[part], kind="stable") if modulus > 1 else slice(None)
        bins, previous = label[part][order], counts[part][order].astype(float)
        starts = run_starts(bins)
        doubled = (shifted[part][order] - centres[bins]) * (2 / radius)
        current = previous * doubled / 2
        for degree in range(_DEGREE):
            moments[bins[starts], degree] += np.add.reduceat(previous, starts)
            previous, current = current, doubled * current - previous
    zeros = math.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE
    moments[:, 1:] *= 2
    weights = moments @ np.cos(np.arange(_DEGREE)[:, None] * zeros) / _DEGREE
    return Pooled(centres + scores[0], radius * np.cos(zeros), weights, label)
