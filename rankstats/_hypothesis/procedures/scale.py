"""Tests of scale for two independent samples."""

from __future__ import annotations

from functools import partial

from ..._errors import with_default_float_errors
from ..._samples.families import FAMILIES
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._types import Alternative
from ..results.types import RankTestResult
from ..run.asymptotic import ScipyNormal, untied_ansari_mean
from ..run.designs import two_samples
from ..run.driver import run
from ..run.options import NanPolicy, PerSample, TestMethod, TwoSided, Workers, check_options
from ..run.posing import score_sum
from ..run.prepare import prepare_pair
from ..run.third_sample import refusing_third_sample


@with_default_float_errors
@refusing_third_sample
def ansari(
    x: Data,
    y: Data | None = None,
    alternative: Alternative = "two-sided",
    *,
    groups: Data | None = None,
    axis: Axis = 0,
    method: TestMethod = "auto",
    counts: PerSample = None,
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
    groups, axis, method, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic is the sum of the mid-ranks of `x`, where each rank is counted from the nearer
        end of the pooled sample.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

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
    outcome = run(prepare_pair(x, y, groups, counts, axis, options)[0], two_samples(pose), options)
    return RankTestResult._of(outcome, _quantity="sum of x's ranks from the nearer end")


@with_default_float_errors
@refusing_third_sample
def mood(
    x: Data,
    y: Data | None = None,
    axis: Axis = 0,
    alternative: Alternative = "two-sided",
    *,
    groups: Data | None = None,
    method: TestMethod = "auto",
    counts: PerSample = None,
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
    groups, axis, method, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        As in SciPy the statistic is standardised: it is the z of the sum of the squared
        distances of `x`'s ranks from the middle rank, averaged within ties.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`.

    See Also
    --------
    ansari, linear_rank_test, scipy.stats.mood

    Notes
    -----
    The samples' medians are taken to be equal, as in `ansari`. The p-value comes from the
    permutation distribution of the sum of the scores, and not from the normal distribution of z.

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
    rows, _ = prepare_pair(x, y, groups, counts, axis, options, least_total=3)
    outcome = run(rows, two_samples(partial(score_sum, family=FAMILIES["mood"])), options)
    return RankTestResult._of(
        outcome._replace(statistic=outcome.zstatistic.copy()),
        _quantity="sum of x's squared distances from the middle rank",
    )
