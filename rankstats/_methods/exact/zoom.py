"""Speeding up a quantile search on a law whose every evaluation is costly.

Once the search has closed in, the support points around it are listed, and the rest of its
questions are answered from that list.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..._numerics import safe_log
from ..._types import Array, Numbers

MAX_LISTED = 500_000
_MAX_POINTS = 16  # more at once are a table of values, not a search


@runtime_checkable
class Listable(Protocol):
    def __call__(self, k: Array) -> tuple[Array, Numbers]: ...

    def outcomes(self, low: int, high: int) -> Iterator[tuple[Array, Array] | None]:
        """Batches of the outcomes with low < K <= high: K and log probability. None: too many."""


class _Steps(NamedTuple):
    points: Array  # the first and the last mark the ends of the range
    log_cdf: Array
    error: float

    def holds(self, k: Array) -> Array:
        return (k >= self.points[0]) & (k < self.points[-1])


class Zoom:
    def __init__(self, window: Listable, low: int, high: int, tolerance: float) -> None:
        self.window, self.low, self.high, self.tolerance = window, low, high, tolerance
        self.listed: list[_Steps] = []
        self.asked: list[int] = []

    def _list_around(self, k: int) -> None:
        if not self.asked or any(steps.holds(np.array(k)) for steps in self.listed):
            return
        radius = 2 * min(abs(k - earlier) for earlier in self.asked) + 1
        low, high = max(k - radius, self.low), min(k + radius, self.high)
        batches, count = [], 0
        for batch in self.window.outcomes(low, high):
            if batch is None or (count := count + len(batch[0])) > MAX_LISTED:
                return
            batches.append(batch)
        logs, error = self.window(np.array([low, high]))
        if np.max(error) <= self.tolerance:
            batches.append((np.array([low, high + 1]), np.array([logs[0], -np.inf])))
            points, logs = (np.concatenate(column) for column in zip(*batches))
            order = points.argsort()
            # A running sum in logs would round at every step, and the later terms are small.
            peak = max(logs.max(), -1e300)
            if (logs[logs > -np.inf] > peak - 600).all():
                weights = np.exp(logs[order] - peak)
                log_cdf = safe_log(weights[0] + np.append(0, weights[1:].cumsum())) + peak
                self.listed.append(_Steps(points[order], log_cdf, np.max(error)))

    def __call__(self, k: Array) -> tuple[Array, Array]:
        if len(k) <= _MAX_POINTS:
            for point in k.tolist():
                self._list_around(point)
            self.asked += k.tolist()
        logs, errors, left = np.empty(len(k)), np.empty(len(k)), np.ones(len(k), dtype=bool)
        for steps in self.listed:
            rows = left & steps.holds(k)
            logs[rows] = steps.log_cdf[steps.points.searchsorted(k[rows], "right") - 1]
            errors[rows], left[rows] = steps.error, False
        if left.any():
            logs[left], errors[left] = self.window(k[left])
        return logs, errors

    def widen(self, first: Array, last: Array) -> None:
        """Stretch each range first..last, a single point so far, over its flat step of the cdf."""
        for steps in self.listed:
            rows = steps.holds(first) & (first == last)
            after = steps.points.searchsorted(first[rows], "right")
            first[rows], last[rows] = steps.points[after - 1], steps.points[after] - 1
