"""Leaving out the smallest terms of a sum without sorting them."""

import numpy as np

from ...._types import Indices, Mask, Reals

_OCTAVES = 40  # below 1; smaller shares go together


def worth_keeping(shares: Reals, rows: Indices | None = None) -> Mask:
    """All but the smallest shares, as many as together stay within 1; in each row, if given."""
    exponents = (shares.view(np.int64) >> 52) - 1023
    octaves = np.minimum(np.maximum(exponents + _OCTAVES - 1, 0), _OCTAVES - 1)
    rows = np.zeros(1, dtype=np.intp) if rows is None else rows
    count = int(rows.max(initial=0)) + 1
    totals = np.bincount(rows * _OCTAVES + octaves, shares, count * _OCTAVES)
    dropped = (totals.reshape(count, _OCTAVES).cumsum(-1) <= 1).sum(-1)
    return octaves >= dropped[rows]
