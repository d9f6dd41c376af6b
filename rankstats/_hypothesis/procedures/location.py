"""The Wilcoxon-Mann-Whitney test."""

from __future__ import annotations

from ..._errors import check_flag, with_default_float_errors
from ..._samples.mu import first_shifted, read_shift
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._types import Alternative
from ..estimate.kept_data import ShiftData
from ..results.estimates import ShiftTestResult
from ..run.asymptotic import ScipyNormal
from ..run.designs import two_samples
from ..run.driver import run
from ..run.options import (
    NanPolicy,
    PerSample,
    TestMethod,
    TwoSided,
    Workers,
    check_options,
    without_continuity,
)
from ..run.posing import mann_whitney
from ..run.prepare import prepare_pair
from ..run.third_sample import refusing_third_sample


@with_default_float_errors
@refusing_third_sample
def mannwhitneyu(
    x: Data,
    y: Data | None = None,
    use_continuity: bool = True,  # noqa: FBT001, FBT002
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    method: TestMethod = "auto",
    *,
    groups: Data | None = None,
    mu: Data = 0,
    counts: PerSample = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> ShiftTestResult:
    """The Wilcoxon-Mann-Whitney test, exact given the ties.

    The null hypothesis is that ``x - mu`` and `y` are independent samples from one distribution.
    The test is most sensitive to a shift between them. By default the p-value is exact wherever
    that is quick. Otherwise it is guaranteed to be within 0.1% of the exact value.

    Parameters
    ----------
    x, y : array_like
        The samples: numbers, booleans, dates, durations or ordered categories. A sparse array
        is never made dense. With `groups`, `x` has the values of both samples and `y` is left out.
    use_continuity : bool, default: True
        Whether the normal approximation is corrected for continuity.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` tends to exceed `y`.
    axis : int, tuple of int or None, default: 0
        The axis of the observations. The other axes are broadcast, and there is one test for each
        position along them.
    method : str or method object, default: "auto"
        How to find the p-value. The result's `method` names the method that was used.

        - "auto": the exact p-value, if that takes under about a second. Otherwise a value between
          guaranteed lower and upper bounds that differ by at most 0.1%. If neither can be found in
          time, there is a warning.
        - "exact": the exact p-value. If that needs more than about a minute of work, the test
          raises `ExactTooLargeError`.
        - "bounded": a value between guaranteed bounds. `BoundedMethod` sets how far apart they may
          be.
        - "simulated": an unbiased estimate, whose standard error is the result's `pvalue_stderr`.
        - "saddlepoint", "edgeworth", "gaussian-polynomial", "normal", or the method objects for
          these: approximations, which can be far off if many values are tied.
        - "asymptotic": the normal approximation exactly as SciPy computes it.
        - a `scipy.stats.PermutationMethod`: SciPy's permutation test, which resamples the data.
    groups : array_like, optional
        The group of each observation of `x`, as in a table with a row for each subject. There must
        be two. They are in the order of a categorical's categories, or else sorted, and the first
        takes the place of `x`. The result's `groups` names them in that order.
    mu : number or duration, default: 0
        The shift of `x` from `y` under the null hypothesis. Values that are equal after subtracting
        it are tied, in spite of rounding error. The estimate and the interval do not depend on it.
    counts : pair of array_like, optional
        How often each value of `x` and of `y` was seen, in that sample's shape. A large count takes
        no more memory than a small one. With `groups` this is one array, in the shape of `x`.
    nan_policy : {"propagate", "omit", "raise"}
        How to treat a missing value: give NaN for its test, leave the value out, or raise an error.
        Masked values are always left out.
    keepdims : bool, default: False
        Keep the axis of the observations, with length 1.
    two_sided : {"double", "distance"}
        How a two-sided p-value is defined. "double" is twice the smaller tail. "distance" is the
        probability of a statistic at least as far from its null mean as the observed one.
    midp : bool, default: False
        Whether to give the mid-p value, which counts only half of the probability of the observed
        value.
    digits : int, optional
        Round to this many significant digits before ranking, so that values which differ only by
        rounding error are tied.
    workers : int or map-like, default: 1
        The number of processes that share a batch of tests, or -1 for one on each core. It can also
        be a function like ``Pool.map``.
    progress : bool, default: False
        Show a progress bar, which needs tqdm.

    Returns
    -------
    ShiftTestResult
        It unpacks as ``(statistic, pvalue)``. In a batch each field is an array.

        - `statistic`: U, the number of pairs in which `x` exceeds `y`. A tie counts as one half.
        - `pvalue`, and its logarithm `logpvalue`, which stays accurate where the p-value is too
          small for a float.
        - `method`: "exact", "bounded", or the approximation that ran.
        - `pvalue_bounds`: ``(low, high)``, between which the true p-value is sure to lie.
        - `zstatistic`: U's distance from its null mean, in standard deviations.
        - `superiority`, `superiority_interval()` and `rank_biserial`: effect sizes.
        - `estimate` and `confidence_interval()`: the shift of `x` from `y`.
        - `null_distribution` and `plot()`, for a single test; and `to_frame()`.

    See Also
    --------
    wilcoxon, kruskal, mannwhitneyu_groups, van_elteren, wilcoxon_u, scipy.stats.mannwhitneyu

    Notes
    -----
    The p-value is the share of all the ways to split the pooled observations that give a U as
    extreme. Tied values get their mid-rank, and the null distribution is the one for those ties.
    SciPy's exact method uses the distribution without ties.

    The test assumes that the samples are exchangeable under the null. If they differ in spread or
    shape, a small p-value need not mean that their medians differ.

    References
    ----------
    .. [1] Mann, H. B. and Whitney, D. R. (1947). On a test of whether one of two random variables
           is stochastically larger than the other. Annals of Mathematical Statistics 18, 50-60.
    .. [2] Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1,
           80-83.

    Examples
    --------
    >>> from rankstats import mannwhitneyu
    >>> result = mannwhitneyu([3, 4, 4, 5, 5], [1, 2, 2, 3, 4])
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method, result.estimate)
    22.5 0.0556 exact 2.0

    The same data as a column of values and a column of labels:

    >>> arm = ["drug"] * 5 + ["placebo"] * 5
    >>> result = mannwhitneyu([3, 4, 4, 5, 5, 1, 2, 2, 3, 4], groups=arm)
    >>> print(result.groups, result.statistic)
    ['drug', 'placebo'] 22.5
    """
    continuity = check_flag("use_continuity", use_continuity)
    options = check_options(
        alternative,
        method,
        nan_policy,
        keepdims,
        two_sided,
        midp,
        digits,
        workers,
        progress,
        ScipyNormal(continuity),
    )
    options = options if continuity else without_continuity(options)
    rows, samples = prepare_pair(x, y, groups, counts, axis, options)
    tested = rows
    if shift := read_shift(mu, samples[0]):
        tested = rows.map(lambda *xy: first_shifted(list(xy), shift, rows.digits))
    outcome = run(tested, two_samples(mann_whitney), options)
    return ShiftTestResult._of(outcome, _data=ShiftData.of(rows, options, samples[0].unit, shift))
