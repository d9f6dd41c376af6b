"""P-values adjusted for the number of tests."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from ..._types import Array, Reals


def _holm(p: Reals) -> Reals:
    order, adjusted = p.argsort(), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return adjusted


ADJUSTMENTS = {
    "bh": stats.false_discovery_control,
    "holm": _holm,
    "bonferroni": lambda p: p * len(p),
}


# A table of comparisons by features -> a view of it, each row of which is adjusted together.
SCOPES: dict[str, Callable[[Array], Array]] = {
    "features": lambda table: table,
    "comparisons": np.transpose,
    "all": lambda table: table.reshape(1, table.size),
}


def adjusted(pvalues: Reals, how: str, over: str) -> Reals:
    """The first axis runs over comparisons. A NaN is no test, so it does not count."""
    table = pvalues.reshape(len(pvalues), pvalues[0].size).copy()
    for family in SCOPES[over](table):
        if (tested := ~np.isnan(family)).any():
            family[tested] = np.minimum(ADJUSTMENTS[how](family[tested]), 1)
    return table.reshape(pvalues.shape)
