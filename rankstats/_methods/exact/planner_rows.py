"""Sharing the rows of a batch among the solvers, by predicted cost."""

import logging
from collections.abc import Callable

import numpy as np

from ..._laws.base import Stack
from ..._numerics import chunks
from ..._types import Array, Indices, Mask, Reals
from ..answer import Answer
from ..base import Evaluator, oriented
from .budget import MICROSECOND, MILLISECOND, Limits
from .counting import shift_rows
from .inversion import fourier_rows, newton_rows
from .problem_rows import Batch, Conditioned, merged_counts
from .reduction.conditioning_rows import conditioned, has_block, unconditioned
from .split_up import count_lists_rows
from .split_up.count_lists import MAX_PLAIN_SIZE
from .tails import MIN_COMPLEMENT

_log = logging.getLogger("rankstats")

_QUICK = 250 * MICROSECOND  # no inversion takes less, so a cheaper count goes first
_WORTH_PRICING = _QUICK / 5  # lists cost more than a cheaper table just to price
_FEW_DRAWN = 100  # from outside the block; hardly a tilt brings more within reach of `newton`
_MAX_WORK = 50 * MILLISECOND  # for a row; the engine for single laws has more ways with such
_MAX_NEWTON_ALONE = 16 * MILLISECOND  # beyond, the form for one law is quicker on the whole
_MEMORY = 2**27  # the most that the solvers use within that work
_MAX_SIZE = 10**6  # observations; the products lose digits in proportion
_MAX_SIZE_ALONE = 50_000
_FEW_OUTSIDE, _FEW_GROUPS = 28, 5  # so few items outside the block, or groups, are soon counted
_MAX_TOP = 2**40  # the greatest sum; its products with counts must stay within 64 bits
_PART = 1 << 18  # groups and cases conditioned at once, which bounds the memory
_AIM_SHARE = 1 / 30  # of the tolerance: the solvers' errors are bounds, so need little room


def stack_evaluator(stack: Stack, limits: Limits) -> Evaluator[Stack] | None:
    """None where the planner for one law is the only way, or the quicker one."""
    if limits.memory < _MEMORY or stack.size > _MAX_SIZE:
        return None
    return (
        None if len(stack.top) == 1 and _is_quicker_alone(stack) else StackEvaluator(stack, limits)
    )


def _is_quicker_alone(stack: Stack) -> bool:
    """Pricing a batch takes half a millisecond, which one row repays only if its law is hard."""
    # Conditioning a row takes a column for every count, where one law lists only the likely ones.
    if stack.size > _MAX_SIZE_ALONE:
        return True
    outside = stack.size - int(stack.counts.max(initial=0))
    return outside <= _FEW_OUTSIDE or (stack.width <= _FEW_GROUPS and stack.size <= MAX_PLAIN_SIZE)


class StackEvaluator(Evaluator[Stack]):
    """Exact tails for the rows that a batch solver settles, and NaN for the others."""

    def __init__(self, law: Stack, limits: Limits) -> None:
        super().__init__(law)
        self.tolerance = limits.tolerance
        self.newton_work = _MAX_NEWTON_ALONE if len(law.top) == 1 else _MAX_WORK

    def _tail(self, k: Array, upper: Mask) -> Answer:
        high = k + 0.5 > self.law.mean
        logs = self._from_ends(self.law, k, high)
        # A lopsided law can have nearly all its mass on one side of the mean.
        if (rows := (logs > np.log1p(-MIN_COMPLEMENT)) & (high != upper)).any():
            high = high ^ rows
            logs[rows] = self._from_ends(self.law.take(rows), k[rows], high[rows])
        return Answer.exact(oriented(logs, high, upper))

    def _from_ends(self, stack: Stack, k: Indices, high: Mask) -> Reals:
        logs = np.full(len(k), np.nan)
        rows = np.flatnonzero((stack.resolution.blur == 0) & (stack.top < _MAX_TOP))
        if not len(rows):
            return logs
        sd = np.sqrt(stack.variance)
        z = np.where(high, -1, 1) * (k + 0.5 - stack.mean) / sd
        scores, counts, quota, target = stack.lower_tails(k, high)
        batch = Batch(quota, scores, merged_counts(scores, counts), target, sd, z)
        blocked = has_block(batch)[rows]
        ways = (rows[~blocked], unconditioned, 0), (rows[blocked], conditioned, quota or 0)
        for own, condition, cases in ways:
            for part in chunks(len(own), stack.width + cases, _PART):
                cut = condition(batch.take(own[part]))
                logs[own[part]] = _solve(cut, self.tolerance, self.newton_work)
        return logs


def _solve(batch: Conditioned, tolerance: float, newton_work: float) -> Reals:
    """Counting has a known price and inversion has not, so that goes first, within that price."""
    aim, logs = tolerance * _AIM_SHARE, np.where(batch.cut.any(-1), np.nan, batch.log_sure)
    by_tables, by_lists = shift_rows.cost(batch), np.full(len(logs), np.inf)
    if len(rows := np.flatnonzero(by_tables > _WORTH_PRICING)):
        by_lists[rows] = count_lists_rows.cost(batch.take(rows), aim)
    work = np.minimum(np.minimum(by_tables, by_lists), _MAX_WORK)
    items = batch.counts.sum(-1)
    few_drawn = batch.for_each_drawn(items) < _FEW_DRAWN * (items + batch.block_count)
    ladder: dict[str, tuple[Array, Callable[[Conditioned, Array], Array]]] = {
        # A few drawn from many: the power sums need no second sum over angles.
        "newton": (
            (work > _QUICK) & few_drawn & (batch.quota is not None),
            lambda own, rows: newton_rows.solve(
                own, tolerance, np.minimum(work[rows], newton_work)
            ),
        ),
        # Many items: a smooth law needs few nodes, and the screen soon says if it is not smooth.
        "fourier": (
            work > _QUICK,
            lambda own, rows: fourier_rows.solve(own, tolerance, work[rows]),
        ),
        # A few groups, whose counts have fewer combinations than a table has cells.
        "lists": (by_lists <= work, lambda own, _: count_lists_rows.solve(own, aim, tolerance)),
        # Counting by tables never fails.
        "tables": (by_tables <= _MAX_WORK, lambda own, _: shift_rows.solve(own)),
    }
    tried, is_open = dict.fromkeys(ladder, 0), np.isnan(logs)
    for name, (suited, solve) in ladder.items():
        if len(rows := (is_open & suited).nonzero()[0]):
            logs[rows], tried[name] = solve(batch.take(rows), rows), len(rows)
            is_open = np.isnan(logs)
    _log.debug("For a batch of %d laws: tried %s; %d are left.", len(logs), tried, is_open.sum())
    return logs
