"""A test of every pair among the variables of a table, with its results as symmetric matrices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import check_integer
from ..._numerics import chunks
from ..._samples.convert import axis_labels, columns_of, is_frame
from ..._samples.entries import checked_counts
from ..._samples.rows import CHUNK, RowChunk, Rows, missing_error
from ..._samples.sample import AxisLabels, Data, Sample, fewest_digits
from ..._samples.suspicions import reordered_labels
from ..._samples.tables import Tables
from ..._types import Array, Indices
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
    weights = checked_counts(variables[0], counts)
    first, second = np.triu_indices(count)
    pairs = _pair_chunks(variables, first, second, weights, options.nan_policy)
    suspicions = list(reordered_labels(variables[0], variables[-1], [-1]))
    digits = fewest_digits(variables)
    rows = Rows((count, count), pairs, count * length, digits, suspicions, [columns.labels] * 2)

    # The pairs hold ranks, so it is the variables that are searched for broken ties.
    found = Findings.of(rows, watched=not options.digits)
    if found.broken:
        for variable in variables:
            found.broken.inspect(np.unique(variable.values[variable.is_present])[None])
    found.test_rows(rows, replace(design, ties_matter=False), options)
    found.copy_tests(first * count + second, second * count + first)
    return found.outcome(rows, options)


def _pair_chunks(
    variables: list[Sample], first: Indices, second: Indices, counts: Sample | None, nan_policy: str
) -> Iterator[RowChunk]:
    """Yield the pairs a few at a time, numbered by their places in the matrix.

    Each variable is replaced by its ranks, so that all have one type. An observation that a pair
    lacks gets a count of 0.
    """
    is_present = np.array([variable.is_present for variable in variables])
    has_missing = np.array([np.any(variable.missing) for variable in variables], dtype=bool)
    if nan_policy == "raise" and has_missing.any():
        raise missing_error(variables[has_missing.argmax()].name)
    if nan_policy == "propagate":
        is_tested = ~(has_missing[first] | has_missing[second])
        first = first[is_tested]
        second = second[is_tested]
    ranks = np.zeros(is_present.shape, dtype=np.int64)
    for own, variable, present in zip(ranks, variables, is_present):
        own[present] = np.unique(variable.values[present], return_inverse=True)[1]
    is_counted = counts is not None or not is_present[np.union1d(first, second)].all()

    def each_chunk() -> Iterator[RowChunk]:
        for part in chunks(len(first), 2 * len(ranks[0]), CHUNK):
            i = first[part]
            j = second[part]
            arrays: list[Array] = [ranks[i], ranks[j]]
            if is_counted:
                arrays.append((is_present[i] & is_present[j]) * (counts.values if counts else 1))
            yield i * len(variables) + j, arrays

    return with_two_observations(each_chunk(), counted=is_counted)
