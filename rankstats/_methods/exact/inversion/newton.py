"""Fourier inversion with the characteristic function from power sums, by Newton's identities.

It wins for a small sample against a large one. Give each item its tilted odds, times
exp(i omega score). The characteristic function of the draws of m items is then the elementary
symmetric polynomial e_m of those, times the chance that no item is taken. When the odds are all
small, the first few of their power sums p_k determine e_m, and p_1 alone bounds it (D11). So p_1
is screened, and the others are computed only at the nodes that it leaves.

The sum over the nodes is in trapezoid.py.
"""

import math

import numpy as np
from scipy import special

from ...._laws.groups import Subset
from ...._numerics import EPSILON, chunks
from ...._types import Complexes, Counts, Indices, Reals, Scores
from ..budget import LOOP_STEP, SEARCH, SORT, TILT, TILTED_SET_UP, WORD, Cost
from ..kernels.roots import roots
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import elementary
from ..problem import Plan, Problem, Solution, Stages
from .exponential_sums import NodeGrid, choose_grid, least_sums_work, sums_at
from .screen import sample_sums, screen
from .trapezoid import (
    MAX_PERIOD,
    Inversion,
    NodeValues,
    choose_period,
    point_cost,
    total_weight,
    weight_bounds,
)

_MAX_DRAWN = 120  # beyond, `fourier` is quicker and the factorials near overflow
_MAX_LOGIT = 1  # with larger odds the power sums grow, and the identities cancel
_SCREEN_UP_TO = 200_000  # a shorter period is screened without first asking whether that pays
_MAX_CANCELLATION = 300  # the identities' terms may exceed their sum by this factor
_IDENTITY_TERM = 1.3  # the work for each node, item drawn and power sum
_ENTRIES_AT_ONCE = 1 << 18  # of the polynomials, which bounds the memory
_RATIOS = np.linspace(0, 1, 129) ** 3  # the values of |p_1| / p_1(0) that are tried as a threshold


class OddsPowers:
    """The power sums that determine e_m to within `smallest`, and the bound from the first (D11).

    Both are in units of probability: e_m times `none_taken`.
    """

    def __init__(self, odds: Reals, counts: Counts, m: int, smallest: float) -> None:
        self.none_taken = math.exp(-float(counts @ np.log1p(odds)))
        # Entry k - 1 has each group's coefficient in p_k.
        self.coefficients = _needed_powers(odds, counts, m, smallest)
        totals = [float(each.sum()) for each in self.coefficients]
        self.first_total = totals[0]
        self.majorant = _majorant(totals, m) * self.none_taken
        negligible_ratios = _RATIOS[_horner(self.majorant, _RATIOS) <= smallest]
        # Where |p_1| is below this threshold, a node is negligible.
        self.threshold = self.first_total * negligible_ratios.max(initial=0)
        self.node_cost = SEARCH + _IDENTITY_TERM * m * len(totals)

    def bound(self, first_sums: Complexes) -> Reals:
        return _horner(self.majorant, np.abs(first_sums) / self.first_total)


def _needed_powers(odds: Reals, counts: Counts, m: int, smallest: float) -> list[Reals]:
    """Return counts * odds**k for k = 1, 2, ..., until the later powers together are negligible."""
    largest = float(odds.max())
    if largest < 1:
        damping = math.exp(float(counts @ np.log1p(-odds * odds)))
        negligible = smallest * damping * (1 - largest)
    else:
        negligible = 0.0
    powers: list[Reals] = [counts * odds]
    while len(powers) < m and powers[-1] @ odds > negligible * (len(powers) + 1):
        powers.append(powers[-1] * odds)
    return powers


def _majorant(totals: list[float], m: int) -> Reals:
    """Return a polynomial in |p_1| / totals[0], highest power first, that bounds |e_m|.

    It is Newton's formula with every sign positive and every other p_k at its greatest.
    """
    # Entry i is the coefficient of y**i in the exponential of the sum of p_k y**k / k, for k >= 2.
    others = [1.0]
    for i in range(1, m + 1):
        orders = range(2, min(i, len(totals)) + 1)
        others.append(sum(totals[k - 1] * others[i - k] for k in orders) / i)
    powers = np.arange(m, -1, -1)
    return np.array(others) * np.exp(powers * math.log(totals[0]) - special.gammaln(powers + 1))


