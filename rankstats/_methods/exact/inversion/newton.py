"""Fourier inversion with the generating function from power sums, by Newton's identities.

It wins for a small sample against a large one. The generating function is the m-th elementary
symmetric polynomial of the tilted odds. When they are all small, a few of their power sums
determine it, and the first one bounds it.

The sum itself is in trapezoid.py, with its source.
"""

import math

import numpy as np
from scipy import special

from ...._laws.groups import Subset
from ...._numerics import EPSILON, chunks
from ...._types import Array, Complexes, Counts, Reals, Scores
from ..budget import LOOP_STEP, SEARCH, SORT, TILT, TILTED_SET_UP, WORD, Cost
from ..kernels.roots import roots
from ..kernels.selection import worth_keeping
from ..kernels.symmetric import elementary
from ..problem import Plan, Problem, Solution, Stages
from .exponential_sums import Grid, choose_grid, sums_at, sums_costs
from .screen import sample_sums, screen
from .trapezoid import (
    MAX_PERIOD,
    Inversion,
    choose_period,
    kernel_modulus,
    kernel_total,
    point_cost,
)

_MAX_DRAWN = 120  # beyond, `fourier` is quicker and the factorials near overflow
_SCREEN_UP_TO = 200_000  # a shorter period is screened without first asking whether that pays
_MAX_CANCELLATION = 300  # the identities' terms may exceed their sum by this factor
_IDENTITY_TERM = 1.3  # the work for each node, item drawn and power sum


class _PowerSums:
    """The weights of the odds' power sums that matter, and a bound on e_m from the first."""

    def __init__(self, odds: Reals, counts: Counts, m: int, smallest: float) -> None:
        self.weights = weights = [counts * odds]
        while len(weights) < m and weights[-1] @ odds > smallest * (len(weights) + 1):
            weights.append(weights[-1] * odds)
        self.none_taken = math.exp(-float(counts @ np.log1p(odds)))
        self.total = float(weights[0].sum())
        self.majorant = _majorant([float(w.sum()) for w in weights], m) * self.none_taken
        ratios = np.linspace(0, 1, 129) ** 3
        # Where the first sum is below this level, a node is negligible.
        self.level = self.total * ratios[_horner(self.majorant, ratios) <= smallest].max(initial=0)
        self.node_cost = SEARCH + _IDENTITY_TERM * m * len(weights)

    def bound(self, first: Complexes) -> Reals:
        return _horner(self.majorant, np.abs(first) / self.total)


def newton(problem: Problem) -> Plan:
    yield Cost(TILT, ahead=TILTED_SET_UP + LOOP_STEP)
    groups = yield from problem.active_groups()
    assert isinstance(groups, Subset)
    scores, counts, m, base = groups.smaller_side()
    if not 0 < m <= _MAX_DRAWN or len(scores) < 2:
        return f"it draws {m} items from {len(scores)} groups"
    tilt = problem.item_tilt
    logits = tilt.logits(scores) if m == groups.quota else -tilt.logits(-scores)
    period = choose_period(problem) if logits.max() <= 1 else None
    if not period or period.length > MAX_PERIOD // 8:
        return "the odds are not small, or the period is too long"
    smallest = math.exp(-problem.precision) / float(kernel_total(period.length, problem.pole))
    sums = _PowerSums(np.exp(logits), counts, m, smallest)
    if sums.majorant.sum() > _MAX_CANCELLATION / math.sqrt(1 + 2 * math.pi * m):
        return "its terms would cancel"

    middle = int(scores[0] + scores[-1]) // 2
    scores = scores - middle
    grid = choose_grid(period.length, int(scores[-1]) + 1)
    screened = yield from _choose_nodes(problem, sums, scores, grid)
    count = len(screened[0]) if screened else grid.period // 2 + 1
    unknown = list(enumerate(sums.weights, 1))[bool(screened) :]
    work = len(unknown) * min(sums_costs(len(scores), grid, count)) + count * sums.node_cost
    memory = WORD * (4 * count + grid.period * len(unknown) * (count > grid.cells / 16))
    yield Cost(work + m * len(sums.weights) * LOOP_STEP / 2, memory, point_cost(count))

    nodes = screened[0] if screened else np.arange(count)
    others = [sums_at(weights, scores, k, grid, count) for k, weights in unknown]
    shift, signs = m * middle - problem.centre - base, (-1.0) ** np.arange(len(sums.weights))
    values, noise = np.empty(count, dtype=complex), np.empty(count)
    for part in chunks(count, m, 1 << 18):
        each = ([screened[1][part]] if screened else []) + [at(nodes[part]) for at in others]
        values[part] = elementary(np.array(each) * signs[:, None], m)[m] * sums.none_taken
        values[part] *= roots(nodes[part], shift, grid.period)
        noise[part] = 4 * m * EPSILON * sums.bound(each[0])
    period, log_scale = period._replace(length=grid.period), problem.log_scale(problem.centre)
    return Solution(Inversion(problem, period, nodes, values, noise, float(log_scale)))


def _choose_nodes(
    problem: Problem, sums: _PowerSums, scores: Scores, grid: Grid
) -> Stages[tuple[Array, Array] | None]:
    """The nodes that matter and the first power sum there; None if so many that all are taken."""
    first = sums.weights[0]
    if (
        grid.period > _SCREEN_UP_TO
        and np.median(abs(sample_sums(first, scores, grid))) > sums.level
    ):
        return None
    nodes, values = yield from screen(
        first, scores, grid, sums.level, lambda _, count: count * (sums.node_cost + SORT)
    )
    yield Cost(len(nodes) * (SORT + len(sums.majorant)), 8 * WORD * len(nodes))
    shares = sums.bound(values) * kernel_modulus(nodes, grid.period, problem.pole)
    kept = worth_keeping(shares * math.exp(problem.precision))
    return nodes[kept], values[kept]


def _majorant(totals: list[float], m: int) -> Reals:
    """A polynomial in |p_1| / totals[0], highest power first, that bounds |e_m|.

    It is Newton's formula with every sign positive and every other p_k at its greatest.
    """
    rest = [1.0]
    for i in range(1, m + 1):
        rest.append(sum(totals[k - 1] * rest[i - k] for k in range(2, min(i, len(totals)) + 1)) / i)
    powers = np.arange(m, -1, -1)
    return np.array(rest) * np.exp(powers * math.log(totals[0]) - special.gammaln(powers + 1))


def _horner(coefficients: Reals, x: Reals) -> Reals:
    total = np.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total *= x
        total += coefficient
    return total
