"""The shift algorithm on two halves of each row's items, for many rows side by side.

It wins for up to about a hundred items outside the block. A half's table of ways is one flat
array, at index count * stride + sum, so that an item is a single shifted addition. The halves
are joined by a running sum and a dot product for each pair of counts. Every term is positive.

It is Streitberg and Röhmel's recurrence (see shift.py) with van de Wiel's split (see
split_up/subset_sums.py).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._laws.base import Urns
from ...._numerics import (
    LOG_2,
    LOG_MAX_COUNT,
    chunks,
    first_sums,
    log_choose,
    log_sums_by,
    safe_log,
)
from ...._types import Array, Counts, Indices, Ints, Reals
from ..budget import ADD, LOOP_STEP
from ..kernels.tables import CACHE, count_type, gather, join, multiply_out
from ..problem_rows import Conditioned

_SHIFT = 0.7 * ADD  # the work for an entry in one step
_JOIN = 3 * ADD  # and in the join, for each pair of counts that it is in
# Rows counted together are padded to the largest, so they may differ by these ratios at most.
_LOG_ENTRIES_RATIO, _LOG_STEPS_RATIO = 0.5, 0.7
_FEW_ENTRIES, _FEW_STEPS = 300, 12  # so little padding costs less than another pass


class _Shape(NamedTuple):
    """Of each row's tables."""

    steps: Indices  # the items of one, each a shifted addition
    most: Counts  # the most items drawn from them
    width: Ints  # the widest range of sums for one number drawn