def _horner(coefficients: Reals, x: Reals) -> Reals:
    total = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total *= x
        total += coefficient
    return total


def newton(problem: Problem) -> Plan:
    yield Cost(TILT, ahead=TILTED_SET_UP + LOOP_STEP)
    groups = yield from problem.active_groups()
    assert isinstance(groups, Subset)
    scores, counts, m, base = groups.smaller_side()
    if not 0 < m <= _MAX_DRAWN or len(scores) < 2:
        return f"it draws {m} items from {len(scores)} groups"
    tilt = problem.item_tilt
    logits = tilt.logits(scores) if m == groups.quota else -tilt.logits(-scores)
    if logits.max() > _MAX_LOGIT:
        return "the odds are not small"
    period = choose_period(problem)
    if period.length > MAX_PERIOD // 8:
        return "the period is too long"
    smallest = math.exp(-problem.precision) / float(total_weight(period.length, problem.decay))
    powers = OddsPowers(np.exp(logits), counts, m, smallest)
    # The answer is about the chance that a Poisson count meets its mean, m.
    if powers.majorant.sum() > _MAX_CANCELLATION / math.sqrt(1 + 2 * math.pi * m):
        return "its terms would cancel"

    middle = int(scores[0] + scores[-1]) // 2
    scores = scores - middle
    grid = choose_grid(period.length, int(scores[-1]) + 1)
    period = period._replace(length=grid.period)
    screened = yield from _choose_nodes(problem, powers, scores, grid)
    node_count = len(screened[0]) if screened else grid.period // 2 + 1
    # A screen has already found the first power sum.
    orders = range(2 if screened else 1, len(powers.coefficients) + 1)
    yield _cost(powers, len(orders), len(scores), m, grid, node_count)

    nodes = screened[0] if screened else np.arange(node_count)
    sums = [sums_at(powers.coefficients[k - 1], scores, k, grid, node_count) for k in orders]
    signs = (-1.0) ** np.arange(len(powers.coefficients))[:, None]
    shift = m * middle - problem.centre - base
    values = np.empty(node_count, dtype=complex)
    noise = np.empty(node_count)
    for part in chunks(node_count, m, _ENTRIES_AT_ONCE):
        power_sums = [screened[1][part]] if screened else []
        power_sums += [at(nodes[part]) for at in sums]
        values[part] = elementary(np.array(power_sums) * signs, m)[m] * powers.none_taken
        values[part] *= roots(nodes[part], shift, grid.period)
        noise[part] = 4 * m * EPSILON * powers.bound(power_sums[0])
    log_scale = float(problem.log_scale(problem.centre))
    return Solution(Inversion(problem, period, NodeValues(nodes, values, noise, log_scale)))


def _cost(
    powers: OddsPowers, new_sums: int, group_count: int, m: int, grid: NodeGrid, node_count: int
) -> Cost:
    """Return the cost of so many further power sums, and of the identities, at the nodes."""
    work = new_sums * least_sums_work(group_count, grid, node_count)
    work += node_count * powers.node_cost
    work += m * len(powers.coefficients) * LOOP_STEP / 2
    keeps_spectra = node_count > grid.points / 16
    memory = WORD * (4 * node_count + grid.period * new_sums * keeps_spectra)
    return Cost(work, memory, point_cost(node_count))


def _choose_nodes(
    problem: Problem, powers: OddsPowers, scores: Scores, grid: NodeGrid
) -> Stages[tuple[Indices, Complexes] | None]:
    """Return the nodes that matter and p_1 at each; or None if so many do that all are taken."""
    first = powers.coefficients[0]
    if grid.period > _SCREEN_UP_TO:
        typical_height = np.median(np.abs(sample_sums(first, scores, grid)))
        if typical_height > powers.threshold:
            return None

    def price(_: Indices, node_count: float) -> float:
        return node_count * (powers.node_cost + SORT)

    nodes, sums = yield from screen(first, scores, grid, powers.threshold, price)
    yield Cost(len(nodes) * (SORT + len(powers.majorant)), 8 * WORD * len(nodes))
    shares = powers.bound(sums) * weight_bounds(nodes, grid.period, problem.decay)
    kept = worth_keeping(shares * math.exp(problem.precision))
    return nodes[kept], sums[kept]
