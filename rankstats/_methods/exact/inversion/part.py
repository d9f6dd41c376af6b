"""One independent part of a sum, and its transform under the tilt."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...._laws.groups import Groups, Subset
from ...._laws.independent_sum import IndependentSum
from ...._laws.strata import side_by_side
from ...._numerics import bernstein_radius, log_choose
from ...._types import Complexes, Indices, Reals
from ..budget import LOOP_STEP, MULTIPLY, PASS, PHASOR, SET_UP, WORD, Cost
from ..kernels.recurrence import recurrence_transforms
from ..problem import Problem, Stages
from ..spread import Spread
from .exponential_sums import Grid, sums_on
from .integrand import TYPICAL_ANGLES, Integrand, Nodes, TiltedItems, integrate_angles
from .jensen import Jensen, angle_window

_ENTRY = 2.2  # the work for each entry of the recurrence's table, at each node
_MAX_LISTED = 400  # items in the recurrence, which takes a turn of a loop for each


class Part:
    """`copies` independent terms. An item with score 0 has the log-odds `logit`.

    A transform is that of the sum less `origin`. It is wrong by exp(-precision) at most.
    """

    def __init__(
        self, groups: Groups, copies: int, s: float, logit: float, variance: float, precision: float
    ) -> None:
        self.groups, self.copies, self.s, self.logit = groups, copies, s, logit
        self.count_variance, self.size = variance, groups.size
        self.precision = precision + math.log(4 + 10 * math.sqrt(variance))  # for the quota's odds
        self.shape = self._table_shape()

    def _table_shape(self) -> tuple[int, int] | None:
        """The recurrence's items, and the most of them drawn; None if angles are quicker."""
        if (quota := self.groups.quota) is None:
            return None
        items = self.size - int(self.groups.counts.max())
        shape = items, min(items, quota, self.size - quota)
        return shape if items <= _MAX_LISTED and _table_cost(*shape) < self._angles_cost else None

    @cached_property
    def _angles_cost(self) -> float:
        angles = 1 if self.groups.quota is None else min(self.size // 2 + 1, TYPICAL_ANGLES)
        return len(self.groups.scores) * (angles * MULTIPLY + 2 * PHASOR)

    @property
    def node_cost(self) -> float:
        return _table_cost(*self.shape) if self.shape else self._angles_cost

    @property
    def origin(self) -> int:
        """As a value of this part's K."""
        if not self.shape:
            return 0
        assert isinstance(self.groups, Subset)
        scores, counts, quota, base = self.groups.smaller_side()
        return quota * int(scores[counts.argmax()]) - base

    @cached_property
    def logits(self) -> Reals:
        return self.logit - self.s * self.groups.scores

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.groups.scores, self.groups.counts, self.logits, fixed=True)

    def by_angles(self, grid: Grid, nodes: Indices) -> Stages[Complexes]:
        groups, spread, angle_count = self.groups, self.spread, 1
        if groups.quota is not None:
            radius = bernstein_radius(spread.count_variance, self.precision)
            radius += abs(spread.drawn - groups.quota)
            angle_count = min(int(radius), max(groups.quota, self.size - groups.quota)) + 1
        cost, sums = sums_on(spread.weights, groups.scores, grid, nodes)
        yield cost._replace(work=cost.work + 3 * SET_UP + 3 * PHASOR * len(nodes))
        level = Jensen(float(spread.count_variance), self.size).level(-self.precision)
        window = angle_window(sums(), level, angle_count)
        items = TiltedItems(groups, self.s, self.logit, self.count_variance, 0, self.precision)
        integrand = Integrand(items, grid, angle_count, memory=0)
        formula = integrand.cheapest(nodes, float(window.lengths.sum()))
        yield Cost(formula.work + 2 * SET_UP, 12 * WORD * len(nodes))
        return integrate_angles(integrand, formula, Nodes(nodes, 1 / (1.0 + nodes), window))[0]


def _table_cost(items: int, drawn: int) -> float:
    return _ENTRY * (drawn + 1) * max(items - drawn + 1, items / 2) + PASS * (items + 4)


def _by_recurrence(parts: Sequence[Part], period: int, nodes: Indices) -> Complexes:
    """The heaviest group of each makes up the count. The smaller side is the one drawn."""
    scores, logits, blocks = [], [], []
    for part in parts:
        assert isinstance(part.groups, Subset)
        own, counts, drawn, _ = part.groups.smaller_side()
        log_odds = part.logit * (1 if drawn == part.groups.quota else -1) - part.s * own
        block = counts.argmax()
        outside = np.where(np.arange(len(counts)) == block, 0, counts)
        scores.append((own - own[block]).repeat(outside))
        logits.append(log_odds.repeat(outside))
        blocks.append((counts[block], drawn, log_odds[block]))
    assert parts[0].shape
    count, quota, logit = (np.array(column)[:, None] for column in zip(*blocks))
    taken = quota - np.arange(parts[0].shape[1] + 1)
    logs = taken * np.logaddexp(0, -logit) + np.maximum(count - taken, 0) * np.logaddexp(0, logit)
    closing = np.exp(log_choose(count, taken) - logs)
    return recurrence_transforms(np.array(scores), np.array(logits), closing, nodes, period)


def transforms(parts: Sequence[Part], grid: Grid, nodes: Indices) -> Stages[Complexes]:
    """A row for each part, times its chance to meet the quota. Several must have one shape."""
    if not (shape := parts[0].shape):
        return (yield from parts[0].by_angles(grid, nodes))[None]
    waves = min(len(nodes), 6 * math.sqrt(nodes[-1])) * shape[0] * PHASOR
    each = len(nodes) * parts[0].node_cost + waves + 5 * LOOP_STEP
    yield Cost(len(parts) * each + SET_UP + 2 * LOOP_STEP * shape[0], 6 * WORD * len(nodes))
    return _by_recurrence(parts, grid.period, nodes)


def tilted_parts(problem: Problem, precision: float) -> tuple[list[Part], float]:
    """With the `log_norm` of their items, as in `Tilt`. Their errors add up to exp(-precision)."""
    law, s = problem.law, problem.tilt.s
    if not isinstance(law, IndependentSum):
        tilt = problem.item_tilt
        part = Part(problem.items.groups(), 1, s, tilt.logit, tilt.count_variance, precision)
        return [part], tilt.log_norm
    precision += math.log(sum(stratum.copies for stratum in law.parts))
    parts, log_norm = [], 0.0
    for block in side_by_side(law.parts):
        moves, each, shifts = block.balanced(np.array([s]), 0.15)
        logits, variances = np.ravel(moves.logit) + shifts, moves.moments(each, shifts)[3]
        cgfs = (moves.unpooled or moves).cgf(each, shifts) - block.log_quota_chances
        log_norm += math.fsum(cgfs * block.copies)
        for own in zip(block.groups, block.copies.tolist(), logits.tolist(), variances.tolist()):
            parts.append(Part(*own[:2], s, *own[2:], precision))
    return parts, log_norm
