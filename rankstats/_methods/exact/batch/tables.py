"""The shift algorithm on two halves of each row's items, for many rows side by side.

It wins for up to about a hundred items outside the block. A half's table of ways is one flat
array, at index count * stride + sum, so that an item is a single shifted addition. The halves
are joined by a running sum and a dot product for each pair of counts. Every term is positive.

It is Streitberg and Röhmel's recurrence (see counting/shift.py) with van de Wiel's split (see
split_up/subset_sums.py).
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...._numerics import LOG_MAX_COUNT, log_choose, log_sum, safe_log
from ...._types import Array
from ..budget import ADD, LOOP_STEP
from .problem import Conditioned, first_sums

_CACHE = 1 << 17  # table entries worked on together; more spill out of the processor's cache
_LONG = 6000  # entries; from here a Python loop over the rows costs less than gathering them
_SHIFT = 0.7 * ADD  # the work for an entry in one step
_JOIN = 3 * ADD  # and in the join, for each pair of counts that it is in


Span = tuple[int, int]  # the part of a table that is in use


def _windows(array: Array, length: int) -> Array:
    """Entry i is a view of the flattened array from i on."""
    size = array.itemsize
    return as_strided(array, (array.size - length + 1, length), (size, size), writeable=False)


def _shape(batch: Conditioned) -> tuple[Array, Array, Array]:
    """For each row: the items in a half, the most taken from it, and the widest range of sums."""
    scores, counts = batch.scores, batch.counts
    items = counts.sum(-1, keepdims=True)
    low, half = items // 2, items - items // 2
    if not batch.quota:
        return items[:, 0], 0 * items[:, 0], batch.target + 1
    most = np.minimum(batch.most_drawn[:, None], half)
    widest = np.minimum(most, half // 2)
    ends = [widest, np.maximum(low - widest, 0), low, low + widest, items - widest, items]
    a, b, c, d, e, f = first_sums(scores, counts, np.concatenate(ends, axis=1)).T
    return half[:, 0], most[:, 0], np.maximum(c - b - a, f - e - (d - c)) + 1


def cost(batch: Conditioned) -> Array:
    half, most, width = _shape(batch)
    if not batch.quota:
        return np.where(half < LOG_MAX_COUNT, half * (width * _SHIFT), np.inf)
    entries = (most + 1.0) * width
    work = entries * ((2 * half - most) * _SHIFT + _JOIN * (1 + batch.cut.sum(-1) / 2))
    work *= 1 + np.minimum(entries / _CACHE, 1)  # wide integers, out of the cache
    work += half * LOOP_STEP * np.minimum(2 * entries / _CACHE, 1)
    items = batch.counts.sum(-1)
    fits = log_choose(items, np.minimum(batch.most_drawn, items // 2)) < LOG_MAX_COUNT
    return np.where(fits, work, np.inf)


def solve(batch: Conditioned) -> Array:
    """The log probability of the cut cases."""
    half, most, width = _shape(batch)
    logs = np.empty(len(half))
    for rows in _similar_rows((most + 1) * width, half):
        part = batch.take(rows)
        logs[rows] = _subsets(part) if batch.quota else _signs(part)
    return logs


def _similar_rows(entries: Array, steps: Array) -> Iterator[Array]:
    """Rows whose tables differ by less than half or so, a few hundred at a time."""
    size_class = np.log(entries + 300) // 0.5 * 1000 + np.log(steps + 12) // 0.7
    for value in np.unique(size_class):
        rows = np.flatnonzero(size_class == value)
        yield from np.array_split(rows, len(rows) * int(steps[rows].max()) // _CACHE + 1)


def _items(batch: Conditioned) -> tuple[Array, Array]:
    """Every row's scores end to end, and how many each row has."""
    return batch.scores.ravel().repeat(batch.counts.ravel()), batch.counts.sum(-1)


def _count_type(ways: int) -> np.dtype[np.generic]:
    """Integers are exact, narrow ones fit the cache, and their running sums are quick."""
    return np.dtype(np.int32 if ways < 2**31 else np.int64 if ways < 2**63 else float)


