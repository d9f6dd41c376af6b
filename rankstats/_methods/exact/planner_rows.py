"""Sharing the rows of a batch among the solvers, by predicted cost."""

import logging
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from ..._compiled.choice import by_kernels
from ..._laws.base import Stack, Urns
from ..._numerics import EPSILON, chunks
from ..._types import Array, Indices, Mask, Reals
from ..answer import Answer
from ..base import Evaluator, oriented
from .budget import MICROSECOND, MILLISECOND, SPELL, Limits, spells
from .counting import shift_rows
from .inversion import cases_rows, fourier_rows
from .problem_rows import Batch, Conditioned, merged_counts
from .reduction.conditioning_rows import conditioned, has_block, unconditioned
from .split_up import count_lists_rows
from .split_up.count_lists import MAX_PLAIN_SIZE
from .tails import magnification

_log = logging.getLogger("rankstats")

# No inversion takes less, with NumPy's kernels and with Numba's, so a cheaper count goes first.
_QUICK = 250 * MICROSECOND, 60 * MICROSECOND
_WORTH_PRICING = 1 / 5  # of that; lists cost more than a cheaper table just to price
# Times its least work, which the inversion of a whole law may well take; with a block, and without.
_LOW_GUESS = 4, 2
_MAX_WORK = 50 * MILLISECOND  # for a row; the engine for single laws has more ways with such
_WORK_PER_ITEM = 3 * MICROSECOND  # besides, as that engine's screen grows with the observations
_ACROSS_GAP = 4  # times as much, where a block parts the other items: that engine finds those hard
_MAX_CASES_ALONE = 16 * MILLISECOND  # beyond, the form for one law is quicker on the whole
_MEMORY = 2**27  # the most that the solvers use within that work
_MAX_SIZE = 10**6  # observations; the products lose digits in proportion
_MAX_SIZE_ALONE = 50_000  # beyond, a lone row goes to the engine that has more ways with it
_FEW_OUTSIDE, _FEW_GROUPS = 28, 5  # so few items outside the block, or groups, are soon counted
_MAX_TOP = 2**40  # the greatest sum; its products with counts must stay within 64 bits
_PART = 1 << 18  # groups and cases conditioned at once, which bounds the memory
_LEAST_NEAR_TAIL = 0.07  # by the normal law; a smaller tail is not taken as a complement
_GUESS_ROOM = 2  # times the tolerance, which is a third of the promised accuracy
_LOST_ULPS = 4  # for each observation, by the logarithms of the cases' chances
_LOST_SHARE = 1e-2  # of the tolerance, for the cases that conditioning never looked at

_Solver: TypeAlias = Callable[[Conditioned, Indices], Reals]  # some rows, and their numbers


def stack_evaluator(stack: Stack, limits: Limits) -> Evaluator[Stack] | None:
    """None where the planner for one law is the only way, or the quicker one."""
    if limits.memory < _MEMORY or stack.size > _MAX_SIZE:
        return None
    return (
        None if len(stack.top) == 1 and _is_quicker_alone(stack) else StackEvaluator(stack, limits)
    )


def _is_quicker_alone(stack: Stack) -> bool:
    """Pricing a batch takes half a millisecond, which one row repays only if its law is hard."""
    if stack.size > _MAX_SIZE_ALONE:
        return True
    outside = stack.size - int(stack.counts.max(initial=0))
    return outside <= _FEW_OUTSIDE or (stack.width <= _FEW_GROUPS and stack.size <= MAX_PLAIN_SIZE)


def _priced(cost: Callable[[Conditioned], Reals], batch: Conditioned, wanted: Mask) -> Reals:
    work = np.full(len(batch), np.inf)
    if len(rows := np.flatnonzero(wanted)):
        work[rows] = cost(batch.take(rows))
    return work


def _within(invert: Callable[[Conditioned, Reals], Reals], work: Reals) -> _Solver:
    return lambda batch, rows: invert(batch, work[rows])


def _in_spells(count: Callable[[Conditioned], Reals], work: Reals) -> _Solver:
    def solve(batch: Conditioned, rows: Indices) -> Reals:
        every = np.arange(len(rows))
        return np.concatenate([count(batch.take(every[part])) for part in spells(work[rows])])

    return solve


