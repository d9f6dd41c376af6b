"""From the two samples as given to rows that can be tested."""

from functools import partial

from ..._methods.base import Method
from ..._samples.entries import arrange_counted, read_sample
from ..._samples.rounding import round_significant
from ..._samples.rows import Axis, Rows, arrange
from ..._samples.sample import Data, Sample, SampleTypeError
from ..._samples.tagged import arrange_tagged
from ..._samples.tidy import Split, TidyTable, separate_samples, some_labels
from .asymptotic import ScipyNormal
from .options import Options, check_digits_apply
from .third_sample import SEVERAL_GROUPS


def prepare_pair(
    x: Data,
    y: Data | None,
    groups: Data | None,
    counts: object,
    axis: Axis,
    options: Options,
    least_total: int = 2,
) -> tuple[Rows, list[Sample]]:
    samples, tags, grouping = _two_samples(x, y, groups, {"counts": counts}, axis, options)
    if counts is not None or any(sample.sparse for sample in samples):
        place = partial(arrange_counted, samples, tags["counts"])
    else:
        place = partial(arrange, samples)
    rows = place(axis, options.nan_policy, keepdims=options.keepdims, least_total=least_total)
    return _rounded(grouping.applied_to(rows), samples[0], options.digits), samples


def prepare_tagged(
    x: Data, y: Data | None, groups: Data | None, axis: Axis, options: Options, **tags: object
) -> Rows:
    if tags["strata"] is not None and not isinstance(options.method, Method | ScipyNormal):
        raise ValueError(
            "`method` PermutationMethod cannot permute inside `strata`. Use method='auto'."
        )
    samples, tags, grouping = _two_samples(x, y, groups, tags, axis, options)
    rows = arrange_tagged(samples, tags, axis, options.nan_policy, keepdims=options.keepdims)
    return _rounded(grouping.applied_to(rows), samples[0], options.digits)


def _two_samples(
    x: Data,
    y: Data | None,
    groups: Data | None,
    tags: dict[str, object],
    axis: Axis,
    options: Options,
) -> Split:
    if (y is None) == (groups is None):
        raise SampleTypeError(
            "Pass either two samples, `x` and `y`, or all the values as `x` with their labels as "
            f"`groups`; got {'neither `y` nor' if y is None else 'both `y` and'} `groups`."
        )
    if groups is None:
        assert y is not None
        return separate_samples({"x": x, "y": y}, tags)
    table = TidyTable(read_sample("x", x), groups, axis, options.nan_policy)
    if len(table.names) > 2:
        raise ValueError(
            f"This test compares two groups, and `groups` has {len(table.names)}: "
            f"{some_labels(table.names)}. {SEVERAL_GROUPS}"
        )
    return table.by_group(tags)


def _rounded(rows: Rows, sample: Sample, digits: int | None) -> Rows:
    if not digits:
        return rows
    check_digits_apply(sample)
    return rows.map(lambda *arrays: [round_significant(a, digits) for a in arrays])
