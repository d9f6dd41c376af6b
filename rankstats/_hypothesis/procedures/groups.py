"""Mann-Whitney tests among several groups, for many features at once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Set
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from ..._errors import check_choice, check_flag, with_default_float_errors
from ..._samples.comparisons import Contrasts
from ..._samples.labels import Labels, label_code
from ..._samples.matrix import Matrix
from ..._samples.rows import Axis, Layout
from ..._samples.sample import AxisLabels, Data
from ..._samples.tidy import check_two_or_more, read_column_of_labels, refuse_column_name
from ..._types import Alternative
from ..estimate.kept_data import ShiftData
from ..estimate.kept_groups import KeptGroups, is_small
from ..results.adjust import ADJUSTMENTS, SCOPES, adjusted
from ..results.estimates import GroupsTestResult
from ..run.asymptotic import ScipyNormal
from ..run.by_features import compare_groups
from ..run.driver import Findings
from ..run.options import (
    NanPolicy,
    TestMethod,
    TwoSided,
    Workers,
    check_digits_apply,
    check_options,
    without_continuity,
)

_ONE_FEATURE = (
    "`data` has one column, and p-values are adjusted over the columns, so these are not adjusted "
    "at all. To adjust over the comparisons, pass adjust_over='comparisons'."
)


@with_default_float_errors
def mannwhitneyu_groups(
    data: Data,
    groups: Data,
    *,
    against: Literal["rest", "each"] = "rest",
    reference: object = None,
    only: object = None,
    features: Data | None = None,
    adjust: Literal["bh", "holm", "bonferroni"] | None = "bh",
    adjust_over: Literal["features", "comparisons", "all"] | None = None,
    use_continuity: bool = True,
    alternative: Alternative = "two-sided",
    method: TestMethod = "auto",
    axis: Axis = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> GroupsTestResult:
    """Wilcoxon-Mann-Whitney tests among groups, for every feature, exact given the ties.

    Each test's null hypothesis is that its two sets of observations are independent samples from
    one distribution.

    Parameters
    ----------
    data : array_like, sparse array or DataFrame
        A vector, or a matrix with a row for each observation and a column for each feature, such as
        a gene. A Dask array, or a matrix of a backed h5ad file, is read a chunk of features at a
        time.
    groups : array_like
        Each observation's label: numbers, text or categories, or a tuple of them. The comparisons
        are in the sorted order of the labels, unless `only` gives another.
    against : {"rest", "each"}
        Test each group against all the others together, or every pair of groups.
    reference : label, optional
        Test every other group against this one instead.
    only : sequence of labels, optional
        The groups whose comparisons are wanted, in the order wanted. In a pair, the earlier one
        is the first sample. A test against the rest still uses all the other observations.
    features : sequence, optional
        A name for each feature, for `GroupsTestResult.to_frame` and for messages.
    adjust : {"bh", "holm", "bonferroni", None}
        The adjustment for the number of tests. "bh" is Benjamini and Hochberg's false discovery
        rate.
    adjust_over : {"features", "comparisons", "all"}, optional
        Which tests are adjusted together: all the features of one comparison, all the comparisons
        of one feature, or the whole table. The default is "features" for a matrix, and
        "comparisons" for a vector.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the first group of a comparison tends to be larger.
    nan_policy : {"propagate", "omit", "raise"}
        By default a missing value gives NaN for the tests that would use it. An observation with a
        missing label could belong to any group, so it gives NaN for every test, with a
        `DataWarning`. "omit" leaves such observations out, and "raise" raises an error.
    use_continuity, method, axis, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    GroupsTestResult
        Its fields have the shape (comparisons, features), or (comparisons,) for a vector.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, with `superiority`, `adjusted_pvalue` and `comparisons`. On demand
        it gives each comparison's `estimate`, `confidence_interval()` and
        `superiority_interval()`, unless the data are a matrix of over a million entries.

    See Also
    --------
    mannwhitneyu, rank_genes_groups, scipy.stats.false_discovery_control

    Notes
    -----
    Each feature is ranked once, and sparse data are never made dense. A NaN p-value does not count
    in the adjustment.

    References
    ----------
    .. [1] Mann, H. B. and Whitney, D. R. (1947). On a test of whether one of two random variables
           is stochastically larger than the other. Annals of Mathematical Statistics 18, 50-60.
    .. [2] Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical
           and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57,
           289-300.

    Examples
    --------
    >>> from rankstats import mannwhitneyu_groups
    >>> result = mannwhitneyu_groups([0, 0, 1, 0, 2, 2, 5, 3, 4], list("aaabbbccc"))
    >>> print(result.comparisons)
    [('a', None), ('b', None), ('c', None)]
    >>> print(result.pvalue.round(3), result.adjusted_pvalue.round(3))
    [0.095 0.738 0.024] [0.143 0.738 0.071]
    """
    continuity = check_flag("use_continuity", use_continuity)
    shared = nan_policy, keepdims, two_sided, midp, digits, workers, progress
    options = check_options(alternative, method, *shared, ScipyNormal(continuity))
    options = options if continuity else without_continuity(options)
    how = None if adjust is None else check_choice("adjust", adjust, ADJUSTMENTS, ", or None")
    over = (
        None
        if adjust_over is None
        else check_choice("adjust_over", adjust_over, SCOPES, ", or None")
    )
    # This comes first, since a DataFrame that still holds its labels gives a less helpful error.
    refuse_column_name("groups", groups)
    matrix = Matrix("data", data, axis)
    sample, layout = matrix.sample, matrix.layout
    if options.digits:
        check_digits_apply(sample)
    labels, doubts = read_column_of_labels("groups", groups, layout, options.nan_policy)
    contrasts = _contrasts(
        labels, check_choice("against", against, ("rest", "each")), reference, only
    )
    if features is not None:
        layout.samples = [replace(sample, labels=_feature_labels(features, layout))]

    rows = layout.rows([], keepdims=options.keepdims)
    rows.suspicions += doubts.suspicions
    # Two groups have just one comparison, whichever way round it is listed.
    several = len(labels.names) > 2 and len(contrasts.first) > 1
    if how and not over and layout.outer and rows.count == 1 and several:
        rows.suspicions.append(_ONE_FEATURE)
    others = itertools.repeat(None) if contrasts.second is None else contrasts.second
    names = labels.names
    comparisons = [
        (names[a], b if b is None else names[b]) for a, b in zip(contrasts.first, others)
    ]
    by_comparison = AxisLabels(np.fromiter(comparisons, dtype=object))
    rows = replace(
        rows, shape=(len(comparisons), *rows.shape), labels=[by_comparison, *rows.labels]
    )
    kept = KeptGroups([], math.prod(layout.outer), contrasts, options.digits, options.nan_policy)
    data_kept = None
    if is_small(matrix):
        data_kept = ShiftData.of(replace(rows, chunks=kept), options, sample.unit, mu=0.0)
    if doubts.is_known:
        keep = (lambda *chunk: kept.chunks.append(chunk)) if data_kept else None
        outcome = compare_groups(matrix, contrasts, rows, options, keep)
    else:
        outcome = Findings(rows.count, None).outcome(rows, options)
    over = over or ("features" if layout.outer else "comparisons")
    adjusted_pvalue = how and adjusted(np.asarray(outcome.pvalue), how, over)
    return GroupsTestResult._of(
        outcome, adjusted_pvalue=adjusted_pvalue, comparisons=comparisons, _data=data_kept
    )


def _contrasts(labels: Labels, against: str, reference: object, only: object) -> Contrasts:
    names = labels.names
    check_two_or_more(names)
    first, second = list(range(len(names))) if only is None else _chosen(names, only), None
    if reference is not None:
        if against == "each":
            raise ValueError(
                "`reference` picks the pairs to test, so it cannot be used with against='each'."
            )
        other = label_code("`reference`", reference, names)
        first = [code for code in first if code != other]
        second = np.full(len(first), other)
    elif against == "each":
        pairs = list(itertools.combinations(first, 2))
        first, second = [a for a, _ in pairs], np.array([b for _, b in pairs])
    if not first:
        raise ValueError(f"`only` must leave at least one comparison; got {only!r}.")
    return Contrasts(labels.codes, len(names), np.array(first), second)


def _chosen(names: list[object], only: object) -> list[int]:
    is_one = isinstance(only, str) or (isinstance(only, tuple) and only in names)
    if isinstance(only, Set):
        raise TypeError("`only` gives the comparisons their order, so it cannot be a set.")
    listed = only if isinstance(only, Iterable) and not is_one else [only]
    codes = [label_code("Each entry of `only`", label, names) for label in listed]
    if len(set(codes)) < len(codes):
        raise ValueError(f"`only` must not repeat a label; got {[names[code] for code in codes]}.")
    return codes


def _feature_labels(features: object, layout: Layout) -> tuple[AxisLabels | None, ...]:
    """Along each axis of the data."""
    if len(layout.outer) != 1:
        raise ValueError(
            f"`features` needs data with one axis of features; `data` has {len(layout.outer)}."
        )
    is_vector = isinstance(features, Iterable) and not isinstance(features, str | Set)
    is_vector = is_vector and getattr(features, "ndim", 1) == 1
    names = np.fromiter(cast(Iterable[object], features) if is_vector else (), dtype=object)
    if not is_vector or len(names) != layout.outer[0]:
        found = f"{len(names)} names" if is_vector else f"a {type(features).__name__}"
        raise ValueError(
            f"`features` must be a vector with a name for each of the {layout.outer[0]} features "
            f"of `data`; got {found}."
        )
    named = AxisLabels(names, tuple(getattr(features, "names", ())))
    return tuple(named if axis in layout.kept else None for axis in range(layout.ndim))
