"""Features ranked once each, and the ties of every comparison among groups counted from that."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics import chunks, ragged_ranges, renumbered, run_starts
from .._types import Array, Counts, Indices, Ints, Mask
from .entries import Chunk
from .rows import CHUNK, equal_rows
from .ties import Runs, Ties, counted_ties, padded, rank_entries, width_class


class Design(NamedTuple):
    """Comparison i sets the group first[i] against second[i], or without those against the rest."""

    codes: Indices  # each observation's group; -1 if it is in none
    count: int  # of the groups
    first: Indices
    second: Indices | None


class RankSums(NamedTuple):
    """Row i has first_size[i] of the observations whose ties are in the row urn[i] of `counts`.

    Those are padded as in `Ties`. If they are untied, all the rows have the same sizes.
    """

    rows: Indices
    values: Array
    counts: Counts
    urn: Indices
    first_size: Counts
    doubled: Ints  # the sum of those observations' mid-ranks, times two

    def take(self, own: Indices) -> "RankSums":
        rows, urn, m, doubled = (
            a[own] for a in (self.rows, self.urn, self.first_size, self.doubled)
        )
        return RankSums(rows, self.values, self.counts, urn, m, doubled)


class _Tallies(NamedTuple):
    """How often a value of a feature was seen in a group."""

    value: Indices  # among the distinct values of all the features
    cell: Indices  # in a table of features by groups
    counts: Counts


class Comparisons:
    """Tests are numbered by feature, then by comparison. Those that cannot be made are left out."""

    def __init__(self, chunk: Chunk, design: Design, *, is_sparse: bool, propagate: bool) -> None:
        """The last column of a sparse chunk stands for the zeros that are not stored."""
        self.design, (self.distinct, value) = design, rank_entries(chunk.values)
        self.shape = shape = len(value), design.count
        codes = np.append(design.codes, -1)[chunk.places]  # padding has the place -1
        cell, labelled = codes + design.count * np.arange(len(value))[:, None], codes >= 0
        seen = labelled & (chunk.counts > 0)
        self.tallies = _Tallies(value[seen], cell[seen], chunk.counts[seen])
        if is_sparse:
            members = np.bincount(design.codes + 1, minlength=design.count + 1)[1:]
            zeros = (members - self._by_cell(cell[labelled], 1)).ravel()
            cells = np.flatnonzero(zeros)
            more = value[cells // design.count, -1], cells, zeros[cells]
            self.tallies = _Tallies(*map(np.concatenate, zip(self.tallies, more)))

        self.lacking: Mask = self._by_cell(cell[labelled & chunk.missing], 1) > 0
        m, n = self._sides(self._by_cell(self.tallies.cell, self.tallies.counts))
        wanted = ~(np.any(self._sides(self.lacking.astype(int)), axis=0) & propagate)
        self.too_small = bool((wanted & ((m == 0) | (n == 0))).any())
        self.rows = np.flatnonzero(wanted & (m > 0) & (n > 0))
        self.first_sizes, self.count = m.ravel(), shape[0] * len(design.first)

    def _by_cell(self, cells: Indices, amounts: Ints | int) -> Ints:
        table = np.zeros(self.shape, dtype=np.int64)
        np.add.at(table.ravel(), cells, amounts)
        return table

    def _sides(self, table: Ints) -> tuple[Ints, Ints]:
        """The totals on each side of each comparison."""
        first, second = table[:, self.design.first], self.design.second
        return first, table.sum(-1, keepdims=True) - first if second is None else table[:, second]

    @cached_property
    def _totals(self) -> Counts:
        """How often each distinct value was seen in any group."""
        totals = np.zeros(len(self.distinct.values), dtype=np.int64)
        np.add.at(totals, self.tallies.value, self.tallies.counts)
        return totals

    @cached_property
    def _sorted(self) -> _Tallies:
        """By cell and value, once each. After the table comes a cell for each whole feature."""
        (value, cell, counts), values = self.tallies, len(self.distinct.values)
        keys = cell * values + value
        order = keys.argsort()
        starts = run_starts(keys[order])
        found = value[order[starts]], cell[order[starts]], np.add.reduceat(counts[order], starts)
        whole = np.arange(values), self.distinct.owners + np.prod(self.shape), self._totals
        return _Tallies(*map(np.concatenate, zip(found, whole)))

    def _pairs(self) -> Iterator[tuple[Ints, Runs]]:
        """Some tests, and the ties of each: a merger of two sorted lists."""
        if not len(self.rows):
            return
        (feature, which), design = np.divmod(self.rows, len(self.design.first)), self.design
        first, second = feature * design.count + design.first[which], feature + np.prod(self.shape)
        if design.second is not None:
            second = feature * design.count + design.second[which]
        value, cell, counts = self._sorted
        starts, ends = (cell.searchsorted(np.column_stack([first, second]) + end) for end in (0, 1))
        for part in chunks(len(first), int((ends - starts).sum(-1).max()), CHUNK // 4):
            side, index = ragged_ranges(starts[part].ravel(), (ends - starts)[part].ravel())
            keys = (side >> 1) * len(self.distinct.values) + value[index]
            order = keys.argsort(kind="stable")
            side, index, runs = side[order], index[order], run_starts(keys[order])
            marked = np.add.reduceat(counts[index] * (1 - (side & 1)), runs)
            seen = np.add.reduceat(counts[index], runs) - marked * (design.second is None)
            widths = np.bincount(side[runs] >> 1)
            yield (
                self.rows[part],
                Runs(widths, self.distinct.values[value[index[runs]]], seen, marked),
            )

    def ties(self) -> Iterator[Ties]:
        """Each test with its own."""
        for rows, runs in self._pairs():
            for ties in counted_ties(runs, runs.counts, runs.marked):
                yield ties._replace(rows=rows[ties.rows])

    def rank_sums(self) -> Iterator[RankSums]:
        """Against the rest, all the tests of a feature share its ties."""
        if self.design.second is not None:
            for rows, runs in self._pairs():
                ranks, starts = _doubled_midranks(runs), runs.widths.cumsum() - runs.widths
                doubled = np.add.reduceat(ranks * runs.marked, starts)
                yield from self._by_width(runs, rows, np.arange(len(rows)), doubled)
            return
        runs, (value, cell, counts) = self.distinct._replace(counts=self._totals), self.tallies
        doubled = self._by_cell(cell, _doubled_midranks(runs)[value] * counts)[:, self.design.first]
        seen = runs.counts > 0
        widths = np.bincount(runs.owners[seen], minlength=self.shape[0])
        runs = Runs(widths, runs.values[seen], runs.counts[seen], runs.counts[seen])
        urn = self.rows // len(self.design.first)
        yield from self._by_width(runs, self.rows, urn, doubled.ravel()[self.rows])

    def _by_width(
        self, runs: Runs, rows: Indices, urn: Indices, doubled: Ints
    ) -> Iterator[RankSums]:
        m, widths = self.first_sizes[rows], runs.widths[urn]
        untied = widths == np.bincount(runs.owners, runs.counts, len(runs.widths))[urn]
        kinds = np.column_stack([width_class(widths), untied * widths, untied * m])
        for members in equal_rows(kinds):
            used, own = renumbered(urn[members], len(runs.widths))
            ties = padded(runs, np.flatnonzero(used), rows, None)
            yield RankSums(
                rows[members], ties.values, ties.counts, own, m[members], doubled[members]
            )


def _doubled_midranks(runs: Runs) -> Ints:
    through = runs.counts.cumsum()
    before = np.append(0, through)[runs.widths.cumsum() - runs.widths]
    return 2 * (through - before.repeat(runs.widths)) - runs.counts + 1
