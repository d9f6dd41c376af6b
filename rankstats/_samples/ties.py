"""Ranking: rows of observations as tie groups in increasing order."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from .rows import equal_rows

_MERGE_FROM = 2000  # observations; from here, sorting each sample and merging beats one argsort


# A row's number -> its observations in their given order, and whether each is marked.
Observations = Callable[[int], tuple[Array, Array]]


class Ties(NamedTuple):
    """Rows with the same number of groups. Untied rows share a single row of `counts`."""

    rows: Array
    values: Array
    counts: Array
    marked: Array  # how many of each group are in the first sample, or positive
    observations: Observations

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
    def zeros(self) -> Array:
        """How many of each row's values are zero, if none is negative."""
        return self.counts[:, 0] * (self.values[:, 0] == 0)


def two_sample_ties(x: Array, y: Array) -> Iterator[Ties]:
    def observations(row: int) -> tuple[Array, Array]:
        return np.append(x[row], y[row]), np.arange(x.shape[1] + y.shape[1]) < x.shape[1]

    return _ties(*_merged(x, y), observations)


def marked_ties(values: Array, marked: Array) -> Iterator[Ties]:
    if len(values) == 1 and values.shape[1] >= _MERGE_FROM:
        ordered = _merged(values[marked][None], values[~marked][None])
    else:
        order = values.argsort()
        ordered = _gather(values, order), _gather(marked, order)
    return _ties(*ordered, lambda row: (values[row], marked[row]))


def signed_ties(differences: Array) -> Iterator[Ties]:
    return marked_ties(np.abs(differences), differences > 0)


def _merged(x: Array, y: Array) -> tuple[Array, Array]:
    merge = x.shape[1] + y.shape[1] >= _MERGE_FROM
    pooled = np.concatenate([np.sort(x), np.sort(y)] if merge else [x, y], axis=1)
    order = pooled.argsort(kind="stable" if merge else None)
    return _gather(pooled, order), order < x.shape[1]


def _gather(array: Array, order: Array) -> Array:
    if len(array) == 1:
        return array[0][order]
    return array.ravel()[order + np.arange(0, array.size, array.shape[1])[:, None]]


def _ties(ordered: Array, marked: Array, observations: Observations) -> Iterator[Ties]:
    size = ordered.shape[1]
    is_first = np.ones(ordered.shape, dtype=bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    # A tie group of zeros is special to the signed-rank test, so such rows go apart.
    kinds = 2 * is_first.sum(-1) + (ordered[:, 0] == 0)
    for rows in equal_rows(kinds[:, None]):
        take = slice(None) if len(rows) == len(ordered) else rows
        if kinds[rows[0]] // 2 == size:
            ones = np.ones((1, size), dtype=np.int64)
            yield Ties(rows, ordered[take], ones, marked[take], observations)
            continue
        starts, shape = np.flatnonzero(is_first[take]), (len(rows), -1)
        counts = np.diff(starts, append=len(rows) * size)
        taken = np.add.reduceat(marked[take].ravel(), starts, dtype=np.int64)
        values = ordered[take].ravel()[starts]
        values, counts, taken = (a.reshape(shape) for a in (values, counts, taken))
        yield Ties(rows, values, counts, taken, observations)
