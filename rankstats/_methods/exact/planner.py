"""Choosing a route by predicted cost, and sharing its work among nearby points."""

import heapq
import math
from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np

from ..._laws.base import Law
from ..._numerics import log_complement, run_starts
from ..._types import Array
from .enumeration import enumeration, plain_enumeration
from .fourier import fourier
from .halves import halves
from .mixture import by_block, by_count
from .newton import newton
from .recurrence import recurrence
from .request import MILLISECOND, Cost, Limits, Request, Route, Saddle, Window
from .smooth import smooth
from .table import table

# These count outcomes: their windows serve every point below, and never lose accuracy.
COUNTING: tuple[Route, ...] = (recurrence, plain_enumeration, table, halves)

# These tilt, and report their error. The extra depths are for a second try, and later ones.
TILTING: dict[Route, tuple[float, ...]] = {
    smooth: (),
    fourier: (15,),
    newton: (15,),
    enumeration: (20, 100, 600, 4000, math.inf),
    by_block: (20, 200, math.inf),
    by_count: (20, 200, math.inf),
}

_NO_TILT_WORK = 1.5 * MILLISECOND  # finding a tilt and inverting costs about this much
_MIN_COMPLEMENT = 0.05  # a smaller probability is not taken as one minus the other tail


def windows(request: Request, routes: list[Route], points: int) -> Iterator[tuple[Window, Route]]:
    """The routes' windows, cheapest first, while they fit the limits.

    `points` affects the order alone, and not whether a route is affordable.
    """
    limits, spent = request.limits, 0.0
    queue = [(0.0, turn, Cost(0), route, route(request), 0) for turn, route in enumerate(routes)]
    while queue:
        _, turn, cost, route, stages, tries = heapq.heappop(queue)
        if spent + cost.work + cost.ahead + cost.per_point > limits.work:
            continue
        spent += cost.work
        try:
            cost = next(stages)
        except StopIteration as finished:
            if finished.value is None:
                continue
            yield finished.value, route
            depths = TILTING.get(route, ())
            if tries < len(depths):
                stages = route(request.deeper(depths[tries]))
                heapq.heappush(queue, (0.0, turn, Cost(0), route, stages, tries + 1))
            continue
        if cost.memory <= limits.memory:
            urgency = cost.work + cost.ahead + cost.per_point * points
            heapq.heappush(queue, (urgency, turn, cost, route, stages, tries))


