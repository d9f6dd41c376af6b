"""When a tie group is a block: the share of the items from which conditioning on it pays.

That depends on what the smaller laws are for.
"""

import numpy as np

from ...._compiled.choice import by_kernels
from ...._types import Counts, Numbers

# One law: every count of the block needs a smaller law planned and solved.
FOR_ONE_LAW = 1 / 5
# Bounds: with smaller groups no single outcome is likely enough to hold them apart.
FOR_BOUNDS = 1 / 12
_FOR_TABLES = 0.35  # it must shorten the halves enough to repay their further joins
_FOR_INVERSION = 0.1  # even a small block puts peaks at every frequency
_TABLES_UP_TO = 300  # observations
_WHOLE_TABLES_UP_TO = 40  # compiled, they then take less time than the conditioning would
# A few large groups leave as many peaks without the block, and each peak then costs every case.
_AMONG_FEW, _FEW_GROUPS, _LUMPY_FROM = 0.65, 120, 4000


def for_rows(size: int, groups: Counts) -> Numbers:
    if size <= by_kernels(0, _WHOLE_TABLES_UP_TO):
        return np.inf
    if size <= _TABLES_UP_TO:
        return _FOR_TABLES
    among_few = _AMONG_FEW if size > _LUMPY_FROM else _FOR_TABLES
    return np.where(groups < _FEW_GROUPS, among_few, _FOR_INVERSION)
