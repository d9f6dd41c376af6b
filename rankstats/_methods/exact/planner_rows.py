"""Exact tails for a whole stack of laws, by sharing its rows among the batch solvers.

A row is first turned into a lower tail, and conditioned on its dominant group if it has one. Four
solvers then take the rows in turn. Two of them count, and their work is known beforehand:

- "tables" (shift_rows.py) suits few items outside the dominant group, and never fails;
- "lists" (count_lists_rows.py) suits a few groups, at any size.

The other two invert, and their work shows only as they go:

- "cases" (cases_rows.py) suits a large dominant group, or many rows that share an urn;
- "fourier" (fourier_rows.py) suits a smooth law of many items.

So the inversions go first, and each gives up once it has seen that counting would be cheaper. A row
that no solver settles comes back as NaN, and the caller takes it to the planner for one law.
"""

import logging
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._compiled.choice import by_kernels
from ..._laws.base import Stack, Urns
from ..._numerics import EPSILON, chunks
from ..._types import Array, Indices, Logs, Mask, Reals
from ..answer import Answer
from ..base import Evaluator, oriented
from .budget import MICROSECOND, MILLISECOND, SPELL, Limits, spells
from .counting import shift_rows
from .inversion import cases_rows, fourier_rows
from .problem_rows import Batch, Conditioned, merged_counts
from .reduction.conditioning_rows import conditioned, has_dominant_group, unconditioned
from .split_up import count_lists_rows
from .split_up.count_lists import MAX_PLAIN_SIZE
from .tails import magnification

_log = logging.getLogger("rankstats")

# Which stacks and rows the batch solvers take.
_MEMORY = 2**27  # the most that they use; with a lower limit, every row is solved alone
_MAX_SIZE = 10**6  # observations; the products lose digits in proportion
_MAX_TOP = 2**40  # the greatest sum; its products with counts must stay within 64 bits
_MAX_SIZE_ALONE = 50_000  # beyond, a lone row goes to the planner for one law, which has more ways
_FEW_OUTSIDE = 28  # a lone row with so few items outside its largest group is soon counted there
_FEW_GROUPS = 5  # and so is one with so few groups
_ENTRIES_AT_ONCE = 1 << 18  # groups and cases that are conditioned together; it bounds the memory

# How much work a row may take before the planner for one law is the better choice.
_MAX_WORK = 50 * MILLISECOND
_WORK_PER_ITEM = 3 * MICROSECOND  # is added, since that planner's screen grows with the items
_ACROSS_GAP = 4  # times as much if the dominant group parts the others, which it finds hard
_MAX_CASES_ALONE = 16 * MILLISECOND  # the limit for the cases of a lone row, which shares nothing
# With so few groups, that planner's screen is a matrix product, and is quick at any size.
_PLANNERS_GROUPS = 12
_MAX_CASES_FEW_GROUPS = 30 * MILLISECOND

# "fourier" nearly always wins for a lone row that is smooth, and so tries it before any pricing.
_SMOOTH_DRAWN = 75  # such a row draws at least so many items
_SMOOTH_GROUPS = 10  # its largest group holds at most one in so many of them
_SMOOTH_SD = 20_000  # its standard deviation is at most this, so that its period is short
_SMOOTH_WORK = 5 * MILLISECOND  # the most that this first try may take

# No inversion takes less than this, with NumPy's kernels and with Numba's. A row that can be
# counted within it is counted at once.
_QUICK = 250 * MICROSECOND, 60 * MICROSECOND
_WORTH_PRICING = 1 / 5  # of that; pricing the lists costs more than so cheap a table does
# "fourier" often takes these multiples of its low guess, with a dominant group and without.
_OVERRUN_IF_CONDITIONED = 4
_OVERRUN = 2

# How the tolerance is spent.
_LEAST_NEAR_TAIL = 0.07  # by the normal law; a smaller tail is not taken as a complement
_GUESS_ROOM = 2  # an error may be this times the tolerance, which is a third of the promise
_LOST_ULPS = 4  # for each observation, by the logarithms of the cases' chances
_LOST_SHARE = 1e-2  # of the tolerance is for the cases that conditioning never looked at


def stack_evaluator(stack: Stack, limits: Limits) -> Evaluator[Stack] | None:
    """Return the batch solvers' evaluator, or None if the laws are better solved one by one."""
    if limits.memory < _MEMORY or stack.size > _MAX_SIZE:
        return None
    if len(stack.top) == 1 and _is_quicker_alone(stack):
        return None
    return StackEvaluator(stack, limits)


