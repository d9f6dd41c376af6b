"""From pairs, several samples, a series or blocks as given, to rows that can be tested."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._errors import SmallSampleWarning, check_each, warn
from ..._samples.convert import to_sample
from ..._samples.entries import MAX_TOTAL, arrange_counted, checked_counts, read_sample
from ..._samples.labels import read_labels
from ..._samples.rounding import round_significant
from ..._samples.rows import Axis, Layout, RowChunk, Rows, arrange
from ..._samples.sample import Data, Sample, SampleTypeError, comparable
from ..._samples.suspicions import misaligned
from ..._samples.tidy import Grouping, TidyTable, separate_samples
from ..._samples.vectors import data_as_scores
from ..._types import Array
from .options import Options, check_digits_apply


def read_variable(name: str, data: object) -> Sample:
    """Return a sample that is ranked by itself, so that it need not be of another's kind."""
    return comparable(to_sample(name, data))[0]


def rounded(sample: Sample, digits: int | None) -> Sample:
    """Return the sample with its values rounded to so many significant digits, if that is asked."""
    if not digits:
        return sample
    check_digits_apply(sample)
    return replace(sample, values=round_significant(sample.values, digits))


def rounded_together(variables: list[Sample], digits: int | None) -> list[Sample]:
    """Dates and categories have no digits, so beside a variable that has, they stay as they are."""
    has_digits = [variable.kind in ("numbers", "durations") for variable in variables]
    return [
        rounded(variable, digits) if own or not any(has_digits) else variable
        for variable, own in zip(variables, has_digits)
    ]


def prepare_pairs(x: Sample, y: Sample, counts: Data | None, axis: Axis, options: Options) -> Rows:
    """Return chunks of x and y, and then of any counts."""
    samples = rounded_together([x, y], options.digits)
    fuller = y if y.values.size > x.values.size else x
    if table := checked_counts(fuller, counts):
        samples.append(table)
    return _arrange_paired(samples, axis, options, counted=table is not None)


def _arrange_paired(
    samples: list[Sample], axis: Axis, options: Options, *, counted: bool = False
) -> Rows:
    rows = arrange(
        samples, axis, options.nan_policy, keepdims=options.keepdims, paired=True, stretch=False
    )
    return replace(rows, chunks=list(with_two_observations(rows.chunks, counted=counted)))


def with_two_observations(chunks: Iterable[RowChunk], *, counted: bool) -> Iterator[RowChunk]:
    """Yield the rows that have two observations or more, and warn of any others.

    If `counted`, the last array of a chunk has the counts.
    """
    too_small = False
    for numbers, arrays in chunks:
        sizes = arrays[-1].sum(-1) if counted else np.full(len(numbers), arrays[0].shape[1])
        if sizes.max() > MAX_TOTAL:
            raise ValueError(
                f"`counts` give {sizes.max()} observations in one test; the limit is {MAX_TOTAL}."
            )
        enough = sizes > 1
        too_small |= not enough.all()
        if enough.any():
            yield numbers[enough], [array[enough] for array in arrays]
    if too_small:
        warn(
            "One or more sample arguments is too small; its results are NaN. "
            "A test needs two observations.",
            SmallSampleWarning,
        )


def named_samples(given: Sequence[Data], groups: Data | None) -> dict[str, Data]:
    """Return the positional arguments by name, after checking how many there are."""
    if groups is None and len(given) < 2:
        raise ValueError(
            f"`samples` must be two or more, each as its own argument; got {len(given)}. "
            "If they are in a list, pass *samples, or give each value its label with `groups`."
        )
    if groups is not None and len(given) != 1:
        raise SampleTypeError(
            f"With `groups`, `samples` must be one argument that has all the values; got "
            f"{len(given)}."
        )
    return {f"samples[{index}]": each for index, each in enumerate(given)}


