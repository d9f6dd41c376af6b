"""A law's lower tail, cut into ranges of points that can share one tilt."""

import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from ..._errors import ExactTooLargeError
from ..._laws.base import Law
from ..._numerics import run_starts
from ..._types import Array
from .planner import COUNTING, ROUTES, Built, build_windows
from .request import MILLISECOND, SECOND, Limits, Request, Saddle, SubSolver

_TILT_WORK = 1.5 * MILLISECOND  # finding a tilt and inverting costs at least this much
_CALL_WORK = 0.2 * MILLISECOND
_MAX_BUDGETS = 10
_MAX_ARRAY_WORK = 300 * SECOND


def cell_bounds(law: Law, k: Array) -> tuple[Array, Array]:
    """For k >= 1, cells about two tilted standard deviations wide, and at most an octave."""
    mean = float(law.mean)
    step = min(math.sqrt(law.variance) / (2 * mean), 1.0)

    def edge(index: Array) -> Array:
        return np.minimum(mean * np.maximum(1 - index * step, 0) ** 4, 2.0**62).astype(np.int64)

    index = np.floor((1 - (k / mean) ** 0.25) / step)
    index += (k <= edge(index + 1)).astype(int) - (k > edge(index))
    low, high = edge(index + 1) + 1, edge(index)
    octave = np.int64(1) << np.frexp(k)[1].astype(np.int64) - 1
    octave >>= (octave > k).astype(np.int64)
    wide = high // 2 > low
    low = np.where(wide, np.maximum(low, octave), low)
    high = np.where(wide, np.minimum(high, 2 * octave - 1), high)
    return low, np.minimum(high, law.top)


class _Cell:
    """A range of points, with the windows built for it so far."""

    def __init__(self, tail: "LowerTail", low: int, high: int) -> None:
        self.tail, self.low, self.high = tail, low, high
        self.request = tail.request(low, high, tail.limits)
        self.built: list[Built] = []
        self.more: Iterator[Built] | None = None

    @cached_property
    def parts(self) -> list["_Cell"]:
        """The two halves, if the tilted law is too narrow to cover this cell."""
        if self.high - self.low <= max(5 * self.request.saddle.sd, 1):
            return []
        middle = self.request.centre
        return [_Cell(self.tail, self.low, middle), _Cell(self.tail, middle + 1, self.high)]

    def _each_window(self, points: int) -> Iterator[Built]:
        yield from list(self.built)
        self.more = self.more or build_windows(self.request, points, ROUTES)
        for built in self.more:
            self.built.append(built)
            if built.counts and self.tail.shared:
                self.tail.counted = built
            yield built

    def solve(self, k: Array) -> tuple[Array, Array]:
        logs, errors = np.full(len(k), -np.inf), np.full(len(k), np.inf)
        budget = self.request.budget
        if budget.parent:
            budget.parent.spend(_CALL_WORK if self.more else _TILT_WORK)
        for part in self.parts:
            if (own := (k >= part.low) & (k <= part.high)).any():
                logs[own], errors[own] = part.solve(k[own])
        rows = np.arange(len(k))
        for built in () if self.parts else self._each_window(len(k) if self.tail.shared else 1):
            # A window may solve smaller laws as it goes. The limit is for one point at a time.
            spent, allowed = budget.spent, budget.allowed
            budget.allowed *= min(len(rows), _MAX_BUDGETS)
            found, error = self.tail.evaluate(built, k[rows])
            budget.allowed = allowed
            if (error <= self.tail.limits.tolerance).all():
                budget.spent = spent
            better = error <= errors[rows]
            logs[rows[better]], errors[rows] = found[better], np.minimum(error, errors[rows])
            rows = rows[errors[rows] > self.tail.limits.tolerance]
            if not len(rows):
                break
        return logs, errors