def _lower_half(batch: Conditioned) -> Counts:
    """Its items, in each urn. A half that spanned a wide gap would need a far larger table."""
    return np.where(batch.below_gap > 0, batch.below_gap, batch.items // 2)


def _shape(batch: Conditioned) -> _Shape:
    urn = batch.whole.urn
    items = batch.items[urn]
    if batch.whole.quota is None:
        return _Shape(items, 0 * items, batch.whole.target + 1)
    middle = _lower_half(batch)[urn]
    half = np.maximum(middle, items - middle)
    most = np.minimum(batch.most_drawn, half)
    # A half's sums range widest when half of its items are drawn, from its first to its last.
    low, high = np.minimum(most, middle // 2), np.minimum(most, (items - middle) // 2)
    edges = [0 * items, low, middle - low, middle], [middle, middle + high, items - high, items]
    sums = first_sums(*batch.rest, np.reshape(edges, (8, -1)).T, urn[:, None])
    start, after_first, before_last, end = sums.reshape(-1, 2, 4).T
    return _Shape(half, most, ((end - before_last) - (after_first - start)).max(0) + 1)


def cost(batch: Conditioned) -> Reals:
    half, most, width = _shape(batch)
    if batch.whole.quota is None:
        return np.where(half < LOG_MAX_COUNT, half * (width * _SHIFT), np.inf)
    entries = (most + 1.0) * width
    share = batch.whole.share_of_urn
    work = entries * ((2 * half - most) * _SHIFT * share + _JOIN * (share + batch.cut_counts / 2))
    work *= 1 + np.minimum(entries / CACHE, 1)  # wide integers, out of the cache
    work += half * LOOP_STEP * np.minimum(2 * entries / CACHE, 1) * share
    items = batch.items[batch.whole.urn]
    if items.max() * LOG_2 < LOG_MAX_COUNT:
        return work
    fits = log_choose(items, np.minimum(batch.most_drawn, items // 2)) < LOG_MAX_COUNT
    return np.where(fits, work, np.inf)


def solve(batch: Conditioned) -> Reals:
    """The whole log probability."""
    half, most, width = _shape(batch)
    logs, urn, largest = np.empty(len(half)), batch.whole.urn, np.zeros((2, len(batch.step)), int)
    for of_urns, of_rows in zip(largest, (most, width)):
        np.maximum.at(of_urns, urn, of_rows)
    for rows in _similar_rows(_Shape(half, *largest[:, urn])):
        part = batch.take(rows)
        logs[rows] = _signs(part) if batch.whole.quota is None else _subsets(part)
    return np.logaddexp(batch.log_sure, logs)


def _similar_rows(shape: _Shape) -> Iterator[Array]:
    """Rows whose tables differ by less than half or so, a few hundred at a time."""
    steps, entries = shape.steps, (shape.most + 1) * shape.width
    by_entries = np.log(entries + _FEW_ENTRIES) // _LOG_ENTRIES_RATIO
    by_steps = np.log(steps + _FEW_STEPS) // _LOG_STEPS_RATIO
    by_most = np.log(shape.most + _FEW_STEPS) // _LOG_STEPS_RATIO
    size_class = 10_000 * by_entries + 100 * by_steps + by_most  # one number for the three
    for value in set(size_class.tolist()):
        rows = np.flatnonzero(size_class == value)
        yield from (rows[part] for part in chunks(len(rows), int(steps[rows].max()), CACHE))


def _items(urns: Urns) -> tuple[Ints, Ints]:
    """Every urn's scores end to end, and how many each has."""
    return urns.scores.ravel().repeat(urns.counts.ravel()), urns.counts.sum(-1)


def _signs(batch: Conditioned) -> Reals:
    (scores, sizes), target = _items(batch.rest.take(batch.whole.urn)), batch.whole.target
    place = np.arange(sizes.max())
    weights = scores.take((sizes.cumsum() - sizes)[:, None] + place, mode="clip")
    weights *= (place < sizes[:, None]) & (weights <= target[:, None])
    length, ways = int(target.max()) + 1, np.empty(len(sizes))
    ends = [*np.minimum(weights.cumsum(-1).max(0)[:-1] + 1, length).tolist(), length]
    spans = [(0, end) for end in ends]
    for rows in chunks(len(sizes), length, CACHE):
        tables = multiply_out(weights[rows], spans, count_type(2 ** len(place)))
        ways[rows] = (tables * (np.arange(length) <= target[rows, None])).sum(-1)
    return np.log(ways) + batch.cases.log_weights


class _Halves:
    """Row 2i has the lower half of urn i's items, and row 2i + 1 the upper half."""

    def __init__(self, batch: Conditioned) -> None:
        (scores, items), lower = _items(batch.rest), _lower_half(batch)
        self.sizes = sizes = np.column_stack([lower, items - lower]).reshape(-1, 1)
        first, place = sizes.cumsum()[:, None] - sizes, np.arange(sizes.max())
        self.present = place < sizes
        self.most = min(int(batch.most_drawn.max()), len(place))
        self.origins = scores.take(first, mode="clip")
        self.scores = (scores.take(first + place, mode="clip") - self.origins) * self.present
        sums = np.concatenate([0 * sizes, self.scores.cumsum(-1)], axis=1)
        taken = np.minimum(np.arange(self.most + 1), sizes)
        self.least = sums[:, : self.most + 1]
        greatest = sums[:, -1:] - np.take_along_axis(sums, sizes - taken, 1)
        self.ranges = greatest - self.least
        self.stride = int(self.ranges.max()) + 1
        self.dtype = count_type(math.comb(len(place), min(self.most, len(place) // 2)))
        self.greatest, self.sums = greatest.max(0), sums[:, 1:].max(0)

    def tables(self, rows: slice, fewest: int, most: int) -> Ints:
        """ways[half, count - fewest, sum less the least for that count]."""
        # After each item only the counts that can still end in fewest..most are kept up.
        done = np.arange(1, len(self.sums) + 1)
        firsts = np.maximum(fewest - done[::-1] + 1, 0) * self.stride
        counts = np.minimum(done, most)
        ends = counts * self.stride + np.minimum(self.sums, self.greatest[counts]) + 1
        ends[-1] = (most + 1) * self.stride + self.least.max()
        shifts = (self.scores[rows] + self.stride) * self.present[rows]
        flat = multiply_out(shifts, list(zip(firsts.tolist(), ends.tolist())), self.dtype)
        starts = np.arange(fewest, most + 1) * self.stride + self.least[rows, fewest : most + 1]
        return gather(flat, starts, self.stride)


def _subsets(batch: Conditioned) -> Reals:
    halves = _Halves(batch)
    # Each cut case splits into pairs of counts, one from each half.
    cases = batch.cases.take(batch.whole.urn[batch.cases.row].argsort(kind="stable"))
    urn, low = batch.whole.urn[cases.row], np.arange(halves.most + 1)
    high = cases.drawn[:, None] - low
    highest = np.minimum(halves.sizes[2 * urn + 1], halves.most)
    pair, low = np.nonzero((low <= halves.sizes[2 * urn]) & (high >= 0) & (high <= highest))
    high, a, b = high[pair, low], 2 * urn[pair], 2 * urn[pair] + 1
    least = halves.least + np.arange(halves.most + 1) * halves.origins
    room = cases.room[pair] - least[a, low] - least[b, high]
    ways = np.zeros(len(pair))
    whole = room >= halves.ranges[a, low] + halves.ranges[b, high]
    binomials = _binomials(halves.sizes[:, 0], halves.most)
    ways[whole] = binomials[a[whole], low[whole]] * binomials[b[whole], high[whole]]

    cut = np.flatnonzero((room >= 0) & ~whole)
    step = 2 * max(CACHE // (2 * (halves.most + 1) * halves.stride), 1)
    for members in np.split(cut, np.flatnonzero(np.diff(a[cut] // step)) + 1) if len(cut) else ():
        first = a[members[0]] // step * step
        counts = np.array([low[members], high[members]])
        tables = halves.tables(slice(first, first + step), fewest := counts.min(), counts.max())
        lower, upper = counts - fewest
        ways[members] = join(tables, (a[members] - first) // 2, lower, upper, room[members])
    logs = safe_log(np.bincount(pair, ways, len(urn))) + cases.log_weights
    return log_sums_by(cases.row, logs, len(batch))


def _binomials(sizes: Counts, most: int) -> Reals:
    distinct, which = np.unique(sizes, return_inverse=True)
    rows = [[math.comb(size, j) for j in range(most + 1)] for size in distinct.tolist()]
    return np.array(rows, dtype=float)[which]
