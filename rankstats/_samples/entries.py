"""Samples whose entries stand for many observations: frequency tables and sparse arrays.

Both become rows of values with a count for each. A sparse row has its stored entries and one more
for all its other zeros, so nothing is ever made dense.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._errors import check_each
from .._numerics import chunks
from .._types import Array, Counts, Indices, Mask
from .blame import in_row, naming_row
from .convert import to_sample
from .rows import CHUNK, Axis, Layout, Rows, equal_rows, warn_too_small
from .sample import Sample, at_index
from .suspicions import misaligned, reordered_tally

MAX_TOTAL = 2**31 - 1  # observations in a test: the sum of their doubled ranks must fit int64


def read_sample(name: str, data: object) -> Sample:
    """`to_sample`, for data that may also be sparse."""
    if not sparse.issparse(data):
        return to_sample(name, data)
    stored = _summed(sparse.coo_array(data))
    return replace(to_sample(name, stored.data), sparse=(stored.shape, stored.coords))


def _summed(stored: sparse.coo_array) -> sparse.coo_array:
    """A copy with one entry for each place."""
    # Compressing is quicker than sorting, but takes a word for each row or each column.
    if stored.ndim == 2 and min(stored.shape) <= stored.nnz:
        return (stored.tocsr() if stored.shape[0] <= stored.shape[1] else stored.tocsc()).tocoo()
    copy = stored.copy()
    copy.sum_duplicates()
    return copy


class PaddedRows(NamedTuple):
    """Some rows of one sample, padded to one width."""

    values: Array
    places: Indices  # along the observations; -1 for padding
    counts: Counts  # 0 for padding, and for a missing or masked entry
    missing: Mask


class Entries:
    """One sample's stored entries, a row for each test."""

    def __init__(self, sample: Sample, layout: Layout, counts: Counts | None = None) -> None:
        self.name, self.is_sparse = sample.name, sample.sparse is not None
        own_outer, self.length = layout.split(sample.shape)
        size = math.prod(own_outer)
        # Broadcasting repeats a row's number, and not its entries.
        self.own_row = np.broadcast_to(np.arange(size).reshape(own_outer), layout.outer).ravel()
        flags = [sample.missing, sample.masked, counts]
        if sample.sparse:
            row, place = layout.locate(*sample.sparse)
            order = row.argsort(kind="stable")
            self.widths, self.places = np.bincount(row, minlength=size), place[order]
            columns = [a if a is None else a[order] for a in (sample.values, *flags)]
        else:
            self.widths = np.full(size, self.length)
            columns = [a if a is None else layout.turn(a).ravel() for a in (sample.values, *flags)]
        values, self.missing, self.masked, self.counts = columns
        assert values is not None
        self.values: Array = values
        self.starts = self.widths.cumsum() - self.widths

    def take(self, rows: Indices) -> PaddedRows:
        own = self.own_row[rows, None]
        place = np.arange(self.widths[own].max() + self.is_sparse)
        stored, index = place < self.widths[own], self.starts[own] + place

        def column(flat: Array | None, dtype: np.dtype[np.generic] | type) -> Array:
            result = np.zeros(index.shape, dtype)
            if flat is not None:
                result[stored] = flat[index[stored]]
            return result

        values, masked = column(self.values, self.values.dtype), column(self.masked, bool)
        counts = stored.astype(np.int64) if self.counts is None else column(self.counts, np.int64)
        missing = column(self.missing, bool) & (counts > 0)
        values[missing] = 0
        places = np.where(stored, column(self.places, np.int64) if self.is_sparse else place, -1)
        return PaddedRows(values, places, counts * ~(missing | masked), missing)

    def with_zeros(self, rows: Indices, kinds: Indices | None = None) -> PaddedRows:
        """The same, with a sparse row's last entry standing for all that are not stored.

        If the observations are of several `kinds`, numbered from 0, each kind has such an entry.
        Its place is that of the kind's first observation.
        """
        chunk = self.take(rows)
        if not self.is_sparse:
            return chunk
        if kinds is None:
            chunk.counts[:, -1] = self.length - self.widths[self.own_row[rows]]
            return chunk
        _, firsts, members = np.unique(kinds, return_index=True, return_counts=True)
        row, column = np.nonzero(chunk.places >= 0)
        zeros = np.tile(members, (len(rows), 1))
        np.subtract.at(zeros, (row, kinds[chunk.places[row, column]]), 1)
        added = np.zeros_like(zeros, self.values.dtype), firsts + 0 * zeros, zeros, zeros < 0
        return PaddedRows(*map(np.hstack, zip(chunk, added)))

    def in_strata(self, rows: Indices, strata: Sample) -> PaddedRows:
        """Return the rows as `with_zeros` does, with one entry for the zeros of each stratum.

        If an observation's stratum is missing or masked, its value is treated as missing or masked.
        """
        is_present = strata.is_present
        is_missing = np.zeros_like(is_present) if strata.missing is None else strata.missing
        kinds = np.unique(np.where(is_present, strata.values, -1 - is_missing), return_inverse=True)
        values, places, counts, missing = self.with_zeros(rows, kinds[1])
        missing = (missing & is_present[places]) | (is_missing[places] & (counts > 0))
        return PaddedRows(values, places, counts * is_present[places], missing)


