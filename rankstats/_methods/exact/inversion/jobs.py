"""A job: some cut cases of one urn under one tilt, and the sum over nodes that finishes them.

Items are taken independently, so that the chance of each subset of j items differs from the true
one by a known factor. A case is then a weighted sum of P(j are taken, and their sum is x) over
the x within its room. That sum's kernel is a finite geometric series, and needs no tilt.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._types import Complexes, Counts, Indices, Reals, Scores
from ..kernels.roots import roots
from .trapezoid import node_weights, poles

# The kernel is at most 1 / node, so the nodes under a bound add up to at most 1.5 times this of it.
HARMONIC_SUM = 10
RADII = np.array([[1.0], [1.6], [2.6], [4.5], [9]])  # of the odds, at which Cauchy's bound is tried
PARTS_LEFT_OUT = 4  # the most times that a solver may spend a job's negligible amount


class Job(NamedTuple):
    scores: Scores  # increasing from 0
    counts: Counts
    level: float  # an item's log-odds are level - s * score
    s: float
    log_norm: float  # minus the log chance that no item is taken
    drawn: Counts  # for each case, as are the next two
    room: Scores
    weights: Reals  # in units of what its row's answer is expected to be
    negligible: float

    @property
    def logits(self) -> Reals:
        """Without a tilt, one for all the groups."""
        return self.level - self.s * (self.scores if self.s else np.zeros(1))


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
    if not len(nodes):
        return np.zeros(len(room))
    dtype, before = values.dtype.type, first - 1
    last = np.minimum(np.maximum(room, before), before + period)
    upper, lower = (np.exp(s * np.minimum(end - room, 0)) for end in (last, before))
    pole = poles(nodes, period, s)
    pole[0] = pole[0] if nodes[0] else math.inf
    kernel = (node_weights(nodes, period) / pole).astype(dtype)
    sums = upper * ((values * roots(nodes, -last[:, None], period, dtype)) @ kernel).real
    sums -= lower * (values @ (kernel * roots(nodes, -before, period, dtype))).real
    if not nodes[0]:
        # Here the difference above cancels, so sum the geometric series directly.
        lengths = (last - before) * special.exprel(s * (before - last)) / special.exprel(-s)
        sums += upper * lengths * values[:, 0].real / period
    return sums
