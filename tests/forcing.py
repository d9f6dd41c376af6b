"""Making the exact method take one given algorithm."""

from contextlib import contextmanager
from unittest import mock

from rankstats._distributions import frozen
from rankstats._methods.exact import planner

ALGORITHMS = [algorithm.name for algorithm in planner.ALGORITHMS]


@contextmanager
def only_algorithm(name, work=1e9):
    """Allow the outermost law one algorithm and so much work. Yields the solutions found."""
    found, unforced = [], planner.solutions

    def solutions(problem, points):
        allowed = planner.ALGORITHMS
        if not problem.limits.nesting:
            allowed = [algorithm for algorithm in allowed if name in (algorithm.name, "any")]
            problem.budget.allow(min(problem.budget.left, work))
        for choice in unforced(problem, points, allowed):
            found.append(choice)
            yield choice

    # A cached page of points would hide the algorithm.
    no_pages = mock.patch.object(frozen, "tail_from_page", return_value=None)
    with mock.patch.object(planner, "solutions", solutions), no_pages:
        yield found
