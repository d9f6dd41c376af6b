"""From tables and blocks to Kruskal and Wallis' statistic and Friedman's.

A row is either posed with its law, or only summarised. A summary is all that the chi-squared and
beta-polynomial formulas need, and it takes a whole batch at once, whatever each row's ties.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._laws.networks.linear import Margin
from ..._laws.quadratic import ChiSquaredLike, of_blocks, of_groups
from ..._laws.quadratic_grids import QuadraticStatistic, blocks_statistic, groups_statistic
from ..._laws.square_moments import central_power_sums
from ..._methods.approximate.beta_polynomial import BetaPolynomialMethod
from ..._methods.approximate.chi_squared import Formula, chi_squared_tails
from ..._methods.approximate.normal import NormalMethod
from ..._samples.blame import naming_row
from ..._samples.families import Family, group_scores
from ..._samples.rows import Rows, label_columns
from ..._samples.tables import Blocks, Tables
from ..._samples.ties import fill_empty
from ..._types import Array, Counts, Indices, Ints, Reals
from .design import Design, RankedT, Resampling
from .driver import Findings, run
from .near_ties import Draw
from .options import Options
from .outcome import Null, Outcome
from .posing_tables import (
    PosedTables,
    posed_on,
    resample_blocks,
    resample_table,
    table_draw,
    tie_scores,
)
from .workers import progress_bar


class Summarised(NamedTuple):
    """Some rows' statistics and effect sizes, which are NaN where the data are all alike."""

    statistic: Reals
    effect: Reals
    summary: ChiSquaredLike


def _group_sums(scores: Array, groups: Indices, count: int) -> Array:
    """Return each row's sum for each group. The observations are in order of their groups."""
    lengths = np.bincount(groups[0], minlength=count)
    return np.add.reduceat(scores, lengths.cumsum() - lengths, axis=1)


def summarise_groups(tables: Tables, family: Family) -> Summarised:
    """H is N - 1 times the share of the scores' sum of squares that lies between the groups."""
    sizes = tables.first.margin
    counts = tables.second.counts
    if family.score is None:
        # The difference is taken first, since large whole numbers may differ by little.
        scores = (tables.second.values - tables.second.values[:, :1]).astype(float)
    else:
        scores = fill_empty(group_scores(family, counts, "average"), counts)
        scores = scores - scores[:, :1]
    scores /= np.maximum(np.abs(scores).max(-1, keepdims=True), 1e-300)
    scores -= (scores * counts).sum(-1, keepdims=True) / sizes.sum()
    each = np.take_along_axis(scores, tables.second.groups, axis=1)
    each = each if tables.weights is None else each * tables.weights
    between = _group_sums(each, tables.first.groups, len(sizes)) ** 2 @ (1 / sizes)
    squares = central_power_sums(scores, counts, 2)[2]
    effect = np.minimum(between / np.where(squares > 0, squares, np.nan), 1)
    return Summarised(effect * (sizes.sum() - 1), effect, of_groups(sizes, scores, counts))


def summarise_blocks(blocks: Blocks) -> Summarised:
    """Friedman's statistic is k - 1 times the squares of the treatments' sums, over those of the
    ranks. Both are measured from their means.
    """
    _, count, k = blocks.doubled_ranks.shape
    centred = blocks.doubled_ranks - (k + 1.0)
    squares = (centred**2).sum(axis=(1, 2))
    statistic = (
        (k - 1) * (centred.sum(axis=1) ** 2).sum(-1) / np.where(squares > 0, squares, np.nan)
    )
    ordered = np.sort(blocks.doubled_ranks.reshape(-1, k), axis=1)
    first, kind = label_columns(ordered.T)
    kinds = kind.reshape(-1, count)
    summary = of_blocks(ordered[first].astype(float), lambda each: each[kinds].sum(-1))
    return Summarised(statistic, statistic / (count * (k - 1)), summary)


def _posed(
    found: QuadraticStatistic,
    k: Ints,
    summarised: Summarised,
    resample: Callable[[int], Resampling],
) -> PosedTables:
    posed = posed_on(found.law, found.scale, k, found.scale.value(k), resample)
    posed.reported = summarised.statistic
    posed.share = summarised.effect
    return posed


