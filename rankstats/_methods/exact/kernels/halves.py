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
_LOG_ENTRIES_RATIO = 0.5
_LOG_STEPS_RATIO = 0.7
# So little padding costs less than another pass would.
_FEW_ENTRIES = 300
_FEW_STEPS = 12


def table_width(scores: Scores, counts: Counts, urn: Indices, sizes: Counts, most: Counts) -> Ints:
    """Return the widest range of a half's sums, over the numbers drawn up to `most`.

    `sizes` has a row with the number of items in each half.
    """
    middle, end = sizes.cumsum(0)
    # A half's sums range widest when half of its items are drawn, from its first to its last.
    low, high = np.minimum(most, sizes // 2)
    edges = np.array([low, middle - low, middle, middle + high, end - high, end])
    sums = first_sums(scores, counts, edges, urn)
    lower_range = (sums[2] - sums[1]) - sums[0]
    upper_range = (sums[5] - sums[4]) - (sums[3] - sums[2])
    return np.maximum(lower_range, upper_range) + 1


def _similar_rows(steps: Counts, most: Counts, width: Ints) -> Iterator[Indices]:
    """Yield sets of rows whose tables differ in size by less than half or so, a few hundred at a
    time.
    """
    by_entries = np.log((most + 1) * width + _FEW_ENTRIES) // _LOG_ENTRIES_RATIO
    by_steps = np.log(steps + _FEW_STEPS) // _LOG_STEPS_RATIO
    by_most = np.log(most + _FEW_STEPS) // _LOG_STEPS_RATIO
    size_class = 10_000 * by_entries + 100 * by_steps + by_most  # one number for the three
    for value in set(size_class.tolist()):
        rows = np.flatnonzero(size_class == value)
        yield from (rows[part] for part in chunks(len(rows), int(steps[rows].max()), CACHE))


@twinned
def signs_within(weights: Scores, counts: Counts, room: Scores) -> Reals:
    """Return, for each row, how many subsets of any size have a sum within its room."""
    found = np.empty(len(room))
    every = counts.sum(-1)
    for own in _similar_rows(every, 0 * every, room + 1):
        items = weights[own].ravel().repeat(counts[own].ravel())
        sizes = every[own]
        target = room[own]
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
    """Return, for each case, how many subsets of so many of its urn's items have a sum within its
    room.

    Cases come urn after urn, and every urn has some. Its first `lower_items` are its lower half.
    """
    sizes = np.array([lower_items, counts.sum(-1) - lower_items])
    found = np.empty(len(urn))
    steps = sizes.max(0)
    every = np.arange(len(scores))
    most = np.minimum(np.maximum.reduceat(drawn, urn.searchsorted(every)), steps)
    for urns in _similar_rows(steps, most, table_width(scores, counts, every, sizes, most)):
        cases = renumbered(urns, len(every))[0][urn].nonzero()[0]
        items = scores[urns].ravel().repeat(counts[urns].ravel())
        halves = _HalfTables(items, sizes[:, urns].T.reshape(-1, 1), int(most[urns].max()))
        found[cases] = _joined(halves, urns.searchsorted(urn[cases]), drawn[cases], room[cases])
    return found


class _HalfTables:
    """The halves of some urns, side by side. Row 2i is urn i's lower half, and row 2i + 1 its
    upper.

    Each half's scores are measured from its first. For each number drawn up to `most`, its sums
    start at `least` and span `ranges`.
    """

    def __init__(self, scores: Scores, sizes: Counts, most: int) -> None:
        first = sizes.cumsum()[:, None] - sizes
        place = np.arange(sizes.max())
        self.sizes = sizes
        self.most = most
        self.present = place < sizes
        self.origins = scores.take(first, mode="clip")
        self.scores = (scores.take(first + place, mode="clip") - self.origins) * self.present
        sums = np.concatenate([0 * sizes, self.scores.cumsum(-1)], axis=1)
        taken = np.minimum(np.arange(self.most + 1), sizes)
        self.least = sums[:, : self.most + 1]
        greatest = sums[:, -1:] - np.take_along_axis(sums, sizes - taken, 1)
        self.ranges = greatest - self.least
        self.stride = int(self.ranges.max()) + 1
        self.dtype = count_type(math.comb(len(place), min(self.most, len(place) // 2)))
        self.greatest = greatest.max(0)
        self.sums = sums[:, 1:].max(0)

    def tables(self, rows: slice, fewest: int, most: int) -> Ints:
        """Return the ways at [half, count - fewest, sum less the least for that count], for some
        halves.
        """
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


def _joined(halves: _HalfTables, urn: Indices, drawn: Counts, room: Scores) -> Reals:
    """Return, for each case, how many subsets of its urn have a sum within its room."""
    # Each case splits into pairs of counts: `low` from the lower half and `high` from the upper.
    every_count = np.arange(halves.most + 1)
    remainders = drawn[:, None] - every_count
    most_high = np.minimum(halves.sizes[2 * urn + 1], halves.most)
    possible = (
        (every_count <= halves.sizes[2 * urn]) & (remainders >= 0) & (remainders <= most_high)
    )
    case, low = np.nonzero(possible)
    high = remainders[case, low]
    lower = 2 * urn[case]
    upper = lower + 1
    least = halves.least + every_count * halves.origins
    room = room[case] - least[lower, low] - least[upper, high]

    ways = np.zeros(len(case))
    all_fit = room >= halves.ranges[lower, low] + halves.ranges[upper, high]
    binomials = _binomials(halves.sizes[:, 0], halves.most)
    ways[all_fit] = (
        binomials[lower[all_fit], low[all_fit]] * binomials[upper[all_fit], high[all_fit]]
    )

    # The other pairs need the tables, which are built for as many urns as fit the cache.
    cut = np.flatnonzero((room >= 0) & ~all_fit)
    at_once = 2 * max(CACHE // (2 * (halves.most + 1) * halves.stride), 1)
    boundaries = np.flatnonzero(np.diff(lower[cut] // at_once)) + 1
    for members in np.split(cut, boundaries) if len(cut) else ():
        first = lower[members[0]] // at_once * at_once
        counts = np.array([low[members], high[members]])
        fewest = counts.min()
        tables = halves.tables(slice(first, first + at_once), fewest, counts.max())
        own_urn = (lower[members] - first) // 2
        ways[members] = join(tables, own_urn, counts[0] - fewest, counts[1] - fewest, room[members])
    return np.bincount(case, ways, len(urn)).astype(float)


def _binomials(sizes: Counts, most: int) -> Reals:
    """Return C(size, j) for j = 0..most, with a row for each size."""
    distinct, which = np.unique(sizes, return_inverse=True)
    rows = [[math.comb(size, j) for j in range(most + 1)] for size in distinct.tolist()]
    return np.array(rows, dtype=float)[which]
