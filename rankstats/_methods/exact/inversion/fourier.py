"""Fourier inversion for any integer scores, visiting only the nodes that a bound leaves.

It wins for most tied laws beyond a hundred observations. The items are taken independently under
the tilt, so their characteristic function is a product. For a subset, a second trapezoid sum over
an angle phi picks out the outcomes with the right number of items (D6). The steps are:

- choose the period and the number of angles (trapezoid.py);
- find the nodes and the angles at which Jensen's bound is not negligible (jensen.py, screen.py);
- evaluate the product there (integrand.py), and add up the terms (trapezoid.py).
"""

import math

import numpy as np

from ...._laws.groups import Groups, Signs, Subset, centre
from ...._numerics import bernstein_radius
from ...._types import Indices
from ..budget import PHASOR, SECOND, TILT, TILTED_SET_UP, WORD, Cost
from ..kernels.roots import angles
from ..kernels.selection import worth_keeping
from ..problem import Plan, Problem, Solution, Stages
from .exponential_sums import ROUGH_ERROR, choose_grid
from .integrand import TYPICAL_ANGLES, Integrand, TiltedItems, integrate_angles
from .jensen import ChosenNodes, Jensen, angle_window, mean_over_angles
from .screen import screen
from .trapezoid import (
    MAX_PERIOD,
    Inversion,
    NodeValues,
    choose_period,
    point_cost,
    total_weight,
    weight_bounds,
)

# A screen with more points than this is worth taking in single precision. The count's variance
# must be below it too, so that the screen's rounding stays about 1 and loosens the bound little.
_ROUGH_FROM = 10**6
_QUOTA_MISSED_BY = 0.3  # standard deviations; the tilted count's mean is this near the quota
_WORTH_PRICING = SECOND / 10  # less work is not worth comparing the integrand's formulas for


def fourier(problem: Problem) -> Plan:
    yield Cost(TILT, ahead=TILTED_SET_UP)
    groups = yield from problem.active_groups()
    period = choose_period(problem)
    fewest_groups = 2 if isinstance(groups, Subset) else 1
    if len(groups.scores) < fewest_groups or period.length > MAX_PERIOD:
        return "too few groups are in play, or the period is too long"
    grid = choose_grid(period.length, int(groups.scores[-1]) - centre(groups))
    period = period._replace(length=grid.period)
    # An error of exp(-node_precision) at every node adds up to one negligible part.
    node_precision = problem.precision + math.log(total_weight(grid.period, problem.decay))
    tilt = problem.item_tilt
    items = TiltedItems(
        groups, tilt.s, tilt.logit, tilt.count_variance, problem.centre, problem.precision
    )
    angle_count = _angle_count(groups, tilt.count_variance, node_precision)
    integrand = Integrand(items, grid, angle_count, problem.limits.memory)

    chosen = yield from _choose_nodes(problem, integrand, node_precision)
    node_count = len(chosen.nodes)
    if not node_count:
        return "no node matters"
    formula = integrand.cheapest(chosen.nodes, float(chosen.window.lengths.sum()))
    yield Cost(formula.work, 12 * WORD * node_count, point_cost(node_count))
    values, noise = integrate_angles(integrand, formula, chosen)
    log_scale = float(problem.log_scale(problem.centre))
    return Solution(Inversion(problem, period, NodeValues(chosen.nodes, values, noise, log_scale)))


def _angle_count(groups: Groups, count_variance: float, precision: float) -> int:
    """Return enough angles that no other likely number of items aliases onto the quota (D6)."""
    if isinstance(groups, Signs):
        return 1
    farthest = max(groups.quota, groups.size - groups.quota)
    offset = _QUOTA_MISSED_BY * math.sqrt(count_variance) + 1
    radius = bernstein_radius(count_variance, precision) + offset
    return min(math.ceil(radius), farthest + 1)


def _choose_nodes(
    problem: Problem, integrand: Integrand, node_precision: float
) -> Stages[ChosenNodes]:
    """Return the nodes and angles that matter. Those left out make two negligible parts."""
    grid = integrand.grid
    angle_count = integrand.angle_count
    is_signs = integrand.is_signs
    spread = problem.spread(integrand.scores, integrand.counts)
    variance = float(spread.count_variance)
    rough = variance < _ROUGH_FROM < grid.points
    screen_error = ROUGH_ERROR * variance if rough else 0.0
    jensen = Jensen(variance, int(integrand.counts.sum()), screen_error)
    threshold = float(jensen.threshold(-node_precision))

    def price(sample: Indices, node_count: float) -> float:
        terms = node_count * min(angle_count, TYPICAL_ANGLES)
        least = terms * integrand.least_term_cost()
        if len(sample) and least > _WORTH_PRICING:
            return integrand.cheapest(sample, terms).work
        return least

    scores = integrand.scores - integrand.middle
    nodes, sums = yield from screen(
        spread.variances, scores, grid, threshold, price, real=is_signs, rough=rough
    )

    yield Cost(3 * PHASOR * len(nodes), 19 * WORD * len(nodes))
    sums = sums.astype(complex)
    heights = sums.real if is_signs else np.abs(sums)
    shares = np.exp(jensen.log_bound(heights)) * weight_bounds(nodes, grid.period, problem.decay)
    if not is_signs:
        shares *= mean_over_angles(heights, angle_count)
    kept = worth_keeping(shares * math.exp(problem.precision))
    # The screen measured the scores from their middle, which turns every sum.
    turns = angles(nodes[kept], integrand.middle, grid.period)
    window = angle_window(sums[kept], threshold, angle_count, turns)
    return ChosenNodes(nodes[kept], shares[kept], window)
