"""P-values adjusted for the number of tests."""

import numpy as np
from scipy import stats

from .._types import Array


def _holm(p: Array) -> Array:
    order, adjusted = p.argsort(), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted


ADJUSTMENTS = {
    "bh": stats.false_discovery_control,
    "holm": _holm,
    "bonferroni": lambda p: p * len(p),
}


def adjusted(pvalues: Array, how: str) -> Array:
    """Each row is one family of tests. A NaN is no test, so it does not count."""
    result = pvalues.copy()
    for row in result:
        if (tested := ~np.isnan(row)).any():
            row[tested] = np.minimum(ADJUSTMENTS[how](row[tested]), 1)
    return result
