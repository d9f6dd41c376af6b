"""Ranking: rows of observations as tie groups in increasing order."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._compiled.choice import twinned
from .._types import Array, Counts, Indices, Ints, Mask, Reals
from .rows import equal_rows, equal_values

_MERGE_FROM = 2000  # observations; from here, sorting each sample and merging beats one argsort
_NARROW = 32  # groups; rows with fewer are padded alike, and wider ones at most fourfold

# A row's number -> its observations in their given order, and whether each is marked.
Observations = Callable[[int], tuple[Array, Array]]


class Tallies(NamedTuple):
    """A row's tie groups split by stratum and by event, in order of stratum and then of value."""

    stratum: Ints
    group: Indices
    event: Ints
    counts: Counts
    marked: Counts


class Ties(NamedTuple):
    """Rows of one size. Untied rows share a single row of `counts`.

    A row with fewer groups than the others ends in empty ones, which repeat its last value.
    """

    rows: Indices
    values: Array
    counts: Counts
    marked: Array  # how many of each group are in the first sample, or positive
    observations: Observations | None  # None if the data came as counts
    tallies: Tallies | None = None  # for a single row with strata or events

    def take(self, own: Indices) -> "Ties":
        counts = self.counts[own] if len(self.counts) > 1 else self.counts
        return self._replace(
            rows=self.rows[own], values=self.values[own], counts=counts, marked=self.marked[own]
        )

    @property
    def size(self) -> int:
        return int(self.counts[0].sum())

    @property
    def first_size(self) -> int:
        return int(self.marked[0].sum())

    @property
    def untied(self) -> bool:
        return len(self.counts) == 1 and self.counts.shape[1] == self.size

    @property
    def zeros(self) -> Ints:
        """How many of each row's values are zero, if none is negative."""
        return self.counts[:, 0] * (self.values[:, 0] == 0)


class Runs(NamedTuple):
    """The tie groups of all rows end to end; row i has `widths[i]` of them."""

    widths: Counts
    values: Array
    counts: Counts
    marked: Counts

    @property
    def owners(self) -> Ints:
        return np.arange(len(self.widths)).repeat(self.widths)


def two_sample_ties(x: Array, y: Array, *counts: Counts) -> Iterator[Ties]:
    """`counts`, if given, say how often each value of x and of y was seen."""
    if counts:
        values, weights = np.concatenate([x, y], axis=1), np.concatenate(counts, axis=1)
        runs, group = rank_entries(values)
        first = np.bincount(group[:, : x.shape[1]].ravel(), counts[0].ravel(), len(runs.values))
        every = np.bincount(group.ravel(), weights.ravel(), len(runs.values))
        return counted_ties(runs, every.astype(np.int64), first.astype(np.int64))

    def observations(row: int) -> tuple[Reals, Mask]:
        return np.append(x[row], y[row]), np.arange(x.shape[1] + y.shape[1]) < x.shape[1]

    return _ties(*_merged(x, y), observations)


def marked_ties(values: Array, marked: Mask) -> Iterator[Ties]:
    if len(values) == 1 and values.shape[1] >= _MERGE_FROM:
        ordered = _merged(values[marked][None], values[~marked][None])
    else:
        order = values.argsort()
        ordered = _gather(values, order), _gather(marked, order)
    # A tie group of zeros is special to the signed-rank test.
    return _ties(*ordered, lambda row: (values[row], marked[row]), zeros_apart=True)


def signed_ties(differences: Array) -> Iterator[Ties]:
    return marked_ties(np.abs(differences), differences > 0)


def rank_entries(values: Array) -> tuple[Runs, Ints]:
    """The distinct values of each row, and for each entry which of them all it is."""
    order = values.argsort()
    ordered, group = _gather(values, order), np.empty(values.shape, dtype=np.int64)
    is_first = _firsts(ordered)
    np.put_along_axis(group, order, is_first.cumsum().reshape(values.shape) - 1, 1)
    nothing = np.empty(0, dtype=np.int64)
    return Runs(is_first.sum(-1), ordered[is_first], nothing, nothing), group


