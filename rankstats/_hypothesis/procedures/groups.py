"""Mann-Whitney tests among several groups, for many features at once."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from ..._errors import check_choice, check_flag, with_default_float_errors
from ..._samples.convert import AxisLabels, Data, Sample, comparable
from ..._samples.entries import Entries, read_sample, similar_rows
from ..._samples.labels import Labels, read_labels
from ..._samples.rounding import round_significant
from ..._samples.rows import Axis, Block, Layout, missing_error, warn_too_small
from ..._samples.suspicions import misaligned
from ..._samples.ties import Ties, counted_ties, rank_entries
from ..._types import Alternative, Array, Indices, Ints, Mask
from ..results.adjust import ADJUSTMENTS, SCOPES, adjusted
from ..results.types import GroupsTestResult
from ..run.asymptotic import ScipyNormal
from ..run.driver import run
from ..run.options import (
    NanPolicy,
    Options,
    TestMethod,
    TwoSided,
    Workers,
    check_digits_apply,
    check_options,
    without_continuity,
)
from ..run.posing import mann_whitney

Contrast = tuple[int, int | None]  # the codes of two groups; None is the rest

_NO_LABEL = (
    "`groups` has missing labels. Those observations could belong to any group, so every p-value "
    "is NaN. Pass nan_policy='omit' to leave them out, or give them a label of their own."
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
        A vector, or observations by features.
    groups : array_like
        Each observation's label: numbers, text or categories, or a tuple of them.
    against : {"rest", "each"}
        Test each group against all the others together, or every pair of groups.
    reference : label, optional
        Test every other group against this one instead.
    adjust : {"bh", "holm", "bonferroni", None}
        The adjustment for the number of tests. "bh" is Benjamini and Hochberg's false discovery
        rate.
    adjust_over : {"features", "comparisons", "all"}, optional
        The tests that are adjusted together: the features of each comparison, the comparisons of
        each feature, or all. By default the features, or for a vector the comparisons.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the first group of a comparison tends to be larger.
    nan_policy : {"propagate", "omit", "raise"}
        A missing value propagates to the tests that would use it. A missing label could belong
        to any group, so it propagates to them all, with a `DataWarning`.
    use_continuity, method, axis, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    GroupsTestResult
        Its fields have the shape (comparisons, features), or (comparisons,) for a vector.

    See Also
    --------
    mannwhitneyu, scipy.stats.false_discovery_control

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
    (sample,) = comparable(read_sample("data", data))
    if options.digits:
        check_digits_apply(sample)
    layout = Layout([sample], axis)
    entries = Entries(sample, layout)
    labels = read_labels("groups", groups, entries.length)
    if labels.codes.shape != (entries.length,):
        raise ValueError(
            f"`groups` must be a vector with a label for each of the {entries.length} "
            f"observations along `axis` of `data`; got shape {labels.codes.shape}."
        )
    if options.nan_policy == "raise" and labels.missing.any():
        raise missing_error("groups")
    pairs = _pairs(labels.names, check_choice("against", against, ("rest", "each")), reference)

    tests = _Comparisons(layout, entries, labels, pairs, options)
    rows = layout.rows(tests.blocks(), keepdims=options.keepdims)
    rows.suspicions += misaligned(
        sample, layout.axes_from_end, Sample("groups", labels.codes, labels=labels.axes)
    )
    if labels.missing.any() and options.nan_policy == "propagate":
        rows.suspicions.append(_NO_LABEL)
    # Two groups have just one comparison, whichever way round it is listed.
    if how and not over and layout.outer and rows.count == 1 and len(labels.names) > 2:
        rows.suspicions.append(_ONE_FEATURE)
    comparisons = [(labels.names[a], None if b is None else labels.names[b]) for a, b in pairs]
    by_comparison = AxisLabels(np.fromiter(comparisons, dtype=object))
    rows = replace(rows, shape=(len(pairs), *rows.shape), labels=[by_comparison, *rows.labels])
    outcome = run(rows, tests.ties, mann_whitney, options)
    if tests.too_small:
        warn_too_small()
    over = over or ("features" if layout.outer else "comparisons")
    adjusted_pvalue = how and adjusted(np.asarray(outcome.pvalue), how, over)
    return GroupsTestResult._of(outcome, adjusted_pvalue=adjusted_pvalue, comparisons=comparisons)


def _pairs(names: list[object], against: str, reference: object) -> list[Contrast]:
    if len(names) < 2:
        raise ValueError(f"`groups` must have at least two distinct labels; got {names}.")
    codes = range(len(names))
    if reference is None:
        return (
            [*itertools.combinations(codes, 2)] if against == "each" else [(a, None) for a in codes]
        )
    if against == "each":
        raise ValueError(
            "`reference` picks the pairs to test, so it cannot go with against='each'."
        )
    if isinstance(reference, np.ndarray) or reference not in names:
        some = ", ".join(map(repr, names[:20])) + ", ..." * (len(names) > 20)
        raise ValueError(f"`reference` must be one of the labels, {some}; got {reference!r}.")
    return [(a, names.index(reference)) for a in codes if a != names.index(reference)]


class _Comparisons:
    """Ranks each feature once, and counts each comparison's ties from that."""

    def __init__(
        self,
        layout: Layout,
        entries: Entries,
        labels: Labels,
        pairs: list[Contrast],
        options: Options,
    ) -> None:
        self.layout = layout
        self.entries, self.labels, self.pairs, self.options = entries, labels, pairs, options
        self.codes = np.append(labels.codes, -1)  # padding has the place -1
        self.sizes = np.bincount(labels.codes + 1)[1:]
        self.too_small = False

    def blocks(self) -> Iterator[Block]:
        """Tests are numbered by comparison, then by feature."""
        if self.labels.missing.any() and self.options.nan_policy == "propagate":
            return
        firsts = np.arange(len(self.pairs))[:, None] * len(self.entries.own_row)
        for features in similar_rows([self.entries]):
            yield (firsts + features).ravel(), [features]

    def ties(self, features: Indices) -> Iterator[Ties]:
        values, places, counts, missing = self.entries.take(features)
        codes, options = self.codes[places], self.options
        self.layout.refuse_missing("data", missing & (codes >= 0), options.nan_policy, features)
        runs, group = rank_entries(
            round_significant(values, options.digits) if options.digits else values
        )
        owners, starts = runs.owners, runs.widths.cumsum() - runs.widths

        def tally(code: int | None) -> tuple[Ints, Mask]:
            """How often a group, or all of them, has each value; and which features it spoils."""
            member = codes >= 0 if code is None else codes == code
            seen = np.bincount(group[member & (counts > 0)], minlength=len(owners))
            if self.entries.is_sparse:
                size = self.sizes.sum() if code is None else self.sizes[code]
                seen[group[:, -1]] += size - member.sum(-1)
            spoiled = np.any(missing & member, axis=1)
            return seen, np.logical_and(spoiled, options.nan_policy == "propagate")

        others: dict[int | None, tuple[Array, Array]] = {}
        for number, (first, second) in enumerate(self.pairs):
            others = {second: others.get(second) or tally(second)}
            (marked, spoiled), (seen, also_spoiled) = tally(first), others[second]
            seen = seen if second is None else seen + marked
            m, size = np.add.reduceat(marked, starts), np.add.reduceat(seen, starts)
            wanted, enough = ~(spoiled | also_spoiled), (m > 0) & (m < size)
            self.too_small |= bool((wanted & ~enough).any())
            for ties in counted_ties(runs, seen * (wanted & enough)[owners], marked):
                yield ties._replace(rows=ties.rows + number * len(features))
