"""A law's lower tail, cut into segments: ranges of points that can share one tilt.

A tilt makes only the points near its target central, so a tilted solution serves one segment. Each
segment is planned when a point in it is first asked for, and keeps its solutions. A small law is
instead counted up to its mean, which serves every point at once.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._errors import ExactTooLargeError
from ..._laws.base import Law, Tiltable
from ..._numerics import run_starts
from ..._types import Indices, Ints, Reals
from . import planner
from .budget import SECOND, SET_UP, TILT, TILTED_SET_UP
from .problem import Problem
from .split_up.steps import Steps

_SEGMENT_WORK = TILT + TILTED_SET_UP + 2 * SET_UP  # the least that a segment takes
_MAX_BUDGETS = 10  # an array of points may spend this many points' budgets on smaller laws
_MAX_ARRAY_WORK = 300 * SECOND
_MAX_SEGMENT_SDS = 5  # a wider one has ends too far out in the tilted law to keep their digits


def segment_ends(law: Law, k: Indices) -> tuple[Ints, Ints]:
    """Return the first and last point of the segment around each k >= 1.

    A segment is about two tilted standard deviations wide, and spans at most an octave. The tilted
    deviation shrinks about as k**(3/4), so the edges are evenly spaced in the fourth root of k.
    """
    mean = float(law.mean)
    step = min(math.sqrt(law.variance) / (2 * mean), 1.0)

    def edge(index: Reals) -> Ints:
        return np.minimum(mean * np.maximum(1 - index * step, 0) ** 4, 2.0**62).astype(np.int64)

    index = np.floor((1 - (k / mean) ** 0.25) / step)
    index += (k <= edge(index + 1)).astype(int) - (k > edge(index))  # mends any rounding
    low = edge(index + 1) + 1
    high = edge(index)
    # The greatest power of two that is at most k. A float may have rounded k up to the next.
    octave = np.int64(1) << np.frexp(k)[1].astype(np.int64) - 1
    octave >>= (octave > k).astype(np.int64)
    wide = high // 2 > low
    low = np.where(wide, np.maximum(low, octave), low)
    high = np.where(wide, np.minimum(high, 2 * octave - 1), high)
    return low, np.minimum(high, law.top)


def _unsolved(k: Indices) -> tuple[Reals, Reals]:
    """Return the logs and errors of points for which nothing is affordable."""
    return np.full(len(k), -np.inf), np.full(len(k), np.inf)


class _Solved:
    """A solution, which charges for each point at which it is evaluated."""

    def __init__(self, problem: Problem, choice: planner.Choice) -> None:
        self.problem = problem
        self.solution = choice.solution
        self.per_point = choice.per_point
        searchable = problem.bulk and not problem.mass and self.solution.outcomes
        self.steps = Steps(problem, self.solution) if searchable else None

    def __call__(self, k: Indices) -> tuple[Reals, Reals]:
        limits = self.problem.limits
        most = max(_MAX_ARRAY_WORK, limits.work) / max(self.per_point, 1)
        if self.problem.bulk and len(k) > most:
            raise ExactTooLargeError(
                f"Exact answers for this distribution take a long time, and {len(k)} nearby "
                f"points exceed the limit of {int(most)}. Ask for fewer, or use "
                "method='saddlepoint'."
            )
        if limits.payer and self.per_point * len(k) > limits.payer.left:
            return _unsolved(k)
        limits.charge(2 * SET_UP + self.per_point * len(k))
        logs, error = (self.steps or self.solution.evaluate)(k)
        return logs, error + np.zeros(len(k))


class _Segment:
    """A range of points, with the solutions found for it so far."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.solved: list[_Solved] = []
        self.more: Iterator[planner.Choice] | None = None

    @cached_property
    def halves(self) -> list["_Segment"]:
        """The two halves, if the tilted law is too narrow to cover this segment; else none."""
        problem = self.problem
        if problem.high - problem.low <= max(_MAX_SEGMENT_SDS * problem.tilt.sd, 1):
            return []
        lower = replace(problem, high=problem.centre)
        upper = replace(problem, low=problem.centre + 1)
        return [_Segment(lower), _Segment(upper)]

    def everything_solved(self) -> list[_Solved]:
        halves = vars(self).get("halves", [])  # if they were never asked for, they have nothing
        return self.solved + [solved for half in halves for solved in half.everything_solved()]

    def _each_solution(self, k: Indices) -> Iterator[_Solved]:
        """Yield the solutions that are known, and then ask the planner for more."""
        yield from list(self.solved)
        if not self.more:
            self.problem.focus = int(k[len(k) // 2])
            self.more = planner.solutions(self.problem, len(k) if self.problem.bulk else 1)
        for choice in self.more:
            self.solved.append(_Solved(self.problem, choice))
            yield self.solved[-1]

    def solve(self, k: Indices) -> tuple[Reals, Reals]:
        """Return logs and errors. A point that misses the tolerance tries the next solution."""
        problem = self.problem
        budget = problem.budget
        logs, errors = _unsolved(k)
        problem.limits.charge(2 * SET_UP if self.more else _SEGMENT_WORK)
        if self.halves:
            for half in self.halves:
                if (own := (k >= half.problem.low) & (k <= half.problem.high)).any():
                    logs[own], errors[own] = half.solve(k[own])
            return logs, errors

        rows = np.arange(len(k))
        for solved in self._each_solution(k):
            # A solution may solve smaller laws as it goes. The limit is for one point at a time.
            before = budget.spent
            with budget.multiplied(min(len(rows), _MAX_BUDGETS)):
                found, error = solved(k[rows])
            better = error <= errors[rows]
            logs[rows[better]] = found[better]
            errors[rows] = np.minimum(error, errors[rows])
            rows = rows[errors[rows] > problem.limits.tolerance]
            if not len(rows):
                budget.refund(budget.spent - before)
                break
        return logs, errors


class LowerTail:
    """The answers to `whole`, a problem over the lower half of a law, with their errors.

    The error is inf where nothing is affordable. A point's segment depends on the law and the point
    alone. So does its answer, unless the problem is solved in bulk.
    """

    def __init__(self, whole: Problem) -> None:
        self.whole = whole
        self.segments: dict[tuple[int, int], _Segment] = {}
        self.counted: _Solved | None = None  # serves every point up to its `high`
        self.segments_outbid = 0  # counting the whole half cost more than tilting in so many

    def plateau(self, k: Indices) -> tuple[Ints, Ints]:
        """Return the ends of a range around each k on which the cdf is known to be flat."""
        first = k.copy()
        last = k.copy()
        solved = [each for own in self.segments.values() for each in own.everything_solved()]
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

    def _count(self, problem: Problem, points: int) -> None:
        """Keep the cheapest solution that needs no tilt, if any is within the problem's limits."""
        problem = replace(problem, may_tilt=False)
        if choice := next(planner.solutions(problem, points if problem.bulk else 1), None):
            self.counted = _Solved(problem, choice)

    def _try_counting(self, points: int, segment_count: int) -> None:
        """Count the whole half at once, if that beats tilting in so many segments."""
        whole = self.whole
        if segment_count > self.segments_outbid and not self._counts_up_to(whole.high):
            self.segments_outbid = segment_count
            work = min(_SEGMENT_WORK * segment_count, whole.limits.work)
            self._count(replace(whole, limits=whole.limits._replace(work=work)), points)

    def _without_tilt(self, k: Indices) -> tuple[Reals, Reals]:
        """A law that cannot be tilted is counted, with all the work that is allowed."""
        if not self._counts_up_to(k[-1]):
            self._count(replace(self.whole, high=max(self.whole.high, int(k[-1]))), len(k))
        counted = self._counts_up_to(k[-1])
        return counted(k) if counted else _unsolved(k)

    def _solve_sorted(self, k: Indices) -> tuple[Reals, Reals]:
        whole = self.whole
        law = whole.law
        if not isinstance(law, Tiltable):
            return self._without_tilt(k)
        self._try_counting(len(k), 1)
        if counted := self._counts_up_to(k[-1]):
            return counted(k)

        # Before the second support point the answer is known.
        logs = np.zeros(len(k))
        errors = np.zeros(len(k))
        done = int((law.resolution.last(k) if whole.mass else k).searchsorted(law.first_gap))
        in_gap = whole.mass & (law.resolution.first(k[:done]) > 0)
        logs[:done] = np.where(in_gap, -np.inf, law.log_bottom_mass)
        low, high = segment_ends(law, np.maximum(k[done:], 1))
        starts = run_starts(low)
        if whole.bulk and len(starts) > 2:
            self._try_counting(len(k), len(starts))
        # Go from the top down, since a counted solution serves all the segments below it.
        for first, end in reversed(list(zip(starts, [*starts[1:], len(low)]))):
            rows = slice(done + first, done + end)
            # Beyond 2**53 the edges are rounded, so stretch them over the points.
            ends = int(min(low[first], k[rows][0])), int(max(high[first], k[rows][-1]))
            logs[rows], errors[rows] = self._solve_in_segment(k[rows], ends)
        return logs, errors

    def _solve_in_segment(self, k: Indices, ends: tuple[int, int]) -> tuple[Reals, Reals]:
        if counted := self._counts_up_to(k[-1]):
            return counted(k)
        if ends not in self.segments:
            self.segments[ends] = _Segment(replace(self.whole, low=ends[0], high=ends[1]))
        answers = self.segments[ends].solve(k)
        if self.whole.bulk:
            counting = (each for each in self.segments[ends].solved if each.solution.counted)
            self.counted = next(counting, self.counted)
        return answers