def prepare_groups(
    given: Sequence[Data],
    groups: Data | None,
    counts: object,
    axis: Axis,
    options: Options,
    *,
    as_scores: bool = False,
    trend: bool = False,
) -> Rows:
    """Return chunks of the pooled values, the number of each one's sample, and then any counts.

    With `as_scores` the values are to be added up, and not ranked. With `trend` the groups' order
    matters.
    """
    named = named_samples(given, groups)
    if groups is None:
        samples, tags, grouping = separate_samples(named, {"counts": counts})
    else:
        tidy = TidyTable(
            read_sample(*named.popitem()), groups, axis, options.nan_policy, trend=trend
        )
        samples, tags, grouping = tidy.by_group({"counts": counts})
    counts = tags["counts"]
    samples = [rounded(sample, options.digits) for sample in samples]
    layout = Layout(samples, axis)
    for sample in samples:
        if not layout.split(sample.shape)[1]:
            raise _empty_group(sample.name, "has no observations")
    is_counted = counts is not None or any(sample.sparse for sample in samples)
    if is_counted:
        for sample, own in zip(samples, check_each("counts", counts, len(samples))):
            if (table := checked_counts(sample, own)) and not table.values.any():
                raise _empty_group(sample.name, "has `counts` that are all 0")
        rows = arrange_counted(
            samples, counts, axis, options.nan_policy, keepdims=options.keepdims, least_total=2
        )
    else:
        rows = arrange(samples, axis, options.nan_policy, keepdims=options.keepdims)

    def pooled(arrays: list[Array]) -> list[Array]:
        own = arrays[: len(samples)]
        values = np.hstack(own)
        if as_scores:
            (values,) = data_as_scores([values], ["samples"], rows.digits)
        codes = np.arange(len(own)).repeat([each.shape[1] for each in own])
        weights = [np.hstack(arrays[len(samples) :])] if is_counted else []
        return [values, np.broadcast_to(codes, values.shape), *weights]

    rows = grouping.applied_to(rows)
    return replace(rows, chunks=[(numbers, pooled(arrays)) for numbers, arrays in rows.chunks])


def _empty_group(name: str, cause: str) -> ValueError:
    return ValueError(f"`{name}` {cause}, and a group must not be empty. Leave that group out.")


def prepare_series(
    y: Sample, times: Sample | None, seasons: Data | None, axis: Axis, options: Options
) -> Rows:
    """Return chunks of the times, the values and the seasons' numbers."""
    layout = Layout([y], axis)
    length = layout.split(y.shape)[1]
    times = times or Sample("times", np.arange(length))
    if seasons is None:
        season = Sample("seasons", np.zeros(length, dtype=np.int64))
    else:
        season = read_labels("seasons", seasons, length).as_sample("seasons")
    # The series comes first, so that its labels name the tests.
    samples = [rounded(y, options.digits), _beside(layout, y, times), _beside(layout, y, season)]
    rows = _arrange_paired(samples, axis, options)
    for tag in (times, season):
        rows.suspicions += misaligned(y, layout.axes_from_end, tag)
    chunks = [(numbers, [when, what, own]) for numbers, (what, when, own) in rows.chunks]
    return replace(rows, chunks=chunks, digits=y.digits)


def _beside(layout: Layout, sample: Sample, tag: Sample) -> Sample:
    """Return a tag in its sample's shape. It has that shape, or one entry for each observation."""
    length = layout.split(sample.shape)[1]
    if tag.shape not in (sample.shape, (length,)):
        raise ValueError(
            f"`{tag.name}` must have one entry for each of the {length} observations of "
            f"`{sample.name}`; got shape {tag.shape}."
        )
    shape = sample.shape or (1,)
    along = [size if axis in layout.axes else 1 for axis, size in enumerate(shape)]

    def spread(column: Array) -> Array:
        return column if column.shape == shape else np.broadcast_to(column.reshape(along), shape)

    return tag.rearranged(spread)


def check_long_table(groups: Data | None, blocks: Data | None) -> None:
    if (groups is None) != (blocks is None):
        raise SampleTypeError(
            "`groups` and `blocks` go together: one has the treatment of each value, and the other "
            f"its subject. Got only `{'blocks' if groups is None else 'groups'}`."
        )


def prepare_blocks(
    treatments: list[Sample], grouping: Grouping, axis: Axis, options: Options
) -> Rows:
    """Return chunks with an array for each treatment. A block that lacks one counts as missing."""
    samples = [rounded(sample, options.digits) for sample in treatments]
    rows = arrange(
        samples, axis, options.nan_policy, keepdims=options.keepdims, paired=True, stretch=False
    )
    return grouping.applied_to(rows)


def sliced(sample: Sample, axis: int, index: int) -> Sample:
    """Return one slice of a sample, which keeps the labels of the other axes."""
    labels = (*sample.labels[:axis], *sample.labels[axis + 1 :])
    return replace(sample.rearranged(lambda own: own.take(index, axis)), labels=labels)
