"""Leaving out the smallest terms of a sum, without the cost of sorting them (D25)."""

import numpy as np

from ...._types import Indices, Mask, Reals

_OCTAVES = 40  # below 1; smaller shares go together


def worth_keeping(shares: Reals, rows: Indices | None = None) -> Mask:
    """Return a mask that drops the smallest shares, as many as add up to at most 1.

    It drops whole octaves, from the lowest up. With `rows`, that holds in each row by itself.
    """
    if rows is None:
        rows = np.zeros(1, dtype=np.intp)
    exponents = (shares.view(np.int64) >> 52) - 1023
    octaves = np.minimum(np.maximum(exponents + _OCTAVES - 1, 0), _OCTAVES - 1)
    row_count = int(rows.max(initial=0)) + 1
    totals = np.bincount(rows * _OCTAVES + octaves, shares, row_count * _OCTAVES)
    dropped = (totals.reshape(-1, _OCTAVES).cumsum(-1) <= 1).sum(-1)
    return octaves >= dropped[rows]