class StackEvaluator(Evaluator[Stack]):
    """Exact tails for the rows that a batch solver settles, and NaN for the others."""

    def __init__(self, law: Stack, limits: Limits) -> None:
        super().__init__(law)
        self.tolerance = limits._replace(size=int(law.counts.sum(-1).min())).tolerance
        self.work = _MAX_WORK + _WORK_PER_ITEM * law.size
        self.cases_work = _MAX_CASES_ALONE if len(law.top) == 1 else math.inf

    def _tail(self, k: Array, upper: Mask) -> Answer:
        # The two tails of an urn share nothing, so near the mean all its rows take the lower one.
        z = (k + 0.5 - self.law.mean) / np.sqrt(self.law.variance)
        least = max(_LEAST_NEAR_TAIL, _LOST_ULPS * EPSILON * self.law.size / self.tolerance)
        high = z > (-special.ndtri(least) if len(self.law.counts) < len(k) else 0)
        # A complement magnifies the error of its tail. The normal law guesses by how much.
        guess = magnification(special.log_ndtr(np.where(high, -z, z)), high != upper)
        logs = self._from_ends(self.law, k, high, z, self.tolerance / guess)
        # An outlier or a lopsided law misleads that guess. The other tail needs no complement.
        if (rows := magnification(logs, high != upper) > _GUESS_ROOM * guess).any():
            high = high ^ rows
            stack, tolerance = self.law.take(rows), np.full(len(k), self.tolerance)[rows]
            logs[rows] = self._from_ends(stack, k[rows], high[rows], z[rows], tolerance)
        return Answer.exact(oriented(logs, high, upper))

    def _from_ends(self, stack: Stack, k: Indices, high: Mask, z: Reals, tolerance: Reals) -> Reals:
        logs = np.full(len(k), np.nan)
        rows = np.flatnonzero((stack.resolution.blur == 0) & (stack.top < _MAX_TOP))
        if not len(rows):
            return logs
        sd, z = np.sqrt(stack.variance), np.where(high, -z, z)
        (scores, counts), urn, quota, target = stack.lower_tails(k, high)
        urns = Urns(scores, merged_counts(scores, counts))
        batch = Batch(urns, urn, quota, target, sd, z, tolerance)
        blocked, groups = has_block(batch)[rows], scores.size // len(k)
        # A row with a block has a case for each likely count from it.
        cases = 0 if quota is None else min(most := int(quota.max()), 64 + 16 * math.isqrt(most))
        ways = (rows[~blocked], unconditioned, 0), (rows[blocked], conditioned, cases)
        for own, condition, own_cases in ways:
            for part in chunks(len(own), groups + own_cases, _PART):
                logs[own[part]] = self._solve(condition(batch.take(own[part])))
        return logs

    def _ladder(self, batch: Conditioned, is_open: Mask) -> dict[str, tuple[Mask, _Solver]]:
        """The solvers in turn, each with the rows that it suits.

        Counting has a known price and inversion has not, so that goes first, within it.
        """
        quick, by_tables = by_kernels(*_QUICK), shift_rows.cost(batch)
        by_lists = _priced(
            count_lists_rows.cost, batch, is_open & (by_tables > _WORTH_PRICING * quick)
        )
        most = self.work * np.where(batch.below_gap > 0, _ACROSS_GAP, 1)[batch.whole.urn]
        work = np.minimum(np.minimum(by_tables, by_lists), most)
        hard, for_cases = is_open & (work > quick), np.minimum(work, self.cases_work)
        by_cases = _priced(cases_rows.least_work, batch, hard)
        # One row with no other inversion to try is soonest priced by trying.
        by_fourier = np.where(hard, 0, np.inf)
        if len(batch) > 1 or by_cases < for_cases:
            by_fourier = _priced(fourier_rows.least_work, batch, hard)
        at_first = np.minimum(
            for_cases,
            np.where(batch.items[batch.whole.urn] < batch.whole.sizes, *_LOW_GUESS) * by_fourier,
        )
        countable = np.minimum(most, by_kernels(math.inf, SPELL))
        return {
            # Given the count from the block, a law is smooth, and the same for a whole urn.
            "cases": (by_cases < at_first, _within(cases_rows.solve, at_first)),
            # Many items: a smooth law needs few nodes, and the screen soon says if it is not.
            "fourier": (by_fourier < work, _within(fourier_rows.solve, work)),
            # With all the work allowed, where the guess for the whole law proved too low.
            "cases again": (
                np.maximum(by_cases, at_first) < for_cases,
                _within(cases_rows.solve, for_cases),
            ),
            # A few groups, whose counts have fewer combinations than a table has cells.
            "lists": (
                by_lists <= np.minimum(work, countable),
                _in_spells(count_lists_rows.solve, by_lists),
            ),
            # Counting by tables never fails.
            "tables": (by_tables <= countable, _in_spells(shift_rows.solve, by_tables)),
        }

    def _solve(self, batch: Conditioned) -> Reals:
        logs = np.where(is_open := batch.cut_counts > 0, np.nan, batch.log_sure)
        ladder = self._ladder(batch, is_open)
        tried = dict.fromkeys(ladder, 0)
        for name, (suited, solve) in ladder.items():
            if len(rows := (is_open & suited).nonzero()[0]):
                logs[rows], tried[name] = solve(batch.take(rows), rows), len(rows)
                is_open = np.isnan(logs)
        logs[batch.log_lost > logs + math.log(self.tolerance * _LOST_SHARE)] = np.nan
        left = np.count_nonzero(np.isnan(logs))
        _log.debug("For a batch of %d laws: tried %s; %d are left.", len(logs), tried, left)
        return logs
