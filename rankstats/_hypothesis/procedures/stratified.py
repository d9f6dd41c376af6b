"""van Elteren's test."""

from __future__ import annotations

from ..._errors import with_default_float_errors
from ..._samples.rows import Axis
from ..._samples.sample import Data, SampleTypeError
from ..._types import Alternative
from ..results.types import RankTestResult
from ..run.options import NanPolicy, PerSample, TestMethod, TwoSided, Workers, check_options
from ..run.posing_strata import run_stratified, van_elteren_scores
from ..run.prepare import prepare_tagged
from ..run.third_sample import refusing_third_sample


@with_default_float_errors
@refusing_third_sample
def van_elteren(
    x: Data,
    y: Data | None = None,
    strata: PerSample = None,
    *,
    groups: Data | None = None,
    alternative: Alternative = "two-sided",
    method: TestMethod = "auto",
    axis: Axis = 0,
    counts: PerSample = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> RankTestResult:
    """van Elteren's stratified Wilcoxon test, given the ties.

    The null hypothesis is that inside each stratum `x` and `y` have the same distribution.

    Parameters
    ----------
    x, y : array_like
        The samples, of the kinds that `mannwhitneyu` takes. A sparse array is never made dense.
    strata : pair of array_like
        The stratum of each observation of `x` and of `y`: numbers, text or categories. For
        several factors, a label is a tuple or a row of a DataFrame. With `groups` this is one
        column.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` tends to exceed `y` in the same stratum.
    groups, method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        In each stratum, the rank sum of `x` is divided by the stratum's size plus one. The
        statistic is the total of those ratios.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

    See Also
    --------
    linear_rank_test, StratifiedRank

    Notes
    -----
    A stratum with only one of the samples adds a constant. With many strata of unequal sizes the
    statistic has too many possible values to count. The default p-value is then guaranteed to be
    within 0.1% of the exact value, and the result's `method` is "bounded".

    References
    ----------
    .. [1] van Elteren, P. H. (1960). On the combination of independent two-sample tests of
           Wilcoxon. Bulletin of the International Statistical Institute 37, 351-361.

    Examples
    --------
    >>> from rankstats import van_elteren
    >>> x, y = [5, 6, 8, 15, 17], [1, 3, 4, 11, 12, 16]
    >>> result = van_elteren(x, y, strata=(list("aaabb"), list("aaabbb")), alternative="greater")
    >>> print(f"{result.statistic:.3f} {result.pvalue:.3f}", result.method)
    3.476 0.015 exact
    """
    if strata is None:
        raise SampleTypeError(
            "`strata` must be a pair: (for x, for y). With `groups` it is one column. Without "
            "strata, use mannwhitneyu."
        )
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    rows = prepare_tagged(x, y, groups, axis, options, counts=counts, strata=strata, events=None)
    outcome = run_stratified(rows, van_elteren_scores, options)
    return RankTestResult._of(
        outcome, _quantity="sum of x's ranks, each over its stratum's size + 1"
    )