def kruskal_wallis(tables: Tables, family: Family) -> PosedTables:
    sizes = tables.first.margin
    scores, ranked = tie_scores(tables, family)
    found = groups_statistic(sizes, Margin(scores, tables.second.margin), ranked)
    by_size = sizes.argsort(kind="stable")

    def index(groups: Indices, ties: Indices, weights: Counts | None) -> Ints:
        each = found.scores[0][ties]
        sums = _group_sums(each if weights is None else each * weights, groups, len(sizes))
        return found.observed(sums.T[by_size])

    def draw(row: int) -> Draw:
        # Groups of one size can exchange their observations, and the statistic stays the same.
        table = np.zeros((len(sizes), len(scores)), dtype=np.int64)
        entries = (
            tables.first.groups[row],
            np.unique(scores, return_inverse=True)[1][tables.second.groups[row]],
        )
        np.add.at(table, entries, 1 if tables.weights is None else tables.weights[row])
        exchanges, idle = (
            math.prod(map(math.factorial, Counter(own).values()))
            for own in (sizes.tolist(), map(bytes, table))
        )
        return table_draw(tables, np.arange(len(sizes)), scores, row, exchanges // idle)

    k = index(tables.first.groups, tables.second.groups, tables.weights)
    resample = partial(resample_table, tables, index, grouped=True)
    posed = _posed(found, k, summarise_groups(tables, family), resample)
    if not found.law.resolution.is_lattice:
        posed.draw = draw
    return posed


def friedman(blocks: Blocks) -> PosedTables:
    patterns, copies = blocks.patterns()
    found = blocks_statistic(patterns, copies)
    # The law's scores are the doubled ranks, in one step and from an origin for each kind of block.
    scores = np.array(found.scores)
    step = max(int(np.ptp(patterns, axis=1).sum() // max(np.ptp(scores, axis=1).sum(), 1)), 1)
    origin = int((patterns[:, 0] - step * scores[:, 0]) @ copies)

    def index(doubled_sums: Ints) -> Ints:
        sums = (doubled_sums.reshape(-1, patterns.shape[1]).T - origin) // step
        return found.observed(sums).reshape(doubled_sums.shape[:-1])

    k = index(blocks.doubled_ranks.sum(axis=1))
    return _posed(found, k, summarise_blocks(blocks), partial(resample_blocks, blocks, index))


def run_squares(
    rows: Rows,
    design: Design[RankedT],
    rank_together: Callable[..., Iterable[RankedT]],
    summarise: Callable[[RankedT], Summarised],
    options: Options,
) -> Outcome:
    """Test every row. A formula takes the rows as `rank_together` gives them, and poses no law."""
    if isinstance(options.method, BetaPolynomialMethod):
        outcome = _by_formula(
            rows, design, rank_together, summarise, options.method._tails, options
        )
    elif isinstance(options.method, NormalMethod):
        outcome = _by_formula(rows, design, rank_together, summarise, chi_squared_tails, options)
    else:
        outcome = run(rows, design, options)
    return outcome._replace(zstatistic=np.multiply(outcome.pvalue, np.nan))


def _by_formula(
    rows: Rows,
    design: Design[RankedT],
    rank_together: Callable[..., Iterable[RankedT]],
    summarise: Callable[[RankedT], Summarised],
    formula: Formula,
    options: Options,
) -> Outcome:
    found = Findings.of(rows, watched=design.ties_matter and not options.digits)
    statistic, pvalue, _, effect = found.numbers
    with progress_bar(rows.count, shown=options.progress) as advance, naming_row(rows.labels):
        for numbers, arrays in rows.chunks:
            for ranked in rank_together(*arrays):
                if found.broken:
                    found.broken.inspect(ranked.values)
                where = numbers[ranked.rows]
                statistic[where], effect[where], summary = summarise(ranked)
                answer = formula(summary, np.nan_to_num(statistic[where]), True)  # noqa: FBT003
                found.answer[where] = answer
                pvalue[where] = np.exp(answer.log)
                advance(len(where))
                if rows.count == 1:
                    posed = design.pose(ranked)
                    found.null = Null(posed.laws, posed.scale(), int(posed.k[0]), options.tails)
    return found.outcome(rows, options)