def similar_rows(samples: list[Entries], size: int = CHUNK) -> Iterator[Array]:
    """All rows, in chunks that padding at most doubles."""
    widths = np.sum([entries.widths[entries.own_row] for entries in samples], axis=0)
    for rows in equal_rows(np.frexp(widths // 32)[1][:, None]):
        yield from (rows[part] for part in chunks(len(rows), int(widths[rows].max()) + 1, size))


def arrange_counted(
    samples: list[Sample],
    counts: object,
    axis: Axis,
    nan_policy: str,
    *,
    keepdims: bool,
    least_total: int,
    strata: list[Sample] | None = None,
) -> Rows:
    """As `arrange`, with chunks of the samples and then the counts of each.

    With `strata`, which has a vector for each sample, the entries' strata follow those.
    """
    layout = Layout(samples, axis)
    each_counts = check_each("counts", counts, len(samples))
    tables = [checked_counts(sample, given) for sample, given in zip(samples, each_counts)]
    entries = [
        Entries(s, layout, table.values if table else None) for s, table in zip(samples, tables)
    ]
    row_chunks, too_small = [], False
    for rows in similar_rows(entries):
        if strata:
            parts = [sample.in_strata(rows, own) for sample, own in zip(entries, strata)]
        else:
            parts = [sample.with_zeros(rows) for sample in entries]
        for own, chunk in zip(entries, parts):
            layout.refuse_missing(own.name, chunk.missing, nan_policy, rows)
        sizes = np.array([chunk.counts.sum(-1, dtype=float) for chunk in parts])
        total = sizes.sum(axis=0)
        if total.max() > MAX_TOTAL:
            error = ValueError(
                f"`counts` or the samples' shapes give {total.max():.4g} observations in one "
                f"test; the limit is {MAX_TOTAL}."
            )
            with naming_row(layout.labels):
                raise in_row(error, rows[total.argmax()])
        is_complete = ~np.any([chunk.missing.any(-1) for chunk in parts], axis=0)
        wanted = is_complete | (nan_policy == "omit")
        enough = (sizes > 0).all(axis=0) & (total >= least_total)
        too_small |= bool((wanted & ~enough).any())
        if (kept := wanted & enough).any():
            # A value that was never seen must not matter, even if it is infinite.
            values = [np.where(chunk.counts > 0, chunk.values, 0)[kept] for chunk in parts]
            arrays = values + [chunk.counts[kept] for chunk in parts]
            arrays += [own.values[chunk.places[kept]] for own, chunk in zip(strata or (), parts)]
            row_chunks.append((rows[kept], arrays))
    if too_small:
        warn_too_small(least_total)
    arranged = layout.rows(row_chunks, keepdims=keepdims)
    for sample, table, given in zip(samples, tables, each_counts):
        if table:
            found = [*reordered_tally(sample, given), *misaligned(sample, (), table)]
            arranged.suspicions += found[:1]
    return arranged


def checked_counts(sample: Sample, given: object) -> Sample | None:
    if given is None:
        return None
    name = f"`counts` for `{sample.name}`"
    if sample.sparse:
        raise ValueError(f"{name} cannot be used with a sparse sample. Pass one or the other.")
    counts = to_sample("counts", given)
    values = counts.values
    if counts.kind != "numbers" or values.shape != sample.shape:
        raise ValueError(
            f"{name} must be numbers in that sample's shape, {sample.shape}; "
            f"got {counts.kind} of shape {values.shape}."
        )
    if counts.missing is not None:
        raise ValueError(
            f"{name} must not be missing{at_index(counts.missing)}. "
            "Use 0 for a value that was not seen."
        )
    wrong = (values < 0) | (values > MAX_TOTAL) | (np.clip(values, 0, MAX_TOTAL) % 1 != 0)
    if wrong.any():
        raise ValueError(
            f"{name} must be whole numbers from 0 to {MAX_TOTAL}; "
            f"got {values[wrong].flat[0]}{at_index(wrong)}."
        )
    return replace(counts, values=values.astype(np.int64))