def _multiply_out(shifts: Array, spans: list[Span], dtype: np.dtype[np.generic]) -> Array:
    """For each row the product of 1 + q**shift, in spans[i] after factor i. 0 is no factor."""
    count, length, pad = len(shifts), max(end for _, end in spans), int(shifts.max(initial=0))
    # Zeros stand before each table, and a last row of them serves for a missing factor.
    padded = np.zeros((count + 1, pad + length), dtype)
    tables = padded[:-1, pad:]
    if length > _LONG or count <= 2:
        for table, row in zip(padded, shifts.tolist()):
            _multiply_between(table, padded[-1], pad, [step for step in zip(row, spans) if step[0]])
        return tables
    tables[:, 0], windows = 1, _windows(padded, length)
    origins = np.arange(count) * padded.shape[1] + pad
    starts = np.where(shifts.T > 0, origins - shifts.T, count * padded.shape[1])
    for start, (first, end) in zip(starts, spans):
        part = tables[:, first:end]
        part += windows[start, first:end]
    return tables


def _multiply_between(table: Array, spare: Array, pad: int, steps: list[tuple[int, Span]]) -> None:
    """One long row: each factor is an addition from one buffer into the other, with no copy."""
    spare[:] = 0
    old, new = (spare, table) if len(steps) % 2 else (table, spare)
    old[pad] = 1
    for shift, (first, end) in steps:
        first, end = pad + first, pad + end
        np.add(old[first:end], old[first - shift : end - shift], new[first:end])
        old, new = new, old


