"""A job: some cut cases of one urn under one tilt, and the sum over nodes that finishes them (D19).

The items outside the dominant group are taken independently. The chance of each subset of j items
then differs from its true one by a known factor. So a case is a weighted sum of

    exp(s (x - room)) * P(j items are taken, and their sum is x)

over the x up to its room. All those x lie in one period, so a node's weight in that sum is a finite
geometric series, which converges even with no tilt. newton_rows.py and angles_rows.py are two ways
to find the characteristic functions that it needs.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._types import Complexes, Counts, Indices, Logs, Reals, Scores
from ..kernels.roots import roots
from .trapezoid import tail_denominators

# Node j has a weight of at most 1 / j. A screen drops the values below the negligible amount over
# this number. They add up to that amount times (2 + log(period / 2)) / 10, which is below 3.
FLOOR_DIVISOR = 10
PARTS_LEFT_OUT = 6  # the most times that a solver may spend a job's negligible amount (D25)
_RADIUS_STEPS = np.linspace(0, 1, 5)[:, None]  # from the job's own odds to the largest, in logs
_LOG_LARGEST_ODDS = math.log(0.45)  # beyond, the higher power sums outweigh what the first gains


class Job(NamedTuple):
    """An urn's groups, their tilt, and the cases to solve."""

    scores: Scores  # increasing from 0
    counts: Counts
    below_gap: int  # the items below a gap that is most of the scores' range, or 0
    logit: float  # an item's log-odds are logit - s * score
    s: float
    log_norm: float  # minus the log chance that no item is taken
    drawn: Counts  # each case's j
    room: Scores  # each case's greatest sum
    weights: Reals  # each case's factor, in units of what its row's answer is expected to be
    negligible: float  # in the same units

    @property
    def log_radii(self) -> Logs:
        """A column of the multiples of the odds at which Cauchy's bound is tried (D9)."""
        return _RADIUS_STEPS * max(_LOG_LARGEST_ODDS - self.logit, 1)


class CaseSums(NamedTuple):
    """Each case's weighted part in its row's answer, and the rounding error of that."""

    values: Reals
    errors: Reals


def sums_within_room(
    nodes: Indices, values: Complexes, period: int, first: int, room: Scores, s: float
) -> Reals:
    """Return, for each case, what some increasing nodes add to the sum of exp(s (x - room)) P(x).

    The sum runs over the x from `first` up to the case's room, and no x lies outside the period
    that starts at `first`. `values` has a row of E exp(i omega x) for each case.
    """
    before = first - 1
    lengths = np.minimum(np.maximum(room - before, 0), period)
    has_zero = not nodes[0]
    denominators = tail_denominators(nodes, period, s)
    if has_zero:
        denominators[0] = math.inf  # that node is summed apart, below
    if 2 * nodes[-1] == period:
        denominators[-1] *= 2  # every other node stands for its conjugate too
    weights = 2 / period / denominators

    # A geometric series is the difference of a term for each of its two ends.
    phases = roots(nodes, -before - np.append(lengths, 0)[:, None], period)
    lower_end = (values @ (phases[-1] * weights)).real
    upper_terms = phases[:-1]
    upper_terms *= values
    upper_end = (upper_terms @ weights).real
    # At the node 0 the two ends cancel, so there the series is summed directly.
    flat = values[:, 0].real * (has_zero / period)
    if not s:
        return upper_end - lower_end + flat * lengths
    sums = upper_end - lower_end * np.exp(-s * lengths)
    sums += flat * np.expm1(-s * lengths) / math.expm1(-s)
    # A room beyond the period's end leaves every term smaller.
    return sums * np.exp(s * np.minimum(before + lengths - room, 0))