def _is_quicker_alone(stack: Stack) -> bool:
    """Pricing a batch takes half a millisecond, which one row repays only if its law is hard."""
    outside = stack.size - int(stack.counts.max(initial=0))
    has_few_groups = stack.width <= _FEW_GROUPS and stack.size <= MAX_PLAIN_SIZE
    return stack.size > _MAX_SIZE_ALONE or outside <= _FEW_OUTSIDE or has_few_groups


def _is_smooth(batch: Conditioned) -> bool:
    """Return whether a lone row is so sure to suit "fourier" that pricing the others is a waste."""
    quota, (counts,) = batch.whole.quota, batch.whole.urns.counts
    if quota is None or quota[0] < _SMOOTH_DRAWN or batch.whole.sd[0] > _SMOOTH_SD:
        return False
    return _SMOOTH_GROUPS * counts.max() <= batch.items[0]


class _Turn(NamedTuple):
    """One solver's turn at a batch."""

    name: str
    suited: Mask  # the rows that it should try, if they are still open
    solve: Callable[[Conditioned, Reals], Logs]  # from some rows and their work
    work: Reals  # an inversion's limit for each row, or a count's price


def _priced(cost: Callable[[Conditioned], Reals], batch: Conditioned, wanted: Mask) -> Reals:
    """Return the cost of the wanted rows, and infinity for the others."""
    work = np.full(len(batch), np.inf)
    rows = np.flatnonzero(wanted)
    if len(rows):
        work[rows] = cost(batch.take(rows))
    return work


def _in_spells(count: Callable[[Conditioned], Logs]) -> Callable[[Conditioned, Reals], Logs]:
    """Return a solver that counts a few rows at a time, so that Ctrl-C is heard between them."""

    def solve(batch: Conditioned, work: Reals) -> Logs:
        rows = np.arange(len(batch))
        return np.concatenate([count(batch.take(rows[spell])) for spell in spells(work)])

    return solve


