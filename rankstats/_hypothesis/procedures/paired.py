"""Tests whose observations each carry a sign."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

import numpy as np

from ..._errors import check_choice, check_flag, with_default_float_errors
from ..._samples.convert import to_sample
from ..._samples.indicators import to_indicator
from ..._samples.mu import paired_differences, read_shift
from ..._samples.rounding import round_significant
from ..._samples.rows import Axis, arrange
from ..._samples.sample import Data, SampleTypeError, comparable
from ..._samples.ties import Ties, marked_ties, signed_ties
from ..._types import Alternative, Mask, Reals
from ..estimate.kept_data import ShiftData
from ..results.estimates import ShiftTestResult
from ..results.types import RankTestResult
from ..run.asymptotic import ScipyNormal, signed_zeros
from ..run.designs import random_signs
from ..run.driver import run
from ..run.options import (
    NanPolicy,
    TestMethod,
    TwoSided,
    Workers,
    check_digits_apply,
    check_options,
)
from ..run.posing import Posed, competing_risks, signed_ranks


@with_default_float_errors
def wilcoxon(
    x: Data,
    y: Data | None = None,
    zero_method: Literal["wilcox", "pratt", "zsplit"] = "wilcox",
    correction: bool = False,  # noqa: FBT001, FBT002
    alternative: Alternative = "two-sided",
    method: TestMethod = "auto",
    *,
    mu: Data = 0,
    axis: Axis = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
    mode: TestMethod | None = None,
) -> ShiftTestResult:
    """Wilcoxon's signed-rank test, exact given the ties and zeros.

    The null hypothesis is that the differences are independent and symmetric about `mu`.

    Parameters
    ----------
    x, y : array_like
        The two measurements of each pair. For a test of one sample, pass it as `x` and leave out
        `y`. If both are given, differences that agree within the rounding error of the subtraction
        are tied.
    zero_method : {"wilcox", "pratt", "zsplit"}
        How to treat differences of zero. "wilcox" drops them before ranking. "pratt" ranks them and
        then drops them. "zsplit" gives half of their ranks to each sign.
    correction : bool, default: False
        Whether ``method="asymptotic"`` is corrected for continuity.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the differences tend to be positive.
    method, mu, axis, nan_policy, keepdims, two_sided, midp, workers, progress
        As in `mannwhitneyu`.
    digits : int, optional
        Round the differences to this many significant digits before ranking.
    mode : optional
        SciPy's older name for `method`.

    Returns
    -------
    ShiftTestResult
        As in SciPy, the statistic of a one-sided test is the sum of the ranks of the positive
        differences. That of a two-sided test is the smaller of the positive and the negative
        differences' sums. `zstatistic` is computed from the same sum.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic`, `method`,
        `rank_biserial`, `estimate` and `confidence_interval()`, as in `mannwhitneyu`.

    See Also
    --------
    mannwhitneyu, signed_rank, scipy.stats.wilcoxon

    Notes
    -----
    The p-value is the share of all the ways to sign the nonzero differences that give a sum as
    extreme. Differences of equal size get their mid-rank. Pass both samples and not ``x - y``,
    whose rounding errors would split ties.

    References
    ----------
    .. [1] Wilcoxon, F. (1945). Individual comparisons by ranking methods. Biometrics Bulletin 1,
           80-83.
    .. [2] Pratt, J. W. (1959). Remarks on zeros and ties in the Wilcoxon signed rank procedures.
           Journal of the American Statistical Association 54, 655-667.

    Examples
    --------
    >>> from rankstats import wilcoxon
    >>> result = wilcoxon([0.3, 0.7, 1.4, 0.9, 1.1, 0.2], [0.1, 0.5, 0.6, 0.2, 0.5, 0.4])
    >>> print(result.statistic, result.pvalue, result.estimate)
    2.0 0.125 0.4

    With one sample, `mu` is the centre of symmetry under the null hypothesis:

    >>> result = wilcoxon([850, 740, 900, 1070, 930, 850, 950, 980, 980, 880], mu=792)
    >>> print(f"{result.pvalue:.4f}", result.estimate)
    0.0039 915.0
    """
    if mode is not None and method != "auto":
        raise TypeError("`mode` is another name for `method`; give only one of them.")
    zeros = check_choice("zero_method", zero_method, ("wilcox", "pratt", "zsplit"))
    options = check_options(
        alternative,
        method if mode is None else mode,
        nan_policy,
        keepdims,
        two_sided,
        midp,
        digits,
        workers,
        progress,
        ScipyNormal(
            check_flag("correction", correction), signed_zeros if zeros == "zsplit" else None
        ),
    )
    samples = comparable(to_sample("x", x), *([] if y is None else [to_sample("y", y)]))
    if y is None and samples[0].kind not in ("numbers", "durations"):
        raise SampleTypeError(
            f"`x` alone must hold differences, as numbers or durations; got {samples[0].kind}."
        )
    shift = read_shift(mu, samples[0])

    def pose(ties: Ties) -> Posed:
        posed = signed_ranks(ties, zeros)
        if both_sides:
            surplus = (2 * posed.k - posed.per_row(posed.laws.top)) * posed.unit
            posed.reported = posed.statistic - np.maximum(surplus, 0)
        return posed

    both_sides = options.tails.alternative == "two-sided"
    rows = arrange(samples, axis, options.nan_policy, keepdims=options.keepdims, paired=True)
    tested = rows.map(
        lambda *xy: [paired_differences(list(xy), shift, rows.digits, options.digits)]
    )
    outcome = run(tested, random_signs(pose, signed_ties), options)
    if both_sides:
        outcome = outcome._replace(zstatistic=-np.abs(outcome.zstatistic))
    data = ShiftData.of(rows, options, samples[0].unit, shift, zeros)
    return ShiftTestResult._of(outcome, _data=data, _paired=True)


@with_default_float_errors
def bagai_test(
    times: Data,
    cause: Data,
    *,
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
) -> RankTestResult:
    """Bagai's test that two independent competing risks have the same distribution.

    Each unit has two latent lifetimes X and Y, and only the smaller is seen. The null hypothesis
    is that X and Y are independent and have one distribution.

    Parameters
    ----------
    times : array_like
        The observed lifetimes. Tied ones get mid-ranks.
    cause : array_like of 0 and 1, or bool
        1 where X > Y, so that the second risk struck first, and 0 where the first risk did.
        Censoring is not supported, so 0 never means censored.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the upper tail of S: the second risk tends to strike earlier.
    method, axis, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        Each of the n units has the weight ``2 * n - 1 - rank``, from the rank of its time. The
        statistic S is the total weight of the units whose `cause` is 1, minus that of the others.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

    See Also
    --------
    bagai, logrank_test

    Notes
    -----
    Under the null hypothesis each cause is a fair coin, independent of the time. Early failures
    weigh most. The independence of the two risks cannot be checked from these data.

    Every unit must have failed. Coding censored units as one of the causes tests another
    hypothesis, and can reverse the result.

    References
    ----------
    .. [1] Ha, H.-T. (2012). Numerical comparisons for the null distribution of the Bagai statistic.

    Examples
    --------
    >>> from rankstats import bagai_test
    >>> result = bagai_test([2, 3, 5, 8, 13, 21, 34], [1, 1, 1, 1, 1, 1, 0], alternative="greater")
    >>> print(result.statistic, result.pvalue)
    51.0 0.015625
    """
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    (lifetimes,) = comparable(to_sample("times", times))
    if options.digits:
        check_digits_apply(lifetimes)
    rows = arrange(
        [lifetimes, to_indicator("cause", cause)],
        axis,
        options.nan_policy,
        keepdims=options.keepdims,
        paired=True,
        stretch=False,
    )

    def rank(times: Reals, cause: Mask) -> Iterator[Ties]:
        times = round_significant(times, options.digits) if options.digits else times
        return marked_ties(times, cause)

    return RankTestResult._of(
        run(rows, random_signs(competing_risks, rank), options), _quantity="Bagai's S"
    )
