"""Fourier inversion for a sum of independent strata, whose tilted transforms multiply.

It wins for all but a few small strata. The sum itself is in trapezoid.py, with its source.
"""

import math
from functools import partial

from ...._laws.groups import centre
from ...._laws.independent_sum import IndependentSum
from ...._laws.strata import Stratum
from ..budget import SET_UP, TILT, Cost
from ..problem import Plan, Problem, Solution
from .exponential_sums import choose_grid
from .product_of_parts import product_of_parts
from .trapezoid import Inversion, choose_period, kernel_modulus, kernel_total, point_cost

_MAX_PERIOD = 2**30  # a longer one's screen would not fit in memory


def strata_fourier(problem: Problem) -> Plan:
    law = problem.law_as(IndependentSum)
    yield Cost(3 * TILT + SET_UP * len(law.parts))
    period = choose_period(problem)
    if period.length > _MAX_PERIOD:
        return "the period is too long"
    reach = max(
        int(groups.scores[-1]) - centre(groups) for groups in map(Stratum.groups, law.parts)
    )
    grid = choose_grid(period.length, reach + 1)
    precision = problem.precision + math.log(2 * kernel_total(grid.period, problem.pole))
    weigh = partial(kernel_modulus, period=grid.period, s=problem.pole)
    nodes, values, noise, log_scale, _ = yield from product_of_parts(
        problem, grid, grid.period // 2 + 1, weigh, math.exp(-problem.precision), precision
    )
    yield Cost(per_point=point_cost(len(nodes)))
    period = period._replace(length=grid.period)
    return Solution(Inversion(problem, period, nodes, values, noise, log_scale))
