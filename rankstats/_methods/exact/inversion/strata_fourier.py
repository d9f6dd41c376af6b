"""Fourier inversion for a sum of independent strata, whose tilted transforms multiply.

It wins for all but a few small strata. No factor exceeds 1, so each stratum's own bound or value
can drop nodes for good, and the later strata are evaluated at few. A small stratum's transform is
a sum over its support. A large one's is the second trapezoid sum of fourier.py.

The sum itself is in trapezoid.py, with its source.
"""

import math

import numpy as np
from scipy import special

from ...._laws.groups import centre
from ...._laws.independent_sum import IndependentSum
from ...._laws.strata import SmallStrata, Stratum
from ...._numerics import EPSILON, chunks, log_choose
from ...._types import Array, Complexes, Indices, Ints, Reals
from ..budget import LOOP_STEP, MULTIPLY, PASS, PHASOR, SET_UP, TILT, WORD, Cost
from ..kernels.products import Factors, Powers, subset_transform
from ..kernels.roots import roots
from ..problem import Plan, Problem, Solution, Stages
from ..spread import Spread
from .exponential_sums import Grid, choose_grid, direct_sums, sums_at, sums_costs
from .jensen import Jensen, angle_window
from .screen import screen
from .trapezoid import Inversion, choose_period, kernel_total, point_cost

_MAX_PERIOD = 2**31  # a node times a score must fit int64
_PRECISION = 44  # within a stratum, what is below exp(-44) is below rounding
_TYPICAL_ANGLES = 30
_FEW_NODES = 100  # screening fewer costs more than it saves
_WORTH_DROPPING = 0.7  # with more of the nodes left, copying them costs more than it saves
_SMALL_STRATA_TO_DAMP = 12  # about so many of them must see every node before most are dropped


class _Large:
    """A large stratum's items under the tilt, with scores measured from their middle."""

    def __init__(self, stratum: Stratum, s: float, logit: float) -> None:
        groups = stratum.groups()
        self.copies, self.quota, self.counts = stratum.copies, groups.quota, groups.counts
        self.scores, self.items = groups.scores - centre(groups), stratum.law.size
        self.origin = groups.quota * centre(groups) - groups.base
        logits = logit - s * groups.scores
        spread = Spread(self.scores, self.counts, logits, fixed=True)
        self.weights, self.jensen = spread.weights, Jensen(float(spread.count_variance), self.items)
        self.factors = Factors(self.scores, spread.rates, Powers(self.counts))
        radius = spread.count_radius(_PRECISION) + abs(spread.drawn - self.quota)
        self.angle_count = min(int(radius), max(self.quota, self.items - self.quota)) + 1
        self.node_cost = min(self.angle_count, _TYPICAL_ANGLES) * len(self.scores) * MULTIPLY
        self.quota_chance = 1.0
        self.quota_chance = float(self.transform(np.zeros(1, dtype=np.int64), 2)[0].real)
        # Items that start in the least sum count from there, so that no term is large.
        inside = groups.scores < 0
        self.log_norm = float(self.counts @ np.logaddexp(0, np.where(inside, -logits, logits)))
        self.log_norm += logit * (int(self.counts[inside].sum()) - self.quota)
        self.log_norm += math.log(self.quota_chance) - float(log_choose(self.items, self.quota))

    def bound(self, sums: Complexes) -> Reals:
        heights = np.abs(sums)
        mean = np.exp(self.jensen.log_bound(heights)) * special.i0e(heights)  # over the angles
        return np.minimum(mean / self.quota_chance, 1) ** self.copies

    def transform(self, nodes: Indices, period: int) -> Complexes:
        level, parts = self.jensen.level(-_PRECISION), []
        for part in chunks(len(nodes), len(self.scores), 1 << 18):
            sums = direct_sums(self.weights, self.scores, period, nodes[part])
            window = angle_window(sums, level, self.angle_count)
            parts.append(subset_transform(self.factors, self.quota, nodes[part], period, window))
        return np.concatenate(parts) / self.quota_chance


def _large_strata(law: IndependentSum, s: float) -> list[_Large]:
    """Those that damp most come first."""
    found = []
    for block in law.large:
        moves, _, shifts = block.balanced(np.array([s]), 0.15)
        logits = np.ravel(moves.logit) + shifts
        found += [
            _Large(stratum, s, logit) for stratum, logit in zip(block.strata, logits.tolist())
        ]
    return sorted(found, key=lambda stratum: -stratum.jensen.total)


