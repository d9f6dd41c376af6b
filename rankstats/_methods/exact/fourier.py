"""Fourier inversion for any integer scores, visiting only the nodes that a bound leaves.

For a subset, a second trapezoid sum over an angle phi picks out the number of items drawn.
With v = count * p * (1 - p) and W the sum of v * exp(i omega score), the integrand is at most
exp(-(sum of v - Re(W exp(i phi)))).
"""

import math

import numpy as np
from scipy import special

from ..._laws.base import Groups
from ..._numerics import EPSILON, bernstein_radius, chunks, ragged_ranges
from ..._types import Array
from .integrand import Integrand, Way, band_centre
from .inversion import Inversion, angles, choose_period, kernel_modulus, kernel_total, point_cost
from .request import MICROSECOND, Cost, Request, Stages
from .spectrum import ROUGH_ERROR, choose_grid, screen, worth_keeping

_TYPICAL_ANGLES = 24  # how many values of phi matter at one node
_PRECISE_TERMS = 200_000  # how many of the weightiest terms get logarithms when counts are large


def fourier(request: Request) -> Stages:
    if request.law.fuzz:
        return None
    yield Cost(500 * MICROSECOND, ahead=700 * MICROSECOND)
    scores, counts, chosen = groups = yield from request.active_groups()
    period = choose_period(request)
    if len(scores) < (2 if chosen else 1) or period.length > 2**58:
        return None
    middle = band_centre(groups)
    grid = choose_grid(period.length, int(scores[-1]) - middle)
    period = period._replace(length=grid.period)

    needed = request.depth + math.log(kernel_total(request, grid.period))
    angle_count = _angle_count(groups, request.saddle.count_variance, needed)
    integrand = Integrand(request, groups, grid, angle_count)
    spread = counts / (2 * np.cosh(integrand.logits / 2)) ** 2
    total, items = spread.sum(), int(counts.sum())
    rough = grid.cells > 10**6 and total < 10**6
    error = ROUGH_ERROR * total * rough
    # By Jensen's inequality the log integrand is at most items/2 * log(1 - 2 gap / items).
    level = total + items / 2 * math.expm1(-2 * needed / items) - 2 * error
    node_cost = min(angle_count, _TYPICAL_ANGLES) * integrand.least_term_cost()
    nodes, sums = yield from screen(
        spread, scores - middle, grid, level, node_cost, not chosen, rough
    )

    yield Cost(150.0 * len(nodes), 150.0 * len(nodes))
    sums = sums.astype(complex)
    heights = np.minimum((np.abs(sums) if chosen else sums.real) + error, total)
    weights = np.maximum(1 - 2 * (total - heights) / items, 0) ** (items / 2)
    if chosen:
        weights *= special.i0e(heights) + 1 / angle_count
    weights *= kernel_modulus(request, nodes, grid.period)
    kept = worth_keeping(weights, math.exp(-request.depth))
    nodes, sums, heights, weights = nodes[kept], sums[kept], heights[kept], weights[kept]
    if not len(nodes):
        return None

    first, lengths = np.zeros_like(nodes), np.ones_like(nodes)
    if chosen:
        peak = -np.angle(sums) - angles(nodes, middle, grid.period)
        reach = np.arccos(np.clip(level / (heights + 1e-300), -1, 1))
        first = np.floor((peak - reach) * (angle_count / (2 * math.pi))).astype(np.int64)
        last = np.ceil((peak + reach) * (angle_count / (2 * math.pi))).astype(np.int64)
        lengths = np.minimum(last - first + 1, angle_count)
    way = integrand.cheapest(nodes, float(lengths.sum()))
    yield Cost(way.work, 100.0 * len(nodes), point_cost(len(nodes)))

    values, noise = np.empty(len(nodes), dtype=complex), np.empty(len(nodes))

    def fill(where: Array, way: Way) -> None:
        evaluate, width = way.prepare(), int(lengths.mean() * way.width)
        for part in chunks(len(where), width, 1 << 17):
            rows = where[part]
            terms = evaluate(nodes[rows], *ragged_ranges(first[rows], lengths[rows])) / angle_count
            starts = lengths[rows].cumsum() - lengths[rows]
            values[rows] = np.add.reduceat(terms, starts)
            noise[rows] = way.error * np.sqrt(np.add.reduceat(np.abs(terms) ** 2, starts))

    precise = np.zeros(len(nodes), dtype=bool)
    if way.error > max(200 * EPSILON, 4 * integrand.log_error):
        precise[np.argsort(-weights)[: _PRECISE_TERMS // int(lengths.max() * len(scores))]] = True
        fill(np.flatnonzero(precise), integrand.by_logs())
    if not precise.all():
        fill(np.flatnonzero(~precise), way)
    log_scale = request.saddle.log_norm + request.saddle.s * request.centre
    return Inversion(request, period, nodes, values, noise, log_scale)


def _angle_count(groups: Groups, count_variance: float, depth: float) -> int:
    """Enough angles that other numbers of items drawn do not alias onto the right one."""
    if not groups.chosen:
        return 1
    farthest = max(groups.chosen, int(groups.counts.sum()) - groups.chosen)
    # The tilt meets the count only to a fraction of its standard deviation.
    radius = bernstein_radius(count_variance, depth) + 0.3 * math.sqrt(count_variance) + 1
    return min(math.ceil(radius), farthest + 1)
