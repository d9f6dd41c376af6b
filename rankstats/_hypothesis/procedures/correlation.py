"""Kendall's and Spearman's tests of correlation."""

from __future__ import annotations

from functools import partial
from typing import Literal

from ..._errors import check_choice, with_default_float_errors
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._samples.tables import paired_tables
from ..._types import Alternative
from ..results.types import CorrelationTestResult
from ..run.asymptotic import ScipyNormal, ScipyStudent
from ..run.driver import run
from ..run.options import NanPolicy, TestMethod, TwoSided, Workers, check_options
from ..run.posing_tables import kendall_tau, spearman_rho, table_design
from ..run.prepare_tables import prepare_pairs, read_variable
from ..run.variable_pairs import read_columns, run_on_pairs

_SPEARMAN = table_design(paired_tables, spearman_rho)
_RANK_PRODUCTS = "sum of the products of the ranks"


@with_default_float_errors
def kendalltau(
    x: Data,
    y: Data,
    *,
    nan_policy: NanPolicy = "propagate",
    method: TestMethod = "auto",
    variant: Literal["b", "c"] = "b",
    alternative: Alternative = "two-sided",
    axis: Axis = None,
    keepdims: bool = False,
    counts: Data | None = None,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> CorrelationTestResult:
    """Kendall's rank correlation and its test, given the ties in both variables.

    The null hypothesis is that the pairs are independent of each other, and that `x` is
    independent of `y`. The test is most sensitive to a monotone relation between them.

    Parameters
    ----------
    x, y : array_like
        The two variables, with the same length: numbers, booleans, dates, durations or ordered
        categories. They need not be of one kind.
    nan_policy : {"propagate", "omit", "raise"}
        How to treat a missing value: give NaN for its test, leave out its pair, or raise an error.
    method : str or method object, default: "auto"
        How to find the p-value. The result's `method` names the method that was used.

        - "auto": the exact p-value, if that takes under about a second. Otherwise an Edgeworth
          series or a simulation, which aims at a relative error of 1% for a p-value down to 1e-4,
          and of 10% down to 1e-10. There is a warning if it misses that aim.
        - "exact": the exact p-value. If that needs more than about a minute of work, the test
          raises `ExactTooLargeError`.
        - "simulated": an unbiased estimate with a standard error. `SimulatedMethod` sets how small
          that error must be.
        - "edgeworth", "gaussian-polynomial", "normal", or the method objects for these:
          approximations, which can be far off if many values are tied.
        - "asymptotic": the normal approximation exactly as SciPy computes it.
        - a `scipy.stats.PermutationMethod`: SciPy's permutation test, which resamples the data.
    variant : {"b", "c"}
        Report tau-b, or Stuart's tau-c. The p-value is the same.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the correlation is positive.
    axis : int, tuple of int or None, default: None
        The axis of the observations. As in SciPy, by default both arrays are flattened.
    counts : array_like, optional
        How often each pair was seen, in the shape of the data. A large count takes no more memory
        than a small one.
    digits : int, optional
        Round to this many significant digits before ranking. Dates and categories stay as they are.
    keepdims, two_sided, midp, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    CorrelationTestResult
        The statistic is tau, which is also called `correlation`. It is NaN if a variable is
        constant, and the p-value is then 1. The `null_distribution` is that of S, which is the
        number of concordant pairs minus the number of discordant ones.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    spearmanr, mann_kendall_test, jonckheere_test, Kendall, scipy.stats.kendalltau

    Notes
    -----
    The p-value is the share of all the ways to pair the values of `x` with those of `y` that give
    an S as extreme. It is exact at any size if one variable has no ties, or only two values.

    This is a test of independence. Variables that are dependent but have a tau of 0, as when one
    sets the other's spread, can give small p-values more often than the level says.

    References
    ----------
    .. [1] Kendall, M. G. (1938). A new measure of rank correlation. Biometrika 30, 81-93.

    Examples
    --------
    >>> from rankstats import kendalltau
    >>> result = kendalltau([1, 1, 2, 4, 4, 5], [3, 5, 5, 8, 9, 9])
    >>> print(f"{result.statistic:.3f} {result.pvalue:.4f}", result.method)
    0.846 0.0444 exact
    """
    pose = partial(kendall_tau, variant=check_choice("variant", variant, ("b", "c")))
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
        ScipyNormal(),
    )
    rows = prepare_pairs(read_variable("x", x), read_variable("y", y), counts, axis, options)
    outcome = run(rows, table_design(paired_tables, pose), options)
    return CorrelationTestResult._of(outcome, _quantity="Kendall's S")


