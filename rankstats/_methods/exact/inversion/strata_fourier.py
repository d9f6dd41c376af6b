"""Fourier inversion for a sum of independent strata, whose tilted transforms multiply.

It wins for all but a few small strata. The product is in product_of_parts.py, and the sum over the
nodes is in trapezoid.py.
"""

import math
from functools import partial

from ...._laws.groups import centre
from ...._laws.independent_sum import IndependentSum
from ..budget import SET_UP, TILT, Cost
from ..problem import Plan, Problem, Solution
from .exponential_sums import choose_grid
from .product_of_parts import product_of_parts
from .trapezoid import Inversion, choose_period, point_cost, total_weight, weight_bounds

_MAX_PERIOD = 2**30  # a longer one's screen would not fit in memory


def strata_fourier(problem: Problem) -> Plan:
    law = problem.law_as(IndependentSum)
    yield Cost(3 * TILT + SET_UP * law.part_count)
    period = choose_period(problem)
    if period.length > _MAX_PERIOD:
        return "the period is too long"
    strata = [stratum.groups() for stratum in law.strata]
    largest_score = max((int(groups.scores[-1]) - centre(groups) for groups in strata), default=0)
    grid = choose_grid(period.length, largest_score + 1)
    period = period._replace(length=grid.period)
    # The nodes left out make one negligible part, and the errors of the values another.
    allowance = math.exp(-problem.precision)
    node_precision = problem.precision + math.log(2 * total_weight(grid.period, problem.decay))
    weigh = partial(weight_bounds, period=grid.period, s=problem.decay)
    found, _ = yield from product_of_parts(
        problem, grid, grid.period // 2 + 1, weigh, allowance, node_precision
    )
    yield Cost(per_point=point_cost(len(found.nodes)))
    return Solution(Inversion(problem, period, found))
