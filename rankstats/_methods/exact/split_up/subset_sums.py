"""The split-up algorithm: every subset sum of each half of the items, sorted, by subset size.

It wins for irrational or widely spread scores, since its cost does not depend on their range. A
sum of j items from one half meets the sums of m - j from the other in one binary search.

van de Wiel (2001), Computational Statistics 16, 519-538; the join is that of Horowitz and Sahni
(1974), Journal of the ACM 21, 277-292.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._laws.groups import Subset
from ...._numerics import LOG_MAX_COUNT, chunks, log_choose, ragged_ranges, safe_log
from ...._types import Array, Counts, Indices, Ints, Reals, Scores
from ..budget import LOOP_STEP, MERGE, PASS, SEARCH, SET_UP, SORT, WORD, Cost
from ..problem import Plan, Problem, Solution, Stages
from .steps import MAX_LISTED

_JOIN = 12  # the work for each entry: searches for sorted keys stay in the cache
_ORDINARY = 8 * (SORT + _JOIN)  # for each sum of the commonest size, which is an eighth of all
_MIRRORED_SIZES = range(8, 73)  # below, nothing is gained; above, even three states are too many
_HOPELESS_BITS = 99  # prices stop growing here, so that they stay floats

# The sums of the subsets of one size, and how many subsets have each (None: one each).
SubsetSums = tuple[Array, Array | None]


class Join(NamedTuple):
    """Outcomes with K = a first sum + a second sum - base, each counted `copies` times."""

    first: SubsetSums
    second: SubsetSums
    base: int
    copies: int = 1


def split_up(problem: Problem) -> Plan:
    law = problem.subset
    reach = int(law.resolution.last(np.array(problem.high)))
    group_count = law.group_count(reach)
    half = group_count // 2
    drawn = min(law.quota, law.size - law.quota)
    mirrored = _opposite_pairs(problem)
    # Near an end most items are out of reach, and few may be left to draw.
    may_be_few = mirrored or drawn <= 2 or group_count < law.group_count()
    least = 2 * SET_UP + (0 if may_be_few else SORT * _fewest_sums(half, drawn))
    yield Cost(2 * PASS * group_count + 5 * LOOP_STEP, 8 * WORD * group_count, ahead=least)

    scores, counts, m, base = law.groups(reach).smaller_side()
    if m <= 2:
        yield Cost(per_point=SEARCH * group_count)
        return Solution(_Pairs(problem, scores, counts, m, base), counted=True)
    if group_count < 2 or log_choose(int(counts.sum()), m) > LOG_MAX_COUNT:
        return "there is one group, or the counts overflow"
    each = np.minimum(counts[:half], m // half)
    fewest = max(_fewest_sums(half, m), 2 ** min(np.log2(each + 1).sum(), _HOPELESS_BITS))
    if mirrored and (pairs_cost := _mirrored_cost(law.size // 2)).total() < _ORDINARY * fewest:
        yield pairs_cost
        joins = _mirrored_joins(mirrored, law.size)
    else:
        yield Cost(4 * LOOP_STEP * group_count, ahead=SORT * fewest)
        joins = yield from _joins(scores, counts, m, base)
    halves = Halves(problem, joins, law.log_outcomes)
    return Solution(halves, counted=True, outcomes=halves.outcomes)


def _fewest_sums(groups: int, drawn: int) -> float:
    """Return a low guess at the number of a half's sums, from its groups and the items drawn."""
    return min(math.comb(groups, min(drawn, groups // 2, 40)), 2**_HOPELESS_BITS)


def _joins(scores: Scores, counts: Counts, m: int, base: int) -> Stages[list[Join]]:
    """Return the pairs of lists that together draw m items, from two balanced halves."""
    variety = np.log1p(np.minimum(counts, m)).cumsum()
    split = min(int(np.abs(variety - variety[-1] / 2).argmin()) + 1, len(scores) - 1)
    entries = _entry_count(counts[:split], m) + _entry_count(counts[split:], m)
    tied = bool(counts.max() > 1)
    work, words = (MERGE, 5) if tied else (SORT, 1.75)
    calls = LOOP_STEP * len(scores) * min(m + 1, 30)
    yield Cost(entries * work + calls, entries * words * WORD, entries * _JOIN)
    low, high = (
        [_sort(sums) for sums in _subset_sums(scores[part], counts[part], m, tied=tied)]
        for part in (slice(split), slice(split, None))
    )
    return [Join(low[j], high[m - j], base) for j in range(len(low)) if m - j < len(high)]


def _opposite_pairs(problem: Problem) -> Subset | None:
    """Return the items if they are untied, off any lattice and symmetric about their centre; or
    else None.
    """
    law = problem.subset
    if law.resolution.is_lattice or law.size not in _MIRRORED_SIZES:
        return None
    scores, counts, _ = groups = law.groups()
    return groups if counts.max() == 1 and np.ptp(scores + scores[::-1]) == 0 else None


def _mirrored_cost(pairs: int) -> Cost:
    entries = 3.0 ** (pairs // 2) + 3.0 ** (pairs - pairs // 2)
    return Cost((SORT + PASS) * entries + 4 * SET_UP, 2.5 * WORD * entries, entries * pairs)


def _mirrored_joins(groups: Subset, size: int) -> list[Join]:
    """Return the joins for items in opposite pairs.

    A pair taken whole adds a constant, just as a pair left out does. So it has three states and not
    four.
    """
    scores = groups.scores
    pairs = size // 2
    pair_sum = int(scores[0] + scores[-1])
    low, high = (_one_of_each(part, pair_sum) for part in np.split(scores[:pairs], [pairs // 2]))
    joins = []
    for (i, first), (j, second) in itertools.product(enumerate(low), enumerate(high)):
        whole, middle = divmod(groups.quota - i - j, 2)
        if 0 <= whole <= pairs - i - j and middle <= size % 2:
            base = groups.base - whole * pair_sum - middle * (pair_sum // 2)
            joins.append(Join(first, second, base, math.comb(pairs - i - j, whole)))
    return joins


def _one_of_each(scores: Scores, pair_sum: int) -> list[SubsetSums]:
    """Return a list whose entry j has the sums that take one member from each of j pairs."""
    none = np.empty(0, dtype=np.int64)
    sums = [np.zeros(1, dtype=np.int64)]
    for score in scores:
        steps = zip([*sums, none], [none, *sums])
        sums = [np.concatenate([same, up + score, up + (pair_sum - score)]) for same, up in steps]
    return [_sort((each, None)) for each in sums]


def _entry_count(counts: Counts, m: int) -> float:
    """Return the number of combinations of counts from these groups that draw at most m items."""
    entries = np.ones(1)
    for count in counts.tolist():
        entries = np.convolve(entries, np.ones(min(count, m) + 1))[: m + 1]
    return float(entries.sum())


def _subset_sums(scores: Scores, counts: Counts, m: int, *, tied: bool) -> list[SubsetSums]:
    """Return a list whose entry j has the sums of j of these items, for j up to m."""
    if len(scores) == 1:
        sizes = range(min(int(counts[0]), m) + 1)
        ways = [np.array([float(math.comb(counts[0], j))]) if tied else None for j in sizes]
        return [(scores * j, weight) for j, weight in zip(sizes, ways)]
    if len(scores) <= 10 and not tied:
        sums = np.zeros(1, dtype=np.int64)
        drawn = np.zeros(1, dtype=np.int8)
        for score in scores:
            sums = np.concatenate([sums, sums + score])
            drawn = np.concatenate([drawn, drawn + 1])
        return [(sums[drawn == j], None) for j in range(min(len(scores), m) + 1)]
    split = len(scores) // 2
    low = _subset_sums(scores[:split], counts[:split], m, tied=tied)
    high = _subset_sums(scores[split:], counts[split:], m, tied=tied)
    result: list[SubsetSums] = []
    for j in range(min(len(low) + len(high) - 1, m + 1)):
        parts = [(low[i], high[j - i]) for i in range(min(j + 1, len(low))) if j - i < len(high)]
        sums = np.concatenate([np.add.outer(a[0], b[0]).ravel() for a, b in parts])
        products = [
            np.outer(a, b).ravel() for (_, a), (_, b) in parts if a is not None and b is not None
        ]
        result.append((sums, np.concatenate(products) if tied else None))
    return result


def _sort(half: SubsetSums) -> SubsetSums:
    """Sort some sums in place, with their numbers of ways, and return them."""
    sums, ways = half
    if ways is None:
        sums.sort()
        return half
    order = sums.argsort()
    sums[:] = sums[order]
    ways[:] = ways[order]
    return half


class Halves:
    """The probabilities from some joins, each of which is a pair of sorted lists.

    For each sum of the shorter list, a binary search counts those of the longer that keep the total
    within the point.
    """

    def __init__(self, problem: Problem, joins: list[Join], log_total: float) -> None:
        self.problem = problem
        self.log_total = log_total
        self.joins = [
            Join(b, a, *rest) if len(b[0]) < len(a[0]) else Join(a, b, *rest)
            for a, b, *rest in joins
        ]

    def __call__(self, k: Indices) -> tuple[Reals, float]:
        total = np.zeros(len(k))
        resolution = self.problem.law.resolution
        mass = self.problem.mass
        for (short, short_ways), (long, ways), base, copies in self.joins:
            running = None if ways is None or mass else np.concatenate([[0], ways.cumsum()])
            for rows in chunks(len(k), len(short)):
                room = (k[rows, None] + base) - short[::-1]
                found = long.searchsorted(resolution.last(room) if mass else room, "right")
                if mass:
                    found = _range_sums(ways, long.searchsorted(resolution.first(room)), found)
                elif running is not None:
                    found = running[found]
                found = found if short_ways is None else found * short_ways[::-1]
                total[rows] += float(copies) * found.sum(-1)
        return safe_log(total) - self.log_total, 0.0

    def outcomes(self, low: int, high: int) -> Iterator[tuple[Array, Array] | None]:
        """Yield the outcomes in low + 1..high as arrays of K and log probability; None if they are
        too many.
        """
        # The largest join first: it is the likeliest to show that there are too many.
        joins = sorted(self.joins, key=lambda join: -len(join.first[0]) * len(join.second[0]))
        for (short, short_ways), (long, ways), base, copies in joins:
            start, end = (long.searchsorted(x + base - short[::-1], "right") for x in (low, high))
            if (end - start).sum() > MAX_LISTED:
                yield None
            owner, index = ragged_ranges(start, end - start)
            logs = np.full(len(index), math.log(copies) - self.log_total)
            if ways is not None and short_ways is not None:
                logs += np.log(short_ways[::-1][owner] * ways[index])
            yield short[::-1][owner] + long[index] - base, logs


def _range_sums(weights: Reals | None, start: Ints, end: Ints) -> Array:
    """Return each weights[start:end].sum(), for short ranges. A difference of running sums would
    cancel.
    """
    if weights is None:
        return end - start
    owner, index = ragged_ranges(start.ravel(), (end - start).ravel())
    return np.bincount(owner, weights[index], start.size).reshape(start.shape)


class _Pairs:
    """The probabilities if at most two items are drawn. Both halves can then be the items
    themselves.
    """

    def __init__(self, problem: Problem, scores: Scores, counts: Counts, m: int, base: int) -> None:
        self.problem = problem
        self.scores = scores
        self.counts = counts
        self.m = m
        self.base = base
        self.log_total = problem.items.log_outcomes
        self.running = np.concatenate([[0], counts.cumsum()])

    def _items_up_to(self, score: Ints) -> Ints:
        return self.running[self.scores.searchsorted(score, "right")]

    def _ways_up_to(self, k: Indices) -> Ints:
        total = k + self.base
        if self.m < 2:
            return self._items_up_to(total) if self.m else (total >= 0).astype(int)
        ordered = np.empty_like(total)
        for rows in chunks(len(k), len(self.scores)):
            partners = self._items_up_to(total[rows, None] - self.scores[::-1])
            ordered[rows] = partners @ self.counts[::-1]
        return (ordered - self._items_up_to(total // 2)) // 2

    def __call__(self, k: Indices) -> tuple[Reals, float]:
        resolution = self.problem.law.resolution
        if self.problem.mass:
            ways = self._ways_up_to(resolution.last(k)) - self._ways_up_to(resolution.first(k) - 1)
        else:
            ways = self._ways_up_to(k)
        return safe_log(ways) - self.log_total, 0.0