@with_default_float_errors
def spearmanrho(
    x: Data,
    y: Data,
    /,
    *,
    alternative: Alternative = "two-sided",
    method: TestMethod | None = None,
    axis: Axis = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    counts: Data | None = None,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> CorrelationTestResult:
    """Spearman's rank correlation and its test, for two arrays that broadcast.

    The null hypothesis is that the pairs are independent of each other, and that `x` is
    independent of `y`. For the correlations among all the columns of a table, use `spearmanr`.

    Parameters
    ----------
    x, y : array_like
        The two variables, as in `kendalltau`.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the correlation is positive.
    method : str or method object, optional
        As in `kendalltau`, and by default "auto". "asymptotic" is SciPy's t approximation, which
        the result calls "t".
    axis : int, tuple of int or None, default: 0
        The axis of the observations. The other axes are broadcast, and there is one test for each
        position along them.
    nan_policy, keepdims, counts, two_sided, midp, digits, workers, progress
        As in `kendalltau`.

    Returns
    -------
    CorrelationTestResult
        The statistic is rho, the correlation of the mid-ranks, which is also called `correlation`.
        It is NaN if a variable is constant, and the p-value is then 1. The `null_distribution` is
        that of the sum of the products of the two mid-ranks.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    spearmanr, kendalltau, spearman_d, scipy.stats.spearmanrho

    Notes
    -----
    The p-value is the share of all the ways to pair the values of `x` with those of `y` that give
    a rho as extreme. As for `kendalltau`, this is a test of independence.

    References
    ----------
    .. [1] Spearman, C. (1904). The proof and measurement of association between two things.
           American Journal of Psychology 15, 72-101.

    Examples
    --------
    Three points in order arise by chance one time in six:

    >>> from rankstats import spearmanrho
    >>> result = spearmanrho([1, 2, 3], [2, 4, 9], alternative="greater")
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method)
    1.0 0.1667 exact
    """
    options = check_options(
        alternative,
        "auto" if method is None else method,
        nan_policy,
        keepdims,
        two_sided,
        midp,
        digits,
        workers,
        progress,
        ScipyStudent(),
    )
    rows = prepare_pairs(read_variable("x", x), read_variable("y", y), counts, axis, options)
    return CorrelationTestResult._of(run(rows, _SPEARMAN, options), _quantity=_RANK_PRODUCTS)


@with_default_float_errors
def spearmanr(
    a: Data,
    b: Data | None = None,
    axis: int | None = 0,
    nan_policy: NanPolicy = "propagate",
    alternative: Alternative = "two-sided",
    *,
    method: TestMethod = "auto",
    counts: Data | None = None,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> CorrelationTestResult:
    """Spearman's rank correlation and its test, for two variables or for every pair of several.

    The null hypothesis is that the observations are independent of each other, and that the two
    variables are independent.

    Parameters
    ----------
    a, b : array_like
        Each is one variable, or a 2-D table of several. `b` may be left out if `a` has two or
        more. The variables are of the kinds that `kendalltau` takes.
    axis : {0, 1, None}, default: 0
        The axis of the observations: with 0 each column is a variable, and with 1 each row. None
        flattens `a` and `b`.
    nan_policy : {"propagate", "omit", "raise"}
        How to treat a missing value: give NaN for the tests of its variable, leave out its
        observation from those tests alone, or raise an error.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the correlation is positive.
    method : str or method object, default: "auto"
        As in `kendalltau`. "asymptotic" is SciPy's t approximation, which the result calls "t".
    counts : array_like, optional
        A vector of how often each observation was seen. A large count takes no more memory than a
        small one.
    two_sided, midp, digits, workers, progress
        As in `kendalltau`.

    Returns
    -------
    CorrelationTestResult
        As for `spearmanrho`. With more than two variables every field is a symmetric matrix, which
        has the variables of `a` and then those of `b`. Its diagonal tests each variable against
        itself. The result has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    spearmanrho, kendalltau, spearman_d, scipy.stats.spearmanr

    Notes
    -----
    Pairs of variables that have the same ties share one null distribution, so a large matrix of
    untied variables is quick. As for `kendalltau`, this is a test of independence.

    References
    ----------
    .. [1] Spearman, C. (1904). The proof and measurement of association between two things.
           American Journal of Psychology 15, 72-101.

    Examples
    --------
    >>> from rankstats import spearmanr
    >>> result = spearmanr([1, 1, 2, 4, 4], [3, 5, 6, 8, 9])
    >>> print(f"{result.statistic:.3f} {result.pvalue:.4f}", result.method)
    0.949 0.0667 exact
    """
    options = check_options(
        alternative,
        method,
        nan_policy,
        False,  # noqa: FBT003 (a matrix has no axis of observations to keep)
        two_sided,
        midp,
        digits,
        workers,
        progress,
        ScipyStudent(),
    )
    outcome = run_on_pairs(read_columns(a, b, axis), counts, _SPEARMAN, options)
    return CorrelationTestResult._of(outcome, _quantity=_RANK_PRODUCTS)
