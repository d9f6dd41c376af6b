"""One independent part of a sum, such as a stratum, and its transform under the tilt.

The part's items are taken independently, and its *transform* is the characteristic function of the
outcomes that meet its quota. At frequency 0 that is the chance of meeting it. A part with few items
outside its largest group is built up an item at a time, by a recurrence. If those items are
seldom taken, Newton's identities are quicker (outside.py). A draw of one item is a plain sum over
the groups. Any other is summed over angles, as in fourier.py.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Groups, Subset
from ...._laws.independent_sum import IndependentSum
from ...._laws.strata import side_by_side
from ...._numerics import bernstein_radius
from ...._types import Complexes, Indices, Reals
from ..budget import LOOP_STEP, MULTIPLY, PASS, PHASOR, SET_UP, WORD, Cost
from ..kernels.recurrence import recurrence_transforms
from ..problem import Problem, Stages
from ..spread import Spread
from .exponential_sums import MATRIX_TERM, NodeGrid, sums_on
from .integrand import TYPICAL_ANGLES, Integrand, TiltedItems, integrate_angles
from .jensen import ChosenNodes, Jensen, angle_window
from .outside import Outside, by_identities, closing_chances

_ENTRY = 2.2  # the work for each entry of the recurrence's table, at each node
_MAX_LISTED = 400  # items in the recurrence, which takes a turn of a loop for each
_FEW_DRAWN = 15  # Bernstein's inequality hardly ever allows fewer
_SPAN_PER_NODE = 4  # a matrix product takes every node up to the last, of which few are left
_BALANCE_TOLERANCE = 0.15  # standard deviations between a stratum's mean count and its quota


class TableShape(NamedTuple):
    """The size of the recurrence's table."""

    items: int  # outside the largest group
    most_drawn: int  # of those

    @property
    def node_cost(self) -> float:
        entries = (self.most_drawn + 1) * max(self.items - self.most_drawn + 1, self.items / 2)
        return _ENTRY * entries + PASS * (self.items + 4)


