"""Choosing the grid of integers that stands for some real scores.

The first that fits is taken: whole numbers or decimals, a known denominator, the scores' own
fractions, a lattice in some other unit, and last a fine grid of 60 bits.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._numerics import exact_dot, least_draw
from ..._types import Array, Counts, Ints, Reals, Scores
from ..base import MAX_TOP
from ..resolution import Resolution
from ..scale import Scale
from .fine import fine_grid, grid_of_fractions, sums_may_cancel
from .lattices import (
    EXACT_DENOMINATOR,
    common_factors,
    decimal_lattice,
    decimal_slack,
    rational_lattice,
    stepped_lattice,
    trusted_decimals,
)
from .parts import Grid, RealPart, all_fractions, moving_items, sum_rounding_of

_MAX_LONG_INTEGERS = 1000  # groups in a part; with more, floats are used, which are far quicker
_TWELFTHS_SHOW = 10**6  # up to this N, a formula's score that looks like twelfths really is


def _precise_grid(parts: list[RealPart]) -> Grid | None:
    """Return the grid of the scores as fractions, which needs no guessing; or None unless all parts
    have them.
    """
    if all(part.denominator and len(part.counts) <= _MAX_LONG_INTEGERS for part in parts):
        common = math.lcm(*(part.denominator for part in parts))
        integers = [part.numerators.astype(object) * (common // part.denominator) for part in parts]
        return grid_of_fractions(parts, integers, common)
    if not (precise := all_fractions([part.precise for part in parts])):
        return None
    each_row = [np.broadcast_to(own, part.scores.shape) for own, part in zip(precise, parts)]
    return grid_of_fractions(parts, each_row)


def common_grid(parts: list[RealPart]) -> Grid:
    """Return one grid for the scores of independent parts, whose sums are to be added."""
    ranked = max(part.ranked for part in parts)
    decimal = decimal_lattice(parts, ranked)
    if not decimal and parts[0].scores.dtype.kind == "i":
        # Too wide for a lattice, and floats would lose their last digits.
        return grid_of_fractions(parts, [part.scores.astype(object) for part in parts])
    if not decimal and (rational := rational_lattice(parts)):
        return rational
    floats_mislead = ranked > _TWELFTHS_SHOW if decimal else sums_may_cancel(parts, ranked)
    if floats_mislead and (precise := _precise_grid(parts)):
        return precise
    if decimal:
        return decimal
    sum_rounding = sum(part.sum_rounding for part in parts)
    return stepped_lattice(parts, sum_rounding) or fine_grid(parts, ranked, sum_rounding)


class Grids(NamedTuple):
    """The same as `Grid`, for many rows that are each a single part. Each field has an entry for
    each row.
    """

    integers: Scores
    step: Array
    denominator: Ints
    slack: Reals
    resolution: Resolution
    precise: dict[int, Array]

    def scale(self, scores: Reals, counts: Counts, quota: int) -> Scale:
        """Return the scale of the first row, whose scores and counts these are."""
        integers = self.integers[0]
        step = self.step[0]
        denominator = int(self.denominator[0])
        order = integers.argsort(kind="stable")
        largest = int(counts.argmax())
        # From the largest group, whose score counts most often.
        bottom = exact_dot(least_draw(counts[order], quota), integers[order] - integers[largest])
        score = Fraction(scores[largest].item()) * denominator
        score = Fraction(round(score)) if denominator > 1 else score
        origin = float(quota * score + bottom * Fraction(step.item()))
        return Scale(origin, step.item(), denominator, float(self.slack[0]))


def row_grids(
    scores: Array,
    counts: Counts,
    quota: int,
    ranked: int = 0,
    precise: Callable[[int], Array | None] | None = None,
) -> Grids:
    """Return `common_grid` for each row. The rows of decimals are all done at once."""
    numerators, denominator = trusted_decimals(scores, ranked)
    integers = numerators - numerators.min(-1, keepdims=True)
    step = common_factors(integers)
    if step.max() > 1:
        integers //= step[:, None]
    slack = np.zeros(len(scores))
    blur = np.zeros(len(scores), dtype=np.int64)
    if (denominator > EXACT_DENOMINATOR).any():
        slack[:] = decimal_slack(sum_rounding_of(scores, counts, quota), step, denominator)
    others = (denominator == 0) | (ranked > _TWELFTHS_SHOW)
    if quota * float(integers.max()) > MAX_TOP:
        others |= moving_items(counts, quota) * integers.max(-1).astype(float) > MAX_TOP
    crowded = np.zeros(len(scores), dtype=bool)
    fractions = dict[int, Array]()
    for row in np.flatnonzero(others).tolist():
        own = precise and partial(precise, row)
        grid = common_grid([RealPart(scores[row], counts[row], quota, ranked, own)])
        step = step.astype(float, copy=False)
        (integers[row],), step[row], denominator[row], slack[row] = grid[:4]
        blur[row], crowded[row] = grid.resolution
        fractions |= {row: grid.precise[0]} if grid.precise else {}
    return Grids(integers, step, denominator, slack, Resolution(blur, crowded), fractions)
