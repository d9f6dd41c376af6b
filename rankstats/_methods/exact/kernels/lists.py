"""Closing a list of states with the last three groups, whose counts are independent."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...._numerics import chunks
from ...._types import Counts, Indices, Ints, Reals, Scores

_SPARSEST = 6  # states are merged on a grid with at most this many cells for each


def merged_densely(drawn: Counts, sums: Scores, chances: Reals) -> tuple[Ints, Ints, Reals]:
    """Equal states made one; or as they are, if their grid is too sparse for that to pay."""
    least, rows = int(sums.min()), int(drawn.max()) + 1
    if rows * (int(sums.max()) - least + 1) >= _SPARSEST * len(chances):
        return drawn, sums, chances
    chances = np.bincount((sums - least) * rows + drawn, chances).astype(float, copy=False)
    sums, drawn = np.divmod(np.flatnonzero(chances), rows)
    return drawn, sums + least, chances[chances > 0]


def running_products(first: Reals, second: Reals) -> Reals:
    """Entry [d, y] is the sum over i < y of first[d + i] * second[i]."""
    shape = len(first) - len(second) + 1, len(second)
    totals = np.zeros((shape[0], shape[1] + 1))
    (as_strided(first, shape, first.strides * 2) * second).cumsum(axis=1, out=totals[:, 1:])
    return totals


def table_total(
    table: Reals, step: int, first: tuple[Indices, Indices, Reals], second: tuple[Ints, Ints, Reals]
) -> float:
    """The sum of table[row, room // step] * chance over all pairs from two lists.

    Each list is (rows, rooms, chances). A pair adds its rows and its rooms, and multiplies its
    chances. Columns beyond the table's count as its first or last.
    """
    (rows, rooms, chances), width = first, table.shape[1]
    starts, total = rows * width, 0.0
    for part in chunks(len(second[0]), len(rooms), 1 << 14):
        more_rows, more_rooms, more_chances = (each[part] for each in second)
        index = rooms + more_rooms[:, None]
        index //= step
        np.clip(index, 0, width - 1, out=index)
        index += starts
        index += more_rows[:, None] * width
        total += float(more_chances @ table.take(index) @ chances)
    return total
