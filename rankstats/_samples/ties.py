"""Ranking: rows of observations as tie groups in increasing order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array
from .rows import equal_rows

_MERGE_FROM = 2000  # observations; from here, sorting each sample and merging beats one argsort


class Ties(NamedTuple):
    """Rows with the same number of groups. Untied rows share a single row of `counts`."""

    rows: Array
    values: Array
    counts: Array
    marked: Array  # how many of each group are in the first sample, or positive


def two_sample_ties(x: Array, y: Array) -> Iterator[Ties]:
    merge = x.shape[1] + y.shape[1] >= _MERGE_FROM
    pooled = np.concatenate([np.sort(x), np.sort(y)] if merge else [x, y], axis=1)
    order = pooled.argsort(kind="stable" if merge else None)
    return _ties(_gather(pooled, order), order < x.shape[1])


def marked_ties(values: Array, marked: Array) -> Iterator[Ties]:
    if len(values) == 1 and values.shape[1] >= _MERGE_FROM:
        return two_sample_ties(values[marked][None], values[~marked][None])
    order = values.argsort()
    return _ties(_gather(values, order), _gather(marked, order))


def _gather(array: Array, order: Array) -> Array:
    if len(array) == 1:
        return array[0][order]
    return array.ravel()[order + np.arange(0, array.size, array.shape[1])[:, None]]


def _ties(ordered: Array, marked: Array) -> Iterator[Ties]:
    size = ordered.shape[1]
    is_first = np.ones(ordered.shape, dtype=bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    # A tie group of zeros is special to the signed-rank test, so such rows go apart.
    kinds = 2 * is_first.sum(-1) + (ordered[:, 0] == 0)
    for rows in equal_rows(kinds[:, None]):
        take = slice(None) if len(rows) == len(ordered) else rows
        if kinds[rows[0]] // 2 == size:
            yield Ties(rows, ordered[take], np.ones((1, size), dtype=np.int64), marked[take])
            continue
        starts, shape = np.flatnonzero(is_first[take]), (len(rows), -1)
        counts = np.diff(starts, append=len(rows) * size)
        taken = np.add.reduceat(marked[take].ravel(), starts, dtype=np.int64)
        values = ordered[take].ravel()[starts]
        yield Ties(rows, values.reshape(shape), counts.reshape(shape), taken.reshape(shape))
