"""Adding up the chances of three kinds of groups: listed ones, tabled ones, and the two largest.

These are the inner loops of listing.py.
"""

from typing import NamedTuple

import numpy as np

from ...._numerics import chunks
from ...._types import Array, Counts, Indices, Ints, Reals, Scores

_PAIRS = 1 << 14  # at once, which keeps them in the cache


def toeplitz(values: Reals, columns: int) -> Reals:
    """Return a view whose entry [d, i] is values[d + i]."""
    return np.ndarray((len(values) - columns + 1, columns), float, values, 0, values.strides * 2)


def with_group(ways: Reals, shift: int, choices: Reals, most: int) -> Reals:
    """Return a table of cumulative ways, by items and by sum, after adding a group to it.

    The group gives i items in choices[i] ways. Sums are measured anew from its score, which adds
    `shift` for each earlier item. Its own items then add nothing, so the step is one matrix
    product.
    """
    rows, width = ways.shape
    lowest = min((rows - 1) * shift, 0)
    sheared = np.zeros((rows, width + (rows - 1) * abs(shift)))
    for k in range(rows):
        start = k * shift - lowest
        sheared[k, start : start + width] = ways[k]
        sheared[k, start + width :] = ways[k, -1]
    padded = np.concatenate([np.zeros(rows - 1), choices, np.zeros(rows - 1)])
    return toeplitz(padded, rows)[: most + 1, ::-1].copy() @ sheared


class Listed(NamedTuple):
    """The listed states, likeliest first. Each has a row of the closing table, and leaves some
    room.
    """

    rows: Indices
    rooms: Scores
    chances: Reals


class Tabled(NamedTuple):
    """For each number of items from the tabled groups, the same as `Listed` has, at their least
    sum.

    From ways[start] on stand the cumulative ways of their sums, for `spread` more values.
    """

    rows: Indices
    rooms: Scores
    chances: Reals
    partners: Counts  # how many of the listed states it is paired with
    starts: Indices
    spreads: Ints
    ways: Reals


def closed_total(terms: Reals, step: int, listed: Listed, tabled: Tabled) -> float:
    """Return the chance that a listed state, a tabled one and a column of `terms` fit the room
    together.

    A pair of states adds its rows and its rooms, and multiplies its chances. Column y of `terms`
    takes y * `step` of the room. Its first and last columns are 0, and stand for all those beyond.
    """
    # The last few columns that fit leave room for only some of the tabled sums.
    cuts = -(-tabled.spreads // step)
    pad = int(cuts.max())
    total = 0.0
    padded = np.zeros((len(terms), terms.shape[1] + 2 * pad)) if pad else terms
    padded[:, pad : pad + terms.shape[1]] = terms
    width = padded.shape[1]
    flat = padded.ravel()
    tails = padded.cumsum(-1).ravel()
    origins = listed.rows * width
    ends = tabled.starts + tabled.spreads
    weights = tabled.chances / tabled.ways[ends]
    for part in chunks(len(tabled.rows), len(origins), _PAIRS):
        own = slice(tabled.partners[part].max())
        cut = pad and int(cuts[part].max())
        room = listed.rooms[own] + tabled.rooms[part, None]
        chances = listed.chances[own]
        index: Array = room // step
        if cut:
            room -= index * step - tabled.starts[part, None]
        np.minimum(np.maximum(index, 0, out=index), width - pad - 1, out=index)
        index += origins[own]
        index += tabled.rows[part, None] * width
        for back in range(cut):
            found = flat[pad - back :].take(index)
            found *= tabled.ways.take(np.minimum(room, ends[part, None]))
            total += float(weights[part] @ found @ chances)
            room += step
        total += float(tabled.chances[part] @ tails[pad - cut :].take(index) @ chances)
    return total
