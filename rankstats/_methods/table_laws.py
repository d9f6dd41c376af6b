"""The simplest law for a statistic of one or more tables, which is the one with the best
algorithms.

A variable with two values makes a two-sample statistic. Kendall's S with ties in at most one
variable is a q-multinomial. A sum of small blocks is a stratified statistic, once the walk has
listed each block's values: a block is then a draw of one of its outcomes. All those are exact at
any size. What remains is left to the walk.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from .._laws.base import Law
from .._laws.concordance import Concordance
from .._laws.grids.products import RealTable, product_grid
from .._laws.groups import Subset
from .._laws.networks.linear import Margin, products
from .._laws.permuted import Permuted, PermutedBlocks
from .._laws.permuted_sum import PermutedSum, as_lists
from .._laws.q_multinomial import QMultinomial, tie_sizes
from .._laws.q_product import QProduct
from .._laws.scale import Scale
from .._laws.summands import sum_of
from .._types import Counts, Indices, Ints
from .exact.budget import SECOND, Limits
from .exact.walk.whole import walk_everything

_MAX_LISTED_OUTCOMES = 2**31 - 1  # of a block, which become the items of one draw
_MAX_LISTED_VALUES = 10**4  # of a block; the stratified algorithms are slow with more
_LISTING = Limits(2**28, 0.1 * SECOND, 0)  # for one block
_MAX_LISTED_BLOCKS = 600  # distinct ones; nine treatments have 256 patterns of ties


class LinearStatistic(NamedTuple):
    """The law of a sum of products over some tables, and what finds an outcome's K."""

    law: Law
    scale: Scale
    tables: list[PermutedSum]
    places: list[tuple[Indices, Indices]]  # of each table's given scores among its distinct ones
    unit: int  # of the tables' own K, in one index of the law

    def observed(self, first: Indices, second: Indices, counts: Counts | None = None) -> Ints:
        """Return K for rows of observations of a single table, given by their scores' numbers."""
        first_places, second_places = self.places[0]
        return self.tables[0].index(first_places[first], second_places[second], counts) // self.unit


def linear_statistic(tables: list[RealTable], ranked: int = 0) -> LinearStatistic:
    """`ranked` is the N of the formula that gave the second scores, or 0 if they are data."""
    grid = product_grid(tables, ranked)
    laws = [
        PermutedSum(
            as_lists(own.first),
            as_lists(own.second),
            grid.dropped_bits,
            (int(own.resolution.blur), bool(own.resolution.crowded)),
        )
        for own in grid.tables
    ]
    law, unit = _sum_of_tables([(law, table.copies) for law, table in zip(laws, tables)])
    scale = replace(grid.scale, step=grid.scale.step * unit, slack=grid.scale.slack / unit)
    places = [(own.first_places, own.second_places) for own in grid.tables]
    return LinearStatistic(law, scale, laws, places, unit)


def concordance_law(tables: list[tuple[Counts, Counts]]) -> tuple[Law, Scale]:
    """Return the law of the sum of Kendall's S over some tables, each given by its two margins."""
    tables = [pair for pair in tables if min(map(len, pair)) > 1]
    if tables and all(min(first.max(), second.max()) == 1 for first, second in tables):
        seasons = Counter(tie_sizes(min(pair, key=len)) for pair in tables)
        closed = QProduct(*seasons.items()) if len(tables) > 1 else QMultinomial(*seasons)
        # S is the concordant pairs less the discordant ones, and either kind has the law of K.
        return closed, Scale(origin=-closed.top, step=2)
    distinct = Counter((tuple(first.tolist()), tuple(second.tolist())) for first, second in tables)
    parts = [(Concordance(*margins), copies) for margins, copies in distinct.items()]
    law, unit = _sum_of_tables(parts)
    return law, Scale(origin=sum(own.least * copies for own, copies in parts), step=unit)


def _sum_of_tables(parts: Sequence[tuple[Permuted, int]]) -> tuple[Law, int]:
    """Return the law of a sum, and how many of the parts' own indices make one of its own."""
    parts = [(law, copies) for law, copies in parts if law.top]
    if not parts:
        return sum_of([])[0], 1
    if len(parts) == 1 and parts[0][1] == 1:
        whole = parts[0][0]
        draws = [_as_two_samples(whole)]
    else:
        whole = PermutedBlocks(*((cast(str, law.kind), law.arguments, n) for law, n in parts))
        draws = _as_draws([law for law, _ in parts])
    every = [draw for draw, (_, copies) in zip(draws, parts) if draw for _ in range(copies)]
    if not all(draws):
        return whole, 1
    law, _, unit = sum_of(every, whole.resolution, whole.size)
    return law, unit


def _as_two_samples(law: Permuted) -> Subset | None:
    """Return a table's statistic as one sample's sum, if a variable has two values."""
    if isinstance(law, PermutedSum):
        margins = [law.first, law.second]
    else:
        assert isinstance(law, Concordance)
        # An observation of the upper sample counts those below it, less those above.
        margins = [Margin(2 * own.cumsum() - own, own) for own in (law.first, law.second)]
    samples, (scores, counts) = sorted(margins, key=lambda margin: len(margin.counts))
    if len(samples.counts) > 2:
        return None
    if isinstance(law, PermutedSum):
        lower, upper = (products(own, scores, law.dropped_bits) for own in samples.scores[:, None])
        scores = upper - lower
    return Subset(scores, counts, int(samples.counts[1]))


def _as_draws(laws: list[Permuted]) -> list[Subset | None]:
    """Return each block as a draw of some items. The list ends in None if one is too large."""
    draws = [_as_two_samples(law) for law in laws]
    unlisted = [place for place, draw in enumerate(draws) if not draw]
    if len(unlisted) > _MAX_LISTED_BLOCKS:
        return [None]
    for place in sorted(unlisted, key=lambda place: -laws[place].size):
        law = laws[place]
        is_small = 0 < law.outcomes <= _MAX_LISTED_OUTCOMES
        draws[place] = _listed(type(law), law.arguments) if is_small else None
        if not draws[place]:
            return [None]
    return draws


@lru_cache(maxsize=1024)
def _listed(kind: Callable[..., Permuted], arguments: tuple[Hashable, ...]) -> Subset | None:
    """Return a block's values with the number of outcomes at each, as a draw of one."""
    law = kind(*arguments)
    support = walk_everything(law, _LISTING)
    if not support or len(support.points) > _MAX_LISTED_VALUES:
        return None
    ways = np.rint(np.exp(support.logs) * law.outcomes).astype(np.int64)
    return Subset(support.points, ways // np.gcd.reduce(ways), 1)
