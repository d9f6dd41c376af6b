"""A test of every pair among the variables of a table, with its results as symmetric matrices."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._errors import check_integer
from ..._numerics import chunks
from ..._samples.convert import axis_labels, columns_of, is_frame
from ..._samples.entries import checked_counts
from ..._samples.rows import RowChunk, Rows, equal_rows, label_rows, missing_error
from ..._samples.sample import AxisLabels, Data, Sample, fewest_digits
from ..._samples.suspicions import reordered_labels
from ..._samples.tables import Tables, Variable, rank_variable
from ..._types import Array, Indices, Ints
from .design import Design
from .driver import Findings, run
from .options import Options
from .outcome import Outcome
from .prepare_tables import (
    prepare_pairs,
    read_variable,
    rounded_together,
    sliced,
    with_two_observations,
)

_OBSERVATIONS_AT_ONCE = 1 << 22  # pairs share their law only within a chunk, so chunks are large


class Columns(NamedTuple):
    """Variables that are each a vector, and what the caller's tables call them."""

    variables: list[Sample]
    labels: AxisLabels


def read_columns(a: Data, b: Data | None, axis: object) -> Columns:
    """Return the variables of `a` and of `b`, whose observations lie along `axis`."""
    along = None if axis is None else check_integer("axis", axis, -2, 1) % 2
    variables = []
    names: list[object] = []
    for name, data in [("a", a)] if b is None else [("a", a), ("b", b)]:
        own = _variables(name, data, along)
        variables += own
        labels = axis_labels(data)
        if len(labels) == 2 and along is not None and (named := labels[1 - along]):
            names += list(named.values)
        elif len(labels) == 1 and getattr(data, "name", None) is not None:
            names.append(getattr(data, "name", None))
    if len(variables) < 2:
        raise ValueError(
            "`spearmanr` needs at least 2 variables to compare: pass `b`, or an `a` that is 2-D."
        )
    if variables[0].shape != variables[-1].shape:
        raise ValueError(
            "`a` and `b` must have the same number of observations along `axis`; got "
            f"{variables[0].shape[0]} and {variables[-1].shape[0]}."
        )
    if len(names) < len(variables):
        return Columns(variables, AxisLabels(range(len(variables))))
    return Columns(variables, AxisLabels(np.fromiter(names, dtype=object)))


def _variables(name: str, data: Data, along: int | None) -> list[Sample]:
    if is_frame(data) and along == 0:  # its columns need not be of one kind
        return [read_variable(name, column) for column in columns_of(data)]
    sample = read_variable(name, data)
    if along is None or not sample.shape:
        return [sample.rearranged(np.ravel)]
    if len(sample.shape) > 2:
        raise ValueError(
            f"spearmanr only handles 1-D or 2-D arrays; `{name}` has the shape {sample.shape}. "
            "For a batch of pairs, use spearmanrho."
        )
    if len(sample.shape) == 1:
        return [sample]
    return [sliced(sample, 1 - along, index) for index in range(sample.shape[1 - along])]


def run_on_pairs(
    columns: Columns, counts: Data | None, design: Design[Tables], options: Options
) -> Outcome:
    """Test two variables, or else each pair once. The test must treat its two variables alike."""
    variables = columns.variables
    if len(variables) == 2:
        return run(prepare_pairs(variables[0], variables[1], counts, 0, options), design, options)
    variables = rounded_together(variables, options.digits)
    count = len(variables)
    length = variables[0].shape[0]
    pairs = _MatrixPairs(variables, checked_counts(variables[0], counts), options.nan_policy)
    each_chunk = pairs.chunks()
    if pairs.is_complete:
        design = replace(design, rank=pairs.tables)
    else:
        each_chunk = with_two_observations(each_chunk, counted=True)
    suspicions = list(reordered_labels(variables[0], variables[-1], [-1]))
    digits = fewest_digits(variables)
    rows = Rows(
        (count, count), each_chunk, count * length, digits, suspicions, [columns.labels] * 2
    )

    # The pairs hold ranks, so it is the variables that are searched for broken ties.
    found = Findings.of(rows, watched=not options.digits)
    if found.broken:
        for variable in variables:
            found.broken.inspect(np.unique(variable.values[variable.is_present])[None])
    found.test_rows(rows, replace(design, ties_matter=False), options)
    first, second = np.triu_indices(count)
    found.copy_tests(first * count + second, second * count + first)
    return found.outcome(rows, options)


class _MatrixPairs:
    """The variables of a matrix as ranks, which all have one type."""

    def __init__(self, variables: list[Sample], counts: Sample | None, nan_policy: str) -> None:
        has_missing = np.array([bool(np.any(variable.missing)) for variable in variables])
        if nan_policy == "raise" and has_missing.any():
            raise missing_error(variables[has_missing.argmax()].name)
        self.tested = np.flatnonzero(~has_missing | (nan_policy == "omit"))
        self.is_present = np.array([variable.is_present for variable in variables])
        self.counts = counts
        self.ranks: Ints = np.zeros(self.is_present.shape, dtype=np.int64)
        for own, variable, present in zip(self.ranks, variables, self.is_present):
            own[present] = np.unique(variable.values[present], return_inverse=True)[1]
        # If every pair has the same observations, a variable has the same ties in all its pairs.
        has_all = bool(self.is_present[self.tested].all())
        self.is_complete = has_all and counts is None and len(self.ranks[0]) > 1

    def chunks(self) -> Iterator[RowChunk]:
        """Yield the pairs a few at a time, numbered by their places in the matrix."""
        first, second = (self.tested[own] for own in np.triu_indices(len(self.tested)))
        for part in chunks(len(first), len(self.ranks[0]), _OBSERVATIONS_AT_ONCE):
            i = first[part]
            j = second[part]
            arrays: list[Array] = [i, j]
            if not self.is_complete:
                # An observation that a pair lacks gets a count of 0.
                weights = self.is_present[i] & self.is_present[j]
                arrays = [
                    self.ranks[i],
                    self.ranks[j],
                    weights * (self.counts.values if self.counts else 1),
                ]
            yield i * len(self.ranks) + j, arrays

    @cached_property
    def _ranked(self) -> tuple[Variable, Indices]:
        """The variables' ties, and the number of each one's pattern of ties."""
        ranked = rank_variable(self.ranks)
        return ranked, label_rows(ranked.counts)[1]

    def tables(self, i: Indices, j: Indices) -> Iterator[Tables]:
        """Yield the tables of complete pairs, which are given by their variables' numbers."""
        (groups, counts, values), pattern = self._ranked

        def variable(own: Indices) -> Variable:
            shape = len(own), counts.shape[1]
            return Variable(
                groups[own], *(np.broadcast_to(a[own[0]], shape) for a in (counts, values))
            )

        for own in equal_rows(np.column_stack([pattern[i], pattern[j]])):
            yield Tables(own, variable(i[own]), variable(j[own]), None, values[:0])
