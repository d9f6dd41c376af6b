"""Tables of the number of ways to each sum: multiplying out factors 1 + q**shift, and joining two
tables.

These are the inner loops of halves.py.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...._numerics import chunks
from ...._types import Array, Indices, Ints, Reals, Scores

CACHE = 1 << 17  # table entries worked on together; more spill out of the processor's cache


_LONG = 6000  # entries; from here a Python loop over the rows costs less than gathering them


Span = tuple[int, int]  # the part of a table that is in use


def windows(array: Array, length: int) -> Array:
    """Return a view whose entry i is `length` values of the flattened array, from i on."""
    size = array.itemsize
    return as_strided(array, (array.size - length + 1, length), (size, size), writeable=False)


def count_type(ways: int) -> np.dtype[np.generic]:
    """Return the narrowest type that holds so many ways. Integers are exact, and narrow ones are
    quick.
    """
    return np.dtype(np.int32 if ways < 2**31 else np.int64 if ways < 2**63 else float)


def multiply_out(shifts: Scores, spans: list[Span], dtype: np.dtype[np.generic]) -> Array:
    """Return, for each row, the coefficients of the product of 1 + q**shift. A shift of 0 is no
    factor.

    After factor i, only the coefficients within spans[i] are kept up.
    """
    count = len(shifts)
    length = max(end for _, end in spans)
    pad = int(shifts.max(initial=0))
    # Zeros stand before each table, and a last row of them serves for a missing factor.
    padded = np.zeros((count + 1, pad + length), dtype)
    tables = padded[:-1, pad:]
    if length > _LONG or count <= 2:
        for table, row in zip(padded, shifts.tolist()):
            _multiply_between(table, padded[-1], pad, [step for step in zip(row, spans) if step[0]])
        return tables
    tables[:, 0] = 1
    views = windows(padded, length)
    origins = np.arange(count) * padded.shape[1] + pad
    starts = np.where(shifts.T > 0, origins - shifts.T, count * padded.shape[1])
    for start, (first, end) in zip(starts, spans):
        part = tables[:, first:end]
        part += views[start, first:end]
    return tables


def _multiply_between(table: Array, spare: Array, pad: int, steps: list[tuple[int, Span]]) -> None:
    """Multiply out one long row. Each factor is an addition from one buffer into the other, with no
    copy.
    """
    spare[:] = 0
    old, new = (spare, table) if len(steps) % 2 else (table, spare)
    old[pad] = 1
    for shift, (first, end) in steps:
        first = pad + first
        end = pad + end
        np.add(old[first:end], old[first - shift : end - shift], new[first:end])
        old, new = new, old


def gather(flat: Ints, starts: Indices, length: int) -> Ints:
    """Return the array whose entry [row, i] is the `length` values of flat[row] from starts[row, i]
    on.
    """
    shape = len(flat), flat.shape[1] - length + 1, length
    views = as_strided(flat, shape, (*flat.strides, flat.itemsize), writeable=False)
    return views[np.arange(len(flat))[:, None], starts]


def join(tables: Ints, rows: Indices, low: Indices, high: Indices, room: Scores) -> Reals:
    """Return how many pairs of subsets, of `low` and of `high` items, have their sum within each
    `room`.

    Row i has the tables 2i and 2i + 1, for its two halves.
    """
    count = len(tables) // 2
    counts = tables.shape[1]
    width = tables.shape[2]
    # The upper half's running sums, reversed, between their total and zeros.
    running = np.empty((count, counts, 3 * width), tables.dtype)
    np.add.accumulate(tables[1::2], -1, tables.dtype, running[..., 2 * width - 1 : width - 1 : -1])
    running[..., :width] = running[..., width, None]
    running[..., 2 * width :] = 0
    views = windows(running, width)
    ways = np.empty(len(rows))
    starts = (rows * counts + high) * (3 * width) + (2 * width - 1 - room)
    for part in chunks(len(rows), 4 * width, CACHE):
        lower = tables[2 * rows[part], low[part]]
        upper = views[starts[part]]
        ways[part] = np.einsum("ij,ij->i", *(a.astype(float, copy=False) for a in (lower, upper)))
    return ways