class Part:
    """`copies` independent terms of a sum, each with these groups.

    An item's log-odds are logit - s * score, and `count_variance` is that of the number taken.
    A transform is that of K - `origin`. Over the quota's chance, it is wrong by about
    exp(-precision) at most.
    """

    def __init__(
        self,
        groups: Groups,
        copies: int,
        s: float,
        logit: float,
        count_variance: float,
        precision: float,
    ) -> None:
        self.groups = groups
        self.copies = copies
        self.s = s
        self.logit = logit
        self.count_variance = count_variance
        self.size = groups.size
        # This is a few times the odds against meeting the quota, by which errors are multiplied.
        self.precision = precision + math.log(4 + 10 * math.sqrt(count_variance))
        self.sum_count = 0  # the power sums that Newton's identities need, if they apply
        self.shape = self._table_shape()

    def _table_shape(self) -> TableShape | None:
        """Return the shape of the recurrence's table, or None if a sum over angles is quicker."""
        quota = self.groups.quota
        if quota is None:
            return None
        items = self.size - int(self.groups.counts.max())
        most_drawn = min(items, quota, self.size - quota)
        if most_drawn > _FEW_DRAWN:
            most_drawn = min(most_drawn, self.outside.most_likely_drawn(self.precision))
            self.sum_count = self.outside.sum_count(most_drawn, self.precision)
        shape = TableShape(items, most_drawn)
        is_quick = items <= _MAX_LISTED and shape.node_cost < self._angles_cost
        return shape if is_quick or self.sum_count else None

    @cached_property
    def outside(self) -> Outside:
        assert isinstance(self.groups, Subset)
        return Outside.of(self.groups, self.s, self.logit)

    @cached_property
    def _angles_cost(self) -> float:
        angle_count = 1 if self.groups.quota is None else min(self.size // 2 + 1, TYPICAL_ANGLES)
        return len(self.groups.scores) * (angle_count * MULTIPLY + 2 * PHASOR)

    @property
    def node_cost(self) -> float:
        if self.shape and self.sum_count:
            each_sum = _SPAN_PER_NODE * MATRIX_TERM * len(self.groups.scores)
            return min(self.shape.node_cost, self.sum_count * (each_sum + self.shape.most_drawn))
        if self.shape:
            return self.shape.node_cost
        return PASS * len(self.groups.scores) if self.groups.quota == 1 else self._angles_cost

    @property
    def origin(self) -> int:
        """The value of K from which the transform measures."""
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

    def _angle_count(self) -> int:
        """Return enough angles that no other likely number of items aliases onto the quota (D6)."""
        quota = self.groups.quota
        if quota is None:
            return 1
        radius = bernstein_radius(self.spread.count_variance, self.precision)
        radius += abs(self.spread.drawn - quota)
        return min(int(radius), max(quota, self.size - quota)) + 1

    def by_single_items(self, grid: NodeGrid, nodes: Indices) -> Stages[Complexes]:
        """Return a draw of one's transform: the chance of taking none, times each item's odds."""
        groups = self.groups
        log_none = -np.logaddexp(0, self.logits) @ groups.counts
        chances = groups.counts * np.exp(self.logits + log_none)
        cost, sums = sums_on(chances, groups.scores, grid, nodes)
        yield cost._replace(work=cost.work + SET_UP)
        return sums()

    def by_angles(self, grid: NodeGrid, nodes: Indices) -> Stages[Complexes]:
        """Return the transform at the nodes, from the angles that Jensen's bound leaves."""
        groups = self.groups
        angle_count = self._angle_count()
        cost, sums = sums_on(self.spread.variances, groups.scores, grid, nodes)
        yield cost._replace(work=cost.work + 3 * SET_UP + 3 * PHASOR * len(nodes))
        jensen = Jensen(float(self.spread.count_variance), self.size)
        window = angle_window(sums(), jensen.threshold(-self.precision), angle_count)
        items = TiltedItems(groups, self.s, self.logit, self.count_variance, 0, self.precision)
        integrand = Integrand(items, grid, angle_count, memory=0)
        formula = integrand.cheapest(nodes, float(window.lengths.sum()))
        yield Cost(formula.work + 2 * SET_UP, 12 * WORD * len(nodes))
        # The lowest frequencies weigh most, so they are the ones to take most accurately.
        chosen = ChosenNodes(nodes, 1 / (1.0 + nodes), window)
        return integrate_angles(integrand, formula, chosen)[0]


def _by_recurrence(
    parts: Sequence[Part], shape: TableShape, period: int, nodes: Indices
) -> Complexes:
    """Return the transforms of parts with one shape. Each one's largest group fills its quota."""
    outsides = [part.outside for part in parts]
    scores = np.array([own.scores.repeat(own.counts) for own in outsides])
    logits = np.array([own.logits.repeat(own.counts) for own in outsides])
    closing = closing_chances(outsides, shape.most_drawn)
    return recurrence_transforms(scores, logits, closing, nodes, period)


def transforms(parts: Sequence[Part], grid: NodeGrid, nodes: Indices) -> Stages[Complexes]:
    """Return a row with each part's transform. Several parts must have tables of one shape."""
    shape = parts[0].shape
    if not shape:
        evaluate = parts[0].by_single_items if parts[0].groups.quota == 1 else parts[0].by_angles
        return (yield from evaluate(grid, nodes))[None]
    waves = min(len(nodes), 6 * math.sqrt(nodes[-1])) * shape.items * PHASOR
    each = len(nodes) * shape.node_cost + waves + 5 * LOOP_STEP
    work = len(parts) * each + SET_UP + 2 * LOOP_STEP * shape.items
    if all(part.sum_count for part in parts):
        ways = [by_identities(p.outside, shape.most_drawn, p.sum_count, grid, nodes) for p in parts]
        identities_work = sum(cost.work for cost, _ in ways)
        if identities_work < work or shape.items > _MAX_LISTED:
            yield Cost(identities_work, max(cost.memory for cost, _ in ways))
            return np.array([compute() for _, compute in ways])
    yield Cost(work, 6 * WORD * len(nodes))
    return _by_recurrence(parts, shape, grid.period, nodes)


def tilted_parts(problem: Problem, precision: float) -> tuple[list[Part], float]:
    """Return the law's parts, and the `log_norm` of their independent items, as in `Tilt`.

    Matched sets are not among them. The errors of the parts' transforms add up to exp(-precision).
    """
    law = problem.law
    s = problem.tilt.s
    if not isinstance(law, IndependentSum):
        tilt = problem.item_tilt
        part = Part(problem.items.groups(), 1, s, tilt.logit, tilt.count_variance, precision)
        return [part], tilt.log_norm
    precision += math.log(law.copies)
    parts = []
    log_norm = 0.0
    for strata in side_by_side(law.strata):
        moves, tilts, shifts = strata.balanced(np.array([s]), _BALANCE_TOLERANCE)
        logits = np.ravel(moves.logit) + shifts
        variances = moves.moments(tilts, shifts)[3]
        cgfs = (moves.unpooled or moves).cgf(tilts, shifts) - strata.log_quota_chances
        log_norm += math.fsum(cgfs * strata.copies)
        columns = strata.groups, strata.copies.tolist(), logits.tolist(), variances.tolist()
        for groups, copies, logit, variance in zip(*columns):
            parts.append(Part(groups, copies, s, logit, variance, precision))
    return parts, log_norm
