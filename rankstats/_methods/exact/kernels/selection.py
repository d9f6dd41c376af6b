"""Leaving out the smallest terms of a sum without sorting them."""

import numpy as np

from ...._compiled.choice import twinned
from ...._types import Indices, Mask, Reals

_OCTAVES = 40  # below 1; smaller shares go together


def worth_keeping(shares: Reals, rows: Indices | None = None) -> Mask:
    """All but the smallest shares, as many as together stay within 1; in each row, if given."""
    return above_octaves(shares, np.zeros(1, dtype=np.intp) if rows is None else rows, _OCTAVES)


@twinned
def above_octaves(shares: Reals, rows: Indices, count: int) -> Mask:
    """`worth_keeping`, by whole octaves. Rows come in order, and a single number serves for all."""
    exponents = (shares.view(np.int64) >> 52) - 1023
    octaves = np.minimum(np.maximum(exponents + count - 1, 0), count - 1)
    totals = np.bincount(rows * count + octaves, shares, (int(rows.max(initial=0)) + 1) * count)
    dropped = (totals.reshape(-1, count).cumsum(-1) <= 1).sum(-1)
    return octaves >= dropped[rows]
