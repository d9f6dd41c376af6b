"""The two-sample test with any scores."""

from __future__ import annotations

from functools import partial
from typing import Literal

from ..._errors import check_choice, with_default_float_errors
from ..._samples.families import ScoreRule, find_family
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._samples.vectors import data_as_scores
from ..._types import Alternative
from ..results.types import RankTestResult
from ..run.designs import two_samples
from ..run.driver import run
from ..run.options import NanPolicy, PerSample, TestMethod, TwoSided, Workers, check_options
from ..run.posing import score_sum
from ..run.posing_strata import family_scorer, run_stratified
from ..run.prepare import prepare_pair, prepare_tagged
from ..run.third_sample import refusing_third_sample


@with_default_float_errors
@refusing_third_sample
def linear_rank_test(
    x: Data,
    y: Data | None = None,
    scores: ScoreRule = "wilcoxon",
    *,
    groups: Data | None = None,
    ties: Literal["average", "midrank"] = "average",
    strata: PerSample = None,
    ranks: Literal["within", "pooled"] = "within",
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
    """A two-sample test on the sum of the scores of `x`.

    The null hypothesis is that `x` and `y` are independent samples from one distribution, or with
    `strata` from one in each stratum.

    Parameters
    ----------
    x, y : array_like
        The samples.
    scores : str or callable, default: "wilcoxon"
        "wilcoxon", "van_der_waerden", "normal", "median", "savage", "mood", "klotz", "ansari",
        "siegel_tukey", "conover", or "identity" for the data themselves. Or a function
        ``(ranks, N) -> scores`` of an array of N ranks.
    ties : {"average", "midrank"}
        Give tied observations the average of their scores, or the score of their mid-rank.
    strata : pair of array_like, optional
        The stratum of each observation of `x` and of `y`. Labels are then permuted inside strata.
        With `groups` this is one column.
    ranks : {"within", "pooled"}
        Whether to rank each stratum by itself, or all the observations together, as R's package
        coin does.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the upper tail of the sum.
    groups, method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic is the sum of the scores of `x`.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

    See Also
    --------
    LinearRank, mannwhitneyu, van_elteren, logrank_test

    Notes
    -----
    "wilcoxon", "van_der_waerden", "normal", "median" and "identity" test for a shift. "savage"
    suits lifetimes with proportional hazards. The others test for a difference in scale.

    Scores such as normal quantiles are not multiples of one step, so nearly every way to split the
    data has a different sum. Beyond a few dozen observations there are too many to count. The
    default p-value is then guaranteed to be within 0.1% of the exact value, and the result's
    `method` is "bounded".

    References
    ----------
    .. [1] van de Wiel, M. A. (1998). Edgeworth expansions with exact cumulants for two-sample
           linear rank statistics. Memorandum COSOR 9807, Technische Universiteit Eindhoven.

    Examples
    --------
    >>> from rankstats import linear_rank_test
    >>> result = linear_rank_test([3, 4, 4, 5, 5], [1, 2, 2, 3, 4], "van_der_waerden")
    >>> print(f"{result.statistic:.3f} {result.pvalue:.4f}", result.method)
    2.724 0.0556 exact
    """
    family, rule = find_family(scores), check_choice("ties", ties, ("average", "midrank"))
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    pooled = check_choice("ranks", ranks, ("within", "pooled")) == "pooled"
    if strata is None:
        rows, _ = prepare_pair(x, y, groups, counts, axis, options)
    else:
        rows = prepare_tagged(
            x, y, groups, axis, options, counts=counts, strata=strata, events=None
        )
    if not (by_rank := family.score is not None):
        rows = rows.map(lambda *arrays: data_as_scores(list(arrays), ["x", "y"], rows.digits))
    if strata is not None:
        score = family_scorer(family, rule, pooled=pooled)
        outcome = run_stratified(rows, score, options, ties_matter=by_rank)
    else:
        pose = partial(score_sum, family=family, rule=rule)
        outcome = run(rows, two_samples(pose, ties_matter=by_rank), options)
    return RankTestResult._of(outcome, _quantity="sum of x's scores" if by_rank else "sum of x")
