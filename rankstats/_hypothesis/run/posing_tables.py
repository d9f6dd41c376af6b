"""From tables and blocks to null laws and observed statistics, and their resampling."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._laws.base import Law
from ..._laws.concordance import kendall_score
from ..._laws.grids.products import RealTable
from ..._laws.networks.concordance import untied_pairs
from ..._laws.networks.linear import Margin
from ..._laws.permuted import log_table_chance
from ..._laws.scale import Scale
from ..._methods.table_laws import concordance_law, linear_statistic
from ..._samples.families import Family, group_scores
from ..._samples.tables import Blocks, Tables
from ..._types import Array, Counts, Indices, Ints, Numbers, Reals
from .design import Design, RankedT, Resampling
from .designs import MAX_EXPANDED
from .near_ties import Draw
from .posing import WILCOXON, Posed

_COUNTLESS = 100  # so many observations have more permutations than could be resampled

# Takes rows of observations, as their tie groups in the two variables, and any counts. Returns K.
Indexer = Callable[[Indices, Indices, Counts | None], Ints]


@dataclass
class PosedTables(Posed):
    """Rows that share one law. `resample` takes the number of a row."""

    resample: Callable[[int], Resampling] | None = None


def table_design(
    rank: Callable[..., Iterable[RankedT]],
    pose: Callable[[RankedT], Posed],
    *,
    ties_matter: bool = True,
) -> Design[RankedT]:
    return Design(rank, pose, _resample, ties_matter=ties_matter)


def _resample(posed: Posed, row: int) -> Resampling:
    assert isinstance(posed, PosedTables)
    assert posed.resample
    return posed.resample(row)


def posed_on(
    law: Law, scale: Scale, k: Ints, statistic: Reals, resample: Callable[[int], Resampling]
) -> PosedTables:
    spacing = scale.step, scale.denominator, scale.slack
    return PosedTables(law, np.zeros_like(k), k, statistic, *spacing, resample=resample)


def resample_table(tables: Tables, index: Indexer, row: int, *, grouped: bool) -> Resampling:
    """The second variable is permuted. If the first is a grouping, order within a group is idle."""
    if tables.strata is not None and len(tables.strata) > 1:
        raise ValueError(
            "`method` PermutationMethod cannot permute inside `seasons`. Use method='auto'."
        )
    first = tables.first.groups[row]
    second = tables.second.groups[row]
    sizes = tables.first.margin.tolist()
    if tables.weights is not None:
        if sum(sizes) > MAX_EXPANDED:
            raise ValueError(
                f"`method` PermutationMethod lists every observation, which is limited to "
                f"{MAX_EXPANDED:.0e} for sparse or counted data. Use method='auto'."
            )
        first = first.repeat(tables.weights[row])
        second = second.repeat(tables.weights[row])

    def statistic(*parts: Array, axis: int) -> Ints:
        permuted = np.concatenate(parts, axis=axis).astype(np.int64)
        rows = permuted.reshape(-1, len(first))
        return index(np.broadcast_to(first, rows.shape), rows, None).reshape(permuted.shape[:-1])

    if not grouped:
        return Resampling(
            (second,), statistic, "pairings", math.factorial(min(len(first), _COUNTLESS))
        )
    ends = np.cumsum(sizes).tolist()
    ways = (math.comb(end, min(size, end - size, _COUNTLESS)) for end, size in zip(ends, sizes))
    return Resampling(tuple(np.split(second, ends[:-1])), statistic, "independent", math.prod(ways))


def resample_blocks(blocks: Blocks, index: Callable[[Ints], Ints], row: int) -> Resampling:
    """Each block is permuted. `index` takes the treatments' sums of doubled ranks, on its last
    axis.
    """

    def statistic(*treatments: Array, axis: int) -> Ints:
        return index(np.stack([own.sum(axis) for own in treatments], axis=-1).astype(np.int64))

    count, k = blocks.doubled_ranks[row].shape
    outcomes = math.factorial(min(k, _COUNTLESS)) ** min(count, _COUNTLESS)
    return Resampling(tuple(blocks.doubled_ranks[row].T), statistic, "samples", outcomes)


def concordance(tables: Tables, *, grouped: bool = False) -> PosedTables:
    """Kendall's S, summed over any strata."""
    margins = [tables.first.margin, tables.second.margin]
    size = int(margins[0].sum())
    strata = np.array([size]) if tables.strata is None else tables.strata
    ends = strata.cumsum()[:-1]
    parts = (np.split(own, own.cumsum().searchsorted(ends, "right")) for own in margins)
    law, scale = concordance_law(list(zip(*parts)))
    # Both variables are in order of stratum, so every pair from two strata is concordant.
    across_strata = untied_pairs(strata)

    def index(first: Indices, second: Indices, weights: Counts | None) -> Ints:
        s = kendall_score(first, second, weights) - across_strata
        return (s - int(scale.origin)) // int(scale.step)

    k = index(tables.first.groups, tables.second.groups, tables.weights)
    s = int(scale.origin) + int(scale.step) * k
    resample = partial(resample_table, tables, index, grouped=grouped)
    return posed_on(law, scale, k, s.astype(float), resample)