def counted_ties(distinct: Runs, counts: Counts, marked: Counts) -> Iterator[Ties]:
    """Ties from how often each distinct value was seen. A row with no observation is left out."""
    seen, row_count = counts > 0, len(distinct.widths)
    owners = distinct.owners[seen]
    widths = np.bincount(owners, minlength=row_count)
    runs = Runs(widths, distinct.values[seen], counts[seen], marked[seen])
    sizes, first_sizes = (np.bincount(owners, a, row_count).astype(np.int64) for a in runs[2:])
    kinds = np.column_stack([sizes, first_sizes, widths == sizes, width_class(widths)])
    for rows in equal_rows(kinds):
        if sizes[rows[0]]:
            ties = padded(runs, rows, rows, None)
            yield ties._replace(counts=ties.counts[:1]) if kinds[rows[0], 2] else ties


def _merged(x: Array, y: Array) -> tuple[Array, Mask]:
    merge = x.shape[1] + y.shape[1] >= _MERGE_FROM
    pooled = np.concatenate([np.sort(x), np.sort(y)] if merge else [x, y], axis=1)
    order = pooled.argsort(kind="stable" if merge else None)
    return _gather(pooled, order), order < x.shape[1]


def _gather(array: Array, order: Ints) -> Array:
    if len(array) == 1:
        return array[0][order]
    return array.take(order + np.arange(0, array.size, array.shape[1])[:, None])


def _firsts(ordered: Array) -> Mask:
    is_first = np.ones(ordered.shape, dtype=bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    return is_first


def width_class(widths: Counts) -> Ints:
    return (np.frexp(widths // _NARROW)[1] + 1) // 2


def _ties(
    ordered: Array, marked: Mask, observations: Observations, *, zeros_apart: bool = False
) -> Iterator[Ties]:
    size, is_first = ordered.shape[1], _firsts(ordered)
    widths = np.count_nonzero(is_first, 1)
    kinds = 2 * np.where(widths == size, -1, width_class(widths))
    for rows in equal_values(kinds + (ordered[:, 0] == 0) if zeros_apart else kinds):
        take = slice(None) if len(rows) == len(ordered) else rows
        if widths[rows[0]] == size:
            ones = np.ones((1, size), dtype=np.int64)
            yield Ties(rows, ordered[take], ones, marked[take], observations)
        else:
            starts, counts, taken = tie_groups(is_first[take], marked[take], widths[rows])
            yield Ties(rows, ordered[take].take(starts), counts, taken, observations)


@twinned
def tie_groups(is_first: Mask, marked: Mask, widths: Counts) -> Iterable[Ints]:
    """Each group's first place among all the entries, its count, and how many are marked.

    They are padded as in `Ties`.
    """
    starts = np.flatnonzero(is_first)
    counts = np.concatenate([starts[1:], [is_first.size]]) - starts
    runs = Runs(widths, starts, counts, np.add.reduceat(marked.ravel(), starts, dtype=np.int64))
    return padded(runs, slice(None), widths, None)[1:4]


def padded(
    runs: Runs, own: Indices | slice, rows: Indices, observations: Observations | None
) -> Ties:
    if len(runs.widths) == 1:
        return Ties(rows, runs.values[None], runs.counts[None], runs.marked[None], observations)
    widths, ends = runs.widths[own, None], runs.widths.cumsum()[own, None]
    place = np.arange(widths.max())
    index, present = np.minimum(ends - widths + place, ends - 1), place < widths
    counts, marked = runs.counts[index] * present, runs.marked[index] * present
    return Ties(rows, runs.values[index], counts, marked, observations)


def fill_empty(scores: Array, counts: Counts) -> Array:
    """Give the empty groups at the end of a row its last score, so that they add no new one."""
    if counts[:, -1].all():
        return scores
    last = np.take_along_axis(scores, np.count_nonzero(counts, axis=1)[:, None] - 1, 1)
    return np.where(counts > 0, scores, last)
