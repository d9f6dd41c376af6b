"""The Mann-Kendall test of a trend in a series."""

from __future__ import annotations

from ..._errors import with_default_float_errors
from ..._methods.base import Method
from ..._methods.names import METHODS
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._samples.tables import seasonal_tables
from ..._types import Alternative
from ..estimate.kept_series import SlopeData
from ..results.estimates import SlopeTestResult
from ..run.driver import run
from ..run.options import NanPolicy, TestMethod, TwoSided, Workers, check_options
from ..run.posing_tables import concordance, table_design
from ..run.prepare_tables import prepare_series, read_variable


@with_default_float_errors
def mann_kendall_test(
    y: Data,
    times: Data | None = None,
    *,
    seasons: Data | None = None,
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
) -> SlopeTestResult:
    """The Mann-Kendall test of a monotone trend in a series, with Sen's slope.

    The null hypothesis is that the observations are independent, and come from one distribution,
    or with `seasons` from one in each season.

    Parameters
    ----------
    y : array_like
        The series, of any kind that `mannwhitneyu` takes. The slope needs numbers.
    times : array_like, optional
        When each observation was made: numbers, dates or durations, in any order and with repeats
        allowed. It is a vector, or has the shape of `y`. By default the times are 0, 1, 2 and so
        on, even if `y` has an index.
    seasons : array_like, optional
        A label for each observation, such as its month. Only observations of one season are then
        compared with each other.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the series rises.
    method : str or method object, default: "auto"
        As in `kendalltau`. Here "asymptotic" is the same as "normal".
    nan_policy : {"propagate", "omit", "raise"}
        How to treat a missing value, time or season: give NaN for its test, leave the observation
        out, or raise an error. If it is left out, the other observations keep their times.
    axis, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    SlopeTestResult
        The statistic S is the number of pairs in which the later observation is larger, minus the
        number in which it is smaller, summed over the seasons. `estimate` is Sen's slope, and
        `confidence_interval()` has the slopes that the test does not reject. With dates or
        durations as `times`, a slope is per day.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    kendalltau, jonckheere_test, Kendall, scipy.stats.theilslopes

    Notes
    -----
    The p-value is exact at any size, ties included, if no two observations of a season share a
    time. It is exact only if the observations are independent. Where neighbouring ones are
    positively correlated, as in many time series, the p-value is too small and the interval too
    narrow.

    References
    ----------
    .. [1] Mann, H. B. (1945). Nonparametric tests against trend. Econometrica 13, 245-259.
    .. [2] Sen, P. K. (1968). Estimates of the regression coefficient based on Kendall's tau.
           Journal of the American Statistical Association 63, 1379-1389.
    .. [3] Hirsch, R. M., Slack, J. R. and Smith, R. A. (1982). Techniques of trend analysis for
           monthly water quality data. Water Resources Research 18, 107-121.

    Examples
    --------
    >>> from rankstats import mann_kendall_test
    >>> result = mann_kendall_test([1, 1, 1, 2, 1, 3, 2, 4, 4], alternative="greater")
    >>> print(result.statistic, f"{result.pvalue:.5f}", result.method)
    24.0 0.00317 exact
    >>> print(f"{result.estimate:.3f}", *(f"{end:.3f}" for end in result.confidence_interval()))
    0.414 0.000 inf
    """
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    series = read_variable("y", y)
    when = None if times is None else read_variable("times", times)
    rows = prepare_series(series, when, seasons, axis, options)
    outcome = run(rows, table_design(seasonal_tables, concordance), options)
    data = SlopeData(
        rows.shape,
        list(rows.chunks),
        (when.digits if when else None, series.digits),
        (when.kind if when else "numbers", series.kind),
        when.unit if when else None,
        options.tails,
        options.method if isinstance(options.method, Method) else METHODS["auto"],
    )
    return SlopeTestResult._of(outcome, _data=data, _quantity="Mann-Kendall S")
