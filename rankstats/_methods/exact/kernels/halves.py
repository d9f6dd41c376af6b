"""Counting the outcomes within a room, from tables of ways for many rows side by side.

A half's table is one flat array, at index count * stride + sum, so that an item is a single shifted
addition. The halves are joined by a running sum and a dot product for each pair of counts.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...._compiled.choice import twinned
from ...._numerics import chunks, first_sums, renumbered
from ...._types import Counts, Indices, Ints, Reals, Scores
from .tables import CACHE, count_type, gather, join, multiply_out

# Rows counted together are padded to the largest, so they may differ by these ratios at most.
_LOG_ENTRIES_RATIO, _LOG_STEPS_RATIO = 0.5, 0.7
_FEW_ENTRIES, _FEW_STEPS = 300, 12  # so little padding costs less than another pass


def table_width(scores: Scores, counts: Counts, urn: Indices, sizes: Counts, most: Counts) -> Ints:
    """The widest range of sums for one number drawn. `sizes` has a row for each half."""
    # A half's sums range widest when half of its items are drawn, from its first to its last.
    (middle, items), (low, high) = sizes.cumsum(0), np.minimum(most, sizes // 2)
    edges = low, middle - low, middle, middle + high, items - high, items
    a, b, c, d, e, f = first_sums(scores, counts, np.array(edges), urn)
    return np.maximum((c - b) - a, (f - e) - (d - c)) + 1


def _similar_rows(steps: Counts, most: Counts, width: Ints) -> Iterator[Indices]:
    """Rows whose tables differ by less than half or so, a few hundred at a time."""
    by_entries = np.log((most + 1) * width + _FEW_ENTRIES) // _LOG_ENTRIES_RATIO
    by_steps = np.log(steps + _FEW_STEPS) // _LOG_STEPS_RATIO
    by_most = np.log(most + _FEW_STEPS) // _LOG_STEPS_RATIO
    size_class = 10_000 * by_entries + 100 * by_steps + by_most  # one number for the three
    for value in set(size_class.tolist()):
        rows = np.flatnonzero(size_class == value)
        yield from (rows[part] for part in chunks(len(rows), int(steps[rows].max()), CACHE))


@twinned
def signs_within(weights: Scores, counts: Counts, room: Scores) -> Reals:
    """For each row, how many subsets of any size have a sum within its room."""
    found, every = np.empty(len(room)), counts.sum(-1)
    for own in _similar_rows(every, 0 * every, room + 1):
        items, sizes, target = (
            weights[own].ravel().repeat(counts[own].ravel()),
            every[own],
            room[own],
        )
        place = np.arange(sizes.max())
        shifts = items.take((sizes.cumsum() - sizes)[:, None] + place, mode="clip")
        shifts *= (place < sizes[:, None]) & (shifts <= target[:, None])
        length = int(target.max()) + 1
        ends = [*np.minimum(shifts.cumsum(-1).max(0)[:-1] + 1, length).tolist(), length]
        spans = [(0, end) for end in ends]
        for rows in chunks(len(sizes), length, CACHE):
            tables = multiply_out(shifts[rows], spans, count_type(2 ** len(place)))
            found[own[rows]] = (tables * (np.arange(length) <= target[rows, None])).sum(-1)
    return found


@twinned
def subsets_within(
    scores: Scores, counts: Counts, lower_items: Counts, urn: Indices, drawn: Counts, room: Scores
) -> Reals:
    """For each case, how many subsets of so many of its urn's items have a sum within its room.

    Cases come urn after urn, and every urn has some. Its first `lower_items` are its lower half.
    """
    sizes, found = np.array([lower_items, counts.sum(-1) - lower_items]), np.empty(len(urn))
    steps, every = sizes.max(0), np.arange(len(scores))
    most = np.minimum(np.maximum.reduceat(drawn, urn.searchsorted(every)), steps)
    for urns in _similar_rows(steps, most, table_width(scores, counts, every, sizes, most)):
        cases = renumbered(urns, len(every))[0][urn].nonzero()[0]
        items = scores[urns].ravel().repeat(counts[urns].ravel())
        halves = _Halves(items, sizes[:, urns].T.reshape(-1, 1), int(most[urns].max()))
        found[cases] = _joined(halves, urns.searchsorted(urn[cases]), drawn[cases], room[cases])
    return found


class _Halves:
    """Row 2i has the lower half of urn i's items, and row 2i + 1 the upper half."""

    def __init__(self, scores: Scores, sizes: Counts, most: int) -> None:
        first, place = sizes.cumsum()[:, None] - sizes, np.arange(sizes.max())
        self.sizes, self.most, self.present = sizes, most, place < sizes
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


def _joined(halves: _Halves, urn: Indices, drawn: Counts, room: Scores) -> Reals:
    # Each case splits into pairs of counts, one from each half.
    low = np.arange(halves.most + 1)
    high = drawn[:, None] - low
    highest = np.minimum(halves.sizes[2 * urn + 1], halves.most)
    pair, low = np.nonzero((low <= halves.sizes[2 * urn]) & (high >= 0) & (high <= highest))
    high, a, b = high[pair, low], 2 * urn[pair], 2 * urn[pair] + 1
    least = halves.least + np.arange(halves.most + 1) * halves.origins
    room = room[pair] - least[a, low] - least[b, high]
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
    return np.bincount(pair, ways, len(urn)).astype(float)


def _binomials(sizes: Counts, most: int) -> Reals:
    distinct, which = np.unique(sizes, return_inverse=True)
    rows = [[math.comb(size, j) for j in range(most + 1)] for size in distinct.tolist()]
    return np.array(rows, dtype=float)[which]
