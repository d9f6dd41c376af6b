"""Fourier inversion for any integer scores, visiting only the nodes that a bound leaves.

It wins for most tied laws beyond a hundred observations. For a subset, a second trapezoid sum
over an angle phi picks out the number of items drawn. The bound is in jensen.py.

The sum itself is in trapezoid.py, with its source.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._laws.groups import Groups, Signs, Subset, centre
from ...._numerics import EPSILON, bernstein_radius, chunks, ragged_ranges
from ...._types import Array, Complexes, Indices, Reals
from ..budget import PHASOR, SECOND, TILT, TILTED_SET_UP, WORD, Cost
from ..kernels.products import Window
from ..kernels.roots import angles
from ..kernels.selection import worth_keeping
from ..problem import Plan, Problem, Solution, Stages
from .exponential_sums import ROUGH_ERROR, choose_grid
from .integrand import Formula, Integrand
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

_TYPICAL_ANGLES = 24  # how many values of phi matter at one node
_PRECISE_TERMS = 200_000  # how many of the weightiest terms get logarithms when counts are large
_ROUGH_FROM = 10**6  # cells; the screen is then in single precision, if the sum of v is below it


class _Nodes(NamedTuple):
    """The frequencies that matter, each with its window of phi."""

    nodes: Indices
    bounds: Reals  # on each one's share of the answer
    window: Window


def fourier(problem: Problem) -> Plan:
    yield Cost(TILT, ahead=TILTED_SET_UP)
    groups = yield from problem.active_groups()
    period = choose_period(problem)
    if len(groups.scores) <= isinstance(groups, Subset) or period.length > MAX_PERIOD:
        return "too few groups are in play, or the period is too long"
    grid = choose_grid(period.length, int(groups.scores[-1]) - centre(groups))
    needed = problem.precision + math.log(kernel_total(grid.period, problem.pole))
    angle_count = _angle_count(groups, problem.item_tilt.count_variance, needed)
    integrand = Integrand(problem, groups, grid, angle_count)

    chosen = yield from _choose_nodes(problem, integrand, needed)
    if not (count := len(chosen.nodes)):
        return "no node matters"
    formula = integrand.cheapest(chosen.nodes, float(chosen.window.lengths.sum()))
    yield Cost(formula.work, 12 * WORD * count, point_cost(count))
    values, noise = _integrate_angles(integrand, formula, chosen)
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


def _choose_nodes(problem: Problem, integrand: Integrand, needed: float) -> Stages[_Nodes]:
    grid, angle_count, signs = integrand.grid, integrand.angle_count, integrand.is_signs
    spread = problem.spread(integrand.scores, integrand.counts)
    total = float(spread.count_variance)
    rough = total < _ROUGH_FROM < grid.cells
    jensen = Jensen(total, int(integrand.counts.sum()), 2 * ROUGH_ERROR * total * rough)
    level = float(jensen.level(-needed))

    def price(nodes: Array, count: float) -> float:
        terms = count * min(angle_count, _TYPICAL_ANGLES)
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
    return _Nodes(nodes, bounds[kept], angle_window(sums[kept], level, angle_count, turns))


def _integrate_angles(
    integrand: Integrand, quick: Formula, chosen: _Nodes
) -> tuple[Complexes, Reals]:
    """The characteristic function at each node, and its rounding error."""
    nodes, bounds, (_, first, lengths) = chosen
    precise = np.zeros(len(nodes), dtype=bool)
    if quick.error > max(200 * EPSILON, 4 * integrand.log_error):
        affordable = _PRECISE_TERMS // int(lengths.max() * len(integrand.scores))
        precise[np.argsort(-bounds)[:affordable]] = True
    values, noise = np.empty(len(nodes), dtype=complex), np.empty(len(nodes))
    for formula, wanted in ((integrand.by_logs(), precise), (quick, ~precise)):
        if not len(where := np.flatnonzero(wanted)):
            continue
        evaluate = formula.prepare()
        for part in chunks(len(where), int(lengths.mean() * formula.width), 1 << 17):
            rows = where[part]
            terms = evaluate(nodes[rows], *ragged_ranges(first[rows], lengths[rows]))
            terms /= integrand.angle_count
            starts = lengths[rows].cumsum() - lengths[rows]
            values[rows] = np.add.reduceat(terms, starts)
            noise[rows] = formula.error * np.sqrt(np.add.reduceat(np.abs(terms) ** 2, starts))
    return values, noise
