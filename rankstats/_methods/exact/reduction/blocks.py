"""When a tie group is a block: the share of the items from which conditioning on it pays.

That depends on what the smaller laws are for.
"""

# One law: every count of the block needs a smaller law planned and solved.
FOR_ONE_LAW = 1 / 5
# Bounds: with smaller groups no single outcome is likely enough to hold them apart.
FOR_BOUNDS = 1 / 12
_FOR_TABLES = 0.35  # it must shorten the halves enough to repay their further joins
_FOR_INVERSION = 0.1  # even a small block puts peaks at every frequency
_TABLES_UP_TO = 300  # observations


def for_rows(size: int) -> float:
    return _FOR_TABLES if size <= _TABLES_UP_TO else _FOR_INVERSION
