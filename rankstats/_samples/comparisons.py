"""Features ranked once each, and the ties of every comparison among groups counted from that."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics import chunks, ragged_ranges, renumbered, run_starts
from .._types import Array, Counts, Indices, Ints, Mask, Reals
from .entries import Entries, similar_rows
from .matrix import FeatureChunk, chunk_sample
from .rounding import round_significant
from .rows import CHUNK, Layout, equal_rows
from .ties import Runs, Ties, counted_ties, padded, rank_entries, width_class


class Contrasts(NamedTuple):
    """Comparison i sets the group first[i] against second[i], or without those against the rest."""

    codes: Indices  # each observation's group; -1 if it is in none
    group_count: int
    first: Indices
    second: Indices | None

    def sides(self, table: Array) -> tuple[Array, Array]:
        """From a column for each group, the totals on each side of each comparison."""
        first, second = table[:, self.first], self.second
        return first, table.sum(-1, keepdims=True) - first if second is None else table[:, second]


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


class _Occurrences(NamedTuple):
    """How often a value of a feature was seen in a group."""

    value: Indices  # among the distinct values of all the features
    slot: Indices  # in a table of features by groups
    counts: Counts


def _ranked(entries: Entries, digits: int | None) -> tuple[Runs, Ints, Ints]:
    """Each feature's distinct values; and which of them each entry is, and each feature's zero."""
    value = np.zeros(len(entries.values) + 1, np.int64)  # padding writes to the last
    (widths, zero), parts = np.zeros((2, len(entries.widths)), np.int64), []
    for features in similar_rows([entries]):
        values = entries.take(features).values
        runs, own = rank_entries(round_significant(values, digits) if digits else values)
        widths[features] = runs.widths
        own -= (runs.widths.cumsum() - runs.widths)[:, None]
        parts.append((features, runs, own))
    starts = widths.cumsum() - widths
    distinct = np.empty(int(widths.sum()), entries.values.dtype)
    for features, runs, own in parts:
        distinct[ragged_ranges(starts[features], runs.widths)[1]] = runs.values
        own += starts[features, None]
        place = np.arange(own.shape[1])
        stored = place < entries.widths[features, None]
        value[np.where(stored, entries.starts[features, None] + place, -1)] = own
        zero[features] = own[:, -1]
    return Runs(widths, distinct, widths[:0], widths[:0]), value[:-1], zero


class Comparisons:
    """Tests are numbered by feature, then by comparison. Those that cannot be made are left out."""

    def __init__(
        self, entries: Entries, contrasts: Contrasts, digits: int | None, *, propagate: bool
    ) -> None:
        self.contrasts, (self.distinct, value, zero) = contrasts, _ranked(entries, digits)
        self.shape = len(zero), contrasts.group_count
        codes = contrasts.codes
        codes = codes[entries.places] if entries.is_sparse else np.tile(codes, len(zero))
        slot = codes + contrasts.group_count * np.arange(len(zero)).repeat(entries.widths)
        labelled: Mask = codes >= 0
        seen = labelled
        for absent in (entries.missing, entries.masked):
            seen = seen if absent is None else np.logical_and(seen, ~absent)
        self.occurrences = _Occurrences(
            value[seen], slot[seen], np.ones(np.count_nonzero(seen), np.int64)
        )
        if entries.is_sparse:
            members = np.bincount(contrasts.codes + 1, minlength=contrasts.group_count + 1)[1:]
            zeros = (members - self._by_slot(slot[labelled], 1)).ravel()
            slots = np.flatnonzero(zeros)
            more = zero[slots // contrasts.group_count], slots, zeros[slots]
            self.occurrences = _Occurrences(*map(np.concatenate, zip(self.occurrences, more)))

        lacking: Indices = slot[:0] if entries.missing is None else slot[labelled & entries.missing]
        self.lacking: Indices = np.unique(lacking // contrasts.group_count)  # features with a NaN
        m, n = contrasts.sides(self._by_slot(self.occurrences.slot, self.occurrences.counts))
        wanted = ~(np.any(contrasts.sides(self._by_slot(lacking, 1)), axis=0) & propagate)
        self.too_small = bool((wanted & ((m == 0) | (n == 0))).any())
        self.rows = np.flatnonzero(wanted & (m > 0) & (n > 0))
        self.first_sizes, self.sizes = m.ravel(), m + n

    def outside_largest_groups(self) -> Reals:
        """About how many observations of each test lie outside its largest tie; 0 if untied."""
        largest = np.zeros(self.shape[0], dtype=np.int64)
        np.maximum.at(largest, self.distinct.owners, self._totals)
        seen = np.bincount(self.distinct.owners, self._totals, self.shape[0])
        return self.sizes * ((1 - largest / np.maximum(seen, 1)) * (largest > 1))[:, None]

    def _by_slot(self, slots: Indices, amounts: Ints | int) -> Ints:
        table = np.zeros(self.shape, dtype=np.int64)
        np.add.at(table.ravel(), slots, amounts)
        return table

    @cached_property
    def _totals(self) -> Counts:
        """How often each distinct value was seen in any group."""
        totals = np.zeros(len(self.distinct.values), dtype=np.int64)
        np.add.at(totals, self.occurrences.value, self.occurrences.counts)
        return totals

    @cached_property
    def _sorted(self) -> _Occurrences:
        """By slot and value, once each. After the table comes a slot for each whole feature."""
        (value, slot, counts), values = self.occurrences, len(self.distinct.values)
        keys = slot * values + value
        order = keys.argsort()
        starts = run_starts(keys[order])
        found = value[order[starts]], slot[order[starts]], np.add.reduceat(counts[order], starts)
        whole = np.arange(values), self.distinct.owners + np.prod(self.shape), self._totals
        return _Occurrences(*map(np.concatenate, zip(found, whole)))

    def _pairs(self) -> Iterator[tuple[Ints, Runs]]:
        """Some tests, and the ties of each: a merger of two sorted lists."""
        if not len(self.rows):
            return
        contrasts = self.contrasts
        feature, which = np.divmod(self.rows, len(contrasts.first))
        first = feature * contrasts.group_count + contrasts.first[which]
        second = feature + np.prod(self.shape)
        if contrasts.second is not None:
            second = feature * contrasts.group_count + contrasts.second[which]
        value, slot, counts = self._sorted
        starts, ends = (slot.searchsorted(np.column_stack([first, second]) + end) for end in (0, 1))
        for part in chunks(len(first), int((ends - starts).sum(-1).max()), CHUNK // 4):
            side, index = ragged_ranges(starts[part].ravel(), (ends - starts)[part].ravel())
            keys = side // 2 * len(self.distinct.values) + value[index]
            order = keys.argsort(kind="stable")
            side, index, runs = side[order], index[order], run_starts(keys[order])
            marked = np.add.reduceat(counts[index] * (side % 2 == 0), runs)
            # The whole feature stands in for the rest, and has the first group already.
            seen = np.add.reduceat(counts[index], runs) - marked * (contrasts.second is None)
            widths, values = np.bincount(side[runs] // 2), self.distinct.values[value[index[runs]]]
            yield self.rows[part], Runs(widths, values, seen, marked)

    def ties(self) -> Iterator[Ties]:
        """Each test with its own."""
        for rows, runs in self._pairs():
            for ties in counted_ties(runs, runs.counts, runs.marked):
                yield ties._replace(rows=rows[ties.rows])

    def rank_sums(self) -> Iterator[RankSums]:
        """Against the rest, all the tests of a feature share its ties."""
        if self.contrasts.second is not None:
            for rows, runs in self._pairs():
                ranks, starts = _doubled_midranks(runs), runs.widths.cumsum() - runs.widths
                doubled = np.add.reduceat(ranks * runs.marked, starts)
                yield from self._by_width(runs, rows, np.arange(len(rows)), doubled)
            return
        runs, (value, slot, counts) = self.distinct._replace(counts=self._totals), self.occurrences
        of_every_group = self._by_slot(slot, _doubled_midranks(runs)[value] * counts)
        doubled = of_every_group[:, self.contrasts.first]
        seen = runs.counts > 0
        widths = np.bincount(runs.owners[seen], minlength=self.shape[0])
        runs = Runs(widths, runs.values[seen], runs.counts[seen], runs.counts[seen])
        urn = self.rows // len(self.contrasts.first)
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


def compared(
    chunk: FeatureChunk, contrasts: Contrasts, digits: int | None, nan_policy: str
) -> Comparisons:
    """Rank a chunk of features for these comparisons."""
    sample = chunk_sample("data", chunk)
    entries = Entries(sample, Layout([sample], 1))
    return Comparisons(entries, contrasts, digits, propagate=nan_policy == "propagate")


def _doubled_midranks(runs: Runs) -> Ints:
    through = runs.counts.cumsum()
    before = np.append(0, through)[runs.widths.cumsum() - runs.widths]
    return 2 * (through - before.repeat(runs.widths)) - runs.counts + 1
