"""A job: some cut cases of one urn under one tilt, and the sum over nodes that finishes them.

Items are taken independently, so that the chance of each subset of j items differs from the true
one by a known factor. A case is then a weighted sum of P(j are taken, and their sum is x) over
the x within its room. That sum's kernel is a finite geometric series, and needs no tilt.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._types import Complexes, Counts, Indices, Logs, Reals, Scores
from ..kernels.roots import roots
from .trapezoid import poles

# The kernel is at most 1 / node, so the nodes under a bound add up to at most 1.5 times this of it.
HARMONIC_SUM = 10
PARTS_LEFT_OUT = 6  # the most times that a solver may spend a job's negligible amount
_RADII = np.linspace(0, 1, 5)[:, None]  # from the job's own odds to the largest, in logarithms
_LOG_LARGEST_ODDS = math.log(0.45)  # beyond, the higher power sums outweigh what the first gains


class Job(NamedTuple):
    scores: Scores  # increasing from 0
    counts: Counts
    below_gap: int  # the items below a gap that is most of the scores' range, or 0
    level: float  # an item's log-odds are level - s * score
    s: float
    log_norm: float  # minus the log chance that no item is taken
    drawn: Counts  # for each case, as are the next two
    room: Scores
    weights: Reals  # in units of what its row's answer is expected to be
    negligible: float

    @property
    def log_radii(self) -> Logs:
        """A column of multiples of the odds, at which Cauchy's bound is tried."""
        return _RADII * max(_LOG_LARGEST_ODDS - self.level, 1)


class Sums(NamedTuple):
    """Each case's weighted part in its row's answer, and the rounding error of that."""

    values: Reals
    errors: Reals


def window_sums(
    nodes: Indices, values: Complexes, period: int, first: int, room: Scores, s: float
) -> Reals:
    """For each case, these nodes' part in the sum of exp(s (x - room)) P(x) up to its room.

    `values` has a row of E exp(i omega x) for each case. No x lies outside the period from `first`.
    """
    dtype, before = values.dtype.type, first - 1
    lengths = np.minimum(np.maximum(room - before, 0), period)
    # A node stands for its conjugate too, unless it is its own.
    pole, at_zero = poles(nodes, period, s), not nodes[0]
    pole[0] = math.inf if at_zero else pole[0]
    pole[-1] *= 2 if 2 * nodes[-1] == period else 1
    kernel = (2 / period / pole).astype(dtype, copy=False)
    phases = roots(nodes, -before - np.append(lengths, 0)[:, None], period, dtype)
    lower = (values @ (phases[-1] * kernel)).real
    upper = (np.multiply(phases[:-1], values, phases[:-1]) @ kernel).real
    # At the node 0 the two ends cancel, so there the geometric series is summed directly.
    flat = values[:, 0].real * (at_zero / period)
    if not s:
        return upper - lower + flat * lengths
    sums = upper - lower * np.exp(-s * lengths) + flat * np.expm1(-s * lengths) / math.expm1(-s)
    return sums * np.exp(s * np.minimum(before + lengths - room, 0))