def kendall_tau(tables: Tables, variant: str) -> PosedTables:
    """S, reported as tau-b or as Stuart's tau-c."""
    posed = concordance(tables)
    margins = [tables.first.margin, tables.second.margin]
    size = int(margins[0].sum())
    if variant == "b":
        most = math.sqrt(math.prod(map(untied_pairs, margins)))
    else:
        classes = min(map(len, margins))
        most = size**2 * (classes - 1) / (2 * classes)
    posed.reported = np.clip(posed.statistic / (most or math.nan), -1, 1)
    return posed


def jonckheere(tables: Tables) -> PosedTables:
    """J, which is half of S plus half of the pairs from different groups."""
    posed = concordance(tables, grouped=True)
    sizes = tables.first.margin
    posed.statistic = (posed.statistic + untied_pairs(sizes)) / 2
    posed.denominator = 2
    return posed


def _product_sum(
    tables: Tables, first: Array, second: Array, ranked: int = 0, *, grouped: bool = False
) -> PosedTables:
    """The sum of the products of two scores, which are given for each tie group."""
    rows = Margin(first, tables.first.margin)
    columns = Margin(second, tables.second.margin)
    linear = linear_statistic([RealTable(rows, columns)], ranked)
    observed = tables.first.groups, tables.second.groups
    weights = np.ones(observed[0].shape, np.int64) if tables.weights is None else tables.weights
    k = linear.observed(*observed, tables.weights)
    statistic = (first[observed[0]] * second[observed[1]].astype(float) * weights).sum(-1)
    resample = partial(resample_table, tables, linear.observed, grouped=grouped)
    posed = posed_on(linear.law, linear.scale, k, statistic, resample)

    if not linear.law.resolution.is_lattice:
        posed.draw = partial(table_draw, tables, first, second)
    return posed


def table_draw(tables: Tables, first: Array, second: Array, row: int, copies: int = 1) -> Draw:
    """Return what surely ties with a row's outcome: those that have its very table, in which equal
    scores make one group. `copies` is the number of tables that are known to tie with that one.
    """
    places = [
        np.unique(scores, return_inverse=True)[1][variable.groups[row]]
        for scores, variable in ((first, tables.first), (second, tables.second))
    ]
    entry = np.unique(places[0] * len(second) + places[1], return_inverse=True)[1]
    weights = None if tables.weights is None else tables.weights[row]
    counts = (np.bincount(own, weights).astype(np.int64) for own in (*places, entry))
    log_chance = log_table_chance(*counts) + math.log(copies)
    return Draw(log_chance, is_mirrored=False, precise=None, stand_ins=None, lists_first=False)


def _midranks(counts: Counts) -> Reals:
    return counts.cumsum() - (counts - 1) / 2


def spearman_rho(tables: Tables) -> PosedTables:
    """The sum of the products of the two mid-ranks, reported as their correlation."""
    margins = [Margin(_midranks(own.margin), own.margin) for own in (tables.first, tables.second)]
    posed = _product_sum(tables, margins[0].scores, margins[1].scores)
    most = math.sqrt(math.prod(margin.sum_of_squares() for margin in margins))
    posed.reported = np.clip(posed.deviation / (most or math.nan), -1, 1)
    # Rounding must not keep a perfect correlation from being 1.
    for end, sign in ((posed.laws.top, 1), (0, -1)):
        if most and np.array_equal(margins[0].counts, margins[1].counts[::sign]):
            posed.reported[posed.k == end] = sign
    return posed


def dose_scores(tables: Tables, doses: Reals, family: Family) -> PosedTables:
    """Cuzick's statistic, the sum of each observation's dose times its score."""
    return _product_sum(tables, doses, *tie_scores(tables, family), grouped=True)


def tie_scores(tables: Tables, family: Family) -> tuple[Array, int]:
    """Return the score of each tie group of the values, and the `ranked` of `RealPart` for them."""
    counts = tables.second.margin
    if family.score is None:
        return tables.second.values[0, : len(counts)], 0
    ranked = int(counts.sum()) if family.named and family is not WILCOXON else 0
    return group_scores(family, counts[None], "average")[0], ranked


@dataclass
class PosedPage(PosedTables):
    untied_variance: float = 0.0


def untied_page_variance(posed: Posed) -> tuple[float, Numbers]:
    """SciPy's normal approximation takes the variance of L without ties, which is larger."""
    assert isinstance(posed, PosedPage)
    return 0.0, (posed.untied_variance - posed.sd**2) * (posed.sd > 0)


def page(blocks: Blocks, predicted: Ints) -> PosedPage:
    """Page's L, the sum over the blocks of each treatment's rank times its predicted rank."""
    ones = np.ones(len(predicted), dtype=np.int64)
    tables = [
        RealTable(Margin(predicted, ones), Margin(doubled / 2, ones), int(copies))
        for doubled, copies in zip(*blocks.patterns())
    ]
    linear = linear_statistic(tables)

    def index(doubled_sums: Array) -> Ints:
        return np.rint(linear.scale.position(doubled_sums @ predicted / 2)).astype(np.int64)

    sums = blocks.doubled_ranks.sum(axis=1)
    posed = posed_on(
        linear.law,
        linear.scale,
        index(sums),
        sums @ predicted / 2,
        partial(resample_blocks, blocks, index),
    )
    _, block_count, k = blocks.doubled_ranks.shape
    return PosedPage(**vars(posed), untied_variance=block_count * (k**3 - k) ** 2 / (144 * (k - 1)))
