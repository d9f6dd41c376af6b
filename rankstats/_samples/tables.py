"""Ranking two variables together: rows of observations, sorted by the margins of their tables.

A test of trend or correlation conditions on the ties in both variables. So rows with the same two
margins have the same null law, and are kept together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array, Counts, Indices
from .rows import equal_rows, label_columns
from .ties import Runs, padded, rank_entries


class Variable(NamedTuple):
    """One variable of some rows."""

    groups: Indices  # for each observation, the number of its tie group, counted from the lowest
    counts: Counts  # of the tie groups. A row with fewer than the others ends in zeros
    values: Array  # of the tie groups. Such a row ends by repeating its last

    def take(self, rows: Indices) -> "Variable":
        return Variable(self.groups[rows], self.counts[rows], self.values[rows])

    @property
    def margin(self) -> Counts:
        """The sizes of the first row's tie groups."""
        return self.counts[0][self.counts[0] > 0]


class Tables(NamedTuple):
    """Rows whose tables have the same margins."""

    rows: Indices
    first: Variable
    second: Variable
    weights: Counts | None  # how many observations each entry stands for, if not one
    values: Array  # rows of the distinct values that were measured, to search for broken ties
    # The sizes of the strata. The tie groups of both variables are then in order of stratum.
    strata: Counts | None = None

    def take(self, own: Indices) -> "Tables":
        weights = None if self.weights is None else self.weights[own]
        return self._replace(
            rows=self.rows[own],
            first=self.first.take(own),
            second=self.second.take(own),
            weights=weights,
        )


def rank_variable(values: Array, weights: Counts | None = None) -> Variable:
    """Return each row's tie groups. A value whose weight is 0 is given a neighbour's group."""
    runs, group = rank_entries(values)
    counts = np.bincount(group.ravel(), None if weights is None else weights.ravel())
    seen = counts > 0
    widths = np.bincount(runs.owners[seen], minlength=len(values))
    numbers = (seen.cumsum() - 1)[group] - (widths.cumsum() - widths)[:, None]
    counts = counts[seen].astype(np.int64)
    ties = padded(Runs(widths, runs.values[seen], counts, counts), slice(None), widths, None)
    return Variable(np.maximum(numbers, 0), ties.counts, ties.values)


def _by_margins(
    first: Variable, second: Variable, weights: Counts | None, *keys: Array
) -> Iterator[Tables]:
    """Yield the rows that have the same margins, and the same of any further `keys`."""
    rows = np.arange(len(first.groups))
    every = Tables(rows, first, second, weights, second.values)
    for own in equal_rows(np.hstack([first.counts, second.counts, *keys])):
        yield every.take(own)._replace(values=second.values[own])


def paired_tables(x: Array, y: Array, weights: Counts | None = None) -> Iterator[Tables]:
    """Yield the tables of two measured variables."""
    first = rank_variable(x, weights)
    second = rank_variable(y, weights)
    width = max(first.values.shape[1], second.values.shape[1])
    for tables in _by_margins(first, second, weights):
        floats = [own.values for own in (tables.first, tables.second) if own.values.dtype == float]
        places = np.arange(width)
        both = [values.take(places, axis=1, mode="clip") for values in floats]
        yield tables._replace(values=np.vstack(both) if both else tables.values)


def grouped_tables(
    values: Array, groups: Indices, weights: Counts | None = None, *, by_value: bool = False
) -> Iterator[Tables]:
    """Yield the tables of samples by values. With `by_value`, rows must also have equal values."""
    second = rank_variable(values, weights)
    keys = [second.values.view(np.int64)] if by_value else []
    return _by_margins(rank_variable(groups, weights), second, weights, *keys)


def tables_by_sizes(
    values: Array, groups: Indices, weights: Counts | None = None
) -> Iterator[Tables]:
    """Yield the same, but for rows that share only their samples' sizes, and not their ties."""
    second = rank_variable(values, weights)
    if weights is None:  # every row has the same samples, so one is ranked for all
        alone = rank_variable(groups[:1])
        first = Variable(*(np.broadcast_to(own, (len(values), own.shape[1])) for own in alone))
    else:
        first = rank_variable(groups, weights)
    every = Tables(np.arange(len(values)), first, second, weights, second.values)
    for own in equal_rows(first.counts):
        yield every.take(own)._replace(values=second.values[own])


def seasonal_tables(times: Array, y: Array, seasons: Indices) -> Iterator[Tables]:
    """Yield the tables of times by values, in which nothing ties across two seasons."""
    season = rank_variable(seasons)
    when = rank_variable(times)
    what = rank_variable(y)
    first, second = when, what
    if season.counts.shape[1] > 1:
        before = season.groups * y.shape[1]
        first = rank_variable(before + when.groups)
        second = rank_variable(before + what.groups)
    for tables in _by_margins(first, second, None, season.counts):
        strata = season.take(tables.rows[:1]).margin
        yield tables._replace(values=what.values[tables.rows], strata=strata)


class Blocks(NamedTuple):
    """Rows of complete blocks, which have the same number of blocks with each pattern of ties."""

    rows: Indices
    doubled_ranks: Counts  # indexed by row, block and treatment
    values: Array  # each block's distinct values, to search for broken ties

    def take(self, own: Indices) -> "Blocks":
        return self._replace(rows=self.rows[own], doubled_ranks=self.doubled_ranks[own])

    def patterns(self) -> tuple[Counts, Counts]:
        """Return the distinct sets of ranks, each in increasing order, and how many blocks have
        each.
        """
        ordered = np.sort(self.doubled_ranks[0], axis=1)
        first, which = label_columns(ordered.T)
        return ordered[first], np.bincount(which)


def ranked_blocks(
    *treatments: Array, are_ranks: bool = False, by_ties: bool = True
) -> Iterator[Blocks]:
    """Yield the blocks' mid-ranks, from each treatment's rows of observations.

    Without `by_ties` all the rows come together, whatever their ties.
    """
    data = np.stack(treatments, axis=-1)
    each_block = data.reshape(-1, data.shape[-1])
    groups, counts, values = rank_variable(each_block)
    if are_ranks:
        doubled = (2 * each_block).astype(np.int64)
    else:
        doubled = np.take_along_axis(2 * counts.cumsum(-1) - counts + 1, groups, axis=1)
    if not by_ties:
        yield Blocks(np.arange(len(data)), doubled.reshape(data.shape), values)
        return
    patterns = label_columns(np.sort(doubled, axis=1).T)[1].reshape(data.shape[:2])
    values = values.reshape(*data.shape[:2], -1)
    for own in equal_rows(np.sort(patterns, axis=1)):
        yield Blocks(own, doubled.reshape(data.shape)[own], np.concatenate(values[own]))
