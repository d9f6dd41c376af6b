"""The steps of a cdf around the points of a quantile search, for a costly split-up solution.

Once the search has closed in, the support points around it are listed, and the rest of its
questions are answered from that list.
"""

from typing import NamedTuple

import numpy as np

from ...._numerics import safe_log
from ...._types import Indices, Logs, Mask, Reals
from ..problem import Problem, Solution

MAX_LISTED = 500_000  # outcomes; listing more costs as much as the evaluations it saves
_LOG_FLOAT_RANGE = 600  # weights further apart than this would underflow beside each other
_MAX_POINTS = 16  # more at once are a table of values, not a search


class _Listing(NamedTuple):
    """The cdf at every support point of a short range."""

    points: Indices  # the first and the last mark the ends of the range
    log_cdf: Logs
    error: float

    def holds(self, k: Indices) -> Mask:
        return (k >= self.points[0]) & (k < self.points[-1])


class Steps:
    """A solution that lists the outcomes around the points of a search, once those come close
    together.
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        assert solution.outcomes
        self.evaluate = solution.evaluate
        self.outcomes = solution.outcomes
        self.low = 0 if solution.counted else problem.low
        self.high = problem.high
        self.tolerance = problem.limits.tolerance
        self.listed: list[_Listing] = []
        self.asked: list[int] = []

    def _list_around(self, k: int) -> None:
        """List the outcomes within twice the distance from k to the nearest earlier point, if they
        are few.
        """
        if not self.asked or any(listing.holds(np.array(k)) for listing in self.listed):
            return
        radius = 2 * min(abs(k - earlier) for earlier in self.asked) + 1
        low = max(k - radius, self.low)
        high = min(k + radius, self.high)
        batches = []
        count = 0
        for batch in self.outcomes(low, high):
            if batch is None or (count := count + len(batch[0])) > MAX_LISTED:
                return
            batches.append(batch)
        logs, error = self.evaluate(np.array([low, high]))
        if np.max(error) <= self.tolerance:
            batches.append((np.array([low, high + 1]), np.array([logs[0], -np.inf])))
            points, logs = (np.concatenate(column) for column in zip(*batches))
            order = points.argsort()
            # A running sum in logs would round at every step, and the later terms are small.
            peak = max(logs.max(), -1e300)
            if (logs[logs > -np.inf] > peak - _LOG_FLOAT_RANGE).all():
                weights = np.exp(logs[order] - peak)
                log_cdf = safe_log(weights[0] + np.append(0, weights[1:].cumsum())) + peak
                self.listed.append(_Listing(points[order], log_cdf, float(np.max(error))))

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        if len(k) <= _MAX_POINTS:
            for point in k.tolist():
                self._list_around(point)
            self.asked += k.tolist()
        logs = np.empty(len(k))
        errors = np.empty(len(k))
        left = np.ones(len(k), dtype=bool)
        for listing in self.listed:
            rows = left & listing.holds(k)
            logs[rows] = listing.log_cdf[listing.points.searchsorted(k[rows], "right") - 1]
            errors[rows] = listing.error
            left[rows] = False
        if left.any():
            logs[left], errors[left] = self.evaluate(k[left])
        return logs, errors

    def widen(self, first: Indices, last: Indices) -> None:
        """Stretch each range first..last, a single point so far, over its flat step of the cdf."""
        for listing in self.listed:
            rows = listing.holds(first) & (first == last)
            after = listing.points.searchsorted(first[rows], "right")
            first[rows] = listing.points[after - 1]
            last[rows] = listing.points[after] - 1
