"""Tests of two independent samples."""

from functools import partial
from typing import Literal

import numpy as np

from .._errors import check_choice, check_flag, with_default_float_errors
from .._samples.convert import Data, Sample, comparable, summable
from .._samples.entries import arrange_counted, read_sample
from .._samples.families import FAMILIES, Scores, find_family
from .._samples.rounding import as_recorded, round_significant
from .._samples.rows import Axis, Rows, arrange
from .._samples.shift import first_shifted, read_shift
from .._samples.ties import two_sample_ties
from .._types import Alternative, Array
from .asymptotic import ScipyNormal, untied_ansari_mean
from .driver import run
from .options import (
    NanPolicy,
    Options,
    Pair,
    TestMethod,
    TwoSided,
    Workers,
    check_digits_apply,
    check_options,
    without_continuity,
)
from .problems import mann_whitney, score_sum
from .results import RankTestResult, ShiftTestResult
from .shift import ShiftData
from .stratified import family_scorer, prepare_tagged, run_stratified, van_elteren_scores


def _prepare(
    x: Data, y: Data, counts: Pair, axis: Axis, options: Options, least_total: int = 2
) -> tuple[Rows, list[Sample]]:
    samples = comparable(read_sample("x", x), read_sample("y", y))
    counted = counts is not None or any(sample.sparse for sample in samples)
    place = partial(arrange_counted, samples, counts) if counted else partial(arrange, samples)
    rows = place(axis, options.nan_policy, keepdims=options.keepdims, least_total=least_total)
    if digits := options.digits:
        check_digits_apply(samples[0])
        rows = rows.map(lambda *arrays: [round_significant(a, digits) for a in arrays])
    return rows, samples


