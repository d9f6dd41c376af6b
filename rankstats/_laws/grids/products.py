"""One grid for the products of two sets of real scores.

Each set first gets its own grid. If both are lattices and the sums of products fit in an int64, so
is the grid of the products. Otherwise each product is rounded to the bits that fit, and sums within
the blur of each other count as one.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics import EPSILON
from ..._types import Indices
from ..networks.linear import MAX_SUM, Margin
from ..networks.table import corner_table
from ..resolution import Resolution
from ..scale import ROUNDING, Scale
from .choose import common_grid
from .parts import Grid, RealPart

# Where two products lie closer than this many blurs, sums that truly differ may seem to be equal.
_CROWDED = 1e4


class RealTable(NamedTuple):
    """`copies` independent tables with these margins. Scores may repeat, in any order."""

    first: Margin
    second: Margin
    copies: int = 1


class GriddedTable(NamedTuple):
    """A table's distinct integer scores, and the place among those of each score that was given."""

    first: Margin
    second: Margin
    first_places: Indices
    second_places: Indices
    resolution: Resolution


class ProductGrid(NamedTuple):
    tables: list[GriddedTable]
    dropped_bits: int
    scale: Scale  # of the sum over all the tables


def product_grid(tables: list[RealTable], ranked: int = 0) -> ProductGrid:
    """`ranked` is the N of the formula that gave the second scores, or 0 if they are data."""
    first_grid = common_grid([RealPart(*table.first, 1) for table in tables])
    second_grid = common_grid([RealPart(*table.second, 1, ranked) for table in tables])
    gridded = []
    for table, first, second in zip(tables, first_grid.integers, second_grid.integers):
        rows, row_places = _distinct(Margin(first, table.first.counts))
        columns, column_places = _distinct(Margin(second, table.second.counts))
        gridded.append(GriddedTable(rows, columns, row_places, column_places, Resolution()))

    reaches = [_reach(own.first, own.second) for own in gridded]
    reach = sum(own * table.copies for own, table in zip(reaches, tables))
    dropped_bits = max(math.frexp(reach / MAX_SUM)[1], 0)
    if dropped_bits or first_grid.resolution.blur or second_grid.resolution.blur:
        gridded = [
            own._replace(resolution=_resolution(own, first_grid, second_grid, dropped_bits))
            for own in gridded
        ]
    blur = sum(int(own.resolution.blur) * table.copies for own, table in zip(gridded, tables))

    step = first_grid.step * second_grid.step * 2**dropped_bits
    denominator = first_grid.denominator * second_grid.denominator
    size = math.fsum(_reach(table.first, table.second) * table.copies for table in tables)
    if not math.isfinite(size) or not 0 < step < math.inf:
        raise ValueError(
            "The products of the scores are too large or too small for a float. Rescale the scores."
        )
    is_exact = not (blur or first_grid.slack or second_grid.slack) and size * denominator < 2**53
    slack = 0 if is_exact else ROUNDING * size * denominator / step
    slack = min(slack + blur, MAX_SUM) if blur else min(slack, 0.25)
    least = math.fsum(_least_sum(table.first, table.second) * table.copies for table in tables)
    return ProductGrid(gridded, dropped_bits, Scale(0, step, denominator, slack).placed(0, least))


def _distinct(margin: Margin) -> tuple[Margin, Indices]:
    scores, places = np.unique(margin.scores, return_inverse=True)
    return Margin(scores, np.bincount(places, margin.counts).astype(np.int64)).centred(), places


def _paired_in_order(first: Margin, second: Margin) -> float:
    """Return the sum of the products, when both sets of scores are put in increasing order."""
    rows = first.scores.argsort()
    columns = second.scores.argsort()
    row, column, counts = corner_table(first.counts[rows], second.counts[columns])
    with np.errstate(over="ignore"):
        terms = first.scores[rows[row]] * second.scores[columns[column]].astype(float) * counts
    return math.fsum(terms.tolist()) if np.isfinite(terms).all() else math.inf


def _reach(first: Margin, second: Margin) -> float:
    """Return the greatest sum of the products' sizes."""
    sizes = [Margin(np.abs(each.scores.astype(float)), each.counts) for each in (first, second)]
    return _paired_in_order(*sizes)


def _least_sum(first: Margin, second: Margin) -> float:
    return -_paired_in_order(first, Margin(-second.scores.astype(float), second.counts))


def _resolution(table: GriddedTable, first: Grid, second: Grid, dropped_bits: int) -> Resolution:
    """Return a sum's blur: each score's error times its partner, and the products' rounding."""
    rows, columns = table.first, table.second
    if min(len(rows.scores), len(columns.scores)) == 1:
        return Resolution()

    def error(own: Margin, blur: int, partners: Margin) -> float:
        # The largest group's score is 0 by definition, and so has no error.
        return _reach(Margin((own.scores != 0) * float(blur), own.counts), partners)

    errors = error(rows, int(first.resolution.blur), columns)
    errors += error(columns, int(second.resolution.blur), rows)
    errors += 4 * EPSILON * _reach(rows, columns)
    rounded = _reach(*(Margin(own.scores != 0, own.counts) for own in (rows, columns)))
    blur = min(math.ceil(math.ldexp(errors, -dropped_bits) + rounded), MAX_SUM // 8)
    least_gap = float(np.diff(rows.scores).min()) * float(np.diff(columns.scores).min())
    is_close = math.ldexp(least_gap, -dropped_bits) < _CROWDED * blur
    return Resolution(blur, bool(is_close or first.resolution.crowded or second.resolution.crowded))