class _Cell:
    """A range of points narrow enough for one tilt, with the windows built for it so far."""

    def __init__(self, tail: "LowerTail", low: int, high: int) -> None:
        self.tail, self.low, self.high = tail, low, high
        self.built: list[Window] = []
        self.more: Iterator[tuple[Window, Route]] | None = None

    @cached_property
    def request(self) -> Request:
        return self.tail.request(self.low, self.high)

    @cached_property
    def parts(self) -> list["_Cell"]:
        """The two halves, if the tilted law is too narrow to cover this cell."""
        if self.high - self.low <= max(5 * self.request.saddle.sd, 1):
            return []
        middle = self.request.centre
        return [_Cell(self.tail, self.low, middle), _Cell(self.tail, middle + 1, self.high)]

    def _each_window(self, points: int) -> Iterator[Window]:
        yield from list(self.built)
        self.more = self.more or windows(self.request, [*COUNTING, *TILTING], points)
        for window, route in self.more:
            self.built.append(window)
            if route in COUNTING:
                self.tail.counted = (self.high, window)
            yield window

    def solve(self, k: Array, points: int) -> tuple[Array, Array]:
        logs, errors = np.full(len(k), -np.inf), np.full(len(k), np.inf)
        if self.parts:
            for part in self.parts:
                if (own := (k >= part.low) & (k <= part.high)).any():
                    logs[own], errors[own] = part.solve(k[own], points)
            return logs, errors
        rows = np.arange(len(k))
        for window in self._each_window(points):
            found, error = window(k[rows])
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

    def __init__(self, law: Law, limits: Limits, mass: bool, shared: bool) -> None:
        self.law, self.limits, self.mass, self.shared = law, limits, mass, shared
        self.cells: dict[tuple[int, int], _Cell] = {}
        self.counted: tuple[int, Window] | None = None
        self.whole: tuple[int, Window] | None = None
        self.tried_whole = False

    def request(self, low: int, high: int, limits: Limits | None = None) -> Request:
        law = self.law

        def find_saddle() -> Saddle:
            # A tail's kernel needs s > 0, so the tilt keeps clear of the mean.
            highest = law.mean - 0.5 * min(math.sqrt(law.variance), law.mean)
            return Saddle(law, min((low + high) / 2, highest))

        limits = limits or self.limits
        return Request(law, low, high, self.mass, limits, cache(find_saddle), _solver)

    def _count_whole(self, points: int, cell_count: int) -> None:
        """Count the whole lower half at once, if that beats tilting cell by cell."""
        work = min(_NO_TILT_WORK * cell_count, self.limits.work)
        high = min(int(self.law.mean) + 1, self.law.top)
        request = self.request(0, high, self.limits._replace(work=work))
        for window, _ in windows(request, list(COUNTING), points):
            self.counted = (high, window)
            break

    def _cell_bounds(self, k: Array) -> tuple[Array, Array]:
        """Cells about two tilted standard deviations wide, and at most an octave."""
        mean = float(self.law.mean)
        step = min(math.sqrt(self.law.variance) / (2 * mean), 1.0)

        def edge(index: Array) -> Array:
            return np.minimum(mean * np.maximum(1 - index * step, 0) ** 4, 2.0**62).astype(np.int64)

        index = np.floor((1 - (k / mean) ** 0.25) / step)
        index += (k <= edge(index + 1)).astype(int) - (k > edge(index))
        low, high = edge(index + 1) + 1, edge(index)
        octave = np.int64(1) << np.frexp(k)[1].astype(np.int64) - 1
        octave >>= (octave > k).astype(np.int64)
        wide = high > 2 * low
        low = np.where(wide, np.maximum(low, octave), low)
        high = np.where(wide, np.minimum(high, 2 * octave - 1), high)
        return np.minimum(low, k), np.maximum(np.minimum(high, self.law.top), k)

    def __call__(self, k: Array) -> tuple[Array, Array]:
        if len(k) == 1:
            return self._solve_sorted(k)
        distinct, inverse = np.unique(k, return_inverse=True)
        logs, errors = self._solve_sorted(distinct)
        return logs[inverse], errors[inverse]

    def _solve_sorted(self, k: Array) -> tuple[Array, Array]:
        law, points = self.law, len(k) if self.shared else 1
        if not self.tried_whole:
            self.tried_whole = True
            self._count_whole(points, 1)
            self.whole = self.counted
        counted = self.counted if self.shared else self.whole
        if counted and k[0] >= 0 and k[-1] <= counted[0]:
            return counted[1](k)[0], np.zeros(len(k))

        logs, errors = np.zeros(len(k)), np.zeros(len(k))
        start = int(k.searchsorted(law.first_gap - law.fuzz * self.mass))
        logs[:start] = np.where(self.mass & (k[:start] > law.fuzz), -np.inf, law.log_bottom_mass)
        low, high = self._cell_bounds(np.maximum(k[start:], 1))
        starts = run_starts(low)
        if self.shared and len(starts) > 2 and not counted:
            self._count_whole(points, len(starts))
        # From the top down, since a counting window serves all the cells below it.
        for first, end in reversed(list(zip(starts, [*starts[1:], len(low)]))):
            rows, bounds = slice(start + first, start + end), (int(low[first]), int(high[first]))
            counted = self.counted if self.shared else self.whole
            if counted and k[rows][-1] <= counted[0]:
                logs[rows] = counted[1](k[rows])[0]
                continue
            if bounds not in self.cells:
                self.cells[bounds] = _Cell(self, *bounds)
            logs[rows], errors[rows] = self.cells[bounds].solve(k[rows], min(end - first, points))
        return logs, errors


class Solver:
    """Both tails and the pmf of one law, each from whichever end keeps its accuracy."""

    def __init__(self, law: Law, limits: Limits, shared: bool) -> None:
        self.law, self.limits, self.shared = law, limits, shared
        self.ends: dict[tuple[bool, bool], LowerTail] = {}

    def end(self, mirrored: bool, mass: bool) -> LowerTail:
        key = (mirrored and not self.law.symmetric, mass)
        if key not in self.ends:
            law = self.law.mirror if key[0] else self.law
            self.ends[key] = LowerTail(law, self.limits, mass, self.shared)
        return self.ends[key]

    def _from_ends(self, k: Array, high: Array, mass: bool) -> tuple[Array, Array]:
        index = np.where(high, self.law.top - k - (not mass), k)
        if self.law.symmetric or not high.any() or high.all():
            return self.end(bool(high[0]), mass)(index)
        logs, errors = np.empty(len(k)), np.empty(len(k))
        for mirrored, rows in ((False, ~high), (True, high)):
            logs[rows], errors[rows] = self.end(mirrored, mass)(index[rows])
        return logs, errors

    def is_high(self, k: Array) -> Array:
        return k + 0.5 > self.law.mean

    def mass(self, k: Array) -> tuple[Array, Array]:
        return self._from_ends(k, k > self.law.mean, True)

    def tail(self, k: Array, upper: Array) -> tuple[Array, Array]:
        """For 0 <= k < top."""
        high = self.is_high(k)
        logs, errors = self._from_ends(k, high, False)
        # A lopsided law can have nearly all its mass on one side of the mean.
        if (lopsided := logs > math.log1p(-_MIN_COMPLEMENT)).any():
            high = high ^ lopsided
            logs[lopsided], errors[lopsided] = self._from_ends(k[lopsided], high[lopsided], False)
        flip = high != upper
        return (np.where(flip, log_complement(logs), logs) if flip.any() else logs), errors


def _solver(law: Law, limits: Limits, mass: bool) -> Window:
    solver = Solver(law, limits, shared=False)
    return solver.mass if mass else lambda k: solver.tail(k, np.zeros(len(k), dtype=bool))
