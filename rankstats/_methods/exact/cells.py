"""A law's lower tail, cut into cells: ranges of points that can share one tilt."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import ExactTooLargeError
from ..._laws.base import Law
from ..._numerics import run_starts
from ..._types import Indices, Ints, Reals
from . import planner
from .budget import SECOND, SET_UP, TILT, TILTED_SET_UP
from .problem import Problem
from .split_up.steps import Steps

_CELL_WORK = TILT + TILTED_SET_UP + 2 * SET_UP  # the least that a cell takes
_MAX_BUDGETS = 10  # an array of points may spend this many points' budgets on smaller laws
_MAX_ARRAY_WORK = 300 * SECOND
_MAX_CELL_SDS = 5  # a wider cell has ends too far out in the tilted law to keep their digits


def cell_bounds(law: Law, k: Indices) -> tuple[Ints, Ints]:
    """For k >= 1, cells about two tilted standard deviations wide, and at most an octave."""
    mean = float(law.mean)
    step = min(math.sqrt(law.variance) / (2 * mean), 1.0)

    def edge(index: Reals) -> Ints:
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


class _Solved:
    """A solution with what it costs to use."""

    def __init__(self, problem: Problem, choice: planner.Choice) -> None:
        self.problem, (self.solution, self.per_point) = problem, choice
        searchable = problem.bulk and not problem.mass and self.solution.outcomes
        self.steps = Steps(problem, self.solution) if searchable else None

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        limits = self.problem.limits
        most = max(_MAX_ARRAY_WORK, limits.work) / max(self.per_point, 1)
        if self.problem.bulk and len(k) > most:
            raise ExactTooLargeError(
                f"Exact answers for this law are costly, and {len(k)} nearby points exceed the "
                f"limit of {int(most)}. Ask for fewer, or use method='saddlepoint'."
            )
        if limits.payer and self.per_point * len(k) > limits.payer.left:
            return np.full(len(k), -np.inf), np.full(len(k), np.inf)
        limits.charge(2 * SET_UP + self.per_point * len(k))
        logs, error = (self.steps or self.solution.evaluate)(k)
        return logs, error + np.zeros(len(k))


class _Cell:
    """A range of points, with the solutions found for it so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.solved: list[_Solved] = []
        self.more: Iterator[planner.Choice] | None = None

    @cached_property
    def parts(self) -> list["_Cell"]:
        """The two halves, if the tilted law is too narrow to cover this cell."""
        problem = self.problem
        if problem.high - problem.low <= max(_MAX_CELL_SDS * problem.tilt.sd, 1):
            return []
        halves = replace(problem, high=problem.centre), replace(problem, low=problem.centre + 1)
        return [_Cell(half) for half in halves]

    def everything_solved(self) -> list[_Solved]:
        parts = vars(self).get("parts", [])  # not yet asked for: nothing solved
        return self.solved + [solved for part in parts for solved in part.everything_solved()]

    def _each_solution(self, k: Indices) -> Iterator[_Solved]:
        yield from list(self.solved)
        if not self.more:
            self.problem.focus = int(k[len(k) // 2])
            self.more = planner.solutions(self.problem, len(k) if self.problem.bulk else 1)
        for choice in self.more:
            self.solved.append(_Solved(self.problem, choice))
            yield self.solved[-1]

    def solve(self, k: Indices) -> tuple[Reals, Reals]:
        problem, budget = self.problem, self.problem.budget
        logs, errors = np.full(len(k), -np.inf), np.full(len(k), np.inf)
        problem.limits.charge(2 * SET_UP if self.more else _CELL_WORK)
        if self.parts:
            for part in self.parts:
                if (own := (k >= part.problem.low) & (k <= part.problem.high)).any():
                    logs[own], errors[own] = part.solve(k[own])
            return logs, errors

        rows = np.arange(len(k))
        for solved in self._each_solution(k):
            # A solution may solve smaller laws as it goes. The limit is for one point at a time.
            before = budget.spent
            with budget.multiplied(min(len(rows), _MAX_BUDGETS)):
                found, error = solved(k[rows])
            better = error <= errors[rows]
            logs[rows[better]], errors[rows] = found[better], np.minimum(error, errors[rows])
            rows = rows[errors[rows] > problem.limits.tolerance]
            if not len(rows):
                budget.refund(budget.spent - before)
                break
        return logs, errors


class LowerTail:
    """The answers to `whole`, a problem over the lower half of a law, with their errors.

    The error is inf where nothing is affordable. A point's cell depends on the law and the point
    alone. So, unless in bulk, does its answer.
    """

    def __init__(self, whole: Problem) -> None:
        self.whole = whole
        self.cells: dict[tuple[int, int], _Cell] = {}
        self.counted: _Solved | None = None  # serves every point up to its `high`
        self.cells_outbid = 0  # counting the whole half lost to tilting in this many cells

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        first, last = k.copy(), k.copy()
        solved = [each for cell in self.cells.values() for each in cell.everything_solved()]
        for each in (self.counted, *solved):
            if each and each.steps:
                each.steps.widen(first, last)
        return first, last

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        if len(k) == 1:
            return self._solve_sorted(k)
        distinct, inverse = np.unique(k, return_inverse=True)
        logs, errors = self._solve_sorted(distinct)
        return logs[inverse], errors[inverse]

    def _counts_up_to(self, k: int) -> _Solved | None:
        return self.counted if self.counted and k <= self.counted.problem.high else None

    def _try_counting(self, points: int, cell_count: int) -> None:
        """Count the whole half at once, if that beats tilting in so many cells."""
        whole = self.whole
        if cell_count > self.cells_outbid and not self._counts_up_to(whole.high):
            self.cells_outbid = cell_count
            work = min(_CELL_WORK * cell_count, whole.limits.work)
            problem = replace(whole, limits=whole.limits._replace(work=work), may_tilt=False)
            if choice := next(planner.solutions(problem, points if whole.bulk else 1), None):
                self.counted = _Solved(problem, choice)

    def _solve_sorted(self, k: Indices) -> tuple[Reals, Reals]:
        whole, law = self.whole, self.whole.law
        self._try_counting(len(k), 1)
        if counted := self._counts_up_to(k[-1]):
            return counted(k)

        # Before the second support point the answer is known.
        logs, errors = np.zeros(len(k)), np.zeros(len(k))
        done = int((law.resolution.last(k) if whole.mass else k).searchsorted(law.first_gap))
        in_gap = whole.mass & (law.resolution.first(k[:done]) > 0)
        logs[:done] = np.where(in_gap, -np.inf, law.log_bottom_mass)
        low, high = cell_bounds(law, np.maximum(k[done:], 1))
        starts = run_starts(low)
        if whole.bulk and len(starts) > 2:
            self._try_counting(len(k), len(starts))
        # From the top down, since a counted solution serves all the cells below it.
        for first, end in reversed(list(zip(starts, [*starts[1:], len(low)]))):
            rows = slice(done + first, done + end)
            # Beyond 2**53 the edges are rounded, so stretch them over the points.
            bounds = int(min(low[first], k[rows][0])), int(max(high[first], k[rows][-1]))
            logs[rows], errors[rows] = self._solve_in_cell(k[rows], bounds)
        return logs, errors

    def _solve_in_cell(self, k: Indices, bounds: tuple[int, int]) -> tuple[Reals, Reals]:
        if counted := self._counts_up_to(k[-1]):
            return counted(k)
        if bounds not in self.cells:
            self.cells[bounds] = _Cell(replace(self.whole, low=bounds[0], high=bounds[1]))
        answers = self.cells[bounds].solve(k)
        if self.whole.bulk:
            counting = (each for each in self.cells[bounds].solved if each.solution.counted)
            self.counted = next(counting, self.counted)
        return answers
