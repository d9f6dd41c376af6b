"""Very many groups pooled into a few Chebyshev points, over which their product is the same."""

import math
from typing import NamedTuple

import numpy as np

from ...._numerics import chunks, run_starts
from ...._types import Counts, Ints, Mask, Reals, Scores

_DEGREE = 20  # with the half width below, interpolation is exact to rounding
_HALF_WIDTH = 0.33  # of a bin, in units where the nearest singularity is at least 1 away
_ZEROS = math.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE  # of Chebyshev's polynomial, as angles
_TO_WEIGHTS = np.cos(np.arange(_DEGREE)[:, None] * _ZEROS) * (2 / _DEGREE)
_TO_WEIGHTS[0] /= 2


class Pooled(NamedTuple):
    """Stand-ins for many groups, `_DEGREE` to a bin, with fractional scores and counts."""

    centres: Ints  # of the bins, as integers in their members' residue class
    offsets: Reals  # from a centre
    counts: Reals  # bins by offsets
    bin_of: Ints  # for each group

    @property
    def points(self) -> Reals:
        return (self.centres[:, None] + self.offsets).ravel()

    def singular(self, logits: Reals, theta: Reals) -> Mask:
        """The bins that come near a zero of their factor, from the values at their centres."""
        nearest = (math.pi - np.abs(theta)).min(axis=0)
        return np.hypot(logits, nearest) < 1


def least_rate(scores: Scores) -> float:
    """That at which one bin holds all the scores."""
    return 2 * _HALF_WIDTH / (float(scores[-1] - scores[0]) + 1)


def pooled_size(scores: Scores, modulus: int, rate: float) -> float:
    return _DEGREE * modulus * (1 + float(scores[-1] - scores[0]) * rate / (2 * _HALF_WIDTH))


def pool(scores: Scores, counts: Counts | Reals, modulus: int, rate: float) -> Pooled:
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
    for part in chunks(len(scores), _DEGREE):
        order = np.argsort(label[part], kind="stable") if modulus > 1 else slice(None)
        bins, terms = label[part][order], np.empty((_DEGREE, part.stop - part.start))
        doubled = (shifted[part][order] - centres[bins]) * (2 / radius)
        terms[0], starts = counts[part][order], run_starts(bins)
        terms[1] = terms[0] * doubled / 2
        for before, last, following in zip(terms, terms[1:], terms[2:]):
            np.subtract(np.multiply(doubled, last, following), before, following)
        moments[bins[starts]] += np.add.reduceat(terms, starts, axis=1).T
    # Empty bins are left out.
    used = moments[:, 0] > 0
    weights, bin_of = moments[used] @ _TO_WEIGHTS, (used.cumsum() - 1)[label]
    return Pooled(centres[used] + scores[0], radius * np.cos(_ZEROS), weights, bin_of)
