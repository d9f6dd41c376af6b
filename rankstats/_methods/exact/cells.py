"""A law's lower tail, cut into ranges of points that can share one tilt."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import ExactTooLargeError
from ..._laws.base import Law
from ..._numerics import run_starts
from ..._types import Array
from .planner import COUNTING, ROUTES, Built, build_windows
from .request import MILLISECOND, SECOND, Limits, Request, SubSolver
from .zoom import Zoom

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


def _evaluate(built: Built, k: Array, limits: Limits, shared: bool) -> tuple[Array, Array]:
    most = max(_MAX_ARRAY_WORK, limits.work) / max(built.per_point, 1)
    if shared and len(k) > most:
        raise ExactTooLargeError(
            f"Exact answers for this law are costly, and {len(k)} nearby points exceed the "
            f"limit of {int(most)}. Ask for fewer, or use method='saddlepoint'."
        )
    if limits.payer:
        limits.payer.spend(_CALL_WORK + built.per_point * len(k))
    logs, error = built.window(k)
    return logs, error + np.zeros(len(k))


class _Cell:
    """A range of points, with the windows built for it so far."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.built: list[Built] = []
        self.more: Iterator[Built] | None = None

    @cached_property
    def parts(self) -> list["_Cell"]:
        """The two halves, if the tilted law is too narrow to cover this cell."""
        request = self.request
        if request.high - request.low <= max(5 * request.saddle.sd, 1):
            return []
        halves = replace(request, high=request.centre), replace(request, low=request.centre + 1)
        return [_Cell(half) for half in halves]

    def everything_built(self) -> list[Built]:
        parts = vars(self).get("parts", [])  # not yet asked for: nothing built
        return self.built + [built for part in parts for built in part.everything_built()]

    def _each_window(self, points: int) -> Iterator[Built]:
        yield from list(self.built)
        self.more = self.more or build_windows(self.request, points, ROUTES)
        for built in self.more:
            self.built.append(built)
            yield built

    def solve(self, k: Array) -> tuple[Array, Array]:
        request, budget = self.request, self.request.budget
        logs, errors = np.full(len(k), -np.inf), np.full(len(k), np.inf)
        if budget.parent:
            budget.parent.spend(_CALL_WORK if self.more else _TILT_WORK)
        if self.parts:
            for part in self.parts:
                if (own := (k >= part.request.low) & (k <= part.request.high)).any():
                    logs[own], errors[own] = part.solve(k[own])
            return logs, errors

        rows, tolerance = np.arange(len(k)), request.limits.tolerance
        for built in self._each_window(len(k) if request.shared else 1):
            # A window may solve smaller laws as it goes. The limit is for one point at a time.
            spent, allowed = budget.spent, budget.allowed
            budget.allowed *= min(len(rows), _MAX_BUDGETS)
            found, error = _evaluate(built, k[rows], request.limits, request.shared)
            budget.allowed = allowed
            better = error <= errors[rows]
            logs[rows[better]], errors[rows] = found[better], np.minimum(error, errors[rows])
            rows = rows[errors[rows] > tolerance]
            if not len(rows):
                budget.spent = spent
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

    def _request(self, low: int, high: int, limits: Limits) -> Request:
        return Request(self.law, low, high, self.mass, self.shared, limits, self.solver)

    def _count(self, k: Array) -> tuple[Array, Array]:
        assert self.counted
        return _evaluate(self.counted, k, self.limits, self.shared)

    def _count_lower_half(self, points: int, cell_count: int) -> None:
        """Count the whole lower half at once, if that beats tilting in so many cells."""
        limits = self.limits._replace(work=min(_TILT_WORK * cell_count, self.limits.work))
        request = self._request(0, min(int(self.law.mean) + 1, self.law.top), limits)
        self.counted = next(build_windows(request, points, COUNTING), self.counted)

    def plateau(self, k: Array) -> tuple[Array, Array]:
        first, last = k.copy(), k.copy()
        built = [b for cell in self.cells.values() for b in cell.everything_built()]
        for each in (self.counted, *built):
            if each and isinstance(each.window, Zoom):
                each.window.widen(first, last)
        return first, last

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
            return self._count(k)

        logs, errors = np.zeros(len(k)), np.zeros(len(k))
        done = int(k.searchsorted(law.first_gap - law.fuzz * self.mass))
        logs[:done] = np.where(self.mass & (k[:done] > law.fuzz), -np.inf, law.log_bottom_mass)
        if self.counted:
            done = int(k.searchsorted(self.counted.high, "right"))
            logs[:done] = self._count(k[:done])[0] if done else 0
        low, high = cell_bounds(law, np.maximum(k[done:], 1))
        starts = run_starts(low)
        if self.shared and len(starts) > 2:
            self._count_lower_half(points, len(starts))
        # From the top down, since a counting window serves all the cells below it.
        for first, end in reversed(list(zip(starts, [*starts[1:], len(low)]))):
            rows = slice(done + first, done + end)
            if self.counted and k[rows][-1] <= self.counted.high:
                logs[rows] = self._count(k[rows])[0]
                continue
            # Beyond 2**53 the edges are rounded, so stretch them over the points.
            bounds = int(min(low[first], k[rows][0])), int(max(high[first], k[rows][-1]))
            if bounds not in self.cells:
                self.cells[bounds] = _Cell(self._request(*bounds, self.limits))
            logs[rows], errors[rows] = self.cells[bounds].solve(k[rows])
            if self.shared:
                self.counted = next((b for b in self.cells[bounds].built if b.counts), self.counted)
        return logs, errors
