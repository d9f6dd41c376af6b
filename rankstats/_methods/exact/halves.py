"""Meet in the middle: every subset sum of each half of the items, sorted, by subset size."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._numerics import chunks, log_choose, ragged_ranges, safe_log
from ..._types import Array
from .request import MICROSECOND, Cost, Request, Stages
from .zoom import MAX_LISTED

# Sums of the subsets of one size, and how many subsets have each (None: one each).
Sums = tuple[Array, Array | None]


class Join(NamedTuple):
    """Outcomes with K = a first sum + a second sum - base, each counted `copies` times."""

    first: Sums
    second: Sums
    base: int
    copies: int = 1


def halves(request: Request) -> Stages:
    law = request.law
    if not law.chosen:
        return None
    reach = request.high + law.fuzz
    group_count = law.group_count(reach)
    half, drawn = group_count // 2, min(law.chosen, law.size - law.chosen)
    # Near an end most items are out of reach, and few may be left to draw.
    sparse = drawn <= 2 or group_count < law.group_count()
    fewest = 0 if sparse else min(math.comb(half, min(drawn, half // 2, 40)), 2**99)
    yield Cost(
        10.0 * group_count + 20 * MICROSECOND,
        64.0 * group_count,
        ahead=200 * MICROSECOND + 25.0 * fewest,
    )
    scores, counts, m, base = law.groups(reach).smaller_side()
    log_total = float(log_choose(law.size, law.chosen))
    if m <= 2:
        yield Cost(0, per_point=40.0 * group_count)
        return _Pairs(request, scores, counts, m, base, log_total)

    each = np.minimum(counts[:half], m // max(half, 1))
    fewest = max(math.comb(half, min(m, half // 2, 40)), 2 ** min(np.log2(each + 1).sum(), 99))
    if log_choose(int(counts.sum()), m) > 650:
        return None
    yield Cost(group_count * 15 * MICROSECOND, ahead=25.0 * min(fewest, 2**99))
    variety = np.log1p(np.minimum(counts, m)).cumsum()
    split = min(max(int(np.abs(variety - variety[-1] / 2).argmin()) + 1, 1), group_count - 1)
    if split < 1:
        return None
    entries = _entry_count(counts[:split], m) + _entry_count(counts[split:], m)
    tied = bool(counts.max() > 1)
    calls = 4 * group_count * min(m + 1, 30) * MICROSECOND
    work, memory = entries * (90 if tied else 25) + calls, entries * (40 if tied else 14)
    yield Cost(work, memory, entries * 12)
    low = _subset_sums(scores[:split], counts[:split], m, tied)
    high = _subset_sums(scores[split:], counts[split:], m, tied)
    low, high = ([_sort(sums) for sums in side] for side in (low, high))
    joins = [Join(low[j], high[m - j], base) for j in range(len(low)) if m - j < len(high)]
    return Halves(request, joins, log_total)


def mirrored_halves(request: Request) -> Stages:
    """Untied scores in opposite pairs: a pair taken whole adds a constant, so has three states."""
    law, m = request.law, request.law.chosen
    if not m or not law.fuzz or not 8 <= law.size <= 72:
        return None
    scores, counts, _ = groups = law.groups()
    pair_sum, pairs = int(scores[0] + scores[-1]), law.size // 2
    if counts.max() > 1 or (scores + scores[::-1] != pair_sum).any():
        return None
    split = pairs // 2
    entries = 3.0**split + 3.0 ** (pairs - split)
    yield Cost(30 * entries + 400 * MICROSECOND, 20 * entries, entries * pairs)

    low, high = _one_of_each(scores[:split], pair_sum), _one_of_each(scores[split:pairs], pair_sum)
    joins = []
    for (i, first), (j, second) in itertools.product(enumerate(low), enumerate(high)):
        whole, middle = divmod(m - i - j, 2)
        if 0 <= whole <= pairs - i - j and middle <= law.size % 2:
            base = groups.base - whole * pair_sum - middle * (pair_sum // 2)
            joins.append(Join(first, second, base, math.comb(pairs - i - j, whole)))
    return Halves(request, joins, math.log(math.comb(law.size, m)))


def _one_of_each(scores: Array, pair_sum: int) -> list[Sums]:
    """Entry j has the sums that take one member from each of j pairs."""
    none = np.empty(0, dtype=np.int64)
    sums = [np.zeros(1, dtype=np.int64)]
    for score in scores:
        steps = zip([*sums, none], [none, *sums])
        sums = [np.concatenate([same, up + score, up + (pair_sum - score)]) for same, up in steps]
    return [_sort((each, None)) for each in sums]


def _entry_count(counts: Array, m: int) -> float:
    entries = np.ones(1)
    for count in counts.tolist():
        entries = np.convolve(entries, np.ones(min(count, m) + 1))[: m + 1]
    return float(entries.sum())


def _subset_sums(scores: Array, counts: Array, m: int, tied: bool) -> list[Sums]:
    """Entry j has the sums of j items, for j up to m."""
    if len(scores) == 1:
        sizes = range(min(int(counts[0]), m) + 1)
        ways = [np.array([float(math.comb(counts[0], j))]) if tied else None for j in sizes]
        return [(scores * j, weight) for j, weight in zip(sizes, ways)]
    if len(scores) <= 10 and not tied:
        sums, drawn = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int8)
        for score in scores:
            sums, drawn = np.concatenate([sums, sums + score]), np.concatenate([drawn, drawn + 1])
        return [(sums[drawn == j], None) for j in range(min(len(scores), m) + 1)]
    split = len(scores) // 2
    low = _subset_sums(scores[:split], counts[:split], m, tied)
    high = _subset_sums(scores[split:], counts[split:], m, tied)
    result: list[Sums] = []
    for j in range(min(len(low) + len(high) - 1, m + 1)):
        parts = [(low[i], high[j - i]) for i in range(min(j + 1, len(low))) if j - i < len(high)]
        sums = np.concatenate([np.add.outer(a[0], b[0]).ravel() for a, b in parts])
        products = [
            np.outer(a, b).ravel() for (_, a), (_, b) in parts if a is not None and b is not None
        ]
        result.append((sums, np.concatenate(products) if tied else None))
    return result


def _sort(half: Sums) -> Sums:
    sums, ways = half
    if ways is None:
        sums.sort()
        return half
    order = sums.argsort()
    sums[:], ways[:] = sums[order], ways[order]
    return half


class Halves:
    """For each sum of the shorter half, counts those of the longer that keep the total low."""

    def __init__(self, request: Request, joins: list[Join], log_total: float) -> None:
        self.request, self.log_total = request, log_total
        self.joins = [
            Join(b, a, *rest) if len(b[0]) < len(a[0]) else Join(a, b, *rest)
            for a, b, *rest in joins
        ]

    def __call__(self, k: Array) -> tuple[Array, float]:
        total, fuzz, mass = np.zeros(len(k)), self.request.law.fuzz, self.request.mass
        for (short, short_ways), (long, ways), base, copies in self.joins:
            running = None if ways is None or mass else np.concatenate([[0], ways.cumsum()])
            for rows in chunks(len(k), len(short)):
                room = (k[rows, None] + base) - short[::-1]
                found = long.searchsorted(room + fuzz if mass else room, "right")
                if mass:
                    found = range_sums(ways, long.searchsorted(room - fuzz), found)
                elif running is not None:
                    found = running[found]
                found = found if short_ways is None else found * short_ways[::-1]
                total[rows] += float(copies) * found.sum(-1)
        return safe_log(total) - self.log_total, 0.0

    def outcomes(self, low: int, high: int) -> Iterator[tuple[Array, Array] | None]:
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


def range_sums(weights: Array | None, start: Array, end: Array) -> Array:
    """weights[start:end].sum() for short ranges; a difference of running sums would cancel."""
    if weights is None:
        return end - start
    owner, index = ragged_ranges(start.ravel(), (end - start).ravel())
    return np.bincount(owner, weights[index], start.size).reshape(start.shape)


class _Pairs:
    """With at most two items drawn, the two halves can both be the items themselves."""

    def __init__(
        self, request: Request, scores: Array, counts: Array, m: int, base: int, log_total: float
    ) -> None:
        self.request, self.scores, self.counts = request, scores, counts
        self.m, self.base, self.log_total = m, base, log_total
        self.running = np.concatenate([[0], counts.cumsum()])

    def _items_up_to(self, score: Array) -> Array:
        return self.running[self.scores.searchsorted(score, "right")]

    def _ways_up_to(self, k: Array) -> Array:
        total = k + self.base
        if self.m < 2:
            return self._items_up_to(total) if self.m else (total >= 0).astype(int)
        ordered = np.empty_like(total)
        for rows in chunks(len(k), len(self.scores)):
            partners = self._items_up_to(total[rows, None] - self.scores[::-1])
            ordered[rows] = partners @ self.counts[::-1]
        return (ordered - self._items_up_to(total // 2)) // 2

    def __call__(self, k: Array) -> tuple[Array, float]:
        fuzz = self.request.law.fuzz
        if self.request.mass:
            ways = self._ways_up_to(k + fuzz) - self._ways_up_to(k - fuzz - 1)
        else:
            ways = self._ways_up_to(k)
        return safe_log(ways) - self.log_total, 0.0
