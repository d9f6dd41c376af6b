"""Very many groups, pooled into a few Chebyshev points that give the same sums (D14).

The scores are cut into bins. Within a bin, a smooth function of the score is a polynomial to
rounding, and so is determined by its values at the bin's Chebyshev points. Its sum over the groups
is then a weighted sum over those points. That makes a product over a million groups as cheap as
one over a few dozen, at the low frequencies where its logarithm is smooth.

With a `modulus`, each residue class of the scores has its own bins. That serves for frequencies
near the multiples of 2 pi / modulus too.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._numerics import chunks, run_starts
from ...._types import Counts, Ints, Mask, Reals, Scores

_DEGREE = 20  # points in a bin; with the half width below, interpolation is exact to rounding
_HALF_WIDTH = 0.33  # of a bin, in units where the nearest singularity is at least 1 away
_ZEROS = math.pi * (np.arange(_DEGREE) + 0.5) / _DEGREE  # of Chebyshev's polynomial, as angles
# This takes the sums of the Chebyshev polynomials over a bin to the weights of its points.
_TO_WEIGHTS = np.cos(np.arange(_DEGREE)[:, None] * _ZEROS) * (2 / _DEGREE)
_TO_WEIGHTS[0] /= 2


class Pooled(NamedTuple):
    """A quadrature rule that stands in for many groups, with fractional scores and counts."""

    centres: Ints  # of the bins, as integers in their members' residue class
    offsets: Reals  # from a bin's centre to each of its points
    counts: Reals  # a row for each bin, and a column for each offset
    bin_of: Ints  # for each group

    @property
    def points(self) -> Reals:
        return (self.centres[:, None] + self.offsets).ravel()

    def singular(self, logits: Reals, theta: Reals) -> Mask:
        """Return which bins come too near a zero of 1 + exp(logit + i theta) to be pooled.

        Both arguments are taken at the bins' centres, and `theta` has a row for each term.
        """
        nearest = (math.pi - np.abs(theta)).min(axis=0)
        return np.hypot(logits, nearest) < 1


def least_rate(scores: Scores) -> float:
    """Return the rate at which one bin holds all the scores of a class, for a modulus up to 2."""
    return _HALF_WIDTH / (float(scores[-1] - scores[0]) / 2 + 2)


def pooled_size(scores: Scores, modulus: int, rate: float) -> float:
    """Return about how many points `pool` would give."""
    return _DEGREE * modulus * (1 + float(scores[-1] - scores[0]) * rate / (2 * _HALF_WIDTH))


def pool(scores: Scores, counts: Counts | Reals, modulus: int, rate: float) -> Pooled:
    """Return a rule for functions that are analytic within 1 / rate of each bin's centre."""
    span = int(scores[-1] - scores[0])
    reach = min(_HALF_WIDTH / rate, span / 2 + modulus)
    # A bin holds the centre, and so many members of its residue class on each side.
    each_side = int(reach // modulus)
    members = 2 * each_side + 1
    radius = each_side * modulus or reach

    shifted = scores - scores[0]
    if modulus > 1:
        label = shifted // (members * modulus) * modulus + shifted % modulus
    else:
        label = shifted // members
    labels = np.arange(int(label[-1]) // modulus * modulus + modulus)
    centres = (labels // modulus * members + each_side) * modulus + labels % modulus

    moments = np.zeros((len(labels), _DEGREE))
    for part in chunks(len(scores), _DEGREE):
        order = np.argsort(label[part], kind="stable") if modulus > 1 else slice(None)
        bins = label[part][order]
        places = (shifted[part][order] - centres[bins]) / radius
        terms = _chebyshev_terms(places, counts[part][order])
        starts = run_starts(bins)
        moments[bins[starts]] += np.add.reduceat(terms, starts, axis=1).T

    used = moments[:, 0] > 0
    bin_of = (used.cumsum() - 1)[label]
    offsets = radius * np.cos(_ZEROS)
    return Pooled(centres[used] + scores[0], offsets, moments[used] @ _TO_WEIGHTS, bin_of)


def _chebyshev_terms(places: Reals, counts: Counts | Reals) -> Reals:
    """Return counts * T_k(places), with a row for each degree k."""
    terms = np.empty((_DEGREE, len(places)))
    terms[0] = counts
    terms[1] = terms[0] * places
    doubled = 2 * places
    for before, last, following in zip(terms, terms[1:], terms[2:]):
        np.multiply(doubled, last, out=following)
        following -= before
    return terms
