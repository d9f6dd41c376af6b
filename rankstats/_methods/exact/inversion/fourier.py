"""Fourier inversion for any integer scores, visiting only the nodes that a bound leaves.

It wins for most tied laws beyond a hundred observations. For a subset, a second trapezoid sum
over an angle phi picks out the number of items drawn. The bound is in jensen.py.

The sum itself is in trapezoid.py, with its source.
"""

import math

import numpy as np
from scipy import special

from ...._laws.groups import Groups, Signs, Subset, centre
from ...._numerics import bernstein_radius
from ...._types import Array
from ..budget import PHASOR, SECOND, TILT, TILTED_SET_UP, WORD, Cost
from ..kernels.roots import angles
from ..kernels.selection import worth_keeping
from ..problem import Plan, Problem, Solution, Stages
from .exponential_sums import ROUGH_ERROR, choose_grid
from .integrand import TYPICAL_ANGLES, Integrand, Nodes, TiltedItems, integrate_angles
from .jensen import Jensen, angle_window
from .screen import screen
from .trapezoid import (
    MAX_PERIOD,
    Inversion,
    choose_period,
    kernel_modulus,
    kernel_total,
    point_cost,
)

_ROUGH_FROM = 10**6  # cells; the screen is then in single precision, if the sum of v is below it


def fourier(problem: Problem) -> Plan:
    yield Cost(TILT, ahead=TILTED_SET_UP)
    groups = yield from problem.active_groups()
    period = choose_period(problem)
    if len(groups.scores) <= isinstance(groups, Subset) or period.length > MAX_PERIOD:
        return "too few groups are in play, or the period is too long"
    grid = choose_grid(period.length, int(groups.scores[-1]) - centre(groups))
    needed = problem.precision + math.log(kernel_total(grid.period, problem.pole))
    tilt = problem.item_tilt
    items = TiltedItems(
        groups, tilt.s, tilt.logit, tilt.count_variance, problem.centre, problem.precision
    )
    angle_count = _angle_count(groups, tilt.count_variance, needed)
    integrand = Integrand(items, grid, angle_count, problem.limits.memory)

    chosen = yield from _choose_nodes(problem, integrand, needed)
    if not (count := len(chosen.nodes)):
        return "no node matters"
    formula = integrand.cheapest(chosen.nodes, float(chosen.window.lengths.sum()))
    yield Cost(formula.work, 12 * WORD * count, point_cost(count))
    values, noise = integrate_angles(integrand, formula, chosen)
    period, log_scale = period._replace(length=grid.period), problem.log_scale(problem.centre)
    return Solution(Inversion(problem, period, chosen.nodes, values, noise, float(log_scale)))


def _angle_count(groups: Groups, count_variance: float, precision: float) -> int:
    """Enough angles that other numbers of items drawn do not alias onto the right one."""
    if isinstance(groups, Signs):
        return 1
    farthest = max(groups.quota, groups.size - groups.quota)
    # The tilt meets the count only to a fraction of its standard deviation.
    radius = bernstein_radius(count_variance, precision) + 0.3 * math.sqrt(count_variance) + 1
    return min(math.ceil(radius), farthest + 1)


def _choose_nodes(problem: Problem, integrand: Integrand, needed: float) -> Stages[Nodes]:
    grid, angle_count, signs = integrand.grid, integrand.angle_count, integrand.is_signs
    spread = problem.spread(integrand.scores, integrand.counts)
    total = float(spread.count_variance)
    rough = total < _ROUGH_FROM < grid.cells
    jensen = Jensen(total, int(integrand.counts.sum()), 2 * ROUGH_ERROR * total * rough)
    level = float(jensen.level(-needed))

    def price(nodes: Array, count: float) -> float:
        terms = count * min(angle_count, TYPICAL_ANGLES)
        least = terms * integrand.least_term_cost()
        return (
            integrand.cheapest(nodes, terms).work if len(nodes) and least > SECOND / 10 else least
        )

    scores = integrand.scores - integrand.middle
    nodes, sums = yield from screen(
        spread.weights, scores, grid, level, price, real=signs, rough=rough
    )

    yield Cost(3 * PHASOR * len(nodes), 19 * WORD * len(nodes))
    sums = sums.astype(complex)
    heights = sums.real if signs else np.abs(sums)
    bounds = np.exp(jensen.log_bound(heights)) * kernel_modulus(nodes, grid.period, problem.pole)
    bounds *= 1 if signs else special.i0e(heights) + 1 / angle_count  # the mean over the angles
    kept = worth_keeping(bounds * math.exp(problem.precision))
    nodes, turns = nodes[kept], angles(nodes[kept], integrand.middle, grid.period)
    return Nodes(nodes, bounds[kept], angle_window(sums[kept], level, angle_count, turns))
