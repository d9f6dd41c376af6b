"""Tests of a trend across ordered groups: Jonckheere's and Cuzick's."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._errors import with_default_float_errors
from ..._samples.families import ScoreRule, find_family
from ..._samples.rows import Axis
from ..._samples.sample import Data
from ..._samples.tables import grouped_tables
from ..._samples.vectors import finite_vector
from ..._types import Alternative
from ..results.types import RankTestResult
from ..run.driver import run
from ..run.options import NanPolicy, PerSample, TestMethod, TwoSided, Workers, check_options
from ..run.posing_tables import dose_scores, jonckheere, table_design
from ..run.prepare_tables import prepare_groups


@with_default_float_errors
def jonckheere_test(
    *samples: Data,
    groups: Data | None = None,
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
    """The Jonckheere-Terpstra test of a trend across ordered groups, given the ties.

    The null hypothesis is that the samples are independent, and come from one distribution. The
    test is most sensitive to values that rise, or fall, from each group to the next.

    Parameters
    ----------
    *samples : array_like
        Two or more samples in the order of their groups, such as from the lowest dose to the
        highest. They are of the kinds that `mannwhitneyu` takes, and none may be empty. With
        `groups`, pass one argument that has all the values.
    groups : array_like, optional
        The group of each observation, as in a table with a row for each subject. The labels must
        have an order: numbers, dates, an ordered pandas categorical or a polars Enum. Categories
        that do not occur are left out. The result's `groups` names the groups in their order.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that later samples tend to be larger.
    method : str or method object, default: "auto"
        As in `kendalltau`. Here "asymptotic" is the same as "normal".
    counts : sequence of array_like, optional
        For each sample, how often each of its values was seen. A large count takes no more memory
        than a small one. With `groups` this is one array, in the shape of the values.
    axis, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic J is the number of pairs from different samples in which the later sample has
        the larger value. A tie counts as one half.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    cuzick_test, page_trend_test, mannwhitneyu, Jonckheere

    Notes
    -----
    J is the sum of the Mann-Whitney counts of all the pairs of groups. Only the order of the
    groups matters; `cuzick_test` also uses how far apart their doses are. The p-value is exact at
    any size without ties, with two groups, or with two distinct values.

    References
    ----------
    .. [1] Jonckheere, A. R. (1954). A distribution-free k-sample test against ordered alternatives.
           Biometrika 41, 133-145.

    Examples
    --------
    >>> from rankstats import jonckheere_test
    >>> result = jonckheere_test([1, 3, 3, 7], [2, 4, 8], [3, 6, 9, 9], alternative="greater")
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method)
    30.0 0.0513 exact
    """
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    rows = prepare_groups(samples, groups, counts, axis, options, trend=True)
    outcome = run(rows, table_design(grouped_tables, jonckheere), options)
    return RankTestResult._of(outcome, _quantity="Jonckheere's J")


@with_default_float_errors
def cuzick_test(
    *samples: Data,
    groups: Data | None = None,
    doses: Data | None = None,
    scores: ScoreRule = "wilcoxon",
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
    """Cuzick's test of a trend with the dose, given the ties.

    The null hypothesis is that the samples are independent, and come from one distribution. The
    test is most sensitive to a shift that grows in proportion to the dose.

    Parameters
    ----------
    *samples : array_like
        Two or more samples, as in `jonckheere_test`.
    doses : array_like, optional
        A finite number for each sample. By default they are 1, 2, 3 and so on, even if `groups`
        holds numbers. To use those numbers, pass ``doses=np.unique(groups)``.
    scores : str or callable, default: "wilcoxon"
        The scores of the pooled observations, as in `linear_rank_test`. Tied observations get the
        average of their scores.
    alternative : {"two-sided", "less", "greater"}
        "greater" is the alternative that the scores tend to rise with the dose.
    groups, method, axis, counts, nan_policy, keepdims, two_sided, midp, digits, workers, progress
        As in `jonckheere_test`.

    Returns
    -------
    RankTestResult
        The statistic is the sum of each observation's dose times its score.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    jonckheere_test, linear_rank_test, LinearRank

    Notes
    -----
    With two distinct values this is the Cochran-Armitage test, and with ``scores="identity"`` it is
    the permutation test of a regression's slope. If the doses or the scores are not multiples of
    one step, as logarithms are not, the exact method is limited to smaller samples.

    References
    ----------
    .. [1] Cuzick, J. (1985). A Wilcoxon-type test for trend. Statistics in Medicine 4, 87-90.

    Examples
    --------
    >>> from rankstats import cuzick_test
    >>> result = cuzick_test([1, 3, 3, 7], [2, 4, 8], [3, 6, 9, 9], alternative="greater")
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method)
    147.0 0.0581 exact
    """
    family = find_family(scores)
    options = check_options(
        alternative, method, nan_policy, keepdims, two_sided, midp, digits, workers, progress
    )
    by_rank = family.score is not None
    rows = prepare_groups(samples, groups, counts, axis, options, as_scores=not by_rank, trend=True)
    count = len(rows.groups or samples)
    levels = np.arange(1.0, count + 1) if doses is None else finite_vector("doses", doses)
    if len(levels) != count:
        raise ValueError(
            f"`doses` must have one number for each of the {count} samples; got {len(levels)}."
        )
    rank = partial(grouped_tables, by_value=not by_rank)
    pose = partial(dose_scores, doses=levels, family=family)
    outcome = run(rows, table_design(rank, pose, ties_matter=by_rank), options)
    return RankTestResult._of(outcome, _quantity="sum of dose times score")