def _small_strata(
    small: SmallStrata | None, s: float
) -> tuple[list[tuple[Ints, Reals, int]], float]:
    """Each one's support, tilted probabilities and copies; and their cgf."""
    if not small:
        return [], 0.0
    (weights,), (cgf,) = small.weights(np.array([s]))
    points = [values for values, _ in small.supports]
    return list(zip(points, np.split(weights, small.starts[1:]), small.copies)), cgf


def strata_fourier(problem: Problem) -> Plan:
    law = problem.law_as(IndependentSum)
    yield Cost(4 * TILT + 3 * SET_UP * sum(len(block.strata) for block in law.large))
    s, period = problem.tilt.s, choose_period(problem)
    if period.length > _MAX_PERIOD // 2:
        return "the period is too long"
    large, (small, log_norm) = _large_strata(law, s), _small_strata(law.small, s)
    log_norm += math.fsum(stratum.log_norm * stratum.copies for stratum in large)
    reach = [*(int(each.scores[-1]) for each in large), *(int(each[0][-1]) for each in small)]
    grid = choose_grid(period.length, max(reach) + 1)
    floor = math.exp(-problem.precision) / float(kernel_total(grid.period, problem.pole))

    nodes, bounds = yield from _screen_large(large, grid, floor, len(small))
    values = np.ones(len(nodes), dtype=complex)
    later = sum(stratum.node_cost for stratum in large)
    for done, (points, weights, copies) in enumerate(small):
        work = (
            min(sums_costs(len(points), grid, len(nodes))) + 4 * PASS * len(nodes) + 10 * LOOP_STEP
        )
        ahead = work * min(len(small) - done - 1, _SMALL_STRATA_TO_DAMP)
        yield Cost(work, 8 * WORD * len(nodes), ahead=ahead + min(len(nodes), _FEW_NODES) * later)
        factors = sums_at(weights, points, 1, grid, len(nodes))(nodes)
        values *= factors**copies if copies > 1 else factors  # a complex power is slow
        kept = np.abs(values) * bounds >= floor
        if np.count_nonzero(kept) < _WORTH_DROPPING * len(nodes):
            nodes, values, bounds = nodes[kept], values[kept], bounds[kept]
    for stratum in large:
        work, later = len(nodes) * stratum.node_cost + 2 * SET_UP, later - stratum.node_cost
        ahead = later * min(len(nodes), 10 * _FEW_NODES)
        yield Cost(work, 8 * WORD * len(nodes), point_cost(len(nodes)), ahead)
        values *= stratum.transform(nodes, grid.period) ** stratum.copies
        nodes, values = (a[np.abs(values) >= floor] for a in (nodes, values))

    origin = sum(stratum.origin * stratum.copies for stratum in large) - problem.centre
    values *= roots(nodes, origin % grid.period, grid.period)
    roundings = sum(4 * n for _, _, n in small) + sum(each.items * each.copies for each in large)
    noise = EPSILON * (16 + roundings / 2) * np.abs(values)
    period, log_scale = period._replace(length=grid.period), log_norm + s * problem.centre
    return Solution(Inversion(problem, period, nodes, values, noise, log_scale))


def _screen_large(
    large: list[_Large], grid: Grid, floor: float, small_count: int
) -> Stages[tuple[Array, Array]]:
    """The nodes that the large strata's bounds leave, and the product of those bounds."""
    count = grid.period // 2 + 1
    level = float(large[0].jensen.level(math.log(floor * large[0].quota_chance))) if large else 0
    if level > 0:
        first, large = large[0], large[1:]
        stages = screen(first.weights, first.scores, grid, level, lambda _, n: n * 2 * PHASOR)
        nodes, sums = yield from stages
        bounds = first.bound(sums)
    else:
        factors = min(len(large) + small_count, _SMALL_STRATA_TO_DAMP // 3)
        yield Cost(PASS * count, 8 * WORD * count, ahead=factors * PHASOR * count)
        nodes, bounds = np.arange(count), np.ones(count)
    for stratum in large:
        if len(nodes) <= _FEW_NODES:
            break
        work = min(sums_costs(len(stratum.scores), grid, len(nodes))) + 2 * PHASOR * len(nodes)
        yield Cost(work, 8 * WORD * len(nodes))
        sums = sums_at(stratum.weights, stratum.scores, 1, grid, len(nodes))(nodes)
        bounds *= stratum.bound(sums)
        nodes, bounds = (a[bounds >= floor] for a in (nodes, bounds))
    return nodes, bounds
