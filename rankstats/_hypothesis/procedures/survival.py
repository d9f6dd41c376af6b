"""The log-rank test and its weighted relatives, as linear rank tests."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse, stats

from ..._distributions.scipy_private import censored_parts
from ..._errors import check_choice, with_default_float_errors
from ..._laws.grids.parts import RealPart
from ..._samples.convert import Data
from ..._samples.precise import MAX_IRRATIONAL, as_fractions, square_roots
from ..._samples.rows import Axis, Rows
from ..._samples.ties import Cells, Ties
from ..._types import Alternative, Array, Ints, Mask
from ..results.types import RankTestResult
from ..run.options import NanPolicy, PerSample, TestMethod, TwoSided, Workers, check_options
from ..run.posing_strata import run_stratified
from ..run.prepare import prepare_tagged

# (the numbers at risk, the events) at each time with an event -> its weight; floats or fractions.
_Weight: TypeAlias = Callable[[Array, Array], Array]
_WEIGHTS: dict[str, _Weight] = {
    "logrank": lambda at_risk, _: np.ones_like(at_risk),
    "gehan-breslow": lambda at_risk, _: at_risk,
    "tarone-ware": lambda at_risk, _: square_roots(at_risk),
    "peto-peto": lambda at_risk, events: np.append(1, (1 - events / at_risk).cumprod()[:-1]),
    "prentice": lambda at_risk, events: (at_risk / (at_risk + events)).cumprod(),
}
_INDICATOR_AS_TIMES = (
    "A column of `x` and `y` holds only 0 and 1, and is tested as times like the others. If it "
    "says who had the event, pass only the times as `x` and `y`, and that column as "
    "events=(for x, for y)."
)


@with_default_float_errors
def logrank_test(
    x: "Data | stats.CensoredData",
    y: "Data | stats.CensoredData",
    *,
    events: PerSample = None,
    weights: Literal[
        "logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"
    ] = "logrank",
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
    """The log-rank test of right-censored times, by its permutation law.

    The null hypothesis is that the two groups have the same survival, and the same pattern of
    censoring.

    Parameters
    ----------
    x, y : array_like or scipy.stats.CensoredData
        Each group's times. A `CensoredData` may be right-censored only.
    events : pair of array_like of 0 and 1, or bool, optional
        For `x` and for `y`, true where the event was observed and false where the time is
        censored. By default every event was observed.
    weights : {"logrank", "gehan-breslow", "tarone-ware", "peto-peto", "prentice"}
        The weight of a time at which d of n at risk have events: 1; n; the root of n; the
        Kaplan-Meier estimate just before it; the product of n / (n + d) up to it.
    strata : pair of array_like, optional
        Each observation's stratum. Risk sets and permutations then stay inside strata.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` fails sooner, as in `scipy.stats.logrank`.
    method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic is the weighted number of events in `x`, observed minus expected.

    See Also
    --------
    scipy.stats.logrank, linear_rank_test

    Notes
    -----
    Permuting the labels assumes that censoring follows the same pattern in both groups. SciPy
    and R's ``survdiff`` do not: they divide the same statistic by the root of a hypergeometric
    variance, and take the result to be normal. That fails when one group is small.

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
    """
    weight = _WEIGHTS[check_choice("weights", weights, _WEIGHTS)]
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    if isinstance(x, stats.CensoredData) or isinstance(y, stats.CensoredData):
        if any(given is not None for given in (events, strata, counts)):
            raise ValueError(
                "`events`, `strata` and `counts` cannot go with CensoredData, which does not keep "
                "its observations' order. Pass the times as arrays, with `events`."
            )
        (x, x_events), (y, y_events) = _uncensored("x", x), _uncensored("y", y)
        events = x_events, y_events
    if sparse.issparse(x) or sparse.issparse(y):
        raise ValueError(
            "`x` and `y` must be dense: logrank_test takes no sparse times. Pass x.toarray(), or "
            "for many equal times a frequency table with `counts`."
        )
    rows = prepare_tagged(x, y, axis, options, counts=counts, strata=strata, events=events)
    if _has_indicator_row(rows):
        rows.suspicions.append(_INDICATOR_AS_TIMES)
    return RankTestResult._of(run_stratified(rows, partial(_scored, weight), options))


def _has_indicator_row(rows: Rows) -> bool:
    """Whether some tests of a batch have only the times 0 and 1, and others have not."""
    kinds = set()
    for _, arrays in rows.blocks:
        times = np.hstack(arrays[:2])
        kinds.update(((times == 0) | (times == 1)).all(-1).tolist())
    return len(kinds) == 2


def _uncensored(name: str, data: "Data | stats.CensoredData") -> tuple[Data, Mask | None]:
    """Times and events."""
    if not isinstance(data, stats.CensoredData):
        return data, None
    observed, right = censored_parts(data)
    if len(observed) + len(right) < len(data):
        raise ValueError(f"`{name}` must be right-censored only; got left or interval censoring.")
    return np.append(observed, right), np.arange(len(data)) < len(observed)


def _scored(weight: _Weight, ties: Ties, cells: Cells) -> tuple[RealPart, Ints]:
    """A subject's weighted event, less its weighted share of all events while it was at risk."""
    has_event = cells.event == 1
    at_risk = cells.counts[::-1].cumsum()[::-1][cells.group.searchsorted(cells.group[has_event])]
    events = cells.counts[has_event]
    # All who are censored between two event times have one score.
    times_seen = cells.group[has_event].searchsorted(cells.group, "right")
    kinds, kind = np.unique(2 * times_seen + cells.event, return_inverse=True)
    counts, marked = (np.bincount(kind, a).astype(np.int64) for a in (cells.counts, cells.marked))

    def scores(at_risk: Array) -> Array:
        weights = weight(at_risk, events)[: len(events)]
        hazards = np.append(0, (weights * events / at_risk).cumsum())
        return kinds % 2 * np.append(0, weights)[kinds // 2] - hazards[kinds // 2]

    def precise() -> Array | None:
        return as_fractions(scores(as_fractions(at_risk))) if len(kinds) <= MAX_IRRATIONAL else None

    quota, size = int(marked.sum()), int(counts.sum())
    return RealPart(scores(at_risk.astype(float)), counts, quota, size, precise), marked
