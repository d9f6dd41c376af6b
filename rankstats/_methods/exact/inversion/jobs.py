"""A job: some cut cases of one urn under one tilt, and the sum over nodes that finishes them (D19).

The items outside the dominant group are taken independently. The chance of each subset of j items
then differs from its true one by a known factor. So a case is a weighted sum of

    exp(s (x - room)) * P(j items are taken, and their sum is x)

over the x up to its room. All those x lie in one period, so a node's weight in that sum is a finite
geometric series, which converges even with no tilt. newton_rows.py and angles_rows.py are two ways
to find the characteristic functions that it needs.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.base import Urns
from ...._types import Array, Complexes, Counts, Indices, Integers, Logs, Numbers, Reals, Scores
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


def log_radii(logit: Numbers) -> Logs:
    """Return a row for each multiple of the odds at which Cauchy's bound is tried (D9)."""
    return _RADIUS_STEPS * np.maximum(_LOG_LARGEST_ODDS - logit, 1)


@dataclass
class Jobs:
    """Many jobs in arrays, which are named as in `Job`. Job i has `case_counts[i]` of the cases."""

    urns: Urns
    below_gap: Counts  # of each urn
    # These have an entry for each job.
    urn: Indices
    logit: Reals
    s: Reals
    log_norm: Reals
    negligible: Reals
    case_counts: Counts
    # These have an entry for each case, job after job.
    drawn: Counts
    room: Scores
    weights: Reals

    def __len__(self) -> int:
        return len(self.urn)

    @cached_property
    def starts(self) -> Indices:
        """The number of each job's first case."""
        return self.case_counts.cumsum() - self.case_counts

    @cached_property
    def total_weights(self) -> Reals:
        return np.add.reduceat(self.weights, self.starts)

    def cases_of(self, jobs: slice) -> slice:
        """Return the cases of some neighbouring jobs."""
        last = jobs.stop - 1
        return slice(self.starts[jobs.start], self.starts[last] + self.case_counts[last])

    def part(self, jobs: slice) -> "Jobs":
        of_jobs = self.urn, self.logit, self.s, self.log_norm, self.negligible, self.case_counts
        cases = self.cases_of(jobs)
        columns: list[Array] = [column[jobs] for column in of_jobs]
        columns += [column[cases] for column in (self.drawn, self.room, self.weights)]
        return Jobs(self.urns, self.below_gap, *columns)

    def groups(self, urn: int) -> tuple[Scores, Counts]:
        """Return an urn's scores and counts, without its empty groups."""
        scores, counts = self.urns.scores[urn], self.urns.counts[urn]
        return scores[counts > 0], counts[counts > 0]

    def one(self, index: int) -> Job:
        urn = self.urn[index]
        cases = self.cases_of(slice(index, index + 1))
        return Job(
            *self.groups(urn),
            below_gap=int(self.below_gap[urn]),
            logit=float(self.logit[index]),
            s=float(self.s[index]),
            log_norm=float(self.log_norm[index]),
            drawn=self.drawn[cases],
            room=self.room[cases],
            weights=self.weights[cases],
            negligible=float(self.negligible[index]),
        )


class CaseSums(NamedTuple):
    """Each case's weighted part in its row's answer, and the rounding error of that."""

    values: Reals
    errors: Reals


class RoomSums:
    """Each case's sum of exp(s (x - room)) P(x), from the values E exp(i omega x) at some nodes.

    The sum runs over the x from `first` up to the case's room, and no x lies outside the period
    that starts at `first`. `period`, `first` and `s` are single numbers, or have an entry for each
    case.
    """

    def __init__(self, period: Integers, first: Integers, room: Scores, s: Numbers) -> None:
        self._period = period + 0 * room
        self._first = first + 0 * room
        self._s = s + 0.0 * room
        self._lengths = np.minimum(np.maximum(room - first + 1, 0), period)
        self._last = first + self._lengths - 1
        self._overshoot = np.maximum(room - self._last, 0)
        # A geometric series is the difference of a term for each of its two ends. At the node 0
        # those cancel, so there the series is summed directly.
        self._upper_end, self._lower_end, self._at_zero = np.zeros((3, len(room)))

    def add_table(self, nodes: Indices, values: Complexes, cases: slice = slice(None)) -> None:
        """Add some nodes to cases with one period, `first` and tilt. Each has a row of values."""
        period, first, s = (own[cases][0].item() for own in (self._period, self._first, self._s))
        upper, lower = _end_weights(nodes, period, first, s)
        upper, lower = upper.astype(values.dtype), lower.astype(values.dtype)
        turned = roots(nodes, -self._last[cases, None], period, values.dtype.type)
        turned *= values
        self._upper_end[cases] += (turned @ upper).real
        self._lower_end[cases] += (values @ lower).real
        self._at_zero[cases] += values[:, nodes == 0].real.sum(-1)

    def add_list(
        self, nodes: Indices, their_cases: Indices, place: Indices, case: Indices, values: Complexes
    ) -> None:
        """Add values[i], which is that of case[i] at nodes[place[i]].

        A node's cases have one period, `first` and tilt. `their_cases` has any one of those cases.
        """
        period, first, s = (own[their_cases] for own in (self._period, self._first, self._s))
        upper, lower = _end_weights(nodes, period, first, s)
        turned = values * roots(nodes[place], -self._last[case], period[place])
        count = len(self._last)
        self._upper_end += np.bincount(case, (turned * upper[place]).real, count)
        self._lower_end += np.bincount(case, (values * lower[place]).real, count)
        self._at_zero += np.bincount(case, values.real * (nodes == 0)[place], count)

    def totals(self) -> Reals:
        s, lengths = self._s, self._lengths
        # This is the sum of exp(-s x) over the first `lengths` whole numbers.
        series = lengths * special.exprel(-s * lengths) / special.exprel(-s)
        sums = self._upper_end - self._lower_end * np.exp(-s * lengths)
        sums += self._at_zero * series / self._period
        # A room beyond the period's end leaves every term smaller.
        return sums * np.exp(-s * self._overshoot)


def _end_weights(
    nodes: Indices, period: Integers, first: Integers, s: Numbers
) -> tuple[Complexes, Complexes]:
    """Return each node's weight at the upper end, before it is turned, and at the lower end."""
    denominators = tail_denominators(nodes, period, s)
    denominators[nodes == 0] = math.inf
    denominators[2 * nodes == period] *= 2  # every other node stands for its conjugate too
    upper = 2 / period / denominators
    return upper, upper * roots(nodes, 1 - first, period)
