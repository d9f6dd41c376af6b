"""Tests whose observations each carry a sign."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import check_choice, check_flag, with_default_float_errors
from .._samples.convert import SampleTypeError, comparable, fewest_digits, to_sample
from .._samples.rounding import as_recorded, differences, round_significant
from .._samples.rows import Rows, arrange
from .._types import Array
from .driver import run
from .options import check_digits_apply, check_options
from .problems import Problems, competing_risks, signed_ranks
from .results import RankTestResult, ShiftTestResult
from .shift import ShiftData


@with_default_float_errors
def wilcoxon(
    x: Any,
    y: Any = None,
    zero_method: str = "wilcox",
    correction: bool = False,
    alternative: str = "two-sided",
    method: Any = "auto",
    *,
    axis: Any = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    two_sided: str = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Any = 1,
    progress: bool = False,
    mode: Any = None,
) -> ShiftTestResult:
    """Wilcoxon's signed-rank test, exact given the ties and zeros.

    Parameters
    ----------
    x, y : array_like
        The paired samples, or in `x` alone their differences. Given both, differences that
        agree within the rounding error of the subtraction are ties.
    zero_method : {"wilcox", "pratt", "zsplit"}
        Drop the zero differences; rank them and then drop them; or split their ranks between
        the two signs.
    correction : bool, default: False
        Whether ``method="asymptotic"`` is corrected for continuity.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the differences tend to be positive.
    method, axis, nan_policy, keepdims, two_sided, midp, workers, progress
        As in `mannwhitneyu`.
    digits : int, optional
        Round the differences to this many significant digits before ranking.
    mode : optional
        SciPy's older name for `method`.

    Returns
    -------
    ShiftTestResult
        As in SciPy the statistic is the sum of the positive ranks, or in a two-sided test the
        smaller of the two signs' sums; `zstatistic` belongs to the same sum.

    Examples
    --------
    >>> from rankstats import wilcoxon
    >>> result = wilcoxon([0.3, 0.7, 1.4, 0.9, 1.1, 0.2], [0.1, 0.5, 0.6, 0.2, 0.5, 0.4])
    >>> print(result.statistic, result.pvalue, result.estimate)
    2.0 0.125 0.4
    """
    if mode is not None and method != "auto":
        raise TypeError("`mode` is another name for `method`; give only one of them.")
    zero_method = check_choice("zero_method", zero_method, ("wilcox", "pratt", "zsplit"))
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
        check_flag("correction", correction),
    )
    samples = comparable(to_sample("x", x), *([] if y is None else [to_sample("y", y)]))
    if y is None and samples[0].kind not in ("numbers", "durations"):
        raise SampleTypeError(
            f"`x` alone must hold differences, as numbers or durations; got {samples[0].kind}."
        )
    narrowest = fewest_digits(samples)

    def subtract(*arrays: Array) -> list[Array]:
        d = arrays[0] if y is None else differences(*as_recorded(list(arrays), narrowest))
        if d.dtype == np.int64 and d.min() == np.iinfo(np.int64).min:
            d = d.astype(object)  # its absolute value does not fit
        return [round_significant(d, options.digits) if options.digits else d]

    def pose(d: Array) -> Iterator[Problems]:
        for problems, negative in signed_ranks(d, zero_method):
            if both_sides:
                problems.statistic = np.minimum(problems.statistic, negative)
            yield problems

    both_sides = options.tails.alternative == "two-sided"
    rows = arrange(samples, axis, options.nan_policy, options.keepdims, paired=True)
    subtracted = rows.map(subtract)
    outcome = run(subtracted, pose, options)
    if both_sides:
        outcome = outcome._replace(zstatistic=-np.abs(outcome.zstatistic))
    if y is not None:
        _mark_equal_infinities(subtracted, rows)
    data = ShiftData(subtracted, options, samples[0].unit, zero_method)
    return ShiftTestResult._of(outcome, _data=data)


def _mark_equal_infinities(differences: Rows, pairs: Rows) -> None:
    """Their difference is zero whatever the shift, which the estimate knows by a NaN."""
    for (_, (d,)), (_, (x, y)) in zip(differences.blocks, pairs.blocks):
        if d.dtype != np.int64:
            d[(x == y) & (np.abs(x) == np.inf)] = np.nan


@with_default_float_errors
def bagai_test(
    times: Any,
    cause: Any,
    *,
    alternative: str = "two-sided",
    method: Any = "auto",
    axis: Any = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    two_sided: str = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Any = 1,
    progress: bool = False,
) -> RankTestResult:
    """Bagai's test that two independent competing risks have the same law.

    Each unit has two latent lifetimes X and Y, and only the smaller is seen.

    Parameters
    ----------
    times : array_like
        The observed lifetimes. Tied ones get mid-ranks.
    cause : array_like of 0 and 1, or bool
        1 where X > Y, so that the second risk struck first.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the upper tail of S: the second risk tends to strike earlier.
    method, axis, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic S sums ``2 * n - 1 - rank``, added where `cause` is 1 and subtracted
        where it is 0.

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
        [lifetimes, _causes(cause)],
        axis,
        options.nan_policy,
        options.keepdims,
        paired=True,
        stretch=False,
    )

    def pose(times: Array, cause: Array) -> Iterator[Problems]:
        times = round_significant(times, options.digits) if options.digits else times
        return competing_risks(times, cause)

    return RankTestResult._of(run(rows, pose, options))


def _causes(cause: Any) -> Any:
    need = "`cause` must hold only 0 and 1, or booleans"
    try:
        sample = to_sample("cause", cause)
    except SampleTypeError as error:
        raise SampleTypeError(f"{need}; got{str(error).rpartition('; got')[2]}") from None
    if sample.kind != "numbers":
        raise SampleTypeError(f"{need}; got {sample.kind}.")
    wrong = (sample.values != 0) & (sample.values != 1)
    if sample.missing is not None:
        wrong &= ~sample.missing
    if np.any(wrong):
        raise ValueError(f"{need}; got {sample.values[wrong].flat[0]}.")
    return replace(sample, values=np.asarray(sample.values == 1))
