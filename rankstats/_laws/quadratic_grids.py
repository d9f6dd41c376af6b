"""From real scores to the law of Kruskal and Wallis' statistic, or of Friedman's."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._types import Array, Counts, Ints, Scores
from .base import Law
from .grids.choose import common_grid
from .grids.parts import Grid, RealPart
from .networks.linear import MAX_SUM, Margin
from .permuted_sum import MarginLists, as_lists
from .quadratic import BlockSquares, GroupSquares, Quadratic
from .resolution import Resolution
from .scale import Scale
from .summands import sum_of


class QuadraticStatistic(NamedTuple):
    """A law with its scale, and the integer scores that an outcome's sums are taken in."""

    law: Law
    scale: Scale
    scores: list[Scores]  # for each margin that was given

    def observed(self, sums: Ints) -> Ints:
        """Return K from the groups' sums, which have a row for each group."""
        return self.law.index(sums) if isinstance(self.law, Quadratic) else 0 * sums[0]


def _leaving_room(
    grid: Grid, reach: float, largest_group: int, terms: int
) -> tuple[list[Scores], tuple[int, bool]]:
    """Return the grid's scores with room below them for a group's free places, and a sum's blur.

    A sum has up to so many `terms`, and is at most `reach`. Only a very fine grid loses any bits.
    """
    bits = max(int(reach * 2 * (largest_group + 1) / MAX_SUM).bit_length(), 0)
    blur, crowded = grid.resolution
    if not bits:
        return grid.integers, (int(blur), bool(crowded))
    rounded = [(own + (1 << bits - 1)) >> bits for own in grid.integers]
    return rounded, ((int(blur) >> bits) + terms + 1, bool(crowded or not blur))


def _centred(scores: Scores, counts: Counts) -> tuple[Margin, Scores]:
    """Return the distinct scores from that of the largest tie, and each given score from that."""
    distinct, places = np.unique(scores, return_inverse=True)
    margin = Margin(distinct, np.bincount(places, counts).astype(np.int64)).centred()
    return margin, margin.scores[places]


def _constant(value: float, scores: list[Scores]) -> QuadraticStatistic:
    return QuadraticStatistic(sum_of([])[0], Scale(value), scores)


def _unless_constant(law: Quadratic, scores: list[Scores]) -> QuadraticStatistic:
    """The statistic cannot vary with a single block, for example, or with groups of one."""
    if law.variance:
        return QuadraticStatistic(law, law.scale, scores)
    return _constant(law.summary.freedom, scores)


def groups_statistic(sizes: Counts, scores: Margin, ranked: int = 0) -> QuadraticStatistic:
    """The sums must then come in order of the groups' sizes. `ranked` is as in `RealPart`."""
    largest = int(sizes.max())
    part = RealPart(*scores, min(largest, int(sizes.sum()) // 2), ranked)
    grid = common_grid([part])
    # Only the observations outside the largest tie add to a sum.
    terms = min(largest, int(sizes.sum() - scores.counts.max()))
    reach = float(grid.integers[0].max()) * int(sizes.sum() - scores.counts.max())
    (integers,), blur = _leaving_room(grid, reach, largest, terms)
    margin, each = _centred(integers, scores.counts)
    if len(margin.counts) == 1:
        return _constant(0, [each])
    law = GroupSquares(tuple(sorted(sizes.tolist())), as_lists(margin), blur)
    # If the grid has merged scores that differ, the statistic may vary though the law does not.
    if largest > 1 and blur[1] and len(margin.counts) < len(np.unique(scores.scores)):
        return QuadraticStatistic(law, law.scale, [each])
    return _unless_constant(law, [each])


def blocks_statistic(blocks: Array, copies: Counts) -> QuadraticStatistic:
    """`blocks` has a row of scores for each kind of block."""
    ones = np.ones(blocks.shape[1], dtype=np.int64)
    grid = common_grid([RealPart(own, ones, 1) for own in blocks])
    blur, crowded = grid.resolution
    grid = grid._replace(resolution=Resolution(blur * int(copies.max()), crowded))
    reach = float(np.array([own.sum(dtype=float) for own in grid.integers]) @ copies)
    integers, sum_blur = _leaving_room(grid, reach, 1, int(copies.sum()))
    margins, each = zip(*(_centred(own, ones) for own in integers))
    varying = Counter[MarginLists]()
    for margin, count in zip(margins, copies.tolist()):
        if len(margin.counts) > 1:
            varying[as_lists(margin)] += count
    if not varying:
        return _constant(0, list(each))
    return _unless_constant(BlockSquares(tuple(varying.items()), sum_blur), list(each))
