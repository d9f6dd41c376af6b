"""Page's test of a trend across ordered treatments, in complete blocks."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._errors import check_integer, with_default_float_errors
from ..._samples.sample import Data, Sample
from ..._samples.tables import ranked_blocks
from ..._samples.tidy import Grouping, TidyTable
from ..._types import Alternative, Ints
from ..results.types import RankTestResult
from ..run.asymptotic import ScipyNormal
from ..run.driver import run
from ..run.options import NanPolicy, TestMethod, TwoSided, Workers, check_options
from ..run.posing_tables import page, table_design, untied_page_variance
from ..run.prepare_tables import check_long_table, prepare_blocks, read_variable, sliced


@with_default_float_errors
def page_trend_test(
    data: Data,
    ranked: bool = False,  # noqa: FBT001, FBT002
    predicted_ranks: Data | None = None,
    method: TestMethod = "auto",
    *,
    groups: Data | None = None,
    blocks: Data | None = None,
    alternative: Alternative = "greater",
    axis: int = -2,
    nan_policy: NanPolicy = "raise",
    keepdims: bool = False,
    two_sided: TwoSided = "double",
    midp: bool = False,
    digits: int | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> RankTestResult:
    """Page's test of a trend across ordered treatments in blocks, given the ties.

    The null hypothesis is that the blocks are independent, and that within each block every order
    of its values is equally likely. A block is typically one subject under all the treatments.

    Parameters
    ----------
    data : array_like
        A row for each of two or more blocks, and a column for each of three or more treatments.
        Any earlier axes make a batch of such tables. With `groups` and `blocks`, it is a column
        of all the values.
    ranked : bool, default: False
        Whether `data` already holds the ranks within each block, as whole numbers or halves.
    predicted_ranks : array_like, optional
        The rank that each treatment is expected to have. By default they rise from 1.
    method : str or method object, default: "auto"
        As in `kendalltau`. SciPy's "asymptotic" takes the variance without ties, and "normal" that
        with them.
    groups, blocks : array_like, optional
        The treatment and the block of each observation, as in `friedmanchisquare`. The treatments
        must have an order, as in `jonckheere_test`, and `predicted_ranks` follows that order.
    alternative : {"greater", "less", "two-sided"}
        "greater" is the alternative that the treatments tend to be in the predicted order.
    axis : int, default: -2
        The axis of the blocks. The treatments lie along the last of the other axes. With `groups`
        it is the axis of the observations, and the default also suits a vector.
    nan_policy : {"raise", "omit", "propagate"}
        How to treat a missing value: raise an error, leave out its whole block, or give NaN for its
        test. As in SciPy, the default is the error.
    keepdims, two_sided, midp, digits, workers, progress
        As in `mannwhitneyu`.

    Returns
    -------
    RankTestResult
        The statistic is L, the sum of each observation's rank in its block times its treatment's
        predicted rank.
        The result also has `pvalue`, `logpvalue`, `pvalue_bounds`, `zstatistic` and `method`,
        as in `mannwhitneyu`, and `pvalue_stderr` for a simulated p-value.

    See Also
    --------
    jonckheere_test, wilcoxon, StratifiedRank, scipy.stats.page_trend_test

    Notes
    -----
    The p-value is exact for any number of blocks, with up to nine treatments and usually a few
    more. Tied values get their mid-rank, and the null distribution is the one for those ties.
    SciPy's exact method uses the distribution without ties.

    References
    ----------
    .. [1] Page, E. B. (1963). Ordered hypotheses for multiple treatments: a significance test for
           linear ranks. Journal of the American Statistical Association 58, 216-230.

    Examples
    --------
    >>> from rankstats import page_trend_test
    >>> result = page_trend_test([[0, 0, 1], [0, 0, 1], [0, 0, 1], [0, 0, 0], [0, 0, 0]])
    >>> print(result.statistic, f"{result.pvalue:.4f}", result.method)
    64.5 0.0370 exact
    """
    if not isinstance(ranked, bool | np.bool_):
        raise TypeError(f"`ranked` must be boolean. Got {ranked!r}.")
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
        ScipyNormal(departure=untied_page_variance),
    )
    check_long_table(groups, blocks)
    table = read_variable("data", data)
    if groups is None:
        treatments, blocks_axis = _columns(table, axis)
        grouping = Grouping()
    else:
        blocks_axis = 0 if len(table.shape) == 1 and axis == -2 else axis
        tidy = TidyTable(table, groups, blocks_axis, options.nan_policy, trend=True)
        treatments, grouping = tidy.by_treatment(blocks)
        _check_size(grouping.block_count, len(treatments))
    count = len(treatments)
    predicted = _checked_prediction(predicted_ranks, count)
    if options.nan_policy == "raise" and np.any(table.missing):
        raise ValueError(
            "`data` contains NaNs or other missing entries, and `nan_policy` is 'raise'. Pass "
            "nan_policy='omit' to leave out the blocks that have one."
        )
    if ranked:
        _check_ranks(table, count)
    rows = prepare_blocks(treatments, grouping, blocks_axis, options)
    rank = partial(ranked_blocks, are_ranks=bool(ranked))
    outcome = run(rows, table_design(rank, partial(page, predicted=predicted)), options)
    return RankTestResult._of(outcome, _quantity="Page's L")


def _columns(table: Sample, axis: object) -> tuple[list[Sample], int]:
    """Return a sample for each treatment of a wide table, and the axis of the blocks in those."""
    ndim = len(table.shape)
    if ndim < 2:
        raise ValueError(
            f"`data` must be a 2d array of blocks by treatments, or a batch of those; got shape "
            f"{table.shape}."
        )
    blocks = check_integer("axis", axis, -ndim, ndim - 1) % ndim
    treatments = ndim - 1 if blocks < ndim - 1 else ndim - 2
    _check_size(table.shape[blocks], table.shape[treatments])
    columns = [sliced(table, treatments, index) for index in range(table.shape[treatments])]
    return columns, blocks - (blocks > treatments)


def _check_size(blocks: int, treatments: int) -> None:
    if blocks < 2 or treatments < 3:
        raise ValueError(
            "Page's L is only appropriate if `data` has at least two blocks and three treatments; "
            f"got {blocks} and {treatments}. For one block use spearmanr, and for two treatments "
            "use wilcoxon."
        )


def _checked_prediction(given: object, count: int) -> Ints:
    ranks = np.arange(1, count + 1)
    predicted = ranks if given is None else np.asarray(given)
    is_vector = predicted.shape == (count,) and predicted.dtype.kind in "iuf"
    if not is_vector or (np.sort(predicted) != ranks).any():
        raise ValueError(
            f"`predicted_ranks` must include each integer from 1 to {count}, the number of "
            f"treatments, once; got {given!r}."
        )
    return predicted.astype(np.int64)


def _check_ranks(table: Sample, count: int) -> None:
    values = table.values[table.is_present]
    if table.kind != "numbers" or ((values < 1) | (values > count)).any() or (2 * values % 1).any():
        raise ValueError(
            f"`data` is not properly ranked: with ranked=True it must hold whole numbers or halves "
            f"from 1 to {count}. Pass ranked=False to have it ranked."
        )
