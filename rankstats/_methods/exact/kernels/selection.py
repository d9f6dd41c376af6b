"""Leaving out the smallest terms of a sum, without the cost of sorting them (D25)."""

import numpy as np

from ...._compiled.choice import twinned
from ...._types import Indices, Mask, Reals

_OCTAVES = 40  # below 1; smaller shares go together


def worth_keeping(shares: Reals, rows: Indices | None = None) -> Mask:
    """Return a mask that drops the smallest shares, as many as add up to at most 1.

    With `rows`, that holds in each row by itself.
    """
    return above_octaves(shares, np.zeros(1, dtype=np.intp) if rows is None else rows, _OCTAVES)


@twinned
def above_octaves(shares: Reals, rows: Indices, count: int) -> Mask:
    """Return the mask of `worth_keeping`, which drops whole octaves from the lowest of `count`.

    The rows come in order, and a single row number serves for all the shares.
    """
    exponents = (shares.view(np.int64) >> 52) - 1023
    octaves = np.minimum(np.maximum(exponents + count - 1, 0), count - 1)
    totals = np.bincount(rows * count + octaves, shares, (int(rows.max(initial=0)) + 1) * count)
    dropped = (totals.reshape(-1, count).cumsum(-1) <= 1).sum(-1)
    return octaves >= dropped[rows]
