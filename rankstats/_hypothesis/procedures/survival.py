"""The log-rank test and its weighted relatives, as linear rank tests."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse, stats

from ..._distributions.scipy_private import censored_parts
from ..._errors import check_choice, with_default_float_errors
from ..._methods.approximate.normal import NormalMethod
from ..._methods.auto import AutoMethod
from ..._samples.risk_sets import (
    WeightFunction,
    Weights,
    hypergeometric_moments,
    log_chance_of_censoring,
    logrank_scores,
    read_weights,
)
from ..._samples.rows import Axis, Rows
from ..._samples.sample import Data
from ..._samples.tagged import tagged_ties
from ..._samples.ties import Ties
from ..._types import Alternative, Array, Mask
from ..results.types import RankTestResult
from ..run.driver import run_normal
from ..run.options import (
    NanPolicy,
    Options,
    PerSample,
    TestMethod,
    TwoSided,
    Workers,
    check_options,
)
from ..run.outcome import Outcome
from ..run.posing_strata import check_contrast, run_stratified
from ..run.prepare import prepare_tagged
from ..run.third_sample import refusing_third_sample

_VARIANCES = "permutation", "hypergeometric"
_FALSE_ALARMS = 0.01  # the greatest share of calls with equal censoring that may get the warning
_UNEQUAL_CENSORING = (
    "`x` and `y` are censored differently, so their subjects are not exchangeable and the "
    "permutation p-value can be too small or too large. variance='hypergeometric' gives the "
    "classical log-rank test, which allows for unequal censoring."
)
_INDICATOR_AS_TIMES = (
    "A column of `x` and `y` holds only 0 and 1, and is tested as times like the others. If it "
    "says who had the event, pass only the times as `x` and `y`, and that column as "
    "events=(for x, for y)."
)


@with_default_float_errors
@refusing_third_sample
def logrank_test(
    x: Data | stats.CensoredData,
    y: Data | stats.CensoredData | None = None,
    *,
    groups: Data | None = None,
    events: PerSample = None,
    weights: Literal["logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"]
    | WeightFunction = "logrank",
    variance: Literal["permutation", "hypergeometric"] = "permutation",
    strata: PerSample = None,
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
    """The log-rank test of right-censored times, as a permutation test.

    The null hypothesis is that the two groups have the same survival, and the same pattern of
    censoring.

    Parameters
    ----------
    x, y : array_like or scipy.stats.CensoredData
        Each group's times. A `CensoredData` may be right-censored only.
    events : pair of array_like of 0 and 1, or bool, optional
        For `x` and for `y`, true where the event was observed and false where the time is
        censored. By default every event was observed. With `groups` this is one column.
    weights : {"logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"} or callable
        The weight of each event time. Let n subjects be at risk at that time, of whom d have the
        event. In the order of the names, the weight is 1, n, the square root of n, the Kaplan-Meier
        estimate just before that time, or the product of n / (n + d) up to that time. A function is
        called as ``weights(at_risk, events, survival)``. Those are arrays of n, d and the
        Kaplan-Meier estimate, with an entry for each event time of one stratum.
    variance : {"permutation", "hypergeometric"}
        "hypergeometric" gives the classical test of `scipy.stats.logrank` and R's ``survdiff``,
        which allows the groups to be censored differently. It is a normal approximation, with no
        continuity correction, so `method` must be "auto", "normal" or "asymptotic".
    strata : pair of array_like, optional
        Each observation's stratum. Risk sets and permutations then stay inside strata. With
        `groups` this is one column.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` fails sooner, as in `scipy.stats.logrank`.
    groups, method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic is the weighted number of events in `x`, observed minus expected.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

    Warns
    -----
    DataWarning
        If the groups' censoring clearly differs, and `variance` is "permutation".

    See Also
    --------
    scipy.stats.logrank, linear_rank_test

    Notes
    -----
    Permuting the labels assumes that censoring follows the same pattern in both groups. The
    classical test does not: it divides the same statistic by the root of a hypergeometric
    variance, and takes the result to be normal. That fails when one group is small.

    A subject censored at a time is at risk at that time.

    References
    ----------
    .. [1] Peto, R. and Peto, J. (1972). Asymptotically efficient rank invariant test procedures.
           Journal of the Royal Statistical Society A 135, 185-207.

    Examples
    --------
    Weeks to relapse in acute myelogenous leukaemia, with and without maintenance chemotherapy:

    >>> from rankstats import logrank_test
    >>> x = [9, 13, 13, 18, 23, 28, 31, 34, 45, 48, 161]
    >>> y = [5, 5, 8, 8, 12, 16, 23, 27, 30, 33, 43, 45]
    >>> events = [1, 1, 0, 1, 1, 0, 1, 1, 0, 1, 0], [1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1]
    >>> result = logrank_test(x, y, events=events)
    >>> print(f"{result.statistic:.3f} {result.pvalue:.4f}", result.method)
    -3.689 0.0662 exact

    Fleming and Harrington's weights with rho = 0 and gamma = 1 stress late differences:

    >>> late = lambda at_risk, events, survival: 1 - survival
    >>> print(f"{logrank_test(x, y, events=events, weights=late).pvalue:.4f}")
    0.1346
    """
    weight = read_weights(weights)
    classical = check_choice("variance", variance, _VARIANCES) == "hypergeometric"
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    if classical and not isinstance(options.method, AutoMethod | NormalMethod):
        raise ValueError(
            "variance='hypergeometric' is a normal approximation, so `method` must be 'auto', "
            f"'normal' or 'asymptotic'; got {method!r}."
        )
    if isinstance(x, stats.CensoredData) or isinstance(y, stats.CensoredData):
        if any(given is not None for given in (groups, events, strata, counts)):
            raise ValueError(
                "`groups`, `events`, `strata` and `counts` cannot be used with CensoredData, "
                "which does not keep its observations' order. Pass the times as arrays, with "
                "`events`."
            )
        x, x_events = _uncensored("x", x)
        y, y_events = (None, None) if y is None else _uncensored("y", y)
        events = x_events, y_events
    if sparse.issparse(x) or sparse.issparse(y):
        raise ValueError(
            "`x` and `y` must be dense: logrank_test takes no sparse times. Pass x.toarray(), or "
            "for many equal times a frequency table with `counts`."
        )
    rows = prepare_tagged(x, y, groups, axis, options, counts=counts, strata=strata, events=events)
    if _has_indicator_row(rows):
        rows.suspicions.append(_INDICATOR_AS_TIMES)
    outcome = (_classical if classical else _permuted)(rows, weight, options)
    quantity = "events in x" if weights == "logrank" else "weighted events in x"
    return RankTestResult._of(outcome, _quantity=f"{quantity}, observed minus expected")


def _permuted(rows: Rows, weight: Weights, options: Options) -> Outcome:
    log_level = math.log(_FALSE_ALARMS / max(rows.count, 1))

    def rank(*arrays: Array) -> Iterator[Ties]:
        for ties in tagged_ties(*arrays):
            assert ties.tallies
            is_known = _UNEQUAL_CENSORING in rows.suspicions
            if not is_known and log_chance_of_censoring(ties.tallies) < log_level:
                rows.suspicions.append(_UNEQUAL_CENSORING)
            yield ties

    return run_stratified(
        rows, lambda _, tallies, __: logrank_scores(weight, tallies), options, rank=rank
    )


def _classical(rows: Rows, weight: Weights, options: Options) -> Outcome:
    def moments(ties: Ties) -> tuple[float, float]:
        assert ties.tallies
        check_contrast(rows, ties.tallies)
        return hypergeometric_moments(weight, ties.tallies)

    return run_normal(rows, tagged_ties, moments, options)


def _has_indicator_row(rows: Rows) -> bool:
    """Whether some tests of a batch have only the times 0 and 1, and others have not."""
    kinds = set()
    for _, arrays in rows.chunks:
        times = np.hstack(arrays[:2])
        kinds.update(((times == 0) | (times == 1)).all(-1).tolist())
    return len(kinds) == 2


def _uncensored(name: str, data: Data | stats.CensoredData) -> tuple[Data, Mask | None]:
    """Times and events."""
    if not isinstance(data, stats.CensoredData):
        return data, None
    observed, right = censored_parts(data)
    if len(observed) + len(right) < len(data):
        raise ValueError(f"`{name}` must be right-censored only; got left or interval censoring.")
    return np.append(observed, right), np.arange(len(data)) < len(observed)