@with_default_float_errors
def mannwhitneyu(
    x: Data,
    y: Data,
    use_continuity: bool = True,  # noqa: FBT001, FBT002
    alternative: Alternative = "two-sided",
    axis: Axis = 0,
    method: TestMethod = "auto",
    *,
    mu: Data = 0,
    counts: Pair = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> ShiftTestResult:
    """The Wilcoxon-Mann-Whitney test, exact given the ties.

    The null hypothesis is that `x`, less `mu`, and `y` are independent samples from one
    distribution. The test is most sensitive to a shift between them.

    Parameters
    ----------
    x, y : array_like
        The samples: numbers, booleans, dates, durations or ordered categories. A sparse array
        is never made dense.
    use_continuity : bool, default: True
        Whether the normal approximation is corrected for continuity.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` tends to exceed `y`.
    axis : int, tuple of int or None, default: 0
        The axis of the observations. The other axes broadcast, with a test for each entry.
    method : str or method object, default: "auto"
        "auto", "exact", "bounded", "saddlepoint", "edgeworth", "gaussian-polynomial", "normal",
        one of their objects, or a `scipy.stats.PermutationMethod`. "asymptotic" is the normal
        approximation exactly as SciPy computes it.
    mu : number or duration, default: 0
        The shift of `x` from `y` under the null hypothesis. Subtracting it breaks no tie. The
        estimate and the interval do not move with it.
    counts : pair of array_like, optional
        How often each value of `x` and of `y` was seen, in that sample's shape. The table is
        never expanded.
    nan_policy : {"propagate", "omit", "raise"}
        What a missing value does to its test. Masked values are always omitted.
    keepdims : bool, default: False
        Keep the axis of the observations, with length 1.
    two_sided : {"double", "distance"}
        Twice the smaller tail, or the probability of lying as far from the null mean.
    midp : bool, default: False
        Count half the probability of the observed value.
    digits : int, optional
        Round to this many significant digits before ranking, so that noise splits no tie.
    workers : int or map-like, default: 1
        Processes for a batch, -1 for one on each core, or a function like ``Pool.map``.
    progress : bool, default: False
        Show a progress bar, which needs tqdm.

    Returns
    -------
    ShiftTestResult
        The statistic is U: the pairs in which `x` exceeds `y`, a tie counting one half.

    See Also
    --------
    wilcoxon, mannwhitneyu_groups, van_elteren, wilcoxon_u, scipy.stats.mannwhitneyu

    Notes
    -----
    The p-value is the share of all the ways to split the pooled observations that give a U as
    extreme. Tied values get their mid-rank, and the null law is the one for those ties. SciPy's
    exact method uses the law without ties.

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
    rows, samples = _prepare(x, y, counts, axis, options)
    tested = rows
    if shift := read_shift(mu, samples[0]):
        tested = rows.map(lambda *xy: first_shifted(list(xy), shift, rows.digits))
    outcome = run(tested, two_sample_ties, mann_whitney, options)
    return ShiftTestResult._of(outcome, _data=ShiftData.of(rows, options, samples[0].unit, shift))


@with_default_float_errors
def ansari(
    x: Data,
    y: Data,
    alternative: Alternative = "two-sided",
    *,
    axis: Axis = 0,
    method: TestMethod = "auto",
    counts: Pair = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> RankTestResult:
    """The Ansari-Bradley test of equal scales, exact given the ties.

    The null hypothesis is that `x` and `y` are independent samples from one distribution.

    Parameters
    ----------
    x, y : array_like
        The samples, whose medians are taken to be equal.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` is more spread out, which makes the statistic small.
    axis, method, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic sums the mid-ranks of `x`, each counted from the nearer end.

    See Also
    --------
    mood, linear_rank_test, scipy.stats.ansari

    Notes
    -----
    A difference in location can hide a difference in scale, or mimic one. Subtracting each sample's
    own median helps, but the test is then no longer exact for the original data.

    References
    ----------
    .. [1] Ansari, A. R. and Bradley, R. A. (1960). Rank-sum tests for dispersions. Annals of
           Mathematical Statistics 31, 1174-1189.

    Examples
    --------
    >>> from rankstats import ansari
    >>> result = ansari([-9, -6, 7, 8], [-2, -1, 1, 1], alternative="greater")
    >>> print(result.statistic, f"{result.pvalue:.4f}")
    6.0 0.0143
    """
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
        ScipyNormal(departure=untied_ansari_mean),
    )
    side = {"less": "greater", "greater": "less"}.get(options.tails.alternative, "two-sided")
    options = options.with_alternative(side)
    pose = partial(score_sum, family=FAMILIES["ansari"], rule="midrank")
    return RankTestResult._of(
        run(_prepare(x, y, counts, axis, options)[0], two_sample_ties, pose, options)
    )


@with_default_float_errors
def mood(
    x: Data,
    y: Data,
    axis: Axis = 0,
    alternative: Alternative = "two-sided",
    *,
    method: TestMethod = "auto",
    counts: Pair = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> RankTestResult:
    """Mood's test of equal scales, exact given the ties.

    The null hypothesis is that `x` and `y` are independent samples from one distribution.

    Parameters
    ----------
    x, y : array_like
        The samples, with three observations or more between them.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` is more spread out.
    axis, method, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        As in SciPy the statistic is standardised: it is the z of the sum of the squared
        distances of `x`'s ranks from the middle rank, averaged within ties.

    See Also
    --------
    ansari, linear_rank_test, scipy.stats.mood

    Notes
    -----
    The samples' medians are taken to be equal, as in `ansari`. The p-value comes from the
    permutation law of the sum of the scores, and not from the normal law of z.

    References
    ----------
    .. [1] Mielke, P. W. (1967). Note on some squared rank tests with existing ties. Technometrics
           9, 312-314.

    Examples
    --------
    >>> from rankstats import mood
    >>> result = mood([-9, -6, 7, 8], [-2, -1, 1, 1], alternative="greater")
    >>> print(f"{result.statistic:.3f} {result.pvalue:.4f}")
    2.323 0.0143
    """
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
    rows, _ = _prepare(x, y, counts, axis, options, least_total=3)
    outcome = run(rows, two_sample_ties, partial(score_sum, family=FAMILIES["mood"]), options)
    return RankTestResult._of(outcome._replace(statistic=outcome.zstatistic.copy()))


@with_default_float_errors
def linear_rank_test(
    x: Data,
    y: Data,
    scores: Scores = "wilcoxon",
    *,
    ties: Literal["average", "midrank"] = "average",
    strata: Pair = None,
    ranks: Literal["within", "pooled"] = "within",
    alternative: Alternative = "two-sided",
    method: TestMethod = "auto",
    axis: Axis = 0,
    counts: Pair = None,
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
    ranks : {"within", "pooled"}
        Score each stratum by itself, or all of them together as coin does.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the upper tail of the sum.
    method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult

    See Also
    --------
    LinearRank, mannwhitneyu, van_elteren, logrank_test

    Notes
    -----
    "wilcoxon", "van_der_waerden", "normal", "median" and "identity" test for a shift. "savage"
    suits lifetimes with proportional hazards. The others test for a difference in scale.

    Irrational scores put the sum on no lattice, so past a few dozen observations the default
    p-value is bounded and not exact.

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
        rows, _ = _prepare(x, y, counts, axis, options)
    else:
        rows = prepare_tagged(x, y, axis, options, counts=counts, strata=strata, events=None)
    if not (by_rank := family.score is not None):
        rows = rows.map(lambda *arrays: _as_scores(list(arrays), rows.digits))
    if strata is not None:
        score = family_scorer(family, rule, pooled=pooled)
        return RankTestResult._of(run_stratified(rows, score, options, ties_matter=by_rank))
    pose = partial(score_sum, family=family, rule=rule)
    return RankTestResult._of(run(rows, two_sample_ties, pose, options, ties_matter=by_rank))


@with_default_float_errors
def van_elteren(
    x: Data,
    y: Data,
    strata: Pair,
    *,
    alternative: Alternative = "two-sided",
    method: TestMethod = "auto",
    axis: Axis = 0,
    counts: Pair = None,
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
        The samples.
    strata : pair of array_like
        The stratum of each observation of `x` and of `y`: numbers, text or categories. For
        several factors, a label is a tuple or a row of a DataFrame.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that `x` tends to exceed `y` in the same stratum.
    method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic sums, over the strata, the rank sum of `x` over one more than the stratum's
        size.

    See Also
    --------
    linear_rank_test, StratifiedRank

    Notes
    -----
    A stratum with only one of the samples adds a constant. Many unequal strata leave the
    statistic on no useful lattice, and the default p-value is then bounded and not exact.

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
        raise ValueError("`strata` must be a pair: (for x, for y). Without, use mannwhitneyu.")
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    rows = prepare_tagged(x, y, axis, options, counts=counts, strata=strata, events=None)
    return RankTestResult._of(run_stratified(rows, van_elteren_scores, options))


def _as_scores(arrays: list[Array], digits: int | None) -> list[Array]:
    arrays = summable("`x` and `y`", *arrays)
    for name, array in zip("xy", arrays):
        if not np.isfinite(array).all():
            raise ValueError(f"`{name}` must be finite for scores='identity'; got an infinity.")
    return as_recorded(arrays, digits)
