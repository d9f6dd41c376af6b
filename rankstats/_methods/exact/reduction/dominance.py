"""When a tie group is *dominant*: the share of the items from which conditioning on it pays.

That share depends on what will be done with the smaller laws that conditioning leaves.
"""

import numpy as np

from ...._compiled.choice import by_kernels
from ...._types import Counts, Numbers

# For one law, every count from the group needs a smaller law to be planned and solved.
FOR_ONE_LAW = 1 / 5
# With smaller groups than this, no single outcome is likely enough to hold two bounds apart.
FOR_BOUNDS = 1 / 12

# For the rows of a batch.
_WHOLE_TABLES_UP_TO = 40  # observations; Numba counts so few in less time than conditioning takes
_TABLES_UP_TO = 300  # observations; so few are usually counted in tables
_FOR_TABLES = 0.35  # the group must shorten the tables enough to repay their further joins
_FOR_INVERSION = 0.1  # even so small a group puts a peak at every frequency
# A few large groups leave as many peaks without the largest, and each peak then costs every case.
_FEW_GROUPS = 120
_LARGE_FROM = 4000  # observations
_AMONG_FEW_LARGE = 0.65


def for_rows(size: int, group_counts: Counts) -> Numbers:
    """Return the share for each row of a batch, from the rows' size and their numbers of groups."""
    if size <= by_kernels(0, _WHOLE_TABLES_UP_TO):
        return np.inf
    if size <= _TABLES_UP_TO:
        return _FOR_TABLES
    among_few = _AMONG_FEW_LARGE if size > _LARGE_FROM else _FOR_TABLES
    return np.where(group_counts < _FEW_GROUPS, among_few, _FOR_INVERSION)
