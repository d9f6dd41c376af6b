"""Kruskal and Wallis' test and Friedman's, of any difference among groups or treatments."""

from __future__ import annotations

from functools import partial

from ..._errors import with_default_float_errors
from ..._samples.convert import to_sample
from ..._samples.families import ScoreRule, find_family
from ..._samples.rows import Axis
from ..._samples.sample import Data, comparable
from ..._samples.tables import grouped_tables, ranked_blocks, tables_by_sizes
from ..._samples.tidy import Grouping, TidyTable
from ..results.types import FriedmanTestResult, KruskalTestResult
from ..run.options import NanPolicy, PerSample, TestMethod, Workers, check_options
from ..run.posing_squares import (
    friedman,
    kruskal_wallis,
    run_squares,
    summarise_blocks,
    summarise_groups,
)
from ..run.posing_tables import table_design
from ..run.prepare_tables import check_long_table, named_samples, prepare_blocks, prepare_groups


@with_default_float_errors
def kruskal(
    *samples: Data,
    groups: Data | None = None,
    scores: ScoreRule = "wilcoxon",
    method: TestMethod = "auto",
    axis: Axis = 0,
    counts: PerSample = None,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> KruskalTestResult:
    """The Kruskal-Wallis test of several independent groups, given the ties.

    The null hypothesis is that the samples are independent, and come from one distribution. The
    test is most sensitive to shifts between them, in any order.

    Parameters
    ----------
    *samples : array_like
        Two or more samples, of the kinds that `mannwhitneyu` takes. A sample may have a single
        observation, but none may be empty. With `groups`, pass one argument that has all the
        values.
    groups : array_like, optional
        The group of each observation, as in a table with a row for each subject. Categories that
        do not occur are left out. The result's `groups` names the groups.
    scores : str or callable, default: "wilcoxon"
        The scores of the pooled observations, as in `linear_rank_test`. "median", "normal",
        "savage" and "identity" give the median, normal-scores, Savage and permutation tests. Tied
        observations get the average of their scores.
    method : str or method object, default: "auto"
        How to find the p-value. The result's `method` names the method that was used.

        - "auto": the exact p-value, if that takes under about a second. Otherwise the
          beta-polynomial series or a simulation, which aims at a relative error of 1% for a p-value
          down to 1e-4, and of 10% down to 1e-10. There is a warning if it misses that aim.
        - "exact": the exact p-value. If that needs more than about a minute of work, the test
          raises `ExactTooLargeError`.
        - "simulated": an unbiased estimate with a standard error. `SimulatedMethod` sets how small
          that error must be.
        - "beta-polynomial", or `BetaPolynomialMethod`: a close approximation unless the ties are
          heavy, and quick for a large batch.
        - "asymptotic", or "normal": SciPy's approximation, which the result calls "chi-squared".
        - a `scipy.stats.PermutationMethod`: SciPy's permutation test, which resamples the data.
    counts : sequence of array_like, optional
        For each sample, how often each of its values was seen. A large count takes no more memory
        than a small one. With `groups` this is one array, in the shape of the values.
    axis, nan_policy, keepdims, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    KruskalTestResult
        The statistic is H, corrected for ties, and the p-value is its upper tail. If all the
        scores are equal, H is NaN and the p-value is 1. `epsilon_squared` is the effect size.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds` and `method`, as in
        `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value. Its `zstatistic` is NaN.

    See Also
    --------
    mannwhitneyu_groups, jonckheere_test, friedmanchisquare, KruskalWallis, scipy.stats.kruskal

    Notes
    -----
    H is N - 1 times the share of the scores' sum of squares that lies between the groups. The
    p-value is the share of all the ways to deal the pooled observations into groups of these sizes
    that give an H as large. With two samples it is that of `linear_rank_test` with
    ``two_sided="distance"``, at any size.

    References
    ----------
    .. [1] Kruskal, W. H. and Wallis, W. A. (1952). Use of ranks in one-criterion variance analysis.
           Journal of the American Statistical Association 47, 583-621.

    Examples
    --------
    >>> from rankstats import kruskal
    >>> result = kruskal([0] * 20, [0] * 20, [0, 2, 3])
    >>> print(f"{result.statistic:.1f} {result.pvalue:.4f}", result.method)
    27.3 0.0033 exact
    """
    family = find_family(scores)
    options = check_options(
        "greater", method, nan_policy, keepdims, "double", midp, digits, workers, progress
    )
    by_rank = family.score is not None
    rows = prepare_groups(samples, groups, counts, axis, options, as_scores=not by_rank)
    rank = partial(grouped_tables, by_value=not by_rank)
    design = table_design(rank, partial(kruskal_wallis, family=family), ties_matter=by_rank)
    summarise = partial(summarise_groups, family=family)
    outcome = run_squares(rows, design, tables_by_sizes, summarise, options)
    return KruskalTestResult._of(outcome, _quantity="Kruskal-Wallis H")


@with_default_float_errors
def friedmanchisquare(
    *samples: Data,
    groups: Data | None = None,
    blocks: Data | None = None,
    method: TestMethod = "auto",
    axis: Axis = 0,
    nan_policy: NanPolicy = "propagate",
    keepdims: bool = False,
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> FriedmanTestResult:
    """Friedman's test of several treatments in blocks, given the ties.

    The null hypothesis is that the blocks are independent, and that within each block every order
    of its values is equally likely. A block is typically one subject under all the treatments.

    Parameters
    ----------
    *samples : array_like
        Two or more samples, one for each treatment. Each has one observation for every block, with
        the blocks in the same order. With `groups` and `blocks`, pass one argument that has all the
        values.
    groups, blocks : array_like, optional
        The treatment and the block of each observation, as in a table with a row for each
        measurement. A block may have each treatment only once. If it lacks one, that counts as a
        missing value. The result's `groups` names the treatments.
    method : str or method object, default: "auto"
        As in `kruskal`.
    axis : int, tuple of int or None, default: 0
        The axis of the blocks. The other axes are broadcast, and there is one test for each
        position along them.
    nan_policy : {"propagate", "omit", "raise"}
        How to treat a missing value: give NaN for its test, leave out its whole block, or raise an
        error.
    keepdims, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    FriedmanTestResult
        The statistic is Friedman's chi-squared, corrected for ties, and the p-value is its upper
        tail. If no block has two different values, it is NaN and the p-value is 1. `kendall_w` is
        the effect size.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds` and `method`, as in
        `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value. Its `zstatistic` is NaN.

    See Also
    --------
    page_trend_test, wilcoxon, kruskal, Friedman, scipy.stats.friedmanchisquare

    Notes
    -----
    On zeros and ones this is Cochran's Q test. With two treatments it is the two-sided sign test,
    and is exact at any size.

    References
    ----------
    .. [1] Friedman, M. (1937). The use of ranks to avoid the assumption of normality implicit in
           the analysis of variance. Journal of the American Statistical Association 32, 675-701.

    Examples
    --------
    Three of five subjects react, and all three to the last treatment:

    >>> from rankstats import friedmanchisquare
    >>> result = friedmanchisquare([0, 0, 0, 0, 0], [0, 0, 0, 0, 0], [1, 1, 1, 0, 0])
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method)
    6.0 0.1111 exact
    """
    options = check_options(
        "greater", method, nan_policy, keepdims, "double", midp, digits, workers, progress
    )
    check_long_table(groups, blocks)
    given = [to_sample(*each) for each in named_samples(samples, groups).items()]
    if groups is None:
        treatments, grouping = comparable(*given), Grouping()
    else:
        treatments, grouping = TidyTable(given[0], groups, axis, options.nan_policy).by_treatment(
            blocks
        )
    rows = prepare_blocks(treatments, grouping, axis, options)
    design = table_design(ranked_blocks, friedman)
    together = partial(ranked_blocks, by_ties=False)
    outcome = run_squares(rows, design, together, summarise_blocks, options)
    return FriedmanTestResult._of(outcome, _quantity="Friedman's chi-squared")