def _signs(batch: Conditioned) -> Array:
    scores, sizes = _items(batch)
    place = np.arange(sizes.max())
    weights = scores.take((sizes.cumsum() - sizes)[:, None] + place, mode="clip")
    weights *= (place < sizes[:, None]) & (weights <= batch.target[:, None])
    length, ways = int(batch.target.max()) + 1, np.empty(len(sizes))
    ends = [*np.minimum(weights.cumsum(-1).max(0)[:-1] + 1, length).tolist(), length]
    spans = [(0, end) for end in ends]
    step = max(_CACHE // length, 1)
    for rows in (slice(start, start + step) for start in range(0, len(sizes), step)):
        tables = _multiply_out(weights[rows], spans, _count_type(2 ** len(place)))
        ways[rows] = (tables * (np.arange(length) <= batch.target[rows, None])).sum(-1)
    return np.log(ways) + batch.log_weights[:, 0]


class _Halves:
    """Row 2i has the lower half of row i's items, and row 2i + 1 the upper half."""

    def __init__(self, batch: Conditioned) -> None:
        scores, items = _items(batch)
        self.sizes = sizes = np.column_stack([items // 2, items - items // 2]).reshape(-1, 1)
        first, place = sizes.cumsum()[:, None] - sizes, np.arange(sizes.max())
        self.present = place < sizes
        self.most = min(int(batch.most_drawn.max()), len(place))
        self.origins = scores.take(first, mode="clip")
        self.scores = (scores.take(first + place, mode="clip") - self.origins) * self.present
        sums = np.pad(self.scores.cumsum(-1), ((0, 0), (1, 0)))
        taken = np.minimum(np.arange(self.most + 1), sizes)
        self.least = sums[:, : self.most + 1]
        greatest = sums[:, -1:] - np.take_along_axis(sums, sizes - taken, 1)
        self.ranges = greatest - self.least
        self.stride = int(self.ranges.max()) + 1
        self.dtype = _count_type(math.comb(len(place), min(self.most, len(place) // 2)))
        self.greatest, self.sums = greatest.max(0), sums[:, 1:].max(0)

    def tables(self, rows: slice, fewest: int, most: int) -> Array:
        """ways[half, count - fewest, sum less the least for that count]."""
        # After each item only the counts that can still end in fewest..most are kept up.
        done = np.arange(1, len(self.sums) + 1)
        firsts, counts = (
            np.maximum(fewest - done[::-1] + 1, 0) * self.stride,
            np.minimum(done, most),
        )
        ends = counts * self.stride + np.minimum(self.sums, self.greatest[counts]) + 1
        ends[-1] = (most + 1) * self.stride + self.least.max()
        shifts = (self.scores[rows] + self.stride) * self.present[rows]
        flat = _multiply_out(shifts, list(zip(firsts.tolist(), ends.tolist())), self.dtype)
        starts = np.arange(fewest, most + 1) * self.stride + self.least[rows, fewest : most + 1]
        shape = len(flat), flat.shape[1] - self.stride + 1, self.stride
        windows = as_strided(flat, shape, (*flat.strides, flat.itemsize), writeable=False)
        return windows[np.arange(len(flat))[:, None], starts]


def _subsets(batch: Conditioned) -> Array:
    halves = _Halves(batch)
    # Each cut case splits into pairs of counts, one from each half.
    row, case = np.nonzero(batch.cut)
    low = np.arange(halves.most + 1)
    high = batch.drawn[row, case, None] - low
    highest = np.minimum(halves.sizes[2 * row + 1], halves.most)
    pair, low = np.nonzero((low <= halves.sizes[2 * row]) & (high >= 0) & (high <= highest))
    high, a, b = high[pair, low], 2 * row[pair], 2 * row[pair] + 1
    least = halves.least + np.arange(halves.most + 1) * halves.origins
    room = batch.room[row, case][pair] - least[a, low] - least[b, high]
    ways = np.zeros(len(pair))
    whole = room >= halves.ranges[a, low] + halves.ranges[b, high]
    binomials = _binomials(halves.sizes[:, 0], halves.most)
    ways[whole] = binomials[a[whole], low[whole]] * binomials[b[whole], high[whole]]

    cut = np.flatnonzero((room >= 0) & ~whole)
    step = 2 * max(_CACHE // (2 * (halves.most + 1) * halves.stride), 1)
    for members in np.split(cut, np.flatnonzero(np.diff(a[cut] // step)) + 1) if len(cut) else ():
        first = a[members[0]] // step * step
        counts = np.array([low[members], high[members]])
        tables = halves.tables(slice(first, first + step), fewest := counts.min(), counts.max())
        lower, upper = counts - fewest
        ways[members] = _join(tables, (a[members] - first) // 2, lower, upper, room[members])
    logs = np.full(batch.cut.shape, -np.inf)
    logs[row, case] = safe_log(np.bincount(pair, ways, len(row)))
    return log_sum(logs + batch.log_weights)


def _binomials(sizes: Array, most: int) -> Array:
    distinct, which = np.unique(sizes, return_inverse=True)
    rows = [[math.comb(size, j) for j in range(most + 1)] for size in distinct.tolist()]
    return np.array(rows, dtype=float)[which]


def _join(tables: Array, rows: Array, low: Array, high: Array, room: Array) -> Array:
    """The pairs of subsets, of `low` and of `high` items, whose sums are within `room`."""
    count, counts, width = len(tables) // 2, tables.shape[1], tables.shape[2]
    # The upper half's running sums, reversed, between their total and zeros.
    running = np.empty((count, counts, 3 * width), tables.dtype)
    np.add.accumulate(tables[1::2], -1, tables.dtype, running[..., 2 * width - 1 : width - 1 : -1])
    running[..., :width], running[..., 2 * width :] = running[..., width, None], 0
    windows, ways = _windows(running, width), np.empty(len(rows))
    starts = (rows * counts + high) * (3 * width) + (2 * width - 1 - room)
    step = max(_CACHE // (4 * width), 1)
    for part in (slice(start, start + step) for start in range(0, len(rows), step)):
        lower, upper = tables[2 * rows[part], low[part]], windows[starts[part]]
        ways[part] = np.einsum("ij,ij->i", *(a.astype(float, copy=False) for a in (lower, upper)))
    return ways