class LowerTail:
    """log P(K <= k), or log P(K = k), and its relative error: inf where no route is affordable.

    A point's cell depends on the law and the point alone. So, unless `shared`, does its answer.
    """

    def __init__(
        self, law: Law, limits: Limits, mass: bool, shared: bool, solver: SubSolver
    ) -> None:
        self.law, self.limits, self.mass, self.shared = law, limits, mass, shared
        self.solver = solver
        self.cells: dict[tuple[int, int], _Cell] = {}
        self.counted: Built | None = None  # serves every point up to its `high`
        self.tried_counting = False

    def request(self, low: int, high: int, limits: Limits) -> Request:
        law = self.law

        def find_saddle() -> Saddle:
            # A tail's kernel needs s > 0, so the tilt keeps clear of the mean.
            highest = law.mean - 0.5 * min(math.sqrt(law.variance), law.mean)
            return Saddle(law, min((low + high) / 2, highest))

        return Request(
            law, low, high, self.mass, self.shared, limits, cache(find_saddle), self.solver
        )

    def evaluate(self, built: Built, k: Array) -> tuple[Array, Array]:
        most = max(_MAX_ARRAY_WORK, self.limits.work) / max(built.per_point, 1)
        if self.shared and len(k) > most:
            raise ExactTooLargeError(
                f"Exact answers for this law are costly, and {len(k)} nearby points exceed the "
                f"limit of {int(most)}. Ask for fewer, or use method='saddlepoint'."
            )
        if self.limits.payer:
            self.limits.payer.spend(_CALL_WORK + built.per_point * len(k))
        logs, error = built.window(k)
        return logs, error + np.zeros(len(k))

    def _count_lower_half(self, points: int, cell_count: int) -> None:
        """Count the whole lower half at once, if that beats tilting in so many cells."""
        limits = self.limits._replace(work=min(_TILT_WORK * cell_count, self.limits.work))
        request = self.request(0, min(int(self.law.mean) + 1, self.law.top), limits)
        self.counted = next(build_windows(request, points, COUNTING), self.counted)

    def __call__(self, k: Array) -> tuple[Array, Array]:
        if len(k) == 1:
            return self._solve_sorted(k)
        distinct, inverse = np.unique(k, return_inverse=True)
        logs, errors = self._solve_sorted(distinct)
        return logs[inverse], errors[inverse]

    def _solve_sorted(self, k: Array) -> tuple[Array, Array]:
        law, points = self.law, len(k) if self.shared else 1
        if not self.tried_counting:
            self.tried_counting = True
            self._count_lower_half(points, 1)
        if self.counted and k[-1] <= self.counted.high:
            return self.evaluate(self.counted, k)

        logs, errors = np.zeros(len(k)), np.zeros(len(k))
        done = int(k.searchsorted(law.first_gap - law.fuzz * self.mass))
        logs[:done] = np.where(self.mass & (k[:done] > law.fuzz), -np.inf, law.log_bottom_mass)
        if self.counted:
            done = int(k.searchsorted(self.counted.high, "right"))
            logs[:done] = self.evaluate(self.counted, k[:done])[0] if done else 0
        low, high = cell_bounds(law, np.maximum(k[done:], 1))
        starts = run_starts(low)
        if self.shared and len(starts) > 2:
            self._count_lower_half(points, len(starts))
        # From the top down, since a counting window serves all the cells below it.
        for first, end in reversed(list(zip(starts, [*starts[1:], len(low)]))):
            rows = slice(done + first, done + end)
            if self.counted and k[rows][-1] <= self.counted.high:
                logs[rows] = self.evaluate(self.counted, k[rows])[0]
                continue
            # Beyond 2**53 the edges are rounded, so stretch them over the points.
            bounds = int(min(low[first], k[rows][0])), int(max(high[first], k[rows][-1]))
            if bounds not in self.cells:
                self.cells[bounds] = _Cell(self, *bounds)
            logs[rows], errors[rows] = self.cells[bounds].solve(k[rows])
        return logs, errors