class StackEvaluator(Evaluator[Stack]):
    """Exact tails for the rows that a batch solver settles, and NaN for the others."""

    def __init__(self, law: Stack, limits: Limits) -> None:
        super().__init__(law)
        # The smallest law has the strictest promise.
        self.tolerance = limits._replace(size=int(law.counts.sum(-1).min())).tolerance
        self.row_work = _MAX_WORK + _WORK_PER_ITEM * law.size
        self.cases_work = _MAX_CASES_ALONE if len(law.top) == 1 else math.inf

    def _tail(self, k: Array, upper: Mask) -> Answer:
        z = (k + 0.5 - self.law.mean) / np.sqrt(self.law.variance)
        from_top = z > self._turning_point(len(k))
        # A complement magnifies the error of its tail (D27). The normal law guesses by how much.
        guess = magnification(special.log_ndtr(np.where(from_top, -z, z)), from_top != upper)
        logs = self._from_ends(self.law, k, from_top, z, self.tolerance / guess)

        # An outlier or a lopsided law misleads that guess. The other tail needs no complement.
        misled = magnification(logs, from_top != upper) > _GUESS_ROOM * guess
        if misled.any():
            from_top = from_top ^ misled
            tolerance = np.full(np.count_nonzero(misled), self.tolerance)
            stack = self.law.take(misled)
            logs[misled] = self._from_ends(stack, k[misled], from_top[misled], z[misled], tolerance)
        return Answer.exact(oriented(logs, from_top, upper))

    def _turning_point(self, row_count: int) -> float:
        """Return the z above which a row's upper tail is the one computed.

        The two tails of an urn share no work. So if rows share urns, all those near the mean take
        the lower tail.
        """
        if len(self.law.counts) == row_count:
            return 0.0
        drowned_below = _LOST_ULPS * EPSILON * self.law.size / self.tolerance
        return -special.ndtri(max(_LEAST_NEAR_TAIL, drowned_below))

    def _from_ends(
        self, stack: Stack, k: Indices, from_top: Mask, z: Reals, tolerance: Reals
    ) -> Logs:
        """Return log P(K <= k), or log P(K > k) in the rows that go `from_top`."""
        logs = np.full(len(k), np.nan)
        rows = np.flatnonzero((stack.resolution.blur == 0) & (stack.top < _MAX_TOP))
        if not len(rows):
            return logs
        (scores, counts), urn, quota, target = stack.lower_tails(k, from_top)
        urns = Urns(scores, merged_counts(scores, counts))
        sd = np.sqrt(stack.variance)
        batch = Batch(urns, urn, quota, target, sd, np.where(from_top, -z, z), tolerance)

        groups_per_row = scores.size // len(k)
        # A conditioned row has a case for each likely count from its dominant group.
        largest_quota = 0 if quota is None else int(quota.max())
        cases_per_row = min(largest_quota, 64 + 16 * math.isqrt(largest_quota))
        is_dominated = has_dominant_group(batch)[rows]
        for members, condition, entries in (
            (rows[~is_dominated], unconditioned, groups_per_row),
            (rows[is_dominated], conditioned, groups_per_row + cases_per_row),
        ):
            for part in chunks(len(members), entries, _ENTRIES_AT_ONCE):
                logs[members[part]] = self._solve(condition(batch.take(members[part])))
        return logs

    def _turns(self, batch: Conditioned, is_open: Mask) -> Iterator[_Turn]:
        """Yield the solvers in the order that they are tried, each with the rows that it suits."""
        if len(batch) == 1 and _is_smooth(batch):
            yield _Turn("fourier at once", is_open, fourier_rows.solve, np.full(1, _SMOOTH_WORK))
        whole = batch.whole
        quick = by_kernels(*_QUICK)

        # The price of counting caps the work that any inversion may spend on a row.
        tables_work = shift_rows.cost(batch)
        worth_pricing = is_open & (tables_work > _WORTH_PRICING * quick)
        lists_work = _priced(count_lists_rows.cost, batch, worth_pricing)
        row_limit = self.row_work * np.where(batch.below_gap > 0, _ACROSS_GAP, 1)[whole.urn]
        limit = np.minimum(np.minimum(tables_work, lists_work), row_limit)
        has_few_groups = np.count_nonzero(batch.rest.counts, 1)[whole.urn] <= _PLANNERS_GROUPS
        cases_work = np.where(has_few_groups, _MAX_CASES_FEW_GROUPS, math.inf)
        cases_limit = np.minimum(limit, np.minimum(cases_work, self.cases_work))

        # The inversions make low guesses, for the rows that are not quick to count.
        is_hard = is_open & (limit > quick)
        cases_guess = _priced(cases_rows.least_work, batch, is_hard)
        if len(batch) > 1 or cases_guess < cases_limit:
            fourier_guess = _priced(fourier_rows.least_work, batch, is_hard)
        else:  # one row with no other inversion to try is soonest priced by trying
            fourier_guess = np.where(is_hard, 0, np.inf)

        # "cases" goes first, within what "fourier" is likely to take. If that guess proves too low
        # and "fourier" gives up, "cases" gets a second turn with all the work allowed.
        is_conditioned = batch.items[whole.urn] < whole.sizes
        overrun = np.where(is_conditioned, _OVERRUN_IF_CONDITIONED, _OVERRUN)
        first_limit = np.minimum(cases_limit, overrun * fourier_guess)
        deserves_second_turn = np.maximum(cases_guess, first_limit) < cases_limit

        # Numba counts one row without a pause, so that row must fit in a spell.
        count_limit = np.minimum(row_limit, by_kernels(math.inf, SPELL))
        lists_are_cheapest = lists_work <= np.minimum(limit, count_limit)
        yield from [
            _Turn("cases", cases_guess < first_limit, cases_rows.solve, first_limit),
            _Turn("fourier", fourier_guess < limit, fourier_rows.solve, limit),
            _Turn("cases again", deserves_second_turn, cases_rows.solve, cases_limit),
            _Turn("lists", lists_are_cheapest, _in_spells(count_lists_rows.solve), lists_work),
            _Turn("tables", tables_work <= count_limit, _in_spells(shift_rows.solve), tables_work),
        ]

    def _solve(self, batch: Conditioned) -> Logs:
        """Return each row's log probability from the first solver that settles it, or else NaN."""
        is_open = batch.cut_counts > 0
        logs = np.where(is_open, np.nan, batch.log_sure)
        tried = {}
        for turn in self._turns(batch, is_open):
            rows = np.flatnonzero(is_open & turn.suited)
            tried[turn.name] = len(rows)
            if len(rows):
                logs[rows] = turn.solve(batch.take(rows), turn.work[rows])
                is_open = np.isnan(logs)
            if not is_open.any():
                break
        # Conditioning left out the unlikeliest cases on a guess, which is checked here (D23).
        lost_too_much = batch.log_lost > logs + np.log(batch.whole.tolerance * _LOST_SHARE)
        logs[lost_too_much] = np.nan
        left = np.count_nonzero(np.isnan(logs))
        _log.debug("For a batch of %d laws: tried %s; %d are left.", len(logs), tried, left)
        return logs
